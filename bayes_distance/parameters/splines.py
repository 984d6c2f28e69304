"""Thin plate regression splines (Wood, 2003), as bases whose weights are independent a priori.

A spline's wiggliness is the integral of its squared second derivatives. As a prior, that penalty
gives the spline's values at its knots the covariance E, where E_ij is r³ on a line and r² log r on
a plane, and r is the distance between knots i and j. Straight lines and planes are not penalised,
so they are left out here, and the formula gives them ordinary coefficients.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from ..data.arrays import Floats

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
