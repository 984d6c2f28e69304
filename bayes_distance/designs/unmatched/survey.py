"""A survey by two unmatched observers, once it has been read, and its candidate pairs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...parameters.predictors import patterns
from ..distances.recording import Recording
from ..pairings.line import Line
from ..pairings.pairs import Pairs, plan_pairs, refuse_too_many
from ..pairings.places import members_of_runs, places
from .positions import Clock

NEAR_THE_LINE = 0.25  # in truncation distances. Beyond it, nobody mistakes the side
_TOO_DENSE = (
    "Lower max_gap if the observers' positions cannot differ by that much, list columns such as "
    "the species in `same`, and record animals that are together as one group with a size."
)


class Conditions(NamedTuple):
    """The distinct covariates of detection: a cell's crossed with those of a kind of group."""

    frame: pd.DataFrame
    row: Integers  # in `frame`, by (class of cell, kind)
    class_of_cell: Integers

    def of(self, cell: Integers, kind: Integers) -> Integers:
        """The rows for groups of these kinds in these cells."""
        return self.row[self.class_of_cell[cell], kind]


@dataclass(frozen=True, kw_only=True)
class ObserverSurvey(Line):
    """A `Line` whose detections are records with a distance.

    `side` is 1 for the right, -1 for the left and 0 if it is not known. Records of one `kind`
    agree on the columns in `same`, whose values are the rows of `kinds`.
    """

    OBSERVER, REACH = "observer", "max_gap"

    recording: Recording
    distance: Floats
    side: Floats
    kind: Integers
    kinds: pd.DataFrame
    detection_columns: list[str]  # those that detection and errors in distances depend on
    sides_watched: int
    available: Floats  # by transect: the product of the multipliers that are columns
    clock: Clock | None  # if the positions were made from times

    @property
    def cell_area(self) -> Floats:
        """As `Line`'s. A cell in which half of the groups were available counts as half."""
        return super().cell_area * self.available[self.cells.transect]

    @property
    def half_width(self) -> Floats:
        return np.full(len(self.effort), self.recording.window.right)

    @property
    def width(self) -> Floats:
        return self.sides_watched * (self.half_width - self.recording.window.left)

    @cached_property
    def conditions(self) -> Conditions:
        """What detection is needed at."""
        of_cells = [name for name in self.detection_columns if name not in self.kinds]
        classes, class_of_cell = patterns(self.cells.covariates[of_cells])
        frame, row = patterns(classes.merge(self.kinds, how="cross")[self.detection_columns])
        return Conditions(frame, row.reshape(len(classes), len(self.kinds)), class_of_cell)

    @cached_property
    def condition(self) -> Integers:
        """Each record's row of `conditions`."""
        return self.conditions.of(self.detection_cell, self.kind)

    @property
    def is_near_the_line(self) -> Flags:
        """Which records could have the wrong side."""
        intervals = self.recording.intervals(self.distance)
        least = self.distance if intervals is None else intervals[0]
        return least < NEAR_THE_LINE * self.recording.window.right

    def runs_within(self, reach: float) -> tuple[Integers, Integers, Integers, Integers]:
        """Both observers' records, and for each of the first's the run of the second's in reach.

        A run holds records of the same transect and kind.
        """
        found, (one, two) = self.found, self.found.by_observer()
        lane = found.transect * len(self.kinds) + self.kind
        two = two[np.argsort(lane[two], kind="stable")]
        second = places(lane[two], found.position[two])
        lowest = np.searchsorted(second, places(lane[one], found.position[one] - reach))
        beyond = np.searchsorted(second, places(lane[one], found.position[one] + reach), "right")
        return one, two, lowest, beyond

    def pairs_within(self, reach: float) -> tuple[Integers, Integers]:
        """The records by observer 1 and by observer 2 in those runs, on either side."""
        one, two, lowest, beyond = self.runs_within(reach)
        first, second = members_of_runs(lowest, beyond)
        return one[first], two[second]


def candidate_pairs(survey: ObserverSurvey, side_may_be_wrong: bool) -> Pairs:
    """The pairs of records that could be one group, or a `TooDenseError`."""
    one, _, lowest, beyond = survey.runs_within(survey.reach)
    refuse_too_many(beyond - lowest, one, survey, _TOO_DENSE)
    first, second = survey.pairs_within(survey.reach)
    is_possible = survey.side[first] * survey.side[second] >= 0
    if side_may_be_wrong:
        is_possible |= survey.is_near_the_line[first] & survey.is_near_the_line[second]
    return plan_pairs(first[is_possible], second[is_possible], survey, _TOO_DENSE)
