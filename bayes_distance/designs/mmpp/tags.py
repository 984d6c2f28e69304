"""The records of tagged animals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import gather_covariates
from ...data.errors import InputError
from ...data.summary import DataSummary, number
from ...data.table import Table
from ...data.units import Units
from ..tracks.codes import ENDED, SECONDS
from ..tracks.tagging import (
    CueTimes,
    break_warnings,
    cv_within,
    number_tags,
    read_cue_times,
    review_cue_times,
    spread,
    tag_of_entry,
    time_warnings,
)
from .likelihood import BoutTimes, DiveCycle, TagBouts
from .phases import Phases

# Tags as depth recorders give them: bouts at the surface and below, in turn.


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

    def relative_lengths(self, at_surface: bool) -> tuple[Floats, float]:
        """The bouts of one kind that ended, each over its own tag's mean, and their CV."""
        own = self.ended & (self.surface == at_surface)
        tag, seconds = tag_of_entry(self.bounds)[own], self.duration[own]
        count = np.bincount(tag)[tag]
        relative = seconds * count / np.bincount(tag, seconds)[tag]
        return relative[count > 1], cv_within(seconds, tag)

    def graph(self, means: DiveCycle | BoutTimes, phases: Phases) -> TagBouts:
        """The graph of their likelihood, given each tag's mean bouts."""
        tag, count = tag_of_entry(self.bounds), len(self.labels)
        ended, seconds, constant = [], [], np.zeros(count)
        for at_surface, shape in zip((True, False), phases.shapes, strict=True):
            own, a = self.ended & (self.surface == at_surface), shape.cv**-2
            ended.append(a * np.bincount(tag[own], minlength=count))
            seconds.append(a * np.bincount(tag[own], self.duration[own], count))
            fixed = a * np.log(a) - gammaln(a) + xlogy(a - 1, self.duration[own])
            constant += np.bincount(tag[own], fixed, count)

        last = self.bounds[1:] - 1
        rank = np.concatenate([shape.rank for shape in phases.shapes])
        weight = np.concatenate([shape.weights[shape.branch] for shape in phases.shapes])
        is_own = self.surface[last, None] == (phases.kind == 0)
        return TagBouts(
            bouts=means,
            ended=(ended[0], ended[1]),
            seconds=(seconds[0], seconds[1]),
            constant=constant,
            ends_at_surface=self.surface[last],
            log_weight=np.where(is_own, np.log(weight) - gammaln(rank + 1), -np.inf),
            phases_ended=np.tile(rank.astype(float), (count, 1)),
            exposure=self.duration[last, None] * phases.switch.sum(axis=1),
        )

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


# The records of tagged animals, which join the likelihood: cue times, or bouts.

type Tags = CueTimes | Bouts

OF_BOUTS = ("dive_cycle", "surface_fraction", "surface_time", "dive_time")  # what bouts inform
_BOUT_COLUMNS = ("surface", "duration")


def read_tags(
    table: Table, wanted: Mapping[str, bool], units: Units, states: int, data_summary: DataSummary
) -> Tags:
    """The tags in whichever form the table has, and the `wanted` covariates (True for a factor)."""
    if not _holds_bouts(table):
        if all(map(table.has, _BOUT_COLUMNS)):
            data_summary.warnings.append(
                f"{table.name}: each row is read as a cue at its 'time', though 'surface' and "
                "'duration' suggest bouts. If they are bouts, add columns={'time': None}. If "
                "not, add columns={'surface': None}."
            )
        cues = read_cue_times(table, wanted)
        review_cue_times(cues, table.name, data_summary)
        return cues
    if states != 2:
        raise InputError(
            f"{table.name}: bouts at the surface and below need states=2, not {states}. Change "
            "`states`, or give the times of cues."
        )
    bouts = read_bouts(table, wanted, units)
    data_summary.counts |= {"tags": len(bouts.labels), "tagged bouts": len(bouts.duration)}
    up, down = map(number, bouts.pooled_means)
    data_summary.notes.append(
        f"Tagged bouts average {up} s at the surface and {down} s below. Each tag's last bout is "
        "taken as cut short. Bouts say nothing of cue_rate."
    )
    data_summary.warnings += time_warnings(table.name, bouts.duration, "bouts")
    for state, what in ((bouts.surface, "bout at the surface"), (~bouts.surface, "dive")):
        tag, seconds = tag_of_entry(bouts.bounds)[state], bouts.duration[state]
        data_summary.warnings += break_warnings(table.name, bouts.labels, tag, seconds, what)
    return bouts


def _holds_bouts(table: Table) -> bool:
    """Columns that the user named decide it. Otherwise times of cues come first."""
    if any(name in table.columns and table.has(name) for name in _BOUT_COLUMNS):
        return True
    if table.has("time") or "time" in table.columns:
        return False
    if not any(map(table.has, _BOUT_COLUMNS)):
        raise InputError(
            f"{table.name}: there is no column 'time' for cues, nor 'surface' and 'duration' for "
            "bouts. Add them, or name yours, as in columns={'time': ...}. The columns are: "
            f"{', '.join(table.cells.columns[:30])}."
        )
    return True


def as_modelled(tags: Tags | None) -> object:
    """What the tags' likelihood is of, as plain values."""
    if isinstance(tags, Bouts):
        return [tags.surface.tolist(), tags.duration.tolist(), tags.bounds.tolist()]
    return None if tags is None else tags.gaps.tolist()
