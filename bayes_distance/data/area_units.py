"""A unit of area in which a density is easy to read."""

import math
from contextlib import suppress

from .errors import InputError
from .unit_names import unit_size

_SMALLEST_READABLE = 1e-3
_HECTARE, _SQUARE_KILOMETRE = 1e4, 1e6


def readable_area(unit: str, density: float) -> tuple[str, float]:
    """The unit for a `density` per `unit`, and what the density is then multiplied by.

    The unit stays unless the density is tiny. Then a unit smaller than a hectare gives way to the
    square kilometre, and a power of ten does the rest, as in "1,000 km²".
    """
    factor = 1.0
    if not 0 < density < _SMALLEST_READABLE:
        return unit, factor
    with suppress(InputError):  # no unit was declared
        if (size := unit_size(unit, "area", "units")) < _HECTARE:
            unit, factor = "km²", _SQUARE_KILOMETRE / size
    if density * factor >= _SMALLEST_READABLE:
        return unit, factor
    multiple = 10 ** math.ceil(-math.log10(density * factor))
    return f"{multiple:,} {unit}", factor * multiple
