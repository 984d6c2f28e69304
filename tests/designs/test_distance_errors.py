"""Rounded distances, lognormal errors, bias and calibration."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit
from support import (
    assert_gradient,
    assert_zero_mean_score,
    log_likelihood,
    long_form,
    seals,
    shared,
    theta_of,
)

import bayes_distance as bd

pytestmark = pytest.mark.compiles

WREN_UNITS = {"distance": "m", "area": "ha"}
HAZARD = {"key_scale": 65, "key_shape": 6}
LOGISTIC = {"detection_coef": [1.5, -0.4, -0.2], "distance_sd": 0.3}


def wrens(**arguments):
    path = shared("data/wren_points.csv")
    return bd.MRDS(path, 110, transect="point", key="hazard_rate", units=WREN_UNITS, **arguments)


def trials(count=40, bias=0.8, sd=0.25):
    rng = np.random.default_rng(1)
    true = rng.uniform(2, 20, count)
    recorded = true * rng.lognormal(np.log(bias), sd, count)
    return pd.DataFrame({"true": true, "recorded": recorded, "observer": np.resize([1, 2], count)})


def positive_seals():
    return seals().assign(distance=lambda table: table["distance"] + 0.01).query("distance < 20")


def own_distances(design="mrds", values=LOGISTIC, **arguments):
    if design == "mrds":
        arguments = {"independence": "full"} | arguments
    arguments |= {"truncation": 20, "errors": "lognormal"}
    table = bd.simulate(design, values | {"n_covered": 150}, seed=2, **arguments)
    return (bd.MRDS if design == "mrds" else bd.MultiObserver)(table, **arguments), table


@pytest.mark.parametrize(
    ("arguments", "values", "expected", "p_detect"),
    [
        ({"errors": "lognormal"}, {"distance_sd": 0.25}, -584.69805, 0.440447),
        (
            {"errors": "lognormal"},
            {"distance_sd": 0.25, "distance_bias": 0.9},
            -587.98386,
            0.450882,
        ),
    ],
)
def test_the_wrens_match_the_direct_values(arguments, values, expected, p_detect):
    result = wrens(**arguments).evaluate(HAZARD | values)
    assert float(result["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-3)
    assert float(result["p_detect"]) == pytest.approx(p_detect, abs=5e-6)


def test_the_rounded_wrens_match_a_direct_integral():
    """The record 110 stands for 107.5 to 112.5, so the circle ends there."""

    def detected(lower, upper):
        return integrate.quad(lambda r: -r * np.expm1(-((r / 65) ** -6)), lower, upper)[0]

    distance = pd.read_csv(shared("data/wren_points.csv"))["distance"].dropna()
    parts = [detected(max(r - 2.5, 0), r + 2.5) for r in distance[distance <= 112.5]]
    result, whole = wrens(rounding=5).evaluate(HAZARD), detected(0, 112.5)
    expected = np.log(np.array(parts) / whole).sum()
    assert float(result["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-3)
    assert float(result["p_detect"]) == pytest.approx(2 * whole / 112.5**2, abs=5e-6)


def test_the_waterfowl_load_as_they_are_and_match_the_direct_values():
    path = shared("data/waterfowl.csv")
    with pytest.raises(bd.InputError, match="errors='lognormal'"):
        bd.MRDS(path, 200, independence="full")
    model = bd.MRDS(path, 200, independence="full", errors="lognormal")
    result = model.evaluate({"detection_coef": [1, -0.3, -0.006], "distance_sd": 0.25})
    assert result["log_likelihood"].size == 964
    assert float(result["log_likelihood"].sum()) == pytest.approx(-3027.79706, abs=1e-3)
    assert float(result["p_detect"]) == pytest.approx(0.832662, abs=2e-6)
    best = model.mle()
    assert best.log_likelihood == pytest.approx(-3021.78246, abs=1e-3)
    assert float(best.estimates["distance_sd"]) == pytest.approx(0.24885, abs=1e-4)


def dense_own_distances(table, logits, bias, sd, left, detectability_sd=0.0):
    """Each group's log-likelihood on a fine grid of true distances and of detectabilities."""
    y = np.geomspace(1e-4, 300, 3001)
    epsilon = np.linspace(-6, 6, 61)
    weight = stats.norm.pdf(epsilon) / stats.norm.pdf(epsilon).sum()
    p = [expit(logit(y)[:, None] + detectability_sd * epsilon) for logit in logits]
    errors = [stats.lognorm(s, scale=b * y[:, None]) for b, s in zip(bias, sd, strict=True)]
    unrecorded = [1 - p_j * (e.cdf(20) - e.cdf(left)) for p_j, e in zip(p, errors, strict=True)]
    whole = np.trapezoid((1 - np.prod(unrecorded, axis=0)) @ weight * y, np.log(y))
    terms = []
    for own in table.filter(regex=r"distance\d").to_numpy():
        factors = [
            unrecorded[j] if np.isnan(r) else p[j] * errors[j].pdf(r) for j, r in enumerate(own)
        ]
        terms.append(np.trapezoid(np.prod(factors, axis=0) @ weight * y, np.log(y)) / whole)
    return np.log(terms)


