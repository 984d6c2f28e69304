"""Counts on transects, for the designs of tracks. docs/developing-density.md has the steps."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...abundance.counted import UNMEASURED
from ...abundance.density.exposure import Exposure, read_exposure
from ...abundance.density.joining import Accelerated, Counting, with_counts
from ...abundance.density.terms import DensityTerms
from ...data.arrays import Integers
from ...data.speeds import read_setting
from ...data.summary import DataSummary
from ...data.table import Table
from ...data.tracks import read_watch
from ...parameters.predictors import patterns
from ...survey.expression import Expression
from ...survey.likelihood import Kernel, Likelihood
from ...survey.survey import Survey
from .detection import watched_by_counters
from .grid import END, WATCH
from .likelihoods import CueProcess, batch_likelihood, is_accelerated, log_probabilities
from .sample import Batch, Sample
from .search import Search

_UNLIKE_SPEEDS = 1.12  # a ratio. Knots to miles an hour is 1.15


def track_exposure(
    density: DensityTerms, search: Search, population: pd.DataFrame, data_summary: DataSummary
) -> Exposure | None:
    """The covariates, speeds and watches at which the counts need p, if they are modelled."""
    if not density.declared:
        return None
    readers = {
        "on_watch": partial(_watches, search),
        "speed": partial(_speeds, search, data_summary),
    }
    exposure = read_exposure(search.tally, population, data_summary, readers)
    if not search.is_trial or not len(exposure.groups):
        return exposure
    # The population's mix of covariates comes from the groups whose p the counts use.
    counted = search.tally.counted.modelled
    return dataclasses.replace(exposure, groups=exposure.groups[counted[counted != UNMEASURED]])


def _speeds(
    search: Search, data_summary: DataSummary, table: Table, rows: Integers
) -> pd.DataFrame:
    """Each transect's speed. That of its sightings should be much the same."""
    speed = read_setting("speed", "speed", None, (table, rows), len(rows), search.inputs.units)
    transect = search.tally.transect
    ratio = float(np.median((search.speed / speed[transect])[transect >= 0]))
    if not 1 / _UNLIKE_SPEEDS < ratio < _UNLIKE_SPEEDS:
        data_summary.warnings.append(
            f"{search.inputs.data.name}: the sightings' speed is about {ratio:.2g} times their "
            f"transect's in {table.name}, so density may be far out. Give both in one unit, or "
            "remove it from the sightings."
        )
    return pd.DataFrame({"speed": speed})


def _watches(search: Search, table: Table, rows: Integers) -> pd.DataFrame:
    """Who was on watch on each transect. Its sightings must say the same."""
    watch, cues, transect = read_watch(table, rows), search.cues, search.tally.transect
    differs = (transect >= 0) & (cues.watch != watch[transect]).any(axis=1)
    problem = f"{{cell}} is not what {table.name} gives for its transect. Correct one of the two."
    search.inputs.data.refuse(differs, "on_watch", problem, cues.row[cues.first])
    if search.is_trial:
        problem = "only the tracker was on watch, so nothing is counted. Leave this effort out."
        table.refuse(~watch[:, 0], "on_watch", problem, rows)
    problem = (
        "no sighting was made with that platform on watch, so nothing is known of what it sees. "
        "Leave this effort out."
    )
    table.refuse((watch & ~cues.watch.any(axis=0)).any(axis=1), "on_watch", problem, rows)
    return pd.DataFrame(watch, columns=list(WATCH))


@dataclass(frozen=True, kw_only=True)
class TrackCounts:
    """What a design for tracks supplies to model its counts.

    `kernel` joins the counts to the design's tabulated likelihood. `given_latents` is its
    process when latents are sampled.
    """

    density: DensityTerms
    exposure: Exposure
    kernel: Kernel
    given_latents: CueProcess | None = None


def with_track_counts(
    survey: Survey, sample: Sample, process: CueProcess, counts: TrackCounts
) -> Survey:
    """The animals and the transects need p at much the same rows, so one batch serves both."""
    grid, cues = sample.search.grid, sample.search.cues
    rows = watched_by_counters(counts.exposure.rows, sample.search)
    batch, latents = _batch_from(rows, sample), survey.latents
    likelihood = batch_likelihood(process, batch, grid, tabulate=True)
    if latents is not None:
        assert counts.given_latents is not None
        given = batch_likelihood(counts.given_latents, batch, grid, tabulate=True)
        latents = dataclasses.replace(latents, likelihood=given)
    accelerated = None
    if is_accelerated(process):
        log_p = log_probabilities(process, rows, grid)
        accelerated = Accelerated(log_p, counts.kernel, counts.kernel, likelihood_gives_p=True)
    counting = Counting(
        exposure=counts.exposure,
        expression=partial(_without_derivatives, likelihood),
        accelerated=accelerated,
        rows=cues.row[cues.first],
        stands_for=None if sample.search.is_trial else sample.stands_for,
    )
    survey = dataclasses.replace(survey, likelihood=likelihood, latents=latents)
    return with_counts(survey, counts.density, counting)


def _without_derivatives(likelihood: Likelihood) -> Expression:
    """Its own record gives the counts their p, so that the two share their hazards."""
    assert likelihood.expression is not None
    return Expression(likelihood.expression().record, differentiate=False)


def _batch_from(rows: pd.DataFrame, sample: Sample) -> Batch:
    """The sample's animals, in a batch whose first patterns are the `rows`."""
    stacked = pd.concat([rows, sample.population.astype(rows.dtypes)], ignore_index=True)
    _, first, kind = np.unique(patterns(stacked)[1], return_index=True, return_inverse=True)
    kept = np.union1d(np.arange(len(rows)), first)
    distinct = stacked.iloc[kept].reset_index(drop=True)
    pattern = np.searchsorted(kept, first[kind[len(rows) :]])
    return sample.in_patterns(distinct.assign(**{END: 0.0}), pattern)
