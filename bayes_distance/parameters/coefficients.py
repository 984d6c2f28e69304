"""The coefficients of a parameter that has a formula, and their priors."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.errors import InputError, suggest
from .blocks import Block, Parameter
from .expressions import NUMBER, across_distances, number_label
from .formula import INTERCEPT, Column, Formula
from .priors import Bounded, Prior, as_prior, is_prior

_NUMBER_IN_TERM = re.compile(rf"(?<![\w.\[]){NUMBER.pattern}")  # not in a name or a level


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


def priors_by_column(columns: list[Column], given: object, where: str) -> dict[int, Prior | float]:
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
        # A prior for one coefficient wins over one for its whole term.
        found = dict.fromkeys(shared, prior) | found | dict.fromkeys(own, prior)
    return found


# The block of a parameter that has a formula, with default priors that ignore units.
#
# A default prior is scaled by the spread of its covariate. Where possible it applies at the
# covariates' means: for b0 + b1 x, the priors are on b0 + b1 mean(x) and on b1.

type Given = Mapping[int, Prior | float]  # the user's priors, by the coefficient's position


@dataclass(frozen=True)
class _Moments:
    """Where a numeric variable lies, and how much it varies."""

    mean: float
    spread: float
    holds_distance: bool = False


def vector_block(
    parameter: Parameter,
    formula: Formula,
    frame: pd.DataFrame,
    priors: object,
    reach: float | None,
    check: bool,
) -> Block:
    """A parameter with a formula. `reach` is the truncation distance, if it may use distance."""
    where = f"priors['{parameter.name}_coef']"
    formula.learn(frame, reach)
    columns = formula.columns
    if not columns:
        raise InputError(f"{formula.where}: it has no terms. Write '~ 1' for a constant.")
    given = priors_by_column(columns, priors, where)
    if check:
        _refuse_collinear(formula, frame, given)

    moments = _moments(formula, frame, reach)
    block = Block(parameter, formula, [], np.eye(len(columns)), np.ones(len(columns)), frame)
    position: dict[frozenset[object], int] = {
        frozenset(each.parts): k for k, each in enumerate(columns)
    }
    for k, column in enumerate(columns):
        numeric = [moments[label] for label, level in column.parts if level is None]
        shifts = _centring(parameter, columns, position, column, moments, given)
        if shifts is None:
            sizes = [math.hypot(each.mean, each.spread) for each in numeric]
        else:
            sizes = [each.spread for each in numeric]
            block.mix[list(shifts), k] = list(shifts.values())
        block.unit[k] = 1 / (math.prod(sizes) or 1.0)

        if k in given:
            prior = given[k]
        elif formula.is_baseline(column):
            prior = _intercept_prior(parameter)
        else:
            prior = _effect_prior(parameter, column, numeric, block.unit[k])
        block.priors.append(_in_range(parameter, column, prior, f"{where}['{column.label}']"))
    return block


def entries_block(parameter: Parameter, priors: object) -> Block:
    """A plain vector. A prior that the user gives is on the entry itself."""
    entries, where = parameter.entries, f"priors['{parameter.name}_coef']"
    assert entries is not None
    formula, defaults = Formula.of_entries(entries.priors, where), list(entries.priors.values())
    given = priors_by_column(formula.columns, priors, where)
    unit = np.array([prior.arguments["sigma"] for prior in defaults])
    block = Block(parameter, formula, [], np.eye(len(defaults)), unit)
    for k, column in enumerate(formula.columns):
        prior = given.get(k, defaults[k])
        block.priors.append(_in_range(parameter, column, prior, f"{where}['{column.label}']"))
        if k and k not in given:
            block.mix[k] += entries.autoregression * block.mix[k - 1]
    return block


def _moments(formula: Formula, frame: pd.DataFrame, reach: float | None) -> dict[str, _Moments]:
    """Those of each numeric variable, by its label.

    One that holds distance is not centred, since the line is where it matters. It is scaled by its
    range, so that the prior does not depend on the sightings.
    """
    moments = {}
    for label, variable in formula.variables.items():
        if variable.levels is not None or label in formula.smooths:
            continue
        values = variable.values(frame)
        if reach is not None and "distance" in variable.columns:
            across = variable.values(across_distances(frame, reach, 9))
            moments[label] = _Moments(0.0, float(np.ptp(across)), holds_distance=True)
        elif len(np.unique(values)) == 2:
            moments[label] = _Moments(values.mean(), np.ptp(values))
        else:
            moments[label] = _Moments(values.mean(), values.std())
    return moments


def _centring(
    parameter: Parameter,
    columns: list[Column],
    position: Mapping[frozenset[object], int],
    column: Column,
    moments: Mapping[str, _Moments],
    given: Given,
) -> dict[int, float] | None:
    """What centring the variables of `column` adds to the other coefficients, by their position.

    (x - a)(y - b) = xy - bx - ay + ab, so each subset of the variables shifts the coefficient of
    the rest. It is None if one of those is absent, or has a prior or a bound that must be kept.
    """
    centred = [
        (label, level)
        for label, level in column.parts
        if level is None and not moments[label].holds_distance
    ]
    shifts = {}
    for count in range(1, len(centred) + 1):
        for subset in itertools.combinations(centred, count):
            rest = position.get(frozenset(column.parts) - set(subset))
            if rest is None or rest in given or columns[rest].term in parameter.at_least_zero:
                return None
            shifts[rest] = math.prod(-moments[label].mean for label, _ in subset)
    return shifts


def _effect_prior(
    parameter: Parameter, column: Column, numeric: list[_Moments], unit: float
) -> Prior:
    """The default for a coefficient that is not an intercept. `unit` is a sizeable change in it."""
    is_slope_in_distance = bool(numeric) and all(each.holds_distance for each in numeric)
    usual = parameter.wider.get(column.term, parameter.effect_sd)
    sigma = unit * (parameter.distance_sd if is_slope_in_distance else usual)
    if column.term in parameter.at_least_zero:
        return Prior("HalfNormal", sigma=sigma)
    mean = unit * parameter.distance_mean if column.term == "distance" else 0
    return Prior("Normal", mu=mean, sigma=sigma)


def _in_range(
    parameter: Parameter, column: Column, prior: Prior | float, where: str
) -> Bounded | float:
    least = 0.0 if column.term in parameter.at_least_zero else -np.inf
    if isinstance(prior, Prior):
        return Bounded(prior, least, np.inf, where)
    if prior < least:
        raise InputError(f"{where}: {prior:g} is negative, which this model does not allow.")
    return prior


def _refuse_collinear(formula: Formula, frame: pd.DataFrame, given: Given) -> None:
    """Refuse a free column that the free columns before it already span."""
    free = [k for k in range(len(formula.columns)) if not isinstance(given.get(k), float)]
    fixed = [
        name
        for term in formula.terms
        for label in term
        for name in formula.variables[label].columns
    ]
    matrix = formula.matrix(frame[~frame.duplicated(fixed).to_numpy()] if fixed else frame)[:, free]
    matrix /= np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    triangle = np.linalg.qr(matrix, mode="r")
    for j, k in enumerate(free):
        if j >= len(triangle) or abs(triangle[j, j]) < 1e-9:
            weights = np.linalg.lstsq(matrix[:, :j], matrix[:, j])[0]
            others = [formula.columns[free[i]].label for i in np.flatnonzero(abs(weights) > 1e-6)]
            cause = f"is collinear with {', '.join(others)}" if others else "is always zero"
            logicals = [
                f" As in R, {label} is a factor. To use it as 0 and 1, write I(1 * {label})."
                for label, level in formula.columns[k].parts
                if level is not None and formula.variables[label].levels is None
            ]
            raise InputError(
                f"{formula.where}: {formula.columns[k].label} {cause} in the sightings that are "
                "used, so its effect cannot be told apart. Remove a term, or merge levels."
                + "".join(logicals)
            )


def _intercept_prior(parameter: Parameter) -> Prior:
    default = parameter.default
    if parameter.intercept is not None:
        return parameter.intercept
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
