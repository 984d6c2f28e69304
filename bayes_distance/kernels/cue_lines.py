"""Hazards and cue strength at a block's points, and their integrals along its lines.

A *block* is a pattern's grid, whose *lines* run from the forward limit down each column. Or it is
some of a pattern's animals, each with a line from the limit to its first sighting and, if only the
outcome is known, a second from there to abeam. Its *points* are the nodes of its lines, and then
its cues.

A cue is strong enough to be seen with probability c(r), and observer j then sees it with h_j = l_j
s_j: a level times a shape. So along a line,

    R = ∫ c (h1 + h2 - h1 h2) = l1 I1 + l2 I2 - l1 l2 I12,   I1 = ∫ c s1,   I12 = ∫ c s1 s2

The three integrals are found once for each *scale* that animals may have, and every mixture over
levels and cue rates is then cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from .cue_rates import EQUAL
from .hazards import FARTHEST, HAZARD_SIZE, NEGLIGIBLE, SCALE, VALUE, hazard_shape, pull_back
from .jit import Floats, Ints, exp, inline, kernel, logistic, summing

# The entries of `spec`: three kinds, the nodes of a line, the lines of an animal, tags, switches.
HAZARD, STRENGTH, RATE, NODES, LINES, TAGS = range(6)
SAMPLED_RATE, SAMPLED_LEVEL, SAMPLED_SCALE, WITH_GRADIENT = range(6, 10)
# A block's bounds on its points, and who is on watch. One of animals also has the last three.
POINT, POINT_END, WATCH1, WATCH2, PATTERN, ANIMAL, ANIMAL_END = range(7)
RADIUS, LENGTH = 2, 3  # the last rows of `points`
# A pattern's predictors. Each observer's hazard starts with its logit level.
LEVEL1, LEVEL2 = 0, HAZARD_SIZE
LOG_RATE, LOG_CV, LOG_LEVEL_SD, STRENGTH_PARAMETER, LOG_SCALE_SD, STRIDE = range(8, 14)
Z_RATE, Z_LEVEL, Z_SCALE, LATENTS = range(4)  # an animal's standard normal variables
CONSTANT, EXPONENTIAL, GAUSSIAN = range(1, 4)  # the kinds of cue strength, besides EQUAL
PROBABILITY, SLOPE, LOG_PROBABILITY = range(3)  # the rows of `Surfaces.strength`
I1, I2, I12 = range(3)  # the columns of the integrals


class Surfaces(NamedTuple):
    """All that is known of a block before its levels and cue rate come in."""

    hazards: Floats  # [scale, observer, 4]: the predictors, with that scale's shift
    shapes: Floats  # [scale, observer, 4, point]: from `hazard_shape`, with value 0 if off watch
    strength: Floats  # [3, point]: c(r), the slope of its log in its parameter, and its log
    integrals: Floats  # [scale, line, 3]


class SurfacePulls(NamedTuple):
    """The pulls on what the likelihood reads of the `Surfaces`."""

    integrals: Floats  # [scale, line, 3]
    cues: Floats  # [scale, cue, 3]: on log h1, log h2 and log c


class Level(NamedTuple):
    """The observers' levels for one animal, their complements, and the shift of both logits."""

    first: float
    not_first: float
    second: float
    not_second: float
    shift: float


@kernel
def level_at(eta: Floats, z: float) -> Level:
    """That of an animal that is z deviations easier to see."""
    shift = math.exp(eta[LOG_LEVEL_SD]) * z
    first, not_first = logistic(eta[LEVEL1] + shift)
    second, not_second = logistic(eta[LEVEL2] + shift)
    return Level(first, not_first, second, not_second, shift)


@inline
def exposure(integrals: Floats, s: int, line: int, l1: float, l2: float) -> float:
    """R along a line, at scale s. A level of 0 leaves that observer out."""
    return l1 * integrals[s, line, I1] + l2 * (
        integrals[s, line, I2] - l1 * integrals[s, line, I12]
    )


@inline
def exposure_back(
    integrals: Floats, s: int, line: int, l1: float, l2: float, on_r: float, on_integrals: Floats
) -> tuple[float, float]:
    """Add to the pulls on the integrals, and return those on log l1 and log l2."""
    on_integrals[s, line, I1] += on_r * l1
    on_integrals[s, line, I2] += on_r * l2
    on_integrals[s, line, I12] -= on_r * l1 * l2
    both = integrals[s, line, I12]
    first, second = integrals[s, line, I1] - l2 * both, integrals[s, line, I2] - l1 * both
    return on_r * l1 * first, on_r * l2 * second


@inline
def level_back(level: Level, on_log_l1: float, on_log_l2: float, gradient: Floats) -> float:
    """Add to the `gradient` in the logits and their deviation. Returns the pull on the shift."""
    on_first, on_second = on_log_l1 * level.not_first, on_log_l2 * level.not_second
    gradient[LEVEL1] += on_first
    gradient[LEVEL2] += on_second
    gradient[LOG_LEVEL_SD] += (on_first + on_second) * level.shift
    return on_first + on_second


