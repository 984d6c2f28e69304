"""Density and mean group size at any covariates, from the parameters alone."""

import numpy as np
import pandas as pd
from scipy import sparse

from ...data.arrays import Floats
from ...ops.tensors import Tensor, pt
from ...parameters.predictors import Rows
from ...parameters.vector import Effect, Parameters
from .group_size import log_mean_size, mean_size
from .terms import DENSITY, SIZE

_MOST_DENSE = 400  # parameters in use, beyond which most of a row's weights are zero


def random_intercepts(
    parameters: Parameters, name: str = DENSITY
) -> dict[str, tuple[Effect, list[str]]]:
    """The random intercepts on a parameter by their group, each with the columns that it reads."""
    formula = parameters.blocks[name].formula
    if formula is None:
        return {}
    return {
        effect.group: (effect, [each for v in formula.groups[effect.group] for each in v.columns])
        for effect in parameters.effects
        if effect.parameter == name and effect.group in formula.groups
    }


def local_groups(parameters: Parameters, surveyed: pd.DataFrame, name: str = DENSITY) -> list[str]:
    """The random intercepts with a level for each row of `surveyed`, such as (1 | transect)."""
    intercepts = random_intercepts(parameters, name)
    return [
        group for group, (effect, _) in intercepts.items() if len(effect.levels) == len(surveyed)
    ]


class Surface:
    """A function from thetas to `group_density` by (draw, row of `frame`), before multipliers.

    With the `name` of `group_size`, it is to the mean size.

    A random intercept in `averaged` is not that of the row's level. Density is then the mean over
    all the levels that there could be, which is exp(sd²/2) times the median.
    """

    def __init__(
        self, parameters: Parameters, frame: pd.DataFrame, averaged: list[str], name: str = DENSITY
    ) -> None:
        rows, self._is_size = Rows(parameters), name == SIZE
        rows.add(name, frame, deviations=dict.fromkeys(averaged, 0.0))
        predictors = self._predictors = rows.predictors()
        self._used, column = np.unique(predictors.index, return_inverse=True)
        row = np.repeat(np.arange(len(frame)), predictors.index.shape[1])
        matrix = sparse.csr_array((predictors.weight.ravel(), (row, column.ravel())))
        self._matrix = matrix.toarray() if len(self._used) <= _MOST_DENSE else matrix
        spreads = [random_intercepts(parameters, name)[group][0].sd for group in averaged]
        self._spreads = [parameters.slices[str(sd)].start for sd in spreads]

    def __call__(self, thetas: Floats) -> Floats:
        log_density = thetas[:, self._used] @ self._matrix.T
        if self._spreads:
            log_density += (thetas[:, self._spreads] ** 2).sum(axis=1, keepdims=True) / 2
        with np.errstate(over="ignore"):
            return mean_size(log_density) if self._is_size else np.exp(log_density, out=log_density)

    def tensor(self, theta: Tensor) -> Tensor:
        """The same for one theta, in a PyMC model."""
        linear = self._predictors.tensor(theta) + sum(theta[k] ** 2 for k in self._spreads) / 2
        return pt.exp(log_mean_size(linear) if self._is_size else linear)
