"""A row vector times a run of matrix exponentials, and the way back.

`packed` holds the vector's k entries and then each k × k matrix, row by row. `like` has k entries.
"""

import math

import numpy as np

from .expm import DERIVATIVE, DIRECTION, MATRIX, RESULT, exponential
from .jit import Floats, kernel


@kernel
def _path(packed: Floats, size: int) -> Floats:
    """The row vector before each step and after the last, by (step, entry)."""
    count = (len(packed) - size) // (size * size)
    path, work = np.zeros((count + 1, size)), np.zeros((6, size, size))
    for k in range(size):
        path[0, k] = packed[k]
    for step in range(count):
        for k in range(size):
            for j in range(size):
                work[MATRIX, k, j] = packed[size + (step * size + k) * size + j]
        factor = math.exp(exponential(work, False))
        for k in range(size):
            for j in range(size):
                path[step + 1, j] += path[step, k] * work[RESULT, k, j] * factor
    return path


@kernel
def product(packed: Floats, like: Floats) -> Floats:
    """start × exp(steps[0]) × exp(steps[1]) × ..."""
    return _path(packed, len(like))[-1].copy()


@kernel
def product_back(packed: Floats, pull: Floats) -> Floats:
    """The gradient of `product` · `pull` in `packed`.

    The adjoint of the exponential's derivative at M is its derivative at the transpose of M.
    """
    size = len(pull)
    path, work = _path(packed, size), np.zeros((6, size, size))
    gradient, later = np.empty(len(packed)), pull.copy()
    for step in range(len(path) - 2, -1, -1):
        at = size + step * size * size
        for k in range(size):
            for j in range(size):
                work[MATRIX, j, k] = packed[at + k * size + j]
                work[DIRECTION, k, j] = path[step, k] * later[j]
        factor, earlier = math.exp(exponential(work, True)), np.zeros(size)
        for k in range(size):
            for j in range(size):
                gradient[at + k * size + j] = work[DERIVATIVE, k, j] * factor
                earlier[k] += work[RESULT, j, k] * factor * later[j]
        later = earlier
    for k in range(size):
        gradient[k] = later[k]
    return gradient
