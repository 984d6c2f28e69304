"""Is the key valid, and can the data tell dependence from low detection?"""

from collections.abc import Callable

import numpy as np

from ...data.arrays import Floats
from ...data.errors import plural
from ...inference.mle import UNRELIABLE_CORRELATION
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters, Values
from ...survey.curves import CurveCheck
from ...survey.records import Remarks
from ..distances.integrals import NEAREST
from ..distances.keys import Adjusted
from .accelerator import logistic_rows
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


def zero_cautions(sightings: MatchedSightings) -> list[str]:
    """A caution if a key that is 0 on the line meets sightings at exactly 0."""
    zeros = int((sightings.distance == 0).sum())
    if not zeros or not sightings.form.peaks_off_the_line:
        return []
    return [
        f"The gamma key is 0 on the line, but the data have {plural(zeros, 'distance')} of exactly "
        "0. That flattens the curve, and abundance may be far too low. Give `bins`, or another key."
    ]


def intercept_and_alpha(
    sightings: MatchedSightings, parameters: Parameters
) -> Callable[[Floats], Floats] | None:
    """From theta to observer 1's logit and α, on the line and averaged over the covariates."""
    form = sightings.form
    if form.independence not in ("limiting", "constant") or "dependence" not in parameters.blocks:
        return None
    rows = Rows(parameters)
    on_line = rows.predictors(logistic_rows(form, rows, sightings.covariates[:500], 0.0))
    return lambda theta: on_line(theta).mean(axis=0)[[0, 2]]


def review_dependence(
    sightings: MatchedSightings, parameters: Parameters, thetas: Floats, posterior: Values
) -> Remarks:
    """The correlation of α with the detection intercept, on the line and over the covariates."""
    on_line = intercept_and_alpha(sightings, parameters)
    if on_line is None:
        return Remarks()
    intercept, alpha = np.array([on_line(theta) for theta in thetas]).T
    if min(np.ptp(alpha), np.ptp(intercept)) < 1e-9:
        return Remarks()
    correlation = np.corrcoef(alpha, intercept)[0, 1]
    quarters = np.array_split(posterior["n_covered"][np.argsort(alpha)], 4)
    finding = f"The correlation of α with the detection intercept is {correlation:.2f}"
    note = (
        f"{finding} (beyond ±{UNRELIABLE_CORRELATION} is unreliable). n_covered is "
        f"{np.median(quarters[0]):,.0f} in the lowest quarter of α's draws and "
        f"{np.median(quarters[-1]):,.0f} in the highest. The data say little about α, so its prior "
        "matters: see sensitivity()."
    )
    if abs(correlation) <= UNRELIABLE_CORRELATION:
        return Remarks([note])
    caution = (
        f"{finding}, so the data cannot tell dependence from low detection, and abundance "
        "rests on the prior for α. Justify that prior, and compare independence='point'."
    )
    return Remarks([note], [caution])
