"""Animals that differ in cue rate: u is an animal's rate over the mean, and cv its deviation.

gamma        shape a = 1 / cv², so that E[exp(-u m)] = (1 + m / a)^-a
lognormal    u = exp(s z - s² / 2), with s² = log(1 + cv²) and z standard normal
two-point    u = 1 + cv z, with z = ±1
"""

import math

from .jit import Floats, exp, inline, kernel, summing

EQUAL, GAMMA, LOGNORMAL, TWO_POINT = range(4)
SMALLEST_CV = 1e-7  # below this, animals are taken to be equal


@inline
def relative_rate(kind: int, cv: float, z: float) -> tuple[float, float, float]:
    """u, and the slopes of its log in log cv and in z. A gamma rate gets the lognormal's."""
    if kind == TWO_POINT:
        return 1 + cv * z, cv * z / (1 + cv * z), 0.0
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


@summing
def over_rates(
    kind: int, cv: float, nodes: Floats, mean: float
) -> tuple[float, float, float, float, float]:
    """Averages over u, where `mean` cues are expected to be seen at the mean rate.

    Returns `seen` = E[1 - exp(-u mean)], `first` = E[u exp(-u mean)], the slope of `first` in
    `mean`, and the slopes of both in log cv. `nodes[3, node]` holds u, the slope of its log in
    log cv, and its weight, for the kinds with no closed form.
    """
    if kind == EQUAL or cv < SMALLEST_CV:
        unseen = math.exp(-mean)
        seen = -math.expm1(-mean) if mean < 1e-3 else 1 - unseen
        return seen, unseen, -unseen, 0.0, 0.0
    if kind == GAMMA:
        shape = 1 / (cv * cv)
        stretch, share = math.log1p(mean / shape), mean / (shape + mean)
        seen = -math.expm1(-shape * stretch)
        first = math.exp(-(shape + 1) * stretch)
        first_d_mean = -first * (shape + 1) / (shape + mean)
        seen_d_cv = (1 - seen) * 2 * shape * (share - stretch)
        first_d_cv = first * 2 * (shape * stretch - (shape + 1) * share)
        return seen, first, first_d_mean, seen_d_cv, first_d_cv
    seen, first, first_d_mean, seen_d_cv, first_d_cv = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(nodes.shape[1]):
        u, d_cv, weight = nodes[0, k], nodes[1, k], nodes[2, k]
        expected = u * mean
        unseen = exp(-min(expected, 300.0))
        term = weight * u * unseen
        seen += weight * (1 - unseen if expected > 1e-5 else expected * (1 - expected / 2))
        first += term
        first_d_mean -= term * u
        seen_d_cv += term * mean * d_cv
        first_d_cv += term * (1 - expected) * d_cv
    return seen, first, first_d_mean, seen_d_cv, first_d_cv
