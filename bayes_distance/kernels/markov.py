"""A Markov chain's rates and stationary distribution from its parameters, and the way back.

One state has the parameter log λ. Two have log dive cycle, logit surface fraction and two log λ.
More have the log of each switching rate, row by row, and then each log λ.
"""

import math

import numpy as np

from .jit import Array, kernel, logistic


@kernel
def _invert(matrix: Array, inverse: Array) -> None:
    """Gauss-Jordan elimination with pivoting, which destroys `matrix`."""
    size = len(matrix)
    for k in range(size):
        for j in range(size):
            inverse[k, j] = 1.0 if k == j else 0.0
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            best = row if abs(matrix[row, k]) > abs(matrix[best, k]) else best
        pivot = matrix[best, k]
        for j in range(size):
            top, other = matrix[best, j] / pivot, inverse[best, j] / pivot
            matrix[best, j], inverse[best, j] = matrix[k, j], inverse[k, j]
            matrix[k, j], inverse[k, j] = top, other
        for row in range(size):
            factor = matrix[row, k] if row != k else 0.0
            for j in range(size):
                matrix[row, j] -= factor * matrix[k, j]
                inverse[row, j] -= factor * inverse[k, j]


@kernel
def chain_of(eta: Array, states: int) -> Array:
    """The generator Q, a row of cue rates, the stationary distribution, and (Q - c)⁻¹, stacked."""
    chain = np.zeros((2 * states + 2, states))
    at, shift = 0, 0.0 if states > 1 else 1.0
    for k in range(states):
        chain[states, k] = math.exp(eta[len(eta) - states + k])
        for j in range(states):
            if j != k:
                log_rate = eta[at] if states > 2 else -eta[0] - math.log(logistic(eta[1])[k])
                chain[k, j] = math.exp(log_rate)
                chain[k, k] -= chain[k, j]
                shift += chain[k, j]
                at += 1
    shifted = np.empty((states, states))
    for k in range(states):
        for j in range(states):
            shifted[k, j] = chain[k, j] - shift
    _invert(shifted, chain[states + 2 :])
    for k in range(states):  # π (Q - c) = -c
        for j in range(states):
            chain[states + 1, j] -= shift * chain[states + 2 + k, j]
    return chain


@kernel
def chain_back(eta: Array, chain: Array, pull: Array, gradient: Array) -> None:
    """Add to `gradient`, given the `pull` on Q, the log cue rates and the stationary row."""
    states, at = chain.shape[1], 0
    for j in range(states):
        through = 0.0
        for k in range(states):
            through += chain[states + 2 + j, k] * pull[states + 1, k]
        for k in range(states):
            pull[k, j] -= chain[states + 1, k] * through
    for k in range(states):
        gradient[len(eta) - states + k] += pull[states, k]
        for j in range(states):
            if j != k:
                slope = chain[k, j] * (pull[k, j] - pull[k, k])
                if states > 2:
                    gradient[at] += slope
                else:
                    gradient[0] -= slope
                    gradient[1] += slope * (2 * k - 1) * logistic(eta[1])[1 - k]
                at += 1
