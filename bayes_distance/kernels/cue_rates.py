"""Animals that differ in cue rate: u is an animal's rate over the mean, and cv its deviation.

gamma        shape a = 1 / cv², so that E[exp(-u m)] = (1 + m / a)^-a
lognormal    u = exp(s z - s² / 2), with s² = log(1 + cv²) and z standard normal
two-point    u = 1 + cv z, with z = ±1
"""

import math

import numpy as np

from .jit import Floats, exp, inline, kernel, summing

EQUAL, GAMMA, LOGNORMAL, TWO_POINT = range(4)
SMALLEST_CV = 1e-7  # below this, animals are taken to be equal


@inline
def relative_rate(kind: int, cv: float, z: float) -> tuple[float, float, float]:
    """u, and the slopes of its log in log cv and in z. A gamma rate gets the lognormal's."""
    if kind == TWO_POINT:
        u = max(1 + cv * z, 1e-100)
        return u, cv * z / u, 0.0
    spread = math.sqrt(math.log1p(cv * cv))
    slope = (z - spread) * cv * cv / (1 + cv * cv) / spread if spread > 0 else 0.0
    return math.exp(spread * (z - spread / 2)), slope, spread


@kernel
def gamma_correction(cv: float, z: float) -> tuple[float, float, float]:
    """The log of a gamma density over the lognormal one of `relative_rate`, and the same slopes.

    It makes a standard normal z stand for a gamma rate, with no quantile function.
    """
    if cv < SMALLEST_CV:
        return 0.0, 0.0, 0.0
    u, d_cv, spread = relative_rate(LOGNORMAL, cv, z)
    shape, log_u = 1 / (cv * cv), spread * (z - spread / 2)
    gap = log_u - math.expm1(log_u)  # log u + 1 - u

    # What Stirling's formula leaves of log Γ(shape), and its slope. Step up to where the series
    # for that is accurate.
    big, rest, d_rest = shape, 0.0, 0.0
    while big < 30:
        rest += (big + 0.5) * math.log1p(1 / big) - 1
        d_rest += math.log1p(1 / big) - (big + 0.5) / (big * (big + 1))
        big += 1
    rest += (1 / 12 - (1 / 360 - 1 / (1260 * big * big)) / (big * big)) / big
    d_rest -= (1 / 12 - (1 / 120 - 1 / (252 * big * big)) / (big * big)) / (big * big)

    value = shape * gap - rest + math.log(spread / cv) + z * z / 2
    at_fixed_u = 2 * shape * (d_rest - gap) + cv * cv / (1 + cv * cv) / (spread * spread) - 1
    d_log_u = shape * (1 - u)
    return value, at_fixed_u + d_log_u * d_cv, d_log_u * spread + z


@kernel
def rate_nodes(kind: int, cv: float, rule: Floats) -> Floats:
    """[3, node]: u, the slope of its log in log cv, and its weight, from a rule for z."""
    nodes = np.empty((3, rule.shape[1]))
    for k in range(rule.shape[1]):
        nodes[0, k], nodes[1, k], _ = relative_rate(kind, cv, rule[0, k])
        nodes[2, k] = rule[1, k]
    return nodes


@inline
def _at_least_one(expected: float, none: float) -> float:
    """1 - `none`, where that is exp(-expected), without the cancellation."""
    return 1 - none if expected > 1e-5 else expected * (1 - expected / 2)


@summing
def ever_seen(kind: int, cv: float, nodes: Floats, mean: float) -> tuple[float, float, float]:
    """E[1 - exp(-u mean)], and its slopes in `mean` and in log cv.

    `mean` cues are expected to be seen at the mean rate. The kinds with no closed form use `nodes`.
    """
    if kind == GAMMA:
        shape = 1 / (cv * cv)
        stretch, share = math.log1p(mean / shape), mean / (shape + mean)
        unseen = math.exp(-shape * stretch)
        d_mean, d_cv = unseen * shape / (shape + mean), unseen * 2 * shape * (share - stretch)
        return _at_least_one(shape * stretch, unseen), d_mean, d_cv
    seen, d_mean, d_cv = 0.0, 0.0, 0.0
    for k in range(nodes.shape[1]):
        u, weight = nodes[0, k], nodes[2, k]
        unseen = exp(-u * mean) if u * mean < 300 else 0.0
        seen += weight * _at_least_one(u * mean, unseen)
        d_mean += weight * u * unseen
        d_cv += weight * u * unseen * mean * nodes[1, k]
    return seen, d_mean, d_cv


@summing
def first_seen(
    kind: int, cv: float, nodes: Floats, mean: float, later: float
) -> tuple[float, float, float, float]:
    """log E[u exp(-u mean) (1 - exp(-u later))], and its slopes in `mean`, `later` and log cv.

    The last factor is the probability of a sighting where `later` are expected. It is left out if
    that is negative.
    """
    if kind == EQUAL:
        if later < 0:
            return -mean, -1.0, 0.0, 0.0
        none = math.exp(-later)
        again = _at_least_one(later, none)
        return math.log(again) - mean, -1.0, none / again, 0.0
    if kind == GAMMA:  # given the first two factors, u is gamma with shape + 1 and this rate
        shape = 1 / (cv * cv)
        stretch, rate = math.log1p(mean / shape), shape + mean
        value, d_mean = -(shape + 1) * stretch, -(shape + 1) / rate
        d_later, d_shape = 0.0, -d_mean * mean / shape - stretch
        if later >= 0:
            more = math.log1p(later / rate)
            none = math.exp(-(shape + 1) * more)
            again = _at_least_one((shape + 1) * more, none)
            d_later = none / again * ((shape + 1) / (rate + later))
            value += math.log(again)
            d_mean -= d_later * later / rate
            d_shape += none / again * more - d_later * later / rate
        return value, d_mean, d_later, -2 * shape * d_shape

    least = nodes[0, 0]  # its exp(-u mean) is taken out of the sum, which then cannot underflow
    total, d_mean, d_later, d_cv = 0.0, 0.0, 0.0, 0.0
    for k in range(nodes.shape[1]):
        u, weight = nodes[0, k], nodes[2, k]
        term = weight * u * exp((least - u) * mean) if (u - least) * mean < 300 else 0.0
        on_later = 0.0
        if later >= 0:
            none = exp(-u * later) if u * later < 300 else 0.0
            term, on_later = term * _at_least_one(u * later, none), term * u * none
        total += term
        d_mean -= term * u
        d_later += on_later
        d_cv += (term * (1 - u * mean) + on_later * later) * nodes[1, k]
    total = max(total, 1e-290)
    return math.log(total) - least * mean, d_mean / total, d_later / total, d_cv / total
