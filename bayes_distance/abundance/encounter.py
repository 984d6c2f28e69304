"""Density from weighted counts on transects, with the error in encounter rate.

Each stratum has its own interval, and so has their total. The total is not the sum of the strata's
draws: those are skewed about their medians, and over many strata the skew would add up to a bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .contrasts import Lines, sum_by
from .strata import Region

# The standard error of a log mean over transects is about 1 when a single one holds every animal.
LARGEST_LOG_ERROR = 1.25
JEFFREYS = 0.5  # the gamma shape of a Poisson mean, after a count of zero
_TINY = 1e-12


@dataclass(frozen=True)
class Densities:
    """Horvitz-Thompson estimates and their variances, by (draw, stratum) unless stated.

    `between` is the variance between transects, and the sum of the squared `residual`s. Those are
    by (draw, transect), and hold each line's contrast (see `contrasts.py`) at its first visit.
    `binomial` is the variance of detection alone, and `poisson` that of Poisson counts.
    `per_sighting` is the density that one more would add. By stratum alone, `lines` and `sightings`
    count the transects and groups, and `freedom` is the degrees of freedom of `between`.
    """

    estimate: np.ndarray
    residual: np.ndarray
    between: np.ndarray
    binomial: np.ndarray
    poisson: np.ndarray
    per_sighting: np.ndarray
    lines: np.ndarray
    sightings: np.ndarray
    freedom: np.ndarray
    is_overdispersed: bool


def weigh(
    p: np.ndarray,
    sizes: np.ndarray,
    transect: np.ndarray,
    region: Region,
    typical: np.ndarray,
) -> Densities:
    """Weigh each group by size/p. `typical` is that weight, by draw, for a group not yet seen.

    Transects with no covered area are left out, and a stratum with none has a density of zero.
    The visits to one line are one sampling unit, since they are not new samples of the area.
    """
    stratum, strata = region.effort.stratum, len(region.effort.strata)
    lines = Lines.of(region)
    area = np.where(lines.count > 0, np.bincount(stratum, region.covered), np.inf)
    each = sizes / p / area[stratum[transect]]
    by_transect = sum_by(each, transect, len(stratum))
    residual = np.zeros(by_transect.shape)
    residual[:, lines.first] = lines.contrasts(lines.sums(by_transect))
    return Densities(
        estimate=sum_by(by_transect, stratum, strata),
        residual=residual,
        between=sum_by(residual**2, stratum, strata),
        binomial=sum_by(each**2 * (1 - p), stratum[transect], strata),
        poisson=sum_by(each**2, stratum[transect], strata),
        per_sighting=typical[:, None] / area,
        lines=lines.count,
        sightings=np.bincount(stratum[transect], minlength=strata),
        freedom=lines.freedom,
        is_overdispersed=region.is_overdispersed,
    )


def log_error(
    normal: np.ndarray,
    variance: np.ndarray,
    freedom: np.ndarray | float,
    other: float,
    shares_freedom: bool = False,
) -> np.ndarray:
    """Turn standard normal draws into errors of a log mean whose `variance` is itself estimated.

    They follow Student's t out to its 95% limits and have normal tails beyond, so that abundance
    has a mean. They are scaled so that, with the `other` variance from the detection model, the
    95% interval is Satterthwaite's. With `shares_freedom`, that variance is from the same
    transects, and so adds no degrees of freedom.
    """
    variance, z = np.maximum(variance, _TINY), special.ndtri(0.975)
    total = variance + other
    limit = special.stdtrit(freedom * (1 if shares_freedom else (total / variance) ** 2), 0.975)
    scale = np.sqrt(limit**2 * total - z**2 * other) / special.stdtrit(freedom, 0.975)
    inner = np.clip(abs(normal), 1e-6, z)
    stretch = special.stdtrit(freedom, special.ndtr(inner)) / inner
    return normal * np.minimum(scale * stretch, LARGEST_LOG_ERROR)


def _around(
    estimate: np.ndarray,
    variance: np.ndarray,
    freedom: np.ndarray | float,
    normal: np.ndarray,
    shares_freedom: bool,
) -> np.ndarray:
    """Draws whose median is `estimate`, which itself varies from draw to draw with detection."""
    other = float(np.log(estimate).var())
    return estimate * np.exp(
        log_error(normal, variance / estimate**2, freedom, other, shares_freedom)
    )


def draw_stratum(densities: Densities, s: int, normal: np.ndarray) -> np.ndarray:
    """Stratum `s`'s density, from a standard `normal` for each draw."""
    estimate = densities.estimate[:, s]
    if not densities.sightings[s]:
        return densities.per_sighting[:, s] * special.gammaincinv(JEFFREYS, special.ndtr(normal))
    if densities.lines[s] == 1:  # Poisson counts, under a 1/N prior
        shape = estimate**2 / densities.poisson[:, s]
        return estimate * special.gammaincinv(shape, special.ndtr(normal)) / shape
    variance = np.maximum(densities.between[:, s], densities.binomial[:, s])
    return _around(estimate, variance, densities.freedom[s], normal, densities.is_overdispersed)


