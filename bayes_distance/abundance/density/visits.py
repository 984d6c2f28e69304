"""Transects that were searched again, as in each year. A density model counts each visit apart."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ...data.arrays import Integers
from ...data.effort import Effort
from ...data.errors import SurveyWarning
from ...data.table import Table
from ...survey.spec import Spec
from ..levels import is_by_stratum
from ..strata import Region, is_time


def time_columns(spec: Spec, tables: Sequence[Table]) -> list[str]:
    """With modelled counts, the columns that may tell visits apart, with the coarsest first."""
    if not spec.models_counts:
        return []
    distinct = {
        header: [str(value) for value in table.cells[header].unique()]
        for table in tables
        if table.has("effort")
        for header in table.cells.columns.drop_duplicates(keep=False)
        if header not in (table.header("stratum"), table.header("transect"))
    }
    times = [header for header, labels in distinct.items() if is_time(header, labels)]
    return sorted(times, key=lambda header: len(distinct[header]))


def pooled_years_cautions(data: Table, effort: Effort) -> list[str]:
    """A caution if one transect's sightings are from several years, which share its one effort."""
    quiet = data.unrecorded()
    if not quiet.has("year"):
        return []
    rows = np.flatnonzero((effort.of_row >= 0) & ~quiet.blank("year"))
    visits = set(zip(effort.of_row[rows], quiet.labels("year", rows), strict=True))
    years = np.bincount([transect for transect, _ in visits], minlength=1)
    if years.max() < 2:
        return []
    return [
        f"{data.name}: transect '{effort.names[years.argmax()]}' has rows from {years.max()} "
        "years, and its effort is taken to be their sum. If it is one year's, density is too "
        "high. Give `effort` a table with a row for each transect and year."
    ]


def warn_of_missed_strata(
    by: Sequence[str], strata_at: Mapping[str, Integers], region: Region, data: Table
) -> None:
    """Warn if strata were surveyed again, but not all each time. `strata_at` is by time."""
    effort = region.effort
    if region.combination == "replicates" or any(is_by_stratum([n], data, effort) for n in by):
        return
    strata = np.arange(len(effort.strata))
    surveyed = np.array([np.isin(strata, own) for own in strata_at.values()])
    if surveyed.all() or surveyed.sum(axis=0).max() < 2:
        return
    time, stratum = np.argwhere(~surveyed)[0]
    warnings.warn(
        f"by: stratum '{effort.strata[stratum]}' was not surveyed in {list(strata_at)[time]}, so "
        "that level leaves it out, and cannot be compared with the others. For the whole region "
        "each time give a grid, or add 'stratum' to `by`.",
        SurveyWarning,
        stacklevel=2,
    )
