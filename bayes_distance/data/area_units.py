"""A unit of area in which a density is easy to read."""

import math
from contextlib import suppress

from .errors import InputError
from .unit_names import unit_size

_DENSE, _SMALLEST_READABLE = 0.1, 1e-3
_HECTARE, _SQUARE_KILOMETRE = 1e4, 1e6


def readable_area(unit: str, density: float) -> tuple[str, float]:
    """The unit for a `density` per `unit`, and what the density is then multiplied by.

    A unit smaller than a hectare gives way to the hectare or the square kilometre, unless animals
    are that dense. If the density is still tiny, a power of ten is added, as in "1,000 km²".
    """
    factor = 1.0
    with suppress(InputError):  # no unit was declared
        if (size := unit_size(unit, "area", "units")) < _HECTARE and 0 < density < _DENSE:
            has_one_a_hectare = density * _HECTARE / size >= 1
            unit, larger = ("ha", _HECTARE) if has_one_a_hectare else ("km²", _SQUARE_KILOMETRE)
            factor = larger / size
    if not 0 < density * factor < _SMALLEST_READABLE:
        return unit, factor
    multiple = 10 ** math.ceil(-math.log10(density * factor))
    return f"{multiple:,} {unit}", factor * multiple
