"""Detection as a function of distance, and its integral."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensor
from ...data.arrays import Floats
from ...parameters.curves import predictors_of
from ...parameters.vector import Parameters
from ...survey.expression import Array
from .likelihood import Along, Nodes
from .window import Window

# What integrating a detection function over distance needs.

_STRAIGHT = {"distance", "scale(distance)", "center(distance)", "I(distance)"}
NEAREST = 1e-12  # in truncation distances, it stands in for 0, where many curves are 0 / 0
# Panels across the window. They are short near the line, where a key may have a narrow peak.
_GRADED_EDGES = np.array([0, 0.002, 0.01, 0.035, 0.09, 0.17, 0.27, 0.38, 0.5, 0.62, 0.74, 0.87, 1])
_ORDER = 6


def panels(count: int, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on `count` equal panels from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    starts = np.arange(count)[:, None]
    return ((starts + (nodes + 1) / 2) / count).ravel(), np.tile(weights / 2 / count, count)


def graded_panels(fineness: int = 1) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights from 0 to 1, for a curve that is steepest near 0."""
    nodes, weights = panels(fineness, _ORDER)
    starts, lengths = _GRADED_EDGES[:-1, None], np.diff(_GRADED_EDGES)[:, None]
    return (starts + lengths * nodes).ravel(), (lengths * weights).ravel()


def nodes_between(
    lower: Floats, upper: Floats, rule: tuple[Floats, Floats], window: Window, radial: bool
) -> Nodes:
    """A `rule` on each interval, with weights that hold the density π of distances."""
    length = (upper - lower)[:, None]
    distance = lower[:, None] + length * rule[0]
    density = (2 * np.pi * distance if radial else 2.0) / window.area(radial)
    return Nodes(distance, length * rule[1] * density, limits=(lower, upper))


def nodes_at(distance: Floats, window: Window, weight: Floats | float = 1.0) -> Nodes:
    """One node for each row."""
    nearest = np.maximum(distance, NEAREST * window.right)[:, None]
    return Nodes(nearest, np.broadcast_to(weight, distance.shape)[:, None].astype(float))


def repeated(frame: pd.DataFrame, times: int) -> pd.DataFrame:
    """Each row of `frame`, once for each of its nodes."""
    return frame.iloc[np.repeat(np.arange(len(frame)), times)].reset_index(drop=True)


def is_straight(parameters: Parameters) -> bool:
    """Whether every predictor is a straight line in distance."""
    for formula in (block.formula for block in parameters.blocks.values() if block.formula):
        of_distance = {label for label, v in formula.variables.items() if "distance" in v.columns}
        terms = [*formula.terms, *(each.product for each in formula.random)]
        squared = any(len(of_distance & set(term)) > 1 for term in terms)
        if squared or not of_distance <= _STRAIGHT:
            return False
    return True


def whole_window(window: Window, radial: bool) -> float:
    """The integral of certain detection over the window, with the truncation distance as 1."""
    inner = window.left / window.right
    return (1 - inner**2) / 2 if radial else 1 - inner


# A linear predictor as a function of distance, for each row of covariates.
#
# Each of these records (see `survey/expression.py`) is called with distances by (row, node).

_KNOTS_IN_WINDOW = 96
_TABLE_REACH = 2  # in truncation distances, since errors bring groups in from beyond it

type AtDistance = Callable[[pd.DataFrame, Floats], pd.DataFrame]  # adds the built-in covariates


def _finite(predictor: Tensor) -> Tensor:
    """A parameter that is fixed at the end of its range is infinite on its link scale."""
    return pt.clip(predictor, -1e6, 1e6)


class Straight(NamedTuple):
    """One that is a straight line in distance."""

    on_line: Array
    at_limit: Array
    limit: Array

    def __call__(self, y: Tensor) -> Tensor:
        on_line, at_limit = _finite(self.on_line), _finite(self.at_limit)
        return on_line[:, None] + ((at_limit - on_line) / self.limit)[:, None] * y


class AtNodes(NamedTuple):
    """One that is needed only at distances that are known beforehand."""

    values: Array
    stands_in: bool  # whether each row has one value, for all of its nodes

    def __call__(self, y: Tensor) -> Tensor:
        return pt.second(y, self.values[:, 0, None]) if self.stands_in else self.values


class Interpolated(NamedTuple):
    """One that is curved, and is needed at distances that move with the parameters."""

    values: Array  # by (row, knot)
    step: Array

    def __call__(self, y: Tensor) -> Tensor:
        last = _KNOTS_IN_WINDOW * _TABLE_REACH
        place = pt.minimum(y / self.step, last)
        knot = pt.clip(pt.floor(place).astype("int64"), 0, last - 1)
        row = pt.arange(y.shape[0])[:, None]
        values = _finite(self.values)
        below, above = values[row, knot], values[row, knot + 1]
        return below + (above - below) * (place - knot)


class Places(NamedTuple):
    """Rows of covariates, and the distances by (row, node) at which each is needed.

    `distance` is None if the distances depend on parameters. If they are `stand_ins`, as a bin's
    middle is for the whole bin, the predictor keeps its value there whatever it is called with.
    """

    frame: pd.DataFrame
    distance: Floats | None
    stand_ins: bool = False

    def standing_in(self, distance: Floats) -> "Places":
        """The same rows, with one distance standing in for all of each row's nodes."""
        return Places(self.frame, distance[:, None], True)

    def along(self, parameters: Parameters, name: str, at: AtDistance, limit: float) -> Along:
        """The parameter `name` on its link scale. `limit` is the truncation distance."""
        frame, distance = self.frame, self.distance

        def at_each(nodes: Floats) -> Array:
            covariates = at(repeated(frame, nodes.shape[1]), nodes.ravel())
            return predictors_of(parameters, name, covariates).reshape(*nodes.shape)

        if is_straight(parameters) and not self.stand_ins:
            ends = (at(frame, np.full(len(frame), end)) for end in (0.0, limit))
            on_line, at_limit = (predictors_of(parameters, name, each) for each in ends)
            return Straight(on_line, at_limit, float(limit))
        if distance is not None:
            return AtNodes(at_each(distance), self.stand_ins)
        knots = np.linspace(0, _TABLE_REACH * limit, _KNOTS_IN_WINDOW * _TABLE_REACH + 1)
        return Interpolated(at_each(np.tile(knots, (len(frame), 1))), float(knots[1]))
