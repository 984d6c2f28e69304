"""Candidate pairs of detections, and the stretches of line that they fall into."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...backend import pairing
from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...data.limits import MAX_STATES, MAX_WINDOW
from .line import Detections, Line, is_last, members_of_runs, places, stretch_of

# Candidate pairs of detections, and the order in which to sum over their pairings.


class TooDenseError(InputError):
    """The survey is beyond the limits of the exact sum."""


@dataclass(frozen=True)
class Pairs:
    """Candidate k joins the detections `first[k]` and `second[k]`, one by each observer.

    `plan` is that of `pairing.plan_sweep`: the order of the pairs, the rows of the sweep, and
    where each cluster of overlapping candidates begins among those rows. It may also hold
    pairs of no weight, which are numbered after the candidates.
    """

    first: Integers
    second: Integers
    plan: tuple[Integers, ...]
    row_detection: Integers  # says where on the line each row of the sweep is

    def __len__(self) -> int:
        return len(self.first)

    @property
    def fillers(self) -> Floats:
        """The log weights of the pairs that only fill the plan."""
        return np.full(len(self.plan[0]) - len(self), -np.inf)

    @property
    def cluster_detection(self) -> Integers:
        """A detection in each cluster."""
        return self.row_detection[self.plan[2][:-1]]

    def group_shares(self, probability: Floats, detections: int) -> Floats:
        """The part of a group that each detection stands for: a half if it is surely paired."""
        ends = np.concatenate([self.first, self.second])
        probability_paired = np.bincount(ends, np.tile(probability, 2), detections)
        return 1 - probability_paired / 2


def plan_pairs(first: Integers, second: Integers, line: Line, remedy: str) -> Pairs:
    """The plan for any candidates, or a `TooDenseError` that ends with the `remedy`.

    The sweep needs each detection's candidates to be a run, so the gaps in runs are filled.
    """
    if not len(first):
        return Pairs(first, second, pairing.plan_sweep(first, second), first)
    row, column = _narrow_ranks(first, second)
    lowest, beyond = pairing.enclosing_runs(row, column)
    detection_of_row = np.empty(len(lowest), dtype=np.int64)
    detection_of_row[row] = first
    refuse_too_many(beyond - lowest, detection_of_row, line, remedy)
    filled_row, filled_column = members_of_runs(lowest, beyond)
    order, rows, clusters = pairing.plan_sweep(filled_row, filled_column)

    run_start = np.searchsorted(filled_row, np.arange(len(lowest)))
    number = np.full(len(filled_row), -1)
    number[run_start[row] + column - lowest[row]] = np.arange(len(first))
    number[number < 0] = np.arange(len(first), len(number))
    row_detection = detection_of_row[filled_row[order[rows[:, pairing.PAIR]]]]
    pairs = Pairs(first, second, (number[order], rows, clusters), row_detection)
    refuse_too_dense(pairs, line, remedy)
    return pairs


def _narrow_ranks(first: Integers, second: Integers) -> tuple[Integers, Integers]:
    """Each pair's row and column in the sweep.

    Each cluster of linked detections is swept by itself: along the line, or outwards from one of
    its tips (Cuthill and McKee's order), whichever costs less.
    """
    size = max(first.max(), second.max()) + 1
    links = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    links = links + links.T
    cluster = csgraph.connected_components(links, directed=False)[1].astype(np.int64)

    def ranks(key: Integers) -> tuple[Integers, Integers]:
        in_order = cluster * size + key
        row, column = (np.unique(in_order[end], return_inverse=True)[1] for end in (first, second))
        return row, column

    def cost(key: Integers) -> Floats:
        row, column = ranks(key)
        sides = []
        for swept, other in ((row, column), (column, row)):
            lowest, beyond = pairing.enclosing_runs(swept, other)
            states = 2.0 ** np.minimum(beyond - lowest, 500)
            sides.append(np.bincount(cluster[first], states[swept], size))
        return np.minimum(*sides)

    along = np.arange(size)
    outwards = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    return ranks(np.where((cost(outwards) < cost(along))[cluster], outwards, along))


def refuse_too_many(count: Integers, detection: Integers, line: Line, remedy: str) -> None:
    """Refuse pairs that are too many even to list. Each `detection` has `count` of them."""
    if count.sum() > MAX_WINDOW * len(line.found):
        raise _too_dense(line, remedy, detection[count.argmax()], _too_wide(count.max()))


def refuse_too_dense(pairs: Pairs, line: Line, remedy: str) -> None:
    """Refuse a plan that the exact sum cannot carry out."""
    if not len(pairs):
        return
    _, rows, clusters = pairs.plan
    width = rows[:, pairing.WIDTH]
    if width.max() > MAX_WINDOW:
        raise _too_dense(line, remedy, pairs.row_detection[width.argmax()], _too_wide(width.max()))
    states = np.add.reduceat(2**width, clusters[:-1])
    if states.max() > MAX_STATES:
        start, end = clusters[states.argmax()], clusters[states.argmax() + 1]
        gibibytes = MAX_STATES * 8 // 2**30
        cause = f"an unbroken run of detections would need over {gibibytes} GiB to sum"
        raise _too_dense(
            line, remedy, pairs.row_detection[start + width[start:end].argmax()], cause
        )


def _too_wide(window: np.integer) -> str:
    return f"the window holds {window} detections, and the exact sum can handle {MAX_WINDOW}"


def _too_dense(line: Line, remedy: str, detection: int, cause: str) -> TooDenseError:
    found = line.found
    return TooDenseError(
        f"{line.REACH}: on transect '{line.effort.names[found.transect[detection]]}' near "
        f"position {found.position[detection]:g}, {cause}. {remedy}"
    )


# The stretches of line that no candidate pair crosses.


@dataclass(frozen=True)
class Stretches:
    """Independent stretches of line, which are the observations of the pointwise likelihood.

    A *piece* is the part of one stretch that lies in one cell.
    """

    labels: list[str]
    starts: np.ndarray  # places
    of_detection: np.ndarray
    of_piece: np.ndarray
    piece_cell: np.ndarray
    piece_length: np.ndarray

    def counts(self, found: Detections) -> Floats:
        """The number of detections, real or simulated, in each stretch."""
        stretch = stretch_of(self.starts, places(found.transect, found.position))
        return np.bincount(stretch, minlength=len(self.labels)).astype(float)


def cut_stretches(line: Line) -> Stretches:
    """Cut the line in the middle of every gap that no pair can cross."""
    found, effort, cells = line.found, line.effort, line.cells
    is_gap = (np.diff(found.position) > line.reach) & (np.diff(found.transect) == 0)
    middle = (found.position[1:] + found.position[:-1]) / 2
    is_gap &= (middle > 0) & (middle < effort.length[found.transect[1:]])
    transect_starts = places(np.arange(len(effort)), np.zeros(len(effort)))
    cuts = places(found.transect[1:][is_gap], middle[is_gap])
    starts = np.sort(np.concatenate([transect_starts, cuts]))
    of_detection = stretch_of(starts, places(found.transect, found.position))

    pieces = np.union1d(starts, places(cells.transect, cells.start))
    transect, start = pieces["transect"], pieces["position"]
    end = np.where(is_last(transect), effort.length[transect], np.roll(start, -1))
    names = effort.names
    return Stretches(
        labels=[
            f"{names[transect]}: from {position:.10g}" for transect, position in starts.tolist()
        ],
        starts=starts,
        of_detection=of_detection,
        of_piece=stretch_of(starts, pieces).repeat(cells.species),
        piece_cell=(cells.of(transect, start)[:, None] + np.arange(cells.species)).ravel(),
        piece_length=(end - start).repeat(cells.species),
    )
