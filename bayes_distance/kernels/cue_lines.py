"""Hazards and cue strength at a pattern's points, and their integrals along its lines.

Animals with the same covariates form a *pattern*. Its *lines* run from the forward limit: one to
abeam for each column of the grid, then one to each animal's first sighting. Its *points* are the
nodes of its lines, and then its cues.

A cue is strong enough to be seen with chance c(r), and observer j then sees it with h_j = l_j s_j:
a level times a shape. So along a line, in seconds,

    R = ∫ c (h1 + h2 - h1 h2) = l1 I1 + l2 I2 - l1 l2 I12,   I1 = ∫ c s1,   I12 = ∫ c s1 s2

The three integrals are found once, and every mixture over levels and cue rates is then cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from .cue_rates import EQUAL
from .hazards import HAZARD_SIZE, NEGLIGIBLE, VALUE, hazard_shape, pull_back
from .jit import Floats, Ints, exp, kernel, logistic, summing

# The entries of `spec`: three kinds, two sizes and three switches.
HAZARD, STRENGTH, RATE, COLUMNS, NODES, SAMPLED_RATE, SAMPLED_LEVEL, WITH_GRADIENT = range(8)
POINT, CUE, ANIMAL, WATCH1, WATCH2 = range(5)  # the columns of `starts`
RADIUS, SECONDS = 2, 3  # the last rows of `points`
# A pattern's predictors. Each observer's hazard starts with its logit level.
LEVEL1, LEVEL2 = 0, HAZARD_SIZE
LOG_RATE, LOG_CV, LOG_LEVEL_SD, STRENGTH_PARAMETER, STRIDE = range(8, 13)
CONSTANT, EXPONENTIAL, GAUSSIAN = range(1, 4)  # the kinds of cue strength, besides EQUAL
I1, I2, I12 = range(3)  # the columns of the integrals


class Surfaces(NamedTuple):
    """All that is known of a pattern before its levels and cue rate come in."""

    shapes: Floats  # [observer, 4, point]: from `hazard_shape`, with the value 0 if off watch
    strength: Floats  # [2, point]: c(r), and the slope of its log in its parameter
    integrals: Floats  # [line, 3]


class SurfacePulls(NamedTuple):
    """The pulls on what the likelihood reads of the `Surfaces`."""

    integrals: Floats  # [line, 3]
    cues: Floats  # [3, cue]: on log h1, log h2 and log c


@kernel
def _strength(kind: int, parameter: float, radius: Floats, out: Floats) -> None:
    """Fill `out[2, point]`. c(r) is 1, a constant, exp(-decay r) or exp(-decay r²)."""
    value, slope = out[0], out[1]
    if kind in (EQUAL, CONSTANT):
        chance, rest = logistic(parameter) if kind == CONSTANT else (1.0, 0.0)
        for i in range(len(radius)):
            value[i], slope[i] = chance, rest
        return
    decay, squared = math.exp(parameter), kind == GAUSSIAN
    for i in range(len(radius)):
        log_chance = -decay * radius[i] * (radius[i] if squared else 1.0)
        value[i] = 0.0 if log_chance < NEGLIGIBLE else exp(log_chance)
        slope[i] = log_chance


@summing
def _integrate(shapes: Floats, chance: Floats, seconds: Floats, nodes: int, out: Floats) -> None:
    """Fill `out[line, 3]` with I1, I2 and I12, where each line has `nodes` points."""
    s1, s2 = shapes[0, VALUE], shapes[1, VALUE]
    for line in range(len(out)):
        first, second, both = 0.0, 0.0, 0.0
        for i in range(np.uint64(line * nodes), np.uint64((line + 1) * nodes)):
            weight = seconds[i] * chance[i]
            first += weight * s1[i]
            second += weight * s2[i]
            both += weight * s1[i] * s2[i]
        out[line, I1], out[line, I2], out[line, I12] = first, second, both


@kernel
def surfaces(spec: Ints, eta: Floats, points: Floats, here: Ints, after: Ints) -> Surfaces:
    """Those of the pattern between the rows `here` and `after` of `starts`."""
    at, end = here[POINT], after[POINT]
    shapes, strength = np.empty((2, HAZARD_SIZE, end - at)), np.empty((2, end - at))
    for j in range(2):
        if here[WATCH1 + j]:
            own = eta[HAZARD_SIZE * j : HAZARD_SIZE * (j + 1)]
            hazard_shape(spec[HAZARD], own, points[0, at:end], points[1, at:end], shapes[j])
        else:
            for i in range(end - at):
                shapes[j, VALUE, i] = 0.0
    _strength(spec[STRENGTH], eta[STRENGTH_PARAMETER], points[RADIUS, at:end], strength)
    integrals = np.empty((spec[COLUMNS] + after[ANIMAL] - here[ANIMAL], 3))
    _integrate(shapes, strength[0], points[SECONDS, at:end], spec[NODES], integrals)
    return Surfaces(shapes, strength, integrals)


@summing
def surfaces_back(
    spec: Ints, made: Surfaces, seconds: Floats, here: Ints, pulls: SurfacePulls, gradient: Floats
) -> None:
    """Add to a pattern's `gradient` in its hazards' shapes and its cue strength."""
    shapes, nodes = made.shapes, spec[NODES]
    s1, s2, chance, slope = shapes[0, VALUE], shapes[1, VALUE], made.strength[0], made.strength[1]
    on_integrals, on_cues = pulls
    on_log_shape, on_strength = np.empty((2, len(s1))), 0.0
    on_log_s1, on_log_s2 = on_log_shape[0], on_log_shape[1]

    for line in range(len(on_integrals)):
        on_i1, on_i2, on_i12 = (
            on_integrals[line, I1],
            on_integrals[line, I2],
            on_integrals[line, I12],
        )
        for i in range(np.uint64(line * nodes), np.uint64((line + 1) * nodes)):
            weight = seconds[i] * chance[i]
            through_s1 = weight * s1[i] * (on_i1 + on_i12 * s2[i])
            through_s2 = weight * s2[i] * (on_i2 + on_i12 * s1[i])
            on_log_s1[i], on_log_s2[i] = through_s1, through_s2
            on_strength += slope[i] * (on_log_s1[i] + weight * s2[i] * on_i2)

    first_cue = len(on_integrals) * nodes
    for c in range(on_cues.shape[1]):
        on_log_s1[first_cue + c], on_log_s2[first_cue + c] = on_cues[0, c], on_cues[1, c]
        on_strength += slope[first_cue + c] * on_cues[2, c]

    gradient[STRENGTH_PARAMETER] += on_strength
    for j in range(2):
        if here[WATCH1 + j]:
            own = gradient[HAZARD_SIZE * j : HAZARD_SIZE * (j + 1)]
            pull_back(spec[HAZARD], on_log_shape[j], shapes[j], own)