def draw_total(
    densities: Densities, weight: np.ndarray, normal: np.ndarray, region: Region
) -> np.ndarray:
    """The sum over strata of `weight` times density, with an error of its own.

    `normal` holds the draws that the strata use, so the total rises and falls with them. It and
    `weight` are by (draw, stratum).
    """
    surveyed = np.flatnonzero(densities.lines)
    if len(surveyed) == 1:
        only = int(surveyed[0])
        return weight[:, only] * draw_stratum(densities, only, normal[:, only])
    empty = densities.sightings == 0
    unseen = (weight * densities.per_sighting)[:, empty & (densities.lines > 0)]
    shared = (total_direction(densities, weight) * normal).sum(axis=1)

    estimate = (weight * densities.estimate).sum(axis=1)
    error = np.zeros(len(estimate))
    if not empty.all():
        variance, freedom = total_variance(densities, weight, region)
        error = _around(estimate, variance, freedom, shared, densities.is_overdispersed) - estimate
    if unseen.size:  # empty strata can only add animals, so they widen the upper half alone
        error = np.where(shared > 0, np.hypot(error, _unseen_excess(unseen, shared)), error)
    return estimate + error


def total_direction(densities: Densities, weight: np.ndarray) -> np.ndarray:
    """By (draw, stratum), the unit vector that turns the strata's normals into their total's."""
    own = weight**2 * _stratum_variances(densities)
    spread = np.sqrt(own + _TINY * (weight * densities.estimate) ** 2)
    return spread / np.linalg.norm(spread, axis=1, keepdims=True)


def _stratum_variances(densities: Densities) -> np.ndarray:
    own = np.maximum(densities.between, densities.binomial)
    own = np.where(densities.lines == 1, densities.poisson, own)
    return np.where(densities.sightings == 0, JEFFREYS * densities.per_sighting**2, own)


def variances_by_stratum_and_total(
    densities: Densities, weight: np.ndarray, region: Region
) -> tuple[np.ndarray, np.ndarray]:
    """Those of each stratum's density, and of the sum over strata of `weight` times density."""
    own = _stratum_variances(densities)
    unseen = (weight**2 * own)[:, densities.sightings == 0].sum(axis=1)
    return own, total_variance(densities, weight, region)[0] + unseen


def total_variance(
    densities: Densities, weight: np.ndarray, region: Region
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of a weighted sum of strata, and Satterthwaite's degrees of freedom."""
    several = densities.lines > 1
    between = (weight**2 * densities.between)[:, several]
    binomial = (weight**2 * densities.binomial)[:, several]
    poisson = (weight**2 * densities.poisson)[:, ~several].sum(axis=1)

    parts = np.maximum(between, binomial)
    share = parts / np.maximum(parts.sum(axis=1) + poisson, np.finfo(float).tiny)[:, None]
    freedom = 1 / np.maximum((share**2 / densities.freedom[several]).sum(axis=1), 1e-6)
    # The floor is applied once. In each of many small strata it would inflate the sum.
    variance = np.maximum(between.sum(axis=1), binomial.sum(axis=1))

    effort = region.effort
    in_several = several[effort.stratum] & (region.covered > 0)
    labels, line = np.unique(effort.labels[in_several], return_inverse=True)
    if region.combination == "replicates" and len(labels) < len(line):
        # A line that is rich in one survey tends to be rich in the next: its visits are one unit.
        residual = (weight[:, effort.stratum] * densities.residual)[:, in_several]
        revisited = (sum_by(residual, line, len(labels)) ** 2).sum(axis=1)
        variance = np.maximum(revisited, binomial.sum(axis=1))
        per_line = np.mean(densities.freedom[several] / (densities.lines[several] - 1))
        freedom = np.minimum(freedom, per_line * (len(labels) - 1))
    return variance + poisson, freedom


def _unseen_excess(per_sighting: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """How far above its median the empty strata's sum is, as a gamma with the same moments."""
    mean = JEFFREYS * per_sighting.sum(axis=1)
    shape = mean**2 / (JEFFREYS * (per_sighting**2).sum(axis=1))
    quantile = special.gammaincinv(shape, special.ndtr(normal))
    return (quantile - special.gammaincinv(shape, 0.5)) * mean / shape
