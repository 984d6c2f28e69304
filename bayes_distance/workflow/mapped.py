"""What the command and the report say of an analysis file's grid, which is saved with the fit."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..abundance.density.cells import cell_strata
from ..abundance.density.grid import Grid, read_grid_at_all_times, surface_formulas
from ..abundance.density.terms import SIZE
from ..abundance.tables import totals_table
from ..data.errors import InputError
from ..data.formatting import as_text, number
from ..data.table import Source, Table
from ..inference.draws import Draws
from ..survey.survey import Survey
from .grids import cell_results, grid_totals, wide_table
from .summaries import as_printed
from .trends import Trend, over_grid

_GROUP = "grid"


@dataclass(frozen=True, kw_only=True, repr=False)
class Mapped:
    """The totals over a grid. They have a `trend` if they change with time."""

    survey: Survey
    draws: Draws
    grid: Grid
    table: pd.DataFrame
    trend: Trend | None
    warnings: list[str]

    @property
    def heading(self) -> str:
        """What the totals are of."""
        times = len(self.grid.levels(self.grid.times)[1])
        area = f"{number(self.grid.area.sum() / times)} {self.survey.inputs.units.area}"
        text = f"Over the {len(self.grid) // times:,} cells of {self.grid.table.name} ({area})."
        if self.grid.times:
            text += f" The total is the mean over {' and '.join(self.grid.times)}."
        return text

    @cached_property
    def cells(self) -> dict[str, pd.DataFrame]:
        """Each quantity's summaries, with a row for each cell."""
        return cell_results(self.survey, self.draws, self.grid, 0.95)

    def cell_table(self) -> pd.DataFrame:
        """The grid with each cell's results. Groups are left out if every group is one animal."""
        quantities = [*self.table.index.unique("quantity"), SIZE]
        shown = ["median", "lower", "upper", "mean", "cv"]
        return wide_table(
            self.grid, {k: v[shown] for k, v in self.cells.items() if k in quantities}
        )

    def __repr__(self) -> str:
        lines = [self.heading, "", as_text(as_printed(self.table))]
        warnings = [f"WARNING: {each}" for each in self.warnings]
        remarks = warnings if self.trend is None else self.trend.findings
        return "\n".join([*lines, "", *remarks]).rstrip()


def checked_grid(source: Source, survey: Survey) -> Table:
    """The table. Each step that would refuse it after a long fit is tried now."""
    grid = read_grid_at_all_times(source, survey)
    for formula in surface_formulas(survey):
        formula.matrix(grid.covariates)
    cell_strata(grid, survey)
    _ = grid.area
    return grid.table


def map_grid(survey: Survey, draws: Draws, source: Source) -> Mapped:
    """Totals by time if there are several, or else by stratum if the grid has strata."""
    grid = read_grid_at_all_times(source, survey)
    by = grid.times or (["stratum"] if grid.table.has("stratum") else [])
    totals = grid_totals(survey, draws, grid, by)
    found = None
    with suppress(InputError):  # nothing in the model may change with time
        found = over_grid(survey, draws, grid, totals, 0.95) if grid.times else None
    return Mapped(
        survey=survey,
        draws=draws,
        grid=grid,
        table=totals_table(totals.draws.drop_attrs(), survey.inputs.units.area, 0.95),
        trend=found,
        warnings=totals.warnings,
    )


def keep_grid(idata: xr.DataTree, table: Table) -> None:
    """Put the table among the draws' groups, so that it is saved with them."""
    text = np.frombuffer(json.dumps(table.to_record()).encode(), dtype=np.uint8)
    idata[_GROUP] = xr.DataTree(xr.Dataset({"json": ("byte", text)}))


def kept_grid(idata: xr.DataTree) -> Table | None:
    """The table of `keep_grid`, if there is one."""
    if _GROUP not in idata.children:
        return None
    return Table.from_record(json.loads(np.asarray(idata[_GROUP]["json"]).tobytes()))
