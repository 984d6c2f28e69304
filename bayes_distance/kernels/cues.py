"""The likelihood of first sightings and trials under Poisson cues, with unequal animals and cues.

With ρ the cue rate, and c, h_j and R as in `cue_lines`:

    first sighting    ρ exp(-ρ R(x, y)) c Π_j (h_j if observer j saw it, else 1 - h_j)
    each later cue    a trial for the observer who has not seen it yet, with success chance c h_j
    g(x) = 1 - exp(-ρ R(x, 0)),   esw = ∫ g dx

An animal contributes E[first sighting × trials] / E[esw]. The expectations are over the cue rate
(`cue_rates`) and a shift of both logit levels. Where either is sampled, the numerator takes the
animal's own value.
"""

import math
from typing import NamedTuple

import numpy as np

from .cue_lines import (
    ANIMAL,
    COLUMNS,
    CUE,
    I1,
    I2,
    I12,
    LEVEL1,
    LEVEL2,
    LOG_CV,
    LOG_LEVEL_SD,
    LOG_RATE,
    NODES,
    POINT,
    RATE,
    SAMPLED_LEVEL,
    SAMPLED_RATE,
    SECONDS,
    STRIDE,
    WITH_GRADIENT,
    SurfacePulls,
    Surfaces,
    surfaces,
    surfaces_back,
)
from .cue_lines import CONSTANT as CONSTANT
from .cue_lines import EXPONENTIAL as EXPONENTIAL
from .cue_lines import GAUSSIAN as GAUSSIAN
from .cue_rates import EQUAL as EQUAL
from .cue_rates import GAMMA, gamma_correction, over_rates, relative_rate
from .cue_rates import LOGNORMAL as LOGNORMAL
from .cue_rates import TWO_POINT as TWO_POINT
from .hazards import VALUE
from .jit import Floats, Ints, inline, kernel, logistic

ABSENT, MISSED, SAW = range(3)  # an observer's part in a cue

# The columns of `levels`: the two levels, their complements, a weight, and the logits' shift.
_L1, _L2, _NOT_L1, _NOT_L2, _WEIGHT, _SHIFT = range(6)
_TERM, _D_MEAN, _D_CV = range(3)  # a term, and its slopes in ρR and log cv


class _Pattern(NamedTuple):
    """One pattern's data. See `cue_log_likelihood`."""

    cues: Ints
    bounds: Ints
    across: Floats
    z_rate: Floats  # [animal], if sampled
    z_level: Floats  # [animal], if sampled


class _Forward(NamedTuple):
    """What the forward pass keeps for the way back."""

    levels: Floats  # [node + 1, 6]: the last row is scratch for an animal's sampled level
    terms: Floats  # [line, node + 1, 3]: of g for a column, and of the numerator for an animal
    esw: float


@inline
def cue_chance(
    first: bool, part1: int, part2: int, c: float, h1: float, h2: float
) -> tuple[float, float, float, float]:
    """The chance of a first sighting or a trial, and its log's slopes in the logs of c, h1, h2."""
    if first:
        chance1, d_h1 = (h1, 1.0) if part1 == SAW else (1 - h1, -h1 / (1 - h1))
        chance2, d_h2 = (h2, 1.0) if part2 == SAW else (1 - h2, -h2 / (1 - h2))
        return c * chance1 * chance2, 1.0, d_h1, d_h2
    tests_second = part1 == ABSENT
    success = c * (h2 if tests_second else h1)
    if max(part1, part2) == SAW:
        chance, slope = success, 1.0
    else:
        chance, slope = 1 - success, success / (success - 1)
    return (chance, slope, 0.0, slope) if tests_second else (chance, slope, slope, 0.0)


@kernel
def _set_levels(eta: Floats, z: float, weight: float, out: Floats) -> None:
    """Fill a row of `levels`, for an animal that is z deviations easier to see."""
    shift = math.exp(eta[LOG_LEVEL_SD]) * z
    out[_L1], out[_NOT_L1] = logistic(eta[LEVEL1] + shift)
    out[_L2], out[_NOT_L2] = logistic(eta[LEVEL2] + shift)
    out[_WEIGHT], out[_SHIFT] = weight, shift


