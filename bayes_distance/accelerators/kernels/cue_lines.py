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

from ...backend.jit import Floats, Ints, exp, inline, kernel, log, logistic, summing
from ...designs.tracks.codes import (
    CONSTANT,
    EQUAL,
    GAMMA,
    GAUSSIAN,
    LOGNORMAL,
    TWO_POINT,
)
from .hazards import (
    FAINTEST,
    FARTHEST,
    HAZARD_SIZE,
    LEVEL,
    NEGLIGIBLE,
    RARE,
    SCALE,
    VALUE,
    hazard_shape,
    pull_back,
    rare_probability,
)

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


class AnimalLevel(NamedTuple):
    """The observers' levels for one animal, their complements, and the shift of both logits."""

    first: float
    not_first: float
    second: float
    not_second: float
    shift: float


@kernel
def level_at(eta: Floats, z: float) -> AnimalLevel:
    """That of an animal that is z deviations easier to see."""
    shift = math.exp(eta[LOG_LEVEL_SD]) * z
    first, not_first = logistic(eta[LEVEL1] + shift)
    second, not_second = logistic(eta[LEVEL2] + shift)
    return AnimalLevel(first, not_first, second, not_second, shift)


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
def level_back(level: AnimalLevel, on_log_l1: float, on_log_l2: float, gradient: Floats) -> float:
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


# Animals that differ in cue rate: u is an animal's rate over the mean, and cv its deviation.
#
# gamma        shape a = 1 / cv², so that E[exp(-u m)] = (1 + m / a)^-a
# lognormal    u = exp(s z - s² / 2), with s² = log(1 + cv²) and z standard normal
# two-point    u = 1 + cv z, with z = ±1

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


# An animal's first sighting and what followed it, averaged over how animals differ.
#
# With ρ the cue rate per unit distance, and c, h_j and R as in `cue_lines`:
#
#     first sighting    ρ exp(-ρ R(x, y)) c Π_j (h_j if observer j saw it, else 1 - h_j)
#     each later cue    a trial for the observer who has not seen it yet, with success probability c
#     h_j or the outcome    1 - exp(-ρ R_j) if that observer, j, saw it later, else exp(-ρ R_j)
#
# R_j is ∫ c h_j from the first sighting to abeam. The average is over the cue rate (`cue_rates`), a
# shift of both logit levels and a shift of both log scales. A latent that is sampled is the
# animal's own instead. Terms are kept as logs, so none underflows.

ABSENT, MISSED, SAW = range(3)  # an observer's part in a cue, or in all that followed the first
_TERM, _D_MEAN, _D_LATER, _D_CV = range(4)  # a term's log, and its slopes as from `first_seen`


class Animals(NamedTuple):
    """The tracks of a block. See `cue_log_likelihood`."""

    first: Floats  # [cue]: with `second`, its place, from `hazards.geometry`
    second: Floats
    cues: Ints  # [cue, observer]
    bounds: Ints  # [animal + 1], counted from the survey's first cue
    outcomes: Ints  # [animal, observer]


@inline
def log_cue_probabilities(
    spec: Ints, made: Surfaces, animals: Animals, a: int, s: int, level: AnimalLevel, slopes: Floats
) -> tuple[float, float]:
    """The probabilities of animal a's first sighting and trials at scale s, as exp(a log) × a
    factor.

    Fills its rows of `slopes[cue, observer]` with their logs' slopes in that observer's log h.
    """
    cues, bounds, strength = animals.cues, animals.bounds, made.strength
    first, last = bounds[a] - bounds[0], bounds[a + 1] - bounds[0]
    offset = made.integrals.shape[1] * spec[NODES]  # the cues' points follow the lines'
    total, product = strength[LOG_PROBABILITY, offset + first], 1.0
    for c in range(first, last):
        for j in range(2):
            slopes[c, j] = 0.0
            if cues[c, j] == ABSENT:
                continue
            seen, is_trial = cues[c, j] == SAW, c > first
            h = (level.second if j else level.first) * made.shapes[s, j, VALUE, offset + c]
            h *= strength[PROBABILITY, offset + c] if is_trial else 1.0
            probability = h if seen else 1 - h
            if probability > RARE:
                product *= probability
                slopes[c, j] = 1.0 if seen else -h / probability
            else:
                place, logit = (animals.first[c], animals.second[c]), made.hazards[s, j, LEVEL]
                log_c = strength[LOG_PROBABILITY, offset + c] if is_trial else 0.0
                log_probability, slopes[c, j] = rare_probability(
                    spec[HAZARD], made.hazards[s, j], place, logit + level.shift, log_c, seen
                )
                total += log_probability
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    return total, product


@inline
def tested_levels(animals: Animals, a: int, level: AnimalLevel) -> tuple[float, float, int]:
    """The levels on animal a's second line, where only one observer counts, and its outcome."""
    first, second = animals.outcomes[a, 0], animals.outcomes[a, 1]
    l1, l2 = level.first * (first != ABSENT), level.second * (second != ABSENT)
    return l1, l2, max(first, second)


@inline
def expected_sightings(
    spec: Ints, made: Surfaces, animals: Animals, a: int, s: int, level: AnimalLevel, rate: float
) -> tuple[float, float]:
    """`mean` and `later`, as `first_seen` takes them. An outcome of no sighting adds to `mean`."""
    line = a * spec[LINES]
    mean = rate * exposure(made.integrals, s, line, level.first, level.second)
    l1, l2, outcome = tested_levels(animals, a, level)
    if outcome == ABSENT:
        return mean, -1.0
    later = rate * exposure(made.integrals, s, line + 1, l1, l2)
    return (mean, max(later, FAINTEST)) if outcome == SAW else (mean + later, -1.0)


