"""From a long, wide or single-observer table to one record for each group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.effort import constant_within
from ...data.errors import InputError, plural
from ...data.table import Table
from ...data.units import Units

_HISTORY = ("detected", "seen1", "seen2")


@dataclass
class Groups:
    """Every group in the table. `rows` and `seen` have a column for each observer."""

    rows: np.ndarray
    seen: np.ndarray
    observers: list[str]
    long: bool


def _sighting_rows(table: Table) -> np.ndarray:
    """All rows but those of a flat file that only record a transect."""
    places = [name for name in ("distance", "distbegin", "distend") if table.has(name)]
    if not table.has("distbegin"):
        table.require("distance")
    empty = np.all([table.blank(name) for name in places], axis=0)
    if table.has("effort") or table.has("transect"):
        for name in _HISTORY:
            empty &= ~table.flags(name, optional=True) if table.has(name) else True
        if table.has("object") and not any(map(table.has, _HISTORY)) and table.has("size"):
            # Distance's own exports number their empty rows, but give them no size.
            empty &= table.blank("object") | ~(table.numbers("size", optional=True) > 0)
        elif table.has("object"):
            empty &= table.blank("object")
    else:
        empty &= np.all([table.blank(n) for n in ("object", *_HISTORY, *places) if table.has(n)], 0)
    return np.flatnonzero(~empty)


def read_groups(table: Table, removal: bool) -> Groups:
    """Who saw each group."""
    rows = _sighting_rows(table)
    if table.has("seen1") or table.has("seen2"):
        if table.has("detected"):
            raise InputError(
                f"{table.name}: it has both 'detected' and 'seen1' or 'seen2'. Keep one form."
            )
        first = table.flags("seen1", rows)
        table.flags("seen2", rows[~first] if removal else rows)
        seen = np.column_stack([first, table.flags("seen2", rows, optional=True)])
        groups = Groups(np.column_stack([rows, rows]), seen, ["1", "2"], False)
    elif table.has("detected") and table.has("observer"):
        labels = table.labels("observer", rows)
        observers = table.levels("observer", labels)
        if len(observers) > 1:
            return _pair_rows(table, rows, labels, observers)
        groups = Groups(rows[:, None], table.flags("detected", rows)[:, None], ["1"], False)
    elif table.has("detected"):
        seen = table.flags("detected", rows)
        if not seen.all():
            table.require("observer")
        groups = Groups(rows[:, None], seen[:, None], ["1"], False)
    else:
        groups = Groups(rows[:, None], np.ones((len(rows), 1), dtype=bool), ["1"], False)
    if table.has("object"):
        objects = pd.Index(table.labels("object", rows, optional=True))
        problem = (
            "object {cell} has two rows. Give each group one row and its own label. For two "
            "observers in long form, add the columns 'observer' and 'detected'."
        )
        table.refuse(objects.duplicated() & (objects != ""), "object", problem, rows)
    return groups


def _pair_rows(table: Table, rows: np.ndarray, labels: np.ndarray, observers: list[str]) -> Groups:
    if len(observers) > 2:
        rarest = pd.Series(labels).value_counts().index[-1]
        problem = (
            f"there are {len(observers)} observers ({', '.join(observers[:6])}), and the model has "
            "two. Correct '{cell}' if it is a slip, or put people's names in another column."
        )
        table.refuse(labels == rarest, "observer", problem, rows)
    second = (labels == observers[1]).astype(int)
    if table.has("object"):
        group = pd.factorize(table.labels("object", rows))[0]
    else:  # R's mrds needs the column too, but neighbouring rows leave no doubt if they agree
        group = np.arange(len(rows)) // 2
        place = table.labels("distance" if table.has("distance") else "distbegin", rows, True)
        if (
            len(rows) % 2
            or (second[::2] == second[1::2]).any()
            or (place[::2] != place[1::2]).any()
        ):
            table.require("object")
    repeated = pd.Index(2 * group + second).duplicated()
    name = "object" if table.has("object") else None
    problem = "object {cell} has two rows for one observer. Remove one, or give it its own label."
    table.refuse(repeated, name, problem, rows)
    problem = (
        "object {cell} has no row for the other observer. Add one, with detected = 0 if missed."
    )
    table.refuse(np.bincount(group)[group] < 2, name, problem, rows)
    paired = np.empty((len(rows) // 2, 2), dtype=int)
    paired[group, second] = rows
    seen = table.flags("detected", paired.ravel()).reshape(-1, 2)
    return Groups(paired, seen, observers, True)


def shared_value(table: Table, name: str, rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A number for each group. An observer who missed the group may leave it blank."""
    table.numbers(name, rows[seen])
    values = table.numbers(name, optional=True)[rows]
    values = np.where(np.isnan(values), values[:, ::-1], values)
    group = np.repeat(np.arange(len(rows)), rows.shape[1])
    fix = "Give both rows the agreed value."
    constant_within(table, name, values.ravel(), group, rows.ravel(), "object", fix)
    return values[:, 0]


