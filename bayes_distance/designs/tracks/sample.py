"""The tracks that a model takes as its data, and their spread across the strip."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.summary import DataSummary
from ...data.tracks import NO_TRACKS, Tracks
from ...parameters.curves import predictors_of
from ...parameters.predictors import Predictors, patterns
from ...parameters.vector import Parameters
from ...survey.expression import Expression, Graph
from ..distance_errors import BIAS, FieldErrors
from ..duplicates import Matches
from .grid import END, SearchGrid
from .likelihood import NEAREST, AcrossStrip, Crowding, Gradient
from .search import Doubts, Search, end_to_end

# How animals are spread across the strip as it was recorded, under the field errors.
#
# Tracks are modelled in the distances that were written down. With `distance_bias` b, a recorded
# position (x, y) is truly (x / b, y / b), and the vessel covers recorded distance b times as fast.

_SLICES = 400  # of the strip, within each of which a simulated density is level


@dataclass(frozen=True)
class Spacing:
    """`everyone` has all the covariates that simulated animals can have."""

    search: Search
    parameters: Parameters
    everyone: pd.DataFrame

    @property
    def is_biased(self) -> bool:
        """Whether the model has `distance_bias`."""
        return bool(self.search.field.of_distances)

    def log_bias(self, frame: pd.DataFrame) -> Predictors | None:
        """For each row of covariates."""
        return predictors_of(self.parameters, BIAS, frame) if self.is_biased else None

    def bias(self, theta: Floats, frame: pd.DataFrame) -> Floats:
        """Recorded over true distance, for each row of covariates."""
        log_bias = self.log_bias(frame)
        return np.ones(len(frame)) if log_bias is None else np.exp(log_bias(theta))

    def gradient(self, frame: pd.DataFrame, x: Floats) -> Gradient | None:
        """The graph of the gradient at the recorded distances `x`, by (row of `frame`, node)."""
        if (spread := self.search.spread) is None:
            return None
        x = np.maximum(np.broadcast_to(x, (len(frame), x.shape[-1])), NEAREST)
        return Gradient(spread.gradient.at(self.parameters, frame), x, self.log_bias(frame))

    def _strip(self, frame: pd.DataFrame, x: Floats, across: Floats) -> AcrossStrip:
        crowding, gradient = None, self.gradient(frame, x)
        if gradient is not None and (spread := self.search.spread) is not None:
            mean = spread.mean_gradient(self.parameters, frame)
            crowding = Crowding(gradient, mean, self.search.field.is_habitat)
        return AcrossStrip(across, np.array([across.sum()]), self.log_bias(frame), crowding)

    def strip(self, frame: pd.DataFrame, grid: SearchGrid) -> AcrossStrip:
        """The graph of the rule across the strip, for each row of covariates."""
        return self._strip(frame, grid.x, grid.across)

    def density(self, frame: pd.DataFrame, x: Floats) -> Callable[[Floats], Floats]:
        """A function from theta to the density of animals at the recorded `x`, by (row, node).

        It is per unit of recorded distance, over the mean density in the true strip.
        """
        ones = np.ones((len(frame), x.shape[-1]))
        if not self.search.field.declared:
            return lambda theta: ones
        expression = Expression(self._strip(frame, x, np.ones(x.shape[-1])))
        return lambda theta: expression(theta)["weights"]

    def weights(self, frame: pd.DataFrame, grid: SearchGrid) -> Callable[[Floats], Floats]:
        """A function from theta to the weights by (row, column) that make esw of g."""
        density = self.density(frame, grid.x)
        return lambda theta: density(theta) * grid.across

    def _slices(self, frame: pd.DataFrame) -> tuple[Callable[[Floats], Floats], Integers]:
        """A function from theta to the relative density by (kind, slice), and each row's kind."""
        blocks, middles = self.parameters.blocks, (self._edges[1:] + self._edges[:-1]) / 2
        formulas = [blocks[each.name].formula for each in self.search.field.declared]
        kinds, kind = patterns(
            frame[[n for n in frame if any(f and n in f.wanted for f in formulas)]]
        )
        return self.density(kinds, middles), kind

    @property
    def _edges(self) -> Floats:
        return np.linspace(self.search.grid.left, self.search.grid.truncation, _SLICES + 1)

    @cached_property
    def _everyones_density(self) -> Callable[[Floats], Floats]:
        return self._slices(self.everyone)[0]

    def extent(self, theta: Floats) -> float:
        """The most animals that the recorded strip holds, for each that is truly in the strip."""
        return float(self._everyones_density(theta).mean(axis=1).max()) if self.is_biased else 1.0

    def draw(
        self, theta: Floats, population: pd.DataFrame, donors: Integers, rng: np.random.Generator
    ) -> Floats:
        """A recorded x for a copy of each donor. It is NaN for those beyond their own extent."""
        grid = self.search.grid
        if not self.search.field.declared or not len(donors):
            return rng.uniform(grid.left, grid.truncation, len(donors))
        density, kind = self._slices(population.iloc[donors])
        cumulative = np.pad(density(theta).cumsum(axis=1), [(0, 0), (1, 0)]) / _SLICES
        if not self.is_biased:
            cumulative /= cumulative[:, -1:]
        x = self.extent(theta) * rng.uniform(size=len(donors))
        for k, own in enumerate(cumulative):
            x[kind == k] = np.interp(x[kind == k], own, self._edges, right=np.nan)
        return x


