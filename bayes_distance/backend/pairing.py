"""The exact sum over all pairings of two cameras' detections, without listing them.

    Z = Σ over pairings Π over its pairs w

The sweep takes one camera's detections (rows) in order along the line. Each may pair with a run
of the other's (columns), and the runs only move forwards. The state is the set of columns in the
run that are already paired, as a bit mask. The backward sweep gives each pair's share of the sum.

Weights are used as they are where that is provably safe, and in logs otherwise.

    log_weight[pair], share[pair]   log w, and ∂ log Z / ∂ log w
    order[pair]                     the pairs in the order of the sweep
    rows[row, 3]                    the plan, with the columns that are named below
    clusters[cluster + 1]           bounds on the rows that are linked by candidate pairs
    before[state], after[state]     sums over the pairings of the rows so far
    earlier[state], later[state]    sums over the pairings of the rows still to come
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from .jit import Floats, Ints, inline, kernel, summing
from .kernel_op import KernelOp, Shape, Tensor

# A row of the plan: first column, number of columns, position of its first pair in `order`.
FIRST, WIDTH, PAIR = range(3)
_UNPAIRED = -1  # in place of a column's bit


@inline
def _log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    top = max(a, b)
    return top if top == -np.inf else top + math.log1p(math.exp(-abs(a - b)))


@summing
def _pair_up(after: Floats, before: Floats, bit: int, weight: float, logs: bool) -> None:
    """Add to `after` the ways that pair this row with the column at `bit`."""
    step, size = np.uint64(1 << bit), np.uint64(len(before))
    for block in range(np.uint64(0), size, step + step):  # the states with that column free
        if logs:
            for m in range(block, block + step):
                after[m + step] = _log_add(after[m + step], before[m] + weight)
        else:
            for m in range(block, block + step):
                after[m + step] += before[m] * weight


@summing
def _pair_back(
    earlier: Floats, later: Floats, before: Floats, bit: int, weight: float, logs: bool
) -> float:
    """The reverse of `_pair_up`. Returns the sum over the pairings that use this pair."""
    step, size = np.uint64(1 << bit), np.uint64(len(before))
    total = -np.inf if logs else 0.0
    for block in range(np.uint64(0), size, step + step):
        if logs:
            for m in range(block, block + step):
                earlier[m] = _log_add(earlier[m], later[m + step] + weight)
                total = _log_add(total, before[m] + later[m + step] + weight)
        else:
            for m in range(block, block + step):
                earlier[m] += later[m + step] * weight
                total += before[m] * later[m + step] * weight
    return total


@summing
def _slide(state: Floats, shift: int, out: Floats, logs: bool) -> float:
    """Sum out the lowest `shift` columns into `out`, rescale it, and return the log scale."""
    kept, run = len(state) >> shift, 1 << shift
    top = -np.inf
    for m in range(kept):
        total = state[m << shift]
        for k in range(1, run):
            value = state[(m << shift) + k]
            total = _log_add(total, value) if logs else total + value
        out[m] = total
        top = max(top, total)
    for m in range(kept):
        out[m] = out[m] - top if logs else out[m] / top
    for m in range(kept, len(out)):
        out[m] = -np.inf if logs else 0.0
    return top if logs else math.log(top)


@kernel
def _needs_logs(log_weight: Floats, order: Ints, rows: Ints) -> bool:
    """Whether a state that underflows could still matter.

    Freeing a column raises the rest of the sum by at most 1 + its weights, so states differ in
    their future worth by at most that factor for each column in the run.
    """
    widest, top = 0, 0.0
    for row in range(len(rows)):
        widest = max(widest, rows[row, WIDTH])
        for bit in range(rows[row, WIDTH]):
            top = max(top, log_weight[order[rows[row, PAIR] + bit]])
    return (widest + 1) * (top + math.log(1.0 + len(rows))) > 600.0


@kernel
def _sweep(log_weight: Floats, order: Ints, rows: Ints, share: Floats, space: Floats) -> float:
    """log Z for one cluster. Fills its pairs' entries of `share`.

    Leaves in `space`, after the two working arrays, the states before each row.
    """
    logs = _needs_logs(log_weight, order, rows)
    zero, one = (-np.inf, 0.0) if logs else (0.0, 1.0)
    largest, count = 1, len(rows)
    for row in range(count):
        largest = max(largest, 1 << rows[row, WIDTH])
    stored = 2 * largest

    # Forwards. `share` holds each pair's weight for now.
    after, spare = space[:largest], space[largest : 2 * largest]
    after[0], size, log_z = one, 1, 0.0
    for row in range(count):
        shift = rows[row, FIRST] - rows[row - 1, FIRST] if row else 0
        before = space[stored : stored + (1 << rows[row, WIDTH])]
        log_z += _slide(after[:size], shift, before, logs)
        size = len(before)
        stored += size
        for m in range(size):  # the row may stay unpaired
            after[m] = before[m]
        for bit in range(rows[row, WIDTH]):
            pair = order[rows[row, PAIR] + bit]
            share[pair] = log_weight[pair] if logs else math.exp(log_weight[pair])
            _pair_up(after, before, bit, share[pair], logs)
    log_z += _slide(after[:size], rows[count - 1, WIDTH], spare[:1], logs)

    # Backwards. A pair's share is the sum over the pairings that use it, over the sum over all.
    later, earlier = after, spare
    for m in range(size):
        later[m] = one
    for row in range(count - 1, -1, -1):
        size = 1 << rows[row, WIDTH]
        stored -= size
        before = space[stored : stored + size]
        total = zero  # first with this row unpaired, then with each pair
        for m in range(size):
            earlier[m] = later[m]
            total = _log_add(total, before[m] + later[m]) if logs else total + before[m] * later[m]
        for bit in range(rows[row, WIDTH]):
            pair = order[rows[row, PAIR] + bit]
            share[pair] = _pair_back(earlier, later, before, bit, share[pair], logs)
            total = _log_add(total, share[pair]) if logs else total + share[pair]
        for bit in range(rows[row, WIDTH]):
            pair = order[rows[row, PAIR] + bit]
            share[pair] = math.exp(share[pair] - total) if logs else share[pair] / total
        if row:  # slide the run back to the row before, and rescale
            shift, top = rows[row, FIRST] - rows[row - 1, FIRST], earlier[0]
            for m in range(1 << rows[row - 1, WIDTH]):
                later[m] = earlier[m >> shift] - top if logs else earlier[m >> shift] / top
    return log_z


@kernel
def _room_for(rows: Ints) -> int:
    """The numbers that one cluster's sweep stores: two working arrays, then one for each row."""
    states, largest = 0, 0
    for row in range(len(rows)):
        states += 1 << rows[row, WIDTH]
        largest = max(largest, 1 << rows[row, WIDTH])
    return 2 * largest + states


