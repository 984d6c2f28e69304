"""Doubts about a total, and about its division into levels."""

from collections.abc import Sequence
from enum import StrEnum
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from ..data.arrays import Floats
from ..data.effort import Effort
from ..data.errors import plural
from ..data.occasions import (
    combined,
    declaration,
    is_constant_within,
    is_named_like_a_repeat,
    may_be_a_time,
)
from ..data.table import Table
from ..parameters.priors import Bounded
from ..survey.survey import Survey
from .density.estimator import ModelledDensity
from .density.grid import HasSurveyed, coordinate_names
from .density.surface import DENSITY
from .levels import is_by_stratum, transect_labels
from .tables import READ_AS

# Doubts about a total that hold however well the sampler has mixed.

UNSTABLE_CV = 1.12  # its ratio with and without the largest draws
MOST_FROM_DEFAULTS = 0.5  # of the variance of the log total
_DRAWS_FOR_EACH = 50  # parameter in the regression that measures it
SMALLEST_MEDIAN = 0.01
SMALLEST_LOWER_LIMIT = 0.001


def unstable_cv_warnings(total: np.ndarray) -> list[str]:
    """A warning if the largest thousandth of the draws of the `total` make much of its CV."""
    draws = np.sort(total[np.isfinite(total)])
    if len(draws) < 1000 or not draws[-1] > draws[0]:
        return []
    few = len(draws) // 1000
    whole, rest = (each.std() / each.mean() for each in (draws, draws[:-few]))
    if whole < UNSTABLE_CV * rest:
        return []
    return [
        f"The total's CV is {whole:.2f}, but {rest:.2f} without its largest {plural(few, 'draw')}, "
        "so the CV and the mean will differ between seeds. The posterior has a long upper tail, "
        "where detection is very low. Quote the median and the interval, or narrow the priors on "
        "detection."
    ]


def small_probability_warnings(p_detect: np.ndarray | float) -> list[str]:
    """A warning if `p_detect`, as draws or as one estimate, is too small to believe."""
    lower, median = np.quantile(np.nan_to_num(p_detect), [0.025, 0.5])
    if median < SMALLEST_MEDIAN:
        finding = f"p_detect is {median:.2g}, so each sighting stands for over 100 groups"
    elif lower < SMALLEST_LOWER_LIMIT:
        finding = (
            f"p_detect may be as low as {lower:.2g}, where each sighting stands for over 1,000 "
            "groups"
        )
    else:
        return []
    return [
        f"{finding}. That is implausibly small, and abundance may be far too high. Look for "
        "distances heaped at zero (use `bins`), a `truncation` far beyond most sightings or in "
        "the wrong unit, and too few duplicates for the model (simplify it, or tighten its priors)."
    ]


def default_prior_warnings(survey: Survey, thetas: Floats, total: Floats) -> list[str]:
    """A warning if the `total` follows parameters that the data leave to their default priors.

    Those are the ones whose variance the data do not halve. Together, they must explain most of
    the variance of the log total.
    """
    parameters, log_total = survey.parameters, np.log(np.maximum(total, 1e-300))
    raw, one_sd = parameters.raw_of_theta(thetas), special.ndtr(np.array([-1, 1]))
    owners, columns = [], []
    for name, block in parameters.blocks.items():
        for k, prior in enumerate(() if survey.spec.has_prior(name) else block.priors):
            if isinstance(prior, Bounded):
                x = prior.free(raw[:, parameters.slices[name].start + k])
                before, after = prior.free(prior.quantile(one_sd)), np.quantile(x, one_sd)
                if np.isfinite(x).all() and np.ptp(after) ** 2 > np.ptp(before) ** 2 / 2:
                    owners.append(block.variable)
                    columns.append((x - x.mean()) / x.std())
    if not 0 < len(columns) <= len(total) / _DRAWS_FOR_EACH or not log_total.var() < np.inf:
        return []
    slopes = np.linalg.lstsq(np.transpose(columns), log_total - log_total.mean())[0]
    if not np.var(slopes @ columns) > MOST_FROM_DEFAULTS * log_total.var():
        return []
    names = " and ".join(dict.fromkeys(compress(owners, abs(slopes) > abs(slopes).max() / 2)))
    return [
        f"The total rests mostly on the default prior for {names}, of which the data say little. "
        "Another prior could give a very different total. Give it a value or a prior from other "
        "studies, and see sensitivity()."
    ]


# How each column of `by=` is read, and the reasons to doubt the levels that it gives.


class Reading(StrEnum):
    """What a column describes, and so what each of its levels stands for."""

    OCCASION = "occasion"
    STRATA = "set of strata"
    TRANSECTS = "kind of transect"
    SIGHTINGS = "kind of sighting"
    CELLS = "part of the grid"


def as_read(by: Sequence[str], readings: Sequence[Reading]) -> dict[str, str]:
    """The attribute that says how each column was read."""
    return {
        READ_AS: ", ".join(f"{n} as {reading}" for n, reading in zip(by, readings, strict=True))
    }