@kernel
def mix_tracks(
    spec: Ints,
    eta: Floats,
    made: Surfaces,
    animals: Animals,
    rules: tuple[Floats, Floats, Floats],
    z: Floats,
    out: tuple[Floats, SurfacePulls, Floats, Floats],
) -> None:
    """Each animal's log numerator. `z` holds the block's latents, if any is sampled.

    `rules` are for the rate, the level and the scale. `out` has the terms by animal, which are
    filled, and the pulls on the surfaces, on `eta` and on `z`, which are added to.
    """
    (rate_rule, level_rule, scale_rule), (pointwise, pulls, gradient, on_z) = rules, out
    integrals, bounds, scales = made.integrals, animals.bounds, len(made.integrals)
    mean_rate, cv = math.exp(eta[LOG_RATE]), math.exp(eta[LOG_CV])
    kind = EQUAL if spec[SAMPLED_RATE] or cv < SMALLEST_CV else spec[RATE]
    rates = rate_nodes(kind, cv, rate_rule)
    count = 1 if spec[SAMPLED_LEVEL] else level_rule.shape[1]
    levels = [level_at(eta, level_rule[0, k]) for k in range(count)]
    is_mixed = scales * count > 1
    terms, weights = np.empty((scales * count, 4)), np.empty(scales * count)
    slopes = np.empty((scales * count, len(animals.cues), 2))

    for a in range(len(pointwise)):
        u, log_u, d_cv, d_z = 1.0, 0.0, 0.0, 0.0
        if spec[SAMPLED_RATE]:
            u, d_cv, d_z = relative_rate(spec[RATE], cv, z[LATENTS * a + Z_RATE])
            log_u = d_z * (z[LATENTS * a + Z_RATE] - d_z / 2)
        if spec[SAMPLED_LEVEL]:
            levels[0] = level_at(eta, z[LATENTS * a + Z_LEVEL])
        rate, top = mean_rate * u, -np.inf

        # A term for each scale s and level k, and then their weighted sum.
        for s in range(scales):
            for k in range(count):
                at, level = s * count + k, levels[k]
                mean, later = expected_sightings(spec, made, animals, a, s, level, rate)
                value, terms[at, _D_MEAN], terms[at, _D_LATER], terms[at, _D_CV] = first_seen(
                    kind, cv, rates, mean, later
                )
                log_probabilities, factor = log_cue_probabilities(
                    spec, made, animals, a, s, level, slopes[at]
                )
                terms[at, _TERM] = value + log_probabilities
                weights[at] = factor * (scale_rule[1, s] if scales > 1 else 1.0)
                weights[at] *= level_rule[1, k] if count > 1 else 1.0
                top = max(top, terms[at, _TERM])
        total = 0.0
        for at in range(len(terms)):
            weights[at] *= math.exp(terms[at, _TERM] - top) if is_mixed else 1.0
            total += weights[at]
        pointwise[a] = eta[LOG_RATE] + log_u + top + log(total)
        if spec[SAMPLED_RATE] and spec[RATE] == GAMMA:
            value, on_cv, on_own = gamma_correction(cv, z[LATENTS * a + Z_RATE])
            pointwise[a] += value
            gradient[LOG_CV] += on_cv
            on_z[LATENTS * a + Z_RATE] += on_own
        if not spec[WITH_GRADIENT]:
            continue

        on_log_rate, line, first = 1.0, a * spec[LINES], bounds[a] - bounds[0]
        for s in range(scales):
            for k in range(count):
                at, level = s * count + k, levels[k]
                share = weights[at] / total  # the pull on this term's log
                gradient[LOG_CV] += share * terms[at, _D_CV]

                # Through the expected sightings on each line.
                l1, l2, on_r = level.first, level.second, share * terms[at, _D_MEAN] * rate
                on_l1, on_l2 = exposure_back(integrals, s, line, l1, l2, on_r, pulls.integrals)
                on_log_rate += on_r * exposure(integrals, s, line, l1, l2)
                l1, l2, outcome = tested_levels(animals, a, level)
                if outcome != ABSENT:
                    on_r = share * terms[at, _D_LATER] * rate if outcome == SAW else on_r
                    more = exposure_back(integrals, s, line + 1, l1, l2, on_r, pulls.integrals)
                    on_l1, on_l2 = on_l1 + more[0], on_l2 + more[1]
                    on_log_rate += more[0] + more[1]

                # Through the probabilities of the first sighting and the trials.
                for c in range(first, bounds[a + 1] - bounds[0]):
                    on_h1, on_h2 = share * slopes[at, c, 0], share * slopes[at, c, 1]
                    pulls.cues[s, c, 0] += on_h1
                    pulls.cues[s, c, 1] += on_h2
                    pulls.cues[s, c, 2] += share if c == first else on_h1 + on_h2
                    on_l1, on_l2 = on_l1 + on_h1, on_l2 + on_h2

                on_shift = level_back(level, on_l1, on_l2, gradient)
                if spec[SAMPLED_LEVEL]:
                    on_z[LATENTS * a + Z_LEVEL] += on_shift * math.exp(eta[LOG_LEVEL_SD])
        gradient[LOG_RATE] += on_log_rate
        if spec[SAMPLED_RATE]:
            gradient[LOG_CV] += on_log_rate * d_cv
            on_z[LATENTS * a + Z_RATE] += on_log_rate * d_z
