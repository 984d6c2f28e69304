"""Prior distributions."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ..backend import density as kernel
from ..data.arrays import Floats
from ..data.errors import InputError, is_number

# The common families of priors, which are fitted without importing PyMC.
#
# SciPy gives their quantiles, and `backend/density.py` their log densities for the sampler.
# Any other family is PyMC's own (`pymc_families.py`), and needs no entry here.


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


# Prior distributions, under PyMC's names and arguments.

KNEE = 0.25  # where a softplus turns from a log to a straight line, in half-normal deviations
_NO_LIMITS = (("lower", -np.inf), ("upper", np.inf))


class Prior:
    """A prior distribution, named and parameterised as in PyMC.

    A prior that reaches outside its parameter's range is cut off there, and the model's `repr`
    says so.

    Parameters
    ----------
    distribution : str
        Any of PyMC's continuous univariate distributions, such as Normal, Gamma, Weibull,
        Truncated or Mixture. Wherever a prior is taken, so is its `.dist(...)` with constant
        arguments.
    **arguments
        Its arguments. Those that are distributions, such as `dist` and `comp_dists`, are priors.

    Notes
    -----
    These families are the quickest: Normal, HalfNormal, TruncatedNormal, LogNormal, LogitNormal,
    StudentT, Cauchy, HalfCauchy, Laplace, Logistic, Exponential, Gamma, InverseGamma, Beta and
    Uniform. Any other uses PyMC's own density, and its quantiles are found by integrating that.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> bd.Prior("Gamma", mu=110, sigma=15)
    Gamma(mu=110, sigma=15)
    >>> bd.Prior("Truncated", dist=bd.Prior("Weibull", alpha=2, beta=3), upper=5)
    Truncated(dist=Weibull(alpha=2, beta=3), upper=5)
    """

    def __init__(self, distribution: str, **arguments: object) -> None:
        is_common = _is_common(distribution, arguments)
        if not is_common:
            from . import pymc_families  # PyMC is slow to import

            pymc_families.check_names(distribution, arguments)
        self.distribution = distribution
        self.arguments: dict[str, Any] = {
            key: _argument(value, key, f"Prior('{distribution}')")
            for key, value in arguments.items()
        }
        try:
            if distribution in FAMILIES and not is_common:  # such as a normal by its precision
                usual = pymc_families.describe(pymc_families.pymc_dist(self._to_dict()))
                self.arguments = {k: v for k, v in usual.items() if k != "distribution"}
            self._check()
        except InputError:
            raise
        except Exception as error:  # PyMC and SciPy raise many kinds
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(
                f"Prior: {self!r} is not a distribution ({cause}). Scales and shapes must be above "
                "zero, lower must be below upper, and a mean and sigma must fit the range."
            ) from None

    def _check(self) -> None:
        if self._family is not None:
            where = f"Prior('{self.distribution}')"
            if not all(isinstance(value, float) for value in self.arguments.values()):
                raise InputError(f"{where}: each of its arguments must be one number.")
            given = self._family.defaults | self.arguments
            missing = [key for key, value in given.items() if value is None]
            if missing and not self._is_by_moments:
                raise InputError(f"{where}: {' and '.join(missing)} must be given too.")
            if self.arguments.get("sigma", 1) <= 0:
                raise ValueError("sigma is not positive")
        with np.errstate(all="ignore"):
            if not np.isfinite(self._functions.ppf(0.5)):
                raise ValueError("it has no median")

    @property
    def _family(self) -> Family | None:
        """Its entry among the common families, or None if it is left to PyMC."""
        return FAMILIES.get(self.distribution)

    @property
    def _is_by_moments(self) -> bool:
        return self.distribution in BY_MOMENTS and "mu" in self.arguments

    @property
    def _standard(self) -> dict[str, float]:
        """Every argument of a common family, in that family's own parameterisation."""
        given = self.arguments
        if self._is_by_moments:
            alpha, beta = BY_MOMENTS[self.distribution](given["mu"], given["sigma"])
            given = {"alpha": alpha, "beta": beta}
        defaults = FAMILIES[self.distribution].defaults
        return {key: float(given.get(key, default or 0)) for key, default in defaults.items()}

    @property
    def _functions(self) -> Distribution:
        """Its density, distribution function and quantiles."""
        return _functions_of(self)

    def _to_dict(self) -> dict[str, Any]:
        """The form that analysis files and saved fits use."""

        def plain(value: object) -> object:
            if isinstance(value, tuple):
                return tuple(map(plain, value))
            return value._to_dict() if isinstance(value, Prior) else value

        arguments = {key: plain(value) for key, value in self.arguments.items()}
        return {"distribution": self.distribution, **arguments}

    def __reduce__(self) -> tuple[object, ...]:
        return as_prior, (self._to_dict(), "prior")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._to_dict() == other._to_dict()

    def __hash__(self) -> int:
        return hash((self.distribution, frozenset(self.arguments.items())))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={_text(value)}" for key, value in self.arguments.items())
        return f"{self.distribution}({arguments})"


