"""The sampler's changes of variables leave the posterior as it is."""

import numpy as np
import pandas as pd
import pytest
from support import QUIET, assert_within_monte_carlo_error, seals, shared

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.optimiser import climb, jacobian
from bayes_distance.inference.reparametrising import decouple, straighten


def layout_of(formula, key="half_normal", **priors):
    data = seals()[["distance", "wind", "sea", "size"]]
    data = pd.concat([data] * (2 if key == "flexible" else 1), ignore_index=True)
    model = bd.MRDS(data, 20, key=key, formulas={"key_scale": formula}, priors=priors)
    return Layout(model._survey.parameters, model._survey.likelihood)


def straightened(layout, density):
    return straighten(layout, density, climb(density, layout.start()[0])[0])


def assert_same_posterior(layout, moved, point):
    steps = np.eye(len(point))
    value, gradient = moved(point)
    log_jacobian = np.linalg.slogdet(jacobian(moved.to_layout, point, steps, 1e-6))[1]
    assert value == pytest.approx(layout.log_density(moved.to_layout(point)) + log_jacobian)
    slopes = jacobian(lambda x: np.array([moved(x)[0]]), point, steps, 1e-6)[0]
    assert gradient == pytest.approx(slopes, rel=1e-5, abs=1e-5)


def test_the_jacobian_and_the_gradient_match_differences():
    layout = layout_of("~ size + s(wind, k=5) + (1 | sea)")
    centre, reach = layout.start()
    point = centre + reach * np.random.default_rng(0).uniform(-1, 1, len(centre))
    assert_same_posterior(layout, decouple(layout, Density(layout)), point)


def test_weak_effects_keep_their_own_variables():
    layout = layout_of("~ (1 | sea)", key_scale_sea_sd=bd.Prior("HalfNormal", sigma=0.01))
    assert decouple(layout, Density(layout)) is None


@pytest.mark.parametrize("formula", ["~ 1", "~ 0 + sea + wind", "~ size + (1 | sea)"])
@pytest.mark.parametrize("score", [-6, -1.3, 0.2, 4.5])
def test_the_ridge_is_followed_one_to_one(formula, score):
    layout = layout_of(formula, "flexible")
    density = decouple(layout, Density(layout)) or Density(layout)
    straight = straightened(layout, density)
    point = np.append(score, np.random.default_rng(0).uniform(-1, 1, density.size - 1))
    assert_same_posterior(layout, straight, point)
    plain = climb(density, layout.start()[0], maxiter=5)[0]
    assert straight.to_layout(straight.inverse(plain)) == pytest.approx(density.to_layout(plain))


def test_a_fixed_scale_has_no_ridge():
    distances = pd.concat([seals()[["distance"]]] * 2, ignore_index=True)  # enough for a ridge
    model = bd.MRDS(distances, 20, priors={"key_scale": 9})
    layout = Layout(model._survey.parameters, model._survey.likelihood)
    assert straightened(layout, Density(layout)) is None


def test_the_default_key_converges_on_many_sightings_with_the_same_posterior(monkeypatch):
    distances = pd.read_csv(shared("data/amakihi.csv"))[["distance"]].dropna()
    model = bd.MRDS(distances, 82.5, transect="point")
    fit = model.fit(**QUIET)
    assert fit.converged
    monkeypatch.setattr("bayes_distance.inference.sampler.straighten", lambda *given: None)
    plain = model.fit(3000, target_accept=0.97, **QUIET)
    draws = (each.idata["posterior"]["p_detect"] for each in (fit, plain))
    assert_within_monte_carlo_error(*draws)


def test_the_default_key_takes_shorter_steps_if_it_diverges():
    dolphins = pd.read_csv(shared("data/dolphins_obs.csv"))[["distance", "size"]]
    fit = bd.MRDS(dolphins, 8000, formulas={"key_scale": "~ size"}).fit(**QUIET)
    assert fit.idata["sample_stats"]["diverging"].mean() < 0.005


def test_many_sightings_in_two_bins_get_a_longer_run_in_the_plain_variables(monkeypatch):
    monkeypatch.delattr("bayes_distance.inference.sampler.straighten")
    distances = pd.DataFrame({"distance": np.repeat([25.0, 75.0], [1300, 1100])})
    fit = bd.MRDS(distances, bins=[0, 50, 100], transect="point").fit(100, **QUIET)
    assert list(fit.idata["posterior"]["draw"]) == list(range(100))
    assert list(fit.idata["sample_stats"]["draw"]) == list(range(100))
