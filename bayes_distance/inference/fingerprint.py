"""A few numbers that tell whether a trace was drawn under a survey's likelihood.

They are a value of the log-likelihood and the point at which it was taken. Whatever the draws owe
to the survey, such as its effort, units, covariates or formulas, moves that value, so nothing has
to be listed. Settings that act only on the totals do not move it, and may differ.
"""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from ..data.arrays import Floats
from ..survey.survey import Survey

FINGERPRINT = "survey_fingerprint"  # its name in PyMC, and in a trace's `constant_data`
# A trace's multipliers and totals are a survey's own only if these numbers, too, are the survey's.
MULTIPLIER_FINGERPRINT, REGION_FINGERPRINT = "multiplier_fingerprint", "region_fingerprint"
ALL_TOTALS = "survey_totals"  # the PyMC variable that holds every total, end to end


def fingerprint(survey: Survey) -> Floats:
    """The log-likelihood near the middle of the priors, followed by that point."""
    parameters = survey.parameters
    theta = parameters.theta_of_raw(parameters.median_raw())
    # Every entry is moved, since a coefficient of zero would hide its covariate.
    shift = np.random.default_rng(0).uniform(0.05, 0.15, parameters.size)
    for name, block in parameters.blocks.items():
        shift[parameters.slices[name]] *= block.unit
    entries = _entries(survey)
    point = (theta + shift)[entries]
    return np.append(_log_likelihood(survey, point), point)


def has_fingerprint(survey: Survey, numbers: ArrayLike) -> bool:
    """Whether `numbers` are the fingerprint of a survey with this likelihood, under any priors."""
    value, *point = np.ravel(numbers)
    if len(point) != len(_entries(survey)):
        return False
    return bool(np.isclose(_log_likelihood(survey, np.array(point)), value, rtol=1e-8, atol=1e-3))


def multiplier_fingerprint(survey: Survey) -> float:
    """A checksum of the multipliers' names and priors."""
    return float(
        zlib.crc32(repr(sorted(survey.estimator.tally.multipliers.priors.items())).encode())
    )


def region_fingerprint(survey: Survey) -> float:
    """A checksum of what the totals are of."""
    return float(zlib.crc32(repr(survey.estimator.region()).encode()))


def _entries(survey: Survey) -> list[int]:
    """The positions in theta of everything but the constant 1 and sampled latents."""
    parameters = survey.parameters
    names = [*parameters.blocks, *(effect.name for effect in parameters.effects if effect.sd)]
    return [k for name in names for k in range(parameters.size)[parameters.slices[name]]]


def _log_likelihood(survey: Survey, point: Floats) -> float:
    theta = np.zeros(survey.parameters.size)
    theta[0], theta[_entries(survey)] = 1.0, point
    with np.errstate(all="ignore"):
        pointwise = survey.estimator.pointwise(theta)
    return float(pointwise[np.isfinite(pointwise)].sum())
