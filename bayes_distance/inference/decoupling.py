"""A change of variables that frees random effects from their deviation and from the coefficients.

The layout's effects are a deviation times standard normal variables z. That suits weak data. Strong
data fix the product, and fix the intercept plus the effects' mean, so the posterior has thin curved
ridges. Here the sampler moves variables w that would be independent if the likelihood were normal.

With the deviation held at its prior median, take the peak ẑ and the curvature there. Let Q and λ be
the eigenvectors and eigenvalues of what the data say about z, once the coefficients β have adapted.
With r the deviation as a multiple of that median, and D = 1 + λ r²,

    z = Q (r (1 + λ) Qᵀẑ / D + w / √D),        β = w_β + (∂β/∂z) (r z - ẑ).

The map is one to one and its Jacobian is counted, so the posterior is exactly the same. A poor
approximation costs only speed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..data.arrays import Floats, Integers
from ..parameters.priors import Bounded
from .layout import Layout
from .optimiser import jacobian

type LogDensity = Callable[[Floats], tuple[float, Floats]]  # with its gradient

_MOST_VARIABLES = 400  # the map is dense, so its cost grows with the square of this
_WEAK_DATA = 3.0  # with no λ above this, the layout's own variables mix well


@dataclass(frozen=True)
class _Effect:
    """One effect's part of the map. Positions are in the sampler's point."""

    entries: slice  # the positions of z
    deviation: int  # the position of its deviation
    prior: Bounded  # of the deviation
    median: float
    directions: Floats  # Q
    information: Floats  # λ
    pull: Floats  # (1 + λ) Qᵀẑ
    response: Floats  # (∂β/∂z) Q, with a row for every position

    def ratio(self, point: Floats) -> tuple[float, float]:
        """r, and its slope in the deviation's unconstrained value."""
        deviation, log_slope = self.prior.constrained(point[self.deviation])
        return float(deviation) / self.median, float(np.exp(log_slope)) / self.median

    def rotated(self, w: Floats, r: float) -> tuple[Floats, Floats]:
        """Qᵀz, and D."""
        precision = 1 + self.information * (r * r)
        return r * self.pull / precision + w / np.sqrt(precision), precision


@dataclass(frozen=True)
class Decoupled:
    """The layout's log density as a function of the new variables."""

    density: LogDensity
    effects: list[_Effect]
    shift: Floats  # -(∂β/∂z) ẑ

    def to_layout(self, point: Floats) -> Floats:
        """The layout's point."""
        return self._map(point)[0]

    def _map(self, point: Floats) -> tuple[Floats, list[tuple[float, float, Floats, Floats]]]:
        """The layout's point, and each effect's r, its slope, Qᵀz and D."""
        plain, steps = point + self.shift, []
        for effect in self.effects:
            r, r_slope = effect.ratio(point)
            rotated, precision = effect.rotated(point[effect.entries], r)
            plain += effect.response @ (r * rotated)
            plain[effect.entries] = effect.directions @ rotated
            steps.append((r, r_slope, rotated, precision))
        return plain, steps

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density with the log Jacobian -½ Σ log D, and its gradient."""
        with np.errstate(all="ignore"):
            plain, steps = self._map(point)
            value, on_plain = self.density(plain)
            gradient = on_plain.copy()
            for effect, (r, r_slope, rotated, precision) in zip(self.effects, steps, strict=True):
                through_coefficients = on_plain @ effect.response
                on_rotated = on_plain[effect.entries] @ effect.directions + r * through_coefficients
                gradient[effect.entries] = on_rotated / np.sqrt(precision)

                shrinking = effect.information * r / precision  # the slope of ½ log D in r
                mean_slope = effect.pull / precision
                rotated_slope = mean_slope - shrinking * (rotated + r * mean_slope)
                on_r = on_rotated @ rotated_slope + through_coefficients @ rotated - shrinking.sum()
                gradient[effect.deviation] += on_r * r_slope
                value -= np.log(precision).sum() / 2
        return float(value), gradient


def decouple(layout: Layout, density: LogDensity) -> Decoupled | None:
    """The change of variables, or None if it is not needed or no clear peak is found."""
    parameters, size = layout.parameters, len(layout.order)
    chosen = [
        effect for effect in parameters.effects if effect.sd and parameters.is_free(effect.sd)
    ]
    if not chosen or size > _MOST_VARIABLES:
        return None
    place = {int(position): k for k, position in enumerate(layout.order)}
    deviations = [place[parameters.slices[str(effect.sd)].start] for effect in chosen]
    firsts = [place[parameters.slices[effect.name].start] for effect in chosen]
    spans = [slice(k, k + len(effect.levels)) for k, effect in zip(firsts, chosen, strict=True)]
    moving = np.setdiff1d(np.arange(size), deviations)
    coefficients = np.setdiff1d(moving, np.r_[*spans])

    peak, curvature = _peak(density, *layout.start(), moving)
    among_coefficients = curvature[np.ix_(coefficients, coefficients)]
    if not np.isfinite(curvature).all() or not _is_positive_definite(among_coefficients):
        return None

    effects, shift = [], np.zeros(size)
    for span, deviation in zip(spans, deviations, strict=True):
        response = np.zeros((size, span.stop - span.start))
        response[coefficients] = -np.linalg.solve(among_coefficients, curvature[coefficients, span])
        precision, directions = np.linalg.eigh(curvature[span, span] + curvature[span] @ response)
        information = np.maximum(precision - 1, 0)  # the prior supplies the 1
        prior = parameters.priors[int(layout.order[deviation])]
        effects.append(
            _Effect(
                entries=span,
                deviation=deviation,
                prior=prior,
                median=float(prior.quantile(0.5)),
                directions=directions,
                information=information,
                pull=(1 + information) * (peak[span] @ directions),
                response=response @ directions,
            )
        )
        shift -= response @ peak[span]
    if max(effect.information.max() for effect in effects) < _WEAK_DATA:
        return None
    return Decoupled(density, effects, shift)


def _is_positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _peak(
    density: LogDensity, start: Floats, unit: Floats, moving: Integers
) -> tuple[Floats, Floats]:
    """The best point that differs from `start` only at `moving`, and minus the Hessian there."""
    steps = np.diag(unit)[moving]

    def loss(x: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + x @ steps)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(len(x))
        return -value, -steps @ gradient

    best = optimize.minimize(
        loss, np.zeros(len(moving)), jac=True, method="L-BFGS-B", options={"maxiter": 300}
    )
    peak = start + best.x @ steps
    curvature = np.zeros((len(start), len(start)))
    curvature[:, moving] = -jacobian(lambda x: density(x)[1], peak, steps, 0.02) / unit[moving]
    return peak, (curvature + curvature.T) / 2
