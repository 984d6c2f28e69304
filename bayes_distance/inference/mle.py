"""Maximum likelihood, for comparison with other software."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import optimize

from ..core.likelihood import Likelihood
from ..data.errors import InputError
from ..parameters.blocks import LINKS
from ..parameters.priors import Bounded
from ..parameters.vector import Parameters

_REACH = 40.0  # on the link scale, far beyond any estimate that means something


@dataclass(frozen=True, repr=False)
class MLE:
    """The result of `model.mle()`.

    Attributes
    ----------
    estimates : xarray.Dataset
        The parameters, and what `evaluate` gives for them.
    standard_errors : xarray.Dataset
        For the parameters, `esw`, `g0` and `p_detect`, from the curvature of the likelihood. They
        are NaN if it has no clear peak. For the uncertainty of abundance, use `fit`.
    log_likelihood, aic : float
    converged : bool
        Whether a clear peak was found. `message` says more.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> result = bd.example("mrds", independence="point").mle()
    >>> result.converged, result.estimates["detection_coef"].shape
    (True, (4,))
    """

    estimates: xr.Dataset
    standard_errors: xr.Dataset
    log_likelihood: float
    aic: float
    converged: bool
    message: str

    def __repr__(self) -> str:
        lines = [
            f"Maximum likelihood: log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}"
        ]
        lines.append(self.message)
        for name, estimate in self.estimates.items():
            if name != "log_likelihood" and estimate.size <= 20:
                error = self.standard_errors.get(str(name))
                text = ", ".join(f"{value:.5g}" for value in estimate.values.ravel())
                if error is not None:
                    text += f" (se {', '.join(f'{value:.3g}' for value in error.values.ravel())})"
                lines.append(f"  {name}: {text}")
        return "\n".join(lines)


class Problem:
    """The free parameters on their link scales, in units of a sizeable change."""

    def __init__(self, parameters: Parameters, likelihood: Likelihood) -> None:
        if any(effect.sd for effect in parameters.effects):
            raise InputError(
                "formulas: with a random intercept the joint likelihood has no meaningful peak, "
                "so there is no mle. Use fit, or make the group an ordinary factor."
            )
        self.parameters, self.likelihood = parameters, likelihood
        self.base = parameters.theta(parameters.values(parameters.fixed_raw()))
        columns, limits = [], []
        with np.errstate(divide="ignore"):
            for name, block in parameters.blocks.items():
                link = LINKS[block.parameter.link if block.formula is None else "identity"][0]
                for k, prior in enumerate(block.priors):
                    if isinstance(prior, Bounded):
                        column = np.zeros(parameters.size)
                        column[parameters.slices[name]] = block.mix[:, k] * block.unit[k]
                        columns.append(column)
                        span = np.array([prior.lower, prior.quantile(0.5), prior.upper])
                        limits.append(link(span) / block.unit[k])
                        if block.formula is None:
                            self.base[parameters.slices[name]] = 0.0
        self.basis = np.reshape(columns, (-1, parameters.size)).T
        lower, self.start, upper = np.reshape(limits, (-1, 3)).T
        self.bounded = np.isfinite(lower), np.isfinite(upper)
        self.lower = np.where(self.bounded[0], lower, self.start - _REACH)
        self.upper = np.where(self.bounded[1], upper, self.start + _REACH)

    def theta(self, x: np.ndarray) -> np.ndarray:
        """The likelihood's argument at `x`."""
        return self.base + self.basis @ x

    def loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log-likelihood, and its gradient."""
        value, gradient = self.likelihood.value_and_gradient(self.theta(x))
        gradient = self.basis.T @ np.where(self.basis.any(axis=1), gradient, 0.0)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(len(x))
        return -value, -gradient

    def _descend(self, x: np.ndarray) -> np.ndarray:
        """L-BFGS-B inside a moving box, so that no step leaps to where the loss is flat."""
        for _ in range(60):
            low, high = np.maximum(self.lower, x - 2), np.minimum(self.upper, x + 2)
            options = {"ftol": 1e-15, "gtol": 1e-7, "maxiter": 500}
            bounds = optimize.Bounds(low, high)
            new = optimize.minimize(self.loss, x, jac=True, bounds=bounds, options=options).x
            moved, x = np.abs(new - x).max(), new
            if moved < 1.99:
                break
        return x

    def solve(self) -> tuple[np.ndarray, np.ndarray, bool, str]:
        """The best point of several starts, its covariance, whether it is a peak, and a message."""
        if not len(self.start):
            return self.start, np.zeros((0, 0)), True, "Every parameter is fixed."
        shifts = np.random.default_rng(0).uniform(-1, 1, (4, len(self.start)))
        starts = np.clip(self.start + shifts * np.c_[[0, 1, 1, 1]], self.lower, self.upper)
        x = min(map(self._descend, starts), key=lambda x: self.loss(x)[0])
        at_limit = (x <= self.lower + 1e-9) | (x >= self.upper - 1e-9)
        if np.abs(self.loss(x)[1][~at_limit]).max(initial=0) > 1e-3:
            # The double-observer likelihood has kinks, where gradient methods can stall.
            bounds = optimize.Bounds(self.lower, self.upper)
            options = {"xatol": 1e-7, "fatol": 1e-9, "adaptive": True, "maxfev": 600 * len(x)}
            x = optimize.minimize(
                lambda x: self.loss(x)[0], x, method="Nelder-Mead", bounds=bounds, options=options
            ).x
        held = (self.bounded[0] & (x <= self.lower + 1e-6)) | (
            self.bounded[1] & (x >= self.upper - 1e-6)
        )
        steps = np.eye(len(x))[~held]
        curvature = jacobian(lambda x: self.loss(x)[1], x, steps, 2e-3)[~held]
        sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        covariance = np.full((len(x), len(x)), np.nan)
        best = self.loss(x)[0]
        if best >= 1e12:
            return x, covariance, False, "Not converged: the data are impossible at every start."
        if sizes.min(initial=1) < 2e-3:
            return (
                x,
                covariance,
                False,
                (
                    "Not converged: the likelihood is flat or still rising in some "
                    "direction, so these "
                    "values mean little. Fix a parameter, simplify the model, or use fit."
                ),
            )
        probes = (directions / np.sqrt(sizes)).T @ steps * 0.02
        near = np.clip(np.vstack([x + probes, x - probes]), self.lower, self.upper)
        if any(self.loss(point)[0] < best - 1e-4 for point in near):
            return x, covariance, False, "Not converged: the search stalled. Simplify the model."
        covariance = steps.T @ (directions / sizes) @ directions.T @ steps
        edge = " A parameter is at the edge of its range, and was held there." if held.any() else ""
        return x, covariance, True, f"Converged.{edge}"


def jacobian(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray, size: float
) -> np.ndarray:
    """Central differences along each row of `steps`, as columns."""
    columns = [
        (function(x + size * step) - function(x - size * step)) / (2 * size) for step in steps
    ]
    return np.reshape(columns, (len(steps), len(function(x)))).T
