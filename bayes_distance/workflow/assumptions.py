"""The estimate under a survey's `alternatives`: assumptions that no prior varies."""

import dataclasses
from functools import cache, partial

import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid
from ..abundance.tables import describe
from ..data.arrays import Floats
from ..data.formatting import number
from ..inference.draws import Draws
from ..inference.fitting import fit_survey
from ..inference.sampler import checked_settings
from ..survey.records import SlowToRefit
from ..survey.survey import Survey
from .grids import expected_total, with_total_over
from .modes import posterior_mode

MATERIAL = 0.05  # the change in the estimate that counts
_MOST_DRAWS, _MOST_TUNING, _CHAINS = 500, 300, 2  # enough for a median and a rough interval


def assumption_table(survey: Survey, draws: Draws, main: str, grid: Grid | None) -> pd.DataFrame:
    """The quantity `main` from a short refit under each alternative, and its relative `change`.

    Where that would be slow, the fit's own draws are scaled by the change at the posterior mode.
    """
    if not survey.alternatives or draws.record.origin != "own":
        return pd.DataFrame(columns=["median", "lower", "upper", "change"])
    settings = checked_settings(**draws.record.settings, cores=None)
    short = dataclasses.replace(
        settings,
        draws=min(settings.draws, _MOST_DRAWS),
        tune=min(settings.tune, _MOST_TUNING),
        chains=_CHAINS,
    )
    rows, thetas = {}, draws.thetas(survey.parameters)
    as_fitted = cache(partial(_at_mode, survey, thetas, main, grid))
    for label, arguments in survey.alternatives.items():
        changed = survey.changed(**arguments)
        if isinstance(arguments, SlowToRefit):
            ratio = _at_mode(changed, thetas, main, grid) / as_fitted()
            rows[label] = describe(ratio * draws.posterior[main].values.ravel())
            continue
        refit = fit_survey(changed, short)
        if grid is not None:
            refit = with_total_over(grid, changed, refit)
        rows[label] = describe(refit.posterior[main].values.ravel())
    table = pd.DataFrame.from_dict(rows, orient="index")[["median", "lower", "upper"]]
    change = table["median"] / np.median(draws.posterior[main]) - 1
    return table.assign(change=change).rename_axis("assumption")


def _at_mode(survey: Survey, thetas: Floats, main: str, grid: Grid | None) -> float:
    mode = posterior_mode(survey, thetas)[None]
    if grid is not None:
        return float(expected_total(grid, survey, mode)[0])
    return float(survey.estimator.derive(mode, None)[main][0])


def assumption_findings(table: pd.DataFrame, main: str) -> list[str]:
    """A sentence for each alternative."""
    return [
        f"With {label}, median {main} would be about {number(row['median'])} "
        f"({row['change']:+.0%})."
        for label, row in table.iterrows()
    ]
