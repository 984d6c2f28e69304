"""An Op that wraps one kernel, on both the Numba and the Python back end."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor import TensorLike, TensorType, TensorVariable

from ..data.errors import InputError
from ..kernels.compiler import IS_STOCK
from ..kernels.sources import stamp_of
from .linking import link

Tensors = Sequence[TensorVariable]
Shape = tuple[TensorVariable, ...]

# An Op's name holds this, since that name is all that PyTensor's error for JAX shows.
FIRST_DERIVATIVES_ONLY = (
    "a custom Op with first derivatives only, which runs on Numba and not on JAX. Use NUTS from "
    "PyMC or nutpie"
)


def require_float64(where: str) -> None:
    """Sums of many small probabilities need double precision."""
    if pytensor.config.floatX != "float64":
        raise InputError(
            f"{where}: PyTensor's floatX is {pytensor.config.floatX}, which is too coarse for "
            "these likelihoods. Set pytensor.config.floatX = 'float64' before making the model."
        )


class KernelOp(Op):
    """A kernel as an Op. Only its first input, a vector, is differentiable.

    A subclass names its `kernel`, gives the types of as many of its results as are to be `outputs`,
    and writes `first_pullback`.
    """

    __props__: tuple[str, ...] = ()
    kernel: Callable  # a staticmethod, or a property
    outputs: ClassVar[Sequence[TensorType]]

    def first_pullback(
        self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable
    ) -> TensorVariable:
        """The cotangent of the first input, given that of the first output."""
        raise NotImplementedError

    def __str__(self) -> str:
        return f"{type(self).__name__} ({FIRST_DERIVATIVES_ONLY})"

    def make_node(self, vector: TensorLike, *data: TensorLike) -> Apply:
        vector = pt.as_tensor_variable(vector).astype("float64")
        if vector.ndim != 1:
            raise TypeError(f"{type(self).__name__} takes a vector, not {vector.ndim} dimensions")
        inputs = [vector, *map(pt.as_tensor_variable, data)]
        return Apply(self, inputs, [kind() for kind in self.outputs])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[np.ndarray | None]]
    ) -> None:
        """Run the kernel from Python."""
        results = self.kernel(*(np.require(a, requirements=["C", "W"]) for a in inputs))
        if len(storage) == 1:
            results = [results]
        for cell, result in zip(storage, results, strict=False):
            cell[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(
        self, inputs: Tensors, outputs: Tensors, cotangents: Tensors
    ) -> list[TensorVariable]:
        if any(cotangent.type != disconnected_type for cotangent in cotangents[1:]):
            raise NotImplementedError(f"This model holds {self}.")
        first = self.first_pullback(inputs, outputs, cotangents[0])
        return [first, *(disconnected_type() for _ in inputs[1:])]


@register_funcify_default_op_cache_key(KernelOp)
def _numba_kernel_op(op: KernelOp, node: Apply, **_: object) -> tuple[Callable, int]:
    """The Op as a Numba function, and a number that keeps PyTensor from caching it too long."""
    names = [f"a{k}" for k in range(len(node.inputs))]
    arrays = "".join(f"np.ascontiguousarray({name}), " for name in names)
    results = [f"np.asarray(result[{k}])" for k in range(len(node.outputs))]
    source = (
        f"def kernel_op({', '.join(names)}):\n"
        f"    result = call(({arrays}))\n"
        f"    return {', '.join(results) if len(results) > 1 else 'result'}"
    )
    scope = {"np": np, "call": link(op.kernel, node.inputs)}
    exec(source, scope)  # Numba cannot loop over a tuple of mixed arrays
    version = f"{stamp_of(op.kernel)}{stamp_of(link)}{IS_STOCK:d}"
    return numba.njit(scope["kernel_op"]), int(version, 16)
