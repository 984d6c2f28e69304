"""Changes in a total between occasions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import batched
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.arrays import Flags, Floats, Integers
from ..data.effort import Effort
from ..data.occasions import combined, is_constant_within
from ..data.table import read_table
from ..parameters.vector import Values
from ..survey.survey import Survey
from . import multipliers
from .density.estimator import CellDraws
from .density.grid import Grid, HasSurveyed, surveyed_covariates, surveyed_times
from .encounter import (
    JEFFREYS,
    CoveredLines,
    log_error,
    total_variance,
    variances_by_stratum_and_total,
    weigh,
)
from .levels import Level
from .strata import Region, stratum_weights
from .weighting import Weighting

# Changes in a total between occasions, as weighted sums of its logs.
#
# Some lines are always richer than others. When the same lines are searched again, that cancels
# from a change, which is then much more precise than the two totals suggest.

_DRAWS_AT_ONCE = 250


class Changes(Protocol):
    """Draws of the changes in one total."""

    def log_change(self, weights: Floats) -> Floats:
        """Draws of Σ `weights` × log total. The weights are by occasion, and sum to 0."""


@dataclass(frozen=True)
class JointDraws:
    """`Changes` from `totals` by (draw, occasion), as a model of density gives them."""

    totals: Floats

    def log_change(self, weights: Floats) -> Floats:
        used = weights != 0
        change = np.log(np.maximum(self.totals[:, used], np.finfo(float).tiny)) @ weights[used]
        return np.where(abs(change) < 1e-12, 0.0, change)  # rounding is no evidence of a decline


@dataclass(frozen=True)
class _Occasion:
    """One occasion's log estimate by draw, and the parts of its variance on the log scale."""

    log_estimate: Floats
    residual: Floats  # by transect. Their squares add up to the variance between lines
    binomial: float = 0.0  # the least that this variance can be
    poisson: float = 0.0  # that of the strata with one line or no sightings
    freedom: float = np.inf


@dataclass(frozen=True)
class PairedLines:
    """`Changes` of weighted counts, with the variance of the lines' own changes."""

    region: Region
    transects: Sequence[Flags]  # those of each occasion
    occasions: Sequence[_Occasion]
    line: Integers  # by transect, a number that the visits to one line share
    normal: Floats  # a standard normal for each draw

    def log_change(self, weights: Floats) -> Floats:
        used = np.flatnonzero(weights).tolist()
        parts = [(weights[k], self.occasions[k]) for k in used]
        estimate = np.sum([weight * each.log_estimate for weight, each in parts], axis=0)
        residual = np.sum([weight * each.residual for weight, each in parts], axis=0)
        between = (np.bincount(self.line, residual) ** 2).sum()
        variance = max(between, sum(weight**2 * each.binomial for weight, each in parts))
        variance += sum(weight**2 * each.poisson for weight, each in parts)
        error = log_error(self.normal, np.array(variance), self._freedom(weights), estimate.var())
        return estimate + error

    def _freedom(self, weights: Floats) -> float:
        """Satterthwaite's for separate surveys, but no more than the distinct lines have."""
        own = np.array([(each.residual**2).sum() for each in self.occasions]) * weights**2
        if not own.any():
            return np.inf
        apart = own.sum() ** 2 / (own**2 / [each.freedom for each in self.occasions]).sum()
        searched = np.array(self.transects)[weights != 0].any(axis=0)
        lines = CoveredLines.of(replace(self.region, covered=self.region.covered * searched))
        distinct = len(set(self.line[lines.first])) / len(lines.first)
        return max(min(apart, lines.freedom.sum() * distinct), 1.0)


def paired_lines(
    weighting: Weighting,
    occasion: Integers,
    thetas: Floats,
    posterior: Values,
    rng: np.random.Generator,
    levels: Sequence[Level],
) -> list[PairedLines]:
    """Those of each level's abundance, or density with no areas. `occasion` is by transect."""
    region = weighting.tally.region
    assert region is not None
    times = [occasion == k for k in range(occasion.max() + 1)]
    parts = [replace(k, transects=k.transects & now, among=now) for k in levels for now in times]
    divisor = multipliers.divisors(weighting.tally.multipliers, posterior, len(thetas))
    chunks = []
    for first in range(0, len(thetas), _DRAWS_AT_ONCE):
        at = slice(first, first + _DRAWS_AT_ONCE)
        p = weighting.probabilities_of_counted(thetas[at])
        typical = (weighting.tally.counted.sizes / p).mean(axis=1)
        chunks.append([_occasion(weighting, own, p, typical, divisor[at], rng) for own in parts])
    occasions = (
        replace(own[0], log_estimate=np.concatenate([part.log_estimate for part in own]))
        for own in zip(*chunks, strict=True)
    )
    line = lines_over_time(region.effort, occasion, region.combination)
    return [
        PairedLines(
            region, [k.transects & now for now in times], own, line, rng.normal(size=len(thetas))
        )
        for k, own in zip(levels, batched(occasions, len(times)), strict=True)
    ]


