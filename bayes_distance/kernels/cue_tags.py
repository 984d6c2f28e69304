"""The likelihood of tagged animals' Poisson cues.

A tag with k cues after its first, over a time T, contributes E[(λu)^k exp(-λuT)], where λ is the
mean cue rate and u the animal's own rate over that mean (see `cue_rates`).
"""

import math

from .cue_rates import EQUAL, GAMMA, LOGNORMAL, SMALLEST_CV, relative_rate
from .jit import Floats, kernel

LOG_TAG_RATE, LOG_TAG_CV, LOG_CUES, LOG_SECONDS, TAG_SIZE = range(5)  # a tag's predictors
_SUMMED = 30  # terms of a sum, before Stirling's series is accurate


@kernel
def _stirling(shape: float, t: float) -> tuple[float, float]:
    """log Γ(shape + t) - t log shape up to a constant in t, and its slope in log shape."""
    stretch, both = math.log1p(t / shape), shape + t
    value = (both - 0.5) * stretch - t + 1 / (12 * both) - 1 / (360 * both**3)
    slope = shape * stretch - t + t / (2 * both) - shape / (12 * both**2) + shape / (120 * both**4)
    return value, slope


@kernel
def _over_gamma(cues: float, mean: float, cv: float) -> tuple[float, float, float]:
    """With a = 1 / cv², Σ_{j<k} log(1 + j/a) - (a + k) log(1 + mean/a)."""
    shape, summed = 1 / (cv * cv), min(round(cues), _SUMMED)
    stretch, share = math.log1p(mean / shape), mean / (shape + mean)
    value, d_shape = -(shape + cues) * stretch, (shape + cues) * share - shape * stretch
    for j in range(summed):
        value += math.log1p(j / shape)
        d_shape -= j / (shape + j)
    if summed == _SUMMED:
        last, first = _stirling(shape, cues), _stirling(shape, float(summed))
        value += last[0] - first[0]
        d_shape += last[1] - first[1]
    return value, -(shape + cues) * share, -2 * d_shape


@kernel
def _peak(cues: float, mean: float, cv: float) -> tuple[float, float]:
    """The mode and width of a lognormal animal's z, given its cues. By Newton's method."""
    spread = math.sqrt(math.log1p(cv * cv))
    z = math.log(cues / mean) / spread + spread / 2  # where the cues alone would put it
    curvature = 1.0
    for _ in range(200):
        expected = mean * math.exp(spread * (z - spread / 2))
        curvature = 1 + spread * spread * expected
        step = (spread * (cues - expected) - z) / curvature
        z += step
        if abs(step) < 1e-10:
            break
    return z, 1 / math.sqrt(curvature)


@kernel
def _over_nodes(
    kind: int, cues: float, mean: float, cv: float, rule: Floats
) -> tuple[float, float, float]:
    """By quadrature. A long tag pins its own z, so a normal rule is moved onto that peak."""
    centre, width = _peak(cues, mean, cv) if kind == LOGNORMAL else (0.0, 1.0)
    largest, total, d_mean, d_cv = -math.inf, 0.0, 0.0, 0.0  # the sums are over exp(largest)
    for k in range(rule.shape[1]):
        z = centre + width * rule[0, k]
        u, slope, _ = relative_rate(kind, cv, z)
        log_term = cues * math.log(max(u, 1e-300)) - u * mean + (rule[0, k] ** 2 - z * z) / 2
        if log_term > largest:
            shrink, largest = math.exp(largest - log_term), log_term
            total, d_mean, d_cv = total * shrink, d_mean * shrink, d_cv * shrink
        term = rule[1, k] * math.exp(log_term - largest)
        total += term
        d_mean -= term * u * mean
        d_cv += term * (cues - u * mean) * slope
    return largest + math.log(total * width), d_mean / total, d_cv / total


@kernel
def tag_term(kind: int, eta: Floats, rule: Floats, gradient: Floats) -> float:
    """One tag's log-likelihood. Adds its slopes to `gradient`. `rule` is as for `rate_nodes`.

    The helpers give log E[u^k exp(-u mean)], with its slopes in log mean and log cv.
    """
    cues, cv = math.exp(eta[LOG_CUES]), math.exp(eta[LOG_TAG_CV])
    mean = math.exp(eta[LOG_TAG_RATE] + eta[LOG_SECONDS])
    if kind == EQUAL or cv < SMALLEST_CV or not 0 < mean < math.inf:
        value, d_mean, d_cv = -mean, -mean, 0.0
    elif kind == GAMMA:
        value, d_mean, d_cv = _over_gamma(cues, mean, cv)
    else:
        value, d_mean, d_cv = _over_nodes(kind, cues, mean, cv, rule)
    gradient[LOG_TAG_RATE] += cues + d_mean
    gradient[LOG_TAG_CV] += d_cv
    return cues * eta[LOG_TAG_RATE] + value
