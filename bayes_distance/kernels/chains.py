"""Carry α through a run of step matrices: down the shared table, along a track, or along a tag."""

import math

import numpy as np

from .expm import step_matrices, step_matrices_back
from .jit import Array, inline, kernel, log, summing
from .markov import chain_back, chain_of

STENCIL = 6  # rows of the table that an animal is interpolated from


@kernel
def fill_table(chain: Array, matrices: Array, columns: int, alpha: Array, logs: Array) -> None:
    """α and log α of an unseen animal, by state and then by (row, column) of the grid."""
    size, cells = alpha.shape[0], alpha.shape[1] - columns
    factor = matrices[size * size]
    for k in range(size):
        for i in range(columns):
            alpha[k, i], logs[k, i] = chain[size + 1, k], 0.0
    for i in range(cells):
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
        logs[0, i + columns] = logs[0, i] + factor[i]
    for k in range(size - 1, -1, -1):
        own, values, shared = logs[k], alpha[k], logs[0]
        for i in range(cells + columns):
            own[i] = shared[i] + log(max(values[i], 1e-300))


@kernel
def table_back(
    matrices: Array, columns: int, alpha: Array, on_logs: Array, pull: Array, chain_pull: Array
) -> None:
    """Turn the pull on log α into pulls on the step matrices and on the stationary distribution."""
    size, cells = alpha.shape[0], alpha.shape[1] - columns
    for k in range(size):
        own, values = on_logs[k], alpha[k]
        for i in range(cells + columns):
            own[i] /= max(values[i], 1e-300)
    for i in range(cells - 1, -1, -1):
        if size == 2:
            a, b = on_logs[0, i + columns], on_logs[1, i + columns]
            pull[0, i], pull[1, i] = alpha[0, i] * a, alpha[0, i] * b
            pull[2, i], pull[3, i] = alpha[1, i] * a, alpha[1, i] * b
            on_logs[0, i] += matrices[0, i] * a + matrices[1, i] * b
            on_logs[1, i] += matrices[2, i] * a + matrices[3, i] * b
            continue
        for k in range(size):
            for j in range(size):
                pull[k * size + j, i] = alpha[k, i] * on_logs[j, i + columns]
                on_logs[k, i] += matrices[k * size + j, i] * on_logs[j, i + columns]
    for k in range(size):
        for i in range(columns):
            chain_pull[size + 1, k] += on_logs[k, i]


@summing
def interpolate(table: Array, start: Array, weights: Array, out: Array) -> None:
    """Each animal's value. A row of `weights` is those of the stencil and then of the columns."""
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
def interpolate_back(table: Array, start: Array, weights: Array, pull: Array) -> None:
    """The transpose of `interpolate`, added into `table`."""
    columns = np.uint64(weights.shape[1] - STENCIL)
    for a in range(len(start)):
        for row in range(np.uint64(STENCIL)):
            at, weight = np.uint64(start[a]) + row * columns, pull[a] * weights[a, row]
            for c in range(columns):
                table[at + c] += weight * weights[a, np.uint64(STENCIL) + c]


@inline
def _advance(
    size: int, chain: Array, matrices: Array, is_cue: Array, bounds: Array, ends: Array, path: Array
) -> None:
    for a in range(len(bounds) - 1):
        top = -np.inf
        for k in range(size):
            top = max(top, ends[k, a])
        for k in range(size):
            below = ends[k, a] - top
            ends[k, a] = 1.0 if below == 0 else 0.0 if below == -np.inf else math.exp(below)
        product = 0.0 if bounds[a] == bounds[a + 1] else 1.0
        for k in range(size if product == 0.0 else 0):
            product += ends[k, a]
        for i in range(bounds[a], bounds[a + 1]):
            norm = 0.0
            for j in range(size):
                total = 0.0
                for k in range(size):
                    before = ends[k, a] if i == bounds[a] else path[k, i - 1]
                    total += before * matrices[k * size + j, i]
                path[j, i] = total * (chain[size, j] if is_cue[i] else 1.0)
                norm += path[j, i]
            path[size, i] = inverse = 1.0 / norm
            for j in range(size):
                path[j, i] *= inverse
            top += matrices[size * size, i]
            product *= norm
            if not 1e-100 < product < 1e100:
                top, product = top + math.log(product), 1.0
        ends[size, a] = top + log(product)


