"""The likelihood of distances, which the designs with one distance for each group share.

A detected group contributes

    ∫ K(its record | y) P(its history | y) π(y) dy / p,      p = ∫ P(it is counted | y) π(y) dy.

π is the density of the true distance y among all groups. K is a point mass for an exact distance,
1 inside the interval for a binned or rounded one, and lognormal under errors (`recording.py`). Each
integral is a sum over `Nodes`, whose weights hold K and π. A design supplies the `Observers`. The
classes are graphs: see `survey/expression.py`.
"""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Flags, Floats, Integers
from ...parameters.predictors import patterns
from ...survey.expression import LEAST_P, LOG_LIKELIHOOD, Array, Graph
from ..distance_errors import MeanGradient

_TINY = 1e-300


class Along(Protocol):
    """A function of true distances, which are by (row, node)."""

    def __call__(self, y: Tensor, /) -> Tensor: ...


# For each observer, the probability by (row, node) that a distance of their own is recorded outside
# the window, so that their sighting counts as a miss. It is None if a group has one distance.
type Lost = tuple[Tensor, ...] | None


class Nodes(NamedTuple):
    """A quadrature rule for each row: true distances and their weights, by (row, node)."""

    distance: Array
    weight: Array
    lost: Lost = None
    limits: tuple[Array, Array] | None = None  # by row, if the rule is of an interval

    def nodes(self) -> "Nodes":
        """A fixed rule is its own `Quadrature`."""
        return self

    def integral(self, values: Tensor) -> Tensor:
        """The integral for each row, from the integrand's `values` at the nodes."""
        return (values * self.weight).sum(axis=1)


class Quadrature(Protocol):
    """A rule that may depend on parameters, such as those of errors in distances."""

    def nodes(self) -> Nodes: ...


class Observers(Protocol):
    """A detection model for some rows of covariates. Results are by (row, node)."""

    def history(self, y: Tensor, seen: tuple[Tensor, ...], lost: Lost) -> Tensor:
        """The probability of each row's history. `seen` is 1 or 0, for each observer."""

    def counted(self, y: Tensor, lost: Lost) -> Tensor:
        """The probability that a group is among those that abundance rests on."""

    def each(self, y: Tensor, lost: Lost) -> list[Tensor]:
        """Each observer's own probability of detection."""


class OneObserver(NamedTuple):
    """`Observers` with a single detection function."""

    function: Along

    def history(self, y: Tensor, seen: tuple[Tensor, ...], lost: Lost) -> Tensor:
        return self.function(y)

    def counted(self, y: Tensor, lost: Lost) -> Tensor:
        return self.function(y)

    def each(self, y: Tensor, lost: Lost) -> list[Tensor]:
        return [self.function(y)]


class Integrals(Protocol):
    """Those over the whole window of distances, for each row of covariates."""

    def p_detect(self) -> Tensor:
        """The probability that a group in the window is counted."""

    def each(self) -> list[Tensor]:
        """Each observer's own probability of detection."""


class Strip(NamedTuple):
    """`Integrals`, as a sum over nodes for each row."""

    quadrature: Quadrature
    observers: Observers

    def p_detect(self) -> Tensor:
        nodes = self.quadrature.nodes()
        return nodes.integral(self.observers.counted(nodes.distance, nodes.lost))

    def each(self) -> list[Tensor]:
        nodes = self.quadrature.nodes()
        return [nodes.integral(own) for own in self.observers.each(nodes.distance, nodes.lost)]


class DistanceLikelihood(NamedTuple):
    """The log-likelihood of each group. Groups with equal records and covariates share a row."""

    quadrature: Quadrature
    observers: Observers
    seen: tuple[Array, ...]
    strip: Integrals
    row: Array  # by group
    # A factor that the `observers` leave out, if each row has one node. Its log cannot underflow.
    key: Along | None = None

    def tensors(self) -> Tensors:
        nodes = self.quadrature.nodes()
        seen = tuple(saw[:, None] for saw in self.seen)
        record = nodes.integral(self.observers.history(nodes.distance, seen, nodes.lost))
        terms = pt.log(record) - pt.log(pt.maximum(self.strip.p_detect(), LEAST_P))
        if self.key is not None:
            terms += pt.log(self.key(nodes.distance)).sum(axis=1)
        return {LOG_LIKELIHOOD: terms[self.row]}


class StripFigures(NamedTuple):
    """`p_detect`, `g0` and, on lines, the effective strip widths, for each row of covariates."""

    strip: Integrals
    on_line: Strip  # with one node, at distance 0
    peak: Strip | None  # with a key, which gives only the shape: detection where the key is 1
    mean_gradient: MeanGradient | None  # over the window
    is_habitat: bool
    width: Array | None  # of the window, on lines
    by_observer: Integrals | None  # for each observer's own width
    available: Graph | None = None  # it gives `availability`, which multiplies them all, and more

    def level(self) -> Tensor:
        """What turns an integral over the strip into a probability, for an available group."""
        peak = 1.0 if self.peak is None else self.peak.p_detect()
        return peak if self.mean_gradient is None else peak / self.mean_gradient()

    def level_of_counts(self) -> Tensor:
        """What turns it into sightings for each group at the region's density."""
        peak = 1.0 if self.peak is None else self.peak.p_detect()
        return self._availability() * (peak if self.is_habitat else self.level())

    def _availability(self) -> Tensor:
        return 1.0 if self.available is None else self.available.tensors()["availability"]

    def tensors(self) -> Tensors:
        level, peak = self.level(), 1.0 if self.peak is None else self.peak.p_detect()
        level, peak = level * self._availability(), peak * self._availability()
        figures = {"p_detect": level * self.strip.p_detect(), "g0": peak * self.on_line.p_detect()}
        if self.is_habitat:  # sightings for each group that the strip would hold with no gradient
            figures["p"] = peak * self.strip.p_detect()
        if self.width is not None:
            figures["esw"] = figures["p_detect"] * self.width
        if self.by_observer is not None:
            # A key's integral is found more exactly than the observers' shares of it.
            team = figures["esw"] / pt.maximum(self.by_observer.p_detect(), _TINY)
            figures["esw_observer"] = pt.stack([team * p for p in self.by_observer.each()], axis=1)
        return figures | ({} if self.available is None else self.available.tensors())


def distinct_records(
    frame: pd.DataFrame, distance: Floats, seen: Flags | Floats
) -> tuple[Integers, Integers]:
    """The first of each set of groups that are alike in all three, and each group's set."""
    keys = np.column_stack([patterns(frame)[1], np.nan_to_num(distance, nan=-1.0), seen])
    _, first, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, alike.ravel()
