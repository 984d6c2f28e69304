"""One parameter, bound to its formula and its priors."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..data.errors import InputError, suggest
from ..data.units import Units
from .expressions import NUMBER, number_label
from .formula import INTERCEPT, Column, Formula
from .priors import Bounded, Prior, as_prior, is_prior

LINKS: dict[str, tuple[Any, Any]] = {
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
    "identity": (np.asarray, np.asarray),
}
_NUMBER_IN_TERM = re.compile(rf"(?<![\w.\[]){NUMBER.pattern}")  # not in a name or a level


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
    distance_mean: float = 0.0  # on the link scale, from the line to the truncation distance
    distance_sd: float = 1.0
    at_least_zero: tuple[str, ...] = ()  # terms whose coefficients cannot be negative
    limits: tuple[float, float] | None = None
    edges: tuple[float, ...] = ()  # ends of the range that it may be fixed at
    kind: str | None = None  # "time" or "length", if it may be given as text with a unit
    why: str = ""

    @property
    def range(self) -> tuple[float, float]:
        """The open interval of its natural values."""
        return self.limits or {"log": (0.0, np.inf), "logit": (0.0, 1.0)}[self.link]


@dataclass
class Block:
    """A scalar on its natural scale, or a vector of coefficients on the link scale.

    Priors are on *raw* values, and the coefficients are `mix @ raw`. Where `mix` is not the
    identity, a default prior applies at the covariates' means instead of at zero.
    """

    parameter: Parameter
    formula: Formula | None  # None for a scalar
    priors: list[Bounded | float] = field(default_factory=list)
    mix: np.ndarray = field(default_factory=lambda: np.eye(1))
    unit: np.ndarray = field(default_factory=lambda: np.ones(1))  # a sizeable change in each
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)  # what the formula learnt from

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
        return self.formula is None or _is_baseline(self.formula, self.formula.columns[entry])

    def is_at_least_zero(self, entry: int) -> bool:
        """Whether an entry is a coefficient that cannot be negative."""
        terms = self.parameter.at_least_zero
        return self.formula is not None and self.formula.columns[entry].term in terms

    def describe(self) -> list[tuple[str, str]]:
        """Each entry's name, and its prior in words."""
        lines = []
        for k, (label, prior) in enumerate(zip(self.labels, self.priors, strict=True)):
            text = repr(prior) if isinstance(prior, Bounded) else f"fixed at {prior:.6g}"
            text += ", at the covariates' means" if np.count_nonzero(self.mix[k]) > 1 else ""
            lines.append((label if self.formula is None else f"{self.variable}[{label}]", text))
        return lines


def natural_value(parameter: Parameter, value: Any, units: Units, where: str) -> float:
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


def scalar_block(parameter: Parameter, given: Any, units: Units) -> Block:
    """A parameter without covariates."""
    where = f"priors['{parameter.name}']"
    given = parameter.default if given is None else given
    if given is None:
        raise InputError(f"priors: '{parameter.name}' is missing. {parameter.why}")
    if is_prior(given):
        prior = as_prior(given, where)
        assert isinstance(prior, Prior)
        return Block(parameter, None, [Bounded(prior, *parameter.range, where)])
    if isinstance(given, Mapping):
        raise InputError(
            f"{where}: it has no formula, so it has no terms. Give one prior or number. A prior "
            "written as a table needs the key 'distribution'."
        )
    return Block(parameter, None, [natural_value(parameter, given, units, where)])


def _spelling(name: str, rounded: bool = False) -> frozenset[str]:
    """A term's name, whatever its spacing, quoting, order, or way of writing numbers."""

    def rewrite(number: re.Match[str]) -> str:
        return f"{float(number[0]):g}" if rounded else number_label(float(number[0]))

    text = name.replace(" ", "").replace("`", "").replace("^", "**")
    if text in ("1", "intercept", "(Intercept)"):
        text = INTERCEPT
    return frozenset(_NUMBER_IN_TERM.sub(rewrite, text).split(":"))


def term_named(key: str, columns: list[Column], where: str) -> str:
    """The term or coefficient that the user means by `key`."""
    names = dict.fromkeys([*(c.term for c in columns), *(c.label for c in columns)])
    if key in names:
        return key
    matches = [name for name in names if _spelling(name) == _spelling(key)]
    if not matches:  # older files name terms with their numbers rounded to six digits
        matches = [name for name in names if _spelling(name, rounded=True) == _spelling(key)]
    if len(matches) != 1:
        problem = f"could be {' or '.join(matches)}" if matches else "is not a term of its formula"
        raise InputError(f"{where}: '{key}' {problem}. {suggest(key, names)}")
    return matches[0]


def _by_column(columns: list[Column], given: Any, where: str) -> dict[int, Prior | float]:
    """The user's priors by position, from one prior, a list, or a dict by term or coefficient."""
    labels = [column.label for column in columns]
    if given is None:
        return {}
    if isinstance(given, list | tuple | np.ndarray):
        if len(given) != len(columns):
            raise InputError(
                f"{where}: {len(given)} entries are given for {len(columns)} coefficients. "
                f"Give one for each of: {', '.join(labels)}."
            )
        given = dict(zip(labels, given, strict=True))
    elif is_prior(given) or not isinstance(given, Mapping):
        given = dict.fromkeys(labels, given)

    found: dict[int, Prior | float] = {}
    for key, value in given.items():
        name = term_named(str(key), columns, where)
        own = [k for k, column in enumerate(columns) if column.label == name]
        shared = [k for k, column in enumerate(columns) if column.term == name]
        prior = as_prior(value, f"{where}['{key}']")
        found = dict.fromkeys(shared, prior) | found | dict.fromkeys(own, prior)
    return found