@dataclass
class Window:
    """The distances that are analysed, and the edges of their bins if they are binned."""

    left: float
    right: float
    edges: np.ndarray | None

    def bin_of(self, distance: np.ndarray) -> np.ndarray:
        """A distance on an edge is in the bin beyond it, except at the last edge."""
        assert self.edges is not None
        nudged = distance * (1 + 1e-12)  # an edge may have been converted from another unit
        return np.clip(
            np.searchsorted(self.edges, nudged, side="right") - 1, 0, len(self.edges) - 2
        )

    def recorded(self, distance: np.ndarray) -> np.ndarray:
        """The distance that the analysis uses: itself, or the middle of its bin."""
        if self.edges is None:
            return distance
        return (self.edges[:-1] + self.edges[1:])[self.bin_of(distance)] / 2


def read_window(arguments: dict[str, Any], units: Units) -> Window:
    """The window that the arguments ask for."""
    bins, edges = arguments["bins"], None
    if bins is not None:
        listed = list(bins) if np.iterable(bins) and not isinstance(bins, str | dict) else []
        edges = np.array([units.quantity(edge, "length", "bins", zero=True) for edge in listed])
        if len(edges) < 3 or (np.diff(edges) <= 0).any():
            raise InputError("bins: give the edges of at least two bins, in rising order.")
    if arguments["truncation"] is None and edges is None:
        raise InputError("truncation: it is missing. Give the largest distance to analyse.")
    given = arguments["truncation"]
    right = (
        edges[-1]
        if given is None and edges is not None
        else units.quantity(given, "length", "truncation")
    )
    left = units.quantity(arguments["left"], "length", "left", zero=True)
    if left >= right:
        raise InputError(
            f"left: {left:g} is not below the truncation distance {right:g}. Lower it."
        )
    return Window(left, float(right), None if edges is None else _cut(edges, left, right))


def _cut(edges: np.ndarray, left: float, right: float) -> np.ndarray:
    for name, limit in (("left", left), ("truncation", right)):
        if not np.isclose(edges, limit, rtol=1e-9, atol=0).any():
            inside = "inside a bin" if edges[0] < limit < edges[-1] else "outside the bins"
            raise InputError(
                f"{name}: {limit:g} is {inside}, so the search there cannot be accounted for. "
                f"Use one of the edges: {', '.join(f'{edge:g}' for edge in edges[:30])}."
            )
    inner = edges[(edges > left * (1 + 1e-9)) & (edges < right * (1 - 1e-9))]
    if not len(inner):
        raise InputError("truncation: it leaves one bin, which says nothing of shape. Keep two.")
    return np.concatenate([[left], inner, [right]])


def read_distances(
    table: Table, rows: np.ndarray, seen: np.ndarray, window: Window, radial: bool, notes: list[str]
) -> np.ndarray:
    """Each group's distance. Bins in the table give their middles, and set the window's edges."""
    if table.has("distbegin") and not (table.has("distance") and table.blank("distbegin").all()):
        begin, end = (shared_value(table, name, rows, seen) for name in ("distbegin", "distend"))
        problem = "the bin must end beyond its start, which cannot be negative. Correct them."
        table.refuse((end <= begin) | (begin < 0), "distend", problem, rows[:, 0])
        edges = window.edges if window.edges is not None else np.unique([begin, end])
        inside = np.searchsorted(edges, end * (1 - 1e-9)) > np.searchsorted(
            edges, begin * (1 + 1e-9), "right"
        )
        problem = "this bin overlaps another. Use one set of edges for the whole survey."
        table.refuse(inside, "distend", problem, rows[:, 0])
        if window.edges is None:  # the outermost bins may be empty
            ends = [x for x in (window.left, window.right) if not ((begin < x) & (x < end)).any()]
            if len(edges) and window.left < edges[0]:
                notes.append(
                    f"No sighting is nearer than {edges[0]:g}. If nobody looked there, set `left`."
                )
            if len(edges) and window.right > edges[-1] * (1 + 1e-9):
                notes.append(
                    f"No sighting is beyond {edges[-1]:g}. If nobody looked there, lower "
                    "`truncation`."
                )
            window.edges = _cut(np.union1d(edges, ends), window.left, window.right)
        return (begin + end) / 2
    distance = shared_value(table, "distance", rows, seen)
    if radial:
        problem = "a distance from a point cannot be negative. Correct it."
        table.refuse(distance < 0, "distance", problem, rows[:, 0])
    if (distance < 0).any():
        notes.append(
            f"Folded {plural(int((distance < 0).sum()), 'negative distance')} to positive."
        )
    return np.abs(distance)
