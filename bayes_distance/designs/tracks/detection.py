"""From a design's account of cues to detection functions, strip widths and probabilities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...abundance.counted import counted_probabilities, with_missed
from ...abundance.weighting import InStrip, Probabilities, Weighting
from ...data.arrays import Floats
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.predictors import patterns
from ...parameters.vector import Values
from .grid import END, WATCH
from .likelihoods import (
    CueProcess,
    Formula,
    detection_functions,
    is_accelerated,
    log_probabilities,
    sample_likelihood,
    terms_and_g,
)
from .sample import Batch, Sample
from .search import Search
from .tabulation import Tabulated

TEAM, ONLY_FIRST, ONLY_SECOND = range(3)  # who is on watch. One observer is just a TEAM.


def watched_by_all(frame: pd.DataFrame, search: Search) -> pd.DataFrame:
    """`frame` with every observer on watch down to abeam."""
    watch = {name: str(j + 1) in search.observers for j, name in enumerate(WATCH)}
    return frame.assign(**watch, **{END: 0.0})


def watched_by_counters(frame: pd.DataFrame, search: Search) -> pd.DataFrame:
    """`frame` with a tracker off watch, since its sightings are not counted."""
    return frame.assign(**{WATCH[1]: False}) if search.is_trial else frame


def counting_watch(search: Search) -> int:
    """Whose `esw`, `p_detect` and `g0` are the survey's."""
    return ONLY_FIRST if search.is_trial else TEAM


class Strips:
    """g(x) and what follows from it, for each row of `frame`. Equal rows are worked out once.

    esw = ∫ g(x) dx over the strip, p_detect is that over the strip's width, and g0 = g(0).
    """

    def __init__(
        self,
        search: Search,
        process: CueProcess,
        frame: pd.DataFrame,
        tabulate: bool = False,
        known: pd.DataFrame | None = None,
    ) -> None:
        """`known` are patterns whose g will be given to `functions`, and so need no work."""
        self._search = search
        team, self._pattern = patterns(watched_by_all(frame, search))
        watches = [team]
        if search.paired:
            watches += [team.assign(**{WATCH[1]: False}), team.assign(**{WATCH[0]: False})]
        self._shape = len(watches), len(team), len(search.grid.x)
        self._weights = process.sample.spacing.weights(team, search.grid)
        self._own_figures = process.own_figures(watches[counting_watch(search)], tabulate)

        # Each wanted row's place among the known patterns, followed by those to be worked out.
        wanted = pd.concat(watches, ignore_index=True)
        given = wanted.iloc[:0] if known is None else known
        kind = patterns(pd.concat([given, wanted], ignore_index=True))[1]
        self._source = pd.Index(kind[: len(given)]).get_indexer(pd.Index(kind[len(given) :]))
        is_new = self._source < 0
        self._source[is_new] = len(given) + np.arange(is_new.sum())
        self._g = None
        if is_new.any():
            self._g = detection_functions(process, wanted[is_new], search.grid, tabulate)

    def functions(self, theta: Floats, known: Floats | None = None) -> Floats:
        """g by (who is on watch, distinct row, column of the grid)."""
        parts = [] if known is None else [known]
        if self._g is not None:
            parts.append(self._g(theta))
        return np.concatenate(parts)[self._source].reshape(self._shape)

    def team_widths(self, theta: Floats, g: Floats) -> Floats:
        """Each row's esw with every observer on watch, given the `functions`."""
        return (g[TEAM] * self._weights(theta)).sum(axis=1)[self._pattern]

    def figures(self, theta: Floats, g: Floats) -> Values:
        """Each row's figures, given the `functions` at theta."""
        grid, weights = self._search.grid, self._weights(theta)
        esw, whose = (g * weights).sum(axis=-1), counting_watch(self._search)
        figures = {
            "esw": esw[whose],
            "p_detect": esw[whose] / grid.width,
            "g0": g[whose, :, 0],
            "esw_observer": (esw[ONLY_FIRST:] if self._search.paired else esw).T,
            **self._own_figures(theta, g, weights),
        }
        return {name: figure[self._pattern] for name, figure in figures.items()}


