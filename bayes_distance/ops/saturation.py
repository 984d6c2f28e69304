"""A guard for the gradient of a curve that a user wrote.

Where a curve is flat to rounding, as exp(-(y / scale)^-shape) is near y = 0, the chain rule
multiplies zero by infinity and gives NaN. The derivative there is zero.
"""

from collections.abc import Sequence

from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize

from .tensors import Tensor, pt


class ZeroWhereSaturated(TypeCastingOp):
    """The identity, whose gradient has zeros in place of NaN."""

    def make_node(self, value: Tensor) -> Apply:
        return Apply(self, [value], [value.type()])

    def infer_shape(self, node: Apply, shapes: Sequence[object]) -> Sequence[object]:
        return shapes

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [pt.switch(pt.isnan(cotangents[0]), 0.0, cotangents[0])]


@register_specialize
@node_rewriter([ZeroWhereSaturated])
def drop_guard(fgraph: FunctionGraph, node: Apply) -> list[Tensor]:
    """Gradients are taken before this stage, so the guard has done its work."""
    return list(node.inputs)
