"""The accelerator of MRDS, for the logistic curves and the two commonest keys.

A group contributes P(history | y) π(y) / p. With a key, P(history | y) splits into the history
given that someone saw it, and the key. Every factor is one *term* of `kernels/detection.py`, and
the log-likelihood is the sum of their logs, each with a sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from ..data.arrays import Floats, Integers
from ..designs.distances import keys
from ..designs.distances.detection import DetectionModel
from ..designs.distances.integrals import is_straight, panels, repeated, whole_window
from ..designs.distances.likelihood import distinct_records
from ..designs.distances.recording import chebyshev_weights
from ..designs.mrds.data import MatchedSightings
from ..designs.mrds.design import MRDSDesign
from ..parameters.predictors import Rows, patterns
from ..parameters.vector import Parameters, Values
from ..survey.expression import LOG_LIKELIHOOD
from ..survey.likelihood import Likelihood, kernel_data
from .kernels import detection as kernel
from .kernels.detection import log_p_detect
from .likelihood import Accelerated, FastFigures, FastMatched, KernelCall, LogFigure

_KERNEL_KEYS: dict[object, int] = {
    keys.half_normal: kernel.HALF_NORMAL,
    keys.hazard_rate: kernel.HAZARD_RATE,
}

_KNOTS = 48  # they give a logistic curve that falls by 15 logits to about 1e-9
_CURVED = panels(32, 4)  # for predictors that bend with distance, whose kinks are not located
_SHARE_NODES, _SHARE_WEIGHTS = panels(3, 6)


def logistic_rows(
    form: DetectionModel, rows: Rows, frame: pd.DataFrame, distance: ArrayLike
) -> Integers:
    """Positions of both observers' logits and of the dependence, for each row of `frame`."""
    frames = [form.for_observer(frame, j, distance) for j in (0, 1)]
    first = rows.add("detection", frames[0])
    second = first if form.configuration == "trial" else rows.add("detection", frames[1])
    if "dependence" in rows.parameters.blocks:
        return np.column_stack([first, second, rows.add("dependence", frames[0])])
    return np.column_stack([first, second, rows.constant(np.zeros(len(frame)))])


