"""The area that each transect's count stands for, where columns of the transects bear on it."""

from collections.abc import Mapping

import numpy as np

from ..data.arrays import Floats
from ..data.effort import Effort, transect_rows
from ..data.errors import InputError, suggest
from ..data.summary import DataSummary
from ..data.table import Table
from ..survey.inputs import Inputs

COVERED = "covered_area"
_PLAUSIBLE = (0.02, 1.05)  # a given area over that of the strip, which rounding may take above 1


def has_covered_area(inputs: Inputs) -> bool:
    """Whether a table gives each transect's covered area."""
    return any(table.has(COVERED) for table in (inputs.data, *inputs.effort_tables))


def transect_numbers(name: str, where: str, data: Table, effort: Effort | None) -> Floats:
    """A column's positive number for each transect. `where` is the argument that names it."""
    if effort is None:
        raise InputError(
            f"{where}: '{name}' is taken for a column of the transects, but the survey has no "
            "effort. Give `effort`, or one number."
        )
    found = transect_rows(name, data, effort)
    if found is None and data.has(name):
        raise InputError(
            f"{where}: '{data.header(name)}' in {data.name} does not give each transect one value. "
            "Fill it in for empty transects too, and cut a transect where the value changes."
        )
    if found is None:
        tables = [data, *(table for table, _ in effort.sources)]
        headers = dict.fromkeys(header for table in tables for header in table.cells.columns)
        raise InputError(f"{where}: there is no column '{name}'. {suggest(name, headers)}")
    table, rows = found
    values = table.positive(name, rows)
    if where == "sampled_fraction":
        problem = "{cell} is not a share. Give a number above 0 and at most 1."
        table.refuse(values > 1, name, problem, rows)
    if table is data:
        effort.carried[table.require(name)] = values
    table.read_as[table.require(name)] = where
    return values


def covered_areas(
    strip: Floats, inputs: Inputs, effort: Effort, data_summary: DataSummary
) -> Floats:
    """Each transect's `covered_area` if it is given, and otherwise the area of its `strip`."""
    if not has_covered_area(inputs):
        return strip
    inputs.units.require("area", "the transects have covered areas")
    given = transect_numbers(COVERED, COVERED, inputs.data, effort)
    data_summary.notes.append(
        "Each transect's covered area is as given, and not worked out from effort."
    )
    share = given / strip
    if share.max() > _PLAUSIBLE[1] or np.median(share) < _PLAUSIBLE[0]:
        worst = int(share.argmax() if share.max() > _PLAUSIBLE[1] else share.argmin())
        data_summary.warnings.append(
            f"The covered area of transect '{effort.names[worst]}' is {share[worst]:.3g} times "
            f"what its effort and `truncation` give. Check that it is in {inputs.units.area}, and "
            "is the area within this truncation distance. To use the effort instead, give "
            f"columns={{'{COVERED}': None}}."
        )
    return given


def by_place(multipliers: object) -> dict[str, object]:
    """Each of the `multipliers`, under the name that messages give it."""
    given = multipliers if isinstance(multipliers, Mapping) else {}
    return {f"multipliers['{name}']": value for name, value in given.items()}


def column_divisors(
    named: Mapping[str, object], data: Table, effort: Effort | None, data_summary: DataSummary
) -> Floats | float:
    """By transect, the product of those of the `named` arguments that are names of columns.

    They scale the covered area, so a transect on which half of the animals were available counts
    as half of its effort.
    """
    product: Floats | float = 1.0
    for where, column in named.items():
        if isinstance(column, str):
            values = transect_numbers(column, where, data, effort)
            product = product * values
            data_summary.notes.append(
                f"{where} is by transect, from '{column}': {values.min():g} to {values.max():g}."
            )
    return product


def without_columns(multipliers: object) -> object:
    """The `multipliers` that are numbers or priors."""
    if not isinstance(multipliers, Mapping):
        return multipliers
    return {name: given for name, given in multipliers.items() if not isinstance(given, str)}
