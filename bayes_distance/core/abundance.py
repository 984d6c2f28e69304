"""From detection chances to abundance in the covered strip and in the region.

docs/abundance.md gives the method and its reasons. Arrays here have draws on the first axis.
"""

import numpy as np
from scipy import sparse, special

from ..data.effort import Effort

# The standard error of a log mean over transects is about 1 when a single one holds every animal.
LARGEST_LOG_ERROR = 1.25
_GRID = np.linspace(0, 1, 97)


def with_missed(p: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """The groups that each detected one stands for: 1 + Geometric(p), or its mean without `rng`."""
    with np.errstate(divide="ignore"):
        if rng is None:
            return 1 / p
        return 1 + np.floor(rng.standard_exponential(p.shape) / -np.log1p(-np.minimum(p, 1.0)))


def _log_error(squared: np.ndarray, floor: np.ndarray, freedom: int, share: np.ndarray) -> np.ndarray:
    """A quantile of the posterior of the true standard error σ, given its estimate.

    With a prior that is flat in log σ from `floor` up to the largest error, the estimate's square
    is σ² χ² / `freedom`. The posterior is tabulated over the range that holds its weight.
    """
    estimate = np.log(np.maximum(squared, 1e-12)) / 2
    low = np.maximum(np.log(np.maximum(floor, 1e-12)) / 2, estimate - 4 / np.sqrt(freedom))
    high = np.maximum(low, estimate) + 4 / np.sqrt(freedom) + 8 / freedom
    high = np.minimum(high, np.log(LARGEST_LOG_ERROR))
    low = np.minimum(low, high - 1e-6)
    grid = low[:, None] + (high - low)[:, None] * (_GRID[1:] + _GRID[:-1]) / 2
    density = -freedom * (grid + np.exp(2 * (estimate[:, None] - grid)) / 2)
    weight = np.exp(density - density.max(axis=1, keepdims=True))
    total = np.cumsum(weight, axis=1)
    target, rows = share * total[:, -1], np.arange(len(share))
    cell = (total < target[:, None]).sum(axis=1)
    within = 1 - (total[rows, cell] - target) / weight[rows, cell]
    return np.exp(low + (high - low) * (cell + within) / (len(_GRID) - 1))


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
            share, normal = rng.uniform(size=draws), rng.normal(size=draws)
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
                total = total * np.exp(normal * _log_error(squared, binomial, count - 1, share))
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
