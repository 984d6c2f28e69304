"""The likelihood of first sightings and trials under Poisson cues, with unequal animals and cues.

Animals with the same covariates form a *pattern*. Its *lines* run from the forward limit: one to
abeam for each column of the grid, then one to each animal's first sighting. Along a line the
hazard's integral is l1 I1 + l2 I2 - l1 l2 I12 in the two levels, so the three integrals are found
once and every mixture over levels and cue rates is cheap.

A pattern's points are the nodes of its lines, and then its cues.
"""

import math

import numpy as np

from .hazards import hazard_shape, pull_back
from .jit import Array, exp, inline, kernel, logistic, summing

HAZARD, STRENGTH, RATE, COLUMNS, NODES, SAMPLED_RATE, SAMPLED_LEVEL, WITH_GRADIENT = range(8)
POINT, CUE, ANIMAL, WATCH1, WATCH2 = range(5)  # the columns of `starts`
LOG_RATE, LOG_CV, LOG_LEVEL_SD, STRENGTH_PARAMETER, STRIDE = range(8, 13)  # after the two hazards
EQUAL, CONSTANT, EXPONENTIAL, GAUSSIAN = range(4)  # cue strength
GAMMA, LOGNORMAL, TWO_POINT = range(1, 4)  # cue rate, besides EQUAL
SMALLEST_CV = 1e-7  # below this, animals are taken to be equal
ABSENT, MISSED, SAW = range(3)  # an observer's part in a cue


@kernel
def _strength(kind: int, parameter: float, radius: Array, out: Array) -> None:
    """c(r), and the slope of its log in its parameter."""
    value, slope = out[0], out[1]
    if kind in (EQUAL, CONSTANT):
        chance, rest = logistic(parameter) if kind == CONSTANT else (1.0, 0.0)
        for i in range(len(radius)):
            value[i], slope[i] = chance, rest
        return
    decay, squared = math.exp(parameter), kind == GAUSSIAN
    for i in range(len(radius)):
        slope[i] = -decay * radius[i] * (radius[i] if squared else 1.0)
        value[i] = 0.0 if slope[i] < -300.0 else exp(slope[i])


@summing
def _integrate(shapes: Array, strength: Array, weight: Array, nodes: int, out: Array) -> None:
    one, two = shapes[0, 0], shapes[1, 0]
    for line in range(len(out)):
        first, second, both = 0.0, 0.0, 0.0
        for i in range(np.uint64(line * nodes), np.uint64((line + 1) * nodes)):
            each = weight[i] * strength[i]
            first, second, both = (
                first + each * one[i],
                second + each * two[i],
                both + each * one[i] * two[i],
            )
        out[line, 0], out[line, 1], out[line, 2] = first, second, both


@kernel
def surfaces(spec: Array, eta: Array, points: Array, here: Array, after: Array) -> tuple:
    """A pattern's hazard shapes and cue strength at its points, and its lines' three integrals."""
    at, end = here[POINT], after[POINT]
    shapes, strength = np.empty((2, 4, end - at)), np.empty((2, end - at))
    for j in range(2):
        if here[WATCH1 + j]:
            own = eta[4 * j : 4 * j + 4]
            hazard_shape(spec[HAZARD], own, points[0, at:end], points[1, at:end], shapes[j])
        else:
            for i in range(end - at):
                shapes[j, 0, i] = 0.0
    _strength(spec[STRENGTH], eta[STRENGTH_PARAMETER], points[2, at:end], strength)
    integrals = np.empty((spec[COLUMNS] + after[ANIMAL] - here[ANIMAL], 3))
    _integrate(shapes, strength[0], points[3, at:end], spec[NODES], integrals)
    return shapes, strength, integrals


