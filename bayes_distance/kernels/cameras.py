"""Two cameras: the rates of single and double detections, and the weight of each candidate pair.

The cameras pass a strip of half-width w at speed v, a lag l apart. With D the density, γ the
surface fraction, σ the movement, τ the dive cycle and p_j camera j's perception:

    f(t) = v l exp(-v² (l - t)² / 2σ²t) / √(2πσ²t³)          the delay between the two passes
    U(t) = γ + (1 - γ) exp(-t / (τγ(1 - γ)))                 up again, given up
    S(t) = 2Φ(z) - 1 - 2(φ(0) - φ(z)) / z,  z = 2w / σ√t     in the strip again, given in
    B = γ p1 p2 ∫ U S f dt,   Λ = 2wD,   a_j = Λ (γ p_j - B)

    log L = -length (a1 + a2 + ΛB) + n1 log a1 + n2 log a2 + log Z

Z is `pairing`'s sum. The line is cut into cells of constant parameters.

    eta                     six predictors for each cell in turn, then any effects of the strata
    own[cell, predictor]    the same, with the effects added to density
    cells[cell, 6]          what is known of each cell
    stratum[cell]           with `weights[stratum]` in the region, which are empty with no effects
"""

import math

import numpy as np

from .jit import Floats, Ints, inline, kernel, logistic
from .pairing import log_pairing_sum

DENSITY, SURFACE, MOVEMENT, CYCLE, PERCEPTION1, PERCEPTION2 = range(6)  # a cell's predictors
PREDICTORS = 6
LENGTH, LAG, SPEED, HALF_WIDTH, COUNT1, COUNT2 = range(6)  # the columns of `cells`
FIRST_ONLY, SECOND_ONLY, BOTH = range(3)  # the columns of the rates

# What `cell_constants` works out once for each cell, to be read for each pair.
UP, DOWN, MISS1, MISS2, SIGMA, TAU, LOG_TWICE = range(7)

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
PEAK = 1 / math.sqrt(2 * math.pi)  # φ(0)

# log L and its gradient, each pair's log weight and probability, and each cluster's log Z.
type Result = tuple[float, Floats, Floats, Floats, Floats]


@kernel
def _log_mean_effect(effects: Floats, weights: Floats) -> float:
    """log Σ w_k exp(u_k)."""
    largest, total = -np.inf, 0.0
    for s in range(len(weights)):
        largest = max(largest, effects[s])
    for s in range(len(weights)):
        total += weights[s] * math.exp(effects[s] - largest)
    return largest + np.log(total)


@kernel
def with_strata(eta: Floats, stratum: Ints, weights: Floats) -> Floats:
    """`own`, in which a cell of stratum s has u_s - log Σ w_k exp(u_k) added to its log density."""
    own = np.empty((len(stratum), PREDICTORS))
    effects = eta[own.size :]
    log_mean = _log_mean_effect(effects, weights)
    for c in range(len(own)):
        for k in range(PREDICTORS):
            own[c, k] = eta[PREDICTORS * c + k]
        if len(weights):
            own[c, DENSITY] += effects[stratum[c]] - log_mean
    return own


@kernel
def with_strata_back(on_own: Floats, eta: Floats, stratum: Ints, weights: Floats) -> Floats:
    """The pull on `eta`."""
    on_eta, on_density = np.zeros(len(eta)), 0.0
    effects, on_effects = eta[on_own.size :], on_eta[on_own.size :]
    for c in range(len(on_own)):
        for k in range(PREDICTORS):
            on_eta[PREDICTORS * c + k] = on_own[c, k]
        on_density += on_own[c, DENSITY]
        if len(weights):
            on_effects[stratum[c]] += on_own[c, DENSITY]
    log_mean = _log_mean_effect(effects, weights)
    for s in range(len(weights)):
        on_effects[s] -= on_density * weights[s] * math.exp(effects[s] - log_mean)
    return on_eta


@inline
def log_logistic(x: float) -> float:
    """The log of the logistic function, which stays finite where that underflows."""
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@inline
def up_again(t: float, up: float, down: float, cycle: float) -> tuple[float, float, float, float]:
    """U(t), 1 - U(t), and the slopes of log U in logit γ and log τ. `down` is 1 - γ."""
    decay = t / (cycle * up * down)
    decay = decay if decay < 700 else 700.0  # also where there is no diving, or no memory of it
    memory = down * math.exp(-decay)
    surface = up + memory
    d_up = up * down - up * memory + memory * decay * (down - up)
    return surface, down - memory, d_up / surface, memory * decay / surface


