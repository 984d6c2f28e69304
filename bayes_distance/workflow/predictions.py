"""What a posterior gives at other covariates, over a grid, or by the levels of a column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..abundance.density.estimator import CellDraws
from ..abundance.density.grid import (
    Grid,
    HasSurveyed,
    models_density,
    needed_columns,
    read_grid,
    read_grid_at_all_times,
    split_shapes,
    with_areas,
)
from ..abundance.density.review import (
    area_warnings,
    beyond_the_survey,
    extrapolation_warnings,
    unit_warnings,
)
from ..abundance.density.surface import DENSITY, SIZE
from ..abundance.levels import is_by_stratum
from ..abundance.multipliers import divisors
from ..abundance.review import Reading, as_read, equal_levels_warnings, review_levels
from ..abundance.species import Species
from ..abundance.strata import stratum_weights
from ..abundance.tables import TOTAL, describe, draws_by_level, draws_by_stratum, headline
from ..abundance.tally import Tally
from ..abundance.unidentified import totals_by
from ..data.arrays import Floats, Integers
from ..data.effort import gather_covariates
from ..data.errors import InputError, SurveyWarning
from ..data.occasions import is_constant_within
from ..data.settings import read_setting
from ..data.table import Source, Table, read_table
from ..inference.draws import Draws, thinned
from ..parameters.vector import Values, wanted_columns
from ..survey.survey import SEPARATOR, Survey

# Totals over a grid, and each of its cells' results.


@dataclass(frozen=True)
class GridTotals:
    """Draws of abundance and density by level and in total, and the reasons to doubt them."""

    draws: xr.Dataset
    warnings: list[str]


def _cell_draws(survey: Survey, draws: Draws, grid: Grid) -> CellDraws:
    return CellDraws(survey, grid, draws.thetas(survey.parameters), draws.flat())


def grid_totals(survey: Survey, draws: Draws, grid: Grid, by: Sequence[str]) -> GridTotals:
    """Σ density × area. A grid that repeats in time gives the mean over its times."""
    tally, asked = survey.estimator.tally, by
    is_by_species = (
        grid.species is None and tally.modelled_species and any(map(tally.is_species, by))
    )
    by = [name for name in by if not (is_by_species and tally.is_species(name))]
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
    by_species = cells.sums(weights)
    of_groups, individuals = by_species.sum(axis=3)
    groups, doubted = np.split(of_groups, [len(labels) + 1], axis=1)
    with np.errstate(all="ignore"):
        shares = np.median(doubted / groups[:, -1:], axis=0).reshape(len(beyond), 2)
    warnings = extrapolation_warnings(grid, in_total, beyond, shares)
    warnings += unit_warnings(grid, survey) + area_warnings(grid, survey, grid.area_once)
    unnamed = [name for name in grid.times if not _is_among(name, by, grid)]
    if unnamed and times_in_level.max() > 1:
        warnings.append(
            f"{grid.table.name}: it lists the region again for each '{unnamed[0]}', so totals are "
            f"the mean of the {len(times)}. For each one's own, give by='{unnamed[0]}'."
        )
    assert survey.effort is not None
    wanted = {} if grid.formula is None else grid.formula.wanted
    of_density = grid.covariates[[name for name in grid.covariates if name in wanted]]
    for name in (name for name in by if not (tally.modelled_species and tally.is_species(name))):
        own_level = grid.levels([name])[0]
        warnings += equal_levels_warnings(name, own_level, of_density, survey.effort)
    area, individuals = weights.sum(axis=0)[: len(labels) + 1], individuals[:, : len(labels) + 1]
    if grid.species is not None:  # each species lists the same area again
        area /= [
            *pd.Series(grid.species).groupby(level).nunique()[: len(labels)],
            len(set(grid.species)),
        ]
    if is_by_species:
        labels, own, label = _crossed_with_species(grid, asked, level, tally)
        groups, individuals = np.dstack(
            [by_species[:, :, own, label], [groups[:, -1:], individuals[:, -1:]]]
        )
        area = np.append(area[own], area[-1])
    totals = _as_dataset(draws, labels, groups, individuals, area)
    if asked:
        readings = [
            _reading(name, time, grid) if name in by else Reading.SIGHTINGS for name in asked
        ]
        totals.attrs = as_read(asked, readings)
    return GridTotals(totals, warnings)


def _crossed_with_species(
    grid: Grid, by: Sequence[str], level: Integers, tally: Tally
) -> tuple[list[str], Integers, Integers]:
    """The labels of `by`, and for each its level of the grid's own columns and its species."""
    species = cast(Species, tally.species)
    first = np.unique(level, return_index=True)[1]
    own, label = (
        np.repeat(np.arange(len(first)), len(species.named)),
        np.tile(species.named, len(first)),
    )
    codes, names = [], []
    for name in by:
        code, order = (label, species.labels) if tally.is_species(name) else grid.levels([name])
        codes.append(code if tally.is_species(name) else code[first[own]])
        names.append(np.array(order)[codes[-1]])
    in_order = np.lexsort(codes[::-1])
    return (
        [" / ".join(each) for each in np.transpose(names)[in_order]],
        own[in_order],
        label[in_order],
    )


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
    multipliers = estimator.tally.mean_multipliers
    cells = CellDraws(survey, grid, thetas, estimator.derive(thetas, None) | multipliers)
    area = grid.area / len(grid.levels(grid.times)[1])
    return cells.sums(sparse.csr_array(area[:, None]))[1, :, 0].sum(axis=1)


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
        warnings += area_warnings(grid, survey, grid.area_once)
    return warnings


