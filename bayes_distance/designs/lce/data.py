"""The detections of two cameras, and how the line was flown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import Effort
from ...data.errors import InputError
from ...data.forms import fill_sizes, read_sizes
from ...data.links import UNLINKED
from ...data.lookalikes import ACROSS
from ...data.settings import read_setting, speed_warnings
from ...data.table import Table
from ...data.units import Units
from ..dives.phases import EXPONENTIAL, Phases
from ..pairings.line import (
    Detections,
    Line,
    end_to_end,
    members_of_runs,
    observer_labels,
    transect_column,
)

# A two-camera survey, once it has been read. Lengths are in the distance unit.


class Flight(NamedTuple):
    """How each transect was flown."""

    lag: np.ndarray
    speed: np.ndarray
    half_width: np.ndarray

    def take(self, transect: np.ndarray) -> "Flight":
        """The settings for each entry of `transect`."""
        return Flight(self.lag[transect], self.speed[transect], self.half_width[transect])


@dataclass(frozen=True, kw_only=True)
class CameraLine(Line):
    """A `Line` whose observers are cameras, in the order of passing."""

    OBSERVER, REACH = "camera", "max_move"

    flight: Flight
    phases: Phases = EXPONENTIAL  # of the animals' bouts

    @property
    def half_width(self) -> np.ndarray:
        return self.flight.half_width

    @property
    def max_move(self) -> float:
        """The farthest that an animal moves between the passes."""
        return self.reach

    @property
    def flown(self) -> Flight:
        """The settings for each cell."""
        return self.flight.take(self.cells.transect)


# Positions across the strip: read them, and doubt the two cameras' axes.

_SURELY_UNSIGNED = 15  # so many animals are all on one side once in 16,000 surveys
_PERHAPS_UNSIGNED = 9  # and so many once in 256
_CLEAR = 3.5  # standard errors
_PERHAPS = 2.0
_MOST_PAIRS = 1_000_000
_HOW = "Measure from the strip's centre line in the distance unit, with one side negative."


def read_across(data: Table, column: object, rows: Integers) -> Floats:
    """The positions at `rows`, from the column that the argument `across` names."""
    if not isinstance(column, str):
        raise InputError(f"across: {column!r} is not the name of a column. Give one, or None.")
    header = data.header(column)
    if header is None:
        raise InputError(
            f"across: {data.name} has no column '{column}'. Its columns are "
            f"{', '.join(map(str, data.cells.columns[:30]))}."
        )
    for name in ("position", "camera", "size"):
        if header == data.header(name):
            raise InputError(f"across: '{column}' is the survey's {name}. Name another column.")
    across = data.numbers(column, rows)
    data.read_as[header] = ACROSS
    return across


def check_across(line: CameraLine, data: Table, column: str) -> list[str]:
    """Refuse positions that are outside the strip or unsigned, and give warnings for the rest."""
    found, across = line.found, line.found.across
    assert across is not None
    half_width = line.flight.half_width[found.transect]
    outside = abs(across) > half_width * (1 + 1e-9)
    if outside.any():
        edge = half_width[outside][line.rows[outside].argmin()]
        problem = f"{{cell}} is outside the strip, which runs from -{edge:g} to {edge:g}. {_HOW}"
        data.refuse(outside, column, problem, line.rows)

    warnings = []
    for label, own in zip(line.observers, found.by_observer(), strict=True):
        if len(own) < _PERHAPS_UNSIGNED:
            continue
        where = f"{data.name}, column '{column}': all {len(own)} positions by camera {label}"
        filled = (abs(across) / half_width)[own].max()
        if across[own].min() >= 0 or across[own].max() <= 0:
            warnings.append(f"{where} are on one side, so they look unsigned. {_HOW}")
            if len(own) >= _SURELY_UNSIGNED:
                raise InputError(warnings[-1])
        elif filled < 0.95 and filled ** len(own) < 1e-4:
            warnings.append(
                f"{where} are in the middle {filled:.1%} of the strip. Density assumes that all "
                "of it was searched. Check half_width, and that these are in the distance unit."
            )
    return warnings + _misaligned(line, across, column)


def _misaligned(line: CameraLine, across: Floats, column: str) -> list[str]:
    """Recaptures are close along the line. Across it they should be close too, and to no side."""
    reach, half_width = line.max_move / 2.5, line.flight.half_width.max()
    first, second = _close_along(line, reach)
    moved, moved_if_mirrored = across[second] - across[first], across[second] + across[first]
    transect, names = line.found.transect[first], line.effort.names
    harm = "That hides recaptures, and can put density far too high."

    def scores(terms: Floats) -> tuple[float, Floats]:
        """The standard score of all the pairs, and that of each line's."""
        whole = _standard_scores(terms, first, second, np.zeros_like(transect), 1)
        return float(whole[0]), _standard_scores(terms, first, second, transect, len(names))

    near = min(reach, half_width / 2)
    whole, by_line = scores((abs(moved_if_mirrored) < near).astype(float) - (abs(moved) < near))
    # A sound line scores below zero, so this level for each gives far fewer false alarms than 5%.
    clear_on_one = -special.ndtri(0.05 / len(names))
    is_everywhere = whole > _CLEAR and by_line.min() > -_PERHAPS
    if is_everywhere or (len(names) > 1 and by_line.max() > clear_on_one):
        where = "" if is_everywhere else _on_lines(names, by_line > min(_PERHAPS, clear_on_one))
        return [
            f"across: the cameras' axes look mirrored{where}, since detections match better with "
            f"one camera's sign reversed. {harm} Reverse the sign of '{column}' for one "
            f"camera{' there, and check the other transects' if where else ''}."
        ]

    windows = (*(reach * 2.0 ** np.arange(4)), np.inf)
    sides = [scores(np.sign(moved) * (abs(moved) < within)) for within in windows]
    shifts = [(whole, "") for whole, _ in sides if abs(whole) > _CLEAR]
    clear_on_one = max(_CLEAR, -special.ndtri(0.002 / len(names)))
    for _, by_line in sides:
        worst = by_line[abs(by_line).argmax()]
        if abs(worst) > clear_on_one:
            shifts.append((worst, _on_lines(names, np.sign(worst) * by_line > clear_on_one)))
    return [
        f"across: the cameras' axes look shifted{where}, since camera {line.observers[1]} puts "
        f"nearby detections at {'higher' if score > 0 else 'lower'} values of '{column}'. "
        f"{harm} Measure both from one centre line and keep the strip that both saw, or "
        "leave `across` out."
        for score, where in shifts[:1]
    ]


