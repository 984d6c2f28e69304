"""Totals from a density model: over the transects' strata, or over the cells of a grid."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import sparse, special

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...parameters.vector import Values
from ...survey.interfaces import TotalInputs
from ...survey.survey import Survey
from .. import multipliers, total_tensors
from ..levels import Level
from ..species import MEAN_SIZE, Species
from ..strata import Region, regional, stratum_weights
from ..tables import describe
from ..tally import Tally
from ..weighting import Weighting
from .grid import Grid, Surveyed, surveyed_times
from .likelihood import Counts, Observations
from .surface import DENSITY, SIZE, Surface, random_groups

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
    def _species(self) -> Species | None:
        return self.survey.estimator.tally.modelled_species

    @property
    def _mean_size(self) -> Floats:
        """The population's mean group size by (draw, species)."""
        if MEAN_SIZE in self.posterior:
            return self.posterior[MEAN_SIZE]
        # Strata share one mean size, or else the region's is wanted. Both are this ratio.
        groups = self.posterior.get("group_abundance")
        if groups is not None:
            return (self.posterior["abundance"] / groups)[:, None]
        individuals = self.posterior["density_stratum"].sum(axis=1)
        return (individuals / self.posterior["group_density_stratum"].sum(axis=1))[:, None]

    def sums(self, weights: sparse.csr_array) -> Floats:
        """Weighted sums of `group_density` and of `density`, by (2, draw, sum, species).

        The `weights` are by (cell, sum).
        """
        sums = (weighted(groups, size, weights[cells]) for cells, groups, size in self._runs())
        return functools.reduce(np.add, sums)

    def summaries(self, prob: float) -> dict[str, pd.DataFrame]:
        """`density`, `group_density` and any modelled `group_size`, with a row for each cell."""
        few = self._thinned(max(_MOST_SUMMARISED // len(self.grid), _FEWEST_DRAWS))
        models_size = SIZE in self.survey.parameters.blocks
        of_groups, of_individuals, of_size = [], [], []
        for _, groups, size in few._runs():
            by_cell = np.ascontiguousarray(groups.sum(axis=2).T)
            of_groups.append(_summarised(by_cell, prob))
            if models_size or not np.allclose(size, 1, rtol=1e-9, atol=0):
                individuals = np.ascontiguousarray((groups * size).sum(axis=2).T)
                of_individuals.append(_summarised(individuals, prob))
            if models_size:
                of_size.append(_summarised(individuals / by_cell, prob))
        found = {"density": of_individuals or of_groups, DENSITY: of_groups, SIZE: of_size}
        return {name: pd.concat(parts, ignore_index=True) for name, parts in found.items() if parts}

    def _thinned(self, most: int) -> "CellDraws":
        if most >= len(self.thetas):
            return self
        kept = np.linspace(0, len(self.thetas) - 1, most).astype(int)
        posterior = {name: array[kept] for name, array in self.posterior.items()}
        return CellDraws(self.survey, self.grid, self.thetas[kept], posterior)

    def _runs(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Runs of cells, with `group_density` and mean size by (draw, cell or 1, species)."""
        (divisor, stratum), species = self._divisors(), self._species
        step = max(_VALUES_AT_ONCE // len(self.thetas) // len(species or [1]), 1)
        models_size = SIZE in self.survey.parameters.blocks
        for first in range(0, len(self.grid), step):
            cells = slice(first, first + step)
            frame = self.grid.covariates.iloc[cells].reset_index(drop=True)
            groups = self._surface(DENSITY, frame)
            groups /= (divisor[:, :1] if stratum is None else divisor[:, stratum[cells]])[..., None]
            size = self._surface(SIZE, frame) if models_size else self._mean_size[:, None]
            if species is not None and species.unidentified:
                groups, individuals = map(species.shared_out, (groups, groups * size))
                size = individuals / np.maximum(groups, 1e-300)
            if self.grid.species is not None:
                groups *= self.grid.species[cells, None] == np.arange(groups.shape[2])
            yield cells, groups, size

    def _surface(self, name: str, frame: pd.DataFrame) -> Floats:
        """A parameter by (draw, row, species), averaged over the random effects that `frame` lacks.

        Intercepts such as (1 | year) are averaged over their own levels, and others over all.
        """
        parameters, times = self.survey.parameters, set(surveyed_times(self.survey))
        cells = self.survey.estimator.tally.by_species(frame)
        averaged, mean_over_times = [], np.ones(len(self.thetas))
        for group, columns in random_groups(parameters, name).items():
            if set(columns) <= set(cells):
                continue
            own = [e for e in parameters.effects if (e.parameter, e.term.group) == (name, group)]
            if set(columns) <= times and all(effect.term.is_intercept for effect in own):
                mean_over_times *= np.exp(self.thetas[:, parameters.slices[own[0].name]]).mean(1)
            else:
                averaged.append(group)
        values = Surface(parameters, cells, averaged, name)(self.thetas)
        values *= mean_over_times[:, None]
        return values.reshape(len(self.thetas), len(frame), -1)

    def _divisors(self) -> tuple[Floats, Integers | None]:
        """The multipliers' product by (draw, stratum), and each cell's stratum if that matters."""
        estimator = self.survey.estimator
        given = estimator.tally.multipliers
        divisor = multipliers.divisors(given, self.posterior, len(self.thetas))
        return divisor, cell_strata(self.grid, self.survey)


def weighted(groups: Floats, size: Floats, weights: sparse.csr_array) -> Floats:
    """Sums of groups and of individuals by (2, draw, sum, species), over the rows of `weights`."""

    def summed(values: Floats) -> Floats:
        by_row = np.moveaxis(values, 1, 0).reshape(values.shape[1], -1)
        return np.moveaxis((weights.T @ by_row).reshape(-1, len(values), values.shape[2]), 0, 1)

    of_groups = summed(groups)
    return np.array([of_groups, of_groups * size if size.shape[1] == 1 else summed(groups * size)])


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
    """An `Estimator` (see `survey/interfaces.py`). `covariates` are density's, by transect.

    The two surfaces are by the cells of `counts.graph`, which are (place, species) flattened.
    """

    weighting: Weighting
    counts: Counts
    observations: Observations
    covariates: pd.DataFrame
    surface: Surface
    size: Surface | None  # without it, the groups of a species have one mean size everywhere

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
        return self.observations.pointwise(self.counts.pointwise(theta[None]), of_sightings[None])[
            0
        ]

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
            by_species=self.counts.by_species,
        )

    def detection_tensors(self, theta: Tensor) -> Tensors:
        return self.weighting.detection_tensors(theta)

    @cached_property
    def to_strata(self) -> sparse.csr_array:
        """By (transect, stratum), the weights of the mean over each stratum's effort."""
        effort = self._region.effort
        share = effort.length / np.bincount(effort.stratum, effort.length)[effort.stratum]
        return sparse.csr_array((share, (np.arange(len(effort)), effort.stratum)))

    @cached_property
    def _to_places(self) -> sparse.csr_array:
        place = self.counts.graph.place
        return sparse.csr_array((np.ones(len(place)), (place, np.arange(len(place)))))

    def total_tensors(self, inputs: TotalInputs) -> Tensors:
        counted, weights = self.tally.counted, (self._to_places @ self.to_strata).toarray()
        shape, species = self.counts.graph.kind.shape, self.tally.species_of(counted.rows)
        by_cell = self.surface.tensor(inputs.theta).reshape(shape)
        size = counted.sizes[0]
        if self.size is not None:
            size = self.size.tensor(inputs.theta).reshape(shape)
        elif np.ptp(counted.sizes) > 0:
            weight = total_tensors.counted_weights(inputs.detection["p"], counted)
            # As in `Species.mean_sizes`, a species that was never seen has the mean of all.
            belongs = np.eye(shape[1])[species]
            belongs += ~belongs.any(axis=0)
            normal = inputs.normal(total_tensors.SIZE_ERROR, by_stratum=False)
            error = total_tensors.along_knots(self._size_errors(inputs.plausible), normal)
            size = ((weight * counted.sizes) @ belongs / (weight @ belongs) * pt.exp(error))[None]
        divisor = total_tensors.divisors(self.tally.multipliers, inputs.variables)
        by_place = by_cell.sum(axis=1), (by_cell * size).sum(axis=1)
        return regional([each @ weights / divisor for each in by_place], self._region)

    def _size_errors(self, thetas: Floats) -> Floats:
        """The quantiles at the knots of the log error that `_resampled` gives mean group size."""
        (thetas, p), rng = self.weighting.possible(thetas), np.random.default_rng(0)
        mix = self.sums(thetas, self.to_strata, np.ones((len(thetas), 1)))[0].sum(axis=1)

        def mean_size(weight: Floats) -> Floats:
            return (mix * self._mean_sizes(weight)).sum(axis=1)

        draws = np.array([mean_size(self._resampled(p, rng)) for _ in range(40)])
        errors = np.log(draws / mean_size(1 / p))
        return np.quantile(errors, special.ndtr(total_tensors.KNOTS))[None]

    def _mean_sizes(self, weight: Floats) -> Floats:
        """By (draw, species), from the counted groups' weights."""
        counted, species = self.tally.counted, self.tally.modelled_species
        if species is not None:
            return species.mean_sizes(counted.rows, counted.sizes, weight)
        return ((weight * counted.sizes).sum(axis=1) / weight.sum(axis=1))[:, None]

    def sizes_of_counted(self, thetas: Floats, weight: Floats) -> Floats:
        """The mean size that the model gives each counted group, given their weights."""
        counted, place = self.tally.counted, self.counts.graph.place
        species = self.tally.species_of(counted.rows)
        if self.size is None:
            return self._mean_sizes(weight[None])[0, species]
        by_cell = np.median(self.size(thetas), axis=0).reshape(self.counts.graph.kind.shape)
        return by_cell[place[counted.transect], species]

    def sums(self, thetas: Floats, weights: sparse.csr_array, mean_size: Floats) -> Floats:
        """See `Sums`. A formula for group size takes the place of `mean_size`."""
        shape, of_places = self.counts.graph.kind.shape, self._to_places @ weights
        step, parts = max(_VALUES_AT_ONCE // math.prod(shape), 1), []
        for at in (slice(first, first + step) for first in range(0, len(thetas), step)):
            groups, size = self.surface(thetas[at]).reshape(-1, *shape), mean_size[at, None]
            size = size if self.size is None else self.size(thetas[at]).reshape(-1, *shape)
            parts.append(weighted(groups, size, of_places))
        return np.concatenate(parts, axis=1)

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        strip = self.weighting.in_strip(thetas, rng)
        divisor, drawn = self.tally.divisor(len(thetas), rng, given)
        results = strip.results | drawn
        with np.errstate(all="ignore"):
            of_counts, own = self.counts.pointwise(thetas), results["log_likelihood"]
            results["log_likelihood"] = self.observations.pointwise(of_counts, own)
            mean_size = np.ones((len(thetas), 1))
            if self.size is None:
                mean_size = self._mean_sizes(self._resampled(strip.p, rng))
                results |= {MEAN_SIZE: mean_size} if self.tally.modelled_species else {}
            by_stratum = self.sums(thetas, self.to_strata, mean_size).sum(axis=3) / divisor
            results |= regional(by_stratum, self._region)
        return results | self.weighting.detectability.own_results(thetas, results, rng)

    def _resampled(self, p: Floats, rng: np.random.Generator | None) -> Floats:
        """Each counted group's weight in the population: 1/p, under a Bayesian bootstrap."""
        if rng is None:
            return 1 / p
        transects, unit = np.unique(self.tally.counted.transect, return_inverse=True)
        if len(transects) < FEWEST_RESAMPLED:
            unit = np.arange(p.shape[1])
        return rng.standard_exponential((len(p), unit.max() + 1))[:, unit] / p

    def stands_for(self, thetas: Floats) -> Floats:
        return self.weighting.stands_for(thetas)

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        def weights(some: Floats) -> Floats:
            return self._resampled(self.weighting.probabilities_of_counted(some), rng)

        return modelled_totals(by, self.tally, self.sums, weights, thetas, posterior)


# Totals by the levels of any columns, where density is modelled on each transect.

# From thetas, weights by (transect, sum), and mean sizes by (draw, species), to the weighted sums
# of the densities of groups and of individuals by (2, draw, sum, species), before multipliers.
type Sums = Callable[[Floats, sparse.csr_array, Floats], Floats]


def modelled_totals(
    by: list[str],
    tally: Tally,
    sums: Sums,
    weights: Callable[[Floats], Floats],
    thetas: Floats,
    posterior: Values,
) -> tuple[list[str], Values]:
    """`Estimator.totals_by`. From thetas, `weights` gives the groups that each sighting stands for.

    Unidentified groups are shared out within each *block*, which is a stratum on one occasion.
    """
    region, species = cast(Region, tally.region), tally.modelled_species
    effort, levels = region.effort, tally.levels(by)
    _, first, subset = np.unique([k.transects for k in levels], True, True, axis=0)
    block = tally.blocks
    stratum = effort.stratum[np.unique(block, return_index=True)[1]]
    in_blocks = sparse.csr_array((effort.length, (np.arange(len(effort)), block)))
    chosen = [np.ones(len(effort)), *(levels[k].transects for k in first)]
    to_sums = sparse.hstack([in_blocks * each[:, None] for each in chosen], format="csr")

    overall = posterior["density_stratum"][:, :1] / posterior["group_density_stratum"][:, :1]
    mean_size = posterior.get(MEAN_SIZE, overall)
    divisor = multipliers.divisors(tally.multipliers, posterior, len(thetas))[:, stratum]
    to_totals = [_to_totals(region, level, stratum) for level in levels]
    are_of_sightings = not all(level.kind.all() for level in levels)
    results: Values = {}
    step = np.clip(_VALUES_AT_ONCE // (to_sums.shape[1] * len(species or [1])), 1, _DRAWS_AT_ONCE)
    for at in (slice(start, start + step) for start in range(0, len(thetas), step)):
        found = sums(thetas[at], to_sums, mean_size[at])
        found = found.reshape(*found.shape[:2], len(chosen), len(stratum), -1)
        found = found if species is None else species.shared_out(found, found[:, :, :1])
        weight = weights(thetas[at]) * tally.expansion() if are_of_sightings else None
        for k, level in enumerate(levels):
            own = found[:, :, 1 + subset[k]] / divisor[at, :, None]
            if weight is not None:
                own = own * _shares(level, tally, weight)[:, :, None]
            own = (
                own.sum(axis=3)
                if species is None or level.species is None
                else own[..., level.species]
            )
            for name, to_total in to_totals[k].items():
                for prefix, total in zip(("group_", ""), own @ to_total, strict=True):
                    shape = len(thetas), len(levels)
                    results.setdefault(prefix + name, np.empty(shape))[at, k] = total
    return [level.name for level in levels], results


def _to_totals(region: Region, level: Level, stratum: Integers) -> dict[str, Floats]:
    """What each block's sum of effort × density is multiplied by in a level's totals."""
    effort = region.effort
    length = np.maximum(np.bincount(effort.stratum, effort.length * level.transects), 1e-300)
    to_totals = stratum_weights(region, level.transects, level.among)
    return {name: (weight / length)[stratum] for name, weight in to_totals.items()}


def _shares(level: Level, tally: Tally, weight: Floats) -> Floats:
    """A level's share of the groups, and of the individuals, on its transects: (2, draw, species).

    A species that was not seen there has its mix on all transects, or else that of all species.
    """
    counted, count = tally.counted, len(tally.modelled_species or [1])
    of_species = np.eye(count, dtype=bool)[tally.species_of(counted.rows)]
    among = of_species & level.transects[counted.transect, None]
    for wider in (of_species, True):
        among = np.where(among.any(axis=0), among, wider)
    both = np.array([weight, weight * counted.sizes])
    return (both * level.kind) @ among / (both @ among)
