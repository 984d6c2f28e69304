"""Chances of detection histories and key functions, at a distance or integrated over distance.

A likelihood is a list of terms. Each is the chance of one *event*, and reads up to three linear
predictors: both observers' logits and the log odds of dependence, or a key's log scale and shape.
"""

import math

import numpy as np

from .jit import Array, inline, kernel, logistic

FIRST_ONLY, SECOND_ONLY, BOTH, EITHER, FIRST, SECOND, NOT_FIRST, HALF_NORMAL, HAZARD_RATE = range(9)

# How a term treats distance. A positive count instead sums over that many weighted nodes.
LINEAR = 0  # predictors are given at distances 0 and 1, and are straight lines between them
KEY = -1  # predictors do not depend on distance
KEY_AT = -2  # a key's value at the term's lower limit

Slope = tuple[float, float, float, float]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_HAZARD_EDGES = np.array([-3.7, -2.0, -0.5, 1.5, 4.5, 9.0, 15.0, 22.0, 30.0, 40.0, np.inf])


@kernel
def chance(event: int, eta1: float, eta2: float, dependence: float) -> Slope:
    """An event's chance and its three derivatives.

    With lo and hi the bounds on the chance of a duplicate, that chance is lo + (hi - lo) w. Both
    w and hi - lo reduce to logistic functions of the predictors, so nothing is ever 0/0.
    """
    p1, q1 = logistic(eta1)
    if event in (FIRST, NOT_FIRST):
        return (p1, p1 * q1, 0.0, 0.0) if event == FIRST else (q1, -p1 * q1, 0.0, 0.0)
    p2, q2 = logistic(eta2)
    if event == SECOND:
        return p2, 0.0, p2 * q2, 0.0
    swap = eta2 > eta1
    top, low = (eta2, eta1) if swap else (eta1, eta2)
    pt, qt, pl, ql = (p2, q2, p1, q1) if swap else (p1, q1, p2, q2)
    st, sl = pt * qt, pl * ql
    crowded = top + low > 0  # then p1 + p2 > 1, and some duplicates are forced
    w, v = logistic(dependence + (-low if crowded else top))
    room = qt if crowded else pl
    bend = room * w * v
    # The weaker observer alone has chance room * v.
    d_top, d_low = (-st * v, bend) if crowded else (-bend, sl * v)
    if event == BOTH:
        value = room * w - (pt * pl * math.expm1(-top - low) if crowded else 0.0)
        d_top, d_low = (st * v, sl - bend) if crowded else (bend, sl * w)
        return (value, d_low, d_top, bend) if swap else (value, d_top, d_low, bend)
    value = room * v
    if event == EITHER:
        value, d_top = value + pt, d_top + st
    elif (event == SECOND_ONLY) == swap:
        value, d_top, d_low = value - pt * ql * math.expm1(low - top), d_top + st, d_low - sl
    return (value, d_low, d_top, -bend) if swap else (value, d_top, d_low, -bend)


@inline
def _crossing(at_zero: float, slope: float, lower: float, upper: float) -> float:
    root = -at_zero / slope
    return root if lower < root < upper else upper


