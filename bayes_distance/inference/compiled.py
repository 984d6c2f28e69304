"""The log density as a C function for nutpie, compiled once for each structure and kept on disk.

The function reads every variable and array through a table of addresses and shapes, so new data
and new prior arguments need no compiling.
"""

import ctypes
import hashlib
import math
import threading
from contextlib import suppress
from functools import cache
from importlib.metadata import version

import numba
import numpy as np
from numba.core.ccallback import CFunc

from ..kernels.cache import c_function
from ..kernels.sources import GRAPH_STAMP
from ..ops.linking import pointer
from .layout import Layout

_DOUBLES = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.int64(
    numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.CPointer(numba.int64)
)
# nutpie takes 0 for success, and a positive number for a point that it should step back from.
_SOURCE = """\
def {name}(size, x, gradient, value, t):
    point = carray(x, (size,))
    out = carray(gradient, (size,))
    arguments = {arguments}
    try:
        result = graph(*arguments)
    except Exception:
        return 1
    value[0] = result[0].item()
{copies}
    for i in range(size):
        if not math.isfinite(out[i]):
            return 3
    return 0 if math.isfinite(value[0]) else 4
"""
_functions: dict[str, CFunc] = {}
_lock = threading.Lock()


@cache
def _stamp() -> str:
    """What a density depends on, besides its model's structure and the compiler."""
    return repr((GRAPH_STAMP, version("pymc"), version("pytensor")))


def _source(layout: Layout, name: str) -> str:
    """Entries 0, 1, ... of the table `t` bound the variables, and the arrays' entries follow."""
    scalar = [group.link is not None for group in layout.groups]
    scalar += [False] * len(layout.parameters.effects)
    arguments, copies = [], []
    for k, is_scalar in enumerate(scalar):
        arguments.append(f"point[t[{k}] : t[{k + 1}]]" + (".reshape(())" if is_scalar else ""))
        entry = ".item()" if is_scalar else f"[i - t[{k}]]"
        copies.append(
            f"    for i in range(t[{k}], t[{k + 1}]):\n        out[i] = result[{k + 1}]{entry}"
        )
    at = len(scalar) + 1
    for array in layout.arrays.values():
        shape = "".join(f"t[{at + 1 + axis}], " for axis in range(array.ndim))
        arguments.append(f"carray(pointer(t[{at}]), ({shape}), {array.dtype.name})")
        at += 1 + array.ndim
    # Python compiles a call with over 30 arguments into code that Numba cannot read.
    parts = [f"({', '.join(arguments[k : k + 25])},)" for k in range(0, len(arguments), 25)]
    return _SOURCE.format(name=name, arguments=" + ".join(parts), copies="\n".join(copies))


def _load(layout: Layout, key: str) -> CFunc:
    """The density from disk, or else newly compiled from the PyMC graph."""
    layout.likelihood.link()
    name = f"density_{key}"
    scope = {"__name__": __name__, "math": math, "pointer": pointer}
    scope |= {"carray": numba.carray, "float64": numba.float64, "int64": numba.int64}
    exec(_source(layout, name), scope)
    with suppress(numba.TypingError):  # if it is not on disk, Numba looks for `graph` in vain
        return c_function(scope[name], _SIGNATURE, key)
    from .graph import compile_density

    scope["graph"] = compile_density(layout)
    return c_function(scope[name], _SIGNATURE, key)


class Density:
    """The compiled log density of one model, with the table that points at its arrays."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout  # keeps the arrays alive
        key = hashlib.sha256((_stamp() + layout.structure).encode()).hexdigest()[:24]
        with _lock:
            if key not in _functions:
                _functions[key] = _load(layout, key)
        self.function = _functions[key]
        table = list(np.cumsum([0, *map(len, layout.positions.values())]))
        for array in layout.arrays.values():
            table += [array.ctypes.data, *array.shape]
        self.table = np.array(table, dtype=np.int64)
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
        assert self.function.address is not None
        self._call = prototype(self.function.address)

    def __call__(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient at an unconstrained point."""
        free = np.ascontiguousarray(free, dtype=float)
        if free.shape != self.layout.order.shape:
            raise ValueError(f"the point must have {len(self.layout.order)} entries")
        value, gradient = np.full(1, np.nan), np.empty(len(free))
        self._call(len(free), *(a.ctypes.data for a in (free, gradient, value, self.table)))
        return float(value[0]), gradient


def _copy(size: int, expanded: int, x: np.ndarray, out: np.ndarray, table: int) -> int:
    for i in range(size):
        out[i] = x[i]
    return 0


@cache
def identity() -> CFunc:
    """nutpie's hook for turning a draw into variables. That is done afterwards, in NumPy."""
    signature = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.types.voidptr)
    return c_function(_copy, signature, GRAPH_STAMP)
