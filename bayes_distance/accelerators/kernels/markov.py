"""The Markov chains of MMPP's accelerator: their rates, step matrices, and runs of steps."""

import math
from typing import NamedTuple

import numpy as np

from ...backend.jit import Floats, Ints, exp, inline, kernel, log, logistic, summing
from ...backend.recursion import invert

# A Markov chain's rates and stationary distribution from its parameters, and the way back.
#
# One state has the parameter log λ. Two have log dive cycle, logit surface fraction and two log λ.
# More have the log of each switching rate, row by row, and then each log λ. So n states always
# have n² parameters. With dive cycle τ and surface fraction γ, the mean dwell times are τγ and
# τ(1 - γ).
#
# A `chain[2n + 2, state]` stacks:
#
#     chain[:n]        the generator Q, from the row's state to the column's
#     chain[n]         the cue rates λ, per second
#     chain[n + 1]     the stationary distribution π
#     chain[n + 2:]    (Q - c)⁻¹, where c > 0 is taken from every entry so that the inverse exists.
#                      Two states do not need it
#
# A `chain_pull[n + 2, state]` holds the pulls on Q, on log λ and on π in the same rows.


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


# One fourth-order step of dα/dt = α (Q - diag(λ) h(t)), for many steps at once, and its adjoint.
#
# With h known at a step's two Gauss points, the Magnus expansion adds a commutator to the mean of
# the generator. Here the commutator is applied as a diagonal similarity around the exponential
# instead. That has the same order, but keeps every entry positive however stiff the rates are.
#
# Each matrix is returned divided by a factor whose log is returned beside it, so nothing
# underflows. The adjoint holds that factor constant, which is exact because its users are
# homogeneous in it.
#
#     steps[3, step]            duration, mean h, and the first Gauss point's h less the second's
#     out[n² + 1, step]         for n states, entry (k, j) in row k n + j, and then the log factor
#     pull[n², step]            the pulls on those entries
#     step_pull[2, step]        the pulls on mean h, and on its change
#     chain, chain_pull         see `markov`

DURATION, MEAN, CHANGE = range(3)  # the rows of `steps`
ON_MEAN, ON_CHANGE = range(2)  # the rows of `step_pull`

_COMMUTATOR = math.sqrt(3) / 12  # its weight in the Magnus expansion
_TAYLOR_TERMS = 11
# The matrices in `work`. Each is followed by its derivative, and the last two are scratch.
MATRIX, DIRECTION, RESULT, DERIVATIVE, _NEXT, _NEXT_DERIVATIVE = range(6)


@inline
def _two_state_parts(
    a: float, b: float, m1: float, m2: float
) -> tuple[float, float, float, float, float]:
    """The pieces of exp(M) = exp(trace / 2) (cosh r + (M - trace / 2) sinh(r) / r).

    M is [[-a - m1, a], [b, -b - m2]]: a and b are the expected switches in a step, and m1 and m2
    the expected sightings. Returns half the diagonal's difference d, half the eigenvalues'
    difference r, exp(-2r), and exp(-r) times sinh(r) / r and times its slope in z = r².
    """
    d = 0.5 * (b + m2 - a - m1)
    z = d * d + a * b
    r = math.sqrt(z)
    decay = exp(max(-r, -150.0))
    square, inverse = decay * decay, 1.0 / max(r, 0.05)
    sinhc = 0.5 * (1.0 - square) * inverse
    slope = 0.5 * (0.5 * (1.0 + square) - sinhc) * inverse * inverse
    if r < 0.05:  # the eigenvalues are nearly equal
        sinhc = decay * (1.0 + z * (1 / 6 + z * (1 / 120 + z * (1 / 5040))))
        slope = decay * (1 / 6 + z * (1 / 60 + z * (1 / 1680 + z * (1 / 90720))))
    return d, r, square, sinhc, slope


@inline
def _twist(epsilon: float) -> tuple[float, float, float]:
    """exp(±asinh ε), which is exp(±ε) to third order but grows only linearly, and cosh(asinh ε)."""
    root = math.sqrt(1.0 + epsilon * epsilon)
    return root + epsilon, root - epsilon, root


