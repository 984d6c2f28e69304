"""The counts' likelihood, against published values and a direct computation."""

import numpy as np
import pandas as pd
import pytest
from habitats import jays, patchy, patchy_fit, tables
from scipy import stats
from support import QUIET, assert_gradient, assert_zero_mean_score, log_likelihood, theta_of

import bayes_distance as bd

AT = {"key_scale_coef": [4.9, -0.8], "group_density_coef": [1, 10, -7, -0.002]}


def test_the_jays_log_likelihoods():
    assert log_likelihood(jays(), AT | {"dispersion": 0.4}) == pytest.approx(-444.72886, abs=1e-4)
    assert log_likelihood(jays(counts="poisson"), AT) == pytest.approx(-549.86902, abs=1e-4)


@pytest.mark.parametrize(("counts", "best"), [(None, -429.74990), ("poisson", -484.11469)])
def test_the_jays_maxima(counts, best):
    assert jays(counts=counts).mle().log_likelihood == pytest.approx(best, abs=1e-3)


DENSITY = {"group_density_coef": [0.5, -0.01], "dispersion": 3.0}
MIXED = "~ distance + sea + size"
FORMS = {
    "no key": ({"detection": MIXED}, {"independence": "full"}, [1.5, -0.01, -0.5, 0.2]),
    "trial": ({"detection": MIXED}, {"configuration": "trial", "independence": "full"}, None),
    "transects only": ({"detection": "~ distance + sea"}, {"independence": "full"}, [1, -0.01, -1]),
    "key": ({"detection": MIXED, "key_scale": "~ size"}, {"key": "half_normal"}, None),
    "points": ({"detection": MIXED}, {"independence": "full", "transect": "point"}, None),
}


def form(name):
    formulas, arguments, detection = FORMS[name]
    values = {"detection_coef": detection or FORMS["no key"][2]}
    if "key" in arguments:
        values["key_scale_coef"] = [4.5, 0.1]
    return formulas, arguments, values


@pytest.mark.parametrize("name", FORMS)
def test_counts_add_a_negative_binomial_at_each_transects_p(name):
    formulas, arguments, values = form(name)
    plain = patchy(formulas=formulas, **arguments)
    model = patchy(formulas=formulas | {"group_density": "~ depth"}, **arguments)
    sightings, segments = tables()

    def p_detect(frame):
        frame = frame.assign(sea=pd.Categorical(frame["sea"], ["calm", "rough"]))
        predictor = plain._survey.design.predictor(frame[["sea", "size"]])
        return predictor(theta_of(plain, values))["p_detect"]

    counted = sightings[sightings["seen1"] == 1] if name == "trial" else sightings
    weight = 1 / p_detect(counted.merge(segments))
    p = [np.average(p_detect(counted.assign(sea=sea)), weights=weight) for sea in segments["sea"]]
    covered = segments["effort"] * (np.pi * 0.2**2 if name == "points" else 0.4)
    mean = np.exp(0.5 - 0.01 * segments["depth"]) * covered * p
    count = counted["transect"].value_counts().reindex(segments["transect"], fill_value=0)
    direct = stats.nbinom.logpmf(count, 3, 3 / (3 + mean)).sum() + log_likelihood(plain, values)

    pointwise = model.evaluate(values | DENSITY)["log_likelihood"]
    theta = theta_of(model, values | DENSITY)
    assert pointwise.size == len(segments)
    assert float(pointwise.sum()) == pytest.approx(direct, abs=1e-8)
    assert model._survey.likelihood.value_and_gradient(theta)[0] == pytest.approx(direct, abs=1e-8)
    assert_gradient(model._survey.likelihood, theta, step=1e-7)


def test_simulated_surveys_have_no_mean_score():
    formulas, arguments, values = form("transects only")
    model = patchy(formulas=formulas | {"group_density": "~ depth"}, **arguments)
    assert_zero_mean_score(model, values | DENSITY, surveys=20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": "poisson"}, "only with a formula"),
        ({"formulas": {"group_density": "~ 1"}, "counts": "binomial"}, "counts"),
        ({"formulas": {"density": "~ depth"}}, "Did you mean 'group_density'"),
        ({"formulas": {"group_density": "~ size"}}, "describe"),
        ({"formulas": {"group_density": "~ slope"}}, "no column 'slope'"),
        ({"formulas": {"group_density": "~ 1"}, "effort": None}, "has no effort"),
    ],
)
def test_what_cannot_be_modelled_is_refused(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        patchy(**arguments)


@pytest.mark.parametrize("key", [None, "half_normal", "hazard_rate"])
def test_the_likelihood_is_finite_far_beyond_the_priors(key):
    survey = patchy(key=key, formulas={"group_density": "~ depth"})._survey
    parameters, rng = survey.parameters, np.random.default_rng(0)
    thetas = np.array(
        [parameters.theta(parameters.values(r)) for r in parameters.draw_raw(rng, 50)]
    )
    centre = thetas.mean(axis=0)
    for theta in centre + 10 * (thetas - centre):
        value, gradient = survey.likelihood.value_and_gradient(theta)
        assert np.isfinite([value, *gradient]).all()


@pytest.mark.compiles
def test_checks_of_the_counts_notice_clumping():
    sightings = tables()[0]
    crowded = sightings.assign(transect=1 + (sightings["transect"] - 1) // 6 * 6)
    model = patchy(
        data=crowded, independence="full", formulas={"group_density": "~ 1"}, counts="poisson"
    )
    with pytest.warns(bd.SurveyWarning, match="counts='negative_binomial'"):
        fit = model.fit(200, tune=200, chains=2, **QUIET)
    flagged = fit.check().table.query("flagged").index
    assert {"share of transects with zero counts", "largest count"} <= set(flagged)
    assert not patchy_fit().check().table["flagged"].iloc[-4:].any()
