"""An animal's first sighting and what followed it, averaged over how animals differ.

With ρ the cue rate per unit distance, and c, h_j and R as in `cue_lines`:

    first sighting    ρ exp(-ρ R(x, y)) c Π_j (h_j if observer j saw it, else 1 - h_j)
    each later cue    a trial for the observer who has not seen it yet, with success probability c
    h_j or the outcome    1 - exp(-ρ R_j) if that observer, j, saw it later, and exp(-ρ R_j) if not

R_j is ∫ c h_j from the first sighting to abeam. The average is over the cue rate (`cue_rates`), a
shift of both logit levels and a shift of both log scales. A latent that is sampled is the animal's
own instead. Terms are kept as logs, so none underflows.
"""

import math
from typing import NamedTuple

import numpy as np

from .cue_lines import (
    HAZARD,
    LATENTS,
    LINES,
    LOG_CV,
    LOG_LEVEL_SD,
    LOG_PROBABILITY,
    LOG_RATE,
    NODES,
    PROBABILITY,
    RATE,
    SAMPLED_LEVEL,
    SAMPLED_RATE,
    WITH_GRADIENT,
    Z_LEVEL,
    Z_RATE,
    Level,
    SurfacePulls,
    Surfaces,
    exposure,
    exposure_back,
    level_at,
    level_back,
)
from .cue_rates import (
    EQUAL,
    GAMMA,
    SMALLEST_CV,
    first_seen,
    gamma_correction,
    rate_nodes,
    relative_rate,
)
from .hazards import FAINTEST, LEVEL, RARE, VALUE, rare_probability
from .jit import Floats, Ints, inline, kernel, log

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
    spec: Ints, made: Surfaces, animals: Animals, a: int, s: int, level: Level, slopes: Floats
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
def tested_levels(animals: Animals, a: int, level: Level) -> tuple[float, float, int]:
    """The levels on animal a's second line, where only one observer counts, and its outcome."""
    first, second = animals.outcomes[a, 0], animals.outcomes[a, 1]
    l1, l2 = level.first * (first != ABSENT), level.second * (second != ABSENT)
    return l1, l2, max(first, second)


@inline
def expected_sightings(
    spec: Ints, made: Surfaces, animals: Animals, a: int, s: int, level: Level, rate: float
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
