"""Whether one camera sees too many close pairs: in flocks, or in patches of higher density."""

import numpy as np

from ...data.arrays import Floats
from ...kernels import cameras
from ..pairings import flocks
from .rates import detection_probabilities
from .survey import CameraSurvey

PATCHES = (20.0, 100.0)  # in deviations of a move; each is compared with the whole line


def flock_warnings(survey: CameraSurvey, eta: Floats, cells: Floats) -> list[str]:
    """A warning if the animals come in flocks. `eta` is the fit's, by (cell, predictor)."""
    remedy = "Record each flock as one detection at its centre, with a size, and fit again."
    return flocks.flock_warnings(survey, _move(survey, eta), _dispersion(eta, cells), remedy)


def patch_warnings(survey: CameraSurvey, eta: Floats, cells: Floats) -> list[str]:
    """For `ccr`, a warning if density varies within the lines."""
    move, dispersion, length = _move(survey, eta), _dispersion(eta, cells), survey.effort.length
    for deviations in PATCHES:
        count = flocks.count_pairs(survey, np.minimum(deviations * move, length / 20), length)
        if count.is_excess(len(survey.found), dispersion, flocks.SIGNIFICANCE / 4):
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
    return np.minimum(move, survey.reach / 2)  # a fit with no recaptures can give any movement


def _dispersion(eta: Floats, cells: Floats) -> float:
    """A count of pairs varies more than a binomial one, since both cameras see some of them."""
    probabilities = detection_probabilities(eta, cells)
    with np.errstate(invalid="ignore"):
        seen_again = np.nan_to_num(
            probabilities["p_both"] ** 2 / (probabilities["p_1"] * probabilities["p_2"])
        )
    return float(1 + seen_again.mean())
