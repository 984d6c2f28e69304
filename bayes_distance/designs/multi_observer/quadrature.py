"""The probability of one history at one distance, averaged over a standard normal detectability ε.

    F = ∫ φ(ε) Π_j (p_j if j saw the group, else 1 - p_j) dε,   p_j = logistic(logit_j + sd ε)

Both rules here are trapezoid sums, whose error falls exponentially as the step shrinks. The step
follows `sd` and the number of observers. `on_grid` is quick, and serves ordinary values.
`log_history` works in logs around the integrand's peak, and serves all others.

An observer who is off watch has the logit -inf, and `seen` 0. *Slopes* are in each observer's logit
and then in log sd.
"""

import math

import numpy as np

from ...kernels.jit import Floats, Ints, exp, inline, kernel

REACH = 6.0  # the grid covers ε within this of 0
LARGEST_GRID_SD = 40.0  # beyond this, the odds could overflow at the grid's ends
_LARGEST_LOGIT = 300.0
_MOST_NODES = 2000
_BATCH = 128  # sites that share a grid
_VECTOR = 16  # loops over a multiple of this many sites are much the fastest
_NEGLIGIBLE = 20.0  # this far below its peak, the log integrand adds nothing
_MOST_TRIES = 5000


@inline
def _node_count(width: float, sd: float, observers: int, fineness: float) -> int:
    """Enough steps across `width` for a relative error of about 1e-6.

    The error is the integrand's Fourier transform at 2π / step. It is worst for equal observers,
    whose product is a power of a hyperbolic secant, and `frequency` is where that has died away.
    """
    frequency = math.sqrt(30.0 + sd * sd * (22.0 + 6.0 * observers))
    wanted = width * frequency / (2 * math.pi)
    return 1 + int(fineness * (wanted if wanted < _MOST_NODES else _MOST_NODES))


@inline
def _odds(logit: float) -> float:
    """Clipped so that they cannot overflow, and 0 for an observer off watch."""
    return 0.0 if logit < -_LARGEST_LOGIT else exp(min(logit, _LARGEST_LOGIT))


