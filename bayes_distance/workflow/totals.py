"""Abundance and density by the levels of any columns."""

import numpy as np
import xarray as xr

from ..abundance.levels import is_by_stratum
from ..abundance.tables import draws_by_level, draws_by_stratum
from ..inference.draws import Draws
from ..survey.survey import Survey


def draws_by_columns(survey: Survey, draws: Draws, columns: list[str]) -> xr.Dataset:
    """See `Fit.abundance_draws`."""
    if survey.effort is not None and is_by_stratum(columns, survey.inputs.data, survey.effort):
        return draws_by_stratum(draws.posterior).rename(stratum="level")
    rng = np.random.default_rng([int(draws.record.settings.get("seed", 0)), 2])
    thetas = draws.thetas(survey.parameters)
    labels, parts = survey.estimator.totals_by(columns, thetas, draws.flat(), rng)
    return draws_by_level(draws.posterior, labels, parts)