@inline
def relative_rate(kind: int, cv: float, z: float) -> tuple[float, float, float]:
    """An animal's cue rate over the mean, and the slopes of its log in log cv and in z."""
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
    gap = log_u - math.expm1(log_u)
    # Stirling's series for log Γ and its slope, after stepping up to where it is accurate.
    big, rest, d_rest = shape, 0.0, 0.0
    while big < 30:
        rest += (big + 0.5) * math.log1p(1 / big) - 1
        d_rest += math.log1p(1 / big) - (big + 0.5) / (big * (big + 1))
        big += 1
    rest += (1 / 12 - (1 / 360 - 1 / (1260 * big * big)) / (big * big)) / big
    d_rest -= (1 / 12 - (1 / 120 - 1 / (252 * big * big)) / (big * big)) / (big * big)
    value = shape * gap - rest + math.log(spread / cv) + z * z / 2
    slope = 2 * shape * (d_rest - gap) + cv * cv / (1 + cv * cv) / (spread * spread) - 1
    return value, slope + shape * (1 - u) * d_cv, shape * (1 - u) * spread + z


@summing
def _over_rates(kind: int, cv: float, rates: Array, mean: float) -> tuple[float, ...]:
    """With `mean` cues expected to be seen at the mean rate, and u the relative rate:

    E[1 - exp(-u mean)], E[u exp(-u mean)], the second's slope in `mean`, and both slopes in log cv.
    """
    if kind == EQUAL or cv < SMALLEST_CV:
        unseen = math.exp(-mean)
        return -math.expm1(-mean) if mean < 1e-3 else 1 - unseen, unseen, -unseen, 0.0, 0.0
    if kind == GAMMA:
        shape = 1 / (cv * cv)
        stretch, share = math.log1p(mean / shape), mean / (shape + mean)
        seen = -math.expm1(-shape * stretch)
        first = math.exp(-(shape + 1) * stretch)
        d_seen, d_first = 2 * shape * (share - stretch), 2 * (shape * stretch - (shape + 1) * share)
        return (
            seen,
            first,
            -first * (shape + 1) / (shape + mean),
            (1 - seen) * d_seen,
            first * d_first,
        )
    seen, first, d_mean, d_seen, d_first = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(rates.shape[1]):
        u, expected = rates[0, k], rates[0, k] * mean
        unseen = exp(-min(expected, 300.0))
        term = rates[2, k] * u * unseen
        seen += rates[2, k] * (1 - unseen if expected > 1e-5 else expected * (1 - expected / 2))
        first, d_mean = first + term, d_mean - term * u
        d_seen, d_first = (
            d_seen + term * mean * rates[1, k],
            d_first + term * (1 - expected) * rates[1, k],
        )
    return seen, first, d_mean, d_seen, d_first


@inline
def cue_chance(first: bool, part1: int, part2: int, c: float, h1: float, h2: float) -> tuple:
    """The chance of a first sighting or a trial, and its log's slopes in the logs of c, h1, h2."""
    if first:
        f1, f2 = h1 if part1 == SAW else 1 - h1, h2 if part2 == SAW else 1 - h2
        return (
            c * f1 * f2,
            1.0,
            1.0 if part1 == SAW else -h1 / f1,
            1.0 if part2 == SAW else -h2 / f2,
        )
    success = c * (h2 if part1 == ABSENT else h1)
    chance, slope = (
        (success, 1.0) if max(part1, part2) == SAW else (1 - success, success / (success - 1))
    )
    return chance, slope, 0.0 if part1 == ABSENT else slope, slope if part1 == ABSENT else 0.0


@kernel
def _levels(eta: Array, z: float, weight: float, out: Array) -> None:
    """The two levels, their complements, the weight, and the shift on the logit scale."""
    shift = math.exp(eta[LOG_LEVEL_SD]) * z
    out[0], out[2] = logistic(eta[0] + shift)
    out[1], out[3] = logistic(eta[4] + shift)
    out[4], out[5] = weight, shift


