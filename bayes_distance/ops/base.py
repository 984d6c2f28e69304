"""An Op that wraps one kernel, on both the Numba and the Python back end."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from .. import kernels


@cache
def source_stamp() -> int:
    """A number that changes with the kernels and Ops, so no cache of compiled code outlives them."""
    digest = hashlib.sha256()
    for folder in (Path(kernels.__file__).parent, Path(__file__).parent):
        for path in sorted(folder.glob("*.py")):
            digest.update(path.read_bytes())
    return int.from_bytes(digest.digest()[:7])


class KernelOp(Op):
    """Only the first input, a vector, is differentiable. The rest are data."""

    __props__ = ()
    outputs: ClassVar[Sequence[Any]]

    def function(self) -> Callable[..., Any]:
        """The computation, as a function that Numba can compile and Python can run."""
        raise NotImplementedError

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        """The cotangent of the first input, given that of the first output."""
        raise NotImplementedError

    def make_node(self, vector: Any, *data: Any) -> Apply:
        vector = pt.as_tensor_variable(vector).astype("float64")
        if vector.ndim != 1:
            raise TypeError(f"{self} takes a vector, not an array of {vector.ndim} dimensions")
        inputs = [vector, *map(pt.as_tensor_variable, data)]
        return Apply(self, inputs, [kind() for kind in self.outputs])

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        results = self.function()(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if any(cotangent.type != disconnected_type for cotangent in cotangents[1:]):
            raise NotImplementedError(f"{self} has no second derivatives")
        first = self.first_pullback(inputs, outputs, cotangents[0])
        return [first, *(disconnected_type() for _ in inputs[1:])]


@register_funcify_default_op_cache_key(KernelOp)
def _numba_kernel_op(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, int]:
    return numba.njit(op.function()), source_stamp()


class ScalarKernelOp(KernelOp):
    """An Op over a kernel that returns a number and its gradient in one pass."""

    outputs = (pt.dscalar, pt.dvector)
    kernel: ClassVar[Any]

    def function(self) -> Callable[..., Any]:
        kernel = type(self).kernel

        def value_and_gradient(vector: np.ndarray, *data: np.ndarray) -> tuple[Any, Any]:
            result = kernel(np.ascontiguousarray(vector), *data)
            return np.asarray(result[0]), result[1]

        return value_and_gradient

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [(), arguments[-1][0]]

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return cotangent * outputs[1]
