"""Simulation studies."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..data.arrays import Floats
from ..data.errors import InputError, SurveyWarning, choice, mapping, whole_number
from ..data.export import replacing, require_writable
from ..inference import draws as diagnostics
from ..inference import storage
from ..inference.fitting import fit_survey
from ..inference.mle import evaluate
from ..inference.sampler import checked_settings
from ..inference.storage import to_json
from ..parameters.vector import Values
from ..survey.survey import Survey
from ..version import __version__
from .jobs import run_all
from .results import Result
from .values import POPULATION, GivenValues, checked_values, require_valid_curves

# Changes in a study's `fit_with` that contradict the surveys to which they are fitted.

# Arguments that say how the data were collected, with the kind of each that is one quantity.
_FACTS = {"lag": "time", "speed": "speed", "half_width": "length", "length": "length"}
_OTHER_FACTS = ("effort", "units", "transect", "sampled_fraction")
# Nothing is simulated beyond these, so a fit may narrow them but not widen them.
_LIMITS = {"truncation": 1, "forward_limit": 1, "radial_limit": 1, "left": -1}


def contradictions(survey: Survey, fit_with: Mapping[str, Mapping[str, object]]) -> list[str]:
    """A warning for each change that misdescribes the data which `survey` simulates."""
    return [
        f"fit_with['{label}']: '{name}' describes the data, which are simulated with the model's "
        "own value. These fits show the cost of misstating it, and not how another design would "
        f"perform. To compare designs, run a study of a model with each '{name}'."
        for label, changes in fit_with.items()
        for name, value in changes.items()
        if _contradicts(survey, name, value)
    ]


def _contradicts(survey: Survey, name: str, value: object) -> bool:
    own = survey.spec.arguments()[name]
    if name in _FACTS or name in _LIMITS:
        with suppress(InputError):  # one of them is not a single quantity
            kind, units = _FACTS.get(name, "length"), survey.inputs.units
            theirs, ours = (units.quantity(x, kind, name, zero=True) for x in (value, own))
            is_wider = _LIMITS.get(name, 0) * (theirs - ours) >= 0
            return is_wider and not np.isclose(theirs, ours, rtol=1e-6, atol=0)
        if name in _LIMITS:
            return name == "left" and value is None and bool(own)
    if name not in (*_FACTS, *_OTHER_FACTS):
        return False
    changed = survey.spec.changed(**{name: value}).with_tables_read()
    return to_json(getattr(changed, name)) != to_json(own)


# Bias, precision and coverage of one quantity over a study's runs.

_RANK_BINS = 10


def score(runs: pd.DataFrame) -> pd.Series:
    """A row of `Study.table`. Where the truth is unknown, only the spread can be given."""
    count, truth, median = len(runs), runs["truth"], runs["median"]
    bias, bias_se, coverage, rank_p = np.nan, np.nan, np.nan, np.nan
    cv = median.std() / abs(median.mean())
    if truth.notna().all():
        error = (median - truth) / truth.abs().where(truth != 0)
        bias, bias_se = error.mean(), error.std() / np.sqrt(count)
        cv = error.std() / abs(1 + bias)
        coverage = ((runs["lower"] <= truth) & (truth <= runs["upper"])).mean()
        rank_p = _uniformity(runs["rank"].dropna())
    return pd.Series(
        {
            "runs": count,
            "estimate": median.mean(),
            "bias": bias,
            "bias_se": bias_se,
            "cv": cv,
            "posterior_cv": (runs["sd"] / median.abs()).mean(),
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / count),
            "rank_p": rank_p,
        }
    )


def _uniformity(ranks: pd.Series) -> float:
    """The p-value of Pearson's χ² test that the ranks are uniform on (0, 1)."""
    counts = np.histogram(ranks, _RANK_BINS, (0, 1))[0]
    statistic = ((counts - counts.mean()) ** 2).sum() / counts.mean()
    return float(special.chdtrc(_RANK_BINS - 1, statistic))


# Simulation studies: many surveys, each fitted, scored against the truth.

type SurveyMaker = Callable[[np.random.Generator], tuple[pd.DataFrame, Mapping[str, float]]]
type Row = dict[str, str | float | bool]
type Run = dict[str, Any]  # as it is saved: the study, the run's number, and its rows or error

_SCORED = (
    *("esw", "esw_observer", "g0", "p_detect"),
    *("n_covered", "group_density", "density", "abundance"),
)
_SAMPLER = {"draws": 750, "tune": 400, "chains": 2, "target_accept": 0.85}


