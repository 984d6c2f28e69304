"""How true distances become records, and the integrals over them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.polynomial import chebyshev

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Flags, Floats
from ...parameters.curves import CurveAt, predictors_of
from ...parameters.vector import Parameters
from ...survey.expression import LOG_LIKELIHOOD, Array, Graph
from ...survey.spec import Inputs
from ..distance_errors import BIAS, FieldErrors, Lognormal, Spread, log_limits
from .covariates import for_observer
from .integrals import (
    Places,
    Straight,
    graded_panels,
    nodes_at,
    nodes_between,
    panels,
    whole_window,
)
from .interpolation import ByRow, across_window
from .likelihood import (
    Integrals,
    Lost,
    Nodes,
    Observers,
    Quadrature,
    Strip,
    StripFigures,
    distinct_records,
)
from .pair import BetweenKinks, Pair
from .window import Window

# Rules of quadrature for true distances that differ from the recorded ones, or are not even.
#
# Each is a `Quadrature` of `likelihood.py`, and a graph (see `survey/expression.py`).

_OUTSIDE, _INSIDE = 5.5, 4.0  # standard deviations to either side of a limit, where K changes


class Biased(NamedTuple):
    """Distances that are all too long or too short by one factor, so that y = r / bias."""

    recorded: Nodes  # the rule if there were no bias
    log_bias: Array
    radial: bool

    def nodes(self) -> Nodes:
        shrink = pt.exp(-self.log_bias)[:, None]
        area = shrink**2 if self.radial else shrink
        return Nodes(self.recorded.distance * shrink, self.recorded.weight * area)


class Limits(NamedTuple):
    """The logs of the ends of an interval of recorded distances, by row."""

    lower: Array
    upper: Array

    def columns(self) -> tuple[Tensor, Tensor]:
        """Both, with an axis for the nodes."""
        return self.lower[:, None], self.upper[:, None]


class Truncation(NamedTuple):
    """The logs of the window's ends, by row. There is no `left` if the window starts at 0."""

    left: Array | None
    right: Array

    def lost(self, errors: tuple[Lognormal, ...], log_y: Tensor) -> Lost:
        """Each observer's probability of recording a distance outside the window."""
        beyond = [error.above(self.right[:, None], log_y) for error in errors]
        if self.left is None:
            return tuple(beyond)
        nearer = [error.below(self.left[:, None], log_y) for error in errors]
        return tuple(map(pt.add, nearer, beyond))


class NoisyIntervals(NamedTuple):
    """True distances behind records that have lognormal errors, and stand for intervals.

    There is one of `errors` and of `records` for each distance that a group can have: one, or one
    for each observer. In the second case `has_record` says who gave one, and the weights leave out
    the others. The nodes move with the errors. They lie in a panel around the lower limit, one
    around the upper limit, and one between those.
    """

    errors: tuple[Lognormal, ...]
    records: tuple[Limits, ...]
    has_record: tuple[Array, ...] | None  # 1 or 0 by row; it is empty for the whole window
    window: Truncation
    rules: tuple[tuple[Array, Array], ...]  # nodes and weights from 0 to 1: lower, upper, between
    radial: bool
    area: Array  # of the window

    def _zone(self) -> tuple[Tensor, Tensor, Tensor]:
        """The logs of the true distances at which K rises and falls, and how gradually it does."""
        biases = [error.log_bias[:, None] for error in self.errors]
        pairs = list(zip(self.records, biases, strict=True))
        rises = reduce(pt.maximum, [record.lower[:, None] - bias for record, bias in pairs])
        falls = reduce(pt.minimum, [record.upper[:, None] - bias for record, bias in pairs])
        sd = pt.exp(reduce(pt.maximum, [error.log_sd[:, None] for error in self.errors]))
        disagreement = reduce(pt.maximum, biases) - reduce(pt.minimum, biases)
        return pt.minimum(rises, falls), pt.maximum(rises, falls), sd + disagreement / _INSIDE

    def _panels(self) -> tuple[Tensor, Tensor]:
        """The logs of the true distances, and the weights of an integral over those logs."""
        near, far, sd = self._zone()
        inner_near = pt.minimum(near + _INSIDE * sd, (near + far) / 2)
        inner_far = pt.maximum(far - _INSIDE * sd, (near + far) / 2)
        ends = (near - _OUTSIDE * sd, inner_near), (inner_far, far + _OUTSIDE * sd)
        logs, weights = [], []
        for (start, end), (nodes, own) in zip(ends, self.rules, strict=False):
            logs.append(start + (end - start) * nodes)
            weights.append((end - start) * own)
        # Between those K is level, so the nodes are spaced by distance itself.
        (nodes, own), start = self.rules[2], pt.exp(inner_near)
        length = pt.exp(inner_far) - start
        logs.append(pt.log(start + length * nodes))
        weights.append(length * own / (start + length * nodes))
        return pt.concatenate(logs, axis=1), pt.concatenate(weights, axis=1)

    def nodes(self) -> Nodes:
        log_y, weight = self._panels()
        y = pt.exp(log_y)
        weight = weight * y * (2 * np.pi * y if self.radial else 2.0) / self.area
        kernels = [
            error.probability(*record.columns(), log_y)
            for error, record in zip(self.errors, self.records, strict=True)
        ]
        if self.has_record is None:
            return Nodes(y, weight * kernels[0])
        for kernel, has_one in zip(kernels, self.has_record, strict=False):
            weight = weight * pt.where(has_one[:, None], kernel, 1.0)
        return Nodes(y, weight, self.window.lost(self.errors, log_y))


