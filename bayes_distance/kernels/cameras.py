"""Two cameras: the rates of single and double detections, and the weight of each candidate pair.

The line is cut into cells of constant parameters. `eta` holds six predictors for each cell.
"""

import math

import numpy as np

from .jit import Array, inline, kernel, logistic

DENSITY, SURFACE, MOVEMENT, CYCLE, PERCEPTION1, PERCEPTION2 = range(6)
LENGTH, LAG, SPEED, HALF_WIDTH, COUNT1, COUNT2 = range(6)  # the columns of `cells`

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_PEAK = 1 / math.sqrt(2 * math.pi)


@inline
def _again(t: float, up: float, down: float, sigma: float, cycle: float, width: float) -> tuple:
    """U(t), S(t), and the slopes of log(U S) in logit γ, log σ and log τ."""
    z = 2 * width / (sigma * math.sqrt(t))
    edge = -2 * _PEAK * math.expm1(-z * z / 2) / z
    stay = math.erf(z / math.sqrt(2)) - edge
    decay = t / (cycle * up * down)
    decay = decay if decay < 700 else 700.0  # also where there is no diving, or no memory of it
    memory = down * math.exp(-decay)
    surface = up + memory
    d_up = up * down - up * memory + memory * decay * (down - up)
    return surface, stay, d_up / surface, -edge / stay, memory * decay / surface


@kernel
def _recapture(eta: Array, cell: Array) -> tuple[float, float, float, float]:
    """∫ U S f dt, and the slopes of its log in logit γ, log σ and log τ.

    The delay t is inverse Gaussian, so v (t - lag) / (σ √t) is a standard normal variable with
    the extra weight 2 lag / (lag + t).
    """
    up, down = logistic(eta[SURFACE])
    sigma, cycle, lag = math.exp(eta[MOVEMENT]), math.exp(eta[CYCLE]), cell[LAG]
    total, d_up, d_sigma, d_cycle = 0.0, 0.0, 0.0, 0.0
    for k in range(len(_NODES)):
        drift = _NODES[k] * sigma / cell[SPEED]
        spread = math.sqrt(drift * drift + 4 * lag)
        t = ((spread + drift) / 2 if drift > 0 else 2 * lag / (spread - drift)) ** 2
        surface, stay, s_up, s_sigma, s_cycle = _again(t, up, down, sigma, cycle, cell[HALF_WIDTH])
        value = _WEIGHTS[k] * 2 * lag / (lag + t) * surface * stay
        s_delay = s_sigma / 2 - s_cycle - t / (lag + t)  # the slope in log t
        total += value
        d_up += value * s_up
        d_sigma += value * (s_sigma + s_delay * 2 * drift / spread)
        d_cycle += value * s_cycle
    return total, d_up / total, d_sigma / total, d_cycle / total


@kernel
def cell_rates(eta: Array, cells: Array) -> tuple[Array, Array]:
    """Each cell's a1, a2 and ΛB per unit length, and the slopes of their logs in its predictors."""
    rates = np.empty((len(cells), 3))
    slopes = np.zeros((len(cells), 3, 6))
    again, s_up, s_sigma, s_cycle = 0.0, 0.0, 0.0, 0.0
    for c in range(len(cells)):
        own = eta[6 * c : 6 * c + 6]
        same = c > 0
        for k in range(1, 4):  # neighbours often differ in density alone
            same = same and own[k] == eta[6 * c - 6 + k] and cells[c, k] == cells[c - 1, k]
        if not same:
            again, s_up, s_sigma, s_cycle = _recapture(own, cells[c])
        up, down = logistic(own[SURFACE])
        visible = 2 * cells[c, HALF_WIDTH] * math.exp(own[DENSITY]) * up
        p1, q1 = logistic(own[PERCEPTION1])
        p2, q2 = logistic(own[PERCEPTION2])
        rates[c, 0] = visible * p1 * (1 - p2 * again)
        rates[c, 1] = visible * p2 * (1 - p1 * again)
        rates[c, 2] = visible * p1 * p2 * again
        pulls = (-p2 * again / (1 - p2 * again), -p1 * again / (1 - p1 * again), 1.0)
        for j in range(3):
            slopes[c, j, DENSITY] = 1.0
            slopes[c, j, SURFACE] = down + pulls[j] * s_up
            slopes[c, j, MOVEMENT] = pulls[j] * s_sigma
            slopes[c, j, CYCLE] = pulls[j] * s_cycle
            slopes[c, j, PERCEPTION1] = q1 * (pulls[j] if j == 1 else 1.0)
            slopes[c, j, PERCEPTION2] = q2 * (pulls[j] if j == 0 else 1.0)
    return rates, slopes


@kernel
def pair_weights(
    eta: Array, cells: Array, pairs: Array, delay: Array
) -> tuple[Array, Array, Array]:
    """Every log w_ij followed by each cell's part of the likelihood outside Z, with the Jacobian.

    A row of `pairs` gives the cells of its two detections; the pair takes the first one's
    parameters. The Jacobian is in the sparse form of `linear.gather`.
    """
    rates, slopes = cell_rates(eta, cells)
    count = len(pairs) + len(cells)
    values = np.empty(count)
    index = np.zeros((count, 12), np.int64)
    jacobian = np.zeros((count, 12))
    shared = np.empty((len(cells), 8))
    for c in range(len(cells)):
        row, own, cell = len(pairs) + c, eta[6 * c : 6 * c + 6], cells[c]
        up, down = logistic(own[SURFACE])
        p1, q1 = logistic(own[PERCEPTION1])
        p2, q2 = logistic(own[PERCEPTION2])
        sigma, log_a1, log_a2 = math.exp(own[MOVEMENT]), np.log(rates[c, 0]), np.log(rates[c, 1])
        front = own[DENSITY] + np.log(2 * cell[HALF_WIDTH] * up * p1 * p2 * cell[LAG] / sigma)
        parts = (up, down, q1, q2, sigma, math.exp(own[CYCLE]), front - log_a1, log_a2)
        for k in range(8):
            shared[c, k] = parts[k]
        values[row] = cell[COUNT1] * log_a1 + cell[COUNT2] * log_a2
        for j in range(3):
            expected = cell[LENGTH] * rates[c, j]
            values[row] -= expected
            for k in range(6):
                index[row, k] = 6 * c + k
                seen = cell[COUNT1 + j] if j < 2 else 0.0
                jacobian[row, k] += (seen - expected) * slopes[c, j, k]
    for row in range(len(pairs)):
        c, other, t = pairs[row, 0], pairs[row, 1], delay[row]
        up, down, sigma, cycle = shared[c, 0], shared[c, 1], shared[c, 4], shared[c, 5]
        surface, stay, s_up, s_sigma, s_cycle = _again(
            t, up, down, sigma, cycle, cells[c, HALF_WIDTH]
        )
        moved = (cells[c, SPEED] * (t - cells[c, LAG]) / sigma) ** 2 / t
        values[row] = shared[c, 6] - shared[other, 7] - moved / 2
        values[row] += np.log(surface * stay * _PEAK / (t * math.sqrt(t)))
        direct = (1.0, down + s_up, s_sigma + moved - 1, s_cycle, shared[c, 2], shared[c, 3])
        for k in range(6):
            index[row, k], index[row, 6 + k] = 6 * c + k, 6 * other + k
            jacobian[row, k], jacobian[row, 6 + k] = (
                direct[k] - slopes[c, 0, k],
                -slopes[other, 1, k],
            )
    return values, index, jacobian
