"""PyMC's and ArviZ's own functions, on every design."""

import copy
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from support import QUIET, ROOT, SEED, assert_within_monte_carlo_error

import bayes_distance as bd
from bayes_distance.api.models import MODELS

pytestmark = [
    pytest.mark.compiles,
    # Unmatched has no accelerator, so each of its PyMC models takes minutes to compile.
    pytest.mark.parametrize(
        "design",
        [pytest.param(d, marks=[pytest.mark.slow] if d == "unmatched" else []) for d in MODELS],
    ),
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Your data appears"),
]
PLAIN = {"mode": "FAST_COMPILE"}  # PyTensor's Python back end, which has no wait


@cache
def small_fit(design):
    """The design's example, with about 60 sightings if it has hundreds of tracks."""
    changes = {}
    if design in ("mmpp", "cue_hazard"):
        name = {"mmpp": "tracks", "cue_hazard": "cues"}[design]
        cues = pd.read_csv(ROOT / "models" / "data" / f"simulated_minke_{name}.csv")
        changes = {"data": cues[cues["object"] % 15 == 0], "formulas": None}
    return bd.example(design, **changes).fit(60, tune=200, chains=2, **QUIET)


@pytest.mark.parametrize("sampler", ["nutpie", pytest.param("pymc", marks=pytest.mark.slow)])
def test_both_samplers_find_the_posterior_of_fit(design, sampler):
    fit = small_fit(design)
    trace = pm.sample(
        200,
        tune=150,
        chains=1,
        nuts_sampler=sampler,
        model=fit.model.pymc_model,
        random_seed=SEED,
        progressbar=False,
        compute_convergence_checks=False,
    )
    theirs = fit.model.fit_from(trace).idata["posterior"]["esw"]
    assert theirs.values == pytest.approx(trace["posterior"]["esw"].values)
    assert_within_monte_carlo_error(theirs, fit.idata["posterior"]["esw"])


def test_log_densities_are_those_of_fit(design):
    fit = small_fit(design)
    options = {"model": fit.model.pymc_model, "extend_inferencedata": False, "progressbar": False}
    with pytensor.config.change_flags(**PLAIN):
        pointwise = pm.stats.compute_log_likelihood(fit.idata, **options)["survey"]
        priors = pm.stats.compute_log_prior(fit.idata, **options)
    assert pointwise.values == pytest.approx(fit.idata["log_likelihood"]["survey"].values)
    ours = fit.idata["log_prior"].to_dataset()
    effects = [name for name in priors if name.endswith("_z")]
    assert sum(float(priors[name].sum()) for name in priors if name not in effects) == (
        pytest.approx(sum(float(ours[name].sum()) for name in ours))
    )


def test_predictive_draws_and_arviz(design):
    fit = small_fit(design)
    idata, graph = copy.deepcopy(fit.idata), fit.model.pymc_model
    names = [variable.name for variable in graph.deterministics]
    with graph, pytensor.config.change_flags(**PLAIN):
        prior = pm.sample_prior_predictive(5, random_seed=1)
        pm.sample_posterior_predictive(
            idata, var_names=["survey", *names], extend_inferencedata=True, **_quiet()
        )
    observed, predicted = idata["observed_data"]["survey"], idata["posterior_predictive"]
    assert prior["prior_predictive"]["survey"].shape == (1, 5, len(observed))
    for name in names:  # they follow from the free variables' draws
        assert predicted[name].values == pytest.approx(idata["posterior"][name].values)
    assert float(predicted["survey"].mean()) == pytest.approx(float(observed.mean()), rel=0.2)
    assert 0.3 < float(az.loo_pit(idata)["survey"].mean()) < 0.7
    az.plot_loo_pit(idata)
    az.plot_prior_posterior(idata, var_names=[graph.free_RVs[0].name])
    assert fit.model._changed_graph() is None  # none of this counts as a change


def _quiet():
    return {"random_seed": SEED, "progressbar": False}


def test_the_mode_is_found(design):
    fit = small_fit(design)
    with pytensor.config.change_flags(**PLAIN):
        mode = pm.find_MAP(model=fit.model.pymc_model, progressbar=False)
    esw = fit.idata["posterior"]["esw"]
    assert float(mode["esw"]) == pytest.approx(float(esw.median()), abs=2 * float(esw.std()))


def test_do_reaches_the_likelihood_and_detection(design):
    fit = small_fit(design)
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=3)
    blocks = fit.model._survey.parameters.blocks.values()
    values = {block.variable: draw[block.variable].values for block in blocks if not block.is_fixed}
    forced, expected = pm.do(fit.model.pymc_model, values), fit.model.evaluate(draw)
    log_likelihood = forced.logp(forced["survey"], sum=False)[0]
    assert log_likelihood.eval(**PLAIN) == pytest.approx(expected["log_likelihood"].values)
    assert forced["esw"].eval(**PLAIN) == pytest.approx(float(expected["esw"]))


def test_detection_and_weighted_terms_have_the_gradients_of_evaluate(design):
    fit = small_fit(design)
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=3)
    blocks = fit.model._survey.parameters.blocks.values()
    values = {block.variable: draw[block.variable].values for block in blocks if not block.is_fixed}
    direction = dict(zip(values, np.linspace(-0.5, 1, len(values)), strict=True))

    def moved(step):
        return {name: value * (1 + step * direction[name]) for name, value in values.items()}

    step = pt.dscalar()
    with pm.Model() as graph:
        tensors = fit.model.build("one", moved(step))
    pointwise = graph.logp(graph["one::survey"], sum=False)[0]
    weights = np.linspace(0, 1, fit.idata["observed_data"]["survey"].size)
    outputs = {name: tensors[name] for name in ("esw", "g0", "p_detect")}
    outputs["log_likelihood"] = pointwise @ weights
    down, up = (fit.model.evaluate(moved(shift)) for shift in (-1e-5, 1e-5))
    for name, output in outputs.items():
        change = (up[name] - down[name]).values / 2e-5
        expected = change @ weights if name == "log_likelihood" else change
        assert pt.grad(output, step).eval({step: 0.0}, **PLAIN) == pytest.approx(expected, rel=1e-4)


def test_the_picture_leads_from_the_parameters_to_the_survey(design):
    model = small_fit(design).model
    source = pm.model_to_graphviz(model.pymc_model).source
    for block in model._survey.parameters.blocks.values():
        assert f"{block.variable} -> survey" in source and f"{block.variable} -> esw" in source
