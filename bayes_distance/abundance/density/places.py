"""Where the effort was, if its tables say."""

import re
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from ...data.arrays import Floats, Integers
from ...data.effort import Effort, transect_rows
from ...data.errors import InputError
from ...data.table import Table
from ...parameters.formula import Formula

type Names = tuple[str, str]  # the columns that hold east and north

GEOGRAPHIC = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"))
_USUAL = (("east", "north"), ("easting", "northing"), ("x", "y"), *GEOGRAPHIC)
_NAME = r"\s*(?:`([^`]+)`|([\w.]+))\s*"
_SMOOTH_OF_TWO = re.compile(rf"(?<![\w.])s\({_NAME},{_NAME}[,)]")


@dataclass(frozen=True, kw_only=True)
class Surveyed:
    """The pieces of effort that each have one density: transects, or `sections` of them."""

    data: Table
    effort: Effort
    transect: Integers
    covered: Floats
    sightings: Integers
    sections: tuple[Table, Integers] | None = None  # their table, and each one's row in it

    def places(self, names: Names) -> Floats | None:
        """Coordinates by (piece, axis), or None unless every piece has them."""
        try:
            east, north = self._numbers(names[0]), self._numbers(names[1])
        except InputError:  # nothing asked for these columns, so they need not be usable
            return None
        return None if east is None or north is None else np.column_stack([east, north])

    def _numbers(self, name: str) -> Floats | None:
        if self.sections is not None and self.sections[0].has(name):
            return self.sections[0].unrecorded().numbers(name, self.sections[1])
        found = transect_rows(name, self.data.unrecorded(), self.effort)
        if found is None:
            return None
        return found[0].unrecorded().numbers(name, found[1][self.transect])


@runtime_checkable
class HasSurveyed(Protocol):
    """An estimator whose density is a parameter, and so can be given anywhere."""

    def surveyed(self) -> Surveyed: ...


def coordinate_names(formula: Formula | None) -> list[Names]:
    """Pairs of columns that may be east and north, with the likeliest first.

    A smooth of two columns is usually of place, unless the table has usual names for place too.
    """
    found = [] if formula is None else _SMOOTH_OF_TWO.findall(formula.text)
    smoothed = [(a or b, c or d) for a, b, c, d in found]
    folded = [{name.casefold() for name in pair} for pair in smoothed]
    return [*sorted(_USUAL, key=lambda pair: set(pair) not in folded), *smoothed]


def nearest(places: Floats, sought: Floats, count: int = 1) -> tuple[Floats, Integers]:
    """How far the `count` nearest of `places` are from each one `sought`, and which they are."""
    from scipy.spatial import KDTree  # slow to import, and a fit does not need it

    return KDTree(places).query(sought, k=count)


def neighbours(formula: Formula | None, surveyed: Surveyed) -> Integers:
    """Pairs of transects: each with its nearest, or with no coordinates, the next by label."""
    for names in coordinate_names(formula):
        places = surveyed.places(names)
        if places is not None and len(places) > 1:
            itself = np.arange(len(places))
            first, second = nearest(places, places, 2)[1].T
            return np.column_stack([itself, np.where(second == itself, first, second)])
    followed = np.flatnonzero(np.diff(surveyed.effort.stratum) == 0)
    return np.column_stack([followed, followed + 1])
