"""Two cameras: the rates of single and double detections, and the weight of each candidate pair.

The cameras pass a strip of half-width w at speed v, a lag l apart. With D the density, γ the
surface fraction, σ the movement, τ the dive cycle and p_j camera j's perception:

    f(t) = v l exp(-v² (l - t)² / 2σ²t) / √(2πσ²t³)          the delay between the two passes
    U(t) = γ + (1 - γ) exp(-t / (τγ(1 - γ)))                 up again, given up
    S(t) = 2Φ(z) - 1 - 2(φ(0) - φ(z)) / z,  z = 2w / σ√t     in the strip again, given in
    B = γ p1 p2 ∫ U S f dt,   Λ = 2wD,   a_j = Λ (γ p_j - B)

    log L = -length (a1 + a2 + ΛB) + n1 log a1 + n2 log a2 + log Z

Z is `pairing`'s sum. The line is cut into cells of constant parameters. `eta` holds six predictors
for each cell in turn, and `cells[cell, 6]` what is known of it.
"""

import math

import numpy as np

from .jit import Floats, Ints, inline, kernel, logistic

DENSITY, SURFACE, MOVEMENT, CYCLE, PERCEPTION1, PERCEPTION2 = range(6)  # a cell's predictors
PREDICTORS = 6
LENGTH, LAG, SPEED, HALF_WIDTH, COUNT1, COUNT2 = range(6)  # the columns of `cells`
FIRST_ONLY, SECOND_ONLY, BOTH = range(3)  # the columns of the rates

# What `pair_weights` works out once for each cell, and reads for each pair.
_UP, _DOWN, _MISS1, _MISS2, _SIGMA, _TAU, _LOG_FRONT, _LOG_A2 = range(8)

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_PEAK = 1 / math.sqrt(2 * math.pi)  # φ(0)


@inline
def _again(
    t: float, up: float, down: float, sigma: float, cycle: float, width: float
) -> tuple[float, float, float, float, float]:
    """U(t), S(t), and the slopes of log(U S) in logit γ, log σ and log τ. `down` is 1 - γ."""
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
def _recapture(eta: Floats, cell: Floats) -> tuple[float, float, float, float]:
    """∫ U S f dt in one cell, and the slopes of its log in logit γ, log σ and log τ.

    The delay t is inverse Gaussian, so v (t - lag) / (σ √t) is a standard normal variable with
    the extra weight 2 lag / (lag + t).
    """
    up, down = logistic(eta[SURFACE])
    sigma, cycle, lag = math.exp(eta[MOVEMENT]), math.exp(eta[CYCLE]), cell[LAG]
    total, total_up, total_sigma, total_cycle = 0.0, 0.0, 0.0, 0.0
    for k in range(len(_NODES)):
        # √t is the positive root of t - drift √t - lag, in the form that does not cancel.
        drift = _NODES[k] * sigma / cell[SPEED]
        spread = math.sqrt(drift * drift + 4 * lag)
        root = (spread + drift) / 2 if drift > 0 else 2 * lag / (spread - drift)
        t = root * root
        surface, stay, d_up, d_sigma, d_cycle = _again(t, up, down, sigma, cycle, cell[HALF_WIDTH])
        value = _WEIGHTS[k] * 2 * lag / (lag + t) * surface * stay
        d_log_delay = d_sigma / 2 - d_cycle - t / (lag + t)  # σ also moves the node
        total += value
        total_up += value * d_up
        total_sigma += value * (d_sigma + d_log_delay * 2 * drift / spread)
        total_cycle += value * d_cycle
    return total, total_up / total, total_sigma / total, total_cycle / total


