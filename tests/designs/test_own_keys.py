"""A user's own key function."""

import math
import pickle
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from support import KM, QUIET, assert_gradient, assert_zero_mean_score, seals, theta_of

import bayes_distance as bd

pytestmark = pytest.mark.compiles

SCALE, SHAPE = (
    bd.Prior("LogNormal", mu=math.log(10), sigma=1),
    bd.Prior("LogNormal", mu=1, sigma=0.6),
)


def hazard_rate(y, key_scale, key_shape):
    return 1 - pt.exp(-((y / key_scale) ** -key_shape))


KEY = bd.Curve(hazard_rate, {"key_scale": SCALE, "key_shape": SHAPE})


def one_observer():
    table = seals().drop(columns=["seen1", "seen2"])
    table.loc[0, "distance"] = 0.0  # where the chain rule meets 0 × infinity
    return table


def on_transects():
    table = one_observer().assign(transect=lambda t: np.arange(len(t)) % 10)
    return table.assign(effort=2.0, depth=table["transect"])


@cache
def fitted():
    return bd.MRDS(one_observer(), 20, key=KEY).fit(400, tune=300, **QUIET)


CASES = {
    "lines": (one_observer, {}, {"key_scale": 8, "key_shape": 30}),
    "points in bins": (
        one_observer,
        {"transect": "point", "bins": [0, 5, 10, 20], "closed": "left"},
        {"key_scale": 8, "key_shape": 3},
    ),
    "two observers": (
        seals,
        {"formulas": {"key_scale": "~ wind"}},
        {"key_scale_coef": [2, 0.02], "key_shape": 2, "detection_coef": [1, -0.3, -0.1]},
    ),
    "density": (
        on_transects,
        {"formulas": {"group_density": "~ depth"}, "units": KM},
        {"key_scale": 8, "key_shape": 3, "group_density_coef": [-1, 0.1], "dispersion": 4},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_copy_of_the_hazard_rate_gives_its_results(case):
    table, arguments, values = CASES[case]
    own, built_in = (bd.MRDS(table(), 20, key=key, **arguments) for key in (KEY, "hazard_rate"))
    found, expected = own.evaluate(values), built_in.evaluate(values)
    assert set(found) == set(expected)
    for name in expected:
        assert found[name].values == pytest.approx(expected[name].values, rel=1e-3), name
    assert_gradient(own._survey.likelihood, theta_of(own, values | {"key_shape": 3}))
    steep = own._survey.likelihood.value_and_gradient(theta_of(own, values))[1]
    assert np.isfinite(steep).all()


def test_the_mle_and_the_simulator_use_it():
    own, built_in = (bd.MRDS(one_observer(), 20, key=key) for key in (KEY, "hazard_rate"))
    assert own.mle().log_likelihood == pytest.approx(built_in.mle().log_likelihood, abs=1e-4)
    assert_zero_mean_score(own, {"key_scale": 8, "key_shape": 2}, surveys=15)


def test_it_is_fitted_checked_and_reported(tmp_path):
    fit = fitted()
    expected = bd.MRDS(one_observer(), 20, key="hazard_rate").fit(400, tune=300, **QUIET)
    ours, theirs = (each.idata["posterior"]["p_detect"].values for each in (fit, expected))
    assert abs(ours.mean() - theirs.mean()) < 0.35 * theirs.std()  # five Monte Carlo errors
    assert "key_scale" in fit.sensitivity().by_prior.index
    assert "hazard_rate key" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_other_data_priors_and_definitions_compile_nothing_more():
    def again(y, key_scale, key_shape):
        return 1 - pt.exp(-((y / key_scale) ** -key_shape))

    other = bd.Curve(again, {"key_scale": bd.Prior("Gamma", mu=9, sigma=3), "key_shape": 2})
    model = bd.MRDS(one_observer()[:40], 15, key=bd.Curve(again, KEY.priors), transect="point")
    assert model._survey.likelihood.compiled() is fitted().model._survey.likelihood.compiled()
    assert bd.MRDS(one_observer(), 20, key=other).mle().converged


def test_a_saved_fit_needs_the_same_curve_again(tmp_path):
    fit, path = fitted(), tmp_path / "fit.nc"
    fit.save(path)
    with pytest.warns(bd.SurveyWarning, match=r"bd\.load\(path, key=curve\)"):
        bare = bd.load(path)
    assert bare.abundance().equals(fit.abundance())
    with pytest.raises(bd.InputError, match="key=curve"):
        bare.check()
    assert bd.load(path, key=KEY).predict().equals(fit.predict())
    other = bd.Curve(lambda y, key_scale, key_shape: pt.exp(-y * key_shape / key_scale), KEY.priors)
    with pytest.raises(bd.InputError, match="is not the curve"):
        bd.load(path, key=other)
    with pytest.raises(bd.InputError, match="no curve of your own"):
        bd.load(path, hazard=KEY)


def test_a_model_with_a_local_function_can_be_sent_to_another_process():
    key = bd.Curve(lambda y, width: pt.exp(-y / width), {"width": SCALE})
    model = bd.MRDS(one_observer(), 20, key=key)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.evaluate({"width": 7}).equals(model.evaluate({"width": 7}))


def test_links_follow_from_the_priors():
    def mixture(y, share, narrow, tilt):
        return share * pt.exp(-(y**2) / narrow**2) + (1 - share) * pt.sigmoid(tilt - y)

    priors = {
        "share": pm.Beta.dist(2, 2),
        "narrow": pm.Weibull.dist(2, 5),
        "tilt": pm.Normal.dist(9),
    }
    formulas = dict.fromkeys(priors, "~ sea")
    text = repr(bd.MRDS(one_observer(), 20, key=bd.Curve(mixture, priors), formulas=formulas))
    for line in ("share ~ sea (logit", "narrow ~ sea (log ", "tilt ~ sea (identity"):
        assert line in text
    assert "narrow_coef[Intercept]: Normal(mu=1.426" in text  # the log of the Weibull's median


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda y, s: 1.2 * pt.exp(-y / s), r"is 1\.2 at y = .*between 0 and 1 \(with s = 10\)"),
        (lambda y, s: 1 - y / s, r"is -0\.02 at y = 10\.2,"),
        (lambda y, s: pt.sqrt(1 - y / s), r"is nan at y = 10"),
        (lambda y, s: math.exp(-y / s), "fails on arrays"),
        (lambda y, s: 1.0 if y < s else 0.5, "fails on arrays"),
        (lambda y, s: pt.exp(-y / s).sum(), "one value for each distance"),
        (lambda y, s: pt.exp(-y / s) / pt.exp(-y / s).max(), "one value for each distance"),
        (lambda y, s, t: pt.exp(-y / s), "does not match its priors"),
        (lambda y, s: pt.exp(-y / s / pm.HalfNormal.dist()), "outside variable"),
    ],
)
def test_a_faulty_curve_is_refused_with_its_place(function, message):
    with pytest.raises(bd.InputError, match=f"key: the curve 'lambda' .*{message}"):
        bd.MRDS(one_observer(), 20, key=bd.Curve(function, {"s": SCALE}))
