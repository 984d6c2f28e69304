"""Wrap a design's `Survey`, so that the counts on its transects are part of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import cast

import numpy as np

from ...data.arrays import Floats, Integers
from ...survey.expression import Expression
from ...survey.likelihood import Kernel, Likelihood, Tempered, VectorKernel
from ...survey.survey import SampledLatents, Survey
from ..population import StripSimulator
from ..weighting import Weighting
from .estimator import ModelledDensity
from .exposure import Exposure
from .formula import CountLikelihood
from .likelihood import Counts, Observations, model_counts, model_sizes
from .places import neighbours
from .review import review_counts
from .simulation import CountSimulator
from .surface import Surface, local_groups
from .terms import DENSITY, DISPERSION, SIZE, DensityTerms, multiplier_warnings


@dataclass(frozen=True)
class Accelerated:
    """A design's kernels for a density model."""

    log_p: VectorKernel  # for each of the exposure's rows
    kernel: Kernel  # joins the survey's likelihood, `log_p` and the counts
    latents_kernel: Kernel | None = None  # the same, for `survey.latents`
    likelihood_gives_p: bool = False  # if so, the kernels take none of the arrays of `log_p`


@dataclass(frozen=True, kw_only=True)
class Counting:
    """What a design supplies. It needs the `expression`, unless its likelihood is `accelerated`."""

    exposure: Exposure
    expression: Callable[[], Expression] | None = None  # gives `p_detect` by row of the exposure
    accelerated: Accelerated | None = None
    rows: Integers  # the data's row for each observation. Any further ones are on no transect
    stands_for: Floats | None = None  # by modelled group, if some may be more than one sighting
    written: Mapping[str, Sequence[str]] = field(default_factory=dict)  # cells by transect


def with_counts(survey: Survey, terms: DensityTerms, counting: Counting) -> Survey:
    """`survey` has the parameters of `terms`, a `Weighting` and a `StripSimulator`."""
    weighting, strip, effort = survey.estimator, survey.simulator, survey.effort
    assert isinstance(weighting, Weighting) and isinstance(strip, StripSimulator)
    assert effort is not None
    parameters, covariates, exposure = (
        survey.parameters,
        terms.covariates_of(DENSITY),
        counting.exposure,
    )
    accelerated, clusters = counting.accelerated, weighting.clusters
    weights = None if clusters is None or clusters.overdispersion is None else clusters.weights
    if accelerated is None:
        assert counting.expression is not None
        figures = counting.expression()
        counting = replace(counting, expression=lambda: figures)
    log_p = partial(_log_p_detect, figures) if accelerated is None else accelerated.log_p
    counts = model_counts(
        parameters, covariates, weighting.tally, exposure, log_p, counting.stands_for
    )
    transect = np.full(len(survey.labels.observations), -1)
    transect[: len(counting.rows)] = effort.of_row[counting.rows]
    observations = Observations(transect)
    labels = observations.labels(list(effort.names), survey.labels.observations)
    family = "negative binomial" if DISPERSION in parameters.blocks else "Poisson"
    survey.data_summary.notes.append(_how_totals_are_made(terms))
    survey.data_summary.warnings += multiplier_warnings(weighting.tally, covariates)
    size, sizes = None, None
    if SIZE in parameters.blocks:
        assert counting.expression is not None
        frame, check = terms.covariates_of(SIZE), not strip.placeholders
        sizes = model_sizes(parameters, frame, weighting.tally, exposure, check)
        record = counts.record(counting.expression().record, family == "Poisson")._replace(
            sizes=sizes,
            size_weight=weighting.sighting_weight,
        )
        counts = replace(counts, with_sizes=Expression(record, differentiate=False))
        size = Surface(parameters, frame, local_groups(parameters, frame, SIZE), SIZE)
    joining = _Joining(counts, observations, counting, family == "Poisson", weights)
    estimator = ModelledDensity(
        weighting=weighting,
        counts=counts,
        observations=observations,
        covariates=covariates,
        surface=Surface(parameters, covariates, local_groups(parameters, covariates)),
        size=size,
        size_covariates=terms.covariates_of(SIZE),
    )
    return replace(
        survey,
        description=f"{survey.description}, {family} counts{'' if size is None else ' and sizes'}",
        labels=replace(survey.labels, observations=labels),
        likelihood=joining.likelihood(survey.likelihood),
        estimator=estimator,
        simulator=CountSimulator(
            strip=strip,
            counts=counts,
            observations=observations,
            exposure=exposure,
            columns=list(dict.fromkeys([*terms.covariates, *exposure.columns])),
            written=counting.written,
            sizes=sizes,
            neighbours=cache(
                partial(neighbours, terms.formulas.get(DENSITY), estimator.surveyed())
            ),
        ),
        review=partial(review_counts, survey.review, estimator),
        modelled=partial(_modelled, survey, counts),
        latents=None if survey.latents is None else joining.latents(survey.latents),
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
    return [sightings.modelled(), by_transect, counts.with_sizes is not None]


def _log_p_detect(figures: Expression, theta: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        found = figures(theta)
        return np.log(found.get("p", found["p_detect"]))


@dataclass(frozen=True)
class _Joining:
    """Adds the counts to a likelihood of the sightings."""

    counts: Counts
    observations: Observations
    counting: Counting
    is_poisson: bool
    weights: Floats | None  # of the sightings' terms, with overdispersion. No kernel has them

    def likelihood(self, sightings: Likelihood, given_latents: bool = False) -> Likelihood:
        accelerated, figures = self.counting.accelerated, self.counting.expression
        has_formula = sightings.expression is not None and figures is not None
        expression = partial(self._expression, sightings.expression) if has_formula else None
        with_sizes = self.counts.with_sizes
        if accelerated is None or self.weights is not None or with_sizes is not None:
            assert expression is not None and figures is not None
            return Likelihood.of(expression(), [*sightings.companions, with_sizes or figures()])
        kernel = accelerated.latents_kernel if given_latents else accelerated.kernel
        assert kernel is not None
        log_p = None if accelerated.likelihood_gives_p else accelerated.log_p
        return replace(self.counts.joined_to(sightings, kernel, log_p), expression=expression)

    def _expression(self, of_sightings: Callable[[], Expression] | None) -> Expression:
        assert of_sightings is not None and self.counting.expression is not None
        if self.counts.with_sizes is None:
            of_counts = self.counts.record(self.counting.expression().record, self.is_poisson)
        else:
            of_counts = cast(CountLikelihood, self.counts.with_sizes.record)
        sightings = of_sightings().record
        if self.weights is not None:
            sightings = Tempered.of(sightings, self.weights)
        return Expression(self.observations.record(sightings, of_counts))

    def latents(self, latents: SampledLatents) -> SampledLatents:
        def pointwise(theta: Floats) -> Floats:
            terms = self.counts.at(theta)
            of_counts = terms.pointwise + terms.of_sizes
            return self.observations.pointwise(of_counts, latents.pointwise(theta))

        return SampledLatents(self.likelihood(latents.likelihood, given_latents=True), pointwise)
