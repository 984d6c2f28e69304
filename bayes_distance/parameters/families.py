"""The families of priors, under PyMC's names and arguments.

Those of the default priors are written out. The rest come from `scipy.stats`, a slow import.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..data.arrays import Floats


class Distribution(Protocol):
    """The few methods of SciPy's frozen distributions that priors need."""

    def logpdf(self, x: ArrayLike) -> Floats: ...

    def cdf(self, x: ArrayLike) -> Floats: ...

    def ppf(self, q: ArrayLike) -> Floats: ...

    def support(self) -> tuple[float, float]: ...


def _normal_log_density(x: ArrayLike, mu: float, sigma: float) -> Floats:
    return -(((np.asarray(x) - mu) / sigma) ** 2) / 2 - np.log(sigma * math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class _Normal:
    mu: float
    sigma: float

    def logpdf(self, x: ArrayLike) -> Floats:
        return _normal_log_density(x, self.mu, self.sigma)

    def cdf(self, x: ArrayLike) -> Floats:
        return special.ndtr((np.asarray(x) - self.mu) / self.sigma)

    def ppf(self, q: ArrayLike) -> Floats:
        return self.mu + self.sigma * special.ndtri(q)

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf


@dataclass(frozen=True)
class _HalfNormal:
    sigma: float

    def logpdf(self, x: ArrayLike) -> Floats:
        folded = math.log(2) + _normal_log_density(x, 0, self.sigma)
        return np.where(np.less(x, 0), -np.inf, folded)

    def cdf(self, x: ArrayLike) -> Floats:
        return special.erf(np.maximum(x, 0) / self.sigma / math.sqrt(2))

    def ppf(self, q: ArrayLike) -> Floats:
        return self.sigma * special.ndtri((1 + np.asarray(q)) / 2)

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


class _LogNormal:
    def __init__(self, mu: float, sigma: float) -> None:
        self.log = _Normal(mu, sigma)

    def logpdf(self, x: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(np.less_equal(x, 0), -np.inf, self.log.logpdf(np.log(x)) - np.log(x))

    def cdf(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return self.log.cdf(np.log(np.maximum(x, 0)))

    def ppf(self, q: ArrayLike) -> Floats:
        return np.exp(self.log.ppf(q))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


class _LogitNormal:
    def __init__(self, mu: float, sigma: float) -> None:
        self.logit = _Normal(mu, sigma)

    def logpdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x)
        return self.logit.logpdf(special.logit(x)) - np.log(x * (1 - x))

    def cdf(self, x: ArrayLike) -> Floats:
        return self.logit.cdf(special.logit(np.clip(x, 0, 1)))

    def ppf(self, q: ArrayLike) -> Floats:
        return special.expit(self.logit.ppf(q))

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0


def _scipy(name: str, *arguments: float) -> Distribution:
    from scipy import stats

    return getattr(stats, name)(*arguments)


def _truncated_normal(
    mu: float, sigma: float, lower: float = -np.inf, upper: float = np.inf
) -> Distribution:
    return _scipy("truncnorm", (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


# Each family's arguments with their defaults (None if required), and the distribution of those.
FAMILIES: dict[str, tuple[dict[str, float | None], Callable[..., Distribution]]] = {
    "Normal": ({"mu": 0, "sigma": 1}, _Normal),
    "HalfNormal": ({"sigma": 1}, _HalfNormal),
    "TruncatedNormal": (
        {"mu": 0, "sigma": 1, "lower": -np.inf, "upper": np.inf},
        _truncated_normal,
    ),
    "LogNormal": ({"mu": 0, "sigma": 1}, _LogNormal),
    "LogitNormal": ({"mu": 0, "sigma": 1}, _LogitNormal),
    "StudentT": (
        {"nu": None, "mu": 0, "sigma": 1},
        lambda nu, mu, sigma: _scipy("t", nu, mu, sigma),
    ),
    "Cauchy": ({"alpha": None, "beta": None}, lambda alpha, beta: _scipy("cauchy", alpha, beta)),
    "HalfCauchy": ({"beta": None}, lambda beta: _scipy("halfcauchy", 0, beta)),
    "Laplace": ({"mu": None, "b": None}, lambda mu, b: _scipy("laplace", mu, b)),
    "Logistic": ({"mu": 0, "s": 1}, lambda mu, s: _scipy("logistic", mu, s)),
    "Exponential": ({"lam": 1}, lambda lam: _scipy("expon", 0, 1 / lam)),
    "Gamma": (
        {"alpha": None, "beta": None},
        lambda alpha, beta: _scipy("gamma", alpha, 0, 1 / beta),
    ),
    "InverseGamma": (
        {"alpha": None, "beta": 1},
        lambda alpha, beta: _scipy("invgamma", alpha, 0, beta),
    ),
    "Beta": ({"alpha": None, "beta": None}, lambda alpha, beta: _scipy("beta", alpha, beta)),
    "Uniform": (
        {"lower": 0, "upper": 1},
        lambda lower, upper: _scipy("uniform", lower, upper - lower),
    ),
}
# Families that may be given by their mean and standard deviation instead.
BY_MOMENTS: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "Gamma": lambda m, s: (m * m / s**2, m / s**2),
    "InverseGamma": lambda m, s: (2 + m * m / s**2, m * (1 + m * m / s**2)),
    "Beta": lambda m, s: (m * (m * (1 - m) / s**2 - 1), (1 - m) * (m * (1 - m) / s**2 - 1)),
}
