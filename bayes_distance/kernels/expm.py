"""One fourth-order step of dα/dt = α (Q - diag(λ) h(t)), for many steps at once, and its adjoint.

With h known at a step's two Gauss points, the Magnus expansion adds a commutator to the mean of the
generator. Here the commutator is applied as a diagonal similarity around the exponential instead.
That has the same order, but keeps every entry positive however stiff the rates are.

Each matrix is returned divided by a factor whose log is returned beside it, so nothing underflows.
The adjoint holds that factor constant, which is exact because its users are homogeneous in it.

`steps` has the rows duration, mean h, and h at the first Gauss point less h at the second.
`out` has a row for each entry of the matrix, and then the log factor.
"""

import math

import numpy as np

from .jit import Array, exp, inline, kernel, summing

_COMMUTATOR = math.sqrt(3) / 12


@inline
def _two_state_parts(a: float, b: float, m1: float, m2: float) -> tuple[float, ...]:
    """For [[-a - m1, a], [b, -b - m2]]: half the diagonal's difference d, half the eigenvalues'
    difference r, exp(-2r), and exp(-r) times sinh(r) / r and times its slope in r²."""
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
def _two_states(chain: Array, steps: Array, count: int, out: Array) -> None:
    q1, q2, rate1, rate2 = chain[0, 1], chain[1, 0], chain[2, 0], chain[2, 1]
    duration, mean, change = steps[0], steps[1], steps[2]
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
    chain: Array, steps: Array, count: int, pull: Array, chain_pull: Array, step_pull: Array
) -> None:
    q1, q2, rate1, rate2 = chain[0, 1], chain[1, 0], chain[2, 0], chain[2, 1]
    duration, mean, change = steps[0], steps[1], steps[2]
    g11, g12, g21, g22 = pull[0], pull[1], pull[2], pull[3]
    d_mean, d_change = step_pull[0], step_pull[1]
    d_q1, d_q2, d_rate1, d_rate2 = 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        time = duration[i]
        a, b, m1, m2 = q1 * time, q2 * time, rate1 * time * mean[i], rate2 * time * mean[i]
        d, _, square, sinhc, slope = _two_state_parts(a, b, m1, m2)
        forth, back, root = _twist(_COMMUTATOR * time * change[i] * (rate2 - rate1))
        upper, lower = g12[i] * forth, g21[i] * back
        on_cosh, on_sinhc = g11[i] + g22[i], d * (g11[i] - g22[i]) + a * upper + b * lower
        on_trace = on_cosh * 0.5 * (1.0 + square) + on_sinhc * sinhc
        on_z = on_cosh * 0.5 * sinhc + on_sinhc * slope
        on_d = sinhc * (g11[i] - g22[i]) + 2.0 * d * on_z
        on_m1, on_m2 = -0.5 * (on_trace + on_d), -0.5 * (on_trace - on_d)
        on_twist = sinhc * (a * upper - b * lower) / root * _COMMUTATOR * time
        d_q1 += time * (on_m1 + sinhc * upper + b * on_z)
        d_q2 += time * (on_m2 + sinhc * lower + a * on_z)
        d_rate1 += on_m1 * m1 - on_twist * change[i] * rate1
        d_rate2 += on_m2 * m2 + on_twist * change[i] * rate2
        d_mean[i] += time * (on_m1 * rate1 + on_m2 * rate2)
        d_change[i] += on_twist * (rate2 - rate1)
    chain_pull[0, 1] += d_q1
    chain_pull[1, 0] += d_q2
    chain_pull[2, 0] += d_rate1
    chain_pull[2, 1] += d_rate2