@kernel
def cell_rates(eta: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """`rates[cell, 3]`: a1, a2 and ΛB per unit length. `slopes[cell, 3, predictor]` of the logs."""
    rates = np.empty((len(cells), 3))
    slopes = np.zeros((len(cells), 3, PREDICTORS))
    again, d_up, d_sigma, d_cycle = 0.0, 0.0, 0.0, 0.0
    for c in range(len(cells)):
        at = PREDICTORS * c
        own = eta[at : at + PREDICTORS]

        # Neighbours often differ in density alone, and then share their integral.
        as_before = c > 0
        for k in range(SURFACE, CYCLE + 1):
            as_before = as_before and own[k] == eta[at - PREDICTORS + k]
        for k in range(LAG, HALF_WIDTH + 1):
            as_before = as_before and cells[c, k] == cells[c - 1, k]
        if not as_before:
            again, d_up, d_sigma, d_cycle = _recapture(own, cells[c])

        up, down = logistic(own[SURFACE])
        visible = 2 * cells[c, HALF_WIDTH] * math.exp(own[DENSITY]) * up  # Λγ
        p1, q1 = logistic(own[PERCEPTION1])
        p2, q2 = logistic(own[PERCEPTION2])
        rates[c, FIRST_ONLY] = visible * p1 * (1 - p2 * again)
        rates[c, SECOND_ONLY] = visible * p2 * (1 - p1 * again)
        rates[c, BOTH] = visible * p1 * p2 * again

        d_log_again = (-p2 * again / (1 - p2 * again), -p1 * again / (1 - p1 * again), 1.0)
        for j in range(3):
            slopes[c, j, DENSITY] = 1.0
            slopes[c, j, SURFACE] = down + d_log_again[j] * d_up
            slopes[c, j, MOVEMENT] = d_log_again[j] * d_sigma
            slopes[c, j, CYCLE] = d_log_again[j] * d_cycle
            slopes[c, j, PERCEPTION1] = q1 * (d_log_again[j] if j == SECOND_ONLY else 1.0)
            slopes[c, j, PERCEPTION2] = q2 * (d_log_again[j] if j == FIRST_ONLY else 1.0)
    return rates, slopes


@kernel
def pair_weights(
    eta: Floats, cells: Floats, pairs: Ints, delay: Floats
) -> tuple[Floats, Ints, Floats]:
    """Every pair's log weight, then each cell's part of log L outside Z, with the Jacobian.

        w = Λ γ p1 p2 U(t) S(t) f(t) / (v a1 a2),   t = `delay[pair]`

    `pairs[pair, 2]` gives the cells of the two detections. A pair takes a2 from the second, and
    all else from the first. The Jacobian in `eta` is in the sparse form of `linear.gather`: six
    entries for the first cell, and six for the second.
    """
    rates, slopes = cell_rates(eta, cells)
    count = len(pairs) + len(cells)
    values = np.empty(count)
    index = np.zeros((count, 2 * PREDICTORS), np.int64)
    jacobian = np.zeros((count, 2 * PREDICTORS))

    known = np.empty((len(cells), 8))
    for c in range(len(cells)):
        own, cell = eta[PREDICTORS * c : PREDICTORS * (c + 1)], cells[c]
        up, down = logistic(own[SURFACE])
        p1, q1 = logistic(own[PERCEPTION1])
        p2, q2 = logistic(own[PERCEPTION2])
        sigma = math.exp(own[MOVEMENT])
        log_a1, log_a2 = np.log(rates[c, FIRST_ONLY]), np.log(rates[c, SECOND_ONLY])

        # What its pairs share. The front is Λ γ p1 p2 l / (σ a1), the factors of w without t or a2.
        front = own[DENSITY] + np.log(2 * cell[HALF_WIDTH] * up * p1 * p2 * cell[LAG] / sigma)
        known[c, _UP], known[c, _DOWN], known[c, _MISS1], known[c, _MISS2] = up, down, q1, q2
        known[c, _SIGMA], known[c, _TAU] = sigma, math.exp(own[CYCLE])
        known[c, _LOG_FRONT], known[c, _LOG_A2] = front - log_a1, log_a2

        # Its own term: n1 log a1 + n2 log a2 - length (a1 + a2 + ΛB).
        row = len(pairs) + c
        values[row] = cell[COUNT1] * log_a1 + cell[COUNT2] * log_a2
        for j in range(3):
            expected = cell[LENGTH] * rates[c, j]
            seen = 0.0 if j == BOTH else cell[COUNT1 + j]
            values[row] -= expected
            for k in range(PREDICTORS):
                index[row, k] = PREDICTORS * c + k
                jacobian[row, k] += (seen - expected) * slopes[c, j, k]

    for row in range(len(pairs)):
        c, other, t = pairs[row, 0], pairs[row, 1], delay[row]
        up, down, sigma, cycle = known[c, _UP], known[c, _DOWN], known[c, _SIGMA], known[c, _TAU]
        surface, stay, d_up, d_sigma, d_cycle = _again(
            t, up, down, sigma, cycle, cells[c, HALF_WIDTH]
        )
        moved = (cells[c, SPEED] * (t - cells[c, LAG]) / sigma) ** 2 / t  # in deviations, squared
        values[row] = known[c, _LOG_FRONT] - known[other, _LOG_A2] - moved / 2
        values[row] += np.log(surface * stay * _PEAK / (t * math.sqrt(t)))

        # The slopes of the log of w's numerator, in the order of the predictors.
        above = (1.0, down + d_up, d_sigma + moved - 1, d_cycle, known[c, _MISS1], known[c, _MISS2])
        for k in range(PREDICTORS):
            index[row, k] = PREDICTORS * c + k
            jacobian[row, k] = above[k] - slopes[c, FIRST_ONLY, k]
            index[row, PREDICTORS + k] = PREDICTORS * other + k
            jacobian[row, PREDICTORS + k] = -slopes[other, SECOND_ONLY, k]
    return values, index, jacobian
