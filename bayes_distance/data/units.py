"""Units: their spellings, their sizes, and quantities that are given in them."""

import math
import re
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from .errors import InputError, choice, is_number, mapping

if TYPE_CHECKING:
    from pint import UnitRegistry


# The size of a unit, from the ways that people spell it.

KNOT = 1852 / 3600  # metres per second
EXAMPLES = {
    "length": "m, km or nmi",
    "area": "km2, ha or nmi2",
    "time": "s, min or h",
    "speed": "knots, m/s or km/h",
}

# Sizes in metres and seconds. Spellings are singular, in lower case and without spaces.
_USUAL: dict[str, dict[float, tuple[str, ...]]] = {
    "length": {
        0.01: ("cm", "centimetre", "centimeter"),
        0.3048: ("ft", "foot", "feet"),
        0.9144: ("yd", "yard"),
        1.0: ("m", "metre", "meter", "mtr"),
        1.8288: ("fathom", "fm", "ftm"),
        1000.0: ("km", "kilometre", "kilometer"),
        1609.344: ("mi", "mile", "statutemile"),
        1852.0: ("nm", "nmi", "nmile", "nauticalmile", "nautmile", "nautmi", "nauticalmi"),
    },
    "area": {1e4: ("ha", "hectare"), 4046.8564224: ("acre",)},
    "time": {
        1.0: ("s", "sec", "second"),
        60.0: ("min", "minute"),
        3600.0: ("h", "hr", "hour"),
        86400.0: ("d", "day"),
    },
    "speed": {
        1 / 3.6: ("kph", "kmh", "kmph", "kmhr"),
        0.44704: ("mph",),
        KNOT: ("kn", "kt", "knt", "knot", "nmph"),
        1.0: ("mps",),
    },
}
_AMBIGUOUS = ("M", "Mps")  # on a chart, M is a nautical mile

_SQUARED = re.compile(
    r"(?:square|sq\.?)[ _]?(?P<after>.+)|(?P<before>.+?) ?(?:\^2|\*\*2|2|²|[ _]sq\.?|[ _]squared)",
    re.IGNORECASE,
)
_RATIO = re.compile(r"(.+?)(?: ?/ ?|[ _]per[ _])(.+)", re.IGNORECASE)
_INVERSE = re.compile(r"(.+)[ .·*]([a-z]+)(?:\^?-1|⁻¹)", re.IGNORECASE)  # as in 'm s-1'

# pint puts any prefix on any unit, so that to it 'kmi' and 'hs' (a hectosecond) are units.
# A prefix is taken only where it is in use, or where a metre or second is spelled out in full.
_PREFIXES = {
    "meter": ("micro", "milli", "centi", "deci", "deca", "hecto", "kilo", "mega"),
    "second": ("micro", "milli", "kilo"),
    "are": ("centi", "deca"),
    "hectare": ("kilo", "mega"),
    "foot": ("kilo",),
    "yard": ("kilo",),
}
_IN_FULL = re.compile(r"[a-z]{4,}(meter|metre|second)s?")
_PINT_BASE = {"length": "m", "area": "m**2", "time": "s", "speed": "m/s"}


def unit_size(unit: object, kind: str, argument: str) -> float:
    """The size in metres and seconds of a unit of length, area, time or speed."""
    if isinstance(unit, str) and len(unit) < 60:
        size = _size(" ".join(unit.split()), kind)
        if size is not None:
            return size
    raise InputError(f"{argument}: {unit!r} is not a unit of {kind}. Try {EXAMPLES[kind]}.")


@cache
def _size(text: str, kind: str) -> float | None:
    if text in _AMBIGUOUS:
        return None
    if kind == "area" and (square := _SQUARED.fullmatch(text)):
        side = _size(square["after"] or square["before"], "length")
        return None if side is None else side**2
    if kind == "speed" and (ratio := _RATIO.fullmatch(text) or _INVERSE.fullmatch(text)):
        length, time = _size(ratio[1], "length"), _size(ratio[2], "time")
        return None if length is None or time is None else length / time
    return _usual_size(text, kind) or _rare_size(text, kind)


def _usual_size(text: str, kind: str) -> float | None:
    word = re.sub(r"[ ._-]", "", text.lower())
    singular = word.removesuffix("s") if len(word) > 2 else word  # 'ms' is not metres
    for size, spellings in _USUAL[kind].items():
        if word in spellings or singular in spellings:
            return size
    return None


