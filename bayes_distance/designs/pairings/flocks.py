"""Whether one observer has too many close pairs of detections, as flocks give.

Pairs as close as the two detections of one group are compared with pairs that are only a little
farther apart. Density that varies along the line raises both alike, and flocks raise the
close ones alone. They must also stand out against wider surroundings, or a mere lack of pairs a
little farther apart would pass for flocks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.arrays import Floats
from .line import Line
from .places import pairs_within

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


def flock_warnings(survey: Line, spread: Floats, dispersion: float, remedy: str) -> list[str]:
    """A warning if the animals come in flocks.

    `spread` is the standard deviation of the gap between a group's two detections, by transect. A
    count of pairs has `dispersion` times the binomial variance, since both observers see some.
    """
    for deviations in CLOSE:
        near = deviations * spread
        counts = [count_pairs(survey, near, wider * near) for wider in SURROUNDINGS]
        if all(count.is_excess(len(survey.found), dispersion, SIGNIFICANCE) for count in counts):
            return [
                f"The animals come in flocks: there are {counts[-1].close:,.0f} pairs of "
                f"detections by one {survey.OBSERVER} within {np.median(near):.3g} of each other "
                f"along the line, where {counts[-1].expected:,.0f} are expected. Neighbours pass "
                "for recaptures, so density is probably too low, and its interval too narrow. "
                f"{remedy}"
            ]
    return []


def count_pairs(survey: Line, near: Floats, far: Floats) -> Count:
    """Pairs within `near` and within `far`, by transect. Each is a circle, which has no ends."""
    found, length = survey.found, survey.effort.length
    near, far = np.minimum(near, length / 2), np.minimum(far, length / 2)
    position = np.clip(found.position, 0, length[found.transect])
    close, around = np.zeros((2, len(length)))
    for own in found.by_observer():
        close += pairs_within(found.transect[own], position[own], length, near)
        around += pairs_within(found.transect[own], position[own], length, far)
    return Count(close.sum(), around.sum(), around @ (near / far))
