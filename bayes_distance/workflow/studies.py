"""Simulation studies: many surveys, each fitted, scored against the truth."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..core.inference import fit_model
from ..core.model import POPULATION, Model
from ..data.errors import InputError, choice, mapping, whole_number
from ..data.export import replacing
from ..inference import diagnostics, storage
from ..inference.sampler import Settings
from .results import Result, run_all

Survey = Callable[[np.random.Generator], tuple[pd.DataFrame, Mapping[str, float]]]
_SCORED = (
    "esw",
    "esw_observer",
    "g0",
    "p_detect",
    "n_covered",
    "group_density",
    "density",
    "abundance",
)
_RANK_BINS = 10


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


def _truth(
    model: Model, values: Mapping[str, Any], population: Mapping[str, float]
) -> dict[str, float]:
    """The parameters and the derived quantities that do not depend on who was detected."""
    design = model._design
    theta = design.parameters.theta(values)
    known = {n: a[0] for n, a in design.derive(theta[None], None).items()} | dict(values)
    truth: dict[str, Any] = {}
    for block in design.parameters.blocks.values():
        names = [name for name, _ in block.describe()]
        truth |= dict(zip(names, np.atleast_1d(values[block.variable]), strict=True))
    truth |= {name: known[name] for name in design.known_truths() if name in known}
    return {name: float(value) for name, value in (truth | dict(population)).items()}


def _run(
    model: Model,
    source: Any,
    changes: Mapping[str, Any],
    settings: Mapping[str, Any],
    seed: list[int],
) -> list[dict[str, Any]]:
    """One survey, and a row for each fit and quantity."""
    design, rng = model._design, np.random.default_rng(seed)
    if callable(source):
        data, truth = source(rng)
    else:
        population = {
            n: source[n] for n in POPULATION if n in source and n not in design.parameters.blocks
        }
        if len(source) == len(population):
            values = design.parameters.values(design.parameters.draw_raw(rng, 1)[0])
        else:
            values = model._values(source, rng)
        truth = _truth(model, values, population)
        data = design.simulate(design.parameters.theta(values), rng, population)
    rows = []
    for label, change in changes.items():
        arguments = design.arguments | dict(change) | {"data": data}
        own = Settings(**settings, seed=int(rng.integers(2**31)), cores=1)
        fit = fit_model(model._from_arguments(arguments), own, False)
        names = [block.variable for block in fit._design.parameters.blocks.values()] + [*_SCORED]
        for name, array in diagnostics.entries(
            fit._posterior, [n for n in names if n in fit._posterior]
        ).items():
            draws, true = array.ravel(), float(truth.get(name, np.nan))
            if np.ptp(draws) == 0:
                continue
            median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
            rank = ((draws < true).sum() + rng.uniform() * ((draws == true).sum() + 1)) / (
                len(draws) + 1
            )
            row = {
                "truth": true,
                "median": median,
                "lower": lower,
                "upper": upper,
                "sd": draws.std(),
            }
            row["rank"] = rank if np.isfinite(true) else np.nan
            rows.append({"model": label, "quantity": name, **row, "converged": fit.converged})
    return rows


def _score(runs: pd.DataFrame) -> pd.Series:
    count, truth, median = len(runs), runs["truth"], runs["median"]
    known = truth.notna().all()
    scale = truth.abs().where(truth != 0) if known else abs(median.mean())
    error = (median - (truth if known else median.mean())) / scale
    coverage = ((runs["lower"] <= truth) & (truth <= runs["upper"])).mean() if known else np.nan
    bins = np.histogram(runs["rank"].dropna(), _RANK_BINS, (0, 1))[0]
    return pd.Series(
        {
            "runs": count,
            "estimate": median.mean(),
            "bias": error.mean() if known else np.nan,
            "bias_se": error.std() / np.sqrt(count) if known else np.nan,
            "cv": error.std() / abs(1 + (error.mean() if known else 0)),
            "posterior_cv": (runs["sd"] / median.abs()).mean(),
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / count),
            "rank_p": stats.chisquare(bins).pvalue if known else np.nan,
        }
    )


def _open_folder(path: Any, identity: str) -> dict[int, Any]:
    """The runs already saved in a study's folder."""
    folder = Path(path).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"path: {path} is a file. Give a folder for the study's runs.")
    folder.mkdir(parents=True, exist_ok=True)
    saved = [json.loads(file.read_text("utf-8")) for file in folder.glob("run-*.json")]
    if any(run.get("study") != identity for run in saved):
        raise InputError(
            f"path: {path} holds a study with another model, values, seed or settings. "
            "Choose a new folder."
        )
    return {run["run"]: run for run in saved}