@kernel
def _space(rows: Ints, clusters: Ints) -> Floats:
    """Room for the sweep of any of the clusters."""
    most = 0
    for c in range(len(clusters) - 1):
        most = max(most, _room_for(rows[clusters[c] : clusters[c + 1]]))
    return np.empty(most)


@kernel
def log_pairing_sum(
    log_weight: Floats, order: Ints, rows: Ints, clusters: Ints
) -> tuple[float, Floats, Floats]:
    """log Z, its gradient (each pair's probability of being one animal), and each cluster's log Z.

    Cluster c is `rows[clusters[c]:clusters[c + 1]]`. `plan_sweep` builds the three index arrays.
    """
    space = _space(rows, clusters)
    share = np.empty(len(log_weight))
    each = np.empty(len(clusters) - 1)
    total = 0.0
    for c in range(len(each)):
        each[c] = _sweep(log_weight, order, rows[clusters[c] : clusters[c + 1]], share, space)
        total += each[c]
    return total, share, each


@kernel
def draw_pair_count(
    log_weight: Floats, order: Ints, rows: Ints, clusters: Ints, rng: np.random.Generator
) -> int:
    """The number of pairs in one random pairing, traced back through the sweep's states."""
    space, share, count = _space(rows, clusters), np.empty(len(log_weight)), 0
    for c in range(len(clusters) - 1):
        own = rows[clusters[c] : clusters[c + 1]]
        _sweep(log_weight, order, own, share, space)
        logs = _needs_logs(log_weight, order, own)
        # `state` is what the later rows were drawn to find, once `shift` columns had slid out.
        stored, state, shift = _room_for(own), 0, own[-1, WIDTH]
        for row in range(len(own) - 1, -1, -1):
            stored -= 1 << own[row, WIDTH]
            # Draw one of the ways into that state: the largest log weight plus Gumbel noise.
            best, chosen, paired = -np.inf, 0, False
            for after in range(state << shift, (state + 1) << shift):
                for bit in range(_UNPAIRED, own[row, WIDTH]):
                    pairs = bit != _UNPAIRED
                    if pairs and not (after >> bit) & 1:
                        continue
                    before = after - (1 << bit) if pairs else after
                    score = space[stored + before] if logs else np.log(space[stored + before])
                    if score > -np.inf:
                        score += log_weight[order[own[row, PAIR] + bit]] if pairs else 0.0
                        score -= np.log(-np.log(rng.random()))
                    if score > best:
                        best, chosen, paired = score, before, pairs
            count += paired
            state, shift = chosen, own[row, FIRST] - own[row - 1, FIRST]
    return count


