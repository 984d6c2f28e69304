"""Detection and density at the covariates that a user asks about."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..abundance.density.grid import (
    models_density,
    needed_columns,
    read_grid,
    read_grid_at_all_times,
)
from ..abundance.density.shapes import split_shapes
from ..abundance.density.terms import DENSITY, SIZE
from ..abundance.tables import describe
from ..data.arrays import Floats
from ..data.effort import gather_covariates
from ..data.errors import InputError
from ..data.speeds import read_setting
from ..data.table import Source, Table, read_table
from ..inference.draws import Draws
from ..parameters.vector import wanted_columns
from ..survey.survey import Survey
from .grids import cell_results, cell_warnings

POSITIONS = ("distance", "forward")  # optional, and they add curves
SETTINGS = {"lag": "time", "speed": "speed", "half_width": "length"}  # optional too

type Covariates = Source | dict[str, object] | None


def predict_table(
    survey: Survey, draws: Draws, covariates: Covariates, prob: float
) -> tuple[pd.DataFrame, list[str]]:
    """One row for each row of `covariates` and each predicted quantity, and any warnings."""
    table = _as_table(split_shapes(covariates)[0], survey.inputs.columns)
    wants_detection, wants_density = _what_is_asked(survey, table)
    parts: dict[str, pd.DataFrame] = {}
    frame, warnings = pd.DataFrame(index=range(len(table))), []
    if wants_detection:
        frame = _frame(survey, table)
        parts = _detection(survey, draws.thetas(survey.parameters, 1000), frame, prob)
    if wants_density:
        grid = (read_grid if wants_detection else read_grid_at_all_times)(table, survey)
        frame = frame.iloc[grid.rows].reset_index(drop=True)
        results = cell_results(survey, draws, grid, prob)
        warnings = cell_warnings(survey, grid, results)
        parts |= {
            name: result.drop(columns="cv") if wants_detection else result
            for name, result in results.items()
        }
        frame = frame.assign(
            **{name: grid.covariates[name] for name in grid.covariates if name not in frame}
        )
    rows = np.arange(len(frame))
    stacked = pd.concat(
        frame.assign(row=rows, quantity=name, **part) for name, part in parts.items()
    )
    return stacked.sort_values("row", kind="stable").set_index(["row", "quantity"]), warnings


def _what_is_asked(survey: Survey, table: Table) -> tuple[bool, bool]:
    """Whether the table's columns ask for detection, and whether for density."""
    if not models_density(survey) or "stratum_effect" in survey.parameters.blocks:
        return True, False
    is_grid = table.has("area") or read_table(table, "grid").has("area")
    if is_grid and not any(map(table.has, ("effort", *POSITIONS))):
        return False, True
    if not survey.has_counts:  # two cameras' own predictions hold density
        return True, False
    of_density = needed_columns(survey)
    of_detection = [
        name
        for parameter, block in survey.parameters.blocks.items()
        if block.formula and parameter not in (DENSITY, SIZE)
        for variable in block.formula.variables.values()
        for name in variable.columns
        if name in survey.predictions.population and name not in survey.predictions.settings
    ]
    own = [name for name in of_density if name not in of_detection]
    wants_density = any(map(table.has, own)) or all(map(table.has, of_density))
    is_explicit = any(map(table.has, POSITIONS))
    return is_explicit or not wants_density or all(map(table.has, of_detection)), wants_density


def _detection(
    survey: Survey, thetas: Floats, frame: pd.DataFrame, prob: float
) -> dict[str, pd.DataFrame]:
    predict = survey.predictions.predictor(frame)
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
    predictions, units = survey.predictions, survey.inputs.units
    formulas = [block.formula for block in survey.parameters.blocks.values() if block.formula]
    variables = [variable for formula in formulas for variable in formula.variables.values()]
    needed = {name for variable in variables for name in variable.columns}
    factors = {name for v in variables if v.levels is not None for name in v.columns}
    wanted = {}
    for name, is_factor in wanted_columns(formulas, predictions.settings).items():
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
