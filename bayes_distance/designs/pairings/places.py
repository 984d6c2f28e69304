"""Places on the survey's lines, which sort by transect and then by position."""

import numpy as np

PLACE = np.dtype([("transect", np.int64), ("position", np.float64)])


def places(transect: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Records that `np.sort` and `np.searchsorted` order by transect, and then by position."""
    records = np.empty(len(transect), dtype=PLACE)
    records["transect"] = transect
    records["position"] = position
    return records


def stretch_of(starts: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """The stretch of line that holds each `sought` place. The stretches begin at sorted `starts`.

    A place just before the first start on its transect belongs to that first stretch.
    """
    last_begun = np.searchsorted(starts, sought, side="right") - 1
    first_on_transect = np.searchsorted(starts["transect"], sought["transect"])
    return np.maximum(last_begun, first_on_transect)


def is_first(transect: np.ndarray) -> np.ndarray:
    """Which entries of the sorted `transect` are the first on theirs."""
    return np.diff(transect, prepend=-1) != 0


def is_last(transect: np.ndarray) -> np.ndarray:
    """Which entries of the sorted `transect` are the last on theirs."""
    return np.diff(transect, append=-1) != 0


def end_to_end(
    transect: np.ndarray, position: np.ndarray, length: np.ndarray, gap: float | np.ndarray
) -> np.ndarray:
    """Positions on one axis, with a `gap` after each transect of these lengths."""
    room = length + gap
    return (np.cumsum(room) - room)[transect] + position


def members_of_runs(lowest: np.ndarray, beyond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, j) with `lowest[i]` ≤ j < `beyond[i]`, in order."""
    count = beyond - lowest
    run = np.repeat(np.arange(len(count)), count)
    members_before = np.cumsum(count) - count
    rank_in_run = np.arange(len(run)) - members_before[run]
    return run, lowest[run] + rank_in_run


def pairs_within(
    transect: np.ndarray, position: np.ndarray, length: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """The number of pairs of sorted places within `radius`, on each transect made into a circle."""
    place = end_to_end(transect, position, length, 2 * length)
    twice_round = np.sort(np.concatenate([place, place + length[transect]]))
    count = np.bincount(transect, minlength=len(length))
    own_rank = np.arange(len(place)) + (np.cumsum(count) - count)[transect]
    ahead = np.searchsorted(twice_round, place + radius[transect], side="right") - own_rank - 1
    every_pair = count * (count - 1) / 2
    return np.where(2 * radius < length, np.bincount(transect, ahead, len(length)), every_pair)
