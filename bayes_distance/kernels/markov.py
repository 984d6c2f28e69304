"""A Markov chain's rates and stationary distribution from its parameters, and the way back.

One state has the parameter log λ. Two have log dive cycle, logit surface fraction and two log λ.
More have the log of each switching rate, row by row, and then each log λ. So n states always
have n² parameters. With dive cycle τ and surface fraction γ, the mean dwell times are τγ and
τ(1 - γ).

A `chain[2n + 2, state]` stacks:

    chain[:n]        the generator Q, from the row's state to the column's
    chain[n]         the cue rates λ, per second
    chain[n + 1]     the stationary distribution π
    chain[n + 2:]    (Q - c)⁻¹, where c > 0 is taken from every entry so that the inverse exists.
                     Two states do not need it

A `chain_pull[n + 2, state]` holds the pulls on Q, on log λ and on π in the same rows.
"""

import math

import numpy as np

from .jit import Floats, kernel, logistic


@kernel
def invert(matrix: Floats, inverse: Floats) -> None:
    """Gauss-Jordan elimination with pivoting, which destroys `matrix`."""
    size = len(matrix)
    for k in range(size):
        for j in range(size):
            inverse[k, j] = 1.0 if k == j else 0.0
    for k in range(size):
        # Swap the row with the largest pivot into place, and divide it by that pivot.
        best = k
        for row in range(k + 1, size):
            best = row if abs(matrix[row, k]) > abs(matrix[best, k]) else best
        pivot = matrix[best, k]
        for j in range(size):
            top, other = matrix[best, j] / pivot, inverse[best, j] / pivot
            matrix[best, j], inverse[best, j] = matrix[k, j], inverse[k, j]
            matrix[k, j], inverse[k, j] = top, other
        # Clear the pivot's column in the other rows.
        for row in range(size):
            factor = matrix[row, k] if row != k else 0.0
            for j in range(size):
                matrix[row, j] -= factor * matrix[k, j]
                inverse[row, j] -= factor * inverse[k, j]


@kernel
def chain_of(eta: Floats, chain: Floats) -> None:
    """Fill in the `chain` that has the parameters `eta`."""
    states = chain.shape[1]
    rate, stationary, inverse = chain[states], chain[states + 1], chain[states + 2 :]
    shift = 0.0 if states > 1 else 1.0  # c: the sum of the switching rates, if there are any
    at = 0
    for k in range(states):
        rate[k] = math.exp(eta[len(eta) - states + k])
        chain[k, k], stationary[k] = 0.0, 0.0
        for j in range(states):
            if j != k:
                log_rate = eta[at] if states > 2 else -eta[0] - math.log(logistic(eta[1])[k])
                chain[k, j] = math.exp(log_rate)
                chain[k, k] -= chain[k, j]
                shift += chain[k, j]
                at += 1
    if states == 2:
        stationary[0], stationary[1] = logistic(eta[1])
        return

    # Since π Q = 0 and π sums to 1, every entry of π (Q - c) is -c.
    shifted = np.empty((states, states))
    for k in range(states):
        for j in range(states):
            shifted[k, j] = chain[k, j] - shift
    invert(shifted, inverse)
    for k in range(states):
        for j in range(states):
            stationary[j] -= shift * inverse[k, j]


@kernel
def chain_back(eta: Floats, chain: Floats, pull: Floats, gradient: Floats) -> None:
    """Add to the `gradient` in `eta`, given the `pull` on the chain, which is overwritten."""
    states = chain.shape[1]
    stationary, inverse = chain[states + 1], chain[states + 2 :]
    on_log_rate, on_stationary = pull[states], pull[states + 1]

    # Move the pull on π to Q, by dπ = -π dQ (Q - c)⁻¹. With two states, π is γ and 1 - γ.
    if states == 2:
        gradient[1] += (on_stationary[0] - on_stationary[1]) * stationary[0] * stationary[1]
    for j in range(0 if states == 2 else states):
        through = 0.0
        for k in range(states):
            through += inverse[j, k] * on_stationary[k]
        for k in range(states):
            pull[k, j] -= stationary[k] * through

    at = 0
    for k in range(states):
        gradient[len(eta) - states + k] += on_log_rate[k]
        for j in range(states):
            if j != k:
                on_log_switch = chain[k, j] * (pull[k, j] - pull[k, k])  # each row of Q sums to 0
                if states > 2:
                    gradient[at] += on_log_switch
                else:
                    up, down = logistic(eta[1])
                    gradient[0] -= on_log_switch
                    gradient[1] += on_log_switch * (-down if k == 0 else up)
                at += 1
