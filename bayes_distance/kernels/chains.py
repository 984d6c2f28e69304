"""Carry α through a run of step matrices: down the shared table, along a track, or along a tag.

α is a row vector over the n states: the probability of what has been seen so far, and of being in
each.

    over a step    α ← α × the step's matrix        `matrices[n² + 1, step]`, from `expm`
    at a cue       α ← α diag(λ)                    `chain`, from `markov`

The table holds α for an animal that has not been seen. Its rows run from the forward limit to
abeam, and its columns across the strip. They are flattened into cells, row by row, so step i
leads from cell i to cell i + `columns`.
"""

import math
from typing import NamedTuple

import numpy as np

from .expm import DURATION, MEAN, step_matrices, step_matrices_back
from .jit import Floats, Ints, inline, kernel, log, summing
from .markov import chain_back, chain_of

STENCIL = 6  # rows of the table that an animal is interpolated from


class Walk(NamedTuple):
    """The tracks, and what is worked out along them."""

    is_cue: Ints  # [step]: whether a cue ends it
    bounds: Ints  # [animal, 2]: bounds on each one's steps
    start: Floats  # [state, animal]: α before the first of them
    path: Floats  # [state + 1, step]: α after it, scaled to sum to 1, and then that scale


@kernel
def fill_table(chain: Floats, matrices: Floats, columns: int, alpha: Floats, logs: Floats) -> None:
    """Fill `logs[state, cell]` with log α, and `alpha[state, cell]` with α less the factors."""
    size, steps = alpha.shape[0], alpha.shape[1] - columns
    stationary, log_factor = chain[size + 1], matrices[size * size]
    log_scale = logs[0]  # the log factors so far, kept in this row until it is filled last
    for i in range(columns):
        log_scale[i] = 0.0
        for k in range(size):
            alpha[k, i] = stationary[k]
    for i in range(steps):
        if size == 2:
            a, b = alpha[0, i], alpha[1, i]
            alpha[0, i + columns] = a * matrices[0, i] + b * matrices[2, i]
            alpha[1, i + columns] = a * matrices[1, i] + b * matrices[3, i]
        else:
            for j in range(size):
                total = 0.0
                for k in range(size):
                    total += alpha[k, i] * matrices[k * size + j, i]
                alpha[j, i + columns] = total
        log_scale[i + columns] = log_scale[i] + log_factor[i]
    for k in range(size - 1, -1, -1):
        own, values = logs[k], alpha[k]
        for i in range(steps + columns):
            own[i] = log_scale[i] + log(max(values[i], 1e-300))


@kernel
def table_back(
    matrices: Floats, columns: int, alpha: Floats, on_logs: Floats, pull: Floats, chain_pull: Floats
) -> None:
    """From `on_logs[state, cell]`, fill the `pull` on the table's matrices and add to that on π."""
    size, steps = alpha.shape[0], alpha.shape[1] - columns
    on_alpha = on_logs  # converted in place
    for k in range(size):
        own, values = on_alpha[k], alpha[k]
        for i in range(steps + columns):
            own[i] /= max(values[i], 1e-300)
    for i in range(steps - 1, -1, -1):
        if size == 2:
            a, b = on_alpha[0, i + columns], on_alpha[1, i + columns]
            pull[0, i], pull[1, i] = alpha[0, i] * a, alpha[0, i] * b
            pull[2, i], pull[3, i] = alpha[1, i] * a, alpha[1, i] * b
            on_alpha[0, i] += matrices[0, i] * a + matrices[1, i] * b
            on_alpha[1, i] += matrices[2, i] * a + matrices[3, i] * b
        else:
            for k in range(size):
                for j in range(size):
                    pull[k * size + j, i] = alpha[k, i] * on_alpha[j, i + columns]
                    on_alpha[k, i] += matrices[k * size + j, i] * on_alpha[j, i + columns]
    for k in range(size):  # the first row is π
        for i in range(columns):
            chain_pull[size + 1, k] += on_alpha[k, i]


@summing
def interpolate(table: Floats, start: Ints, weights: Floats, out: Floats) -> None:
    """Fill `out[animal]` from `table[cell]`, by polynomials down and across the table.

    `start[animal]` is the first cell of its stencil. `weights[animal, STENCIL + column]` holds the
    weights of the stencil's rows, and then those of the columns.
    """
    columns = np.uint64(weights.shape[1] - STENCIL)
    for a in range(len(start)):
        at, total = np.uint64(start[a]), 0.0
        for c in range(columns):
            down = 0.0
            for row in range(np.uint64(STENCIL)):
                down += weights[a, row] * table[at + row * columns + c]
            total += down * weights[a, np.uint64(STENCIL) + c]
        out[a] = total


@kernel
def interpolate_back(table: Floats, start: Ints, weights: Floats, pull: Floats) -> None:
    """The transpose of `interpolate`: spread `pull[animal]` over `table[cell]`, adding to it."""
    columns = np.uint64(weights.shape[1] - STENCIL)
    for a in range(len(start)):
        for row in range(np.uint64(STENCIL)):
            at, weight = np.uint64(start[a]) + row * columns, pull[a] * weights[a, row]
            for c in range(columns):
                table[at + c] += weight * weights[a, np.uint64(STENCIL) + c]


