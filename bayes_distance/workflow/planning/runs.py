"""A plan's runs: each simulates a survey, and analyses it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ...abundance.density.surface import DENSITY
from ...abundance.overdispersion import overdispersion_of
from ...abundance.population import StripSimulator
from ...data.arrays import Floats
from ...data.errors import InputError, is_number, whole_number
from ...inference.draws import Draws
from ...inference.fitting import approximate_draws
from ...survey.interfaces import ScalesDensity
from ...survey.survey import Survey
from ..jobs import run_all
from ..values import GivenValues
from .population import (
    Truth,
    has_own_clumping,
    line_effects,
    multiplier_ratio,
    pilots_clumping,
    true_total,
    truth_of_values,
    truths_of_fit,
)
from .results import SurveyPlan, doubts, summarise
from .scenarios import Copies, Scenario, on_shorter_line, read_scenarios

# One run of a plan: simulate a survey, or two with a change between them, and analyse each.

DRAWS = 160  # from each survey's posterior
type Row = dict[str, float | bool | str]


@dataclass(frozen=True)
class PlanSetting:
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
    multipliers = [
        k for k, v in survey.estimator.tally.multipliers.priors.items() if not isinstance(v, float)
    ]
    informed = {name for term in survey.terms for name in term.informs()}
    parameters = [
        name
        for name, block in survey.parameters.blocks.items()
        if not block.is_fixed and name != DENSITY
        if name in informed or (block.formula is None and name in (survey.spec.priors or {}))
    ]
    return multipliers, parameters


def run_some(
    setting: PlanSetting, scenario: Scenario, runs: Sequence[tuple[int, Truth]]
) -> list[Row]:
    """A row for each numbered run. One that fails has only its error."""
    rows: list[Row] = []
    for run, truth in runs:
        try:
            rows.append(_run(setting, scenario, truth, np.random.default_rng([setting.seed, run])))
        except Exception as error:
            is_plain = isinstance(error, InputError)
            rows.append({"error": str(error) if is_plain else f"{type(error).__name__}: {error}"})
    return rows


def _run(setting: PlanSetting, scenario: Scenario, truth: Truth, rng: np.random.Generator) -> Row:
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
        spec = spec.changed(data=frames[0])
    for term in template.terms:
        spec = term.afresh(spec, scenario.changes, scenario.theta(truth.theta), rng)
    return template.rebuild(spec)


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
    sightings = len(estimator.tally.counted.sizes)
    return Estimate(total, np.reshape(outside, (len(outside), DRAWS)).T, sightings, is_sampled)


# From the arguments of `bd.plan` to its result.

WARNING = "WARNING: "
_RUNS_AT_ONCE = 5  # in a job, since another process must build the job's survey afresh
_FEWEST_LINES = 10  # for a useful estimate of clumping
_FIGURES = ("truth", "median", "lower", "upper", "cv", "floor", "sightings", "sampled")


def plan_survey(
    pilot: Survey,
    draws: Draws | None,
    values: GivenValues,
    *,
    vary: object,
    change: float | None,
    clumping: float | None,
    runs: object,
    seed: object,
    executor: Executor | None,
    progressbar: bool,
) -> SurveyPlan:
    """See `bd.plan`. The truth comes from the pilot's `draws`, or else from `values`."""
    count, seed = whole_number("runs", runs, 2, 10**6), whole_number("seed", seed, 0)
    if change is not None and not (is_number(change) and -1 < change <= 10):
        raise InputError(f"change: {change!r} is out of range. Write a decline of 30% as -0.3.")
    if clumping is not None and not (is_number(clumping) and 0 <= clumping <= 10):
        raise InputError(f"clumping: {clumping!r} is not a CV from 0 to 10, such as 0.7.")
    scenarios, rng = read_scenarios(pilot, vary), np.random.default_rng([seed, count, 1])
    if draws is None:
        truths = [truth_of_values(pilot, values, rng)] * count
    else:
        truths = truths_of_fit(pilot, draws, count, rng)
    clumping, notes, warnings = _clumping(pilot, draws, clumping, np.random.default_rng(0))
    if draws is not None and not draws.converged:
        warnings.append("The pilot's fit has not converged, so the truths from it may be wrong.")
    if overdispersion_of(pilot.estimator) is not None:
        warnings.append(
            "Simulated sightings are independent, though the pilot's are not, so the CVs may be "
            "too low."
        )

    setting, numbered = PlanSetting(clumping, change, seed), list(enumerate(truths))
    batches = [numbered[k : k + _RUNS_AT_ONCE] for k in range(0, count, _RUNS_AT_ONCE)]
    jobs = [(setting, scenario, batch) for scenario in scenarios for batch in batches]
    results = dict(run_all(run_some, jobs, executor, "Planning" if progressbar else None))
    rows = []
    for position, (_, scenario, batch) in enumerate(jobs):
        found = results[position]
        if isinstance(found, BaseException):
            lost: Row = {"error": repr(found)}
            found = [lost] * len(batch)
        for (run, _), row in zip(batch, found, strict=True):
            rows.append({**scenario.labels, "run": run, **row})
    return _collect(scenarios, pd.DataFrame(rows), change, notes, warnings)


