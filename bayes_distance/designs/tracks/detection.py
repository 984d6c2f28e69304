"""How cues arise, and the detection functions and strip widths that follow."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats
from ...parameters.predictors import patterns
from ...parameters.vector import Values
from ...survey.curves import CurveCheck
from ...survey.expression import LOG_LIKELIHOOD, Expression, Graph
from ...survey.interfaces import Remarks
from ...survey.likelihood import Likelihood, followed_by
from .grid import END, WATCH, SearchGrid
from .likelihood import Cues, Detection, TrackLikelihood
from .sample import Batch, Sample
from .search import Search

# How cues arise, which is where the designs for tracks differ.

# From theta, g by (who is on watch, row, column) and the weights that make esw, to figures by row.
type OwnFigures = Callable[[Floats, Floats, Floats], Values]


@dataclass(frozen=True)
class CueProcess(ABC):
    """Where a method may `interpolate`, p need not be worked out for every pattern."""

    sample: Sample

    @abstractmethod
    def cues(self, batch: Batch, grid: SearchGrid) -> Cues:
        """The graph of g and of the tracks, for a batch."""

    @abstractmethod
    def own_figures(self, frame: pd.DataFrame, interpolate: bool) -> OwnFigures:
        """What the design derives for each row of `frame`, besides widths and probabilities."""

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        """A function from theta to the probability that each row's cue could be seen at all."""
        return lambda theta: np.ones(len(frame))

    def graph(self, batch: Batch, grid: SearchGrid) -> Graph:
        """It gives `g` and `p_detect` by pattern, and the log-likelihood if there are animals."""
        cues, spacing = self.cues(batch, grid), self.sample.spacing
        strip = spacing.strip(batch.patterns, grid)
        if not len(batch.pattern):
            return Detection(cues, strip)
        own = TrackLikelihood(
            cues=cues,
            strip=strip,
            pattern=batch.pattern,
            gradient=spacing.gradient(batch.patterns.iloc[batch.pattern], batch.tracks.x[:, None]),
            weight=batch.weight,
            animal=batch.order,
            zeros=np.zeros(len(batch.place)),
        )
        return followed_by(own, self.sample.further)

    def likelihood(
        self, batch: Batch, grid: SearchGrid, interpolate: bool | None = None
    ) -> Likelihood:
        """That of a batch. Unless it is told, it interpolates if that saves enough."""
        return Likelihood(partial(self.graph, batch, grid))

    def detection_functions(
        self, frame: pd.DataFrame, grid: SearchGrid, interpolate: bool = False
    ) -> Callable[[Floats], Floats]:
        """A function from theta to g by (row of `frame`, column of the grid)."""
        likelihood = self.likelihood(Batch.without_animals(frame), grid, interpolate)
        return lambda theta: likelihood.outputs(theta)["g"]

    def figure_tensors(self, frame: pd.DataFrame, grid: SearchGrid, theta: Tensor) -> Tensors:
        """`p_detect`, `g0` and `p` by row of `frame`, for a PyMC model."""
        found = Expression(self.graph(Batch.without_animals(frame), grid)).tensors(theta)
        return {"p": found["p_detect"], "g0": found["g"][:, 0]} | found


# From a design's account of cues to detection functions, strip widths and probabilities.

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
        interpolate: bool = False,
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
        self._own_figures = process.own_figures(watches[counting_watch(search)], interpolate)

        # Each wanted row's place among the known patterns, followed by those to be worked out.
        wanted = pd.concat(watches, ignore_index=True)
        given = wanted.iloc[:0] if known is None else known
        kind = patterns(pd.concat([given, wanted], ignore_index=True))[1]
        self._source = pd.Index(kind[: len(given)]).get_indexer(pd.Index(kind[len(given) :]))
        is_new = self._source < 0
        self._source[is_new] = len(given) + np.arange(is_new.sum())
        self._g = None
        if is_new.any():
            self._g = process.detection_functions(wanted[is_new], search.grid, interpolate)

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


# g at any distance from the line, worked out on that very track.
#
# Interpolating between the grid's own columns leaves an error that is tiny beside g(0), but not
# beside g in the tail. Ratios such as δ would then wobble.

_COLUMNS_AT_ONCE = 64


