"""The likelihood of tracks under a Markov-modulated Poisson process of cues.

Animals with the same covariates form a *pattern*. Until it is first seen, an animal's α depends
only on its position, so each pattern tabulates α once on a grid and its animals interpolate it.
The same table gives g(x).

A pattern's steps are those of its grid, row by row, and then those of its animals' tracks. Its
points are every step's first Gauss point, then every second one, then its cues.
"""

import math

import numpy as np

from .chains import (
    fill_table,
    interpolate,
    interpolate_back,
    run_tracks,
    table_back,
    tag_log_likelihood,
    tracks_back,
)
from .expm import step_matrices, step_matrices_back
from .hazards import hazard_shape, pull_back
from .jit import Array, kernel, log, logistic
from .markov import chain_back, chain_of

HAZARD, STATES, SETS, COLUMNS, ROWS, WITH_GRADIENT = range(6)  # the entries of `spec`
STEP, POINT, CUE, ANIMAL = range(4)  # the columns of `starts`
OFF, FIRST, AGAIN, CERTAIN = range(4)  # what an observer's hazard is at a point
SMALLEST_P = 1e-9  # below this, g = 1 - Σα is lost to rounding


@kernel
def _hazards(spec: Array, eta: Array, points: Array, status: Array, at: int, count: int) -> tuple:
    """Each observer's hazard at a pattern's points, and each parameter set's shape and slopes.

    Set s belongs to observer s % 2, and is for resightings if s > 1.
    """
    hazard, shapes = np.empty((2, count)), np.empty((spec[SETS], 4, count))
    for j in range(2):
        own, code = hazard[j], status[j, at : at + count]
        for i in range(count):
            own[i] = 1.0 if code[i] == CERTAIN else 0.0
    for s in range(spec[SETS]):
        first, second = points[0, at : at + count], points[1, at : at + count]
        hazard_shape(spec[HAZARD], eta[4 * s : 4 * s + 4], first, second, shapes[s])
        own, code, value = hazard[s % 2], status[s % 2, at : at + count], shapes[s, 0]
        level, wanted = logistic(eta[4 * s])[0], FIRST + s // 2
        for i in range(count):
            value[i] = level * value[i] if code[i] == wanted else 0.0
            own[i] += value[i]
    return hazard, shapes


@kernel
def _steps(hazard: Array, duration: Array) -> Array:
    count = len(duration)
    steps = np.empty((3, count))
    one, two, one_later, two_later = hazard[0], hazard[1], hazard[0, count:], hazard[1, count:]
    times, mean, change = steps[0], steps[1], steps[2]
    for i in range(count):
        early = one[i] + two[i] - one[i] * two[i]
        late = one_later[i] + two_later[i] - one_later[i] * two_later[i]
        times[i], mean[i], change[i] = duration[i], 0.5 * (early + late), early - late
    return steps


@kernel
def _hazards_back(
    spec: Array, eta: Array, hazard: Array, shapes: Array, step_pull: Array, cues: Array, out: Array
) -> None:
    count, total = step_pull.shape[1], hazard.shape[1]
    pull, mean, change = np.empty(total), step_pull[0], step_pull[1]
    later = pull[count:]
    for s in range(spec[SETS]):
        j = s % 2
        value, other = shapes[s, 0], hazard[1 - j]
        value_later, other_later = value[count:], other[count:]
        for i in range(count):
            pull[i] = (0.5 * mean[i] + change[i]) * (1.0 - other[i]) * value[i]
        for i in range(count):
            later[i] = (0.5 * mean[i] - change[i]) * (1.0 - other_later[i]) * value_later[i]
        for c in range(len(cues)):
            h = value[2 * count + c]
            pull[2 * count + c] = 0.0 if h == 0 else 1.0 if cues[c, 1 + j] else -h / (1.0 - h)
        slope = pull_back(spec[HAZARD], pull, shapes[s], out[4 * s : 4 * s + 4])
        out[4 * s] += slope * logistic(eta[4 * s])[1]


