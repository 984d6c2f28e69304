"""From a survey's sightings to the tracks in the searched area, and the source of their speeds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...data.effort import UNLINKED, Effort, constant_within
from ...data.errors import InputError, plural
from ...data.position_names import CARTESIAN, POLAR
from ...data.speeds import ColumnSource
from ...data.table import Columns, Table
from ...data.tracks import Sightings, Tracks
from .grid import Grid

_MAY_BE_UNREAD = ("distance", "forward", "distbegin", "distend", "observer", "detected", "position")


@dataclass(frozen=True)
class Selection:
    """The tracks to model, the unmeasured animals to count, and what is left out."""

    tracks: Tracks
    unmeasured_rows: Integers
    inside: dict[int, float]  # by those rows: the share of such animals that were in the area
    left_out: dict[tuple[str, str], int]  # by noun and reason
    warnings: list[str]


def select(table: Table, sightings: Sightings, grid: Grid, effort: Effort | None) -> Selection:
    """Keep the animals that were first seen in the searched area, and their cues up to abeam."""
    tracks = sightings.tracks
    if effort is not None:
        transects = effort.names[effort.of_row[tracks.row]]
        fix = "Give each animal its own label, and one transect."
        constant_within(table, "transect", transects, tracks.animal, tracks.row, "object", fix)
    y, widest = tracks.y[tracks.first], grid.truncation * (1 + 1e-12)
    wide, unmeasured_wide = tracks.x > widest, sightings.unmeasured_x > widest
    nearest = grid.left * (1 - 1e-12)
    blind, unmeasured_blind = tracks.x < nearest, sightings.unmeasured_x < nearest
    in_strip = ~(wide | blind)
    behind = in_strip & (y < 0)
    far = in_strip & (y > grid.start(tracks.x) + 1e-9 * grid.limit)
    keep = in_strip & ~(behind | far)
    if not keep.any():
        raise InputError(
            f"{table.name}: no first sighting is within {grid.truncation:g} of "
            f"the line and {grid.limit:g} ahead. Check the limits, and the distances' unit."
        )
    limit = "radial" if grid.radial else "forward"
    left_out = {
        ("group", "beyond the truncation distance"): int(wide.sum() + unmeasured_wide.sum()),
        ("group", "nearer the line than `left`"): int(blind.sum() + unmeasured_blind.sum()),
        ("group", f"first seen beyond the {limit} limit"): int(far.sum()),
        ("group", "first seen behind the observer"): int(behind.sum()),
        ("cue", "seen by nobody"): sightings.unseen,
        ("cue", "behind the observer"): int((keep[tracks.animal] & (tracks.y < 0)).sum()),
    }

    warnings = _position_warnings(table, tracks.x[keep], y[keep], grid)
    if far.sum() > 0.05 * keep.sum() + 1:
        warnings.append(
            f"{far.sum()} groups were first seen beyond the limit. The model takes it that "
            "none can be, so leaving them out biases abundance downwards. Raise the limit."
        )
    if behind.sum() > keep.sum() / 3 + 3:
        warnings.append(
            f"{behind.sum()} groups were first seen behind the observer, and are left out. Angles "
            "must be from the trackline, not compass bearings, and y must be positive ahead."
        )
    may_count = ~(unmeasured_wide | unmeasured_blind)
    unmeasured = sightings.unmeasured_rows[may_count]
    like_them = np.where(np.isnan(sightings.unmeasured_x[may_count]), len(keep), in_strip.sum())
    inside = dict(zip(unmeasured.tolist(), keep.sum() / like_them, strict=True))
    if len(unmeasured):
        warnings.append(
            f"{table.place(unmeasured[0])}: a sighting with no position is counted at the mean 1/p "
            f"({plural(len(unmeasured), 'sighting')} in all). They are taken to lie in the "
            "searched area as often as the others do. If they were mostly far away, abundance is "
            "too high: give each a rough position."
        )
    within = tracks.cues(keep[tracks.animal] & (tracks.y >= 0))
    return Selection(within, unmeasured, inside, left_out, warnings)


def _position_warnings(table: Table, x: Floats, y: Floats, grid: Grid) -> list[str]:
    """Doubt first sightings that cannot be distances from the observer in the limits' unit."""
    if len(set(zip(x, y, strict=True))) < 10:
        return []
    if x.min() - grid.left > (x.max() - grid.left) / 2 or (
        y.min() > y.max() / 2 and y.max() < grid.limit / 2
    ):
        return [
            f"{table.name}: first sightings lie from {x.min():g} to {x.max():g} across and from "
            f"{y.min():g} to {y.max():g} ahead, like map coordinates. Positions must be measured "
            "from the observer: name them with columns={'r': ..., 'angle': ...}, or 'x' and 'y'."
        ]
    if x.max() < grid.truncation / 50:
        return [
            f"{table.name}: no sighting is more than {x.max():g} from the line, though the strip "
            f"reaches {grid.truncation:g}. Check that positions are in the distance unit, and that "
            "angles are in degrees."
        ]
    return []


def unread_names(table: Table) -> list[str]:
    """Warn of a column that the user named, but that tracks have no use for."""
    return [
        f"columns: '{name}' is not read from tracks, so '{table.columns[name]}' is unused. "
        "Positions are 'x' and 'y', or 'r' and 'angle', and observers are 'seen1' and 'seen2'."
        for name in _MAY_BE_UNREAD
        if table.columns.get(name) and table.header(name) not in table.read_as
    ]


def speed_source(table: Table, rows: Integers, effort: Effort | None) -> ColumnSource:
    """The table that gives the speed of the sightings at `rows`, with its row for each."""
    if table.has("speed"):
        return table, rows
    if effort is None:
        return None
    transect = (effort.of_row if effort.seen_on is None else effort.seen_on)[rows]
    for source, row_of_transect in effort.sources:
        if source.has("speed"):
            if len(set(source.labels("speed", optional=True))) > 1:
                problem = (
                    "this sighting is linked to no transect, so its speed is unknown. Link it, or "
                    "add 'speed' to this table."
                )
                table.refuse(transect == UNLINKED, None, problem, rows)
            return source, row_of_transect[transect]
    return None


def in_named_coordinates(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Simulated cues with their x and y under the names that `columns` would read."""
    names_polar = any(columns.get(name) for name in POLAR)
    rules_out_cartesian = any(columns.get(name, name) is None for name in CARTESIAN)
    if names_polar or rules_out_cartesian:
        x, y = frame["x"], frame["y"]
        frame = frame.assign(r=np.hypot(x, y), angle=np.degrees(np.arctan2(x, y)))
        frame = frame.drop(columns=[name for name in CARTESIAN if not columns.get(name)])
    for other, ours in (("distance", "r" if "r" in frame else "x"), ("forward", "y")):
        if columns.get(other) and not columns.get(ours):
            frame = frame.rename(columns={ours: other})
    return frame
