"""The distribution that a model gives to each sighting's distance, for tests of goodness of fit.

A design fills in a `DistanceDistribution` from its predicted detection curve. The predictive
checks and the classical tests know nothing else about the model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from ..data.arrays import Floats, Integers
from ..parameters.predictors import patterns

_PANELS = 48
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # on a panel from 0 to 1
_ROWS_AT_ONCE = 500

# From rows of covariates to a function of theta, which gives an array with those rows.
type ByRow = Callable[[pd.DataFrame], Callable[[Floats], Floats]]


@dataclass(frozen=True, kw_only=True)
class DistanceDistribution:
    """One distance of each sighting, such as that from the line, as it was recorded.

    Attributes
    ----------
    label, nearest
        Words for these distances and for their smallest: "distances", "nearest the line".
    observed, covariates
        Each sighting's value, and its row of covariates.
    edges
        Those of the bins, if the distances are binned. `observed` then holds the bins' middles.
    grid
        Rising distances, from the smallest that is analysed to the largest.
    cumulative
        The probability that a group is detected and recorded within each distance of the grid, by
        (row, distance). Any factor that is constant within a row may be left out.
    """

    label: str
    nearest: str
    observed: Floats
    covariates: pd.DataFrame
    edges: Floats | None = None
    grid: Floats
    cumulative: ByRow

    def at(self, theta: Floats) -> "FittedDistribution":
        """Every sighting's own distribution function."""
        distinct, row = patterns(self.covariates)
        starts = range(0, len(distinct), _ROWS_AT_ONCE)
        parts = [distinct.iloc[k : k + _ROWS_AT_ONCE].reset_index(drop=True) for k in starts]
        table = np.concatenate([self.cumulative(part)(theta) for part in parts])
        return FittedDistribution(self.grid, table, row)

    def for_many_draws(self, theta: Floats, most: int) -> Callable[[Floats], "FittedDistribution"]:
        """A quicker `at`, which works out no more than `most` distribution functions.

        If the sightings have more, they are ranked by their fitted mean at `theta` and put in
        `most` equal classes. Each class takes the covariates of its middle member.
        """
        distinct, row = patterns(self.covariates)
        if len(distinct) > most:
            classes = np.array_split(np.argsort(self.at(theta).means(), kind="stable"), most)
            middles = [members[len(members) // 2] for members in classes]
            distinct = self.covariates.iloc[middles].reset_index(drop=True)
            for k, members in enumerate(classes):
                row[members] = k
        cumulative = self.cumulative(distinct)
        return lambda theta: FittedDistribution(self.grid, cumulative(theta), row)


class FittedDistribution:
    """The distribution functions at one theta. Sighting i has the `row[i]` of `table`."""

    def __init__(self, grid: Floats, table: Floats, row: Integers) -> None:
        self._grid, self._row = grid, row
        self._table = table / np.maximum(table[:, -1:], np.finfo(float).tiny)
        self._spline = CubicSpline(grid, np.nan_to_num(self._table), axis=1)
        self._share = np.bincount(row, minlength=len(table)) / len(row)

    def of_each(self, distance: Floats) -> Floats:
        """F_i(distance_i), which is uniform if the model is right. A Q-Q plot shows these."""
        panel = np.clip(np.searchsorted(self._grid, distance) - 1, 0, len(self._grid) - 2)
        cubic = self._spline.c[:, panel, self._row]
        return np.clip(np.polyval(cubic, distance - self._grid[panel]), 0, 1)

    def pooled(self, distance: Floats) -> Floats:
        """The share of all the sightings that is expected within each distance."""
        return np.clip(self._share @ self._spline(distance), 0, 1)

    def quantiles(self, shares: Floats) -> Floats:
        """The inverse of `pooled`."""
        return np.interp(shares, self._share @ self._table, self._grid)

    def means(self) -> Floats:
        """Each sighting's expected distance."""
        return (self._grid[-1] - np.trapezoid(self._table, self._grid))[self._row]


def graded_grid(lower: float, upper: float, observed: Floats, panels: int = _PANELS) -> Floats:
    """Even spacing over the nearest quarter of the `observed` distances, and wider beyond."""
    core = max(np.quantile(observed, 0.25) - lower, (upper - lower) / 200)
    grid = lower + core * np.sinh(np.linspace(0, np.arcsinh((upper - lower) / core), panels + 1))
    return np.append(grid[:-1], upper)


def integration_nodes(grid: Floats) -> Floats:
    """Where `integrate` needs a density: at two Gauss-Legendre nodes in each panel of `grid`."""
    return (grid[:-1, None] + np.diff(grid)[:, None] * _GAUSS_NODES).ravel()


def integrate(density: Floats, grid: Floats) -> Floats:
    """From a density by (row, integration node) to its integral up to each distance of `grid`."""
    areas = density.reshape(len(density), -1, 2).mean(axis=2) * np.diff(grid)
    return np.pad(areas.cumsum(axis=1), [(0, 0), (1, 0)])
