"""Products with a sparse matrix that holds the same number of entries in each row.

Row i has `weight[i, k]` in column `index[i, k]`. A zero weight is skipped, so it is safe beside
an infinite value.
"""

import numpy as np

from .jit import Floats, Ints, kernel


@kernel
def gather(vector: Floats, index: Ints, weight: Floats) -> Floats:
    """The matrix times `vector[column]`, as an array over rows."""
    out = np.empty(index.shape[0])
    for i in range(index.shape[0]):
        total = 0.0
        for k in range(index.shape[1]):
            if weight[i, k] != 0.0:
                total += weight[i, k] * vector[np.uint64(index[i, k])]
        out[i] = total
    return out


@kernel
def scatter(vector: Floats, index: Ints, weight: Floats, like: Floats) -> Floats:
    """The transposed matrix, times `vector[row]`. The result is as long as `like`."""
    out = np.zeros(len(like))
    for i in range(index.shape[0]):
        for k in range(index.shape[1]):
            if weight[i, k] != 0.0:
                out[np.uint64(index[i, k])] += weight[i, k] * vector[i]
    return out