def test_own_exact_distances_with_errors_by_observer_match_dense_quadrature():
    formulas = {"distance_sd": "~ observer", "distance_bias": "~ observer"}
    priors = {"distance_bias_coef": {"Intercept": 0}}
    values = {
        "detection_coef": [1.5, -0.4, -0.2],
        "distance_sd_coef": [np.log(0.2), np.log(1.5)],
        "distance_bias_coef": [0, np.log(0.85)],
    }
    model, table = own_distances(values=values, formulas=formulas, priors=priors, left=2)
    logits = [lambda y: 1.5 - 0.2 * y, lambda y: 1.1 - 0.2 * y]
    expected = dense_own_distances(table, logits, [1, 0.85], [0.2, 0.3], 2)
    assert model.evaluate(values)["log_likelihood"].values == pytest.approx(expected, abs=3e-4)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


def test_a_teams_own_distances_match_dense_quadrature():
    values = {
        "detection_coef": [1, 0, -0.5, -0.2],
        "detectability_sd_coef": [0, 0],
        "distance_sd": 0.3,
    }
    model, table = own_distances("multi_observer", values)
    logits = [lambda y: 1 - 0.2 * y] * 2 + [lambda y: 0.5 - 0.2 * y]
    expected = dense_own_distances(table, logits, [1] * 3, [0.3] * 3, 0, detectability_sd=1)
    assert model.evaluate(values)["log_likelihood"].values == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("transect", ["line", "point"])
def test_many_exact_records_are_interpolated_accurately(transect):
    table = pd.DataFrame({"distance": np.random.default_rng(0).uniform(0.01, 100, 300)})
    arguments = {"key": "hazard_rate", "errors": "lognormal", "transect": transect}
    values = {"key_scale": 40, "key_shape": 5, "distance_sd": 0.15}
    many, few = (bd.MRDS(part, 100, **arguments).evaluate(values) for part in (table, table[:40]))
    terms = many["log_likelihood"].values[:40]
    assert terms == pytest.approx(few["log_likelihood"].values, abs=1e-4)


def test_a_bias_alone_is_a_change_of_scale():
    table, formulas = positive_seals(), {"detection": "~ observer + distance + I(distance**2)"}
    values = {"detection_coef": [2, -0.4, -0.1, -0.004], "dependence_coef": [0.3, 0.05]}
    biased = bd.MRDS(table, 20, formulas=formulas, priors={"distance_bias": 0.8}).evaluate(values)
    true = bd.MRDS(table.assign(distance=table["distance"] / 0.8), 25, formulas=formulas)
    expected = true.evaluate(values)
    assert float(biased["esw"]) == pytest.approx(float(expected["esw"]), rel=1e-4)
    terms = expected["log_likelihood"].values - np.log(0.8)
    assert biased["log_likelihood"].values == pytest.approx(terms, abs=3e-4)


def test_copied_distances_in_long_form_are_one_distance():
    wide, values = positive_seals(), LOGISTIC
    models = [
        bd.MRDS(t, 20, independence="full", errors="lognormal") for t in (wide, long_form(wide))
    ]
    assert log_likelihood(models[0], values) == pytest.approx(log_likelihood(models[1], values))
    assert "says little about distance_sd" in repr(models[1])


