"""p interpolated between the patterns of continuous covariates, and extreme parameters."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import SEARCH, TRACKS, assert_gradient, theta_of

import bayes_distance as bd
from bayes_distance.accelerators.tracks import REACH_OF_SCALE

pytestmark = pytest.mark.compiles
HAZARD = {"level": 0.6, "scale_coef": [6.5, -0.2, -0.15, 0.2]}
SHAPE = {"shape": 3.5}
DIVING = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
FORMULAS = {"scale": "~ observer + wind + sight"}
GIVEN_RATE = {"priors": {"cue_rate": 0.012}, "hazard": "inverse_power"}
CASES = {
    "mmpp": (bd.MMPP, {"resightings": "same"}, DIVING | SHAPE),
    "mmpp with chains that differ": (
        bd.MMPP,
        {"resightings": "certain", "formulas": FORMULAS | {"surface_fraction": "~ calves"}},
        {"dive_cycle": 390, "surface_fraction_coef": [-0.6, 0.5], "cue_rate": 0.025} | SHAPE,
    ),
    "cues": (
        bd.CueHazard,
        GIVEN_RATE | {"heterogeneity": {"cue_rate": "gamma"}},
        {"cue_rate_cv": 0.5} | SHAPE,
    ),
    "outcomes, with a sharp edge": (
        bd.CueHazard,
        GIVEN_RATE | {"trials": "outcome", "hazard": "logistic_polar"},
        {"steepness": 0.0045, "half_angle": 90},
    ),
}


@cache
def surveyed(case):
    """A model of about 350 animals, no two with the same covariates or speed, and its truth."""
    design, arguments, values = CASES[case]
    rng, values = np.random.default_rng(0), HAZARD | values
    covariates = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["wind", "sight"])
    covariates = covariates.assign(speed=rng.uniform(4, 6, 3000), calves=rng.integers(2, size=3000))
    arguments = {"truncation": 2000, "forward_limit": 3000, "formulas": FORMULAS} | arguments
    data = bd.simulate(
        design, values | {"n_covered": 1100}, covariates=covariates, seed=1, **arguments
    )
    model = design(data, **arguments)
    return model._survey, theta_of(model, values)


def with_a_grid_for_each(survey):
    sample = survey.design.sample
    return survey.design.process.likelihood(sample.batch, sample.search.grid, interpolate=False)


@pytest.mark.parametrize("case", CASES)
def test_the_interpolated_likelihood_is_the_exact_one(case):
    survey, truth = surveyed(case)
    assert survey.likelihood.is_interpolated
    fast, exact = survey.likelihood, with_a_grid_for_each(survey)
    for spread in (0, 0.1):
        theta = truth + spread * np.append(0, np.random.default_rng(1).normal(size=len(truth) - 1))
        ours, theirs = fast.outputs(theta), exact.outputs(theta)
        assert fast.run(theta)[0] == pytest.approx(exact.run(theta)[0], abs=0.01)
        assert ours["log_likelihood"] == pytest.approx(theirs["log_likelihood"], abs=1e-3)
        assert ours["g"] == pytest.approx(theirs["g"], abs=1e-3)
    assert_gradient(survey.likelihood, truth, step=1e-5)


@pytest.mark.parametrize("case", ["mmpp", "cues"])
def test_log_p_of_any_rows_has_its_gradient(case):
    survey, theta = surveyed(case)
    sample = survey.design.sample
    probabilities = survey.design.process.log_p(sample.population, sample.search.grid)
    p = survey.estimator.detectability.probabilities(theta).p
    assert probabilities(theta) == pytest.approx(np.log(p), abs=1e-4)

    rng = np.random.default_rng(0)
    pull, way = rng.normal(size=len(p)), np.append(0, rng.normal(size=len(theta) - 1))
    on_eta = probabilities.kernel(
        probabilities.predictors(theta).ravel(), pull, *probabilities.data
    )[1]
    change = pull @ (probabilities(theta + 1e-6 * way) - probabilities(theta - 1e-6 * way)) / 2e-6
    assert probabilities.predictors.pull_back(on_eta, theta)[1:] @ way[1:] == pytest.approx(
        change, rel=1e-5
    )


def test_the_interpolation_is_checked_after_sampling(monkeypatch):
    survey, theta = surveyed("cues")
    thetas, posterior = np.tile(theta, (9, 1)), {"esw": np.arange(9)}
    remarks = survey.review(thetas, posterior)
    assert not remarks.warnings and "With no interpolation" in remarks.notes[1]

    monkeypatch.setitem(REACH_OF_SCALE, "inverse_power", 1e6)
    (warning,) = survey.changed().review(thetas, posterior).warnings
    assert "The interpolation is too coarse" in warning


@pytest.mark.parametrize("hazard", ["inverse_power", "exponential_power", "logistic_polar"])
@pytest.mark.parametrize("design", [bd.MMPP, bd.CueHazard])
def test_the_likelihood_is_finite_far_from_the_data(design, hazard):
    survey = design(TRACKS, **SEARCH, hazard=hazard, priors={"cue_rate": 0.02})._survey
    middle = survey.parameters.theta_of_raw(survey.parameters.median_raw())
    for shift in np.random.default_rng(0).normal(0, 8, (300, len(middle) - 1)):
        theta = middle + np.append(0, shift)
        value, gradient = survey.likelihood.value_and_gradient(theta)
        assert np.isfinite(value) and np.isfinite(gradient[1:]).all(), theta


def test_an_mmpp_that_sees_almost_nothing_has_the_limiting_likelihood():
    first = pd.read_csv(TRACKS).drop_duplicates("object")[["x", "y"]]
    model = bd.MMPP(first, **SEARCH, priors=DIVING)
    faint, fainter = (
        theta_of(model, {"level": level, "shape": 3, "scale": 700}) for level in (1e-7, 1e-30)
    )
    likelihood = model._survey.likelihood
    assert likelihood.run(fainter)[0] == pytest.approx(likelihood.run(faint)[0], abs=1e-4)
    assert_gradient(likelihood, fainter)