@cache
def _registry() -> "UnitRegistry[float]":
    import pint  # slow to load, and seldom needed

    return pint.UnitRegistry()


def _rare_size(text: str, kind: str) -> float | None:
    """The size that pint gives, if any prefix is one that people use."""
    name = text.replace(" ", "_")
    if not name.isidentifier():
        return None
    registry = _registry()
    for prefix, unit, _ in registry.parse_unit_name(name):
        if prefix and prefix not in _PREFIXES.get(unit, ()) and not _IN_FULL.fullmatch(name):
            continue
        if registry.get_dimensionality(unit) == registry.get_dimensionality(_PINT_BASE[kind]):
            return float(registry.Quantity(1.0, prefix + unit).to(_PINT_BASE[kind]).magnitude)
    return None


# Units of distance, effort, area and speed, and quantities such as '10 knots'.

_KINDS = {"distance": "length", "effort": "length", "area": "area", "speed": "speed"}
_QUANTITY = re.compile(r"\s*([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(.*?)\s*")


def has_unit(value: object) -> bool:
    """Whether `value` is text such as '10 knots', and not a bare number."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) and len(value) < 99 else None
    return match is not None and any(letter.isalpha() for letter in match[2])


class Units:
    """The declared units. Everything inside the package is in the distance unit and seconds."""

    def __init__(self, units: object) -> None:
        self.names = mapping("units", units, "{'distance': 'm', 'effort': 'km', 'area': 'km2'}")
        self._si = {}
        for key, unit in self.names.items():
            choice("units", key, _KINDS)
            self._si[key] = unit_size(unit, _KINDS[key], f"units['{key}']")

    def require(self, key: str, because: str) -> float:
        """The SI size of a unit that must have been declared."""
        if key not in self._si:
            example = {"distance": "m", "effort": "km", "area": "km2"}[key]
            raise InputError(
                f"units: {because}, so the unit of {key} is needed, and it is never guessed. "
                f"Add it, as in units={{'{key}': '{example}'}}."
            )
        return self._si[key]

    def effort_factor(self) -> float:
        """Distance units per unit of effort."""
        because = "the survey has effort"
        return self.require("effort", because) / self.require("distance", because)

    def area_factor(self) -> float:
        """Squared distance units per unit of area. With none declared, that is distance²."""
        if "area" not in self._si:
            return 1.0
        return self._si["area"] / self.require("distance", "an area unit is given") ** 2

    def bare_factor(self, kind: str) -> float:
        """What turns a number without a unit into the distance unit and seconds."""
        if kind != "speed" or "speed" not in self._si:
            return 1.0
        return self._si["speed"] / self.require("distance", "a speed unit is given")

    @property
    def metres(self) -> float | None:
        """The distance unit in metres, if it was declared."""
        return self._si.get("distance")

    @property
    def distance(self) -> str:
        """The distance unit, for labels."""
        return str(self.names.get("distance", "distance units"))

    def length(self, value: float) -> str:
        """A length for reading, with its unit if that was declared."""
        return f"{value:g} {self.names.get('distance', '')}".strip()

    @property
    def area(self) -> str:
        """The unit of area that densities are per, for labels."""
        return str(self.names.get("area", f"{self.names.get('distance', 'distance unit')}²"))

    def quantity(self, value: object, kind: str, argument: str, zero: bool = False) -> float:
        """A positive length, time, speed or area, from a bare number or from text with a unit."""
        number: Any = value
        match = _QUANTITY.fullmatch(value) if isinstance(value, str) and len(value) < 99 else None
        if match:
            number = float(match[1])
            if match[2]:
                number *= unit_size(match[2], kind, argument)
                if kind != "time":
                    metres = self.require("distance", f"{argument} is given as {value!r}")
                    number /= metres**2 if kind == "area" else metres
        if not is_number(number) or not (1e-100 < number < 1e100 or (zero and number == 0)):
            raise InputError(
                f"{argument}: {value!r} is not a {kind} above zero. Give a positive number in the "
                f"distance unit and seconds, or text with a unit such as {EXAMPLES[kind]}."
            )
        return float(number) * (1.0 if has_unit(value) else self.bare_factor(kind))


# A unit of area in which a density is easy to read.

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
