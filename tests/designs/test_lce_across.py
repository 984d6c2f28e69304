import direct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from support import (
    KM,
    QUIET,
    assert_gradient,
    assert_zero_mean_score,
    log_likelihood,
    shared,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.backend.pairing import log_pairing_sum

pytestmark = pytest.mark.compiles

no_warning = pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")

FLIGHT = {"half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.2, "across": "u"}
KNOWN = {"priors": {"dive_cycle": 110}}
VALUES = {"group_density": 8.0, "surface_fraction": 0.6, "movement": 0.008}


def survey(length=100, values=VALUES, seed=1):
    return bd.simulate("lce", values, seed=seed, length=length, **FLIGHT | KNOWN)


@no_warning
def test_porpoise_reference_values():
    flight = {"half_width": "125 m", "lag": 248, "speed": "100 knots", "max_move": 1.875}
    data = shared("data/porpoise_across.csv")
    model = bd.LCE(data, 1100, **flight, **KNOWN, units={"distance": "km"}, across="across")
    for values, expected in (((1.24, 0.73, 0.0114), -482.65092), ((1.0, 0.9, 0.02), -492.40391)):
        found = log_likelihood(model, dict(zip(VALUES, values, strict=True)))
        assert found == pytest.approx(expected, abs=1e-4)
    best = model.mle()
    assert best.log_likelihood == pytest.approx(-481.78434, abs=1e-4)
    estimates = [float(best.estimates[name]) for name in VALUES]
    assert estimates == pytest.approx([1.1650, 0.7734, 0.012798], rel=1e-3)


@pytest.mark.parametrize(
    ("diving", "diver"),
    [
        ("markov", {"surface_fraction": 0.6, "dive_cycle": 110}),
        ("independent", {"surface_fraction": 0.6}),
        ("none", {}),
    ],
)
def test_likelihood_matches_enumeration_with_sections_and_two_lags(diving, diver):
    one = [(0.2, 0.1), (1.9, -0.12), (2.05, 0.11), (2.06, -0.02)]
    two = [(0.1, 0.05), (1.95, 0.12), (2.09, -0.125), (2.2, 0.0)]
    data = pd.DataFrame(one + two, columns=["position", "u"]).assign(camera=[1] * 4 + [2] * 4)
    data = pd.concat([data.assign(transect=name) for name in "ab"])
    effort = pd.DataFrame({"transect": [*"abc"], "effort": [4, 5, 3], "lag": [20, 5, 20]})
    sections = pd.DataFrame(
        {"transect": [*"aabc"], "start": [0, 2, 0, 0], "end": [2, 4, 5, 3], "depth": [0, 1, 2, 1]}
    )
    formulas = {"group_density": "~ depth", "perception": "~ camera"}
    arguments = {"effort": effort, "sections": sections, "formulas": formulas, "priors": diver}
    model = bd.LCE(data, **FLIGHT | {"lag": None}, **arguments, units=KM, diving=diving)
    values = {"group_density_coef": [1, 0.4], "movement": 0.02, "perception_coef": [1, -0.5]}
    depths = [lambda s: float(s >= 2), lambda s: 2, lambda s: 1]
    expected = sum(
        direct.camera_images(
            one if k < 2 else [], two if k < 2 else [], row.effort, 0.125, row.lag, 0.05, 0.2,
            lambda s, k=k: np.exp(1 + 0.4 * depths[k](s)),
            diver.get("surface_fraction", 1), 0.02, diver.get("dive_cycle"), expit([1, 0.5]),
        )
        for k, row in enumerate(effort.itertuples())
    )  # fmt: skip
    theta, likelihood = theta_of(model, values), model._survey.likelihood
    assert log_likelihood(model, values) == pytest.approx(expected, abs=1e-6)
    assert likelihood.value_and_gradient(theta)[0] == pytest.approx(expected, abs=1e-6)
    assert_gradient(likelihood, theta)


@given(st.integers(0, 10**6))
def test_the_sweep_sums_every_pairing_of_any_scatter(seed):
    rng = np.random.default_rng(seed)
    position, across = rng.uniform(0, 0.2, 14), rng.uniform(-0.125, 0.125, 14)
    data = pd.DataFrame({"position": position, "u": across, "camera": [1, 2] * 7})
    model = bd.LCE(data, 1, **FLIGHT | {"max_move": 0.08}, **KNOWN)._survey
    pairs, found = model.design.pairs, model.design.line.found
    theta = model.parameters.theta_of_raw(model.parameters.median_raw())
    log_weight = model.likelihood.outputs(theta)["log_weight"]
    log_z = log_pairing_sum(log_weight, *pairs.plan)[0]
    weights, (one, two) = np.zeros((14, 14)), found.by_observer()
    weights[pairs.first, pairs.second] = np.exp(log_weight[: len(pairs)])
    weights = weights[np.ix_(one, two)]
    apart = [abs(x[one, None] - x[two]) for x in (found.position, found.across)]
    assert ((weights > 0) == (np.maximum(*apart) <= 0.08)).all()
    assert log_z == pytest.approx(np.log(direct.pairing_sum(weights)))


@pytest.mark.parametrize("across", [None, "u"])
def test_the_log_likelihood_is_finite_at_extreme_values(across):
    likelihood = bd.LCE(survey(20), 20, **FLIGHT | {"across": across}, **KNOWN)._survey.likelihood
    rng = np.random.default_rng(0)
    for _ in range(500):
        theta = np.array([1, 2, 0, -5, 5, 2.0])
        theta += rng.uniform(-1, 1, 6) * [0, 600, 2000, 700, 700, 2000] * (rng.random(6) < 0.5)
        at_edge = rng.random(6) < [0, 0, 0.3, 0, 0.3, 0.4]
        theta = np.where(at_edge, [1, 0, np.inf, 0, -np.inf, np.inf], theta)
        value, gradient = likelihood.run(theta)
        assert np.isfinite([value, *gradient]).all(), theta


def test_simulator_agrees_with_the_likelihood():
    model = bd.LCE(survey(200), 200, **FLIGHT | {"max_move": 0.3}, **KNOWN)
    assert_zero_mean_score(model, VALUES | {"perception": 0.8}, surveys=60)


def test_a_survey_too_dense_along_the_line_is_summed_in_the_image():
    values = VALUES | {"group_density": 2700, "movement": 0.001}
    data, flight = survey(2, values), FLIGHT | {"max_move": 0.02}
    with pytest.raises(bd.InputError, match="across='column'.*ccr"):
        bd.LCE(data, 2, **flight | {"across": None}, **KNOWN).evaluate(values)
    recaptures = bd.LCE(data, 2, **flight, **KNOWN).evaluate(values)["recaptures"]
    assert float(recaptures) == pytest.approx(1350 * 0.6 * 0.76, rel=0.15)


@no_warning
def test_a_fit_is_paired_checked_drawn_simulated_and_saved(tmp_path):
    survey().to_csv(tmp_path / "seen.csv", index=False)
    settings = "\n".join(f"{name} = {value!r}" for name, value in FLIGHT.items())
    (tmp_path / "a.toml").write_text(
        f"design = 'lce'\ndata = 'seen.csv'\nlength = 100\n{settings}\n[priors]\ndive_cycle = 110"
    )
    bd.read_analysis(tmp_path / "a.toml").fit(**QUIET).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert "u as positions across the strip" in repr(fit.model)
    density = fit.summary().loc["group_density"]
    assert density["lower"] < 8 < density["upper"]
    pairs = fit.pairings()
    assert (abs(pairs["across1"] - pairs["across2"]) <= 0.2).all()
    recaptures = float(fit.idata["posterior"]["recaptures"].mean())
    assert pairs["probability"].sum() == pytest.approx(recaptures, abs=0.4)
    check = fit.check(draws=100)
    assert check.flagged == [] and "share in the outer half of the strip" in check.table.index
    assert fit.plot_pairings().get_ylabel().startswith("Across the strip")
    assert "positions across the strip" in fit.report(tmp_path / "a.html").read_text("utf-8")
    assert fit.model.simulate(VALUES, seed=1)["u"].abs().max() <= 0.125


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u: u.mask(u.index == 4, 0.13), "row 4, column 'u'.*outside the strip"),
        (lambda u: u + 0.125, "outside the strip.*centre line"),
        (lambda u: u.mask(u.index == 4), "row 4, column 'u'"),
        (abs, "look unsigned"),
    ],
)
def test_bad_positions_are_refused(change, message):
    data = survey()
    with pytest.raises(bd.InputError, match=message):
        bd.LCE(data.assign(u=change(data["u"])), 100, **FLIGHT, **KNOWN)


