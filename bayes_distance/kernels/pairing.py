"""The exact sum over all pairings of two cameras' detections, without listing them.

The sweep takes one camera's detections (rows) in order along the line. Each may pair with a run
of the other's (columns), and the runs only move forwards. The state is the set of columns in the
run that are already paired, as a bit mask. The backward sweep gives each pair's share of the sum.

Weights are used as they are where that is provably safe, and in logs otherwise.
"""

import math

import numpy as np

from .jit import Array, inline, kernel, summing

# A row of the plan: first column, number of columns, position of its first pair in `order`.
FIRST, WIDTH, PAIR = range(3)


@inline
def _log_add(a: float, b: float) -> float:
    top = max(a, b)
    return top if top == -np.inf else top + math.log1p(math.exp(-abs(a - b)))


@summing
def _pair_up(after: Array, before: Array, bit: int, weight: float, logs: bool) -> None:
    """Add to `after` the ways that pair this row with the column at `bit`."""
    step, size = np.uint64(1 << bit), np.uint64(len(before))
    for block in range(np.uint64(0), size, step + step):
        if logs:
            for m in range(block, block + step):
                after[m + step] = _log_add(after[m + step], before[m] + weight)
        else:
            for m in range(block, block + step):
                after[m + step] += before[m] * weight


@summing
def _pair_back(
    earlier: Array, later: Array, before: Array, bit: int, weight: float, logs: bool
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
def _slide(state: Array, shift: int, out: Array, logs: bool) -> float:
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
def _needs_logs(log_weight: Array, order: Array, rows: Array) -> bool:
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
def _sweep(log_weight: Array, order: Array, rows: Array, share: Array, space: Array) -> float:
    """log Z for one cluster. Fills its pairs' entries of `share`."""
    logs = _needs_logs(log_weight, order, rows)
    largest, count = 1, len(rows)
    for row in range(count):
        largest = max(largest, 1 << rows[row, WIDTH])
    one, other, stored = space[:largest], space[largest : 2 * largest], 2 * largest
    one[0] = 0.0 if logs else 1.0
    size, log_z = 1, 0.0
    for row in range(count):
        shift = rows[row, FIRST] - rows[row - 1, FIRST] if row else 0
        before = space[stored : stored + (1 << rows[row, WIDTH])]
        log_z += _slide(one[:size], shift, before, logs)
        size = len(before)
        stored += size
        for m in range(size):
            one[m] = before[m]
        for bit in range(rows[row, WIDTH]):
            pair = order[rows[row, PAIR] + bit]
            share[pair] = log_weight[pair] if logs else math.exp(log_weight[pair])
            _pair_up(one, before, bit, share[pair], logs)
    log_z += _slide(one[:size], rows[count - 1, WIDTH], other[:1], logs)

    for m in range(size):
        one[m] = 0.0 if logs else 1.0
    for row in range(count - 1, -1, -1):
        size = 1 << rows[row, WIDTH]
        stored -= size
        before = space[stored : stored + size]
        total = -np.inf if logs else 0.0  # first with this row unpaired, then with each pair
        for m in range(size):
            other[m] = one[m]
            total = _log_add(total, before[m] + one[m]) if logs else total + before[m] * one[m]
        for bit in range(rows[row, WIDTH]):
            pair = order[rows[row, PAIR] + bit]
            share[pair] = _pair_back(other, one, before, bit, share[pair], logs)
            total = _log_add(total, share[pair]) if logs else total + share[pair]
        for bit in range(rows[row, WIDTH]):
            pair = order[rows[row, PAIR] + bit]
            share[pair] = math.exp(share[pair] - total) if logs else share[pair] / total
        if row:
            shift, top = rows[row, FIRST] - rows[row - 1, FIRST], other[0]
            for m in range(1 << rows[row - 1, WIDTH]):
                one[m] = other[m >> shift] - top if logs else other[m >> shift] / top
    return log_z


@kernel
def _space(rows: Array, clusters: Array) -> Array:
    """Room for the states of the largest cluster: two working arrays, then one for each row."""
    most = 0
    for c in range(len(clusters) - 1):
        states, largest = 0, 0
        for row in range(clusters[c], clusters[c + 1]):
            states += 1 << rows[row, WIDTH]
            largest = max(largest, 1 << rows[row, WIDTH])
        most = max(most, states + 2 * largest)
    return np.empty(most)


@kernel
def log_pairing_sum(
    log_weight: Array, order: Array, rows: Array, clusters: Array
) -> tuple[float, Array, Array]:
    """log Z, its gradient (each pair's chance of being one animal), and each cluster's log Z.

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
    log_weight: Array, order: Array, rows: Array, clusters: Array, rng: np.random.Generator
) -> int:
    """The number of pairs in one random pairing, traced back through the sweep's states."""
    space, share, count = _space(rows, clusters), np.empty(len(log_weight)), 0
    for c in range(len(clusters) - 1):
        own = rows[clusters[c] : clusters[c + 1]]
        _sweep(log_weight, order, own, share, space)
        logs = _needs_logs(log_weight, order, own)
        stored, largest = 0, 0
        for row in range(len(own)):
            stored += 1 << own[row, WIDTH]
            largest = max(largest, 1 << own[row, WIDTH])
        stored, state, shift = stored + 2 * largest, 0, own[-1, WIDTH]
        for row in range(len(own) - 1, -1, -1):
            stored -= 1 << own[row, WIDTH]
            best, chosen, paired = -np.inf, 0, False
            for after in range(state << shift, (state + 1) << shift):
                for bit in range(-1, own[row, WIDTH]):
                    if bit >= 0 and not after >> bit & 1:
                        continue
                    before = after if bit < 0 else after - (1 << bit)
                    score = space[stored + before] if logs else np.log(space[stored + before])
                    if score > -np.inf:
                        score += 0.0 if bit < 0 else log_weight[order[own[row, PAIR] + bit]]
                        score -= np.log(-np.log(rng.random()))  # the largest is a weighted draw
                    if score > best:
                        best, chosen, paired = score, before, bit >= 0
            count += paired
            state, shift = chosen, own[row, FIRST] - own[row - 1, FIRST]
    return count


def plan_sweep(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The `order`, `rows` and `clusters` for candidate pairs of detections.

    Pairs are sorted by `first` and then `second`, and each detection's candidates are a run of
    neighbours that never moves backwards. Each cluster is swept along its cheaper camera.
    """
    if not len(first):
        return np.zeros(0, np.int64), np.zeros((0, 3), np.int64), np.zeros(1, np.int64)
    apart = (np.diff(first) > 0) & (np.diff(second) > 0)
    cluster = np.concatenate([[0], np.cumsum(apart)])

    def cost(row: Array) -> Array:
        width = np.bincount(row)[row]
        return np.bincount(cluster, 2.0 ** np.minimum(width, 500))

    turn = (cost(second) < cost(first))[cluster]
    row, column = np.where(turn, second, first), np.where(turn, first, second)
    order = np.lexsort((column, row, cluster))
    row, column = row[order], column[order]
    start = np.flatnonzero(np.concatenate([[True], (np.diff(row) != 0) | apart]))
    rows = np.column_stack([column[start], np.diff(start, append=len(row)), start])
    clusters = np.searchsorted(cluster[start], np.arange(cluster[-1] + 2))
    return order.astype(np.int64), rows.astype(np.int64), clusters.astype(np.int64)
