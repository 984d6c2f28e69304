"""Reasons to doubt a density model or its total."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import Effort
from ...data.occasions import declaration
from ...data.summary import number
from ...survey.survey import Survey
from ..tally import Counted
from .estimator import ModelledDensity
from .grid import (
    REPEATED,
    Grid,
    HasSurveyed,
    Surveyed,
    nearest,
    surveyed_covariates,
    surveyed_times,
)

# Reasons to doubt a total over a grid: extrapolation, and slips in units.

MARGIN = 0.15  # of the surveyed range. A region's edges nearly always lie a little beyond it
NOTABLE = 0.02  # of the area or of the total, beyond that margin
MUCH = 0.3  # of the total, beyond the range by any amount
_BEYOND = "lies beyond the surveyed range"
_UNLIKE = 1.6  # a ratio of scales. Fathoms to metres is 1.8
_MOST_AREA = 2.0  # times the strata's
_LEAST_AREA = 0.02  # of the strata's, for a grid that reaches over the transects
_SAME_AREA = 0.99  # the smallest occasion's area over the largest's
_COVERAGE = (1e-5, 1e4)  # the covered area over the grid's


@dataclass(frozen=True)
class Beyond:
    """The cells whose covariate `name` is `outside` the surveyed range, and those `far` outside."""

    name: str
    surveyed: tuple[float, float]
    in_grid: tuple[float, float]
    outside: Flags
    far: Flags

    def matters(self, area: Floats, total: float, far_total: float) -> bool:
        """`total` and `far_total` are the shares of the groups that are in those cells."""
        low, high = self.surveyed
        is_wild = max(low - self.in_grid[0], self.in_grid[1] - high) > high - low
        far_area = area[self.far].sum() / area.sum()
        return is_wild or max(far_area, far_total) >= NOTABLE or total >= MUCH


def extrapolation_warnings(
    grid: Grid, area: Floats, beyond: Sequence[Beyond], shares: Floats
) -> list[str]:
    """One warning for all the covariates. `shares` has each one's two arguments to `matters`."""
    findings = [
        f"'{each.name}' {_BEYOND} in {each.outside.sum():,} of {len(grid):,} "
        f"cells. It runs from {_span(each.in_grid)} in the grid, and from {_span(each.surveyed)} "
        f"on the transects. Those cells hold {_percent(area[each.outside].sum() / area.sum())} of "
        f"the area and {_percent(total)} of the total."
        for each, (total, far_total) in zip(beyond, shares, strict=True)
        if each.matters(area, total, far_total)
    ]
    remedy = (
        "The total rests on extrapolation there. Check that both tables use one unit, or leave "
        "those cells out."
    )
    return [f"{grid.table.name}: {' '.join(findings)} {remedy}"] if findings else []


def extrapolation_in(warning: str) -> str | None:
    """What a warning of extrapolation says of the grid, apart from shares of the total."""
    findings = re.findall(rf"'[^']*' {_BEYOND}.*? on the transects", warning)
    return " ".join(findings) or None


def _span(limits: tuple[float, float]) -> str:
    return " to ".join(f"{x:,.0f}" if abs(x) >= 1e4 else f"{x:.4g}" for x in limits)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def beyond_the_survey(grid: Grid, survey: Survey) -> list[Beyond]:
    """One for each numeric covariate that leaves its range on the transects."""
    frame, found = surveyed_covariates(survey), []
    for name in grid.covariates.select_dtypes("number"):
        values = grid.covariates[name].to_numpy()
        low, high = float(frame[name].min()), float(frame[name].max())
        excess = np.maximum(low - values, values - high)
        if (excess > 0).any():
            in_grid = float(values.min()), float(values.max())
            far = excess > MARGIN * (high - low)
            found.append(Beyond(name, (low, high), in_grid, excess > 0, far))
    return found


def unit_warnings(grid: Grid, survey: Survey) -> list[str]:
    """Warnings for covariates that seem to be in other units than the survey's."""
    assert isinstance(survey.estimator, HasSurveyed)
    surveyed, frame = survey.estimator.surveyed(), surveyed_covariates(survey)
    under = _cells_under(grid, surveyed)
    warnings = []
    for name in [] if under is None else grid.covariates.select_dtypes("number"):
        theirs, ours = grid.covariates[name].to_numpy()[under], frame[name].to_numpy(float)
        if not np.ptp(theirs) or not np.ptp(ours) or np.corrcoef(theirs, ours)[0, 1] < 0.8:
            continue
        ratio = np.sqrt((theirs**2).sum() / (ours**2).sum())
        if not 1 / _UNLIKE < ratio < _UNLIKE:
            warnings.append(
                f"{grid.table.name}: '{name}' is about {ratio:.2g} times the survey's in the cells "
                "that the transects lie in, so the total may be far out. Give both in one unit."
            )
    return warnings


