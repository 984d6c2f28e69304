"""What to say of `encounter_variance`: when evenly spaced lines call for it, and their order."""

import numpy as np
import pandas as pd

from ..data.arrays import Floats, Integers
from ..data.cells import natural_order
from ..data.effort import Effort
from ..data.errors import InputError, choice
from ..data.table import Table
from ..survey.records import Remarks
from .contrasts import Lines, group_contrasts, neighbour_contrasts
from .strata import Region, stratum_weights

ESTIMATORS = ("R2", "S2", "O2")
ALIKE = 0.5  # O2 over R2, below which neighbours are worth a note
_SHUFFLES = 199  # so that at most 1 survey in 200 gets the note by chance
_SHOWN = 6


def read_encounter_variance(given: object, effort: Effort | None, models_counts: bool) -> str:
    """The checked argument."""
    estimator = choice("encounter_variance", given, ESTIMATORS)
    if estimator != "R2" and effort is None:
        raise InputError(
            f"encounter_variance: '{estimator}' compares neighbouring transects, and the survey "
            "has no effort. Give `effort`, or remove `encounter_variance`."
        )
    if estimator != "R2" and models_counts:
        raise InputError(
            "encounter_variance: with a formula for group_density, the uncertainty in the counts "
            "comes from that model, and there is no encounter-rate variance to choose. Remove "
            "`encounter_variance`, and put a trend across the lines in the formula, as in '~ s(x)'."
        )
    return estimator


def review_spacing(region: Region, transect: Integers, data: Table) -> Remarks:
    """Remarks on the choice of estimator. `transect` is each counted group's."""
    lines = Lines.of(region)
    counts = np.bincount(transect, minlength=len(region.effort)).astype(float)
    by_line = lines.sums(counts[None])[0]
    if region.encounter_variance == "R2":
        return Remarks(notes=_if_neighbours_are_alike(lines, by_line))
    labels = region.effort.labels[lines.first[lines.stratum == np.argmax(lines.count)]]
    listed = ", ".join(labels[:_SHOWN]) + (", ..." if len(labels) > _SHOWN else "")
    note = (
        f"The encounter-rate variance is {region.encounter_variance}, which takes the transects "
        f"to be evenly spaced, and to lie in the order of their table: {listed}"
    )
    warnings = [
        f"encounter_variance: the order of the transects may not be their order on the ground, "
        f"because {sign}. The interval would then be wrong. Sort the table by position, or give "
        "`effort` a table of the transects in that order."
        for sign in _signs_of_disorder(lines, by_line, data)[:1]
    ]
    return Remarks([note if note.endswith(".") else f"{note}."], warnings)


def _if_neighbours_are_alike(lines: Lines, count: Floats) -> list[str]:
    """A note if O2 is far below R2, and below what any shuffle of the lines gives it."""
    stratum, covered = lines.stratum, lines.covered
    weight = stratum_weights(lines.region)["density"][stratum]
    weight = weight / np.bincount(stratum, covered)[stratum]

    def o2(order: Integers) -> float:
        contrasts = neighbour_contrasts((count * weight)[None, order], covered[order], stratum)
        return float((contrasts**2).sum())

    r2 = float((group_contrasts((count * weight)[None], covered, stratum) ** 2).sum())
    observed, rng = o2(np.arange(len(count))), np.random.default_rng(0)
    shuffles = (np.lexsort((rng.random(len(count)), stratum)) for _ in range(_SHUFFLES))
    if not observed < ALIKE * r2 or not all(o2(order) > 1.000001 * observed for order in shuffles):
        return []
    total = count @ weight
    return [
        "Neighbouring transects have similar encounter rates. If they were evenly spaced, in the "
        "order of their table, the interval is wider than it need be: encounter_variance='O2' "
        f"gives the encounter rate a CV of {np.sqrt(observed) / total:.2f} instead of "
        f"{np.sqrt(r2) / total:.2f}."
    ]


def _signs_of_disorder(lines: Lines, count: Floats, data: Table) -> list[str]:
    """Signs that a table which is not in the order of its labels was sorted by something else."""
    effort, signs = lines.region.effort, []
    for s in np.flatnonzero(lines.count > 2):
        first = lines.first[lines.stratum == s]
        labels, is_empty = list(effort.labels[first]), count[lines.stratum == s] == 0
        if natural_order(labels) in (labels, labels[::-1]):
            continue
        if labels == sorted(labels):
            signs.append("their labels are sorted as text, with 10 before 2")
        if is_empty.any() and not is_empty.all() and (np.diff(is_empty * 1) >= 0).all():
            signs.append("those with no sightings are all listed last")
        if effort.visits and len(set(effort.occasions.of_transect[first])) > 1:
            signs.append("some are first listed on a later occasion than the others")
        if _is_flat(effort, data) and _are_interleaved(effort, int(s)):
            signs.append(f"the rows of different transects are mixed together in {data.name}")
    return signs


def _is_flat(effort: Effort, data: Table) -> bool:
    return data.has("effort") and not any(table.has("effort") for table, _ in effort.sources)


def _are_interleaved(effort: Effort, stratum: int) -> bool:
    of_row = effort.of_row[effort.of_row >= 0]
    of_row = of_row[effort.stratum[of_row] == stratum]
    return int(np.count_nonzero(np.diff(of_row))) >= len(set(of_row))


def in_table_order(flat: pd.DataFrame, transect: Integers, effort: Effort) -> pd.DataFrame:
    """The result of `effort.flat` for sightings on `transect`, with the lines in their order."""
    of_row = np.append(transect, np.setdiff1d(np.arange(len(effort)), transect))
    return flat.iloc[np.argsort(effort.table_order[of_row], kind="stable")]
