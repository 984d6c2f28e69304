"""From the arguments of `bd.plan` to its result."""

from concurrent.futures import Executor

import numpy as np
import pandas as pd

from ...data.errors import InputError, is_number, whole_number
from ...inference.draws import Draws
from ...survey.survey import Survey
from ..jobs import run_all
from ..values import GivenValues
from .population import has_own_clumping, pilots_clumping, truth_of_values, truths_of_fit
from .results import SurveyPlan, doubts, summarise
from .runs import Row, Setting, outside_quantities, run_some
from .scenarios import Scenario, read_scenarios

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
    if getattr(pilot.spec, "overdispersion", None) is not None:
        warnings.append(
            "Simulated sightings are independent, though the pilot's are not, so the CVs may be "
            "too low."
        )

    setting, numbered = Setting(clumping, change, seed), list(enumerate(truths))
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