@kernel
def _two_states(chain: Floats, steps: Floats, count: int, out: Floats) -> None:
    """`step_matrices` in closed form. The log factor is the larger eigenvalue."""
    q1, q2, rate1, rate2 = chain[0, 1], chain[1, 0], chain[2, 0], chain[2, 1]
    duration, mean, change = steps[DURATION], steps[MEAN], steps[CHANGE]
    t11, t12, t21, t22, log_factor = out[0], out[1], out[2], out[3], out[4]
    for i in range(count):
        time = duration[i]
        a, b, m1, m2 = q1 * time, q2 * time, rate1 * time * mean[i], rate2 * time * mean[i]
        d, r, square, sinhc, _ = _two_state_parts(a, b, m1, m2)
        forth, back, _ = _twist(_COMMUTATOR * time * change[i] * (rate2 - rate1))
        wide = r + abs(d)
        narrow = a * b / max(wide, 1e-300)  # r - |d|, without the cancellation
        t11[i] = square + sinhc * (wide if d > 0 else narrow)
        t22[i] = square + sinhc * (narrow if d > 0 else wide)
        t12[i], t21[i] = sinhc * a * forth, sinhc * b * back
        log_factor[i] = -(a * m2 + b * m1 + m1 * m2) / max(0.5 * (a + b + m1 + m2) + r, 1e-300)


@summing
def _two_states_back(
    chain: Floats, steps: Floats, count: int, pull: Floats, chain_pull: Floats, step_pull: Floats
) -> None:
    """`step_matrices_back` in closed form."""
    q1, q2, rate1, rate2 = chain[0, 1], chain[1, 0], chain[2, 0], chain[2, 1]
    duration, mean, change = steps[DURATION], steps[MEAN], steps[CHANGE]
    on_11, on_12, on_21, on_22 = pull[0], pull[1], pull[2], pull[3]
    on_mean, on_change = step_pull[ON_MEAN], step_pull[ON_CHANGE]
    on_q1, on_q2, on_log_rate1, on_log_rate2 = 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        time = duration[i]
        a, b, m1, m2 = q1 * time, q2 * time, rate1 * time * mean[i], rate2 * time * mean[i]
        d, _, square, sinhc, slope = _two_state_parts(a, b, m1, m2)
        forth, back, root = _twist(_COMMUTATOR * time * change[i] * (rate2 - rate1))

        # From the four entries back to the pieces of the exponential.
        upper, lower = on_12[i] * forth, on_21[i] * back
        on_cosh = on_11[i] + on_22[i]
        on_sinhc = d * (on_11[i] - on_22[i]) + a * upper + b * lower
        on_trace = on_cosh * 0.5 * (1.0 + square) + on_sinhc * sinhc
        on_z = on_cosh * 0.5 * sinhc + on_sinhc * slope
        on_d = sinhc * (on_11[i] - on_22[i]) + 2.0 * d * on_z
        on_m1, on_m2 = -0.5 * (on_trace + on_d), -0.5 * (on_trace - on_d)
        on_twist = sinhc * (a * upper - b * lower) / root * _COMMUTATOR * time

        # From those to the rates and the hazard.
        on_q1 += time * (on_m1 + sinhc * upper + b * on_z)
        on_q2 += time * (on_m2 + sinhc * lower + a * on_z)
        on_log_rate1 += on_m1 * m1 - on_twist * change[i] * rate1
        on_log_rate2 += on_m2 * m2 + on_twist * change[i] * rate2
        on_mean[i] += time * (on_m1 * rate1 + on_m2 * rate2)
        on_change[i] += on_twist * (rate2 - rate1)
    chain_pull[0, 1] += on_q1
    chain_pull[1, 0] += on_q2
    chain_pull[2, 0] += on_log_rate1
    chain_pull[2, 1] += on_log_rate2


@kernel
def exponential(work: Floats, tangent: bool) -> float:
    """exp(M) = exp(M / 2^s)^(2^s), by a Taylor series and s squarings, in `work[6, n, n]`.

    Reads the matrix and, if `tangent`, a direction. Leaves the result and its derivative in that
    direction, both divided by the factor whose log is returned.
    """
    size, shift, norm = work.shape[1], 0.0, 0.0
    for k in range(size):
        shift = min(shift, work[MATRIX, k, k])
    for k in range(size):
        work[MATRIX, k, k] -= shift  # for a chain no entry is now negative, so no term cancels
        for j in range(size):
            norm += abs(work[MATRIX, k, j])
            work[RESULT, k, j] = 1.0 if k == j else 0.0
            work[DERIVATIVE, k, j] = 0.0
    squarings = max(0, int(math.log2(min(norm, 1e30) + 1e-30) + 2.0))
    log_factor = shift * 0.5**squarings

    # Each turn is one product: R ← I + scale M R in Horner's rule for the series, and then R ← R R.
    for turn in range(_TAYLOR_TERMS + squarings):
        in_series = turn < _TAYLOR_TERMS
        left, d_left = (MATRIX, DIRECTION) if in_series else (RESULT, DERIVATIVE)
        scale = 0.5**squarings / (_TAYLOR_TERMS - turn) if in_series else 1.0
        top = 0.0
        for k in range(size):
            for j in range(size):
                value, slope = 0.0, 0.0
                for m in range(size):
                    value += work[left, k, m] * work[RESULT, m, j]
                    if tangent:
                        slope += (
                            work[left, k, m] * work[DERIVATIVE, m, j]
                            + work[d_left, k, m] * work[RESULT, m, j]
                        )
                work[_NEXT, k, j] = value * scale + (1.0 if in_series and k == j else 0.0)
                work[_NEXT_DERIVATIVE, k, j] = slope * scale
                top = max(top, abs(work[_NEXT, k, j]))
        inverse = 1.0
        if not in_series:  # keep the largest entry at 1
            inverse, log_factor = 1.0 / top, 2 * log_factor + math.log(top)
        for k in range(size):
            for j in range(size):
                work[RESULT, k, j] = work[_NEXT, k, j] * inverse
                work[DERIVATIVE, k, j] = work[_NEXT_DERIVATIVE, k, j] * inverse
    return log_factor


