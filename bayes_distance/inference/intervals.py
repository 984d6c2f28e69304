"""Confidence intervals from estimates and their standard errors."""

import numpy as np
from scipy import special

from ..data.arrays import Floats


def wald_interval(
    estimate: Floats, error: Floats, link: str, prob: float, freedom: Floats | float = np.inf
) -> tuple[Floats, Floats]:
    """Limits that are symmetric on the scale of `link`, from Student's t with this `freedom`.

    On the log scale they are those of a lognormal estimate, as in Buckland et al. (2001).
    """
    t = special.stdtrit(freedom, (1 + prob) / 2)
    if link == "identity":
        return estimate - t * error, estimate + t * error
    with np.errstate(all="ignore"):
        if link == "log":
            factor = np.exp(t * np.sqrt(np.log1p((error / estimate) ** 2)))
            lower, upper = estimate / factor, estimate * factor
        else:
            centre, reach = special.logit(estimate), t * error / (estimate * (1 - estimate))
            lower, upper = special.expit(centre - reach), special.expit(centre + reach)
    is_known = error <= 1e-9 * estimate  # fixed, or held at the edge of its range
    return np.where(is_known, estimate, lower), np.where(is_known, estimate, upper)
