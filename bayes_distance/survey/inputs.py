"""A survey's tables and units, and the rules about their columns that every design follows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from ..data.arrays import Integers
from ..data.columns import SPELLINGS, fold, spellings
from ..data.errors import InputError, suggest
from ..data.lookalikes import lookalike_warnings, read_settings
from ..data.table import Table, column_names, single_headers
from ..data.units import Units
from ..data.usage import describe_columns, formula_names, refuse_ambiguous_names
from .spec import Spec


@dataclass(frozen=True)
class Inputs:
    """`data` holds the sightings, and `others` the design's further tables by argument.

    The sightings are in the standard form, which `as_kept` reverses. `warnings` arose on the way.
    """

    units: Units
    columns: dict[str, str]  # our names to the user's headers, where `columns=` gives one
    data: Table
    effort_tables: list[Table]
    others: dict[str, Table]
    as_kept: Callable[[pd.DataFrame], pd.DataFrame]
    warnings: list[str]

    @property
    def tables(self) -> list[Table]:
        """All of them, with the sightings first."""
        return [self.data, *self.effort_tables, *self.others.values()]


def read_inputs(spec: Spec) -> Inputs:
    """The inputs of a specification whose tables have been read, as `assemble` is given it."""
    arguments = spec.arguments()
    others = [name for name in spec.TABLES if name not in Spec.TABLES]
    warnings: list[str] = []
    return Inputs(
        units=Units(spec.units),
        columns=single_headers(column_names(spec.columns)),
        data=spec.in_standard_form(arguments["data"], warnings),
        effort_tables=arguments["effort"] or [],
        others={name: arguments[name] for name in others if arguments[name] is not None},
        as_kept=spec.as_kept,
        warnings=warnings,
    )


def check_columns(spec: Spec, inputs: Inputs) -> list[str]:
    """Refuse names that match no column or two, and give warnings for unread columns."""
    for name in inputs.columns:
        if not any(table.has(name) for table in inputs.tables):
            inputs.data.require(name)
    for header in inputs.data.lists.get("occasion", ()):
        if not any(table.has(header) for table in inputs.tables):
            raise InputError(
                f"columns: the occasion is given as '{header}', but no table has that column. "
                f"{suggest(header, inputs.data.cells.columns)}"
            )
    in_formulas = formula_names(spec.formulas)
    refuse_ambiguous_names(in_formulas, inputs.tables)
    settings = read_settings(spec.arguments(), in_formulas)
    return inputs.warnings + lookalike_warnings([inputs.data, *inputs.effort_tables], settings)


def column_lines(inputs: Inputs) -> list[str]:
    """Which column of each table was read as what. Call it once everything has been read."""
    return describe_columns(inputs.tables)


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
