"""s(x) and s(x, y): their bases, and their way through a model."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import expit
from support import QUIET, assert_gradient, log_likelihood, seals, theta_of

import bayes_distance as bd
from bayes_distance.parameters.formula import Formula

RNG = np.random.default_rng(0)
SCATTERED = pd.DataFrame({"x": RNG.gamma(2, size=400), "y": RNG.normal(size=400)})
LATTICE = pd.DataFrame(np.indices((17, 17)).reshape(2, -1).T * 0.1, columns=["x", "y"])
WINDY = {"key": "half_normal", "formulas": {"key_scale": "~ s(wind, k=6)"}}


def smooth_of(text, frame):
    formula = Formula(text, "formula")
    formula.learn(frame)
    return next(iter(formula.smooths.values()))


@pytest.mark.parametrize(("text", "size"), [("s(x)", 8), ("s(x, y)", 27), ("s(log(x), k=4)", 2)])
def test_a_basis_has_unit_size_and_no_mean(text, size):
    basis = smooth_of(text, SCATTERED).values(SCATTERED)
    assert basis.shape == (400, size)
    assert (basis**2).sum(axis=1).mean() == pytest.approx(1)
    np.testing.assert_allclose(basis.mean(axis=0), 0, atol=1e-7)


@pytest.mark.parametrize("frame", [SCATTERED, LATTICE])
@pytest.mark.parametrize("text", ["s(x)", "s(x, y)"])
def test_a_basis_ignores_units_and_the_order_of_rows(text, frame):
    other = frame * [3280.84, 1e-3] + [5e5, -2]
    expected = smooth_of(text, frame).values(frame)
    np.testing.assert_allclose(smooth_of(text, other[::-1]).values(other), expected, atol=1e-6)


def test_the_weights_prior_is_the_penalty_on_curvature():
    frame = pd.DataFrame({"x": [0.0, 1, 1.5, 3, 4, 7, 8]})
    fine = np.linspace(0, 8, 8001)
    smooth = smooth_of("s(x)", frame)
    spline = CubicSpline(frame["x"], smooth.values(frame), bc_type="natural")
    np.testing.assert_allclose(smooth.values(pd.DataFrame({"x": fine})), spline(fine), atol=1e-9)
    bend = spline(fine, 2)
    penalty = trapezoid(bend[:, :, None] * bend[:, None], fine, axis=0)
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(5), atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s()", "one covariate or of two"),
        ("s(x, 5)", "one covariate or of two"),
        ("s(x, x)", "two different"),
        ("s(x, bs=1)", "only option"),
        ("s(x, k=2.5)", "whole number from 3"),
        ("s(x, y, k=3)", "whole number from 4"),
        ("s(x) * y", "interaction"),
        ("log(s(x))", "term of its own"),
        ("(1 | s(x))", "must be columns"),
        ("s(x) + s(x, k=4)", "two k"),
        ("s(sea)", "holds categories"),
        ("s(I(x > 1))", "3 different values"),
        ("s(x, I(2 * x))", "not on one line"),
        ("s(x, k=20)", "only 17 different"),
    ],
)
def test_a_smooth_that_cannot_be_made_is_refused(text, message):
    with pytest.raises(bd.InputError, match=message):
        smooth_of(text, LATTICE.assign(sea="calm"))


def test_a_smooth_of_distance_is_integrated_as_a_curve():
    data = seals()
    model = bd.MRDS(data, 20, independence="full", formulas={"detection": "~ s(distance, k=5)"})
    weights = np.array([0.8, -1.5, 2.0])
    values = {"detection_coef": [1.5, -0.15], "detection_s_distance": weights}
    values["detection_s_distance_sd"] = 1.0
    smooth = model._survey.parameters.effects[0].term.smooth

    def probability(distance):
        bend = smooth.values(pd.DataFrame({"distance": distance})) @ weights
        return expit(1.5 - 0.15 * distance + bend)

    fine = np.linspace(0, 20, 20001)
    area, p = (
        trapezoid(1 - (1 - probability(fine)) ** 2, fine),
        probability(data["distance"].to_numpy()),
    )
    histories = np.where(data["seen1"] + data["seen2"] == 2, p * p, p * (1 - p))
    assert log_likelihood(model, values) == pytest.approx(np.log(histories / area).sum())
    assert model.evaluate(values)["g0"] == pytest.approx(1 - expit(-1.5) ** 2)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@cache
def humped_fit():
    """One observer, whose detection scale peaks at a wind of 10."""
    rng = np.random.default_rng(1)
    wind, distance = rng.uniform(0, 20, 900), rng.uniform(0, 20, 900)
    scale = 4 * np.exp(np.sin(np.pi * wind / 20))
    seen = rng.uniform(size=900) < np.exp(-((distance / scale) ** 2) / 2)
    return bd.MRDS(pd.DataFrame({"distance": distance, "wind": wind})[seen], 20, **WINDY).fit(
        **QUIET
    )


def test_a_fit_finds_the_curve_and_keeps_it_when_saved(tmp_path):
    fit, new = humped_fit(), {"wind": [1.0, 10.0, 19.0]}
    assert fit.converged
    widths = fit.predict(new).xs("esw", level="quantity")
    truth = np.array([5.86, 12.73, 5.86])
    assert ((widths["lower"] < truth) & (truth < widths["upper"])).all()
    assert widths["lower"].iloc[1] > widths["upper"].iloc[[0, 2]].max()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load(tmp_path / "fit.nc").predict(new), fit.predict(new))
    assert "key_scale_s_wind_sd" in fit.sensitivity().by_prior.index


def test_a_smooth_is_built_and_simulated_but_has_no_mle():
    model = bd.MRDS(seals(), 20, **WINDY)
    with pm.Model():
        assert model.build()["key_scale_s_wind"].eval().shape == (4,)
    values = {"detection_coef": [2, 0, -0.1], "key_scale_coef": [2, 0], "key_scale_s_wind_sd": 0.5}
    assert len(model.simulate(values | {"n_covered": 300}, seed=1)) > 50
    with pytest.raises(bd.InputError, match="weights 'key_scale_s_wind' are missing"):
        model.evaluate(values)
    with pytest.raises(bd.InputError, match=r"smooth s\(wind\)"):
        model.mle()
