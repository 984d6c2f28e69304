"""The distance designs' likelihoods against finer rules, and any accelerator against its graph."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from support import KM, assert_gradient, seals

import bayes_distance as bd
from bayes_distance.survey.likelihood import Likelihood

pytestmark = pytest.mark.compiles

BINS = [0, 3, 8, 14, 20]
SMOOTH, COARSE = 1e-6, 2e-4  # the quadrature's error in one observation's log-likelihood


def one_observer(**arguments):
    return bd.MRDS(seals().drop(columns=["seen1", "seen2"]), 20, **arguments)


def two_observers(**arguments):
    return bd.MRDS(seals(), 20, **arguments)


def team(**arguments):
    table = seals()
    third = np.resize([1, 0, np.nan, 0], len(table))
    return bd.MultiObserver(table.assign(seen3=third), 20, **arguments)


def with_density(design, **arguments):
    table = seals()
    table["transect"] = np.arange(len(table)) % 12
    table = table.assign(effort=1 + table["transect"] % 3, depth=table["transect"] * 1.5)
    if design is bd.MultiObserver:
        table["seen3"] = np.resize([1, 0, 0], len(table))
    return design(table, 20, units=KM, **arguments)


CURVED = {"detection": "~ observer + distance + I(distance**2) + sea"}
MODELS = {
    "half-normal": (SMOOTH, lambda: one_observer(key="half_normal", left=1)),
    "hazard rate at points": (
        1e-5,
        lambda: one_observer(key="hazard_rate", transect="point", formulas={"key_scale": "~ wind"}),
    ),
    "key and bins": (SMOOTH, lambda: two_observers(key="half_normal", bins=BINS, closed="left")),
    "limiting": (
        SMOOTH,
        lambda: two_observers(formulas={"detection": "~ observer + distance + sea"}),
    ),
    "curved and bins": (1e-3, lambda: two_observers(formulas=CURVED, bins=BINS, closed="left")),
    "trial": (SMOOTH, lambda: two_observers(configuration="trial", key="half_normal")),
    "trial and bins": (
        SMOOTH,
        lambda: two_observers(configuration="trial", independence="full", bins=BINS, closed="left"),
    ),
    "removal": (SMOOTH, lambda: two_observers(configuration="removal", key="half_normal")),
    "team": (COARSE, team),
    "sampled team": (COARSE, lambda: team(latent="sampled")),
    "density with a smooth": (
        SMOOTH,
        lambda: with_density(
            bd.MRDS,
            key="half_normal",
            formulas={"group_density": "~ s(depth)", "key_scale": "~ size + depth"},
        ),
    ),
    "team's Poisson density": (
        1e-3,
        lambda: with_density(
            bd.MultiObserver, formulas={"group_density": "~ depth"}, counts="poisson"
        ),
    ),
}


def random_points(parameters, count):
    """Half-way between the priors' medians and draws from them."""
    raw = parameters.draw_raw(np.random.default_rng(1), count)
    return parameters.theta_of_raw((raw + parameters.median_raw()) / 2)


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_that_of_a_finer_rule(name):
    tolerance, make = MODELS[name]
    survey = make()._survey
    design = survey.design
    finer = Likelihood(design.graph(replace(design.recording, fineness=3)))
    for theta in random_points(survey.parameters, 4):
        expected = finer.pointwise(theta)
        assert design.pointwise(theta) == pytest.approx(expected, rel=tolerance, abs=tolerance)
        assert_gradient(survey.sampled_likelihood, theta, step=1e-7 if "team" in name else 1e-6)


@pytest.mark.parametrize("name", [name for name in MODELS if "team" in name or "density" in name])
def test_an_accelerator_agrees_with_its_formula(name):
    tolerance, make = MODELS[name]
    survey = make()._survey
    fast = survey.sampled_likelihood
    assert fast.is_opaque
    expression = fast.expression
    pointwise = (survey.latents or survey.estimator).pointwise
    for theta in random_points(survey.parameters, 4):
        terms = expression(theta)["log_likelihood"]
        assert terms == pytest.approx(pointwise(theta), rel=tolerance, abs=tolerance)
        expected = fast.value_and_gradient(theta)[1][1:]
        found = Likelihood(expression.graph).value_and_gradient(theta)[1][1:]
        assert found == pytest.approx(expected, abs=30 * tolerance * abs(expected).max())


@pytest.mark.parametrize(
    "name", ["key and bins", "limiting", pytest.param("team", marks=pytest.mark.slow)]
)
def test_figures_have_exact_first_and_second_derivatives(name):
    survey = MODELS[name][1]()._survey
    detectability, symbolic = survey.estimator.detectability, pt.dvector()
    figures = detectability.figure_tensors(symbolic)
    total = figures["esw"].sum() + 10 * figures["g0"].sum() + survey.likelihood.tensor(symbolic)
    gradient = pytensor.grad(total, symbolic)
    outputs = [total, gradient, pytensor.grad(gradient[1], symbolic)]
    function = pytensor.function([symbolic], outputs, mode="FAST_COMPILE")
    theta = random_points(survey.parameters, 1)[0]
    value, first, second = function(theta)
    figures = detectability.probabilities(theta).figures
    expected = figures["esw"].sum() + 10 * figures["g0"].sum() + survey.likelihood.run(theta)[0]
    assert value == pytest.approx(expected)
    step = 1e-5 * np.eye(len(theta))[1]
    up, down = function(theta + step), function(theta - step)
    assert first[1] == pytest.approx((up[0] - down[0]) / 2e-5, rel=1e-5)
    assert second[1] == pytest.approx((up[1][1] - down[1][1]) / 2e-5, rel=1e-3)


@pytest.mark.parametrize(
    "arguments",
    [
        {"independence": "full"},
        {"key": "half_normal", "configuration": "trial", "transect": "point"},
        {"key": "exponential", "transect": "point"},
    ],
)
def test_a_large_survey_is_summed_at_knots_without_loss(arguments):
    rng = np.random.default_rng(0)
    seen = np.array([[1, 0], [0, 1], [1, 1]])[rng.integers(3, size=900)]
    table = pd.DataFrame(
        {"distance": rng.uniform(0, 20, 900), "seen1": seen[:, 0], "seen2": seen[:, 1]}
    )
    table.loc[:1] = [[0, 1, 1], [1e-4, 0, 1]]  # the nearest after 0 is not among observer 1's
    survey = bd.MRDS(table, 20, **arguments)._survey
    assert survey.likelihood._total.graph.knots.size < 400
    for theta in random_points(survey.parameters, 3):
        total = survey.estimator.pointwise(theta).sum()
        assert survey.likelihood.run(theta)[0] == pytest.approx(total, abs=1e-6)
        assert_gradient(survey.likelihood, theta)


def test_interpolated_areas_of_the_hazard_rate_equal_those_found_one_by_one():
    table = seals().drop(columns=["seen1", "seen2"])
    arguments = {"key": "hazard_rate", "transect": "point", "formulas": {"key_scale": "~ wind"}}
    values = {"key_scale_coef": [1.5, 0.05], "key_shape": 4}
    many, few = (bd.MRDS(part, 20, **arguments) for part in (table, table[:12]))
    found, expected = (
        model.evaluate(values)["log_likelihood"].values[:12] for model in (many, few)
    )
    assert found == pytest.approx(expected, abs=1e-8)
    assert_gradient(many._survey.likelihood, many._survey.parameters.theta(values))