@kernel
def _pattern(
    spec: Array, eta: Array, made: tuple, own: tuple, rules: tuple, latents: tuple, out: tuple
) -> tuple[Array, Array]:
    """One pattern's likelihood from its integrals. Returns the pulls on them and on its cues."""
    shapes, strength, integrals = made
    cues, bounds = own
    across, level_rule, rate_rule = rules
    z_rate, z_level, on_z_rate, on_z_level = latents
    pointwise, g, gradient = out
    columns, animals, kind = spec[COLUMNS], len(bounds) - 1, spec[RATE]
    rate, cv, at = math.exp(eta[LOG_RATE]), math.exp(eta[LOG_CV]), len(integrals) * spec[NODES]
    rates, count = np.empty((3, rate_rule.shape[1])), level_rule.shape[1]
    for k in range(rates.shape[1]):
        rates[0, k], rates[1, k], _ = relative_rate(kind, cv, rate_rule[0, k])
        rates[2, k] = rate_rule[1, k]
    levels = np.empty((count + 1, 6))
    for k in range(count):
        _levels(eta, level_rule[0, k], level_rule[1, k], levels[k])
    on_integrals, on_cues = np.zeros((len(integrals), 3)), np.zeros((3, len(cues)))
    # For each line and level: its term, and that term's slopes in its expected cues and log cv.
    terms, esw = np.empty((len(integrals), count + 1, 3)), 0.0
    for line in range(len(integrals)):
        a, total = line - columns, 0.0
        low, high = (count, count + 1) if a >= 0 and spec[SAMPLED_LEVEL] else (0, count)
        if low:
            _levels(eta, z_level[a], 1.0, levels[count])
        for k in range(low, high):
            l1, l2 = levels[k, 0], levels[k, 1]
            mean = rate * (
                l1 * integrals[line, 0] + l2 * (integrals[line, 1] - l1 * integrals[line, 2])
            )
            if a >= 0 and spec[SAMPLED_RATE]:
                u, d_cv, _ = relative_rate(kind, cv, z_rate[a])
                value = u * math.exp(-u * mean)
                d_mean, d_cv = -u * value, value * (1 - u * mean) * d_cv
            else:
                seen, value, d_mean, d_seen, d_cv = _over_rates(kind, cv, rates, mean)
                if a < 0:
                    value, d_mean, d_cv = seen, value, d_seen
            weight = levels[k, 4]
            for c in range(bounds[a], bounds[a + 1]) if a >= 0 else range(0):
                h1, h2 = l1 * shapes[0, 0, at + c], l2 * shapes[1, 0, at + c]
                weight *= cue_chance(
                    c == bounds[a], cues[c, 0], cues[c, 1], strength[0, at + c], h1, h2
                )[0]
            terms[line, k, 0], terms[line, k, 1] = weight * value, weight * d_mean
            terms[line, k, 2] = weight * d_cv
            total += weight * value
        if a < 0:
            g[line] = total
            esw += across[line] * total
        else:
            pointwise[a] += np.log(total * rate / esw)

    for line in range(len(integrals) if spec[WITH_GRADIENT] else 0):
        a, total = line - columns, 0.0
        low, high = (count, count + 1) if a >= 0 and spec[SAMPLED_LEVEL] else (0, count)
        if low:
            _levels(eta, z_level[a], 1.0, levels[count])
        for k in range(low, high):
            total += terms[line, k, 0]
        pull = -animals * across[line] / esw if a < 0 else 1 / total
        for k in range(low, high):
            l1, l2 = levels[k, 0], levels[k, 1]
            share, on_mean = pull * terms[line, k, 0], pull * terms[line, k, 1] * rate
            on_integrals[line, 0] += on_mean * l1
            on_integrals[line, 1] += on_mean * l2
            on_integrals[line, 2] -= on_mean * l1 * l2
            both = on_mean * l1 * l2 * integrals[line, 2]
            on_l1, on_l2 = (
                on_mean * l1 * integrals[line, 0] - both,
                on_mean * l2 * integrals[line, 1] - both,
            )
            on_rate = on_l1 + on_l2 + both + (share if a >= 0 else 0.0)
            gradient[LOG_RATE] += on_rate
            gradient[LOG_CV] += pull * terms[line, k, 2]
            if a >= 0 and spec[SAMPLED_RATE]:
                on_z_rate[a] += on_rate * math.sqrt(math.log1p(cv * cv))
            for c in range(bounds[a], bounds[a + 1]) if a >= 0 and share > 0 else range(0):
                h1, h2 = l1 * shapes[0, 0, at + c], l2 * shapes[1, 0, at + c]
                _, d_c, d1, d2 = cue_chance(
                    c == bounds[a], cues[c, 0], cues[c, 1], strength[0, at + c], h1, h2
                )
                on_cues[0, c] += share * d1
                on_cues[1, c] += share * d2
                on_cues[2, c] += share * d_c
                on_l1, on_l2 = on_l1 + share * d1, on_l2 + share * d2
            on_l1, on_l2 = on_l1 * levels[k, 2], on_l2 * levels[k, 3]
            gradient[0] += on_l1
            gradient[4] += on_l2
            gradient[LOG_LEVEL_SD] += (on_l1 + on_l2) * levels[k, 5]
            if low:
                on_z_level[a] += (on_l1 + on_l2) * math.exp(eta[LOG_LEVEL_SD])
        if a >= 0 and spec[SAMPLED_RATE] and kind == GAMMA:
            value, d_cv, d_z = gamma_correction(cv, z_rate[a])
            pointwise[a] += value
            gradient[LOG_CV] += d_cv
            on_z_rate[a] += d_z
    return on_integrals, on_cues


