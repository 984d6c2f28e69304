"""PyTensor graphs: what tells one from another, what each reads, and its value in NumPy."""

import hashlib
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor import scalar
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.rewriting.basic import register_specialize

from .cache import stamp_of
from .kernel_op import KernelOp, Tensor

_KNOWN_LIBRARIES = ("pytensor", "pymc", "bayes_distance")
# The code behind anyone else's Op cannot be seen, so its name holds for this process only.
_names_of_other_ops: dict[Op, str] = {}


def digest_of(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> str:
    """A hash that is equal only for graphs that compute the same, in any process."""
    variables = list(dict.fromkeys([*inputs, *ancestors(outputs)]))
    number = {variable: k for k, variable in enumerate(variables)}
    described: list[object] = [[number[output] for output in outputs]]
    for variable in variables:
        described.append(str(variable.type))
        if isinstance(variable, Constant):
            described.append(_describe(variable.data))
        elif (node := variable.owner) is not None:
            described += [_describe(node.op), variable.index]
            described.append([number[each] for each in node.inputs])
    return hashlib.sha256(repr(described).encode()).hexdigest()[:32]


def _describe(part: object) -> object:
    """An Op, one of its settings or a constant, as plain values. Ops may hold Ops and graphs."""
    if isinstance(part, np.ndarray):
        return part.shape, part.tobytes()
    if isinstance(part, tuple | list):
        return [_describe(each) for each in part]
    if not isinstance(part, Op):
        return str(part)
    if type(part).__module__.partition(".")[0] not in _KNOWN_LIBRARIES:
        return _names_of_other_ops.setdefault(part, uuid.uuid4().hex)
    described: list[object] = [type(part).__name__, str(part)]
    if isinstance(part, KernelOp):
        return [*described, stamp_of(part.kernel)]
    if isinstance(part, HasInnerGraph):
        described.append(digest_of(part.inner_inputs, part.inner_outputs))
    settings = [*getattr(part, "__props__", ()), "info"]  # a scan keeps its lags in `info`
    return [*described, *(_describe(getattr(part, name, None)) for name in settings)]


def free_inputs(outputs: Sequence[Variable]) -> list[Variable]:
    """What a graph reads, other than constants."""
    roots = (variable for variable in ancestors(outputs) if variable.owner is None)
    return [variable for variable in roots if not isinstance(variable, Constant)]


class Ordered:
    """A graph's nodes, in an order in which they can be computed."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        self.inputs, self.outputs = list(inputs), list(outputs)
        self._nodes = list(toposort(self.outputs, self.inputs))
        self._last_use = {each: node for node in self._nodes for each in node.inputs}

    def apply[T](
        self, step: Callable[[Apply, list[T]], Sequence[T]], given: Iterable[T]
    ) -> list[T]:
        """The outputs for `given` inputs, where `step` gives a node's outputs from its inputs."""
        found: dict[Variable, Any] = dict(zip(self.inputs, given, strict=True))

        def value_of(variable: Variable) -> Any:
            return np.asarray(variable.data) if isinstance(variable, Constant) else found[variable]

        for node in self._nodes:
            inputs = [*map(value_of, node.inputs)]
            if isinstance(op := node.op, OpFromGraph):
                outputs: Sequence[T] = Ordered(op.inner_inputs, op.inner_outputs).apply(
                    step, inputs
                )
            else:
                outputs = step(node, inputs)
            found.update(zip(node.outputs, outputs, strict=True))
            for each in node.inputs:
                if self._last_use[each] is node and each not in self.outputs:
                    found.pop(each, None)
        return [*map(value_of, self.outputs)]

    def __call__(self, values: Iterable[np.ndarray]) -> list[np.ndarray]:
        """The outputs at these values of the inputs, with nothing compiled."""
        with np.errstate(all="ignore"):
            return self.apply(in_numpy, values)


# PyTensor's Python code takes these one element at a time.
_ON_WHOLE_ARRAYS: dict[object, Callable[..., Any]] = {
    scalar.add: lambda *terms: reduce(np.add, terms),
    scalar.mul: lambda *factors: reduce(np.multiply, factors),
    scalar.second: lambda like, value: np.broadcast_arrays(like, value)[1],
    scalar.clip: np.clip,
    scalar.convert_to_float64: np.asarray,
}


def in_numpy(node: Apply, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A node's outputs, from its Op's Python code."""
    if isinstance(node.op, Elemwise) and node.op.scalar_op in _ON_WHOLE_ARRAYS:
        of_type = [np.asarray(each, node.outputs[0].type.dtype) for each in inputs]
        return [np.asarray(_ON_WHOLE_ARRAYS[node.op.scalar_op](*of_type))]
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), cells)
    return [np.asarray(value) for (value,) in cells]


# A guard for the gradient of a curve that a user wrote.
#
# Where a curve is flat to rounding, as exp(-(y / scale)^-shape) is near y = 0, the chain rule
# multiplies zero by infinity and gives NaN. The derivative there is zero.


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
