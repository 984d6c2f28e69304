"""A survey's tables and units, and the rules about their columns that every design follows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from ..data.arrays import Integers
from ..data.columns import SPELLINGS, fold, spellings
from ..data.errors import InputError, suggest
from ..data.fieldwork import Fieldwork
from ..data.lookalikes import read_settings, table_warnings
from ..data.summary import DataSummary
from ..data.table import Table, column_names, single_headers
from ..data.totals import without_totals
from ..data.units import Units
from ..data.usage import describe_columns, formula_names, refuse_ambiguous_names
from .spec import Spec


@dataclass(frozen=True)
class Inputs:
    """`data` holds the sightings, and `others` the design's further tables by argument.

    The sightings are in the standard form, which `as_kept` reverses.
    """

    units: Units
    columns: dict[str, str]  # our names to the user's headers, where `columns=` gives one
    data: Table
    effort_tables: list[Table]
    others: dict[str, Table]
    as_kept: Callable[[pd.DataFrame], pd.DataFrame]

    @property
    def tables(self) -> list[Table]:
        """All of them, with the sightings first."""
        return [self.data, *self.effort_tables, *self.others.values()]


def read_inputs(spec: Spec, summary: DataSummary) -> Inputs:
    """The inputs of a specification whose tables have been read, as `assemble` is given it."""
    arguments = spec.arguments()
    others = [
        name for name in spec.TABLES if name not in Spec.TABLES and arguments[name] is not None
    ]
    return Inputs(
        units=Units(spec.units),
        columns=single_headers(column_names(spec.columns)),
        data=spec.in_standard_form(without_totals(arguments["data"], summary.notes), summary),
        effort_tables=[without_totals(table, summary.notes) for table in arguments["effort"] or []],
        others={name: without_totals(arguments[name], summary.notes) for name in others},
        as_kept=spec.as_kept,
    )


def check_columns(spec: Spec, inputs: Inputs) -> None:
    """Refuse names that match no column, or two."""
    for name in inputs.columns:
        if not any(table.has(name) for table in inputs.tables):
            inputs.data.require(name)
    for header in inputs.data.lists.get("occasion", ()):
        if not any(table.has(header) for table in inputs.tables):
            raise InputError(
                f"columns: the occasion is given as '{header}', but no table has that column. "
                f"{suggest(header, inputs.data.cells.columns)}"
            )
    refuse_ambiguous_names(formula_names(spec.formulas), inputs.tables)


def review_tables(spec: Spec, inputs: Inputs, fieldwork: Fieldwork, summary: DataSummary) -> None:
    """Say which columns were read, and what was left that may matter. Call it after reading."""
    settings = read_settings(spec.arguments(), formula_names(spec.formulas))
    summary.columns += describe_columns(inputs.tables)
    summary.warnings[:0] = table_warnings(fieldwork, [inputs.data, *inputs.effort_tables], settings)


def refuse_aliases(data: Table, wanted: Iterable[str], names: Sequence[str], remedy: str) -> None:
    """Refuse a formula's column if it is one of `names`, which the likelihood itself models."""
    modelled = {data.header(name): name for name in names if data.has(name)}
    for column in wanted:
        if (name := modelled.get(data.header(column))) is not None:
            raise InputError(
                f"formulas: '{column}' is the survey's {name}, which is modelled and so cannot "
                f"be an ordinary covariate. {remedy}"
            )


def object_labels(data: Table, rows: Integers) -> list[str]:
    """The object labels at `rows`, or their row numbers if any lacks one."""
    if data.has("object") and not data.blank("object")[rows].any():
        return list(data.labels("object", rows))
    return [str(row + 1) for row in rows]


def under_their_names(frame: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """A simulated table under headers that the survey's own arguments will read."""
    frame, columns, headers = inputs.as_kept(frame), inputs.columns, {}
    for ours in [name for name in SPELLINGS if name in frame]:
        # A formula may have named the same column in the user's spelling. That spelling is kept.
        forms = {fold(columns[ours])} if ours in columns else spellings(ours)
        twins = [name for name in frame if name != ours and fold(name) in forms]
        frame = frame.drop(columns=twins)
        headers[ours] = columns.get(ours, twins[0] if twins else ours)
    return frame.rename(columns=headers)
