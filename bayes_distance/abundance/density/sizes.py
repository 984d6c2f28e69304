"""The warning for when group size varies in a way that a density model does not allow for."""

import numpy as np
import pandas as pd
from scipy import special

from ...data.arrays import Floats
from ..counted import Counted

SURPRISE = 0.001  # the probability of a warning, if size is the same everywhere
NOTABLE = 1.2  # a part's mean size over the model's, or the reverse
_FEWEST_TRANSECTS = 5  # with sightings, both in a part and outside it
_MOST_LEVELS = 20


def size_warnings(
    counted: Counted, weight: Floats, columns: pd.DataFrame, fitted: Floats | None = None
) -> list[str]:
    """A warning if size goes with one of the `columns`, which have a row for each transect.

    `weight` is each counted group's 1/p. The test is of log size, which one huge group sways less.
    `fitted` is each transect's mean size, if that has a formula.
    """
    sizes, transect = counted.sizes, counted.transect
    if not np.ptp(sizes):
        return []
    if fitted is None:
        fitted = np.full(len(columns), np.average(sizes, weights=weight))
    deviation = np.log(sizes / fitted[transect])
    deviation -= np.average(deviation, weights=weight)
    residual = np.bincount(transect, weight * deviation, len(columns))
    groups = np.bincount(transect, weight, len(columns))
    individuals = np.bincount(transect, weight * sizes, len(columns))
    parts = _parts(columns)
    for name, part in parts.items():
        fewest = min(np.count_nonzero(groups[part]), np.count_nonzero(groups[~part]))
        if fewest < _FEWEST_TRANSECTS:
            continue
        contrast = (part - groups[part].sum() / groups.sum()) * residual
        probability = 2 * special.ndtr(-abs(contrast.sum()) / np.sqrt(contrast @ contrast))
        own = individuals[part].sum() / groups[part].sum()
        modelled = np.average(fitted[part], weights=groups[part])
        if probability * len(parts) < SURPRISE and not 1 / NOTABLE < own / modelled < NOTABLE:
            return [
                f"Groups average {own:.3g} animals where {name}, but the density model gives them "
                f"{modelled:.3g}. So maps, trends and totals of individuals may be wrong. Put that "
                "column in a formula for group_size."
            ]
    return []


def _parts(columns: pd.DataFrame) -> dict[str, np.ndarray]:
    """Sets of transects: those at each level of a factor, or in a number's outer thirds."""
    parts = {}
    for name, values in columns.items():
        if values.dtype.kind in "fiu" and values.nunique() > 2:
            low, high = values.quantile([1 / 3, 2 / 3], interpolation="nearest")
            parts[f"'{name}' is at most {low:g}"] = (values <= low).to_numpy()
            parts[f"'{name}' is at least {high:g}"] = (values >= high).to_numpy()
        elif 1 < values.nunique() <= _MOST_LEVELS:
            for level in values.unique():
                label = f"{level:g}" if isinstance(level, float) else level
                parts[f"'{name}' is {label}"] = (values == level).to_numpy()
    return parts
