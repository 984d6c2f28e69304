"""The arguments of `Unmatched`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import pandas as pd

from ...abundance.multipliers import with_text_keys
from ...data.columns import fold
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.table import Source, Table, column_names, read_table
from ...survey.spec import Spec
from ..distances.spec import Bins, DistanceSpec


@dataclass(frozen=True, kw_only=True, eq=False)
class UnmatchedSpec(Spec):
    """Its own, besides those that every design takes. `Unmatched` describes them all."""

    TABLES = (*Spec.TABLES, "sections", "calibration")

    truncation: float | str | None
    max_gap: float | str | None
    length: float | str | None
    speed: float | str | None
    independence: str
    same: str | Sequence[str]
    left: float | str | None
    bins: Bins | None
    closed: str | None
    rounding: float | str | None
    calibration: Source | None
    sections: Source | None
    multipliers: Mapping[str, object] | None
    sampled_fraction: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "multipliers", with_text_keys(self.multipliers))

    @property
    def distances(self) -> DistanceSpec:
        """The arguments as MRDS would have them, for the code that reads distances."""
        names = {field.name for field in fields(DistanceSpec)}
        shared = {name: value for name, value in self.arguments().items() if name in names}
        return DistanceSpec(transect="line", errors="lognormal", **shared)

    def in_standard_form(self, data: Table, summary: DataSummary) -> Table:
        """See `DistanceSpec`. A row cannot stand for several records, which `Spec` refuses."""
        if "frequency" in data.lists:
            return super().in_standard_form(data, summary)
        return self.distances.in_standard_form(data, summary)

    def as_kept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """See `DistanceSpec`."""
        return self.distances.as_kept(frame)

    def with_tables_read(self) -> Self:
        """See `Spec`. A list from each observer becomes one table."""
        if not isinstance(self.data, list | tuple):
            return super().with_tables_read()
        if len(self.data) != 2:
            raise InputError(
                f"data: it lists {len(self.data)} tables. Give one for each of the two observers, "
                "or one table with a column 'observer'."
            )
        columns = column_names(self.columns)
        lists = [read_table(source, f"data[{j}]", columns) for j, source in enumerate(self.data)]
        return replace(self, data=_as_one_table(lists)).with_tables_read()


def _as_one_table(lists: Sequence[Table]) -> Table:
    """Both lists under the first one's headers. A row's label says which list it is from."""
    first, parts = lists[0], []
    headers = {fold(header): header for header in first.cells.columns}
    for j, table in enumerate(lists):
        if table.cells.columns.has_duplicates:
            raise InputError(f"{table.name}: two columns have the same header. Rename one.")
        cells = table.cells.rename(columns=lambda header: headers.get(fold(header), header))
        if table.has("observer") and set(table.labels("observer", optional=True)) - {
            "",
            str(j + 1),
        }:
            raise InputError(
                f"{table.name}: this list is observer {j + 1}'s, but its column "
                f"'{table.header('observer')}' says otherwise. Remove or rename that column, or "
                "join the lists into one table."
            )
        own = table.header("observer")
        cells = cells.drop(columns=[headers.get(fold(own), own)] if own else [])
        cells[table.columns.get("observer", "observer")] = j + 1
        parts.append(cells.set_axis([f"{label} of {table.name}" for label in cells.index]))
    name = " and ".join(table.name for table in lists)
    return Table(pd.concat(parts), name, {}, first.separator)
