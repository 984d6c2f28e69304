"""Probabilities of detection histories and key functions, at a distance or integrated over
distance.

A likelihood is a list of terms. Each is the probability of one *event*, and reads up to three
linear predictors: both observers' logits and the log odds of dependence, or a key's log scale and
shape.
"""

import math

import numpy as np

from ...backend.jit import Floats, Ints, inline, kernel, logistic
from .chain_rule import through_log_p

FIRST_ONLY, SECOND_ONLY, BOTH, EITHER, FIRST, SECOND, NOT_FIRST, HALF_NORMAL, HAZARD_RATE = range(9)

# How a term treats distance. A positive count instead sums over that many weighted nodes.
LINEAR = 0  # predictors are given at distances 0 and 1, and are straight lines between them
KEY = -1  # predictors do not depend on distance
KEY_AT = -2  # a key's value at the term's lower limit
KEY_RUN = -3  # as KEY, in a run of FIRST_WEIGHT hazard-rate terms that differ only in their scale
GIVEN_EITHER = -4  # a history of independent observers, given that one of them saw the group

# The columns of `terms`. The three from PREDICTORS are positions in `eta`.
EVENT, TREATMENT, IS_POINT, PREDICTORS, FIRST_WEIGHT = 0, 1, 2, 3, 6
LOWER, UPPER, COUNT = range(3)  # the columns of `spans`

_ORDER = 8  # Gauss-Legendre nodes on each panel, here from 0 to 1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# Where the hazard-rate key's integral is cut, in u = shape log(y / scale).
_HAZARD_EDGES = np.array([-3.7, -2.0, -0.5, 1.5, 4.5, 9.0, 15.0, 22.0, 30.0, 40.0, np.inf])


@kernel
def probability(
    event: int, eta1: float, eta2: float, dependence: float
) -> tuple[float, float, float, float]:
    """An event's probability, and its slopes in the three predictors (Buckland et al., 2010).

    With p_j = logistic(eta_j), both observers detect a group with the probability

        p12 = lo + (hi - lo) w,   lo = max(0, p1 + p2 - 1),   hi = min(p1, p2)
        w = k / (k + hi - p1 p2),   k = exp(dependence) (p1 p2 - lo)

    Both w and hi - lo reduce to logistic functions of the predictors, so nothing is ever 0/0.
    """
    p1, q1 = logistic(eta1)
    if event == FIRST:
        return p1, p1 * q1, 0.0, 0.0
    if event == NOT_FIRST:
        return q1, -p1 * q1, 0.0, 0.0
    p2, q2 = logistic(eta2)
    if event == SECOND:
        return p2, 0.0, p2 * q2, 0.0

    # The rest is in terms of the stronger observer and the weaker one.
    swap = eta2 > eta1
    strong, weak = (eta2, eta1) if swap else (eta1, eta2)
    p_strong, q_strong, p_weak, q_weak = (p2, q2, p1, q1) if swap else (p1, q1, p2, q2)
    slope_strong, slope_weak = p_strong * q_strong, p_weak * q_weak
    crowded = strong + weak > 0  # then p1 + p2 > 1, and some duplicates are forced
    w, not_w = logistic(dependence + (-weak if crowded else strong))
    room = q_strong if crowded else p_weak  # hi - lo
    bend = room * w * not_w  # the slope of p12 in the dependence

    if event == BOTH:
        forced = -p_strong * p_weak * math.expm1(-strong - weak) if crowded else 0.0  # lo
        value, d_dependence = forced + room * w, bend
        d_strong = slope_strong * not_w if crowded else bend
        d_weak = slope_weak - bend if crowded else slope_weak * w
    else:
        # Start from the probability that the weaker observer alone detects it, hi - p12.
        value, d_dependence = room * not_w, -bend
        d_strong = -slope_strong * not_w if crowded else -bend
        d_weak = bend if crowded else slope_weak * not_w
        if event == EITHER:
            value += p_strong
            d_strong += slope_strong
        elif event == (SECOND_ONLY if swap else FIRST_ONLY):  # the stronger alone
            value -= p_strong * q_weak * math.expm1(weak - strong)  # adds p_strong - p_weak
            d_strong += slope_strong
            d_weak -= slope_weak
    d1, d2 = (d_weak, d_strong) if swap else (d_strong, d_weak)
    return value, d1, d2, d_dependence


