"""A model's arguments, and the tables and units that they give."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import pandas as pd

from ..data.arrays import Integers
from ..data.columns import IF_ASKED_FOR, SPELLINGS, fold, spellings
from ..data.effort import with_line_lengths
from ..data.errors import InputError, mapping, suggest
from ..data.fieldwork import Fieldwork
from ..data.forms import size_in_parts, with_summed_size, without_totals
from ..data.lookalikes import (
    describe_columns,
    formula_names,
    read_settings,
    refuse_ambiguous_names,
    table_warnings,
)
from ..data.summary import DataSummary
from ..data.table import Columns, Source, Table, column_names, read_table, single_headers
from ..data.units import Units

# A model's arguments, each of which is declared once: by a design, or by a term.


@dataclass(frozen=True, kw_only=True, eq=False)
class Spec:
    """The arguments that every design takes, as the user gave them. Each design adds its own.

    The fields and their defaults are the constructor's signature, with the arguments `of_terms`
    in place of the last two. A saved fit stores them, and a refit starts from `changed`.
    """

    POSITIONAL: ClassVar[tuple[str, ...]] = ("data", "truncation")  # the rest are keywords only
    TABLES: ClassVar[tuple[str, ...]] = ("data", "effort")  # the fields that may be paths

    data: Source
    effort: Source | Sequence[Source] | None = None
    strata: str | None = None
    units: Mapping[str, str] | None = None
    columns: Columns | None = None
    formulas: Mapping[str, str] | None = None
    priors: Mapping[str, object] | None = None

    of_terms: Mapping[str, Any]
    tables_of_terms: tuple[str, ...]

    @classmethod
    def own_fields(cls) -> list[dataclasses.Field[Any]]:
        """The arguments of the design itself."""
        of_terms = "of_terms", "tables_of_terms"
        return [each for each in dataclasses.fields(cls) if each.init and each.name not in of_terms]

    @property
    def tables(self) -> tuple[str, ...]:
        """The arguments that may be paths."""
        return *self.TABLES, *self.tables_of_terms

    @property
    def models_counts(self) -> bool:
        """Whether there is a formula for density."""
        return isinstance(self.formulas, Mapping) and "group_density" in self.formulas

    def arguments(self) -> dict[str, Any]:
        """All of them by name, as the constructor takes them."""
        return {each.name: getattr(self, each.name) for each in self.own_fields()} | {
            **self.of_terms
        }

    def changed(self, **arguments: Any) -> Self:
        """The same, but for these `arguments`."""
        of_terms = {name: arguments.pop(name, value) for name, value in self.of_terms.items()}
        return dataclasses.replace(self, **arguments, of_terms=of_terms)

    def has_prior(self, name: str) -> bool:
        """Whether the user gave a parameter a prior or a fixed value."""
        priors = mapping("priors", self.priors, "{'parameter': bd.Prior(...)}")
        return name in priors or f"{name}_coef" in priors

    def asks_for(self, name: str) -> bool:
        """Whether the user gave a parameter a prior, a fixed value or a formula."""
        formulas = mapping("formulas", self.formulas, "{'parameter': '~ covariate'}")
        return self.has_prior(name) or name in formulas

    def in_standard_form(self, data: Table, summary: DataSummary) -> Table:
        """The sightings, from the form in which `columns` says that they are kept."""
        if "frequency" in data.lists:
            raise InputError(
                "columns: in this design each row is one detection with its own position, so it "
                "cannot have a 'frequency'. For the number of animals in a group, name it 'size'."
            )
        return with_summed_size(data, summary.warnings)

    def as_kept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The reverse, for a simulated table, so that the same arguments can read it."""
        parts = column_names(self.columns).get("size")
        return size_in_parts(frame, parts) if isinstance(parts, list) else frame

    def effort_tables(self) -> list[Table]:
        """The linked tables of `effort`, however many were given."""
        if self.effort is None:
            return []
        sources = self.effort if isinstance(self.effort, list | tuple) else [self.effort]
        columns, sources = column_names(self.columns), [*map(with_line_lengths, sources)]
        if len(sources) == 1:
            return [read_table(sources[0], "effort", columns)]
        return [read_table(source, f"effort[{k}]", columns) for k, source in enumerate(sources)]

    def with_tables_read(self) -> Self:
        """The same arguments with each path or frame replaced by a `Table`: no file is needed."""
        columns, given = column_names(self.columns), self.arguments()
        tables: dict[str, Any] = {"data": read_table(self.data, "data", columns)}
        tables["effort"] = self.effort_tables() or None
        for name in self.tables:
            if name not in tables and given[name] is not None:
                tables[name] = read_table(given[name], name, columns)
        return self.changed(**tables)


# A survey's tables and units, and the rules about their columns that every design follows.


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
    placeholders: bool  # if so, nobody made the sightings, which only carry covariates

    @property
    def tables(self) -> list[Table]:
        """All of them, with the sightings first."""
        return [self.data, *self.effort_tables, *self.others.values()]


def read_inputs(spec: Spec, summary: DataSummary, placeholders: bool) -> Inputs:
    """The inputs of a specification whose tables have been read."""
    arguments = spec.arguments()
    others = [
        name for name in spec.tables if name not in Spec.TABLES and arguments[name] is not None
    ]
    return Inputs(
        placeholders=placeholders,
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
    summary.columns += describe_columns(inputs.tables, formula_names(spec.formulas))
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
    for ours in [name for name in (*SPELLINGS, *set(IF_ASKED_FOR) & set(columns)) if name in frame]:
        # A formula may have named the same column in the user's spelling. That spelling is kept.
        forms = {fold(columns[ours])} if ours in columns else spellings(ours)
        twins = [name for name in frame if name != ours and fold(name) in forms]
        frame = frame.drop(columns=twins)
        headers[ours] = columns.get(ours, twins[0] if twins else ours)
    return frame.rename(columns=headers)
