"""Which detections could be one animal."""

from dataclasses import dataclass

import numpy as np

from ...data.errors import InputError
from ...kernels import pairing
from .places import places
from .survey import CameraSurvey

MAX_WINDOW = 22
MAX_STATES = 2**28  # 2 GiB for each chain
_WINDOW_LIMIT = f"and the exact sum can handle a window of {MAX_WINDOW}"


@dataclass(frozen=True)
class Pairs:
    """Candidate k joins the detections `first[k]`, by camera 1, and `second[k]`, by camera 2.

    `plan` is that of `pairing.plan_sweep`: the order of the pairs, the rows of the sweep, and
    where each cluster of overlapping candidates begins among those rows.
    """

    first: np.ndarray
    second: np.ndarray
    plan: tuple[np.ndarray, ...]

    def __len__(self) -> int:
        return len(self.first)

    @property
    def row_detection(self) -> np.ndarray:
        """A detection for each row of the sweep, to say where on the line that row is."""
        order, rows, _ = self.plan
        return self.first[order[rows[:, pairing.PAIR]]]

    def group_shares(self, chance: np.ndarray, detections: int) -> np.ndarray:
        """The part of a group that each detection stands for: a half if it is surely paired."""
        ends = np.concatenate([self.first, self.second])
        chance_paired = np.bincount(ends, np.tile(chance, 2), detections)
        return 1 - chance_paired / 2


def candidate_pairs(survey: CameraSurvey) -> Pairs:
    """The pairs within `max_move`, unless there are too many to sum over."""
    found, flight = survey.found, survey.flight
    one, two = np.flatnonzero(found.camera == 0), np.flatnonzero(found.camera == 1)
    transect, position = found.transect[one], found.position[one]
    # An animal farther back than the aircraft flies in a lag would have met camera 2 first.
    behind = np.minimum(survey.max_move, flight.lag * flight.speed * (1 - 1e-9))[transect]
    camera2 = places(found.transect[two], found.position[two])
    lowest = np.searchsorted(camera2, places(transect, position - behind))
    beyond = np.searchsorted(camera2, places(transect, position + survey.max_move), side="right")
    count = beyond - lowest
    if count.sum() > MAX_WINDOW * len(found):  # too many even to list
        cause = f"a detection has {count.max()} candidates, {_WINDOW_LIMIT}"
        raise _too_dense(survey, one[count.argmax()], cause)

    first = np.repeat(np.arange(len(one)), count)
    pairs_before = np.cumsum(count) - count
    rank_among_candidates = np.arange(len(first)) - pairs_before[first]
    second = lowest[first] + rank_among_candidates
    pairs = Pairs(one[first], two[second], pairing.plan_sweep(first, second))
    _refuse_too_dense(pairs, survey)
    return pairs


def _refuse_too_dense(pairs: Pairs, survey: CameraSurvey) -> None:
    if not len(pairs):
        return
    _, rows, clusters = pairs.plan
    width = rows[:, pairing.WIDTH]
    if width.max() > MAX_WINDOW:
        cause = f"a detection has {width.max()} candidates, {_WINDOW_LIMIT}"
        raise _too_dense(survey, pairs.row_detection[width.argmax()], cause)
    states = np.add.reduceat(2**width, clusters[:-1])
    if states.max() > MAX_STATES:
        start, end = clusters[states.argmax()], clusters[states.argmax() + 1]
        gibibytes = MAX_STATES * 8 // 2**30
        cause = f"an unbroken run of detections would need over {gibibytes} GiB to sum"
        raise _too_dense(survey, pairs.row_detection[start + width[start:end].argmax()], cause)


def _too_dense(survey: CameraSurvey, detection: int, cause: str) -> InputError:
    found = survey.found
    return InputError(
        f"max_move: on transect '{survey.effort.names[found.transect[detection]]}' near position "
        f"{found.position[detection]:g}, {cause}. Lower max_move if animals cannot move that far "
        "in the lag, or record animals that travel together as one group with a size."
    )
