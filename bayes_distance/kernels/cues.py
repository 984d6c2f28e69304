"""The likelihood of first sightings and trials under Poisson cues, with unequal animals and cues.

Animals with the same covariates form a *pattern*. With ρ the cue rate per unit distance, R as in
`cue_lines` and W the truncation distance,

    g(x) = E[1 - exp(-ρ R(x, 0))],   p = ∫ g dx / W

and an animal contributes its numerator from `cue_tracks`, over p W. The expectation is over the cue
rate, the levels and the scales, whether or not each animal's own are sampled.
"""

import math

import numpy as np

from . import cue_lines as lines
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
    STRIDE,
    WITH_GRADIENT,
    SurfacePulls,
    Surfaces,
    exposure,
    exposure_back,
    level_at,
    level_back,
    surfaces,
    surfaces_back,
)
from .cue_rates import EQUAL, SMALLEST_CV, ever_seen, rate_nodes
from .cue_tags import TAG_SIZE, tag_term
from .cue_tracks import Animals, mix_tracks
from .hazards import FAINTEST, bounded
from .jit import Floats, Ints, kernel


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
    kind = EQUAL if cv < SMALLEST_CV else spec[lines.RATE]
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
    gradient, pointwise = np.zeros(len(eta)), np.zeros(len(outcomes) + spec[lines.TAGS])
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
        has_own_scale = not is_grid and spec[lines.SAMPLED_SCALE] != 0
        scale_at = z_at + lines.Z_SCALE
        z_scales = eta[scale_at : scale_at + 1] if has_own_scale else scale_rule[0]

        count = len(across) if is_grid else (last - first) * spec[lines.LINES]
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
            length, scale_sd = points[lines.LENGTH, block[POINT] : end], own_eta[LOG_SCALE_SD]
            for s in range(len(z_scales)):
                on_shift = surfaces_back(spec, made, s, length, block, pulls, own_gradient)
                own_gradient[LOG_SCALE_SD] += on_shift * math.exp(scale_sd) * z_scales[s]
                if has_own_scale:
                    gradient[scale_at] += on_shift * math.exp(scale_sd)
            if is_grid:  # so far, the pattern's gradient is that of p
                for i in range(STRIDE):
                    own_gradient[i] *= pull[b] / p

    for tag in range(spec[lines.TAGS] if len(blocks) else 0):
        at = len(pull) * STRIDE + tag * TAG_SIZE
        pointwise[len(outcomes) + tag] = tag_term(
            spec[lines.RATE], eta[at:], rate_rule, gradient[at:]
        )

    total = 0.0
    for a in range(len(pointwise)):
        total += pointwise[a]
    return total, gradient, pointwise, g, log_p
