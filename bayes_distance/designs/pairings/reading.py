"""Read the transects, their sections and the two observers from tables."""

from collections.abc import Iterable, Mapping, Sequence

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
from ...data.repeats import undeclared_warnings
from ...data.speeds import ColumnSource
from ...data.table import Table
from ...data.units import Units
from .line import Cells
from .places import is_first, is_last

NUMBERED = ["1", "2"]


def read_transects(
    data: Table,
    tables: Sequence[Table],
    length: float | str | None,
    units: Units,
) -> tuple[Effort, list[str]]:
    """The transects, from the effort columns or from the one `length`, with any warnings."""
    if length is not None:
        one = _one_transect(data, tables, length, units)
        occasions = Occasions(declared="occasion" in data.ignored)
        return one, undeclared_warnings(data, one.of_row, one.names, occasions, True)
    warnings: list[str] = []
    effort = read_effort(data, tables, units, True, warnings, subset=True)
    if effort is None:
        raise InputError(
            "length: it is missing. Give the length of the line, or give each transect's in a "
            "column 'effort'."
        )
    # Other designs learn detection from unlinked rows. Here they have no place on the line.
    elsewhere, here = "They shape detection, but", "They are left out of the pairing, and"
    return effort, [warning.replace(elsewhere, here) for warning in warnings]


def _one_transect(
    data: Table, tables: Sequence[Table], length: float | str, units: Units
) -> Effort:
    several = data.has("transect") and len(set(data.labels("transect"))) > 1
    if data.lists.get("occasion"):
        raise InputError(
            "length: it is for one transect on one occasion. With occasions, remove it and give "
            "the length that was covered on each in a column 'effort'."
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


def observer_labels(data: Table, name: str, labels: np.ndarray, rows: np.ndarray) -> list[str]:
    """The two observers in order, from the `labels` of the column `name`."""
    if set(labels) <= set(NUMBERED):
        return list(NUMBERED)
    found = data.levels(name, labels)
    if len(found) < 2:
        raise InputError(f"{data.name}: the only {name} is '{found[0]}'. Label them 1 and 2.")
    if len(found) > 2:
        commonest = list(pd.Series(labels).value_counts().index[:2])
        usual = NUMBERED if set(NUMBERED) <= set(found) else commonest
        problem = f"'{{cell}}' is a third {name}, besides {' and '.join(usual)}. Correct the label."
        data.refuse(~np.isin(labels, usual), name, problem, rows)
    return found


def transect_column(data: Table, effort: Effort, name: str) -> ColumnSource:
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


def read_cells(
    data: Table,
    effort: Effort,
    sections: Table | None,
    wanted: Mapping[str, bool],
    settings: Iterable[str],
) -> Cells:
    """The sections, or else the whole transects, with the `wanted` covariates.

    `settings` are the columns that cannot change along a transect.
    """
    sources = []
    if sections is None:
        transect = rows = np.arange(len(effort))
        start, end = np.zeros(len(effort)), effort.length
    else:
        transect, start, end, rows = _read_sections(sections, effort, settings)
        sources.append((sections, rows))
    for name in wanted:
        if sections is not None and sections.has(name):
            continue
        if (source := transect_column(data, effort, name)) is not None:
            table, row_of_transect = source
            sources.append((table, row_of_transect[transect]))
    sources += [(table, row_of_transect[transect]) for table, row_of_transect in effort.sources]
    sources.append((data, np.zeros(len(transect), dtype=int)))  # only to name its columns
    return Cells(transect, start, end, rows, gather_covariates(wanted, sources, effort, transect))


def _read_sections(table: Table, effort: Effort, settings: Iterable[str]) -> tuple[np.ndarray, ...]:
    """Each section's transect, start, end and row, in order along the line."""
    for name in settings:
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
