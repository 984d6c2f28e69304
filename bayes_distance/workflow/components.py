"""Split the total's uncertainty between detection, encounter rate, group size and multipliers.

Each draw of the total is written as a product of factors that are about independent. For such
factors, log(1 + CV²) adds up, so that is the variance which is shared out.
"""

import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid
from ..abundance.density.places import HasSurveyed
from ..abundance.multipliers import divisors
from ..abundance.strata import stratum_weights
from ..abundance.tables import headline
from ..abundance.tally import HasTally
from ..data.arrays import Floats
from ..inference.draws import Draws, thinned
from ..parameters.vector import Values
from ..survey.survey import Survey
from .grids import grid_totals

COMPONENTS = DETECTION, ENCOUNTER, SIZE, MULTIPLIERS = (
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
    if isinstance(survey.estimator, HasSurveyed):
        parts = _of_modelled_density(survey, posterior, main)
    else:
        most = _DRAWS_OF_A_LARGE_SURVEY if draws.is_too_large else None
        some = {name: thinned(array, most) for name, array in posterior.items()}
        parts = _of_weighted_counts(survey, draws.thetas(survey.parameters, most), some, main)
    variance = np.array([parts[name] for name in COMPONENTS])
    share = variance / (variance.sum() or np.nan)
    table = pd.DataFrame(
        {"cv": np.sqrt(np.expm1([*variance, total])), "share": [*share, 1.0]},
        pd.Index([*COMPONENTS, "total"], name="component"),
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
    if not isinstance(survey.estimator, HasTally):
        return np.ones(count)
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
    individuals, groups = (
        _variance(posterior[name] / estimate[name] / multipliers[name]) for name in names
    )
    return {
        DETECTION: _variance(estimate[main]),
        ENCOUNTER: min(groups, individuals),
        SIZE: max(individuals - groups, 0.0),
        MULTIPLIERS: _variance(multipliers[main]),
    }


def _of_modelled_density(survey: Survey, posterior: Values, main: str) -> dict[str, float]:
    """Detection is the part of the groups' log density that a regression on log p explains."""
    groups = posterior[f"group_{main}"]
    multipliers = _multiplier_factor(survey, posterior, f"group_{main}")
    log_p, detection = np.log(posterior["p_detect"]), np.ones(len(groups))
    if log_p.var() > _ROUNDING:
        slope = np.polyfit(log_p, np.log(groups / multipliers), 1)[0]
        detection = np.exp(slope * (log_p - log_p.mean()))
    return {
        DETECTION: _variance(detection),
        ENCOUNTER: _variance(groups / multipliers / detection),
        SIZE: _variance(posterior[main] / groups),
        MULTIPLIERS: _variance(multipliers),
    }