class _PairTerms:
    """Collects terms. Each method returns the position of a term for each row of its frame."""

    def __init__(self, form: DetectionModel, parameters: Parameters) -> None:
        self.form, self.window, self.rows = form, form.recording.window, Rows(parameters)
        self._terms: list[Integers] = []
        self._spans: list[Floats] = []
        self._node_weights = [np.ones(1)]  # a term at one distance is a sum over this one node

    def _add(
        self,
        event: ArrayLike,
        treatment: int,
        predictors: Integers,
        span: tuple[ArrayLike, ArrayLike] = (0, 0),
        first_weight: ArrayLike = 0,
    ) -> Integers:
        """A term for each row of `predictors`, in the columns that the kernel names.

        `treatment` says how distance is integrated over `span`: it is one of the kernel's rules, or
        a number of nodes, whose weights start at `first_weight`.
        """
        count, start = len(predictors), sum(map(len, self._terms))
        positions = predictors[:, 0], predictors[:, 1], predictors[:, -1]
        columns = [event, treatment, self.form.radial, *positions, first_weight]
        self._terms.append(np.column_stack([np.broadcast_to(c, count) for c in columns]))
        limits = [np.broadcast_to(limit, count) / self.window.right for limit in span]
        self._spans.append(np.column_stack(limits))
        return np.arange(start, start + count)

    def at(self, event: ArrayLike, frame: pd.DataFrame, distance: ArrayLike) -> Integers:
        """An event's probability at a distance."""
        one_node = 1
        return self._add(event, one_node, logistic_rows(self.form, self.rows, frame, distance))

    def share(self, event: ArrayLike, frame: pd.DataFrame, distance: ArrayLike) -> Integers:
        """A history's share of the detections at a distance, if the observers are independent."""
        logits = [
            self.rows.add("detection", self.form.for_observer(frame, j, distance)) for j in (0, 1)
        ]
        return self._add(event, kernel.GIVEN_EITHER, np.column_stack(logits))

    def over(
        self, events: list[ArrayLike], frame: pd.DataFrame, lower: ArrayLike, upper: ArrayLike
    ) -> list[Integers]:
        """Each event's probability, integrated over distance."""
        right = self.window.right
        if is_straight(self.rows.parameters):
            ends = np.tile([0.0, right], len(frame))
            predictors = logistic_rows(self.form, self.rows, repeated(frame, 2), ends)[::2]
            return [self._add(event, kernel.LINEAR, predictors, (lower, upper)) for event in events]
        nodes, weights = _CURVED
        start, end = (np.broadcast_to(limit, len(frame))[:, None] for limit in (lower, upper))
        distance, weight = start + (end - start) * nodes, (end - start) * weights
        if self.form.radial:
            weight = weight * (distance / right)
        first_weight = sum(map(len, self._node_weights)) + len(nodes) * np.arange(len(frame))
        self._node_weights.append(weight.ravel() / right)
        at_nodes = logistic_rows(
            self.form, self.rows, repeated(frame, len(nodes)), distance.ravel()
        )
        predictors = at_nodes[:: len(nodes)]
        return [self._add(e, len(nodes), predictors, first_weight=first_weight) for e in events]

    def key(
        self, frame: pd.DataFrame, lower: ArrayLike, upper: ArrayLike | None = None
    ) -> Integers:
        """The key function at `lower`, or its integral up to `upper`."""
        assert self.form.key is not None
        event = _KERNEL_KEYS[self.form.key.function]
        scale = self.rows.add("key_scale", frame, offset=-np.log(self.window.right))
        shape = self.rows.add("key_shape", frame) if event == kernel.HAZARD_RATE else scale
        predictors = np.column_stack([scale, shape])
        if upper is None:
            return self._add(event, kernel.KEY_AT, predictors, (lower, lower))
        is_one_shape = (
            event == kernel.HAZARD_RATE and not self.rows.parameters.blocks["key_shape"].formula
        )
        if is_one_shape and np.ndim(upper) == 0:
            return self._add(event, kernel.KEY_RUN, predictors, (lower, upper), len(frame))
        return self._add(event, kernel.KEY, predictors, (lower, upper))

    def likelihood(self, counts: Floats | None = None, constant: float = 0.0) -> KernelCall:
        """`constant` + Σ count × log(term). Its third result is each log(term)."""
        terms = np.concatenate(self._terms).astype(np.int64)
        counts = np.zeros(len(terms)) if counts is None else counts
        spans = np.column_stack([np.concatenate(self._spans), counts])
        data = kernel_data(terms, spans, np.concatenate(self._node_weights), [constant])
        return KernelCall(kernel.detection_terms, self.rows.predictors(), data)

    def __len__(self) -> int:
        return sum(map(len, self._terms))


@dataclass(frozen=True)
class _Factor:
    """One factor of some groups' likelihoods: each group's term, above or below the line."""

    groups: Integers
    terms: Integers
    sign: int


def _histories(sightings: MatchedSightings) -> Integers:
    """The kernel's event for each group."""
    seen = sightings.seen
    if sightings.form.configuration == "independent":
        by_first = np.where(seen[:, 1], kernel.BOTH, kernel.FIRST_ONLY)
        return np.where(seen[:, 0], by_first, kernel.SECOND_ONLY)
    return np.where(seen[:, 0], kernel.FIRST, kernel.SECOND_ONLY)


def _recapture_factors(terms: _PairTerms, sightings: MatchedSightings) -> list[_Factor]:
    """Recaptures, where they are a factor apart from the distances."""
    form, frame, distance = sightings.form, sightings.covariates, sightings.distance
    if form.configuration == "trial":
        trials = np.flatnonzero(sightings.seen[:, 1])
        outcome = np.where(sightings.seen[trials, 0], kernel.FIRST, kernel.NOT_FIRST)
        return [_Factor(trials, terms.at(outcome, frame.iloc[trials], distance[trials]), 1)]
    if not form.key or form.configuration == "single":
        return []
    return [_Factor(np.arange(len(frame)), terms.share(_histories(sightings), frame, distance), 1)]


