"""The chance of one history at one distance, averaged over a standard normal detectability ε.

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
LARGEST_LOGIT = 300.0  # the grid clips logits to this, so that odds cannot overflow
_LARGEST_SHIFT = 350.0  # and likewise sd ε
_MOST_NODES = 2000
_LANES = 32  # sites that share a grid, and whose arithmetic runs side by side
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


@kernel
def on_grid(
    logit: Floats, seen: Floats, sd: Floats, chosen: Ints, fineness: float
) -> tuple[Floats, Floats, Floats]:
    """F, the mean of the product at the grid's two ends, and F's slopes, for the `chosen` sites.

    `logit` and `seen` are by (site, observer), and the slopes by (site, observer + 1). The other
    sites' F is NaN. The ends show whether the grid reached far enough.
    """
    sites, observers = logit.shape
    chance, ends = np.full(sites, np.nan), np.zeros(sites)
    slopes = np.zeros((sites, observers + 1))
    by_observer, by_lane = np.zeros((4, observers, _LANES)), np.zeros((7, _LANES))
    odds, saw, residual, pull = by_observer[0], by_observer[1], by_observer[2], by_observer[3]
    spread, factor, product, surplus = by_lane[0], by_lane[1], by_lane[2], by_lane[3]
    total, at_ends, sd_pull = by_lane[4], by_lane[5], by_lane[6]
    for start in range(0, len(chosen), _LANES):
        used, widest = min(_LANES, len(chosen) - start), 0.0
        for i in range(used):
            site = chosen[start + i]
            spread[i], widest = sd[site], max(widest, sd[site])
            total[i], at_ends[i], sd_pull[i] = 0.0, 0.0, 0.0
            for j in range(observers):
                residual[j, i], saw[j, i], pull[j, i] = logit[site, j], seen[site, j], 0.0
        for j in range(observers):
            for i in range(_LANES):
                own = residual[j, i]
                odds[j, i] = 0.0 if own < -LARGEST_LOGIT else exp(min(own, LARGEST_LOGIT))

        steps, weights = _node_count(2 * REACH, widest, observers, fineness), 0.0
        for node in range(steps + 1):
            epsilon = REACH * (2 * node / steps - 1)
            weight = math.exp(-epsilon * epsilon / 2)
            weights += weight
            for i in range(_LANES):
                factor[i] = exp(min(max(spread[i] * epsilon, -_LARGEST_SHIFT), _LARGEST_SHIFT))
                product[i], surplus[i] = weight, 0.0
            for j in range(observers):
                for i in range(_LANES):
                    shifted = odds[j, i] * factor[i]
                    miss = 1.0 / (1.0 + shifted)
                    hit = shifted * miss
                    product[i] *= hit if saw[j, i] > 0 else miss
                    residual[j, i] = saw[j, i] - hit
                    surplus[i] += saw[j, i] - hit
            for j in range(observers):
                for i in range(_LANES):
                    pull[j, i] += product[i] * residual[j, i]
            for i in range(_LANES):
                total[i] += product[i]
                sd_pull[i] += product[i] * surplus[i] * epsilon
            if node == 0 or node == steps:
                for i in range(_LANES):
                    at_ends[i] += product[i] / weight / 2

        scale = 1.0 / weights
        for i in range(used):
            site = chosen[start + i]
            chance[site], ends[site] = total[i] * scale, at_ends[i]
            slopes[site, observers] = sd_pull[i] * spread[i] * scale
            for j in range(observers):
                slopes[site, j] = pull[j, i] * scale
    return chance, ends, slopes


@kernel
def log_given(
    logit: Floats, seen: Floats, shift: float, residual: Floats
) -> tuple[float, float, float]:
    """A history's log chance when `shift` is added to every logit, and two derivatives in `shift`.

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
    """An ε close to the peak of the integrand, and there the history's log chance and its slope.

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
def draw_given_history(
    logit: Floats, seen: Floats, sd: float, scratch: Floats, rng: np.random.Generator
) -> float:
    """A draw of ε given the history, by rejection.

    The history's log chance lies below its tangent, and φ times the tangent's exponential is a
    normal density again. If `sd` is so large that no try succeeds, ε is all but at its peak.
    """
    peak, height, slope = _peak(logit, seen, sd, scratch)
    for _ in range(_MOST_TRIES):
        epsilon = slope + rng.standard_normal()
        gap = height + slope * (epsilon - peak) - log_given(logit, seen, sd * epsilon, scratch)[0]
        if gap <= rng.standard_exponential():
            return epsilon
    return peak