def test_calibration_trials_join_the_likelihood():
    table, values = positive_seals(), LOGISTIC | {"distance_bias": 0.9}
    without = bd.MRDS(table, 20, independence="full", errors="lognormal")
    model, given = bd.MRDS(table, 20, independence="full", calibration=trials()), trials()
    expected = stats.lognorm.logpdf(given["recorded"], 0.3, scale=0.9 * given["true"])
    terms = model.evaluate(values)["log_likelihood"]
    assert terms.values[len(table) :] == pytest.approx(expected)
    assert terms.values[: len(table)].sum() == pytest.approx(log_likelihood(without, values))
    best, ratios = model.mle().estimates, np.log(given["recorded"] / given["true"])
    assert float(best["distance_bias"]) == pytest.approx(np.exp(ratios.mean()), rel=1e-3)


SIMULATED = {
    "one observer at points": (
        {"key": "half_normal", "transect": "point", "errors": "lognormal", "rounding": 1},
        {"key_scale": 14, "distance_sd": 0.3, "distance_bias": 0.8},
    ),
    "own distances in bins": (
        {"independence": "point", "errors": "lognormal", "bins": [2, 6, 12, 20], "closed": "left"},
        LOGISTIC | {"dependence_coef": [0.05]},
    ),
    "trial": (
        {"key": "half_normal", "configuration": "trial", "priors": {"distance_bias": 1.3}},
        {"key_scale": 9, "detection_coef": [1, -0.2]},
    ),
}


@pytest.mark.parametrize("case", SIMULATED)
def test_the_simulator_follows_the_likelihood(case):
    arguments, values = SIMULATED[case]
    table = bd.simulate("mrds", values | {"n_covered": 600}, truncation=20, seed=1, **arguments)
    model = bd.MRDS(table, 20, **arguments)
    assert_zero_mean_score(model, values, surveys=12, population={"n_covered": 600})
    many = model.simulate(values | {"n_covered": 20_000}, seed=1)
    estimate = model._of(model._survey.changed(data=many)).evaluate(values)["n_covered"]
    assert float(estimate) == pytest.approx(20_000, rel=0.035)  # over four standard errors


def test_own_distances_keep_their_form_in_a_simulation():
    _, wide = own_distances()
    long = long_form(wide)
    long["distance"] = np.where(long["observer"] == 1, long["distance1"], long["distance2"])
    model = bd.MRDS(
        long.drop(columns=["distance1", "distance2"]), 20, independence="full", errors="lognormal"
    )
    assert log_likelihood(model, LOGISTIC) == pytest.approx(
        log_likelihood(own_distances()[0], LOGISTIC)
    )
    again = model.simulate(LOGISTIC, seed=1)
    assert (again["distance"].isna() == (again["detected"] == 0)).all()
    assert again.groupby("object")["distance"].nunique().max() == 2


def test_the_density_of_records_integrates_to_p_detect():
    model, _ = own_distances()
    grid = (np.arange(200) + 0.5) / 10
    predict = model._survey.design.predictor(pd.DataFrame({"distance": grid}))
    predicted = predict(theta_of(model, LOGISTIC))
    assert predicted["p_recorded"].mean() == pytest.approx(predicted["p_detect"][0], rel=1e-3)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"distance": 0.0}, {"errors": "lognormal"}, "recorded distance of 0.*`rounding`"),
        ({}, {"errors": "gamma"}, "errors.*lognormal"),
        ({}, {"rounding": 1, "bins": [0, 10, 20]}, "rounding: the distances are in bins"),
        (
            {},
            {"errors": "lognormal", "formulas": {"distance_sd": "~ observer"}},
            "has one distance",
        ),
        ({}, {"calibration": trials().assign(true=0)}, "row 0, column 'true'.*not above zero"),
    ],
)
def test_refusals(change, arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(positive_seals().assign(**change), 20, **arguments)


def test_own_columns_without_errors_are_refused_with_that_name():
    with pytest.raises(bd.InputError, match="errors='lognormal'"):
        bd.MRDS(own_distances()[1], 20)


def test_round_numbers_get_a_note_and_exact_ones_none():
    rng = np.random.default_rng(0)
    exact = pd.DataFrame({"distance": abs(rng.normal(0, 40, 150)).round()})
    assert "rounding=" not in repr(bd.MRDS(exact, 100, key="half_normal"))
    assert "rounding=10" in repr(bd.MRDS(exact.round(-1), 100, key="half_normal"))
    assert "rounding=5" in repr(wrens())
