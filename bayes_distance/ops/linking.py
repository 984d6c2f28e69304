"""Call a compiled kernel by its address, instead of copying its code into the caller.

Numba normally links a callee into each caller and optimises the whole again. A likelihood sits
under four layers of graph code, so that would repeat most of its compile time four times for
every model structure. Nothing here imports PyTensor, which a fit from the cache does not need.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING

import llvmlite.binding
import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.types.containers import BaseTuple
from numba.core.typing import Signature
from numba.extending import intrinsic

from ..kernels.compiler import IS_STOCK
from ..kernels.jit import Lowering
from ..kernels.sources import stamp_of

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


def link(kernel: Callable, arrays: "Sequence[np.ndarray | TensorVariable]") -> Callable:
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