def probabilities_at(
    search: Search, process: CueProcess, frame: pd.DataFrame, x: Floats, end: Floats | float = 0.0
) -> Callable[[Floats], Floats]:
    """A function from theta to g by (who is on watch, row of `frame`), at each row's `x`.

    Watching stops at the forward distance `end`.
    """
    team = watched_by_all(frame, search).assign(**{END: end})
    watches = [team]
    if search.paired:
        watches += [team.assign(**{WATCH[1]: False}), team.assign(**{WATCH[0]: False})]
    distances, column = np.unique(x, return_inverse=True)
    parts = []
    for first in range(0, len(distances), _COLUMNS_AT_ONCE):
        rows = np.flatnonzero((column >= first) & (column < first + _COLUMNS_AT_ONCE))
        kinds, kind = patterns(pd.concat([each.iloc[rows] for each in watches], ignore_index=True))
        grid = search.grid.with_columns(distances[first : first + _COLUMNS_AT_ONCE])
        at = kind.reshape(len(watches), -1), column[rows] - first
        parts.append((rows, process.detection_functions(kinds, grid), at))

    def probabilities(theta: Floats) -> Floats:
        found = np.empty((len(watches), len(frame)))
        for rows, g, at in parts:
            found[:, rows] = g(theta)[at]
        return found

    return probabilities


# Whether the grid was fine enough for the posterior, and a user's curves stayed in range.

_CHECKED = 25  # positions along each axis at which a user's hazard is checked
_MOST_CHANGE_IN_ESW = 2e-3  # as a share of itself
_MOST_CHANGE_IN_SHAPE = 0.1  # the range, over draws, of the change in the log-likelihood


def hazard_check(sample: Sample) -> CurveCheck:
    """That of a user's hazard, over the searched area and for every observer."""
    hazard, grid, blocks = sample.search.hazard, sample.search.grid, sample.parameters.blocks
    formulas = [blocks[name].formula for name in hazard.names]
    sets = 4 if any(each and "resighting" in each.wanted for each in formulas) else 2
    frame = pd.concat([hazard.covariates(sample.population, s) for s in range(sets)])
    graded = np.linspace(0, 1, _CHECKED) ** 2
    x = np.repeat(grid.truncation * graded, _CHECKED)
    positions = {"x": x, "y": grid.start(x) * np.tile(graded, _CHECKED)}
    return CurveCheck(hazard.shape, sample.parameters, frame, positions)


def review_grid(
    sample: Sample, process: CueProcess, likelihood: Likelihood, thetas: Floats, posterior: Values
) -> Remarks:
    """Compare the `likelihood` with more accurate ones, at the octiles of esw."""
    grid = sample.search.grid
    fine_grid = dataclasses.replace(grid, resolution=2 * grid.resolution)
    finer = process.likelihood(sample.batch, fine_grid, likelihood.is_interpolated)
    betters = [("On a grid twice as fine", "grid", finer, fine_grid)]
    if likelihood.is_interpolated:
        betters.append(("With no interpolation", "interpolation", likelihood.exact(), grid))

    octiles = np.linspace(0, len(thetas) - 1, 9).astype(int)[1:-1]
    chosen = thetas[np.argsort(posterior["esw"])[octiles]]
    notes, warnings = [], []
    values, widths = _values_and_widths(likelihood, grid, chosen)
    for how, what, better, its_grid in betters:
        better_values, better_widths = _values_and_widths(better, its_grid, chosen)
        in_esw, in_shape = abs(widths / better_widths - 1).max(), np.ptp(better_values - values)
        finding = (
            f"{how}, esw changes by up to {in_esw:.1e} of itself, and the log-likelihood's shape "
            f"by {in_shape:.1e}."
        )
        if in_esw < _MOST_CHANGE_IN_ESW and in_shape < _MOST_CHANGE_IN_SHAPE:
            notes.append(f"{finding} That is too little to matter.")
        else:
            remedy = f"raise `resolution` to {fine_grid.resolution:g}"
            warnings.append(f"{finding} The {what} is too coarse: {remedy}.")
    return Remarks(notes, warnings)


def _values_and_widths(
    likelihood: Likelihood, grid: SearchGrid, thetas: Floats
) -> tuple[Floats, Floats]:
    """The log-likelihood by theta, and ∫ g dx by (theta, pattern)."""
    found = [likelihood.outputs(theta) for theta in thetas]
    values = np.array([each[LOG_LIKELIHOOD].sum() for each in found])
    return values, np.array([each["g"] for each in found]) @ grid.across
