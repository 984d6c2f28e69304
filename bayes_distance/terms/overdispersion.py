"""The argument `overdispersion`, and the test for it that a fit makes when it is not given.

`abundance/clustering.py` gives the method.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..abundance.clustering import FEWEST_LINES, Clusters, influences
from ..abundance.overdispersion import review_independence
from ..abundance.weighting import Weighting
from ..data.arrays import Floats
from ..data.errors import InputError, is_number, plural
from ..designs.weighted import WeightedDesign
from ..inference.laplace import approximate
from ..inference.layout import Layout
from ..parameters.vector import Values
from ..survey.design import Design
from ..survey.interfaces import Remarks
from ..survey.survey import Survey, Term

ESTIMATE = "estimate"


FEW_LINES = 10  # with sightings, below which an estimate is itself too uncertain to pass in silence


class Overdispersion(Term):
    """It divides the sightings' log-likelihood. Any further observations keep their full weight."""

    arguments = ("overdispersion",)
    suits = WeightedDesign
    otherwise = "For clumping between transects, add (1 | transect) to the formula for density."
    design: WeightedDesign[Any]

    _tested: Weighting | None = None  # the estimator, if its sightings are taken to be independent

    @classmethod
    def of(cls, design: Design[Any]) -> Self | None:
        return None if design.inputs.placeholders else cls(design)

    def extend(self, survey: Survey) -> Survey:
        design, region, clusters = self.design, self.design.tally.region, None
        if region is not None:
            effort = region.effort
            transect = (effort.of_row if effort.seen_on is None else effort.seen_on)[design.rows]
            clusters = Clusters(region, transect, len(survey.labels.observations))
        given = _read(design.spec.of_terms["overdispersion"], clusters)
        if clusters is None:
            return survey
        weighting = replace(design.estimator(), clusters=clusters)
        if given is None:
            self._tested = weighting
            return replace(survey, estimator=weighting)
        if survey.latents is not None:
            raise InputError(
                "overdispersion: it applies to the likelihood with each animal's latent variables "
                "integrated out, and this model samples them. Integrate them, or remove it."
            )
        value = _estimate(survey, weighting, clusters) if given == ESTIMATE else float(given)
        clusters = replace(clusters, overdispersion=value)
        if design.restriction is not None:
            design.restriction = design.restriction.overdispersed(value)
        remarks = _describe(clusters, given == ESTIMATE, design.spec.models_counts)
        design.summary.notes += remarks.notes
        design.summary.warnings += remarks.warnings
        return replace(
            survey,
            description=f"{survey.description}, overdispersion {value:g}",
            likelihood=survey.likelihood.tempered(clusters.weights),
            estimator=replace(weighting, clusters=clusters),
        )

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        if self._tested is None:
            return Remarks()
        has_counts = self.design.spec.models_counts
        return Remarks([], review_independence(self._tested, has_counts, thetas, posterior))

    def methods(self) -> list[str]:
        if (factor := self.design.spec.of_terms["overdispersion"]) is None:
            return []
        size = (
            "estimated from the variation between transects"
            if factor == ESTIMATE
            else f"of {factor}"
        )
        return [
            "Sightings on one transect were not taken to be independent, so the likelihood of "
            f"detection was scaled by an overdispersion factor {size}."
        ]


def _read(given: object, clusters: Clusters | None) -> float | str | None:
    """The checked argument. There are no `clusters` if the survey has no effort."""
    if given is None:
        return None
    if not (isinstance(given, str) and given == ESTIMATE) and not (is_number(given) and given >= 1):
        raise InputError(
            f"overdispersion: {given!r} cannot be used. Give '{ESTIMATE}', or the factor by which "
            "to multiply the variance of detection, which is at least 1."
        )
    if clusters is None:
        raise InputError(
            "overdispersion: it rests on the differences between transects, and the survey has no "
            "effort. Give each camera or point as a transect, with its effort."
        )
    if is_number(given):
        return float(given)
    if clusters.comparable_lines < FEWEST_LINES:
        raise InputError(
            f"overdispersion: estimating it takes at least {FEWEST_LINES} transects with "
            f"sightings, in strata that have several, and there are {clusters.comparable_lines}. "
            "Give a number from a similar survey instead."
        )
    return ESTIMATE


def _describe(clusters: Clusters, is_estimated: bool, has_counts: bool) -> Remarks:
    """What a model that allows for it says of itself."""
    assert clusters.overdispersion is not None
    lines, sightings = clusters.comparable_lines, len(clusters.transect)
    source = f"estimated from {plural(lines, 'transect')}" if is_estimated else "as given"
    note = (
        f"The overdispersion is {clusters.overdispersion:g}, {source}. So the {sightings:,} "
        f"sightings say as much about detection as {sightings / clusters.overdispersion:,.0f} "
        "independent ones would."
    )
    warnings = []
    if is_estimated and lines < FEW_LINES:
        warnings.append(
            f"The overdispersion is estimated from only {lines} transects, so the intervals may "
            "be too narrow. Try a larger number for `overdispersion`, to see how much it matters."
        )
    effort = clusters.region.effort
    if not has_counts and (lone := np.flatnonzero(effort.lines_by_stratum() == 1)).size:
        warnings.append(
            f"Stratum '{effort.strata[lone[0]]}' has one transect, whose count is taken to be "
            "Poisson. Repeated records of one animal vary far more, so its interval is too narrow. "
            "Merge it with another stratum."
        )
    return Remarks([note], warnings)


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
