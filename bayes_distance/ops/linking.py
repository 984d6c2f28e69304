"""Call a compiled kernel by its address, instead of copying its code into the caller.

Numba normally links a callee into each caller and optimises the whole again. A likelihood sits
under four layers of graph code, so that would repeat most of its compile time four times for
every model structure.
"""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import cgutils
from numba.extending import intrinsic

from .. import kernels


@cache
def source_stamp() -> int:
    """A number that changes with the kernels and Ops, so that no compiled code outlives them."""
    digest = hashlib.sha256()
    for folder in (Path(kernels.__file__).parent, Path(__file__).parent):
        for path in sorted(folder.glob("*.py")):
            digest.update(path.read_bytes())
    return int.from_bytes(digest.digest()[:7])


def link(kernel: Any, arrays: Sequence[Any]) -> Any:
    """A function for Numba code that calls `kernel` on a tuple of contiguous arrays like these.

    It must be called in each process before any cached code that uses the function is loaded.
    """
    kinds = tuple(numba.types.Array(getattr(numba, str(a.dtype)), a.ndim, "C") for a in arrays)
    return _link(kernel, kinds)


@cache
def _link(kernel: Any, kinds: tuple[Any, ...]) -> Any:
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    result = compiled.signature.return_type
    digest = hashlib.sha256(repr((kinds, result, source_stamp())).encode()).hexdigest()[:16]
    symbol = f"bayes_distance_{kernel.__name__}_{digest}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(result, kinds)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        values = cgutils.unpack_tuple(builder, arguments[0], len(kinds))
        status, value = convention.call_function(builder, function, result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(context: Any, arrays: Any) -> Any:
        found = [(a.dtype, a.ndim, a.layout) for a in arrays]
        if found != [(a.dtype, a.ndim, a.layout) for a in kinds]:
            raise numba.TypingError(f"{kernel.__name__} takes {kinds}, not {arrays}")
        return result(arrays), build

    return call
