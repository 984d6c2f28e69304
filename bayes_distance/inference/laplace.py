"""A normal approximation to a survey's posterior, from its mode and the curvature there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..data.arrays import Floats, Integers
from .compiled import Density
from .layout import Layout
from .optimiser import jacobian

type LogDensity = Callable[[Floats], tuple[float, Floats]]  # with its gradient

# In units of `Layout.start`'s reach, a normal prior alone has a curvature of at least about this.
_LEAST_CURVATURE = 0.05


@dataclass(frozen=True)
class Laplace:
    """On the sampler's scale, the posterior is about `mode + root @ z` for standard normal z."""

    layout: Layout
    mode: Floats
    root: Floats

    def thetas(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of theta. They come in pairs that mirror each other about the mode."""
        steps = rng.normal(size=((count + 1) // 2, self.root.shape[1])) @ self.root.T
        points = self.mode + np.concatenate([steps, -steps])[:count]
        return self.layout.parameters.theta_of_raw(self.layout.raw(points)[0])


def approximate(layout: Layout) -> Laplace:
    """The approximation, from the compiled log posterior.

    The standard deviations of random effects and smooths are held at their prior medians, since
    the joint mode says little of them.
    """
    parameters, (start, unit) = layout.parameters, layout.start()
    held = [parameters.slices[effect.sd].start for effect in parameters.effects if effect.sd]
    moving = np.flatnonzero(~np.isin(layout.order, held))
    if not len(moving):
        return Laplace(layout, start, np.zeros((len(start), 0)))
    mode, curvature = peak(Density(layout), start, unit, moving)
    steps = np.diag(unit)[:, moving]
    sizes, directions = np.linalg.eigh(np.nan_to_num(steps.T @ curvature @ steps))
    return Laplace(layout, mode, steps @ directions / np.sqrt(np.maximum(sizes, _LEAST_CURVATURE)))


def peak(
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
    mode = start + best.x @ steps
    curvature = np.zeros((len(start), len(start)))
    curvature[:, moving] = -jacobian(lambda x: density(x)[1], mode, steps, 0.02) / unit[moving]
    return mode, (curvature + curvature.T) / 2