@summing
def _surfaces_back(
    spec: Array, made: tuple, weight: Array, here: Array, pulls: tuple, out: Array
) -> None:
    shapes, strength, _ = made
    on_integrals, on_cues = pulls
    one, two, chance, slope = shapes[0, 0], shapes[1, 0], strength[0], strength[1]
    pull, nodes, on_strength = np.empty((2, len(one))), spec[NODES], 0.0
    first, second = pull[0], pull[1]
    for line in range(len(on_integrals)):
        a, b, both = on_integrals[line, 0], on_integrals[line, 1], on_integrals[line, 2]
        for i in range(np.uint64(line * nodes), np.uint64((line + 1) * nodes)):
            each = weight[i] * chance[i]
            first[i], second[i] = (
                each * one[i] * (a + both * two[i]),
                each * two[i] * (b + both * one[i]),
            )
            on_strength += slope[i] * (first[i] + each * two[i] * b)
    at = len(on_integrals) * nodes
    for c in range(on_cues.shape[1]):
        first[at + c], second[at + c] = on_cues[0, c], on_cues[1, c]
        on_strength += slope[at + c] * on_cues[2, c]
    out[STRENGTH_PARAMETER] += on_strength
    for j in range(2):
        if here[WATCH1 + j]:
            pull_back(spec[HAZARD], pull[j], shapes[j], out[4 * j : 4 * j + 4])


@kernel
def cue_log_likelihood(
    eta: Array,
    spec: Array,
    starts: Array,
    across: Array,
    level_rule: Array,
    rate_rule: Array,
    points: Array,
    cues: Array,
    bounds: Array,
    constant: Array,
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, its gradient, its term for each animal, and each pattern's g(x).

    `eta` holds `STRIDE` parameters for each pattern, and then any sampled latents: every animal's
    for the rate, and every animal's for the level. `starts` has a row for each pattern and a
    closing row. The rules hold nodes and weights. `points` has the rows of `hazards.geometry` and
    a row of weights in seconds. `bounds` gives the animals' cues within the pattern, with a
    closing entry for each pattern.
    """
    patterns, animals = len(starts) - 1, len(constant)
    gradient, pointwise = np.zeros(len(eta)), constant.copy()
    g = np.empty((patterns, spec[COLUMNS]))
    for p in range(patterns):
        here, after, at = starts[p], starts[p + 1], p * STRIDE
        first, last = here[ANIMAL], after[ANIMAL]
        own_eta, own_gradient = eta[at : at + STRIDE], gradient[at : at + STRIDE]
        made = surfaces(spec, own_eta, points, here, after)
        own = cues[here[CUE] : after[CUE]], bounds[first + p : last + p + 1]
        rate_at = patterns * STRIDE + first
        level_at = rate_at + animals * spec[SAMPLED_RATE]
        latents = eta[rate_at:], eta[level_at:], gradient[rate_at:], gradient[level_at:]
        out = pointwise[first:last], g[p], own_gradient
        pulls = _pattern(spec, own_eta, made, own, (across, level_rule, rate_rule), latents, out)
        if spec[WITH_GRADIENT]:
            _surfaces_back(
                spec, made, points[3, here[POINT] : after[POINT]], here, pulls, own_gradient
            )
    total = 0.0
    for a in range(animals):
        total += pointwise[a]
    return total, gradient, pointwise, g
