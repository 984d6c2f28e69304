"""Misfits of the counts that bear directly on the total."""

import numpy as np
from scipy import special

from ...data.arrays import Floats, Integers
from ...data.effort import Effort
from ...parameters.vector import Values
from ...survey.interfaces import Review
from ...survey.records import Remarks
from ..counted import counted_probabilities
from .estimator import ModelledDensity
from .sizes import size_warnings

SURPRISE = 0.001  # the probability of a warning for each misfit, if the model is right
CLUMPED = 1.5  # variance over mean, beyond which Poisson intervals are a fifth too narrow
_DRAWS = 100
_DRAWS_OF_P = 10


def review_counts(
    own: Review, estimator: ModelledDensity, thetas: Floats, posterior: Values
) -> Remarks:
    """The design's `own` remarks, and warnings about the counts."""
    counts, effort = estimator.counts, estimator.tally.effort
    assert effort is not None
    terms = [counts.at(theta) for theta in thetas[:: 1 + len(thetas) // _DRAWS]]
    mean = np.median([each.mean for each in terms], axis=0)
    dispersion = float(np.median([each.dispersion for each in terms]))
    warnings = _misfit_strata(counts.observed, mean, dispersion, effort)
    if np.isinf(dispersion):
        warnings += _clumping(counts.observed, mean)
    warnings += _uneven_sizes(estimator, effort, thetas)
    remarks = own(thetas, posterior)
    return Remarks(remarks.notes, [*remarks.warnings, *warnings])


def _uneven_sizes(estimator: ModelledDensity, effort: Effort, thetas: Floats) -> list[str]:
    counted, detectability = estimator.tally.counted, estimator.weighting.detectability
    some = thetas[:: 1 + len(thetas) // _DRAWS_OF_P]
    p = counted_probabilities(
        np.array([detectability.probabilities(theta).p for theta in some]), counted
    )
    columns = estimator.covariates.assign(stratum=np.array(effort.strata)[effort.stratum])
    fitted = None if estimator.size is None else np.median(estimator.size(some), axis=0)
    return size_warnings(counted, 1 / np.maximum(np.median(p, axis=0), 1e-12), columns, fitted)


def _misfit_strata(count: Integers, mean: Floats, dispersion: float, effort: Effort) -> list[str]:
    """A warning if a stratum's total count is not what the formula gives it."""
    if len(effort.strata) == 1:
        return []
    seen, expected = np.bincount(effort.stratum, count), np.bincount(effort.stratum, mean)
    # A misfit inflates the fitted dispersion, so the spread is measured within the strata.
    own_mean = mean * (seen / expected)[effort.stratum]
    extra = ((count - own_mean) ** 2 - own_mean).sum() / (own_mean**2).sum()
    freedom = len(count) - len(seen)
    if freedom < 1:
        return []
    extra = np.clip(extra * len(count) / freedom, 0, 1 / dispersion)
    variance = expected + extra * np.bincount(effort.stratum, mean**2)
    surprise = (
        2 * (np.sqrt(seen + 0.375) - np.sqrt(expected + 0.375)) * np.sqrt(expected / variance)
    )
    worst = int(np.argmax(abs(surprise)))
    if 2 * special.stdtr(freedom, -abs(surprise[worst])) * len(seen) >= SURPRISE:
        return []
    return [
        f"Stratum '{effort.strata[worst]}' has {seen[worst]:,.0f} sightings where the formula for "
        f"group_density expects {expected[worst]:,.0f}. Strata differ only through that formula, "
        "so their estimates and the total may be wrong. Add `stratum` to it."
    ]


def _clumping(count: Integers, mean: Floats) -> list[str]:
    """A warning if counts that are taken to be Poisson vary much more (Dean's score test)."""
    excess = ((count - mean) ** 2 - count).sum()
    ratio = 1 + excess / mean.sum()
    if ratio < CLUMPED or special.ndtr(-excess / np.sqrt(2 * (mean**2).sum())) >= SURPRISE:
        return []
    return [
        f"The counts vary {ratio:.1f} times as much as Poisson counts would, so the intervals are "
        "too narrow. Use counts='negative_binomial'."
    ]