@dataclass(repr=False)
class Study(Result):
    """The result of `bd.study`.

    Attributes
    ----------
    table : DataFrame
        For each model and quantity: the relative `bias` of the posterior median and its `cv`
        between runs, the `coverage` of the 95% interval, their Monte Carlo errors, the mean
        `posterior_cv`, and `rank_p`, the p-value of a χ² test that the truth's ranks are uniform.
        Ranks should be uniform only when the truth is drawn from the priors.
    runs : DataFrame
        Every run's estimates, truth and rank.
    failures : dict
        The error of each run that failed, by its number.
    findings : list of str

    Examples
    --------
    >>> model = bd.example("mrds", independence="full")
    >>> result = bd.study(model, model.mle().estimates, runs=2, seed=1, progressbar=False)
    >>> result.failures, len(result.runs.query("quantity == 'esw'"))
    ({}, 2)
    """

    runs: pd.DataFrame
    failures: dict[int, str]


@dataclass(frozen=True)
class Plan:
    """A study's checked arguments. Surveys come from `maker` if given, or else from `values`."""

    survey: Survey
    values: Mapping[str, Any]
    maker: SurveyMaker | None
    fit_with: Mapping[str, Mapping[str, object]]
    sampler: Mapping[str, float]
    seed: int


def plan_study(
    survey: Survey,
    values: GivenValues,
    maker: SurveyMaker | None,
    fit_with: object,
    sampler: object,
    seed: object,
) -> Plan:
    """Refuse bad arguments before any run starts."""
    settings = dict(_SAMPLER)
    for name, value in mapping("sampler", sampler, "{'draws': 500}").items():
        settings[choice("sampler", name, _SAMPLER)] = value
    changes = mapping("fit_with", fit_with, "{'label': {'argument': value}}") or {"model": {}}
    for label, change in changes.items():
        for name in mapping(f"fit_with['{label}']", change, "{'argument': value}"):
            choice(f"fit_with['{label}']", name, survey.spec.arguments())
    if isinstance(values, xr.Dataset):
        values = checked_values(survey.parameters, values)
    given = mapping("values", values, "{'parameter': value}")
    if set(given) - set(POPULATION):
        checked_values(survey.parameters, given, np.random.default_rng(0))
    return Plan(survey, given, maker, changes, settings, whole_number("seed", seed, 0))


def run_study(
    plan: Plan,
    runs: object,
    executor: Executor | None,
    path: str | os.PathLike[str] | None,
    progressbar: bool,
) -> Study:
    """See `bd.study`."""
    count, identity = whole_number("runs", runs, 1), _identity(plan)
    folder = None if path is None else Path(path).expanduser()
    done = {} if folder is None else _saved_runs(folder, identity)
    warnings = [] if plan.maker is not None else contradictions(plan.survey, plan.fit_with)
    todo = [run for run in range(count) if "rows" not in done.get(run, {})]
    if any(done[run].get("release") != __version__ for run in set(range(count)) - set(todo)):
        warnings.append(
            f"path: {folder} holds runs from another release, which may have simulated or fitted "
            "them otherwise. They are in the table. To make them again, choose a new folder."
        )
    for warning in warnings:
        warn(warning, SurveyWarning, stacklevel=3)
    jobs = [(plan, run) for run in todo]
    for position, result in run_all(_run, jobs, executor, "Study" if progressbar else None):
        run = todo[position]
        done[run] = {"study": identity, "release": __version__, "run": run}
        if isinstance(result, BaseException):
            done[run]["error"] = f"{type(result).__name__}: {result}"
        else:
            done[run]["rows"] = result
        if folder is not None:
            try:
                with replacing(folder / f"run-{run:05d}.json") as scratch:
                    scratch.write_text(json.dumps(done[run]), "utf-8")
            except (OSError, InputError) as error:  # the runs in memory are still good
                warnings.append(f"Runs from here on were not saved, but are in the table. {error}")
                folder = None
    study = _collect([done[run] for run in range(count)])
    study.findings += [f"WARNING: {warning}" for warning in warnings]
    return study


def _identity(plan: Plan) -> str:
    """A hash of everything that the runs depend on."""
    source: object = plan.values
    if plan.maker is not None:  # a function cannot be compared, but its first survey can
        function = getattr(plan.maker, "func", plan.maker)
        first = plan.maker(np.random.default_rng([plan.seed, 0]))[0]
        source = [getattr(function, "__qualname__", type(function).__name__), first.to_csv()]
    text = storage.Specification.of(plan.survey).to_json()
    text += storage.to_json([source, plan.fit_with, plan.sampler, plan.seed])
    return hashlib.sha256(text.encode()).hexdigest()


