"""The built-in keys, and adjustment terms."""

from functools import cache

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import integrate, special
from support import KM, QUIET, assert_gradient, assert_zero_mean_score, seals, shared, theta_of

import bayes_distance as bd
from bayes_distance.designs.distances.keys import KNOTS

SLOPES = [-0.5, 0.4, 0.9, -0.3, 0.2]
COSINES = {"key": "half_normal", "adjustment": {"cosine": [2, 3]}}


def flexible(y):
    """By integrating its slope."""
    u = np.log(y / 9)
    kinks = [knot for knot in KNOTS if min(u, 0) < knot < max(u, 0)]
    rise = integrate.quad(np.interp, 0, u, (KNOTS, 0.5 + 1.5 * np.exp(SLOPES)), points=kinks)[0]
    return np.exp(-np.exp(rise) / 2)


def half_normal(y):
    return np.exp(-((y / 9) ** 2) / 2)


# The arguments, the values, and the curve written out.
CURVES = {
    "flexible": ({"key": "flexible"}, {"key_scale": 9, "key_slope_coef": SLOPES}, flexible),
    "exponential": ({"key": "exponential"}, {"key_scale": 9}, lambda y: np.exp(-y / 9)),
    "gamma": (
        {"key": "gamma"},
        {"key_scale": 5, "key_shape": 1.5},
        lambda y: (y / 5) ** 0.5 * np.exp(-0.5 * (y / 5 - 1)),
    ),
    "cosine": (
        COSINES,
        {"key_scale": 9, "adjustment_coef": [0.1, 0.03]},
        lambda y: half_normal(y) * (1 + np.cos(np.pi * y / 20 * np.r_[2, 3]) @ [0.1, 0.03]) / 1.13,
    ),
    "hermite": (
        {"key": "half_normal", "adjustment": {"hermite": [4]}},
        {"key_scale": 9, "adjustment_coef": [0.1]},
        lambda y: half_normal(y) * (1 + 0.1 * special.eval_hermitenorm(4, y / 20)) / 1.3,
    ),
    "polynomial": (
        {"key": "uniform", "adjustment": {"polynomial": [2, 4]}},
        {"adjustment_coef": [-1.2, 0.4]},
        lambda y: 1 - 1.2 * (y / 20) ** 2 + 0.4 * (y / 20) ** 4,
    ),
}


def one_observer():
    return seals().drop(columns=["seen1", "seen2"]).query("distance > 0")


def on_transects():
    table = one_observer().assign(transect=lambda t: np.arange(len(t)) % 10)
    return table.assign(effort=2.0, depth=table["transect"])


@cache
def fitted():
    return bd.MRDS(one_observer(), 20).fit(400, tune=300, **QUIET)


@pytest.mark.parametrize("name", CURVES)
def test_the_likelihood_matches_a_direct_one(name):
    arguments, values, curve = CURVES[name]
    model = bd.MRDS(one_observer()[:25], 20, **arguments)
    area, found = integrate.quad(curve, 0, 20)[0], model.evaluate(values)
    expected = np.log([curve(y) / area for y in one_observer()["distance"][:25]])
    assert found["log_likelihood"].values == pytest.approx(expected, abs=1e-5)
    assert float(found["esw"]) == pytest.approx(area, rel=1e-5)
    assert_gradient(model._survey.sampled_factor, theta_of(model, values))

    edges = [2, 5, 10, 20]
    model = bd.MRDS(one_observer(), bins=edges, closed="left", transect="point", **arguments)
    areas = np.array(
        [integrate.quad(lambda y: y * curve(y), *edges[k : k + 2])[0] for k in range(3)]
    )
    counts, found = np.histogram(one_observer()["distance"], edges)[0], model.evaluate(values)
    total = counts @ np.log(areas / areas.sum())
    assert float(found["log_likelihood"].sum()) == pytest.approx(total, abs=1e-3)
    assert float(found["p_detect"]) == pytest.approx(2 * areas.sum() / (20**2 - 2**2), rel=1e-5)


def test_the_flexible_key_is_monotone_and_holds_the_half_normal():
    model = bd.MRDS(one_observer(), 20)
    survey = model._survey
    predict = survey.design.predictor(pd.DataFrame({"distance": np.linspace(0, 20, 50)}))
    for raw in survey.parameters.draw_raw(np.random.default_rng(0), 50):
        found = predict(survey.parameters.theta_of_raw(raw))
        assert found["g0"][0] == 1 and found["p_team"][0] == pytest.approx(1, abs=1e-4)
        assert (np.diff(found["p_team"]) <= 0).all()
    found = predict(theta_of(model, {"key_scale": 9, "key_slope_coef": [0] * 5}))
    assert found["p_team"] == pytest.approx(half_normal(np.linspace(0, 20, 50)))


