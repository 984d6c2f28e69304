"""A sparse matrix times a vector, and its transpose."""

from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from ..kernels.linear import gather, scatter
from .base import KernelOp, Shape, Tensors


class Gather(KernelOp):
    """`Gather()(vector, index, weight)[i]` is Σ_k weight[i, k] vector[index[i, k]]."""

    kernel = staticmethod(gather)
    outputs = (pt.dvector,)

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        rows, _ = shapes[1]
        return [(rows,)]

    def first_pullback(
        self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable
    ) -> TensorVariable:
        vector, index, weight = inputs
        return Scatter()(cotangent, index, weight, vector)


class Scatter(KernelOp):
    """The transpose of `Gather`. The last input only gives the length of the result."""

    kernel = staticmethod(scatter)
    outputs = (pt.dvector,)

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [shapes[3]]

    def first_pullback(
        self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable
    ) -> TensorVariable:
        _, index, weight, _ = inputs
        return Gather()(cotangent, index, weight)