@lru_cache(maxsize=256)  # a study builds the same priors again for every run
def _functions_of(prior: Prior) -> Distribution:
    if prior._family is not None:
        return prior._family.in_scipy(*prior._standard.values())
    from .pymc_families import TabulatedFamily  # PyMC is slow to import

    return TabulatedFamily(prior._to_dict())


def _is_common(distribution: object, arguments: Mapping[str, object]) -> bool:
    """Whether this is a common family, under arguments that need no PyMC."""
    if not isinstance(distribution, str) or distribution not in FAMILIES:
        return False
    is_by_moments = distribution in BY_MOMENTS and set(arguments) == {"mu", "sigma"}
    return is_by_moments or set(arguments) <= set(FAMILIES[distribution].defaults)


def _argument(value: Any, key: str, where: str) -> object:
    """A checked argument: a float, a `Prior`, or a tuple of either."""
    if is_prior(value):
        return as_prior(value, f"{where}: {key}")
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value):
        return tuple(_argument(each, key, where) for each in value)
    is_no_limit = isinstance(value, float) and (key, value) in _NO_LIMITS
    if not is_number(value) and not is_no_limit:
        raise InputError(f"{where}: {key}={value!r} is not a finite number. Give one.")
    return float(value)


def _text(argument: object) -> str:
    if isinstance(argument, tuple):
        parts = [_text(each) for each in argument]
        return f"[{', '.join(parts if len(parts) <= 8 else [*parts[:3], '...', parts[-1]])}]"
    return f"{argument:.4g}" if isinstance(argument, float) else repr(argument)


def _is_tensor(value: object) -> bool:
    return type(value).__module__.startswith("pytensor.")  # which needs no import of it


def around(median: float, sigma: float) -> Prior:
    """A lognormal prior."""
    return Prior("LogNormal", mu=math.log(median), sigma=sigma)


def is_prior(value: object) -> bool:
    """Whether `value` is a `Prior`, one written as a table, or meant as a PyMC distribution."""
    is_table = isinstance(value, Mapping) and "distribution" in value
    return isinstance(value, Prior) or is_table or _is_tensor(value)


def plain_copy(argument: Any, where: str) -> Any:
    """An argument that can be saved, and that later changes to the user's own do not reach.

    Each PyMC distribution in it becomes a `Prior`.
    """
    if isinstance(argument, Mapping):
        return {key: plain_copy(each, f"{where}[{key!r}]") for key, each in argument.items()}
    if isinstance(argument, list | tuple):
        copies = [plain_copy(each, where) for each in argument]
        return copies if isinstance(argument, list) else tuple(copies)
    if isinstance(argument, np.ndarray):
        return argument.copy()
    return as_prior(argument, where) if _is_tensor(argument) else argument