# The tracks that a model takes as its data, and their arrangement for a kernel.


@dataclass(frozen=True)
class Batch:
    """Animals in order of *pattern*. Those of one pattern share their covariates, speed and watch.

    A kernel integrates over the searched area once for each pattern.
    """

    patterns: pd.DataFrame  # a row for each, with the forward distance `END` where watching ends
    tracks: Tracks
    pattern: Integers  # by animal of the batch
    order: Integers  # by animal of the batch: its position in the survey
    # With doubtful duplicates, each is also in the batch as two animals. By animal of the batch:
    weight: Floats | None = None
    end: Floats | float = 0.0  # the forward distance at which it stopped being watched

    @classmethod
    def without_animals(cls, frame: pd.DataFrame) -> "Batch":
        """A pattern for each row of `frame`. Its likelihood gives only their g(x)."""
        nobody = np.zeros(0, dtype=np.int64)
        return cls(frame, NO_TRACKS, nobody, nobody)

    @cached_property
    def place(self) -> Integers:
        """By animal of the survey: its position in the batch."""
        return np.unique(self.order, return_index=True)[1]

    @property
    def speed(self) -> Floats:
        """By pattern."""
        return self.patterns["speed"].to_numpy()

    @property
    def pull(self) -> Floats:
        """By pattern: the slope of the log-likelihood in its log p. Each animal adds -1."""
        return -np.bincount(self.pattern, minlength=len(self.patterns)).astype(float)

    @staticmethod
    def runs(labels: Integers, longest: int) -> Integers:
        """Bounds on the runs of equal `labels`, cut so that none is longer than `longest`."""
        position = np.arange(len(labels))
        is_new = np.diff(labels, prepend=-1) != 0
        in_run = position - np.maximum.accumulate(np.where(is_new, position, 0))
        return np.append(np.flatnonzero(in_run % longest == 0), len(labels))

    def in_survey_order(self, terms: Floats) -> Floats:
        """A kernel's pointwise terms. Any that follow the animals' stay where they are."""
        return np.concatenate([terms[self.place], terms[len(self.place) :]])


@dataclass(frozen=True)
class Sample:
    """`tracks` has the cues that are data. Like `population`, it has every animal of `search`."""

    search: Search
    tracks: Tracks
    population: pd.DataFrame  # each animal's covariates, speed and watch
    parameters: Parameters
    further: Sequence[Callable[[], Graph]] = ()  # see `Design`
    matches: Matches | None = None
    doubts: Doubts | None = None
    everyone: pd.DataFrame | None = None  # simulated animals' covariates, if not the population's

    @cached_property
    def spacing(self) -> Spacing:
        """How animals are spread across the strip."""
        everyone = self.population if self.everyone is None else self.everyone
        return Spacing(self.search, self.parameters, everyone)

    @cached_property
    def batch(self) -> Batch:
        """The animals, as the kernel takes them."""
        return self.in_patterns(*patterns(self.population.assign(**{END: 0.0})))

    def in_patterns(self, distinct: pd.DataFrame, pattern: Integers) -> Batch:
        """The animals, each of which has its `pattern` among those that are `distinct`."""
        if self.doubts is None:
            order = np.argsort(pattern, kind="stable")
            return Batch(distinct, self.tracks.reordered(order), pattern[order], order)
        weight, animal = self.doubts.matches.weights()
        order = np.argsort(pattern[animal], kind="stable")
        tracks = end_to_end(self.tracks, self.doubts.apart).reordered(order)
        end = np.append(np.zeros(len(pattern)), self.doubts.end)[order]
        return Batch(distinct, tracks, pattern[animal[order]], animal[order], weight[order], end)

    @property
    def stands_for(self) -> Floats | None:
        """The expected number of animals in each track, where duplicates are doubtful."""
        return None if self.doubts is None else 2 - self.doubts.matches.probability

    def without_field_errors(self) -> "Sample":
        """The same animals, for detection at true distances."""
        search = replace(self.search, field=FieldErrors())
        return Sample(search, self.tracks, self.population, self.parameters)


def used_cues(search: Search, usable: Flags, data_summary: DataSummary) -> Tracks:
    """The `usable` cues, which must include every first sighting. The rest are counted."""
    cues = search.cues
    data_summary.counts["cues used"] = int(usable.sum())
    data_summary.leave_out((~usable).sum(), "cue", "later ones that this model does not use")
    if search.paired:
        data_summary.counts["groups seen by both"] = int(cues.ever_seen.all(axis=1).sum())
        if not cues.double.all():
            data_summary.counts["groups seen with one platform on watch"] = int(
                (~cues.double).sum()
            )
    return cues.cues(usable)
