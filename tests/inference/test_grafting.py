"""An extended model is sampled and refitted as a plain one is."""

import arviz as az
import pymc as pm
import pytest
from support import QUIET, example_fit, seals

import bayes_distance as bd
from bayes_distance.inference import sampler
from bayes_distance.inference.changes import grafted
from bayes_distance.inference.reparametrising import Reparametrised

pytestmark = pytest.mark.compiles

PLAIN = {"mode": "FAST_COMPILE"}


def test_a_graft_keeps_what_was_added_or_set_and_refuses_what_it_would_lose():
    formulas = {"key_scale": "~ wind"}
    model = bd.MRDS(seals(), 20, key="hazard_rate", formulas=formulas, priors={"key_shape": 3})
    survey, graph = model._survey, model.pymc_model
    graph.set_data("key_shape", 1.2)
    graph.add_coord("person", ["Ann", "Bo"])
    with graph:
        skill = pm.HalfNormal("skill", graph["esw"], dims="person")
        pm.Normal("outside", pm.Deterministic("twice", 2 * skill), 1, observed=[3, 4])
        pm.Potential("pull", -pm.Data("strength", 2.0) * graph["key_scale_raw"].sum())
    same = grafted(graph, survey, survey.changed(priors={"key_shape": 3})).model
    point = graph.initial_point()
    assert same.compile_logp(**PLAIN)(point) == pytest.approx(graph.compile_logp(**PLAIN)(point))
    assert set(same.named_vars) == set(graph.named_vars) and same.coords == graph.coords

    assert (
        grafted(graph, survey, survey.changed(priors={"key_shape": 2}))
        .model["key_shape"]
        .get_value()
        == 2
    )
    uncentred = {"key_scale_coef": {"Intercept": bd.Prior("Normal", mu=2)}}
    with pytest.raises(bd.InputError, match="uses 'key_scale_raw'"):
        grafted(graph, survey, survey.changed(priors=uncentred))


def test_an_extended_model_gets_the_change_of_variables_and_is_refitted(monkeypatch):
    data, formulas = seals()[["distance", "sea"]], {"key_scale": "~ (1 | sea)"}
    model = bd.MRDS(data, 20, key="half_normal", formulas=formulas)
    plain = model.fit(300, chains=2, **QUIET).summary().loc["esw"]
    with model.pymc_model as graph:
        pm.Normal("aside", 5, 1, shape=2)
    sampled, sample = [], sampler._sample_density
    monkeypatch.setattr(
        sampler, "_sample_density", lambda *given: sampled.append(given[0]) or sample(*given)
    )
    fit = model.fit(300, chains=2, **QUIET)
    assert isinstance(sampled[0], Reparametrised)
    assert fit.summary().loc["esw", "median"] == pytest.approx(plain["median"], abs=plain["sd"] / 2)

    tight = {"key_scale_sea_sd": bd.Prior("HalfNormal", sigma=0.01)}
    refit = fit.sensitivity({"tight": tight}).fits["tight"]
    assert float(refit.idata["posterior"]["key_scale_sea_sd"].max()) < 0.1
    for each in (fit, refit):
        assert float(each.idata["posterior"]["aside"].mean()) == pytest.approx(5, abs=0.3)
    assert "aside" in refit.model.pymc_model.named_vars

    with graph:
        pm.Normal("later")
    with pytest.raises(bd.InputError, match="no longer has that model"):
        fit.sensitivity({"tight": tight})


@pytest.mark.parametrize("design", ["mrds", "lce"])
def test_the_prior_group_has_the_detection_that_its_draws_imply(design):
    fit = example_fit(design)
    draw = fit.idata["prior"].to_dataset().isel(chain=1, draw=3)
    expected = fit.model.evaluate(draw)
    for name in ("esw", "g0"):
        assert float(draw[name]) == pytest.approx(float(expected[name]))
    az.plot_prior_posterior(fit.idata, var_names=["esw", "g0"])
