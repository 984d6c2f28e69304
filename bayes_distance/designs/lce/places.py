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
