"""Each example gives the same results on its graph as on its accelerator."""

import numpy as np
import pytest
from support import QUIET, assert_within_monte_carlo_error, example_fit, theta_of

import bayes_distance as bd
from bayes_distance.survey.likelihood import Likelihood

EXAMPLES = ["multi_observer", "mmpp", "cue_hazard"]


def on_its_graph(example, monkeypatch):
    with monkeypatch.context() as switched_off:
        switched_off.setenv("BAYES_DISTANCE_ACCELERATORS", "0")
        model = bd.example(example)
    assert type(model._survey.sampled_likelihood) is Likelihood
    return model


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_likelihood_its_gradient_and_the_totals_are_the_same(example, monkeypatch):
    fast, plain = bd.example(example), on_its_graph(example, monkeypatch)
    parameters = fast._survey.parameters
    raw = parameters.median_raw()
    raw[list(parameters.priors)] += 0.001  # the likelihood has a kink where observers are equal
    values = parameters.values(raw)
    ours, theirs = fast.evaluate(values), plain.evaluate(values)
    for name in ours:
        assert theirs[name].values == pytest.approx(ours[name].values, rel=1e-4, abs=1e-4), name
    theta = theta_of(fast, values)
    one, other = (each._survey.likelihood.value_and_gradient(theta)[1] for each in (fast, plain))
    moves = np.flatnonzero(np.isfinite(theta))[1:]
    assert other[moves] == pytest.approx(one[moves], rel=1e-3, abs=1e-3)


def test_a_deviation_that_is_fixed_at_zero_gives_independent_observers(monkeypatch):
    monkeypatch.setenv("BAYES_DISTANCE_ACCELERATORS", "0")
    values, arguments = {"detection_coef": [0.5, -0.01, 0.2]}, {"truncation": 100}
    pair = bd.simulate(
        "mrds", values | {"n_covered": 200}, seed=1, independence="full", **arguments
    )
    team = bd.MultiObserver(pair, priors={"detectability_sd": 0}, **arguments)
    expected = bd.MRDS(pair, independence="full", **arguments).evaluate(values)["n_covered"]
    assert float(team.evaluate(values)["n_covered"]) == pytest.approx(float(expected))


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_posterior_is_the_same(example, monkeypatch):
    plain = on_its_graph(example, monkeypatch).fit(300, tune=300, chains=2, **QUIET)
    ours, theirs = (fit.idata["posterior"]["esw"] for fit in (example_fit(example), plain))
    assert_within_monte_carlo_error(theirs, ours)