@kernel
def _mix(
    spec: Ints,
    eta: Floats,
    made: Surfaces,
    pattern: _Pattern,
    level_rule: Floats,
    rate_rule: Floats,
    pointwise: Floats,
    g: Floats,
) -> _Forward:
    """Average over levels and cue rates. Fills `g[column]`, and adds to `pointwise[animal]`."""
    shapes, strength, integrals = made
    cues, bounds, across, z_rate, z_level = pattern
    columns, kind, first_cue = spec[COLUMNS], spec[RATE], len(integrals) * spec[NODES]
    rate, cv = math.exp(eta[LOG_RATE]), math.exp(eta[LOG_CV])

    rates = np.empty((3, rate_rule.shape[1]))
    for k in range(rates.shape[1]):
        rates[0, k], rates[1, k], _ = relative_rate(kind, cv, rate_rule[0, k])
        rates[2, k] = rate_rule[1, k]
    count = level_rule.shape[1]
    levels = np.empty((count + 1, 6))
    for k in range(count):
        _set_levels(eta, level_rule[0, k], level_rule[1, k], levels[k])

    terms, esw = np.empty((len(integrals), count + 1, 3)), 0.0
    for line in range(len(integrals)):  # the columns come first, so esw is whole when it is needed
        a, is_animal = line - columns, line >= columns
        low, high = 0, count
        if is_animal and spec[SAMPLED_LEVEL]:
            low, high = count, count + 1
            _set_levels(eta, z_level[a], 1.0, levels[count])
        total = 0.0
        for k in range(low, high):
            l1, l2, weight = levels[k, _L1], levels[k, _L2], levels[k, _WEIGHT]
            i1, i2, i12 = integrals[line, I1], integrals[line, I2], integrals[line, I12]
            mean = rate * (l1 * i1 + l2 * (i2 - l1 * i12))  # ρR
            if is_animal and spec[SAMPLED_RATE]:
                u, d_cv, _ = relative_rate(kind, cv, z_rate[a])
                value = u * math.exp(-u * mean)
                d_mean, d_cv = -u * value, value * (1 - u * mean) * d_cv
            else:
                seen, first, first_d_mean, seen_d_cv, first_d_cv = over_rates(kind, cv, rates, mean)
                if is_animal:
                    value, d_mean, d_cv = first, first_d_mean, first_d_cv
                else:
                    value, d_mean, d_cv = seen, first, seen_d_cv
            if is_animal:
                for c in range(bounds[a], bounds[a + 1]):
                    at, is_first = first_cue + c, c == bounds[a]
                    h1, h2 = l1 * shapes[0, VALUE, at], l2 * shapes[1, VALUE, at]
                    weight *= cue_chance(is_first, cues[c, 0], cues[c, 1], strength[0, at], h1, h2)[
                        0
                    ]
            terms[line, k, _TERM] = weight * value
            terms[line, k, _D_MEAN] = weight * d_mean
            terms[line, k, _D_CV] = weight * d_cv
            total += weight * value
        if is_animal:
            pointwise[a] += np.log(total * rate / esw)
        else:
            g[line] = total
            esw += across[line] * total
    return _Forward(levels, terms, esw)


@kernel
def _mix_back(
    spec: Ints,
    eta: Floats,
    made: Surfaces,
    pattern: _Pattern,
    forward: _Forward,
    gradient: Floats,
    on_z_rate: Floats,
    on_z_level: Floats,
) -> SurfacePulls:
    """Add to the `gradient` in levels and cue rate, and to the pulls on the sampled latents."""
    shapes, strength, integrals = made
    cues, bounds, across, _, z_level = pattern
    levels, terms, esw = forward
    columns, animals, count = spec[COLUMNS], len(bounds) - 1, len(levels) - 1
    first_cue = len(integrals) * spec[NODES]
    rate, cv = math.exp(eta[LOG_RATE]), math.exp(eta[LOG_CV])
    on_integrals, on_cues = np.zeros((len(integrals), 3)), np.zeros((3, len(cues)))

    for line in range(len(integrals)):
        a, is_animal = line - columns, line >= columns
        has_own_level = is_animal and spec[SAMPLED_LEVEL] != 0
        low, high = 0, count
        if has_own_level:
            low, high = count, count + 1
            _set_levels(eta, z_level[a], 1.0, levels[count])
        total = 0.0
        for k in range(low, high):
            total += terms[line, k, _TERM]
        on_total = 1 / total if is_animal else -animals * across[line] / esw

        for k in range(low, high):
            l1, l2 = levels[k, _L1], levels[k, _L2]
            share = on_total * terms[line, k, _TERM]  # the pull on the log of any of its factors

            # Through R = l1 I1 + l2 I2 - l1 l2 I12, and through ρ.
            on_r = on_total * terms[line, k, _D_MEAN] * rate
            on_integrals[line, I1] += on_r * l1
            on_integrals[line, I2] += on_r * l2
            on_integrals[line, I12] -= on_r * l1 * l2
            both = on_r * l1 * l2 * integrals[line, I12]
            on_log_l1 = on_r * l1 * integrals[line, I1] - both
            on_log_l2 = on_r * l2 * integrals[line, I2] - both
            on_log_rate = on_log_l1 + on_log_l2 + both + (share if is_animal else 0.0)
            gradient[LOG_RATE] += on_log_rate
            gradient[LOG_CV] += on_total * terms[line, k, _D_CV]
            if is_animal and spec[SAMPLED_RATE]:
                on_z_rate[a] += on_log_rate * math.sqrt(math.log1p(cv * cv))

            # Through the chances of the first sighting and the trials.
            if is_animal and share > 0:
                for c in range(bounds[a], bounds[a + 1]):
                    at, is_first = first_cue + c, c == bounds[a]
                    h1, h2 = l1 * shapes[0, VALUE, at], l2 * shapes[1, VALUE, at]
                    _, d_c, d_h1, d_h2 = cue_chance(
                        is_first, cues[c, 0], cues[c, 1], strength[0, at], h1, h2
                    )
                    on_cues[0, c] += share * d_h1
                    on_cues[1, c] += share * d_h2
                    on_cues[2, c] += share * d_c
                    on_log_l1 += share * d_h1
                    on_log_l2 += share * d_h2

            # From the levels to their logits, and the shift that those share.
            on_logit1, on_logit2 = on_log_l1 * levels[k, _NOT_L1], on_log_l2 * levels[k, _NOT_L2]
            gradient[LEVEL1] += on_logit1
            gradient[LEVEL2] += on_logit2
            gradient[LOG_LEVEL_SD] += (on_logit1 + on_logit2) * levels[k, _SHIFT]
            if has_own_level:
                on_z_level[a] += (on_logit1 + on_logit2) * math.exp(eta[LOG_LEVEL_SD])
    return SurfacePulls(on_integrals, on_cues)


