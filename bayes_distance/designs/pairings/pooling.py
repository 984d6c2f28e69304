"""Whether the strata differ by more than a formula for density allows.

The test needs no fit. It compares two Poisson regressions of the cells' counts, with and without a
level for each stratum, and allows for recaptures and for clumping between transects.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ...parameters.vector import Parameters
from .line import Line
from .strata import EFFECT, has_stratum_intercepts

SIGNIFICANCE = 0.01
# A group gives at most two detections, so counts of scattered groups vary at most twice their mean.
_UNCLUMPED_DISPERSION = 2.0


def pooling_warnings(
    survey: Line, parameters: Parameters, names: Sequence[str], frame: pd.DataFrame
) -> list[str]:
    """A warning if the strata clearly differ in a way that the model cannot follow.

    The parameters in `names` set how much is detected. `frame` has their covariates, by cell.
    """
    formula = parameters.blocks["group_density"].formula
    if EFFECT in parameters.blocks or has_stratum_intercepts(formula, survey):
        return []
    stratum, area = survey.cell_stratum, survey.cell_area
    counts = np.bincount(survey.detection_cell, minlength=len(area))
    as_modelled = _count_covariates(parameters, names, frame)
    with_strata = np.column_stack([as_modelled, np.eye(len(survey.effort.strata))[stratum]])
    rank = np.linalg.matrix_rank(with_strata)
    added = rank - np.linalg.matrix_rank(as_modelled)
    if not added:
        return []
    pooled = _poisson_means(as_modelled, counts, area)
    separate = _poisson_means(with_strata, counts, area)
    gain = (special.kl_div(counts, pooled) - special.kl_div(counts, separate)).sum()
    drop_in_deviance = max(2 * gain, 0.0)  # rounding can take it below zero

    transect = survey.cells.transect
    residual = np.bincount(transect, counts - separate)
    pearson = (residual**2 / np.bincount(transect, separate)).sum()
    freedom = len(residual) - rank
    if freedom > 0 and special.chdtrc(freedom, pearson / _UNCLUMPED_DISPERSION) < 0.2:
        p_value = special.fdtrc(added, freedom, drop_in_deviance / added / (pearson / freedom))
    else:
        p_value = special.chdtrc(added, drop_in_deviance / _UNCLUMPED_DISPERSION)
    if p_value > SIGNIFICANCE:
        return []

    observed, expected = np.bincount(stratum, counts), np.bincount(stratum, pooled)
    worst = int(np.argmax(special.kl_div(observed, expected)))
    return [
        f"The strata differ in density more than the model allows: '{survey.effort.strata[worst]}' "
        f"has {observed[worst]:.0f} detections where {expected[worst]:.0f} are expected. Their "
        "estimates, and the total, may be far out. Give each its own density: add stratum to the "
        "formula for group_density, or give no such formula and no prior for stratum_effect."
    ]


def _count_covariates(
    parameters: Parameters, names: Sequence[str], frame: pd.DataFrame
) -> np.ndarray:
    """The columns of those parameters' formulas."""
    columns = [np.ones((len(frame), 1))]
    for name in names:
        block = parameters.blocks.get(name)
        if block is not None and block.formula is not None:
            columns.append(block.formula.matrix(frame))
    matrix = np.column_stack(columns)
    return matrix / np.maximum(abs(matrix).max(axis=0), 1e-300)


def _poisson_means(matrix: np.ndarray, counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The fitted means of a log-linear regression, by iteratively reweighted least squares."""
    means = counts + 0.5
    for _ in range(20):
        working = np.log(means / exposure) + counts / means - 1
        root_weight = np.sqrt(means)
        coefficients = np.linalg.lstsq(matrix * root_weight[:, None], working * root_weight)[0]
        means = np.clip(exposure * np.exp(matrix @ coefficients), 1e-9, None)
    return means