class NoisyPoints(NamedTuple):
    """The same for exact records.

    The product of the records' K is a normal density in log y, so a Gauss-Hermite `rule` suits it.
    """

    errors: tuple[Lognormal, ...]
    log_records: tuple[Array, ...]
    has_record: tuple[Array, ...]  # 1 or 0 by row
    window: Truncation | None  # if each observer gives a distance of their own
    rule: tuple[Array, Array]  # for the weight exp(-x² / 2)
    radial: bool
    area: Array  # of the window

    def nodes(self) -> Nodes:
        each = list(zip(self.errors, self.log_records, self.has_record, strict=True))
        precisions = [has_one * pt.exp(-2 * error.log_sd) for error, _, has_one in each]
        unbiased = [log_record - error.log_bias for error, log_record, _ in each]
        precision = pt.add(*precisions)[:, None]
        centre = pt.add(*map(pt.mul, precisions, unbiased))[:, None] / precision
        log_kernels = [
            has_one[:, None] * error.log_density(log_record[:, None], centre)
            for error, log_record, has_one in each
        ]
        sd = 1 / pt.sqrt(precision)
        log_y = centre + sd * self.rule[0]
        y = pt.exp(log_y)
        density = (2 * np.pi * y if self.radial else 2.0) / self.area
        weight = pt.exp(pt.add(*log_kernels)) * sd * self.rule[1] * y * density
        return Nodes(y, weight, self.window and self.window.lost(self.errors, log_y))


class WithGradient(NamedTuple):
    """Another rule, with its weights times the gradient. Its mean is left for the caller."""

    quadrature: Quadrature
    gradient: CurveAt

    def nodes(self) -> Nodes:
        nodes = self.quadrature.nodes()
        return nodes._replace(weight=nodes.weight * self.gradient(nodes.distance))


# How true distances become records: the rules of quadrature of `likelihood.py`, for given groups.

_OF_COUNTS = {"group_density", "group_size"}  # parameters that detection does not depend on
_LOGISTIC_PANELS = 32, 4  # many and short, as a curved logit's kinks are not located
_ORDER = 6  # of each panel in an interval
_PANELS_ACROSS_BINS = 16  # shared among the bins, by their widths
_ORDER_AT_LIMIT = 12  # where errors blur the end of an interval
_HERMITE_ORDERS = (
    12,
    32,
)  # for an exact record: with logistic detection, and with a key's sharp edge

type Rule = tuple[Quadrature, Places]  # with the places at which it needs detection
type PairAt = Callable[[Places], Pair]  # two dependent observers, whose histories have kinks
type ObserversAt = Callable[[Places], Observers]