def _on_lines(names: np.ndarray, chosen: Flags) -> str:
    listed = ", ".join(f"'{name}'" for name in names[chosen][:10])
    more = ", ..." if chosen.sum() > 10 else ""
    return f" on transect{'s' if chosen.sum() > 1 else ''} {listed}{more}"


def _close_along(line: CameraLine, reach: float) -> tuple[Integers, Integers]:
    """Pairs of the two cameras' detections within `reach`, up to the first million."""
    found = line.found
    one, two = found.by_observer()
    place = end_to_end(found.transect, found.position, line.effort.length, 2 * reach)
    lowest = np.searchsorted(place[two], place[one] - reach)
    beyond = np.searchsorted(place[two], place[one] + reach)
    listed = np.cumsum(beyond - lowest) <= _MOST_PAIRS
    first, second = members_of_runs(lowest[listed], beyond[listed])
    return one[first], two[second]


def _standard_scores(
    terms: Floats, first: Integers, second: Integers, part: Integers, parts: int
) -> Floats:
    """For each part, the sum of its pairs' terms over that sum's standard deviation.

    Pairs that share a detection covary, and are always in one part.
    """
    alone = np.bincount(part, terms**2, parts)
    with_others = sum(terms * (np.bincount(end, terms)[end] - terms) for end in (first, second))
    shared = np.bincount(part, with_others, parts)
    variance = np.maximum(alone + np.maximum(shared, 0), 1)
    return np.bincount(part, terms, parts) / np.sqrt(variance)


# Read camera detections, and how the line was flown, from tables.

FLIGHT = {"lag": "time", "speed": "speed", "half_width": "length"}  # each setting's kind of unit


def is_detection(data: Table) -> np.ndarray:
    """Which rows are detections. The others only record a transect."""
    return ~(data.blank("position") & data.blank("camera"))


def read_detections(
    data: Table, effort: Effort, across_column: str | None, placeholders: bool, warnings: list[str]
) -> tuple[Detections, np.ndarray, list[str]]:
    """The detections that are linked to a transect, their rows, and the cameras' labels."""
    rows = np.flatnonzero(is_detection(data) & (effort.of_row != UNLINKED))
    if not len(rows) and not placeholders:
        raise InputError(
            f"{data.name}: there are no detections at all, so nothing can be learnt of detection "
            "or density. Check the file, or pool it with other surveys."
        )
    position, labels = data.numbers("position", rows), data.labels("camera", rows)
    cameras = observer_labels(data, "camera", labels, rows)
    transect = effort.of_row[rows]
    off_line = (position < 0) | (position > effort.length[transect] * (1 + 1e-12))
    if off_line.any():
        problem = (
            f"{{cell}} is off the transect, which runs from 0 to "
            f"{effort.length[transect[off_line][0]]:g}. "
            "Measure from each transect's own start, in the distance unit."
        )
        data.refuse(off_line, "position", problem, rows)
    fill_sizes(data, rows, np.arange(len(rows)), warnings)
    size = read_sizes(data, rows)
    across = None if across_column is None else read_across(data, across_column, rows)
    found = Detections(transect, position, (labels == cameras[1]).astype(int), size, across)
    return found.take(found.order), rows[found.order], cameras


def read_flight(
    data: Table, effort: Effort, given: Mapping[str, float | str | None], units: Units
) -> tuple[Flight, list[str]]:
    """Each transect's settings, from the `given` arguments or from columns, with any warnings."""
    sources = {name: transect_column(data, effort, name) for name in FLIGHT}
    settings = {
        name: read_setting(name, kind, given[name], sources[name], len(effort), units)
        for name, kind in FLIGHT.items()
    }
    flight = Flight(**settings)
    return flight, speed_warnings(given["speed"], sources["speed"], flight.speed, units, "aircraft")
