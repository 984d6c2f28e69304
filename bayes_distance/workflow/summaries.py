"""A fit in words and in tables."""

import html
import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..abundance.density.estimator import cell_strata
from ..abundance.density.grid import Grid, read_grid_at_all_times, surface_formulas
from ..abundance.density.surface import SIZE
from ..abundance.review import small_probability_warnings, unstable_cv_warnings
from ..abundance.tables import abundance_table, describe, headline, totals_table
from ..data.errors import InputError
from ..data.summary import Estimates, as_html, as_text, number
from ..data.table import Source, Table
from ..inference import draws as diagnostics
from ..inference.draws import Draws
from ..survey.survey import Overview, Survey
from .predictions import cell_results, grid_totals, wide_table
from .trends import Trend, over_grid

# A fit in words and in tables, from its draws and the overview of its survey.


class Summary(Estimates):
    """A table of estimates that prints with what the fit says of itself."""

    _metadata = ["preface"]
    preface = ""

    def __repr__(self) -> str:
        return f"{self.preface}\n\n{as_text(rounded(self))}"

    def _repr_html_(self) -> str:
        preface = f"<pre style='white-space: pre-wrap'>{html.escape(self.preface)}</pre>"
        return preface + as_html(rounded(self))


def rounded(summary: pd.DataFrame) -> pd.DataFrame:
    """The table with R-hat to three decimals, since 1.01 is its threshold."""
    if "r_hat" not in summary:
        return summary
    return summary.assign(r_hat=summary["r_hat"].map("{:.3f}".format, na_action="ignore"))


def notes(overview: Overview, draws: Draws, has_grid: bool = False) -> list[str]:
    """How the data were read, and what the posterior adds to that."""
    outdated = ("no abundance", "With no grid") if has_grid else ()
    every = *overview.notes, *draws.record.notes
    return [note for note in every if not any(words in note for words in outdated)]


def warnings(overview: Overview, draws: Draws) -> list[str]:
    """The reasons for doubt, apart from convergence."""
    # These are found from the draws, so that fits saved by any release have them.
    posterior = draws.posterior
    small = small_probability_warnings(posterior["p_detect"].values)
    of_draws = small or unstable_cv_warnings(posterior[headline(posterior)].values.ravel())
    return list(dict.fromkeys([*overview.warnings, *draws.record.warnings, *of_draws]))


def diagnostics_of(summary: pd.DataFrame, draws: Draws) -> diagnostics.Diagnostics:
    """The fit's diagnostics, which are at least as bad as any row of its `summary`."""
    return draws.record.diagnostics.covering(summary["r_hat"], summary["ess_bulk"])


def head_and_tail(
    overview: Overview, draws: Draws, summary: pd.DataFrame | None = None, has_grid: bool = False
) -> tuple[str, str]:
    """What was fitted, and what to know about the result and any `summary` of it."""
    tail = [f"Note: {note}" for note in notes(overview, draws, has_grid)]
    tail += [f"WARNING: {warning}" for warning in warnings(overview, draws)]
    judged = draws.record.diagnostics if summary is None else diagnostics_of(summary, draws)
    tail.append(judged.verdict())
    return "\n".join([overview.heading, *overview.data, *overview.reading]), "\n".join(tail)


def headline_table(overview: Overview, draws: Draws) -> pd.DataFrame:
    """Abundance and density as a fit prints them."""
    return as_printed(abundance_table(draws.posterior, overview.area_unit, 0.95))


def as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """A table of totals with 95% intervals, under short headers."""
    columns = {"lower": "2.5%", "upper": "97.5%", "cv": "CV"}
    return table.drop(columns=["mean", "sd", "percentile_20"]).rename(columns=columns)


def summary_table(overview: Overview, draws: Draws, prob: float) -> Summary:
    """See `Fit.summary`."""
    posterior = draws.posterior
    names = [*overview.variables, *diagnostics.summarised_names(posterior, overview.summarised)]
    rows = {}
    for label, array in diagnostics.entries(posterior, names).items():
        r_hat, ess = diagnostics.mixing(array)
        judged = {"r_hat": r_hat, "ess_bulk": ess, "ess_tail": diagnostics.tail_ess(array)}
        rows[label] = describe(array.ravel(), prob) | judged
        if diagnostics.is_constant(array):
            rows[label]["sd"] = 0.0
    summary = Summary(pd.DataFrame.from_dict(rows, orient="index"))
    summary.preface = "\n".join(head_and_tail(overview, draws, summary))
    summary.attrs = {"counts": dict(overview.counts), "notes": notes(overview, draws)}
    return summary


# What the command and the report say of an analysis file's grid, which is saved with the fit.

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
        area = f"{number(self.grid.area_once)} {self.survey.inputs.units.area}"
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
        formula.matrix(survey.estimator.tally.by_species(grid.covariates.drop_duplicates()[:1000]))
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
        found = over_grid(survey, draws, grid, totals, 0.95)[""] if grid.times else None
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
