"""Each record's position along its transect, from a column of positions or of times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...data.effort import Effort
from ...data.errors import InputError
from ...data.forms import DAY, is_time_of_day, read_times
from ...data.settings import Platform, describe_speeds, read_setting, speed_warnings
from ...data.summary import DataSummary
from ...data.table import Table
from ...data.units import KNOT, Units, has_unit
from ...survey.spec import Inputs
from ..pairings.line import transect_column

_SPEED_ERROR = 0.15  # how far, as a share of its length, times may overrun a transect
_LEAST_SPANNED = 0.6  # of the line that evenly spread records would span
_FEWEST_TO_JUDGE = 30


@dataclass(frozen=True)
class Clock:
    """By transect: the time in seconds at which it began, and the speed."""

    start: Floats
    speed: Floats


def along_column(data: Table) -> str:
    """The column that says where a record was made."""
    if not data.has("position") and not data.has("time"):
        raise InputError(
            f"{data.name}: there is no column 'position' or 'time'. Add one, or name yours with "
            "columns={'position': ...} or columns={'time': ...}."
        )
    return "position" if data.has("position") and "time" not in data.columns else "time"


def read_speeds(
    given: object, inputs: Inputs, effort: Effort, data_summary: DataSummary
) -> Floats | None:
    """Each transect's speed. It may be missing if the records have positions."""
    if given is None and along_column(inputs.data) == "position":
        return None
    source, units = transect_column(inputs.data, effort, "speed"), inputs.units
    speed = read_setting("speed", "speed", given, source, len(effort), units)
    is_fast = np.median(speed) * (units.metres or 1.0) > 25 * KNOT
    platform: Platform = "aircraft" if is_fast else "vessel"
    data_summary.warnings += speed_warnings(given, source, speed, units, platform)
    data_summary.notes.append(f"The speed is {describe_speeds(speed, units)}.")
    return speed


def read_max_gap(given: object, speed: Floats | None, units: Units) -> float:
    """`max_gap` as a length. A time is taken at the highest speed."""
    if given is None:
        raise InputError(
            "max_gap: it is missing. Give the farthest apart along the line that two records of "
            "one group could be."
        )
    if speed is not None and has_unit(given):
        try:
            return units.quantity(given, "time", "max_gap") * float(speed.max())
        except InputError:
            pass  # it is a length, or else reading it as one will say what is wrong
    return units.quantity(given, "length", "max_gap")


def read_positions(
    inputs: Inputs,
    effort: Effort,
    rows: Integers,
    observer: Integers,
    speed: Floats | None,
    reach: float,
) -> tuple[Floats, Clock | None]:
    """The positions of the records at `rows`. Errors may take them `reach` beyond the ends."""
    data, transect = inputs.data, effort.of_row[rows]
    length = effort.length[transect]
    if along_column(data) == "position":
        position = data.numbers("position", rows)
        problem = (
            "{cell} is off its transect. Measure from each transect's own start, in the distance "
            "unit, and check the transect's length."
        )
        data.refuse((position < -reach) | (position > length + reach), "position", problem, rows)
        return position, None

    assert speed is not None
    if inputs.placeholders:
        source = transect_column(data, effort, "start")
        start = 0 * speed if source is None else read_times(source[0], "start", source[1])
        return 0 * length, Clock(start, speed)
    time, start = _times_and_starts(inputs, effort, rows, speed)
    position = (time - start[transect]) * speed[transect]
    slack = reach + _SPEED_ERROR * length
    if transect_column(data, effort, "start") is None:  # the two clocks may be far apart
        first = pd.Series(position).groupby(2 * transect + observer).transform("min").to_numpy()
        is_off, since = position - first > length + slack, "after this observer's first record"
    else:
        is_off, since = (position < -slack) | (position > length + slack), "from the `start`"
    problem = (
        f"at {describe_speeds(speed, inputs.units)}, {{cell}} is off its transect, counting "
        f"{since}. Check the speed and the transect's length, and that a plain number is in "
        "seconds. If the search was broken off, make each part a transect."
    )
    data.refuse(is_off, "time", problem, rows)
    return position, Clock(start, speed)


def _times_and_starts(
    inputs: Inputs, effort: Effort, rows: Integers, speed: Floats
) -> tuple[Floats, Floats]:
    """Each record's time and each transect's start. With no `start`, the records are centred."""
    data, transect, duration = inputs.data, effort.of_row[rows], effort.length / speed
    time, of_day = read_times(data, "time", rows), is_time_of_day(data, "time", rows)

    if (source := transect_column(data, effort, "start")) is not None:
        start = read_times(source[0], "start", source[1])
        if of_day or is_time_of_day(source[0], "start", source[1]):
            time = _on_nearest_day(time, (start + duration / 2)[transect])
        return time, start
    if of_day:
        time = _on_nearest_day(
            time, pd.Series(time).groupby(transect).transform("first").to_numpy()
        )
    ends = pd.Series(time).groupby(transect).agg(["min", "max"]).reindex(range(len(effort)))
    earliest, latest = ends.fillna(0.0).to_numpy().T
    if not of_day and (earliest >= 0).all() and (latest <= duration * (1 + _SPEED_ERROR)).all():
        return time, np.zeros(len(effort))
    if "sections" in inputs.others:
        raise InputError(
            "sections: the times do not say where each transect began, so records cannot be put "
            "in sections. Give each transect its time in a column 'start'."
        )
    return time, (earliest + latest - duration) / 2


def _on_nearest_day(time: Floats, anchor: Floats) -> Floats:
    """Times of day, moved by whole days to lie near `anchor`: a transect may run past midnight."""
    return anchor + (time - anchor + DAY / 2) % DAY - DAY / 2


def span_warnings(position: Floats, transect: Integers, effort: Effort, name: str) -> list[str]:
    """A warning if the records lie on too little of the line, as a slip in a unit makes them."""
    ends = pd.Series(position).groupby(transect).agg(["min", "max", "size"])
    gaps = ends["size"].to_numpy() - 1
    spanned = (ends["max"] - ends["min"]).sum()
    expected = effort.length[ends.index] @ (gaps / (gaps + 2))
    if gaps.sum() < _FEWEST_TO_JUDGE or spanned >= _LEAST_SPANNED * expected:
        return []
    check = "the speed, and that plain times are in seconds" if name == "time" else "their unit"
    return [
        f"{name}: the records span only {spanned / expected:.0%} of the line that evenly spread "
        f"groups would. Crowded records pass for duplicates, so density may be far too low. Check "
        f"{check}. If the animals are in one part of the line, give `sections`."
    ]
