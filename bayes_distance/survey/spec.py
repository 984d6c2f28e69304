"""A model's arguments as a frozen record."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import pandas as pd

from ..data.errors import InputError
from ..data.forms import size_in_parts, with_summed_size
from ..data.summary import DataSummary
from ..data.table import Columns, Source, Table, column_names, read_table


@dataclass(frozen=True, kw_only=True, eq=False)
class Spec:
    """The arguments that every design takes, as the user gave them. Each design adds its own.

    The fields are exactly the arguments of the design's constructor. A saved fit stores them, and
    a refit is `dataclasses.replace`.
    """

    TABLES: ClassVar[tuple[str, ...]] = ("data", "effort")  # the fields that may be paths

    data: Source
    effort: Source | Sequence[Source] | None
    strata: str | None
    units: Mapping[str, str] | None
    columns: Columns | None
    formulas: Mapping[str, str] | None
    priors: Mapping[str, object] | None

    @property
    def models_counts(self) -> bool:
        """Whether there is a formula for density."""
        return isinstance(self.formulas, Mapping) and "group_density" in self.formulas

    def arguments(self) -> dict[str, Any]:
        """The fields by name, as the constructor takes them."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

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
        columns = column_names(self.columns)
        if len(sources) == 1:
            return [read_table(sources[0], "effort", columns)]
        return [read_table(source, f"effort[{k}]", columns) for k, source in enumerate(sources)]

    def with_tables_read(self) -> Self:
        """The same arguments with each path or frame replaced by a `Table`: no file is needed."""
        columns = column_names(self.columns)
        tables: dict[str, Any] = {"data": read_table(self.data, "data", columns)}
        tables["effort"] = self.effort_tables() or None
        for name in self.TABLES:
            if name not in tables and getattr(self, name) is not None:
                tables[name] = read_table(getattr(self, name), name, columns)
        return dataclasses.replace(self, **tables)
