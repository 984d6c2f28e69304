"""The fitted distributions of distances, and the statistics that compare data with them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import CubicSpline

from ..data.arrays import Flags, Floats, Integers
from ..parameters.predictors import patterns

# Small summaries that the designs' checks and plots share.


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


# The distribution that a model gives to each sighting's distance, for tests of goodness of fit.
#
# A design fills in a `DistanceDistribution` from its predicted detection curve. The predictive
# checks and the classical tests know nothing else about the model.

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


# Statistics of goodness of fit for distances, and their classical tests.

NEAR_SHARE = 0.2  # of the sightings: the part of the curve on which density rests most
_FEWEST_FOR_TEN_BINS = 100
_STEP = 1e-3  # in standard errors


def cramer_von_mises(uniforms: Floats) -> float:
    """W = 1 / (12 n) + Σ (u_(i) - (i - ½) / n)²."""
    n = len(uniforms)
    return float(1 / (12 * n) + ((np.sort(uniforms) - (np.arange(n) + 0.5) / n) ** 2).sum())


@dataclass(frozen=True)
class Bins:
    """The bins in which sightings are counted. The first `near` of them are the nearest part."""

    edges: Floats
    near: int

    @classmethod
    def of(cls, distances: DistanceDistribution, fitted: FittedDistribution) -> "Bins":
        """The survey's own bins, or else ten that are about equally probable (five if small)."""
        edges = distances.edges
        if edges is None:
            count = 10 if len(distances.observed) >= _FEWEST_FOR_TEN_BINS else 5
            inner = _between_values(fitted.quantiles(np.arange(1, count) / count), distances)
            edges = np.unique([distances.grid[0], *inner, distances.grid[-1]])
        return cls(edges, 1 + int(np.abs(fitted.pooled(edges[1:-1]) - NEAR_SHARE).argmin()))

    def counts(self, distance: Floats) -> Floats:
        """The sightings in each bin."""
        which = np.searchsorted(self.edges[1:-1], distance, side="right")
        return np.bincount(which, minlength=len(self.edges) - 1).astype(float)

    def expected(self, fitted: FittedDistribution, sightings: int) -> Floats:
        """The sightings that are expected in each bin."""
        return sightings * np.maximum(np.diff(fitted.pooled(self.edges)), 1e-12)


def _between_values(edges: Floats, distances: DistanceDistribution) -> Floats:
    """Move each edge midway between the values beside it, if they are rounded ones.

    An edge just beside a rounded value would give all of its sightings to one bin.
    """
    values, ties = np.unique(distances.observed, return_counts=True)
    if len(values) < 2:
        return edges
    above = np.clip(np.searchsorted(values, edges), 1, len(values) - 1)
    is_rounded = (ties[above - 1] > 1) | (ties[above] > 1)
    is_between = (values[0] < edges) & (edges <= values[-1])
    return np.where(is_rounded & is_between, (values[above - 1] + values[above]) / 2, edges)


def pearson_residuals(counts: Floats, expected: Floats) -> Floats:
    """Their sum of squares is χ²."""
    return (counts - expected) / np.sqrt(expected)


def classical_tests(
    distances: DistanceDistribution, theta: Floats, errors: Floats
) -> dict[str, tuple[float, float, float]]:
    """Each test's statistic, degrees of freedom and p-value, at the MLE `theta`.

    The rows of `errors` are independent changes in theta, each of one standard error. They tell
    how many degrees of freedom the fit has taken from the bins: a parameter counts as far as it
    was estimated from their counts, and not from recaptures, covariates or the encounter rate.
    """
    fitted, observed, tests = distances.at(theta), distances.observed, {}
    if distances.edges is None and len(observed) > 1:
        uniforms = fitted.of_each(observed)
        p_value = stats.cramervonmises(uniforms, "uniform").pvalue
        tests[f"Cramér-von Mises of {distances.label}"] = (
            cramer_von_mises(uniforms),
            np.nan,
            float(p_value),
        )
    bins = Bins.of(distances, fitted)
    expected = bins.expected(fitted, len(observed))
    chi_squared = float((pearson_residuals(bins.counts(observed), expected) ** 2).sum())
    freedom = np.nan
    if np.isfinite(errors).all():
        moved = [bins.expected(distances.at(theta + _STEP * e), len(observed)) for e in errors]
        taken = sum((pearson_residuals(each, expected) ** 2).sum() for each in moved) / _STEP**2
        freedom = max(len(expected) - 1 - round(taken), 0)
    p_value = stats.chi2.sf(chi_squared, freedom) if freedom > 0 else np.nan
    tests[f"chi-squared of {distances.label} by bin"] = chi_squared, freedom, float(p_value)
    return tests
