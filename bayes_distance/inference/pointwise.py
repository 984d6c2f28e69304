"""The pointwise log-likelihood of a survey that is too large to keep it for every draw.

Its group in `idata` has the usual shape, but holds no values: a part is computed when it is read.
"""

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..data.arrays import Floats
from ..survey.survey import Survey
from .labelling import DRAWS, OBSERVED

KEPT_ENTRIES = 50_000_000  # 400 MB, or 12,500 observations at the default draws
TOTAL = "survey_log_likelihood"  # each draw's sum, which such a fit keeps in `sample_stats`


class _Computed(BackendArray):
    """An array by (chain, draw, observation), in the form that xarray takes for lazy ones."""

    def __init__(self, survey: Survey, thetas: Floats) -> None:
        self.survey, self.thetas = survey, thetas
        self.shape = (*thetas.shape[:2], len(survey.labels.observations))
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)

    def _compute(self, key: tuple[int | slice | np.ndarray, ...]) -> Floats:
        chains, draws, observations = (
            np.arange(n)[k] for n, k in zip(self.shape, key, strict=True)
        )
        values = np.empty((chains.size, draws.size, observations.size))
        for i, chain in enumerate(chains.flat):
            for j, draw in enumerate(draws.flat):
                pointwise = self.survey.estimator.pointwise(self.thetas[chain, draw])
                values[i, j] = pointwise[observations]
        return values.reshape(chains.shape + draws.shape + observations.shape)

    def __deepcopy__(self, memo: object) -> "_Computed":
        return self  # it never changes


def computed_on_demand(survey: Survey, thetas: Floats, chains: int) -> xr.Dataset:
    """The `log_likelihood` group, for `thetas` with the chains end to end."""
    array = _Computed(survey, thetas.reshape(chains, -1, thetas.shape[1]))
    variable = xr.Variable((*DRAWS, "observation"), indexing.LazilyIndexedArray(array))
    coords = {dim: np.arange(size) for dim, size in zip(DRAWS, array.shape, strict=False)}
    observations = np.array(survey.labels.observations, dtype=object)
    return xr.Dataset({OBSERVED: variable}, coords | {"observation": observations})
