"""Tables in which each observer gives a distance of their own."""

import numpy as np

from ...data.arrays import Flags, Floats, Integers
from ...data.columns import OWN_DISTANCES
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.table import Table
from .groups import Groups, read_distances
from .window import Distances, Window

_MOSTLY_COPIED = 0.9  # of duplicates with equal distances, which independent guesses rarely give
_FEWEST_DUPLICATES = 20


def wide_columns(table: Table, groups: Groups) -> list[str]:
    """The columns distance1, distance2 and so on, if a wide table has them."""
    names = [f"distance{observer}" for observer in groups.observers]
    if groups.long or len(names) < 2 or not any(map(table.has, OWN_DISTANCES)):
        return []
    return names


def read_own(
    table: Table, groups: Groups, rows: Integers, seen: Flags, bins: Floats | None, radial: bool
) -> Distances:
    """The distance or band of each record, in the order of `rows[seen]`."""
    if not (names := wide_columns(table, groups)):
        each = rows[seen][:, None]
        return read_distances(table, each, np.ones(each.shape, dtype=bool), bins, radial, [])
    values = np.full(seen.shape, np.nan)
    for j, name in enumerate(names):
        values[seen[:, j], j] = table.numbers(name, rows[seen[:, j], j])
        problem = "this observer has a distance, but did not see the group. Correct one of the two."
        table.refuse(~seen[:, j] & ~table.blank(name)[rows[:, j]], name, problem, rows[:, j])
    return Distances(np.abs(values[seen]))


def gives_own(table: Table, groups: Groups, rows: Integers, seen: Flags) -> bool:
    """Whether the observers' distances of one group are ever different."""
    if not groups.long:
        return bool(wide_columns(table, groups))
    name = (
        "distbegin" if table.has("distbegin") and not table.blank("distbegin").all() else "distance"
    )
    values = np.where(seen, np.abs(table.numbers(name, optional=True))[rows], np.nan)
    return bool((np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any())


def refuse_unmodelled(table: Table, groups: Groups) -> None:
    """Refuse a wide table that has only the observers' own distances, in a model with one."""
    if wide_columns(table, groups) and not (table.has("distance") or table.has("distbegin")):
        raise InputError(
            f"{table.name}: each observer has a distance of their own, and there is no agreed "
            "'distance'. Add that column. With independent observers, errors='lognormal' models "
            "their disagreement instead."
        )


def within(
    window: Window, found: Distances, seen: Flags, source: str, data_summary: DataSummary
) -> tuple[Floats, Floats]:
    """Each group's first record in the window, or else its first, and all that are in it."""
    values = np.full(seen.shape, np.nan)
    values[seen] = found.values
    holds = seen & window.holds(values)
    own = np.full(seen.shape, np.nan)
    own[holds] = window.recorded(values[holds])
    data_summary.notes.append("Each observer's distance is read as their own, with its own error.")
    data_summary.methods.append(
        "Each observer recorded their own distance, and one that was truncated counted as a miss "
        "by that observer (Conn and Alisauskas, 2018)."
    )
    if lost := int((seen & ~holds)[holds.any(axis=1)].sum()):
        data_summary.counts["truncated distances of duplicates, taken as misses"] = lost
    if window.edges is None:
        data_summary.warnings += _copied_warnings(own, source)
    first = np.where(holds.any(axis=1), holds.argmax(axis=1), seen.argmax(axis=1))
    return values[np.arange(len(values)), first], own


def _copied_warnings(own: Floats, source: str) -> list[str]:
    """A warning if nearly all duplicates have one exact distance, by (group, observer)."""
    duplicates = own[(~np.isnan(own)).sum(axis=1) > 1]
    if len(duplicates) < _FEWEST_DUPLICATES:
        return []
    equal = np.mean(np.nanmax(duplicates, axis=1) == np.nanmin(duplicates, axis=1))
    if equal < _MOSTLY_COPIED:
        return []
    return [
        f"{source}: the observers' distances are read as their own, but they are equal in "
        f"{equal:.0%} of the duplicates. If they were copied, distance_sd is far too small. Give "
        "each group one distance, and a `calibration` or a prior for distance_sd."
    ]
