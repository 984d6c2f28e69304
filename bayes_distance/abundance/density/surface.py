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
from ...parameters.vector import Parameters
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

    linear: Array  # the linear predictor of mean size, by cell of `CountLikelihood`
    log_dispersion: Array
    size: Array  # by group, as are the next two
    transect: Array
    cell: Array
    bias: SizeBias | None  # None if detection does not depend on size

    def terms(self, p: Tensor) -> tuple[Tensor, Tensor]:
        """Each cell's log P, and each size's log-likelihood. `p` is by (cell, [node])."""
        shape = pt.exp(self.log_dispersion[0])
        log_odds = pt.log(pt.expm1(log_mean_size(self.linear))) - self.log_dispersion[0]
        per_animal, per_group = -pt.softplus(-log_odds), -shape * pt.softplus(log_odds)

        def ways(size: Tensor) -> Tensor:
            return pt.gammaln(size - 1 + shape) - pt.gammaln(shape) - pt.gammaln(size)

        at, bias = self.cell, self.bias
        each = ways(self.size) + (self.size - 1) * per_animal[at] + per_group[at]
        if bias is None:
            log_p = pt.log(p)
        else:
            nodes = bias.nodes[bias.summed]
            log_f = (ways(nodes) + bias.log_weight)[None, :] + pt.outer(per_animal, nodes - 1)
            log_p = pt.log((pt.special.softmax(log_f, axis=1) * p[:, bias.summed]).sum(axis=1))
            each += pt.log(p[at, bias.own]) - log_p[at]
        return log_p, each


# Density and mean group size at any covariates, from the parameters alone.

_DENSE = 0.1  # the share of a matrix's entries, beyond which its zeros are not worth skipping


def random_groups(parameters: Parameters, name: str = DENSITY) -> dict[str, list[str]]:
    """The groups of a parameter's random effects, each with the columns that it reads."""
    formula = parameters.blocks[name].formula
    groups = {} if formula is None else formula.groups
    return {group: [c for each in parts for c in each.columns] for group, parts in groups.items()}


def local_groups(parameters: Parameters, surveyed: pd.DataFrame, name: str = DENSITY) -> list[str]:
    """The groups with a level for each row of `surveyed`, such as that of (1 | transect)."""
    return [
        group
        for group, columns in random_groups(parameters, name).items()
        if (own := [c for c in columns if c in surveyed]) and not surveyed.duplicated(own).any()
    ]


class Surface:
    """A function from thetas to `group_density` by (draw, row of `frame`), before multipliers.

    With the `name` of `group_size`, it is to the mean size.

    The random effects of a group in `averaged` are not those of the row's level. Density is then
    the mean over all the levels that there could be, which is exp(variance / 2) times the median.
    """

    def __init__(
        self, parameters: Parameters, frame: pd.DataFrame, averaged: list[str], name: str = DENSITY
    ) -> None:
        rows, formula = Rows(parameters), parameters.blocks[name].formula
        rows.add(name, frame, deviations=dict.fromkeys(averaged, 0.0))
        predictors = self._predictors = rows.predictors()
        self._used, column = np.unique(predictors.index, return_inverse=True)
        row = np.repeat(np.arange(len(frame)), predictors.index.shape[1])
        matrix = sparse.csr_array((predictors.weight.ravel(), (row, column.ravel())))
        is_dense = matrix.nnz > _DENSE * np.prod(matrix.shape)
        self._matrix, self._is_size = matrix.toarray() if is_dense else matrix, name == SIZE
        # By the position of each standard deviation, what half of its square is multiplied by.
        self._spreads = {
            parameters.slices[str(effect.sd)].start: (formula.basis(effect.term, frame) ** 2).sum(1)
            for effect in parameters.effects
            if formula and effect.parameter == name and effect.term.group in averaged
        }

    def __call__(self, thetas: Floats) -> Floats:
        log_density = (self._matrix @ thetas[:, self._used].T).T
        for at, squares in self._spreads.items():
            log_density += thetas[:, [at]] ** 2 / 2 * squares
        with np.errstate(over="ignore"):
            return mean_size(log_density) if self._is_size else np.exp(log_density, out=log_density)

    def tensor(self, theta: Tensor) -> Tensor:
        """The same for one theta, in a PyMC model."""
        linear = self._predictors.tensor(theta) + sum(
            theta[at] ** 2 / 2 * squares for at, squares in self._spreads.items()
        )
        return pt.exp(log_mean_size(linear) if self._is_size else linear)
