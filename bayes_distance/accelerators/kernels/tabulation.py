"""Interpolate log p between a few values of the linear predictors, for rows that all differ.

Rows fall into *groups*. Within one, the predictors of a row differ from those of the group's first
only along a few *axes*: however many covariates `scale` has, they move one number. On each axis d,

    u = the predictor in `slots[d]`,    t = (u - middle) / half,    so that the rows span -1 < t < 1

p is worked out at the *nodes* of a grid of Chebyshev points in t, and log p is interpolated by the
polynomial through them. The nodes follow the rows as the coefficients change, and there are more of
them where the effects are larger. A group that would need as many nodes as it has rows is *exact*:
its rows are its nodes. The gradient is that of the polynomial, with the movement of its nodes.

A design calls `place_nodes`, runs its own kernel on them with a pull of 1, and calls `from_nodes`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...backend.jit import Floats, Ints, kernel, summing

_DIGITS = 10.0  # the error in log p is about exp(-this)
_MARGIN = 0.01  # added to `half`, which is then not 0 where an effect is
_MOST_POINTS = 40  # on one axis


class PatternTable(NamedTuple):
    """How the rows differ."""

    order: Ints  # [row]: the rows, group by group
    bounds: Ints  # [group + 1]: bounds on each group in `order`
    slots: Ints  # [axis]: the predictor that measures it
    directions: Floats  # [axis, predictor]: how far each moves when that one moves by 1
    reach: Floats  # [axis]: about how far log p is smooth along it. At 0, every group is exact


class TableNodes(NamedTuple):
    """Where the design's kernel is to be run."""

    eta: Floats  # each node's predictors in turn
    areas: Ints  # [node, any]: those of its group's rows
    starts: Ints  # [group + 1]: bounds on each group's nodes. The first axis varies fastest
    points: Ints  # [group, axis]: their number on that axis
    ends: Ints  # [group, axis, 2]: the rows with the least and the greatest u


@kernel
def _span(eta: Floats, table: PatternTable, ends: Ints, d: int) -> tuple[float, float]:
    """`middle` and `half` on axis d, given a group's `ends[axis, 2]`."""
    stride, slot = table.directions.shape[1], table.slots[d]
    least, greatest = eta[ends[d, 0] * stride + slot], eta[ends[d, 1] * stride + slot]
    return (least + greatest) / 2, (greatest - least) / 2 + _MARGIN


@kernel
def _chebyshev(k: int, count: int) -> float:
    return math.cos(math.pi * (k + 0.5) / count)


@kernel
def place_nodes(eta: Floats, areas: Ints, table: PatternTable) -> TableNodes:
    """`eta` has each row's predictors in turn, and `areas[row, any]` says how it is searched."""
    order, bounds, slots, directions, reach = table
    groups, (axes, stride) = len(bounds) - 1, directions.shape
    starts, points = np.zeros(groups + 1, np.int64), np.zeros((groups, axes), np.int64)
    ends = np.zeros((groups, axes, 2), np.int64)
    for group in range(groups):
        rows, count = order[bounds[group] : bounds[group + 1]], 1.0
        for d in range(axes):
            low = high = rows[0]
            for row in rows:
                u = eta[row * stride + slots[d]]
                low = row if u < eta[low * stride + slots[d]] else low
                high = row if u > eta[high * stride + slots[d]] else high
            ends[group, d, 0], ends[group, d, 1] = low, high
            # The error falls by the factor exp(asinh(reach / half)) with each point.
            needed = _DIGITS / math.asinh(reach[d] / _span(eta, table, ends[group], d)[1])
            points[group, d] = int(needed) + 2 if 0 <= needed < _MOST_POINTS else len(rows)
            count *= points[group, d]
        starts[group + 1] = starts[group] + int(min(count, len(rows)))

    node_eta = np.empty(starts[groups] * stride)
    node_areas = np.empty((starts[groups], areas.shape[1]), np.int64)
    for group in range(groups):
        count = starts[group + 1] - starts[group]
        is_exact = count == bounds[group + 1] - bounds[group]
        for k in range(count):
            node, row = starts[group] + k, order[bounds[group] + (k if is_exact else 0)]
            for i in range(areas.shape[1]):
                node_areas[node, i] = areas[row, i]
            for i in range(stride):
                node_eta[node * stride + i] = eta[row * stride + i]
            rest = k
            for d in range(0 if is_exact else axes):
                rest, point = divmod(rest, points[group, d])
                middle, half = _span(eta, table, ends[group], d)
                u = middle + half * _chebyshev(point, points[group, d])
                for i in range(stride):
                    moved = directions[d, i] * (u - eta[row * stride + slots[d]])
                    node_eta[node * stride + i] += moved
    return TableNodes(node_eta, node_areas, starts, points, ends)


@kernel
def _lagrange(t: Floats, count: int, basis: Floats, slopes: Floats) -> None:
    """Fill `basis[point, row]` with each point's weight at `t[row]`, and `slopes` likewise."""
    for k in range(count):
        weight, slope = basis[k], slopes[k]
        for r in range(len(t)):
            weight[r], slope[r] = 1.0, 0.0
        for other in range(count):
            if other != k:
                zero = _chebyshev(other, count)
                per_gap = 1 / (_chebyshev(k, count) - zero)
                for r in range(len(t)):
                    slope[r] = (slope[r] * (t[r] - zero) + weight[r]) * per_gap
                    weight[r] *= (t[r] - zero) * per_gap


