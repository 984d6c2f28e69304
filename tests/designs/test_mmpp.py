import itertools

import direct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from support import (
    QUIET,
    SEARCH,
    TRACKS,
    assert_gradient,
    assert_zero_mean_score,
    example_fit,
    log_likelihood,
    shared,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.accelerators.kernels import markov
from bayes_distance.accelerators.kernels import markov as expm
from bayes_distance.backend import jit
from bayes_distance.designs.mmpp.chains import SimulatedChains, gaps_between_cues

HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [np.log(700), -0.2]}
DIVING = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
AGAIN = {"scale_coef": [np.log(700), -0.2, 0.5]}
SWITCH = np.array([[0, 4, 2], [6, 0, 3], [1, 2.5, 0]]) / 1000
THREE = {
    f"switch_rate_{k + 1}{j + 1}": SWITCH[k, j] for k, j in itertools.permutations(range(3), 2)
}
CHAINS = {
    1: {"cue_rate": 0.01},
    2: DIVING | {"dive_cue_rate": 0.002},
    3: THREE | {"cue_rate_1": 0.04, "cue_rate_2": 0.01, "cue_rate_3": 0.001},
}


def generator(states, values=None):
    """The generator and the cue rates, per second."""
    values = values or CHAINS[states]
    switch = np.zeros((1, 1)) if states == 1 else SWITCH
    if states == 2:
        up = values["surface_fraction"]
        switch = np.array([[0, 1 / up], [1 / (1 - up), 0]]) / values["dive_cycle"]
    rates = [value for name, value in values.items() if "cue_rate" in name] + [0]
    return switch - np.diag(switch.sum(axis=1)), np.array(rates[:states])