@kernel
def run_tracks(
    chain: Array, matrices: Array, is_cue: Array, bounds: Array, ends: Array, path: Array
) -> None:
    """Carry each track from its first cue over the steps between its `bounds`.

    `ends[:-1]` holds log α just after the first cue, and is rescaled in place. `ends[-1]` gets
    the log of the sum of α at the end. `path` gets α after each step, summing to 1, and its scale.
    """
    if chain.shape[1] == 2:  # a constant size lets the inner loops unroll
        _advance(2, chain, matrices, is_cue, bounds, ends, path)
    else:
        _advance(chain.shape[1], chain, matrices, is_cue, bounds, ends, path)


@inline
def _retreat(size: int, chain: Array, matrices: Array, tracks: tuple, pulls: tuple) -> None:
    is_cue, bounds, ends, path = tracks
    pull, chain_pull = pulls
    beta = np.empty((2, size))
    for a in range(len(bounds) - 1):
        norm = 0.0 if bounds[a] == bounds[a + 1] else 1.0
        for k in range(size if norm == 0.0 else 0):
            norm += ends[k, a]
        for k in range(size):
            beta[0, k] = ends[size, a] / norm
        for i in range(bounds[a + 1] - 1, bounds[a] - 1, -1):
            for j in range(size):
                beta[1, j] = beta[0, j] * path[size, i] * (chain[size, j] if is_cue[i] else 1.0)
                chain_pull[size, j] += beta[0, j] * path[j, i] if is_cue[i] else 0.0
            for k in range(size):
                before, total = ends[k, a] if i == bounds[a] else path[k, i - 1], 0.0
                for j in range(size):
                    pull[k * size + j, i] = before * beta[1, j]
                    total += matrices[k * size + j, i] * beta[1, j]
                beta[0, k] = total
        for k in range(size):
            ends[k, a] *= beta[0, k]
            chain_pull[size, k] += ends[k, a]


@kernel
def tracks_back(chain: Array, matrices: Array, tracks: tuple, pulls: tuple) -> None:
    """The reverse of `run_tracks`, whose last four arguments are `tracks`.

    `ends[-1]` holds each track's weight, and `ends[:-1]` gets the pull on its first log α. `pulls`
    are those on the matrices and on the chain.
    """
    if chain.shape[1] == 2:
        _retreat(2, chain, matrices, tracks, pulls)
    else:
        _retreat(chain.shape[1], chain, matrices, tracks, pulls)


@kernel
def tag_log_likelihood(eta: Array, size: int, gaps: Array, is_cue: Array, gradient: Array) -> float:
    """The log density of the `gaps` between a tag's cues, given the first cue."""
    chain, count = chain_of(eta, size), len(gaps)
    steps, matrices = np.zeros((3, count)), np.empty((size * size + 1, count))
    for i in range(count):
        steps[0, i], steps[1, i] = gaps[i], 1.0
    step_matrices(chain, steps, count, matrices)
    ends, path, mean_rate = np.empty((size + 1, 1)), np.empty((size + 1, count)), 0.0
    for k in range(size):
        ends[k, 0] = np.log(chain[size + 1, k] * chain[size, k])
        mean_rate += chain[size + 1, k] * chain[size, k]
    bounds = np.array([0, count])
    run_tracks(chain, matrices, is_cue, bounds, ends, path)
    value, ends[size, 0] = ends[size, 0] - math.log(mean_rate), 1.0
    pull, chain_pull = np.empty((size * size, count)), np.zeros((size + 2, size))
    tracks_back(chain, matrices, (is_cue, bounds, ends, path), (pull, chain_pull))
    step_matrices_back(chain, steps, count, pull, chain_pull, np.zeros((2, count)))
    for k in range(size):
        chain_pull[size, k] -= chain[size + 1, k] * chain[size, k] / mean_rate
        chain_pull[size + 1, k] += ends[k, 0] / chain[size + 1, k] - chain[size, k] / mean_rate
    chain_back(eta, chain, chain_pull, gradient)
    return value
