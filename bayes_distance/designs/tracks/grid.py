"""Graded grids over the searched area. Spacing grows with distance from the observer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ...data.errors import InputError
from ...data.truncation import percent_truncation
from ...data.units import Units

# The columns of a pattern that say how it is searched, besides its covariates and speed.
WATCH = ("on watch 1", "on watch 2")
END = "watched down to"


def read_limits(
    arguments: Mapping[str, Any], units: Units, distances: np.ndarray
) -> tuple[float, float, bool]:
    """The truncation distance, the limit ahead, and whether that limit is radial.

    A truncation in percent is a share of `distances`, which has each animal's x.
    """
    radial = arguments["radial_limit"] is not None
    if radial == (arguments["forward_limit"] is not None):
        raise InputError(
            "forward_limit: give either it or radial_limit, as the distance beyond which "
            "sightings are left out."
        )
    name = "radial_limit" if radial else "forward_limit"
    limit = units.quantity(arguments[name], "length", name)
    if arguments["truncation"] is None and not radial:
        raise InputError(
            "truncation: it is missing. Give the largest perpendicular distance to use."
        )
    if (quantile := percent_truncation(arguments["truncation"], distances)) is not None:
        return (min(quantile, limit) if radial else quantile), limit, radial
    given = limit if arguments["truncation"] is None else arguments["truncation"]
    truncation = units.quantity(given, "length", "truncation")
    if radial and truncation > limit * (1 + 1e-12):
        raise InputError(
            f"truncation: {truncation:g} is beyond radial_limit ({limit:g}). Lower it."
        )
    return truncation, limit, radial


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