@pytest.mark.parametrize(
    ("arguments", "changes", "expected", "esw", "g0"),
    [
        ({}, {}, -113.93163, 578.7592, 0.505421),
        ({"resightings": "same"}, {}, -149.59486, 578.7592, 0.505421),
        ({"resightings": "certain"}, {}, -146.56078, 578.7592, 0.505421),
        ({"resightings": "certain", "until": "both_seen"}, {}, -137.50583, 578.7592, 0.505421),
        ({"resightings": "estimated"}, AGAIN, -147.90512, 578.7592, 0.505421),
        ({"resightings": "same"}, {"dive_cue_rate": 0.002}, -149.90909, 674.0139, 0.598739),
        (
            {"resightings": "same", "hazard": "exponential_power"},
            {"shape": 1.5},
            -151.81209,
            380.2375,
            0.467130,
        ),
    ],
)
def test_reference_values(arguments, changes, expected, esw, g0):
    result = bd.MMPP(TRACKS, **SEARCH, **arguments).evaluate(HAZARD | DIVING | changes)
    assert float(result["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-3)
    assert [float(result["esw"]), float(result["g0"])] == pytest.approx([esw, g0], rel=1e-4)
    assert float(result["surface_time"]) == pytest.approx(390 * 0.35)


def test_beaked_whales():
    known = {
        "dive_cycle": 1702.08,
        "surface_fraction": 121.824 / 1702.08,
        "cue_rate": 1,
        "level": 1,
    }
    survey = {
        "truncation": 2000,
        "forward_limit": 4500,
        "speed": 3.383901,
        "columns": {"effort": "L"},
    }
    survey |= {
        "data": shared("data/beaked_whales.csv"),
        "units": {"distance": "m", "effort": "km", "area": "km2"},
    }
    model = bd.MMPP(**survey, priors=known)
    result = model.evaluate({"scale": 40, "shape": 2.5})
    assert float(result["log_likelihood"].sum()) == pytest.approx(-1077.90779, abs=1e-3)
    assert [float(result["esw"]), float(result["g0"])] == pytest.approx(
        [39.6489, 0.109463], rel=1e-4
    )
    best = model.mle().estimates
    assert [float(best[n]) for n in ("scale", "shape", "esw", "g0")] == pytest.approx(
        [49.616, 2.3137, 79.513, 0.13471], rel=5e-3
    )
    uncertain = {
        "dive_cycle": bd.Prior("Normal", mu=1702, sigma=135),
        "surface_fraction": bd.Prior("Beta", mu=0.0716, sigma=0.0077),
    }
    assert bd.MMPP(**survey, priors=known | uncertain).fit(**QUIET).warnings == []


@pytest.mark.parametrize("states", [1, 2, 3])
def test_likelihood_matches_an_ode_solver_within_a_radial_limit(states):
    tracks = pd.read_csv(TRACKS)
    polar = tracks.assign(
        r=np.hypot(tracks["x"], tracks["y"]), angle=np.degrees(np.arctan2(tracks["x"], tracks["y"]))
    )
    model = bd.MMPP(
        polar.drop(columns=["x", "y"]),
        radial_limit=2000,
        speed=5,
        resightings="estimated",
        states=states,
    )
    hazards = [direct.inverse_power(0.6, 700 * np.exp(shift), 3) for shift in (0, -0.2, 0.5, 0.3)]
    q, rates = generator(states)
    top, esw = direct.mmpp(
        tracks, q / 5, rates / 5, hazards[:2], hazards[2:], lambda x: np.sqrt(2000**2 - x * x), 2000
    )
    result = model.evaluate(HAZARD | AGAIN | CHAINS[states])
    assert result["log_likelihood"].values == pytest.approx(np.log(top / esw), abs=1e-4)
    assert float(result["esw"]) == pytest.approx(esw, rel=1e-5)


@pytest.mark.parametrize("states", [1, 2, 3])
@pytest.mark.parametrize("resightings", ["none", "same", "certain", "estimated"])
@pytest.mark.parametrize("until", ["abeam", "both_seen"])
def test_gradients(states, resightings, until):
    model = bd.MMPP(TRACKS, **SEARCH, states=states, resightings=resightings, until=until)
    values = HAZARD | CHAINS[states] | (AGAIN if resightings == "estimated" else {})
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@pytest.mark.parametrize(
    ("hazard", "own"),
    [
        ("exponential_power", {"shape": 1.5}),
        ("logistic_polar", {"steepness": 0.004, "half_angle": 80}),
    ],
)
def test_gradients_of_the_other_hazards(hazard, own):
    model = bd.MMPP(TRACKS, **SEARCH, hazard=hazard, resightings="same")
    assert_gradient(
        model._survey.likelihood,
        theta_of(model, DIVING | {"level": 0.6, "scale_coef": [6.5, -0.2]} | own),
    )


log_rates = st.floats(-12, 6)


@given(
    st.integers(2, 3),
    st.lists(log_rates, min_size=9, max_size=9),
    st.sampled_from([0, 1e-9, 0.3, 1]),
)
def test_one_step_matches_scipy_from_equal_eigenvalues_to_stiff_rates(states, eta, hazard):
    chain = np.empty((2 * states + 2, states))
    markov.chain_of(np.array(eta[: states**2]), chain)
    out = np.empty((states**2 + 1, 1))
    expm.step_matrices(chain, np.array([[0.1], [hazard], [0.0]]), 1, out)
    expected = linalg.expm(0.1 * (chain[:states] - hazard * np.diag(chain[states])))
    assert out[:-1].reshape(states, states) * np.exp(out[-1, 0]) == pytest.approx(
        expected, rel=1e-6, abs=1e-12
    )


@given(st.floats(-700, 700))
def test_the_vectorised_exp_and_log_are_accurate(x):
    assert jit.exp(x) == pytest.approx(np.exp(x), rel=1e-14)
    assert jit.log(np.exp(x)) == pytest.approx(x, rel=1e-14, abs=1e-15)


def test_the_error_falls_with_the_fourth_power_of_the_resolution():
    values = [
        log_likelihood(bd.MMPP(TRACKS, **SEARCH, resolution=r), HAZARD | DIVING) for r in (1, 2, 8)
    ]
    assert abs(values[0] - values[2]) > 10 * abs(values[1] - values[2])


@pytest.mark.parametrize(
    ("states", "resightings", "until"),
    [
        (1, "same", "abeam"),
        (2, "none", "abeam"),
        (2, "certain", "both_seen"),
        (2, "estimated", "abeam"),
        (3, "certain", "abeam"),
    ],
)
def test_simulator_agrees_with_the_likelihood(states, resightings, until):
    tracks = pd.read_csv(TRACKS)
    tracks["speed"] = 3 + tracks["object"] % 2 * 4
    model = bd.MMPP(
        tracks, **SEARCH | {"speed": None}, states=states, resightings=resightings, until=until
    )
    values = HAZARD | CHAINS[states] | (AGAIN if resightings == "estimated" else {})
    assert_zero_mean_score(model, values, population={"n_covered": 2500})


TAGS = pd.DataFrame({"tag": ["a"] * 5 + ["b"] * 4, "time": [0, 20, 55, 400, 430, 7, 300, 310, 345]})


@pytest.mark.parametrize("states", [1, 2, 3])
def test_tags_join_the_likelihood(states):
    model, values = bd.MMPP(TRACKS, **SEARCH, states=states, tags=TAGS), HAZARD | CHAINS[states]
    expected = [direct.tag(times, *generator(states)) for _, times in TAGS.groupby("tag")["time"]]
    assert model.evaluate(values)["log_likelihood"].values[-2:] == pytest.approx(expected, abs=1e-8)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@pytest.mark.parametrize("states", [1, 2, 3])
def test_a_replicate_has_each_animals_x_and_each_tags_mean_gap(states):
    model = bd.MMPP(TRACKS, **SEARCH, states=states, tags=TAGS)
    simulator, rng = model._survey.simulator, np.random.default_rng(1)
    x = pd.read_csv(TRACKS).groupby("object")["x"].first()
    assert simulator.observed().by_observation == pytest.approx([*x, 430 / 4, 338 / 3])
    replicate = simulator.replicate(theta_of(model, HAZARD | CHAINS[states]), rng)
    assert replicate.by_observation[:6] == pytest.approx(replicate.arrays["distance"])
    assert len(replicate.by_observation) == 8 and (replicate.by_observation[6:] > 0).all()


@pytest.mark.parametrize("states", [1, 2, 3])
@pytest.mark.parametrize("count", [1, 2000])
def test_simulated_tags_give_cues_at_the_chains_mean_rate(states, count):
    q, rates = generator(states)
    eta = np.log(list(CHAINS[states].values()))
    if states == 2:
        eta[1] = np.log(0.35 / 0.65)
    chains = SimulatedChains.of(np.tile(eta, (1000, 1)), states)
    gaps = gaps_between_cues(chains, np.full(1000, count), np.random.default_rng(2))
    gaps = gaps.reshape(1000, count).mean(axis=1)
    expected = 1 / (linalg.expm(1e6 * q)[0] @ rates)
    assert abs(gaps.mean() - expected) < 4 * gaps.std() / np.sqrt(len(gaps))


def mixture(sets, weights):
    """The log-likelihood of a mixture, put together from its parts."""
    parts = [bd.MMPP(TRACKS, **SEARCH, resightings="same").evaluate(HAZARD | own) for own in sets]
    top = sum(
        w * np.exp(part["log_likelihood"]) * part["esw"]
        for w, part in zip(weights, parts, strict=True)
    )
    return np.log(top / sum(w * part["esw"] for w, part in zip(weights, parts, strict=True))).values


def test_a_mixture_over_given_sets():
    sets = [DIVING, DIVING | {"dive_cycle": 900, "surface_fraction": 0.1}]
    model = bd.MMPP(
        TRACKS, **SEARCH, resightings="same", availability=pd.DataFrame(sets).assign(weight=[3, 1])
    )
    assert model.evaluate(HAZARD)["log_likelihood"].values == pytest.approx(
        mixture(sets, [0.75, 0.25])
    )
    assert_gradient(model._survey.likelihood, theta_of(model, HAZARD))
    assert_zero_mean_score(model, HAZARD, population={"n_covered": 2500})


def test_a_hierarchical_model_over_the_tags():
    model = bd.MMPP(
        TRACKS, **SEARCH, resightings="same", tags=TAGS, formulas={"cue_rate": "~ (1 | tag)"}
    )
    values = HAZARD | {
        "dive_cycle": 390,
        "surface_fraction": 0.35,
        "cue_rate_coef": [np.log(0.025)],
    }
    values |= {"cue_rate_tag_sd": 0.4, "cue_rate_tag": [0.3, -0.1]}
    nodes, weights = np.polynomial.hermite_e.hermegauss(25)
    expected = mixture([DIVING | {"cue_rate": 0.025 * np.exp(0.4 * z)} for z in nodes], weights)
    pointwise = model.evaluate(values)["log_likelihood"].values
    assert pointwise[:6] == pytest.approx(expected, abs=1e-3)
    own = generator(2, DIVING | {"cue_rate": 0.025 * np.exp(0.3)})
    assert pointwise[6] == pytest.approx(direct.tag(TAGS["time"][:5], *own))
    assert_gradient(model._survey.likelihood, theta_of(model, values))


def test_full_independence_overstates_detection():
    result = bd.MMPP(TRACKS, **SEARCH).evaluate(HAZARD | DIVING)
    assert (
        float(result["p_detect"])
        < float(result["p_full_independence"])
        < float(result["esw_observer"].sum()) / 2000
    )


def test_curves_integrate_to_their_totals():
    fit = example_fit("mmpp")
    design, theta = fit._survey, fit._thetas(1)[0]
    x, y = np.linspace(0, 2000, 401), np.linspace(0, 3000, 401)
    across = design.design.predictor(pd.DataFrame({"sea_state": "B2", "distance": x}))(theta)
    along = design.design.predictor(pd.DataFrame({"sea_state": "B2", "forward": y}))(theta)
    assert np.trapezoid(across["p_team"], x) == pytest.approx(across["esw"][0], rel=1e-4)
    assert np.trapezoid(along["first_sighting_density"], y) == pytest.approx(1, abs=2e-3)


def test_a_fit_checks_its_own_grid():
    fit = example_fit("mmpp")
    assert "too little to matter" in repr(fit)
    sharp = {"level": 0.9, "scale": 900, "steepness": 0.2, "half_angle": 60}
    arguments = SEARCH | {"hazard": "logistic_polar", "formulas": {"scale": "~ 1"}}
    data = bd.simulate("mmpp", DIVING | sharp | {"n_covered": 500}, seed=1, **arguments)
    model = bd.MMPP(data, **arguments, resolution=0.4)
    thetas = np.array(
        [theta_of(model, DIVING | sharp | {"scale": s}) for s in np.linspace(890, 990, 9)]
    )
    assert "raise `resolution`" in model._survey.review(thetas, {"esw": np.arange(9)}).warnings[0]


def test_what_one_observer_cannot_identify_is_named():
    with pytest.warns(bd.SurveyWarning, match="level × cue_rate"):
        bd.MMPP(pd.read_csv(TRACKS)[["object", "x", "y"]], **SEARCH)


def test_wandering_and_outlying_tracks_follow_the_stated_rules():
    tracks = pd.read_csv(TRACKS)
    extra = pd.DataFrame(
        {"object": [7, 8, 9], "x": [10, 10, 2500], "y": [3100, -5, 50], "seen1": 1, "seen2": 0}
    )
    noisy = pd.concat([tracks.assign(x=tracks["x"].mask(tracks.index == 2, 390)), extra])
    model = bd.MMPP(noisy, **SEARCH)
    assert log_likelihood(model, HAZARD | DIVING) == pytest.approx(-113.93163, abs=1e-3)
    for text in (
        "x of the first sighting is used",
        "forward limit: 1",
        "behind the observer: 1",
        "truncation distance: 1",
    ):
        assert text in repr(model)


def test_a_missed_cue_under_certain_is_an_error():
    tracks = pd.read_csv(TRACKS)
    tracks.loc[2, "seen1"] = 0
    with pytest.raises(bd.InputError, match="row 2.*resightings='estimated'"):
        bd.MMPP(tracks, **SEARCH, resightings="certain")
