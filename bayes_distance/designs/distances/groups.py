"""Groups with a row for each observer, and the distance and size that their rows agree on."""

from dataclasses import dataclass

import numpy as np

from ...data.effort import constant_within
from ...data.errors import plural
from ...data.table import Table
from .rows import has_no_distance
from .window import Distances


@dataclass
class Groups:
    """Every group in the table. `rows` and `seen` have a column for each observer."""

    rows: np.ndarray
    seen: np.ndarray
    observers: list[str]
    long: bool


def shared_value(table: Table, name: str, rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A number for each group. An observer who missed the group may leave it blank."""
    table.numbers(name, rows[seen])
    values = table.numbers(name, optional=True)[rows]
    values = np.where(np.isnan(values), np.fmax.reduce(values, axis=1, keepdims=True), values)
    group = np.repeat(np.arange(len(rows)), rows.shape[1])
    fix = (
        "Give all of its rows the agreed value. If independent observers each gave their own, use "
        "errors='lognormal'."
    )
    constant_within(table, name, values.ravel(), group, rows.ravel(), "object", fix)
    return values[:, 0]


def is_measured(table: Table, groups: Groups) -> np.ndarray:
    """Which groups have a distance in any of their rows."""
    return ~has_no_distance(table)[groups.rows].all(axis=1)


def read_sizes(table: Table, rows: np.ndarray) -> np.ndarray:
    """Each group's size, once `fill_sizes` has seen its rows. It is 1 if the table has none."""
    if not table.has("size"):
        return np.ones(len(rows))
    sizes, group = table.positive("size", rows.ravel()), np.indices(rows.shape)[0].ravel()
    fix = "Give all of its rows the agreed value."
    constant_within(table, "size", sizes, group, rows.ravel(), "object", fix)
    return sizes.reshape(rows.shape)[:, 0]


def _read_bands(
    table: Table, rows: np.ndarray, seen: np.ndarray, bins: np.ndarray | None
) -> Distances:
    begin = shared_value(table, "distbegin", rows, seen)
    end = shared_value(table, "distend", rows, seen & ~table.blank("distend")[rows])
    is_open = np.isnan(end)
    problem = "only the last band may have no end, and others reach beyond this one's start."
    inside = begin < end[~is_open].max(initial=0) * (1 - 1e-9)
    table.refuse(is_open & inside, "distend", f"{problem} Fill it in.", rows[:, 0])
    end = np.where(is_open, np.inf, end)
    problem = "the bin must end beyond its start, which cannot be negative. Correct them."
    table.refuse((end <= begin) | (begin < 0), "distend", problem, rows[:, 0])
    edges = np.union1d(begin, end[~is_open]) if bins is None else bins
    up_to_end = np.searchsorted(edges, end * (1 - 1e-9))
    up_to_begin = np.searchsorted(edges, begin * (1 + 1e-9), "right")
    problem = "this bin overlaps another. Use one set of edges for the whole survey."
    table.refuse(up_to_end > up_to_begin, "distend", problem, rows[:, 0])
    return Distances((begin + end) / 2, begin, end)


def read_distances(
    table: Table,
    rows: np.ndarray,
    seen: np.ndarray,
    bins: np.ndarray | None,
    radial: bool,
    notes: list[str],
) -> Distances:
    """Each group's distance, or its band if the table has bands."""
    if table.has("distbegin") and not (table.has("distance") and table.blank("distbegin").all()):
        return _read_bands(table, rows, seen, bins)
    distance = shared_value(table, "distance", rows, seen)
    if radial:
        problem = "a distance from a point cannot be negative. Correct it."
        table.refuse(distance < 0, "distance", problem, rows[:, 0])
    if (distance < 0).any():
        notes.append(
            f"Folded {plural(int((distance < 0).sum()), 'negative distance')} to positive."
        )
    return Distances(np.abs(distance))
