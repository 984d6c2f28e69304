"""Totals as tensors, for a PyMC model. Each stands for the function of its name in `totals.py`.

A total is its Horvitz-Thompson estimate, which follows the parameters exactly, times an error that
is a function of standard normal variables. That function is tabulated from the code which draws a
fit's errors, at parameters that the survey makes plausible, so the two have the same intervals.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..parameters.priors import Bounded
from .clustering import DetectionError
from .encounter import draw_stratum, draw_total, total_direction, weigh
from .multipliers import Multipliers
from .strata import Region, stratum_weights
from .tally import UNMEASURED, Counted

ENCOUNTER_ERROR, SIZE_ERROR = "encounter_error", "size_error"  # the standard normals' names

_STEP = special.ndtri(0.975) / 8  # which puts a knot at each 95% limit, where errors have a corner
KNOTS = _STEP * np.arange(-16, 17)


class Plausible(NamedTuple):
    """Draws of the counted groups' p and of the divisor, and any correlated error of detection."""

    p: Floats
    divisor: Floats
    detection: DetectionError | None


def along_knots(table: Floats, normal: Tensor) -> Tensor:
    """Each row of `table` at its own `normal`, by straight lines that run on beyond the knots."""
    position = (normal - KNOTS[0]) / _STEP
    knot = pt.clip(pt.floor(position), 0, len(KNOTS) - 2).astype("int64")
    at = knot + len(KNOTS) * np.arange(len(table))
    values, rises = pt.constant(table.ravel()), pt.constant(np.diff(table.ravel()))
    return values[at] + (position - knot) * rises[at]


def divisors(multipliers: Multipliers[Bounded], values: Mapping[str, Tensor]) -> Tensor:
    """The multipliers' product by stratum."""
    product, strata = pt.ones(multipliers.strata), np.arange(multipliers.strata)
    for name in multipliers.priors:
        applies = strata == multipliers.stratum.get(name, strata)
        product *= pt.where(applies, values[name], 1.0)
    return product


def counted_weights(p: Tensor, counted: Counted) -> Tensor:
    """1/p for each counted group, from the modelled groups' p."""
    typical = counted.inside * (1 / p).mean()
    return pt.where(counted.modelled == UNMEASURED, typical, 1 / p[counted.modelled])


def strip_totals(weight: Tensor, counted: Counted, divisor: Tensor, normal: Tensor) -> Tensors:
    """Abundance in the covered strip. The animals that were missed have a gamma distribution."""
    totals = {}
    for prefix, sizes in (("group_", np.ones(len(counted.sizes))), ("", counted.sizes)):
        mean = pt.maximum((sizes * (weight - 1)).sum(), 1e-12)
        variance = pt.maximum((sizes**2 * weight * (weight - 1)).sum(), 1e-12)
        spread = pt.sqrt(variance) / (3 * mean)  # of the cube root, after Wilson and Hilferty
        missed = mean * pt.maximum(1 - spread**2 + spread * normal, 0) ** 3
        totals[f"{prefix}abundance"] = (sizes.sum() + missed) / divisor[0]
    return totals


def region_totals(
    weight: Tensor,
    counted: Counted,
    region: Region,
    divisor: Tensor,
    normal: Tensor,
    plausible: Plausible,
) -> Tensors:
    """Density and abundance, from a standard `normal` for each stratum."""
    ones = np.ones(len(counted.sizes))
    groups = individuals = _in_strata(weight, ones, counted, region, divisor, normal, plausible)
    if (counted.sizes != 1).any():
        individuals = _in_strata(weight, counted.sizes, counted, region, divisor, normal, plausible)
    return {f"group_{name}": total for name, total in groups.items()} | individuals


def _in_strata(
    weight: Tensor,
    sizes: Floats,
    counted: Counted,
    region: Region,
    divisor: Tensor,
    normal: Tensor,
    plausible: Plausible,
) -> Tensors:
    (p, divisor_draws, detection), effort = plausible, region.effort
    strata, draws = len(effort.strata), np.ones(len(p))
    densities = weigh(p, sizes, counted.transect, region, (sizes / p).mean(axis=1))
    is_empty = densities.sightings == 0
    if detection is not None:
        own, shared_by_all = detection.mixing(densities, region)
        standard = (pt.log(weight.mean()) - detection.centre) / detection.spread
        normal = (own * normal).sum(axis=1) + shared_by_all * standard

    area = np.where(densities.lines > 0, np.bincount(effort.stratum, region.covered), np.inf)
    estimate = pt.zeros(strata)[effort.stratum[counted.transect]].inc(sizes * weight) / area
    # An empty stratum's draws are multiples of the density that one sighting would give it.
    scale = pt.where(is_empty, (sizes * weight).mean() / area, estimate)
    scales = np.where(is_empty, densities.per_sighting, densities.estimate)
    errors = _log_errors(
        lambda z: np.array([draw_stratum(densities, s, z * draws) for s in range(strata)]), scales.T
    )
    by_stratum = scale * pt.exp(along_knots(errors, normal)) / divisor

    def total(to_total: Floats) -> Tensor:
        if strata == 1:
            return (to_total * by_stratum).sum()
        weights = to_total / divisor_draws
        direction = total_direction(densities, weights)
        errors = _log_errors(
            lambda z: draw_total(densities, weights, z * direction, region)[None],
            (weights * densities.estimate).sum(axis=1),
        )
        typical = direction.mean(axis=0)
        shared = (normal * typical / np.linalg.norm(typical)).sum()
        return (to_total * estimate / divisor).sum() * pt.exp(along_knots(errors, shared))[0]

    totals = {name: total(to_total) for name, to_total in stratum_weights(region).items()}
    totals["density_stratum"] = by_stratum
    if effort.area is not None:
        totals["abundance_stratum"] = by_stratum * effort.area
    return totals


def _log_errors(draw: Callable[[float], Floats], scale: Floats) -> Floats:
    """By (row, knot), the median over draws of log `draw(knot)` / `scale`."""
    with np.errstate(all="ignore"):
        table = np.column_stack([np.median(np.log(draw(z) / scale), axis=1) for z in KNOTS])
    return np.where(np.isnan(table), 0.0, table)  # a stratum with no effort has a scale of zero
