"""The survey's own figures by stratum: effort, sightings, encounter rate and group size."""

from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ..data.arrays import Floats, Integers
from ..survey.overview import effort_unit
from ..survey.survey import Survey
from .encounter import variances_by_stratum_and_total, weigh
from .strata import Region, stratum_weights
from .tables import total_label
from .tally import HasTally

COLUMNS = (
    *("area", "covered_area", "effort", "transects", "sightings"),
    *("encounter_rate", "encounter_rate_cv", "mean_size", "mean_size_cv"),
)


class _Detections(Protocol):
    transect: Integers
    size: Floats


class _Line(Protocol):
    found: _Detections
    region: Region


@runtime_checkable
class HasUnmatchedRecords(Protocol):
    """An estimator of two lists of detections, in which one group may appear twice."""

    survey: _Line


def _sightings(survey: Survey) -> tuple[Floats, Integers, Region | None]:
    """The size and the transect of each sighting that is counted, and the region."""
    estimator = survey.estimator
    if isinstance(estimator, HasUnmatchedRecords):
        line = estimator.survey
        return line.found.size, line.found.transect, line.region
    assert isinstance(estimator, HasTally)
    tally = estimator.tally
    return tally.counted.sizes, tally.counted.transect, tally.region


def survey_table(survey: Survey) -> pd.DataFrame:
    """See `Fit.survey_table`."""
    sizes, transect, region = _sightings(survey)
    unit, unit_size = effort_unit(survey)
    if region is None:
        rows = [_of_sizes(sizes)]
        labels = [total_label([], has_effort=False)]
    else:
        strata, stratum = region.effort.strata, region.effort.stratum[transect]
        parts = [*(sizes[stratum == s] for s in range(len(strata))), sizes]
        of_effort = _of_effort(region, transect, region.effort.length / unit_size)
        rows = [own | _of_sizes(part) for own, part in zip(of_effort, parts, strict=True)]
        labels = [*strata, total_label(strata if len(strata) > 1 else [])]
        if len(strata) == 1:
            rows, labels = rows[-1:], labels[-1:]
    table = pd.DataFrame(rows, pd.Index(labels, name="stratum")).reindex(columns=COLUMNS)
    table.attrs = {"area_unit": survey.inputs.units.area, "effort_unit": unit}
    return table


def _of_sizes(sizes: Floats) -> dict[str, float]:
    count = len(sizes)
    mean = sizes.mean() if count else np.nan
    error = sizes.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return {"sightings": count, "mean_size": mean, "mean_size_cv": error / mean}


def _of_effort(region: Region, transect: Integers, length: Floats) -> list[dict[str, float]]:
    """A row for each stratum and one for the total. `length` is each transect's effort."""
    effort, ones = region.effort, np.ones(len(transect))
    # An encounter rate is the density that certain detection would give, per unit of effort.
    per_effort = replace(region, covered=length)
    rates = weigh(ones[None], ones, transect, per_effort, np.zeros(1))
    lengths = np.bincount(effort.stratum, length)
    share = lengths / lengths.sum()
    with np.errstate(all="ignore"):
        own, total = variances_by_stratum_and_total(rates, share[None], per_effort)
        rate = np.append(rates.estimate[0], rates.estimate[0] @ share)
        cv = np.sqrt(np.append(own[0], total)) / rate
    has_variance = np.append(rates.lines > 1, (rates.lines > 1).any())
    area = np.full(len(rate), np.nan)
    if effort.area is not None:  # repeat surveys of one area do not add up
        area = np.append(effort.area, stratum_weights(region)["abundance"].sum())

    def with_sum(by_stratum: np.ndarray) -> np.ndarray:
        return np.append(by_stratum, by_stratum.sum())

    columns = {
        "area": area,
        "covered_area": with_sum(np.bincount(effort.stratum, region.covered)),
        "effort": with_sum(lengths),
        "transects": with_sum(effort.lines_by_stratum()),
        "encounter_rate": rate,
        "encounter_rate_cv": np.where(has_variance, cv, np.nan),
    }
    return [{name: values[k] for name, values in columns.items()} for k in range(len(rate))]
