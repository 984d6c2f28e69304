"""One run of a plan: simulate a survey, or two with a change between them, and analyse each."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ...abundance.density.places import HasSurveyed
from ...abundance.density.terms import DENSITY
from ...abundance.population import StripSimulator
from ...abundance.tally import HasTally
from ...data.arrays import Floats
from ...data.errors import InputError
from ...inference.approximation import approximate_draws
from ...survey.interfaces import ScalesDensity
from ...survey.survey import Survey
from .layouts import Copies, on_shorter_line
from .population import Truth, line_effects, multiplier_ratio, true_total
from .scenarios import Scenario

DRAWS = 160  # from each survey's posterior
type Row = dict[str, float | bool | str]


@dataclass(frozen=True)
class Setting:
    """What all of a plan's runs share. `clumping` is beyond any that the model has itself."""

    clumping: float
    change: float | None
    seed: int


@dataclass(frozen=True)
class Estimate:
    """Draws of a survey's total, and of what it takes from outside, on the link scales."""

    total: Floats
    outside: Floats  # by (draw, quantity)
    sightings: int
    is_sampled: bool

    def given_outside(self) -> tuple[Floats, float, float]:
        """The regression of log total on `outside`: its slopes, intercept and residual variance."""
        design = np.column_stack([self.outside, np.ones(len(self.total))])
        coefficients = np.linalg.lstsq(design, np.log(self.total))[0]
        residual = np.log(self.total) - design @ coefficients
        return coefficients[:-1], coefficients[-1], float(residual.var(ddof=design.shape[1]))


def outside_quantities(survey: Survey) -> tuple[list[str], list[str]]:
    """The multipliers and the parameters that are uncertain, and known from outside the survey."""
    multipliers = [k for k, v in survey.estimator.multipliers.items() if not isinstance(v, float)]
    tagged = survey.design.set_by_tags if "tags" in survey.inputs.others else ()
    parameters = [
        name
        for name, block in survey.parameters.blocks.items()
        if not block.is_fixed and name != DENSITY
        if name in survey.from_outside
        or name.startswith(tagged)
        or (block.formula is None and name in (survey.spec.priors or {}))
    ]
    return multipliers, parameters


def run_some(setting: Setting, scenario: Scenario, runs: Sequence[tuple[int, Truth]]) -> list[Row]:
    """A row for each numbered run. One that fails has only its error."""
    rows: list[Row] = []
    for run, truth in runs:
        try:
            rows.append(_run(setting, scenario, truth, np.random.default_rng([setting.seed, run])))
        except Exception as error:
            is_plain = isinstance(error, InputError)
            rows.append({"error": str(error) if is_plain else f"{type(error).__name__}: {error}"})
    return rows


def _run(setting: Setting, scenario: Scenario, truth: Truth, rng: np.random.Generator) -> Row:
    template = scenario.template
    ratio = multiplier_ratio(template, rng)
    true = true_total(template, scenario.theta(truth.theta), truth.groups, ratio)
    if template.effort is None:  # the total is that of the strip
        true *= scenario.effort

    def estimate(scale: float) -> Estimate:
        return _analyse(_simulate(scenario, truth, ratio, scale, setting.clumping, rng), rng)

    first = estimate(1.0)
    # With this method, an interval from few draws has its stated coverage.
    lower, median, upper = np.quantile(first.total, [0.025, 0.5, 0.975], method="weibull")
    row: Row = {"truth": true, "median": median, "lower": lower, "upper": upper}
    row["cv"] = float(first.total.std(ddof=1) / first.total.mean())
    row["floor"] = float(np.sqrt(np.expm1((first.outside @ first.given_outside()[0]).var())))
    row |= {"sightings": first.sightings, "sampled": first.is_sampled, "error": ""}
    if setting.change is not None:
        row["p_decline"] = probability_of_decline(first, estimate(1 + setting.change))
    return row


def probability_of_decline(first: Estimate, second: Estimate) -> float:
    """Both totals are taken at the same values of what comes from outside, so that it cancels."""
    slopes, intercept, variance = first.given_outside()
    later_slopes, later_intercept, later_variance = second.given_outside()
    shared = np.vstack([first.outside, second.outside])
    change = later_intercept - intercept + shared @ (later_slopes - slopes)
    return float(special.ndtr(-change.mean() / np.sqrt(change.var() + variance + later_variance)))


def _simulate(
    scenario: Scenario,
    truth: Truth,
    ratio: Floats,
    scale: float,
    clumping: float,
    rng: np.random.Generator,
) -> Survey:
    """A planned survey of the population times `scale`. `ratio` is that of the multipliers."""
    template, spec, effort = scenario.template, scenario.analysis, scenario.template.effort
    if effort is None:
        assert truth.groups is not None
        population = {"n_covered": float(truth.groups[0] * scenario.effort * scale)}
        frames = [template.simulator.simulate(scenario.theta(truth.theta), rng, population)]
        copies = None
    else:
        is_one_line = getattr(spec, "length", None) is not None
        copies = None if is_one_line else Copies.drawn(effort, scenario.effort, rng)
        relative = np.where([[True]] if copies is None else copies.searched, scale, 0.0)
        if clumping:
            relative *= rng.gamma(clumping**-2, clumping**2, relative.shape)[:, effort.line]
        if truth.groups is not None:
            relative *= (truth.groups * ratio)[effort.stratum]
        frames = _tables(template, scenario.theta(truth.theta), relative, rng)
    if scenario.recorded is not None:
        frames = [scenario.recorded(frame, rng) for frame in frames]

    if copies is not None:
        spec = copies.specification(spec, frames)
    elif effort is not None and scenario.effort < 1:
        spec = on_shorter_line(spec, frames[0], scenario.effort)
    else:
        spec = dataclasses.replace(spec, data=frames[0])
    return template.design.survey(spec)


def _tables(
    template: Survey, theta: Floats, density: Floats, rng: np.random.Generator
) -> list[pd.DataFrame]:
    """One for each row of `density`, which is relative if the model has a density of its own."""
    simulator, slices = template.simulator, template.parameters.slices
    if isinstance(simulator, StripSimulator):
        return simulator.surveys_at(theta, density, rng)
    assert isinstance(simulator, ScalesDensity)
    frames = []
    for relative in density:
        for effect in line_effects(template):
            sd = theta[slices[str(effect.sd)]]
            theta[slices[effect.name]] = rng.normal(0, sd, len(effect.levels))
        frames.append(simulator.scaled(theta, relative, rng))
    return frames


def _analyse(survey: Survey, rng: np.random.Generator) -> Estimate:
    thetas, is_sampled = approximate_draws(survey, DRAWS, rng)
    estimator, (multipliers, parameters) = survey.estimator, outside_quantities(survey)
    found = estimator.derive(thetas, rng)
    total = found["abundance" if "abundance" in found else "density"]
    if not (np.isfinite(total).all() and (total > 0).all()):
        raise InputError("the survey leaves the total unbounded, as it has too few sightings.")
    outside = [np.log(found[name]) for name in multipliers]
    outside += [each for name in parameters for each in thetas.T[survey.parameters.slices[name]]]
    if isinstance(estimator, HasSurveyed):
        sightings = int(estimator.surveyed().sightings.sum())
    else:
        assert isinstance(estimator, HasTally)
        sightings = len(estimator.tally.counted.sizes)
    return Estimate(total, np.reshape(outside, (len(outside), DRAWS)).T, sightings, is_sampled)