@kernel
def _sum_over_grid(
    odds: Floats, saw: Floats, sd: Floats, steps: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """F, the product at the grid's ends, and F's slopes in the logits and in log sd.

    `odds` and `saw` are by (observer, site), so that the inner loops use vector instructions.
    """
    observers, sites = odds.shape
    total, at_ends, sd_slope = np.zeros(sites), np.zeros(sites), np.zeros(sites)
    product, surplus = np.empty(sites), np.empty(sites)
    residual, slopes = np.empty((observers, sites)), np.zeros((observers, sites))
    factor, growth = np.empty(sites), np.empty(sites)  # exp(sd ε), and its ratio between nodes
    for i in range(sites):
        factor[i], growth[i] = exp(-REACH * sd[i]), exp(2 * REACH * sd[i] / steps)
    weights = np.empty(steps + 1)
    for node in range(steps + 1):
        weights[node] = exp(-((REACH * (2 * node / steps - 1)) ** 2) / 2)
    scale = 1.0 / weights.sum()

    for node in range(steps + 1):
        epsilon, weight = REACH * (2 * node / steps - 1), weights[node] * scale
        for i in range(sites):
            product[i], surplus[i] = weight, 0.0
        for j in range(observers):
            for i in range(sites):
                shifted = odds[j, i] * factor[i]
                miss = 1.0 / (1.0 + shifted)
                hit = shifted * miss
                product[i] *= hit if saw[j, i] > 0 else miss
                residual[j, i] = saw[j, i] - hit
                surplus[i] += saw[j, i] - hit
        for j in range(observers):
            for i in range(sites):
                slopes[j, i] += product[i] * residual[j, i]
        for i in range(sites):
            total[i] += product[i]
            sd_slope[i] += product[i] * surplus[i] * sd[i] * epsilon
            factor[i] *= growth[i]
        if node == 0 or node == steps:
            for i in range(sites):
                at_ends[i] += product[i] / weight / 2
    return total, at_ends, slopes, sd_slope


@kernel
def on_grid(
    logit: Floats, seen: Floats, sd: Floats, chosen: Ints, fineness: float
) -> tuple[Floats, Floats, Floats]:
    """F, the mean of the product at the grid's two ends, and F's slopes, for the `chosen` sites.

    `logit` and `seen` are by (site, observer), and the slopes by (site, observer + 1). The other
    sites' F is NaN. The ends show whether the grid reached far enough.
    """
    sites, observers = logit.shape
    probability, ends = np.full(sites, np.nan), np.zeros(sites)
    slopes = np.zeros((sites, observers + 1))
    for start in range(0, len(chosen), _BATCH):
        batch = chosen[start : start + _BATCH]
        padded = _VECTOR * math.ceil(len(batch) / _VECTOR)
        odds, saw = np.zeros((observers, padded)), np.zeros((observers, padded))
        spread, widest = np.zeros(padded), 0.0
        for i, site in enumerate(batch):
            spread[i], widest = sd[site], max(widest, sd[site])
            for j in range(observers):
                odds[j, i], saw[j, i] = logit[site, j], seen[site, j]
        for j in range(observers):
            for i in range(padded):
                odds[j, i] = _odds(odds[j, i])
        steps = _node_count(2 * REACH, widest, observers, fineness)
        total, at_ends, by_observer, sd_slope = _sum_over_grid(odds, saw, spread, steps)
        for i, site in enumerate(batch):
            probability[site], ends[site], slopes[site, observers] = (
                total[i],
                at_ends[i],
                sd_slope[i],
            )
            for j in range(observers):
                slopes[site, j] = by_observer[j, i]
    return probability, ends, slopes


@kernel
def log_given(
    logit: Floats, seen: Floats, shift: float, residual: Floats
) -> tuple[float, float, float]:
    """A history's log probability when `shift` is added to every logit, and two derivatives in
    `shift`.

    `residual[j]` gets its slope in observer j's logit.
    """
    linear, product, slope, bend = 0.0, 1.0, 0.0, 0.0
    for j in range(len(logit)):
        sign = 2 * seen[j] - 1
        towards = sign * (logit[j] + shift)  # the log odds of what happened
        small = math.exp(-abs(towards))
        large = 1.0 / (1.0 + small)
        linear += min(towards, 0.0)
        product *= large
        residual[j] = sign * (small * large if towards > 0 else large)
        slope += residual[j]
        bend -= small * large * large
    return linear + math.log(product), slope, bend


@kernel
def _peak(logit: Floats, seen: Floats, sd: float, scratch: Floats) -> tuple[float, float, float]:
    """An ε close to the peak of the integrand, and there the history's log probability and its
    slope.

    The log integrand is concave. Newton's steps are tried first, and then bisection.
    """
    lower, upper, epsilon = -sd * len(logit), sd * len(logit), 0.0
    value, slope, bend = log_given(logit, seen, 0.0, scratch)
    for iteration in range(500):
        rise = sd * slope - epsilon
        if not abs(rise) > 0.3:
            break
        lower, upper = (epsilon, upper) if rise > 0 else (lower, epsilon)
        epsilon += rise / (1 - sd * sd * bend)
        if iteration > 6 or not lower < epsilon < upper:
            epsilon = (lower + upper) / 2
        value, slope, bend = log_given(logit, seen, sd * epsilon, scratch)
    return epsilon, value, sd * slope


@kernel
def _extent(
    logit: Floats, seen: Floats, sd: float, peak: float, height: float, side: float, scratch: Floats
) -> float:
    """How far to one `side` of its peak the integrand matters, to within a factor of two."""
    extent = REACH + 1.0
    for _ in range(200):
        epsilon = peak + side * extent / 2
        value = log_given(logit, seen, sd * epsilon, scratch)[0] - epsilon * epsilon / 2
        if not value < height - _NEGLIGIBLE:
            break
        extent /= 2
    return extent


@kernel
def log_history(logit: Floats, seen: Floats, sd: float, fineness: float, slopes: Floats) -> float:
    """log F for one site. `slopes` gets those of log F, with that in log sd last."""
    residual = np.empty(len(logit))
    peak, height, _ = _peak(logit, seen, sd, residual)
    height -= peak * peak / 2
    below = _extent(logit, seen, sd, peak, height, -1.0, residual)
    width = below + _extent(logit, seen, sd, peak, height, 1.0, residual)
    steps = max(_node_count(width, sd, len(logit), fineness), 8)
    for k in range(len(slopes)):
        slopes[k] = 0.0
    total = 0.0
    for node in range(steps + 1):
        epsilon = peak - below + width * node / steps
        value, slope, _ = log_given(logit, seen, sd * epsilon, residual)
        # The limits matter only where logits are so vast that rounding swamps the difference.
        term = math.exp(min(max(value - epsilon * epsilon / 2 - height, -600.0), 50.0))
        total += term
        slopes[-1] += term * slope * sd * epsilon
        for j in range(len(logit)):
            slopes[j] += term * residual[j]
    for k in range(len(slopes)):
        slopes[k] /= total
    return height + math.log(total) + math.log(width / steps / math.sqrt(2 * math.pi))


@kernel
def draw_given_history(logit: Floats, seen: Floats, sd: float, scratch: Floats) -> float:
    """A draw of ε given the history, by rejection.

    The history's log probability lies below its tangent, and φ times the tangent's exponential is a
    normal density again. If `sd` is so large that no try succeeds, ε is all but at its peak.
    """
    peak, height, slope = _peak(logit, seen, sd, scratch)
    odds = scratch
    for j in range(len(logit)):
        odds[j] = _odds(logit[j])
    for _ in range(_MOST_TRIES):
        epsilon = slope + np.random.standard_normal()
        factor, probability = exp(min(sd * epsilon, _LARGEST_LOGIT)), 1.0
        for j in range(len(logit)):
            shifted = odds[j] * factor
            probability *= (shifted if seen[j] > 0 else 1.0) / (1.0 + shifted)
        if np.random.random() * exp(height + slope * (epsilon - peak)) < probability:
            return epsilon
    return peak
