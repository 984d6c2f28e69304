"""The Op for the Markov recursion of MMPP. `kernels/recursion.py` describes its arrays."""

import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorLike, TensorVariable

from ..kernels.recursion import carry, carry_back
from .base import KernelOp, Tensors

_DIFFERENTIABLE = 3  # the hazards, the rates of switching and the rates of cues


class _RecursionOp(KernelOp):
    def make_node(self, vector: TensorLike, *data: TensorLike) -> Apply:
        inputs = [*map(pt.as_tensor_variable, (vector, *data))]
        return Apply(self, inputs, [kind() for kind in self.outputs])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < _DIFFERENTIABLE] * len(node.outputs) for k in range(len(node.inputs))]


class MarkovRecursion(_RecursionOp):
    """Its first output is log Σα at the end of each line. The rest serve the gradient."""

    kernel = staticmethod(carry)
    outputs = (pt.dvector,) * 4

    def pullback(
        self, inputs: Tensors, outputs: Tensors, cotangents: Tensors
    ) -> list[TensorVariable]:
        pulled = _MarkovRecursionBack()(*inputs, *outputs[1:], cotangents[0])
        return [*pulled, *(disconnected_type() for _ in inputs[_DIFFERENTIABLE:])]


class _MarkovRecursionBack(_RecursionOp):
    kernel = staticmethod(carry_back)
    outputs = (pt.dmatrix, pt.dtensor3, pt.dmatrix)

    def pullback(
        self, inputs: Tensors, outputs: Tensors, cotangents: Tensors
    ) -> list[TensorVariable]:
        raise NotImplementedError(f"This model holds {MarkovRecursion()}.")
