"""The size of a unit, from the ways that people spell it."""

import re
from functools import cache
from typing import TYPE_CHECKING

from .errors import InputError

if TYPE_CHECKING:
    from pint import UnitRegistry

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
