"""The likelihood of group sizes, when their mean has a formula.

A group's size is 1 plus a negative binomial count. Where large groups are easier to see, a detected
group's size has the probability f(size) p(size) / P, where P = Σ f(s) p(s) is also the transect's
probability of detection. The sum skips some large sizes. The classes are records (see
`survey/expression.py`).
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate

from ...data.arrays import Flags, Floats
from ...ops.tensors import Tensor, pt
from ...survey.expression import Array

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