def _distance_factors(terms: _PairTerms, sightings: MatchedSightings) -> list[_Factor]:
    """The probability at each distance, or in its bin, over the probability in the whole window."""
    form, window, counted = sightings.form, sightings.window, np.flatnonzero(sightings.counted)
    frame, distance = sightings.covariates.iloc[counted], sightings.distance[counted]
    event = _histories(sightings)[counted]
    if form.key:  # groups that differ only in other covariates share their integrals
        frame = form.shaping(terms.rows.parameters, frame)

    if window.edges is None:
        own = terms.key(frame, distance) if form.key else terms.at(event, frame, distance)
    else:
        # The leading spaces keep these names apart from any covariate's.
        kinds, kind = patterns(frame.assign(**{" bin": window.bin_of(distance), " event": event}))
        lower, upper = window.edges[kinds[" bin"]], window.edges[kinds[" bin"] + 1]
        if form.key:
            own = terms.key(kinds, lower, upper)[kind]
        else:
            own = terms.over([kinds[" event"].to_numpy()], kinds, lower, upper)[0][kind]

    kinds, kind = patterns(frame)
    if form.key:
        whole = terms.key(kinds, window.left, window.right)
    else:
        whole = terms.over([_counted_event(form)], kinds, window.left, window.right)[0]
    return [_Factor(counted, own, 1), _Factor(counted, whole[kind], -1)]


def _counted_event(form: DetectionModel) -> int:
    return kernel.FIRST if form.configuration == "trial" else kernel.EITHER


class _Shares:
    """With a key: each observer's share of the team's detections, for each row of `frame`."""

    def __init__(self, terms: _PairTerms, frame: pd.DataFrame) -> None:
        form, window, parameters = terms.form, terms.window, terms.rows.parameters
        nodes = window.left + (window.right - window.left) * _SHARE_NODES
        kinds, kind = patterns(form.shaping(parameters, frame))
        key = terms.key(repeated(kinds, len(nodes)), np.tile(nodes, len(kinds)))
        self._key, rows = key.reshape(len(kinds), -1)[kind], Rows(parameters)
        at = logistic_rows(form, rows, repeated(frame, len(nodes)), np.tile(nodes, len(frame)))
        self._logits = rows.predictors(at[:, :2].T.reshape(2, len(frame), -1))

    def __call__(self, theta: Floats, terms: Floats) -> Floats:
        """By (the team and each observer, row), given the values of the `terms`."""
        p1, p2 = expit(self._logits(theta))
        team = p1 + p2 - p1 * p2
        curves = np.array([team, p1, p2]) * (terms[self._key] / np.maximum(team, 1e-300))
        areas = curves @ _SHARE_WEIGHTS
        return areas / np.maximum(areas[0], 1e-300)


class _PairFigures(FastFigures):
    def __init__(self, design: MRDSDesign, frame: pd.DataFrame) -> None:
        super().__init__(design, frame)
        self.form, window = design.form, design.window
        form, parameters, kinds = self.form, self.parameters, self.kinds
        terms, team = _PairTerms(form, parameters), _counted_event(form)
        # Each observer's own strip is reported too, where both count and it is a width.
        self._by_observer = form.is_paired and not form.radial
        self._on_line = None if form.configuration == "single" else terms.at(team, kinds, 0.0)
        self._shares = None
        if form.key:
            self._areas = [terms.key(kinds, window.left, window.right)]
        else:
            events: list[ArrayLike] = [team, kernel.FIRST, kernel.SECOND]
            events = events if self._by_observer else events[:1]
            self._areas = terms.over(events, kinds, window.left, window.right)
        if form.key and self._by_observer:
            self._shares = _Shares(terms, kinds)
        self._terms = terms.likelihood()

    def __call__(self, theta: Floats) -> Values:
        form, window = self.form, self.form.recording.window
        values = np.exp(self._terms.run(theta)[2])
        # By (the team and each observer, kind).
        p = values[np.array(self._areas)] / whole_window(window, form.radial)
        g0 = np.ones(p.shape[1]) if self._on_line is None else values[self._on_line]
        if form.key:
            p = p * g0
        if self._shares is not None:
            p = p * self._shares(theta, values)
        results = {"p_detect": p[0], "g0": g0}
        if not form.radial:
            results["esw"] = p[0] * (window.right - window.left)
        if not form.radial and form.configuration != "trial":
            results["esw_observer"] = p[-2:].T * (window.right - window.left)
        return {name: array[self.kind] for name, array in results.items()}

    def log_figure(self, name: str) -> LogFigure | None:
        form, parameters, frame = self.form, self.parameters, self.kinds
        if name == "g0" and form.configuration == "single":
            return None
        terms, team, window = (
            _PairTerms(form, parameters),
            _counted_event(form),
            form.recording.window,
        )
        constant = 0.0 if name == "g0" else -np.log(whole_window(window, form.radial))
        if name == "g0":
            factors = [terms.at(team, frame, 0.0)]
        elif not form.key:
            factors = terms.over([team], frame, window.left, window.right)
        else:
            factors = [terms.key(frame, window.left, window.right)]
            if form.configuration != "single":
                factors.append(terms.at(team, frame, 0.0))
        made = terms.likelihood(constant=constant)
        data = (*made.data, *kernel_data(np.column_stack(factors).astype(np.int64)))
        return LogFigure(log_p_detect, made.predictors, data, self.expression, name)


