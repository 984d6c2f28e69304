"""Tags as depth recorders give them: bouts at the surface and below, in turn."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import gather_covariates
from ...data.table import Table
from ...data.units import Units
from ...kernels.bouts import ENDED, SECONDS
from ..tracks.tagging import cv_within, number_tags, spread, tag_of_entry


@dataclass(frozen=True)
class Bouts:
    """Bouts in time order, for one tag after another. Each tag's last was cut short."""

    labels: list[str]
    surface: Flags
    duration: Floats  # in seconds
    bounds: Integers  # each tag's first bout, and the end of the last
    covariates: pd.DataFrame  # by tag, from the row of its first bout

    @property
    def seconds(self) -> Floats:
        """The length of each tag's record."""
        return np.add.reduceat(self.duration, self.bounds[:-1])

    @property
    def mean_bouts(self) -> Floats:
        """By tag, whatever the state."""
        return self.seconds / np.diff(self.bounds)

    @property
    def ended(self) -> Flags:
        """Whether each bout's end was recorded."""
        ended = np.ones(len(self.duration), dtype=bool)
        ended[self.bounds[1:] - 1] = False
        return ended

    @cached_property
    def totals(self) -> Floats:
        """`[tag, 2, state]`: the bouts that ended and the seconds spent. The surface is state 0."""
        cell = 2 * tag_of_entry(self.bounds) + np.where(self.surface, 0, 1)
        totals = np.zeros((len(self.labels), 2, 2))
        for row, amounts in ((ENDED, self.ended), (SECONDS, self.duration)):
            totals[:, row] = np.bincount(cell, amounts, 2 * len(totals)).reshape(-1, 2)
        return totals

    @property
    def pooled_means(self) -> Floats:
        """The MLEs of the mean times at the surface and below. NaN if no such bout ended."""
        return _mean_times(self.totals.sum(axis=0))

    def statistics(self) -> dict[str, float]:
        """What checks compare. Spreads between tags are on the parameters' link scales."""
        tag, (pooled_up, pooled_down) = tag_of_entry(self.bounds), self.pooled_means
        surfacings, dives = self.ended & self.surface, self.ended & ~self.surface
        up, down = _mean_times(self.totals).T
        return {
            "tags: mean time at the surface": float(pooled_up),
            "tags: mean dive": float(pooled_down),
            "tags: CV of times at the surface": cv_within(
                self.duration[surfacings], tag[surfacings]
            ),
            "tags: CV of dives": cv_within(self.duration[dives], tag[dives]),
            "tags: spread of dive cycles": spread(np.log(up + down)),
            "tags: spread of surface fractions": spread(np.log(up / down)),
        }


def _mean_times(totals: Floats) -> Floats:
    ended = totals[..., ENDED, :]
    return totals[..., SECONDS, :] / np.where(ended > 0, ended, np.nan)


def read_bouts(table: Table, wanted: Mapping[str, bool], units: Units) -> Bouts:
    """Each tag's bouts in the order of its rows, and the `wanted` covariates."""
    names, tag = number_tags(table, "bout")
    order = np.argsort(tag, kind="stable")
    surface = table.flags("surface", order)
    duration = table.quantities("duration", "time", units, order)
    repeats = (np.diff(tag[order]) == 0) & (surface[1:] == surface[:-1])
    problem = (
        "this tag's bout before was also '{cell}', but bouts at the surface and below take turns. "
        "Put the rows in time order, join the parts of one bout, and give a record a new tag "
        "after a break."
    )
    table.refuse(repeats, "surface", problem, order[1:])
    bounds = np.append(0, np.cumsum(np.bincount(tag)))
    covariates = gather_covariates(wanted, [(table, order[bounds[:-1]])], None, None)
    return Bouts(names, surface, duration, bounds, covariates)