@kernel
def _strength(kind: int, parameter: float, radius: Floats, out: Floats) -> None:
    """Fill `out[3, point]`. c(r) is 1, a constant, exp(-decay r) or exp(-decay r²)."""
    value, slope, logs = out[PROBABILITY], out[SLOPE], out[LOG_PROBABILITY]
    if kind == EQUAL or kind == CONSTANT:  # noqa: SIM109 (a tuple is slow to compile)
        logit = parameter if kind == CONSTANT else np.inf
        (probability, rest), log_probability = logistic(logit), -math.log1p(math.exp(-logit))
        for i in range(len(radius)):
            value[i], slope[i], logs[i] = probability, rest, log_probability
        return
    decay, squared = math.exp(parameter), kind == GAUSSIAN
    for i in range(len(radius)):
        log_probability = -decay * radius[i] * (radius[i] if squared else 1.0)
        value[i] = 0.0 if log_probability < NEGLIGIBLE else exp(log_probability)
        slope[i], logs[i] = log_probability, log_probability


@summing
def _integrate(
    shapes: Floats, probability: Floats, length: Floats, nodes: int, out: Floats
) -> None:
    """Fill `out[line, 3]` with I1, I2 and I12, where each line has `nodes` points."""
    s1, s2 = shapes[0, VALUE], shapes[1, VALUE]
    for line in range(len(out)):
        first, second, both = 0.0, 0.0, 0.0
        for i in range(np.uint64(line * nodes), np.uint64((line + 1) * nodes)):
            weight = length[i] * probability[i]
            first += weight * s1[i]
            second += weight * s2[i]
            both += weight * s1[i] * s2[i]
        out[line, I1], out[line, I2], out[line, I12] = first, second, both


@kernel
def surfaces(
    spec: Ints, eta: Floats, z: Floats, points: Floats, block: Ints, lines: int
) -> Surfaces:
    """Those of a block, for animals whose log scales are `z[scale]` deviations above the mean."""
    at, end, scales = block[POINT], block[POINT_END], len(z)
    hazards, integrals = np.empty((scales, 2, HAZARD_SIZE)), np.empty((scales, lines, 3))
    shapes, strength = np.empty((scales, 2, HAZARD_SIZE, end - at)), np.empty((3, end - at))
    first, second, length = points[0, at:end], points[1, at:end], points[LENGTH, at:end]
    _strength(spec[STRENGTH], eta[STRENGTH_PARAMETER], points[RADIUS, at:end], strength)
    for s in range(scales):
        shift = min(max(math.exp(eta[LOG_SCALE_SD]) * z[s], -FARTHEST), FARTHEST)
        for j in range(2):
            for k in range(HAZARD_SIZE):
                hazards[s, j, k] = eta[HAZARD_SIZE * j + k] + (shift if k == SCALE else 0.0)
            if block[WATCH1 + j]:
                hazard_shape(spec[HAZARD], hazards[s, j], first, second, shapes[s, j], 0)
            else:
                for i in range(end - at):
                    shapes[s, j, VALUE, i] = 0.0
        _integrate(shapes[s], strength[PROBABILITY], length, spec[NODES], integrals[s])
    return Surfaces(hazards, shapes, strength, integrals)


@summing
def surfaces_back(
    spec: Ints,
    made: Surfaces,
    s: int,
    length: Floats,
    block: Ints,
    pulls: SurfacePulls,
    gradient: Floats,
) -> float:
    """Add scale s's `gradient` in the shapes and strength. Returns the pull on its shift."""
    shapes, nodes = made.shapes[s], spec[NODES]
    s1, s2 = shapes[0, VALUE], shapes[1, VALUE]
    probability, slope = made.strength[PROBABILITY], made.strength[SLOPE]
    on_integrals, on_cues = pulls.integrals[s], pulls.cues[s]
    on_log_shape, on_strength = np.empty((2, len(s1))), 0.0
    on_log_s1, on_log_s2 = on_log_shape[0], on_log_shape[1]

    for line in range(len(on_integrals)):
        on_i1, on_i2 = on_integrals[line, I1], on_integrals[line, I2]
        on_i12 = on_integrals[line, I12]
        for i in range(np.uint64(line * nodes), np.uint64((line + 1) * nodes)):
            weight = length[i] * probability[i]
            through_s1 = weight * s1[i] * (on_i1 + on_i12 * s2[i])
            through_s2 = weight * s2[i] * (on_i2 + on_i12 * s1[i])
            on_log_s1[i], on_log_s2[i] = through_s1, through_s2
            on_strength += slope[i] * (through_s1 + weight * s2[i] * on_i2)

    first_cue = len(on_integrals) * nodes
    for c in range(len(on_cues)):
        on_log_s1[first_cue + c], on_log_s2[first_cue + c] = on_cues[c, 0], on_cues[c, 1]
        on_strength += slope[first_cue + c] * on_cues[c, 2]

    gradient[STRENGTH_PARAMETER] += on_strength
    on_shift = 0.0
    for j in range(2):
        if block[WATCH1 + j]:
            own = gradient[HAZARD_SIZE * j : HAZARD_SIZE * (j + 1)]
            on_shift += pull_back(spec[HAZARD], on_log_shape[j], shapes[j], 0, own)[1]
    return on_shift
