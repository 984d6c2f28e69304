"""Read camera detections, and the line that they lie on, from tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...data.effort import (
    UNLINKED,
    WHOLE_REGION,
    Effort,
    constant_within,
    gather_covariates,
    read_effort,
)
from ...data.errors import InputError
from ...data.occasions import Occasions
from ...data.repeats import undeclared_cautions
from ...data.sizes import fill_sizes, read_sizes
from ...data.speeds import ColumnSource, read_setting, speed_cautions
from ...data.table import Table
from ...data.units import Units
from .across import read_across
from .places import is_first, is_last
from .survey import Cells, Detections, Flight

FLIGHT = {"lag": "time", "speed": "speed", "half_width": "length"}  # each setting's kind of unit
NUMBERED_CAMERAS = ["1", "2"]


def read_transects(
    data: Table,
    tables: Sequence[Table],
    length: float | str | None,
    units: Units,
) -> tuple[Effort, list[str]]:
    """The transects, from the effort columns or from the one `length`, with any cautions."""
    if length is not None:
        one = _one_transect(data, tables, length, units)
        occasions = Occasions(declared="occasion" in data.ignored)
        return one, undeclared_cautions(data, one.of_row, one.names, occasions, True)
    cautions: list[str] = []
    effort = read_effort(data, tables, units, True, cautions, subset=True)
    if effort is None:
        raise InputError(
            "length: it is missing. Give the length of the line, or give each transect's in a "
            "column 'effort'."
        )
    # Other designs learn detection from unlinked rows. Here they have no place on the line.
    elsewhere, here = "They shape detection, but", "They are left out of the pairing, and"
    return effort, [caution.replace(elsewhere, here) for caution in cautions]


def _one_transect(
    data: Table, tables: Sequence[Table], length: float | str, units: Units
) -> Effort:
    several = data.has("transect") and len(set(data.labels("transect"))) > 1
    if data.lists.get("occasion"):
        raise InputError(
            "length: it is for one transect on one occasion. With occasions, remove it and give "
            "the length that was flown on each in a column 'effort'."
        )
    if several or tables or data.has("effort") or data.has("area"):
        raise InputError(
            "length: it is for one transect with no area. With several transects, effort or areas, "
            "remove it and give each transect's length in a column 'effort'."
        )
    lengths = np.array([units.quantity(length, "length", "length")])
    return Effort(
        strata=[WHOLE_REGION],
        labels=np.array(["1"], dtype=object),
        stratum=np.zeros(1, dtype=int),
        length=lengths,
        given=lengths,
        area=None,
        of_row=np.zeros(len(data), dtype=int),
    )


def is_detection(data: Table) -> np.ndarray:
    """Which rows are detections. The others only record a transect."""
    return ~(data.blank("position") & data.blank("camera"))


def read_detections(
    data: Table, effort: Effort, across_column: str | None, placeholders: bool, cautions: list[str]
) -> tuple[Detections, np.ndarray, list[str]]:
    """The detections that are linked to a transect, their rows, and the cameras' labels."""
    rows = np.flatnonzero(is_detection(data) & (effort.of_row != UNLINKED))
    if not len(rows) and not placeholders:
        raise InputError(
            f"{data.name}: there are no detections at all, so nothing can be learnt of detection "
            "or density. Check the file, or pool it with other surveys."
        )
    position, labels = data.numbers("position", rows), data.labels("camera", rows)
    cameras = _camera_labels(data, labels, rows)
    transect = effort.of_row[rows]
    off_line = (position < 0) | (position > effort.length[transect] * (1 + 1e-12))
    if off_line.any():
        problem = (
            f"{{cell}} is off the transect, which runs from 0 to "
            f"{effort.length[transect[off_line][0]]:g}. "
            "Measure from each transect's own start, in the distance unit."
        )
        data.refuse(off_line, "position", problem, rows)
    fill_sizes(data, rows, np.arange(len(rows)), cautions)
    size = read_sizes(data, rows)
    across = None if across_column is None else read_across(data, across_column, rows)
    found = Detections(transect, position, (labels == cameras[1]).astype(int), size, across)
    return found.take(found.order), rows[found.order], cameras


def _camera_labels(data: Table, labels: np.ndarray, rows: np.ndarray) -> list[str]:
    """The two cameras, in the order of passing."""
    if set(labels) <= set(NUMBERED_CAMERAS):
        return list(NUMBERED_CAMERAS)
    cameras = data.levels("camera", labels)
    if len(cameras) < 2:
        raise InputError(f"{data.name}: the only camera is '{cameras[0]}'. Label them 1 and 2.")
    if len(cameras) > 2:
        commonest = list(pd.Series(labels).value_counts().index[:2])
        usual = NUMBERED_CAMERAS if set(NUMBERED_CAMERAS) <= set(cameras) else commonest
        problem = f"'{{cell}}' is a third camera, besides {' and '.join(usual)}. Correct the label."
        data.refuse(~np.isin(labels, usual), "camera", problem, rows)
    return cameras


