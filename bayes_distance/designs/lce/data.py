"""Read camera detections, and how the line was flown, from tables."""

from collections.abc import Mapping

import numpy as np

from ...data.effort import (
    UNLINKED,
    Effort,
)
from ...data.errors import InputError
from ...data.sizes import fill_sizes, read_sizes
from ...data.speeds import read_setting, speed_warnings
from ...data.table import Table
from ...data.units import Units
from ..pairings.line import Detections
from ..pairings.reading import observer_labels, transect_column
from .across import read_across
from .survey import Flight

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
