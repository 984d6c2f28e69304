"""The likelihood of first sightings and trials under Poisson cues, with unequal animals and cues.

Animals with the same covariates form a *pattern*. With ρ the cue rate per unit distance, R as in
`cue_lines` and W the truncation distance,

    g(x) = E[1 - exp(-ρ R(x, 0))],   p = ∫ g dx / W

and an animal contributes its numerator from `cue_tracks`, over p W. The expectation is over the cue
rate, the levels and the scales, whether or not each animal's own are sampled.
"""

import math

import numpy as np

from ...backend.jit import Floats, Ints, kernel
from ...designs.tracks.codes import EQUAL, GAMMA, LOGNORMAL, TWO_POINT
from . import cue_lines
from .chain_rule import through_log_p
from .cue_lines import (
    ANIMAL,
    ANIMAL_END,
    LATENTS,
    LOG_CV,
    LOG_RATE,
    LOG_SCALE_SD,
    PATTERN,
    POINT,
    POINT_END,
    SMALLEST_CV,
    STRIDE,
    WITH_GRADIENT,
    Animals,
    SurfacePulls,
    Surfaces,
    ever_seen,
    expected_sightings,
    exposure,
    exposure_back,
    level_at,
    level_back,
    log_cue_probabilities,
    mix_tracks,
    rate_nodes,
    relative_rate,
    surfaces,
    surfaces_back,
)
from .hazards import FAINTEST, bounded
from .tabulation import PatternTable, condition, from_nodes, place_nodes


@kernel
def _mix_strip(
    spec: Ints,
    eta: Floats,
    made: Surfaces,
    rules: tuple[Floats, Floats, Floats],
    across: Floats,
    out: tuple[Floats, SurfacePulls, Floats],
) -> float:
    """p. Fills `g[column]`, and adds to p's slopes in the surfaces and in `eta`."""
    (rate_rule, level_rule, scale_rule), (g, slopes, gradient) = rules, out
    integrals, rate, cv = made.integrals, math.exp(eta[LOG_RATE]), math.exp(eta[LOG_CV])
    kind = EQUAL if cv < SMALLEST_CV else spec[cue_lines.RATE]
    rates, p = rate_nodes(kind, cv, rate_rule), FAINTEST
    for k in range(level_rule.shape[1]):
        level = level_at(eta, level_rule[0, k])
        for s in range(len(integrals)):
            weight = level_rule[1, k] * scale_rule[1, s]
            for c in range(len(across)):
                r = exposure(integrals, s, c, level.first, level.second)
                seen, d_mean, d_cv = ever_seen(kind, cv, rates, rate * r)
                g[c] += weight * seen
                p += across[c] * weight * seen
                on_r = across[c] * weight * d_mean * rate
                on_l1, on_l2 = exposure_back(
                    integrals, s, c, level.first, level.second, on_r, slopes.integrals
                )
                level_back(level, on_l1, on_l2, gradient)
                gradient[LOG_RATE] += on_r * r
                gradient[LOG_CV] += across[c] * weight * d_cv
    return p


