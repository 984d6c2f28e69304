"""Data, models and checks that several test files share."""

import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import bayes_distance as bd
from bayes_distance.workflow.values import checked_values

ROOT = Path(__file__).parents[1]
TRACKS = ROOT / "tests" / "data" / "tracks_small.csv"
UNMATCHED = pytest.param("unmatched", marks=pytest.mark.compiles)  # for about two minutes
DESIGNS = ("mrds", "multi_observer", UNMATCHED, "lce", "mmpp", "cue_hazard")
KM = {"distance": "km", "effort": "km", "area": "km2"}
SEARCH = {"truncation": 2000, "forward_limit": 3000, "speed": 5}
# Draws differ between processors, so a test that samples must hold for any seed. TEST_SEED=2 tries
# another. Simulated data keep their own seeds, since they are the same everywhere.
SEED = int(os.environ.get("TEST_SEED", 1))
QUIET = {"seed": SEED, "progressbar": False}
STANDARD_ERRORS = 4.5  # a right answer is further out once in 150,000 comparisons


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent: third-party material is not part of the project")
    return path


def warnings_of(function, *arguments, **named):
    """The package's warnings that a call raises, as text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **named)
    return [str(each.message) for each in caught if each.category is bd.SurveyWarning]


def stakes(first, second, **arguments):
    columns = {"distance": "PD", "seen1": f"Obs{first}", "seen2": f"Obs{second}"}
    return bd.MRDS(shared("data/stake77.csv"), 20, columns=columns, **arguments)


@cache
def example_fit(design):
    if design == "mrds":
        return bd.example(design).fit(1000, tune=600, **QUIET)
    return bd.example(design).fit(300, tune=300, chains=2, **QUIET)


def estimate_and_error(draws, statistic):
    """The "mean", the "sd" or a quantile of draws by (chain, draw, ...), and its standard error."""
    draws, axes = np.asarray(draws, dtype=float), {"chain_axis": 0, "draw_axis": 1}
    if statistic in ("mean", "sd"):
        estimate = (np.mean if statistic == "mean" else np.std)(draws, axis=(0, 1))
        return estimate, array_stats.mcse(draws, method=statistic, **axes)
    error = array_stats.mcse(draws, method="quantile", prob=statistic, **axes)
    return np.quantile(draws, statistic, axis=(0, 1)), error


def assert_within_monte_carlo_error(draws, expected, statistic="mean"):
    """`expected` is the statistic's exact value, or other draws of the same distribution."""
    estimate, error = estimate_and_error(draws, statistic)
    if np.ndim(expected) == np.ndim(draws):
        expected, other_error = estimate_and_error(expected, statistic)
        error = np.hypot(error, other_error)
    assert np.abs((estimate - expected) / error).max() == pytest.approx(0, abs=STANDARD_ERRORS)


@cache
def _seals():
    values = {
        "detection_coef": [2, -0.4, -0.2, 0.3],
        "dependence_coef": [0.5, 0.1],
        "n_covered": 200,
    }
    covariates = pd.DataFrame({"size": [1, 1, 2, 5], "sea": ["calm", "rough", "calm", "choppy"]})
    formulas = {"detection": "~ observer + distance + size"}
    survey = bd.simulate(
        "mrds", values, truncation=20, formulas=formulas, covariates=covariates, seed=3
    )
    rng = np.random.default_rng(0)
    return survey.round(2).assign(
        sea=rng.choice(["calm", "choppy", "rough"], len(survey)),
        wind=rng.normal(9, 3, len(survey)).round(1),
    )


def seals():
    """A wide two-observer table with a size, a factor and a continuous covariate."""
    return _seals().copy()


def long_form(wide):
    parts = [wide.assign(observer=j, detected=wide[f"seen{j}"]) for j in (1, 2)]
    long = pd.concat(parts).drop(columns=["seen1", "seen2"])
    return long.sort_values("object", kind="stable").reset_index(drop=True)


def log_likelihood(model, values):
    return float(model.evaluate(values)["log_likelihood"].sum())


def theta_of(model, values):
    return model._survey.parameters.theta(
        checked_values(model._survey.parameters, values, np.random.default_rng(0))
    )


def assert_gradient(likelihood, theta, step=1e-6):
    """The analytic gradient matches central differences in every finite entry."""
    value, gradient = likelihood.value_and_gradient(theta)
    assert np.isfinite(value)
    for k in np.flatnonzero(np.isfinite(theta))[1:]:
        shift = step * np.eye(len(theta))[k]
        up, down = (likelihood.value_and_gradient(theta + s)[0] for s in (shift, -shift))
        assert gradient[k] == pytest.approx((up - down) / (2 * step), rel=1e-5, abs=1e-5), k


def assert_zero_mean_score(model, values, surveys=30, population=None):
    """At the truth, the score of simulated surveys is zero within four standard errors."""
    scores = []
    for seed in range(surveys):
        data = model.simulate(values | (population or {}), seed=seed)
        again = model._of(model._survey.changed(data=data))
        theta = theta_of(again, values)
        gradient = again._survey.likelihood.value_and_gradient(theta)[1]
        scores.append(gradient[np.isfinite(theta)][1:])
    scores = np.array(scores)
    error = scores.std(axis=0, ddof=1) / np.sqrt(surveys)
    assert (abs(scores.mean(axis=0)) <= 4 * error + 1e-9).all(), scores.mean(axis=0) / error