def _transect_column(data: Table, effort: Effort, name: str) -> ColumnSource:
    """The table, and its row for each transect, that gives a column for whole transects."""
    for table, rows in effort.sources:
        if table.has(name):
            return table, rows
    if not data.has(name):
        return None
    rows = np.flatnonzero(effort.of_row != UNLINKED)
    transect = effort.of_row[rows]
    fix = "What varies along a transect belongs in `sections`."
    constant_within(data, name, data.labels(name, rows), transect, rows, "transect", fix)
    present, first = np.unique(transect, return_index=True)
    if len(present) < len(effort):
        raise InputError(
            f"{data.name}, column '{name}': transects with no detections need a value too. "
            "Move the column to the table of transects."
        )
    return data, rows[first]


def read_flight(
    data: Table, effort: Effort, given: Mapping[str, float | str | None], units: Units
) -> tuple[Flight, list[str]]:
    """Each transect's settings, from the `given` arguments or from columns, with any cautions."""
    sources = {name: _transect_column(data, effort, name) for name in FLIGHT}
    settings = {
        name: read_setting(name, kind, given[name], sources[name], len(effort), units)
        for name, kind in FLIGHT.items()
    }
    flight = Flight(**settings)
    return flight, speed_cautions(given["speed"], sources["speed"], flight.speed, units, "aircraft")


def read_cells(
    data: Table, effort: Effort, sections: Table | None, wanted: Mapping[str, bool]
) -> Cells:
    """The sections, or else the whole transects, with the `wanted` covariates."""
    sources = []
    if sections is None:
        transect = rows = np.arange(len(effort))
        start, end = np.zeros(len(effort)), effort.length
    else:
        transect, start, end, rows = _read_sections(sections, effort)
        sources.append((sections, rows))
    for name in wanted:
        if sections is not None and sections.has(name):
            continue
        if (source := _transect_column(data, effort, name)) is not None:
            table, row_of_transect = source
            sources.append((table, row_of_transect[transect]))
    sources += [(table, row_of_transect[transect]) for table, row_of_transect in effort.sources]
    sources.append((data, np.zeros(len(transect), dtype=int)))  # only to name its columns
    return Cells(transect, start, end, rows, gather_covariates(wanted, sources, effort, transect))


def _read_sections(table: Table, effort: Effort) -> tuple[np.ndarray, ...]:
    """Each section's transect, start, end and row, in order along the line."""
    for name in FLIGHT:
        if table.has(name):
            raise InputError(
                f"{table.name}: '{name}' cannot change along a transect. Give it by transect."
            )
    transect = _section_transects(table, effort)
    start, end = table.numbers("start"), table.numbers("end")
    table.refuse(end <= start, "end", "{cell} is not beyond the section's start. Correct it.")
    if missing := sorted(set(range(len(effort))) - set(transect)):
        raise InputError(
            f"{table.name}: transect '{effort.names[missing[0]]}' has no sections. Add them."
        )
    rows = np.lexsort((start, transect))
    transect, start, end = transect[rows], start[rows], end[rows]

    length = effort.length[transect]
    slack = 1e-6 * length
    previous_end = np.where(is_first(transect), 0, np.roll(end, 1))
    fix = "Sections must cover each transect from 0 to its length, without gaps or overlaps."
    table.refuse(abs(start - previous_end) > slack, "start", fix, rows)
    table.refuse(is_last(transect) & (abs(end - length) > slack), "end", fix, rows)
    return transect, start, end, rows


def _section_transects(table: Table, effort: Effort) -> np.ndarray:
    if len(effort) == 1:
        return np.zeros(len(table), dtype=int)
    labels = table.labels("transect")
    labels_restart_in_each_stratum = len(set(effort.labels)) < len(set(effort.places))
    if labels_restart_in_each_stratum:
        labels = table.labels("stratum") + "/" + labels
    visits = effort.visits if len(set(effort.line)) < len(effort) else {}
    for name in visits:
        if not table.has(name):
            raise InputError(
                f"{table.name}: the transects are listed for each '{name}', so their sections "
                f"must be too. Add a column '{name}'."
            )
        labels = labels + "/" + table.labels(name)
    transect = pd.Index(effort.names if visits else effort.places).get_indexer(labels)
    table.refuse(transect < 0, "transect", "'{cell}' is not a transect of the survey. Correct it.")
    return transect
