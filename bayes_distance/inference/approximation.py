"""A few draws from a survey's posterior, as cheaply as is accurate, for studies of many surveys.

The mode and curvature start adaptive importance sampling. Where that leaves too
few effective draws, or the model has random effects, one short chain of NUTS is run instead.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..data.arrays import Floats
from ..survey.survey import Survey
from .compiled import Density
from .draws import thinned
from .laplace import Laplace, approximate
from .layout import Layout
from .sampler import Settings, sample_layout

_AT_ONCE, _ROUNDS = 150, 8  # proposals in a round, and the most rounds
_FREEDOM, _WIDER = 5, 1.1  # a proposal is a Student's t, and should be wider than the posterior
_ENOUGH, _TOO_FEW = 450, 100  # effective draws. A long tail needs far more than are kept
_NEARLY_NORMAL = 0.6  # a share of the proposals that are effective, at which there is no such tail
_TUNE = 150


def approximate_draws(survey: Survey, count: int, rng: np.random.Generator) -> tuple[Floats, bool]:
    """Thetas, and whether they needed the sampler."""
    parameters = survey.parameters
    layout = Layout(parameters, survey.likelihood)
    if not len(layout.order):
        return np.tile(parameters.theta_of_raw(parameters.fixed_raw()), (count, 1)), False
    has_effects = any(effect.sd for effect in parameters.effects)
    points = None if has_effects else _importance_sampled(approximate(layout), count, rng)
    is_sampled = points is None
    if points is None:
        settings = Settings(2 * count, _TUNE, 1, int(rng.integers(2**31)), 0.8, 1)
        points = thinned(sample_layout(layout, settings, False)[0][0], count)
    return parameters.theta_of_raw(layout.raw(points)[0]), is_sampled


def _importance_sampled(laplace: Laplace, count: int, rng: np.random.Generator) -> Floats | None:
    """Points on the sampler's scale, or None if the weights stay too uneven.

    It works in units of the Laplace approximation. Each round's proposal has the moments found so
    far, and every point is weighted against the mixture of all the rounds' proposals.
    """
    density, size = Density(laplace.layout), len(laplace.mode)
    proposals = [_Proposal(np.zeros(size), np.eye(size))]
    steps, log_target = np.empty((0, size)), np.empty(0)
    for done in range(1, _ROUNDS + 1):
        new = proposals[-1].draw(rng)
        values = np.array([density(point)[0] for point in laplace.mode + new @ laplace.root.T])
        steps = np.vstack([steps, new])
        log_target = np.append(log_target, np.where(np.isfinite(values), values, -1e300))
        log_mixture = np.logaddexp.reduce([each.log_density(steps) for each in proposals], axis=0)
        weight = special.softmax(log_target - log_mixture)
        effective = 1 / (weight @ weight)
        if effective >= _ENOUGH or (done > 1 and effective >= _NEARLY_NORMAL * len(steps)):
            break
        proposals.append(_Proposal.fitted(steps, weight))
    if effective < _TOO_FEW:
        return None
    evenly = (np.arange(count) + rng.uniform()) / count
    chosen = np.minimum(np.searchsorted(np.cumsum(weight), evenly), len(steps) - 1)
    return laplace.mode + steps[chosen] @ laplace.root.T


class _Proposal(NamedTuple):
    """A multivariate t, with a triangular root of its scale matrix."""

    centre: Floats
    root: Floats

    @classmethod
    def fitted(cls, points: Floats, weight: Floats) -> "_Proposal":
        """With the weighted moments, which are drawn towards the identity while points are few."""
        weight = np.minimum(weight, len(weight) ** -0.5)
        weight /= weight.sum()
        centre, size = weight @ points, points.shape[1]
        scatter = (points - centre).T * weight @ (points - centre)
        shrinkage = size * (weight @ weight)
        covariance = (scatter + shrinkage * np.eye(size)) / (1 + shrinkage)
        return cls(centre, _WIDER * np.linalg.cholesky(covariance))

    def draw(self, rng: np.random.Generator) -> Floats:
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (_AT_ONCE, 1)))
        return self.centre + (stretch * rng.normal(size=(_AT_ONCE, len(self.root)))) @ self.root.T

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that all proposals share."""
        squares = (np.linalg.solve(self.root, (points - self.centre).T) ** 2).sum(axis=0)
        log_kernel = -(_FREEDOM + len(self.root)) / 2 * np.log1p(squares / _FREEDOM)
        return log_kernel - np.log(np.diag(self.root)).sum()
