"""Smooth terms, and the splines that they are made of."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulae import expr
from scipy import linalg, special
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from ..data.arrays import Floats
from ..data.errors import InputError
from .expressions import Node, Variable, across_distances, column_name

# Thin plate regression splines (Wood, 2003), as bases whose weights are independent a priori.
#
# A spline's wiggliness is the integral of its squared second derivatives. As a prior, that penalty
# gives the spline's values at its knots the covariance E, where E_ij is r³ on a line and r² log r
# on a plane, and r is the distance between knots i and j. Straight lines and planes are not
# penalised, so they are left out here, and the formula gives them ordinary coefficients.

_MOST_KNOTS = 200
_LEAST_GAP = 0.01  # between knots, in standard deviations of the covariates


@dataclass(frozen=True)
class Basis:
    """Curves or surfaces, smoothest first. Beyond the data, a curve runs on in a straight line."""

    centre: Floats
    spread: Floats
    knots: Floats  # by (knot, covariate), standardised
    heights: Floats  # by (knot, function)

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self.heights.shape[1])

    def __call__(self, points: Floats) -> Floats:
        """The functions by (point, function), from `points` by (point, covariate)."""
        return _interpolate(self.knots, self.heights, (points - self.centre) / self.spread)


def thin_plate_basis(points: Floats, size: int, zero_at: Floats | None = None) -> Basis:
    """At most `size` functions that hold most of a spline's prior variance over distinct `points`.

    With standard normal weights, their sum has a mean square of 1 over the points. It has no trend
    there, and its mean is zero, unless it is shifted to be zero at the point `zero_at`.
    """
    centre, spread = points.mean(axis=0), points.std(axis=0)
    standard = (points - centre) / spread
    knots = _spread_out(standard)
    at_knots = _covariance_root(knots)
    at_points = _interpolate(knots, at_knots, standard)

    trend = np.linalg.lstsq(_planes(standard), at_points)[0]
    at_knots, at_points = at_knots - _planes(knots) @ trend, at_points - _planes(standard) @ trend

    components = _principal_components(at_points)[:, :size]
    mean_square = ((at_points @ components) ** 2).sum(axis=1).mean()
    heights = at_knots @ components / np.sqrt(mean_square)
    if zero_at is not None:
        heights = heights - Basis(centre, spread, knots, heights)(zero_at[None])
    return Basis(centre, spread, knots, heights)


def can_bend(points: Floats) -> bool:
    """Whether distinct `points` are enough, and far enough apart, to show more than a trend."""
    if not np.ptp(points, axis=0).all():
        return False
    planes = _planes(_spread_out((points - points.mean(axis=0)) / points.std(axis=0)))
    return len(planes) > planes.shape[1] == np.linalg.matrix_rank(planes, tol=_LEAST_GAP)


def _interpolate(knots: Floats, heights: Floats, points: Floats) -> Floats:
    kernel = "cubic" if knots.shape[1] == 1 else "thin_plate_spline"
    return np.asarray(RBFInterpolator(knots, heights, kernel=kernel, degree=1)(points))


def _planes(points: Floats) -> Floats:
    """A column of ones, and one for each covariate."""
    return np.column_stack([np.ones(len(points)), points])


def _spread_out(points: Floats) -> Floats:
    """Knots among `points`. Each is the point that lies farthest from the knots before it."""
    chosen, gap = [0], np.full(len(points), np.inf)
    while len(chosen) < _MOST_KNOTS:
        gap = np.minimum(gap, np.linalg.norm(points - points[chosen[-1]], axis=1))
        if gap.max() < _LEAST_GAP:
            break
        # The first of those that tie, so that rounding error has no say on a regular grid.
        chosen.append(int(np.argmax(gap > gap.max() * (1 - 1e-7))))
    return points[chosen]


def _covariance_root(knots: Floats) -> Floats:
    """A matrix R with R Rᵀ = E, among the values at the knots that have no trend."""
    r = cdist(knots, knots)
    covariance = r**3 if knots.shape[1] == 1 else special.xlogy(r**2, r)
    no_trend = linalg.null_space(_planes(knots).T)
    variances, directions = np.linalg.eigh(no_trend.T @ covariance @ no_trend)
    return np.asarray(no_trend @ directions * np.sqrt(np.maximum(variances, 0)))


def _principal_components(functions: Floats) -> Floats:
    """Orthonormal combinations of the columns, from the largest to the smallest.

    A saved fit's weights must mean the same on any machine. So the rows count a little unequally,
    which parts the ties of a symmetric survey, and each sign is set by an arbitrary fixed pattern.
    """
    rows = np.arange(len(functions))
    importance = 1 + 0.1 * (rows / len(rows)) ** 2
    left, _, right = np.linalg.svd(functions * importance[:, None], full_matrices=False)
    return np.asarray(right.T * np.where(np.cos(rows**2) @ left < 0, -1, 1))


# The terms s(x) and s(x, y) of a formula.

DEFAULT_K = {1: 10, 2: 30}  # by the number of covariates
MAX_K = 100


def is_smooth(node: Node) -> bool:
    """Whether `node` is a call of s()."""
    return isinstance(node, expr.Call) and column_name(node.callee) == "s"


class Smooth(Variable):
    """A smooth's departure from a straight line or a plane. Its values are a basis.

    `k` counts the constant and a slope for each of its `arguments` too, as it does in R's mgcv.
    With the column `by`, each of its levels has a curve, whose basis starts with its own slopes.
    """

    def __init__(self, node: expr.Call, where: str) -> None:
        self.where, self.levels, self._node = where, None, node
        options = [each for each in node.args if isinstance(each, expr.Assign)]
        self.arguments = [Variable(each, where) for each in node.args if each not in options]
        keys = [argument.key for argument in self.arguments]
        given = {column_name(option.name): option.value for option in options}
        self.by = column_name(given["by"]) if "by" in given else None
        if len(given) < len(options) or given.keys() - {"k", "by" if self.by else "k"}:
            raise InputError(
                f"{where}: the only options of a smooth are k and a column by, as in "
                "s(x, k=5, by=species). Remove the others."
            )
        self.key = f"s({','.join(keys)}{f',by={self.by}' if self.by else ''})"
        self.label = self.key.replace("`", "")
        named = all(argument.columns for argument in self.arguments)
        if len(keys) not in DEFAULT_K or len(set(keys)) < len(keys) or not named:
            raise InputError(
                f"{where}: {self.label} must be of one covariate or of two different ones. Write "
                "s(x), s(x, y) or s(x, k=5)."
            )
        self.k = self._read_k(given["k"]) if "k" in given else None
        self.columns = {name: f for each in self.arguments for name, f in each.columns.items()}
        self.standardises = any(argument.standardises for argument in self.arguments)
        self._basis: Basis | None = None

    def _read_k(self, value: Node) -> int:
        least = len(self.arguments) + 2
        if not isinstance(value, expr.Literal) or value.value not in range(least, MAX_K + 1):
            raise InputError(
                f"{self.where}: the k of {self.label} must be a whole number from {least} to "
                f"{MAX_K}. Correct it, or leave it out."
            )
        return int(value.value)

    @property
    def basis(self) -> Basis:
        """The basis that `learn_basis` chose."""
        assert self._basis is not None
        return self._basis

    def learn_basis(self, frame: pd.DataFrame, reach: float | None) -> None:
        """Choose the basis from the survey's own data.

        A smooth of distance spans 0 to `reach` wherever the sightings lie. A curve in distance is
        zero on the line, where the intercept's prior applies.
        """
        for argument in self.arguments:
            argument.learn(frame)
            if argument.levels is not None:
                raise InputError(
                    f"{self.where}: {self.label} needs numbers, but {argument.label} holds "
                    "categories. Correct the column, or use it as a factor or a random intercept."
                )
        points, zero_at = self._points(frame), None
        if reach is not None and "distance" in self.columns:
            points = self._points(across_distances(frame.drop_duplicates(), reach, 41))
            zero_at = points[0] if len(self.arguments) == 1 else None
        points = np.unique(points, axis=0)
        self._require_enough(points)
        k = self.k or DEFAULT_K[len(self.arguments)]
        self._basis = thin_plate_basis(points, k - 1 - len(self.arguments), zero_at)

    def _require_enough(self, points: Floats) -> None:
        if not can_bend(points):
            needed = "3 different values"
            if len(self.arguments) == 2:
                needed = "4 different places that are not on one line"
            raise InputError(
                f"{self.where}: {self.label} needs at least {needed} in the data that are used. "
                "Use an ordinary term, or a smooth of fewer covariates."
            )
        if self.k is not None and self.k > len(points):
            raise InputError(
                f"{self.where}: {self.label} has k={self.k}, but only {len(points)} different "
                "values in the data that are used. Lower k, or leave it out."
            )

    def _points(self, frame: pd.DataFrame) -> Floats:
        return np.column_stack([argument.values(frame) for argument in self.arguments])

    def values(self, frame: pd.DataFrame) -> Floats:
        """The basis by (row, function)."""
        distinct, position = np.unique(self._points(frame), axis=0, return_inverse=True)
        values = self.basis(distinct)
        if self.by is not None:
            values = np.hstack([(distinct - self.basis.centre) / self.basis.spread, values])
        return values[position.ravel()]
