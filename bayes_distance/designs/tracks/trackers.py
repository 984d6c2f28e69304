"""The trial configuration: observer 2 is a tracker, who sets up trials for observer 1.

The tracker may know what observer 1 has seen, so a track ends at observer 1's first sighting.
Every animal shapes the hazards, but only those that observer 1 saw are counted.
"""

import dataclasses

import numpy as np

from ...data.arrays import Flags, Integers
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.table import Table
from ...data.tracks import Sightings, Tracks
from .grid import Grid
from .reading import Selection


def as_trials(
    table: Table, tracks: Tracks, data_summary: DataSummary, placeholders: bool
) -> Tracks:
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
    if not placeholders and _first_is_ahead(tracks):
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
    table: Table, sightings: Sightings, selection: Selection, grid: Grid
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
