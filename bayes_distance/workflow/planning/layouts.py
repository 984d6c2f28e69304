"""More or less effort than the pilot's: copies of its transects, of which the last is partial."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.arrays import Flags
from ...data.effort import Effort
from ...data.errors import InputError
from ...data.table import Table, column_names, read_table
from ...data.units import Units
from ...survey.spec import Spec


@dataclass(frozen=True)
class Copies:
    """`searched` is by (copy, transect of the pilot's `effort`)."""

    effort: Effort
    searched: Flags

    @classmethod
    def drawn(cls, effort: Effort, multiple: float, rng: np.random.Generator) -> "Copies":
        """Each stratum has `multiple` times its lines on average, and at least one."""
        stratum = effort.stratum[np.unique(effort.line, return_index=True)[1]]
        searched = np.zeros((int(np.ceil(multiple)), len(stratum)), dtype=bool)
        for s in range(len(effort.strata)):
            lines = rng.permutation(np.flatnonzero(stratum == s))
            count = max(int(multiple * len(lines) + rng.uniform()), 1)
            copy, place = np.divmod(np.arange(count), len(lines))
            searched[copy, lines[place]] = True
        return cls(effort, searched[:, effort.line])

    def joined(self, tables: Sequence[Table]) -> pd.DataFrame:
        """The rows of each copy's table on the transects that it searched, under new labels."""
        effort, parts = self.effort, []
        strata = np.array(effort.strata, dtype=object)[effort.stratum]
        for copy, (table, searched) in enumerate(zip(tables, self.searched, strict=True)):
            labels, known = table.labels("transect"), effort.labels
            cells = table.cells.assign(**{table.require("transect"): labels + f" copy {copy}"})
            if table.has("stratum") and len(effort.strata) > 1:
                labels, known = table.labels("stratum") + "/" + labels, strata + "/" + known
            if table.has("object"):
                objects = table.labels("object", optional=True)
                cells[table.require("object")] = np.where(objects == "", "", objects + f"-{copy}")
            parts.append(cells[pd.Index(labels).isin(known[searched])])
        return pd.concat(parts, ignore_index=True)

    def specification(self, spec: Spec, surveys: Sequence[pd.DataFrame]) -> Spec:
        """`spec` for the simulated `surveys`, of which there is one for each copy."""
        columns = column_names(spec.columns)

        def repeated(table: Table) -> Table | pd.DataFrame:
            return self.joined([table] * len(surveys)) if table.has("transect") else table

        # A table of one transect need not name it, and the simulated table then has its effort.
        effort = [t for t in spec.effort_tables() if t.has("transect") or not t.has("effort")]
        tables: dict[str, Any] = {
            "data": self.joined([read_table(frame, "data", columns) for frame in surveys]),
            "effort": [repeated(table) for table in effort] or None,
        }
        if (sections := getattr(spec, "sections", None)) is not None:
            tables["sections"] = repeated(read_table(sections, "sections", columns))
        return dataclasses.replace(spec, **tables)


def on_shorter_line(spec: Spec, survey: pd.DataFrame, share: float) -> Spec:
    """`spec` for the first `share` of a simulated survey of one line with a `length`."""
    table = read_table(survey, "data", column_names(spec.columns))
    if not table.has("position"):
        raise InputError("vary['effort']: to shorten a single line, give positions and not times.")
    length = share * Units(spec.units).quantity(spec.arguments()["length"], "length", "length")
    changes: dict[str, Any] = {"length": length}
    return dataclasses.replace(spec, data=survey[table.numbers("position") <= length], **changes)
