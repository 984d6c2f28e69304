"""Draw each animal's cue rate and level, given the parameters and its own track."""

import math

import numpy as np

from . import cue_lines as lines
from .cue_lines import ANIMAL, I1, I2, I12, LEVEL1, LEVEL2, surfaces
from .cue_rates import EQUAL, GAMMA, SMALLEST_CV, TWO_POINT, relative_rate
from .cues import cue_chance
from .hazards import VALUE
from .jit import Floats, Ints, kernel, logistic

_STEPS = 24


@kernel
def draw_latents(
    eta: Floats,
    spec: Ints,
    starts: Ints,
    points: Floats,
    cues: Ints,
    bounds: Ints,
    level_kind: int,
    rng: np.random.Generator,
) -> Floats:
    """[2, animal]: each one's cue rate over the mean, u, and the shift of its logit levels.

    The arguments are those of `cue_log_likelihood`. The population is the proposal of an
    independence sampler, whose weight is the track's likelihood: u exp(-u ρR) times the chances
    of its cues. One track says little, so a few dozen steps forget their start.
    """
    out, rate_kind = np.empty((2, starts[-1, ANIMAL])), spec[lines.RATE]
    for p in range(len(starts) - 1):
        own, here, after = eta[p * lines.STRIDE :], starts[p], starts[p + 1]
        shapes, strength, integrals = surfaces(spec, own, points, here, after)
        rate, cv = math.exp(own[lines.LOG_RATE]), math.exp(own[lines.LOG_CV])
        level_sd, first_cue = math.exp(own[lines.LOG_LEVEL_SD]), len(integrals) * spec[lines.NODES]
        for a in range(here[ANIMAL], after[ANIMAL]):
            line = integrals[spec[lines.COLUMNS] + a - here[ANIMAL]]
            l1, l2, shift, chances = 0.0, 0.0, 0.0, 1.0
            held = -1.0  # the weight of the draw in hand; the first proposal is always taken
            for step in range(_STEPS):
                # Propose the levels.
                if level_kind != EQUAL or step == 0:
                    z = rng.standard_normal()
                    shift = level_sd * (np.sign(z) if level_kind == TWO_POINT else z)
                    l1, l2 = logistic(own[LEVEL1] + shift)[0], logistic(own[LEVEL2] + shift)[0]
                    chances = 1.0
                    for c in range(bounds[a + p], bounds[a + p + 1]):
                        part, at = cues[here[lines.CUE] + c], first_cue + c
                        h1, h2 = l1 * shapes[0, VALUE, at], l2 * shapes[1, VALUE, at]
                        first = c == bounds[a + p]
                        chances *= cue_chance(first, part[0], part[1], strength[0, at], h1, h2)[0]

                # Propose the rate.
                mean = rate * (l1 * line[I1] + l2 * (line[I2] - l1 * line[I12]))  # ρR
                if rate_kind == EQUAL or cv < SMALLEST_CV:
                    u, weight = 1.0, chances * math.exp(-mean)
                elif rate_kind == GAMMA:  # conjugate given the levels, so u is averaged out
                    shape = 1 / (cv * cv)
                    u = rng.standard_gamma(1 + shape) / (mean + shape)
                    weight = chances * (1 + mean / shape) ** (-1 - shape)
                else:
                    z = rng.standard_normal()
                    u = relative_rate(rate_kind, cv, np.sign(z) if rate_kind == TWO_POINT else z)[0]
                    weight = chances * u * math.exp(-u * mean)

                if weight >= held * rng.random():
                    out[0, a], out[1, a], held = u, shift, weight
                if level_kind == EQUAL and rate_kind == GAMMA:  # that draw was exact
                    break
    return out