@pytest.mark.parametrize(
    ("across", "message"),
    [("v", "no column 'v'"), (True, "not the name"), ("position", "Name another column")],
)
def test_a_bad_column_is_refused(across, message):
    with pytest.raises(bd.InputError, match=message):
        bd.LCE(survey(), 100, **FLIGHT | {"across": across}, **KNOWN)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["u"].mask(d["camera"] == 2, -d["u"]), "look mirrored"),
        (lambda d: d["u"].mask(d["camera"] == 2, d["u"] + 0.04), "look shifted.*higher"),
        (lambda d: d["u"] / 1000, "in the middle 0.1% of the strip"),
    ],
)
def test_doubtful_axes_are_warned_of(change, message):
    data = survey()
    with pytest.warns(bd.SurveyWarning, match=message):
        bd.LCE(data.assign(u=change(data)).query("u <= 0.125"), 100, **FLIGHT, **KNOWN)


@pytest.mark.parametrize(
    ("lines", "change", "message"),
    [
        ("C", lambda u: -u, "mirrored on transect 'C', since"),
        ("ABD", lambda u: -u, "mirrored on transects 'A', 'B', 'D', since"),
        ("ABCD", lambda u: -u, "mirrored, since"),
        ("B", lambda u: u + 0.08, "shifted.*higher"),
    ],
)
def test_axes_that_are_wrong_on_some_lines_are_named(lines, change, message):
    data = pd.concat(survey(60, seed=k).assign(transect=name) for k, name in enumerate("ABCD"))
    data = data.drop(columns="object", errors="ignore").assign(effort=60).reset_index(drop=True)
    wrong = (data["camera"] == 2) & data["transect"].isin(list(lines))
    data["u"] = data["u"].mask(wrong, change(data["u"]))
    with pytest.warns(bd.SurveyWarning, match=message):
        bd.LCE(data.query("u <= 0.125"), units=KM, **FLIGHT, **KNOWN)


def test_a_lone_animal_that_cannot_be_missed_is_warned_of():
    with pytest.warns(bd.SurveyWarning, match="both cameras see every animal"):
        bd.LCE(survey(), 100, **FLIGHT | {"max_move": 0.1}, diving="none")
