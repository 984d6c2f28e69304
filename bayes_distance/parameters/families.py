"""The families of priors, under PyMC's names and arguments, as SciPy's distributions."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ..data.arrays import Floats


class Distribution(Protocol):
    """The few methods of SciPy's frozen distributions that priors need."""

    def logpdf(self, x: ArrayLike) -> Floats: ...

    def cdf(self, x: ArrayLike) -> Floats: ...

    def ppf(self, q: ArrayLike) -> Floats: ...

    def support(self) -> tuple[float, float]: ...


class _LogitNormal:
    """A variable whose logit is normal. SciPy has no such family."""

    def __init__(self, mu: float, sigma: float) -> None:
        self.logit = stats.norm(mu, sigma)

    def logpdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x)
        return self.logit.logpdf(special.logit(x)) - np.log(x * (1 - x))

    def cdf(self, x: ArrayLike) -> Floats:
        return self.logit.cdf(special.logit(x))

    def ppf(self, q: ArrayLike) -> Floats:
        return special.expit(self.logit.ppf(q))

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0


def _truncated_normal(
    mu: float, sigma: float, lower: float = -np.inf, upper: float = np.inf
) -> Distribution:
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


# Each family's arguments with their defaults (None if required), and its SciPy twin.
FAMILIES: dict[str, tuple[dict[str, float | None], Callable[..., Distribution]]] = {
    "Normal": ({"mu": 0, "sigma": 1}, lambda mu, sigma: stats.norm(mu, sigma)),
    "HalfNormal": ({"sigma": 1}, lambda sigma: stats.halfnorm(0, sigma)),
    "TruncatedNormal": (
        {"mu": 0, "sigma": 1, "lower": -np.inf, "upper": np.inf},
        _truncated_normal,
    ),
    "LogNormal": ({"mu": 0, "sigma": 1}, lambda mu, sigma: stats.lognorm(sigma, 0, math.exp(mu))),
    "LogitNormal": ({"mu": 0, "sigma": 1}, _LogitNormal),
    "StudentT": ({"nu": None, "mu": 0, "sigma": 1}, lambda nu, mu, sigma: stats.t(nu, mu, sigma)),
    "Cauchy": ({"alpha": None, "beta": None}, lambda alpha, beta: stats.cauchy(alpha, beta)),
    "HalfCauchy": ({"beta": None}, lambda beta: stats.halfcauchy(0, beta)),
    "Laplace": ({"mu": None, "b": None}, lambda mu, b: stats.laplace(mu, b)),
    "Logistic": ({"mu": 0, "s": 1}, lambda mu, s: stats.logistic(mu, s)),
    "Exponential": ({"lam": 1}, lambda lam: stats.expon(0, 1 / lam)),
    "Gamma": ({"alpha": None, "beta": None}, lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta)),
    "InverseGamma": (
        {"alpha": None, "beta": 1},
        lambda alpha, beta: stats.invgamma(alpha, 0, beta),
    ),
    "Beta": ({"alpha": None, "beta": None}, lambda alpha, beta: stats.beta(alpha, beta)),
    "Uniform": ({"lower": 0, "upper": 1}, lambda lower, upper: stats.uniform(lower, upper - lower)),
}
# Families that may be given by their mean and standard deviation instead.
BY_MOMENTS: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "Gamma": lambda m, s: (m * m / s**2, m / s**2),
    "InverseGamma": lambda m, s: (2 + m * m / s**2, m * (1 + m * m / s**2)),
    "Beta": lambda m, s: (m * (m * (1 - m) / s**2 - 1), (1 - m) * (m * (1 - m) / s**2 - 1)),
}