def _at_knots(
    sightings: MatchedSightings, parameters: Parameters
) -> tuple[MatchedSightings, Floats] | None:
    """A few weighted groups whose log-likelihood equals that of a very large survey.

    It is None unless each group's term is smooth in its distance, and many groups are alike.
    """
    form, window = sightings.form, sightings.window
    is_smooth = "dependence" not in parameters.blocks and "key_shape" not in parameters.blocks
    if not (is_smooth and window.edges is None and is_straight(parameters)):
        return None
    groups = len(sightings.distance)
    first, kind = distinct_records(sightings.covariates, np.zeros((groups, 1)), sightings.seen)
    if groups < 4 * _KNOTS * len(first) or not np.ptp(sightings.distance):
        return None
    knots, weights = chebyshev_weights(sightings.distance, _KNOTS)
    summed = np.column_stack([np.bincount(kind, column) for column in weights.T])
    at = np.repeat(first, _KNOTS)
    covariates = sightings.covariates.iloc[at].reset_index(drop=True)
    fewer = MatchedSightings(form, np.tile(knots, len(first)), sightings.seen[at], covariates)
    return fewer, summed.ravel()


def _weighted(
    sightings: MatchedSightings, weight: Floats, parameters: Parameters, constant: float
) -> KernelCall:
    terms = _PairTerms(sightings.form, parameters)
    factors = _recapture_factors(terms, sightings) + _distance_factors(terms, sightings)
    counts = sum(np.bincount(f.terms, f.sign * weight[f.groups], len(terms)) for f in factors)
    return terms.likelihood(np.asarray(counts), constant)


class FastMRDS(MRDSDesign, FastMatched):
    """It covers exact or binned distances, with no field errors and no doubtful duplicates."""

    figures_class, count_kernel = _PairFigures, kernel.with_counts

    @property
    def covers(self) -> bool:
        knows_key = self.form.key is None or self.form.key.function in list(_KERNEL_KEYS)
        return super().covers and knows_key and self.doubts is None

    @cached_property
    def marginal(self) -> Likelihood:
        if not self.covers:
            return super().marginal
        sightings, terms = self.sightings, _PairTerms(self.form, self.parameters)
        factors = _recapture_factors(terms, sightings) + _distance_factors(terms, sightings)
        group = np.concatenate([factor.groups for factor in factors])
        term = np.concatenate([factor.terms for factor in factors])
        sign = np.concatenate([np.full(len(factor.terms), factor.sign) for factor in factors])
        constant = np.zeros(len(sightings.distance))
        constant[sightings.counted] = self.window.log_density(self.observed, self.form.radial)
        call = by_group = terms.likelihood(np.bincount(term, sign, len(terms)), constant.sum())
        if (fewer := _at_knots(sightings, self.parameters)) is not None:
            call = _weighted(*fewer, self.parameters, constant.sum())

        def outputs(theta: Floats) -> Values:
            logs = by_group.run(theta)[2][term]
            return {LOG_LIKELIHOOD: constant + np.bincount(group, sign * logs, len(constant))}

        return Accelerated(call, self.graph, outputs)

    def quadrature_warnings(self, thetas: Floats) -> list[str]:
        """The kernel adapts its rules to the parameters."""
        return [] if self.covers else super().quadrature_warnings(thetas)
