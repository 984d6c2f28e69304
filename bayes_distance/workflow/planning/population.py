"""The populations that planned surveys meet: their parameters, density and clumping."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...abundance import multipliers
from ...abundance.density.grid import HasSurveyed
from ...abundance.density.surface import DENSITY, DISPERSION
from ...abundance.population import StripSimulator
from ...abundance.strata import Region, stratum_weights
from ...abundance.weighting import Weighting
from ...data.arrays import Floats, Integers
from ...data.effort import Effort
from ...data.errors import InputError, is_number
from ...data.links import without_links
from ...inference.draws import Draws
from ...parameters.vector import Effect
from ...survey.survey import Survey
from ..values import POPULATION, GivenValues, checked_values

_REPLICATES = 20  # of the pilot, to find how much its counts would vary with no clumping


@dataclass(frozen=True)
class Truth:
    """One run's parameters. Unless density is one of them, `groups` gives it by stratum.

    With no effort, `groups` is the number in the pilot's strip.
    """

    theta: Floats
    groups: Floats | None


def truths_of_fit(pilot: Survey, draws: Draws, runs: int, rng: np.random.Generator) -> list[Truth]:
    """A draw from the posterior for each run."""
    thetas, posterior = draws.thetas(pilot.parameters), draws.flat()
    chosen = np.resize(rng.permutation(len(thetas)), runs)
    if not isinstance(pilot.estimator, Weighting):
        return [Truth(thetas[k], None) for k in chosen]
    groups = posterior["n_covered" if pilot.effort is None else "group_density_stratum"]
    return [Truth(thetas[k], np.atleast_1d(groups[k])) for k in chosen]


def truth_of_values(pilot: Survey, given: GivenValues, rng: np.random.Generator) -> Truth:
    """With no population among the values, it is the one that the pilot's counts imply."""
    values = checked_values(pilot.parameters, given, rng)
    theta, estimator = pilot.parameters.theta(values), pilot.estimator
    named = given if isinstance(given, Mapping) and not hasattr(given, "data_vars") else {}
    population = {name: named[name] for name in POPULATION if name in named and name not in values}
    if not isinstance(estimator, Weighting):
        if population:
            raise InputError(f"values: remove '{[*population][0]}', as the parameters set density.")
        return Truth(theta, None)
    region = estimator.tally.region
    if not population:
        implied = estimator.derive(theta[None], None)
        name = "n_covered" if region is None else "group_density_stratum"
        return Truth(theta, np.atleast_1d(implied[name][0]))
    (name, value), *others = population.items()
    if others or not is_number(value) or value <= 0 or (region is None and name == DENSITY):
        raise InputError(
            f"values['{name}']: give a number above zero for either n_covered or, if the survey "
            "has effort, group_density."
        )
    if region is None:
        return Truth(theta, np.array([float(value)]))
    exposed = region.covered @ estimator.tally.mean_divisor[region.effort.stratum]
    density = value if name == DENSITY else value / exposed
    return Truth(theta, np.full(len(region.effort.strata), float(density)))


def line_effects(survey: Survey) -> list[Effect]:
    """The random intercepts on density that each line has to itself, and so a new one afresh."""
    species = survey.estimator.tally.species
    lines = 1 if survey.effort is None else len(set(survey.effort.line))
    return [
        effect
        for effect in survey.parameters.effects
        if effect.parameter == DENSITY and effect.term.is_intercept and len(effect.levels) >= lines
        if not (species and effect.term.group == species.name)
    ]


def has_own_clumping(survey: Survey) -> bool:
    """Whether the model itself lets density vary at random between transects."""
    return DISPERSION in survey.parameters.blocks or bool(line_effects(survey))


def pilots_clumping(pilot: Survey, thetas: Floats, rng: np.random.Generator) -> float | None:
    """The CV of density between lines within strata, or None if the pilot cannot show it.

    It is a moment estimate: what the counts vary by, less what they would with no clumping.
    """
    effort, theta = pilot.effort, np.median(thetas, axis=0)
    if effort is None or effort.lines_by_stratum().max() < 2:
        return None
    if isinstance(pilot.estimator, Weighting):
        tally = pilot.estimator.tally
        assert tally.region is not None
        weight = tally.counted.sizes / pilot.estimator.counted_p(theta[None])[0]
        observed, variance = (_by_line(effort, tally.counted.transect, weight**k) for k in (1, 2))
        covered = np.bincount(effort.line, tally.region.covered)
        return _excess_cv(effort, observed, covered, variance)
    tables = without_links(pilot.inputs.effort_tables)
    replicates = (pilot.simulator.simulate(theta, rng, {}) for _ in range(_REPLICATES))
    counts = np.array([_counts(pilot.changed(data=data, effort=tables)) for data in replicates])
    return _excess_cv(effort, _counts(pilot), counts.mean(axis=0), counts.var(axis=0, ddof=1))


def _by_line(effort: Effort, transect: Integers, values: Floats) -> Floats:
    return np.bincount(effort.line[transect], values, effort.line.max() + 1).astype(float)


def _counts(survey: Survey) -> Floats:
    assert isinstance(survey.estimator, HasSurveyed)
    surveyed = survey.estimator.surveyed()
    return _by_line(surveyed.effort, surveyed.transect, surveyed.sightings.astype(float))


def _excess_cv(effort: Effort, observed: Floats, exposure: Floats, variance: Floats) -> float:
    """Arrays are by line. Within a stratum, a line's mean is in proportion to its `exposure`."""
    stratum = effort.stratum[np.unique(effort.line, return_index=True)[1]]
    rate = np.bincount(stratum, observed) / np.maximum(np.bincount(stratum, exposure), 1e-300)
    mean, lines = exposure * rate[stratum], effort.lines_by_stratum()[stratum]
    excess = (observed - mean) ** 2 * lines / np.maximum(lines - 1, 1) - variance
    several = lines > 1
    return float(np.sqrt(max(excess[several].sum(), 0) / max((mean[several] ** 2).sum(), 1e-300)))


def multiplier_ratio(survey: Survey, rng: np.random.Generator) -> Floats:
    """By stratum: one draw of the multipliers' product, over the product of their means."""
    tally = survey.estimator.tally
    drawn = multipliers.draw_multipliers(tally.multipliers, 1, rng)
    return multipliers.divisors(tally.multipliers, drawn, 1)[0] / tally.mean_divisor


def true_total(template: Survey, theta: Floats, groups: Floats | None, ratio: Floats) -> float:
    """Abundance, or density if there are no areas. `groups` are those of a `Truth`."""
    if groups is None:
        typical = theta.copy()
        for effect in line_effects(template):  # the mean of a lognormal
            sd = theta[template.parameters.slices[str(effect.sd)]]
            typical[template.parameters.slices[effect.name]] = sd**2 / 2
        by_stratum = template.estimator.derive(typical[None], None)["density_stratum"][0] / ratio
    else:
        assert isinstance(template.simulator, StripSimulator)
        tally = template.simulator.tally
        by_stratum = groups * template.simulator.mean_sizes(theta)
        if tally.region is None:
            return float((by_stratum / tally.mean_divisor / tally.fraction / ratio)[0])
    weights = stratum_weights(cast(Region, template.estimator.tally.region))
    return float(by_stratum @ weights.get("abundance", weights["density"]))
