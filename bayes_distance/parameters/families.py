"""The common families of priors, which are fitted without importing PyMC.

SciPy gives their quantiles, and `kernels/priors.py` their log densities for the sampler. They are
an accelerator: any other family is PyMC's own (`pymc_families.py`), and needs no entry here.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..data.arrays import Floats
from ..kernels import priors as kernel


class Distribution(Protocol):
    """The few methods of SciPy's frozen distributions that priors need."""

    def logpdf(self, x: ArrayLike) -> Floats: ...

    def cdf(self, x: ArrayLike) -> Floats: ...

    def ppf(self, q: ArrayLike) -> Floats: ...

    def support(self) -> tuple[float, float]: ...


class Family(NamedTuple):
    """PyMC's arguments with their defaults (None if required), SciPy's form, and the kernel's."""

    defaults: dict[str, float | None]
    in_scipy: Callable[..., Distribution]
    in_kernel: int


def _truncated_normal(mu: float, sigma: float, lower: float, upper: float) -> Distribution:
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


_NORMAL: dict[str, float | None] = {"mu": 0, "sigma": 1}
_ALPHA_BETA: dict[str, float | None] = {"alpha": None, "beta": None}

FAMILIES = {
    "Normal": Family(_NORMAL, stats.norm, kernel.NORMAL),
    "HalfNormal": Family({"sigma": 1}, lambda sigma: stats.halfnorm(0, sigma), kernel.HALF_NORMAL),
    "TruncatedNormal": Family(
        _NORMAL | {"lower": -np.inf, "upper": np.inf}, _truncated_normal, kernel.NORMAL
    ),
    "LogNormal": Family(
        _NORMAL, lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu)), kernel.LOG_NORMAL
    ),
    "LogitNormal": Family(
        _NORMAL, lambda mu, sigma: stats.johnsonsb(-mu / sigma, 1 / sigma), kernel.LOGIT_NORMAL
    ),
    "StudentT": Family({"nu": None, **_NORMAL}, stats.t, kernel.STUDENT_T),
    "Cauchy": Family(_ALPHA_BETA, stats.cauchy, kernel.CAUCHY),
    "HalfCauchy": Family(
        {"beta": None}, lambda beta: stats.halfcauchy(0, beta), kernel.HALF_CAUCHY
    ),
    "Laplace": Family({"mu": None, "b": None}, stats.laplace, kernel.LAPLACE),
    "Logistic": Family({"mu": 0, "s": 1}, stats.logistic, kernel.LOGISTIC),
    "Exponential": Family({"lam": 1}, lambda lam: stats.expon(0, 1 / lam), kernel.EXPONENTIAL),
    "Gamma": Family(_ALPHA_BETA, lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta), kernel.GAMMA),
    "InverseGamma": Family(
        {"alpha": None, "beta": 1},
        lambda alpha, beta: stats.invgamma(alpha, 0, beta),
        kernel.INVERSE_GAMMA,
    ),
    "Beta": Family(_ALPHA_BETA, stats.beta, kernel.BETA),
    "Uniform": Family(
        {"lower": 0, "upper": 1},
        lambda lower, upper: stats.uniform(lower, upper - lower),
        kernel.UNIFORM,
    ),
}
# Families that may be given by their mean and standard deviation instead.
BY_MOMENTS: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "Gamma": lambda m, s: (m * m / s**2, m / s**2),
    "InverseGamma": lambda m, s: (2 + m * m / s**2, m * (1 + m * m / s**2)),
    "Beta": lambda m, s: (m * (m * (1 - m) / s**2 - 1), (1 - m) * (m * (1 - m) / s**2 - 1)),
}
