"""From a long or wide table to who was on watch for each group, and who saw it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Integers
from ...data.columns import MOST_OBSERVERS, SEEN, fold
from ...data.errors import InputError
from ...data.table import Table
from ..distances.groups import Groups, is_measured
from ..distances.rows import sighting_rows

HISTORY = ("detected", *SEEN)


@dataclass
class WatchedGroups(Groups):
    """`on_watch` is by (group, observer). One who is off watch has another's entry in `rows`."""

    on_watch: Flags


def read_groups(table: Table, warnings: list[str]) -> WatchedGroups:
    """Who was on watch for each group, and who saw it."""
    columns = [name for name in SEEN if table.has(name)]
    _refuse_unread_observers(table, columns)
    if columns and table.has("detected"):
        raise InputError(f"{table.name}: it has both 'detected' and '{columns[0]}'. Keep one form.")
    if not columns and not table.has("detected"):
        raise InputError(
            f"{table.name}: nothing says who saw each group. Add the columns 'seen1', 'seen2' and "
            "so on, or 'object', 'observer' and 'detected', or name yours with `columns`."
        )
    rows = sighting_rows(table, warnings, HISTORY)
    groups = _read_wide(table, rows, columns) if columns else _read_long(table, rows)
    if len(groups.observers) < 2:
        raise InputError(
            f"{table.name}: the model needs at least two observers, and the table has "
            f"{len(groups.observers)}. Add the others, or use MRDS with a key."
        )
    problem = "nobody is marked as seeing or missing this group. Write 1 or 0 for those on watch."
    unwatched = ~groups.on_watch.any(axis=1) & is_measured(table, groups)
    table.refuse(unwatched, None, problem, groups.rows[:, 0])
    return groups


def _refuse_unread_observers(table: Table, columns: list[str]) -> None:
    """A column such as seen0 or seen21 would otherwise lose an observer in silence."""
    if not columns or any(name in table.columns for name in SEEN):
        return
    for header in table.cells.columns:
        if re.fullmatch(r"seen[0-9]+", fold(header)) and fold(header) not in SEEN:
            raise InputError(
                f"{table.name}: the column '{header}' cannot be read, as observers run from seen1 "
                f"to seen{MOST_OBSERVERS}. Rename or remove it."
            )


def _read_wide(table: Table, rows: Integers, columns: list[str]) -> WatchedGroups:
    headers = [table.require(name) for name in columns]
    for name, header in zip(columns, headers, strict=True):
        if headers.count(header) > 1:
            raise InputError(
                f"columns: '{header}' is given for '{name}' and for another observer. Give each "
                "observer a column of their own."
            )
    if table.has("object"):
        objects = pd.Index(table.labels("object", rows, optional=True))
        problem = "object {cell} has two rows. Give each group one row and its own label."
        table.refuse(objects.duplicated() & (objects != ""), "object", problem, rows)
    return WatchedGroups(
        rows=np.repeat(rows[:, None], len(columns), axis=1),
        seen=np.column_stack([table.flags(name, rows, optional=True) for name in columns]),
        observers=[name.removeprefix("seen") for name in columns],
        long=False,
        on_watch=np.column_stack([~table.blank(name)[rows] for name in columns]),
    )


def _read_long(table: Table, rows: Integers) -> WatchedGroups:
    """An observer is off watch for a group if they have no row for it, or a blank `detected`."""
    labels = table.labels("observer", rows)
    observers = table.levels("observer", labels)
    if len(observers) > MOST_OBSERVERS:
        raise InputError(
            f"{table.name}: there are {len(observers)} observers, and the most is "
            f"{MOST_OBSERVERS}. Let 'observer' be the seat or platform, and put people's names in "
            "another column, for a random intercept."
        )
    problem = "an observer cannot be called '{cell}', since p_{cell} is a result. Rename them."
    table.refuse(np.isin(labels, ("team", "detect")), "observer", problem, rows)
    observer = pd.Index(observers).get_indexer(labels)
    group, objects = pd.factorize(table.labels("object", rows))
    repeated = pd.Index(group * len(observers) + observer).duplicated()
    problem = "object {cell} has two rows for one observer. Remove one, or give it its own label."
    table.refuse(repeated, "object", problem, rows)

    own_row = np.full((len(objects), len(observers)), -1)
    own_row[group, observer] = rows
    on_watch = (own_row >= 0) & ~table.blank("detected")[own_row]
    seen = on_watch & table.flags("detected", optional=True)[own_row]
    stand_in = np.where(on_watch, own_row, -1).max(axis=1, initial=-1)
    stand_in = np.where(stand_in >= 0, stand_in, own_row.max(axis=1, initial=-1))
    filled = np.where(on_watch, own_row, stand_in[:, None])
    return WatchedGroups(filled, seen, observers, True, on_watch)
