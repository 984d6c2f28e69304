"""Linear predictors as one sparse matrix on theta."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data.arrays import Floats, Integers
from ..data.errors import InputError, suggest
from ..kernels.linear import gather, scatter
from ..ops.tensors import Tensor, pt
from .formula import Formula
from .vector import Effect, Parameters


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

    Predictor i is Σ_k `weight[i, k]` × theta[`index[i, k]`].
    """

    index: Integers
    weight: Floats
    shape: tuple[int, ...]

    def __call__(self, theta: Floats) -> Floats:
        return gather(theta, self.index, self.weight).reshape(self.shape)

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
        return Predictors(self.index, self.weight, np.empty(self.shape, bool).reshape(shape).shape)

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
        self._parts: list[tuple[Integers, Floats]] = []
        self._count = 0

    def _append(self, index: Integers, weight: Floats) -> Integers:
        self._parts.append((index, weight))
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

        A random intercept is that of the row's level. For a group in `deviations` it is that many
        standard deviations instead, and for a group that `frame` lacks it is zero.
        """
        count, formula = len(frame), self.parameters.blocks[name].formula
        design = np.ones((count, 1)) if formula is None else formula.matrix(frame)
        indices = [np.broadcast_to(self._positions(name), design.shape)]
        weights = [design]
        for effect in self.parameters.effects:
            if effect.parameter != name or formula is None or effect.sd is None:
                continue
            if effect.smooth is not None:
                basis = effect.smooth.values(frame)
                indices.append(np.broadcast_to(self._positions(effect.name), basis.shape))
                weights.append(basis)
            elif deviations and effect.group in deviations:
                indices.append(np.full(count, self.parameters.slices[effect.sd].start))
                weights.append(np.broadcast_to(deviations[effect.group], count))
            elif _has_group(frame, formula, effect.group):
                indices.append(self._positions(effect.name)[_levels(frame, formula, effect)])
                weights.append(np.ones(count))
        indices.append(np.zeros(count, dtype=np.int64))
        weights.append(np.broadcast_to(offset, count))
        return self._append(np.column_stack(indices), np.column_stack(weights))

    def _positions(self, name: str) -> Integers:
        own = self.parameters.slices[name]
        return np.arange(own.start, own.stop)

    def predictors(self, at: Integers | None = None) -> Predictors:
        """The predictors at the positions `at` and in its shape, or else all of them in order."""
        width = max(int((weight != 0).sum(axis=1).max(initial=1)) for _, weight in self._parts)
        index, weight = np.zeros((self._count, width), np.int64), np.zeros((self._count, width))
        start = 0
        for own_index, own_weight in self._parts:
            # Pack each row's non-zero weights to the left.
            rows, columns = np.nonzero(own_weight)
            slot = np.arange(len(rows)) - np.searchsorted(rows, rows)
            index[start + rows, slot] = own_index[rows, columns]
            weight[start + rows, slot] = own_weight[rows, columns]
            start += len(own_index)
        if at is None:
            return Predictors(index, weight, (self._count,))
        return Predictors(index[at.ravel()], weight[at.ravel()], at.shape)


def _has_group(frame: pd.DataFrame, formula: Formula, group: str) -> bool:
    return all(column in frame for variable in formula.groups[group] for column in variable.columns)


def _levels(frame: pd.DataFrame, formula: Formula, effect: Effect) -> Integers:
    """Each row's position among the levels of a random intercept."""
    labels = formula.group_labels(effect.group, frame)
    level = pd.Index(effect.levels).get_indexer(labels)
    if (level < 0).any():
        label = labels[np.argmin(level)]
        raise InputError(
            f"{formula.where}: '{label}' is not a level of {effect.group}. "
            f"{suggest(label, effect.levels)}"
        )
    return level
