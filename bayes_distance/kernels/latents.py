"""Draw each animal's cue rate, level and scale, given the parameters and its own track."""

import math

import numpy as np

from . import cue_lines as lines
from .cue_lines import ANIMAL, ANIMAL_END, STRIDE, level_at, surfaces
from .cue_rates import EQUAL, GAMMA, SMALLEST_CV, TWO_POINT, relative_rate
from .cue_tracks import Animals, expected_sightings, log_cue_probabilities
from .jit import Floats, Ints, kernel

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
    rate_kind = spec[lines.RATE]
    for block in blocks:
        own, first, last = eta[block[lines.PATTERN] * STRIDE :], block[ANIMAL], block[ANIMAL_END]
        z_scales = np.zeros(1 if scale_kind == EQUAL else _STEPS)
        for s in range(0 if scale_kind == EQUAL else _STEPS):
            z_scales[s] = rng.standard_normal()
        made = surfaces(spec, own, z_scales, points, block, (last - first) * spec[lines.LINES])
        own_cues, end = cues[bounds[first] : bounds[last]], block[lines.POINT_END]
        place = points[0, end - len(own_cues) : end], points[1, end - len(own_cues) : end]
        animals = Animals(*place, own_cues, bounds[first : last + 1], outcomes[first:last])
        rate, cv = math.exp(own[lines.LOG_RATE]), math.exp(own[lines.LOG_CV])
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
                    out[2, first + a] = math.exp(own[lines.LOG_SCALE_SD]) * z_scales[s]
                if rate_kind == GAMMA and level_kind == scale_kind == EQUAL and later < 0:
                    break  # that draw was exact
    return out
