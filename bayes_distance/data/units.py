"""Units of distance, effort, area and speed, and quantities such as '10 knots'."""

import re
from typing import Any

from .errors import InputError, choice, is_number, mapping
from .unit_names import EXAMPLES, unit_size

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
