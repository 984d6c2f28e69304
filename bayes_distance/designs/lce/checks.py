"""The statistics that predictive checks compare between a survey and its replicates."""

import numpy as np

from ...survey.records import Replicate
from ...survey.statistics import share
from ..pairings.checks import median_of, summarise_line
from ..pairings.line import Detections
from ..pairings.places import end_to_end
from ..pairings.stretches import Stretches
from .survey import CameraSurvey


def summarise_for_checks(
    found: Detections, survey: CameraSurvey, stretches: Stretches
) -> Replicate:
    """Counts and gaps along the line, and across the strip if those are known."""
    summary = summarise_line(found, survey, stretches)
    if found.across is not None:
        place = end_to_end(found.transect, found.position, survey.effort.length, 0.0)
        summary.statistics |= _across_statistics(found, found.across, place, survey)
    return summary


def _across_statistics(
    found: Detections, across: np.ndarray, place: np.ndarray, survey: CameraSurvey
) -> dict[str, float]:
    outwards = abs(across) / survey.flight.half_width[found.transect]
    may_pair = (np.diff(found.observer) != 0) & (np.diff(place) <= survey.max_move)
    sideways = abs(np.diff(across))[may_pair]
    return {
        "share in the outer half of the strip": share(outwards > 0.5),
        "gap across the strip between neighbours in the two cameras, median": median_of(sideways),
    }
