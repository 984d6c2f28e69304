"""Find the peak of a likelihood, and its curvature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..data.arrays import Flags, Floats
from ..data.errors import InputError
from ..parameters.blocks import LINKS
from ..parameters.priors import Bounded
from ..parameters.vector import Parameters
from ..survey.likelihood import Likelihood

_REACH = 40.0  # on the link scale, far beyond any estimate that means something
_IMPOSSIBLE = 1e12  # the loss where the likelihood is zero
_FLAT = 2e-3  # a smaller curvature is no peak


@dataclass(frozen=True)
class Peak:
    """The best point found. Its covariance is NaN unless it is a clear peak."""

    x: Floats
    covariance: Floats
    converged: bool
    message: str


class Problem:
    """The free parameters x, on their link scales and in units of a sizeable change."""

    def __init__(self, parameters: Parameters, likelihood: Likelihood) -> None:
        if smooths := [effect.group for effect in parameters.effects if effect.smooth]:
            raise InputError(
                f"formulas: the smooth {smooths[0]} is held in check only by its prior, so there "
                "is no mle. Use fit, or write the curve with ordinary terms, as in x + I(x^2)."
            )
        if any(effect.sd for effect in parameters.effects):
            raise InputError(
                "formulas: with a random intercept the joint likelihood has no meaningful peak, "
                "so there is no mle. Use fit, or make the group an ordinary factor."
            )
        self.likelihood = likelihood
        self.base = parameters.theta_of_raw(parameters.fixed_raw())
        directions, spans = [], []
        for name, block in parameters.blocks.items():
            link = LINKS[block.parameter.link if block.formula is None else "identity"][0]
            for k, prior in enumerate(block.priors):
                if not isinstance(prior, Bounded):
                    continue
                direction = np.zeros(parameters.size)
                direction[parameters.slices[name]] = block.mix[:, k] * block.unit[k]
                directions.append(direction)
                middle, endless = float(prior.quantile(0.5)), block.parameter.as_infinite
                most = min(prior.upper, max(endless, middle))
                with np.errstate(divide="ignore"):
                    span = link(np.array([prior.lower, middle, most]))
                spans.append(span / block.unit[k])
                if block.formula is None:
                    self.base[parameters.slices[name]] = 0.0
        self.basis = np.reshape(directions, (-1, parameters.size)).T
        lower, self.start, upper = np.reshape(spans, (-1, 3)).T
        self.has_lower, self.has_upper = np.isfinite(lower), np.isfinite(upper)
        self.lower = np.where(self.has_lower, lower, self.start - _REACH)
        self.upper = np.where(self.has_upper, upper, self.start + _REACH)

    def theta(self, x: Floats) -> Floats:
        """The likelihood's argument at `x`."""
        return self.base + self.basis @ x

    def loss(self, x: Floats) -> tuple[float, Floats]:
        """Minus the log-likelihood, and its gradient."""
        value, gradient = self.likelihood.value_and_gradient(self.theta(x))
        gradient = self.basis.T @ np.where(self.basis.any(axis=1), gradient, 0.0)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _IMPOSSIBLE, np.zeros(len(x))
        return -value, -gradient

    def solve(self, near: Floats | None = None) -> Peak:
        """The best point of four starts, unless there is a clear peak `near` a given theta."""
        if not len(self.start):
            return Peak(self.start, np.zeros((0, 0)), True, "Every parameter is fixed.")
        if near is not None and len(near) == len(self.base):
            moves = self.basis.any(axis=1)
            x = np.linalg.lstsq(self.basis[moves], near[moves] - self.base[moves])[0]
            peak = self._judge(self._past_kinks(self._descend(np.clip(x, self.lower, self.upper))))
            if peak.converged:
                return peak
        shifts = np.random.default_rng(0).uniform(-1, 1, (4, len(self.start)))
        shifts[0] = 0.0
        starts = np.clip(self.start + shifts, self.lower, self.upper)
        best = min(map(self._descend, starts), key=lambda x: self.loss(x)[0])
        return self._judge(self._past_kinks(best))

    def _descend(self, x: Floats) -> Floats:
        """L-BFGS-B inside a moving box, so that no step leaps to where the loss is flat."""
        options = {"ftol": 1e-15, "gtol": 1e-7, "maxiter": 500}
        for _ in range(60):
            box = optimize.Bounds(np.maximum(self.lower, x - 2), np.minimum(self.upper, x + 2))
            new = optimize.minimize(self.loss, x, jac=True, bounds=box, options=options).x
            moved, x = np.abs(new - x).max(), new
            if moved < 1.99:
                break
        return x

    def _past_kinks(self, x: Floats) -> Floats:
        """The double-observer likelihood has kinks, where gradient methods can stall."""
        at_limit = (x <= self.lower + 1e-9) | (x >= self.upper - 1e-9)
        if np.abs(self.loss(x)[1][~at_limit]).max(initial=0) <= 1e-3:
            return x
        bounds = optimize.Bounds(self.lower, self.upper)
        options = {"xatol": 1e-7, "fatol": 1e-9, "adaptive": True, "maxfev": 600 * len(x)}
        return optimize.minimize(
            lambda x: self.loss(x)[0], x, method="Nelder-Mead", bounds=bounds, options=options
        ).x

    def _at_edge(self, x: Floats) -> Flags:
        at_lower = self.has_lower & (x <= self.lower + 1e-6)
        return at_lower | (self.has_upper & (x >= self.upper - 1e-6))

    def _judge(self, x: Floats) -> Peak:
        """Whether `x` is a peak, from the curvature in the parameters that are not at an edge."""

        def failure(cause: str) -> Peak:
            return Peak(x, np.full((len(x), len(x)), np.nan), False, f"Not converged: {cause}")

        best, held = self.loss(x)[0], self._at_edge(x)
        if best >= _IMPOSSIBLE:
            return failure("the data are impossible at every start.")
        steps = np.eye(len(x))[~held]
        curvature = jacobian(lambda x: self.loss(x)[1], x, steps, 2e-3)[~held]
        sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        if sizes.min(initial=1) < _FLAT:
            return failure(
                "the likelihood is flat or still rising in some direction, so these values mean "
                "little. Fix a parameter, simplify the model, or use fit."
            )
        probes = 0.02 * (directions / np.sqrt(sizes)).T @ steps
        near = np.clip(np.vstack([x + probes, x - probes]), self.lower, self.upper)
        if any(self.loss(point)[0] < best - 1e-4 for point in near):
            return failure("the search stalled. Simplify the model.")
        covariance = steps.T @ (directions / sizes) @ directions.T @ steps
        edge = " A parameter is at the edge of its range, and was held there." if held.any() else ""
        return Peak(x, covariance, True, f"Converged.{edge}")


def jacobian(function: Callable[[Floats], Floats], x: Floats, steps: Floats, size: float) -> Floats:
    """Central differences along each row of `steps`, as columns."""
    columns = [
        (function(x + size * step) - function(x - size * step)) / (2 * size) for step in steps
    ]
    return np.reshape(columns, (len(steps), len(function(x)))).T