@kernel
def _exponential(work: Array, tangent: bool) -> float:
    """Taylor series and squaring. `work[0]` is the matrix and `work[1]` a direction.

    Leaves the exponential in `work[2]` and its derivative in that direction in `work[3]`, both
    divided by the factor whose log is returned.
    """
    size, shift, norm = work.shape[1], 0.0, 0.0
    for k in range(size):
        shift = min(shift, work[0, k, k])
    for k in range(size):
        work[0, k, k] -= shift  # now no entry is negative, so no term cancels
        for j in range(size):
            norm += work[0, k, j]
            work[2, k, j], work[3, k, j] = 1.0 if k == j else 0.0, 0.0
    squarings = max(0, int(math.log2(min(norm, 1e30) + 1e-30) + 2.0))
    log_factor = shift * 0.5**squarings
    for turn in range(11 + squarings):
        series = turn < 11
        left, scale, top = (0, 0.5**squarings / (11 - turn), 0.0) if series else (2, 1.0, 0.0)
        for k in range(size):
            for j in range(size):
                value, slope = 0.0, 0.0
                for m in range(size):
                    value += work[left, k, m] * work[2, m, j]
                    if tangent:
                        slope += (
                            work[left, k, m] * work[3, m, j] + work[left + 1, k, m] * work[2, m, j]
                        )
                work[4, k, j] = value * scale + (1.0 if series and k == j else 0.0)
                work[5, k, j], top = slope * scale, max(top, work[4, k, j])
        inverse = 1.0 if series else 1.0 / top
        log_factor = log_factor if series else 2 * log_factor + math.log(top)
        for k in range(size):
            for j in range(size):
                work[2, k, j], work[3, k, j] = work[4, k, j] * inverse, work[5, k, j] * inverse
    return log_factor


@kernel
def step_matrices(chain: Array, steps: Array, count: int, out: Array) -> None:
    """Fill the first `count` columns of `out`. `chain` comes from `markov.chain_of`."""
    size = chain.shape[1]
    if size == 2:
        _two_states(chain, steps, count, out)
        return
    work = np.zeros((6, size, size))
    for i in range(count):
        time, twist = steps[0, i], _COMMUTATOR * steps[0, i] * steps[2, i]
        if size == 1:
            out[0, i], out[1, i] = 1.0, -time * steps[1, i] * chain[1, 0]
            continue
        for k in range(size):
            for j in range(size):
                work[0, k, j] = time * (
                    chain[k, j] - (steps[1, i] * chain[size, k] if k == j else 0)
                )
        out[size * size, i] = _exponential(work, False)
        for k in range(size):
            back = _twist(twist * chain[size, k])[1]
            for j in range(size):
                out[k * size + j, i] = back * work[2, k, j] * _twist(twist * chain[size, j])[0]


@kernel
def step_matrices_back(
    chain: Array, steps: Array, count: int, pull: Array, chain_pull: Array, step_pull: Array
) -> None:
    """Given `pull` on the matrices, add to those on the chain and on h's mean and change."""
    size = chain.shape[1]
    if size == 2:
        _two_states_back(chain, steps, count, pull, chain_pull, step_pull)
        return
    work = np.zeros((6, size, size))
    for i in range(count):
        time, twist = steps[0, i], _COMMUTATOR * steps[0, i] * steps[2, i]
        if size == 1:
            step_pull[0, i] -= pull[0, i] * time * chain[1, 0]
            chain_pull[1, 0] -= pull[0, i] * time * chain[1, 0] * steps[1, i]
            continue
        # The adjoint of the exponential's derivative at M is its derivative at the transpose of M.
        for k in range(size):
            back = _twist(twist * chain[size, k])[1]
            for j in range(size):
                work[0, j, k] = time * (
                    chain[k, j] - (steps[1, i] * chain[size, k] if k == j else 0)
                )
                work[1, k, j] = back * pull[k * size + j, i] * _twist(twist * chain[size, j])[0]
        _exponential(work, True)
        for k in range(size):
            on_twist = 0.0
            for j in range(size):
                chain_pull[k, j] += time * work[3, k, j]
                on_twist += work[1, j, k] * work[2, k, j] - work[1, k, j] * work[2, j, k]
            on_twist *= chain[size, k] / _twist(twist * chain[size, k])[2]
            on_mean = -time * work[3, k, k] * chain[size, k]
            chain_pull[size, k] += on_mean * steps[1, i] + on_twist * twist
            step_pull[0, i] += on_mean
            step_pull[1, i] += on_twist * _COMMUTATOR * time
