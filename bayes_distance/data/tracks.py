"""Tracks: one row for each sighted cue, gathered into animals. MMPP and CueHazard share this."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .errors import InputError, plural
from .table import Table

WATCHES = {"both": (True, True), "1": (True, False), "2": (False, True)}


@dataclass
class Tracks:
    """Cues in order of animal and then of time. The other arrays have an entry for each animal."""

    animal: np.ndarray
    y: np.ndarray
    seen: np.ndarray  # two columns, even with one observer
    row: np.ndarray
    x: np.ndarray
    watch: np.ndarray  # which of the two platforms were on watch

    @property
    def first(self) -> np.ndarray:
        """Each animal's first cue."""
        return np.searchsorted(self.animal, np.arange(len(self.x)))

    @property
    def known(self) -> np.ndarray:
        """For each cue and observer, whether that observer had already seen the animal."""
        before = np.cumsum(self.seen, axis=0) - self.seen
        return before > before[self.first[self.animal]]

    def cues(self, keep: np.ndarray) -> "Tracks":
        """Some of the cues. Animals that are left with none are dropped."""
        animals, animal = np.unique(self.animal[keep], return_inverse=True)
        return Tracks(
            animal,
            self.y[keep],
            self.seen[keep],
            self.row[keep],
            self.x[animals],
            self.watch[animals],
        )


_NONE, _NO_PAIRS = np.zeros(0, dtype=int), np.zeros((0, 2), dtype=bool)
NO_TRACKS = Tracks(_NONE, np.zeros(0), _NO_PAIRS, _NONE, np.zeros(0), _NO_PAIRS)


def _positions(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that hold a cue, and their x and y."""
    polar = not (table.has("x") and table.has("y")) and (table.has("r") or table.has("angle"))
    names = ("r", "angle") if polar else ("x", "y")
    empty = table.blank(names[0]) & table.blank(names[1])
    empty &= table.blank("object") if table.has("object") else True
    for name in ("seen1", "seen2"):
        empty &= ~table.flags(name, optional=True) if table.has(name) else True
    rows = np.flatnonzero(~empty)
    a, b = table.numbers(names[0], rows), table.numbers(names[1], rows)
    if not polar:
        return rows, a, b
    table.refuse(a < 0, "r", "a radial distance cannot be negative. Correct it.", rows)
    table.refuse(abs(b) > 360, "angle", "{cell} is not an angle in degrees. Correct it.", rows)
    if len(b) > 20 and abs(b).max() <= 1.6:
        raise InputError(f"{table.name}: no angle is above 1.6, as if in radians. Give degrees.")
    abeam = abs(b) % 180 == 90  # the cosine of 90 degrees is not quite zero in floating point
    return rows, a * np.sin(np.radians(b)), np.where(abeam, 0.0, a * np.cos(np.radians(b)))


def _watch(table: Table, rows: np.ndarray, seen: np.ndarray, paired: bool) -> np.ndarray:
    if not table.has("on_watch"):
        return np.tile([True, paired], (len(rows), 1))
    labels = pd.Series(table.labels("on_watch", rows), dtype=str).str.casefold()
    problem = "'{cell}' does not say who was on watch. Write both, 1 or 2."
    table.refuse(~labels.isin(WATCHES).to_numpy(), "on_watch", problem, rows)
    watch = np.column_stack([(labels != "2").to_numpy(), (labels != "1").to_numpy()])
    if not paired and watch[:, 1].any():
        table.require("seen2")
    problem = (
        "only platform {cell} was on watch, but the other saw this cue. Correct one of the two."
    )
    table.refuse((seen & ~watch).any(axis=1), "on_watch", problem, rows)
    return watch


def read_tracks(table: Table, notes: list[str]) -> tuple[Tracks, int]:
    """Every sighted cue, and the number of rows that nobody saw."""
    rows, x, y = _positions(table)
    paired = table.has("seen2")
    seen = np.tile([True, False], (len(rows), 1))
    if paired or table.has("seen1"):
        seen[:, 0] = table.flags("seen1", rows)
    elif table.has("detected"):
        raise InputError(
            f"{table.name}: tracks have one row for each cue, with columns 'seen1' and 'seen2', "
            "not 'detected'. Reshape the table."
        )
    if paired:
        seen[:, 1] = table.flags("seen2", rows)
    watch = _watch(table, rows, seen, paired)
    objects = pd.factorize(table.labels("object", rows))[0] if table.has("object") else rows
    order = np.lexsort((-y, objects))
    order = order[seen[order].any(axis=1)]
    _, first, animal = np.unique(objects[order], return_index=True, return_inverse=True)
    unseen = len(rows) - len(order)
    rows, x, y, seen, watch = rows[order], x[order], y[order], seen[order], watch[order]

    tied = (np.diff(animal) == 0) & (np.diff(y) == 0)
    problem = (
        "this animal has another row at the same forward distance, so their order is unknown. "
        "If they are one cue, give it one row that says who saw it."
    )
    table.refuse(tied & (seen[1:] != seen[:-1]).any(axis=1), None, problem, rows[1:])
    if tied.any():
        notes.append(f"{plural(int(tied.sum()), 'cue')} kept at the same place as the one before.")
    changed = (watch != watch[first][animal]).any(axis=1)
    problem = "the watch changes during this animal's track. Keep the cues of its first watch."
    table.refuse(changed, "on_watch" if changed.any() else None, problem, rows)
    if (x < 0).any():
        notes.append(
            f"Folded {plural(int((x < 0).sum()), 'negative perpendicular distance')} to positive."
        )
    x = abs(x)
    wandering = np.unique(animal[abs(x - x[first][animal]) > 1e-6 * x.max(initial=0)])
    if len(wandering):
        notes.append(
            "The perpendicular distance x differs between cues in "
            f"{plural(len(wandering), 'track')}. "
            "The x of the first sighting is used for the whole track."
        )
    return Tracks(animal, y, seen, rows, x[first], watch[first]), unseen
