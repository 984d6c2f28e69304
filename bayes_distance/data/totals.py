"""A row of totals at the top or the foot of a table, which would pass for one more transect."""

import re

import numpy as np

from .arrays import Floats
from .cells import as_text
from .errors import InputError
from .table import Table

_SUMMED = ("effort", "distance", "size", "duration")
_FEWEST_TERMS = 5  # of a sum that nothing else marks as one. Fewer may add up by chance
_FEWEST_STEPS = 30  # the sum over its terms' common factor. Round numbers often add up by chance
_TOTAL = re.compile(
    r"\W*(grand )?(tota+(l[es]?|ux)|s[uo]m(s|me|m?a)?|gesamt|all|overall)\W*", re.IGNORECASE
)


def without_totals(table: Table, notes: list[str]) -> Table:
    """The table without a row of sums that is labelled as such. One that is not is refused."""
    for row in (len(table) - 1, 0) if len(table) > 2 else ():
        is_labelled = _is_labelled(table, row)
        sums = _sums(table, row, 2 if is_labelled else _FEWEST_TERMS)
        if not sums or (not is_labelled and _may_be_chance(table, row, sums)):
            continue
        finding = f"{table.place(row)}: its '{next(iter(sums))}' is the sum of the other rows'"
        if not is_labelled:
            raise InputError(f"{finding}, as in a row of totals. Remove it.")
        notes.append(f"{finding}, so it is a row of totals, and is left out.")
        return table.without_rows(np.arange(len(table)) == row)
    return table


def _is_labelled(table: Table, row: int) -> bool:
    """Whether a column of labels, or the first column, calls this row alone a total."""
    headers = [h for name in ("stratum", "transect", "object") for h in table.candidates(name)]
    labels = table.cells[[*dict.fromkeys([table.cells.columns[0], *headers])]]
    return any(
        _TOTAL.fullmatch(str(column.iloc[row])) and (column == column.iloc[row]).sum() == 1
        for _, column in labels.items()
    )


def _may_be_chance(table: Table, row: int, sums: dict[str, Floats]) -> bool:
    """Whether a row with no such label is an ordinary one, whose number happens to be a sum."""
    if len(sums) > 1:
        return False
    [(header, terms)] = sums.items()
    has_distance = any(as_text(table.cells[h].iloc[row]) for h in table.candidates("distance"))
    common_factor = np.gcd.reduce(np.round(1000 * terms).astype(np.int64)) / 1000
    is_sighting = has_distance and header not in table.candidates("distance")
    return is_sighting or terms.sum() < _FEWEST_STEPS * common_factor


def _sums(table: Table, row: int, fewest: int) -> dict[str, Floats]:
    """The terms in each column whose value in `row` is the others' sum, by row or by transect."""
    sums = {}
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
                sums[header] = own
    return sums
