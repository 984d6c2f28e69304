"""Settings of a survey that can be given in several ways."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .errors import InputError
from .table import Table
from .units import KNOT, Units, has_unit

# Speeds and other settings of a survey, which may be an argument or a column.

type ColumnSource = tuple[Table, np.ndarray] | None
type Platform = Literal["vessel", "aircraft"]


@dataclass(frozen=True)
class _SpeedRange:
    """Speeds in metres per second."""

    slowest: float
    fastest: float

    def holds(self, speed: float) -> bool:
        return self.slowest <= speed <= self.fastest


_USUAL = {
    "vessel": _SpeedRange(1 * KNOT, 25 * KNOT),
    "aircraft": _SpeedRange(20 * KNOT, 180 * KNOT),
}
_POSSIBLE = _SpeedRange(0.2 * KNOT, 400 * KNOT)  # from a drifting boat to a jet
_FIELD_UNITS = {"knots": KNOT, "km/h": 1 / 3.6, "m/s": 1.0}


def read_setting(
    name: str, kind: str, given: object, source: ColumnSource, count: int, units: Units
) -> np.ndarray:
    """`count` values of a length, time or speed, in the distance unit and seconds.

    `given` is the argument or None, and `source` is the table that has the column `name`, with the
    rows to read, or None. If there are both, they must agree. A bare speed is in `units["speed"]`,
    so divide by `units.bare_factor("speed")` before writing one to a table that will be read again.
    """
    if source is None:
        if given is None:
            raise InputError(
                f"{name}: it is missing. Give it as an argument, or as a column '{name}'."
            )
        return np.full(count, units.quantity(given, kind, name))
    table, rows = source
    if any(map(has_unit, set(table.labels(name, rows)))):
        values = table.quantities(name, kind, units, rows)
    else:
        values = table.positive(name, rows) * units.bare_factor(kind)
    if given is not None:
        differs = ~np.isclose(values, units.quantity(given, kind, name), rtol=1e-9, atol=0)
        problem = f"{{cell}} is not the argument {name}={given!r}. Keep one of them."
        table.refuse(differs, name, problem, rows)
    return values


def describe_speeds(speeds: np.ndarray, units: Units) -> str:
    """Speeds in the distance unit per second, as text such as '5.14 m/s (10 knots)'."""
    if units.metres is None:
        return f"{_span(speeds)} distance units per second"
    metres_per_second = np.asarray(speeds) * units.metres
    return f"{_span(metres_per_second)} m/s ({_span(metres_per_second / KNOT)} knots)"


def speed_warnings(
    given: object, source: ColumnSource, speeds: np.ndarray, units: Units, platform: Platform
) -> list[str]:
    """Reasons to doubt the unit of `speeds`, which `read_setting` read from `given` or `source`.

    A bare argument was written for this package, so it is doubted only if it is implausible. A bare
    column was written in the field, so it is doubted also if it would make sense in knots.
    """
    place = "speed" if source is None else f"{source[0].name}, column '{source[0].header('speed')}'"
    bare = speeds[_without_unit(given, source, len(speeds), units)]
    if not bare.size:
        if units.metres is None or _POSSIBLE.holds(float(np.median(speeds)) * units.metres):
            return []
        return [
            f"{place}: {describe_speeds(speeds, units)} is implausible for a survey, and the "
            "estimates depend on it. Check the speed and its unit."
        ]

    usual, typical = _USUAL[platform], float(np.median(bare))
    readings = [unit for unit, size in _FIELD_UNITS.items() if usual.holds(typical * size)]
    if units.metres is not None and not usual.holds(typical * units.metres):
        doubt = f"is implausible for a survey {platform}"
    elif given is None and "knots" in readings:
        doubt = "could as well be in knots"
    else:
        return []
    reading = describe_speeds(bare, units)
    if units.metres is not None:
        reading = f"{units.distance} per second, or {reading}"
    return [
        f"{place}: {_span(bare)} has no unit, so it is read as {reading}. It {doubt}, and the "
        "estimates depend on it. Declare its unit, as in "
        f"units={{'speed': '{readings[0] if readings else 'knots'}'}}."
    ]


def _without_unit(given: object, source: ColumnSource, count: int, units: Units) -> np.ndarray:
    """Which speeds have no unit stated anywhere."""
    if "speed" in units.names or has_unit(given):
        return np.zeros(count, dtype=bool)
    if source is None:
        return np.ones(count, dtype=bool)
    table, rows = source
    return np.array([not has_unit(label) for label in table.labels("speed", rows)], dtype=bool)


def _span(values: np.ndarray) -> str:
    """'5', or '3 to 7'."""
    ends = (np.min(values), np.max(values))
    lowest, highest = (f"{end:,.0f}" if end >= 100 else f"{end:.3g}" for end in ends)
    return lowest if lowest == highest else f"{lowest} to {highest}"


# A truncation distance that is given as a share of the sightings, such as "5%".

_PERCENT = re.compile(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*")


def is_percent(given: object) -> bool:
    """Whether `given` is written as a percentage, valid or not."""
    return isinstance(given, str) and "%" in given


def percent_truncation(given: object, distances: np.ndarray) -> float | None:
    """The distance that leaves out the farthest `given` percent, or None for any other `given`.

    `distances` has an entry for each group. The quantile is interpolated, as R's is by default.
    """
    if not is_percent(given):
        return None
    match = _PERCENT.fullmatch(str(given))
    if match is None or float(match[1]) > 50:
        raise InputError(
            f"truncation: {given!r} is not a share from 0% to 50%. Give the share of the farthest "
            "sightings to leave out, such as '5%', or a distance."
        )
    measured = np.abs(distances[~np.isnan(distances)])
    limit = float(np.quantile(measured, 1 - float(match[1]) / 100)) if len(measured) else 0.0
    if limit <= 0:
        raise InputError(
            f"truncation: {given!r} is a share of the sightings, but too few of them have a "
            "distance above zero. Give a distance."
        )
    return limit
