"""Reasons to doubt a fit of unmatched detections."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.arrays import Floats
from .line import Line, pairs_within
from .pairs import Pairs

# Whether one observer has too many close pairs of detections, as flocks give.
#
# Pairs as close as the two detections of one group are compared with pairs that are only a little
# farther apart. Density that varies along the line raises both alike, and flocks raise the
# close ones alone. They must also stand out against wider surroundings, or a mere lack of pairs a
# little farther apart would pass for flocks.

CLOSE = (1.5, 4.0)  # in standard deviations of the gap between a group's detections; each is tested
SURROUNDINGS = (6.0, 30.0)  # as multiples of what is close
SIGNIFICANCE = 0.01
FEWEST_COMPANIONS = 0.05  # for each detection; fewer hardly bias density


@dataclass(frozen=True)
class Count:
    """Pairs by one observer: the `close` ones among those `around`, and how many are `expected`."""

    close: float
    around: float
    expected: float

    def is_excess(self, detections: int, dispersion: float, significance: float) -> bool:
        """Whether the close pairs are enough to matter, and too many to be chance."""
        if 2 * (self.close - self.expected) <= FEWEST_COMPANIONS * detections:
            return False
        # The binomial tail, for counts that are scaled down to independent ones.
        successes, failures = self.close / dispersion, (self.around - self.close) / dispersion
        return special.betainc(successes, failures + 1, self.expected / self.around) < significance


def flock_warnings(line: Line, spread: Floats, dispersion: float, remedy: str) -> list[str]:
    """A warning if the animals come in flocks.

    `spread` is the standard deviation of the gap between a group's two detections, by transect. A
    count of pairs has `dispersion` times the binomial variance, since both observers see some.
    """
    for deviations in CLOSE:
        near = deviations * spread
        counts = [count_pairs(line, near, wider * near) for wider in SURROUNDINGS]
        if all(count.is_excess(len(line.found), dispersion, SIGNIFICANCE) for count in counts):
            return [
                f"The animals come in flocks: there are {counts[-1].close:,.0f} pairs of "
                f"detections by one {line.OBSERVER} within {np.median(near):.3g} of each other "
                f"along the line, where {counts[-1].expected:,.0f} are expected. Neighbours pass "
                "for recaptures, so density is probably too low, and its interval too narrow. "
                f"{remedy}"
            ]
    return []


def count_pairs(line: Line, near: Floats, far: Floats) -> Count:
    """Pairs within `near` and within `far`, by transect. Each is a circle, which has no ends."""
    found, length = line.found, line.effort.length
    near, far = np.minimum(near, length / 2), np.minimum(far, length / 2)
    position = np.clip(found.position, 0, length[found.transect])
    close, around = np.zeros((2, len(length)))
    for own in found.by_observer():
        close += pairs_within(found.transect[own], position[own], length, near)
        around += pairs_within(found.transect[own], position[own], length, far)
    return Count(close.sum(), around.sum(), around @ (near / far))


# Reasons to doubt a fit of unmatched detections.

MOST_BEYOND = 0.005  # the share of recaptures that may lie out of reach
MOST_FROM_EMPTY = 0.2  # the share of the total that strata with no detections may hold
_BY_TRANSECT = "Add (1 | transect) to the formula for group_density."


def no_pairs(line: Line, pairs: Pairs) -> list[str]:
    """A warning if nothing can be a recapture."""
    if len(pairs):
        return []
    return [
        f"No detections are within {line.REACH} of each other, so there are no recaptures and "
        f"only the priors keep density finite. Check {line.REACH} and its unit."
    ]


def small_reach(line: Line, spread: Floats, offset: Floats | float, fitted: str) -> list[str]:
    """A warning if the reach splits true pairs.

    The gap between a group's two detections has the standard deviation `spread` and the mean
    `offset`, by draw. `fitted` names what sets them.
    """
    reach, name, shift = line.reach, line.REACH, np.abs(offset)
    tails = special.ndtr((shift - reach) / spread) + special.ndtr((-shift - reach) / spread)
    if (beyond := tails.mean()) <= MOST_BEYOND:
        return []
    return [
        f"{name} is too small: at the fitted {fitted}, {beyond:.1%} of recaptures would be more "
        f"than {reach:g} apart. They are counted as two animals, which biases density upwards. "
        f"Raise {name} to at least {np.median(shift + 5 * spread):.3g}."
    ]


def clumping(
    line: Line, once: Floats, twice: Floats, fitted: int, remedy: str = _BY_TRANSECT
) -> list[str]:
    """A warning if the transects' counts vary more than `fitted` density parameters explain.

    Each cell expects this many groups to be detected `once`, and this many `twice`.
    """
    transect = line.cells.transect
    count = np.bincount(line.found.transect, minlength=len(line.effort))
    mean, variance = (np.bincount(transect, once + each * twice) for each in (2, 4))
    excess, freedom = ((count - mean) ** 2 / variance).sum(), len(count) - fitted
    if freedom < 2 or excess < 1.5 * freedom or special.chdtrc(freedom, excess) > 0.005:
        return []
    return [
        f"Counts vary {excess / freedom:.1f} times as much between transects as the model allows, "
        f"so the intervals are too narrow. {remedy}"
    ]


def empty_strata(line: Line, group_density: np.ndarray) -> list[str]:
    """A warning if strata with no detections hold much of the total.

    `group_density` is by (draw, stratum).
    """
    is_empty = line.stratum_counts == 0
    parts = group_density * line.stratum_weight
    share = np.mean(parts[:, is_empty].sum(axis=1) / parts.sum(axis=1))
    if share <= MOST_FROM_EMPTY:
        return []
    names = ", ".join(f"'{line.effort.strata[s]}'" for s in np.flatnonzero(is_empty)[:5])
    return [
        f"Strata with no detections ({names}{', ...' if is_empty.sum() > 5 else ''}) hold "
        f"{share:.0%} of the total. Their effort is too small to show that they are empty, so "
        "that part rests on the prior. Merge them with similar strata, or report them apart."
    ]
