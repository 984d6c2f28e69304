"""Any of PyMC's continuous distributions as a prior."""

import json
import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import QUIET, seals

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout
from bayes_distance.parameters.priors import as_prior

pytestmark = pytest.mark.compiles
DISTRIBUTIONS = {
    "Gamma(alpha=2, beta=3)": pm.Gamma.dist(2, 3),
    "Exponential(lam=3)": pm.Exponential.dist(3),
    "HalfNormal(sigma=1)": pm.HalfNormal.dist(1),
    "LogitNormal(mu=1, sigma=0.3)": pm.LogitNormal.dist(1, 0.3),
    "Weibull(alpha=0.5, beta=9)": pm.Weibull.dist(0.5, 9),
    "Pareto(alpha=2, m=3)": pm.Pareto.dist(2, 3),
    "Truncated(dist=Gamma(alpha=2, beta=0.3), upper=20)": pm.Truncated.dist(
        pm.Gamma.dist(2, 0.3), upper=20
    ),
    "Mixture(w=[0.3, 0.7], comp_dists=[Normal(mu=3, sigma=2), Normal(mu=9, sigma=2)])": (
        pm.NormalMixture.dist([0.3, 0.7], mu=[3, 9], sigma=2)
    ),
}


def half_normal(prior, **arguments):
    priors = {"key_scale": prior}
    return bd.MRDS(seals()[["distance"]], 20, key="half_normal", priors=priors, **arguments)


def layout_of(model):
    return Layout(model._survey.parameters, model._survey.likelihood)


@pytest.mark.parametrize("text", DISTRIBUTIONS)
def test_a_distribution_is_read_by_its_public_names(text):
    dist = DISTRIBUTIONS[text]
    prior = as_prior(dist, "prior")
    assert repr(prior) == text
    assert as_prior(json.loads(json.dumps(prior._to_dict())), "prior") == prior
    assert pickle.loads(pickle.dumps(prior)) == prior
    shares = np.array([0.01, 0.3, 0.99])
    x = prior._functions.ppf(shares)
    assert np.exp(pm.logcdf(dist, x).eval(mode="FAST_COMPILE")) == pytest.approx(shares, abs=1e-4)
    assert prior._functions.logpdf(x) == pytest.approx(pm.logp(dist, x).eval(mode="FAST_COMPILE"))


def test_other_arguments_of_a_common_family_become_its_usual_ones():
    assert bd.Prior("Normal", tau=4) == bd.Prior("Normal", mu=0, sigma=0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bd.Prior("Weibul", alpha=1), "Weibull"),
        (lambda: bd.Prior("Weibull", alpha=1, scale=2), "unknown argument 'scale'"),
        (lambda: bd.Prior("Weibull", alpha=1), "not a distribution.*beta"),
        (lambda: bd.Prior("Weibull", alpha=-1, beta=2), "not a distribution"),
        (lambda: bd.Prior("Normal", mu=[1, 2]), "one number"),
        (lambda: bd.Prior("HalfFlat"), "improper"),
        (lambda: half_normal(pm.Poisson.dist(2)), "key_scale.*continuous"),
        (lambda: half_normal(pm.Normal.dist(pm.Normal.dist())), "not a constant"),
        (lambda: half_normal(pm.Normal.dist([1, 2])), "several dimensions"),
    ],
)
def test_what_cannot_be_a_prior_is_refused(make, message):
    with pytest.raises(bd.InputError, match=message):
        make()


def test_a_cut_prior_with_no_distribution_function_is_scaled_up():
    model = half_normal(pm.SkewNormal.dist(mu=3, sigma=5, alpha=-1))
    assert "cut to (0, inf)" in repr(model)
    whole = stats.skewnorm(-1, 3, 5)
    variable = model.pymc_model["key_scale"]
    logp = pm.logp(variable, 4.0).eval(mode="FAST_COMPILE")
    assert logp == pytest.approx(whole.logpdf(4) - whole.logsf(0), abs=1e-4)
    median = np.median(pm.draw(variable, 1000, mode="FAST_COMPILE"))
    assert median == pytest.approx(whole.isf(whole.sf(0) / 2), rel=0.25)


def test_a_fit_under_pymcs_own_density(tmp_path):
    decay = {"decay": pm.Kumaraswamy.dist(8, 2)}
    model = half_normal(pm.Weibull.dist(20, 6), multipliers=decay)
    layout, point = layout_of(model), np.array([1.7])
    value, gradient = Density(layout)(point)
    graph, start = model.pymc_model, {"key_scale_interval__": 1.7}
    graph_value = graph.compile_logp([graph["key_scale"], graph["survey"]], mode="FAST_COMPILE")
    assert value == pytest.approx(graph_value(graph.initial_point() | start))
    down, up = (layout.log_density(point + step) for step in (-1e-6, 1e-6))
    assert gradient == pytest.approx([(up - down) / 2e-6], rel=1e-5)
    other = half_normal(pm.Weibull.dist(2, 30))
    assert Density(layout_of(other)).function is Density(layout).function

    fit = model.fit(**QUIET)
    assert "key_scale" in fit.sensitivity().leans_on
    fit.save(tmp_path / "fit.nc")
    assert repr(bd.load(tmp_path / "fit.nc").model) == repr(model)
    assert model.mle().converged
    assert np.isfinite(model.prior_check(draws=10).implied.loc["esw", "median"])
