"""Posterior predictive statistics of the whole distribution of distances.

A curve is fitted to the survey but not to its replicates, so the survey looks closer to the curve
than they do, and a plain comparison passes all but gross misfit. Refitting each replicate would be
too slow, so that is done to first order (compare Robins, van der Vaart and Ventura, 2000):

1. Each statistic is a function of residuals z, whose covariance at the true parameters is about I.
2. The survey's z varies over the posterior, with a covariance C. That is the part which fitting
   absorbs, so the posterior mean of z has the covariance I - C if the model is right.
3. The survey's statistic is that of its mean z. Each replicate's z is taken at the draw that made
   it, and multiplied by the square root of I - C.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..abundance.tables import TOTAL
from ..data.arrays import Floats, Integers
from ..data.errors import whole_number
from ..inference.draws import Draws
from ..inference.labelling import DRAWS
from ..survey.distributions import DistanceDistribution, FittedDistribution
from ..survey.goodness import Bins, cramer_von_mises, pearson_residuals
from ..survey.survey import Survey

_MOST_CURVES = 30  # for each draw, where covariates give every sighting its own
_ORDERS = np.arange(1, 9)  # fitting a smooth curve leaves the higher components of W alone
_MOST_ABSORBED = 0.9  # C is estimated, and too large a C would raise false alarms


@dataclass(frozen=True)
class Statistic:
    """A value in the survey and in its replicates. Of a `discrepancy`, only too much is misfit."""

    observed: float
    replicated: Floats
    discrepancy: bool = False


def distance_statistics(
    distances: DistanceDistribution, thetas: Floats, replicates: Sequence[Floats]
) -> dict[str, Statistic]:
    """`replicates` holds the distances that were simulated from each row of `thetas`."""
    fitted, bins = _fitted(distances, thetas)
    found = {}
    if distances.edges is None:
        found[f"Cramér-von Mises of {distances.label}"] = _cramer_von_mises(
            distances.observed, fitted, replicates
        )
    chi_squared, near = _by_bin(bins, distances.observed, fitted, replicates)
    found[f"chi-squared of {distances.label} by bin"] = chi_squared
    found[f"sightings {distances.nearest}, over those expected"] = near
    return found


def _fitted(
    distances: DistanceDistribution, thetas: Floats
) -> tuple[list[FittedDistribution], Bins]:
    centre = np.median(thetas, axis=0)
    at = distances.for_many_draws(centre, _MOST_CURVES)
    return [at(theta) for theta in thetas], Bins.of(distances, at(centre))


def checked_draws(survey: Survey, draws: Draws, count: int) -> tuple[Floats, Integers]:
    """About `count` thetas, evenly spaced in each chain, and their positions in it."""
    chains, length = (draws.posterior.sizes[dim] for dim in DRAWS)
    each = min(math.ceil(whole_number("draws", count, 10) / chains), length)
    chosen = np.linspace(0, length - 1, each).astype(int)
    thetas = draws.thetas(survey.parameters).reshape(chains, length, -1)[:, chosen]
    return thetas.reshape(chains * each, -1), chosen


def goodness_of_fit(survey: Survey, draws: Draws, count: int = 400) -> pd.DataFrame:
    """See `Fit.goodness_of_fit`. The chi-squared is that of a check with `count` draws."""
    thetas, rows = checked_draws(survey, draws, count)[0], []
    for distances in survey.predictions.distributions().values():
        fitted, bins = _fitted(distances, thetas)
        sightings, observed = len(distances.observed), bins.counts(distances.observed).astype(int)
        expected = np.mean([bins.expected(each, sightings) for each in fitted], axis=0)
        terms, edges = pearson_residuals(observed, expected) ** 2, bins.edges
        for k, row in enumerate(zip(edges[:-1], edges[1:], observed, expected, terms, strict=True)):
            rows.append((distances.label, str(k + 1), *row))
        sums = sightings, expected.sum(), terms.sum()
        rows.append((distances.label, TOTAL, edges[0], edges[-1], *sums))
    columns = ["variable", "bin", "lower", "upper", "observed", "expected", "chi_squared"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def _as_if_refitted(replicated: Floats, observed: Floats) -> Floats:
    """The replicates' residuals without the part that fitting absorbs, by (draw, entry)."""
    absorbed, directions = np.linalg.eigh(np.cov(observed, rowvar=False))
    kept = np.sqrt(1 - _MOST_ABSORBED * np.clip(absorbed, 0, 1))
    mean = replicated.mean(axis=0)  # any error in the fitted curves, which the survey shares
    return mean + (replicated - mean) @ (directions * kept) @ directions.T


def _components(uniforms: Floats) -> Floats:
    """Durbin and Knott's (1972) z_j = √(2/n) Σ cos(jπu), for which W = Σ (z_j / jπ)²."""
    return np.sqrt(2 / len(uniforms)) * np.cos(np.pi * _ORDERS[:, None] * uniforms).sum(axis=1)


def _cramer_von_mises(
    observed: Floats, fitted: Sequence[FittedDistribution], replicates: Sequence[Floats]
) -> Statistic:
    mean_uniforms, of_survey, of_replicates, whole = np.zeros(len(observed)), [], [], []
    for distribution, replicate in zip(fitted, replicates, strict=True):
        uniforms, replicated = distribution.of_each(observed), distribution.of_each(replicate)
        mean_uniforms += uniforms / len(fitted)
        of_survey.append(_components(uniforms))
        of_replicates.append(_components(replicated))
        whole.append(cramer_von_mises(replicated))
    before = np.array(of_replicates)
    after = _as_if_refitted(before, np.array(of_survey))
    change = (after**2 - before**2) @ (np.pi * _ORDERS) ** -2.0
    return Statistic(cramer_von_mises(mean_uniforms), whole + change, discrepancy=True)


def _by_bin(
    bins: Bins, observed: Floats, fitted: Sequence[FittedDistribution], replicates: Sequence[Floats]
) -> tuple[Statistic, Statistic]:
    """χ², and the count in the nearest bins over its expectation."""
    expected = np.array([bins.expected(distribution, len(observed)) for distribution in fitted])
    mean = expected.mean(axis=0)
    of_survey = (bins.counts(observed) - expected) / np.sqrt(mean)
    counts = np.array([bins.counts(replicate) for replicate in replicates])
    replicated = _as_if_refitted((counts - expected) / np.sqrt(mean), of_survey)
    residuals = pearson_residuals(bins.counts(observed), mean)
    near = np.sqrt(mean) * (np.arange(len(mean)) < bins.near) / mean[: bins.near].sum()
    return (
        Statistic(float(residuals @ residuals), (replicated**2).sum(axis=1), discrepancy=True),
        Statistic(float(1 + residuals @ near), 1 + replicated @ near),
    )
