"""Is the key valid?"""

import numpy as np

from ...data.errors import plural
from ...parameters.vector import Parameters
from ...survey.curves import CurveCheck
from ..distances.integrals import NEAREST
from ..distances.keys import Adjusted
from .sightings import MatchedSightings


def key_checks(sightings: MatchedSightings, parameters: Parameters) -> list[CurveCheck]:
    """That of an adjusted key, or of a user's key, which has passed it under the priors."""
    form, window = sightings.form, sightings.window
    if form.key is None or not form.key.where:
        return []
    distances = window.right * np.linspace(NEAREST, 1, 101)
    frame = form.shaping(parameters, sightings.population)
    if isinstance(form.key.function, Adjusted):
        unfloored = form.key._replace(function=form.key.function.without_floor())
        return [CurveCheck(unfloored, parameters, frame, {"y": distances}, falls=True)]
    check = CurveCheck(form.key, parameters, frame, {"y": distances})
    check.require_valid_under_priors()
    return [check]


def zero_warnings(sightings: MatchedSightings) -> list[str]:
    """A warning if a key that is 0 on the line meets sightings at exactly 0."""
    zeros = int((sightings.distance == 0).sum())
    if not zeros or not sightings.form.peaks_off_the_line:
        return []
    return [
        f"The gamma key is 0 on the line, but the data have {plural(zeros, 'distance')} of exactly "
        "0. That flattens the curve, and abundance may be far too low. Give `bins`, or another key."
    ]
