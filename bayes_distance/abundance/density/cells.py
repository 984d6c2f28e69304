"""The posterior of density in each cell of a grid, a few cells at a time to bound the memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...parameters.vector import Values
from ...survey.survey import Survey
from .. import multipliers
from ..tables import describe
from ..tally import HasTally
from .grid import Grid, surveyed_times
from .surface import Surface, random_intercepts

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
    def mean_size(self) -> Floats:
        """The population's mean group size in each draw."""
        # Strata share one mean size, or else the region's is wanted. Both are this ratio.
        groups = self.posterior.get("group_abundance")
        if groups is not None:
            return self.posterior["abundance"] / groups
        individuals = self.posterior["density_stratum"].sum(axis=1)
        return individuals / self.posterior["group_density_stratum"].sum(axis=1)

    def sums(self, weights: sparse.csr_array) -> Floats:
        """Weighted sums of `group_density` by (draw, sum), from weights by (cell, sum)."""
        sums = np.zeros((len(self.thetas), weights.shape[1]))
        for cells, density in self._runs():
            sums += density @ weights[cells]
        return sums

    def summaries(self, prob: float) -> dict[str, pd.DataFrame]:
        """`density` and `group_density`, each with a row of summaries for every cell."""
        few = self._thinned(max(_MOST_SUMMARISED // len(self.grid), _FEWEST_DRAWS))
        size = few.mean_size
        of_groups, of_individuals = [], []
        for _, density in few._runs():
            by_cell = np.ascontiguousarray(density.T)
            of_groups.append(_summarised(by_cell, prob))
            if not np.allclose(size, 1, rtol=1e-9, atol=0):
                of_individuals.append(_summarised(by_cell * size, prob))
        return {
            "density": pd.concat(of_individuals or of_groups, ignore_index=True),
            "group_density": pd.concat(of_groups, ignore_index=True),
        }

    def _thinned(self, most: int) -> "CellDraws":
        if most >= len(self.thetas):
            return self
        kept = np.linspace(0, len(self.thetas) - 1, most).astype(int)
        posterior = {name: array[kept] for name, array in self.posterior.items()}
        return CellDraws(self.survey, self.grid, self.thetas[kept], posterior)

    def _runs(self) -> Iterator[tuple[slice, Floats]]:
        """Runs of cells, each with `group_density` by (draw, cell)."""
        parameters, covariates = self.survey.parameters, self.grid.covariates
        times = surveyed_times(self.survey)
        absent = {
            group: columns
            for group, (_, columns) in random_intercepts(parameters).items()
            if not all(name in covariates for name in columns)
        }
        over_times = [group for group, columns in absent.items() if set(columns) <= set(times)]
        averaged = [group for group in absent if group not in over_times]
        divisor, stratum = self._divisors()
        factor = self._mean_over_levels(over_times)[:, None] / divisor
        step = max(_VALUES_AT_ONCE // len(self.thetas), 1)
        for first in range(0, len(self.grid), step):
            cells = slice(first, first + step)
            frame = covariates.iloc[cells].reset_index(drop=True)
            density = Surface(parameters, frame, averaged)(self.thetas)
            density *= factor[:, :1] if stratum is None else factor[:, stratum[cells]]
            yield cells, density

    def _mean_over_levels(self, groups: list[str]) -> Floats:
        """What random intercepts such as (1 | year) multiply density by, over their own levels."""
        parameters, mean = self.survey.parameters, np.ones(len(self.thetas))
        for group in groups:
            effect = random_intercepts(parameters)[group][0]
            mean *= np.exp(self.thetas[:, parameters.slices[effect.name]]).mean(axis=1)
        return mean

    def _divisors(self) -> tuple[Floats, Integers | None]:
        """The multipliers' product by (draw, stratum), and each cell's stratum if that matters."""
        estimator = self.survey.estimator
        if not isinstance(estimator, HasTally):
            return np.ones((len(self.thetas), 1)), None
        given = estimator.tally.multipliers
        divisor = multipliers.divisors(given, self.posterior, len(self.thetas))
        return divisor, cell_strata(self.grid, self.survey)


def cell_strata(grid: Grid, survey: Survey) -> Integers | None:
    """Each cell's stratum, if multipliers differ between strata."""
    estimator, table = survey.estimator, grid.table
    if not isinstance(estimator, HasTally) or not estimator.tally.multipliers.stratum:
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
