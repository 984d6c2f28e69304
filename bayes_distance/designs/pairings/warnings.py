"""Reasons to doubt a fit of unmatched detections."""

import numpy as np
from scipy import special

from ...data.arrays import Floats
from .line import Line
from .pairs import Pairs

MOST_BEYOND = 0.005  # the share of recaptures that may lie out of reach
MOST_FROM_EMPTY = 0.2  # the share of the total that strata with no detections may hold
_BY_TRANSECT = "Add (1 | transect) to the formula for group_density."


def no_pairs(survey: Line, pairs: Pairs) -> list[str]:
    """A warning if nothing can be a recapture."""
    if len(pairs):
        return []
    return [
        f"No detections are within {survey.REACH} of each other, so there are no recaptures and "
        f"only the priors keep density finite. Check {survey.REACH} and its unit."
    ]


def small_reach(survey: Line, spread: Floats, offset: Floats | float, fitted: str) -> list[str]:
    """A warning if the reach splits true pairs.

    The gap between a group's two detections has the standard deviation `spread` and the mean
    `offset`, by draw. `fitted` names what sets them.
    """
    reach, name, shift = survey.reach, survey.REACH, np.abs(offset)
    tails = special.ndtr((shift - reach) / spread) + special.ndtr((-shift - reach) / spread)
    if (beyond := tails.mean()) <= MOST_BEYOND:
        return []
    return [
        f"{name} is too small: at the fitted {fitted}, {beyond:.1%} of recaptures would be more "
        f"than {reach:g} apart. They are counted as two animals, which biases density upwards. "
        f"Raise {name} to at least {np.median(shift + 5 * spread):.3g}."
    ]


def clumping(
    survey: Line, once: Floats, twice: Floats, fitted: int, remedy: str = _BY_TRANSECT
) -> list[str]:
    """A warning if the transects' counts vary more than `fitted` density parameters explain.

    Each cell expects this many groups to be detected `once`, and this many `twice`.
    """
    transect = survey.cells.transect
    count = np.bincount(survey.found.transect, minlength=len(survey.effort))
    mean, variance = (np.bincount(transect, once + each * twice) for each in (2, 4))
    excess, freedom = ((count - mean) ** 2 / variance).sum(), len(count) - fitted
    if freedom < 2 or excess < 1.5 * freedom or special.chdtrc(freedom, excess) > 0.005:
        return []
    return [
        f"Counts vary {excess / freedom:.1f} times as much between transects as the model allows, "
        f"so the intervals are too narrow. {remedy}"
    ]


def empty_strata(survey: Line, group_density: np.ndarray) -> list[str]:
    """A warning if strata with no detections hold much of the total.

    `group_density` is by (draw, stratum).
    """
    is_empty = survey.stratum_counts == 0
    parts = group_density * survey.stratum_weight
    share = np.mean(parts[:, is_empty].sum(axis=1) / parts.sum(axis=1))
    if share <= MOST_FROM_EMPTY:
        return []
    names = ", ".join(f"'{survey.effort.strata[s]}'" for s in np.flatnonzero(is_empty)[:5])
    return [
        f"Strata with no detections ({names}{', ...' if is_empty.sum() > 5 else ''}) hold "
        f"{share:.0%} of the total. Their effort is too small to show that they are empty, so "
        "that part rests on the prior. Merge them with similar strata, or report them apart."
    ]
