"""Totals for a design whose strata are always separate areas."""

import numpy as np

from ..abundance import strata
from ..data.effort import Effort


def regional(density: np.ndarray, effort: Effort, covered: np.ndarray) -> dict[str, np.ndarray]:
    """The named results, from density by (groups or individuals, draw, stratum)."""
    return strata.regional(density, strata.Region(effort, covered))
