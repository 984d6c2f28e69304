"""Reasons to doubt a change between occasions."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..abundance.change import lines_over_time
from ..abundance.clustering import influences
from ..abundance.density.grid import models_density
from ..abundance.density.terms import DENSITY, SIZE
from ..abundance.overdispersion import weighting_of
from ..data.arrays import Floats, Integers
from ..data.occasions import combined, is_constant_within
from ..parameters.vector import Values
from ..survey.records import Remarks
from ..survey.survey import Survey

SURPRISE = 0.001  # the false-alarm rate of the test of detection
NOTABLE = 0.1  # a difference in detection between occasions, or in a stratum's share of the effort
_LEAST_SHARED = 0.5  # of each occasion's effort, that is on lines which the other has too
_SAME_SEASON = 2 / 12  # of a year, between the mean dates of two years' surveys
_SAME_AREA = 0.99  # the smallest occasion's area over the largest's


def review_effort(survey: Survey, occasion: Integers, labels: Sequence[str]) -> Remarks:
    """Whether each occasion's transects stand for the same region. `occasion` is by transect."""
    effort = survey.effort
    assert effort is not None
    length = np.zeros((len(labels), len(effort.strata)))
    np.add.at(length, (occasion, effort.stratum), effort.length)
    is_one_area = survey.spec.strata == "replicates"
    are_surveys = is_one_area or is_constant_within(occasion, effort.stratum)
    share, warnings = length / length.sum(axis=1, keepdims=True), []
    if effort.area is not None:
        area = (share if is_one_area else length > 0) @ effort.area
        is_uneven = not are_surveys and not (length > 0).all()
        if is_uneven or area.min() < _SAME_AREA * area.max():
            least = labels[int(np.argmin(area))]
            warnings.append(
                f"The occasions do not cover the same region: {least} covers {area.min():g} "
                f"{survey.inputs.units.area}, and the largest covers {area.max():g}, in other "
                "strata. The change then mixes place with time. Keep only the strata that were "
                "always surveyed, or with a density model give a grid."
            )
    elif not are_surveys and np.ptp(share, axis=0).max() > NOTABLE:
        warnings.append(
            "The strata's shares of the effort differ between occasions, and with no areas they "
            "are weighted by it. The change then mixes place with time. Give the strata's areas."
        )
    return Remarks(warnings=warnings)


def review_places(
    survey: Survey, occasion: Integers, labels: Sequence[str], is_modelled: bool
) -> Remarks:
    """A warning if the first and last occasions were mostly of different lines.

    If density `is_modelled`, every line counts on every occasion, and a few shared ones will do.
    """
    effort = survey.effort
    assert effort is not None
    line = lines_over_time(effort, occasion, survey.spec.strata)
    first, last = (np.bincount(line, effort.length * (occasion == k)) for k in (0, len(labels) - 1))
    shared = min(first[last > 0].sum() / first.sum(), last[first > 0].sum() / last.sum())
    is_linked = len(set(combined(line, occasion))) > len(set(line))
    if shared >= _LEAST_SHARED or (is_modelled and is_linked):
        return Remarks()
    finding = f"share only {shared:.0%} of their effort" if shared else "share no transect"
    warning = (
        f"The occasions {labels[0]} and {labels[-1]} {finding}, so they may be of different "
        "places, and a difference between places would pass for a change. It is a change only if "
        "each one's transects represent the whole region. If they are parts of one survey, give "
        "columns={'occasion': None}. If a transect was searched again, give it the same label."
    )
    return Remarks(warnings=[warning])


def review_seasons(
    survey: Survey, columns: Sequence[str], occasion: Integers, labels: Sequence[str]
) -> Remarks:
    """A warning if dates are gathered into years, and the first and last are of other seasons."""
    assert survey.effort is not None
    dates = survey.effort.occasions.dates.get(columns[0])
    if dates is None or len(columns) > 1:
        return Remarks()
    first, last = (np.mean(dates[occasion == k] % 1) for k in (0, len(labels) - 1))
    if abs(first - last) < _SAME_SEASON:
        return Remarks()
    warning = (
        f"The dates are gathered into calendar years, but those of {labels[0]} and {labels[-1]} "
        f"lie {12 * abs(first - last):.0f} months apart in the year, so a difference between "
        "seasons would pass for a change. If a season runs over the new year, add a column that "
        "names it, and give that as `over`."
    )
    return Remarks(warnings=[warning])


def order_warnings(columns: Sequence[str], labels: Sequence[str]) -> list[str]:
    """A warning if there are `columns` whose labels do not show which came first."""
    if not columns:
        return []
    return [
        f"The labels of '{columns[0]}' do not show their order in time, which is taken to be "
        f"{', '.join(labels[:12])}. If that is wrong, so is the change. Write dates as 2024-05-31, "
        "or number the occasions, or make the column an ordered pandas Categorical."
    ]


def review_detection(
    survey: Survey, occasion: Integers, thetas: Floats, posterior: Values
) -> Remarks:
    """A note if the occasions share their detection, or a warning if the sightings deny it."""
    assert survey.effort is not None
    others = {DENSITY, SIZE} if models_density(survey) else {DENSITY}
    formulas = [b.formula for name, b in survey.parameters.blocks.items() if name not in others]
    columns = [name for formula in formulas if formula for name in formula.wanted]
    if any(map(survey.effort.occasions.is_time, columns)):
        return Remarks()
    note = (
        "At given covariates, detection and any multipliers are taken to be the same on every "
        "occasion, so a change in them would pass for a change in numbers."
    )
    weighting = weighting_of(survey.estimator)
    if weighting is None or weighting.clusters is None:
        return Remarks([note])
    clusters, target = weighting.clusters, -np.log(posterior["p_detect"])
    placed = clusters.placed
    influence = influences(weighting.pointwise, thetas, target)
    own, when = influence[placed] - influence[placed].mean(), occasion[clusters.transect[placed]]
    count = np.bincount(when)
    mean, seen = np.bincount(when, own) / np.maximum(count, 1), count > 0
    # An analysis of variance of the sightings' influences on log(1 / p).
    within = (own - mean[when]).var() * (clusters.overdispersion or 1.0)
    if seen.sum() < 2 or not within > 0:
        return Remarks([note])
    probability = special.chdtrc(seen.sum() - 1, count @ mean**2 / within)
    if probability >= SURPRISE or np.ptp(mean[seen]) * len(own) < NOTABLE:
        return Remarks([note])
    warning = (
        "The sightings show that detection differs between the occasions, and the model takes it "
        "to be the same, so the change may be wrong. Add the occasion to a formula for detection."
    )
    return Remarks(warnings=[warning])