def _refuse_collinear(formula: Formula, frame: pd.DataFrame, given: Mapping[int, Any]) -> None:
    """Refuse a free column that the free columns before it already span."""
    free = [k for k in range(len(formula.columns)) if not isinstance(given.get(k), float)]
    matrix = formula.matrix(frame)[:, free]
    matrix /= np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    triangle = np.linalg.qr(matrix, mode="r")
    for j, k in enumerate(free):
        if j >= len(triangle) or abs(triangle[j, j]) < 1e-9:
            weights = np.linalg.lstsq(matrix[:, :j], matrix[:, j])[0]
            others = [formula.columns[free[i]].label for i in np.flatnonzero(abs(weights) > 1e-6)]
            cause = f"is collinear with {', '.join(others)}" if others else "is always zero"
            raise InputError(
                f"{formula.where}: {formula.columns[k].label} {cause} in the sightings that are "
                "used, so its effect cannot be told apart. Remove a term, or merge levels."
            )


def _intercept_prior(parameter: Parameter) -> Prior:
    default = parameter.default
    if default is None:
        raise InputError(
            f"priors: '{parameter.name}_coef' needs an 'Intercept', on the {parameter.link} scale. "
            f"{parameter.why}"
        )
    if isinstance(default, Prior):
        mapped = default.distribution in ("LogNormal", "LogitNormal")
        return Prior("Normal", **default._standard) if mapped else default
    if parameter.link == "logit":  # fixed by default, and freed by its formula
        return Prior("Normal", mu=0, sigma=1.5)
    raise InputError(
        f"priors: '{parameter.name}' has a formula but no default prior. Give "
        f"'{parameter.name}_coef' an 'Intercept', on the {parameter.link} scale."
    )


def vector_block(
    parameter: Parameter,
    formula: Formula,
    frame: pd.DataFrame,
    given: Any,
    reach: float | None,
    check: bool,
) -> Block:
    """A parameter with a formula. `reach` is the truncation distance, if it may use distance."""
    where = f"priors['{parameter.name}_coef']"
    formula.learn(frame, reach)
    columns = formula.columns
    if not columns:
        raise InputError(f"{formula.where}: it has no terms. Write '~ 1' for a constant.")
    chosen = _by_column(columns, given, where)
    if check:
        _refuse_collinear(formula, frame, chosen)

    # Each numeric variable's mean and deviation. One that holds distance is not centred, since the
    # line is where it matters, and is scaled by its range so that the prior ignores the sightings.
    moments: dict[str, tuple[float, float]] = {}
    of_distance = set()
    for label, variable in formula.variables.items():
        if variable.levels is not None or label in formula.smooths:
            continue
        values = variable.values(frame)
        if reach is not None and "distance" in variable.columns:
            across = frame.iloc[np.arange(9 * len(frame[:200])) // 9]
            across = across.assign(distance=np.resize(np.linspace(0, reach, 9), len(across)))
            moments[label] = 0.0, float(np.ptp(variable.values(across)))
            of_distance.add(label)
        else:
            binary = len(np.unique(values)) == 2
            moments[label] = values.mean(), np.ptp(values) if binary else values.std()

    position = {frozenset(column.parts): k for k, column in enumerate(columns)}
    block = Block(parameter, formula, [], np.eye(len(columns)), np.ones(len(columns)), frame)
    for k, column in enumerate(columns):
        numeric = [part for part in column.parts if part[1] is None]
        shifted = [part for part in numeric if part[0] not in of_distance]
        subsets = [s for n in range(len(shifted)) for s in itertools.combinations(shifted, n + 1)]
        lower = [position.get(frozenset(column.parts) - set(subset), -1) for subset in subsets]
        centred = all(
            j >= 0 and j not in chosen and columns[j].term not in parameter.at_least_zero
            for j in lower
        )
        for j, subset in zip(lower, subsets, strict=True) if centred else ():
            block.mix[j, k] = math.prod(-moments[label][0] for label, _ in subset)
        sizes = [
            moments[label][1] if centred else math.hypot(*moments[label]) for label, _ in numeric
        ]
        block.unit[k] = 1 / (math.prod(sizes) or 1.0)

        least = 0.0 if column.term in parameter.at_least_zero else -np.inf
        prior = chosen.get(k)
        if prior is None and _is_baseline(formula, column):
            prior = _intercept_prior(parameter)
        elif prior is None:
            alone = len(numeric) > len(shifted) and (len(column.parts) == 1 or not lower)
            sigma = (parameter.distance_sd if alone else parameter.effect_sd) * block.unit[k]
            mean = parameter.distance_mean * block.unit[k] if column.term == "distance" else 0
            normal = Prior("Normal", mu=mean, sigma=sigma)
            prior = Prior("HalfNormal", sigma=sigma) if least == 0 else normal
        own = f"{where}['{column.label}']"
        if isinstance(prior, float) and prior < least:
            raise InputError(f"{own}: {prior:g} is negative, which this model does not allow.")
        block.priors.append(
            Bounded(prior, least, np.inf, own) if isinstance(prior, Prior) else prior
        )
    return block


def _is_baseline(formula: Formula, column: Column) -> bool:
    """Whether the column is an intercept, or a level of the factor that stands in for one."""
    if formula.intercept or not column.parts:
        return not column.parts
    factors = (c.term for c in formula.columns if all(level is not None for _, level in c.parts))
    return column.term == next(factors, None)
