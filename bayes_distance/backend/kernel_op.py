"""An Op that wraps one kernel, and the link by which compiled graphs call it."""

import hashlib
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import ClassVar

import llvmlite.binding
import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite.ir import FunctionType, IntType, IRBuilder, Value
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.core.types.containers import BaseTuple
from numba.core.typing import Signature
from numba.extending import intrinsic
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor import TensorLike, TensorType, TensorVariable

from ..data.errors import InputError
from .cache import stamp_of
from .compiler import IS_STOCK, c_function
from .jit import Lowering

# Call a compiled kernel by its address, instead of copying its code into the caller.
#
# Numba normally links a callee into each caller and optimises the whole again. A likelihood sits
# under four layers of graph code, so that would repeat most of its compile time four times for
# every model structure.


def link(kernel: Callable, arrays: Sequence[np.ndarray | TensorVariable]) -> Callable:
    """A function for Numba code that calls `kernel` on a tuple of contiguous arrays like these.

    It must be called in each process before any cached code that uses the function is loaded.
    """
    if IS_STOCK:
        return numba.njit(lambda arguments: kernel(*arguments))
    kinds = tuple(types.Array(getattr(numba, str(a.dtype)), a.ndim, "C") for a in arrays)
    return _link(kernel, kinds)


@cache
def _link(kernel: Dispatcher, kinds: tuple[types.Array, ...]) -> Callable:
    # Compile the kernel, and give its address a name that is the same in every process.
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    result = compiled.signature.return_type
    digest = hashlib.sha256(
        repr((kinds, result, stamp_of(kernel), stamp_of(link))).encode()
    ).hexdigest()[:16]
    symbol = f"bayes_distance_{kernel.py_func.__name__}_{digest}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def call_by_name(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        convention = context.call_conv
        kind = convention.get_function_type(result, kinds)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        values = cgutils.unpack_tuple(builder, arguments[0], len(kinds))
        status, value = convention.call_function(builder, function, result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(context: object, arrays: BaseTuple) -> Lowering:
        found = [(a.dtype, a.ndim, a.layout) for a in arrays]
        if found != [(a.dtype, a.ndim, a.layout) for a in kinds]:
            raise numba.TypingError(f"{kernel.py_func.__name__} takes {kinds}, not {arrays}")
        return result(arrays), call_by_name

    return call


@intrinsic
def pointer(context: object, address: types.Integer) -> Lowering:
    """In Numba code, an address as a pointer."""

    def cast(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), cast


@intrinsic
def call_address(context: object, address: types.Integer, arguments: BaseTuple) -> Lowering:
    """In Numba code, call the C function at an address. Its arguments are addresses and sizes."""

    def call(
        context: BaseContext, builder: IRBuilder, signature: Signature, given: Sequence[Value]
    ) -> Value:
        values = cgutils.unpack_tuple(builder, given[1], len(arguments))
        kind = FunctionType(IntType(64), [each.type for each in values])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return numba.int64(address, arguments), call


# C functions that read their arrays through a table of addresses and shapes. Numba cannot loop over
# arrays of mixed types, so their source is generated.

_functions: dict[str, CFunc] = {}
_lock = threading.RLock()


def unpacking(names: Sequence[str], arrays: Sequence[np.ndarray], bases: Sequence[str] = ()) -> str:
    """The lines that read `arrays` from a `table`. Their addresses count from any `bases`."""
    lines, at = [], 0
    for name, array, base in zip(names, arrays, bases or ["0"] * len(names), strict=True):
        shape = "".join(f"table[{at + 1 + axis}], " for axis in range(array.ndim))
        address = f"pointer({base} + table[{at}])"
        lines.append(f"    {name} = carray({address}, ({shape}), numba.{array.dtype})")
        at += 1 + array.ndim
    return "\n".join(lines)


def from_source(
    source: str,
    signature: Signature,
    made_from: Sequence[str],
    names: Callable[[], Mapping[str, object]],
) -> CFunc:
    """The C function that `source` defines as `function`, and that may use the `names`.

    It is kept on disk under its source and the stamps of all that it is `made_from`.
    """
    key = hashlib.sha256(repr((made_from, source)).encode()).hexdigest()[:24]
    with _lock:
        if key not in _functions:
            scope = {"__name__": __name__, "math": math, "np": np, "numba": numba}
            scope |= {"carray": numba.carray, "pointer": pointer, **names()}
            exec(source.replace("def function", f"def function_{key}"), scope)
            _functions[key] = c_function(scope[f"function_{key}"], signature, key)
        return _functions[key]


# An Op that wraps one kernel, on both the Numba and the Python back end.

type Tensor = TensorVariable
type Tensors = dict[str, Tensor]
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
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: TensorVariable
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
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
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
