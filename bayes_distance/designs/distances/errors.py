"""Rules of quadrature for true distances that differ from the recorded ones, or are not even.

Each is a `Quadrature` of `formula.py`, and a record (see `survey/expression.py`).
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...ops.tensors import Tensor, pt
from ...parameters.curves import CurveAt
from ...survey.expression import Array
from ..field_errors.lognormal import Lognormal
from .formula import Lost, Nodes, Quadrature

_OUTSIDE, _INSIDE = 5.5, 4.0  # standard deviations to either side of a limit, where K changes


class Biased(NamedTuple):
    """Distances that are all too long or too short by one factor, so that y = r / bias."""

    recorded: Nodes  # the rule if there were no bias
    log_bias: Array
    radial: bool

    def nodes(self) -> Nodes:
        shrink = pt.exp(-self.log_bias)[:, None]
        area = shrink**2 if self.radial else shrink
        return Nodes(self.recorded.distance * shrink, self.recorded.weight * area)


class Limits(NamedTuple):
    """The logs of the ends of an interval of recorded distances, by row."""

    lower: Array
    upper: Array

    def columns(self) -> tuple[Tensor, Tensor]:
        """Both, with an axis for the nodes."""
        return self.lower[:, None], self.upper[:, None]


class Truncation(NamedTuple):
    """The logs of the window's ends, by row. There is no `left` if the window starts at 0."""

    left: Array | None
    right: Array

    def lost(self, errors: tuple[Lognormal, ...], log_y: Tensor) -> Lost:
        """Each observer's probability of recording a distance outside the window."""
        beyond = [error.above(self.right[:, None], log_y) for error in errors]
        if self.left is None:
            return tuple(beyond)
        nearer = [error.below(self.left[:, None], log_y) for error in errors]
        return tuple(map(pt.add, nearer, beyond))


class NoisyIntervals(NamedTuple):
    """True distances behind records that have lognormal errors, and stand for intervals.

    There is one of `errors` and of `records` for each distance that a group can have: one, or one
    for each observer. In the second case `has_record` says who gave one, and the weights leave out
    the others. The nodes move with the errors. They lie in a panel around the lower limit, one
    around the upper limit, and one between those.
    """

    errors: tuple[Lognormal, ...]
    records: tuple[Limits, ...]
    has_record: tuple[Array, ...] | None  # 1 or 0 by row; it is empty for the whole window
    window: Truncation
    rules: tuple[tuple[Array, Array], ...]  # nodes and weights from 0 to 1: lower, upper, between
    radial: bool
    area: Array  # of the window

    def _zone(self) -> tuple[Tensor, Tensor, Tensor]:
        """The logs of the true distances at which K rises and falls, and how gradually it does."""
        biases = [error.log_bias[:, None] for error in self.errors]
        pairs = list(zip(self.records, biases, strict=True))
        rises = reduce(pt.maximum, [record.lower[:, None] - bias for record, bias in pairs])
        falls = reduce(pt.minimum, [record.upper[:, None] - bias for record, bias in pairs])
        sd = pt.exp(reduce(pt.maximum, [error.log_sd[:, None] for error in self.errors]))
        disagreement = reduce(pt.maximum, biases) - reduce(pt.minimum, biases)
        return pt.minimum(rises, falls), pt.maximum(rises, falls), sd + disagreement / _INSIDE

    def _panels(self) -> tuple[Tensor, Tensor]:
        """The logs of the true distances, and the weights of an integral over those logs."""
        near, far, sd = self._zone()
        inner_near = pt.minimum(near + _INSIDE * sd, (near + far) / 2)
        inner_far = pt.maximum(far - _INSIDE * sd, (near + far) / 2)
        ends = (near - _OUTSIDE * sd, inner_near), (inner_far, far + _OUTSIDE * sd)
        logs, weights = [], []
        for (start, end), (nodes, own) in zip(ends, self.rules, strict=False):
            logs.append(start + (end - start) * nodes)
            weights.append((end - start) * own)
        # Between those K is level, so the nodes are spaced by distance itself.
        (nodes, own), start = self.rules[2], pt.exp(inner_near)
        length = pt.exp(inner_far) - start
        logs.append(pt.log(start + length * nodes))
        weights.append(length * own / (start + length * nodes))
        return pt.concatenate(logs, axis=1), pt.concatenate(weights, axis=1)

    def nodes(self) -> Nodes:
        log_y, weight = self._panels()
        y = pt.exp(log_y)
        weight = weight * y * (2 * np.pi * y if self.radial else 2.0) / self.area
        kernels = [
            error.probability(*record.columns(), log_y)
            for error, record in zip(self.errors, self.records, strict=True)
        ]
        if self.has_record is None:
            return Nodes(y, weight * kernels[0])
        for kernel, has_one in zip(kernels, self.has_record, strict=False):
            weight = weight * pt.where(has_one[:, None], kernel, 1.0)
        return Nodes(y, weight, self.window.lost(self.errors, log_y))


class NoisyPoints(NamedTuple):
    """The same for exact records.

    The product of the records' K is a normal density in log y, so a Gauss-Hermite `rule` suits it.
    """

    errors: tuple[Lognormal, ...]
    log_records: tuple[Array, ...]
    has_record: tuple[Array, ...]  # 1 or 0 by row
    window: Truncation | None  # if each observer gives a distance of their own
    rule: tuple[Array, Array]  # for the weight exp(-x² / 2)
    radial: bool
    area: Array  # of the window

    def nodes(self) -> Nodes:
        each = list(zip(self.errors, self.log_records, self.has_record, strict=True))
        precisions = [has_one * pt.exp(-2 * error.log_sd) for error, _, has_one in each]
        unbiased = [log_record - error.log_bias for error, log_record, _ in each]
        precision = pt.add(*precisions)[:, None]
        centre = pt.add(*map(pt.mul, precisions, unbiased))[:, None] / precision
        log_kernels = [
            has_one[:, None] * error.log_density(log_record[:, None], centre)
            for error, log_record, has_one in each
        ]
        sd = 1 / pt.sqrt(precision)
        log_y = centre + sd * self.rule[0]
        y = pt.exp(log_y)
        density = (2 * np.pi * y if self.radial else 2.0) / self.area
        weight = pt.exp(pt.add(*log_kernels)) * sd * self.rule[1] * y * density
        return Nodes(y, weight, self.window and self.window.lost(self.errors, log_y))


class WithGradient(NamedTuple):
    """Another rule, with its weights times the gradient. Its mean is left for the caller."""

    quadrature: Quadrature
    gradient: CurveAt

    def nodes(self) -> Nodes:
        nodes = self.quadrature.nodes()
        return nodes._replace(weight=nodes.weight * self.gradient(nodes.distance))
