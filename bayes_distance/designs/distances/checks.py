"""The statistics of distances that predictive checks compare, and their fitted distribution."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats
from ...survey.distributions import DistanceDistribution, graded_grid, integrate, integration_nodes
from ...survey.interfaces import Predictor
from ...survey.statistics import share
from .integrals import repeated
from .window import Window


def distance_distribution(
    window: Window,
    radial: bool,
    observed: Floats,
    covariates: pd.DataFrame,
    predictor: Callable[[pd.DataFrame], Predictor],
) -> DistanceDistribution:
    """Its density is in proportion to the predicted `p_team`, times the distance at points."""
    grid = graded_grid(window.left, window.right, observed)
    nodes = integration_nodes(grid)
    availability = nodes if radial else 1.0

    def cumulative(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        predict = predictor(repeated(rows, len(nodes)).assign(distance=np.tile(nodes, len(rows))))
        return lambda theta: integrate(
            predict(theta)["p_team"].reshape(len(rows), -1) * availability, grid
        )

    return DistanceDistribution(
        label="distances",
        nearest="nearest the point" if radial else "nearest the line",
        observed=observed,
        covariates=covariates,
        edges=window.edges,
        grid=grid,
        cumulative=cumulative,
    )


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
