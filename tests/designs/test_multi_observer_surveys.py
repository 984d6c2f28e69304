"""A team's tables, its results, and the way from MRDS to it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import QUIET, SEARCH, TRACKS, example_fit, log_likelihood, seals
from teams import SEEN, VALUES, direct, herds, long_form, usual_logit, usual_sd

import bayes_distance as bd

strict = pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")


@strict
def test_every_form_of_the_table_gives_one_likelihood():
    wide, long = herds(), long_form(herds())
    seats = long["observer"].map({1: "a: front", 2: "b: rear", 3: "camera"})
    forms = [
        (long, None),
        (long.dropna(), None),
        (long.dropna().sample(frac=1, random_state=0), None),
        (long.assign(observer=seats, distance=long["distance"].where(long["detected"] == 1)), None),
        (wide.replace({name: {0: "no", 1: "yes"} for name in SEEN}), None),
        (wide.rename(columns={"seen3": "camera 3"}), {"seen3": "camera 3"}),
    ]
    expected = bd.MultiObserver(wide, 20).evaluate(VALUES)
    for data, columns in forms:
        found = bd.MultiObserver(data, 20, columns=columns).evaluate(VALUES)
        for name in ("log_likelihood", "n_covered", "esw_observer", "abundance"):
            assert float(found[name].sum()) == pytest.approx(float(expected[name].sum())), name


def test_in_long_form_each_observer_may_have_a_covariate_of_their_own():
    wide = herds().head(20)
    long = long_form(wide).dropna()
    long["glare"] = (long["object"] * long["observer"]) % 5
    model = bd.MultiObserver(long, 20, formulas={"detection": "~ observer + distance + glare"})
    values = VALUES | {"detection_coef": [*VALUES["detection_coef"], -0.3]}
    expected, _ = direct(
        wide, lambda y, row: usual_logit(y) - 0.3 * (row.object * np.arange(1, 4) % 5), usual_sd
    )
    np.testing.assert_allclose(model.evaluate(values)["log_likelihood"], expected, atol=1e-5)
    again = model.simulate(values, seed=1)
    assert set(again) == {"object", "observer", "detected", "distance", "size", "glare"}
    assert again.groupby("object")["glare"].nunique().max() == 3


def test_twenty_observers_keep_their_order():
    effects = np.linspace(0, -2, 20)
    values = VALUES | {"detection_coef": [0, *effects[1:], -0.2]}
    team = pd.DataFrame({f"seen{j + 1}": [1] for j in range(20)})
    data = bd.simulate(
        "multi_observer", values | {"n_covered": 12}, covariates=team, truncation=20, seed=1
    )
    expected, _ = direct(data, lambda y, row: effects - 0.2 * y[:, None], usual_sd)
    long = pd.wide_to_long(data, "seen", "object", "observer").reset_index()
    for table in (data, long.rename(columns={"seen": "detected"})):
        found = log_likelihood(bd.MultiObserver(table, 20), values)
        assert found == pytest.approx(expected.sum(), abs=1e-4)


def as_team(data):
    return long_form(data).replace({"observer": {1: "team", 2: "camera", 3: "drone"}})


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d.drop(columns=SEEN), {}, "nothing says who saw"),
        (lambda d: d.drop(columns=SEEN[1:]), {}, "at least two observers"),
        (lambda d: d.assign(seen1=np.nan, seen2=1, seen3=np.nan), {}, "only one observer"),
        (lambda d: d.assign(detected=1), {}, "Keep one form"),
        (lambda d: d.assign(seen21=1), {}, "'seen21' cannot be read"),
        (lambda d: d.assign(seen0=1), {}, "'seen0' cannot be read"),
        (lambda d: d.assign(seen2=2), {}, "seen2"),
        (lambda d: d.assign(object=1), {}, "two rows"),
        (lambda d: d.replace({name: {0: np.nan} for name in SEEN}), {}, "ever missed"),
        (lambda d: d.assign(**dict.fromkeys(SEEN, np.nan)), {}, "nobody is marked"),
        (lambda d: d.assign(distance=30), {}, "no sighting lies"),
        (lambda d: long_form(d).replace({"observer": {3: 2}}), {}, "two rows for one observer"),
        (lambda d: long_form(d).assign(observer=lambda f: range(len(f))), {}, "the most is 20"),
        (lambda d: long_form(d).assign(distance=lambda f: f["observer"]), {}, "agreed value"),
        (as_team, {}, "cannot be called 'team'"),
        (None, {"columns": {"seen1": "seen2", "seen2": "seen2"}}, "seen2"),
        (None, {"latent": "both"}, "latent"),
        (None, {"formulas": {"detectability_sd": "~ observer"}}, "cannot use observer"),
        (None, {"formulas": {"detection": "~ seen3"}}, "Remove it"),
        (None, {"priors": {"detectability_sd": -1}}, "detectability_sd"),
    ],
)
def test_bad_input_is_refused(change, arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MultiObserver(change(herds()) if change else herds(), 20, **arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.replace({"seen3": {0: np.nan}}), "Observer 3 never missed"),
        (lambda d: d.assign(seen4=0), "Observer 4 saw none"),
        (lambda d: d[d[SEEN].sum(axis=1) == 1], "No group was seen by more than one"),
    ],
)
def test_doubtful_histories_give_a_warning(change, message):
    with pytest.warns(bd.SurveyWarning, match=message):
        bd.MultiObserver(change(herds()), 20)


def test_mrds_points_here_when_it_has_more_than_two_observers():
    values = {"detection_coef": [2, -0.4, -0.2], "dependence_coef": [0.5, 0.1]}
    with pytest.warns(bd.SurveyWarning, match="leaves out seen3. bd.MultiObserver"):
        model = bd.MRDS(seals().assign(seen3=1), 20)
    assert log_likelihood(model, values) == log_likelihood(bd.MRDS(seals(), 20), values)
    with pytest.raises(bd.InputError, match=r"3 observers.*bd\.MultiObserver"):
        bd.MRDS(long_form(herds()).fillna(0), 20)
    with pytest.raises(bd.InputError, match=r"bd\.MultiObserver"):
        bd.MRDS(seals().assign(drone=1), 20, columns={"seen3": "drone"})


@strict
def test_mrds_can_be_told_to_leave_an_observer_out():
    assert "MultiObserver" not in repr(
        bd.MRDS(seals().assign(seen3=1), 20, columns={"seen3": None})
    )


def test_tracks_refuse_a_third_observer():
    with pytest.raises(bd.InputError, match="seen3"):
        bd.MMPP(pd.read_csv(TRACKS).assign(drone=1), **SEARCH, columns={"seen3": "drone"})


def test_the_example_recovers_its_density_and_splits_by_a_column():
    fit = example_fit("multi_observer")
    total = fit.abundance().loc["group_density", "Total"]
    assert total["lower"] < 0.4 < total["upper"]
    draws = fit.abundance_draws(by="cover")["abundance"]
    *levels, whole = draws.median(["chain", "draw"]).values
    assert len(levels) == 2 and sum(levels) == pytest.approx(whole, rel=0.05)
    assert whole == pytest.approx(fit.abundance().loc[("abundance", "Total"), "median"], rel=0.05)


def test_groups_that_more_observers_saw_are_more_detectable():
    fit = example_fit("multi_observer")
    seen_by = fit._survey.simulator.observed().arrays["seen_by"]
    mean = fit.idata["posterior"]["detectability"].mean(["chain", "draw"]).to_series()
    assert (np.diff(mean.groupby(seen_by).mean()) > 0.3).all()


@pytest.mark.filterwarnings("ignore::bayes_distance.SurveyWarning")
def test_a_saved_fit_keeps_its_watches_latents_and_plots(tmp_path):
    model = bd.MultiObserver(long_form(herds()), 20, latent="sampled", bins=[0, 3, 8, 20])
    fit = model.fit(50, chains=1, tune=100, **QUIET)
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(again.model.evaluate(VALUES), model.evaluate(VALUES))
    xr.testing.assert_equal(*(f.idata["posterior"]["detectability"] for f in (fit, again)))
    lines = [line.get_ydata() for line in again.plot_team().lines]
    assert len(lines) == 3 and (np.diff(lines, axis=0) > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_distance.SurveyWarning")
def test_checks_catch_a_pair_that_shares_a_view_and_dependence_that_is_ignored():
    data = bd.simulate("multi_observer", VALUES | {"n_covered": 500}, truncation=20, seed=1)
    copied = data.assign(seen2=data["seen2"].where(data.index % 3 == 0, data["seen1"]))

    def flagged(table, **arguments):
        model = bd.MultiObserver(table, 20, **arguments)
        return model.fit(150, chains=1, tune=200, **QUIET).check(100).flagged

    assert flagged(data) == []
    assert "agreement of observers 1 and 2" in flagged(copied)
    assert flagged(data, priors={"detectability_sd": 0}) != []


@pytest.mark.parametrize("latent", ["marginal", "sampled"])
def test_build_adds_the_survey_to_a_model(latent):
    model = bd.MultiObserver(herds(), 20, latent=latent)
    with pm.Model() as joint:
        shared = pm.Normal("shared", shape=2)
        values = {"detection_coef": VALUES["detection_coef"], "detectability_sd_coef": shared}
        tensors = model.build("team", values)
    names = [variable.name for variable in joint.free_RVs]
    assert names == ["shared", *(["team::detectability"] if latent == "sampled" else [])]
    if latent == "marginal":
        esw = tensors["esw"].eval({shared: VALUES["detectability_sd_coef"]})
        assert esw == pytest.approx(float(model.evaluate(VALUES)["esw"]))
