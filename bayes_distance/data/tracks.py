"""Tracks: one row for each sighted cue, gathered into animals. MMPP and CueHazard share this."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .animals import Labelled, label_cues, label_warnings
from .arrays import Flags, Floats, Integers
from .columns import SEEN
from .errors import InputError, plural
from .occasions import transect_headers
from .platforms import check_platform_rows
from .positions import blank_positions, read_positions
from .table import Table

WATCHES = {"both": (True, True), "1": (True, False), "2": (False, True)}


@dataclass(frozen=True)
class Tracks:
    """Sighted cues in order of animal and then of time, and the animals that gave them."""

    animal: Integers  # [cue]
    y: Floats  # [cue]: the forward distance
    seen: Flags  # [cue, observer], with two columns even for one observer
    row: Integers  # [cue]: its row in the table
    x: Floats  # [animal]: the perpendicular distance
    watch: Flags  # [animal, observer]: who was on watch
    one_way: bool = False  # if so, observer 2 is never on trial for what observer 1 has seen

    @property
    def first(self) -> Integers:
        """Each animal's first cue."""
        return np.searchsorted(self.animal, np.arange(len(self.x)))

    @property
    def is_last(self) -> Flags:
        """For each cue, whether it is its animal's last."""
        return np.diff(self.animal, append=len(self.x)) > 0

    @property
    def radius(self) -> Floats:
        """Each cue's distance from the observers."""
        return np.hypot(self.x[self.animal], self.y)

    @property
    def double(self) -> Flags:
        """For each animal, whether both platforms were on watch."""
        return self.watch[:, 0] & self.watch[:, 1]

    @property
    def known(self) -> Flags:
        """For each cue and observer, whether that observer had already seen the animal."""
        before = np.cumsum(self.seen, axis=0) - self.seen
        return before > before[self.first[self.animal]]

    @property
    def ever_seen(self) -> Flags:
        """For each animal and observer, whether that observer saw any of its cues."""
        return np.logical_or.reduceat(self.seen, self.first)

    @property
    def on_trial(self) -> Flags:
        """For each animal and observer, whether they missed its first cue and may see it later."""
        return self.watch & ~self.seen[self.first] & [True, not self.one_way]

    def reordered(self, order: Integers) -> "Tracks":
        """The same tracks, with the animal `order[k]` in place k."""
        animal = np.argsort(order)[self.animal]
        cues = np.argsort(animal, kind="stable")
        y, seen, row = self.y[cues], self.seen[cues], self.row[cues]
        return Tracks(animal[cues], y, seen, row, self.x[order], self.watch[order], self.one_way)

    def cues(self, keep: Flags) -> "Tracks":
        """Some of the cues. Animals that are left with none are dropped."""
        animals, animal = np.unique(self.animal[keep], return_inverse=True)
        return Tracks(
            animal,
            self.y[keep],
            self.seen[keep],
            self.row[keep],
            self.x[animals],
            self.watch[animals],
            self.one_way,
        )


_NONE, _NO_PAIRS = np.zeros(0, dtype=int), np.zeros((0, 2), dtype=bool)
NO_TRACKS = Tracks(_NONE, np.zeros(0), _NO_PAIRS, _NONE, np.zeros(0), _NO_PAIRS)


@dataclass(frozen=True)
class CueTable:
    """The table's sighted cues, with who saw each and who was on watch."""

    labelled: Labelled
    seen: Flags
    watch: Flags
    unseen: int  # the number of rows that nobody saw


@dataclass(frozen=True)
class TableOfTracks:
    """Every animal of a survey. Those with no position at all are *unmeasured*."""

    tracks: Tracks
    labels: dict[int, str]  # the animal's label for each row that holds a cue
    unmeasured_rows: Integers  # the first row of each
    unmeasured_x: Floats  # NaN unless only the forward distance is missing
    unseen: int


def _alone_on_transect(table: Table) -> Flags:
    """Which rows could be there only to record a transect's effort."""
    if not table.has("effort") and not table.has("transect"):
        return np.zeros(len(table), dtype=bool)
    names = [*transect_headers(table), *filter(table.has, ["effort"])]
    places = {name: table.labels(name, optional=True) for name in names}
    return ~pd.DataFrame(places).duplicated(keep=False).to_numpy()


def _cue_rows(table: Table, warnings: list[str]) -> Integers:
    """The rows that record a cue, with or without its position."""
    unplaced, nothing = blank_positions(table), np.zeros(len(table), dtype=bool)
    if not unplaced.any():
        return np.arange(len(table))
    labelled = ~table.blank("object") if table.has("object") else nothing
    sized = table.numbers("size", optional=True) > 0 if table.has("size") else nothing
    flags = [table.flags(name, optional=True) for name in ("seen1", "seen2") if table.has(name)]
    alone = _alone_on_transect(table)
    if flags:
        is_cue = labelled | np.any(flags, axis=0)
    else:
        is_cue = labelled if table.has("object") else sized
        problem = (
            "this row has no position, and is the only one of its transect. If it is a sighting, "
            "add a column 'seen1' with a 1 for every sighting. If the transect had none, clear the "
            "row's label and size."
        )
        table.refuse(unplaced & is_cue & alone & ~(labelled & sized), None, problem)
    can_say = bool(flags) or table.has("object")
    doubtful = np.flatnonzero(unplaced & ~is_cue & ~alone & (sized | (not can_say)))
    if len(doubtful):
        warnings.append(
            f"{table.place(doubtful[0])}: a row with no position, label or observer is not counted "
            f"as a sighting ({plural(len(doubtful), 'row')} in all). If it is one, give it a label "
            "in the column 'object' and say who saw it."
        )
    return np.flatnonzero(~unplaced | is_cue)