@dataclass(frozen=True)
class Recording:
    """`own_observers` are listed if each gives their own distance.

    `rounding` is the step to which distances are rounded, and `fineness` multiplies the nodes of
    every rule, as `interpolation` does the knots of `interpolation.py`. The rules hold the
    gradient, but are not divided by its mean over the window, which cancels from a likelihood.
    """

    window: Window
    radial: bool
    has_key: bool
    field: FieldErrors = FieldErrors()
    rounding: float | None = None
    own_observers: tuple[str, ...] = ()
    fineness: int = 1
    interpolation: int = 0
    hermite_order: int | None = None  # the nodes for an exact record, in place of the usual ones

    @property
    def is_plain(self) -> bool:
        """Whether distances are exact or binned, and groups are evenly spread."""
        return not self.field.declared and self.rounding is None

    @property
    def is_exact(self) -> bool:
        """Whether a record fixes a group's true distance."""
        return not self.field.are_noisy and self.rounding is None and self.window.edges is None

    @property
    def is_binned(self) -> bool:
        """Whether a group is known to lie in a bin, with no error."""
        return self.window.edges is not None and not self.field.of_distances

    @property
    def spread(self) -> Spread | None:
        """The gradient in this window, if there is one."""
        if self.field.gradient is None:
            return None
        return Spread(self.field.gradient, self.window.left, self.window.right, self.radial)

    def in_words(self, inputs: Inputs) -> str:
        """What the table's distances are taken to be."""
        kind = "radial" if self.radial else "perpendicular"
        if " × " in (header := inputs.data.header("distance") or ""):
            kind += f", as {header},"
        how = ["in bands"] if self.window.edges is not None else []
        how += [] if self.rounding is None else [f"rounded to {self.rounding:g}"]
        how += ["subject to error"] if self.field.of_distances else []
        limits = f"from {self.window.left:g} to {inputs.units.length(self.window.right)}"
        return (
            f"Distances are {kind} and {' and '.join(how or ['exact'])}. Those {limits} are used."
        )

    def error_covariates(self, frame: pd.DataFrame) -> list[pd.DataFrame]:
        """Those of each distance that a group can have."""
        observers = list(self.own_observers)
        return [for_observer(frame, observers, j, 0.0) for j in range(len(observers))] or [frame]

    def written(self, distance: Floats) -> Floats:
        """Distances in the window as the analysis has them: rounded, or at their bins' middles."""
        if self.rounding is None:
            return self.window.recorded(distance)
        rounded = self.rounding * np.round(distance / self.rounding)
        return np.clip(rounded, self.window.left, self.window.right)

    def intervals(self, recorded: Floats) -> tuple[Floats, Floats] | None:
        """The limits of the interval for which each record stands, or None if they are exact."""
        window = self.window
        if self.rounding is not None:
            lower, upper = recorded - self.rounding / 2, recorded + self.rounding / 2
            return np.maximum(lower, window.left), np.minimum(upper, window.right)
        if window.edges is None:
            return None
        return window.edges[window.bin_of(recorded)], window.edges[window.bin_of(recorded) + 1]

    def of_groups(
        self,
        parameters: Parameters,
        frame: pd.DataFrame,
        recorded: Floats,
        pair: PairAt | None = None,
    ) -> Rule:
        """The rule for each group's `recorded` distances, by (group, distance). NaN is none."""
        if self.field.are_noisy:
            return self._with_gradient(parameters, self._noisy_groups(parameters, frame, recorded))
        window, distance = self.window, recorded[:, 0]
        if (limits := self.intervals(distance)) is None:
            density = np.exp(window.log_density(distance, self.radial))
            nodes = nodes_at(distance, window, density / whole_window(window, self.radial))
            fixed = self._fixed(parameters, frame, nodes)
        else:
            share = np.max(limits[1] - limits[0]) / (window.right - window.left)
            rule = panels(self.fineness * int(np.ceil(_PANELS_ACROSS_BINS * share)), _ORDER)
            fixed = self._between(parameters, frame, *limits, rule, pair)
        return self._with_gradient(parameters, fixed)

    def of_strip(
        self, parameters: Parameters, frame: pd.DataFrame, pair: PairAt | None = None
    ) -> Rule:
        """The rule for the whole window, for each row of `frame`."""
        (count, order), fineness = _LOGISTIC_PANELS, self.fineness
        if self.field.are_noisy:
            # Errors at the truncation distance count as often as there are groups.
            rules = panels(fineness, _ORDER_AT_LIMIT), panels(2 * fineness, _ORDER_AT_LIMIT)
            whole = [self._limits(len(frame))] * len(self.error_covariates(frame))
            has_record = () if self.own_observers else None
            noisy = self._noisy_intervals(
                parameters, frame, whole, has_record, (*rules, graded_panels(fineness))
            )
            return self._with_gradient(parameters, noisy)
        rule = graded_panels(fineness) if self.has_key else panels(fineness * count, order)
        lower, upper = np.full((len(frame), 2), [self.window.left, self.window.right]).T
        between = self._between(parameters, frame, lower, upper, rule, pair)
        return self._with_gradient(parameters, between)

    def at(self, frame: pd.DataFrame, distance: Floats | float) -> tuple[Nodes, Places]:
        """One true distance for each row of `frame`, with no gradient."""
        each = np.broadcast_to(distance, len(frame)).astype(float)
        return nodes_at(each, self.window), Places(frame, each[:, None])

    def integrals(
        self,
        parameters: Parameters,
        frame: pd.DataFrame,
        observers: list[str],
        watching: ObserversAt,
        pair: PairAt | None = None,
    ) -> ByRow:
        """Those of the `observers` over the whole window, for each row of `frame`."""

        def strip_of(rows: pd.DataFrame) -> Strip:
            quadrature, places = self.of_strip(parameters, rows, pair)
            return Strip(quadrature, watching(places))

        names = parameters.blocks.keys() - _OF_COUNTS
        return across_window(strip_of, parameters, names, frame, observers, self.interpolation)

    def figures(
        self,
        parameters: Parameters,
        frame: pd.DataFrame,
        watching: ObserversAt,
        strip: Integrals,
        by_observer: Integrals | None,
        peak: Strip | None = None,
    ) -> StripFigures:
        """The strip's figures for each row of `frame`."""
        (quadrature, places), spread = self.at(frame, 0.0), self.spread
        return StripFigures(
            strip=strip,
            on_line=Strip(quadrature, watching(places)),
            peak=peak,
            mean_gradient=None if spread is None else spread.mean_gradient(parameters, frame),
            is_habitat=self.field.is_habitat,
            width=None if self.radial else float(self.window.right - self.window.left),
            by_observer=by_observer,
        )

    def _with_gradient(self, parameters: Parameters, rule: Rule) -> Rule:
        if self.field.gradient is None:
            return rule
        quadrature, places = rule
        return WithGradient(quadrature, self.field.gradient.at(parameters, places.frame)), places

    def _fixed(self, parameters: Parameters, frame: pd.DataFrame, nodes: Nodes) -> Rule:
        """A rule in recorded distances, as one in true distances."""
        if not self.field.of_distances:
            return nodes, Places(frame, nodes.distance)
        log_bias = predictors_of(parameters, BIAS, frame)
        return Biased(nodes, log_bias, self.radial), Places(frame, None)

    def _between(
        self,
        parameters: Parameters,
        frame: pd.DataFrame,
        lower: Floats,
        upper: Floats,
        rule: tuple[Floats, Floats],
        pair: PairAt | None,
    ) -> Rule:
        nodes = nodes_between(lower, upper, rule, self.window, self.radial)
        quadrature, places = self._fixed(parameters, frame, nodes)
        both = None if pair is None or self.field.of_distances else pair(places)
        if both and isinstance(both.first, Straight) and isinstance(both.second, Straight):
            rule, area = panels(2 * self.fineness, 8), float(self.window.area(self.radial))
            quadrature = BetweenKinks(
                both.first, both.second, lower, upper, rule, self.radial, area
            )
        return quadrature, places

    def _limits(self, rows: int) -> Limits:
        ends = (np.full(rows, float(end)) for end in (self.window.left, self.window.right))
        return Limits(*log_limits(*ends))

    def _truncation(self, rows: int) -> Truncation:
        left, right = self._limits(rows)
        return Truncation(left if self.window.left else None, right)

    def _errors(self, parameters: Parameters, frame: pd.DataFrame) -> tuple[Lognormal, ...]:
        return tuple(Lognormal.at(parameters, each) for each in self.error_covariates(frame))

    def _noisy_groups(self, parameters: Parameters, frame: pd.DataFrame, recorded: Floats) -> Rule:
        is_given = ~np.isnan(recorded)
        # Where an observer gave none, another's record says where the nodes should lie.
        filled = np.where(is_given, recorded, np.nanmax(recorded, axis=1, keepdims=True))
        has_record = tuple(is_given.T.astype(float))
        if (limits := self.intervals(filled)) is None:
            return self._noisy_points(parameters, frame, filled, has_record)
        lower, upper = log_limits(*limits)
        records = [Limits(*ends) for ends in zip(lower.T, upper.T, strict=True)]
        at_limit = panels(self.fineness, _ORDER_AT_LIMIT)
        rules = at_limit, at_limit, panels(2 * self.fineness, _ORDER)
        by_observer = has_record if self.own_observers else None
        return self._noisy_intervals(parameters, frame, records, by_observer, rules)

    def _noisy_points(
        self,
        parameters: Parameters,
        frame: pd.DataFrame,
        recorded: Floats,
        has_record: tuple[Floats, ...],
    ) -> Rule:
        order = self.hermite_order or _HERMITE_ORDERS[self.has_key]
        noisy = NoisyPoints(
            errors=self._errors(parameters, frame),
            log_records=tuple(np.log(recorded).T),
            has_record=has_record,
            window=self._truncation(len(frame)) if self.own_observers else None,
            rule=np.polynomial.hermite_e.hermegauss(self.fineness * order),
            radial=self.radial,
            area=float(self.window.area(self.radial)),
        )
        return noisy, Places(frame, None)

    def _noisy_intervals(
        self,
        parameters: Parameters,
        frame: pd.DataFrame,
        records: list[Limits],
        has_record: tuple[Floats, ...] | None,
        rules: tuple[tuple[Floats, Floats], ...],
    ) -> Rule:
        errors, window = self._errors(parameters, frame), self._truncation(len(frame))
        area = float(self.window.area(self.radial))
        noisy = NoisyIntervals(errors, tuple(records), has_record, window, rules, self.radial, area)
        return noisy, Places(frame, None)