def enclosing_runs(row: Ints, column: Ints) -> tuple[Ints, Ints]:
    """For each row, the first column of a run that holds its pairs, and the one beyond that run.

    They are the shortest runs that never move backwards, as `plan_sweep` needs.
    """
    lowest, highest = np.full(row.max() + 1, column.max()), np.zeros(row.max() + 1, dtype=np.int64)
    np.minimum.at(lowest, row, column)
    np.maximum.at(highest, row, column)
    return np.minimum.accumulate(lowest[::-1])[::-1], np.maximum.accumulate(highest) + 1


def plan_sweep(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """The `order`, `rows` and `clusters` for candidate pairs of detections.

    Pairs are sorted by `first` and then `second`, and each detection's candidates are a run of
    neighbours that never moves backwards. Each cluster is swept along its cheaper camera.
    """
    if not len(first):
        return np.zeros(0, np.int64), np.zeros((0, 3), np.int64), np.zeros(1, np.int64)
    apart = (np.diff(first) > 0) & (np.diff(second) > 0)  # no pair links the two sides
    cluster = np.concatenate([[0], np.cumsum(apart)])

    def cost(row: Ints) -> Floats:
        """The work in each cluster, if these detections are its rows."""
        width = np.bincount(row)[row]
        return np.bincount(cluster, 2.0 ** np.minimum(width, 500))

    turned = (cost(second) < cost(first))[cluster]
    row, column = np.where(turned, second, first), np.where(turned, first, second)
    order = np.lexsort((column, row, cluster))
    row, column = row[order], column[order]
    starts_row = np.concatenate([[True], (np.diff(row) != 0) | apart])
    start = np.flatnonzero(starts_row)
    width = np.diff(start, append=len(row))
    rows = np.column_stack([column[start], width, start])
    clusters = np.searchsorted(cluster[start], np.arange(cluster[-1] + 2))
    return order.astype(np.int64), rows.astype(np.int64), clusters.astype(np.int64)


# The Op for the sum over all pairings.


class LogPairingSum(KernelOp):
    """From `(log_weight, *plan_sweep(first, second))` to log Z, its gradient, and its terms.

    The gradient is each pair's share of Z, and there is a term for each cluster of pairs.
    """

    kernel = staticmethod(log_pairing_sum)
    outputs = (pt.dscalar, pt.dvector, pt.dvector)

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [(), shapes[0], (shapes[3][0] - 1,)]

    def first_pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: TensorVariable
    ) -> TensorVariable:
        return cotangent * outputs[1]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[TensorVariable]:
        of_total, of_shares, of_clusters = cotangents
        if of_clusters.type != disconnected_type:
            _, order, rows, clusters = inputs
            starts = rows[clusters[:-1], PAIR]
            cluster = pt.zeros_like(order)[starts].inc(1).cumsum() - 1  # in the sweep's order
            by_pair = pt.zeros_like(inputs[0])[order].set(of_clusters[cluster])
            of_total = by_pair if of_total.type == disconnected_type else of_total + by_pair
        return super().pullback(inputs, outputs, [of_total, of_shares])