def _seen(table: Table, rows: Integers) -> Flags:
    if further := [name for name in SEEN[2:] if name in table.columns]:
        raise InputError(
            f"columns: '{further[0]}' is given, but tracks have two observers at most."
        )
    seen = np.tile([True, False], (len(rows), 1))
    if table.has("seen2") or table.has("seen1"):
        seen[:, 0] = table.flags("seen1", rows)
    elif table.has("detected"):
        raise InputError(
            f"{table.name}: tracks have one row for each cue, with columns 'seen1' and 'seen2', "
            "not 'detected'. If it has a row for each platform, name that column with "
            "columns={'observer': ...}."
        )
    if table.has("seen2"):
        seen[:, 1] = table.flags("seen2", rows)
    return seen


def read_watch(table: Table, rows: Integers) -> Flags:
    """The column `on_watch`, by (row, observer)."""
    labels = pd.Series(table.labels("on_watch", rows), dtype=str).str.casefold()
    problem = "'{cell}' does not say who was on watch. Write both, 1 or 2."
    table.refuse(~labels.isin(WATCHES).to_numpy(), "on_watch", problem, rows)
    return np.column_stack([(labels != "2").to_numpy(), (labels != "1").to_numpy()])


def _watch(table: Table, rows: Integers, seen: Flags, paired: bool) -> Flags:
    if not table.has("on_watch"):
        return np.tile([True, paired], (len(rows), 1))
    watch = read_watch(table, rows)
    if not paired and watch[:, 1].any():
        table.require("seen2")
    problem = (
        "only platform {cell} was on watch, but the other saw this cue. Correct one of the two."
    )
    table.refuse((seen & ~watch).any(axis=1), "on_watch", problem, rows)
    return watch


def read_cues(table: Table, notes: list[str], warnings: list[str]) -> CueTable:
    """Every sighted cue, in the table's order."""
    x, y = read_positions(table, warnings)
    rows = _cue_rows(table, warnings)
    seen = _seen(table, rows)
    watch = _watch(table, rows, seen, table.has("seen2"))
    sighted = seen.any(axis=1)
    rows = rows[sighted]
    if negative := int((x[rows] < 0).sum()):
        notes.append(f"Folded {plural(negative, 'negative perpendicular distance')} to positive.")
    labelled = label_cues(table, rows, abs(x[rows]), y[rows], notes, warnings)
    check_platform_rows(table, labelled, warnings)
    warnings += label_warnings(table, labelled)
    return CueTable(labelled, seen[sighted], watch[sighted], int((~sighted).sum()))


def read_tracks(table: Table, notes: list[str], warnings: list[str]) -> TableOfTracks:
    """Every sighted animal. A cue with no forward distance has no place in a track."""
    cues = read_cues(table, notes, warnings)
    every = cues.labelled
    in_time = np.lexsort((-every.y, every.animal))
    # The first x that was recorded stands for the whole track.
    x = pd.Series(every.x[in_time]).groupby(every.animal[in_time]).first().to_numpy()
    placed = ~np.isnan(every.y) & ~np.isnan(x[every.animal])
    order = in_time[placed[in_time]]
    measured, first, animal = np.unique(every.animal[order], return_index=True, return_inverse=True)
    watch = cues.watch[order]
    tracks = Tracks(
        animal, every.y[order], cues.seen[order], every.row[order], x[measured], watch[first]
    )
    _check_tracks(table, tracks, every.x[order], watch, notes)

    lost = every.row[~placed & np.isin(every.animal, measured)]
    if len(lost):
        warnings.append(
            f"{table.place(lost[0])}: a cue with no position is left out of its track "
            f"({plural(len(lost), 'cue')} in all). The model takes it to have been missed, which "
            "biases abundance. Fill in an estimate of its position."
        )
    unmeasured = np.setdiff1d(every.animal, measured)
    first_row = every.row[np.unique(every.animal, return_index=True)[1]]
    labels = dict(zip(every.row.tolist(), every.label, strict=True))
    return TableOfTracks(tracks, labels, first_row[unmeasured], x[unmeasured], cues.unseen)


def _check_tracks(
    table: Table, tracks: Tracks, cue_x: Floats, cue_watch: Flags, notes: list[str]
) -> None:
    """Refuse a track whose cues contradict each other, and note what is merely untidy."""
    animal, seen = tracks.animal, tracks.seen
    tied = (np.diff(animal) == 0) & (np.diff(tracks.y) == 0)
    problem = (
        "this animal has another row at the same forward distance, so their order is unknown. "
        "If they are one cue, give it one row that says who saw it."
    )
    table.refuse(tied & (seen[1:] != seen[:-1]).any(axis=1), None, problem, tracks.row[1:])
    if tied.any():
        notes.append(f"{plural(int(tied.sum()), 'cue')} kept at the same place as the one before.")
    changed = (cue_watch != tracks.watch[animal]).any(axis=1)
    problem = "the watch changes during this animal's track. Keep the cues of its first watch."
    table.refuse(changed, "on_watch" if changed.any() else None, problem, tracks.row)
    wandering = np.unique(animal[abs(cue_x - tracks.x[animal]) > 1e-6 * tracks.x.max(initial=0)])
    if len(wandering):
        notes.append(
            "The perpendicular distance x differs between cues in "
            f"{plural(len(wandering), 'track')}. "
            "The x of the first sighting is used for the whole track."
        )
