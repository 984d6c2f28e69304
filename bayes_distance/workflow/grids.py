"""Totals over a grid, and each of its cells' results."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..abundance.density.cells import CellDraws
from ..abundance.density.grid import Grid
from ..abundance.density.warnings import (
    area_warnings,
    beyond_the_survey,
    extrapolation_warnings,
    unit_warnings,
)
from ..abundance.level_review import Reading, as_read, equal_levels_warnings
from ..abundance.tables import TOTAL
from ..abundance.tally import HasTally
from ..data.arrays import Floats, Integers
from ..data.occasions import is_constant_within
from ..inference.draws import Draws
from ..survey.survey import Survey


@dataclass(frozen=True)
class GridTotals:
    """Draws of abundance and density by level and in total, and the reasons to doubt them."""

    draws: xr.Dataset
    warnings: list[str]


def _cell_draws(survey: Survey, draws: Draws, grid: Grid) -> CellDraws:
    return CellDraws(survey, grid, draws.thetas(survey.parameters), draws.flat())


def grid_totals(survey: Survey, draws: Draws, grid: Grid, by: Sequence[str]) -> GridTotals:
    """Σ density × area. A grid that repeats in time gives the mean over its times."""
    level, labels = grid.levels(by) if by else (np.zeros(len(grid), dtype=int), [])
    time, times = grid.levels(grid.times)
    in_total = grid.area / len(times)
    columns = [in_total]
    beyond = beyond_the_survey(grid, survey)
    for each in beyond:
        columns += [in_total * each.outside, in_total * each.far]
    times_in_level = pd.Series(time).groupby(level).nunique().to_numpy()
    in_level = sparse.csr_array((grid.area / times_in_level[level], (np.arange(len(grid)), level)))
    weights = sparse.hstack([in_level[:, : len(labels)], np.column_stack(columns)], format="csr")

    cells = _cell_draws(survey, draws, grid)
    of_groups, individuals = cells.sums(weights)
    groups, doubted = np.split(of_groups, [len(labels) + 1], axis=1)
    with np.errstate(all="ignore"):
        shares = np.median(doubted / groups[:, -1:], axis=0).reshape(len(beyond), 2)
    warnings = extrapolation_warnings(grid, in_total, beyond, shares)
    warnings += unit_warnings(grid, survey) + area_warnings(grid, survey, float(in_total.sum()))
    unnamed = [name for name in grid.times if not _is_among(name, by, grid)]
    if unnamed and times_in_level.max() > 1:
        warnings.append(
            f"{grid.table.name}: it lists the region again for each '{unnamed[0]}', so totals are "
            f"the mean of the {len(times)}. For each one's own, give by='{unnamed[0]}'."
        )
    assert survey.effort is not None
    wanted = {} if grid.formula is None else grid.formula.wanted
    of_density = grid.covariates[[name for name in grid.covariates if name in wanted]]
    for name in by:
        own_level = grid.levels([name])[0]
        warnings += equal_levels_warnings(name, own_level, of_density, survey.effort)
    area = weights.sum(axis=0)[: len(labels) + 1]
    totals = _as_dataset(draws, labels, groups, individuals[:, : len(labels) + 1], area)
    if by:
        totals.attrs = as_read(by, [_reading(name, time, grid) for name in by])
    return GridTotals(totals, warnings)


def _reading(name: str, time: Integers, grid: Grid) -> Reading:
    is_time = grid.times and is_constant_within(grid.levels([name])[0], time)
    return Reading.OCCASION if is_time else Reading.CELLS


def with_total_over(grid: Grid, survey: Survey, draws: Draws) -> Draws:
    """The same draws, in which `abundance` is the total over the grid."""
    total = grid_totals(survey, draws, grid, []).draws["abundance"].values[..., 0]
    idata = draws.idata.copy()
    idata["posterior"] = xr.DataTree(draws.posterior.assign(abundance=(("chain", "draw"), total)))
    return Draws(idata)


def expected_total(grid: Grid, survey: Survey, thetas: Floats) -> Floats:
    """Abundance over the grid as a smooth function of theta, with no sampling error."""
    estimator = survey.estimator
    multipliers = estimator.tally.mean_multipliers if isinstance(estimator, HasTally) else {}
    cells = CellDraws(survey, grid, thetas, estimator.derive(thetas, None) | multipliers)
    area = grid.area / len(grid.levels(grid.times)[1])
    return cells.sums(sparse.csr_array(area[:, None]))[1][:, 0]


def _is_among(header: str, names: Sequence[str], grid: Grid) -> bool:
    return any(header in (name, grid.table.header(name)) for name in names)


def _as_dataset(
    draws: Draws, labels: list[str], groups: Floats, individuals: Floats, area: Floats
) -> xr.Dataset:
    total, dim = TOTAL, "level" if labels else "stratum"
    while total in labels:
        total += " (all levels)"
    with np.errstate(invalid="ignore"):  # a level may have no area
        quantities = {
            "abundance": individuals,
            "density": individuals / area,
            "group_abundance": groups,
            "group_density": groups / area,
        }
    chains, each = draws.posterior.sizes["chain"], draws.posterior.sizes["draw"]
    return xr.Dataset(
        {k: (("chain", "draw", dim), v.reshape(chains, each, -1)) for k, v in quantities.items()},
        {
            "chain": np.arange(chains),
            "draw": np.arange(each),
            dim: np.array([*labels, total], dtype=object),
        },
    )


def cell_results(survey: Survey, draws: Draws, grid: Grid, prob: float) -> dict[str, pd.DataFrame]:
    """Each quantity's summaries, with a row for each cell. With no areas there is no abundance."""
    results = _cell_draws(survey, draws, grid).summaries(prob)
    if has_areas(grid):
        for prefix in ("", "group_"):
            density = results[f"{prefix}density"]
            results[f"{prefix}abundance"] = density.mul(grid.area, axis=0).assign(cv=density["cv"])
    return results


def has_areas(grid: Grid) -> bool:
    """Whether the table gives cells' areas. In a table of transects, an area is the stratum's."""
    return grid.table.has("area") and not grid.table.has("effort")


def cell_warnings(survey: Survey, grid: Grid, results: dict[str, pd.DataFrame]) -> list[str]:
    """The warnings of `grid_totals`, from the cells' `results`. With no areas, cells are equal."""
    area = grid.area if has_areas(grid) else np.ones(len(grid))
    groups = results["group_density"]["median"].to_numpy() * area
    beyond = beyond_the_survey(grid, survey)
    in_cells = np.array([[groups[each.outside].sum(), groups[each.far].sum()] for each in beyond])
    with np.errstate(all="ignore"):
        warnings = extrapolation_warnings(grid, area, beyond, in_cells / groups.sum())
    warnings += unit_warnings(grid, survey)
    if has_areas(grid):
        warnings += area_warnings(grid, survey, float(area.sum()) / len(grid.levels(grid.times)[1]))
    return warnings


def wide_table(grid: Grid, results: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The grid's own columns, and then `results` under headers such as `density_median`."""
    own = grid.table.typed().iloc[grid.rows].reset_index(drop=True)
    parts = [frame.add_prefix(f"{name}_") for name, frame in results.items()]
    return pd.concat([own, grid.covariates[list(grid.added)], *parts], axis=1)
