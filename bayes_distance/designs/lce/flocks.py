"""Whether one camera sees too many close pairs: in flocks, or in patches of higher density.

For flocks, pairs at the scale of the animals' movement are compared with pairs that are only a
little farther apart. Density that varies along the line raises both alike, and flocks raise the
close ones alone. They must also stand out against wider surroundings, or a mere lack of pairs a
little farther apart would pass for flocks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.arrays import Floats
from ...kernels import cameras
from .places import pairs_within
from .rates import detection_chances
from .survey import CameraSurvey

CLOSE = (1.5, 4.0)  # in deviations of a move over the lag; each is tested
SURROUNDINGS = (6.0, 30.0)  # as multiples of what is close
PATCHES = (20.0, 100.0)  # in deviations of a move; each is compared with the whole line
SIGNIFICANCE = 0.01
FEWEST_COMPANIONS = 0.05  # for each detection; fewer hardly bias density


@dataclass(frozen=True)
class _Count:
    """Pairs on one camera: the `close` ones among those `around`, and how many are `expected`."""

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


def flock_cautions(survey: CameraSurvey, eta: Floats, cells: Floats) -> list[str]:
    """A caution if the animals come in flocks. `eta` is the fit's, by (cell, predictor)."""
    move, dispersion = _move(survey, eta), _dispersion(eta, cells)
    for deviations in CLOSE:
        near = deviations * move
        counts = [_count(survey, near, wider * near) for wider in SURROUNDINGS]
        if all(count.is_excess(len(survey.found), dispersion, SIGNIFICANCE) for count in counts):
            return [
                f"The animals come in flocks: there are {counts[-1].close:,.0f} pairs of "
                f"detections on one camera within {np.median(near):.3g} of each other along the "
                f"line, where {counts[-1].expected:,.0f} are expected. Neighbours pass for "
                "recaptures, so density is probably too low, and its interval too narrow. Record "
                "each flock as one detection at its centre, with a size, and fit again."
            ]
    return []


def patch_cautions(survey: CameraSurvey, eta: Floats, cells: Floats) -> list[str]:
    """For `ccr`, a caution if density varies within the lines."""
    move, dispersion, length = _move(survey, eta), _dispersion(eta, cells), survey.effort.length
    for deviations in PATCHES:
        count = _count(survey, np.minimum(deviations * move, length / 20), length)
        if count.is_excess(len(survey.found), dispersion, SIGNIFICANCE / 4):
            ratio = count.close / count.expected
            return [
                f"Density varies along the lines: detections have {ratio:.2f} times as many "
                "neighbours as an even spread gives. ccr takes some of them for "
                "recaptures, so it can be far out, and its interval is too narrow. Cut the lines "
                "into strata of even density, or use fit, which this disturbs much less."
            ]
    return []


def _move(survey: CameraSurvey, eta: Floats) -> Floats:
    """The deviation of a move over the lag, by transect."""
    move = np.exp(np.median(eta[:, cameras.MOVEMENT])) * np.sqrt(survey.flight.lag)
    return np.minimum(move, survey.max_move / 2)  # a fit with no recaptures can give any movement


def _dispersion(eta: Floats, cells: Floats) -> float:
    """A count of pairs varies more than a binomial one, since both cameras see some of them."""
    chances = detection_chances(eta, cells)
    with np.errstate(invalid="ignore"):
        seen_again = np.nan_to_num(chances["p_both"] ** 2 / (chances["p_1"] * chances["p_2"]))
    return float(1 + seen_again.mean())


def _count(survey: CameraSurvey, near: Floats, far: Floats) -> _Count:
    """Pairs within `near` and within `far`, by transect. Each is a circle, which has no ends."""
    found, length = survey.found, survey.effort.length
    near, far = np.minimum(near, length / 2), np.minimum(far, length / 2)
    close, around = np.zeros((2, len(length)))
    for own in found.by_camera():
        close += pairs_within(found.transect[own], found.position[own], length, near)
        around += pairs_within(found.transect[own], found.position[own], length, far)
    return _Count(close.sum(), around.sum(), around @ (near / far))