@kernel
def cue_log_likelihood(
    eta: Floats,
    spec: Ints,
    pull: Floats,
    areas: Ints,
    blocks: Ints,
    across: Floats,
    rate_rule: Floats,
    level_rule: Floats,
    scale_rule: Floats,
    points: Floats,
    cues: Ints,
    bounds: Ints,
    outcomes: Ints,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log-likelihood, its gradient, its terms, `g[pattern, column]` and log p by pattern.

    With no `areas` the terms are not divided by p, and with no `blocks` they are 0. The tags'
    terms follow the animals'.

    eta                          `STRIDE` predictors for each pattern, `TAG_SIZE` for each tag, and
                                 then `LATENTS` for each animal if any is sampled
    pull[pattern]                on its log p: minus the number of its animals
    areas[pattern, 4]            the block that is its grid. Patterns may share one
    blocks[block, 7]             those of the animals. If the scale is sampled, each has just one
    across[column]               weights for integrating over x
    rate_rule[2, node]           nodes and weights for a standardised effect; the others likewise
    points[4, point]             the rows of `hazards.geometry`, and weights for ∫ dy
    cues[cue, observer]          that observer's part in it
    bounds[animal + 1]           bounds on each one's cues
    outcomes[animal, observer]   that observer's part after the first cue, if the trials are unknown
    """
    eta, rules = bounded(eta), (rate_rule, level_rule, scale_rule)
    gradient, pointwise = np.zeros(len(eta)), np.zeros(len(outcomes) + spec[cue_lines.TAGS])
    g, log_p = np.zeros((len(areas), len(across))), np.zeros(len(areas))
    width, shares = 0.0, np.empty(len(across))
    for c in range(len(across)):
        width += across[c]
    for c in range(len(across)):
        shares[c] = across[c] / width

    for b in range(len(areas) + len(blocks)):  # the grids come first, so p is known when needed
        is_grid = b < len(areas)
        block = areas[b] if is_grid else blocks[b - len(areas)]
        pattern = b if is_grid else block[PATTERN]
        first, last = (0, 0) if is_grid else (block[ANIMAL], block[ANIMAL_END])
        at, z_at = pattern * STRIDE, len(eta) - LATENTS * (len(outcomes) - first)
        own_eta, own_gradient = eta[at : at + STRIDE], gradient[at : at + STRIDE]
        has_own_scale = not is_grid and spec[cue_lines.SAMPLED_SCALE] != 0
        scale_at = z_at + cue_lines.Z_SCALE
        z_scales = eta[scale_at : scale_at + 1] if has_own_scale else scale_rule[0]

        count = len(across) if is_grid else (last - first) * spec[cue_lines.LINES]
        made = surfaces(spec, own_eta, z_scales, points, block, count)
        own_cues, end = cues[bounds[first] : bounds[last]], block[POINT_END]
        on_cues = np.zeros((len(z_scales), len(own_cues), 3))
        pulls, p = SurfacePulls(np.zeros((len(z_scales), count, 3)), on_cues), 1.0
        if is_grid:
            p = _mix_strip(spec, own_eta, made, rules, shares, (g[b], pulls, own_gradient))
            log_p[b] = math.log(p)
        else:
            place = points[0, end - len(own_cues) : end], points[1, end - len(own_cues) : end]
            animals = Animals(*place, own_cues, bounds[first : last + 1], outcomes[first:last])
            out = pointwise[first:last], pulls, own_gradient, gradient[z_at:]
            mix_tracks(spec, own_eta, made, animals, rules, eta[z_at:], out)
            log_esw = math.log(width) + (log_p[pattern] if len(areas) else 0.0)
            for a in range(first, last):
                pointwise[a] -= log_esw

        if spec[WITH_GRADIENT]:
            length, scale_sd = points[cue_lines.LENGTH, block[POINT] : end], own_eta[LOG_SCALE_SD]
            for s in range(len(z_scales)):
                on_shift = surfaces_back(spec, made, s, length, block, pulls, own_gradient)
                own_gradient[LOG_SCALE_SD] += on_shift * math.exp(scale_sd) * z_scales[s]
                if has_own_scale:
                    gradient[scale_at] += on_shift * math.exp(scale_sd)
            if is_grid:  # so far, the pattern's gradient is that of p
                for i in range(STRIDE):
                    own_gradient[i] *= pull[b] / p

    for tag in range(spec[cue_lines.TAGS] if len(blocks) else 0):
        at = len(pull) * STRIDE + tag * TAG_SIZE
        pointwise[len(outcomes) + tag] = tag_term(
            spec[cue_lines.RATE], eta[at:], rate_rule, gradient[at:]
        )

    total = 0.0
    for a in range(len(pointwise)):
        total += pointwise[a]
    return total, gradient, pointwise, g, log_p


# The likelihood of tagged animals' Poisson cues.
#
# A tag with k cues after its first, over a time T, contributes E[(λu)^k exp(-λuT)], where λ is the
# mean cue rate and u the animal's own rate over that mean (see `cue_rates`).

LOG_TAG_RATE, LOG_TAG_CV, LOG_CUES, LOG_SECONDS, TAG_SIZE = range(5)  # a tag's predictors
_SUMMED = 30  # terms of a sum, before Stirling's series is accurate


@kernel
def _stirling(shape: float, t: float) -> tuple[float, float]:
    """log Γ(shape + t) - t log shape up to a constant in t, and its slope in log shape."""
    stretch, both = math.log1p(t / shape), shape + t
    value = (both - 0.5) * stretch - t + 1 / (12 * both) - 1 / (360 * both**3)
    slope = shape * stretch - t + t / (2 * both) - shape / (12 * both**2) + shape / (120 * both**4)
    return value, slope


@kernel
def _over_gamma(cues: float, mean: float, cv: float) -> tuple[float, float, float]:
    """With a = 1 / cv², Σ_{j<k} log(1 + j/a) - (a + k) log(1 + mean/a)."""
    shape, summed = 1 / (cv * cv), min(round(cues), _SUMMED)
    stretch, share = math.log1p(mean / shape), mean / (shape + mean)
    value, d_shape = -(shape + cues) * stretch, (shape + cues) * share - shape * stretch
    for j in range(summed):
        value += math.log1p(j / shape)
        d_shape -= j / (shape + j)
    if summed == _SUMMED:
        last, first = _stirling(shape, cues), _stirling(shape, float(summed))
        value += last[0] - first[0]
        d_shape += last[1] - first[1]
    return value, -(shape + cues) * share, -2 * d_shape


@kernel
def _peak(cues: float, mean: float, cv: float) -> tuple[float, float]:
    """The mode and width of a lognormal animal's z, given its cues. By Newton's method."""
    spread = math.sqrt(math.log1p(cv * cv))
    z = math.log(cues / mean) / spread + spread / 2  # where the cues alone would put it
    curvature = 1.0
    for _ in range(200):
        expected = mean * math.exp(spread * (z - spread / 2))
        curvature = 1 + spread * spread * expected
        step = (spread * (cues - expected) - z) / curvature
        z += step
        if abs(step) < 1e-10:
            break
    return z, 1 / math.sqrt(curvature)


@kernel
def _over_nodes(
    kind: int, cues: float, mean: float, cv: float, rule: Floats
) -> tuple[float, float, float]:
    """By quadrature. A long tag pins its own z, so a normal rule is moved onto that peak."""
    centre, width = _peak(cues, mean, cv) if kind == LOGNORMAL else (0.0, 1.0)
    largest, total, d_mean, d_cv = -math.inf, 0.0, 0.0, 0.0  # the sums are over exp(largest)
    for k in range(rule.shape[1]):
        z = centre + width * rule[0, k]
        u, slope, _ = relative_rate(kind, cv, z)
        log_term = cues * math.log(max(u, 1e-300)) - u * mean + (rule[0, k] ** 2 - z * z) / 2
        if log_term > largest:
            shrink, largest = math.exp(largest - log_term), log_term
            total, d_mean, d_cv = total * shrink, d_mean * shrink, d_cv * shrink
        term = rule[1, k] * math.exp(log_term - largest)
        total += term
        d_mean -= term * u * mean
        d_cv += term * (cues - u * mean) * slope
    return largest + math.log(total * width), d_mean / total, d_cv / total


@kernel
def tag_term(kind: int, eta: Floats, rule: Floats, gradient: Floats) -> float:
    """One tag's log-likelihood. Adds its slopes to `gradient`. `rule` is as for `rate_nodes`.

    The helpers give log E[u^k exp(-u mean)], with its slopes in log mean and log cv.
    """
    cues, cv = math.exp(eta[LOG_CUES]), math.exp(eta[LOG_TAG_CV])
    mean = math.exp(eta[LOG_TAG_RATE] + eta[LOG_SECONDS])
    if kind == EQUAL or cv < SMALLEST_CV or not 0 < mean < math.inf:
        value, d_mean, d_cv = -mean, -mean, 0.0
    elif kind == GAMMA:
        value, d_mean, d_cv = _over_gamma(cues, mean, cv)
    else:
        value, d_mean, d_cv = _over_nodes(kind, cues, mean, cv, rule)
    gradient[LOG_TAG_RATE] += cues + d_mean
    gradient[LOG_TAG_CV] += d_cv
    return cues * eta[LOG_TAG_RATE] + value


# The cue-hazard likelihood with p interpolated between patterns: see `tabulation`.
#
# The arrays are those of `cues.cue_log_likelihood`, and then the five of a `PatternTable`.


@kernel
def cue_log_p(
    eta: Floats,
    pull: Floats,
    spec: Ints,
    areas: Ints,
    blocks: Ints,
    across: Floats,
    rate_rule: Floats,
    level_rule: Floats,
    scale_rule: Floats,
    points: Floats,
    cues: Ints,
    bounds: Ints,
    outcomes: Ints,
    order: Ints,
    groups: Ints,
    slots: Ints,
    directions: Floats,
    reach: Floats,
) -> tuple[Floats, Floats, Floats]:
    """log p by pattern, and the gradient of Σ pull × log p. With an empty `pull`, g instead."""
    table, spec = PatternTable(order, groups, slots, directions, reach), spec.copy()
    spec[WITH_GRADIENT] = len(pull) > 0
    nodes = place_nodes(eta, areas, table)
    shared = across, rate_rule, level_rule, scale_rule, points, cues, bounds, outcomes
    _, gradient, _, g, log_p = cue_log_likelihood(
        nodes.eta, spec, np.ones(len(nodes.areas)), nodes.areas, blocks[:0], *shared
    )
    return from_nodes(eta, pull, table, nodes, (log_p, gradient, g))


@kernel
def tabulated_cue_log_likelihood(
    eta: Floats,
    spec: Ints,
    pull: Floats,
    areas: Ints,
    blocks: Ints,
    across: Floats,
    rate_rule: Floats,
    level_rule: Floats,
    scale_rule: Floats,
    points: Floats,
    cues: Ints,
    bounds: Ints,
    outcomes: Ints,
    order: Ints,
    groups: Ints,
    slots: Ints,
    directions: Floats,
    reach: Floats,
    pattern: Ints,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """What `cue_log_likelihood` returns. Its numerators are exact. `pattern` is by animal."""
    shared = blocks, across, rate_rule, level_rule, scale_rule, points, cues, bounds, outcomes
    on_log_p = pull if spec[WITH_GRADIENT] else pull[:0]
    log_p, through_p, g = cue_log_p(
        eta, on_log_p, spec, areas, *shared, order, groups, slots, directions, reach
    )
    _, gradient, pointwise, _, _ = cue_log_likelihood(eta, spec, pull, areas[:0], *shared)
    total = condition(pointwise, gradient, pattern, (log_p, through_p))
    return total, gradient, pointwise, g, log_p


# Draw each animal's cue rate, level and scale, given the parameters and its own track.

_STEPS = 24


@kernel
def _propose_rate(
    kind: int, cv: float, mean: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A rate over the mean, u, and the log of its weight, whose mean is E[u exp(-u mean)]."""
    if kind == EQUAL or cv < SMALLEST_CV:
        return 1.0, -mean
    if kind == GAMMA:  # it is conjugate, so u is drawn given that factor
        shape = 1 / (cv * cv)
        u = rng.standard_gamma(1 + shape) / (mean + shape)
        return u, -(1 + shape) * math.log1p(mean / shape)
    z = rng.standard_normal()
    u = relative_rate(kind, cv, np.sign(z) if kind == TWO_POINT else z)[0]
    return u, math.log(u) - u * mean


@kernel
def draw_latents(
    eta: Floats,
    spec: Ints,
    blocks: Ints,
    points: Floats,
    cues: Ints,
    bounds: Ints,
    outcomes: Ints,
    kinds: tuple[int, int],
    rng: np.random.Generator,
) -> Floats:
    """[3, animal]: each one's cue rate over the mean, and the shifts of its logits and log scales.

    The arrays are those of `cue_log_likelihood`, and `kinds` are the level's and the scale's. The
    population is the proposal of an independence sampler, whose weight is the track's likelihood.
    One track says little, so a few dozen steps forget their start. The animals of a block share
    their proposals for the scale.
    """
    out, (level_kind, scale_kind) = np.empty((3, len(outcomes))), kinds
    rate_kind = spec[cue_lines.RATE]
    for block in blocks:
        own, first, last = (
            eta[block[cue_lines.PATTERN] * STRIDE :],
            block[ANIMAL],
            block[ANIMAL_END],
        )
        z_scales = np.zeros(1 if scale_kind == EQUAL else _STEPS)
        for s in range(0 if scale_kind == EQUAL else _STEPS):
            z_scales[s] = rng.standard_normal()
        made = surfaces(spec, own, z_scales, points, block, (last - first) * spec[cue_lines.LINES])
        own_cues, end = cues[bounds[first] : bounds[last]], block[cue_lines.POINT_END]
        place = points[0, end - len(own_cues) : end], points[1, end - len(own_cues) : end]
        animals = Animals(*place, own_cues, bounds[first : last + 1], outcomes[first:last])
        rate, cv = math.exp(own[cue_lines.LOG_RATE]), math.exp(own[cue_lines.LOG_CV])
        level, unused = level_at(own, 0.0), np.empty((len(own_cues), 2))

        for a in range(last - first):
            held, log_probabilities = -np.inf, 0.0  # `held` is the log weight of the draw in hand
            for step in range(_STEPS):
                s = step % len(z_scales)
                if level_kind != EQUAL:
                    z = rng.standard_normal()
                    level = level_at(own, np.sign(z) if level_kind == TWO_POINT else z)
                if level_kind != EQUAL or scale_kind != EQUAL:
                    log_probabilities, factor = log_cue_probabilities(
                        spec, made, animals, a, s, level, unused
                    )
                    log_probabilities += math.log(factor)
                mean, later = expected_sightings(spec, made, animals, a, s, level, rate)
                u, weight = _propose_rate(rate_kind, cv, mean, rng)
                weight += log_probabilities + (
                    math.log(-math.expm1(-u * later)) if later >= 0 else 0.0
                )

                if step == 0 or weight >= held - rng.standard_exponential():
                    out[0, first + a], out[1, first + a], held = u, level.shift, weight
                    out[2, first + a] = math.exp(own[cue_lines.LOG_SCALE_SD]) * z_scales[s]
                if rate_kind == GAMMA and level_kind == scale_kind == EQUAL and later < 0:
                    break  # that draw was exact
    return out


with_counts = through_log_p(tabulated_cue_log_likelihood, cue_log_p)
