"""How true distances become records: the rules of quadrature of `formula.py`, for given groups."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...parameters.curves import predictors_of
from ...parameters.vector import Parameters
from ...survey.inputs import Inputs
from ..field_errors.lognormal import BIAS, Lognormal, log_limits
from ..field_errors.model import FieldErrors
from ..field_errors.spread import Spread
from .along import Places, Straight
from .covariates import for_observer
from .errors import Biased, Limits, NoisyIntervals, NoisyPoints, Truncation, WithGradient
from .formula import Nodes, Observers, Quadrature, Strip, StripFigures
from .integrals import graded_panels, nodes_at, nodes_between, panels, whole_window
from .pair import BetweenKinks, Pair
from .window import Window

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
    every rule. The rules hold the gradient, but are not divided by its mean over the window, which
    cancels from a likelihood.
    """

    window: Window
    radial: bool
    has_key: bool
    field: FieldErrors = FieldErrors()
    rounding: float | None = None
    own_observers: tuple[str, ...] = ()
    fineness: int = 1
    hermite_order: int | None = None  # the nodes for an exact record, in place of the usual ones

    @property
    def is_plain(self) -> bool:
        """Whether distances are exact or binned, and groups are evenly spread."""
        return not self.field.declared and self.rounding is None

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

    def figures(
        self,
        parameters: Parameters,
        frame: pd.DataFrame,
        watching: ObserversAt,
        pair: PairAt | None = None,
        peak: Strip | None = None,
        by_observer: bool = True,
    ) -> StripFigures:
        """The strip's figures for each row of `frame`."""
        rules = self.of_strip(parameters, frame, pair), self.at(frame, 0.0)
        strip, on_line = (Strip(quadrature, watching(places)) for quadrature, places in rules)
        spread = self.spread
        return StripFigures(
            strip=strip,
            on_line=on_line,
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
