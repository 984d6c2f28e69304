import itertools
import re
from functools import cache

import direct
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import (
    KM,
    QUIET,
    assert_gradient,
    assert_within_monte_carlo_error,
    assert_zero_mean_score,
    log_likelihood,
    long_form,
    seals,
    shared,
    stakes,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.backend.graphs import Ordered
from bayes_distance.designs.distances.pair import dependent_histories

METRES = {"distance": "m", "effort": "m", "area": "m2"}
PLAIN = {"detection": "~ distance"}


@pytest.mark.parametrize(
    ("dependence", "expected", "p"),
    [
        ([0, 0], -329.28313, 0.645469),
        ([0, 0.1], -322.04616, 0.594842),
        ([0.8, 0.1], -318.40702, 0.557717),
    ],
)
def test_stake_reference_values(dependence, expected, p):
    result = stakes(1, 3).evaluate(
        {"detection_coef": [2, -0.5, -0.2], "dependence_coef": dependence}
    )
    assert float(result["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-3)
    assert float(result["p_detect"]) == pytest.approx(p, abs=1e-6)
    assert float(result["n_covered"]) == pytest.approx(89 / p, rel=1e-5)


@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_mle_matches_table_2_of_buckland(step):
    text = shared("papers/001_885299db5e77fe62.txt").read_text(encoding="utf-8")
    rows = [
        re.findall(r"\d+", line)
        for line in text.splitlines()
        if re.match(r"[1-7]\t[2-8]\t\d+\t\d+\t\d+\t", line)
    ]
    assert len(rows) == 28
    rows = rows[::step]
    for first, second, _, _, _, full, point, _, crossed, *_ in ([*map(int, row)] for row in rows):

        def covered(pair=(first, second), **arguments):
            return float(stakes(*pair, **arguments).mle().estimates["n_covered"])

        assert round(covered(independence="full")) == full
        assert (
            round(covered(independence="full", formulas={"detection": "~ observer * distance"}))
            == crossed
        )
        assert abs(round(covered(independence="point")) - point) <= 1


@pytest.mark.parametrize(("step", "missed"), [(7, 0), pytest.param(1, 2, marks=pytest.mark.slow)])
def test_limiting_independence_converges_and_covers_on_the_stake_pairs(step, missed):
    covered = []
    for pair in list(itertools.combinations(range(1, 9), 2))[::step]:
        fit = stakes(*pair).fit(**QUIET)
        assert fit.converged, (pair, fit.warnings)
        lower, upper = np.quantile(fit.idata["posterior"]["n_covered"], [0.025, 0.975])
        covered.append(lower <= 150 <= upper)
    assert covered.count(False) <= missed


def assert_cv_is_near(totals, cv):
    """On the log scale, since one draw from a long tail can move the CV itself by a tenth."""
    spread = np.log(totals.values).std(axis=(0, 1))
    assert spread == pytest.approx(np.sqrt(np.log1p(cv**2)), rel=0.25)


def tees(**arguments):
    effort = [shared(f"data/tees_{name}.csv") for name in ("obs", "samples", "regions")]
    return bd.MRDS(shared("data/tees_detections.csv"), 4, effort=effort, units=METRES, **arguments)


def minke(**arguments):
    return bd.MRDS(shared("data/minke_flatfile.csv"), 1.5, units=KM, **arguments)


def points(**arguments):
    return bd.MRDS(shared("data/points_dual.csv"), 100, transect="point", **arguments)


RICH = {"detection": "~ distance + size + sex + exposure", "key_scale": "~ sex"}
MRDS_IN_R = [
    (tees, {"key": "half_normal", "formulas": PLAIN}, -346.0099, 232.00, 714.6, 0.105),
    (tees, {"key": "half_normal", "formulas": RICH}, -313.874, 239.30, 736.8, 0.112),
    (tees, {"key": "hazard_rate"}, -343.2621, 215.58, 664.0, 0.111),
    (tees, {"key": "half_normal", "configuration": "trial"}, -223.0136, 223.90, 688.0, 0.116),
    (tees, {"key": "half_normal", "configuration": "removal"}, -293.2581, 231.82, None, None),
    (points, {"key": "half_normal", "formulas": PLAIN}, -1002.4640, 1306.0, None, None),
    (minke, {"key": "half_normal"}, -22.43608, 153.50, 17192, 0.299),
    (minke, {"key": "hazard_rate"}, -22.31844, 141.38, 15835, 0.305),
    (
        minke,
        {"key": "half_normal", "bins": [0, 0.255, 0.505, 1.005, 1.5]},
        -116.16154,
        156.14,
        17488,
        0.302,
    ),
]


@pytest.mark.parametrize(
    ("survey", "arguments", "expected", "covered", "abundance", "cv"), MRDS_IN_R
)
def test_agrees_with_mrds(survey, arguments, expected, covered, abundance, cv):
    model = survey(**arguments)
    result = model.mle()
    assert result.converged
    assert result.log_likelihood == pytest.approx(expected, abs=1e-3)
    assert float(result.estimates["n_covered"]) == pytest.approx(covered, rel=1e-3)
    if abundance:
        assert float(result.estimates["abundance"]) == pytest.approx(abundance, rel=1e-3)
        totals = model.fit(1500, **QUIET).idata["posterior"]["abundance"]
        assert float(totals.median()) == pytest.approx(abundance, rel=0.1)
        assert_cv_is_near(totals, cv)


def test_minke_strata_agree_with_mrds():
    model = minke(key="half_normal")
    assert model.mle().estimates["abundance_stratum"].values == pytest.approx(
        [13225, 3966], rel=1e-3
    )
    by_stratum = model.fit(**QUIET).idata["posterior"]["abundance_stratum"]
    assert_cv_is_near(by_stratum, np.array([0.376, 0.241]))


logits = st.floats(-8, 8)


@cache
def histories_and_slopes():
    inputs = pt.dscalars(3)
    found = dependent_histories(*inputs)
    slopes = [slope for each in found for slope in pytensor.grad(each, list(inputs))]
    return Ordered(inputs, [*found, found.either, *slopes])


def histories(*logits):
    return np.array(histories_and_slopes()(map(np.array, logits)))


@given(logits, logits, st.floats(-6, 6))
def test_histories_match_their_definition(eta1, eta2, dependence):
    expected = direct.histories(eta1, eta2, dependence)
    found = histories(eta1, eta2, dependence)[:4]
    assert found == pytest.approx([*expected.values(), sum(expected.values())], abs=1e-9)


@given(st.floats(-900, 900), st.floats(-900, 900), st.floats(-900, 900))
def test_histories_stay_finite_where_a_probability_reaches_zero_or_one(eta1, eta2, dependence):
    result = histories(eta1, eta2, dependence)
    assert np.isfinite(result).all()
    assert (result[:4] >= 0).all() and (result[:4] <= 1 + 1e-12).all()


@pytest.mark.parametrize("transect", ["line", "point"])
@pytest.mark.parametrize("bend", [0, 0.004])
@pytest.mark.parametrize("bins", [None, [2, 5, 11, 20]])
def test_likelihood_matches_quadrature(transect, bend, bins):
    data = seals().query("distance >= 2").head(12)
    curve = " + I(distance^2)" if bend else ""
    formulas = {
        "detection": f"~ observer * distance + size{curve}",
        "dependence": "~ distance + size",
    }
    values = {
        "detection_coef": [2, -1, -0.3, 0.13, 0.2] + [bend] * bool(bend),
        "dependence_coef": [0.4, 0.1, -0.1],
    }
    model = bd.MRDS(data, 20, left=2, transect=transect, formulas=formulas, bins=bins)
    expected, inverse = [], []
    for row in data.itertuples():

        def joint(y, size=row.size):
            eta = 2 - 0.3 * y + 0.2 * size + bend * y * y
            cells = direct.histories(eta, eta - 1 + 0.13 * y, 0.4 + 0.1 * y - 0.1 * size)
            return {
                k: p * (1 / 18 if transect == "line" else 2 * y / 396) for k, p in cells.items()
            }

        p, history = direct.quad(lambda y: sum(joint(y).values()), 2, 20), (row.seen1, row.seen2)
        top = joint(row.distance)[history]
        if bins:
            at = np.searchsorted(bins, row.distance, "right")
            top = direct.quad(lambda y, history=history: joint(y)[history], bins[at - 1], bins[at])
        expected.append(np.log(top / p))
        inverse.append(1 / p)
    result = model.evaluate(values)
    assert result["log_likelihood"].values == pytest.approx(expected, abs=2e-5)
    assert float(result["p_detect"]) == pytest.approx(len(data) / sum(inverse), rel=2e-5)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@given(
    st.floats(0.05, 60), st.floats(0.4, 30), st.sampled_from([0, 1.5]), st.booleans(), st.booleans()
)
def test_keys_match_quadrature(scale, shape, left, radial, half_normal):
    scale = max(scale, 0.5) if half_normal else scale

    def g(y):
        return (
            np.exp(-((y / scale) ** 2) / 2) if half_normal else -np.expm1(-((y / scale) ** -shape))
        )

    def density(y):
        return 2 * y / (400 - left**2) if radial else 1 / (20 - left)

    key, transect = "half_normal" if half_normal else "hazard_rate", "point" if radial else "line"
    model = bd.MRDS(pd.DataFrame({"distance": [3.0]}), 20, left=left, key=key, transect=transect)
    values = {"key_scale": scale} | ({} if half_normal else {"key_shape": shape})
    p = direct.quad(
        lambda y: g(y) * density(y),
        left,
        20,
        points=np.clip([scale, 2 * scale, 6 * scale], left, 20),
        epsabs=0,
    )
    assume(p > 1e-9)  # below this, the whole curve lies inside `left` and the rule loses digits
    assert log_likelihood(model, values) == pytest.approx(
        np.log(g(3.0) * density(3.0) / p), abs=1e-6
    )
    assert_gradient(model._survey.likelihood, theta_of(model, values))


def test_a_distance_far_in_the_tail_keeps_its_likelihood():
    model = bd.MRDS(pd.DataFrame({"distance": [19.0]}), 20, key="half_normal")
    expected = -((19 / 0.4) ** 2) / 2 - np.log(0.4 * np.sqrt(np.pi / 2))
    assert log_likelihood(model, {"key_scale": 0.4}) == pytest.approx(expected, abs=1e-4)


KEYED = {"detection_coef": [1.5, -0.1], "key_scale": 9}
FORMS = [
    ({}, {"detection_coef": [2, -0.5, -0.25], "dependence_coef": [0.8, 0.1]}),
    (
        {"independence": "constant", "transect": "point"},
        {"detection_coef": [2, -0.5, -0.2], "dependence_coef": [-0.6]},
    ),
    (
        {"independence": "point", "bins": [0, 4, 9, 20]},
        {"detection_coef": [2, -0.5, -0.2], "dependence_coef": [0.1]},
    ),
    ({"key": "hazard_rate", "formulas": PLAIN, "left": 2}, KEYED | {"key_shape": 3}),
    ({"key": "half_normal", "formulas": PLAIN, "bins": [0, 4, 9, 20]}, KEYED),
    ({"key": "half_normal", "configuration": "trial"}, KEYED),
    ({"key": "half_normal", "configuration": "removal"}, KEYED),
    ({"independence": "full", "configuration": "trial"}, {"detection_coef": [1.5, -0.2]}),
    ({"independence": "full", "configuration": "removal"}, {"detection_coef": [1.5, -0.2]}),
]


@pytest.mark.parametrize(("arguments", "values"), FORMS)
def test_simulator_and_gradient_agree_with_the_likelihood(arguments, values):
    model = bd.MRDS(seals(), 20, **arguments)
    assert_gradient(model._survey.likelihood, theta_of(model, values))
    assert_zero_mean_score(model, values, population={"n_covered": 2000})
    again = bd.MRDS(model.simulate(values | {"n_covered": 20_000}, seed=1), 20, **arguments)
    assert float(again.evaluate(values)["n_covered"]) == pytest.approx(20_000, rel=0.04)
    replicate = model._survey.simulator.replicate(theta_of(model, values), np.random.default_rng(0))
    observed = model._survey.simulator.observed()
    assert {n: a.shape for n, a in replicate.arrays.items()} == {
        n: a.shape for n, a in observed.arrays.items()
    }


def test_long_and_wide_tables_and_row_order_agree():
    values, formulas = (
        {"detection_coef": [2, -0.5, -0.2, 0.2], "dependence_coef": [1, 0.1]},
        {"detection": "~ observer + distance + size"},
    )
    shuffled = long_form(seals()).sample(frac=1, random_state=1)
    tables = seals(), shuffled, long_form(seals()).drop(columns="object")
    totals = [log_likelihood(bd.MRDS(table, 20, formulas=formulas), values) for table in tables]
    assert totals == pytest.approx([totals[0]] * 3, rel=1e-12)


def test_a_covariate_may_differ_between_the_observers():
    data = long_form(seals())
    data["person"] = np.where(data["observer"] == 1, "Ann", "Bo")
    values = {"detection_coef": [2, -0.5, -0.2], "dependence_coef": [1, 0.1]}
    by_person = bd.MRDS(data, 20, formulas={"detection": "~ person + distance"})
    assert log_likelihood(by_person, values) == pytest.approx(
        log_likelihood(bd.MRDS(data, 20), values)
    )
    assert set(by_person.simulate(values, seed=1).query("observer == '2'")["person"]) == {"Bo"}


def test_kilometres_and_shuffled_rows_change_no_answer():
    data = seals().sample(frac=1, random_state=2).assign(distance=lambda d: d["distance"] / 1000)
    metres, km = (
        m.fit(2000, **QUIET).idata["posterior"]["abundance"]
        for m in (bd.MRDS(seals(), 20), bd.MRDS(data, 0.02))
    )
    for quantile in (0.025, 0.5, 0.975):
        assert_within_monte_carlo_error(np.log(km), np.log(metres), quantile)


def test_predicted_curves_match_their_definition():
    fit = bd.MRDS(seals(), 20).fit(20, chains=1, **QUIET)
    table = fit.predict({"distance": [7.0]}).loc[0, "mean"]
    draws = fit.idata["posterior"].isel(chain=0)
    cells = [
        direct.histories(a + 7 * b, a + second + 7 * b, alpha + 7 * beta)
        for (a, second, b), (alpha, beta) in zip(
            draws["detection_coef"].values, draws["dependence_coef"].values, strict=True
        )
    ]
    only1, only2, both = np.transpose([list(cell.values()) for cell in cells])
    assert table["p_1"] == pytest.approx((only1 + both).mean())
    assert table["p_1_given_2"] == pytest.approx((both / (only2 + both)).mean())
    assert table["delta"] == pytest.approx((both / (only1 + both) / (only2 + both)).mean())
    assert "correlation of α with the detection intercept" in repr(fit)


def test_a_runaway_mle_says_that_it_has_not_converged():
    apart = seals().query("seen1 + seen2 == 1")
    with pytest.warns(bd.SurveyWarning, match="Not converged"):
        assert not bd.MRDS(apart, 20, independence="full").mle().converged
