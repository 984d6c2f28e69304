"""Elementary functions of any argument, in forms that let a loop use vector instructions.

`jit.py` has the series for ordinary arguments. These add what a user's curve can also meet: zero,
infinity, NaN and negative numbers. Each `if` picks between two values, and is no branch.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from . import jit
from .jit import Floats, inline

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
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return (x if x > 0 else 0.0) + log1p(exp(-abs(x)))


@inline
def erfc(x: float) -> float:
    """The complementary error function, accurate far into its tail."""
    size = 30.0 if abs(x) > 30 else abs(x)  # it has underflowed by then
    t, even, odd = (size - _MIDDLE) / (size + _MIDDLE), 0.0, 0.0
    for k in range(len(_SCALED_ERFC) - 2, -1, -2):
        even, odd = _SCALED_ERFC[k] + even * (t * t), _SCALED_ERFC[k + 1] + odd * (t * t)
    tail = (even + t * odd) / (1 + 2 * size) * exp(-size * size)
    return 2.0 - tail if x < 0 else tail


@inline
def digamma(x: float) -> float:
    """For positive x, by its recurrence and then its asymptotic series. Elsewhere it is NaN."""
    skipped, y = 0.0, x + 10
    for k in range(10):
        skipped += 1 / (x + k)
    z = 1 / (y * y)
    series = z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z / 132))))
    return log(y) - 0.5 / y - series - skipped if x > 0 else math.nan
