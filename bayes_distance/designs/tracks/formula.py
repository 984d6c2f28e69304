"""The likelihood of tracks, as far as the two designs share it.

An animal that passes at the perpendicular distance x contributes

    f(its track | x) / esw,      esw = ∫ g(x) dx

where g(x) is the probability that it is seen at all. A design's `Cues` give f and g. Animals with
the same covariates, speed and watch form a *pattern*, and share g. The classes are records: see
`survey/expression.py`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ...data.arrays import Floats, Integers
from ...ops.tensors import Tensor, Tensors, pt
from ...survey.expression import LOG_LIKELIHOOD, Array

TINY = 1e-300  # stands for a probability that underflows, so that its log is finite
_NEAREST = 1e-100  # stands for a distance of 0, at which a hazard may have no derivative


class Terms(NamedTuple):
    """What a design's formula gives."""

    g: Tensor  # by (pattern, column of the grid)
    log_tracks: Tensor | None  # log f by animal, if there are animals
    log_tags: Tensor | None  # each tag's log-likelihood, if there are tags


class Cues(Protocol):
    """The record of a design's formula."""

    def terms(self) -> Terms: ...


def log_sum_exp(logs: Tensor) -> Tensor:
    """log Σ exp over the last axis, with no underflow."""
    from pytensor.gradient import disconnected_grad  # PyTensor is slow to import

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
        """Data whose last axis is the kind, as the formula takes them."""
        return by_kind[..., 0] if self.weights is None else by_kind  # type: ignore[return-value]

    def mean(self, values: Tensor) -> Tensor:
        """The weighted mean."""
        return values if self.weights is None else (values * self.weights).sum(axis=-1)

    def log_mean(self, logs: Tensor) -> Tensor:
        """The log of the weighted mean, from the logs."""
        return logs if self.weights is None else log_sum_exp(logs + pt.log(self.weights))


class Positions(NamedTuple):
    """Where hazards are needed, by (row, node). Those of a row share the hazard's parameters."""

    x: Array
    y: Array

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "Positions":
        """From distances that may be 0."""
        return cls(np.maximum(x, _NEAREST), np.maximum(y, _NEAREST))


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


class Strip(NamedTuple):
    """The quadrature rule across the strip."""

    across: Array  # by column
    width: Array  # one number

    def esw(self, g: Tensor) -> Tensor:
        """The effective strip half-width, by pattern."""
        return (g * self.across).sum(axis=1)


class Detection(NamedTuple):
    """g(x) and `p_detect` by pattern, with no animals."""

    cues: Cues
    strip: Strip

    def tensors(self) -> Tensors:
        g = self.cues.terms().g
        return {"g": g, "p_detect": self.strip.esw(g) / self.strip.width[0]}


class TrackLikelihood(NamedTuple):
    """The log-likelihood of each animal and then of each tag, and the outputs of `Detection`."""

    cues: Cues
    strip: Strip
    pattern: Array  # by animal
    place: Array  # by animal of the survey: its position among those of `cues`

    def tensors(self) -> Tensors:
        g, log_tracks, log_tags = self.cues.terms()
        esw = self.strip.esw(g)
        terms = (log_tracks - pt.log(esw[self.pattern]))[self.place]
        if log_tags is not None:
            terms = pt.concatenate([terms, log_tags])
        return {LOG_LIKELIHOOD: terms, "g": g, "p_detect": esw / self.strip.width[0]}