@summing
def _polynomial(
    t: Floats, points: Ints, values: Floats, pull: Floats, shapes: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Interpolate `values[node]` and `shapes[node, column]` to the rows at `t[axis, row]`.

    Returns the values by row, their slopes in t by (axis, row), the pull on each node that follows
    from `pull[row]`, and the shapes by (column, row).
    """
    (axes, rows), most = t.shape, 0
    for d in range(axes):
        most = max(most, points[d])
    basis, slopes = np.empty((axes, most, rows)), np.empty((axes, most, rows))
    for d in range(axes):
        _lagrange(t[d], points[d], basis[d], slopes[d])
    value, d_t, on_nodes = np.zeros(rows), np.zeros((axes, rows)), np.zeros(len(values))
    shape, weight = np.zeros((shapes.shape[1], rows)), np.empty(rows)

    for node in range(len(values)):
        # A node's weight is a product over the axes. Its slope in one has that factor's slope.
        for sloped in range(axes + 1):  # the last turn is for the weight itself
            for r in range(rows):
                weight[r] = 1.0
            rest = node
            for d in range(axes):
                rest, point = divmod(rest, points[d])
                factor = slopes[d, point] if d == sloped else basis[d, point]
                for r in range(rows):
                    weight[r] *= factor[r]
            total, height = value if sloped == axes else d_t[sloped], values[node]
            for r in range(rows):
                total[r] += weight[r] * height
        on_node = 0.0
        for r in range(rows):
            on_node += weight[r] * pull[r]
        on_nodes[node] = on_node
        for c in range(shapes.shape[1]):
            total, height = shape[c], shapes[node, c]
            for r in range(rows):
                total[r] += weight[r] * height
    return value, d_t, on_nodes, shape


@kernel
def from_nodes(
    eta: Floats,
    pull: Floats,
    table: PatternTable,
    nodes: TableNodes,
    found: tuple[Floats, Floats, Floats],
) -> tuple[Floats, Floats, Floats]:
    """log p by row, the gradient in `eta` of Σ pull × log p, and `g[row, column]`.

    `found` holds the same three for the nodes, at a pull of 1. If `pull` is empty the gradient is
    0, and otherwise g has no columns.
    """
    order, bounds, slots, directions, _ = table
    node_log_p, node_gradient, node_g = found
    (axes, stride), columns = directions.shape, 0 if len(pull) else node_g.shape[1]
    log_p, gradient, g = np.empty(len(order)), np.zeros(len(eta)), np.empty((len(order), columns))
    for group in range(len(bounds) - 1):
        rows, ends = order[bounds[group] : bounds[group + 1]], nodes.ends[group]
        first, last = nodes.starts[group], nodes.starts[group + 1]
        if last - first == len(rows):
            for k, row in enumerate(rows):
                log_p[row] = node_log_p[first + k]
                for i in range(stride if len(pull) else 0):
                    gradient[row * stride + i] = pull[row] * node_gradient[(first + k) * stride + i]
                for c in range(columns):
                    g[row, c] = node_g[first + k, c]
            continue

        # g is interpolated as a shape, g / p, so that it integrates to the interpolated p.
        t, own_pull = np.empty((axes, len(rows))), np.empty(len(rows))
        shapes = np.empty((last - first, columns))
        for d in range(axes):
            middle, half = _span(eta, table, ends, d)
            for r, row in enumerate(rows):
                t[d, r] = (eta[row * stride + slots[d]] - middle) / half
                own_pull[r] = pull[row] if len(pull) else 0.0
        for k in range(last - first):
            for c in range(columns):
                shapes[k, c] = node_g[first + k, c] * math.exp(-node_log_p[first + k])
        value, d_t, on_nodes, shape = _polynomial(
            t, nodes.points[group], node_log_p[first:last], own_pull, shapes
        )
        for r, row in enumerate(rows):
            log_p[row], p = value[r], math.exp(value[r]) if columns else 0.0
            for c in range(columns):
                g[row, c] = p * shape[c, r]
        if not len(pull):
            continue

        # The nodes start from the first row's predictors, and move along the axes from there.
        origin, run = rows[0] * stride, 1  # `run` nodes in a row share their point on axis d
        for k in range(last - first):
            for i in range(stride):
                gradient[origin + i] += on_nodes[k] * node_gradient[(first + k) * stride + i]
        for d in range(axes):
            count, half = nodes.points[group, d], _span(eta, table, ends, d)[1]
            on_middle, on_half = 0.0, 0.0
            for k in range(last - first):
                on_u = 0.0
                for i in range(stride):
                    on_u += on_nodes[k] * node_gradient[(first + k) * stride + i] * directions[d, i]
                gradient[origin + slots[d]] -= on_u
                on_middle += on_u
                on_half += on_u * _chebyshev(k // run % count, count)
            for r, row in enumerate(rows):
                on_u = own_pull[r] * d_t[d, r] / half
                gradient[row * stride + slots[d]] += on_u
                on_middle -= on_u
                on_half -= on_u * t[d, r]
            gradient[ends[d, 0] * stride + slots[d]] += (on_middle - on_half) / 2
            gradient[ends[d, 1] * stride + slots[d]] += (on_middle + on_half) / 2
            run *= count
    return log_p, gradient, g


@kernel
def condition(
    pointwise: Floats, gradient: Floats, row: Ints, strips: tuple[Floats, Floats]
) -> float:
    """Divide each animal's term by the p of its `row`, and return the sum of all terms.

    `strips` holds log p and the gradient from `from_nodes`, where each animal pulls by -1.
    """
    log_p, through_p = strips
    for a in range(len(row)):
        pointwise[a] -= log_p[row[a]]
    for i in range(len(gradient)):
        gradient[i] += through_p[i]
    total = 0.0
    for a in range(len(pointwise)):
        total += pointwise[a]
    return total
