"""The density of true distances in a window, under a gradient from the line."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...ops.tensors import Tensor, Tensors
from ...parameters.curves import CurveAt, Shape
from ...parameters.predictors import patterns
from ...parameters.vector import Parameters
from ...survey.expression import Array, Expression

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(64)
_SLICES = 400  # of the window, within each of which a simulated density is level


class MeanGradient(NamedTuple):
    """A record (see `survey/expression.py`): the gradient's mean over the window, by row."""

    gradient: CurveAt
    distance: Array  # by (row, node)
    weight: Array

    def __call__(self) -> Tensor:
        return (self.gradient(self.distance) * self.weight).sum(axis=1)

    def tensors(self) -> Tensors:
        return {"mean": self()}


class _Relative(NamedTuple):
    gradient: CurveAt
    distance: Array
    mean: MeanGradient  # by kind of covariates
    kind: Array

    def tensors(self) -> Tensors:
        return {"gradient": self.gradient(self.distance) / self.mean()[self.kind][:, None]}


@dataclass(frozen=True)
class Spread:
    """How groups are spread between `left` and `right`, from lines or, if `radial`, from points."""

    gradient: Shape
    left: float
    right: float
    radial: bool = False

    def even_density(self, distance: Floats) -> Floats:
        """The density of distances with no gradient."""
        if self.radial:
            return 2 * distance / (self.right**2 - self.left**2)
        return np.full(distance.shape, 1 / (self.right - self.left))

    def mean_gradient(self, parameters: Parameters, frame: pd.DataFrame) -> MeanGradient:
        """The gradient's mean over the window, for each row of covariates."""
        half = (self.right - self.left) / 2
        distance = np.tile(self.left + half * (1 + _GAUSS_NODES), (len(frame), 1))
        weight = half * _GAUSS_WEIGHTS * self.even_density(distance)
        return MeanGradient(self.gradient.at(parameters, frame), distance, weight)

    def relative(self, parameters: Parameters, frame: pd.DataFrame, distance: Floats) -> Expression:
        """It gives `gradient`: density at `distance`, by (row, node), over the window's mean."""
        kinds, kind = self.kinds(parameters, frame)
        gradient, mean = self.gradient.at(parameters, frame), self.mean_gradient(parameters, kinds)
        return Expression(_Relative(gradient, np.maximum(distance, 1e-12 * self.right), mean, kind))

    def at_each(
        self, parameters: Parameters, theta: Floats, frame: pd.DataFrame, distance: Floats
    ) -> Floats:
        """The same at one distance for each row."""
        return self.relative(parameters, frame, distance[:, None])(theta)["gradient"][:, 0]

    def kinds(self, parameters: Parameters, frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """The distinct covariates of the gradient in `frame`, and each row's place among them."""
        formulas = [parameters.blocks[each.name].formula for each in self.gradient.declared]
        read = [name for name in frame if any(f and name in f.wanted for f in formulas)]
        return patterns(frame[read])

    def draw(
        self, parameters: Parameters, theta: Floats, frame: pd.DataFrame, rng: np.random.Generator
    ) -> Floats:
        """A true distance for each row of covariates."""
        kinds, kind = self.kinds(parameters, frame)
        edges = np.linspace(self.left, self.right, _SLICES + 1)
        middles = np.tile((edges[:-1] + edges[1:]) / 2, (len(kinds), 1))
        gradient = self.relative(parameters, kinds, middles)(theta)["gradient"]
        cumulative = np.pad(
            (gradient * self.even_density(middles)).cumsum(axis=1), [(0, 0), (1, 0)]
        )
        distance = rng.uniform(size=len(frame))
        for k, own in enumerate(cumulative):
            distance[kind == k] = np.interp(distance[kind == k], own / own[-1], edges)
        return distance