def study(
    model: Model,
    values: Mapping[str, Any] | None = None,
    *,
    runs: int = 100,
    seed: int = 0,
    survey: Survey | None = None,
    fit_with: Mapping[str, Mapping[str, Any]] | None = None,
    sampler: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    path: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Study:
    """Make many surveys, fit each, and score the estimates.

    Parameters
    ----------
    model : Model
        It simulates the surveys, and is fitted to them.
    values : dict, optional
        The truth, as for `model.simulate`. With no parameters in it, each run draws them from the
        priors, which is simulation-based calibration.
    runs, seed : int
        Run k has the seed (seed, k), so no result depends on the order or on the executor.
    survey : callable, optional
        Makes the surveys instead. It takes a NumPy generator, and returns a table and a dict of
        true values. For mask-and-fit runs: `lambda rng: (bd.mask(data, 0.5, seed=rng), {})`.
    fit_with : dict, optional
        Label to changed constructor arguments. Each is fitted to every survey.
    sampler : dict, optional
        Any of `draws`, `tune`, `chains` and `target_accept`.
    executor : concurrent.futures.Executor, optional
        For Dask, `client.get_executor()`.
    path : folder, optional
        Each finished run is saved there, and calling again runs only the rest and the failures.
    progressbar : bool

    Examples
    --------
    >>> model = bd.example("mrds", independence="full")
    >>> values = {"detection_coef": [2, 0, -0.005, 0], "n_covered": 200}
    >>> bd.study(model, values, runs=2, progressbar=False).runs["truth"].max()
    np.float64(...)
    """
    if not isinstance(model, Model) or (survey is not None and values is not None):
        raise InputError("study: give a model that is not yet fitted, and either values or survey.")
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    settings: dict[str, Any] = {"draws": 750, "tune": 400, "chains": 2, "target_accept": 0.85}
    settings |= {
        choice("sampler", k, settings): v
        for k, v in mapping("sampler", sampler, "{'draws': 500}").items()
    }
    changes = mapping("fit_with", fit_with, "{'label': {'argument': value}}") or {"model": {}}
    for label, change in changes.items():
        for name in mapping(f"fit_with['{label}']", change, "{'argument': value}"):
            choice(f"fit_with['{label}']", name, model._design.arguments)
    if values is not None and not isinstance(values, dict):  # an MLE's estimates
        values = model._values(values)
    if values and set(values) - set(POPULATION):
        model._values(values, np.random.default_rng(0))  # refuse bad values before any run
    source = survey or dict(values or {})
    function = getattr(survey, "func", survey)
    described = (
        source if survey is None else getattr(function, "__qualname__", type(function).__name__)
    )
    text = storage.specification(model._design) + storage.to_json(
        [described, changes, settings, seed]
    )
    if survey is not None:  # a function cannot be compared, but its first survey can
        text += survey(np.random.default_rng([seed, 0]))[0].to_csv()
    identity = hashlib.sha256(text.encode()).hexdigest()

    done = {} if path is None else _open_folder(path, identity)
    todo = [k for k in range(runs) if "rows" not in done.get(k, {})]
    jobs = [(model, source, changes, settings, [seed, k]) for k in todo]
    for at, result in run_all(_run, jobs, executor, "Study" if progressbar else None):
        failed = isinstance(result, BaseException)
        outcome = {"error": f"{type(result).__name__}: {result}"} if failed else {"rows": result}
        done[todo[at]] = record = {"study": identity, "run": todo[at], **outcome}
        if path is not None:
            with replacing(Path(path) / f"run-{todo[at]:05d}.json") as scratch:
                scratch.write_text(json.dumps(record), "utf-8")
    return _collect([done[k] for k in range(runs)])


def _collect(records: list[dict[str, Any]]) -> Study:
    failures = {record["run"]: record["error"] for record in records if "error" in record}
    runs = pd.DataFrame([{"run": r["run"], **row} for r in records for row in r.get("rows", [])])
    findings = [f"{len(records) - len(failures)} of {len(records)} runs finished."]
    if failures:
        findings.append(
            f"WARNING: {len(failures)} failed, and the table may be biased without them. The first "
            f"error was: {next(iter(failures.values()))}"
        )
    if runs.empty:
        return Study(pd.DataFrame(), findings, runs, failures)
    if shaky := int((~runs.groupby(["run", "model"])["converged"].all()).sum()):
        findings.append(f"{shaky} fits missed a convergence threshold. They are kept in the table.")
    table = runs.groupby(["model", "quantity"], sort=False).apply(_score).astype({"runs": int})
    return Study(table, findings, runs, failures)
