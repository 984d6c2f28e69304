"""A model's C function inside the change of variables of `decoupling.py`, as another C function.

It calls the model's by address, so it is compiled once for every design. No gradient passes
through Python, and chains run side by side.
"""

import hashlib
import threading
from collections.abc import Sequence
from functools import cache

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.types.misc import CPointer
from numba.core.typing import Signature
from numba.extending import intrinsic

from ..data.arrays import Floats
from ..kernels.decoupling import DEVIATION, to_plain, to_plain_back
from ..kernels.jit import Lowering
from ..kernels.priors import to_parameters
from ..kernels.sources import stamp_of
from .compiled import Arrays, CDensity, from_source, unpacking

# The model's point is handed over in nutpie's own array for the gradient, which outlives the call.
_SOURCE = """\
def density(size, x, gradient, value, table):
    point, out = carray(x, (size,)), carray(gradient, (size,))
{unpacking}
    free = np.empty(len(spans))
    for e in range(len(spans)):
        free[e] = point[spans[e, DEVIATION]]
    deviations, _, _, slopes = to_parameters(free, fixed, kinds, numbers, effects)
    change = spans, medians, terms, directions, response
    plain, rotated = to_plain(point, deviations, *change)
    for i in range(size):
        out[i] = plain[i]
    on_plain = plain.copy()
    status = call(inner[0], size, gradient, on_plain.ctypes.data, value, inner[1])
    if status:
        return status
    log_jacobian, on_point = to_plain_back(on_plain, rotated, deviations, slopes, *change)
    value[0] += log_jacobian
    for i in range(size):
        out[i] = on_point[i]
        if not math.isfinite(out[i]):
            return 3
    return 0 if math.isfinite(value[0]) else 4
"""
_NAMES = (
    *("inner", "fixed", "kinds", "numbers", "effects"),
    *("spans", "medians", "terms", "directions", "response"),
)
_lock = threading.Lock()


@intrinsic
def _call(
    context: object,
    address: types.Integer,
    size: types.Integer,
    x: CPointer,
    gradient: types.Integer,
    value: CPointer,
    table: types.Integer,
) -> Lowering:
    """Call the C function at `address`. `gradient` and `table` are addresses too."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        address, size, x, gradient, value, table = given
        gradient, table = builder.inttoptr(gradient, x.type), builder.inttoptr(table, x.type)
        kind = ir.FunctionType(ir.IntType(64), [size.type, *[x.type] * 4])
        function = builder.inttoptr(address, kind.as_pointer())
        return builder.call(function, [size, x, gradient, value, table])

    return numba.int64(address, size, x, gradient, value, table), lower


@cache
def _function(source: str) -> CFunc:
    kernels = {each.__name__: each for each in (to_parameters, to_plain, to_plain_back)}
    made_from = [stamp_of(Decoupled.to_layout), source]  # this file, and all that it imports
    key = hashlib.sha256(repr(made_from).encode()).hexdigest()[:24]
    return from_source(source, key, {**kernels, "call": _call, "np": np, "DEVIATION": DEVIATION})


class Decoupled(CDensity):
    """A log density as a function of the new variables.

    `priors` are the arrays of `to_parameters` for the effects' deviations alone, and `change` those
    of `kernels/decoupling.py`.
    """

    def __init__(self, density: CDensity, priors: Arrays, change: Arrays) -> None:
        self._density, self._priors, self._change = density, priors, change
        inner = np.array([density.function.address, density.table.ctypes.data], dtype=np.int64)
        arrays = [inner, *priors, *change]
        with _lock:
            function = _function(_SOURCE.format(unpacking=unpacking(_NAMES, arrays)))
        super().__init__(function, arrays, len(change[-1]))

    def to_layout(self, point: Floats) -> Floats:
        """The model's own point."""
        point = np.array(point, dtype=float)
        free = point[self._change[0][:, DEVIATION].astype(int)]
        deviations = to_parameters(free, *self._priors)[0]
        return to_plain(point, deviations, *self._change)[0]
