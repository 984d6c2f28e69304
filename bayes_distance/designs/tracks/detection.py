"""From a design's account of cues to detection functions, strip widths and chances."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np
import pandas as pd

from ...abundance.weighting import Chances
from ...data.arrays import Floats
from ...parameters.predictors import patterns
from ...parameters.vector import Values
from ...survey.likelihood import Likelihood
from .grid import END, WATCH, Grid
from .sample import Batch, Sample
from .search import Search

POINTWISE, G = 2, 3  # what a kernel of tracks returns after the value and the gradient
TEAM, ONLY_FIRST, ONLY_SECOND = range(3)  # who is on watch. One observer is just a TEAM.

# From theta and g by (who is on watch, row, column of the grid), to figures by row.
type OwnFigures = Callable[[Floats, Floats], Values]


class CueProcess(Protocol):
    """How cues arise, which is where the designs for tracks differ."""

    def likelihood(self, batch: Batch, grid: Grid) -> Likelihood:
        """The likelihood of a batch.

        Its kernel returns the value, the gradient, the pointwise terms and g[pattern, column]. Its
        first array of data holds settings, of which the last says whether to find the gradient.
        """

    def own_figures(self, frame: pd.DataFrame) -> OwnFigures:
        """What the design derives for each row of `frame`, besides widths and chances."""

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        """A function from theta to the chance that each row's cue could be seen at all."""


def without_gradient(likelihood: Likelihood) -> Likelihood:
    """The same arrays, for a kernel that skips its backward pass."""
    settings, *arrays = likelihood.data
    settings = settings.copy()
    settings[-1] = False
    return dataclasses.replace(likelihood, data=(settings, *arrays))


def detection_functions(
    process: CueProcess, frame: pd.DataFrame, grid: Grid
) -> Callable[[Floats], Floats]:
    """A function from theta to g by (row of `frame`, column of the grid)."""
    likelihood = without_gradient(process.likelihood(Batch.without_animals(frame), grid))
    return lambda theta: likelihood.run(theta)[G]


def watched_by_all(frame: pd.DataFrame, search: Search) -> pd.DataFrame:
    """`frame` with every observer on watch down to abeam."""
    watch = {name: str(j + 1) in search.observers for j, name in enumerate(WATCH)}
    return frame.assign(**watch, **{END: 0.0})


class Strips:
    """g(x) and what follows from it, for each row of `frame`. Equal rows are worked out once.

    esw = ∫ g(x) dx from the line to the truncation distance w, p_detect = esw / w, and g0 = g(0).
    """

    def __init__(self, search: Search, process: CueProcess, frame: pd.DataFrame) -> None:
        self._search = search
        team, self._pattern = patterns(watched_by_all(frame, search))
        watches = [team]
        if search.paired:
            watches += [team.assign(**{WATCH[1]: False}), team.assign(**{WATCH[0]: False})]
        self._shape = len(watches), len(team), len(search.grid.x)
        self._g = detection_functions(process, pd.concat(watches, ignore_index=True), search.grid)
        self._own_figures = process.own_figures(team)

    def functions(self, theta: Floats) -> Floats:
        """g by (who is on watch, distinct row, column of the grid)."""
        return self._g(theta).reshape(self._shape)

    def by_row(self, g: Floats) -> Floats:
        """Those functions by (who is on watch, row of the frame, column of the grid)."""
        return g[:, self._pattern]

    def figures(self, theta: Floats, g: Floats) -> Values:
        """Each row's figures, given the `functions` at theta."""
        grid = self._search.grid
        esw = g @ grid.across
        figures = {
            "esw": esw[TEAM],
            "p_detect": esw[TEAM] / grid.truncation,
            "g0": g[TEAM, :, 0],
            "esw_observer": (esw[ONLY_FIRST:] if self._search.paired else esw).T,
            **self._own_figures(theta, g),
        }
        return {name: figure[self._pattern] for name, figure in figures.items()}


class TrackDetectability:
    """The designs' `Detectability` (see `abundance/weighting.py`), and their `likelihood`."""

    def __init__(self, sample: Sample, process: CueProcess) -> None:
        self._sample = sample
        self.likelihood = process.likelihood(sample.batch, sample.search.grid)
        self._value = without_gradient(self.likelihood)
        self._strips = Strips(sample.search, process, sample.population)

    def pointwise(self, theta: Floats) -> Floats:
        return self._sample.batch.in_survey_order(self._value.run(theta)[POINTWISE])

    def chances(self, theta: Floats) -> Chances:
        """An animal's p is that of whoever was on watch. Its figures are those of the team."""
        search, watch = self._sample.search, self._sample.tracks.watch
        figures = self._strips.figures(theta, self._strips.functions(theta))
        esw = figures["esw"]
        if search.paired:
            first, second = figures["esw_observer"].T
            esw = np.where(watch[:, 0], np.where(watch[:, 1], esw, first), second)
        return Chances(esw / search.grid.truncation, figures)
