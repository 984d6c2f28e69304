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
from .terms import DENSITY, SIZE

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