def review_levels(by: Sequence[str], survey: Survey) -> tuple[list[Reading], list[str]]:
    """The reading of each column, and the warnings, for totals without a grid."""
    effort, data = survey.effort, survey.inputs.data
    if effort is None:
        return [Reading.SIGHTINGS] * len(by), []
    readings, warnings, times = [], [], []
    for name in by:
        found = transect_labels(name, data, effort)
        is_time = effort.occasions.is_time(name)
        if found is None and any(table.has(name) for table in survey.inputs.others.values()):
            readings.append(Reading.OCCASION if is_time else Reading.TRANSECTS)
        elif found is None:
            readings.append(Reading.SIGHTINGS)
            warnings += _if_sightings_are_times(name, data)
        elif is_time:
            readings.append(Reading.OCCASION)
            times.append(found[0])
        elif len(effort.strata) > 1 and is_constant_within(found[0], effort.stratum):
            readings.append(Reading.STRATA)
        else:
            readings.append(Reading.TRANSECTS)
            warnings += _if_transects_are_times(name, found[0], survey)
        # A fit already warns if the counts show that strata differ.
        is_stratum = is_by_stratum([name], data, effort)
        if found and not is_stratum and isinstance(survey.estimator, ModelledDensity):
            warnings += equal_levels_warnings(name, found[0], survey.estimator.covariates, effort)
    by_stratum = any(is_by_stratum([name], data, effort) for name in by)
    if times and not by_stratum and survey.spec.strata != "replicates":
        warnings += _missed_strata(times, effort)
    return readings, warnings


def equal_levels_warnings(
    name: str, labels: np.ndarray, covariates: pd.DataFrame, effort: Effort
) -> list[str]:
    """A warning if the formula for density cannot make the levels of `name` differ.

    `labels` and density's `covariates` have an entry for each transect or cell.
    """
    is_time = effort.occasions.is_time

    def separates_times(column: str) -> bool:
        values = covariates[column].to_numpy()
        in_every_level = len(set(combined(values, labels))) == len(set(values)) * len(set(labels))
        return not in_every_level and (is_time(column) or is_constant_within(values, labels))

    if is_time(name):
        can_differ = any(map(separates_times, covariates.columns))
    else:
        can_differ = not all(map(is_time, covariates.columns))
    if can_differ or len(set(labels)) < 2:
        return []
    term = name if name.isidentifier() else f"`{name}`"
    return [
        f"by: the formula for {DENSITY} has no term for '{name}', so the model holds its levels "
        "equal in density, whatever was seen in each. They cannot be compared, and their "
        f"intervals are too narrow. Add C({term}) to the formula, and fit it again."
    ]


def _if_sightings_are_times(name: str, data: Table) -> list[str]:
    labels = set(data.labels(name, optional=True)) - {""}
    if len(labels) < 2 or not may_be_a_time(name, list(labels)):
        return []
    return [
        f"by: '{name}' is read as a kind of sighting, so each level's count is spread over all of "
        f"the effort. If it marks repeat surveys, each level is about {len(labels)} times too low. "
        f"Give each transect a row for each occasion, with that occasion's own effort and not the "
        f"sum, and then fit again with {declaration(name)}."
    ]


def _if_transects_are_times(name: str, labels: np.ndarray, survey: Survey) -> list[str]:
    assert survey.effort is not None
    if survey.effort.occasions.declared or len(set(labels)) < 2:
        return []
    if not is_named_like_a_repeat(name) and not _levels_share_places(labels, survey):
        return []
    return [
        f"by: '{name}' is read as a kind of transect, so the levels divide the area between them. "
        "It looks like repeat surveys, each of which would stand for the whole region. If it is, "
        f"fit again with {declaration(name)}. If not, give columns={{'occasion': None}}."
    ]


def _levels_share_places(labels: np.ndarray, survey: Survey) -> bool:
    """Whether most lines lie where a line of another level does."""
    if not isinstance(survey.estimator, HasSurveyed):
        return False
    surveyed = survey.estimator.surveyed()
    for names in coordinate_names(None):
        if (places := surveyed.places(names)) is not None:
            place = combined(*places.T)
            return len(set(combined(place, labels[surveyed.transect]))) > 1.5 * len(set(place))
    return False


def _missed_strata(times: Sequence[np.ndarray], effort: Effort) -> list[str]:
    """A warning if strata were surveyed again, but not all of them on each occasion."""
    occasion = combined(*times)
    surveyed = np.zeros((occasion.max() + 1, len(effort.strata)), dtype=bool)
    surveyed[occasion, effort.stratum] = True
    if surveyed.all() or surveyed.sum(axis=0).max() < 2:
        return []
    missed, stratum = np.argwhere(~surveyed)[0]
    when = " / ".join(labels[np.argmax(occasion == missed)] for labels in times)
    return [
        f"by: stratum '{effort.strata[stratum]}' was not surveyed in {when}, so that level leaves "
        "it out, and cannot be compared with the others. Add 'stratum' to `by`, or with a density "
        "model give a grid of the whole region."
    ]
