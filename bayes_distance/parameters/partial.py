"""What one covariate, smooth or random intercept adds to a parameter on its link scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.arrays import Floats
from ..data.errors import InputError, suggest
from .formula import Formula
from .predictors import Rows, patterns
from .vector import Parameters

_POINTS = {1: 101, 2: 41}  # along each axis of a curve, and of a surface
_MOST_ROWS = 2000  # of the data, for the effect's mean


@dataclass(frozen=True)
class PartialEffect:
    """The effect at the rows of `at` is `weights @ theta`.

    It is measured from a factor's first level, or else from its mean over the `data`. `held` gives
    in words the values of any other covariates that it interacts with.
    """

    parameter: str
    at: pd.DataFrame
    weights: Floats
    data: pd.DataFrame
    is_by_level: bool
    held: str = ""


def partial_effect(parameters: Parameters, term: str, parameter: str | None) -> PartialEffect:
    """The effect of `term`. A covariate's is that of every term that holds it, as in x + I(x^2)."""
    name, label = _find(parameters, term, parameter)
    formula, frame = parameters.blocks[name].formula, parameters.blocks[name].frame
    assert formula is not None and frame is not None
    varied = _choices(formula)[label]
    if not varied:
        return _random_intercepts(parameters, name, label)

    variables = formula.variables.values()
    needed = list(dict.fromkeys(column for variable in variables for column in variable.columns))
    factors = {column for v in variables if v.levels is not None for column in v.columns}
    is_by_level = bool(factors & set(varied))
    typical = {
        column: _typical(frame[column], column in factors)
        for column in needed
        if column not in varied
    }

    # The varied columns' own random intercepts are part of their effect.
    own = [
        g
        for g, parts in formula.groups.items()
        if all(set(v.columns) <= set(varied) for v in parts)
    ]
    is_by_level = is_by_level or bool(own)

    def weights_at(rows: pd.DataFrame) -> Floats:
        return _dense(parameters, name, rows.assign(**typical), own)

    data = frame[varied]
    at = patterns(data)[0] if is_by_level else _grid(data)
    reference = at[:1] if is_by_level else data.iloc[:: 1 + len(data) // _MOST_ROWS]
    weights = weights_at(at) - weights_at(reference).mean(axis=0)
    held = [
        f"{column} = {value}" if column in factors else f"{column} = {value:.4g}"
        for column, value in typical.items()
        if column in _partners(formula, varied)
    ]
    return PartialEffect(name, at, weights, data, is_by_level, ", ".join(held))


def _choices(formula: Formula) -> dict[str, list[str]]:
    """The columns to vary, under each name that can be asked for. A random intercept has none."""
    choices: dict[str, list[str]] = {}
    for group in formula.groups:
        choices[group] = choices[f"(1|{group})"] = []
    for label, variable in formula.variables.items():
        choices |= {column: [column] for column in variable.columns}
        if len(variable.columns) in _POINTS:
            choices[label] = list(variable.columns)
    return choices


def _spelling(term: object) -> str:
    return str(term).replace(" ", "").replace("`", "").replace("^", "**")


def _find(parameters: Parameters, term: str, parameter: str | None) -> tuple[str, str]:
    """The parameter whose formula holds `term`, and the term's own spelling there."""
    choices = {
        name: _choices(block.formula)
        for name, block in parameters.blocks.items()
        if block.formula is not None and block.frame is not None
    }
    if not any(choices.values()):
        raise InputError("term: no formula of this model has a covariate. Add one in `formulas`.")
    if parameter is not None:
        if not isinstance(parameter, str) or parameter not in choices:
            raise InputError(
                f"parameter: {parameter!r} has no formula. {suggest(parameter, choices)}"
            )
        choices = {parameter: choices[parameter]}
    known = [(name, label) for name, labels in choices.items() for label in labels]
    found = {name: label for name, label in known if _spelling(label) == _spelling(term)}
    if not found:
        labels = dict.fromkeys(label for _, label in known)
        raise InputError(
            f"term: {term!r} is not one covariate, smooth or random intercept of "
            f"{' or '.join(choices)}. {suggest(term, labels)}"
        )
    if "group_density" in found:  # an effect is first of all one on density
        return "group_density", found["group_density"]
    if len(found) > 1:
        raise InputError(
            f"term: {term!r} is in the formulas of {' and '.join(found)}. Choose one, as in "
            f"parameter='{next(iter(found))}'."
        )
    return found.popitem()


def _random_intercepts(parameters: Parameters, name: str, label: str) -> PartialEffect:
    effect = next(
        each
        for each in parameters.effects
        if each.parameter == name and label in (each.group, f"(1|{each.group})")
    )
    at = pd.DataFrame({effect.group: effect.levels})
    weights = np.eye(len(at), parameters.size, parameters.slices[effect.name].start)
    return PartialEffect(name, at, weights, at, is_by_level=True)


def _typical(values: pd.Series, is_factor: bool) -> object:
    """A factor's first level, or a number's median."""
    return values.sort_values().iloc[0] if is_factor else float(values.astype(float).median())


def _grid(data: pd.DataFrame) -> pd.DataFrame:
    """Even steps across the range of one column or two."""
    count = _POINTS[data.shape[1]]
    axes = [np.unique(np.linspace(x.min(), x.max(), count)) for x in data.to_numpy(float).T]
    return pd.MultiIndex.from_product(axes, names=list(data)).to_frame(index=False)


def _partners(formula: Formula, varied: list[str]) -> set[str]:
    """The columns that share a term with any of `varied`."""
    terms = [*formula.terms, *((label,) for label in formula.smooths)]
    by_term = [{c for label in term for c in formula.variables[label].columns} for term in terms]
    return {column for columns in by_term if columns & set(varied) for column in columns}


def _dense(parameters: Parameters, name: str, frame: pd.DataFrame, groups: list[str]) -> Floats:
    """The matrix from theta to the parameter at each row, with the intercepts of `groups` alone."""
    rows, formula = Rows(parameters), parameters.blocks[name].formula
    others = [group for group in (formula.groups if formula else ()) if group not in groups]
    rows.add(name, frame, deviations=dict.fromkeys(others, 0.0))
    sparse, matrix = rows.predictors(), np.zeros((len(frame), parameters.size))
    np.add.at(matrix, (np.arange(len(frame))[:, None], sparse.index), sparse.weight)
    return matrix
