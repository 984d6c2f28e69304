"""The statistics that predictive checks compare between a survey and its replicates."""

import numpy as np

from ...survey.records import Replicate
from ...survey.statistics import share
from .places import end_to_end
from .stretches import Stretches
from .survey import CameraSurvey, Detections

BINS = 40


def summarise_for_checks(
    found: Detections, survey: CameraSurvey, stretches: Stretches
) -> Replicate:
    """Counts and gaps, with the transects laid end to end."""
    length, max_move = survey.effort.length, survey.max_move
    place = end_to_end(found.transect, found.position, length, 0.0)
    one, two = place[found.camera == 0], place[found.camera == 1]
    edges = np.linspace(0, length.sum(), BINS + 1)
    count1, count2 = np.histogram(one, edges)[0], np.histogram(two, edges)[0]
    total = count1 + count2
    within = np.concatenate([_gap_to_neighbour(one), _gap_to_neighbour(two)])
    across = np.concatenate([_gap_to_nearest(one, two), _gap_to_nearest(two, one)])
    spacing = length.sum() / max(len(place) / 2, 1)
    statistics = {
        "count, camera 1": float(len(one)),
        "count, camera 2": float(len(two)),
        "camera 1's share of detections": share(found.camera == 0),
        "variance of counts along the line, over their mean": total.var() / max(total.mean(), 1e-9),
        "gap to the nearest in one camera, over the mean spacing": _median(within) / spacing,
        "gap to the nearest in the other camera, median": _median(across),
        "share with a detection in the other camera within max_move": share(across <= max_move),
    }
    if found.across is not None:
        statistics |= _across_statistics(found, found.across, place, survey)
    arrays = {"count_camera1": count1, "count_camera2": count2}
    return Replicate(arrays, statistics, stretches.counts(found))


def _across_statistics(
    found: Detections, across: np.ndarray, place: np.ndarray, survey: CameraSurvey
) -> dict[str, float]:
    outwards = abs(across) / survey.flight.half_width[found.transect]
    may_pair = (np.diff(found.camera) != 0) & (np.diff(place) <= survey.max_move)
    sideways = abs(np.diff(across))[may_pair]
    return {
        "share in the outer half of the strip": share(outwards > 0.5),
        "gap across the strip between neighbours in the two cameras, median": _median(sideways),
    }


def _gap_to_neighbour(place: np.ndarray) -> np.ndarray:
    """The gap from each of the sorted `place` to the nearest other one."""
    gaps = np.diff(place, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def _gap_to_nearest(place: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The gap from each of `place` to the nearest of the sorted `others`."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    before = np.searchsorted(others, place)
    return np.minimum(place - padded[before], padded[before + 1] - place)


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan
