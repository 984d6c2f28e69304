"""One parameter: its name, its formula and its priors."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from ..data.arrays import Floats
from ..data.errors import InputError
from ..data.units import Units
from .formula import Formula
from .priors import Bounded, Prior, as_prior, is_prior

# The names that the parameters of a user's curve cannot take, as a fit has other uses for them.

_TOTALS = ("abundance", "density", "group_abundance", "group_density")
_RESULTS = (
    *_TOTALS,
    *(f"{name}_stratum" for name in _TOTALS),
    *("esw", "esw_observer", "esw_homogeneous", "g0", "p_detect", "n_covered", "effective_radius"),
    *("surface_time", "dive_time", "p_full_independence", "recaptures", "detectability"),
    *("log_likelihood", "survey", "survey_fingerprint", "survey_totals", "region_fingerprint"),
)
_AXES = ("chain", "draw", "observation", "observer", "stratum", "animal")
# A model that has one of these is taken to have the feature that it belongs to.
_FEATURES = ("detection", "dependence", "dispersion", "group_size", "distance_bias", "distance_sd")


def is_reserved(name: str) -> bool:
    """Whether some model gives a result, an axis or a feature this name."""
    return name in (*_RESULTS, *_AXES, *_FEATURES) or name.startswith("multiplier_")


def refuse_repeated_names(names: Sequence[str], vectors: Collection[str]) -> None:
    """Refuse a parameter that has another's name, or that of a part of one of the `vectors`."""
    parts = [f"{name}_{part}" for name in vectors for part in ("coef", "term", "raw")]
    for name in names:
        if names.count(name) > 1 or name in parts:
            raise InputError(
                f"Curve: its parameter '{name}' has the name of another of this model's "
                "parameters. Rename it."
            )


# One parameter, bound to its formula and its priors.

type Link = Callable[..., Floats]

# From natural values to the link scale, and back.
LINKS: dict[str, tuple[Link, Link]] = {
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
    "identity": (np.asarray, np.asarray),
}


@dataclass(frozen=True)
class Parameter:
    """What a design says of one of its parameters.

    `default` is the prior on the natural scale, a fixed value, or None if the user must give one
    (`why` then says why). With a formula, a LogNormal or LogitNormal default becomes a Normal
    prior on the intercept. A `vector` has coefficients even without covariates.
    """

    name: str
    link: str
    default: Prior | float | None
    formula: str = "~ 1"
    takes_formula: bool = True
    vector: bool = False
    effect_sd: float = 1.0  # on the link scale, for a factor level or one deviation of a covariate
    wider: Mapping[str, float] = field(default_factory=dict)  # the same, for particular factors
    distance_mean: float = 0.0  # on the link scale, from the line to the truncation distance
    distance_sd: float = 1.0
    at_least_zero: tuple[str, ...] = ()  # terms whose coefficients cannot be negative
    limits: tuple[float, float] | None = None
    edges: tuple[float, ...] = ()  # ends of the range that it may be fixed at
    as_infinite: float = np.inf  # a value that is as good as infinite, at which `mle` stops
    kind: str | None = None  # "time" or "length", if it may be given as text with a unit
    why: str = ""
    intercept: Prior | None = None  # on the link scale, where `default` does not imply one
    unit: float = 1.0  # a sizeable change on the link scale, which is not 1 for a plain length
    if_omitted: float | None = None  # its value in `evaluate` and `simulate`, if none is given
    entries: "Entries | None" = None  # if it is a plain vector
    is_penalised: bool = False  # if the data alone cannot settle it, `mle` keeps its prior

    @property
    def range(self) -> tuple[float, float]:
        """The open interval of its natural values."""
        return self.limits or {"log": (0.0, np.inf), "logit": (0.0, 1.0)}[self.link]


@dataclass(frozen=True)
class Entries:
    """The entries of a vector that has no covariates, with their default priors by label.

    Each prior is on the entry less `autoregression` times the one before it. The sampler follows
    the ridge that the vector makes with the parameter that it `trades_off_against`.
    """

    priors: Mapping[str, Prior]
    autoregression: float = 0.0
    trades_off_against: str | None = None

    def named(self, name: str) -> Parameter:
        """The parameter that has these entries, which users know as `name_coef`."""
        return Parameter(name, "identity", None, takes_formula=False, vector=True, entries=self)


@dataclass
class Block:
    """A scalar on its natural scale, or a vector of coefficients on the link scale.

    Priors are on *raw* values, and the coefficients are `mix @ raw`. Where `mix` is not the
    identity, a default prior applies at the covariates' means instead of at zero.
    """

    parameter: Parameter
    formula: Formula | None  # None for a scalar
    priors: list[Bounded | float] = field(default_factory=list)
    mix: Floats = field(default_factory=lambda: np.eye(1))
    unit: Floats = field(default_factory=lambda: np.ones(1))  # a sizeable change in each
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)  # what the formula learnt from
    centre: str = ""  # if all entries share one prior about their own mean, that mean in words

    @property
    def variable(self) -> str:
        """Its name in the posterior."""
        return self.parameter.name + ("" if self.formula is None else "_coef")

    @property
    def labels(self) -> list[str]:
        """A name for each entry."""
        return [self.variable] if self.formula is None else [c.label for c in self.formula.columns]

    @property
    def is_fixed(self) -> bool:
        """Whether nothing in it is estimated."""
        return not any(isinstance(prior, Bounded) for prior in self.priors)

    def is_baseline(self, entry: int) -> bool:
        """Whether an entry is a value of the parameter, and not an effect on it."""
        return self.formula is None or self.formula.is_baseline(self.formula.columns[entry])

    def is_at_least_zero(self, entry: int) -> bool:
        """Whether an entry is a coefficient that cannot be negative."""
        terms = self.parameter.at_least_zero
        return self.formula is not None and self.formula.columns[entry].term in terms

    def describe(self) -> list[tuple[str, str]]:
        """Each entry's name, and its prior in words."""
        if self.centre:
            shared = next((prior for prior in self.priors if isinstance(prior, Bounded)), 0)
            text = f"{shared!r}, about {self.centre}"
            return [(f"{self.variable}[{label}]", text) for label in self.labels]
        lines, centring, entries = [], ", at the covariates' means", self.parameter.entries
        if entries is not None:
            centring = f", plus {entries.autoregression:g} times the one before"
        for k, (label, prior) in enumerate(zip(self.labels, self.priors, strict=True)):
            text = repr(prior) if isinstance(prior, Bounded) else f"fixed at {prior:.6g}"
            text += centring if np.count_nonzero(self.mix[k]) > 1 else ""
            lines.append((label if self.formula is None else f"{self.variable}[{label}]", text))
        return lines


def natural_value(parameter: Parameter, value: object, units: Units, where: str) -> float:
    """A checked value of a scalar parameter."""
    if isinstance(value, str) and parameter.kind:
        value = units.quantity(value, parameter.kind, where)
    number = as_prior(value, where)
    lower, upper = parameter.range
    if isinstance(number, Prior) or not (lower < number < upper or number in parameter.edges):
        edges = "".join(f", or exactly {edge:g}" for edge in parameter.edges)
        raise InputError(
            f"{where}: {value!r} is out of range. Give a number between {lower:g} and "
            f"{upper:g}{edges}."
        )
    return number


def scalar_block(parameter: Parameter, given: object, units: Units) -> Block:
    """A parameter without covariates."""
    where = f"priors['{parameter.name}']"
    given = parameter.default if given is None else given
    if given is None:
        raise InputError(f"priors: '{parameter.name}' is missing. {parameter.why}")
    if is_prior(given):
        prior = as_prior(given, where)
        assert isinstance(prior, Prior)
        bounded = Bounded(prior, *parameter.range, where)
        return Block(parameter, None, [bounded], unit=np.array([parameter.unit]))
    if isinstance(given, Mapping):
        raise InputError(
            f"{where}: it has no formula, so it has no terms. Give one prior or number. A prior "
            "written as a table needs the key 'distribution'."
        )
    return Block(parameter, None, [natural_value(parameter, given, units, where)])
