"""The kinds of NumPy array and of random seed that the package passes around."""

import numpy as np
from numpy.typing import NDArray

from .errors import whole_number

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]
type Flags = NDArray[np.bool_]
type Texts = NDArray[np.object_]


type Seed = int | np.random.Generator | None


def generator(seed: Seed) -> np.random.Generator:
    """A generator from a checked seed. A generator stands for itself."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = whole_number("seed", seed, 0)
    return np.random.default_rng(seed)
