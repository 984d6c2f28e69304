"""From a long, wide or single-observer table to one record for each group."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.effort import constant_within
from ...data.errors import InputError, plural
from ...data.table import Table
from ..distances.rows import has_no_distance, sighting_rows
from ..distances.window import Distances


@dataclass
class Groups:
    """Every group in the table. `rows` and `seen` have a column for each observer."""

    rows: np.ndarray
    seen: np.ndarray
    observers: list[str]
    long: bool


def read_groups(table: Table, removal: bool, cautions: list[str]) -> Groups:
    """Who saw each group."""
    rows = sighting_rows(table, cautions)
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


def is_measured(table: Table, groups: Groups) -> np.ndarray:
    """Which groups have a distance in any of their rows."""
    return ~has_no_distance(table)[groups.rows].all(axis=1)


def read_sizes(table: Table, rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each group's size, which is 1 if the table has none."""
    if not table.has("size"):
        return np.ones(len(rows))
    sizes = shared_value(table, "size", rows, seen)
    table.refuse(sizes <= 0, "size", "{cell} is not above zero. Correct it.", rows[:, 0])
    return sizes


def _read_bands(
    table: Table, rows: np.ndarray, seen: np.ndarray, bins: np.ndarray | None
) -> Distances:
    begin, end = (shared_value(table, name, rows, seen) for name in ("distbegin", "distend"))
    problem = "the bin must end beyond its start, which cannot be negative. Correct them."
    table.refuse((end <= begin) | (begin < 0), "distend", problem, rows[:, 0])
    edges = np.union1d(begin, end) if bins is None else bins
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