class TrackDetectability:
    """The designs' `Detectability` (see `abundance/weighting.py`), and their `likelihood`."""

    def __init__(self, sample: Sample, process: CueProcess) -> None:
        self._sample, self._process, batch = sample, process, sample.batch
        self.likelihood = sample_likelihood(process)
        self._terms_and_g = terms_and_g(self.likelihood, batch)
        search, tabulate = sample.search, isinstance(self.likelihood, Tabulated)
        self._own_g = detection_functions(process, batch.patterns, search.grid, tabulate)
        self._weights = sample.spacing.weights(batch.patterns, search.grid)
        self._strips = Strips(search, process, sample.population, tabulate, known=batch.patterns)

    def pointwise(self, theta: Floats) -> Floats:
        return self._terms_and_g(theta)[0]

    def probabilities(self, theta: Floats) -> Probabilities:
        """An animal's p is that of whoever was on watch. Its figures are those of the team."""
        return self._probabilities(theta, self._own_g(theta))

    def assess(self, theta: Floats) -> tuple[Floats, Probabilities]:
        """`pointwise` and `probabilities`, which then share the g that the likelihood finds."""
        pointwise, g = self._terms_and_g(theta)
        return pointwise, self._probabilities(theta, g)

    def figure_tensors(self, theta: Tensor) -> Tensors:
        """The team's `p_detect`, `g0` and `esw` by modelled group, with exact gradients.

        `p` is each group's own probability of detection, by whoever was on watch.
        """
        search, population = self._sample.search, self._sample.population
        team = watched_by_counters(watched_by_all(population, search), search)
        own = population.assign(**{END: 0.0})
        rows, row = patterns(pd.concat([team, own], ignore_index=True))
        of_team, of_own = row.reshape(2, -1)

        process, grid = self._process, search.grid
        if is_accelerated(process):
            p_detect, g0 = (
                pt.exp(log_probabilities(process, rows, each).tensor(theta))
                for each in (grid, grid.with_columns(np.zeros(1)))
            )
            p = p_detect
        else:
            found = Formula(process, Batch.without_animals(rows), grid)().tensors(theta)
            p_detect, g0 = found["p_detect"], found["g"][:, 0]
            p = found.get("p", p_detect)
        own_p = p[of_own] / (1.0 if self._sample.stands_for is None else self._sample.stands_for)
        return {
            "p": p[of_team] if search.is_trial else own_p,
            "found": own_p,
            "p_detect": p_detect[of_team],
            "g0": g0[of_team],
            "esw": p_detect[of_team] * grid.width,
        }

    def _probabilities(self, theta: Floats, g: Floats) -> Probabilities:
        """`g` is by pattern of the batch."""
        sample, batch = self._sample, self._sample.batch
        figures = self._strips.figures(theta, self._strips.functions(theta, g))
        esw = (g * self._weights(theta)).sum(axis=1)[batch.pattern[batch.place]]
        crowding = sample.spacing.crowding(theta, sample.population)
        p = crowding * esw / sample.search.grid.width
        if sample.stands_for is not None:
            p /= sample.stands_for
        if sample.search.is_trial:
            return Probabilities(crowding * figures["p_detect"], figures, found=p)
        return Probabilities(p, figures)

    def crowding(self, thetas: Floats) -> Floats | None:
        """Under a habitat gradient, the strip's density over the region's, by (draw, animal)."""
        sample = self._sample
        if not sample.search.field.is_habitat:
            return None
        return np.array([sample.spacing.crowding(theta, sample.population) for theta in thetas])


@dataclass(frozen=True)
class TrackWeighting(Weighting):
    """A `Weighting` that works out each draw's g once, for its likelihood and its probabilities."""

    detectability: TrackDetectability

    def assess(self, theta: Floats) -> tuple[Floats, Probabilities]:
        return self.detectability.assess(theta)

    def in_strip(self, thetas: Floats, rng: np.random.Generator | None) -> InStrip:
        """`n_covered` is the strip's own, even if the region has another density."""
        strip, crowding = super().in_strip(thetas, rng), self.detectability.crowding(thetas)
        if crowding is not None:
            counted = self.tally.counted
            p = strip.p / (counted_probabilities(crowding, counted) * counted.inside)
            strip.results["n_covered"] = with_missed(p, rng).sum(axis=1)
        return strip