def _saved_runs(folder: Path, identity: str) -> dict[int, Run]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"path: {folder} is a file. Give a folder for the study's runs.")
    with suppress(OSError):  # the next line names the cause
        folder.mkdir(parents=True, exist_ok=True)
    require_writable(folder / "run-00000.json")
    saved = [_read_run(file) for file in folder.glob("run-*.json")]
    if any(run.get("study") != identity for run in saved):
        raise InputError(
            f"path: {folder} holds a study with another model, values, seed or settings, or one "
            "with another curve or from another release. Choose a new folder."
        )
    return {run["run"]: run for run in saved}


def _read_run(file: Path) -> Run:
    try:
        return dict(json.loads(file.read_text("utf-8")))
    except (ValueError, TypeError):
        raise InputError(f"{file}: it is damaged. Delete it, and that run is made again.") from None


def _simulate(plan: Plan, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, float]]:
    """A survey and its true values. With no parameters given, they are drawn from the priors."""
    parameters = plan.survey.parameters
    variables = [block.variable for block in parameters.blocks.values()]
    population = {
        name: value
        for name, value in plan.values.items()
        if name in POPULATION and name not in variables
    }
    if len(plan.values) == len(population):
        values = parameters.values(parameters.draw_raw(rng, 1)[0])
    else:
        values = checked_values(parameters, plan.values, rng)
    require_valid_curves(plan.survey, parameters.theta(values))
    data = plan.survey.simulator.simulate(parameters.theta(values), rng, population)
    return data, _truth(plan.survey, values) | population


def _truth(survey: Survey, values: Values) -> dict[str, float]:
    """The parameters, and the derived quantities that do not depend on who was detected."""
    known = evaluate(survey, survey.parameters.theta(values)) | values
    truth: dict[str, float] = {}
    for block in survey.parameters.blocks.values():
        names = [name for name, _ in block.describe()]
        truth.update(zip(names, map(float, np.atleast_1d(values[block.variable])), strict=True))
    for name in survey.estimator.known_truths:
        if name in known:
            truth[name] = float(known[name])
    return truth


def _run(plan: Plan, run: int) -> list[Row]:
    """One survey, and a row for each fit and quantity."""
    rng = np.random.default_rng([plan.seed, run])
    data, truth = _simulate(plan, rng) if plan.maker is None else plan.maker(rng)
    rows: list[Row] = []
    for label, change in plan.fit_with.items():
        survey = plan.survey.changed(**{**change, "data": data})
        settings = checked_settings(**plan.sampler, seed=int(rng.integers(2**31)), cores=1)
        draws = fit_survey(survey, settings)
        names = [*(block.variable for block in survey.parameters.blocks.values()), *_SCORED]
        for name, array in diagnostics.entries(draws.posterior, names).items():
            if np.ptp(array) != 0:
                figures = _against_truth(array.ravel(), float(truth.get(name, np.nan)), rng)
                rows.append(
                    {"model": label, "quantity": name, **figures, "converged": draws.converged}
                )
    return rows


def _against_truth(draws: Floats, truth: float, rng: np.random.Generator) -> dict[str, float]:
    """The estimate, and the truth's rank among the draws, with ties broken at random."""
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
    below, tied = (draws < truth).sum(), (draws == truth).sum()
    rank = (below + rng.uniform() * (tied + 1)) / (len(draws) + 1)
    estimate = {"median": median, "lower": lower, "upper": upper, "sd": draws.std()}
    return {"truth": truth, **estimate, "rank": rank if np.isfinite(truth) else np.nan}


def _collect(done: list[Run]) -> Study:
    failures = {run["run"]: run["error"] for run in done if "error" in run}
    runs = pd.DataFrame([{"run": run["run"], **row} for run in done for row in run.get("rows", [])])
    findings = [f"{len(done) - len(failures)} of {len(done)} runs finished."]
    if failures:
        findings.append(
            f"WARNING: {len(failures)} failed, and the table may be biased without them. The first "
            f"error was: {next(iter(failures.values()))}"
        )
    if runs.empty:
        return Study(pd.DataFrame(), findings, runs, failures)
    if shaky := int((~runs.groupby(["run", "model"])["converged"].all()).sum()):
        findings.append(f"{shaky} fits missed a convergence threshold. They are kept in the table.")
    table = runs.groupby(["model", "quantity"], sort=False).apply(score).astype({"runs": int})
    return Study(table, findings, runs, failures)
