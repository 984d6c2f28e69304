"""A row of totals at the top or the foot of a table, which would pass for one more transect."""

import re

import numpy as np

from .errors import InputError
from .table import Table

_SUMMED = ("effort", "distance", "size", "duration")
_FEWEST_TERMS = 5  # of a sum that nothing else marks as one. Fewer may add up by chance
_TOTAL = re.compile(r"\W*(grand )?(tota\w*|sum\w{0,3}|gesamt|all|overall)\W*", re.IGNORECASE)


def without_totals(table: Table, notes: list[str]) -> Table:
    """The table without a row of sums that is labelled as such. One that is not is refused."""
    for row in (len(table) - 1, 0) if len(table) > 2 else ():
        is_labelled = any(_TOTAL.fullmatch(str(cell)) for cell in table.cells.iloc[row])
        header = _summed_column(table, row, 2 if is_labelled else _FEWEST_TERMS)
        if header is None:
            continue
        finding = f"{table.place(row)}: its '{header}' is the sum of the other rows'"
        if not is_labelled:
            raise InputError(f"{finding}, as in a row of totals. Remove it.")
        notes.append(f"{finding}, so it is a row of totals, and is left out.")
        return table.without_rows(np.arange(len(table)) == row)
    return table


def _summed_column(table: Table, row: int, fewest: int) -> str | None:
    """A column whose value in `row` is the sum of the others', by row or else by transect."""
    listed = [*table.lists.get("frequency", ()), *table.lists.get("size", ())]
    others = np.arange(len(table)) != row
    places = [header for name in ("stratum", "transect") for header in table.candidates(name)]
    for header in [header for name in (*_SUMMED, *listed) for header in table.candidates(name)]:
        try:
            values = table.column(header).numbers("x", optional=True)
        except InputError:  # reading the column will give the cause
            continue
        terms = others & (values > 0)
        if not values[row] > values[terms].max(initial=0):
            continue
        is_first = ~table.cells.duplicated([*places, header]).to_numpy()
        for own in (values[terms], values[terms & is_first]):
            if len(own) >= fewest and np.isclose(values[row], own.sum(), rtol=1e-3, atol=0):
                return header
    return None
