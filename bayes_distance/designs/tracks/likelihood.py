"""The likelihood of tracks, as far as the two designs share it.

An animal that passes at the perpendicular distance x contributes

    f(its track | x) d(x) / ∫ g(x) d(x) dx

where g(x) is the probability that it is seen at all, and d(x) is any gradient in density. A
design's `Cues` give f and g. Animals with the same covariates, speed and watch form a *pattern*,
and share g. Distances are as they were recorded, which is `distance_bias` times the true ones. The
classes are graphs: see `survey/expression.py`.
"""

from typing import NamedTuple, Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats, Integers
from ...parameters.curves import CurveAt
from ...survey.expression import LOG_LIKELIHOOD, Array
from ..distance_errors import MeanGradient

TINY = 1e-300  # stands for a probability that underflows, so that its log is finite
NEAREST = 1e-100  # stands for a distance of 0, at which a hazard may have no derivative


class Terms(NamedTuple):
    """What a design's own graph gives."""

    g: Tensor  # by (pattern, column of the grid)
    log_tracks: Tensor | None  # log f by animal, if there are animals
    log_tags: Tensor | None  # each tag's log-likelihood, if there are tags


class Cues(Protocol):
    """A design's own graph."""

    def terms(self) -> Terms: ...


def log_sum_exp(logs: Tensor) -> Tensor:
    """log Σ exp over the last axis, with no underflow."""
    top = disconnected_grad(logs).max(axis=-1)  # it cancels, so it needs no derivative
    return top + pt.log(pt.exp(logs - top[..., None]).sum(axis=-1))


class Mixture(NamedTuple):
    """An average over the kinds of animal on the last axis. With one kind there is no such axis."""

    weights: Array | None

    @classmethod
    def of(cls, weights: Floats) -> "Mixture":
        """From weights with a sum of 1."""
        return cls(weights.copy() if len(weights) > 1 else None)

    def arranged[A: np.ndarray](self, by_kind: A) -> A:
        """Data whose last axis is the kind, as the graph takes them."""
        return by_kind[..., 0] if self.weights is None else by_kind  # type: ignore[return-value]

    def mean(self, values: Tensor) -> Tensor:
        """The weighted mean."""
        return values if self.weights is None else (values * self.weights).sum(axis=-1)

    def log_mean(self, logs: Tensor) -> Tensor:
        """The log of the weighted mean, from the logs."""
        return logs if self.weights is None else log_sum_exp(logs + pt.log(self.weights))


def _unbiased(recorded: Tensor, log_bias: Tensor | None) -> Tensor:
    return recorded if log_bias is None else recorded * pt.exp(-log_bias)[:, None]


class Positions(NamedTuple):
    """Where hazards are needed, by (row, node). Those of a row share the hazard's parameters."""

    x: Array
    y: Array
    log_bias: Array | None = None  # by row

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "Positions":
        """From distances that may be 0."""
        return cls(np.maximum(x, NEAREST), np.maximum(y, NEAREST))

    def true(self) -> tuple[Tensor, Tensor]:
        """x and y, without their bias."""
        return _unbiased(self.x, self.log_bias), _unbiased(self.y, self.log_bias)


class Packed(NamedTuple):
    """Points in rows of equal length. A short row is filled up with copies of its first point."""

    point: Integers  # by (row, node)
    row: Integers  # by point
    node: Integers  # by point

    @classmethod
    def of(cls, kind: Integers, nodes: int) -> "Packed":
        """Each row holds points of one `kind`."""
        order, counts = np.argsort(kind, kind="stable"), np.bincount(kind)
        rank = np.empty(len(kind), dtype=np.int64)  # among those of its kind
        rank[order] = np.arange(len(kind)) - (np.cumsum(counts) - counts)[kind[order]]
        rows = -(-counts // nodes)
        row, node = (np.cumsum(rows) - rows)[kind] + rank // nodes, rank % nodes
        point = np.repeat(order[node[order] == 0][:, None], nodes, axis=1)
        point[row, node] = np.arange(len(kind))
        return cls(point, row, node)


class Gradient(NamedTuple):
    """d(x) by (row, node)."""

    curve: CurveAt
    x: Array
    log_bias: Array | None

    def __call__(self) -> Tensor:
        return self.curve(_unbiased(self.x, self.log_bias))


class Crowding(NamedTuple):
    """A gradient at the grid's columns, and its mean over the true strip, by pattern."""

    at_columns: Gradient
    mean: MeanGradient
    is_habitat: bool  # whether the region has the density far away, and not the strip's


class AcrossStrip(NamedTuple):
    """The quadrature rule across the strip."""

    across: Array  # by column
    width: Array  # one number
    log_bias: Array | None  # by pattern
    crowding: Crowding | None

    def _weights(self) -> Tensor:
        return self.across if self.crowding is None else self.across * self.crowding.at_columns()

    def _scale(self) -> Tensor:
        """It turns an integral into a true distance, at the strip's mean density."""
        scale = pt.ones((1,)) if self.log_bias is None else pt.exp(-self.log_bias)
        return scale if self.crowding is None else scale / self.crowding.mean()

    def integral(self, g: Tensor) -> Tensor:
        """∫ g(x) d(x) dx by pattern."""
        return (g * self._weights()).sum(axis=1)

    def figures(self, g: Tensor) -> Tensors:
        """g and `p_detect`. Under a habitat gradient, `p` ties counts to the region's density."""
        p_detect = self.integral(g) * self._scale() / self.width[0]
        if self.crowding is None or not self.crowding.is_habitat:
            return {"g": g, "p_detect": p_detect}
        return {"g": g, "p_detect": p_detect, "p": p_detect * self.crowding.mean()}

    def tensors(self) -> Tensors:
        return {"weights": self._weights() * self._scale()[:, None]}


class Detection(NamedTuple):
    """The strip's figures by pattern, with no animals."""

    cues: Cues
    strip: AcrossStrip

    def tensors(self) -> Tensors:
        return self.strip.figures(self.cues.terms().g)


class TrackLikelihood(NamedTuple):
    """The log-likelihood of each animal and then of each tag, and the strip's figures.

    A doubtful duplicate has three tracks, whose terms are weighted (see `designs/duplicates.py`).
    """

    cues: Cues
    strip: AcrossStrip
    pattern: Array  # by track, as are the next three
    gradient: Gradient | None
    weight: Array | None
    animal: Array
    zeros: Array  # one for each animal

    def tensors(self) -> Tensors:
        g, log_tracks, log_tags = self.cues.terms()
        terms = log_tracks - pt.log(self.strip.integral(g)[self.pattern])
        if self.gradient is not None:
            terms += pt.log(pt.flatten(self.gradient()))
        terms = self.zeros[self.animal].inc(terms if self.weight is None else self.weight * terms)
        if log_tags is not None:
            terms = pt.concatenate([terms, log_tags])
        return {LOG_LIKELIHOOD: terms} | self.strip.figures(g)
