"""Two cameras that also give each detection's signed position u across the strip.

The symbols and arrays are those of `cameras`. Intensities are now per unit of area:

    1 - S(u, t) = Φ(-(w - u) / σ√t) + Φ(-(w + u) / σ√t)      out of the strip, given at u
    lost(u) = ∫ (1 - U(t) S(u, t)) f(t) dt                   below or outside at the other pass
    a_1(u) = D γ p1 (1 - p2 + p2 lost(u)),   and a_2(u) likewise
    w = D γ p1 p2 U(t) f(t) φ_σ√t(u2 - u1) / (v a_1(u1) a_2(u2))

    log L = -length (a1 + a2 + ΛB) + Σ over detections log a_j(u) + log Z

Detections are in the order of their cells: cell c has those from `bounds[c]` to `bounds[c + 1]`.
"""

import math

import numpy as np
from scipy.special import erfcx

from . import cameras
from .cameras import CYCLE, DENSITY, LAG, MOVEMENT, PEAK, PERCEPTION1, PERCEPTION2, SPEED, SURFACE
from .jit import Floats, Ints, exp, inline, kernel, log
from .pairing import log_pairing_sum

# The less the delay varies, the fewer nodes its integral needs. Rule k serves up to a CV of
# `_SERVES[k]`, where it differs from the next by about 1e-10.
_SIZES = np.array([3, 4, 8, 16])
_SERVES = np.array([0.01, 0.04, 0.15, np.inf])
_NODES, _WEIGHTS = np.zeros((2, len(_SIZES), _SIZES[-1]))
for _rule, _size in enumerate(_SIZES):
    _NODES[_rule, :_size], _WEIGHTS[_rule, :_size] = np.polynomial.hermite_e.hermegauss(_size)
    _WEIGHTS[_rule] /= _WEIGHTS[_rule].sum()

# Farther from the strip's edge than this many deviations, the tail is held at 1e-198 so that its
# log stays finite. That shows only for an unpaired animal that can neither dive nor be overlooked.
_FARTHEST = 30.0


def _tail_polynomial() -> Floats:
    """P, highest power first, in Φ(-x) = exp(-x² / 2) r P(2r - 1) with r = 4 / (4 + x)."""
    nodes = np.polynomial.chebyshev.chebpts1(16)
    r = (nodes + 1) / 2
    exact = erfcx((4 / r - 4) / math.sqrt(2)) / (2 * r)
    return np.linalg.solve(np.vander(nodes), exact).astype(np.float64)


_TAIL = _tail_polynomial()


@inline
def _tail(x: float) -> tuple[float, float]:
    """Φ(-x) to ten digits and x φ(x), for x ≥ 0, in a form that vectorises."""
    x = x if x < _FARTHEST else _FARTHEST
    bell, r = exp(-x * x / 2), 4 / (4 + x)
    series = 0.0
    for k in range(len(_TAIL)):
        series = series * (2 * r - 1) + _TAIL[k]
    return bell * r * series, x * PEAK * bell


@kernel
def _add_lost(
    known: Floats,
    cell: Floats,
    across: Floats,
    lost: Floats,
    d_up: Floats,
    d_sigma: Floats,
    d_cycle: Floats,
) -> None:
    """Add up lost(u), and its slopes in logit γ, log σ and log τ, for animals that move alike."""
    up, down = known[cameras.UP], known[cameras.DOWN]
    sigma, lag, width = known[cameras.SIGMA], cell[LAG], cell[cameras.HALF_WIDTH]
    rule = 0
    while sigma / (cell[SPEED] * math.sqrt(lag)) > _SERVES[rule]:
        rule += 1
    for k in range(_SIZES[rule]):
        t, node_slope = cameras.delay_at(_NODES[rule, k], sigma, lag, cell[SPEED])
        surface, below, up_slope, cycle_slope = cameras.up_again(t, up, down, known[cameras.TAU])
        weight = _WEIGHTS[rule, k] * 2 * lag / (lag + t)
        # σ widens a move, and by moving the node it also changes U and the weight.
        by_move = weight * surface * (1 + node_slope / 2)
        by_memory, by_weight = node_slope * cycle_slope, -node_slope * t / (lag + t)
        per_deviation = 1 / (sigma * math.sqrt(t))
        for d in range(len(across)):
            left, d_left = _tail((width + across[d]) * per_deviation)
            right, d_right = _tail((width - across[d]) * per_deviation)
            gone = weight * (below + surface * (left + right))
            again = weight * surface * (1 - left - right)
            lost[d] += gone
            d_up[d] -= again * up_slope
            d_sigma[d] += by_move * (d_left + d_right) + by_memory * again + by_weight * gone
            d_cycle[d] -= again * cycle_slope


@kernel
def _lost(own: Floats, known: Floats, cells: Floats, bounds: Ints, across: Floats) -> Floats:
    """lost(u) and then its three slopes, by `[4, detection]`."""
    out, start = np.zeros((4, len(across))), 0
    for c in range(len(cells)):
        if c + 1 < len(cells) and cameras.moves_as_before(own, cells, c + 1):
            continue
        run = slice(start, bounds[c + 1])
        _add_lost(
            known[c], cells[c], across[run], out[0][run], out[1][run], out[2][run], out[3][run]
        )
        start = bounds[c + 1]
    return out


