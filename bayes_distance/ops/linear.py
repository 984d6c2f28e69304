"""A sparse matrix times a vector, and its transpose."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..kernels.linear import gather, scatter
from .base import KernelOp


class Gather(KernelOp):
    """`Gather()(vector, index, weight)[i]` is Σ_k weight[i, k] vector[index[i, k]]."""

    outputs = (pt.dvector,)

    def function(self) -> Callable[..., Any]:
        def product(vector: Any, index: Any, weight: Any) -> Any:
            return gather(np.ascontiguousarray(vector), index, weight)

        return product

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [arguments[-1][1][:1]]

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return Scatter()(cotangent, inputs[1], inputs[2], inputs[0])


class Scatter(KernelOp):
    """The transpose of `Gather`. The last input only gives the length of the result."""

    outputs = (pt.dvector,)

    def function(self) -> Callable[..., Any]:
        def transposed(vector: Any, index: Any, weight: Any, like: Any) -> Any:
            return scatter(np.ascontiguousarray(vector), index, weight, len(like))

        return transposed

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [arguments[-1][3]]

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return Gather()(cotangent, inputs[1], inputs[2])
