"""Where transects are, if their table says."""

import re

import numpy as np
from scipy.spatial import KDTree

from ...data.arrays import Floats, Integers
from ...data.effort import Effort, transect_rows
from ...data.errors import InputError
from ...data.table import Table
from ...parameters.formula import Formula

_USUAL = (
    *(("east", "north"), ("easting", "northing"), ("x", "y")),
    *(("longitude", "latitude"), ("lon", "lat"), ("long", "lat")),
)
_NAME = r"\s*(?:`([^`]+)`|([\w.]+))\s*"
_SMOOTH_OF_TWO = re.compile(rf"(?<![\w.])s\({_NAME},{_NAME}[,)]")


def coordinate_names(formula: Formula | None) -> list[tuple[str, str]]:
    """Pairs of columns that may be east and north. Those that a smooth names come first."""
    found = [] if formula is None else _SMOOTH_OF_TWO.findall(formula.text)
    smoothed = [(a or b, c or d) for a, b, c, d in found]
    usual = {frozenset(pair): pair for pair in _USUAL}
    return [*(usual.get(frozenset(pair), pair) for pair in smoothed), *_USUAL]


def transect_places(names: tuple[str, str], data: Table, effort: Effort) -> Floats | None:
    """Coordinates by (transect, axis), or None unless every transect has them."""
    columns = []
    try:
        for name in names:
            found = transect_rows(name, data.unrecorded(), effort)
            if found is None:
                return None
            columns.append(found[0].unrecorded().numbers(name, found[1]))
    except InputError:  # nothing asked for these columns, so they need not be usable
        return None
    return np.column_stack(columns)


def neighbours(formula: Formula | None, data: Table, effort: Effort) -> Integers:
    """Pairs of transects: each with its nearest, or with no coordinates, the next by label."""
    for names in coordinate_names(formula):
        places = transect_places(names, data, effort)
        if places is not None and len(places) > 1:
            itself = np.arange(len(places))
            first, second = KDTree(places).query(places, k=2)[1].T
            return np.column_stack([itself, np.where(second == itself, first, second)])
    followed = np.flatnonzero(np.diff(effort.stratum) == 0)
    return np.column_stack([followed, followed + 1])
