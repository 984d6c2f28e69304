"""From a survey's sightings to tracks, and who was on watch for them."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import Effort, constant_within, read_effort
from ...data.errors import InputError, plural
from ...data.links import UNLINKED
from ...data.positions import CARTESIAN, POLAR
from ...data.settings import ColumnSource
from ...data.summary import DataSummary
from ...data.table import Columns, Table
from ...data.tracks import TableOfTracks, Tracks, read_watch
from ...survey.spec import Inputs
from .grid import SearchGrid

# From a survey's sightings to the tracks in the searched area, and the source of their speeds.

_MAY_BE_UNREAD = ("distance", "forward", "distbegin", "distend", "observer", "detected", "position")


@dataclass(frozen=True)
class ChosenTracks:
    """The tracks to model, the unmeasured animals to count, and what is left out."""

    tracks: Tracks
    unmeasured_rows: Integers
    inside: dict[int, float]  # by those rows: the share of such animals that were in the area
    left_out: dict[tuple[str, str], int]  # by noun and reason
    warnings: list[str]


def select(
    table: Table, sightings: TableOfTracks, grid: SearchGrid, effort: Effort | None
) -> ChosenTracks:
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
    return ChosenTracks(within, unmeasured, inside, left_out, warnings)


def _position_warnings(table: Table, x: Floats, y: Floats, grid: SearchGrid) -> list[str]:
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


# The trial configuration: observer 2 is a tracker, who sets up trials for observer 1.
#
# The tracker may know what observer 1 has seen, so a track ends at observer 1's first sighting.
# Every animal shapes the hazards, but only those that observer 1 saw are counted.


def as_trials(table: Table, tracks: Tracks, data_summary: DataSummary) -> Tracks:
    """The tracks, each up to observer 1's first sighting."""
    problem = (
        "only the tracker was on watch, and its sightings are not counted. Leave out this effort "
        "and its sightings, or remove configuration='trial'."
    )
    table.refuse(~tracks.watch[:, 0], None, problem, tracks.row[tracks.first])
    if not tracks.seen[tracks.first, 1].any():
        raise InputError(
            f"{table.name}: observer 2 set up no trials. Check the columns, or remove "
            "configuration='trial' to analyse observer 1 alone."
        )
    if _first_is_ahead(tracks):
        data_summary.warnings.append(
            "Observer 1 finds more animals first, and farther off, than observer 2, who is taken "
            "to be the tracker. If the platforms are the other way round, swap them: only observer "
            "1's sightings are counted."
        )
    later = tracks.known[:, 0]
    data_summary.leave_out(later.sum(), "cue", "after observer 1's first sighting")
    return dataclasses.replace(tracks.cues(~later), one_way=True)


def _first_is_ahead(tracks: Tracks) -> bool:
    """Whether observer 1 finds far more animals first than the tracker, and no nearer."""
    seen, radius = tracks.seen[tracks.first], tracks.radius[tracks.first]
    first, second = (radius[tracks.double & seen[:, j] & ~seen[:, 1 - j]] for j in (0, 1))
    is_more = len(first) > 2 * len(second) + 10 and len(second) > 0
    return bool(is_more and np.median(first) > np.median(second))


def seen_by_first(table: Table, tracks: Tracks) -> Flags:
    """The animals that observer 1 saw, by their rows or by the column `duplicate`."""
    says = np.zeros(len(tracks.y), dtype=bool)
    if table.has("duplicate"):
        says = table.unrecorded().says_yes("duplicate")[tracks.row]
    return np.logical_or.reduceat(tracks.seen[:, 0] | says, tracks.first)


def counted_without_track(
    table: Table, sightings: TableOfTracks, selection: ChosenTracks, grid: SearchGrid
) -> Integers:
    """A row for each animal that observer 1 saw in the strip, but whose track is not modelled.

    It has no position, or the tracker first saw it beyond the limit.
    """
    tracks, seen = sightings.tracks, table.flags("seen1", optional=True)
    if table.has("duplicate"):
        seen = seen | table.unrecorded().says_yes("duplicate")
    labels = {label for row, label in sightings.labels.items() if seen[row]}
    unmeasured = [row for row in selection.unmeasured_rows if sightings.labels[row] in labels]
    is_far = tracks.y > grid.start(tracks.x)[tracks.animal] + 1e-9 * grid.limit
    by_first_outside = np.logical_or.reduceat(
        tracks.seen[:, 0] & ~tracks.known[:, 0] & (is_far | (tracks.y < 0)), tracks.first
    )
    in_strip = (tracks.x >= grid.left) & (tracks.x <= grid.truncation)
    missing = in_strip & is_far[tracks.first] & seen_by_first(table, tracks) & ~by_first_outside
    return np.array([*unmeasured, *tracks.row[tracks.first][missing]], dtype=int)


# Who was on watch, when a density model's table of transects says so and the cues do not.


def with_transects_watch(inputs: Inputs) -> Inputs:
    """The same inputs, with `on_watch` copied from each transect to its cues."""
    data, tables = inputs.data, inputs.effort_tables
    source = next((table for table in tables if table.has("on_watch")), None)
    if source is None or data.has("on_watch") or not source.has("effort"):
        return inputs
    header = source.require("on_watch")
    effort = read_effort(_with(data, {header: ""}), tables, inputs.units, True, [], True)
    assert effort is not None and effort.seen_on is not None
    problem = f"this row is on no transect, so its watch is unknown. Link it, or add '{header}'."
    data.refuse(effort.seen_on < 0, None, problem)
    rows = next(at for table, at in effort.sources if table is source)[effort.seen_on]
    watch = read_watch(source, rows)
    columns = {header: source.labels("on_watch", rows)}
    if inputs.placeholders:  # these stand for cues that all who were on watch saw
        columns |= {data.require(f"seen{j + 1}"): watch[:, j] for j in (0, 1)}
    return dataclasses.replace(inputs, data=_with(data, columns))


def _with(table: Table, columns: dict[str, str] | dict[str, np.ndarray]) -> Table:
    return table.with_cells(table.cells.assign(**columns))
