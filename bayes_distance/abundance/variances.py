"""The variance that totals would still have if the parameters were known.

The MLE adds the parameters' own part to it, as in Buckland, Laake and Borchers (2010).
"""

from dataclasses import dataclass

import numpy as np

from ..data.arrays import Floats
from ..parameters.vector import Values
from ..survey.interfaces import Estimator
from .encounter import total_variance, variances_by_stratum_and_total, weigh
from .strata import stratum_weights
from .tables import QUANTITIES
from .tally import Tally
from .weighting import Weighting

TOTALS = ("n_covered", *QUANTITIES, *(f"{name}_stratum" for name in QUANTITIES))
_DRAWS = 400
_SHARES = (np.arange(2000) + 0.5) / 2000  # of a multiplier's prior


@dataclass(frozen=True)
class Variance:
    """A `total` variance. Its part `from_transects` was estimated with this much `freedom`."""

    total: Floats
    from_transects: Floats | float = 0.0
    freedom: Floats | float = np.inf

    def freedom_of(self, whole: Floats) -> Floats:
        """Satterthwaite's degrees of freedom for a `whole` variance that includes this one."""
        with np.errstate(all="ignore"):
            ratio = np.divide(whole, self.from_transects)
            return np.where(np.isfinite(ratio), self.freedom * ratio**2, np.inf)


def variances_given(estimator: Estimator, theta: Floats, estimates: Values) -> dict[str, Variance]:
    """For each of the `estimates` that is a total."""
    with np.errstate(all="ignore"):
        if isinstance(estimator, Weighting):
            return _of_weighted_counts(estimator, theta, estimates)
        return _from_draws(estimator, theta, estimates)


def _of_weighted_counts(
    estimator: Weighting, theta: Floats, estimates: Values
) -> dict[str, Variance]:
    """Σ size² (1 - p) / p² in the strip, and the variance in encounter rate over a region."""
    tally, region = estimator.tally, estimator.tally.region
    p = estimator.in_strip(theta[None], None).p
    missed, shared = abs(1 - p[0]) / p[0] ** 2, _multiplier_covariance(tally)
    found = {"n_covered": Variance(np.array(missed.sum()))}
    for prefix, sizes in (("group_", np.ones(len(missed))), ("", tally.counted.sizes)):
        if region is None:
            name, divisor = f"{prefix}abundance", tally.mean_divisor[0] * tally.fraction[0]
            in_strip = missed @ sizes**2 / divisor**2
            found[name] = Variance(in_strip + estimates[name] ** 2 * shared[0, 0])
            continue
        densities = weigh(p, sizes, tally.counted.transect, region, (sizes / p).mean(axis=1))
        for name, weight in stratum_weights(region).items():
            scale = weight / tally.mean_divisor
            own, total = variances_by_stratum_and_total(densities, scale[None], region)
            freedom = total_variance(densities, scale[None], region)[1]
            parts = scale * densities.estimate[0]
            found[prefix + name] = Variance(total[0] + parts @ shared @ parts, total[0], freedom[0])
            of_counts = own[0] / tally.mean_divisor**2
            if name == "abundance" and region.effort.area is not None:
                of_counts *= region.effort.area**2
            by_stratum = f"{prefix}{name}_stratum"
            of_multipliers = estimates[by_stratum] ** 2 * np.diag(shared)
            own_freedom = np.where(densities.lines > 1, densities.freedom, np.inf)
            found[by_stratum] = Variance(of_counts + of_multipliers, of_counts, own_freedom)
    return found


def _multiplier_covariance(tally: Tally) -> Floats:
    """By (stratum, stratum): the summed CV² of the uncertain multipliers that divide both."""
    given = tally.multipliers
    covariance = np.zeros((given.strata, given.strata))
    for name, prior in given.priors.items():
        if not isinstance(prior, float):
            values, own = prior.quantile(_SHARES), given.stratum.get(name, slice(None))
            covariance[own, own] += values.var() / values.mean() ** 2
    return covariance


def _from_draws(estimator: Estimator, theta: Floats, estimates: Values) -> dict[str, Variance]:
    """Where density is a parameter, what remains is mostly the error in mean group size."""
    rng, names = np.random.default_rng(0), [name for name in TOTALS if name in estimates]
    draws = estimator.derive(np.tile(theta, (3, 1)), rng)
    if any(np.ptp(draws[name], axis=0).any() for name in names):
        draws = estimator.derive(np.tile(theta, (_DRAWS, 1)), rng)
    logs = {name: np.log(np.maximum(draws[name], np.finfo(float).tiny)) for name in names}
    return {name: Variance(estimates[name] ** 2 * logs[name].var(axis=0, ddof=1)) for name in names}
