"""Loops that use vector instructions: their elementary functions, and a rewrite that calls them."""

import math
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from pytensor import scalar
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.link.numba.dispatch.basic import (
    numba_funcify,
    numba_typify,
    register_funcify_and_cache_key,
)
from pytensor.link.utils import fgraph_to_python
from pytensor.tensor.elemwise import Elemwise
from scipy import special

from . import jit
from .jit import Floats, inline

# Elementary functions of any argument, in forms that let a loop use vector instructions.
#
# `jit.py` has the series for ordinary arguments. These add what a user's curve can also meet:
# zero, infinity, NaN and negative numbers. Each `if` picks between two values, and is no branch.

_SMALLEST_NORMAL = 2.0**-1022
_LIFT = 64  # so many doublings make any positive float normal
_MIDDLE = 4.0  # t = (x - this) / (x + this) takes the positive numbers to between -1 and 1


def _scaled_erfc(t: Floats) -> Floats:
    """(1 + 2x) exp(x²) erfc(x), which is so smooth in t that one polynomial gives it."""
    x = _MIDDLE * (1 + t) / (1 - t)
    return (1 + 2 * x) * special.erfcx(x)


_KNOTS = chebyshev.chebpts1(22)
_SCALED_ERFC = chebyshev.cheb2poly(chebyshev.chebfit(_KNOTS, _scaled_erfc(_KNOTS), len(_KNOTS) - 1))


@inline
def exp(x: float) -> float:
    """As a square, it overflows and underflows where it should."""
    root = jit.exp(x / 2)
    return root * root


@inline
def expm1(x: float) -> float:
    """Near 0, where exp(x) - 1 would cancel, it is the Taylor series."""
    tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880))))
    series = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail))))
    difference = exp(x) - 1.0
    return series if abs(x) < 0.1 else difference


@inline
def log(x: float) -> float:
    """It is -inf at 0, and NaN below."""
    is_small = x < _SMALLEST_NORMAL
    ordinary = jit.log(x * (2.0**_LIFT if is_small else 1.0))
    result = ordinary - (_LIFT * math.log(2) if is_small else 0.0)
    result = math.inf if x == math.inf else result
    result = -math.inf if x == 0 else result
    return math.nan if x < 0 else result


@inline
def log1p(x: float) -> float:
    """log(1 + x), plus the first-order effect of what was rounded off that sum."""
    total = 1.0 + x
    rounded_off = (x - (total - 1.0)) / total
    return log(total) + (rounded_off if abs(x) < 1 else 0.0)


@inline
def power(x: float, y: float) -> float:
    """exp(y log |x|), with the sign of a negative x to a whole power."""
    size = exp(y * log(abs(x)))
    sign = 1.0 if np.floor(y / 2) == y / 2 else -1.0
    sign = sign if np.floor(y) == y else math.nan
    result = size * (sign if x < 0 else 1.0)
    return 1.0 if y == 0 else result


@inline
def sigmoid(x: float) -> float:
    """The logistic function."""
    return 1.0 / (1.0 + exp(-x))


@inline
def erfc(x: float) -> float:
    """The complementary error function, accurate far into its tail."""
    size = 30.0 if abs(x) > 30 else abs(x)  # it has underflowed by then
    t, even, odd = (size - _MIDDLE) / (size + _MIDDLE), 0.0, 0.0
    for k in range(len(_SCALED_ERFC) - 2, -1, -2):
        even, odd = _SCALED_ERFC[k] + even * (t * t), _SCALED_ERFC[k + 1] + odd * (t * t)
    tail = (even + t * odd) / (1 + 2 * size) * exp(-size * size)
    return 2.0 - tail if x < 0 else tail


# A rewrite that lets a graph's loops use vector instructions.
#
# A loop that calls a function must take its elements one at a time, and PyTensor's loops call both
# their own body and the C library's exp, log and pow. Here the body is merged into the loop, with
# the functions above. The rewrite is applied only to our own kernels.

type Step = Callable[..., float]  # a compiled function of numbers

_AFTER_FUSION = 49.2  # the place among PyTensor's rewrites at which each loop's body is whole
_ELEMENTARY: dict[scalar.ScalarOp, Step] = {
    scalar.erfc: erfc,
    scalar.exp: exp,
    scalar.expm1: expm1,
    scalar.log: log,
    scalar.log1p: log1p,
    scalar.pow: power,
    scalar.sigmoid: sigmoid,
}


class LoopBody(scalar.Composite):
    """What a loop computes for each element."""


def _on_numbers(op: scalar.ScalarOp, dtypes: Iterable[str]) -> Apply:
    return op.make_node(*(scalar.get_scalar_type(dtype)() for dtype in dtypes))


def _step(op: scalar.ScalarOp, node: Apply, **options: object) -> Step:
    if not isinstance(op, scalar.Composite):
        return _single_step(op, tuple(each.type.dtype for each in node.inputs))
    return inline(
        fgraph_to_python(op.fgraph, _step, type_conversion_fn=numba_typify, squeeze_output=True)
    )


@cache
def _single_step(op: scalar.ScalarOp, dtypes: tuple[str, ...]) -> Step:
    """It is kept, since Numba would otherwise compile each sum and product of a graph afresh."""
    if op in _ELEMENTARY and set(dtypes) == {"float64"}:
        return _ELEMENTARY[op]
    return numba_funcify(op, node=_on_numbers(op, dtypes))


@register_funcify_and_cache_key(LoopBody)
def _in_numba(op: LoopBody, node: Apply, **options: object) -> tuple[Step, None]:
    """There is no key for PyTensor's cache, since ours holds the whole kernel."""
    return _step(op, node), None


@node_rewriter([Elemwise])
def _merge_body(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    op = node.op.scalar_op
    if isinstance(op, LoopBody):
        return None
    is_fused = isinstance(op, scalar.Composite)
    body = op if is_fused else _on_numbers(op, (each.type.dtype for each in node.inputs))
    return Elemwise(LoopBody(body.inputs, body.outputs)).make_node(*node.inputs).outputs


VECTORISE = dfs_rewriter(_merge_body), _AFTER_FUSION  # for `Mode.register`