@kernel
def cue_log_likelihood(
    eta: Floats,
    spec: Ints,
    starts: Ints,
    across: Floats,
    level_rule: Floats,
    rate_rule: Floats,
    points: Floats,
    cues: Ints,
    bounds: Ints,
    constant: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, its gradient, its term for each animal, and `g[pattern, column]`.

    eta                        `STRIDE` predictors for each pattern, then any sampled latents:
                               every animal's for the rate, and every animal's for the level
    starts[pattern + 1, 5]     each pattern's first point, cue and animal, and who is on watch
    across[column]             weights for integrating over x
    level_rule[2, node]        nodes and weights for a standardised effect; `rate_rule` likewise
    points[4, point]           the rows of `hazards.geometry`, and weights in seconds
    cues[cue, observer]        that observer's part in it
    bounds[animal + pattern]   each animal's first cue in its pattern, and each pattern's end
    constant[animal]           the part of each term that has no parameter
    """
    patterns, animals = len(starts) - 1, len(constant)
    gradient, pointwise = np.zeros(len(eta)), constant.copy()
    g = np.empty((patterns, spec[COLUMNS]))
    for p in range(patterns):
        here, after, at = starts[p], starts[p + 1], p * STRIDE
        first, last = here[ANIMAL], after[ANIMAL]
        own_eta, own_gradient = eta[at : at + STRIDE], gradient[at : at + STRIDE]
        rate_at = patterns * STRIDE + first
        level_at = rate_at + animals * spec[SAMPLED_RATE]
        z_rate, on_z_rate, on_z_level = eta[rate_at:], gradient[rate_at:], gradient[level_at:]
        own_cues, own_bounds = cues[here[CUE] : after[CUE]], bounds[first + p : last + p + 1]
        pattern = _Pattern(own_cues, own_bounds, across, z_rate, eta[level_at:])

        made = surfaces(spec, own_eta, points, here, after)
        terms = pointwise[first:last]
        forward = _mix(spec, own_eta, made, pattern, level_rule, rate_rule, terms, g[p])
        if spec[WITH_GRADIENT]:
            pulls = _mix_back(
                spec, own_eta, made, pattern, forward, own_gradient, on_z_rate, on_z_level
            )
            seconds = points[SECONDS, here[POINT] : after[POINT]]
            surfaces_back(spec, made, seconds, here, pulls, own_gradient)

        if spec[SAMPLED_RATE] and spec[RATE] == GAMMA:
            cv = math.exp(own_eta[LOG_CV])
            for a in range(last - first):
                value, d_cv, d_z = gamma_correction(cv, z_rate[a])
                terms[a] += value
                own_gradient[LOG_CV] += d_cv
                on_z_rate[a] += d_z

    total = 0.0
    for a in range(animals):
        total += pointwise[a]
    return total, gradient, pointwise, g