@kernel
def _pattern(
    spec: Array, eta: Array, steps: Array, own: tuple, mixture: Array, across: Array, out: tuple
) -> Array:
    """The part of a pattern's likelihood that follows from its steps. Returns their pull."""
    is_cue, bounds, stencil, weights = own
    pointwise, g, gradient = out
    size, columns, parts = spec[STATES], spec[COLUMNS], len(mixture)
    count, animals, last = steps.shape[1], len(stencil), spec[ROWS] * columns
    width = len(eta) // parts
    chains = np.empty((parts, 2 * size + 2, size))
    matrices = np.empty((parts, size * size + 1, count))
    alpha, logs = np.empty((parts, size, last + columns)), np.empty((parts, size, last + columns))
    ends, path = np.empty((parts, size + 1, animals)), np.empty((parts, size + 1, count))
    for m in range(parts):
        chain = chain_of(eta[m * width : (m + 1) * width], size)
        for k in range(len(chain)):
            for j in range(size):
                chains[m, k, j] = chain[k, j]
        step_matrices(chain, steps, count, matrices[m])
        fill_table(chain, matrices[m], columns, alpha[m], logs[m])
        for k in range(size):
            start, log_rate = ends[m, k], np.log(chain[size, k])
            if log_rate > -np.inf:
                interpolate(logs[m, k], stencil, weights, start)
            for a in range(animals):
                start[a] = start[a] + log_rate if log_rate > -np.inf else log_rate
            for c in range(columns):
                g[c] += mixture[m] * (chain[size + 1, k] - math.exp(logs[m, k, last + c]))
        run_tracks(chain, matrices[m], is_cue, bounds, ends[m], path[m])
    esw, reach = 0.0, 0.0
    for c in range(columns):
        esw, reach = esw + across[c] * g[c], reach + across[c]
    log_esw = math.log(esw) if esw > SMALLEST_P * reach else np.nan
    for a in range(animals):
        top, total = -np.inf, 0.0
        for m in range(parts):
            top = max(top, ends[m, size, a])
        for m in range(parts):
            ends[m, size, a] = mixture[m] * math.exp(ends[m, size, a] - top) if parts > 1 else 1.0
            total += ends[m, size, a]
        for m in range(parts):
            ends[m, size, a] /= total
        pointwise[a] += top - log_esw + (math.log(total) if parts > 1 else 0.0)

    step_pull, pull = np.zeros((2, count)), np.empty((size * size, count))
    for m in range(parts if spec[WITH_GRADIENT] else 0):
        chain, chain_pull = chains[m], np.zeros((size + 2, size))
        tracks_back(chain, matrices[m], (is_cue, bounds, ends[m], path[m]), (pull, chain_pull))
        on_logs = np.zeros((size, last + columns))
        for k in range(size):
            if chain[size, k] > 0:
                interpolate_back(on_logs[k], stencil, weights, ends[m, k])
            for c in range(columns):
                unseen = mixture[m] * math.exp(logs[m, k, last + c])
                on_logs[k, last + c] += animals * across[c] * unseen / esw
        table_back(matrices[m], columns, alpha[m], on_logs, pull, chain_pull)
        step_matrices_back(chain, steps, count, pull, chain_pull, step_pull)
        at = m * width
        chain_back(eta[at : at + width], chain, chain_pull, gradient[at : at + width])
    return step_pull


@kernel
def mmpp_log_likelihood(
    eta: Array,
    spec: Array,
    starts: Array,
    across: Array,
    mixture: Array,
    points: Array,
    status: Array,
    duration: Array,
    is_cue: Array,
    cues: Array,
    bounds: Array,
    stencil: Array,
    weights: Array,
    constant: Array,
    tags: Array,
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, its gradient, its terms for each animal and tag, and each pattern's g(x).

    `eta` holds, for each pattern, four hazard parameters for each set and then the chain's
    parameters for each part of the `mixture`. The chain's parameters for each tag follow.
    `starts` has a row for each pattern and a closing row. A row of `cues` is its animal within the
    pattern and whether each observer saw it. `bounds` gives the animals' steps within the pattern,
    with a closing entry for each pattern. `tags` bounds each tag's gaps in `duration`.
    """
    patterns, size = len(starts) - 1, spec[STATES]
    width = size * size
    stride = 4 * spec[SETS] + width * len(mixture)
    gradient, pointwise = np.zeros(len(eta)), constant.copy()
    g = np.zeros((patterns, spec[COLUMNS]))
    for p in range(patterns):
        here, after = starts[p], starts[p + 1]
        at, middle, end = p * stride, p * stride + 4 * spec[SETS], (p + 1) * stride
        count = after[POINT] - here[POINT]
        hazard, shapes = _hazards(spec, eta[at:middle], points, status, here[POINT], count)
        steps = _steps(hazard, duration[here[STEP] : after[STEP]])
        first, last, own_cues = here[ANIMAL], after[ANIMAL], cues[here[CUE] : after[CUE]]
        for c in range(len(own_cues)):
            chance = 1.0
            for j in range(2):
                h = hazard[j, 2 * steps.shape[1] + c]
                chance *= h if own_cues[c, 1 + j] else 1.0 - h
            pointwise[first + own_cues[c, 0]] += log(chance) if chance > 1e-300 else -np.inf
        own = (
            is_cue[here[STEP] : after[STEP]],
            bounds[first + p : last + p + 1],
            stencil[first:last],
            weights[first:last],
        )
        out = pointwise[first:last], g[p], gradient[middle:end]
        step_pull = _pattern(spec, eta[middle:end], steps, own, mixture, across, out)
        if spec[WITH_GRADIENT]:
            _hazards_back(
                spec, eta[at:middle], hazard, shapes, step_pull, own_cues, gradient[at:middle]
            )
    for t in range(len(tags) - 1):
        at, first, last = patterns * stride + t * width, tags[t], tags[t + 1]
        pointwise[starts[patterns, ANIMAL] + t] = tag_log_likelihood(
            eta[at : at + width],
            size,
            duration[first:last],
            is_cue[first:last],
            gradient[at : at + width],
        )
    total = 0.0
    for a in range(len(pointwise)):
        total += pointwise[a]
    return total, gradient, pointwise, g
