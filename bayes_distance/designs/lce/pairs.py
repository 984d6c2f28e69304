"""Which detections could be one animal, and the order in which to sum over their pairings."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...data.limits import MAX_STATES, MAX_WINDOW
from ...kernels import pairing
from .places import end_to_end, members_of_runs, places
from .survey import CameraSurvey


class TooDenseError(InputError):
    """The survey is beyond the limits of the exact sum."""


@dataclass(frozen=True)
class Pairs:
    """Candidate k joins the detections `first[k]`, by camera 1, and `second[k]`, by camera 2.

    `plan` is that of `pairing.plan_sweep`: the order of the pairs, the rows of the sweep, and
    where each cluster of overlapping candidates begins among those rows. With positions across the
    strip it also holds pairs of no weight, which are numbered after the candidates.
    """

    first: Integers
    second: Integers
    plan: tuple[Integers, ...]
    row_detection: Integers  # says where on the line each row of the sweep is

    def __len__(self) -> int:
        return len(self.first)

    def group_shares(self, chance: Floats, detections: int) -> Floats:
        """The part of a group that each detection stands for: a half if it is surely paired."""
        ends = np.concatenate([self.first, self.second])
        chance_paired = np.bincount(ends, np.tile(chance, 2), detections)
        return 1 - chance_paired / 2


def candidate_pairs(survey: CameraSurvey) -> Pairs:
    """The pairs within `max_move` on each axis, or a `TooDenseError`."""
    pairs = _along_the_line(survey) if survey.found.across is None else _in_the_image(survey)
    _refuse_too_dense(pairs, survey)
    return pairs


def nearest_pairs(survey: CameraSurvey) -> tuple[Integers, Integers]:
    """Each detection by camera 1 and its nearest by camera 2. They are few at any density."""
    found = survey.found
    one, two = found.by_camera()
    place = end_to_end(found.transect, found.position, survey.effort.length, 2 * survey.max_move)
    apart, nearest = KDTree(place[two, None]).query(place[one, None])
    is_near = apart <= survey.max_move
    return one[is_near], two[nearest[is_near]]


def _reach_behind(survey: CameraSurvey) -> Floats:
    """By transect. An animal farther back than a lag's flight would have met camera 2 first."""
    return np.minimum(survey.max_move, survey.flight.lag * survey.flight.speed * (1 - 1e-9))


def _along_the_line(survey: CameraSurvey) -> Pairs:
    found = survey.found
    one, two = found.by_camera()
    transect, position = found.transect[one], found.position[one]
    camera2 = places(found.transect[two], found.position[two])
    lowest = np.searchsorted(camera2, places(transect, position - _reach_behind(survey)[transect]))
    beyond = np.searchsorted(camera2, places(transect, position + survey.max_move), side="right")
    _refuse_too_many(beyond - lowest, one, survey)
    first, second = members_of_runs(lowest, beyond)
    order, rows, clusters = pairing.plan_sweep(first, second)
    row_detection = one[first[order[rows[:, pairing.PAIR]]]]
    return Pairs(one[first], two[second], (order, rows, clusters), row_detection)


def _in_the_image(survey: CameraSurvey) -> Pairs:
    """The sweep needs each detection's candidates to be a run, so the gaps in runs are filled."""
    first, second = _close_on_both_axes(survey)
    if not len(first):
        return Pairs(first, second, pairing.plan_sweep(first, second), first)
    row, column = _narrow_ranks(first, second)
    lowest, beyond = pairing.enclosing_runs(row, column)
    detection_of_row = np.empty(len(lowest), dtype=np.int64)
    detection_of_row[row] = first
    _refuse_too_many(beyond - lowest, detection_of_row, survey)
    filled_row, filled_column = members_of_runs(lowest, beyond)
    order, rows, clusters = pairing.plan_sweep(filled_row, filled_column)

    run_start = np.searchsorted(filled_row, np.arange(len(lowest)))
    number = np.full(len(filled_row), -1)
    number[run_start[row] + column - lowest[row]] = np.arange(len(first))
    number[number < 0] = np.arange(len(first), len(number))
    row_detection = detection_of_row[filled_row[order[rows[:, pairing.PAIR]]]]
    return Pairs(first, second, (number[order], rows, clusters), row_detection)


def _close_on_both_axes(survey: CameraSurvey) -> tuple[Integers, Integers]:
    found, max_move = survey.found, survey.max_move
    assert found.across is not None
    one, two = found.by_camera()
    place = end_to_end(found.transect, found.position, survey.effort.length, 2 * max_move)
    points = np.column_stack([place, found.across])
    tree1, tree2 = KDTree(points[one]), KDTree(points[two])
    reach = max_move * 1.001  # so that rounding in `place` loses no pair
    count = tree2.query_ball_point(points[one], reach, p=np.inf, return_length=True)
    _refuse_too_many(count, one, survey)
    close = tree1.sparse_distance_matrix(tree2, reach, p=np.inf, output_type="ndarray")
    close = np.sort(close, order=["i", "j"])
    first, second = one[close["i"]], two[close["j"]]
    start, end = found.position[first], found.position[second]
    is_near = abs(found.across[second] - found.across[first]) <= max_move
    is_near &= (start - _reach_behind(survey)[found.transect[first]] <= end) & (
        end <= start + max_move
    )
    return first[is_near], second[is_near]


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


def _refuse_too_many(count: Integers, detection: Integers, survey: CameraSurvey) -> None:
    """Refuse pairs that are too many even to list. Each `detection` has `count` of them."""
    if count.sum() > MAX_WINDOW * len(survey.found):
        raise _too_dense(survey, detection[count.argmax()], _too_wide(count.max()))


def _refuse_too_dense(pairs: Pairs, survey: CameraSurvey) -> None:
    if not len(pairs):
        return
    _, rows, clusters = pairs.plan
    width = rows[:, pairing.WIDTH]
    if width.max() > MAX_WINDOW:
        raise _too_dense(survey, pairs.row_detection[width.argmax()], _too_wide(width.max()))
    states = np.add.reduceat(2**width, clusters[:-1])
    if states.max() > MAX_STATES:
        start, end = clusters[states.argmax()], clusters[states.argmax() + 1]
        gibibytes = MAX_STATES * 8 // 2**30
        cause = f"an unbroken run of detections would need over {gibibytes} GiB to sum"
        raise _too_dense(survey, pairs.row_detection[start + width[start:end].argmax()], cause)


def _too_wide(window: np.integer) -> str:
    return f"the window holds {window} detections, and the exact sum can handle {MAX_WINDOW}"


def _too_dense(survey: CameraSurvey, detection: int, cause: str) -> TooDenseError:
    found = survey.found
    if found.across is None:
        remedy = (
            "Give positions across the strip with across='column', which shrinks the window, or"
        )
    else:
        remedy = "That is with `across` already, so"
    return TooDenseError(
        f"max_move: on transect '{survey.effort.names[found.transect[detection]]}' near position "
        f"{found.position[detection]:g}, {cause}. {remedy} use ccr(), which works at any density. "
        "Lower max_move if animals cannot move that far in the lag, and record animals that travel "
        "together as one group with a size."
    )