# The likelihood of many exact records under errors, by interpolation between a few.
#
# Errors make a record's log-likelihood a smooth function of its distance. So for groups that share
# their covariates and history, it is worked out at Chebyshev knots and interpolated.

_KNOTS = 32

type RecordOf = Callable[[pd.DataFrame, Floats, Flags], Graph]  # covariates, distances, histories


class RecordsBetweenKnots(NamedTuple):
    """A record (see `survey/expression.py`) whose terms are weighted sums of another's."""

    at_knots: Graph
    knots: Array  # by (group, knot)
    weights: Array
    offset: Array

    def tensors(self) -> Tensors:
        terms = self.at_knots.tensors()[LOG_LIKELIHOOD]
        return {LOG_LIKELIHOOD: (terms[self.knots] * self.weights).sum(axis=1) + self.offset}


def chebyshev_weights(x: Floats, count: int) -> tuple[Floats, Floats]:
    """Knots that span `x`, and the weights by (x, knot) that interpolate a polynomial there."""
    middle, half, points = (x.max() + x.min()) / 2, np.ptp(x) / 2, chebyshev.chebpts2(count)
    to_series = np.linalg.inv(chebyshev.chebvander(points, count - 1))
    weights = chebyshev.chebvander((x - middle) / half, count - 1) @ to_series
    return np.clip(middle + half * points, x.min(), x.max()), weights


