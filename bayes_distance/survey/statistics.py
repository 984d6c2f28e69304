"""Small summaries that the designs' checks and plots share."""

import numpy as np

from ..data.arrays import Flags, Floats


def share(flags: Flags) -> float:
    """The mean of `flags`, or NaN if there are none."""
    return float(np.mean(flags)) if len(flags) else np.nan


def distance_bins(lower: float, upper: float, sightings: int) -> Floats:
    """The edges of a histogram of this many sightings."""
    count = int(np.clip(np.sqrt(sightings), 4, 16))
    return np.linspace(lower, upper, count + 1)


def shares_by_bin(x: Floats, outcome: Flags, edges: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean x, the share of true outcomes and the count in each bin that is not empty."""
    count = np.histogram(x, edges)[0].astype(float)
    sum_of_x = np.histogram(x, edges, weights=x)[0]
    successes = np.histogram(x, edges, weights=outcome.astype(float))[0]
    filled = count > 0
    return sum_of_x[filled] / count[filled], successes[filled] / count[filled], count[filled]
