"""Tagged animals' bouts at the surface and below, as they are given or from a record of depths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import gather_covariates
from ...data.errors import InputError, is_number, plural
from ...data.forms import read_times
from ...data.summary import DataSummary, number
from ...data.table import Table
from ...data.units import Units
from ..tagging import break_warnings, cv_within, number_tags, spread, tag_of_entry, time_warnings
from ..tracks.codes import ENDED, SECONDS
from .likelihood import BoutTimes, DiveCycle, TagBouts
from .phases import Phases

_MOST_BOUTS = 2_000_000  # that are simulated


@dataclass(frozen=True, kw_only=True)
class Bouts:
    """Bouts in time order, for one tag after another.

    A tag's record has one or more unbroken *stretches*, and the last bout of each was cut short.
    """

    labels: list[str]
    surface: Flags
    duration: Floats  # in seconds
    bounds: Integers  # each tag's first bout, and the end of the last
    last: Integers  # each stretch's last bout
    covariates: pd.DataFrame  # by tag, from its first row
    readings: "Readings | None" = None  # if they were cut from a record of depths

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
        ended[self.last] = False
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

    def available_within(self, window: float) -> float:
        """The share of the tagged time at which the surface is at most `window` seconds ahead."""
        seconds = np.where(self.surface, self.duration, np.minimum(self.duration, window))
        return float(seconds.sum() / self.duration.sum())

    def relative_lengths(self, at_surface: bool) -> tuple[Floats, float]:
        """The bouts of one kind that ended, each over its own tag's mean, and their CV."""
        own = self.ended & (self.surface == at_surface)
        tag, seconds = tag_of_entry(self.bounds)[own], self.duration[own]
        count = np.bincount(tag)[tag]
        relative = seconds * count / np.bincount(tag, seconds)[tag]
        return relative[count > 1], cv_within(seconds, tag)

    def graph(self, means: DiveCycle | BoutTimes, phases: Phases) -> TagBouts:
        """The graph of their likelihood, given each tag's mean bouts."""
        tag, count, last = tag_of_entry(self.bounds), len(self.labels), self.last
        ended, seconds, constant = [], [], np.zeros(count)
        for at_surface, shape in zip((True, False), phases.shapes, strict=True):
            own, a = self.ended & (self.surface == at_surface), shape.cv**-2
            ended.append(a * np.bincount(tag[own], minlength=count))
            seconds.append(a * np.bincount(tag[own], self.duration[own], count))
            fixed = a * np.log(a) - gammaln(a) + xlogy(a - 1, self.duration[own])
            constant += np.bincount(tag[own], fixed, count)

        rank = np.concatenate([shape.rank for shape in phases.shapes])
        weight = np.concatenate([shape.weights[shape.branch] for shape in phases.shapes])
        is_own = self.surface[last, None] == (phases.kind == 0)
        return TagBouts(
            bouts=means,
            ended=(ended[0], ended[1]),
            seconds=(seconds[0], seconds[1]),
            constant=constant,
            tag=tag[last],
            ends_at_surface=self.surface[last],
            log_weight=np.where(is_own, np.log(weight) - gammaln(rank + 1), -np.inf),
            phases_ended=np.tile(rank.astype(float), (len(last), 1)),
            exposure=self.duration[last, None] * phases.switch.sum(axis=1),
        )

    def simulated(
        self, means: tuple[Floats, Floats], phases: Phases, rng: np.random.Generator
    ) -> "Bouts":
        """Stretches of the same lengths and first states, given each tag's mean bouts."""
        first = np.append(0, self.last[:-1] + 1)
        tag, seconds = tag_of_entry(self.bounds)[first], np.add.reduceat(self.duration, first)
        mean = np.column_stack(means)[tag]
        cycles = seconds / mean.sum(axis=1)
        if not 2 * cycles.sum() < _MOST_BOUTS:
            raise InputError("values: they imply too many dives to simulate. Times are in seconds.")
        surface, durations = [], []
        for k, starts_up in enumerate(self.surface[first]):
            states = np.tile([0, 1] if starts_up else [1, 0], int(cycles[k]) + 1)
            edges = np.zeros(1)
            while edges[-1] < seconds[k]:
                spells = phases.lengths(states, rng) * mean[k, states]
                edges = np.append(edges, edges[-1] + np.cumsum(spells))
            durations.append(np.diff(edges[edges < seconds[k]], append=seconds[k]))
            surface.append(np.resize(states, len(durations[-1])) == 0)
        counts = np.array([*map(len, durations)])
        return replace(
            self,
            surface=np.concatenate(surface),
            duration=np.concatenate(durations),
            bounds=np.append(0, np.bincount(tag, counts).cumsum()).astype(np.int64),
            last=counts.cumsum() - 1,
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


def read_bouts(
    table: Table,
    surface_depth: object,
    wanted: Mapping[str, bool],
    units: Units,
    data_summary: DataSummary,
) -> Bouts:
    """The tags' bouts, and the `wanted` covariates (True for a factor)."""
    if surface_depth is None:
        bouts = _as_listed(table, wanted, units)
        for state, what in ((bouts.surface, "bout at the surface"), (~bouts.surface, "dive")):
            tag, seconds = tag_of_entry(bouts.bounds)[state], bouts.duration[state]
            data_summary.warnings += break_warnings(table.name, bouts.labels, tag, seconds, what)
    else:
        bouts = _from_depths(table, surface_depth, wanted, data_summary)
    data_summary.counts |= {"tags": len(bouts.labels), "tagged bouts": len(bouts.duration)}
    up, down = map(number, bouts.pooled_means)
    data_summary.notes.append(
        f"Tagged bouts average {up} s at the surface and {down} s below. Each record's last bout "
        "is taken as cut short."
    )
    data_summary.warnings += time_warnings(table.name, bouts.duration, "bouts")
    return bouts


def _as_listed(table: Table, wanted: Mapping[str, bool], units: Units) -> Bouts:
    """Each tag's bouts, in the order of its rows."""
    if not table.has("duration") and "duration" not in table.columns and table.has("time"):
        raise InputError(
            f"{table.name}: it has times, and not bouts with the columns 'surface' and 'duration'. "
            "If it is a record of depths, give `surface_depth`, the greatest depth at which an "
            "animal can be seen. The times of cues can be used only by MMPP and CueHazard."
        )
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
    return Bouts(
        labels=names,
        surface=surface,
        duration=duration,
        bounds=bounds,
        last=bounds[1:] - 1,
        covariates=gather_covariates(wanted, [(table, order[bounds[:-1]])], None, None),
    )


# Tags as depth recorders give them.

_GAP = 3.5  # times a tag's usual step between readings, beyond which its record is broken
_FEWEST_READINGS = 3  # in the mean bout. With fewer, whole bouts fall between readings
_MOST_CUT = 0.2  # the share of the bouts that breaks may cut short


@dataclass(frozen=True)
class Readings:
    """Depths in time order, for one tag after another."""

    labels: list[str]
    covariates: pd.DataFrame
    tag: Integers
    time: Floats  # in seconds
    depth: Floats
    follows: Flags  # whether each comes straight after the one before, with no break

    def cut(self, surface_depth: float) -> Bouts:
        """A bout starts midway between two readings. So a stretch's first has no known start."""
        surface, stretch = self.depth <= surface_depth, np.cumsum(~self.follows) - 1
        first = np.flatnonzero(self.follows & (surface != np.roll(surface, 1)))
        start = (self.time[first - 1] + self.time[first]) / 2
        is_last = np.diff(stretch[first], append=-1) != 0
        stretch_ends = self.time[np.append(~self.follows[1:], True)]
        end = np.where(is_last, stretch_ends[stretch[first]], np.roll(start, -1))
        return Bouts(
            labels=self.labels,
            surface=surface[first],
            duration=end - start,
            bounds=np.searchsorted(self.tag[first], np.arange(len(self.labels) + 1)),
            last=np.flatnonzero(is_last),
            covariates=self.covariates,
            readings=self,
        )


def _from_depths(
    table: Table, surface_depth: object, wanted: Mapping[str, bool], data_summary: DataSummary
) -> Bouts:
    if not is_number(surface_depth) or not 0 <= surface_depth < np.inf:
        raise InputError(
            f"surface_depth: {surface_depth!r} is not a depth. Give the greatest depth at which an "
            "animal can be seen, as a number in the unit of the tags' column 'depth'."
        )
    names, tag = number_tags(table, "reading")
    depth = table.numbers("depth", optional=True)
    rows = np.flatnonzero(~np.isnan(depth))
    data_summary.leave_out(len(table) - len(rows), "reading", "no depth")
    if -depth[rows].min(initial=0) > depth[rows].max(initial=0):
        raise InputError(
            f"{table.place(int(np.nanargmin(depth)), 'depth')}: the depths are negative. Give them "
            "as positive numbers, which grow downwards."
        )
    time = read_times(table, "time", rows)
    order = np.lexsort((time, tag[rows]))
    rows, time, of_tag = rows[order], time[order], tag[rows[order]]
    step = np.where(np.diff(of_tag, prepend=-1) == 0, np.diff(time, prepend=0), np.nan)
    table.refuse(step == 0, "time", "this tag has two readings at {cell}. Keep one.", rows)
    usual = pd.Series(step).groupby(of_tag).transform("median").to_numpy()
    first_rows = np.unique(tag, return_index=True)[1]
    covariates = gather_covariates(wanted, [(table, first_rows)], None, None)
    readings = Readings(names, covariates, of_tag, time, depth[rows], step <= _GAP * usual)
    bouts = readings.cut(float(surface_depth))
    problem = (
        f"tag {{cell}} never crosses the depth {surface_depth:g}, so it has no bouts. Check "
        "`surface_depth` against the unit and the zero of its depths, or remove the tag."
    )
    table.refuse(np.diff(bouts.bounds) == 0, "tag", problem, first_rows)

    breaks = int((step > _GAP * usual).sum())
    data_summary.counts["depth readings"] = len(rows)
    data_summary.notes.append(
        f"The depths were cut into bouts at {surface_depth:g}. The records have "
        f"{plural(breaks, 'break')}, where readings are over {_GAP:g} times their usual step "
        "apart. The bout in which a record starts or resumes is left out, as its start is unknown."
    )
    if breaks > _MOST_CUT * len(bouts.duration):
        data_summary.warnings.append(
            f"{table.name}: it has {plural(breaks, 'break')} in {len(bouts.duration):,} bouts. If "
            "readings are sparser at some depths than at others, the mean bouts are wrong. Give "
            "readings at even steps, or give the bouts themselves."
        )
    if bouts.pooled_means.min() < _FEWEST_READINGS * np.nanmedian(usual):
        data_summary.warnings.append(
            f"{table.name}: readings are {number(np.nanmedian(usual))} s apart, which is long "
            "beside the bouts. Short ones are missed, so the mean bouts are too long, and "
            "abundance may be too high. Give more frequent readings. If they are frequent, "
            "`surface_depth` may be within the sensor's noise: check the depths' unit and zero."
        )
    return bouts
