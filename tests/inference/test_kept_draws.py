"""Draws are never lost after sampling, nor given to a model that they do not belong to."""

import re
import tempfile

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.backends.arviz import find_constants
from pymc.sampling.forward import vectorize_over_posterior
from support import QUIET

import bayes_distance as bd
from bayes_distance.inference import posterior

PLAIN = {"mode": "FAST_COMPILE"}
SHORT = {"draws": 20, "tune": 60, "chains": 2, **QUIET}
UNITS = {"distance": "m", "effort": "km", "area": "km2"}


def lines(length=2.0, formula="~ depth", **arguments):
    rng = np.random.default_rng(0)
    effort = pd.DataFrame({"transect": range(12), "effort": length, "area": 100})
    effort = effort.assign(depth=rng.normal(size=12), heat=rng.normal(size=12))
    seen = pd.DataFrame({"transect": rng.integers(12, size=80), "distance": rng.rayleigh(20, 80)})
    arguments = {"key": "half_normal", "units": UNITS, "effort": effort} | arguments
    formulas = {"group_density": formula} if formula else None
    return bd.MRDS(seen, 100, formulas=formulas, **arguments)


@pytest.fixture(scope="module")
def fit():
    return lines().fit(**SHORT)


def as_from_pymc(fit):
    """The groups that pm.sample gives for `build("a")`, without the wait."""
    with pm.Model() as graph:
        fit.model.build("a")
    draws = fit.idata["posterior"].to_dataset()
    draws = draws.rename({name: f"a::{name}" for name in draws})
    data = az.dict_to_dataset(find_constants(graph), sample_dims=[])
    return xr.DataTree.from_dict({"posterior": draws, "constant_data": data})


@pytest.mark.parametrize(
    "other",
    [
        {"length": 4.0},
        {"length": [2.0] * 11 + [2.1]},
        {"sampled_fraction": 0.5},
        {"units": UNITS | {"area": "ha"}},
        {"formula": "~ heat"},
        {"formula": "~ I(depth ** 2)"},
    ],
)
def test_a_trace_of_another_likelihood_is_refused(fit, other):
    for trace, name in ((fit.idata, None), (as_from_pymc(fit), "a")):
        with pytest.raises(bd.InputError, match="another likelihood"):
            lines(**other).fit_from(trace, name)


def test_what_the_likelihood_does_not_read_may_differ(fit):
    wide = lines(priors={"key_scale": bd.Prior("HalfNormal", sigma=300)})
    assert wide.fit_from(as_from_pymc(fit), "a").idata["posterior"]["esw"].shape == (2, 20)
    plain = lines(formula=None).fit(**SHORT).idata
    short, long = (lines(km, None).fit_from(plain).abundance()["median"] for km in (2.0, 4.0))
    assert short.iloc[0] / long.iloc[0] == pytest.approx(2, rel=0.15)


def test_a_parameter_that_was_observed_is_read_as_fixed(fit):
    draws = fit.idata["posterior"].to_dataset().drop_vars(["key_scale", "esw", "p_detect"])
    observed = az.dict_to_dataset({"key_scale": np.array([25.0])}, sample_dims=[])
    trace = xr.DataTree.from_dict({"posterior": draws, "observed_data": observed})
    esw = fit.model.fit_from(trace).idata["posterior"]["esw"]
    assert esw.values == pytest.approx(25 * np.sqrt(np.pi / 2), rel=1e-3)


@pytest.mark.compiles
def test_initial_values_and_arvizs_numbering_cost_nothing():
    model = lines(formula=None)
    with model.pymc_model as graph:
        graph.set_initval(graph["key_scale"], 30.0)
        pm.Normal("a", initval=0.5)
    with az.rc_context({"data.index_origin": 1}):
        changed, plain = model.fit(**SHORT), lines().fit(**SHORT)
        plain.check(draws=40)
    assert np.isfinite(changed.idata["log_prior"]["key_scale"]).all()
    assert changed.idata["posterior"]["a"].dims == ("chain", "draw")
    assert graph.rvs_to_initial_values[graph["a"]] == 0.5
    for group in (*changed.idata.children.values(), *plain.idata.children.values()):
        if "chain" in group.dims:
            assert (group["chain"][0], group["draw"][0]) == (0, 0), group.name


def test_a_discrete_variable_is_refused_before_sampling():
    model = lines()
    with model.pymc_model:
        pm.Poisson("calves", 3)
    with pytest.raises(bd.InputError, match=r"'calves' is discrete.*fit_from\(pm.sample"):
        model.fit(**SHORT)


def test_the_survey_is_drawn_for_each_draw_of_a_posterior():
    graph = lines(formula=None).pymc_model
    scales = np.array([[3.0, 30, 3], [30, 3, 30]])
    draws = az.dict_to_dataset({"key_scale": scales})
    outputs = vectorize_over_posterior([graph["survey"], graph["esw"]], draws, graph.free_RVs)
    with pytensor.config.change_flags(**PLAIN):
        distances, esw = pm.draw(outputs, random_seed=1)
    assert distances.shape == (2, 3, 80)
    assert distances.mean(axis=2) == pytest.approx(scales * np.sqrt(2 / np.pi), rel=0.4)
    assert esw == pytest.approx(scales * np.sqrt(np.pi / 2), rel=0.01)


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt])
def test_a_failure_after_sampling_hands_over_the_draws(fit, failure, monkeypatch, tmp_path):
    def fail(*arguments):
        raise failure

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with monkeypatch.context() as broken, pytest.raises(failure) as caught:
        broken.setattr(posterior, "derive_all", fail)
        fit.model.fit(**SHORT)
    path = re.search(r"also in (.*\.nc)", caught.value.__notes__[0])[1]
    for trace in (caught.value.trace, xr.load_datatree(path)):
        again = fit.model.fit_from(trace).idata["posterior"]
        assert again["esw"].equals(fit.idata["posterior"]["esw"])


def test_a_review_that_fails_is_a_warning(fit):
    model = lines()
    object.__setattr__(model._survey, "review", lambda thetas, draws: 1 / 0)
    assert any("ZeroDivisionError" in each for each in model.fit_from(fit.idata).warnings)
