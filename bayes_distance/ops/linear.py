"""A sparse matrix times a vector, and its transpose."""

from typing import Any

import pytensor.tensor as pt

from ..kernels.linear import gather, scatter
from .base import KernelOp


class Gather(KernelOp):
    """`Gather()(vector, index, weight)[i]` is Σ_k weight[i, k] vector[index[i, k]]."""

    kernel = gather
    outputs = (pt.dvector,)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [arguments[-1][1][:1]]

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return Scatter()(cotangent, inputs[1], inputs[2], inputs[0])


class Scatter(KernelOp):
    """The transpose of `Gather`. The last input only gives the length of the result."""

    kernel = scatter
    outputs = (pt.dvector,)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [arguments[-1][3]]

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return Gather()(cotangent, inputs[1], inputs[2])
