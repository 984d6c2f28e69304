"""One fourth-order step of dα/dt = α (Q - diag(λ) h(t)), for many steps at once, and its adjoint.

With h known at a step's two Gauss points, the Magnus expansion adds a commutator to the mean of the
generator. Here the commutator is applied as a diagonal similarity around the exponential instead.
That has the same order, but keeps every entry positive however stiff the rates are.

Each matrix is returned divided by a factor whose log is returned beside it, so nothing underflows.
The adjoint holds that factor constant, which is exact because its users are homogeneous in it.

    steps[3, step]            duration, mean h, and h at the first Gauss point less h at the second
    out[n² + 1, step]         for n states, entry (k, j) in row k n + j, and then the log factor
    pull[n², step]            the pulls on those entries
    step_pull[2, step]        the pulls on mean h, and on its change
    chain, chain_pull         see `markov`
"""

import math

import numpy as np

from .jit import Floats, exp, inline, kernel, summing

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
