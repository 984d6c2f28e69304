"""Graded grids over the searched area. Spacing grows in proportion to distance from the observer."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre


def lagrange(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The weights that interpolate a polynomial through `nodes`, with a row for each of `at`."""
    gaps = (nodes[:, None] - nodes) * 4 / np.ptp(nodes) + np.eye(len(nodes))
    away = at[:, None] - nodes
    weights = 1 / gaps.prod(axis=1) / np.where(abs(away) < 1e-100, 1e-100, away)
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Grid:
    """The area within `truncation` of the line and `limit` ahead, or of the observer if `radial`.

    Spacing is even within `core` of the observer. `resolution` multiplies the number of nodes.
    """

    truncation: float
    limit: float
    radial: bool
    core: float
    resolution: float

    def start(self, x: np.ndarray) -> np.ndarray:
        """The forward distance at which an animal at x comes into view."""
        if self.radial:
            return np.sqrt(np.maximum(self.limit**2 - x**2, 0.0))
        return np.full(np.shape(x), self.limit)

    def _coordinate(self, x: np.ndarray) -> np.ndarray:
        # Along the arc of a radial limit, so that the start is smooth where the arc meets abeam.
        arc = self.limit * np.arcsin(np.minimum(x / self.limit, 1.0)) if self.radial else x
        return np.arcsinh(arc / self.core)

    def count(self, span: float, density: float, multiple: int = 1) -> int:
        """The nodes for a span of the graded coordinate."""
        return multiple * math.ceil(max(span, 2.5) * density * self.resolution / multiple)

    @cached_property
    def _lobatto(self) -> tuple[np.ndarray, np.ndarray]:
        span = float(self._coordinate(np.array(self.truncation)))
        count = self.count(span, 4.5, 4)
        polynomial = legendre.Legendre.basis(count - 1)
        nodes = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
        return span * (nodes + 1) / 2, span / (count * (count - 1) * polynomial(nodes) ** 2)

    @cached_property
    def x(self) -> np.ndarray:
        """The columns. The first is the line itself."""
        arc = self.core * np.sinh(self._lobatto[0])
        return self.limit * np.sin(arc / self.limit) if self.radial else arc

    @cached_property
    def across(self) -> np.ndarray:
        """Weights that integrate over x from the columns."""
        nodes, weights = self._lobatto
        bend = np.cos(self.core * np.sinh(nodes) / self.limit) if self.radial else 1.0
        return weights * self.core * np.cosh(nodes) * bend

    def between_columns(self, x: np.ndarray) -> np.ndarray:
        """Weights that interpolate from the columns to each x."""
        return lagrange(self._lobatto[0], self._coordinate(x))

    @property
    def depth(self) -> float:
        """The span of the graded coordinate along the line."""
        return math.asinh(self.limit / self.core)

    def grade(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The graded coordinate of y, along the track at x."""
        return np.arcsinh(y / np.hypot(x, self.core))

    def ungrade(self, x: np.ndarray, coordinate: np.ndarray) -> np.ndarray:
        """The inverse of `grade`."""
        return np.hypot(x, self.core) * np.sinh(coordinate)
