"""A log-likelihood as one kernel on linear predictors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data.arrays import Floats
from ..parameters.predictors import Predictors

# A Numba kernel. It takes the linear predictors and then arrays of data, and returns the
# log-likelihood, its gradient in the predictors, and then any details that its design wants.
type Kernel = Callable[..., tuple[Any, ...]]


def kernel_data(*arrays: ArrayLike) -> tuple[NDArray[Any], ...]:
    """Copies in the one memory layout that kernels are compiled for."""
    return tuple(np.array(array, order="C") for array in arrays)


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood as a function of theta: `kernel(predictors(theta), *data)`.

    The sampler, the MLE and the PyMC graph are all built from these three parts, so a design
    writes no PyTensor code. Make `data` with `kernel_data`.
    """

    kernel: Kernel
    predictors: Predictors
    data: Sequence[NDArray[Any]]

    def run(self, theta: Floats) -> tuple[Any, ...]:
        """Everything that the kernel returns."""
        return self.kernel(self.predictors(theta).ravel(), *self.data)

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient in theta."""
        value, gradient = self.run(theta)[:2]
        return value, self.predictors.pull_back(gradient, theta)
