"""The compile options that every kernel shares, and elementary functions that vectorise."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from .cache import DiskCache
from .folders import cache_folder

Array = np.ndarray

# Infinities are kept: a parameter fixed at the edge of its range is infinite on its link scale.
_REORDER = {"contract", "arcp", "nsz", "reassoc"}


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # A private kernel gets no entry from Python, which would take a while to compile.
    private = function.__name__.startswith("_")
    wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": private}
    compiled = numba.njit(nogil=True, error_model="numpy", **wrappers, **options)(function)
    if function.__module__.startswith(f"{__package__}."):  # the stamp covers no other source
        key = f"{function.__module__}.{function.__qualname__}"
        compiled._cache = DiskCache(cache_folder(), function.__name__, key)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk."""
    return _compile(function, fastmath={"contract", "nsz"})


def summing(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, fastmath=_REORDER)


def inline(function: Callable[..., Any]) -> Any:
    """A scalar helper that is merged into its caller's loop."""
    return _compile(function, forceinline=True, fastmath={"contract"})


@intrinsic
def _as_float(context: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.float64))

    return numba.float64(numba.int64), build


@intrinsic
def _as_bits(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.int64))

    return numba.int64(numba.float64), build


_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


@inline
def exp(x: float) -> float:
    """exp(x) with x clipped to ±700. Unlike the C library's, a loop over it vectorises."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    return series * _as_float((_as_bits(shifted) + 1023) << 52)


@inline
def log(x: float) -> float:
    """log(x) for positive, normal x, in a form that vectorises."""
    bits = _as_bits(x)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # so that the mantissa is within a factor √2 of 1
    m = _as_float(bits - (power << 52))
    k = _as_float(power + 0x4338000000000000) - _ROUNDER
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (1.0 + z * (1 / 3)) + z2 * (1 / 5 + z * (1 / 7))
    high = (1 / 9 + z * (1 / 11)) + z2 * (1 / 13 + z * (1 / 15)) + z4 * (1 / 17 + z * (1 / 19))
    return k * _LN2_HIGH + (2.0 * s * (low + z4 * high) + k * _LN2_LOW) + (x - x)  # keeps NaN


@inline
def logistic(x: float) -> tuple[float, float]:
    """The logistic function and its complement, each accurate in its own tail."""
    e = math.exp(-abs(x))
    large = 1.0 / (1.0 + e)
    return (large, e * large) if x >= 0 else (e * large, large)
