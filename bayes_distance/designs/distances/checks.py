"""The statistics of distances that predictive checks compare."""

import numpy as np

from ...data.arrays import Flags, Floats
from ...survey.statistics import share


def distance_statistics(distance: Floats, observed: Floats) -> dict[str, float]:
    """Near and far are set by the `observed` survey."""
    near, far = np.quantile(observed, [0.15, 0.85], method="nearest")
    return {
        "mean distance": distance.mean(),
        "share of sightings close to the observer": share(distance <= near),
        "share of sightings far out": share(distance >= far),
    }


def shares_by_third(
    label: str, outcome: Flags, distance: Floats, observed: Floats
) -> dict[str, float]:
    """The share of true outcomes in each third of the `observed` distances."""
    third = np.searchsorted(np.quantile(observed, [1 / 3, 2 / 3]), distance)
    names = ("near", "middle", "far")
    return {f"{label}, {name} third": share(outcome[third == k]) for k, name in enumerate(names)}