def _cells_under(grid: Grid, surveyed: Surveyed) -> np.ndarray | None:
    """The cell nearest each piece of effort, if the grid holds enough of them to judge by."""
    for names in grid.coordinates:
        places = surveyed.places(names)
        if places is not None and len(places) >= 10:
            cells = grid.places(names)
            inside = ((cells.min(axis=0) <= places) & (places <= cells.max(axis=0))).all(axis=1)
            return nearest(cells, places)[1] if inside.mean() > 0.8 else None
    return None


def area_warnings(grid: Grid, survey: Survey, area: float) -> list[str]:
    """Warnings if the grid's `area`, at one time, cannot well be that of the surveyed region."""
    assert isinstance(survey.estimator, HasSurveyed)
    surveyed, unit = survey.estimator.surveyed(), survey.inputs.units.area
    strata, covered = surveyed.effort.area, float(surveyed.covered.sum())
    start = f"{grid.table.name}: the cells' areas add up to {number(area)} {unit}"
    end = f"Check that they are in {unit}, and that each is the area of one cell."
    warnings = []
    share = 1.0 if strata is None else area / strata.sum()
    is_too_small = share < _LEAST_AREA and _cells_under(grid, surveyed) is not None
    if strata is not None and (share > _MOST_AREA or is_too_small):
        warnings.append(f"{start}, and the survey's to {number(float(strata.sum()))}. {end}")
    elif covered / area < _COVERAGE[0] or (covered / area > _COVERAGE[1] and len(grid) >= 100):
        warnings.append(f"{start}, and the survey covered {number(covered)}. {end}")
    return warnings + _occasion_warnings(grid, survey)


def _occasion_warnings(grid: Grid, survey: Survey) -> list[str]:
    """Warnings unless the grid lists each place once, and the same area on every occasion."""
    warnings, repeated = [], grid.share_repeated
    if (repeated or 0) >= REPEATED:
        warnings.append(
            f"{grid.table.name}: {repeated:.0%} of the cells lie where another does, and the total "
            "counts them all. Remove the copies. If they are one place at several times, tell them "
            f"apart with the survey's column of occasions, as in {declaration('year')}."
        )
    time, labels = grid.levels(grid.times)
    area = np.bincount(time, grid.area)
    if area.min() < _SAME_AREA * area.max():
        warnings.append(
            f"{grid.table.name}: the cells of {labels[area.argmin()]} have "
            f"{1 - area.min() / area.max():.0%} less area than those of {labels[area.argmax()]}, "
            "so a change in abundance between them is partly a change in area. List the same cells "
            "for every occasion, or compare densities."
        )
    return warnings + [
        f"{grid.table.name}: the cells differ in '{name}', and the total adds them all up as "
        "different places. If they are one region at several times, list the same cells for each, "
        f"or give by='{name}' and pass over the total."
        for name in surveyed_times(survey)
        if not grid.times
        and (repeated is None or name in grid.occasions.columns)
        and name in grid.covariates
        and grid.covariates[name].nunique() > 1
    ]


# The warning for when group size varies in a way that a density model does not allow for.

SURPRISE = 0.001  # the probability of a warning, if size is the same everywhere
NOTABLE_SIZE_RATIO = 1.2  # a part's mean size over the model's, or the reverse
_FEWEST_TRANSECTS = 5  # with sightings, both in a part and outside it
_MOST_LEVELS = 20


def size_warnings(
    counted: Counted, weight: Floats, columns: pd.DataFrame, fitted: Floats | None = None
) -> list[str]:
    """A warning if size goes with one of the `columns`, which have a row for each transect.

    `weight` is each counted group's 1/p. The test is of log size, which one huge group sways less.
    `fitted` is the mean size that the model gives each group, if they differ.
    """
    sizes, transect = counted.sizes, counted.transect
    if not np.ptp(sizes):
        return []
    if fitted is None:
        fitted = np.full(len(sizes), np.average(sizes, weights=weight))
    deviation = np.log(sizes / fitted)
    deviation -= np.average(deviation, weights=weight)
    residual = np.bincount(transect, weight * deviation, len(columns))
    groups = np.bincount(transect, weight, len(columns))
    individuals = np.bincount(transect, weight * sizes, len(columns))
    parts = _parts(columns)
    for name, part in parts.items():
        fewest = min(np.count_nonzero(groups[part]), np.count_nonzero(groups[~part]))
        if fewest < _FEWEST_TRANSECTS:
            continue
        contrast = (part - groups[part].sum() / groups.sum()) * residual
        probability = 2 * special.ndtr(-abs(contrast.sum()) / np.sqrt(contrast @ contrast))
        own = individuals[part].sum() / groups[part].sum()
        modelled = np.average(fitted, weights=weight * part[transect])
        if (
            probability * len(parts) < SURPRISE
            and not 1 / NOTABLE_SIZE_RATIO < own / modelled < NOTABLE_SIZE_RATIO
        ):
            return [
                f"Groups average {own:.3g} animals where {name}, but the density model gives them "
                f"{modelled:.3g}. So maps, trends and totals of individuals may be wrong. Put that "
                "column in a formula for group_size."
            ]
    return []