def test_the_slopes_are_autoregressive_unless_given_priors():
    def drawn(**arguments):
        parameters = bd.MRDS(one_observer(), 20, **arguments)._survey.parameters
        raw = parameters.draw_raw(np.random.default_rng(0), 20_000)
        return parameters.values(raw)["key_slope_coef"]

    slopes = drawn()
    assert np.polyfit(slopes[:, 2], slopes[:, 3], 1)[0] == pytest.approx(0.6, abs=0.03)
    assert (drawn(priors={"key_slope_coef": {"knot3": 0.5}})[:, 2] == 0.5).all()


def test_two_observers_estimate_detection_at_the_gamma_keys_mode():
    values = {"key_scale": 5, "key_shape": 1.5, "detection_coef": [1, 0, -0.2]}
    model = bd.MRDS(seals().query("distance > 0"), 20, key="gamma")
    shape = integrate.quad(CURVES["gamma"][2], 0, 20)[0] / 20
    assert float(model.evaluate(values)["p_detect"]) == pytest.approx(0.75 * shape, rel=1e-5)
    survey = model.simulate(values | {"n_covered": 20_000}, seed=1)
    assert len(survey) == pytest.approx(20_000 * 0.75 * shape, rel=0.03)


@pytest.mark.parametrize("name", ["flexible", "cosine"])
def test_the_simulator_agrees_with_a_density_model(name):
    arguments, values, _ = CURVES[name]
    model = bd.MRDS(
        on_transects(), 20, formulas={"group_density": "~ depth"}, units=KM, **arguments
    )
    values = values | {"group_density_coef": [-1, 0.1], "dispersion": 4}
    if name == "flexible":  # a long tail, so that every survey has sightings near the last knot
        values |= {"key_scale": 5, "key_slope_coef": [0.2, -0.8, -1.2, -1.4, -1]}
    assert_zero_mean_score(model, values, surveys=15)


WRENS = "wren_points", 110, "point"


@pytest.mark.parametrize(
    ("survey", "key", "adjustment", "log_likelihood", "p_detect"),
    [
        (WRENS, "uniform", {"cosine": [1, 2]}, -581.0459, 0.42267),
        (WRENS, "half_normal", {"cosine": [2, 3]}, -580.8521, 0.42819),
        (WRENS, "half_normal", {"hermite": [4]}, -584.2314, 0.36906),
        (("sparrows", 55, "point"), "hazard_rate", {"polynomial": [4]}, -629.1747, 0.44305),
        (("kangaroos", 150, "line"), "gamma", None, -1729.6565, 0.63994),
    ],
)
def test_the_mle_matches_r(survey, key, adjustment, log_likelihood, p_detect):
    name, truncation, transect = survey
    table = pd.read_csv(shared(f"data/{name}.csv")).rename(columns=str.lower)[["distance"]].dropna()
    result = bd.MRDS(table, truncation, transect=transect, key=key, adjustment=adjustment).mle()
    assert result.converged and float(result.standard_errors["p_detect"]) > 0.02
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=0.01)
    assert float(result.estimates["p_detect"]) == pytest.approx(p_detect, abs=0.001)


def test_the_flexible_mle_is_penalised():
    result = bd.MRDS(one_observer(), 20).mle()
    assert result.converged and "penalised" in result.message
    assert 1 < result.aic / 2 + result.log_likelihood < 4  # of its 6 parameters


@pytest.mark.slow
def test_the_mle_keeps_every_covariates_curve_from_rising():
    table = pd.DataFrame({"distance": np.r_[1:8:30j, 13:17:30j], "sea": ["calm", "rough"] * 30})
    model = bd.MRDS(table, 20, formulas={"key_scale": "~ sea"}, **COSINES)
    grid = pd.DataFrame({"distance": 20 * np.linspace(0, 1, 11) ** 1.5})
    theta = model.mle()._details.theta
    for sea in ("calm", "rough"):
        curve = model._survey.design.predictor(grid.assign(sea=sea))(theta)["p_team"]
        assert np.diff(curve).max() < 1e-5


def test_the_priors_of_adjustments_allow_only_valid_curves():
    model = bd.MRDS(one_observer(), 20, key="uniform", adjustment={"cosine": [1]})
    survey = model._survey
    drawn = survey.parameters.draw_raw(np.random.default_rng(0), 40)[:, 1]
    assert ((drawn >= 0) & (drawn <= 1)).all() and np.ptp(drawn) > 0.5

    def log_taper(coefficient):
        theta = theta_of(model, {"adjustment_coef": [coefficient]})
        return survey.sampled_factor.run(theta)[0] - survey.likelihood.run(theta)[0]

    assert log_taper(0.5) == pytest.approx(0, abs=1e-9)
    assert log_taper(-0.01) < -6 and log_taper(1.01) < -6
    assert [each.name for each in model.pymc_model.potentials] == ["restriction"]


