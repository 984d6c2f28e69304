"""How animals are spread across the strip as it was recorded, under the field errors.

Tracks are modelled in the distances that were written down. With `distance_bias` b, a recorded
position (x, y) is truly (x / b, y / b), and the vessel covers recorded distance b times as fast.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...parameters.curves import predictors_of
from ...parameters.predictors import Predictors, patterns
from ...parameters.vector import Parameters
from ...survey.expression import Expression
from ..field_errors.lognormal import BIAS
from .formula import NEAREST, Crowding, Gradient, Strip
from .grid import Grid
from .search import Search

_SLICES = 400  # of the strip, within each of which a simulated density is level


@dataclass(frozen=True)
class Spacing:
    """It is also the simulator's `Surroundings` (see `abundance/population.py`).

    `everyone` has all the covariates that simulated animals can have.
    """

    search: Search
    parameters: Parameters
    everyone: pd.DataFrame

    @property
    def is_biased(self) -> bool:
        """Whether the model has `distance_bias`."""
        return bool(self.search.field.of_distances)

    def log_bias(self, frame: pd.DataFrame) -> Predictors | None:
        """For each row of covariates."""
        return predictors_of(self.parameters, BIAS, frame) if self.is_biased else None

    def bias(self, theta: Floats, frame: pd.DataFrame) -> Floats:
        """Recorded over true distance, for each row of covariates."""
        log_bias = self.log_bias(frame)
        return np.ones(len(frame)) if log_bias is None else np.exp(log_bias(theta))

    def gradient(self, frame: pd.DataFrame, x: Floats) -> Gradient | None:
        """The record of the gradient at the recorded distances `x`, by (row of `frame`, node)."""
        if (spread := self.search.spread) is None:
            return None
        x = np.maximum(np.broadcast_to(x, (len(frame), x.shape[-1])), NEAREST)
        return Gradient(spread.gradient.at(self.parameters, frame), x, self.log_bias(frame))

    def _strip(self, frame: pd.DataFrame, x: Floats, across: Floats) -> Strip:
        crowding, gradient = None, self.gradient(frame, x)
        if gradient is not None and (spread := self.search.spread) is not None:
            mean = spread.mean_gradient(self.parameters, frame)
            crowding = Crowding(gradient, mean, self.search.field.is_habitat)
        return Strip(across, np.array([across.sum()]), self.log_bias(frame), crowding)

    def strip(self, frame: pd.DataFrame, grid: Grid) -> Strip:
        """The record of the rule across the strip, for each row of covariates."""
        return self._strip(frame, grid.x, grid.across)

    def density(self, frame: pd.DataFrame, x: Floats) -> Callable[[Floats], Floats]:
        """A function from theta to the density of animals at the recorded `x`, by (row, node).

        It is per unit of recorded distance, over the mean density in the true strip.
        """
        ones = np.ones((len(frame), x.shape[-1]))
        if not self.search.field.declared:
            return lambda theta: ones
        expression = Expression(self._strip(frame, x, np.ones(x.shape[-1])))
        return lambda theta: expression(theta)["weights"]

    def weights(self, frame: pd.DataFrame, grid: Grid) -> Callable[[Floats], Floats]:
        """A function from theta to the weights by (row, column) that make esw of g."""
        density = self.density(frame, grid.x)
        return lambda theta: density(theta) * grid.across

    def crowding(self, theta: Floats, frame: pd.DataFrame) -> Floats:
        """The strip's density over the region's, for each row of covariates."""
        if (spread := self.search.spread) is None or not self.search.field.is_habitat:
            return np.ones(len(frame))
        return Expression(spread.mean_gradient(self.parameters, frame))(theta)["mean"]

    def _slices(self, frame: pd.DataFrame) -> tuple[Callable[[Floats], Floats], Integers]:
        """A function from theta to the relative density by (kind, slice), and each row's kind."""
        blocks, middles = self.parameters.blocks, (self._edges[1:] + self._edges[:-1]) / 2
        formulas = [blocks[each.name].formula for each in self.search.field.declared]
        kinds, kind = patterns(
            frame[[n for n in frame if any(f and n in f.wanted for f in formulas)]]
        )
        return self.density(kinds, middles), kind

    @property
    def _edges(self) -> Floats:
        return np.linspace(self.search.grid.left, self.search.grid.truncation, _SLICES + 1)

    @cached_property
    def _everyones_density(self) -> Callable[[Floats], Floats]:
        return self._slices(self.everyone)[0]

    def extent(self, theta: Floats) -> float:
        """The most animals that the recorded strip holds, for each that is truly in the strip."""
        return float(self._everyones_density(theta).mean(axis=1).max()) if self.is_biased else 1.0

    def draw(self, theta: Floats, frame: pd.DataFrame, rng: np.random.Generator) -> Floats:
        """A recorded x for each row of covariates. It is NaN for those beyond their own extent."""
        grid = self.search.grid
        if not self.search.field.declared or not len(frame):
            return rng.uniform(grid.left, grid.truncation, len(frame))
        density, kind = self._slices(frame)
        cumulative = np.pad(density(theta).cumsum(axis=1), [(0, 0), (1, 0)]) / _SLICES
        if not self.is_biased:
            cumulative /= cumulative[:, -1:]
        x = self.extent(theta) * rng.uniform(size=len(frame))
        for k, own in enumerate(cumulative):
            x[kind == k] = np.interp(x[kind == k], own, self._edges, right=np.nan)
        return x
