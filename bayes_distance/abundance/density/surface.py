"""The models of density and of group size, and their values at any covariates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import interpolate, sparse

from ...backend.kernel_op import Tensor
from ...data.arrays import Flags, Floats
from ...data.effort import Effort, gather_covariates, transect_rows
from ...data.errors import InputError
from ...data.occasions import declaration, may_be_a_time
from ...data.table import Table
from ...parameters.predictors import Rows
from ...parameters.vector import Effect, Parameters
from ...survey.expression import Array

# The parameters that formulas for `group_density` and `group_size` add to a design.

DENSITY, DISPERSION = "group_density", "dispersion"
SIZE, SIZE_DISPERSION = "group_size", "size_dispersion"


def transect_covariate(
    name: str, factor: bool, data: Table, effort: Effort, owner: str = DENSITY
) -> pd.Series:
    """Each transect's value of a column, or an error that says why it has none."""
    everyone = np.arange(len(effort))
    found = transect_rows(name, data, effort)
    if found is None and data.has(name) and name not in ("stratum", "transect"):
        raise InputError(_why_not_of_transects(name, data, effort, owner))
    sources = [(data, everyone), *effort.sources] if found is None else [found]
    return gather_covariates({name: factor}, sources, effort, everyone)[name]


def _why_not_of_transects(name: str, data: Table, effort: Effort, owner: str) -> str:
    where = f"formulas['{owner}']"
    described = effort.of_row[(effort.of_row >= 0) & ~data.blank(name)]
    lacking = np.setdiff1d(np.arange(len(effort)), described)
    if len(lacking):
        return (
            f"{where}: transect '{effort.names[lacking[0]]}' has no '{name}' in {data.name}. "
            "Its covariates describe transects, so give it for every one, empty ones "
            "included: in the table of transects, or in each one's rows of a flat file."
        )
    if may_be_a_time(name, list(set(data.labels(name, optional=True)))):
        return (
            f"{where}: '{name}' varies within a transect of {data.name}. If it marks repeat "
            f"surveys, give {declaration(name)}, and a row for each transect and {name} with "
            "that occasion's own effort, empty ones included."
        )
    return (
        f"{where}: '{name}' in {data.name} describes sightings, and its covariates describe "
        "transects. Cut the transects into segments that each have one value, or remove it."
    )


# The likelihood of group sizes, when their mean has a formula.
#
# A group's size is 1 plus a negative binomial count. Where large groups are easier to see, a
# detected group's size has the probability f(size) p(size) / P, where P = Σ f(s) p(s) is also the
# transect's probability of detection. The sum skips some large sizes. The classes are graphs (see
# `survey/expression.py`).

_SHARPNESS = 10.0  # the floor moves a mean of 1.2 by 1%, and one of 1.5 by 0.2%
_EVERY_SIZE = 20  # up to which no size is skipped. Beyond it, each step is a tenth of the size
_NODE_REACH = 3  # times the largest size that was seen


def mean_size(linear: Floats) -> Floats:
    """The inverse link: exp, with a smooth floor at 1."""
    return np.exp(np.logaddexp(0, _SHARPNESS * linear) / _SHARPNESS)


def log_mean_size(linear: Tensor) -> Tensor:
    """The log of `mean_size`, for a formula."""
    return pt.softplus(_SHARPNESS * linear) / _SHARPNESS


def draw_sizes(mean: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
    """A size for each `mean`."""
    excess = (mean - 1) * rng.gamma(dispersion, 1 / dispersion, len(mean))
    return 1 + rng.poisson(np.minimum(excess, 1e9)).astype(float)


def _summed_sizes(largest: float) -> Floats:
    """The sizes that stand for all in a sum: every small one, and then ever fewer."""
    nodes = list(range(1, _EVERY_SIZE + 1))
    while nodes[-1] < _NODE_REACH * largest + 2 * _EVERY_SIZE:
        nodes.append(nodes[-1] + nodes[-1] // 10)
    return np.array(nodes, dtype=float)


def _weights(summed: Floats) -> Floats:
    """What each stands for: the Euler-Maclaurin sum of a spline through the large ones."""
    large = summed[_EVERY_SIZE - 1 :]
    spline, ends = interpolate.CubicSpline(large, np.eye(len(large))), large[[0, -1]]
    sums = spline.integrate(*ends) + spline(ends).mean(axis=0)
    return np.append(np.ones(_EVERY_SIZE - 1), sums + np.diff(spline(ends, 1), axis=0)[0] / 12)


def size_nodes(sizes: Floats) -> Floats:
    """The sizes at which p is found: those of the sum, and the `sizes` that were seen."""
    return np.union1d(_summed_sizes(sizes.max()), sizes)


class SizeBias(NamedTuple):
    """The nodes, which of them are summed, and each detected group's own."""

    nodes: Array
    summed: Array
    log_weight: Array  # of the number of sizes that each of those stands for
    own: Array

    @classmethod
    def of(cls, sizes: Floats, recorded: Flags) -> "SizeBias":
        """For groups of these `sizes`, of which the likelihood has those that were `recorded`."""
        nodes, summed = size_nodes(sizes), _summed_sizes(sizes.max())
        at, own = np.searchsorted(nodes, summed), np.searchsorted(nodes, sizes[recorded])
        return cls(nodes, at, np.log(_weights(summed)), own)


class SizeLikelihood(NamedTuple):
    """The sizes of the detected groups, given their transects."""

    linear: Array  # the linear predictor of mean size, by transect
    log_dispersion: Array
    size: Array
    transect: Array
    bias: SizeBias | None  # None if detection does not depend on size

    def terms(self, p: Tensor) -> tuple[Tensor, Tensor]:
        """By transect, log P and the sizes' log-likelihood. `p` is by (transect, [node])."""
        shape = pt.exp(self.log_dispersion[0])
        log_odds = pt.log(pt.expm1(log_mean_size(self.linear))) - self.log_dispersion[0]
        per_animal, per_group = -pt.softplus(-log_odds), -shape * pt.softplus(log_odds)

        def ways(size: Tensor) -> Tensor:
            return pt.gammaln(size - 1 + shape) - pt.gammaln(shape) - pt.gammaln(size)

        at, bias = self.transect, self.bias
        each = ways(self.size) + (self.size - 1) * per_animal[at] + per_group[at]
        if bias is None:
            log_p = pt.log(p)
        else:
            nodes = bias.nodes[bias.summed]
            log_f = (ways(nodes) + bias.log_weight)[None, :] + pt.outer(per_animal, nodes - 1)
            log_p = pt.log((pt.special.softmax(log_f, axis=1) * p[:, bias.summed]).sum(axis=1))
            each += pt.log(p[at, bias.own]) - log_p[at]
        return log_p, pt.zeros_like(log_p)[at].inc(each)


# Density and mean group size at any covariates, from the parameters alone.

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
