"""Random generators from users' seeds."""

import numpy as np

from .errors import whole_number

type Seed = int | np.random.Generator | None


def generator(seed: Seed) -> np.random.Generator:
    """A generator from a checked seed. A generator stands for itself."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = whole_number("seed", seed, 0)
    return np.random.default_rng(seed)
