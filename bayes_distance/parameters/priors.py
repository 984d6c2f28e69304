"""Prior distributions, under PyMC's names and arguments."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..data.arrays import Floats
from ..data.errors import InputError, is_number, suggest
from .families import BY_MOMENTS, FAMILIES, Distribution

KNEE = 0.25  # where a softplus turns from a log to a straight line, in half-normal deviations


class Prior:
    """A prior distribution, named and parameterised as in PyMC.

    A prior that reaches outside its parameter's range is cut off there, and the model's `repr`
    says so.

    Parameters
    ----------
    distribution : str
        Normal, HalfNormal, TruncatedNormal, LogNormal, LogitNormal, StudentT, Cauchy, HalfCauchy,
        Laplace, Logistic, Exponential, Gamma, InverseGamma, Beta or Uniform.
    **arguments : float
        Its arguments. Gamma, InverseGamma and Beta also take a mean `mu` and a deviation `sigma`.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> bd.Prior("Gamma", mu=110, sigma=15)
    Gamma(mu=110, sigma=15)
    """

    def __init__(self, distribution: str, **arguments: float) -> None:
        if not isinstance(distribution, str) or distribution not in FAMILIES:
            raise InputError(
                f"Prior: unknown distribution {distribution!r}. {suggest(distribution, FAMILIES)}"
            )
        defaults = FAMILIES[distribution][0]
        where = f"Prior('{distribution}')"
        moments = distribution in BY_MOMENTS and set(arguments) == {"mu", "sigma"}
        for key, value in arguments.items():
            if key not in defaults and not moments:
                extra = " Or give mu and sigma alone." if distribution in BY_MOMENTS else ""
                raise InputError(
                    f"{where}: unknown argument '{key}'. {suggest(key, defaults)}{extra}"
                )
            if not is_number(value) and value != defaults.get(key, 0):
                raise InputError(f"{where}: {key}={value!r} is not a finite number. Give one.")
        self.distribution = distribution
        self.arguments = {key: float(value) for key, value in arguments.items()}
        missing = [key for key, value in (defaults | self.arguments).items() if value is None]
        if missing and not moments:
            raise InputError(f"{where}: {' and '.join(missing)} must be given too.")
        try:
            with np.errstate(all="ignore"):
                valid = self.arguments.get("sigma", 1) > 0 and np.isfinite(self._functions.ppf(0.5))
        except ArithmeticError:
            valid = False
        if not valid:
            raise InputError(
                f"Prior: {self!r} is not a distribution. Scales and shapes must be above zero, "
                "lower must be below upper, and a mean and deviation must fit the range."
            )

    @property
    def _standard(self) -> dict[str, float]:
        """Every argument, in the family's own parameterisation."""
        given = self.arguments
        if self.distribution in BY_MOMENTS and "mu" in given:
            alpha, beta = BY_MOMENTS[self.distribution](given["mu"], given["sigma"])
            given = {"alpha": alpha, "beta": beta}
        defaults = FAMILIES[self.distribution][0]
        return {key: float(given.get(key, default or 0)) for key, default in defaults.items()}

    @cached_property
    def _functions(self) -> Distribution:
        """Its density, distribution function and quantiles."""
        return FAMILIES[self.distribution][1](**self._standard)

    def _to_dict(self) -> dict[str, object]:
        """The form that analysis files and saved fits use."""
        return {"distribution": self.distribution, **self.arguments}

    def __reduce__(self) -> tuple[object, ...]:
        return as_prior, (self._to_dict(), "prior")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._to_dict() == other._to_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self._to_dict().items()))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value:.4g}" for key, value in self.arguments.items())
        return f"{self.distribution}({arguments})"


def is_prior(value: object) -> bool:
    """Whether `value` is a `Prior`, or one written as a table."""
    return isinstance(value, Prior) or (isinstance(value, Mapping) and "distribution" in value)


def as_prior(value: object, argument: str) -> Prior | float:
    """A `Prior` or a fixed number, from either or from {'distribution': ..., **arguments}."""
    if isinstance(value, Prior):
        return value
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
        if not self._to - self._from > 1e-3:
            raise InputError(
                f"{argument}: {prior!r} puts next to no weight between {lower:g} and {upper:g}, "
                "where this parameter lies. Check its scale and units."
            )

    def quantile(self, share: ArrayLike) -> Floats:
        """The value with this share of the prior below it."""
        return self.prior._functions.ppf(self._from + (self._to - self._from) * np.asarray(share))

    def log_density(self, value: Floats | float) -> Floats:
        """The log density within the range, scaled up for what was cut off."""
        return np.asarray(self.prior._functions.logpdf(value) - math.log(self._to - self._from))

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
