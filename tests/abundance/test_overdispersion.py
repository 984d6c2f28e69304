"""Sightings on one transect that are not independent."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from repeats import CAMERAS, METRES, camera_traps
from scipy import optimize
from support import QUIET, assert_gradient, shared

import bayes_distance as bd
from bayes_distance.abundance.overdispersion import overdispersion_of

WARNING = "differ between transects by more than chance"


def model_of(data, key="half_normal", **arguments):
    return bd.MRDS(data, key=key, **CAMERAS, **arguments)


def cv(result, name="density"):
    return float(result.standard_errors[name] / result.estimates[name])


@cache
def cameras():
    """Cameras whose records come from close by also have more of them."""
    data = camera_traps(np.random.default_rng(4), cameras=30, passes=12, patchy=0)[0]
    near = data.groupby("transect")["distance"].transform("mean").rank(pct=True) < 0.4
    return pd.concat([data, data[near]]).assign(kind="duiker")


@cache
def fit_of(key):
    return model_of(cameras(), key, overdispersion="estimate").fit(500, tune=300, **QUIET)


@cache
def bootstrap():
    """The standard deviations of log p and log density, from resampling the cameras."""
    squares = (cameras()["distance"] ** 2).groupby(cameras()["transect"])
    sums, rng, found = squares.agg(["count", "sum"]).to_numpy(), np.random.default_rng(0), []
    for _ in range(1000):
        n, total = sums[rng.integers(len(sums), size=len(sums))].sum(axis=0)
        # Under a half-normal key, a squared distance is a truncated exponential.
        rate = optimize.brentq(lambda r, m: 1 / r - 1 / np.expm1(r) - m, 0.01, 50, total / n / 144)
        p = -np.expm1(-rate) / rate
        found.append([p, n / p])
    return np.log(found).std(axis=0)


def test_the_mle_and_the_fit_agree_with_a_bootstrap_of_the_cameras():
    of_p, of_density = bootstrap()
    result, plain = fit_of("half_normal").model.mle(), model_of(cameras()).mle()
    assert (cv(result, "p_detect"), cv(result)) == pytest.approx((of_p, of_density), rel=0.1)
    assert np.hypot(cv(plain), of_p) < 0.88 * of_density  # so the covariance matters here
    assert result.log_likelihood == pytest.approx(plain.log_likelihood)
    density = fit_of("half_normal").abundance_draws(by="kind")["density"]
    assert np.log(density).std(["chain", "draw"]).values == pytest.approx(of_density, rel=0.17)


def test_duikers_agree_with_their_bootstrap():
    model = bd.MRDS(
        shared("data/duikers.csv"),
        bins=[2, 3, 4, 5, 6, 7, 8, 10, 12, 15],
        key="hazard_rate",
        transect="point",
        units=METRES,
        overdispersion="estimate",
    )
    result = model.mle()
    assert float(result.estimates["p_detect"]) == pytest.approx(0.4051, abs=1e-4)
    assert (cv(result, "p_detect"), cv(result)) == pytest.approx((0.146, 0.35), rel=0.1)


def test_repeating_every_record_changes_nothing_but_the_overdispersion():
    data = camera_traps(np.random.default_rng(1), linger=2)[0]
    once, thrice = (
        model_of(pd.concat([data] * k), overdispersion="estimate").mle() for k in (1, 3)
    )
    assert thrice.overdispersion == pytest.approx(3 * once.overdispersion, rel=0.02)
    assert cv(thrice) == pytest.approx(cv(once), rel=0.01)


@pytest.mark.parametrize("formulas", [None, {"group_density": "~ 1"}])
def test_a_number_divides_the_likelihood_of_the_sightings_alone(formulas):
    of_sightings = model_of(cameras())._survey.likelihood.run(np.array([1, 1.6]))[0]
    plain, divided = (
        model_of(cameras(), formulas=formulas, overdispersion=value)._survey for value in (None, 4)
    )
    theta = np.array([1, 1.6, 3.0, 1.0])[: plain.parameters.size]
    expected = plain.likelihood.run(theta)[0] - 0.75 * of_sightings
    assert divided.likelihood.run(theta)[0] == pytest.approx(expected)
    assert divided.estimator.pointwise(theta).sum() == pytest.approx(expected)
    assert_gradient(divided.likelihood, theta)


def test_the_formula_and_an_adjusted_key_are_divided_too():
    likelihood = model_of(cameras(), overdispersion=4)._survey.likelihood
    theta = np.array([1, 1.6])
    assert likelihood.expression(theta)["log_likelihood"].sum() == pytest.approx(
        likelihood.run(theta)[0]
    )
    plain, divided = (
        model_of(cameras(), "uniform", adjustment={"cosine": [1]}, overdispersion=value).mle()
        for value in (None, 4)
    )
    assert cv(divided, "p_detect") == pytest.approx(2 * cv(plain, "p_detect"), rel=0.01)


@pytest.mark.parametrize("design", ["mrds", "multi_observer", "mmpp", "cue_hazard"])
@pytest.mark.compiles
def test_every_design_that_weights_its_sightings_takes_both_arguments(design):
    plain = bd.example(design)._survey
    survey = bd.example(design, overdispersion=2, encounter_variance="O2")._survey
    theta = plain.parameters.theta_of_raw(plain.parameters.median_raw())
    terms, sightings = plain.estimator.pointwise(theta), len(survey.estimator.clusters.transect)
    expected = terms[:sightings].sum() / 2 + terms[sightings:].sum()  # tags keep their weight
    assert survey.likelihood.run(theta)[0] == pytest.approx(expected, abs=0.01)
    assert survey.estimator.tally.region.encounter_variance == "O2"


def test_fits_and_mles_warn_of_repeated_records_and_of_nothing_else():
    with pytest.warns(bd.SurveyWarning, match=WARNING):
        result = model_of(cameras()).mle()
    fit = model_of(cameras()).fit(200, tune=200, **QUIET)
    assert WARNING in " ".join(fit.warnings)
    for each in (fit, result):
        assert WARNING in bd.compare({"one": each, "same": each}).findings[-1]
    assert WARNING not in " ".join(fit_of("half_normal").warnings)
    independent = camera_traps(np.random.default_rng(0), linger=1, unlike=0, patchy=0)[0]
    assert WARNING not in " ".join(model_of(independent).fit(200, tune=200, **QUIET).warnings)


def test_compare_scores_whole_transects_or_uses_qaic():
    fits = {key: fit_of(key) for key in ("half_normal", "hazard_rate")}
    results = {key: fit.model.mle() for key, fit in fits.items()}
    common, qaic = results["hazard_rate"].overdispersion, bd.compare(results).table["aic"]
    for count, (key, result) in enumerate(results.items(), 2):
        assert qaic[key] == pytest.approx(2 * count - 2 * result.log_likelihood / common)
    comparison = bd.compare(fits)
    assert (-2 * comparison.table["elpd"] - (qaic - 2)).abs().max() < 3
    assert "Whole transects" in comparison.findings[-1]
    with pytest.raises(bd.InputError, match="Give every model `overdispersion`"):
        bd.compare({"with": results["half_normal"], "without": model_of(cameras()).mle()})


def test_a_saved_fit_keeps_it(tmp_path):
    fit = fit_of("half_normal")
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    value = overdispersion_of(fit.model._survey.estimator)
    assert f"overdispersion is {value:g}, estimated from 30 transects" in repr(again)
    assert again.abundance(by="kind").equals(fit.abundance(by="kind"))


@pytest.mark.parametrize(
    ("arguments", "cameras_kept", "message"),
    [
        ({"overdispersion": 0.5}, 30, "at least 1"),
        ({"overdispersion": True}, 30, "cannot be used"),
        ({"overdispersion": "estimate"}, 2, "at least 3 transects"),
        ({"overdispersion": 2, "columns": {"effort": None}}, 30, "has no effort"),
    ],
)
def test_it_is_refused_with_the_reason(arguments, cameras_kept, message):
    with pytest.raises(bd.InputError, match=message):
        model_of(cameras()[cameras()["transect"] < cameras_kept], **arguments)


def test_few_transects_are_warned_of():
    with pytest.warns(bd.SurveyWarning, match="only 5 transects"):
        model_of(cameras()[cameras()["transect"] < 5], overdispersion="estimate")