@kernel
def _along_line(
    event: int, eta: Array, at: Array, lower: float, upper: float, radial: bool, out: Array
) -> float:
    """Integrate between the kinks, on panels short enough for the slopes. Fills `out[:6]`."""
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
        for node in range(8 * panels):
            y = edges[piece] + length * (node // 8 + _NODES[node % 8]) / panels
            weight = _WEIGHTS[node % 8] * length / panels * (y if radial else 1.0)
            value, d1, d2, d3 = chance(event, a1 + b1 * y, a2 + b2 * y, a3 + b3 * y)
            total += weight * value
            for k, slope in enumerate((d1, d2, d3)):
                out[2 * k] += weight * slope * (1.0 - y)
                out[2 * k + 1] += weight * slope * y
    return total


@kernel
def _log_key(
    event: int, log_scale: float, log_shape: float, y: float
) -> tuple[float, float, float]:
    """log g(y), and its derivatives."""
    if event == HALF_NORMAL:
        z2 = y * y * math.exp(-2 * log_scale)
        return -z2 / 2, z2, 0.0
    shape = math.exp(log_shape)
    u = shape * (math.log(y) - log_scale) if y > 0 else -np.inf
    if u < -6:
        return 0.0, 0.0, 0.0
    if u > 35:
        return -u, shape, -u
    hazard = math.exp(-u)
    g = -math.expm1(-hazard)
    slope = hazard * math.exp(-hazard) / g
    return math.log(g), slope * shape, -slope * u


@kernel
def _half_normal_area(log_scale: float, lower: float, upper: float, radial: bool) -> Slope:
    scale = math.exp(log_scale)
    a, b = lower / scale, upper / scale
    ga, gb = math.exp(-a * a / 2), math.exp(-b * b / 2)
    if radial:
        area = -scale * scale * ga * math.expm1((a * a - b * b) / 2)
        return area, 2 * area + lower * lower * ga - upper * upper * gb, 0.0, 0.0
    a, b = a / math.sqrt(2), b / math.sqrt(2)
    mass = math.erfc(a) - math.erfc(b) if a > 1 else math.erf(b) - math.erf(a)
    area = scale * math.sqrt(math.pi / 2) * mass
    return area, area + lower * ga - upper * gb, 0.0, 0.0


@kernel
def _hazard_rate_area(
    log_scale: float, log_shape: float, lower: float, upper: float, radial: bool
) -> Slope:
    """Integrate in u = shape log(y / scale), where the shoulder always has the same width."""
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
        for node in range(8 * panels):
            log_y = left + length * (node // 8 + _NODES[node % 8]) / panels
            weight = _WEIGHTS[node % 8] * length / panels * math.exp(power * log_y)
            u = shape * (log_y - log_scale)
            hazard = math.exp(-u)
            missed = math.expm1(-hazard)
            area -= weight * missed
            d_scale += weight * hazard * (1 + missed) * shape
            d_shape -= weight * hazard * (1 + missed) * u
    return area, d_scale, d_shape, 0.0


@kernel
def detection_terms(
    eta: Array, terms: Array, spans: Array, nodes: Array, constant: Array
) -> tuple[float, Array, Array]:
    """`constant[0]` + Σ count × log(term), its gradient in `eta`, and each log(term).

    A row of `terms` is (event, treatment of distance, is it a point transect, three positions in
    `eta`, position of its weights in `nodes`). A row of `spans` is (lower, upper, count), with
    distances as shares of the truncation distance. At points an integral is weighted by distance.
    """
    logs = np.empty(len(terms))
    gradient = np.zeros(len(eta))
    scratch = np.empty(6)
    total = constant[0]
    for t in range(len(terms)):
        event, how, radial, at = terms[t, 0], terms[t, 1], terms[t, 2] == 1, terms[t, 3:6]
        lower, upper, count = spans[t, 0], spans[t, 1], spans[t, 2]
        if how == LINEAR:
            value = _along_line(event, eta, at, lower, upper, radial, scratch)
            logs[t] = math.log(value)
            for k in range(6):
                gradient[at[k // 2] + k % 2] += count * scratch[k] / value
        elif how > 0:
            value = 0.0
            slopes = np.empty((how, 3)) if how > 1 else scratch[:3].reshape(1, 3)
            for j in range(how):
                weight = nodes[terms[t, 6] + j]
                p, d1, d2, d3 = chance(event, eta[at[0] + j], eta[at[1] + j], eta[at[2] + j])
                value += weight * p
                slopes[j, 0], slopes[j, 1], slopes[j, 2] = weight * d1, weight * d2, weight * d3
            logs[t] = math.log(value)
            for j in range(how):
                for k in range(3):
                    gradient[at[k] + j] += count * slopes[j, k] / value
        else:
            if how == KEY_AT:
                logs[t], d1, d2 = _log_key(event, eta[at[0]], eta[at[1]], lower)
            else:
                if event == HALF_NORMAL:
                    value, d1, d2, _ = _half_normal_area(eta[at[0]], lower, upper, radial)
                else:
                    value, d1, d2, _ = _hazard_rate_area(
                        eta[at[0]], eta[at[1]], lower, upper, radial
                    )
                logs[t], d1, d2 = math.log(value), d1 / value, d2 / value
            gradient[at[0]] += count * d1
            gradient[at[1]] += count * d2
        total += count * logs[t]
    return (total if total < np.inf else -np.inf), gradient, logs