def lines_over_time(effort: Effort, occasion: Integers, strata: str | None) -> Integers:
    """By transect, a number that the visits to one line share. `strata` is the argument."""
    # Where each survey is a stratum of its own, a line is known by its label alone.
    by_label = strata == "replicates" or is_constant_within(occasion, effort.stratum)
    return combined(effort.labels) if by_label else effort.line


def _occasion(
    weighting: Weighting,
    level: Level,
    p: Floats,
    typical: Floats,
    divisor: Floats,
    rng: np.random.Generator,
) -> _Occasion:
    """The variances are the medians over these draws, since they hardly depend on detection."""
    region, counted = weighting.tally.region, weighting.tally.counted
    assert region is not None
    transects, part = level.transects, replace(region, covered=region.covered * level.transects)
    own = transects[counted.transect] & level.kind
    densities = weigh(p[:, own], counted.sizes[own], counted.transect[own], part, typical)
    to_total = stratum_weights(region, transects, level.among)
    weight = to_total.get("abundance", to_total["density"]) / divisor
    if not own.any():  # a Poisson count of zero, under Jeffreys' prior
        each = (weight * densities.per_sighting).sum(axis=1) / np.count_nonzero(densities.lines)
        return _Occasion(np.log(each * rng.gamma(JEFFREYS, size=len(p))), np.zeros(len(transects)))
    estimate = (weight * densities.estimate).sum(axis=1)
    relative = weight / estimate[:, None]
    has_spread = (densities.lines > 1) & (densities.sightings > 0)
    by_stratum = variances_by_stratum_and_total(densities, relative, part)[0]
    return _Occasion(
        log_estimate=np.log(estimate),
        residual=np.median(relative[:, region.effort.stratum] * densities.residual, axis=0),
        binomial=float(np.median((relative**2 * densities.binomial) @ has_spread)),
        poisson=float(np.median((relative**2 * by_stratum) @ ~has_spread)),
        freedom=float(np.median(total_variance(densities, relative, part)[1])),
    )


# A density model's totals on each occasion, over the same places.
#
# The transects that were searched may differ between occasions. A change in the fitted density
# along them would then mix place with time.


def over_all_lines(
    survey: Survey, line: Integers, occasion: Integers, thetas: Floats, posterior: Values
) -> Floats:
    """Totals by (draw, occasion, species), up to a factor. `line` and `occasion` are by transect.

    Every line counts on every occasion, with one weight. Where it was not searched, it has its
    covariates from the nearest occasion on which it was, and the times of this one.
    """
    assert isinstance(survey.estimator, HasSurveyed)
    surveyed, covariates = survey.estimator.surveyed(), surveyed_covariates(survey)
    effort, times = surveyed.effort, list(surveyed_times(survey))
    line, occasion = line[surveyed.transect], occasion[surveyed.transect]
    stratum, visit = effort.stratum[surveyed.transect], combined(line, occasion)
    # A stratum's area is shared among its lines by their mean effort, and then among their pieces.
    weight = surveyed.covered / np.bincount(visit, surveyed.covered)[visit]
    mean_effort = np.bincount(line, surveyed.covered) / np.bincount(line, weight)
    if effort.area is not None and survey.spec.strata != "replicates":
        home = pd.Series(stratum).groupby(line).first().to_numpy()
        mean_effort *= (
            effort.area / np.maximum(np.bincount(home, mean_effort, len(effort.area)), 1e-300)
        )[home]
    weight *= mean_effort[line]

    totals = []
    for now in range(occasion.max() + 1):
        gap = pd.Series(abs(occasion - now + 0.25))  # a tie goes to the earlier occasion
        pieces = np.flatnonzero(gap == gap.groupby(line).transform("min"))
        clock = np.where(occasion[pieces] == now, pieces, np.argmax(occasion == now))
        frame = covariates.iloc[pieces].reset_index(drop=True)
        frame = frame.assign(**{name: covariates[name].array[clock] for name in times})
        strata = pd.DataFrame({"stratum": np.array(effort.strata)[stratum[pieces]]})
        grid = Grid(
            table=read_table(strata, "effort"),
            rows=np.arange(len(pieces)),
            covariates=frame,
            formula=None,
            occasions=effort.occasions,
        )
        cells = CellDraws(survey, grid, thetas, posterior)
        totals.append(cells.sums(sparse.csr_array(weight[pieces, None]))[1, :, 0])
    return np.stack(totals, axis=1)
