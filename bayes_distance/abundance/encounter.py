"""The variance in encounter rate between transects, and the error that it gives to density."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..data.arrays import Floats, Integers
from ..data.effort import Effort
from ..data.errors import InputError, choice
from ..data.table import Table, natural_order
from ..survey.interfaces import Remarks
from .strata import Region, stratum_weights

# The estimators R2, S2 and O2 of the variance between transects (Fewster et al., 2009).
#
# Each is a sum of squared contrasts between lines. R2 compares each line with its whole stratum, as
# suits lines that were placed at random. For evenly spaced lines, S2 compares those within a pair,
# and O2 compares each line with the next. The visits to one line are one sampling unit.


def sum_by(values: Floats, index: Integers, count: int) -> Floats:
    """Add up the columns of `values` that share an `index`, of which there are `count`."""
    columns = np.arange(len(index))
    member = sparse.csr_array((np.ones(len(index)), (columns, index)), shape=(len(index), count))
    return values @ member


@dataclass(frozen=True)
class CoveredLines:
    """The lines that have some covered area, by stratum and then in the order of their table."""

    region: Region
    used: Integers  # the transects that have some covered area
    line: Integers  # that of each of them
    first: Integers  # each line's first transect

    @classmethod
    def of(cls, region: Region) -> "CoveredLines":
        """Those of a region."""
        effort = region.effort
        listed = np.lexsort((effort.table_order, effort.stratum))
        used = listed[region.covered[listed] > 0]
        _, first, line = np.unique(effort.line[used], return_index=True, return_inverse=True)
        return cls(region, used, np.argsort(np.argsort(first))[line], used[np.sort(first)])

    @property
    def stratum(self) -> Integers:
        """Each line's stratum."""
        return self.region.effort.stratum[self.first]

    @property
    def count(self) -> Integers:
        """The number of lines in each stratum."""
        return np.bincount(self.stratum, minlength=len(self.region.effort.strata))

    @property
    def covered(self) -> Floats:
        """Each line's covered area."""
        return np.bincount(self.line, self.region.covered[self.used])

    @property
    def freedom(self) -> Floats:
        """The degrees of freedom of each stratum's variance."""
        count, estimator = self.count, self.region.encounter_variance
        freedom: np.ndarray
        if estimator == "S2":
            freedom = count - count // 2
        elif estimator == "O2":  # Satterthwaite's, as successive differences share a line
            freedom = 2 * (count - 1) ** 2 / (3 * count - 4)
        else:
            freedom = count - 1
        return np.where(count > 1, freedom, 0.0)

    def sums(self, by_transect: Floats) -> Floats:
        """Values by (draw, transect), as sums by (draw, line)."""
        return sum_by(by_transect[:, self.used], self.line, len(self.first))

    def contrasts(self, by_line: Floats) -> Floats:
        """By (draw, line). Their squares add up to the variance of the sum of `by_line`."""
        estimator, stratum, count = self.region.encounter_variance, self.stratum, self.count
        if estimator == "O2":
            return neighbour_contrasts(by_line, self.covered, stratum)
        if estimator == "R2":
            return group_contrasts(by_line, self.covered, stratum)
        start = np.searchsorted(stratum, stratum)
        last_pair = np.maximum(count[stratum] // 2 - 1, 0)  # which takes in an odd line
        pair = np.minimum((np.arange(len(stratum)) - start) // 2, last_pair)
        return group_contrasts(by_line, self.covered, start + pair)


def group_contrasts(by_line: Floats, covered: Floats, group: Integers) -> Floats:
    """Each line's excess over its share of its group's sum."""
    size = np.bincount(group, minlength=1)
    share = covered / np.bincount(group, covered, 1)[group]
    expected = sum_by(by_line, group, len(size))[:, group] * share
    return (by_line - expected) * np.sqrt(size / np.maximum(size - 1, 1))[group]


def neighbour_contrasts(by_line: Floats, covered: Floats, stratum: Integers) -> Floats:
    """The difference in rate between each line and the next. It is 0 for a stratum's last."""
    here = np.flatnonzero(np.diff(stratum) == 0)
    count, rate = np.bincount(stratum)[stratum[here]], by_line / covered
    weight = covered[here] * covered[here + 1] / (covered[here] + covered[here + 1])
    contrasts = np.zeros(by_line.shape)
    contrasts[:, here] = (rate[:, here] - rate[:, here + 1]) * weight
    contrasts[:, here] *= np.sqrt(2 * count / (count - 1))
    return contrasts


# Density from weighted counts on transects, with the error in encounter rate.
#
# Each stratum has its own interval, and so has their total. The total is not the sum of the
# strata's draws: those are skewed about their medians, and over many strata the skew would add up
# to a bias.

# The standard error of a log mean over transects is about 1 when a single one holds every animal.
LARGEST_LOG_ERROR = 1.25
JEFFREYS = 0.5  # the gamma shape of a Poisson mean, after a count of zero
_TINY = 1e-12


@dataclass(frozen=True)
class Densities:
    """Horvitz-Thompson estimates and their variances, by (draw, stratum) unless stated.

    `between` is the variance between transects, and the sum of the squared `residual`s. Those are
    by (draw, transect), and hold each line's contrast (see above) at its first visit.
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
    lines = CoveredLines.of(region)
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


# What to say of `encounter_variance`: when evenly spaced lines call for it, and their order.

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
    lines = CoveredLines.of(region)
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


def _if_neighbours_are_alike(lines: CoveredLines, count: Floats) -> list[str]:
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


def _signs_of_disorder(lines: CoveredLines, count: Floats, data: Table) -> list[str]:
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
