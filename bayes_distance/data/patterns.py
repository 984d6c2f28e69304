"""What a column's values show it to be, whatever its header says.

Each function takes a value for each sighting, in the table's order. docs/false-alarms.md gives how
often they err.
"""

import numpy as np
import pandas as pd
from scipy import special

from .arrays import Floats, Integers

FEWEST = 20  # sightings, before a pattern in their values means anything
_MOST_PASSES = 12


def belongs_to_sightings(values: Floats, transect: Integers) -> bool:
    """Whether a sighting's value is unlike the one before, as a condition or a number is not."""
    order = np.argsort(transect, kind="stable")
    values, are_neighbours = values[order], np.diff(transect[order]) == 0
    if are_neighbours.sum() < FEWEST / 2:
        are_neighbours[:] = True
    steps = np.diff(values)[are_neighbours]
    # For independent values, the mean squared step is twice the variance.
    return bool(np.mean(steps**2) > values.var() and np.mean(steps == 1) < 0.6)


def are_counts(values: Floats, transect: Integers) -> bool:
    """Whether they are whole numbers that start low and thin out, as codes and times do not."""
    if len(values) < FEWEST or (values % 1).any() or len(np.unique(values)) < 3:
        return False
    middle = np.median(values)
    is_skewed = middle <= 8 or values.mean() > 1.1 * middle  # large groups differ most upwards
    if not is_skewed or not 0 <= values.min() <= max(2, middle / 4):
        return False
    third = np.ptp(values) / 3
    low, high = (values < values.min() + third).sum(), (values > values.max() - third).sum()
    thins_out = high <= len(values) / 5 and special.bdtr(high, low + high, 0.5) < 0.02
    return bool(thins_out) and belongs_to_sightings(values, transect)


def are_clock_positions(values: Floats) -> bool:
    """Whether they lie on both sides of 12 o'clock, and seldom behind."""
    if len(values) < FEWEST or (2 * values % 1).any() or values.min() < 0 or values.max() > 12:
        return False
    right, left = np.mean(values <= 3), np.mean((values >= 9) & (values < 12))
    return bool(min(right, left) > 0.15 and np.mean((values > 4) & (values < 8)) < 0.1)


def are_angles(values: Floats, distance: Floats) -> bool:
    """Whether they span a quarter, half or whole turn, or are the angles of these radial distances.

    Detection falls away from the line, so far sightings lie nearly ahead.
    """
    largest = np.abs(values).max(initial=0)
    if len(values) < FEWEST or not 45 <= largest <= 360 or len(set(values)) < 5:
        return False
    for turn in (90, 180, 360):
        reaches_end = 0.94 * turn <= largest <= turn and np.mean(abs(values) > turn / 2) > 0.15
        if reaches_end and values.min() < 0.15 * turn:
            return True
    across = np.abs(np.sin(np.radians(values)))
    return rank_correlation(across, distance) * np.sqrt(len(values)) < special.ndtri(0.002)


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's, or 0 if either is constant."""
    if not np.ptp(first) or not np.ptp(second):
        return 0.0
    return float(pd.Series(first).rank().corr(pd.Series(second).rank()))


def splits_into_passes(labels: np.ndarray, transect: Integers) -> bool:
    """Whether each transect's rows run through the same few labels, one block after another.

    Kinds of animal come in no order. Conditions come in blocks, but differ between transects.
    """
    order = np.argsort(transect, kind="stable")
    code, transect = pd.factorize(labels[order])[0], pd.factorize(transect[order])[0]
    if not 1 <= code.max(initial=0) < _MOST_PASSES:
        return False
    counts = np.zeros((transect.max() + 1, code.max() + 1))
    np.add.at(counts, (transect, code), 1)
    rows, share = counts.sum(axis=1), counts.sum(axis=0) / len(code)
    # The changes of label within transects: as found, the fewest possible, and if shuffled.
    changes = ((np.diff(code) != 0) & (np.diff(transect) == 0)).sum()
    fewest = ((counts > 0).sum(axis=1) - 1).sum()
    in_no_order = (rows - (counts**2).sum(axis=1) / rows).sum()
    if_spread_evenly = ((1 - (1 - share) ** rows[:, None]).sum(axis=1) - 1).sum()
    are_blocks = in_no_order - fewest >= 8 and changes - fewest <= (in_no_order - fewest) / 10
    are_alike = np.median(share) >= share.max() / 3  # unlike sorted sizes, which thin out
    return bool(are_blocks and are_alike and fewest >= max(0.75 * if_spread_evenly, 2))


def fills_a_grid(band: Floats, transect: Integers) -> bool:
    """Whether nearly every transect has the same number of rows in each band of distance."""
    counts = pd.crosstab(transect, band).to_numpy()
    return min(counts.shape) > 1 and len(counts) >= 5 and np.mean(np.ptp(counts, 1) == 0) >= 0.9


def have_equal_rows(transect: Integers) -> bool:
    """Whether nearly every transect has the same number of rows, and that is several."""
    rows = np.unique(transect, return_counts=True)[1]
    return bool(len(rows) >= 5 and np.median(rows) > 1 and np.mean(rows == np.median(rows)) >= 0.9)


def probability_of_rise(distance: Floats) -> float:
    """The probability of so few `distance`s near 0, if their density nowhere rises.

    Of those below the median, at least a third should then lie in the nearest third. A distance
    on a limit counts as half, since it may be rounded or be the middle of a bin.
    """
    median = np.quantile(distance, 0.5, method="higher")
    nearer = np.unique(distance[(distance > 0) & (distance < median)])
    if len(distance) < FEWEST or not len(nearer):
        return 1.0
    cut = nearer[np.abs(nearer - median / 3).argmin()]
    near, within = ((distance < x).sum() + (distance == x).sum() / 2 for x in (cut, median))
    return float(special.betainc(within - near, near + 1, 1 - cut / median))
