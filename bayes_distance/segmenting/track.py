"""The track as legs between fixes, and its stretches of effort cut into segments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely

from ..abundance.density.grid import GEOGRAPHIC
from ..data.arrays import Flags, Floats, Integers
from ..data.columns import fold
from ..data.errors import InputError
from ..data.occasions import is_named_like_a_repeat, is_time_name
from ..data.table import Table
from .places import EARTH, Located, report

_GAP_IN_INTERVALS, _LEAST_GAP = 5, 120.0  # a long gap, in usual intervals and in seconds
_JUMP = 10  # times the usual speed, at which a fix must be wrong
_HALF_A_YEAR = 183 * 86_400
_FASTEST = 300.0  # metres a second
_MOST_AT_ENDS = 0.2  # of the effort, on legs that start on effort and end off it
_POSITIONS = {name for pair in GEOGRAPHIC for name in pair}


@dataclass(frozen=True)
class Legs:
    """Geodesics from each corner of the track to the next. They are in order of any `times`."""

    row: Integers  # of the track's table, at the start
    start: Floats  # longitude and latitude
    bearing: Floats
    length: Floats  # in metres
    is_effort: Flags
    times: Floats | None = None  # in seconds, by (leg, start or end)

    @classmethod
    def between(cls, corners: Floats, row: Integers, is_effort: Flags) -> Self:
        """`row` is by corner, and `is_effort` by leg."""
        bearing, _, length = EARTH.inv(*corners[:-1].T, *corners[1:].T)
        return cls(row[:-1], corners[:-1], np.asarray(bearing), np.asarray(length), is_effort)

    def at(self, leg: Integers, metres: Floats) -> Floats:
        """The places so far along those legs."""
        longitude, latitude = self.start[leg].T
        return np.column_stack(EARTH.fwd(longitude, latitude, self.bearing[leg], metres)[:2])

    @cached_property
    def ends(self) -> Floats:
        """The effort from the start of the survey to the start of each leg, and to the very end."""
        return np.append(0, np.cumsum(self.length * self.is_effort))


def occasion_columns(table: Table) -> list[str]:
    """Those that no segment may span a change in: times such as the year, and the stratum."""
    headers = [header for header in table.cells.columns if fold(header) != "time"]
    times = [each for each in headers if is_time_name(each) or is_named_like_a_repeat(each)]
    return list(dict.fromkeys([*times, *table.candidates("stratum")]))


def read_times(table: Table) -> tuple[Floats, str]:
    """Seconds, which are NaN where the time is blank, and what kind of times they were."""
    column = table.typed()[table.require("time")]
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan), "numbers"
    times = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
    problem = "{cell} is not a date and time. Write it as 2024-05-31 14:30:00."
    table.refuse(times.isna().to_numpy() & column.notna().to_numpy(), "time", problem)
    has_zone = column.notna().any() and pd.Timestamp(column.dropna().iloc[0]).tz is not None
    seconds = (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float)
    return seconds, "times with a zone" if has_zone else "times with no zone"


def _on_effort(table: Table) -> Flags:
    if not table.has("on_effort") and table.has("effort") and len(set(table.labels("effort"))) == 2:
        report(
            f"{table.name}: all of it is taken to be on effort. If '{table.header('effort')}' says "
            "which parts were, rename it on_effort."
        )
    return table.flags("on_effort") if table.has("on_effort") else np.ones(len(table), dtype=bool)


def read_legs(track: Located, max_gap: float | None) -> Legs:
    """From lines, or from fixes."""
    table, kinds = track.table, shapely.get_type_id(track.shapes)
    if np.isin(kinds, [1, 5]).all():  # single or multiple lines
        parts, row = shapely.get_parts(shapely.line_merge(track.shapes), return_index=True)
        corners, part = shapely.get_coordinates(parts, return_index=True)
        legs = Legs.between(corners, row[part], _on_effort(table)[row[part[:-1]]])
        is_within = np.diff(part) == 0  # a leg from one line to the next has no length
        length, is_effort = legs.length * is_within, legs.is_effort & is_within
        return Legs(legs.row, legs.start, legs.bearing, length, is_effort)
    problem = "it has no line or position. Give lines, or fixes with longitude and latitude."
    table.refuse(kinds != 0, None, problem)
    return _between_fixes(track, max_gap)


def _between_fixes(track: Located, max_gap: float | None) -> Legs:
    table, times = track.table, read_times(track.table)[0]
    table.refuse(np.isnan(times), "time", "the time is missing. Fill it in, or remove the fix.")
    order = np.argsort(times, kind="stable")
    is_on, interval = _on_effort(table)[order], np.diff(times[order])
    if not interval.any():
        raise InputError(f"{table.name}: its fixes are all at one time. Give each its own.")
    is_joined = is_on[:-1] & is_on[1:]
    if interval.max() > _HALF_A_YEAR and not occasion_columns(table):
        report(
            f"{table.name}: its fixes are up to {interval.max() / 86_400:.0f} days apart, and are "
            "taken for one survey. To tell repeat surveys apart, add a column such as 'year'."
        )
    legs = Legs.between(shapely.get_coordinates(track.shapes[order]), order, is_joined)
    for header in [*table.candidates("transect"), *occasion_columns(table)]:
        is_joined = is_joined & (np.diff(pd.factorize(table.cells[header])[0][order]) == 0)
    usual = np.median(interval[interval > 0])
    is_gap = interval > (max_gap or max(_GAP_IN_INTERVALS * usual, _LEAST_GAP))
    speed = legs.length / np.maximum(interval, min(usual, 1.0))
    usual_speed = np.median(speed[legs.length > 0]) if legs.length.any() else 0.0
    if usual_speed > _FASTEST:
        raise InputError(
            f"{table.name}: its fixes move at {3.6 * usual_speed:,.0f} km/h. Give each platform's "
            "track apart, and times as dates or in seconds."
        )
    is_jump = is_joined & ~is_gap & (speed > _JUMP * usual_speed)
    if is_jump.any():
        report(
            f"{table.name}: {is_jump.sum():,} steps are over {_JUMP} times the usual speed, and "
            f"are not counted as effort. The first is from {table.place(order[is_jump.argmax()])}. "
            "Remove any wrong fixes."
        )
    is_effort = is_joined & ~is_gap & ~is_jump
    at_ends = legs.length[is_on[:-1] & ~is_on[1:] & ~is_gap].sum()
    if at_ends > _MOST_AT_ENDS * legs.length[is_effort].sum():
        report(
            f"{table.name}: {at_ends / 1000:,.1f} km lie between a fix on effort and one off "
            "effort, and are not counted. If those fixes mark where effort ended, set them on."
        )
    both = np.column_stack([times[order[:-1]], times[order[1:]]])
    return Legs(legs.row, legs.start, legs.bearing, legs.length * ~is_gap, is_effort, both)


@dataclass(frozen=True)
class Segments:
    """`cuts` are the effort in metres up to the start of each, and to the end of the last."""

    legs: Legs
    cuts: Floats
    stretch: Integers

    @classmethod
    def cut(cls, legs: Legs, length: float, name: str) -> Self:
        """Each unbroken stretch of effort in equal parts, as near as may be to `length`."""
        edges = np.flatnonzero(np.diff(legs.is_effort, prepend=False, append=False))
        first, last = legs.ends[edges].reshape(-1, 2).T
        first, whole = first[last > first], (last - first)[last > first]
        if not len(whole):
            raise InputError(
                f"{name}: no part of it is on effort. Check `on_effort`, `transect` and `max_gap`."
            )
        count = np.maximum(np.round(whole / length), 1).astype(int)
        stretch = np.repeat(np.arange(len(count)), count)
        rank = np.arange(len(stretch)) - np.searchsorted(stretch, stretch)
        cuts = first[stretch] + rank * (whole / count)[stretch]
        return cls(legs, np.append(cuts, legs.ends[-1]), stretch)

    def __len__(self) -> int:
        return len(self.stretch)

    def _place(self, effort: Floats, is_end: bool = False) -> tuple[Integers, Floats]:
        """The leg and the place after so much effort. At a break, it may be the end before it."""
        ends = self.legs.ends
        leg = np.searchsorted(ends, effort, side="left" if is_end else "right") - 1
        return leg, self.legs.at(leg, effort - ends[leg])

    @property
    def middles(self) -> np.ndarray:
        """A point half-way along each."""
        return shapely.points(self._place((self.cuts[:-1] + self.cuts[1:]) / 2)[1])

    def _pieces(self) -> tuple[Floats, Integers]:
        """The edges of the pieces that lie in one leg and one segment, and each one's segment."""
        edges = np.union1d(self.legs.ends, self.cuts)
        return edges, np.searchsorted(self.cuts, edges[:-1], side="right") - 1

    @cached_property
    def lines(self) -> np.ndarray:
        """Each as a line in longitude and latitude."""
        edges, segment = self._pieces()
        corners = np.vstack([self._place(edges[:-1])[1], self._place(self.cuts[1:], True)[1]])
        segment = np.append(segment, np.arange(len(self)))
        order = np.argsort(segment, kind="stable")
        return shapely.linestrings(corners[order], indices=segment[order])

    def columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The track's columns: a number's mean along each segment, or its longest-held label."""
        edges, segment = self._pieces()
        row = self.legs.row[np.searchsorted(self.legs.ends, edges[:-1], side="right") - 1]
        length, found = pd.Series(np.diff(edges)), {}
        for name in frame:
            if fold(name) in {*_POSITIONS, "oneffort", *["time"] * (self.legs.times is not None)}:
                continue
            values = frame[name].iloc[row].reset_index(drop=True)
            by_segment = values.groupby(segment)
            if by_segment.nunique().max() <= 1:
                found[name] = by_segment.first()
            elif values.dtype.kind in "fiu":
                known = (length * values.notna()).groupby(segment).sum()
                found[name] = (values * length).groupby(segment).sum() / known
            else:
                held = length.groupby([segment, pd.factorize(values)[0]]).transform("sum")
                found[name] = values[held.groupby(segment).idxmax()].reset_index(drop=True)
        return pd.DataFrame(found, pd.RangeIndex(len(self)))

    def at_times(self, times: Floats) -> Integers:
        """The segment that was being searched at each time, or -1."""
        legs, spans = self.legs, self.legs.times
        assert spans is not None
        on = np.flatnonzero(legs.is_effort)
        leg = on[np.maximum(np.searchsorted(spans[on, 0], times, side="right") - 1, 0)]
        start, end = spans[leg].T
        share = np.clip((times - start) / np.maximum(end - start, 1e-9), 1e-6, 1 - 1e-6)
        effort = legs.ends[leg] + share * legs.length[leg]
        segment = np.searchsorted(self.cuts[:-1], effort, side="right") - 1
        return np.where((start <= times) & (times <= end), segment, -1)
