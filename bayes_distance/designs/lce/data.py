"""Camera detections, and the line that they lie on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.effort import WHOLE_REGION, Effort, constant_within, gather_covariates, read_effort
from ...data.errors import InputError
from ...data.table import Table
from ...data.units import Units

FLIGHT = {"lag": "time", "speed": "speed", "half_width": "length"}


@dataclass
class Detections:
    """Detections in order of transect and position. `camera` is 0 or 1."""

    transect: np.ndarray
    position: np.ndarray
    camera: np.ndarray
    size: np.ndarray

    def take(self, which: np.ndarray) -> "Detections":
        """Some of them, or all in another order."""
        return Detections(*(array[which] for array in vars(self).values()))

    @property
    def order(self) -> np.ndarray:
        """The order that sorts them."""
        return np.lexsort((self.size, self.camera, self.position, self.transect))


def read_transects(
    data: Table, tables: Sequence[Table], length: Any, units: Units, cautions: list[str]
) -> Effort:
    """The transects, from the effort columns or from the one `length`."""
    if length is None:
        effort = read_effort(data, tables, units, True, cautions)
        if effort is None:
            raise InputError(
                "length: it is missing. Give the length of the line, or give each transect's in a "
                "column 'effort'."
            )
        return effort
    several = data.has("transect") and len(set(data.labels("transect"))) > 1
    if several or tables or data.has("effort") or data.has("area"):
        raise InputError(
            "length: it is for one transect with no area. With several transects, effort or areas, "
            "remove it and give each transect's length in a column 'effort'."
        )
    size = np.array([units.quantity(length, "length", "length")])
    first, labels = np.zeros(1, dtype=int), np.array(["1"], dtype=object)
    return Effort([WHOLE_REGION], labels, first, size, size, None, np.zeros(len(data), dtype=int))


def read_detections(
    data: Table, effort: Effort, template: bool
) -> tuple[Detections, np.ndarray, list[str]]:
    """The detections, their rows, and the cameras' labels."""
    rows = np.flatnonzero(~(data.blank("position") & data.blank("camera")))
    if not len(rows) and not template:
        raise InputError(
            f"{data.name}: there are no detections at all, so nothing can be learnt of detection "
            "or density. Check the file, or pool it with other surveys."
        )
    position, labels = data.numbers("position", rows), data.labels("camera", rows)
    cameras = ["1", "2"] if set(labels) <= {"1", "2"} else data.levels("camera", labels)
    if len(cameras) > 2:
        usual = (
            ["1", "2"] if {"1", "2"} <= set(cameras) else pd.Series(labels).value_counts().index[:2]
        )
        problem = f"'{{cell}}' is a third camera, besides {' and '.join(usual)}. Correct the label."
        data.refuse(~np.isin(labels, usual), "camera", problem, rows)
    if len(cameras) < 2:
        raise InputError(f"{data.name}: the only camera is '{cameras[0]}'. Label them 1 and 2.")
    transect = effort.of_row[rows]
    off = (position < 0) | (position > effort.length[transect] * (1 + 1e-12))
    if off.any():
        problem = (
            f"{{cell}} is off the transect, which runs from 0 to "
            f"{effort.length[transect[off][0]]:g}. "
            "Measure from each transect's own start, in the distance unit."
        )
        data.refuse(off, "position", problem, rows)
    size = data.positive("size", rows) if data.has("size") else np.ones(len(rows))
    found = Detections(transect, position, (labels == cameras[1]).astype(int), size)
    return found.take(found.order), rows[found.order], cameras


def _by_transect(data: Table, effort: Effort, name: str) -> tuple[Table, np.ndarray] | None:
    """The table, and its row for each transect, that gives a column for whole transects."""
    for table, rows in effort.sources:
        if table.has(name):
            return table, rows
    if not data.has(name):
        return None
    rows, fix = np.arange(len(data)), "What varies along a transect belongs in `sections`."
    constant_within(data, name, data.labels(name), effort.of_row, rows, "transect", fix)
    present, first = np.unique(effort.of_row, return_index=True)
    if len(present) < len(effort):
        raise InputError(
            f"{data.name}, column '{name}': transects with no detections need a value too. "
            "Move the column to the table of transects."
        )
    return data, first


