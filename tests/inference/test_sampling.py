"""Priors, the sampler's density, and sampling."""

import numba.core.event
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import (
    DESIGNS,
    QUIET,
    assert_within_monte_carlo_error,
    example_fit,
    log_likelihood,
    seals,
)

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout

PRIORS = [
    bd.Prior("Normal", mu=8, sigma=5),
    bd.Prior("HalfNormal", sigma=9),
    bd.Prior("TruncatedNormal", mu=8, sigma=5, upper=20),
    bd.Prior("TruncatedNormal", mu=8, sigma=5, lower=2),
    bd.Prior("LogNormal", mu=2, sigma=0.5),
    bd.Prior("LogitNormal", mu=2, sigma=0.5),
    bd.Prior("StudentT", nu=3, mu=8, sigma=2),
    bd.Prior("Cauchy", alpha=8, beta=2),
    bd.Prior("HalfCauchy", beta=5),
    bd.Prior("Laplace", mu=8, b=2),
    bd.Prior("Logistic", mu=8, s=2),
    bd.Prior("Exponential", lam=0.1),
    bd.Prior("Gamma", mu=8, sigma=2),
    bd.Prior("InverseGamma", mu=8, sigma=2),
    bd.Prior("Beta", mu=0.8, sigma=0.1),
    bd.Prior("Uniform", lower=3, upper=30),
]


def pymc_density(model, free):
    """The PyMC model's log density and gradient, on the sampler's scale and in plain Python."""
    graph, point, units = model.pymc_model, {}, []
    for variable in graph.free_RVs:
        size = tuple(variable.shape.eval(mode="FAST_COMPILE")) or (1,)
        own, free = free[: size[0]], free[size[0] :]
        units.append(getattr(graph.rvs_to_transforms[variable], "unit", np.ones(size)))
        point[graph.rvs_to_values[variable].name] = (own / units[-1]).reshape(size[: variable.ndim])
    unit = np.concatenate([np.atleast_1d(each) for each in units])
    value = graph.compile_logp(mode="FAST_COMPILE")(point) - np.log(unit).sum()
    return value, graph.compile_dlogp(mode="FAST_COMPILE")(point) / unit


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_each_prior_is_pymcs(prior):
    x = prior._functions.ppf(0.3)
    theirs = pm.logp(getattr(pm, prior.distribution).dist(**prior.arguments), x).eval(
        mode="FAST_COMPILE"
    )
    assert prior._functions.logpdf(x) == pytest.approx(theirs, rel=1e-6)
    model = bd.MRDS(seals()[["distance"]], 20, key="half_normal", priors={"key_scale": prior})
    layout = Layout(model._survey.parameters, model._survey.likelihood)
    assert pymc_density(model, np.array([0.7]))[0] == pytest.approx(
        layout.log_density(np.array([0.7]))
    )
    value, gradient = Density(layout)(np.array([0.7]))
    down, up = (layout.log_density(np.array([0.7 + step])) for step in (-1e-6, 1e-6))
    assert value == pytest.approx(layout.log_density(np.array([0.7])))
    assert gradient == pytest.approx([(up - down) / 2e-6], rel=1e-5)


@pytest.mark.parametrize("design", DESIGNS)
def test_compiled_python_and_numpy_densities_agree(design):
    model = bd.example(design)
    layout = Layout(model._survey.parameters, model._survey.sampled_likelihood)
    centre, reach = layout.start()
    point = centre + 0.3 * reach
    value, gradient = Density(layout)(point)
    slow_value, slow_gradient = pymc_density(model, point)
    assert [value, slow_value] == pytest.approx([layout.log_density(point)] * 2)
    assert gradient == pytest.approx(slow_gradient, rel=1e-7)
    numeric = [
        (layout.log_density(point + s) - layout.log_density(point - s)) / 2e-5
        for s in 1e-5 * np.diag(reach)
    ]
    assert gradient * reach == pytest.approx(numeric, rel=1e-4, abs=1e-4)


def test_default_priors_ignore_a_covariates_origin_and_unit():
    formulas = {"detection": "~ distance * wind"}
    shifted = seals().assign(wind=lambda d: 2000 + d["wind"] * 50)
    parts = []
    for data in (seals(), shifted):
        design = bd.MRDS(data, 20, formulas=formulas)._survey
        raw = design.parameters.draw_raw(np.random.default_rng(0), 5)
        parts.append(
            design.estimator.derive(design.parameters.theta_of_raw(raw), None)["log_likelihood"]
        )
    assert parts[0] == pytest.approx(parts[1])


def test_priors_by_term_fix_bound_and_show():
    priors = {
        "detection_coef": {"observer": -0.5, "distance": bd.Prior("Uniform", lower=-0.1, upper=0)}
    }
    model = bd.MRDS(seals(), 20, independence="full", priors=priors)
    assert "detection_coef[observer[2]]: fixed at -0.5" in repr(model)
    assert "detection_coef[distance]: Uniform(lower=-0.1, upper=0)" in repr(model)
    best = model.mle()
    assert best.estimates["detection_coef"].values[1:] == pytest.approx([-0.5, -0.1])
    assert best.aic == pytest.approx(4 - 2 * best.log_likelihood)
    assert log_likelihood(model, best.estimates) == pytest.approx(best.log_likelihood)


