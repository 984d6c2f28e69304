"""The tracks that a model takes as its data, and their arrangement for a kernel."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.summary import DataSummary
from ...data.tracks import NO_TRACKS, Tracks
from ...parameters.predictors import patterns
from ...parameters.vector import Parameters
from ..field_errors.matches import Matches
from ..field_errors.model import FieldErrors
from .field import Doubts, Outside, end_to_end
from .grid import END
from .search import Search
from .spacing import Spacing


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
    outside: Outside = field(default_factory=Outside)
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
    if search.paired and not search.placeholders:
        data_summary.counts["groups seen by both"] = int(cues.ever_seen.all(axis=1).sum())
        if not cues.double.all():
            data_summary.counts["groups seen with one platform on watch"] = int(
                (~cues.double).sum()
            )
    return cues.cues(usable)
