"""How a program calls the code of a node that the machine has no operation for.

The call is to a C function of three addresses: those of the computed inputs end to end, of room
for the outputs, and of a table. It returns 0 for success. Our own kernels are called directly, so
that chains run side by side. Any other Op, as in a user's curve, is run by Python.
"""

import ctypes
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numba
import numpy as np
from numba.core.ccallback import CFunc
from pytensor.graph.basic import Apply

from ..data.arrays import Floats, Integers
from .assembly import Operand, Shape, Stored
from .cache import stamp_of
from .graphs import in_numpy
from .jit import kernel
from .kernel_op import KernelOp, from_source, link, pointer, unpacking

_PROTOTYPE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)
_SIGNATURE = numba.int64(numba.int64, numba.int64, numba.types.CPointer(numba.int64))
_SOURCE = """\
def function(inputs, outputs, table):
{unpacking}
    try:
        results = kernel(({names},))
    except Exception:
        return 1
{packing}
    return 0
"""
_lock = threading.RLock()  # an Op may keep its work in place, so one thread runs it at a time


@dataclass(frozen=True)
class Call:
    """A C function's `address`, the `shapes` of its outputs, and all that it needs kept alive."""

    address: int
    shapes: list[Shape]
    table: Integers
    kept: object
    errors: list[BaseException] = field(default_factory=list)


def call_to(node: Apply, inputs: Sequence[Operand]) -> Call:
    """The node is run once on stand-ins for the computed inputs, to find its outputs' shapes."""
    arrays = [
        np.full(each.shape, 0.5).astype(variable.type.dtype) if isinstance(each, Stored) else each
        for each, variable in zip(inputs, node.inputs, strict=True)
    ]
    with _lock:
        shapes = [each.shape for each in in_numpy(node, arrays)]
        make = _to_kernel if isinstance(node.op, KernelOp) else _to_python
        return make(node, arrays, [isinstance(each, Stored) for each in inputs], shapes)


def _to_kernel(
    node: Apply, arrays: list[np.ndarray], computed: list[bool], shapes: list[Shape]
) -> Call:
    arrays = [np.array(each, order="C") for each in arrays]
    table, start = [], 0
    for array, is_computed in zip(arrays, computed, strict=True):
        table += [start if is_computed else array.ctypes.data, *array.shape]
        start += array.nbytes if is_computed else 0
    kinds = tuple((each.dtype.name, each.ndim) for each in arrays)
    function = _entry_point(node.op.kernel, kinds, tuple(computed), len(shapes))
    known = [array for array, is_computed in zip(arrays, computed, strict=True) if not is_computed]
    assert function.address is not None
    return Call(function.address, shapes, np.array(table, dtype=np.int64), known)


@cache
def _entry_point(
    function: Callable[..., object],
    kinds: tuple[tuple[str, int], ...],
    computed: tuple[bool, ...],
    outputs: int,
) -> CFunc:
    """Numba cannot loop over arrays of mixed types, so the function is generated."""
    arrays = [np.zeros((0,) * ndim, dtype) for dtype, ndim in kinds]
    names = [f"array{k}" for k in range(len(arrays))]
    bases = ["inputs" if is_computed else "0" for is_computed in computed]
    results = [f"results[{k}]" for k in range(outputs)]
    source = _SOURCE.format(
        unpacking=unpacking(names, arrays, bases),
        names=", ".join(names),
        packing="\n".join(f"    outputs = write(outputs, np.asarray({each}))" for each in results),
    )
    made_from = [function.__name__, stamp_of(function), stamp_of(call_to)]
    return from_source(
        source, _SIGNATURE, made_from, lambda: {"kernel": link(function, arrays), "write": _write}
    )


@kernel
def _write(address: int, array: Floats) -> int:
    """Copy the array to an address. Returns the address after it."""
    out = numba.carray(pointer(address), array.size, numba.float64)
    for i, value in enumerate(array.flat):
        out[i] = value
    return address + out.nbytes


def _to_python(
    node: Apply, arrays: list[np.ndarray], computed: list[bool], shapes: list[Shape]
) -> Call:
    errors: list[BaseException] = []

    def function(inputs: int, outputs: int, table: int) -> int:
        try:
            given = list(arrays)
            for k in np.flatnonzero(computed):
                view = _at_address(inputs, given[k].shape)
                given[k], inputs = view.astype(given[k].dtype), inputs + view.nbytes
            with _lock, np.errstate(all="ignore"):
                results = in_numpy(node, given)
            for result, shape in zip(results, shapes, strict=True):
                view = _at_address(outputs, shape)
                view[...], outputs = result.reshape(shape), outputs + view.nbytes
        except BaseException as error:
            errors[:] = [error]
            return 1
        return 0

    callback = _PROTOTYPE(function)
    address = ctypes.cast(callback, ctypes.c_void_p).value
    assert address is not None
    return Call(address, shapes, np.zeros(0, dtype=np.int64), callback, errors)


def _at_address(address: int, shape: Shape) -> Floats:
    return np.frombuffer((ctypes.c_double * math.prod(shape)).from_address(address)).reshape(shape)
