"""Linear predictors, and what each term adds to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from ..backend.density import gather, scatter
from ..backend.kernel_op import Tensor
from ..data.arrays import Floats, Integers
from ..data.errors import InputError, suggest
from ..data.table import natural_order
from .formula import Formula, RandomTerm
from .vector import Parameters

# Linear predictors as one sparse matrix on theta.

_ENTRIES_AT_ONCE = 4_000_000  # of a design matrix, before its zeros are left out


def patterns(frame: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """The distinct rows of `frame`, in sorted order, and each row's position among them."""
    if frame.shape[1] == 0 or len(frame) == 0:
        return frame.iloc[:1].reset_index(drop=True), np.zeros(len(frame), dtype=np.int64)
    codes = np.column_stack([pd.factorize(frame[name], sort=True)[0] for name in frame])
    _, first, inverse = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return frame.iloc[first].reset_index(drop=True), inverse.ravel().astype(np.int64)


@dataclass(frozen=True)
class Predictors:
    """A function from theta to linear predictors, in an array of the given `shape`.

    Predictor i is Σ_k `weight[i, k]` × theta[`index[i, k]`]. If they are all of one `parameter`,
    their first axis is the row of its covariates.
    """

    index: Integers
    weight: Floats
    shape: tuple[int, ...]
    parameter: str | None = None

    def __call__(self, theta: Floats) -> Floats:
        return gather(theta, self.index, self.weight).reshape(self.shape)

    def mean(self, thetas: Floats) -> Floats:
        """The mean of the predictors, for each row of `thetas`."""
        weights = np.bincount(self.index.ravel(), self.weight.ravel(), thetas.shape[1])
        used = np.flatnonzero(
            weights
        )  # an entry that is fixed at the edge of its range is infinite
        return thetas[:, used] @ weights[used] / len(self.index)

    def pull_back(self, gradient: Floats, theta: Floats) -> Floats:
        """A gradient in the predictors, as a gradient in theta."""
        return scatter(gradient.ravel(), self.index, self.weight, theta)

    def tensor(self, theta: Tensor) -> Tensor:
        """The predictors as a function of a tensor."""
        # An unused place reads the constant 1, since an entry at the edge of its range is infinite.
        index = np.where(self.weight == 0, 0, self.index).reshape(*self.shape, -1)
        return (theta[index] * pt.constant(self.weight.reshape(index.shape))).sum(axis=-1)

    def reshape(self, *shape: int) -> "Predictors":
        """The same predictors in another shape."""
        return replace(self, shape=np.empty(self.shape, bool).reshape(shape).shape)

    @staticmethod
    def joined(parts: "Sequence[Predictors]") -> "Predictors":
        """All of the `parts` end to end, as one vector."""
        count = sum(len(part.index) for part in parts)
        width = max((part.index.shape[1] for part in parts), default=1)
        index, weight = np.zeros((count, width), np.int64), np.zeros((count, width))
        start = 0
        for part in parts:
            rows, columns = part.index.shape
            index[start : start + rows, :columns] = part.index
            weight[start : start + rows, :columns] = part.weight
            start += rows
        return Predictors(index, weight, (count,))