def as_prior(value: Any, argument: str) -> Prior | float:
    """A `Prior` or a fixed number, from a number or anything that `is_prior`."""
    if isinstance(value, Prior):
        return value
    if _is_tensor(value):
        from .pymc_families import describe  # PyMC is slow to import

        try:
            value = describe(value)
        except InputError as error:
            raise InputError(f"{argument}: {error}") from None
    if isinstance(value, Mapping) and is_prior(value):
        try:
            return Prior(**{str(key): item for key, item in value.items()})
        except InputError as error:
            raise InputError(f"{argument}: {error}") from None
    if not is_number(value):
        raise InputError(
            f"{argument}: {value!r} is neither a prior nor a finite number. Give "
            "bd.Prior('Normal', mu=0, sigma=1), which in an analysis file is "
            '{distribution = "Normal", mu = 0, sigma = 1}, or a number to fix it.'
        )
    return float(value)


class Bounded:
    """A prior cut off to a parameter's range, with its map to the whole real line."""

    def __init__(self, prior: Prior, lower: float, upper: float, argument: str) -> None:
        self.prior = prior
        low, high = map(float, prior._functions.support())
        self.lower, self.upper = max(low, lower), min(high, upper)
        self.is_cut = (self.lower, self.upper) != (low, high)
        # A half-normal is sampled through a softplus. Unlike a log, that leaves straight the ridges
        # that such parameters tend to lie on.
        softened = prior.distribution == "HalfNormal" and not self.is_cut
        self.knee = KNEE * prior._standard["sigma"] if softened else None
        self._from, self._to = 0.0, 1.0
        if self.is_cut:
            self._from, self._to = prior._functions.cdf([self.lower, self.upper])
        self.share = float(self._to - self._from)  # of the prior that lies within the range
        if not self.share > 1e-3:
            raise InputError(
                f"{argument}: {prior!r} puts next to no weight between {lower:g} and {upper:g}, "
                "where this parameter lies. Check its scale and units."
            )

    def quantile(self, share: ArrayLike) -> Floats:
        """The value with this share of the prior below it."""
        return self.prior._functions.ppf(self._from + self.share * np.asarray(share))

    def log_density(self, value: Floats | float) -> Floats:
        """The log density within the range, scaled up for what was cut off."""
        return np.asarray(self.prior._functions.logpdf(value) - math.log(self.share))

    def free(self, value: Floats) -> Floats:
        """The unconstrained value that the PyMC model's transform gives."""
        if self.knee:
            return np.log(np.expm1(value / self.knee))
        if self.lower > -np.inf and self.upper < np.inf:
            return np.log(value - self.lower) - np.log(self.upper - value)
        if self.lower > -np.inf:
            return np.log(value - self.lower)
        if self.upper < np.inf:
            return np.log(self.upper - value)
        return value

    def constrained(self, free: Floats) -> tuple[Floats, Floats]:
        """The inverse of `free`, and the log of its slope."""
        if self.knee:
            return self.knee * np.logaddexp(0, free), math.log(self.knee) + special.log_expit(free)
        if self.lower > -np.inf and self.upper < np.inf:
            width = self.upper - self.lower
            slope = math.log(width) + special.log_expit(free) + special.log_expit(-free)
            return self.lower + width * special.expit(free), slope
        if self.lower > -np.inf:
            return self.lower + np.exp(free), free
        if self.upper < np.inf:
            return self.upper - np.exp(free), free
        return free, np.zeros_like(free)

    def free_log_density(self, free: Floats) -> Floats:
        """The log density of the unconstrained value."""
        value, log_slope = self.constrained(free)
        return np.asarray(self.log_density(value) + log_slope)

    def __repr__(self) -> str:
        cut = f", cut to ({self.lower:g}, {self.upper:g})" if self.is_cut else ""
        return f"{self.prior!r}{cut}"