def _clumping(
    pilot: Survey, draws: Draws | None, given: float | None, rng: np.random.Generator
) -> tuple[float, list[str], list[str]]:
    """The CV of density between lines that is added to the model's own, with notes and warnings."""
    has_lines = pilot.effort is not None and getattr(pilot.spec, "length", None) is None
    if given is not None and has_own_clumping(pilot):
        raise InputError("clumping: this model has a parameter for it. Remove the argument.")
    if given and not has_lines:
        raise InputError("clumping: it is between transects, so give the model some in `effort`.")
    if has_own_clumping(pilot):
        return 0.0, ["Density varies between transects as the model's own parameters say."], []
    if given == 0:
        return 0.0, ["No clumping is assumed: animals are placed independently."], []
    if given is not None:
        return (
            given,
            [f"Clumping is as given: density has a CV of {given:g} between transects."],
            [],
        )
    found = None if draws is None else pilots_clumping(pilot, draws.thetas(pilot.parameters), rng)
    if found is None or pilot.effort is None:
        remedy = "Give `clumping`, the CV of density between transects, or 0 to accept this."
        if not has_lines:
            remedy = "To allow for it, give the pilot several transects with their effort."
        warning = (
            "No clumping is assumed: animals are placed independently. Real animals are clumped, "
            f"which can double the CV. {remedy}"
        )
        return 0.0, [], [warning]
    lines = len(set(pilot.effort.line))
    note = (
        f"Clumping is the pilot's: density has a CV of {found:.2f} between its {lines} transects."
    )
    if lines >= _FEWEST_LINES:
        return found, [note], []
    return found, [], [f"{note} So few give a poor estimate: try a larger `clumping` too."]


def _collect(
    scenarios: list[Scenario],
    runs: pd.DataFrame,
    change: float | None,
    notes: list[str],
    warnings: list[str],
) -> SurveyPlan:
    figures = [*_FIGURES, *([] if change is None else ["p_decline"])]
    varied, count = list(scenarios[0].labels), len(runs) // len(scenarios)
    runs = runs.reindex(columns=[*varied, "run", *figures, "error"])
    rows = []
    for k, scenario in enumerate(scenarios):
        own = runs.iloc[k * count : (k + 1) * count]
        row = summarise(own, change)
        warnings += doubts(scenario.labels, row, own)
        rows.append({**scenario.labels, **row})
    findings = [f"Each row has {count} runs.", *notes]
    if change is not None:
        findings.append(
            f"Power is the probability that two such surveys show a change of {change:+.0%}, by a "
            "95% interval that excludes zero."
        )
    quantities = (names for each in scenarios for names in outside_quantities(each.template))
    if outside := dict.fromkeys(name for names in quantities for name in names):
        cancels = "" if change is None else " Both surveys share it, so it cancels in the change."
        findings.append(f"The floor is the CV from {', '.join(outside)} alone.{cancels}")
    findings += [f"{WARNING}{warning}" for warning in warnings]
    return SurveyPlan(pd.DataFrame(rows).set_index(varied), findings, runs)
