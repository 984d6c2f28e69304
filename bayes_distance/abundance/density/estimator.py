"""Totals from a density model: over the transects' strata, or over the cells of a grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import sparse, special

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Flags, Floats, Integers
from ...data.errors import InputError
from ...parameters.vector import Values
from ...survey.interfaces import TotalInputs
from ...survey.survey import Survey
from .. import multipliers, total_tensors
from ..levels import Level, read_levels
from ..strata import Region, regional, stratum_weights
from ..tables import describe
from ..tally import Tally
from ..weighting import Weighting
from .grid import Grid, Surveyed, surveyed_times
from .likelihood import Counts, Observations
from .surface import DENSITY, SIZE, Surface, random_intercepts

# The posterior of density in each cell of a grid, a few cells at a time to bound the memory.

_VALUES_AT_ONCE = 2_000_000  # draws × cells
_MOST_SUMMARISED = 100_000_000  # beyond these, each cell is summarised from fewer draws
_FEWEST_DRAWS = 1000


@dataclass(frozen=True)
class CellDraws:
    """`thetas` and the arrays of the `posterior` have the same draws on their first axis."""

    survey: Survey
    grid: Grid
    thetas: Floats
    posterior: Values

    @property
    def _mean_size(self) -> Floats:
        """The population's mean group size in each draw."""
        # Strata share one mean size, or else the region's is wanted. Both are this ratio.
        groups = self.posterior.get("group_abundance")
        if groups is not None:
            return self.posterior["abundance"] / groups
        individuals = self.posterior["density_stratum"].sum(axis=1)
        return individuals / self.posterior["group_density_stratum"].sum(axis=1)

    def sums(self, weights: sparse.csr_array) -> tuple[Floats, Floats]:
        """Weighted sums of `group_density` and of `density` by (draw, sum).

        The `weights` are by (cell, sum).
        """
        groups, individuals = np.zeros((2, len(self.thetas), weights.shape[1]))
        for cells, density, size in self._runs():
            of_run = density @ weights[cells]
            groups += of_run
            individuals += of_run * size if size.shape[1] == 1 else density * size @ weights[cells]
        return groups, individuals

    def summaries(self, prob: float) -> dict[str, pd.DataFrame]:
        """`density`, `group_density` and any modelled `group_size`, with a row for each cell."""
        few = self._thinned(max(_MOST_SUMMARISED // len(self.grid), _FEWEST_DRAWS))
        models_size = SIZE in self.survey.parameters.blocks
        of_groups, of_individuals, of_size = [], [], []
        for _, density, size in few._runs():
            by_cell = np.ascontiguousarray(density.T)
            of_groups.append(_summarised(by_cell, prob))
            if models_size or not np.allclose(size, 1, rtol=1e-9, atol=0):
                of_individuals.append(_summarised(by_cell * size.T, prob))
            if models_size:
                of_size.append(_summarised(size.T, prob))
        found = {"density": of_individuals or of_groups, DENSITY: of_groups, SIZE: of_size}
        return {name: pd.concat(parts, ignore_index=True) for name, parts in found.items() if parts}

    def _thinned(self, most: int) -> "CellDraws":
        if most >= len(self.thetas):
            return self
        kept = np.linspace(0, len(self.thetas) - 1, most).astype(int)
        posterior = {name: array[kept] for name, array in self.posterior.items()}
        return CellDraws(self.survey, self.grid, self.thetas[kept], posterior)

    def _runs(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Runs of cells, with `group_density` and mean size by (draw, cell), or one mean size."""
        divisor, stratum = self._divisors()
        step = max(_VALUES_AT_ONCE // len(self.thetas), 1)
        models_size = SIZE in self.survey.parameters.blocks
        for first in range(0, len(self.grid), step):
            cells = slice(first, first + step)
            frame = self.grid.covariates.iloc[cells].reset_index(drop=True)
            density = self._surface(DENSITY, frame)
            density /= divisor[:, :1] if stratum is None else divisor[:, stratum[cells]]
            yield (
                cells,
                density,
                self._surface(SIZE, frame) if models_size else self._mean_size[:, None],
            )

    def _surface(self, name: str, frame: pd.DataFrame) -> Floats:
        """A parameter by (draw, row), averaged over the random intercepts that `frame` lacks.

        One such as (1 | year) is averaged over its own levels, and others over all possible ones.
        """
        parameters, times = self.survey.parameters, set(surveyed_times(self.survey))
        averaged, mean_over_times = [], np.ones(len(self.thetas))
        for group, (effect, columns) in random_intercepts(parameters, name).items():
            if set(columns) <= set(frame):
                continue
            if set(columns) <= times:
                levels = self.thetas[:, parameters.slices[effect.name]]
                mean_over_times *= np.exp(levels).mean(axis=1)
            else:
                averaged.append(group)
        values = Surface(parameters, frame, averaged, name)(self.thetas)
        values *= mean_over_times[:, None]
        return values

    def _divisors(self) -> tuple[Floats, Integers | None]:
        """The multipliers' product by (draw, stratum), and each cell's stratum if that matters."""
        estimator = self.survey.estimator
        given = estimator.tally.multipliers
        divisor = multipliers.divisors(given, self.posterior, len(self.thetas))
        return divisor, cell_strata(self.grid, self.survey)


def cell_strata(grid: Grid, survey: Survey) -> Integers | None:
    """Each cell's stratum, if multipliers differ between strata."""
    estimator, table = survey.estimator, grid.table
    if not estimator.tally.multipliers.stratum:
        return None
    assert survey.effort is not None
    if not table.has("stratum"):
        raise InputError(
            f"{table.name}: the multipliers differ between strata, so each cell needs its "
            "stratum. Add a column 'stratum'."
        )
    stratum = pd.Index(survey.effort.strata).get_indexer(table.labels("stratum"))
    table.refuse(stratum < 0, "stratum", "the survey has no stratum '{cell}'. Correct it.")
    return stratum[grid.rows]


def _summarised(by_cell: Floats, prob: float) -> pd.DataFrame:
    """Summaries of draws by (cell, draw). Quantiles are found much faster once they are sorted."""
    summaries = describe(np.sort(by_cell, axis=1).T, prob)
    with np.errstate(all="ignore"):
        return pd.DataFrame(summaries | {"cv": summaries["sd"] / summaries["mean"]})


# The estimator of a design whose counts are modelled: density comes from its parameters.

FEWEST_RESAMPLED = 10  # transects with sightings, before they are resampled whole
_DRAWS_AT_ONCE = 250


@dataclass(frozen=True, kw_only=True)
class ModelledDensity:
    """An `Estimator` (see `survey/interfaces.py`). `covariates` are density's, by transect."""

    weighting: Weighting
    counts: Counts
    observations: Observations
    covariates: pd.DataFrame
    surface: Surface
    size: Surface | None  # by transect. Without it, the groups everywhere have one mean size

    @property
    def tally(self) -> Tally:
        return self.weighting.tally

    @property
    def _region(self) -> Region:
        assert self.tally.region is not None
        return self.tally.region

    @property
    def known_truths(self) -> Sequence[str]:
        return *self.weighting.known_truths, "group_density", "density", "abundance"

    def pointwise(self, theta: Floats) -> Floats:
        return self.joined(theta, self.weighting.pointwise(theta))

    def joined(self, theta: Floats, of_sightings: Floats) -> Floats:
        """The pointwise log-likelihood, given the terms of the design's own observations."""
        terms = self.counts.at(theta)
        of_transects = terms.pointwise + self.weighting.sighting_weight * terms.of_sizes
        return self.observations.pointwise(of_transects, of_sightings)

    def detection(self, theta: Floats) -> dict[str, float]:
        return self.weighting.detection(theta)

    def region(self) -> object:
        return self.weighting.region()

    def surveyed(self) -> Surveyed:
        """See `HasSurveyed`."""
        return Surveyed(
            data=self.tally.data,
            effort=self._region.effort,
            transect=np.arange(len(self.covariates)),
            covered=self._region.covered,
            sightings=self.counts.observed,
        )

    def detection_tensors(self, theta: Tensor) -> Tensors:
        return self.weighting.detection_tensors(theta)

    def total_tensors(self, inputs: TotalInputs) -> Tensors:
        effort, counted = self._region.effort, self.tally.counted
        share = effort.length / np.bincount(effort.stratum, effort.length)[effort.stratum]
        by_transect = share * self.surface.tensor(inputs.theta)
        groups = pt.zeros(len(effort.strata))[effort.stratum].inc(by_transect)
        divisor = total_tensors.divisors(self.tally.multipliers, inputs.variables)
        groups /= divisor
        if self.size is not None:
            by_transect *= self.size.tensor(inputs.theta)
            individuals = pt.zeros(len(effort.strata))[effort.stratum].inc(by_transect)
            return regional((groups, individuals / divisor), self._region)
        mean_size = counted.sizes[0]
        if np.ptp(counted.sizes) > 0:
            weight = total_tensors.counted_weights(inputs.detection["p"], counted)
            normal = inputs.normal(total_tensors.SIZE_ERROR, by_stratum=False)
            error = total_tensors.along_knots(self._size_errors(inputs.plausible), normal)
            mean_size = (weight * counted.sizes).sum() / weight.sum() * pt.exp(error)
        return regional((groups, groups * mean_size), self._region)

    def _size_errors(self, thetas: Floats) -> Floats:
        """The quantiles at the knots of the log error that `_resampled` gives mean group size."""
        p, rng = self.weighting.counted_p(thetas), np.random.default_rng(0)

        def mean_size(weight: Floats) -> Floats:
            return weight @ self.tally.counted.sizes / weight.sum(axis=1)

        draws = np.array([mean_size(self._resampled(p, rng)) for _ in range(40)])
        return np.quantile(np.log(draws / mean_size(1 / p)), special.ndtr(total_tensors.KNOTS))[
            None
        ]

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        strip = self.weighting.in_strip(thetas, rng)
        divisor, drawn = self.tally.divisor(len(thetas), rng, given)
        results = strip.results | drawn
        results["log_likelihood"] = np.array(
            [
                self.joined(theta, own)
                for theta, own in zip(thetas, results["log_likelihood"], strict=True)
            ]
        )
        everywhere = np.ones(len(self.covariates), dtype=bool)
        with np.errstate(all="ignore"):
            density = self.surface(thetas)
            groups = self._by_stratum(density, everywhere) / divisor
            if self.size is None:
                weight = self._resampled(strip.p, rng)
                mean_size = (weight * self.tally.counted.sizes).sum(axis=1) / weight.sum(axis=1)
                individuals = groups * mean_size[:, None]
            else:
                individuals = self._by_stratum(density * self.size(thetas), everywhere) / divisor
            results |= regional(np.stack([groups, individuals]), self._region)
        return results | self.weighting.detectability.own_results(thetas, results, rng)

    def _by_stratum(self, density: Floats, chosen: Flags) -> Floats:
        """The effort-weighted mean over the `chosen` transects, or 0 where a stratum has none."""
        effort = self._region.effort
        means = np.zeros((len(density), len(effort.strata)))
        for s in np.unique(effort.stratum[chosen]):
            own = chosen & (effort.stratum == s)
            means[:, s] = density[:, own] @ effort.length[own] / effort.length[own].sum()
        return means

    def _resampled(self, p: Floats, rng: np.random.Generator | None) -> Floats:
        """Each counted group's weight in the population: 1/p, under a Bayesian bootstrap."""
        if rng is None:
            return 1 / p
        transects, unit = np.unique(self.tally.counted.transect, return_inverse=True)
        if len(transects) < FEWEST_RESAMPLED:
            unit = np.arange(p.shape[1])
        return rng.standard_exponential((len(p), unit.max() + 1))[:, unit] / p

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        tally, counted = self.tally, self.tally.counted
        levels = read_levels(by, tally.data, counted.rows, counted.transect, tally.effort)
        divisor = multipliers.divisors(tally.multipliers, posterior, len(thetas))
        mean_size = posterior["density_stratum"][:, 0] / posterior["group_density_stratum"][:, 0]
        results: Values = {}
        for first in range(0, len(thetas), _DRAWS_AT_ONCE):
            at = slice(first, first + _DRAWS_AT_ONCE)
            density = self.surface(thetas[at])
            size = mean_size[at, None] if self.size is None else self.size(thetas[at])
            surfaces = {"group_": density, "": density * size}
            p = self.weighting.probabilities_of_counted(thetas[at])
            weight = self._resampled(p, rng) * self._expansion()
            for k, level in enumerate(levels):
                to_totals = stratum_weights(self._region, level.transects, level.among)
                for prefix, share in zip(surfaces, self._shares(level, weight), strict=True):
                    by_stratum = self._by_stratum(surfaces[prefix], level.transects) / divisor[at]
                    for name, to_total in to_totals.items():
                        draws = results.setdefault(
                            prefix + name, np.empty((len(thetas), len(levels)))
                        )
                        draws[at, k] = by_stratum @ to_total * share
        return [level.name for level in levels], results

    def _expansion(self) -> Floats:
        """How much of the total each counted group's stratum stands for, per area covered."""
        stratum = self._region.effort.stratum
        covered = np.bincount(stratum, self._region.covered) * self.tally.mean_divisor
        per_covered = stratum_weights(self._region)["density"] / covered
        return per_covered[stratum[self.tally.counted.transect]]

    def _shares(self, level: Level, weight: Floats) -> tuple[Floats, Floats]:
        """A level's share of the groups, and of the individuals, that are on its transects."""
        counted = self.tally.counted
        there = level.transects[counted.transect]
        if not there.any():  # nothing was seen there, so it has the whole survey's mix
            own, there = level.kind, np.ones_like(there)
        else:
            own = level.sightings
        individuals = weight * counted.sizes
        return (
            weight[:, own].sum(axis=1) / weight[:, there].sum(axis=1),
            individuals[:, own].sum(axis=1) / individuals[:, there].sum(axis=1),
        )
