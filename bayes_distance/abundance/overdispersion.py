"""What overdispersion does to an estimator, and the test for it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..data.arrays import Floats, Integers
from ..parameters.vector import Values
from ..survey.interfaces import Estimator
from .clustering import FEWEST_LINES, correlations, influences
from .density.estimator import ModelledDensity
from .encounter import total_direction, variances_by_stratum_and_total, weigh
from .strata import stratum_weights
from .weighting import Weighting

NOT_INDEPENDENT = "The distances differ between transects by more than chance"
WIDER = 1.2  # how much wider the total's interval would be, before a fit warns
_Z = special.ndtri(0.975)
_NUDGE = 0.01  # in standard errors


def weighting_of(estimator: Estimator) -> Weighting | None:
    """The part of an estimator that weights the sightings, if it has one."""
    inner = estimator.weighting if isinstance(estimator, ModelledDensity) else estimator
    return inner if isinstance(inner, Weighting) else None


def overdispersion_of(estimator: Estimator) -> float | None:
    """The model's overdispersion, or None if it takes the sightings to be independent."""
    weighting = weighting_of(estimator)
    if weighting is None or weighting.clusters is None:
        return None
    return weighting.clusters.overdispersion


def at_overdispersion(estimator: Estimator, value: float) -> Estimator:
    """The estimator whose `pointwise` divides the sightings' terms by `value` instead."""
    weighting = weighting_of(estimator)
    if weighting is None or weighting.clusters is None or overdispersion_of(estimator) is None:
        return estimator
    other = replace(weighting, clusters=replace(weighting.clusters, overdispersion=value))
    if not isinstance(estimator, ModelledDensity):
        return other
    graph = estimator.counts.graph._replace(size_weight=other.sighting_weight)
    return replace(estimator, weighting=other, counts=replace(estimator.counts, graph=graph))


def independent_units(estimator: Estimator) -> Integers:
    """A code for each observation. Those on one line share theirs, and each tag has its own."""
    weighting = weighting_of(estimator)
    assert weighting is not None and weighting.clusters is not None
    clusters = weighting.clusters
    if isinstance(estimator, ModelledDensity):
        others = estimator.observations.transect[estimator.observations.transect < 0]
        transect = np.append(np.arange(len(clusters.region.effort)), others)
    else:
        transect = np.full(clusters.observations, -1)
        transect[: len(clusters.transect)] = clusters.transect
    line = np.where(
        transect < 0, -1 - np.arange(len(transect)), clusters.line_of_transect[transect]
    )
    return np.unique(line, return_inverse=True)[1]


def review_independence(
    weighting: Weighting, has_counts: bool, thetas: Floats, posterior: Values
) -> list[str]:
    """A warning if the sightings are not independent."""
    with np.errstate(all="ignore"):
        target = -np.log(posterior["p_detect"])
        lower, upper = np.log(np.quantile(posterior["density"], [0.025, 0.975]))
    if not np.isfinite([*target, lower, upper]).all():
        return []
    found = _Influence(
        theta=thetas[np.argsort(target)[len(target) // 2]],
        by_observation=influences(weighting.pointwise, thetas, target),
        variance=float(target.var()),
    )
    cv = (upper - lower) / (2 * _Z)
    return _independence_warnings(weighting, has_counts, found, cv)


def warnings_at_peak(estimator: Estimator, theta: Floats, errors: Floats, cv: float) -> list[str]:
    """The same warning for an MLE, whose density has this `cv`.

    The rows of `errors` are independent changes in theta, each of one standard error.
    """
    weighting = weighting_of(estimator)
    if weighting is None or weighting.clusters is None or overdispersion_of(estimator) is not None:
        return []
    found = _Influence.at_peak(weighting, theta, errors)
    return _independence_warnings(weighting, weighting is not estimator, found, cv)


def loadings_at_peak(estimator: Estimator, theta: Floats, errors: Floats) -> Values:
    """`_loadings` at an MLE. There are none without overdispersion, or with a density model."""
    if not isinstance(estimator, Weighting) or overdispersion_of(estimator) is None:
        return {}
    if not np.isfinite(errors).all():
        return {}
    found = _loadings(estimator, _Influence.at_peak(estimator, theta, errors))
    return {name: loading for name, (_, loading) in found.items()}


@dataclass(frozen=True)
class _Influence:
    """A typical theta, each observation's influence on log(1 / p), and that log's variance."""

    theta: Floats
    by_observation: Floats
    variance: float

    @classmethod
    def at_peak(cls, weighting: Weighting, theta: Floats, errors: Floats) -> "_Influence":
        steps = _NUDGE * np.vstack([errors, -errors, np.zeros(len(theta))])
        target = weighting.log_inverse_p(theta + steps)
        shrunk = 2 * _NUDGE**2 / len(steps)  # the steps' covariance, over that of theta
        by_observation = influences(weighting.pointwise, theta + steps, target)
        return cls(theta, by_observation / shrunk, float(target.var()) / shrunk)


def _independence_warnings(
    weighting: Weighting, has_counts: bool, influence: _Influence, cv: float
) -> list[str]:
    """A warning if lines differ by more than chance, and by enough to matter."""
    clusters, each = weighting.clusters, influence.by_observation
    assert clusters is not None
    if clusters.comparable_lines < FEWEST_LINES:
        return []
    effect, sightings = clusters.design_effect(each), len(clusters.transect)
    added = max(effect - 1, 0) * min(each[clusters.placed].var() * sightings, influence.variance)
    if not has_counts:
        estimate, loading = _loadings(weighting, influence)["density"]
        added += 2 * np.sqrt(influence.variance + added) * float(loading / estimate)
    with np.errstate(all="ignore"):  # the widths are those of lognormal intervals
        wider = np.sinh(_Z * np.sqrt(cv**2 + added)) / np.sinh(_Z * cv)
    if not wider >= WIDER or not clusters.lines_differ(each):
        return []
    return [
        f"{NOT_INDEPENDENT}, as they do when one animal is recorded many times. The "
        f"{sightings:,} sightings say only as much about detection as "
        f"{sightings / effect:,.0f} independent ones would, and the total's interval should be "
        f"about {wider - 1:.0%} wider. Give overdispersion='estimate', or "
        "add covariates that explain the differences."
    ]


def _loadings(weighting: Weighting, influence: _Influence) -> dict[str, tuple[Floats, Floats]]:
    """Each regional total, and the covariance of its encounter rate's error with that of detection.

    The first error is in the total's own unit, and the second is in standard deviations.
    """
    tally, clusters = weighting.tally, weighting.clusters
    assert clusters is not None
    region, p = clusters.region, weighting.counted_p(influence.theta[None])
    by_transect, found = clusters.by_transect(influence.by_observation), {}
    for prefix, sizes in (("group_", np.ones(p.shape[1])), ("", tally.counted.sizes)):
        densities = weigh(p, sizes, tally.counted.transect, region, (sizes / p).mean(axis=1))
        correlation = correlations(by_transect, densities, region)
        estimate = densities.estimate[0] / tally.mean_divisor
        for name, weight in stratum_weights(region).items():
            scale = (weight / tally.mean_divisor)[None]
            own, whole = variances_by_stratum_and_total(densities, scale, region)
            with_total = total_direction(densities, scale)[0] @ correlation
            found[prefix + name] = weight @ estimate, np.sqrt(whole[0]) * with_total
            area = 1.0 if name == "density" or region.effort.area is None else region.effort.area
            spread = np.sqrt(own[0]) / tally.mean_divisor
            found[f"{prefix}{name}_stratum"] = area * estimate, area * spread * correlation
    return found