@inline
def _advance(size: int, chain: Floats, matrices: Floats, walk: Walk, out: Floats) -> None:
    is_cue, bounds, start, path = walk
    for a in range(len(bounds)):
        first, end = bounds[a, 0], bounds[a, 1]
        # Leave logs, with the largest entry at 1. The sum of α is then exp(log_scale) × product.
        log_scale = -np.inf
        for k in range(size):
            log_scale = max(log_scale, start[k, a])
        at_start = 0.0
        for k in range(size):
            below = start[k, a] - log_scale
            if below == 0:  # most entries need no exponential
                start[k, a] = 1.0
            else:
                start[k, a] = 0.0 if below == -np.inf else math.exp(below)
            at_start += start[k, a]
        product = at_start if first == end else 1.0

        for i in range(first, end):
            norm = 0.0
            for j in range(size):
                total = 0.0
                for k in range(size):
                    before = start[k, a] if i == first else path[k, i - 1]
                    total += before * matrices[k * size + j, i]
                cue_rate = chain[size, j] if is_cue[i] else 1.0
                path[j, i] = total * cue_rate
                norm += path[j, i]
            path[size, i] = inverse = 1.0 / norm
            for j in range(size):
                path[j, i] *= inverse
            log_scale += matrices[size * size, i]
            product *= norm
            if not 1e-100 < product < 1e100:
                log_scale, product = log_scale + math.log(product), 1.0
        out[a] = log_scale + log(product)


@kernel
def run_tracks(chain: Floats, matrices: Floats, walk: Walk, out: Floats) -> None:
    """Fill `out[animal]` with the log of the sum of α where watching ends, and fill `walk.path`.

    `walk.start` holds log α, and is left holding a multiple of α.
    """
    if chain.shape[1] == 2:  # a constant size lets the inner loops unroll
        _advance(2, chain, matrices, walk, out)
    else:
        _advance(chain.shape[1], chain, matrices, walk, out)


@inline
def _retreat(
    size: int, chain: Floats, matrices: Floats, walk: Walk, pulls: tuple[Floats, Floats, Floats]
) -> None:
    is_cue, bounds, start, path = walk
    on_tracks, on_matrices, chain_pull = pulls
    # The pulls on the scaled α after a step, and on the product with its matrix that led there.
    beta, on_product = np.empty(size), np.empty(size)
    for a in range(len(bounds)):
        first, end = bounds[a, 0], bounds[a, 1]
        at_end = 1.0  # the sum of the scaled α
        if first == end:
            at_end = 0.0
            for k in range(size):
                at_end += start[k, a]
        for k in range(size):
            beta[k] = on_tracks[a] / at_end

        for i in range(end - 1, first - 1, -1):
            for j in range(size):
                cue_rate = chain[size, j] if is_cue[i] else 1.0
                on_product[j] = beta[j] * path[size, i] * cue_rate
                chain_pull[size, j] += beta[j] * path[j, i] if is_cue[i] else 0.0
            for k in range(size):
                before = start[k, a] if i == first else path[k, i - 1]
                total = 0.0
                for j in range(size):
                    on_matrices[k * size + j, i] = before * on_product[j]
                    total += matrices[k * size + j, i] * on_product[j]
                beta[k] = total

        for k in range(size):
            start[k, a] *= beta[k]


@kernel
def tracks_back(
    chain: Floats, matrices: Floats, walk: Walk, pulls: tuple[Floats, Floats, Floats]
) -> None:
    """The reverse of `run_tracks`. `walk.start` is left holding the pull on the first log α.

    Of the three `pulls`, that on each track's result is read, that on the tracks' matrices is
    filled, and that on the chain is added to.
    """
    if chain.shape[1] == 2:
        _retreat(2, chain, matrices, walk, pulls)
    else:
        _retreat(chain.shape[1], chain, matrices, walk, pulls)


@kernel
def tag_log_likelihood(eta: Floats, size: int, gaps: Floats, gradient: Floats) -> float:
    """The log density of the `gaps` between a tag's cues, given the first. Adds to `gradient`.

    A tag is one track with h = 1, which starts from α = π diag(λ) / Σ π λ.
    """
    chain, count = np.empty((2 * size + 2, size)), len(gaps)
    chain_of(eta, chain)
    rate, stationary = chain[size], chain[size + 1]
    steps, matrices = np.zeros((3, count)), np.empty((size * size + 1, count))
    is_cue, bounds = np.empty(count, np.int64), np.empty((1, 2), np.int64)
    bounds[0, 0], bounds[0, 1] = 0, count
    for i in range(count):
        steps[DURATION, i], steps[MEAN, i], is_cue[i] = gaps[i], 1.0, 1
    step_matrices(chain, steps, count, matrices)
    start, mean_rate = np.empty((size, 1)), 0.0
    for k in range(size):
        start[k, 0] = np.log(stationary[k] * rate[k])
        mean_rate += stationary[k] * rate[k]
    walk, log_sum = Walk(is_cue, bounds, start, np.empty((size + 1, count))), np.empty(1)
    run_tracks(chain, matrices, walk, log_sum)

    on_log_sum, on_matrices = np.empty(1), np.empty((size * size, count))
    on_log_sum[0] = 1.0
    chain_pull = np.zeros((size + 2, size))
    tracks_back(chain, matrices, walk, (on_log_sum, on_matrices, chain_pull))
    step_matrices_back(chain, steps, count, on_matrices, chain_pull, np.zeros((2, count)))
    for k in range(size):  # through the starting α
        chain_pull[size, k] += start[k, 0] - stationary[k] * rate[k] / mean_rate
        chain_pull[size + 1, k] += start[k, 0] / stationary[k] - rate[k] / mean_rate
    chain_back(eta, chain, chain_pull, gradient)
    return log_sum[0] - math.log(mean_rate)