def wide_table(grid: Grid, results: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The grid's own columns, and then `results` under headers such as `density_median`."""
    own = grid.table.typed().iloc[grid.rows].reset_index(drop=True)
    parts = [frame.add_prefix(f"{name}_") for name, frame in results.items()]
    return pd.concat([own, grid.covariates[list(grid.added)], *parts], axis=1)


# Detection and density at the covariates that a user asks about.

POSITIONS = ("distance", "forward")  # optional, and they add curves
SETTINGS = {"lag": "time", "speed": "speed", "half_width": "length"}  # optional too

type Covariates = Source | dict[str, object] | None


def predict_table(
    survey: Survey, draws: Draws, covariates: Covariates, prob: float
) -> tuple[pd.DataFrame, list[str]]:
    """One row for each row of `covariates` and each predicted quantity, and any warnings."""
    covariates, shapes = split_shapes(covariates)
    table = with_areas(_as_table(covariates, survey.inputs.columns), shapes, survey)
    wants_detection, wants_density = _what_is_asked(survey, table)
    parts: dict[str, pd.DataFrame] = {}
    frame, warnings, of_table = pd.DataFrame(index=range(len(table))), [], np.arange(len(table))
    if wants_detection:
        frame = _frame(survey, table)
        parts = _detection(survey, draws.thetas(survey.parameters, 1000), frame, prob)
    if wants_density:
        grid = (read_grid if wants_detection else read_grid_at_all_times)(table, survey)
        frame, of_table = frame.iloc[grid.rows].reset_index(drop=True), grid.rows
        results = cell_results(survey, draws, grid, prob)
        warnings = cell_warnings(survey, grid, results)
        parts |= {
            name: result.drop(columns="cv") if wants_detection else result
            for name, result in results.items()
        }
        frame = frame.assign(
            **{name: grid.covariates[name] for name in grid.covariates if name not in frame}
        )
        if grid.species is not None:
            species = survey.estimator.tally.species
            frame[species.name] = species.column(grid.species)
    rows = np.arange(len(frame))
    stacked = pd.concat(
        frame.assign(row=rows, quantity=name, **part) for name, part in parts.items()
    )
    stacked = stacked.sort_values("row", kind="stable").set_index(["row", "quantity"])
    if shapes is not None:
        stacked = shapes.beside(stacked, of_table[stacked.index.get_level_values("row")])
    return stacked, warnings


def _what_is_asked(survey: Survey, table: Table) -> tuple[bool, bool]:
    """Whether the table's columns ask for detection, and whether for density."""
    if not models_density(survey) or "stratum_effect" in survey.parameters.blocks:
        return True, False
    is_grid = table.has("area") or read_table(table, "grid").has("area")
    if is_grid and not any(map(table.has, ("effort", *POSITIONS))):
        return False, True
    if survey.members:
        return any(map(table.has, POSITIONS)), True
    if not survey.has_counts:  # two cameras' own predictions hold density
        return True, False
    of_density = needed_columns(survey)
    of_detection = [
        name
        for parameter, block in survey.parameters.blocks.items()
        if block.formula and parameter not in (DENSITY, SIZE)
        for variable in block.formula.variables.values()
        for name in variable.columns
        if name in survey.design.population and name not in survey.design.settings
    ]
    of_detection += [
        name for name, is_factor in survey.design.wanted_by_terms.items() if not is_factor
    ]
    of_density = of_density or [*survey.estimator.tally.between_species]
    own = [name for name in of_density if name not in of_detection]
    wants_density = any(map(table.has, own)) or all(map(table.has, of_density))
    is_explicit = any(map(table.has, POSITIONS))
    return is_explicit or not wants_density or all(map(table.has, of_detection)), wants_density


def _detection(
    survey: Survey, thetas: Floats, frame: pd.DataFrame, prob: float
) -> dict[str, pd.DataFrame]:
    predict = survey.design.predictor(frame)
    draws = [predict(theta) for theta in thetas]
    return {
        name: pd.DataFrame(describe(np.array([draw[name] for draw in draws]), prob), frame.index)
        for name in draws[0]
    }


def _as_table(covariates: Covariates, columns: Mapping[str, str | None]) -> Table:
    if covariates is None or isinstance(covariates, dict):
        given = covariates or {}
        try:
            one_row = not any(np.ndim(value) for value in given.values())  # type: ignore[arg-type]
            covariates = pd.DataFrame(given, index=[0] if one_row else None)
        except ValueError as error:
            raise InputError(f"covariates: {error}. Give lists of one length.") from None
    # A survey's radial distances may be headed 'distance', but here that is the perpendicular one.
    columns = {k: v for k, v in columns.items() if (k, str(v).casefold()) != ("r", "distance")}
    table = read_table(covariates, "covariates", columns)
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows. Give a row for each prediction.")
    return table


def _frame(survey: Survey, table: Table) -> pd.DataFrame:
    """The columns that the design's predictor reads. A random intercept's may be absent."""
    predictions, units = survey.design, survey.inputs.units
    formulas = [block.formula for block in survey.parameters.blocks.values() if block.formula]
    variables = [variable for formula in formulas for variable in formula.variables.values()]
    needed = {name for variable in variables for name in variable.columns}
    needed |= {name for name, is_factor in predictions.wanted_by_terms.items() if not is_factor}
    factors = {name for v in variables if v.levels is not None for name in v.columns}
    wanted = {}
    in_formulas = wanted_columns(formulas, predictions.settings)
    for name, is_factor in {**predictions.wanted_by_terms, **in_formulas}.items():
        if name in predictions.population and (name in needed or table.has(name)):
            table.require(name)
            wanted[name] = is_factor or name in factors
    rows = np.arange(len(table))
    frame = gather_covariates(wanted, [(table, rows)], None, None)
    for name in filter(table.has, POSITIONS):
        frame[name] = table.numbers(name)
    for name in filter(table.has, predictions.settings):
        frame[name] = read_setting(name, SETTINGS[name], None, (table, rows), len(rows), units)
    return frame


# Abundance and density by the levels of any columns.


def draws_by_columns(survey: Survey, draws: Draws, columns: list[str]) -> xr.Dataset:
    """See `Fit.abundance_draws`."""
    if survey.effort is not None and is_by_stratum(columns, survey.inputs.data, survey.effort):
        by_stratum = draws_by_stratum(draws.posterior).rename(stratum="level")
        return by_stratum.assign_attrs(as_read(columns, [Reading.STRATA]))
    rng = np.random.default_rng([int(draws.record.settings.get("seed", 0)), 2])
    thetas = draws.thetas(survey.parameters)
    labels, parts = totals_by(survey.estimator, columns, thetas, draws.flat(), rng)
    readings, warnings = review_levels(columns, survey)
    for warning in warnings:
        warn(warning, SurveyWarning, stacklevel=4)
    by_level = draws_by_level(draws.posterior, labels, parts)
    return by_level.assign_attrs(as_read(columns, readings))


# Split the total's uncertainty between detection, encounter rate, group size and multipliers.
#
# Each draw of the total is written as a product of factors that are about independent. For such
# factors, log(1 + CV²) adds up, so that is the variance which is shared out.

COMPONENTS = AVAILABILITY, DETECTION, ENCOUNTER, GROUP_SIZE, MULTIPLIERS = (
    "availability",  # where it is a result
    "detection",
    "encounter rate",
    "group size",
    "multipliers",
)
_DRAWS_AT_ONCE = 100
_DRAWS_OF_A_LARGE_SURVEY = 400
_ROUNDING = 1e-20  # the variance of a factor that is constant


def variance_components(survey: Survey, draws: Draws, grid: Grid | None = None) -> pd.DataFrame:
    """See `Fit.variance_components`."""
    posterior, main = draws.flat(), headline(draws.posterior)
    if grid is not None:
        main, totals = "abundance", grid_totals(survey, draws, grid, grid.times).draws
        for name in (main, f"group_{main}"):
            posterior[name] = totals[name].values[..., -1].ravel()
    total = _variance(posterior[main])
    if survey.members:
        parts = _of_several_surveys(survey, posterior, main)
    elif isinstance(survey.estimator, HasSurveyed):
        parts = _of_modelled_density(survey, posterior, main)
    else:
        most = _DRAWS_OF_A_LARGE_SURVEY if draws.is_too_large else None
        some = {name: thinned(array, most) for name, array in posterior.items()}
        parts = _of_weighted_counts(survey, draws.thetas(survey.parameters, most), some, main)
    is_available = any(name.rpartition(SEPARATOR)[2] == AVAILABILITY for name in posterior)
    names = [name for name in COMPONENTS if name != AVAILABILITY or is_available]
    variance = np.array([parts[name] for name in names])
    share = variance / (variance.sum() or np.nan)
    table = pd.DataFrame(
        {"cv": np.sqrt(np.expm1([*variance, total])), "share": [*share, 1.0]},
        pd.Index([*names, "total"], name="component"),
    )
    table.attrs = {"quantity": main}
    return table


def _variance(factor: Floats) -> float:
    """log(1 + CV²)."""
    variance = float(np.log1p(factor.var(ddof=1) / factor.mean() ** 2))
    return 0.0 if variance < _ROUNDING else variance


def _multiplier_factor(survey: Survey, posterior: Values, quantity: str) -> Floats:
    """What the multipliers do to the total at each draw, compared with their means."""
    count = len(posterior[quantity])
    tally = survey.estimator.tally
    by_stratum = tally.mean_divisor / divisors(tally.multipliers, posterior, count)
    if tally.region is None:
        return by_stratum[:, 0]
    weights = stratum_weights(tally.region)
    prefix = "group_" if quantity.startswith("group_") else ""
    density = np.median(posterior[f"{prefix}density_stratum"], axis=0)
    part = weights.get("abundance", weights["density"]) * density
    return by_stratum @ part / part.sum()


def _of_weighted_counts(
    survey: Survey, thetas: Floats, posterior: Values, main: str
) -> dict[str, float]:
    """The parameters are all of detection, so its factor is the Horvitz-Thompson estimate.

    The variance between transects is estimated for individuals directly. Group size is given
    whatever that has beyond the variance for groups.
    """
    names = main, f"group_{main}"
    chunks: dict[str, list[Floats]] = {name: [] for name in names}
    for first in range(0, len(thetas), _DRAWS_AT_ONCE):
        derived = survey.estimator.derive(thetas[first : first + _DRAWS_AT_ONCE], None)
        for name in names:
            chunks[name].append(derived[name])
    estimate = {name: np.concatenate(chunks[name]) for name in names}
    multipliers = {name: _multiplier_factor(survey, posterior, name) for name in names}
    available = posterior.get(AVAILABILITY, np.ones(len(thetas)))
    individuals, groups = (
        _variance(posterior[name] / estimate[name] / multipliers[name]) for name in names
    )
    return {
        AVAILABILITY: _variance(1 / available),
        DETECTION: _variance(estimate[main] * available),
        ENCOUNTER: min(groups, individuals),
        GROUP_SIZE: max(individuals - groups, 0.0),
        MULTIPLIERS: _variance(multipliers[main]),
    }


def _of_several_surveys(survey: Survey, posterior: Values, main: str) -> dict[str, float]:
    """Each is what a regression explains of the groups' log total, beyond those before it."""
    groups, parts = posterior[f"group_{main}"], {}
    left, columns = np.log(groups), [np.ones(len(groups))]
    for part, start in ((MULTIPLIERS, "multiplier_"), (AVAILABILITY,) * 2, (DETECTION, "p_detect")):
        own = [v for k, v in posterior.items() if k.rpartition(SEPARATOR)[2].startswith(start)]
        columns += [np.log(each) for each in own if each.ndim == 1 and (each > 0).all()]
        explained = np.linalg.lstsq(np.transpose(columns), left)[0] @ columns
        parts[part], left = _variance(np.exp(explained)), left - explained
    sizes = posterior[main] / groups
    return parts | {ENCOUNTER: _variance(np.exp(left)), GROUP_SIZE: _variance(sizes)}


def _of_modelled_density(survey: Survey, posterior: Values, main: str) -> dict[str, float]:
    """Detection is the part of the groups' log density that a regression on log p explains."""
    groups = posterior[f"group_{main}"]
    multipliers = _multiplier_factor(survey, posterior, f"group_{main}")
    available = posterior.get(AVAILABILITY, np.ones(len(groups)))
    logs = np.log([available, posterior["p_detect"] / available]).T
    logs = (logs - logs.mean(axis=0)) * (logs.var(axis=0) > _ROUNDING)
    availability, detection = np.exp(
        logs * np.linalg.lstsq(logs, np.log(groups / multipliers))[0]
    ).T
    return {
        AVAILABILITY: _variance(availability),
        DETECTION: _variance(detection),
        ENCOUNTER: _variance(groups / multipliers / detection / availability),
        GROUP_SIZE: _variance(posterior[main] / groups),
        MULTIPLIERS: _variance(multipliers),
    }
