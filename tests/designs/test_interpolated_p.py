"""With many rows of covariates, p is interpolated. It must be that of an integral for each."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import integrate
from support import assert_gradient, log_likelihood, theta_of, warnings_of

import bayes_distance as bd

ROWS, KM = 600, {"distance": "m", "effort": "km", "area": "km2"}


def shoulder(y, key_scale):
    return 1 / (1 + pt.power(y / key_scale, 3))


KEYS = {
    "flexible": ({}, {"key_slope_coef": [0.3, -0.4, 0.5, -0.8, 0.1]}),
    "hazard rate": ({"key": "hazard_rate"}, {"key_shape": 4}),
    "points": ({"key": "half_normal", "transect": "point"}, {}),
    "adjusted": ({"key": "half_normal", "adjustment": {"cosine": [2]}}, {"adjustment_coef": [0.1]}),
    "own": ({"key": bd.Curve(shoulder, {"key_scale": bd.Prior("LogNormal", mu=3, sigma=1)})}, {}),
}


def sightings(rows=ROWS):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "distance": rng.uniform(0.5, 12, rows),
            "wind": rng.uniform(-0.5, 0.5, rows),
            "sea": rng.choice(["calm", "rough"], rows),
            "transect": rng.integers(20, size=rows),
        }
    )


def scaled(span):
    return {"key_scale_coef": [np.log(25), 0.1, np.log(span) - 0.1]}


def model_of(**arguments):
    formulas = {"key_scale": "~ sea + wind"} | arguments.pop("formulas", {})
    return bd.MRDS(sightings(), 100, formulas=formulas, **arguments)


def for_each_row(monkeypatch):
    monkeypatch.setattr("bayes_distance.designs.distances.interpolation._LEAST_SAVING", np.inf)


@pytest.mark.parametrize("span", [1.8, 55])
@pytest.mark.parametrize("key", KEYS)
def test_the_total_is_within_a_hundredth_however_far_the_scales_span(key, span, monkeypatch):
    arguments, values = KEYS[key][0], KEYS[key][1] | scaled(span)
    model = model_of(**arguments)
    assert_gradient(model._survey.likelihood, theta_of(model, values), step=1e-5)
    found = log_likelihood(model, values)
    for_each_row(monkeypatch)
    assert 0 < abs(found - log_likelihood(model_of(**arguments), values)) < 0.01


def test_each_p_is_the_integral():
    data = sightings()
    scale = np.exp(np.log(25) + 0.1 * (data["sea"] == "rough") + (np.log(55) - 0.1) * data["wind"])
    p = [integrate.quad(lambda y, s=s: 1 / (1 + (y / s) ** 3), 0, 100)[0] / 100 for s in scale]
    found = model_of(**KEYS["own"][0]).evaluate(scaled(55))["n_covered"]
    assert float(found) == pytest.approx(np.sum(1 / np.array(p)), rel=1e-6)


def test_a_density_model_is_interpolated_too(monkeypatch):
    effort = pd.DataFrame({"transect": range(20), "effort": 5, "depth": np.linspace(0, 1, 20)})
    arguments = {"effort": effort, "units": KM, "formulas": {"group_density": "~ depth"}}
    values = KEYS["flexible"][1] | scaled(5) | {"group_density_coef": [4, 0.3], "dispersion": 9}
    found = log_likelihood(model_of(**arguments), values)
    for_each_row(monkeypatch)
    assert 0 < abs(found - log_likelihood(model_of(**arguments), values)) < 0.01


def test_a_fit_warns_if_the_knots_are_too_few():
    def wavy(y, key_scale):
        return pt.exp(-((y / key_scale) ** 2) / 2 * (1.5 + pt.sin(60 * pt.log(key_scale))))

    priors = {"key_scale": bd.Prior("LogNormal", mu=3, sigma=1)}
    fixed = {"key_scale_coef": {"wind": 4}}
    wavy_model = model_of(key=bd.Curve(wavy, priors), priors=fixed)
    assert any("Interpolating p" in each for each in warnings_of(wavy_model.mle))
    smooth = model_of(key="half_normal", priors=fixed)
    assert not any("Interpolating p" in each for each in warnings_of(smooth.mle))
