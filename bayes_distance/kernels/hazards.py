"""The three hazards: the chance of seeing one cue, before it is multiplied by `level`."""

import math

import numpy as np

from .jit import Array, exp, kernel, log, summing

INVERSE_POWER, EXPONENTIAL_POWER, LOGISTIC_POLAR = range(3)
NEGLIGIBLE = -300.0  # logs below this give 0, which keeps slow denormal numbers out of the loops


def geometry(kind: int, x: Array, y: Array) -> Array:
    """The two numbers that a hazard needs of each position, and its radial distance."""
    r = np.hypot(x, y)
    if kind == INVERSE_POWER:
        return np.array([r * r, r, r])
    if kind == EXPONENTIAL_POWER:
        return np.array([np.log(np.maximum(x, 1e-300)), np.log(np.maximum(y, 1e-300)), r])
    return np.array([r, np.exp(0.1 * np.degrees(np.arctan2(x, y))), r])


@kernel
def hazard_shape(kind: int, eta: Array, first: Array, second: Array, out: Array) -> None:
    """Fill `out[0]` with the hazard over its level, and `out[1:4]` with the slopes of its log.

    `eta` is logit level, log scale, log shape or steepness, and log half-angle.
    """
    value, d_scale, d_shape, d_angle = out[0], out[1], out[2], out[3]
    log_scale, shape = eta[1], math.exp(eta[2])
    if kind == INVERSE_POWER:
        inverse = math.exp(-2 * log_scale)
        for i in range(len(first)):
            u = first[i] * inverse
            power = -0.5 * shape * log(1.0 + u)
            value[i] = 0.0 if power < NEGLIGIBLE else exp(power)
            d_scale[i] = shape * u / (1.0 + u)
            d_shape[i] = power
    elif kind == EXPONENTIAL_POWER:
        for i in range(len(first)):
            across = min(max(shape * (first[i] - log_scale), NEGLIGIBLE), 50.0)
            along = min(max(shape * (second[i] - log_scale), NEGLIGIBLE), 50.0)
            a, b = exp(across), exp(along)
            value[i] = 0.0 if -a - b < NEGLIGIBLE else exp(-a - b)
            d_scale[i] = shape * (a + b)
            d_shape[i] = -a * across - b * along
    else:
        edge, angle = shape * math.exp(log_scale), 0.1 * math.exp(eta[3])
        at_edge, at_angle = math.exp(-edge), math.exp(-angle)
        top = (1 + at_edge) * (1 + at_angle)
        near, ahead = 1 / (1 + at_edge), 1 / (1 + at_angle)
        for i in range(len(first)):
            beyond = shape * first[i] - edge
            radial = 1.0 / (1.0 + exp(max(beyond, NEGLIGIBLE)))
            angular = 1.0 / (1.0 + second[i] * at_angle)
            value[i] = 0.0 if -beyond < NEGLIGIBLE else top * radial * angular
            d_scale[i] = edge * (near - radial)
            d_shape[i] = beyond * (radial - 1.0) - edge * (1.0 - near)
            d_angle[i] = angle * (ahead - angular)


@summing
def pull_back(kind: int, pull: Array, shape: Array, gradient: Array) -> float:
    """Add to `gradient[1:4]`, given the gradient `pull` in each log hazard. Returns its sum."""
    d_scale, d_shape, d_angle = shape[1], shape[2], shape[3]
    total, scale, bend, angle = 0.0, 0.0, 0.0, 0.0
    for i in range(len(pull)):
        total += pull[i]
        scale += pull[i] * d_scale[i]
        bend += pull[i] * d_shape[i]
    if kind == LOGISTIC_POLAR:
        for i in range(len(pull)):
            angle += pull[i] * d_angle[i]
    gradient[1] += scale
    gradient[2] += bend
    gradient[3] += angle
    return total
