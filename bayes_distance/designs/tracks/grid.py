"""The searched area: the arguments that describe it, and the grids over it."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from ...data.arrays import Floats
from ...data.errors import InputError
from ...data.platforms import is_by_platform, with_a_row_for_each_platform
from ...data.settings import percent_truncation
from ...data.table import Table, column_names
from ...data.units import Units
from ...parameters.curves import Curve
from ..distance_errors import FieldSpec
from ..duplicates import Grades


@dataclass(frozen=True, kw_only=True, eq=False)
class TrackSpec(FieldSpec):
    """`MMPP` describes each of them."""

    forward_limit: float | str | None = None
    radial_limit: float | str | None = None
    speed: float | str | None = None
    hazard: str | Curve = "inverse_power"
    resolution: float = 1.0
    configuration: str = "independent"
    matches: Grades = None

    def as_kept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With a row for each platform's sighting, if that is what `columns` reads."""
        frame, columns = super().as_kept(frame), column_names(self.columns)
        has_seen = isinstance(self.data, Table) and not is_by_platform(self.data)
        if not columns.get("observer") or has_seen:
            return frame
        headers = {"observer": "observer"}
        if columns.get("duplicate"):
            headers["duplicate"] = "duplicate"
        if columns.get("cue"):
            headers["cue"] = str(columns["cue"])
        return with_a_row_for_each_platform(frame, headers)


# Graded grids over the searched area. Spacing grows with distance from the observer.

# The columns of a pattern that say how it is searched, besides its covariates and speed.
WATCH = ("on watch 1", "on watch 2")
END = "watched down to"


def read_limits(spec: TrackSpec, units: Units, distances: Floats) -> tuple[float, float, bool]:
    """The truncation distance, the limit ahead, and whether that limit is radial.

    A truncation in percent is a share of `distances`, which has each animal's x.
    """
    radial = spec.radial_limit is not None
    if radial == (spec.forward_limit is not None):
        raise InputError(
            "forward_limit: give either it or radial_limit, as the distance beyond which "
            "sightings are left out."
        )
    if radial:
        limit = units.quantity(spec.radial_limit, "length", "radial_limit")
    else:
        limit = units.quantity(spec.forward_limit, "length", "forward_limit")
    if spec.truncation is None and not radial:
        raise InputError(
            "truncation: it is missing. Give the largest perpendicular distance to use."
        )
    if (quantile := percent_truncation(spec.truncation, distances)) is not None:
        return (min(quantile, limit) if radial else quantile), limit, radial
    given = limit if spec.truncation is None else spec.truncation
    truncation = units.quantity(given, "length", "truncation")
    if radial and truncation > limit * (1 + 1e-12):
        raise InputError(
            f"truncation: {truncation:g} is beyond radial_limit ({limit:g}). Lower it."
        )
    return truncation, limit, radial


def read_left(spec: TrackSpec, units: Units, truncation: float) -> float:
    """The half-width of the blind strip."""
    left = 0.0 if spec.left is None else units.quantity(spec.left, "length", "left", zero=True)
    if left >= truncation:
        raise InputError(
            f"left: {left:g} is not below the truncation distance {truncation:g}. Lower it."
        )
    return left


def lagrange(nodes: Floats, at: Floats) -> Floats:
    """The weights that interpolate a polynomial through `nodes`, with a row for each of `at`.

    In barycentric form, node j's weight is in proportion to 1 / ((at - x_j) Π_{k≠j} (x_j - x_k)).
    """
    gaps = (nodes[:, None] - nodes) * 4 / np.ptp(nodes)  # scaled so that products stay in range
    np.fill_diagonal(gaps, 1.0)
    away = at[:, None] - nodes
    away[abs(away) < 1e-100] = 1e-100  # on a node, that node takes all of the weight
    weights = 1 / gaps.prod(axis=1) / away
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class SearchGrid:
    """The area within `truncation` of the line and `limit` ahead, or of the observer if `radial`.

    Spacing is even within `core` of the observer. `resolution` multiplies the number of nodes.
    Nothing within `left` of the line is searched.
    """

    truncation: float
    limit: float
    radial: bool
    core: float
    resolution: float
    left: float = 0.0

    @property
    def width(self) -> float:
        """Of the strip on one side of the line."""
        return self.truncation - self.left

    def start(self, x: Floats) -> Floats:
        """The forward distance at which an animal at x comes into view."""
        if self.radial:
            return np.sqrt(np.maximum(self.limit**2 - x**2, 0.0))
        return np.full(np.shape(x), self.limit)

    def _coordinate(self, x: Floats) -> Floats:
        # Along the arc of a radial limit, so that the start is smooth where the arc meets abeam.
        arc = self.limit * np.arcsin(np.minimum(x / self.limit, 1.0)) if self.radial else x
        return np.arcsinh(arc / self.core)

    def count(self, span: float, density: float, multiple: int = 1) -> int:
        """The number of nodes for a span of the graded coordinate, at `density` to each unit."""
        return multiple * math.ceil(max(span, 2.5) * density * self.resolution / multiple)

    @cached_property
    def _lobatto(self) -> tuple[Floats, Floats]:
        """Gauss-Lobatto nodes and weights, in the graded coordinate across the strip."""
        first, last = self._coordinate(np.array([self.left, self.truncation]))
        span = float(last - first)
        count = self.count(span, density=4.5, multiple=4)
        polynomial = legendre.Legendre.basis(count - 1)
        nodes = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
        return first + span * (nodes + 1) / 2, span / (count * (count - 1) * polynomial(nodes) ** 2)

    def _from_the_line(self, by_node: Floats) -> Floats:
        """With a blind strip, the line itself is a further column, which has no weight."""
        return np.insert(by_node, 0, 0.0, axis=-1) if self.left else by_node

    @cached_property
    def x(self) -> Floats:
        """The columns. The first is the line itself."""
        arc = self.core * np.sinh(self._lobatto[0])
        return self._from_the_line(self.limit * np.sin(arc / self.limit) if self.radial else arc)

    @cached_property
    def across(self) -> Floats:
        """Weights that integrate over x from the columns."""
        nodes, weights = self._lobatto
        bend = np.cos(self.core * np.sinh(nodes) / self.limit) if self.radial else 1.0
        return self._from_the_line(weights * self.core * np.cosh(nodes) * bend)

    def between_columns(self, x: Floats) -> Floats:
        """Weights that interpolate from the columns to each x."""
        return self._from_the_line(lagrange(self._lobatto[0], self._coordinate(x)))

    @property
    def depth(self) -> float:
        """The span of the graded coordinate along the line."""
        return math.asinh(self.limit / self.core)

    def grade(self, x: Floats, y: Floats) -> Floats:
        """The graded coordinate of y, along the track at x."""
        return np.arcsinh(y / np.hypot(x, self.core))

    def ungrade(self, x: Floats, coordinate: Floats) -> Floats:
        """The inverse of `grade`."""
        return np.hypot(x, self.core) * np.sinh(coordinate)

    def with_columns(self, x: Floats) -> "SearchGrid":
        """A grid for g alone: its columns are at `x`, and do not integrate over the strip."""
        area = {each.name: getattr(self, each.name) for each in fields(SearchGrid)}
        return _ChosenColumns(**area, distances=x)


@dataclass(frozen=True)
class _ChosenColumns(SearchGrid):
    distances: Floats = field(kw_only=True)

    @cached_property
    def x(self) -> Floats:
        return self.distances

    @cached_property
    def across(self) -> Floats:
        return np.ones(len(self.distances))
