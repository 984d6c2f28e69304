"""Which segment each sighting belongs to."""

import numpy as np
import pandas as pd
import pyproj
import shapely

from ..data.arrays import Flags, Integers
from ..data.errors import InputError, plural
from ..data.summary import listed
from ..data.table import Table, read_table
from .places import Located, projected, report, swapped
from .track import Segments, occasion_columns, read_times

_OFF, _FAR = "off effort", "far from the track"


def assign(
    sightings: Located,
    track: Table,
    segments: Segments,
    described: pd.DataFrame,
    crs: pyproj.CRS,
    reach: float,
) -> tuple[Integers, np.ndarray]:
    """Each one's segment, and the reason for any that has none. `crs` and `reach` are in metres.

    `described` has the track's columns by segment.
    """
    table, lines = sightings.table, projected(segments.lines, crs)
    points = projected(sightings.shapes, crs)
    times, segment = _times(table, track, segments), np.full(len(table), -1)
    is_timed, is_placed = ~np.isnan(times), ~shapely.is_missing(points)
    problem = (
        "it has neither a position nor a time that the track has. Give longitude and latitude."
    )
    table.refuse(~is_timed & ~is_placed, None, problem)
    if is_timed.any():
        segment[is_timed] = segments.at_times(times[is_timed])
    if not is_timed.all():
        for own, among in _same_occasions(table, track, described, ~is_timed):
            nearest = shapely.STRtree(lines[among]).nearest(points[own])
            segment[own] = among[nearest]
    is_far = (segment >= 0) & (shapely.distance(points, lines[segment]) > reach)
    is_off = (segment < 0) | (~is_timed & _lie_off_effort(points, lines, segment, segments, crs))
    if table.has("on_effort"):
        is_off |= ~table.flags("on_effort")
    if (is_far | is_off).mean() > 0.5:
        _refuse_swapped(sightings, lines, crs, reach)
    reason = np.select([is_off, is_far], [_OFF, _FAR], "")
    for each, remedy in ((_OFF, "Check the clocks"), (_FAR, "Check them and `max_distance`")):
        if len(rows := np.flatnonzero(reason == each)):
            report(
                f"{table.name}: {plural(len(rows), 'row')} of {len(table):,} "
                f"{'is' if len(rows) == 1 else 'are'} {each}, and left out: "
                f"{listed([table.row_label(row) for row in rows[:10]])}. {remedy} if that is "
                "unexpected. The sightings' attrs['left_out'] lists them all."
            )
    return segment, reason


def _times(table: Table, track: Table, segments: Segments) -> np.ndarray:
    if segments.legs.times is None or not table.has("time"):
        return np.full(len(table), np.nan)
    (times, kind), of_track = read_times(table), read_times(track)[1]
    if kind != of_track and not np.isnan(times).all():
        raise InputError(
            f"{table.name}: 'time' holds {kind}, and the track's holds {of_track}. Write both in "
            "the same way."
        )
    return times


def _same_occasions(
    table: Table, track: Table, described: pd.DataFrame, wanted: Flags
) -> list[tuple[Integers, Integers]]:
    """Sets of the `wanted` sightings, each with the segments of its own occasion and transect."""
    of_segments, rows = read_table(described, "track"), np.flatnonzero(wanted)
    times = [k for k in occasion_columns(track) if described[k].nunique() > 1]
    times = [k for k in times if k not in track.candidates("stratum")]
    if times and not any(map(table.has, times)):
        raise InputError(
            f"{table.name}: the track has several values of '{times[0]}', so a position does not "
            "show which segment a sighting is on. Add that column, or give both tables a time."
        )
    names = [k for k in (*times, "transect") if table.has(k) and track.has(k)]
    ours, theirs = (
        pd.Series([""] * count).str.cat([pd.Series(each.labels(k, at)) for k in names], sep="\0")
        if names
        else pd.Series([""] * count)
        for each, at, count in ((table, rows, len(rows)), (of_segments, None, len(described)))
    )
    among = theirs.groupby(theirs).indices
    return [(rows[own], among[k]) for k, own in ours.groupby(ours).indices.items() if k in among]


def _lie_off_effort(
    points: np.ndarray, lines: np.ndarray, segment: Integers, segments: Segments, crs: pyproj.CRS
) -> Flags:
    """Those beyond the end of a stretch of effort, and nearer to track that was not searched."""
    legs, stretch = segments.legs, segments.stretch
    off = np.flatnonzero(~legs.is_effort & (legs.length > 0))
    along = shapely.line_locate_point(lines[segment], points, normalized=True)
    is_first, is_last = np.diff(stretch, prepend=-1) != 0, np.diff(stretch, append=-1) != 0
    is_beyond = (along <= 0) & is_first[segment] | (along >= 1) & is_last[segment]
    if not len(off) or not is_beyond.any():
        return np.zeros(len(points), dtype=bool)
    ends = np.stack([legs.start[off], legs.at(off, legs.length[off])], axis=1)
    unsearched, own = projected(shapely.linestrings(ends), crs), points[is_beyond]
    to_off = shapely.distance(own, unsearched[shapely.STRtree(unsearched).nearest(own)])
    is_beyond[is_beyond] = to_off < shapely.distance(own, lines[segment[is_beyond]]) - 1
    return is_beyond


def _refuse_swapped(sightings: Located, lines: np.ndarray, crs: pyproj.CRS, reach: float) -> None:
    tree = shapely.STRtree(lines)

    def near(shapes: np.ndarray) -> int:
        return len(set(tree.query(projected(shapes, crs), "dwithin", reach)[0]))

    if near(swapped(sightings.shapes)) > max(near(sightings.shapes), len(sightings.table) / 2):
        raise InputError(
            f"{sightings.table.name}: they lie on the track only if longitude and latitude are "
            "swapped. Exchange the two columns."
        )