@inline
def in_again(t: float, sigma: float, width: float) -> tuple[float, float, float]:
    """S(t), 1 - S(t), and the slope of log S in log σ."""
    z = 2 * width / (sigma * math.sqrt(t))
    if z < 1e-8:  # the limit, as z² would underflow
        return PEAK * z, 1 - PEAK * z, -1.0
    edge = -2 * PEAK * math.expm1(-z * z / 2) / z
    stay = math.erf(z / math.sqrt(2)) - edge
    return stay, max(1 - stay, edge), -edge / stay


@inline
def delay_at(node: float, sigma: float, lag: float, speed: float) -> tuple[float, float]:
    """The delay t at which v (t - lag) / (σ √t) is `node`, and the slope of log t in log σ.

    t is inverse Gaussian, so that is a standard normal variable with the weight 2 lag / (lag + t).
    """
    # √t is the positive root of t - drift √t - lag, in the form that does not cancel.
    drift = min(max(node * sigma / speed, -1e50), 1e50)
    spread = math.sqrt(drift * drift + 4 * lag)
    root = (spread + drift) / 2 if drift > 0 else 2 * lag / (spread - drift)
    return root * root, 2 * drift / spread


@kernel
def _recapture(own: Floats, cell: Floats) -> tuple[float, float, float, float, float]:
    """∫ U S f dt in one cell, its complement, and its log's slopes in logit γ, log σ and log τ."""
    up, down = logistic(own[SURFACE])
    sigma, cycle, lag = math.exp(own[MOVEMENT]), math.exp(own[CYCLE]), cell[LAG]
    again, lost, total_up, total_sigma, total_cycle = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(NODES)):
        t, node_slope = delay_at(NODES[k], sigma, lag, cell[SPEED])
        surface, below, d_up, d_cycle = up_again(t, up, down, cycle)
        stay, leave, d_sigma = in_again(t, sigma, cell[HALF_WIDTH])
        weight = WEIGHTS[k] * 2 * lag / (lag + t)
        value = weight * surface * stay
        d_log_delay = d_sigma / 2 - d_cycle - t / (lag + t)  # σ also moves the node
        again += value
        lost += weight * (below + surface * leave)
        total_up += value * d_up
        total_sigma += value * (d_sigma + d_log_delay * node_slope)
        total_cycle += value * d_cycle
    again = max(again, 1e-300)
    return again, lost, total_up / again, total_sigma / again, total_cycle / again


@inline
def moves_as_before(own: Floats, cells: Floats, c: int) -> bool:
    """Whether cell c shares its integrals with the one before. Many differ in density alone."""
    same = c > 0
    for k in range(SURFACE, CYCLE + 1):
        same = same and own[c, k] == own[c - 1, k]
    for k in range(LAG, HALF_WIDTH + 1):
        same = same and cells[c, k] == cells[c - 1, k]
    return same


