"""A linear predictor as a function of distance, for each row of covariates.

Each of these records (see `survey/expression.py`) is called with distances by (row, node).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...ops.tensors import Tensor, pt
from ...parameters.curves import predictors_of
from ...parameters.vector import Parameters
from ...survey.expression import Array
from .formula import Along
from .integrals import is_straight, repeated

_KNOTS_IN_WINDOW = 96
_TABLE_REACH = 2  # in truncation distances, since errors bring groups in from beyond it

type AtDistance = Callable[[pd.DataFrame, Floats], pd.DataFrame]  # adds the built-in covariates


class Straight(NamedTuple):
    """One that is a straight line in distance."""

    on_line: Array
    at_limit: Array
    limit: Array

    def __call__(self, y: Tensor) -> Tensor:
        slope = (self.at_limit - self.on_line) / self.limit
        return self.on_line[:, None] + slope[:, None] * y


class AtNodes(NamedTuple):
    """One that is needed only at distances that are known beforehand."""

    values: Array

    def __call__(self, y: Tensor) -> Tensor:
        return self.values


class Interpolated(NamedTuple):
    """One that is curved, and is needed at distances that move with the parameters."""

    values: Array  # by (row, knot)
    step: Array

    def __call__(self, y: Tensor) -> Tensor:
        last = _KNOTS_IN_WINDOW * _TABLE_REACH
        place = pt.minimum(y / self.step, last)
        knot = pt.clip(pt.floor(place).astype("int64"), 0, last - 1)
        row = pt.arange(y.shape[0])[:, None]
        below, above = self.values[row, knot], self.values[row, knot + 1]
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
        assert self.distance is not None
        return Places(self.frame, np.broadcast_to(distance[:, None], self.distance.shape), True)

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
            return AtNodes(at_each(distance))
        knots = np.linspace(0, _TABLE_REACH * limit, _KNOTS_IN_WINDOW * _TABLE_REACH + 1)
        return Interpolated(at_each(np.tile(knots, (len(frame), 1))), float(knots[1]))
