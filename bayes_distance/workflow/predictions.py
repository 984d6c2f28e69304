"""Detection at the covariates that a user asks about."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..abundance.tables import describe
from ..data.arrays import Floats
from ..data.effort import gather_covariates
from ..data.errors import InputError
from ..data.speeds import read_setting
from ..data.table import Source, Table, read_table
from ..parameters.vector import wanted_columns
from ..survey.survey import Survey

POSITIONS = ("distance", "forward")  # optional, and they add curves
SETTINGS = {"lag": "time", "speed": "speed", "half_width": "length"}  # optional too

type Covariates = Source | dict[str, object] | None


def predict_table(
    survey: Survey, thetas: Floats, covariates: Covariates, prob: float
) -> pd.DataFrame:
    """One row for each row of `covariates` and each predicted quantity."""
    frame = _frame(survey, _as_table(covariates, survey.inputs.columns))
    predict = survey.predictions.predictor(frame)
    draws = [predict(theta) for theta in thetas]
    parts = []
    for name in draws[0]:
        summaries = describe(np.array([draw[name] for draw in draws]), prob)
        parts.append(frame.assign(row=np.arange(len(frame)), quantity=name, **summaries))
    return pd.concat(parts).sort_values("row", kind="stable").set_index(["row", "quantity"])


def _as_table(covariates: Covariates, columns: Mapping[str, str | None]) -> Table:
    if covariates is None or isinstance(covariates, dict):
        given = covariates or {}
        try:
            one_row = not any(np.ndim(value) for value in given.values())  # type: ignore[arg-type]
            covariates = pd.DataFrame(given, index=[0] if one_row else None)
        except ValueError as error:
            raise InputError(f"covariates: {error}. Give lists of one length.") from None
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
