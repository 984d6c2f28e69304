"""The accelerator of MultiObserver: the likelihood and the strip's figures, as terms of a kernel.

A group contributes E[its history | y] π(y) / p, with p = ∫ E[anyone on watch sees it | y] π(y) dy.
The expectations are over its detectability ε. Where ε is sampled, the first is taken at that ε.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..abundance.density.likelihood import Counts
from ..backend.kernel_op import Tensor
from ..data.arrays import Flags, Floats, Integers
from ..designs.distances.design import FiguresByRow
from ..designs.distances.integrals import is_straight, panels, repeated, whole_window
from ..designs.multi_observer.data import Team, TeamSightings
from ..designs.multi_observer.design import MultiObserverDesign
from ..designs.multi_observer.likelihood import DEVIATION, LATENT, NOBODY, predictor_rows
from ..parameters.predictors import Rows, patterns
from ..parameters.vector import Parameters, Values
from ..survey.expression import LOG_LIKELIHOOD, Graph, at_each_draw
from ..survey.interfaces import Predictor
from ..survey.likelihood import Likelihood, kernel_data
from .kernels.team import draw_detectabilities, log_p_detect, team_terms, with_counts
from .likelihood import (
    Accelerated,
    KernelCall,
    KernelTotal,
    LogFigure,
    PartlyAccelerated,
    with_count_kernel,
)

_LARGEST_ERROR = 0.002  # in any group's log-likelihood or log p
_DRAWS_CHECKED = 8
_CURVED_PANELS, _CURVED_ORDER = 12, 4  # across the window, for predictors that bend with distance


@dataclass(frozen=True)
class _Pieces:
    """A distance or a range of distances for each row of a frame, as one or more pieces each.

    `logits` is by (row, piece, observer), `log_sd` by (row, piece), and `spans` by (row, piece, 3).
    """

    logits: Integers
    log_sd: Integers
    spans: Floats
    is_span: bool


class _TeamTerms:
    """Collects terms. `fineness` multiplies the nodes of every quadrature rule."""

    def __init__(self, team: Team, parameters: Parameters, fineness: int = 1) -> None:
        self.team, self.rows, self.fineness = team, Rows(parameters), fineness
        self.count = 0
        self._parts: list[tuple[Integers, Integers, Flags, Floats]] = []

    def at(self, frame: pd.DataFrame, distance: ArrayLike) -> _Pieces:
        """Each row of `frame` at one distance."""
        nodes = np.broadcast_to(distance, len(frame))[:, None]
        return self._at_nodes(frame, nodes, np.ones(nodes.shape))

    def over(self, frame: pd.DataFrame, lower: ArrayLike, upper: ArrayLike) -> _Pieces:
        """Each row of `frame`, integrated over distance as a share of the truncation distance."""
        window = self.team.window
        start, end = (np.broadcast_to(limit, len(frame))[:, None] for limit in (lower, upper))
        if is_straight(self.rows.parameters):
            both = np.tile([0.0, window.right], (len(frame), 1))
            ends = self._at_nodes(frame, both, np.ones(both.shape))
            spans = np.dstack([start / window.right, end / window.right, np.ones(start.shape)])
            return _Pieces(ends.logits[:, :1], ends.log_sd[:, :1], spans, is_span=True)
        longest = (end - start).max() / (window.right - window.left)
        count = self.fineness * int(np.ceil(_CURVED_PANELS * longest))
        nodes, weights = panels(count, _CURVED_ORDER)
        distance, weight = start + (end - start) * nodes, (end - start) * weights / window.right
        if self.team.radial:
            weight = weight * distance / window.right
        return self._at_nodes(frame, distance, weight)

    def _at_nodes(self, frame: pd.DataFrame, distance: Floats, weight: Floats) -> _Pieces:
        shape = distance.shape
        at_nodes = repeated(frame, shape[1])
        logits, log_sd = predictor_rows(self.team, self.rows, at_nodes, distance.ravel())
        spans = np.dstack([np.zeros(shape), np.zeros(shape), weight])
        return _Pieces(logits.reshape(*shape, -1), log_sd.reshape(shape), spans, is_span=False)

    def history(self, places: _Pieces, seen: Flags, latent: ArrayLike = NOBODY) -> Integers:
        """Terms for the probability of `seen` by (row, observer), given the ε at
        `latent` if any.
        """
        return self._add(places, places.logits, seen, latent, is_anyone=False)

    def anyone(self, places: _Pieces, among: ArrayLike = True) -> Integers:
        """Terms for the probability that anyone on watch sees a group. `among` flags who counts."""
        logits = np.where(among, places.logits, NOBODY)
        return self._add(places, logits, np.zeros_like(logits[:, 0], bool), NOBODY, is_anyone=True)

    def each(self, places: _Pieces) -> Integers:
        """Terms for each observer's own probability, by (row, observer).

        They are one observer wide, so they need a collection of their own.
        """
        unseen = np.zeros((len(places.logits), 1), dtype=bool)
        alone = np.split(places.logits, len(self.team.observers), axis=2)
        return np.column_stack([self._add(places, own, unseen, NOBODY, True) for own in alone])

    def _add(
        self, places: _Pieces, logits: Integers, seen: Flags, latent: ArrayLike, is_anyone: bool
    ) -> Integers:
        """A term for each row that has an observer. Returns their positions, or `NOBODY`."""
        kept = (logits[:, 0] != NOBODY).any(axis=1)
        term = np.where(kept, self.count + np.cumsum(kept) - 1, NOBODY)
        self.count += int(kept.sum())
        latents = np.broadcast_to(latent, len(term))[:, None]
        columns = term[:, None], int(is_anyone), int(places.is_span), places.log_sd, latents
        pieces = np.dstack(np.broadcast_arrays(*columns))
        histories = np.broadcast_to(seen[:, None], logits.shape)
        arrays = (pieces, logits, histories, places.spans)
        pieces, logits, histories, spans = (a[kept].reshape(-1, a.shape[2]) for a in arrays)
        self._parts.append((pieces, logits, histories, spans))
        return term

    def likelihood(self, counts: Floats | None = None, constant: float = 0.0) -> KernelCall:
        """`constant` + Σ count × log(term). Its third result is each log(term)."""
        pieces, logits, seen, spans = map(np.concatenate, zip(*self._parts, strict=True))
        data = kernel_data(
            pieces.astype(np.int64),
            logits.astype(np.int64),
            seen.astype(float),
            spans,
            np.zeros(self.count) if counts is None else counts.astype(float),
            np.array([constant, self.team.radial, self.fineness], dtype=float),
        )
        return KernelCall(team_terms, self.rows.predictors(), data)


def probabilities_of(terms: KernelCall, theta: Floats) -> Floats:
    """Each term's value, and then a 0, which is what the position `NOBODY` finds."""
    return np.append(np.exp(terms.run(theta)[2]), 0.0)


