"""From detection chances to abundance in the covered strip and in the region.

docs/abundance.md gives the method and its reasons. Arrays here have draws on the first axis.
"""

import numpy as np
from scipy import sparse, special

from ..data.effort import Effort

# The standard error of a log mean over transects is about 1 when a single one holds every animal.
LARGEST_LOG_ERROR = 1.25


def with_missed(p: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """The groups that each detected one stands for: 1 + Geometric(p), or its mean without `rng`."""
    with np.errstate(divide="ignore"):
        if rng is None:
            return 1 / p
        return 1 + np.floor(rng.standard_exponential(p.shape) / -np.log1p(-np.minimum(p, 1.0)))


def _log_error(normal: np.ndarray, variance: np.ndarray, freedom: int, other: float) -> np.ndarray:
    """Turn standard normal draws into errors of a log mean whose `variance` is itself estimated.

    They follow Student's t out to its 95% limits and have normal tails beyond, so that abundance
    has a mean. They are scaled so that, with the `other` variance from the detection model, the
    95% interval is Satterthwaite's.
    """
    variance, z = np.maximum(variance, 1e-12), special.ndtri(0.975)
    total = variance + other
    limit = special.stdtrit(freedom * (total / variance) ** 2, 0.975)
    scale = np.sqrt(limit**2 * total - z**2 * other) / special.stdtrit(freedom, 0.975)
    inner = np.clip(abs(normal), 1e-6, z)
    stretch = special.stdtrit(freedom, special.ndtr(inner)) / inner
    return normal * np.minimum(scale * stretch, LARGEST_LOG_ERROR)


def stratum_densities(
    p: np.ndarray,
    sizes: np.ndarray,
    transect: np.ndarray,
    effort: Effort,
    covered: np.ndarray,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Density by (groups or individuals, draw, stratum).

    `covered` is each transect's area. Without `rng` this is the Horvitz-Thompson estimate, and
    with it a draw that adds the variation in encounter rate.
    """
    draws = len(p)
    density = np.zeros((2, draws, len(effort.strata)))
    for s in range(len(effort.strata)):
        lines = np.flatnonzero(effort.stratum == s)
        own = np.flatnonzero(effort.stratum[transect] == s)
        area, count = covered[lines], len(lines)
        member = sparse.csr_array(
            (np.ones(len(own)), (np.arange(len(own)), np.searchsorted(lines, transect[own]))),
            shape=(len(own), count),
        )
        if rng is not None:
            normal = rng.normal(size=draws)
            share = special.ndtr(normal)
        for k, size in enumerate((np.ones(len(sizes)), sizes)):
            each = size[own] / p[:, own]
            total = each.sum(axis=1)
            if rng is None:
                pass
            elif not len(own):  # a Poisson count of zero, under Jeffreys' prior
                total = (size / p).mean(axis=1) * special.gammaincinv(0.5, share)
            elif count == 1:  # Poisson counts, under a 1/N prior
                shape = total**2 / (each**2).sum(axis=1)
                total = total * special.gammaincinv(shape, share) / shape
            else:
                residual = each @ member / total[:, None] - area / area.sum()
                squared = count / (count - 1) * (residual**2).sum(axis=1)
                binomial = (each**2 * (1 - p[:, own])).sum(axis=1) / total**2
                variance, other = np.maximum(squared, binomial), np.log(total).var()
                total = total * np.exp(_log_error(normal, variance, count - 1, other))
            density[k, :, s] = total / area.sum()
    return density


def regional(density: np.ndarray, effort: Effort, covered: np.ndarray) -> dict[str, np.ndarray]:
    """The named results, from density by (groups or individuals, draw, stratum)."""
    weight = np.bincount(effort.stratum, covered) if effort.area is None else effort.area
    results = {}
    for prefix, own in zip(("group_", ""), density, strict=True):
        results[f"{prefix}density"] = own @ weight / weight.sum()
        results[f"{prefix}density_stratum"] = own
        if effort.area is not None:
            results[f"{prefix}abundance"] = own @ effort.area
            results[f"{prefix}abundance_stratum"] = own * effort.area
    return results
