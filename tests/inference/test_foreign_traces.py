"""Traces and joint models that would give a wrong number in silence."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import QUIET, ROOT

import bayes_distance as bd
from bayes_distance.cli import main


@pytest.fixture(scope="module")
def fit():
    return bd.example("mrds", independence="full").fit(60, tune=100, chains=2, **QUIET)


def with_group(fit, group, dataset):
    trace = fit.idata.copy(deep=True)
    trace[group] = xr.DataTree(dataset)
    return trace


@pytest.mark.parametrize(("name", "message"), [("g0", "'g0' was set"), ("survey", "not observe")])
def test_an_intervention_that_cannot_reach_the_total_is_refused(fit, name, message):
    graph = fit.model.pymc_model
    changed = pm.do(graph, {name: np.ones(170) if name == "survey" else 1.0})
    data = {each.name: xr.DataArray(each.eval(), dims=[each.name + "_dim"] * each.ndim)
            for each in changed.data_vars}  # fmt: skip
    with pytest.raises(bd.InputError, match=message):
        fit.model.fit_from(with_group(fit, "constant_data", xr.Dataset(data)))


def test_draws_that_are_not_finite_are_refused(fit):
    trace = fit.idata.copy(deep=True)
    trace["posterior"]["detection_coef"].values[1, 5] = np.nan
    with pytest.raises(bd.InputError, match="'detection_coef' are not finite"):
        fit.model.fit_from(trace)


def test_other_groups_follow_a_posterior_that_was_thinned_alone(fit):
    kept = {"draw": slice(10, None, 2)}
    trace = with_group(fit, "posterior", fit.idata["posterior"].to_dataset().isel(kept))
    thinned = fit.model.fit_from(trace).idata
    for group, name in (("log_prior", "detection_coef"), ("sample_stats", "energy")):
        assert np.array_equal(thinned[group][name], fit.idata[group][name].isel(kept))
    trace = with_group(fit, "log_prior", fit.idata["log_prior"].to_dataset().isel(kept))
    with pytest.raises(bd.InputError, match="log_prior lacks some"):
        fit.model.fit_from(trace)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_check_of_every_draw_serves_loo_pit(fit):
    fit.check(draws=120)
    assert 0.3 < float(az.loo_pit(fit.idata, var_names="survey")["survey"].mean()) < 0.7


@pytest.mark.parametrize("design", [bd.CueHazard, bd.MMPP])
@pytest.mark.parametrize(
    ("shared", "gap", "warns"),
    [("cue_rate", 50, True), ("cue_rate", 60, False), ("level", 50, False)],
)
def test_tags_that_would_count_twice_are_warned_of(design, shared, gap, warns):
    def tagged(gap):
        tags = pd.DataFrame({"tag": "A", "time": np.arange(20) * gap})
        cues = ROOT / "tests" / "data" / "tracks_small.csv"
        return design(cues, 2000, forward_limit=3000, speed=5, tags=tags)

    early, late = tagged(50), tagged(gap)
    with pm.Model(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bd.SurveyWarning)
        late.build("late", {shared: early.build("early")[shared]})
    assert any("counted twice" in str(each.message) for each in caught) == warns


def test_setting_a_shared_tensor_keeps_every_name():
    model = bd.example("lce")
    with pm.Model() as joint:
        movement = pm.LogNormal("movement", -5, 1)
        for name in ("early", "late"):
            model.build(name, {"movement": movement})
    changed = pm.do(joint, {"movement": 0.005})
    assert [each.name for each in changed.named_vars.values()] == list(changed.named_vars)
    assert changed["late::movement"].eval(mode="FAST_COMPILE") == 0.005


def test_the_command_simulates_at_the_values_that_a_trace_fixed(fit, tmp_path):
    trace = with_group(fit, "constant_data", xr.Dataset({"dependence_coef": ("term", [0, 0.02])}))
    posterior = trace["posterior"].to_dataset().drop_vars(["esw", "g0", "p_detect"])
    trace["posterior"] = xr.DataTree(posterior)
    for name, each in (("own", fit), ("set", bd.example("mrds").fit_from(trace))):
        each.save(tmp_path / f"{name}.nc")
        main(
            ["simulate", f"{tmp_path}/{name}.nc", "--seed", "1", "--out", f"{tmp_path}/{name}.csv"]
        )
    own, dependent = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("own", "set"))
    assert (dependent["seen1"] & dependent["seen2"]).mean() > (own["seen1"] & own["seen2"]).mean()