@dataclass(frozen=True)
class Contributions:
    """The `likelihood`, and for each group its `own` term, its term for p, and log π(y)."""

    likelihood: KernelCall
    own: Integers
    whole: Integers
    constant: Floats

    def __call__(self, theta: Floats) -> Values:
        logs = self.likelihood.run(theta)[2]
        return {LOG_LIKELIHOOD: self.constant + logs[self.own] - logs[self.whole]}


def contributions(
    sightings: TeamSightings, parameters: Parameters, sampled: bool = False, fineness: int = 1
) -> Contributions:
    """The likelihood with ε averaged over, or else given the `sampled` ε in theta."""
    team, window = sightings.team, sightings.team.window
    terms = _TeamTerms(team, parameters, fineness)
    own = _own_terms(terms, sightings, sampled)
    kinds, kind = patterns(sightings.covariates)
    whole = terms.anyone(terms.over(kinds, window.left, window.right))[kind]
    constant = window.log_density(sightings.distance, team.radial)
    counts = np.bincount(own, minlength=terms.count) - np.bincount(whole, minlength=terms.count)
    likelihood = terms.likelihood(counts.astype(float), constant.sum())
    return Contributions(likelihood, own, whole, constant)


def _own_terms(terms: _TeamTerms, sightings: TeamSightings, sampled: bool) -> Integers:
    """Each group's history at its distance, or over its bin. Groups that are alike share a term.

    The terms are in order of distance, so that neighbours in the kernel need similar grids.
    """
    window, count = sightings.team.window, len(sightings.distance)
    latent = terms.rows.latent(LATENT) if sampled else np.full(count, NOBODY)
    kind = patterns(sightings.covariates)[1]
    keys = np.column_stack([sightings.distance, kind, sightings.seen, latent])
    _, first, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    frame, distance = sightings.covariates.iloc[first], sightings.distance[first]
    if window.edges is None:
        places = terms.at(frame, distance)
    else:
        bins = window.bin_of(distance)
        places = terms.over(frame, window.edges[bins], window.edges[bins + 1])
    return terms.history(places, sightings.seen[first], latent[first])[alike.ravel()]