@kernel
def log_cell_rates(own: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """The logs of a1, a2 and ΛB by `[cell, 3]`, and their `slopes[cell, 3, predictor]`."""
    log_rates = np.empty((len(cells), 3))
    slopes = np.empty((len(cells), 3, PREDICTORS))
    again, lost, d_up, d_sigma, d_cycle = 0.0, 0.0, 0.0, 0.0, 0.0
    for c in range(len(cells)):
        if not moves_as_before(own, cells, c):
            again, lost, d_up, d_sigma, d_cycle = _recapture(own[c], cells[c])

        down = logistic(own[c, SURFACE])[1]
        p1, q1 = logistic(own[c, PERCEPTION1])
        p2, q2 = logistic(own[c, PERCEPTION2])
        missed1, missed2 = q1 + p1 * lost, q2 + p2 * lost  # given that the other camera saw it
        log_p1, log_p2 = log_logistic(own[c, PERCEPTION1]), log_logistic(own[c, PERCEPTION2])
        log_visible = own[c, DENSITY] + log_logistic(own[c, SURFACE])
        log_visible += np.log(2 * cells[c, HALF_WIDTH])  # of Λγ
        log_rates[c, FIRST_ONLY] = log_visible + log_p1 + np.log(missed2)
        log_rates[c, SECOND_ONLY] = log_visible + log_p2 + np.log(missed1)
        log_rates[c, BOTH] = log_visible + log_p1 + log_p2 + np.log(again)

        d_log_again = (-p2 * again / missed2, -p1 * again / missed1, 1.0)
        for j in range(3):
            slopes[c, j, DENSITY] = 1.0
            slopes[c, j, SURFACE] = down + d_log_again[j] * d_up
            slopes[c, j, MOVEMENT] = d_log_again[j] * d_sigma
            slopes[c, j, CYCLE] = d_log_again[j] * d_cycle
            slopes[c, j, PERCEPTION1] = q1 * (d_log_again[j] if j == SECOND_ONLY else 1.0)
            slopes[c, j, PERCEPTION2] = q2 * (d_log_again[j] if j == FIRST_ONLY else 1.0)
    return log_rates, slopes


@kernel
def cell_constants(own: Floats, cells: Floats) -> Floats:
    """`known[cell, 7]`. `LOG_TWICE` is log(D γ p1 p2 l / σ), the part of a weight without t."""
    known = np.empty((len(cells), 7))
    for c in range(len(cells)):
        known[c, UP], known[c, DOWN] = logistic(own[c, SURFACE])
        known[c, MISS1] = logistic(own[c, PERCEPTION1])[1]
        known[c, MISS2] = logistic(own[c, PERCEPTION2])[1]
        known[c, SIGMA], known[c, TAU] = math.exp(own[c, MOVEMENT]), math.exp(own[c, CYCLE])
        known[c, LOG_TWICE] = own[c, DENSITY] + np.log(cells[c, LAG]) - own[c, MOVEMENT]
        for k in (SURFACE, PERCEPTION1, PERCEPTION2):
            known[c, LOG_TWICE] += log_logistic(own[c, k])
    return known


@kernel
def pairs_back(
    probability: Floats, slopes: Floats, cell: Ints, known: Floats, on_own: Floats
) -> None:
    """Add the pull through the numerators of the pairs' weights, each on its `cell[pair]`.

    `slopes[pair, 3]` are those of their parts that depend on t, in logit γ, log σ and log τ.
    """
    for pair in range(len(cell)):
        c, pull = cell[pair], probability[pair]
        if pull > 0:  # an impossible pair may have an infinite slope
            on_own[c, DENSITY] += pull
            on_own[c, SURFACE] += pull * (known[c, DOWN] + slopes[pair, 0])
            on_own[c, MOVEMENT] += pull * (slopes[pair, 1] - 1)
            on_own[c, CYCLE] += pull * slopes[pair, 2]
            on_own[c, PERCEPTION1] += pull * known[c, MISS1]
            on_own[c, PERCEPTION2] += pull * known[c, MISS2]


@kernel
def log_likelihood(
    eta: Floats,
    stratum: Ints,
    weights: Floats,
    cells: Floats,
    first_cell: Ints,
    second_cell: Ints,
    delay: Floats,
    order: Ints,
    rows: Ints,
    clusters: Ints,
) -> Result:
    """The likelihood of positions along the line. `order`, `rows` and `clusters` plan the sum.

        w = Λ γ p1 p2 U(t) S(t) f(t) / (v a1 a2),   t = `delay[pair]`

    A pair takes a2 from its `second_cell[pair]`, and all else from its `first_cell[pair]`.
    """
    own = with_strata(eta, stratum, weights)
    log_rates, rate_slopes = log_cell_rates(own, cells)
    known = cell_constants(own, cells)

    log_weight, slopes = np.empty(len(delay)), np.empty((len(delay), 3))
    for pair in range(len(delay)):
        c, t = first_cell[pair], delay[pair]
        sigma, width = known[c, SIGMA], cells[c, HALF_WIDTH]
        surface, _, d_up, d_cycle = up_again(t, known[c, UP], known[c, DOWN], known[c, TAU])
        stay, _, d_sigma = in_again(t, sigma, width)
        moved = (cells[c, SPEED] * (t - cells[c, LAG]) / sigma) ** 2 / t  # in deviations, squared
        singles = log_rates[c, FIRST_ONLY] + log_rates[second_cell[pair], SECOND_ONLY]
        log_weight[pair] = known[c, LOG_TWICE] - singles - moved / 2
        log_weight[pair] += np.log(2 * width * surface * stay * PEAK / (t * math.sqrt(t)))
        slopes[pair, 0], slopes[pair, 1], slopes[pair, 2] = d_up, d_sigma + moved, d_cycle
    value, probability, cluster_log_z = log_pairing_sum(log_weight, order, rows, clusters)

    on_own, paired = np.zeros(own.shape), np.zeros((len(cells), 3))
    pairs_back(probability, slopes, first_cell, known, on_own)
    for pair in range(len(delay)):
        paired[first_cell[pair], FIRST_ONLY] += probability[pair]
        paired[second_cell[pair], SECOND_ONLY] += probability[pair]

    # Each cell's own term: n1 log a1 + n2 log a2 - length (a1 + a2 + ΛB).
    for c in range(len(cells)):
        for j in range(3):
            expected = cells[c, LENGTH] * math.exp(log_rates[c, j])
            seen = 0.0 if j == BOTH else cells[c, COUNT1 + j]
            value += seen * log_rates[c, j] - expected
            for k in range(PREDICTORS):
                on_own[c, k] += (seen - paired[c, j] - expected) * rate_slopes[c, j, k]
    gradient = with_strata_back(on_own, eta, stratum, weights)
    return value, gradient, log_weight, probability, cluster_log_z
