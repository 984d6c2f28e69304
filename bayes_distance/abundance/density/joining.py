"""Wrap a design's `Survey`, so that the counts on its transects are part of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from ...data.arrays import Floats, Integers
from ...survey.expression import Expression
from ...survey.likelihood import Kernel, Likelihood, VectorKernel
from ...survey.survey import SampledLatents, Survey
from ..population import StripSimulator
from ..weighting import Weighting
from .estimator import ModelledDensity
from .exposure import Exposure
from .likelihood import Counts, Observations, model_counts
from .places import neighbours
from .review import review_counts
from .simulation import CountSimulator, WatchingOf
from .surface import Surface, local_groups
from .terms import DENSITY, DISPERSION, DensityTerms, multiplier_cautions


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
    watching_of: WatchingOf
    stands_for: Floats | None = None  # by modelled group, if some may be more than one sighting
    written: Mapping[str, Sequence[str]] = field(default_factory=dict)  # cells by transect


def with_counts(survey: Survey, terms: DensityTerms, counting: Counting) -> Survey:
    """`survey` has the parameters of `terms`, a `Weighting` and a `StripSimulator`."""
    weighting, strip, effort = survey.estimator, survey.simulator, survey.effort
    assert isinstance(weighting, Weighting) and isinstance(strip, StripSimulator)
    assert effort is not None
    parameters, covariates, exposure = survey.parameters, terms.covariates, counting.exposure
    accelerated = counting.accelerated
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
    survey.account.notes.append(_how_totals_are_made(terms))
    survey.account.cautions += multiplier_cautions(weighting.tally, covariates)
    joining = _Joining(counts, observations, counting, is_poisson=family == "Poisson")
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
        likelihood=joining.likelihood(survey.likelihood),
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
    return [sightings.modelled(), by_transect]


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

    def likelihood(self, sightings: Likelihood, given_latents: bool = False) -> Likelihood:
        accelerated, figures = self.counting.accelerated, self.counting.expression
        has_formula = sightings.expression is not None and figures is not None
        expression = partial(self._expression, sightings.expression) if has_formula else None
        if accelerated is None:
            assert expression is not None and figures is not None
            return Likelihood.of(expression(), [*sightings.companions, figures()])
        kernel = accelerated.latents_kernel if given_latents else accelerated.kernel
        assert kernel is not None
        log_p = None if accelerated.likelihood_gives_p else accelerated.log_p
        return replace(self.counts.joined_to(sightings, kernel, log_p), expression=expression)

    def _expression(self, of_sightings: Callable[[], Expression] | None) -> Expression:
        assert of_sightings is not None and self.counting.expression is not None
        of_counts = self.counts.record(self.counting.expression().record, self.is_poisson)
        return Expression(self.observations.record(of_sightings().record, of_counts))

    def latents(self, latents: SampledLatents) -> SampledLatents:
        def pointwise(theta: Floats) -> Floats:
            of_counts = self.counts.at(theta).pointwise
            return self.observations.pointwise(of_counts, latents.pointwise(theta))

        return SampledLatents(self.likelihood(latents.likelihood, given_latents=True), pointwise)
