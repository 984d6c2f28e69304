"""Abundance and density by the levels of any columns."""

from warnings import warn

import numpy as np
import xarray as xr

from ..abundance.level_review import Reading, as_read, review_levels
from ..abundance.levels import is_by_stratum
from ..abundance.tables import draws_by_level, draws_by_stratum
from ..data.errors import SurveyWarning
from ..inference.draws import Draws
from ..survey.survey import Survey


def draws_by_columns(survey: Survey, draws: Draws, columns: list[str]) -> xr.Dataset:
    """See `Fit.abundance_draws`."""
    if survey.effort is not None and is_by_stratum(columns, survey.inputs.data, survey.effort):
        by_stratum = draws_by_stratum(draws.posterior).rename(stratum="level")
        return by_stratum.assign_attrs(as_read(columns, [Reading.STRATA]))
    rng = np.random.default_rng([int(draws.record.settings.get("seed", 0)), 2])
    thetas = draws.thetas(survey.parameters)
    labels, parts = survey.estimator.totals_by(columns, thetas, draws.flat(), rng)
    readings, warnings = review_levels(columns, survey)
    for warning in warnings:
        warn(warning, SurveyWarning, stacklevel=4)
    by_level = draws_by_level(draws.posterior, labels, parts)
    return by_level.assign_attrs(as_read(columns, readings))