class _TeamFigures(FiguresByRow):
    """The strip's figures from the kernel."""

    def __init__(self, design: MultiObserverDesign, frame: pd.DataFrame) -> None:
        super().__init__(design, frame)
        self.team, self.parameters, window = design.team, design.parameters, design.window
        team, parameters, kinds, kind = self.team, self.parameters, self.kinds, self.kind
        together = _TeamTerms(team, parameters)
        self._area = together.anyone(together.over(kinds, window.left, window.right))[kind]
        self._on_line = together.anyone(together.at(kinds, 0.0))[kind]
        self._together = together.likelihood()
        if not team.radial:
            alone = _TeamTerms(team, parameters)
            self._own_areas = alone.each(alone.over(kinds, window.left, window.right))[kind]
            self._alone = alone.likelihood()

    def __call__(self, theta: Floats) -> Values:
        return at_each_draw(self._at, theta)

    def _at(self, theta: Floats) -> Values:
        window, probabilities = self.team.window, probabilities_of(self._together, theta)
        p = np.minimum(probabilities[self._area] / whole_window(window, self.team.radial), 1.0)
        results = {"p_detect": p, "g0": probabilities[self._on_line]}
        if not self.team.radial:
            results["esw"] = p * (window.right - window.left)
            results["esw_observer"] = (
                probabilities_of(self._alone, theta)[self._own_areas] * window.right
            )
        return results

    def figure_tensor(self, name: str, theta: Tensor) -> Tensor:
        if name not in ("p_detect", "g0", "esw"):
            return super().figure_tensor(name, theta)
        figure = self.log_figure(name).figure_tensor(theta)[self.kind]
        return (
            figure * (self.team.window.right - self.team.window.left) if name == "esw" else figure
        )

    def log_figure(self, name: str) -> LogFigure:
        """The log of `g0` by kind of row, or for any other `name` that of `p_detect`."""
        team, parameters, frame = self.team, self.parameters, self.kinds
        terms, window = _TeamTerms(team, parameters), team.window
        if name == "g0":
            terms.anyone(terms.at(frame, 0.0))
            made = terms.likelihood()
        else:
            terms.anyone(terms.over(frame, window.left, window.right))
            made = terms.likelihood(constant=-np.log(whole_window(window, team.radial)))
        return LogFigure(
            log_p_detect,
            made.predictors,
            made.data,
            self.expression,
            name if name == "g0" else "p_detect",
        )