class Rows:
    """Collects the linear predictors that a kernel needs. Each method returns their positions."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._parts: list[Predictors] = []
        self._count = 0

    def _append(self, index: Integers, weight: Floats) -> Integers:
        # Pack each row's non-zero weights to the left.
        rows, columns = np.nonzero(weight)
        slot = np.arange(len(rows)) - np.searchsorted(rows, rows)
        shape = len(index), slot.max(initial=0) + 1
        packed_index, packed_weight = np.zeros(shape, np.int64), np.zeros(shape)
        packed_index[rows, slot], packed_weight[rows, slot] = (
            index[rows, columns],
            weight[rows, columns],
        )
        self._parts.append(Predictors(packed_index, packed_weight, shape[:1]))
        self._count += len(index)
        return np.arange(self._count - len(index), self._count)

    def constant(self, values: ArrayLike) -> Integers:
        """Fixed numbers. They are multiples of theta's first entry, which is always 1."""
        weight = np.asarray(values, dtype=float).reshape(-1, 1)
        return self._append(np.zeros(weight.shape, dtype=np.int64), weight)

    def latent(self, name: str) -> Integers:
        """The entries of a latent variable."""
        index = self._positions(name)[:, None]
        return self._append(index, np.ones(index.shape))

    def add(
        self,
        name: str,
        frame: pd.DataFrame,
        deviations: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike = 0.0,
    ) -> Integers:
        """A parameter on its link scale, at each row of `frame`, plus `offset`.

        A random effect is that of the row's level, or zero for a group that `frame` lacks. For a
        group in `deviations`, the intercept is that many standard deviations and the rest are zero.
        """
        step = max(_ENTRIES_AT_ONCE // len(self._positions(name)), 1)
        each = {group: np.broadcast_to(z, len(frame)) for group, z in (deviations or {}).items()}
        start, offsets = self._count, np.broadcast_to(offset, len(frame))
        for at in (slice(first, first + step) for first in range(0, max(len(frame), 1), step)):
            self._add(name, frame.iloc[at], {k: z[at] for k, z in each.items()}, offsets[at])
        return np.arange(start, self._count)

    def _add(
        self, name: str, frame: pd.DataFrame, deviations: Mapping[str, Floats], offset: Floats
    ) -> None:
        count, formula = len(frame), self.parameters.blocks[name].formula
        design = np.ones((count, 1)) if formula is None else formula.matrix(frame)
        indices = [np.broadcast_to(self._positions(name), design.shape)]
        weights = [design]
        for effect in self.parameters.effects:
            if effect.parameter != name or formula is None or effect.sd is None:
                continue
            term = effect.term
            if term.group in deviations:
                if term.is_intercept:
                    indices.append(np.full(count, self.parameters.slices[effect.sd].start))
                    weights.append(deviations[term.group])
            elif not term.group or _has_group(frame, formula, term.group):
                by_level = self._positions(effect.name).reshape(len(term.levels), -1)
                indices.append(by_level[_levels(frame, formula, term)])
                weights.append(formula.basis(term, frame))
        indices.append(np.zeros(count, dtype=np.int64))
        self._append(np.column_stack(indices), np.column_stack([*weights, offset]))

    def _positions(self, name: str) -> Integers:
        own = self.parameters.slices[name]
        return np.arange(own.start, own.stop)

    def predictors(self, at: Integers | None = None) -> Predictors:
        """The predictors at the positions `at` and in its shape, or else all of them in order."""
        whole = Predictors.joined(self._parts)
        if at is None:
            return whole
        return Predictors(whole.index[at.ravel()], whole.weight[at.ravel()], at.shape)


def _has_group(frame: pd.DataFrame, formula: Formula, group: str) -> bool:
    return all(column in frame for variable in formula.groups[group] for column in variable.columns)


def _levels(frame: pd.DataFrame, formula: Formula, term: RandomTerm) -> Integers:
    """Each row's position among the levels of a random term."""
    if not term.group:
        return np.zeros(len(frame), dtype=np.int64)
    labels = formula.group_labels(term.group, frame)
    level = pd.Index(term.levels).get_indexer(labels)
    if (level < 0).any():
        label = labels[np.argmin(level)]
        raise InputError(
            f"{formula.where}: '{label}' is not a level of {term.group}. "
            f"{suggest(label, term.levels)}"
        )
    return level


# What one covariate, smooth or random intercept adds to a parameter on its link scale.

_POINTS = {1: 101, 2: 41}  # along each axis of a curve, and of a surface
_MOST_ROWS = 2000  # of the data, for the effect's mean


@dataclass(frozen=True)
class PartialEffect:
    """The effect at the rows of `at` is `weights @ theta`.

    It is measured from a factor's first level, or else from its mean over the `data`. `held` gives
    in words the values of any other covariates that it interacts with. If the levels of a group
    have their own slopes or curves, `by_level` has the weights of each.
    """

    parameter: str
    at: pd.DataFrame
    weights: Floats
    data: pd.DataFrame
    is_by_level: bool
    held: str = ""
    by_level: Mapping[str, Floats] = field(default_factory=dict)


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

    data = frame[varied]
    at = patterns(data)[0] if is_by_level else _grid(data)
    reference = at[:1] if is_by_level else data.iloc[:: 1 + len(data) // _MOST_ROWS]

    def weights_at(**level: str) -> Floats:
        both = pd.concat([at, reference]).assign(**typical | level)
        dense = _dense(parameters, name, both, [*own, *level])
        return dense[: len(at)] - dense[len(at) :].mean(axis=0)

    # A curve is drawn for each level of one factor that has its own, at random or as species do.
    with_it = partners(formula, varied) if len(varied) == 1 and not is_by_level else set()
    groups = [*formula.groups, *(column for column in factors if column.casefold() == "species")]
    by = next((group for group in groups if group in with_it), None)
    levels = [] if by is None else natural_order(frame[by].astype(str))
    by_level = {level: weights_at(**{str(by): level}) for level in levels}
    held = [
        f"{column} = {value}" if column in factors else f"{column} = {value:.4g}"
        for column, value in typical.items()
        if column in partners(formula, varied)
    ]
    return PartialEffect(name, at, weights_at(), data, is_by_level, ", ".join(held), by_level)


def _choices(formula: Formula) -> dict[str, list[str]]:
    """The columns to vary, under each name that can be asked for. A random intercept has none."""
    choices: dict[str, list[str]] = {}
    for term in formula.random:
        if term.group:
            choices[term.label] = choices[f"({'1|' * term.is_intercept}{term.label})"] = []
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
        if each.parameter == name
        and label in (each.term.label, f"({'1|' * each.term.is_intercept}{each.term.label})")
    )
    at = pd.DataFrame({effect.term.label: effect.levels})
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


def partners(formula: Formula, varied: list[str]) -> set[str]:
    """The columns that share a term with any of `varied`."""
    by_term = [
        {c for label in term for c in formula.variables[label].columns} for term in formula.terms
    ]
    for term in formula.random:
        variables = [*formula.groups.get(term.group, ()), *map(formula.variables.get, term.product)]
        by_term.append({c for each in (*variables, term.smooth) if each for c in each.columns})
    return {column for columns in by_term if columns & set(varied) for column in columns}


def _dense(parameters: Parameters, name: str, frame: pd.DataFrame, groups: list[str]) -> Floats:
    """The matrix from theta to the parameter at each row, with the intercepts of `groups` alone."""
    rows, formula = Rows(parameters), parameters.blocks[name].formula
    others = [group for group in (formula.groups if formula else ()) if group not in groups]
    rows.add(name, frame, deviations=dict.fromkeys(others, 0.0))
    sparse, matrix = rows.predictors(), np.zeros((len(frame), parameters.size))
    np.add.at(matrix, (np.arange(len(frame))[:, None], sparse.index), sparse.weight)
    return matrix
