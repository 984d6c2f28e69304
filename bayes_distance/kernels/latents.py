"""Draw each animal's cue rate and level, given the parameters and its own track."""

import math

import numpy as np

from . import cues as layout
from .cues import cue_chance, relative_rate, surfaces
from .jit import Array, kernel, logistic


@kernel
def draw_latents(
    eta: Array,
    spec: Array,
    starts: Array,
    points: Array,
    cues: Array,
    bounds: Array,
    level_kind: int,
    rng: np.random.Generator,
) -> Array:
    """Each animal's cue rate over the mean, and the shift of its logit level.

    The arguments are those of `cue_log_likelihood`. The population is the proposal of an
    independence sampler. One track says little, so a few dozen steps forget their start.
    """
    out, kind = np.empty((2, starts[-1, layout.ANIMAL])), spec[layout.RATE]
    for p in range(len(starts) - 1):
        own, here, after = eta[p * layout.STRIDE :], starts[p], starts[p + 1]
        shapes, strength, integrals = surfaces(spec, own, points, here, after)
        rate, cv = math.exp(own[layout.LOG_RATE]), math.exp(own[layout.LOG_CV])
        spread, at = math.exp(own[layout.LOG_LEVEL_SD]), len(integrals) * spec[layout.NODES]
        for a in range(here[layout.ANIMAL], after[layout.ANIMAL]):
            line, best = integrals[spec[layout.COLUMNS] + a - here[layout.ANIMAL]], -1.0
            l1, l2, shift, track = 0.0, 0.0, 0.0, 1.0
            for step in range(24):
                if level_kind != layout.EQUAL or step == 0:
                    z = rng.standard_normal()
                    shift = spread * (np.sign(z) if level_kind == layout.TWO_POINT else z)
                    l1, l2, track = logistic(own[0] + shift)[0], logistic(own[4] + shift)[0], 1.0
                    for c in range(bounds[a + p], bounds[a + p + 1]):
                        part = cues[here[layout.CUE] + c]
                        h1, h2 = l1 * shapes[0, 0, at + c], l2 * shapes[1, 0, at + c]
                        first = c == bounds[a + p]
                        track *= cue_chance(first, part[0], part[1], strength[0, at + c], h1, h2)[0]
                mean = rate * (l1 * line[0] + l2 * (line[1] - l1 * line[2]))
                if kind == layout.EQUAL or cv < layout.SMALLEST_CV:
                    u, chance = 1.0, track * math.exp(-mean)
                elif kind == layout.GAMMA:  # conjugate, given the level
                    u = rng.standard_gamma(1 + 1 / (cv * cv)) / (mean + 1 / (cv * cv))
                    chance = track * (1 + mean * cv * cv) ** (-1 - 1 / (cv * cv))
                else:
                    z = rng.standard_normal()
                    u = relative_rate(kind, cv, np.sign(z) if kind == layout.TWO_POINT else z)[0]
                    chance = track * u * math.exp(-u * mean)
                if chance >= best * rng.random():
                    out[0, a], out[1, a], best = u, shift, chance
                if level_kind == layout.EQUAL and kind == layout.GAMMA:
                    break
    return out
