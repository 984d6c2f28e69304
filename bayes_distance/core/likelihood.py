"""Linear predictors as one sparse matrix, and a likelihood as one Op on them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.errors import InputError, suggest
from ..kernels.linear import gather, scatter
from ..ops.linking import link
from ..parameters.vector import Parameters


def patterns(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows of `frame`, in sorted order, and each row's position among them."""
    if frame.shape[1] == 0 or len(frame) == 0:
        return frame.iloc[:1].reset_index(drop=True), np.zeros(len(frame), dtype=np.int64)
    codes = np.column_stack([pd.factorize(frame[name], sort=True)[0] for name in frame])
    _, first, inverse = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return frame.iloc[first].reset_index(drop=True), inverse.ravel().astype(np.int64)


class Rows:
    """Collects the linear predictors that a kernel needs. Each method returns their positions."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._count = 0

    def _append(self, index: np.ndarray, weight: np.ndarray) -> np.ndarray:
        self._parts.append((index, weight))
        self._count += len(index)
        return np.arange(self._count - len(index), self._count)

    def constant(self, values: Any) -> np.ndarray:
        """Fixed numbers."""
        weight = np.asarray(values, dtype=float).reshape(-1, 1)
        return self._append(np.zeros(weight.shape, dtype=np.int64), weight)

    def latent(self, name: str) -> np.ndarray:
        """The entries of a latent variable."""
        index = np.r_[self.parameters.slices[name]][:, None]
        return self._append(index, np.ones(index.shape))

    def add(
        self,
        name: str,
        frame: pd.DataFrame,
        deviations: Mapping[str, Any] | None = None,
        offset: Any = 0.0,
    ) -> np.ndarray:
        """A parameter on its link scale, at each row of `frame`, plus `offset`.

        A random intercept is that of the row's level. For a group in `deviations` it is that many
        standard deviations instead, and for a group that `frame` lacks it is zero.
        """
        slices, formula = self.parameters.slices, self.parameters.blocks[name].formula
        weight = np.ones((len(frame), 1)) if formula is None else formula.matrix(frame)
        index = np.broadcast_to(np.r_[slices[name]], weight.shape)
        for effect in self.parameters.effects:
            if effect.parameter != name or formula is None or effect.sd is None:
                continue
            if deviations and effect.group in deviations:
                at, times = np.full(len(frame), slices[effect.sd].start), deviations[effect.group]
            elif all(column in frame for v in formula.groups[effect.group] for column in v.columns):
                labels = formula.group_labels(effect.group, frame)
                level = pd.Index(effect.levels).get_indexer(labels)
                if (level < 0).any():
                    label = labels[np.argmin(level)]
                    raise InputError(
                        f"{formula.where}: '{label}' is not a level of {effect.group}. "
                        f"{suggest(label, effect.levels)}"
                    )
                at, times = slices[effect.name].start + level, 1.0
            else:
                continue
            index = np.column_stack([index, at])
            weight = np.column_stack([weight, np.broadcast_to(times, len(frame))])
        index = np.column_stack([index, np.zeros(len(frame), dtype=np.int64)])
        return self._append(index, np.column_stack([weight, np.broadcast_to(offset, len(frame))]))

    def matrix(self, order: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The rows at the positions `order`, or all of them, in the sparse form of `gather`."""
        width = max(int((w != 0).sum(axis=1).max(initial=1)) for _, w in self._parts)
        index, weight = np.zeros((self._count, width), np.int64), np.zeros((self._count, width))
        start = 0
        for own_index, own_weight in self._parts:
            rows, columns = np.nonzero(own_weight)
            slot = np.arange(len(rows)) - np.searchsorted(rows, rows)
            index[start + rows, slot] = own_index[rows, columns]
            weight[start + rows, slot] = own_weight[rows, columns]
            start += len(own_index)
        return index[order], weight[order]


class Likelihood:
    """The log-likelihood as a function of theta, in NumPy and as a PyTensor graph.

    `op` is a `ScalarKernelOp` class, whose kernel takes the linear predictors and then `data`.
    """

    def __init__(self, op: Any, matrix: tuple[np.ndarray, np.ndarray], data: Sequence[Any]) -> None:
        self.op = op
        self.index, self.weight = map(np.ascontiguousarray, matrix)
        self.data = tuple(np.array(array, order="C") for array in data)

    @property
    def arrays(self) -> list[np.ndarray]:
        """The data that `graph` reads."""
        return [self.index, self.weight, *self.data]

    def predictors(self, theta: np.ndarray) -> np.ndarray:
        """The linear predictors."""
        return gather(theta, self.index, self.weight)

    def run(self, theta: np.ndarray) -> tuple[Any, ...]:
        """Everything that the kernel returns: the value, its gradient, and then its details."""
        return self.op.kernel(self.predictors(theta), *self.data)

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood, and its gradient in theta."""
        value, gradient = self.run(theta)[:2]
        return value, scatter(gradient, self.index, self.weight, theta)

    def link(self) -> None:
        """Make the kernels that `graph` calls known to compiled code that is read from disk."""
        vector = np.zeros(0)
        link(gather, [vector, self.index, self.weight])
        link(scatter, [vector, self.index, self.weight, vector])
        for kernel, data in self._kernels():
            link(kernel, [vector, *data])

    def _kernels(self) -> list[tuple[Any, Sequence[np.ndarray]]]:
        return [(self.op.kernel, self.data)]

    def graph(self, eta: Any, data: Sequence[Any]) -> Any:
        """The log-likelihood from symbolic predictors and data."""
        return self.op()(eta, *data)[0]
