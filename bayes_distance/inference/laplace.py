"""The posterior's mode: a normal approximation there, and starts for the chains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend.density import gather, scatter, to_parameters, to_point
from ..data.arrays import Floats, Integers
from ..survey.likelihood import kernel_data
from .compiled import Density
from .layout import Layout
from .optimiser import climb, jacobian

type LogDensity = Callable[[Floats], tuple[float, Floats]]  # with its gradient

# In units of `Layout.start`'s reach, a normal prior alone has a curvature of at least about this.
LEAST_CURVATURE = 0.05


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
        return self._thetas(points)

    def axes(self, reach: float = 0.01) -> Floats:
        """Thetas that lie this many standard deviations either way from the mode, on each axis."""
        return self._thetas(
            self.mode + reach * np.vstack([self.root.T, -self.root.T, 0 * self.mode])
        )

    def _thetas(self, points: Floats) -> Floats:
        return self.layout.parameters.theta_of_raw(self.layout.raw(points)[0])


def uncompiled_density(layout: Layout) -> LogDensity:
    """The steps of `compiled.Density` in Python, for when a search is quicker than compiling."""
    fixed, kinds, numbers, effects = layout.prior_arrays()
    centring, extra = kernel_data(*layout.centring()), layout.pymc_priors

    def density(point: Floats) -> tuple[float, Floats]:
        linked, log_prior, on_point, slopes = to_parameters(point, fixed, kinds, numbers, effects)
        with np.errstate(all="ignore"):
            value, on_theta = layout.likelihood.value_and_gradient(gather(linked, *centring))
        on_linked = scatter(on_theta, *centring, linked)
        if extra is not None:
            more, slope = extra.value_and_gradient(linked)
            log_prior, on_linked = log_prior + more, on_linked + slope
        return log_prior + value, on_point + to_point(on_linked, point, slopes, kinds, effects)

    return density


def approximate(layout: Layout, compiled: bool = True) -> Laplace:
    """The approximation, from the log posterior.

    The standard deviations of random effects and smooths are held at their prior medians, since
    the joint mode says little of them.
    """
    parameters, (start, unit) = layout.parameters, layout.start()
    held = [parameters.slices[effect.sd].start for effect in parameters.effects if effect.sd]
    moving = np.flatnonzero(~np.isin(layout.order, held))
    if not len(moving):
        return Laplace(layout, start, np.zeros((len(start), 0)))
    density = Density(layout) if compiled else uncompiled_density(layout)
    mode, curvature = peak(density, start, unit, moving)
    steps = np.diag(unit)[:, moving]
    sizes, directions = np.linalg.eigh(np.nan_to_num(steps.T @ curvature @ steps))
    return Laplace(layout, mode, steps @ directions / np.sqrt(np.maximum(sizes, LEAST_CURVATURE)))


def peak(
    density: LogDensity, start: Floats, unit: Floats, moving: Integers
) -> tuple[Floats, Floats]:
    """The best point that differs from `start` only at `moving`, and minus the Hessian there."""
    steps = np.diag(unit)[moving]

    def along_steps(x: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + x @ steps)
        return value, steps @ gradient

    mode = start + climb(along_steps, np.zeros(len(moving)), maxiter=300)[0] @ steps
    curvature = np.zeros((len(start), len(start)))
    curvature[:, moving] = -jacobian(lambda x: density(x)[1], mode, steps, 0.02) / unit[moving]
    return mode, (curvature + curvature.T) / 2


# Where chains start, for a curve whose posterior may have several peaks.

type Start = Callable[[int | None], Floats]  # from a seed to a chain's first point

_SEARCHES = 8
_NEGLIGIBLE = 10.0  # a peak this far below the highest, in log density, holds next to no weight
_JITTER = 0.1  # of the usual spread of the starts


def high_peaks(density: LogDensity, start: Start) -> list[Floats]:
    """The peaks that are climbed from the usual starts, highest first, without negligible ones.

    A chain cannot leave a low peak if the data are many. Peaks of comparable height are all kept,
    so that R-hat still shows a posterior with several.
    """
    peaks = [climb(density, start(seed), maxiter=60) for seed in range(_SEARCHES)]
    peaks.sort(key=lambda found: -found[1])
    return [point for point, height in peaks if height > peaks[0][1] - _NEGLIGIBLE]


def near_peaks(high: list[Floats], start: Start, centre: Floats) -> Start:
    """Starts that are scattered about these peaks."""

    def near_a_peak(seed: int | None) -> Floats:
        chosen = high[np.random.default_rng(seed).integers(len(high))]
        return chosen + _JITTER * (start(seed) - centre)

    return near_a_peak
