"""Give a survey its `overdispersion`, which may have to be estimated at the posterior mode."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..abundance.clustering import Clusters, influences
from ..abundance.overdispersion import (
    ESTIMATE,
    describe_overdispersion,
    read_overdispersion,
    review_independence,
)
from ..abundance.tally import WeightedSpec
from ..abundance.weighting import Weighting
from ..data.arrays import Integers
from ..data.errors import InputError
from ..survey.survey import Survey
from .laplace import approximate
from .layout import Layout


def with_clusters(survey: Survey, rows: Integers, placeholders: bool) -> Survey:
    """The survey that allows for overdispersion, or else tests for it after each fit.

    `survey` has a `Weighting` and no counts yet. `rows` has the data's row for each sighting in
    its likelihood. Any further observations, such as tags, keep their full weight.
    """
    spec, weighting = survey.spec, survey.estimator
    assert isinstance(spec, WeightedSpec) and isinstance(weighting, Weighting)
    region, clusters = weighting.tally.region, None
    if placeholders:
        return survey
    if region is not None:
        effort = region.effort
        transect = (effort.of_row if effort.seen_on is None else effort.seen_on)[rows]
        clusters = Clusters(region, transect, len(survey.labels.observations))
    given = read_overdispersion(spec.overdispersion, clusters)
    if clusters is None:
        return survey
    if given is None:
        weighting = replace(weighting, clusters=clusters)
        review = partial(review_independence, survey.review, weighting, spec.models_counts)
        return replace(survey, estimator=weighting, review=review)
    if survey.latents is not None:
        raise InputError(
            "overdispersion: it applies to the likelihood with each animal's latent variables "
            "integrated out, and this model samples them. Integrate them, or remove it."
        )
    value = _estimate(survey, weighting, clusters) if given == ESTIMATE else float(given)
    clusters = replace(clusters, overdispersion=value)
    remarks = describe_overdispersion(clusters, given == ESTIMATE, spec.models_counts)
    survey.data_summary.notes += remarks.notes
    survey.data_summary.warnings += remarks.warnings
    return replace(
        survey,
        description=f"{survey.description}, overdispersion {value:g}",
        likelihood=survey.likelihood.tempered(clusters.weights),
        estimator=replace(weighting, clusters=clusters),
    )


def _estimate(survey: Survey, weighting: Weighting, clusters: Clusters) -> float:
    """The design effect, to three figures, so that every machine finds the same model."""
    thetas = approximate(Layout(survey.parameters, survey.likelihood), compiled=False).axes()
    target = weighting.log_inverse_p(thetas)
    if not np.isfinite(target).all():
        raise InputError(
            "overdispersion: it cannot be estimated, since the probability of detection is zero "
            "at the posterior mode. Check the priors and `truncation`, or give a number."
        )
    effect = clusters.design_effect(influences(weighting.pointwise, thetas, target))
    return max(float(f"{effect:.3g}"), 1.0)
