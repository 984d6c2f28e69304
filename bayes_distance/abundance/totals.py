"""From each counted group's probability of detection to density and abundance.

`p` is by (draw, counted group), and `divisor` by (draw, stratum). Without `rng` the results are
Horvitz-Thompson estimates, and with it they are draws that add the variation in the counts. With
overdispersion, that is correlated with the error in `detection`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .clustering import DetectionError
from .encounter import draw_stratum, draw_total, weigh
from .levels import Level
from .strata import Region, stratum_weights
from .tally import Counted, with_missed

type Results = dict[str, np.ndarray]


def _sizes_by_prefix(counted: Counted) -> dict[str, np.ndarray]:
    """What a group counts as, for results about groups and about individuals."""
    return {"group_": np.ones(len(counted.sizes)), "": counted.sizes}


def strip_totals(groups: np.ndarray, counted: Counted, divisor: np.ndarray) -> Results:
    """Abundance in the covered strip, from the `groups` that each detected one stands for."""
    return {
        f"{prefix}abundance": groups @ sizes / divisor[:, 0]
        for prefix, sizes in _sizes_by_prefix(counted).items()
    }


def region_totals(
    p: np.ndarray,
    counted: Counted,
    region: Region,
    divisor: np.ndarray,
    rng: np.random.Generator | None,
    detection: DetectionError | None = None,
) -> Results:
    """Density and abundance, in each stratum and in total."""
    normal = None if rng is None else rng.normal(size=divisor.T.shape).T
    common = counted.transect, region, divisor, normal, detection
    groups = _in_strata(p, np.ones(len(counted.sizes)), *common)
    individuals = groups
    if (counted.sizes != 1).any():
        individuals = _in_strata(p, counted.sizes, *common)
    return {f"group_{name}": draws.copy() for name, draws in groups.items()} | individuals


def _in_strata(
    p: np.ndarray,
    sizes: np.ndarray,
    transect: np.ndarray,
    region: Region,
    divisor: np.ndarray,
    normal: np.ndarray | None,
    detection: DetectionError | None,
) -> Results:
    """`region_totals` for groups that count as `sizes`. `normal` is by (draw, stratum)."""
    strata, area = len(region.effort.strata), region.effort.area
    densities = weigh(p, sizes, transect, region, (sizes / p).mean(axis=1))
    by_stratum = densities.estimate / divisor
    if normal is not None:
        if detection is not None:
            normal = detection.correlated(normal, densities, region)
        columns = [draw_stratum(densities, s, normal[:, s]) for s in range(strata)]
        by_stratum = np.column_stack(columns) / divisor
    results = {}
    for name, weight in stratum_weights(region).items():
        if normal is None or strata == 1:
            results[name] = by_stratum @ weight
        else:
            results[name] = draw_total(densities, weight / divisor, normal, region)
        scale = area if name == "abundance" and area is not None else 1.0
        results[f"{name}_stratum"] = by_stratum * scale
    return results


def _side_by_side(parts: Sequence[Results]) -> Results:
    return {name: np.column_stack([part[name] for part in parts]) for name in parts[0]}


def strip_totals_by(
    p: np.ndarray,
    counted: Counted,
    levels: Sequence[Level],
    divisor: np.ndarray,
    rng: np.random.Generator,
) -> Results:
    """Abundance in the covered strip by (draw, level)."""
    groups = with_missed(p, rng)
    parts = [strip_totals(groups * level.sightings, counted, divisor) for level in levels]
    return _side_by_side(parts)


def region_totals_by(
    p: np.ndarray,
    counted: Counted,
    levels: Sequence[Level],
    region: Region,
    divisor: np.ndarray,
    rng: np.random.Generator,
    detection: DetectionError | None = None,
) -> Results:
    """Density and abundance by (draw, level), each with its own error in encounter rate."""
    parts = []
    for level in levels:
        own = level.sightings
        like = own if own.any() else np.ones_like(own)  # the groups that an unseen one resembles
        part = replace(region, covered=region.covered * level.transects)
        normal = rng.normal(size=divisor.shape)
        results = {}
        for prefix, sizes in _sizes_by_prefix(counted).items():
            typical = (sizes[like] / p[:, like]).mean(axis=1)
            densities = weigh(p[:, own], sizes[own], counted.transect[own], part, typical)
            error = normal if detection is None else detection.correlated(normal, densities, part)
            for name, weight in stratum_weights(region, level.transects, level.among).items():
                results[prefix + name] = draw_total(densities, weight / divisor, error, part)
        parts.append(results)
    return _side_by_side(parts)
