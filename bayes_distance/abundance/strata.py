"""How strata make up a region: as separate areas, or as repeat surveys of one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..data.effort import Effort
from ..data.errors import choice
from ..data.occasions import TIME_IN_LABEL, is_constant_within

type Combination = Literal["areas", "replicates"]


@dataclass(frozen=True)
class Region:
    """A survey's transects, each one's `covered` area, and how its strata combine."""

    effort: Effort
    covered: np.ndarray
    combination: Combination = "areas"
    encounter_variance: str = "R2"  # see `encounter.py`
    is_overdispersed: bool = False  # if so, the variance of detection is from the transects too


def read_strata(given: object, effort: Effort | None) -> tuple[Combination, list[str], list[str]]:
    """The checked `strata=` argument, with its notes and its warnings."""
    if given is None:
        return "areas", [], [] if effort is None else _repeat_warnings(effort)
    if choice("strata", given, ("areas", "replicates")) == "areas":
        return "areas", [], []
    if effort is None or len(effort.strata) == 1:
        return "replicates", ["There is one stratum, so strata='replicates' changes nothing."], []
    note = "The strata are repeat surveys of one area, and the total is their effort-weighted mean."
    if effort.area is None or _all_alike(effort.area):
        return "replicates", [note], []
    warning = (
        f"strata='replicates' takes the strata for surveys of one area, but their areas run from "
        f"{effort.area.min():g} to {effort.area.max():g}. The total is the mean of their "
        "abundances. If they are different places, give strata='areas'."
    )
    return "replicates", [note], [warning]


def _all_alike(areas: np.ndarray) -> bool:
    return bool(np.allclose(areas, areas[0], rtol=0.01, atol=0))


def _repeat_warnings(effort: Effort) -> list[str]:
    """A warning if summing the strata may count one area several times.

    Equal areas alone are no evidence, since regions are often cut into equal blocks.
    """
    if effort.area is None:
        return []
    occasion, everyone = effort.occasions.of_transect, list(range(len(effort.strata)))
    are_declared = effort.occasions.declared and len(set(occasion)) > 1
    if are_declared and is_constant_within(occasion, effort.stratum) and _all_alike(effort.area):
        return [_repeat_warning(effort, everyone, "each have one occasion and the same area")]
    by_place: dict[str, list[int]] = {}
    for s, label in enumerate(effort.strata):
        place, times = TIME_IN_LABEL.subn("", label.casefold())
        if times:
            by_place.setdefault(re.sub(r"[\W_]+", "", place), []).append(s)
    for members in by_place.values():
        if len(members) > 1 and effort.area[members].max() <= 1.25 * effort.area[members].min():
            return [_repeat_warning(effort, members, "are named after times and alike in area")]
    by_lines: dict[tuple[object, ...], list[int]] = {}
    for s, area in enumerate(effort.area):
        labels, lengths = effort.labels[effort.stratum == s], effort.given[effort.stratum == s]
        # Lines that are all of one length match by design, and not because they are the same.
        if len(set(lengths)) > 2:
            by_lines.setdefault((area, *labels, *lengths), []).append(s)
    for members in by_lines.values():
        if len(members) > 1:
            return [_repeat_warning(effort, members, "have the same area and the same transects")]
    return []


def _repeat_warning(effort: Effort, members: list[int], evidence: str) -> str:
    names = ", ".join(f"'{effort.strata[s]}'" for s in members[:4])
    more = ", ..." if len(members) > 4 else ""
    return (
        f"The strata {names}{more} {evidence}, so they look like repeat surveys of one area. The "
        f"total adds them up, which would count its animals {len(members)} times. Give "
        "strata='replicates' for their mean, or strata='areas' if they are different places."
    )


def stratum_weights(
    region: Region, transects: np.ndarray | None = None, among: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """What each stratum's density is multiplied by in the total `density` and `abundance`.

    `transects` flags a part of the survey. In each stratum, that part stands for the same share
    of the area as it has of the effort, or of that flagged by `among`. With no areas there is no
    `abundance`.
    """
    effort = region.effort
    chosen = np.ones(len(effort), dtype=bool) if transects is None else transects
    length = np.bincount(effort.stratum, effort.length * chosen)
    if effort.area is None:
        covered = np.bincount(effort.stratum, region.covered * chosen)
        weight = length if region.combination == "replicates" else covered
        return {"density": weight / weight.sum()}
    whole_length = np.bincount(effort.stratum, effort.length * (1 if among is None else among))
    area = effort.area * (length / np.where(length > 0, whole_length, 1))
    if region.combination == "replicates":
        surveys_length = whole_length[length > 0].sum()
        return {
            "density": length / length.sum(),
            "abundance": effort.area * length / surveys_length,
        }
    return {"density": area / area.sum(), "abundance": area}


def regional(density: Iterable[Any], region: Region) -> dict[str, Any]:
    """The named results, from density by (groups or individuals, draw, stratum).

    Each total is the weighted sum of the strata in the same draw. Tensors serve as well.
    """
    results = {}
    for prefix, by_stratum in zip(("group_", ""), density, strict=True):
        for name, weight in stratum_weights(region).items():
            results[f"{prefix}{name}"] = by_stratum @ weight
        results[f"{prefix}density_stratum"] = by_stratum
        if region.effort.area is not None:
            results[f"{prefix}abundance_stratum"] = by_stratum * region.effort.area
    return results


def region_terms(region: Region) -> list[object]:
    """What a total is of, as plain values that can be compared."""
    effort = region.effort
    area = None if effort.area is None else effort.area.tolist()
    covered = [f"{value:.10g}" for value in region.covered]  # whatever units they were given in
    terms: list[object] = [effort.strata, effort.stratum.tolist(), covered, area]
    if region.encounter_variance != "R2":
        terms.append([region.encounter_variance, np.argsort(effort.table_order).tolist()])
    return [*terms, region.combination]
