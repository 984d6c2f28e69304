"""Units of distance, effort and area, and quantities such as '10 knots'."""

import re
from functools import cache
from typing import Any

from .errors import InputError, choice, is_number, mapping

KNOT = 1852 / 3600  # metres per second
_KINDS = {"distance": "length", "effort": "length", "area": "area", "speed": "speed"}
_QUANTITY = re.compile(r"\s*([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(.*?)\s*")
_WORD = r"[A-Za-z_]+(?: [A-Za-z_]+){0,2}"
_UNIT = re.compile(rf"({_WORD}) ?(2|²|\^2|\*\*2)?(?: ?/ ?({_WORD}))?")
# To pint, "nm" is a nanometre and "kt" a kilotonne. At sea they are not.
_AT_SEA = {"nm": "nmi", "NM": "nmi", "kt": "knot", "kts": "knot", "kn": "knot", "hr": "hour"}
_BASE = {"length": "m", "area": "m**2", "time": "s", "speed": "m/s"}
_EXAMPLES = {"length": "m, km or nmi", "area": "km2, ha or nmi2", "time": "s, min or h"}
_EXAMPLES["speed"] = "knots, m/s or km/h"


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _in_si(unit: object, kind: str, argument: str) -> float:
    """The size of `unit` in metres and seconds."""
    import pint

    def word(text: str) -> str:
        squared = re.fullmatch(r"(?:square|sq) (.+)", text)
        return f"{word(squared[1])}**2" if squared else _AT_SEA.get(text, text.replace(" ", "_"))

    match = _UNIT.fullmatch(unit.strip()) if isinstance(unit, str) and len(unit) < 60 else None
    if match:
        text = word(match[1]) + ("**2" if match[2] else "")
        text += f"/{word(match[3])}" if match[3] else ""
        try:
            return float(_registry().Quantity(1.0, text).to(_BASE[kind]).magnitude)
        except (pint.PintError, ValueError, TypeError):
            pass
    raise InputError(f"{argument}: {unit!r} is not a unit of {kind}. Try {_EXAMPLES[kind]}.")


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
            self._si[key] = _in_si(unit, _KINDS[key], f"units['{key}']")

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
                number *= _in_si(match[2], kind, argument)
                if kind != "time":
                    metres = self.require("distance", f"{argument} is given as {value!r}")
                    number /= metres**2 if kind == "area" else metres
        if not is_number(number) or not (1e-100 < number < 1e100 or (zero and number == 0)):
            raise InputError(
                f"{argument}: {value!r} is not a {kind} above zero. Give a positive number in the "
                f"distance unit and seconds, or text with a unit such as {_EXAMPLES[kind]}."
            )
        return float(number) * (1.0 if has_unit(value) else self.bare_factor(kind))