def _parts(columns: pd.DataFrame) -> dict[str, np.ndarray]:
    """Sets of transects: those at each level of a factor, or in a number's outer thirds."""
    parts = {}
    for name, values in columns.items():
        if values.dtype.kind in "fiu" and values.nunique() > 2:
            low, high = values.quantile([1 / 3, 2 / 3], interpolation="nearest")
            parts[f"'{name}' is at most {low:g}"] = (values <= low).to_numpy()
            parts[f"'{name}' is at least {high:g}"] = (values >= high).to_numpy()
        elif 1 < values.nunique() <= _MOST_LEVELS:
            for level in values.unique():
                label = f"{level:g}" if isinstance(level, float) else level
                parts[f"'{name}' is {label}"] = (values == level).to_numpy()
    return parts


# Misfits of the counts that bear directly on the total.

# the probability of a warning for each misfit, if the model is right
CLUMPED = 1.5  # variance over mean, beyond which Poisson intervals are a fifth too narrow
_DRAWS = 100
_DRAWS_OF_SIZES = 10


def count_misfits(estimator: ModelledDensity, thetas: Floats) -> list[str]:
    """Warnings about the counts."""
    counts, effort = estimator.counts, estimator.tally.effort
    assert effort is not None
    terms = [counts.at(theta) for theta in thetas[:: 1 + len(thetas) // _DRAWS]]
    by_species = np.median([each.by_species for each in terms], axis=0)
    mean = np.median([each.mean for each in terms], axis=0)
    dispersion = float(np.median([each.dispersion for each in terms]))
    warnings = _misfit_strata(counts.observed, mean, dispersion, effort)
    if np.isinf(dispersion):
        warnings += _clumping(counts.by_species.ravel(), by_species.ravel())
    return warnings + _uneven_sizes(estimator, effort, thetas)


def _uneven_sizes(estimator: ModelledDensity, effort: Effort, thetas: Floats) -> list[str]:
    weight = estimator.stands_for(thetas)
    fitted = estimator.sizes_of_counted(thetas[:: 1 + len(thetas) // _DRAWS_OF_SIZES], weight)
    columns = estimator.covariates.assign(stratum=np.array(effort.strata)[effort.stratum])
    return size_warnings(estimator.tally.counted, weight, columns, fitted)


def _misfit_strata(count: Integers, mean: Floats, dispersion: float, effort: Effort) -> list[str]:
    """A warning if a stratum's total count is not what the formula gives it."""
    if len(effort.strata) == 1:
        return []
    seen, expected = np.bincount(effort.stratum, count), np.bincount(effort.stratum, mean)
    # A misfit inflates the fitted dispersion, so the spread is measured within the strata.
    own_mean = mean * (seen / expected)[effort.stratum]
    extra = ((count - own_mean) ** 2 - own_mean).sum() / (own_mean**2).sum()
    freedom = len(count) - len(seen)
    if freedom < 1:
        return []
    extra = np.clip(extra * len(count) / freedom, 0, 1 / dispersion)
    variance = expected + extra * np.bincount(effort.stratum, mean**2)
    surprise = (
        2 * (np.sqrt(seen + 0.375) - np.sqrt(expected + 0.375)) * np.sqrt(expected / variance)
    )
    worst = int(np.argmax(abs(surprise)))
    if 2 * special.stdtr(freedom, -abs(surprise[worst])) * len(seen) >= SURPRISE:
        return []
    return [
        f"Stratum '{effort.strata[worst]}' has {seen[worst]:,.0f} sightings where the formula for "
        f"group_density expects {expected[worst]:,.0f}. Strata differ only through that formula, "
        "so their estimates and the total may be wrong. Add `stratum` to it."
    ]


def _clumping(count: Integers, mean: Floats) -> list[str]:
    """A warning if counts that are taken to be Poisson vary much more (Dean's score test)."""
    excess = ((count - mean) ** 2 - count).sum()
    ratio = 1 + excess / mean.sum()
    if ratio < CLUMPED or special.ndtr(-excess / np.sqrt(2 * (mean**2).sum())) >= SURPRISE:
        return []
    return [
        f"The counts vary {ratio:.1f} times as much as Poisson counts would, so the intervals are "
        "too narrow. Use counts='negative_binomial'."
    ]