def test_posterior_and_standard_error_match_a_grid():
    model = bd.MRDS(
        seals()[["distance"]],
        20,
        key="half_normal",
        priors={"key_scale": bd.Prior("Normal", mu=8, sigma=1)},
    )
    grid = np.linspace(5, 16, 111)
    curve = np.array([log_likelihood(model, {"key_scale": scale}) for scale in grid])
    weight = np.exp(curve - curve.max() - (grid - 8) ** 2 / 2)
    mean = np.average(grid, weights=weight)
    sd = np.average((grid - mean) ** 2, weights=weight) ** 0.5
    draws = model.fit(3000, **QUIET).idata["posterior"]["key_scale"]
    assert_within_monte_carlo_error(draws, mean)
    assert_within_monte_carlo_error(draws, sd, "sd")
    best = model.mle()
    near = [
        log_likelihood(model, {"key_scale": float(best.estimates["key_scale"]) + h})
        for h in (-0.01, 0, 0.01)
    ]
    assert float(best.standard_errors["key_scale"]) == pytest.approx(
        0.01 / (-np.diff(near, 2)[0]) ** 0.5, rel=1e-3
    )


def test_random_intercepts_are_recovered():
    formulas, teams = (
        {"detection": "~ distance + (1 | team)"},
        pd.DataFrame({"team": [f"T{k}" for k in range(12)]}),
    )
    effects = np.linspace(-1.5, 1.5, 12)
    values = {
        "detection_coef": [1.5, -0.2],
        "detection_team_sd": 1,
        "detection_team": effects,
        "n_covered": 1200,
    }
    arguments = {"truncation": 20, "independence": "full", "formulas": formulas}
    model = bd.MRDS(bd.simulate("mrds", values, covariates=teams, seed=1, **arguments), **arguments)
    fit = model.fit(400, chains=2, **QUIET)
    assert (
        np.corrcoef(fit.idata["posterior"]["detection_team"].mean(["chain", "draw"]), effects)[0, 1]
        > 0.9
    )
    g0 = fit.predict({"team": ["T0", "T11"]}).xs("g0", level="quantity")["median"]
    assert g0[0] < fit.predict().loc[(0, "g0"), "median"] < g0[1]
    with pytest.raises(bd.InputError, match="no mle"):
        model.mle()


def test_a_refit_compiles_nothing_and_a_seed_repeats():
    first = bd.MRDS(seals(), 20).fit(100, **QUIET)
    priors = {"dependence_coef": {"Intercept": bd.Prior("HalfNormal", sigma=0.1)}}
    with numba.core.event.install_recorder("numba:compile") as compiles:
        other = bd.MRDS(
            seals().head(70), 15, priors=priors, formulas={"detection": "~ distance + sea"}
        ).fit(100, **QUIET)
        again = bd.MRDS(seals(), 20).fit(100, cores=1, **QUIET)
    assert not compiles.buffer
    assert float(other.idata["posterior"]["dependence_coef"][..., 0].max()) < 0.6
    assert again.idata["posterior"].equals(first.idata["posterior"])


def test_an_unconverged_fit_says_so():
    with pytest.warns(bd.SurveyWarning, match="NOT CONVERGED.*Raise draws"):
        fit = bd.MRDS(seals(), 20).fit(20, **QUIET)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit) and "NOT CONVERGED" in fit._repr_html_()


@pytest.mark.compiles
def test_additions_to_the_pymc_model_are_sampled():
    model = bd.MRDS(seals()[["distance"]], 20, key="half_normal")
    with model.pymc_model as graph:
        pm.Normal("outside", graph["key_scale"] + pm.Normal("slip", 0, 0.01), 0.01, observed=7)
    fit = model.fit(200, **QUIET)
    assert fit.summary().loc["key_scale", "median"] == pytest.approx(7, abs=0.05)
    assert "slip" in fit.idata["posterior"]


@pytest.mark.parametrize("design", DESIGNS)
def test_the_posterior_agrees_with_evaluate(design):
    fit = example_fit(design)
    draw = fit.idata["posterior"].to_dataset().isel(chain=1, draw=7)
    result = fit.model.evaluate(draw)
    assert fit.idata["log_likelihood"]["survey"].values[1, 7] == pytest.approx(
        result["log_likelihood"].values
    )
    assert float(draw["esw"]) == pytest.approx(float(result["esw"]))
    assert {"sample_stats", "log_prior", "observed_data"} <= set(fit.idata.children)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "'detection_coef' is missing"),
        ({"detection_coef": [1, 2]}, "give 3 finite numbers"),
        ({"detection_coef": [1, 0, 0], "dependence": [1]}, "'dependence' is not a parameter"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(seals(), 20, independence="full").evaluate(values)


def test_the_gradient_reaches_random_intercepts_and_their_deviation():
    model = bd.MRDS(seals(), 20, formulas={"detection": "~ distance + size + (1 | sea)"})
    layout = Layout(model._survey.parameters, model._survey.likelihood)
    centre, reach = layout.start()
    point = centre + reach * np.linspace(-0.9, 0.8, len(centre))
    value, gradient = Density(layout)(point)
    slow_value, slow_gradient = pymc_density(model, point)
    assert value == pytest.approx(layout.log_density(point))
    assert value == pytest.approx(slow_value) and gradient == pytest.approx(slow_gradient)


def test_nutpies_public_route_gives_the_same_draws(monkeypatch):
    model = bd.MRDS(seals(), 20)
    direct = model.fit(30, **QUIET)
    monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    assert model.fit(30, **QUIET).idata["posterior"].equals(direct.idata["posterior"])


def test_chains_and_draws_can_be_selected_from_the_whole_tree():
    idata = bd.MRDS(seals(), 20).fit(30, chains=3, **QUIET).idata.sel(chain=[1, 2], draw=[29])
    assert idata["prior"].sizes["chain"] == idata["posterior"].sizes["chain"] == 2
