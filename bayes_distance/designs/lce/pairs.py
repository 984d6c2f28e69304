"""Which detections by the two cameras could be one animal."""

import numpy as np
from scipy.spatial import KDTree

from ...data.arrays import Floats, Integers
from ...kernels import pairing
from ..pairings.pairs import Pairs, plan_pairs, refuse_too_dense, refuse_too_many
from ..pairings.places import end_to_end, members_of_runs, places
from .survey import CameraSurvey


def candidate_pairs(survey: CameraSurvey) -> Pairs:
    """The pairs within `max_move` on each axis, or a `TooDenseError`."""
    if survey.found.across is not None:
        return plan_pairs(*_close_on_both_axes(survey), survey, _remedy(survey))
    pairs = _along_the_line(survey)
    refuse_too_dense(pairs, survey, _remedy(survey))
    return pairs


def nearest_pairs(survey: CameraSurvey) -> tuple[Integers, Integers]:
    """Each detection by camera 1 and its nearest by camera 2. They are few at any density."""
    found = survey.found
    one, two = found.by_observer()
    place = end_to_end(found.transect, found.position, survey.effort.length, 2 * survey.max_move)
    apart, nearest = KDTree(place[two, None]).query(place[one, None])
    is_near = apart <= survey.max_move
    return one[is_near], two[nearest[is_near]]


def _reach_behind(survey: CameraSurvey) -> Floats:
    """By transect. An animal farther back than a lag's flight would have met camera 2 first."""
    return np.minimum(survey.max_move, survey.flight.lag * survey.flight.speed * (1 - 1e-9))


def _along_the_line(survey: CameraSurvey) -> Pairs:
    found = survey.found
    one, two = found.by_observer()
    transect, position = found.transect[one], found.position[one]
    camera2 = places(found.transect[two], found.position[two])
    lowest = np.searchsorted(camera2, places(transect, position - _reach_behind(survey)[transect]))
    beyond = np.searchsorted(camera2, places(transect, position + survey.max_move), side="right")
    refuse_too_many(beyond - lowest, one, survey, _remedy(survey))
    first, second = members_of_runs(lowest, beyond)
    order, rows, clusters = pairing.plan_sweep(first, second)
    row_detection = one[first[order[rows[:, pairing.PAIR]]]]
    return Pairs(one[first], two[second], (order, rows, clusters), row_detection)


def _close_on_both_axes(survey: CameraSurvey) -> tuple[Integers, Integers]:
    found, max_move = survey.found, survey.max_move
    assert found.across is not None
    one, two = found.by_observer()
    place = end_to_end(found.transect, found.position, survey.effort.length, 2 * max_move)
    points = np.column_stack([place, found.across])
    tree1, tree2 = KDTree(points[one]), KDTree(points[two])
    reach = max_move * 1.001  # so that rounding in `place` loses no pair
    count = tree2.query_ball_point(points[one], reach, p=np.inf, return_length=True)
    refuse_too_many(count, one, survey, _remedy(survey))
    close = tree1.sparse_distance_matrix(tree2, reach, p=np.inf, output_type="ndarray")
    close = np.sort(close, order=["i", "j"])
    first, second = one[close["i"]], two[close["j"]]
    start, end = found.position[first], found.position[second]
    is_near = abs(found.across[second] - found.across[first]) <= max_move
    is_near &= (start - _reach_behind(survey)[found.transect[first]] <= end) & (
        end <= start + max_move
    )
    return first[is_near], second[is_near]


def _remedy(survey: CameraSurvey) -> str:
    if survey.found.across is None:
        start = "Give positions across the strip with across='column', which shrinks the window, or"
    else:
        start = "That is with `across` already, so"
    return (
        f"{start} use ccr(), which works at any density. Lower max_move if animals cannot move "
        "that far in the lag, and record animals that travel together as one group with a size."
    )
