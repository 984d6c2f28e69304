"""The three hazards: the probability of seeing one cue, before it is multiplied by `level`.

At perpendicular distance x, forward distance y, radial distance r and angle θ in degrees, with L
the logistic function:

    inverse power       (1 + r² / scale²)^(-shape / 2)
    exponential power   exp(-(x / scale)^shape - (y / scale)^shape)
    logistic polar      L(steepness (scale - r)) L(0.1 (half_angle - θ)), over its value at 0, 0
"""

import math

import numpy as np

from ...backend.jit import Floats, exp, inline, kernel, log, summing

INVERSE_POWER, EXPONENTIAL_POWER, LOGISTIC_POLAR = range(3)
LEVEL, SCALE, SHAPE, ANGLE = range(4)  # a hazard's predictors: a logit, and then three logs
HAZARD_SIZE = 4
VALUE = 0  # a shape's first row. Rows SCALE, SHAPE and ANGLE are its log's slopes in those
NEGLIGIBLE = -300.0  # logs below this give 0, which keeps slow denormal numbers out of the loops
RARE = 1e-8  # a probability below this is worked out again by `rare_probability`
FAINTEST = 1e-150  # the fewest sightings that are ever expected
FARTHEST = 100.0  # predictors are held within this of 0, so that a few can be multiplied


def geometry(kind: int, x: Floats, y: Floats) -> Floats:
    """[3, point]: the two numbers that a hazard needs of each position, and then r.

    They are r² and r, or log x and log y, or r and exp(0.1 θ).
    """
    r = np.hypot(x, y)
    if kind == INVERSE_POWER:
        return np.array([r * r, r, r])
    if kind == EXPONENTIAL_POWER:
        return np.array([np.log(np.maximum(x, 1e-300)), np.log(np.maximum(y, 1e-300)), r])
    return np.array([r, np.exp(0.1 * np.degrees(np.arctan2(x, y))), r])


@kernel
def bounded(eta: Floats) -> Floats:
    """A copy with its finite entries within ±`FARTHEST`, beyond which the likelihood is level."""
    out = np.empty(len(eta))
    for i in range(len(eta)):
        out[i] = math.copysign(FARTHEST, eta[i]) if FARTHEST < abs(eta[i]) < np.inf else eta[i]
    return out


@kernel
def hazard_shape(
    kind: int, eta: Floats, first: Floats, second: Floats, out: Floats, at: int
) -> None:
    """Fill `out[4, point]` from point `at` with the hazard over its level, and its log's slopes.

    `first[point]` and `second[point]` come from `geometry`. Only the logistic polar hazard fills
    the row for the half-angle. Its steepness takes the place of the shape.
    """
    value, d_scale = out[VALUE, at:], out[SCALE, at:]
    d_shape, d_angle = out[SHAPE, at:], out[ANGLE, at:]
    log_scale, shape = eta[SCALE], math.exp(eta[SHAPE])
    if kind == INVERSE_POWER:
        inverse = math.exp(-2 * log_scale)
        for i in range(len(first)):
            u = first[i] * inverse  # r² / scale²
            power = -0.5 * shape * (u if u < 1e-8 else log(1.0 + u))
            value[i] = 0.0 if power < NEGLIGIBLE else exp(power)
            d_scale[i] = shape * (u / (1.0 + u))
            d_shape[i] = power
    elif kind == EXPONENTIAL_POWER:
        for i in range(len(first)):
            across = min(max(shape * (first[i] - log_scale), NEGLIGIBLE), 50.0)
            along = min(max(shape * (second[i] - log_scale), NEGLIGIBLE), 50.0)
            a, b = exp(across), exp(along)  # (x / scale)^shape and (y / scale)^shape
            value[i] = 0.0 if -a - b < NEGLIGIBLE else exp(-a - b)
            d_scale[i] = shape * (a + b)
            d_shape[i] = -a * across - b * along
    else:
        edge, angle = shape * math.exp(log_scale), 0.1 * math.exp(eta[ANGLE])
        at_edge, at_angle = math.exp(-edge), math.exp(-angle)
        top = (1 + at_edge) * (1 + at_angle)
        # What each of the two factors falls short of 1 at 0, 0.
        near, ahead = at_edge / (1 + at_edge), at_angle / (1 + at_angle)
        for i in range(len(first)):
            beyond = shape * first[i] - edge
            too_far, too_wide = exp(max(beyond, NEGLIGIBLE)), second[i] * at_angle  # as odds
            radial, angular = 1.0 / (1.0 + too_far), 1.0 / (1.0 + too_wide)
            value[i] = 0.0 if -beyond < NEGLIGIBLE else top * radial * angular
            d_scale[i] = edge * (too_far * radial - near)
            d_shape[i] = -beyond * (too_far * radial) - edge * near
            d_angle[i] = angle * (too_wide * angular - ahead)


@inline
def _softplus(x: float) -> float:
    """log(1 + exp(x)), which is minus the log of L(-x)."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def rare_probability(
    kind: int, eta: Floats, place: tuple[float, float], logit: float, log_factor: float, seen: bool
) -> tuple[float, float]:
    """The log of the probability that a cue is `seen` or is not, and its slope in log h.

    h is the hazard with this `logit` level, times a factor. `place` comes from `geometry`. All is
    done in logs, so it holds where h underflows or rounds to 1.
    """
    (first, second), log_scale, shape = place, eta[SCALE], math.exp(eta[SHAPE])
    log_h = log_factor - _softplus(-logit)
    if kind == INVERSE_POWER:
        log_h -= 0.5 * shape * math.log1p(first * math.exp(-2 * log_scale))
    elif kind == EXPONENTIAL_POWER:
        log_h -= math.exp(min(shape * (first - log_scale), 50.0))
        log_h -= math.exp(min(shape * (second - log_scale), 50.0))
    else:
        edge, at_angle = shape * math.exp(log_scale), math.exp(-0.1 * math.exp(eta[ANGLE]))
        log_h += _softplus(-edge) - _softplus(shape * first - edge)
        log_h += math.log1p(at_angle) - math.log1p(second * at_angle)
    if seen:
        return log_h, 1.0
    missed = -math.expm1(log_h)
    return (math.log(missed), (missed - 1) / missed) if missed > 1e-100 else (math.log(1e-100), 0.0)


@summing
def pull_back(
    kind: int, pull: Floats, shape: Floats, at: int, gradient: Floats
) -> tuple[float, float]:
    """Add to the `gradient` in scale, shape and angle, given the `pull[point]` on each log hazard.

    `shape` is what `hazard_shape` filled from `at`. Returns the pulls on log level and log scale.
    """
    d_scale, d_shape, d_angle = shape[SCALE, at:], shape[SHAPE, at:], shape[ANGLE, at:]
    on_level, on_scale, on_shape, on_angle = 0.0, 0.0, 0.0, 0.0
    for i in range(len(pull)):
        on_level += pull[i]
        on_scale += pull[i] * d_scale[i]
        on_shape += pull[i] * d_shape[i]
    if kind == LOGISTIC_POLAR:
        for i in range(len(pull)):
            on_angle += pull[i] * d_angle[i]
    gradient[SCALE] += on_scale
    gradient[SHAPE] += on_shape
    gradient[ANGLE] += on_angle
    return on_level, on_scale
