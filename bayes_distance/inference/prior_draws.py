"""A fit's `prior` group: the parameters and multipliers, and the detection that they imply."""

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..data.arrays import Floats
from ..parameters.priors import Bounded
from ..parameters.vector import Values
from ..survey.survey import Survey
from .labelling import DRAWS, by_chain
from .sampler import Settings
from .variables import free_variables


class _Detection:
    """`esw`, `g0` and `p_detect` at each theta. Few fits read them, so they wait for that."""

    def __init__(self, survey: Survey, thetas: Floats) -> None:
        self.survey, self.thetas = survey, thetas
        self._found: Values | None = None

    def at(self, theta: Floats) -> dict[str, float]:
        with np.errstate(all="ignore"):
            return self.survey.estimator.detection(theta)

    def __getitem__(self, name: str) -> Floats:
        if self._found is None:
            rows = [self.at(theta) for theta in self.thetas]
            self._found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        return self._found[name]


class _WhenRead(BackendArray):
    """One of them by (chain, draw), in the form that xarray takes for lazy arrays."""

    def __init__(self, detection: _Detection, name: str, shape: tuple[int, int]) -> None:
        self.detection, self.name, self.shape, self.dtype = detection, name, shape, np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        values = self.detection[self.name].reshape(self.shape)
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, values.__getitem__)

    def __deepcopy__(self, memo: object) -> "_WhenRead":
        return self  # it never changes


def prior_group(survey: Survey, settings: Settings) -> xr.Dataset:
    """It has the posterior's shape, so that a selection of chains or draws suits every group."""
    parameters, shape = survey.parameters, (settings.chains, settings.draws)
    rng, count = np.random.default_rng([settings.seed, 2]), settings.chains * settings.draws
    raw = parameters.draw_raw(rng, count)
    fixed = [block.variable for block in parameters.blocks.values() if block.is_fixed]
    values = {name: a for name, a in parameters.values(raw).items() if name not in fixed}
    for name, prior in survey.estimator.multipliers.items():
        if isinstance(prior, Bounded):
            values[name] = prior.quantile(rng.uniform(size=count))
    group = by_chain(survey, values | free_variables(parameters, raw), settings.chains)

    detection = _Detection(survey, parameters.theta_of_raw(raw))
    for name in detection.at(detection.thetas[0]):
        lazy = indexing.LazilyIndexedArray(_WhenRead(detection, name, shape))
        group[name] = xr.Variable(DRAWS, lazy)
    return group
