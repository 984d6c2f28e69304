"""Find the peak of a likelihood, and its curvature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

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
_ON_CONSTRAINT = 1e-5  # a constraint within this of zero is met exactly
_STEP = 1e-5


def climb(
    function: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: Sequence[tuple[float, float]] | None = None,
    **options: float,
) -> tuple[Floats, float]:
    """The peak that L-BFGS-B reaches, and its height. `function` gives a value and its gradient."""

    def loss(x: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = function(x)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _IMPOSSIBLE, np.zeros(len(x))
        return -value, -gradient

    best = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return best.x, -best.fun


@dataclass(frozen=True)
class Peak:
    """The best point found. Its covariance is NaN unless it is a clear peak."""

    x: Floats
    covariance: Floats
    converged: bool
    message: str


@dataclass(frozen=True)
class Constraints:
    """Two functions of theta: `margins` that must not be negative, and the likelihood's terms."""

    margins: Callable[[Floats], Floats]
    pointwise: Callable[[Floats], Floats]


def _log_prior(prior: Bounded, unit: float, on_log: bool, x: Floats) -> Floats:
    linked = unit * x
    return prior.log_density(np.exp(linked)) + linked if on_log else prior.log_density(linked)


class Problem:
    """The free parameters x, on their link scales and in units of a sizeable change.

    `constraints`, if there are any, limit several of them at once.
    """

    def __init__(
        self,
        parameters: Parameters,
        likelihood: Likelihood,
        constraints: Constraints | None = None,
    ) -> None:
        if smooths := [effect.term.label for effect in parameters.effects if effect.term.smooth]:
            raise InputError(
                f"formulas: the smooth {smooths[0]} is held in check only by its prior, so there "
                "is no mle. Use fit, or write the curve with ordinary terms, as in x + I(x^2)."
            )
        if any(effect.sd for effect in parameters.effects):
            raise InputError(
                "formulas: with a random intercept or slope the joint likelihood has no meaningful "
                "peak, so there is no mle. Use fit, or make the group an ordinary factor."
            )
        self.likelihood, self._constraints = likelihood, constraints
        self.penalties: dict[int, Callable[[Floats], Floats]] = {}  # a log prior, by entry of x
        self.base = parameters.theta_of_raw(parameters.fixed_raw())
        directions: list[Floats] = []
        spans = []
        for name, block in parameters.blocks.items():
            link = LINKS[block.parameter.link if block.formula is None else "identity"][0]
            for k, prior in enumerate(block.priors):
                if not isinstance(prior, Bounded):
                    continue
                direction = np.zeros(parameters.size)
                direction[parameters.slices[name]] = block.mix[:, k] * block.unit[k]
                if block.parameter.is_penalised:
                    on_log = block.parameter.link == "log"
                    self.penalties[len(directions)] = partial(
                        _log_prior, prior, block.unit[k], on_log
                    )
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
        """Minus the log-likelihood, plus any penalty, and its gradient."""
        value, gradient = self.likelihood.value_and_gradient(self.theta(x))
        gradient = self.basis.T @ np.where(self.basis.any(axis=1), gradient, 0.0)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _IMPOSSIBLE, np.zeros(len(x))
        penalty, slope, _ = self._penalty(x)
        return penalty - value, slope - gradient

    def _penalty(self, x: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log of the priors that are kept, with its slope and curvature in each entry."""
        total, slope, curvature, step = 0.0, np.zeros(len(x)), np.zeros(len(x)), 1e-3
        for k, log_prior in self.penalties.items():
            middle = np.clip(x[k], self.lower[k] + 2 * step, self.upper[k] - 2 * step)
            below, at, above = -log_prior(middle + np.array([-step, 0, step]))
            slope[k], curvature[k] = (
                (above - below) / (2 * step),
                (above - 2 * at + below) / step**2,
            )
            total += at + slope[k] * (x[k] - middle)
        return total, slope, curvature

    def effective_parameters(self, peak: Peak) -> float:
        """Their number, less the share of each that a penalty settles, as for a GAM."""
        if not peak.converged:
            return len(peak.x)
        return float(len(peak.x) - np.diag(peak.covariance) @ self._penalty(peak.x)[2])

    def margins(self, x: Floats) -> Floats:
        """The constraints at `x`. Those that are far from binding are capped, for accuracy."""
        if self._constraints is None:
            return np.zeros(0)
        return np.minimum(np.nan_to_num(self._constraints.margins(self.theta(x)), nan=-1.0), 10.0)

    def _is_allowed(self, x: Floats) -> bool:
        return bool((self.margins(x) >= -_ON_CONSTRAINT).all())

    def solve(self, near: Floats | None = None) -> Peak:
        """The best point of several starts, unless there is a clear peak `near` a given theta."""
        if not len(self.start):
            return Peak(self.start, np.zeros((0, 0)), True, "Every parameter is fixed.")
        if near is not None and len(near) == len(self.base):
            moves = self.basis.any(axis=1)
            x = np.linalg.lstsq(self.basis[moves], near[moves] - self.base[moves])[0]
            peak = self._judge(self._past_kinks(self._descend(np.clip(x, self.lower, self.upper))))
            if peak.converged:
                return peak
        count = 4 if self._constraints is None else 12  # constraints make more local peaks
        shifts = np.random.default_rng(0).uniform(-1, 1, (count, len(self.start)))
        shifts[0] = 0.0
        starts = np.clip(self.start + shifts, self.lower, self.upper)
        best = min(
            map(self._descend, starts), key=lambda x: (not self._is_allowed(x), self.loss(x)[0])
        )
        return self._judge(self._past_kinks(best))

    def _descend(self, x: Floats) -> Floats:
        """A search inside a moving box, so that no step leaps to where the loss is flat."""
        how: dict[str, Any] = {"options": {"ftol": 1e-15, "gtol": 1e-7, "maxiter": 500}}
        if self._constraints is not None:
            how = {"method": "SLSQP", "options": {"ftol": 1e-10, "maxiter": 200}}
            how["constraints"] = {"type": "ineq", "fun": self.margins}
        for _ in range(60):
            box = optimize.Bounds(np.maximum(self.lower, x - 2), np.minimum(self.upper, x + 2))
            new = optimize.minimize(self.loss, x, jac=True, bounds=box, **how).x
            moved, x = np.abs(new - x).max(), new
            if moved < 1.99:
                break
        return x

    def _past_kinks(self, x: Floats) -> Floats:
        """The double-observer likelihood has kinks, where gradient methods can stall."""
        if self._constraints is not None:  # at a constraint, the gradient need not be zero
            return x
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
        if not self._is_allowed(x):
            return failure("no valid curve was found. Use fewer terms, or free the fixed ones.")
        steps, binding = np.eye(len(x))[~held], self.margins(x) < _ON_CONSTRAINT
        if binding.any():
            curvature = self._information_in_scores(x, steps)
        else:
            curvature = jacobian(lambda x: self.loss(x)[1], x, steps, 2e-3)[~held]
        sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        if sizes.min(initial=1) < _FLAT:
            return failure(
                "the likelihood is flat or still rising in some direction, so these values mean "
                "little. Fix a parameter, simplify the model, or use fit."
            )
        probes = 0.02 * (directions / np.sqrt(sizes)).T @ steps
        near = np.clip(np.vstack([x + probes, x - probes]), self.lower, self.upper)
        if any(self.loss(point)[0] < best - 1e-4 for point in filter(self._is_allowed, near)):
            return failure("the search stalled. Simplify the model.")
        covariance = steps.T @ (directions / sizes) @ directions.T @ steps
        edge = " A parameter is at the edge of its range, and was held there." if held.any() else ""
        if binding.any():
            edge += " The curve is held from rising, so the standard errors are approximate."
        if self.penalties:
            edge += " The curve's shape is penalised by its prior, and AIC allows for that."
        return Peak(x, covariance, True, f"Converged.{edge}")

    def _information_in_scores(self, x: Floats, steps: Floats) -> Floats:
        """The outer product of the observations' scores, as in R's Distance.

        It stands in for the curvature at a constraint, where the likelihood need not be concave.
        """
        assert self._constraints is not None
        pointwise = self._constraints.pointwise
        scores = jacobian(lambda x: pointwise(self.theta(x)), x, steps, _STEP)
        return scores.T @ scores


def jacobian(function: Callable[[Floats], Floats], x: Floats, steps: Floats, size: float) -> Floats:
    """Central differences along each row of `steps`, as columns."""
    columns = [
        (function(x + size * step) - function(x - size * step)) / (2 * size) for step in steps
    ]
    return np.reshape(columns, (len(steps), len(function(x)))).T