@inline
def _crossing(at_zero: float, slope: float, lower: float, upper: float) -> float:
    """Where a straight line is zero, or `upper` if that is not between the limits."""
    root = -at_zero / slope
    return root if lower < root < upper else upper


@kernel
def _along_line(
    event: int, eta: Floats, at: Ints, lower: float, upper: float, radial: bool, out: Floats
) -> float:
    """∫ probability dy, or ∫ probability y dy if `radial`, where predictor k is a_k + b_k y.

    The integral is cut at its kinks, p1 = p2 and p1 + p2 = 1, and then into panels short enough
    for the slopes. `out[2k]` and `out[2k + 1]` get its slopes in predictor k at distances 0 and 1.
    """
    a1, a2, a3 = eta[at[0]], eta[at[1]], eta[at[2]]
    b1, b2, b3 = eta[at[0] + 1] - a1, eta[at[1] + 1] - a2, eta[at[2] + 1] - a3
    equal = _crossing(a1 - a2, b1 - b2, lower, upper)
    opposite = _crossing(a1 + a2, b1 + b2, lower, upper)
    edges = (lower, min(equal, opposite), max(equal, opposite), upper)
    steepness = max(abs(b1), abs(b2)) + abs(b3)
    total = 0.0
    for k in range(6):
        out[k] = 0.0
    for piece in range(3):
        length = edges[piece + 1] - edges[piece]
        if length <= 0:
            continue
        wanted = steepness * length / 5.0
        panels = 1 + (int(wanted) if wanted < 200 else 200)
        for node in range(_ORDER * panels):
            y = edges[piece] + length * (node // _ORDER + _NODES[node % _ORDER]) / panels
            weight = _WEIGHTS[node % _ORDER] * length / panels * (y if radial else 1.0)
            value, d1, d2, d3 = probability(event, a1 + b1 * y, a2 + b2 * y, a3 + b3 * y)
            total += weight * value
            for k, slope in enumerate((d1, d2, d3)):
                out[2 * k] += weight * slope * (1.0 - y)
                out[2 * k + 1] += weight * slope * y
    return total


@kernel
def _log_key(
    event: int, log_scale: float, log_shape: float, y: float
) -> tuple[float, float, float]:
    """log g(y), and its slopes in log scale and log shape.

    The half-normal g is exp(-y² / 2 scale²), and the hazard-rate 1 - exp(-(y / scale)^-shape).
    """
    if event == HALF_NORMAL:
        z2 = y * y * math.exp(-2 * log_scale)
        return -z2 / 2, z2, 0.0
    shape = math.exp(log_shape)
    u = shape * (math.log(y) - log_scale) if y > 0 else -np.inf
    if u < -6:  # g is 1 to rounding
        return 0.0, 0.0, 0.0
    if u > 35:  # g is exp(-u) to rounding
        return -u, shape, -u
    hazard = math.exp(-u)
    g = -math.expm1(-hazard)
    slope = hazard * math.exp(-hazard) / g
    return math.log(g), slope * shape, -slope * u


@kernel
def _half_normal_area(
    log_scale: float, lower: float, upper: float, radial: bool
) -> tuple[float, float, float]:
    """∫ g dy, or ∫ g y dy if `radial`, and its slopes in log scale and log shape."""
    scale = math.exp(log_scale)
    a, b = lower / scale, upper / scale
    g_lower, g_upper = math.exp(-a * a / 2), math.exp(-b * b / 2)
    if radial:
        area = -scale * scale * g_lower * math.expm1((a * a - b * b) / 2)
        return area, 2 * area + lower * lower * g_lower - upper * upper * g_upper, 0.0
    a, b = a / math.sqrt(2), b / math.sqrt(2)
    mass = math.erfc(a) - math.erfc(b) if a > 1 else math.erf(b) - math.erf(a)
    area = scale * math.sqrt(math.pi / 2) * mass
    return area, area + lower * g_lower - upper * g_upper, 0.0


@kernel
def _hazard_rate_area(
    log_scale: float, log_shape: float, lower: float, upper: float, radial: bool
) -> tuple[float, float, float]:
    """As `_half_normal_area`, by quadrature in log y, where y^(power - 1) dy = y^power d log y.

    The cuts are fixed in u = shape log(y / scale), where the shoulder always has the same width.
    """
    shape, power = math.exp(log_shape), 2.0 if radial else 1.0
    start = math.log(max(lower, 1e-12 * min(upper, math.exp(log_scale))))
    end = math.log(upper)
    flat = min(max(log_scale + _HAZARD_EDGES[0] / shape, start), end)  # g is 1 up to here
    area, d_scale, d_shape = (math.exp(power * flat) - lower**power) / power, 0.0, 0.0
    for edge in range(len(_HAZARD_EDGES) - 1):
        left = max(log_scale + _HAZARD_EDGES[edge] / shape, start)
        length = min(log_scale + _HAZARD_EDGES[edge + 1] / shape, end) - left
        if not 0 < length < 1e3:
            continue
        panels = 1 + int(length * power / 4)
        for node in range(_ORDER * panels):
            log_y = left + length * (node // _ORDER + _NODES[node % _ORDER]) / panels
            weight = _WEIGHTS[node % _ORDER] * length / panels * math.exp(power * log_y)
            u = shape * (log_y - log_scale)
            hazard = math.exp(-u)
            g = -math.expm1(-hazard)
            area += weight * g
            d_scale += weight * hazard * (1 - g) * shape
            d_shape -= weight * hazard * (1 - g) * u
    return area, d_scale, d_shape


@kernel
def _log_area(log_scale: float, log_shape: float, span: Floats, radial: bool, out: Floats) -> None:
    """`out` gets the log of the hazard-rate key's integral, and its two slopes."""
    area, d_scale, d_shape = _hazard_rate_area(
        log_scale, log_shape, span[LOWER], span[UPPER], radial
    )
    out[0], out[1], out[2] = math.log(area), d_scale / area, d_shape / area


@kernel
def _run_of_areas(eta: Floats, run: Ints, span: Floats) -> Floats:
    """`_log_area` by (term, 3). It is smooth in the scale, so it is interpolated where that pays.

    The knots are Chebyshev's, and are enough for an error of about 1e-9.
    """
    log_shape, radial = eta[run[0, PREDICTORS + 1]], run[0, IS_POINT] == 1
    results, least, most = np.zeros((len(run), 3)), np.inf, -np.inf
    for t in range(len(run)):
        least, most = min(least, eta[run[t, PREDICTORS]]), max(most, eta[run[t, PREDICTORS]])
    wanted = 8 + 5 * (most - least) * max(math.exp(log_shape), 1.5)
    if not (most - least > 1e-6 and wanted < len(run) / 2):
        for t in range(len(run)):
            _log_area(eta[run[t, PREDICTORS]], log_shape, span, radial, results[t])
        return results

    count = int(wanted)
    knots, signs, table = np.empty(count), np.empty(count), np.empty((count, 3))
    for k in range(count):
        knots[k] = least + (most - least) * (1 - math.cos(math.pi * k / (count - 1))) / 2
        signs[k] = (1 - 2 * (k % 2)) * (1.0 if 0 < k < count - 1 else 0.5)
        _log_area(knots[k], log_shape, span, radial, table[k])
    for t in range(len(run)):  # by the barycentric formula
        total, value, d_scale, d_shape = 0.0, 0.0, 0.0, 0.0
        for k in range(count):
            gap = eta[run[t, PREDICTORS]] - knots[k]
            weight = signs[k] / (gap if gap != 0 else 1e-100)
            total += weight
            value += weight * table[k, 0]
            d_scale += weight * table[k, 1]
            d_shape += weight * table[k, 2]
        results[t, 0], results[t, 1], results[t, 2] = (
            value / total,
            d_scale / total,
            d_shape / total,
        )
    return results


@inline
def _log_share(event: int, eta1: float, eta2: float) -> tuple[float, float, float]:
    """The log of a history's share of independent observers' detections, and its two slopes."""
    (p1, q1), (p2, q2) = logistic(eta1), logistic(eta2)
    either = p1 + q1 * p2
    first, d1 = (q1, -p1) if event == SECOND_ONLY else (p1, q1)
    second, d2 = (1.0, 0.0) if event == FIRST else (q2, -p2) if event == FIRST_ONLY else (p2, q2)
    neither = q1 * q2 / either
    return math.log(first * second / either), d1 - neither * p1, d2 - neither * p2


@kernel
def detection_terms(
    eta: Floats, terms: Ints, spans: Floats, nodes: Floats, constant: Floats
) -> tuple[float, Floats, Floats]:
    """`constant[0]` + Σ count × log(term), its gradient in `eta`, and each log(term).

    `terms[term, 7]` and `spans[term, 3]` have the columns that are named above. Distances are
    shares of the truncation distance, and at points an integral is weighted by distance. A term
    that sums over nodes finds their weights in `nodes`, and each predictor's values in a run of
    `eta`.
    """
    logs = np.empty(len(terms))
    gradient = np.zeros(len(eta))
    scratch = np.empty(6)
    run, run_start = np.empty((0, 3)), 0
    total = constant[0]
    for t in range(len(terms)):
        event, treatment, radial = terms[t, EVENT], terms[t, TREATMENT], terms[t, IS_POINT] == 1
        at = terms[t, PREDICTORS : PREDICTORS + 3]
        lower, upper, count = spans[t, LOWER], spans[t, UPPER], spans[t, COUNT]
        if treatment == LINEAR:
            value = _along_line(event, eta, at, lower, upper, radial, scratch)
            logs[t] = math.log(value)
            for k in range(3):
                gradient[at[k]] += count * scratch[2 * k] / value
                gradient[at[k] + 1] += count * scratch[2 * k + 1] / value
        elif treatment == GIVEN_EITHER:
            logs[t], d1, d2 = _log_share(event, eta[at[0]], eta[at[1]])
            gradient[at[0]] += count * d1
            gradient[at[1]] += count * d2
        elif treatment == KEY_RUN:
            if t >= run_start + len(run):
                run, run_start = (
                    _run_of_areas(eta, terms[t : t + terms[t, FIRST_WEIGHT]], spans[t]),
                    t,
                )
            logs[t] = run[t - run_start, 0]
            gradient[at[0]] += count * run[t - run_start, 1]
            gradient[at[1]] += count * run[t - run_start, 2]
        elif treatment in (KEY, KEY_AT):
            log_scale, log_shape = eta[at[0]], eta[at[1]]
            if treatment == KEY_AT:
                logs[t], d_scale, d_shape = _log_key(event, log_scale, log_shape, lower)
            else:
                if event == HALF_NORMAL:
                    area = _half_normal_area(log_scale, lower, upper, radial)
                else:
                    area = _hazard_rate_area(log_scale, log_shape, lower, upper, radial)
                value, d_scale, d_shape = area
                logs[t], d_scale, d_shape = math.log(value), d_scale / value, d_shape / value
            gradient[at[0]] += count * d_scale
            gradient[at[1]] += count * d_shape
        else:
            size, value = treatment, 0.0  # a weighted sum over this many nodes
            slopes = np.empty((size, 3)) if size > 1 else scratch[:3].reshape(1, 3)
            for j in range(size):
                weight = nodes[terms[t, FIRST_WEIGHT] + j]
                p, d1, d2, d3 = probability(event, eta[at[0] + j], eta[at[1] + j], eta[at[2] + j])
                value += weight * p
                slopes[j, 0], slopes[j, 1], slopes[j, 2] = weight * d1, weight * d2, weight * d3
            logs[t] = math.log(value)
            for j in range(size):
                for k in range(3):
                    gradient[at[k] + j] += count * slopes[j, k] / value
        total += count * logs[t]
    if not total < np.inf:  # a probability of zero in a denominator: the parameters are impossible
        total = -np.inf
    return total, gradient, logs


@kernel
def log_p_detect(
    eta: Floats,
    pull: Floats,
    terms: Ints,
    spans: Floats,
    nodes: Floats,
    constant: Floats,
    factors: Ints,
) -> tuple[Floats, Floats]:
    """Each row's log p, and the gradient of Σ pull × log p. An empty `pull` is all zeros.

    A row's p is exp(`constant[0]`) times the terms at `factors[row]`.
    """
    pulled = spans.copy()
    for row in range(len(pull)):
        for term in factors[row]:
            pulled[term, COUNT] += pull[row]
    _, gradient, logs = detection_terms(eta, terms, pulled, nodes, constant)
    log_p = np.empty(len(factors))
    for row in range(len(factors)):
        log_p[row] = constant[0]
        for term in factors[row]:
            log_p[row] += logs[term]
    return log_p, gradient


with_counts = through_log_p(detection_terms, log_p_detect)
