"""The log posterior as a C function for nutpie, compiled once for each design and kept on disk.

It chains kernels: the priors, two sparse products, the likelihood, and the way back. It reads every
array through a table of addresses and shapes, so new data, formulas or priors need no compiling.
"""

import ctypes
import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import batched
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numpy.typing import NDArray

from ..backend.cache import stamp_of
from ..backend.compiler import c_function
from ..backend.density import gather, scatter, to_parameters, to_point
from ..backend.kernel_op import from_source, link, unpacking
from ..data.arrays import Floats
from ..parameters.predictors import Predictors
from ..survey.likelihood import Likelihood, kernel_data
from .layout import Layout

type Arrays = Sequence[NDArray[np.generic]]

_DOUBLES = numba.types.CPointer(numba.float64)
SIGNATURE = numba.int64(
    numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.CPointer(numba.int64)
)
# Numba cannot loop over arrays of mixed types, so the lines that unpack the table are generated.
# nutpie takes 0 for success, and a positive number for a point that it should step back from.
_SOURCE = """\
def function(size, x, gradient, value, table):
    point, out = carray(x, (size,)), carray(gradient, (size,))
{unpacking}
    try:
        linked, log_prior, on_point, slopes = to_parameters((point, fixed, kinds, numbers, effects))
        theta = gather((linked, centring_index, centring_weight))
        total, on_theta = 0.0, 0 * centring_weight[:, 0]
{likelihoods}
        on_linked = scatter((on_theta, centring_index, centring_weight, linked))
{pymc_priors}
        from_data = to_point((on_linked, point, slopes, kinds, effects))
    except Exception:
        return 1
    value[0] = log_prior + total
    for i in range(size):
        out[i] = on_point[i] + from_data[i]
        if not math.isfinite(out[i]):
            return 3
    return 0 if math.isfinite(value[0]) else 4
"""
_PYMC_PRIORS = """\
        extra = pymc_priors((gather((linked, prior_index, prior_weight)), {data}))
        log_prior += extra[0]
        on_linked += scatter((extra[1], prior_index, prior_weight, linked))
"""
_LIKELIHOOD = """\
        own = {own}
        result = likelihood{k}({arguments})
        total += power{k}[0] * result[0]
        on_own = scatter((power{k}[0] * result[1], index{k}, weight{k}, own))
        on_theta += {back}
"""
_NAMES = "fixed", "kinds", "numbers", "effects", "centring_index", "centring_weight"


def _as_tuple(names: Sequence[str]) -> str:
    """Python builds a tuple of over 30 names in a way that Numba cannot read, so it is in parts."""
    return " + ".join(f"({', '.join(part)}{',' * (len(part) == 1)})" for part in batched(names, 30))


def _added(k: int, part: Likelihood, own: Predictors | None) -> tuple[str, dict[str, Any]]:
    """The lines that add one part of the likelihood, and the arrays that they read."""
    data = {f"data{k}_{j}": array for j, array in enumerate(part.data)}
    sparse = kernel_data(part.predictors.index, part.predictors.weight, [float(part.power)])
    arrays = dict(zip((f"index{k}", f"weight{k}", f"power{k}"), sparse, strict=True)) | data
    forth, back = "theta", "on_own"
    if own is not None:
        names = f"own_index{k}", f"own_weight{k}"
        arrays |= dict(zip(names, kernel_data(own.index, own.weight), strict=True))
        forth = f"gather((theta, {', '.join(names)}))"
        back = f"scatter((on_own, {', '.join(names)}, theta))"
    arguments = _as_tuple([f"gather((own, index{k}, weight{k}))", *data])
    return _LIKELIHOOD.format(k=k, own=forth, back=back, arguments=arguments), arrays


def _linked(terms: Mapping[str, Likelihood], arrays: Arrays) -> dict[str, object]:
    """The kernels that the source calls."""
    fixed, kinds, numbers, effects, index, weight = arrays[:6]
    vector = np.zeros(0)
    functions: dict[str, object] = {
        "gather": link(gather, [vector, index, weight]),
        "scatter": link(scatter, [vector, index, weight, vector]),
        "to_parameters": link(to_parameters, [vector, fixed, kinds, numbers, effects]),
        "to_point": link(to_point, [vector, vector, vector, kinds, effects]),
    }
    for name, term in terms.items():
        functions[name] = link(term.compiled(), [vector, *term.data])
    return functions


class CDensity:
    """A compiled log density of `size` variables, with the table that points at its arrays."""

    def __init__(
        self, function: CFunc, arrays: Arrays, size: int, table: np.ndarray | None = None
    ) -> None:
        self.function, self.size = function, size
        self._arrays = arrays  # kept alive here
        entries = [entry for array in arrays for entry in (array.ctypes.data, *array.shape)]
        self.table = np.array(entries, dtype=np.int64) if table is None else table
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
        assert self.function.address is not None
        self._call = prototype(self.function.address)

    def __call__(self, free: Floats) -> tuple[float, Floats]:
        """The log density and its gradient at an unconstrained point."""
        free = np.ascontiguousarray(free, dtype=float)
        if free.shape != (self.size,):
            raise ValueError(f"the point must have {self.size} entries")
        value, gradient = np.full(1, np.nan), np.full(self.size, np.nan)
        self._call(self.size, *(a.ctypes.data for a in (free, gradient, value, self.table)))
        return float(value[0]), gradient

    def to_layout(self, point: Floats) -> Floats:
        """The model's own point. This density is of those same variables."""
        return point


class Density(CDensity):
    """That of one model."""

    def __init__(self, layout: Layout) -> None:
        first = *layout.prior_arrays(), *kernel_data(*layout.centring())
        named, terms, lines, of_priors = dict(zip(_NAMES, first, strict=True)), {}, "", ""
        for k, (part, own) in enumerate(layout.likelihood.parts):
            added, its_arrays = _added(k, part, own)
            terms[f"likelihood{k}"], lines, named = part, lines + added, named | its_arrays
        if (extra := layout.pymc_priors) is not None:
            data = {f"prior_data{j}": array for j, array in enumerate(extra.data)}
            index, weight = kernel_data(extra.predictors.index, extra.predictors.weight)
            named |= {"prior_index": index, "prior_weight": weight} | data
            terms["pymc_priors"], of_priors = extra, _PYMC_PRIORS.format(data=", ".join(data))
        arrays = list(named.values())
        source = _SOURCE.format(
            unpacking=unpacking(list(named), arrays), likelihoods=lines, pymc_priors=of_priors
        )
        kernels = [term.compiled() for term in terms.values()]
        made_from = [stamp_of(step) for step in (gather, to_parameters, link, *kernels)]
        made_from += [kernel.__name__ for kernel in kernels]
        function = from_source(source, SIGNATURE, made_from, lambda: _linked(terms, arrays))
        super().__init__(function, arrays, len(layout.order))
        self._terms = terms  # their arrays hold the addresses of what they keep alive


def _copy(size: int, expanded: int, x: Floats, out: Floats, table: int) -> int:
    for i in range(size):
        out[i] = x[i]
    return 0


@cache
def identity() -> CFunc:
    """nutpie's hook for turning a draw into variables. That is done afterwards, in NumPy."""
    signature = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.types.voidptr)
    return c_function(_copy, signature, hashlib.sha256(_copy.__code__.co_code).hexdigest())