def read_flight(
    data: Table, effort: Effort, arguments: Mapping[str, Any], units: Units
) -> dict[str, np.ndarray]:
    """Each transect's lag, speed and half-width."""
    flight = {}
    for name, kind in FLIGHT.items():
        source = _by_transect(data, effort, name)
        if source is None and arguments[name] is None:
            raise InputError(f"{name}: it is missing. Give it as an argument, or as a column.")
        if source is None:
            flight[name] = np.full(len(effort), units.quantity(arguments[name], kind, name))
            continue
        flight[name] = source[0].quantities(name, kind, units, source[1])
        if arguments[name] is not None:
            differs = ~np.isclose(
                flight[name], units.quantity(arguments[name], kind, name), 1e-9, 0
            )
            problem = f"{{cell}} is not the argument {name}={arguments[name]!r}. Keep one of them."
            source[0].refuse(differs, name, problem, source[1])
    return flight


@dataclass
class Cells:
    """Stretches of line on which the covariates are constant, in order."""

    transect: np.ndarray
    start: np.ndarray
    end: np.ndarray
    covariates: pd.DataFrame

    def of(self, transect: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The cell that holds each position."""
        found = np.searchsorted(self.transect + 1j * self.start, transect + 1j * position, "right")
        return np.maximum(found - 1, np.searchsorted(self.transect, transect))


def read_cells(
    data: Table, effort: Effort, sections: Table | None, wanted: Mapping[str, bool]
) -> Cells:
    """The sections, or else the whole transects, with the `wanted` covariates."""
    transect, start, end = np.arange(len(effort)), np.zeros(len(effort)), effort.length
    sources = []
    if sections is not None:
        transect, start, end, rows = _read_sections(sections, effort)
        sources.append((sections, rows))
    for name in wanted:
        if not (sections is not None and sections.has(name)):
            source = _by_transect(data, effort, name)
            sources += [] if source is None else [(source[0], source[1][transect])]
    sources += [(table, rows[transect]) for table, rows in effort.sources]
    sources.append((data, np.zeros(len(transect), dtype=int)))  # only to name its columns
    return Cells(transect, start, end, gather_covariates(wanted, sources, effort, transect))


def _read_sections(table: Table, effort: Effort) -> tuple[np.ndarray, ...]:
    for name in filter(table.has, FLIGHT):
        raise InputError(
            f"{table.name}: '{name}' cannot change along a transect. Give it by transect."
        )
    transect = np.zeros(len(table), dtype=int)
    if len(effort) > 1:
        labels = table.labels("transect")
        if effort.names is not effort.labels:
            labels = table.labels("stratum") + "/" + labels
        transect = pd.Index(effort.names).get_indexer(labels)
        table.refuse(
            transect < 0, "transect", "'{cell}' is not a transect of the survey. Correct it."
        )
    start, end = table.numbers("start"), table.numbers("end")
    table.refuse(end <= start, "end", "{cell} is not beyond the section's start. Correct it.")
    if missing := sorted(set(range(len(effort))) - set(transect)):
        raise InputError(
            f"{table.name}: transect '{effort.names[missing[0]]}' has no sections. Add them."
        )
    rows = np.lexsort((start, transect))
    transect, start, end = transect[rows], start[rows], end[rows]
    first, last = np.diff(transect, prepend=-1) > 0, np.diff(transect, append=len(effort)) > 0
    slack = 1e-6 * effort.length[transect]
    fix = "Sections must cover each transect from 0 to its length, without gaps or overlaps."
    table.refuse(abs(start - np.where(first, 0, np.roll(end, 1))) > slack, "start", fix, rows)
    table.refuse(last & (abs(end - effort.length[transect]) > slack), "end", fix, rows)
    return transect, start, end, rows