@kernel
def step_matrices(chain: Floats, steps: Floats, count: int, out: Floats) -> None:
    """Fill the first `count` steps of `out` with T⁻¹ exp(duration (Q - diag(λ) mean h)) T.

    T is diagonal, with the `_twist` of (√3 / 12) duration × change in h × λ.
    """
    size = chain.shape[1]
    if size == 2:
        _two_states(chain, steps, count, out)
        return
    rate, work = chain[size], np.zeros((6, size, size))
    for i in range(count):
        time, mean = steps[DURATION, i], steps[MEAN, i]
        twist = _COMMUTATOR * time * steps[CHANGE, i]
        if size == 1:  # the log factor is all that there is
            out[0, i], out[1, i] = 1.0, -time * mean * rate[0]
            continue
        for k in range(size):
            for j in range(size):
                work[MATRIX, k, j] = time * (chain[k, j] - (mean * rate[k] if k == j else 0))
        out[size * size, i] = exponential(work, False)
        for k in range(size):
            back = _twist(twist * rate[k])[1]
            for j in range(size):
                out[k * size + j, i] = back * work[RESULT, k, j] * _twist(twist * rate[j])[0]


@kernel
def step_matrices_back(
    chain: Floats, steps: Floats, count: int, pull: Floats, chain_pull: Floats, step_pull: Floats
) -> None:
    """Given `pull` on the matrices, add to those on the chain and on h's mean and change."""
    size = chain.shape[1]
    if size == 2:
        _two_states_back(chain, steps, count, pull, chain_pull, step_pull)
        return
    rate, on_log_rate, work = chain[size], chain_pull[size], np.zeros((6, size, size))
    for i in range(count):
        time, mean = steps[DURATION, i], steps[MEAN, i]
        twist = _COMMUTATOR * time * steps[CHANGE, i]
        if size == 1:
            step_pull[ON_MEAN, i] -= pull[0, i] * time * rate[0]
            on_log_rate[0] -= pull[0, i] * time * rate[0] * mean
            continue
        # The adjoint of the exponential's derivative at M is its derivative at the transpose of M.
        for k in range(size):
            back = _twist(twist * rate[k])[1]
            for j in range(size):
                work[MATRIX, j, k] = time * (chain[k, j] - (mean * rate[k] if k == j else 0))
                work[DIRECTION, k, j] = back * pull[k * size + j, i] * _twist(twist * rate[j])[0]
        exponential(work, True)
        for k in range(size):
            on_twist = 0.0  # T's entry k multiplies column k, and divides row k
            for j in range(size):
                chain_pull[k, j] += time * work[DERIVATIVE, k, j]
                in_column = work[DIRECTION, j, k] * work[RESULT, k, j]
                in_row = work[DIRECTION, k, j] * work[RESULT, j, k]
                on_twist += in_column - in_row
            on_twist *= rate[k] / _twist(twist * rate[k])[2]
            on_mean = -time * work[DERIVATIVE, k, k] * rate[k]
            on_log_rate[k] += on_mean * mean + on_twist * twist
            step_pull[ON_MEAN, i] += on_mean
            step_pull[ON_CHANGE, i] += on_twist * _COMMUTATOR * time


# Carry α through a run of step matrices: down the shared table, along a track, or along a tag.
#
# α is a row vector over the n states: the probability of what has been seen so far, and of being in
# each.
#
#     over a step    α ← α × the step's matrix        `matrices[n² + 1, step]`, from `expm`
#     at a cue       α ← α diag(λ)                    `chain`, from `markov`
#
# The table holds α for an animal that has not been seen. Its rows run from the forward limit to
# abeam, and its columns across the strip. They are flattened into cells, row by row, so step i
# leads from cell i to cell i + `columns`.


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
