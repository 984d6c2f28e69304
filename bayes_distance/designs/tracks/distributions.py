"""The fitted distributions of perpendicular distance, and of forward distance at first sighting."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...survey.distributions import (
    DistanceDistribution,
    graded_grid,
    integrate,
    integration_nodes,
)
from .grid import END
from .likelihoods import CueProcess, detection_functions
from .sample import Sample

_FORWARD_PANELS = 20  # each costs an integral over the searched area


def perpendicular_distribution(sample: Sample, process: CueProcess) -> DistanceDistribution:
    """Its density is in proportion to g(x) and any gradient, for whoever was on watch."""
    area, x = sample.search.grid, sample.tracks.x
    grid = graded_grid(area.left, area.truncation, x)
    to_nodes = area.between_columns(integration_nodes(grid)).T

    def cumulative(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        g = detection_functions(process, rows.assign(**{END: 0.0}), area)
        density = sample.spacing.density(rows, integration_nodes(grid))
        return lambda theta: integrate(g(theta) @ to_nodes * density(theta), grid)

    return DistanceDistribution(
        label="perpendicular distances",
        nearest="nearest the line",
        observed=x,
        covariates=sample.population,
        grid=grid,
        cumulative=cumulative,
    )


def forward_distribution(sample: Sample, process: CueProcess) -> DistanceDistribution:
    """Those first seen within y make up esw(0) - esw(y), where watching stops y ahead."""
    area, y = sample.search.grid, sample.tracks.y[sample.tracks.first]
    grid = graded_grid(0, area.limit, y, _FORWARD_PANELS)

    def cumulative(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        stops = pd.concat([rows.assign(**{END: end}) for end in grid[:-1]], ignore_index=True)
        g, weights = detection_functions(process, stops, area), sample.spacing.weights(stops, area)

        def seen_within(theta: Floats) -> Floats:
            esw = (g(theta) * weights(theta)).sum(axis=1).reshape(-1, len(rows)).T
            return esw[:, :1] - np.pad(esw, [(0, 0), (0, 1)])  # none is seen beyond the limit

        return seen_within

    return DistanceDistribution(
        label="forward distances",
        nearest="nearest abeam",
        observed=y,
        covariates=sample.population,
        grid=grid,
        cumulative=cumulative,
    )