@pytest.mark.parametrize(
    ("coefficient", "message"), [(-0.5, "rises from 1 to 3 at y = 20"), (1.5, r"is -0\.0")]
)
def test_an_invalid_adjusted_curve_is_never_silent(coefficient, message):
    arguments = {"key": "uniform", "adjustment": {"cosine": [1]}}
    model, values = bd.MRDS(one_observer(), 20, **arguments), {"adjustment_coef": [coefficient]}
    with pytest.warns(bd.SurveyWarning, match=message):
        model.evaluate(values)
    with pytest.raises(bd.InputError, match=message):
        model.simulate(values)
    with pytest.warns(bd.SurveyWarning, match=message):
        bd.MRDS(one_observer(), 20, priors=values, **arguments).mle()


def test_an_invalid_curve_of_ones_own_is_never_silent():
    prior = bd.Prior("LogNormal", mu=-1, sigma=0.2)  # valid in its body, but not at the MLE
    key = bd.Curve(lambda y, bump: pt.exp(-y / 9) * (1 + bump * y / 9), {"bump": prior})
    model = bd.MRDS(pd.DataFrame({"distance": np.r_[1:19:40j]}), 20, key=key)
    with pytest.warns(bd.SurveyWarning, match="must be between 0 and 1"):
        model.evaluate({"bump": 3})
    with pytest.raises(bd.InputError, match="must be between 0 and 1"):
        model.simulate({"bump": 3})
    with pytest.warns(bd.SurveyWarning, match="must be between 0 and 1"):
        model.mle()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"adjustment": {"cosine": [2]}}, "needs key="),
        ({"key": "gamma", "adjustment": {"cosine": [2]}}, "needs key="),
        ({"key": "uniform", "adjustment": "cosine"}, "adjustment"),
        ({"key": "uniform", "adjustment": {"cos": [1]}}, "cosine"),
        ({"key": "uniform", "adjustment": {"cosine": []}}, "different orders"),
        ({"key": "uniform", "adjustment": {"cosine": [2, 2]}}, "different orders"),
        ({"key": "uniform", "adjustment": {"cosine": [1.5]}}, "whole number"),
        ({"key": "uniform", "adjustment": {"cosine": [1], "hermite": [4]}}, "one series"),
        ({"priors": {"key_slope_coef": [0, 0]}}, "2 entries are given for 5"),
        ({"independence": "point"}, "single-observer"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(one_observer(), 20, **arguments)


def test_the_gamma_key_warns_of_a_distance_of_zero():
    with pytest.warns(bd.SurveyWarning, match="gamma key is 0 on the line"):
        bd.MRDS(pd.DataFrame({"distance": np.arange(20)}), 20, key="gamma")


@pytest.mark.compiles
def test_the_default_key_is_saved_by_name_and_reported(tmp_path):
    fit = fitted()
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    assert again.model._survey.spec.key == "flexible"
    assert again.predict().equals(fit.predict())
    assert "flexible key" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.compiles
def test_the_flexible_key_stays_finite_when_distances_are_heaped_at_zero():
    table = one_observer()
    table.loc[table["distance"] < table["distance"].quantile(0.3), "distance"] = 0
    with pytest.warns(bd.SurveyWarning, match="heaped at zero"):
        model = bd.MRDS(table, 20)
    assert model.fit(400, tune=300, **QUIET).idata["posterior"]["p_detect"].min() > 0.02


def test_a_strip_transect_has_only_the_error_of_its_encounter_rate():
    model = bd.MRDS(on_transects(), 20, key="uniform", units=KM)
    density = model.fit(**QUIET).abundance().loc[("group_density", "Total")]
    assert density["median"] == pytest.approx(len(on_transects()) / (2 * 20 * 20), rel=0.05)
    assert density["lower"] < density["median"] < density["upper"]


@pytest.mark.slow
def test_an_adjusted_fit_converges_to_valid_curves(tmp_path):
    table = pd.read_csv(shared("data/wren_points.csv"))[["distance"]].dropna()
    fit = bd.MRDS(table, 110, transect="point", **COSINES).fit(**QUIET)
    assert fit.converged and not fit.warnings
    survey = fit.model._survey
    assert (
        np.mean([*map(survey.design.restriction.allows, fit._draws.thetas(survey.parameters))])
        > 0.99
    )
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").predict().equals(fit.predict())