@kernel
def _singles(
    own: Floats, known: Floats, bounds: Ints, camera: Ints, lost: Floats
) -> tuple[Floats, Floats]:
    """Each detection's log a_j(u), and the probability that the other camera missed its animal."""
    log_single, missed = np.empty(len(camera)), np.empty(len(camera))
    for c in range(len(own)):
        log_visible = own[c, DENSITY] + cameras.log_logistic(own[c, SURFACE])
        log_seen1 = log_visible + cameras.log_logistic(own[c, PERCEPTION1])
        log_seen2 = log_visible + cameras.log_logistic(own[c, PERCEPTION2])
        miss1, miss2 = known[c, cameras.MISS1], known[c, cameras.MISS2]
        for d in range(np.uint64(bounds[c]), np.uint64(bounds[c + 1])):
            overlooked = miss1 if camera[d] else miss2
            missed[d] = overlooked + (1 - overlooked) * lost[d]
            log_single[d] = (log_seen2 if camera[d] else log_seen1) + log(missed[d])
    return log_single, missed


@kernel
def _singles_back(
    unpaired: Floats,
    known: Floats,
    bounds: Ints,
    camera: Ints,
    lost: Floats,
    missed: Floats,
    on_own: Floats,
) -> None:
    """Add the pull through each log a_j(u), which is the probability that its detection is
    unpaired.
    """
    for c in range(len(known)):
        miss1, miss2 = known[c, cameras.MISS1], known[c, cameras.MISS2]
        total, on_up, on_sigma, on_cycle, on_p1, on_p2 = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for d in range(np.uint64(bounds[c]), np.uint64(bounds[c + 1])):
            on_lost = unpaired[d] * (1 - (miss1 if camera[d] else miss2)) / missed[d]
            on_other = on_lost * (lost[0, d] - 1)
            total += unpaired[d]
            on_up += on_lost * lost[1, d]
            on_sigma += on_lost * lost[2, d]
            on_cycle += on_lost * lost[3, d]
            on_p1 += miss1 * (on_other if camera[d] else unpaired[d])
            on_p2 += miss2 * (unpaired[d] if camera[d] else on_other)
        on_own[c, DENSITY] += total
        on_own[c, SURFACE] += total * known[c, cameras.DOWN] + on_up
        on_own[c, MOVEMENT] += on_sigma
        on_own[c, CYCLE] += on_cycle
        on_own[c, PERCEPTION1] += on_p1
        on_own[c, PERCEPTION2] += on_p2


@kernel
def log_likelihood(
    eta: Floats,
    stratum: Ints,
    weights: Floats,
    cells: Floats,
    bounds: Ints,
    camera: Ints,
    across: Floats,
    first: Ints,
    second: Ints,
    first_cell: Ints,
    delay: Floats,
    order: Ints,
    rows: Ints,
    clusters: Ints,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """What `cameras.log_likelihood` returns, and then each detection's log a_j(u).

    A pair joins the detections `first[pair]` and `second[pair]`. Any further pairs in `order` only
    fill gaps in the sweep's runs, and have no weight.
    """
    own = cameras.with_strata(eta, stratum, weights)
    known = cameras.cell_constants(own, cells)
    lost = _lost(own, known, cells, bounds, across)
    log_single, missed = _singles(own, known, bounds, camera, lost[0])

    log_weight, slopes = np.full(len(order), -np.inf), np.empty((len(delay), 3))
    for pair in range(len(delay)):
        c, t, one, two = first_cell[pair], delay[pair], first[pair], second[pair]
        up, down, sigma = known[c, cameras.UP], known[c, cameras.DOWN], known[c, cameras.SIGMA]
        surface, _, d_up, d_cycle = cameras.up_again(t, up, down, known[c, cameras.TAU])
        along, sideways = cells[c, SPEED] * (t - cells[c, LAG]), across[two] - across[one]
        moved = (along * along + sideways * sideways) / (sigma * sigma * t)
        log_weight[pair] = known[c, cameras.LOG_TWICE] - log_single[one] - log_single[two]
        log_weight[pair] += np.log(surface * (PEAK / t) ** 2) - own[c, MOVEMENT] - moved / 2
        slopes[pair, 0], slopes[pair, 1], slopes[pair, 2] = d_up, moved - 1, d_cycle
    value, probability, cluster_log_z = log_pairing_sum(log_weight, order, rows, clusters)

    on_own, unpaired = np.zeros(own.shape), np.ones(len(camera))
    cameras.pairs_back(probability, slopes, first_cell, known, on_own)
    for pair in range(len(delay)):
        unpaired[first[pair]] -= probability[pair]
        unpaired[second[pair]] -= probability[pair]
    _singles_back(unpaired, known, bounds, camera, lost, missed, on_own)
    for d in range(len(camera)):
        value += log_single[d]

    log_rates, rate_slopes = cameras.log_cell_rates(own, cells)
    for c in range(len(cells)):
        for j in range(3):
            expected = cells[c, cameras.LENGTH] * math.exp(log_rates[c, j])
            value -= expected
            for k in range(cameras.PREDICTORS):
                on_own[c, k] -= expected * rate_slopes[c, j, k]
    gradient = cameras.with_strata_back(on_own, eta, stratum, weights)
    return value, gradient, log_weight, probability, cluster_log_z, log_single