def through_knots(
    recording: Recording, record_of: RecordOf, frame: pd.DataFrame, recorded: Floats, seen: Flags
) -> Graph:
    """`record_of` these groups, interpolated where that applies and saves time."""
    is_exact = recording.rounding is None and recording.window.edges is None
    if not (recording.field.are_noisy and is_exact) or recording.own_observers:
        return record_of(frame, recorded, seen)
    groups, count = len(frame), _KNOTS * recording.fineness
    first, kind = distinct_records(frame, np.zeros((groups, 1)), seen)
    if len(distinct_records(frame, recorded, seen)[0]) < 2 * count * len(first):
        return record_of(frame, recorded, seen)

    # Square roots space the knots more closely near the line.
    roots, weights = chebyshev_weights(np.sqrt(recorded[:, 0]), count)
    knots, at = roots**2, np.repeat(first, count)
    at_knots = record_of(frame.iloc[at], np.tile(knots, len(first))[:, None], seen[at])
    # At points the density has the factor r, whose log is not smooth at 0, so it is put in exactly.
    offset = np.log(recorded[:, 0]) - weights @ np.log(knots)
    positions = count * kind[:, None] + np.arange(count)
    return RecordsBetweenKnots(
        at_knots, positions, weights, offset if recording.radial else 0 * offset
    )
