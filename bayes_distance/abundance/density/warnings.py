"""Reasons to doubt a total over a grid: extrapolation, and slips in units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Flags, Floats
from ...data.formatting import number
from ...data.occasions import declaration
from ...survey.survey import Survey
from .grid import REPEATED, Grid, surveyed_covariates, surveyed_times
from .places import HasSurveyed, Surveyed, nearest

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
