"""The log posterior as a C function for nutpie, compiled once for each design and kept on disk.

It chains kernels: the priors, two sparse products, the likelihood, and the way back. It reads every
array through a table of addresses and shapes, so new data, formulas or priors need no compiling.
"""

import ctypes
import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import batched

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numpy.typing import NDArray

from ..backend.cache import stamp_of
from ..backend.compiler import c_function
from ..backend.density import gather, scatter, to_parameters, to_point
from ..backend.kernel_op import from_source, link, unpacking
from ..data.arrays import Floats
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
        eta = gather((theta, index, weight))
        result = likelihood({arguments}){power}
        on_theta = scatter((result[1], index, weight, theta))
        on_linked = scatter((on_theta, centring_index, centring_weight, linked))
{pymc_priors}
        from_data = to_point((on_linked, point, slopes, kinds, effects))
    except Exception:
        return 1
    value[0] = log_prior + result[0]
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
_POWER = "\n        result = power[0] * result[0], power[0] * result[1]"
_NAMES = (
    *("fixed", "kinds", "numbers", "effects"),
    *("centring_index", "centring_weight", "index", "weight"),
)


def _as_tuple(names: Sequence[str]) -> str:
    """Python builds a tuple of over 30 names in a way that Numba cannot read, so it is in parts."""
    return " + ".join(f"({', '.join(part)}{',' * (len(part) == 1)})" for part in batched(names, 30))


def _source(arrays: Arrays, of_priors: Arrays, power: Arrays) -> str:
    data = [f"data{k}" for k in range(len(arrays) - len(_NAMES))]
    names, pymc_priors = [*_NAMES, *data], ""
    if of_priors:
        prior_data = [f"prior_data{k}" for k in range(len(of_priors) - 2)]
        names += ["prior_index", "prior_weight", *prior_data]
        pymc_priors = _PYMC_PRIORS.format(data=", ".join(prior_data))
    lines = unpacking([*names, *["power"] * len(power)], [*arrays, *of_priors, *power])
    return _SOURCE.format(
        unpacking=lines,
        arguments=_as_tuple(["eta", *data]),
        power=_POWER if power else "",
        pymc_priors=pymc_priors,
    )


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
        likelihood, predictors = layout.likelihood, layout.likelihood.predictors
        sparse = kernel_data(*layout.centring(), predictors.index, predictors.weight)
        arrays = [*layout.prior_arrays(), *sparse, *likelihood.data]
        terms, of_priors = {"likelihood": likelihood}, []
        if (extra := layout.pymc_priors) is not None:
            terms["pymc_priors"] = extra
            of_priors = [*kernel_data(extra.predictors.index, extra.predictors.weight), *extra.data]
        power = [] if likelihood.power == 1 else [np.array([likelihood.power])]
        source = _source(arrays, of_priors, power)
        kernels = [term.compiled() for term in terms.values()]
        made_from = [stamp_of(step) for step in (gather, to_parameters, link, *kernels)]
        made_from += [kernel.__name__ for kernel in kernels]
        function = from_source(source, SIGNATURE, made_from, lambda: _linked(terms, arrays))
        super().__init__(function, [*arrays, *of_priors, *power], len(layout.order))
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
