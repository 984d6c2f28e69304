"""Statistics of goodness of fit for distances, and their classical tests."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..data.arrays import Floats
from .distributions import DistanceDistribution, FittedDistribution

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
