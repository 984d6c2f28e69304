"""Biased distances, gradients from the line and graded duplicates, in the designs for tracks."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import (
    SEARCH,
    TRACKS,
    assert_gradient,
    assert_zero_mean_score,
    log_likelihood,
    shared,
    theta_of,
)

import bayes_distance as bd

pytestmark = pytest.mark.compiles

HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [np.log(700), -0.2]}
DIVING = HAZARD | {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
SAME = SEARCH | {"resightings": "same"}
POISSON = SEARCH | {"hazard": "inverse_power"}
RATE = {"cue_rate": 0.012}
ATTRACTED = {"gradient_ratio": 2, "gradient_scale": 400}
METRES = {"distance": "m", "effort": "m", "area": "m2"}
TRIALS = pd.DataFrame({"true": [200, 500, 900, 1500], "recorded": [170, 380, 790, 1100]})
LOCATIONS = pd.DataFrame({"distance": [30, 150, 420, 800, 1700, 60], "tag": list("abcdef")})
GRADES = {"D": 1, "P": 0.7}


def test_reference_values():
    result = bd.MMPP(TRACKS, **SAME, gradient="movement").evaluate(DIVING | ATTRACTED)
    assert float(result["log_likelihood"].sum()) == pytest.approx(-148.89589, abs=1e-3)
    assert [float(result["esw"]), float(result["g0"])] == pytest.approx(
        [646.7133, 0.505421], rel=1e-4
    )
    result = bd.MMPP(TRACKS, **SAME, priors={"distance_bias": 0.8}).evaluate(DIVING)
    assert float(result["log_likelihood"].sum()) == pytest.approx(-151.04256, abs=1e-3)
    assert float(result["esw"]) == pytest.approx(631.7489, rel=1e-4)


def test_a_bias_is_the_same_as_correcting_the_table_and_the_limits():
    tracks, unequal = pd.read_csv(TRACKS), {"heterogeneity": {"cue": "exponential"}}
    values = HAZARD | {"cue_decay": 0.0005}
    biased = bd.CueHazard(tracks, **POISSON, **unequal, priors=RATE | {"distance_bias": 0.8})
    wider = POISSON | {"truncation": 2500, "forward_limit": 3750}
    true = tracks.assign(x=tracks["x"] / 0.8, y=tracks["y"] / 0.8)
    ours, theirs = (
        m.evaluate(values) for m in (biased, bd.CueHazard(true, **wider, **unequal, priors=RATE))
    )
    assert ours["log_likelihood"].values == pytest.approx(
        theirs["log_likelihood"].values - 2 * np.log(0.8)
    )
    for name in ("esw", "esw_observer", "esw_homogeneous", "g0"):
        assert ours[name].values == pytest.approx(theirs[name].values)
    assert float(ours["p_detect"]) == pytest.approx(float(theirs["esw"]) / 2000)


@pytest.mark.parametrize(
    ("design", "arguments", "values"),
    [(bd.MMPP, SAME, DIVING), (bd.CueHazard, POISSON | {"priors": RATE}, HAZARD)],
)
def test_outside_data_join_the_likelihood_and_the_checks(design, arguments, values):
    values = values | ATTRACTED | {"distance_bias": 0.8, "distance_sd": 0.1}
    model = design(
        TRACKS, **arguments, gradient="movement", calibration=TRIALS, locations=LOCATIONS
    )
    terms, theta = model.evaluate(values)["log_likelihood"].values, theta_of(model, values)
    assert terms[6:10] == pytest.approx(
        stats.lognorm.logpdf(TRIALS["recorded"], 0.1, scale=0.8 * TRIALS["true"])
    )
    area = 2000 + 400 * np.sqrt(2 * np.pi) * (stats.norm.cdf(5) - 0.5)
    assert terms[10:] == pytest.approx(
        np.log((1 + np.exp(-((LOCATIONS["distance"] / 400) ** 2) / 2)) / area)
    )
    assert_gradient(model._survey.likelihood, theta, step=1e-4)
    replicate = model._survey.replicate(theta, np.random.default_rng(1))
    assert len(replicate.by_observation) == len(terms)
    assert "calibration: mean log error" in replicate.statistics


@pytest.mark.parametrize(
    ("design", "arguments", "values"),
    [
        (bd.MMPP, SAME, DIVING),
        pytest.param(
            bd.CueHazard, POISSON | {"priors": RATE, "left": 30}, HAZARD, marks=pytest.mark.slow
        ),
    ],
)
def test_the_simulator_agrees_with_the_likelihood_and_with_the_total(design, arguments, values):
    tracks = pd.read_csv(TRACKS)
    tracks["ship"] = np.where(tracks["object"] % 2, "a", "b")
    priors = arguments.get("priors", {}) | {
        "distance_bias_coef": bd.Prior("Normal", mu=0, sigma=0.3)
    }
    arguments = arguments | {"priors": priors, "formulas": {"distance_bias": "~ ship"}}
    model = design(tracks, **arguments, gradient="movement")
    values = values | ATTRACTED | {"distance_bias_coef": [-0.3, 0.5]}
    assert_zero_mean_score(model, values, surveys=15, population={"n_covered": 1500})
    survey = model.simulate(values | {"n_covered": 8000}, seed=1)
    total = design(survey, **arguments, gradient="movement").evaluate(values)["n_covered"]
    assert float(total) == pytest.approx(8000, rel=0.06)


@pytest.mark.parametrize("formulas", [None, {"group_density": "~ 1"}])
def test_under_a_habitat_gradient_the_region_has_the_density_far_away(formulas):
    effort = pd.DataFrame({"transect": range(8), "effort": 250_000, "area": 1e10})
    arguments = POISSON | {"effort": effort, "units": METRES, "priors": RATE, "gradient": "habitat"}
    arguments |= {"formulas": formulas, "counts": formulas and "poisson"}
    values, truth = HAZARD | ATTRACTED, {"group_density": 1e-6}
    survey = bd.simulate("cue_hazard", values | truth, seed=1, **arguments)
    model = bd.CueHazard(survey, **arguments)
    result = model.evaluate(values | (truth if formulas else {}))
    assert float(result["abundance"]) == pytest.approx(10_000, rel=0.06)
    assert float(result["n_covered"]) == pytest.approx(8000 * 1.2507, rel=0.06)
    if formulas:
        theta = theta_of(model, values | truth)
        value, gradient = model._survey.likelihood.value_and_gradient(theta)
        assert value == pytest.approx(float(result["log_likelihood"].sum()))
        assert abs(gradient[model._survey.parameters.slices["group_density"]]) < 200


def test_detection_the_gradient_and_the_records_are_predicted_apart():
    def bump(y, gradient_ratio, gradient_scale):
        return 1 + (gradient_ratio - 1) * pt.exp(-((y / gradient_scale) ** 2) / 2)

    curve = bd.Curve(bump, ATTRACTED)
    model = bd.MMPP(
        TRACKS, **SAME, gradient="movement", gradient_curve=curve, priors={"distance_bias": 0.8}
    )
    x = np.linspace(0, 2000, 101)
    ours, plain = (
        each._survey.design.predictor(pd.DataFrame({"distance": x}))(theta_of(each, DIVING))
        for each in (model, bd.MMPP(TRACKS, **SAME))
    )
    assert ours["p_team"] == pytest.approx(plain["p_team"])
    assert np.trapezoid(ours["gradient"], x) == pytest.approx(2000, rel=1e-4)
    assert np.trapezoid(ours["p_recorded"], x) == pytest.approx(ours["esw"][0], rel=1e-3)
    with pytest.raises(bd.InputError, match="gradient_curve: the curve 'lambda' is -"):
        bd.MMPP(
            TRACKS, **SAME, gradient="movement", gradient_curve=bd.Curve(lambda y: 1 - y / 900, {})
        )


def test_the_dolphins():
    search = {"truncation": 0.15, "forward_limit": 0.55, "speed": 1, "states": 1}
    arguments = search | {"data": shared("data/dolphins_forward.csv"), "priors": {"level": 1}}
    plain = bd.MMPP(**arguments).mle()
    assert plain.log_likelihood == pytest.approx(305.68006, abs=1e-3)
    assert float(plain.estimates["n_covered"]) == pytest.approx(199.4, abs=0.1)
    with pytest.warns(bd.SurveyWarning, match="a value, a prior or tags for cue_rate"):
        bd.MMPP(**arguments, gradient="movement")


def graded():
    """The tracks, and the label of the one duplicate that is in doubt."""
    tracks = pd.read_csv(TRACKS)
    first = tracks.drop_duplicates("object").set_index("object")
    by_both = tracks.groupby("object")[["seen1", "seen2"]].max().all(axis=1)
    doubtful = by_both.index[by_both & (first["seen1"] != first["seen2"])][0]
    grade = np.where(
        tracks["object"] == doubtful, "P", np.where(by_both[tracks["object"]], "D", None)
    )
    return tracks.assign(match=grade), doubtful


def apart(tracks, label):
    own = tracks["object"] == label
    first = tracks[own & (tracks["seen1"] == 1)].assign(seen2=0)
    second = tracks[own & (tracks["seen2"] == 1)].assign(seen1=0, object=99)
    return pd.concat([tracks[~own], first, second], ignore_index=True).drop(columns="match")


@pytest.mark.parametrize(
    ("design", "arguments", "values"),
    [
        (bd.MMPP, SAME, DIVING),
        (bd.MMPP, SEARCH, DIVING),
        (bd.CueHazard, POISSON | {"priors": RATE}, HAZARD),
        (bd.CueHazard, POISSON | {"priors": RATE, "trials": "outcome"}, HAZARD),
    ],
)
def test_a_doubtful_pair_lies_between_one_animal_and_two(design, arguments, values):
    tracks, label = graded()
    if design is bd.CueHazard:  # its trials end once both have seen the animal
        known = tracks.groupby("object")[["seen1", "seen2"]].cumsum() - tracks[["seen1", "seen2"]]
        tracks = tracks[~(known > 0).all(axis=1)]
    model = design(tracks, **arguments, matches=GRADES)
    one, two = (
        design(data, **arguments).evaluate(values)
        for data in (tracks.drop(columns="match"), apart(tracks, label))
    )
    result = model.evaluate(values)
    for name in ("log_likelihood", "n_covered"):
        assert float(result[name].sum()) == pytest.approx(
            float(0.7 * one[name].sum() + 0.3 * two[name].sum())
        )
    assert_gradient(model._survey.likelihood, theta_of(model, values), step=1e-4)
    rejected = model._survey.changed(
        **model._survey.design.alternatives()["doubtful pairs all rejected"]
    )
    assert log_likelihood(model._of(rejected), values) == pytest.approx(
        float(two["log_likelihood"].sum())
    )
    again = model.simulate(values | {"n_covered": 200}, seed=1)
    assert (
        design(again, **arguments, matches=GRADES)._survey.data_summary.counts[
            "doubtful duplicates"
        ]
        == 0
    )


def test_a_pair_that_was_taken_for_one_animal_was_watched_no_further():
    tracks = pd.DataFrame(
        {"object": 1, "x": 300, "y": [900, 500], "seen1": 1, "seen2": [0, 1], "match": 0.0}
    )
    stopped, followed = (
        log_likelihood(bd.MMPP(tracks, **SAME, until=until, matches=True), DIVING)
        for until in ("both_seen", "abeam")
    )
    assert stopped > followed + 0.5  # the silence after it is no longer data


def test_grades_that_cannot_be_used_are_refused_and_unread_ones_are_warned_of():
    tracks, _ = graded()
    with pytest.warns(bd.SurveyWarning, match="looks like a grade"):
        bd.MMPP(tracks, **SAME)
    with pytest.raises(bd.InputError, match="one observer"):
        bd.MMPP(tracks[["object", "x", "y", "match"]], **SAME, matches=GRADES)
    outcomes = tracks.drop_duplicates("object").assign(
        duplicate=lambda t: t["match"].notna().astype(int)
    )
    with pytest.raises(bd.InputError, match="no row says where the other observer saw it"):
        bd.CueHazard(outcomes, **POISSON, priors=RATE, trials="outcome", matches=GRADES)
    with pytest.raises(bd.InputError, match="latent='marginal'"):
        bd.CueHazard(
            tracks,
            **POISSON,
            priors=RATE,
            heterogeneity={"cue_rate": "gamma"},
            latent="sampled",
            matches=GRADES,
        )
