"""Group sizes, of which some may not have been recorded."""

import numpy as np

from .arrays import Floats, Integers
from .errors import InputError, plural
from .table import Table


def read_sizes(table: Table, rows: Integers) -> Floats:
    """The size at each of `rows`, once `fill_sizes` has seen them. With no column, it is 1."""
    return table.positive("size", rows) if table.has("size") else np.ones(len(rows))


def fill_sizes(table: Table, rows: Integers, group: Integers, warnings: list[str]) -> None:
    """Have `table` read a blank size as the first that its group has, or else as the mean size.

    `group` numbers the group of each of `rows`, from 0. The mean is over these groups.
    """
    if not table.has("size"):
        return
    recorded = table.numbers("size", optional=True)[rows]
    is_blank = np.isnan(recorded)
    if not is_blank.any():
        return
    if is_blank.all():
        raise InputError(
            f"{table.place(int(rows.min()), 'size')}: no sighting that is used has a size. Fill "
            "them in, or give columns={'size': None} to count groups."
        )
    sizes = np.full(group.max() + 1, np.nan)
    sized, first = np.unique(group[~is_blank], return_index=True)
    sizes[sized] = recorded[~is_blank][first]
    mean, unsized = float(sizes[sized].mean()), np.isnan(sizes[group])
    table.read_blanks_as("size", rows, np.where(unsized, mean, sizes[group]))
    if unsized.any():
        warnings.append(
            f"{table.place(int(rows[unsized].min()), 'size')}: the group size is blank "
            f"({plural(len(set(group[unsized])), 'sighting')} in all). Each is counted at the mean "
            f"size of the others, {mean:.3g}, with no allowance for the error in that. If these "
            "groups were larger or smaller than usual, fill in estimates."
        )
