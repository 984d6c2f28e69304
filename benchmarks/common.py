"""What the studies share."""

import atexit
import math
import multiprocessing
import shutil
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayes_distance as bd
from bayes_distance.inference.laplace import approximate
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.optimiser import Problem
from bayes_distance.inference.posterior import Sampled, complete

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
KM = {"distance": "km", "effort": "km", "area": "km2"}
METRES = KM | {"distance": "m"}

QUIET = {"seed": 1, "progressbar": False}
QUICK = {"draws": 400, "tune": 300, "chains": 1, "progressbar": False}
TWO_CHAINS = {"draws": 400, "tune": 300, "chains": 2}

SEARCH = {"truncation": 2000, "forward_limit": 3000, "speed": 5}
BOUTS = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
BOUTS |= {"level": 0.6, "shape": 3.5, "scale_coef": [6.55, -0.2]}
POLAR = {"level": 0.37, "steepness": 0.0045, "half_angle": 91.45}


STUDIES: dict[str, Callable[..., None]] = {}


def study(function: Callable[..., None]) -> Callable[..., None]:
    """List a function as `module.function`. Its only argument may be its number of surveys."""
    STUDIES[f"{function.__module__}.{function.__name__}"] = function
    return function


@cache
def pool() -> ProcessPoolExecutor:
    """Two workers, which do not print the surveys' warnings."""
    quietly = ("ignore", bd.SurveyWarning)
    return ProcessPoolExecutor(
        2, multiprocessing.get_context("spawn"), warnings.simplefilter, quietly
    )


def scratch() -> Path:
    """An empty folder, which is removed on exit."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return Path(folder)


def run_study(name, model, values=None, sampler=TWO_CHAINS, **arguments):
    """`bd.study`, resumed from .studies/. A failed run stops it, so that none is left out."""
    settings = {"sampler": sampler, "executor": pool(), "path": ROOT / ".studies" / name}
    result = bd.study(model, values, **settings, **QUIET, **arguments)
    if result.failures:
        raise SystemExit(f"{name}: {result.failures}")
    return result


def percent(row, name: str) -> str:
    """A column of a study's table with its Monte Carlo error."""
    error = row[f"{name}_se"] if name != "cv" else row["cv"] / math.sqrt(2 * row["runs"])
    return f"{100 * row[name]:.1f} ± {100 * error:.1f}"


def scores(row) -> dict[str, str]:
    """Bias, CV and coverage."""
    return {f"{label} %": percent(row, label.lower()) for label in ("Bias", "CV", "Coverage")}


def mean_and_error(values) -> str:
    """In percent."""
    return f"{100 * np.mean(values):+.1f} ± {100 * np.std(values, ddof=1) / len(values) ** 0.5:.1f}"


def simulated(model, values, seed=0, covariates=None, **arguments):
    """A model of one simulated survey."""
    data = bd.simulate(model, values, seed=seed, covariates=covariates, **arguments)
    return model(data, **arguments)


def stakes(first: int, second: int, **arguments) -> bd.MRDS:
    """Two of the eight observers of Laake's 150 stakes."""
    columns = {"distance": "PD", "seen1": f"Obs{first}", "seen2": f"Obs{second}"}
    return bd.MRDS(SHARED / "stake77.csv", 20, columns=columns, **arguments)


def porpoises() -> bd.LCE:
    """The porpoise survey of Stevenson, Borchers and Fewster (2019)."""
    flight = {"half_width": 0.125, "lag": 248, "speed": "100 knots", "max_move": 1.875}
    return bd.LCE(SHARED / "porpoise.csv", 1100, **flight, units=KM, priors={"dive_cycle": 110})


def show(rows: list[dict]) -> None:
    """Print rows as a Markdown table."""
    frame = pd.DataFrame(rows).fillna("").astype(str)
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)


def scored(
    run: Callable[[np.random.Generator], tuple[bd.Model, float]], surveys: int, warning: str = ""
) -> dict[str, str]:
    """The bias of density and its coverage. `run` makes a survey's model and its true density."""
    rows = []
    for seed in range(surveys):
        model, truth = run(np.random.default_rng(seed))
        fit = model.fit(seed=seed, **QUICK)
        total = fit.abundance().loc[("density", "Total")]
        covers = total["lower"] < truth < total["upper"]
        rows.append([total["median"] / truth - 1, covers, any(warning in w for w in fit.warnings)])
    error, covers, warns = 100 * np.array(rows, dtype=float).T
    found = {"Bias": f"{error.mean():+.1f} ± {error.std(ddof=1) / surveys**0.5:.1f}%"}
    found["Coverage"] = f"{covers.mean():.0f}%"
    return found | ({"Warned": f"{warns.mean():.0f}%"} if warning else {})


def warnings_at_mle(model: bd.Model) -> str:
    """The model's warnings, and those of a posterior that is all at the MLE."""
    survey = model._survey
    problem = Problem(survey.parameters, survey.likelihood)
    theta = problem.theta(problem._descend(problem.start))[None]
    remarks = survey.review(theta, survey.estimator.derive(theta, None))
    return " ".join([*survey.data_summary.warnings, *remarks.warnings])


def approximate_fit(model: bd.Model, seed: int, draws: int = 250) -> bd.Fit:
    """A fit whose draws are from the Laplace approximation, for studies of many surveys."""
    survey, parameters = model._survey, model._survey.parameters
    laplace = approximate(Layout(parameters, survey.likelihood), compiled=False)
    thetas = laplace.thetas(draws, np.random.default_rng(seed))
    sampled = Sampled(
        chains=1,
        values=parameters.values(parameters.raw_of_theta(thetas)),
        fixed={},
        free={},
        log_prior={},
        stats=xr.Dataset(),
        settings={"seed": seed},
    )
    return bd.Fit(model, complete(survey, sampled, seed, 1).idata)
