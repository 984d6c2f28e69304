"""The statistics of positions that predictive checks compare."""

import numpy as np

from ...survey.records import Replicate
from ...survey.statistics import share
from .line import Detections, Line
from .places import end_to_end
from .stretches import Stretches

BINS = 40


def summarise_line(found: Detections, survey: Line, stretches: Stretches) -> Replicate:
    """Counts and gaps, with the transects laid end to end."""
    length, each = survey.effort.length, survey.OBSERVER
    place = end_to_end(found.transect, found.position, length, 0.0)
    one, two = (np.sort(place[own]) for own in found.by_observer())
    edges = np.linspace(0, length.sum(), BINS + 1)
    count1, count2 = np.histogram(one, edges)[0], np.histogram(two, edges)[0]
    total = count1 + count2
    within = np.concatenate([_gap_to_neighbour(one), _gap_to_neighbour(two)])
    across = np.concatenate([_gap_to_nearest(one, two), _gap_to_nearest(two, one)])
    is_near = across <= survey.reach
    spacing = length.sum() / max(len(place) / 2, 1)
    statistics = {
        f"count, {each} 1": float(len(one)),
        f"count, {each} 2": float(len(two)),
        f"{each} 1's share of detections": share(found.observer == 0),
        "variance of counts along the line, over their mean": total.var() / max(total.mean(), 1e-9),
        f"gap to the nearest by one {each}, over the mean spacing": median_of(within) / spacing,
        f"gap to the nearest by the other {each}, median": median_of(across),
        f"share with a detection by the other {each} within {survey.REACH}": share(is_near),
    }
    arrays = {f"count_{each}1": count1, f"count_{each}2": count2}
    return Replicate(arrays, statistics, stretches.counts(found), _columns(found, survey))


def _columns(found: Detections, survey: Line) -> dict[str, np.ndarray]:
    """The detections as the columns of a table."""
    effort = survey.effort
    columns = {
        "stratum": np.array(effort.strata)[effort.stratum[found.transect]],
        "transect": effort.names[found.transect],
        "position": found.position,
        survey.OBSERVER: found.observer + 1,
        "size": found.size,
    }
    return columns if found.across is None else columns | {"across": found.across}


def _gap_to_neighbour(place: np.ndarray) -> np.ndarray:
    """The gap from each of the sorted `place` to the nearest other one."""
    gaps = np.diff(place, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def _gap_to_nearest(place: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The gap from each of `place` to the nearest of the sorted `others`."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    before = np.searchsorted(others, place)
    return np.minimum(place - padded[before], padded[before + 1] - place)


def median_of(values: np.ndarray) -> float:
    """The median, or NaN if there are no values."""
    return float(np.median(values)) if len(values) else np.nan