class FastMultiObserver(MultiObserverDesign):
    """It covers exact or binned distances with no field errors, and then draws each group's ε."""

    @property
    def covers(self) -> bool:
        """Whether the kernels know the sightings' distances and histories."""
        return self.recording.is_plain

    @property
    def covers_p(self) -> bool:
        """Whether they also know the probability of detection."""
        return self.covers and self.availability is None

    def strip_figures(self, frame: pd.DataFrame) -> FiguresByRow:
        return _TeamFigures(self, frame) if self.covers_p else super().strip_figures(frame)

    @cached_property
    def _log_p(self) -> LogFigure:
        """The rows of `everyone` are already distinct and sorted."""
        return _TeamFigures(self, self.everyone).log_figure("p_detect")

    def log_p(self, theta: Floats) -> Floats:
        return self._log_p(theta) if self.covers_p else super().log_p(theta)

    def with_counts(
        self, sightings: Likelihood, counts: Counts, joined: Likelihood, terms: Predictor
    ) -> Likelihood:
        if not self.covers_p:
            return joined
        return with_count_kernel(sightings, counts, joined, terms, with_counts, self._log_p)

    @cached_property
    def _terms(self) -> Contributions:
        return contributions(self.sightings, self.parameters)

    @cached_property
    def marginal(self) -> Likelihood:
        if not self.covers:
            return super().marginal
        return self._with_kernel(self._terms, self.graph)

    def _with_kernel(self, terms: Contributions, graph: Callable[[], Graph]) -> Likelihood:
        if not (self.added or self.further):
            return Accelerated(terms.likelihood, graph, terms)
        total = KernelTotal(team_terms, terms.likelihood.predictors, tuple(terms.likelihood.data))
        return PartlyAccelerated(
            lambda: self.with_terms(graph()), partial(self.total_with_terms, total)
        )

    def given_latents(self) -> Likelihood | None:
        if not (self.covers and self.latents):
            return super().given_latents()
        terms = contributions(self.sightings, self.parameters, sampled=True)
        return self._with_kernel(terms, partial(self.graph, sampled=True))

    def own_results(
        self, thetas: Floats, results: Values, rng: np.random.Generator | None
    ) -> Values:
        """A draw of each group's ε, given each theta and the group's history."""
        found = super().own_results(thetas, results, rng)
        if rng is None or self.latents or not self.covers:
            return found
        call, own = self._terms.likelihood, self._terms.own
        draws = [
            draw_detectabilities(call.predictors(theta), *call.data, own, seed)
            for theta, seed in zip(thetas, rng.integers(2**32, size=len(thetas)), strict=True)
        ]
        return found | {LATENT: np.array(draws)}

    def by_subset(self, frame: pd.DataFrame, distance: Floats) -> Predictor:
        """These are at true distances, so the kernel covers them whatever the field errors."""
        alone, together = (_TeamTerms(self.team, self.parameters) for _ in range(2))
        own = alone.each(alone.at(frame, distance)).T
        places, order = together.at(frame, distance), np.arange(len(self.observers))
        up_to = np.array([together.anyone(places, order <= j) for j in order])
        others = np.array([together.anyone(places, order != j) for j in order])
        calls = alone.likelihood(), together.likelihood()

        def outputs(theta: Floats) -> Values:
            of_one, of_several = (probabilities_of(call, theta) for call in calls)
            return {"own": of_one[own], "up_to": of_several[up_to], "others": of_several[others]}

        return outputs

    def team_function(self, frame: pd.DataFrame, distance: Floats) -> Callable[[Floats], Floats]:
        if not self.covers:
            return super().team_function(frame, distance)
        terms = _TeamTerms(self.team, self.parameters)
        anyone, call = terms.anyone(terms.at(frame, distance)), terms.likelihood()
        return lambda theta: probabilities_of(call, theta)[anyone]

    def quadrature_warnings(self, thetas: Floats) -> list[str]:
        """A warning if twice the nodes change any of the kernel's terms."""
        if not self.covers:
            return super().quadrature_warnings(thetas)
        usual, finer = (
            self._terms.likelihood,
            contributions(self.sightings, self.parameters, fineness=2).likelihood,
        )
        chosen = np.linspace(0, len(thetas) - 1, _DRAWS_CHECKED).astype(int)
        spread = thetas[self.in_order_of_deviation(thetas)[chosen]]
        error = max(np.abs(usual.run(theta)[2] - finer.run(theta)[2]).max() for theta in spread)
        if error <= _LARGEST_ERROR:
            return []
        return [
            f"The numerical integrals are off by as much as {error:.1%}, as detection changes very "
            f"sharply with distance, or {DEVIATION} is vast. Lower `truncation`, use a smoother "
            "formula, or narrow the priors."
        ]
