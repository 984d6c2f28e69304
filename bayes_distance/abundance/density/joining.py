"""Wrap a design's `Survey`, so that the counts on its transects are part of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from ...data.arrays import Floats, Integers
from ...survey.likelihood import Kernel
from ...survey.survey import SampledLatents, Survey
from ..population import StripSimulator
from ..weighting import Weighting
from .estimator import ModelledDensity
from .exposure import Exposure
from .likelihood import Counts, LogChances, Observations, model_counts
from .places import neighbours
from .review import review_counts
from .simulation import CountSimulator, WatchingOf
from .surface import Surface, local_groups
from .terms import DENSITY, DISPERSION, DensityTerms, multiplier_cautions


@dataclass(frozen=True, kw_only=True)
class Counting:
    """What a design supplies. docs/density.md describes each part."""

    exposure: Exposure
    chances: LogChances
    kernel: Kernel  # joins the survey's likelihood, `chances` and the counts
    rows: Integers  # the data's row for each observation. Any further ones are on no transect
    watching_of: WatchingOf
    latents_kernel: Kernel | None = None  # the same as `kernel`, for `survey.latents`
    likelihood_gives_p: bool = False  # if so, `kernel` takes none of the arrays of `chances`
    written: Mapping[str, Sequence[str]] = field(default_factory=dict)  # cells by transect


def with_counts(survey: Survey, terms: DensityTerms, counting: Counting) -> Survey:
    """`survey` has the parameters of `terms`, a `Weighting` and a `StripSimulator`."""
    weighting, strip, effort = survey.estimator, survey.simulator, survey.effort
    assert isinstance(weighting, Weighting) and isinstance(strip, StripSimulator)
    assert effort is not None
    parameters, covariates, exposure = survey.parameters, terms.covariates, counting.exposure
    counts = model_counts(parameters, covariates, weighting.tally, exposure, counting.chances)
    transect = np.full(len(survey.labels.observations), -1)
    transect[: len(counting.rows)] = effort.of_row[counting.rows]
    observations = Observations(transect)
    labels = observations.labels(list(effort.names), survey.labels.observations)
    family = "negative binomial" if DISPERSION in parameters.blocks else "Poisson"
    survey.account.notes.append(_how_totals_are_made(terms))
    survey.account.cautions += multiplier_cautions(weighting.tally, covariates)
    estimator = ModelledDensity(
        weighting=weighting,
        counts=counts,
        observations=observations,
        covariates=covariates,
        surface=Surface(parameters, covariates, local_groups(parameters, covariates)),
    )
    return replace(
        survey,
        description=f"{survey.description}, {family} counts",
        labels=replace(survey.labels, observations=labels),
        likelihood=counts.joined_to(
            survey.likelihood, counting.kernel, counting.likelihood_gives_p
        ),
        estimator=estimator,
        simulator=CountSimulator(
            strip=strip,
            counts=counts,
            observations=observations,
            exposure=exposure,
            watching_of=counting.watching_of,
            columns=list(dict.fromkeys([*covariates, *exposure.columns])),
            written=counting.written,
            neighbours=cache(
                partial(neighbours, terms.formulas.get(DENSITY), estimator.surveyed())
            ),
        ),
        review=partial(review_counts, survey.review, estimator),
        modelled=partial(_modelled, survey, counts),
        latents=_joined_latents(survey.latents, counts, observations, counting),
        has_counts=True,
    )


def _how_totals_are_made(terms: DensityTerms) -> str:
    if not len(terms.covariates.columns):
        return "The counts are modelled with one density, which all the strata share."
    return (
        "The counts are modelled. With no grid, density is the fitted mean over the transects, "
        "which is the region's only if they represent it. For the region, use abundance(grid=...)."
    )


def _modelled(sightings: Survey, counts: Counts) -> object:
    assert sightings.effort is not None
    by_transect = sorted(zip(sightings.effort.names, counts.observed.tolist(), strict=True))
    return [sightings.modelled(), by_transect]


def _joined_latents(
    latents: SampledLatents | None,
    counts: Counts,
    observations: Observations,
    counting: Counting,
) -> SampledLatents | None:
    if latents is None:
        return None
    assert counting.latents_kernel is not None

    def pointwise(theta: Floats) -> Floats:
        return observations.pointwise(counts.at(theta).pointwise, latents.pointwise(theta))

    joined = counts.joined_to(
        latents.likelihood, counting.latents_kernel, counting.likelihood_gives_p
    )
    return SampledLatents(joined, pointwise)
