"""The compile options that every kernel shares, and elementary functions that vectorise."""

import math
from collections.abc import Callable, Sequence

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba.core import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from .compiler import dispatcher

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# An intrinsic returns its signature, and a function that writes its LLVM instructions.
Lowering = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, Sequence[Value]], Value]]


def _compile[R](
    function: Callable[..., R], fastmath: set[str], forceinline: bool = False
) -> Callable[..., R]:
    """`fastmath` must keep infinities: a parameter at its range's edge has an infinite link."""
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "forceinline": forceinline,
        "no_cfunc_wrapper": True,
    }
    return dispatcher(function, options)


def kernel[R](function: Callable[..., R]) -> Callable[..., R]:
    """Compile on first use, and keep the result on disk."""
    return _compile(function, {"contract", "nsz"})


def summing[R](function: Callable[..., R]) -> Callable[..., R]:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, {"contract", "nsz", "arcp", "reassoc"})


def inline[R](function: Callable[..., R]) -> Callable[..., R]:
    """A helper that is merged into its caller's loop."""
    return _compile(function, {"contract"}, forceinline=True)


def _reinterpret(
    context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
) -> Value:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _as_float(context: object, bits: types.Integer) -> Lowering:
    """The float that has these 64 bits: a sign, 11 of exponent and 52 of mantissa."""
    return numba.float64(numba.int64), _reinterpret


@intrinsic
def _as_bits(context: object, value: types.Float) -> Lowering:
    """The inverse of `_as_float`."""
    return numba.int64(numba.float64), _reinterpret


# log 2 in two parts, so that a whole multiple of the first is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # those of √½
_PER_LN2 = 1 / math.log(2)


@inline
def exp(x: float) -> float:
    """exp(x) with x clipped to ±700. Unlike the C library's, a loop over it vectorises.

    With x = k log 2 + r and k whole, it is 2^k times the Taylor series of exp(r).
    """
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * _PER_LN2 + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    two_to_the_k = _as_float((_as_bits(shifted) + 1023) << 52)
    return series * two_to_the_k


@inline
def log(x: float) -> float:
    """log(x) for positive, normal x, in a form that vectorises.

    With x = 2^k m, it is k log 2 plus the series of log m = 2 atanh(s), s = (m - 1) / (m + 1).
    """
    bits = _as_bits(x)
    power = (bits - _ROOT_HALF_BITS) >> 52  # so that the mantissa is within a factor √2 of 1
    m = _as_float(bits - (power << 52))
    k = _as_float(power + _ROUNDER_BITS) - _ROUNDER
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (1.0 + z * (1 / 3)) + z2 * (1 / 5 + z * (1 / 7))
    high = (1 / 9 + z * (1 / 11)) + z2 * (1 / 13 + z * (1 / 15)) + z4 * (1 / 17 + z * (1 / 19))
    zero_or_nan = x - x  # so that NaN gives NaN
    return k * _LN2_HIGH + (2.0 * s * (low + z4 * high) + k * _LN2_LOW) + zero_or_nan


@inline
def logistic(x: float) -> tuple[float, float]:
    """The logistic function and its complement, each accurate in its own tail."""
    e = math.exp(-abs(x))
    large = 1.0 / (1.0 + e)
    return (large, e * large) if x >= 0 else (e * large, large)
