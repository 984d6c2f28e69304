"""The formulas of the two designs for tracks, their accelerators, and hazards of a user's own."""

import math
import pickle

import direct
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from support import (
    SEARCH,
    TRACKS,
    assert_gradient,
    assert_zero_mean_score,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.survey.likelihood import Likelihood

pytestmark = pytest.mark.compiles

HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [np.log(700), -0.2]}
DIVING = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
METRES = {"distance": "m", "effort": "m", "area": "m2"}
POISSON = {"priors": {"cue_rate": 0.012}, "hazard": "inverse_power"}


def varied_tracks():
    """Two speeds, and one animal that was seen with a single platform on watch."""
    tracks = pd.read_csv(TRACKS).assign(on_watch="both")
    alone = {"object": 7, "x": 150, "y": 600, "seen1": 0, "seen2": 1, "on_watch": "2"}
    tracks = pd.concat([tracks, pd.DataFrame([alone])], ignore_index=True)
    return tracks.assign(speed=4 + tracks["object"] % 2 * 2)


@pytest.mark.parametrize(
    ("design", "arguments", "values"), [(bd.MMPP, {}, DIVING), (bd.CueHazard, POISSON, {})]
)
def test_the_figures_are_tensors_with_exact_gradients(design, arguments, values):
    model = design(varied_tracks(), **SEARCH | {"speed": None} | arguments)
    detectability, theta = model._survey.estimator.detectability, theta_of(model, HAZARD | values)
    symbolic = pt.dvector()
    tensors = detectability.figure_tensors(symbolic)
    total = sum(pt.log(tensor).sum() for tensor in tensors.values())
    outputs = [pytensor.grad(total, symbolic), *tensors.values()]
    gradient, *found = pytensor.function([symbolic], outputs, mode="FAST_COMPILE")(theta)

    def expected(theta):
        probabilities = detectability.probabilities(theta)
        return np.array(
            [
                (probabilities.figures | {"p": probabilities.p, "found": 1 / probabilities.weight})[
                    name
                ]
                for name in tensors
            ]
        )

    assert np.array(found) == pytest.approx(expected(theta), rel=1e-9)
    for k in np.flatnonzero(np.isfinite(theta))[1:]:
        step = 1e-5 * np.eye(len(theta))[k]
        slope = np.log(expected(theta + step) / expected(theta - step)).sum() / 2e-5
        assert gradient[k] == pytest.approx(slope, rel=1e-5, abs=1e-6)


def random_thetas(model, count=3):
    parameters, rng = model._survey.parameters, np.random.default_rng(0)
    middle = parameters.theta_of_raw(parameters.median_raw())
    moves = rng.normal(0, 0.3, (count, len(middle)))
    moves[:, 0] = 0
    return middle + moves


def assert_accelerator_is_the_formula(model, tolerance=1e-7):
    accelerator = model._survey.sampled_likelihood
    assert accelerator.is_opaque
    formula = Likelihood(accelerator.expression.graph)
    for theta in random_thetas(model):
        fast, slow = (each.value_and_gradient(theta) for each in (accelerator, formula))
        assert slow[0] == pytest.approx(fast[0], rel=tolerance)
        moves = np.flatnonzero(np.isfinite(theta))[1:]
        assert slow[1][moves] == pytest.approx(
            fast[1][moves], rel=30 * tolerance, abs=300 * tolerance
        )


CUE_TIMES = pd.DataFrame(
    {"tag": ["a"] * 5 + ["b"] * 4, "time": [0, 20, 55, 400, 430, 7, 300, 310, 345]}
)
BOUTS = pd.DataFrame(
    {
        "tag": list("aaaabbb"),
        "surface": [1, 0, 1, 0, 1, 0, 1],
        "duration": [60, 200, 90, 50, 30, 400, 20],
    }
)


@pytest.mark.parametrize(
    "arguments",
    [
        {"resightings": "estimated", "tags": CUE_TIMES, "formulas": {"cue_rate": "~ (1 | tag)"}},
        {"resightings": "certain", "until": "both_seen", "hazard": "logistic_polar", "tags": BOUTS},
        {"resightings": "same", "states": 3, "hazard": "exponential_power", "left": 40},
        {"states": 1, "hazard": "exponential_power"},
    ],
)
def test_the_accelerator_of_mmpp_is_its_formula(arguments):
    model = bd.MMPP(varied_tracks(), **SEARCH | {"speed": None} | arguments)
    # With three states, the two take the commutator about different states.
    assert_accelerator_is_the_formula(model, 1e-5 if arguments.get("states") == 3 else 1e-7)


@pytest.mark.parametrize(
    "arguments",
    [
        {"hazard": "logistic_polar", "heterogeneity": {"cue": "exponential"}, "left": 40},
        {
            "heterogeneity": {"cue_rate": "gamma", "cue": "constant"},
            "trials": "outcome",
            "tags": CUE_TIMES,
        },
        {
            "heterogeneity": {"cue_rate": "lognormal", "level": "two_point", "scale": "lognormal"},
            "tags": CUE_TIMES,
        },
        {"heterogeneity": {"cue_rate": "two_point", "cue": "gaussian"}, "tags": CUE_TIMES},
        {
            "heterogeneity": {"cue_rate": "gamma", "level": "two_point", "scale": "lognormal"},
            "latent": "sampled",
        },
    ],
)
def test_the_accelerator_of_cue_hazard_is_its_formula(arguments):
    model = bd.CueHazard(varied_tracks(), **SEARCH | {"speed": None} | POISSON | arguments)
    assert_accelerator_is_the_formula(model)


@pytest.mark.parametrize(("design", "arguments"), [(bd.MMPP, {}), (bd.CueHazard, POISSON)])
def test_the_accelerators_of_density_models_are_their_formulas(design, arguments):
    tracks = varied_tracks().drop(columns=["on_watch", "speed"])
    tracks = tracks.assign(transect=tracks["object"] % 3, size=1 + tracks["object"] % 2)
    effort = pd.DataFrame(
        {
            "transect": range(4),
            "effort": 9000,
            "area": 1e9,
            "depth": [1, 3, 2, 5],
            "sea": [0, 1, 0, 1],
        }
    )
    formulas = {"group_density": "~ depth", "scale": "~ observer + sea + size"}
    model = design(tracks, **SEARCH, **arguments, effort=effort, formulas=formulas, units=METRES)
    assert_accelerator_is_the_formula(model, 1e-5)  # it steps to each first sighting on its own


def power(x, y, level, scale, shape):
    return level * (1 + (x**2 + y**2) / scale**2) ** (-shape / 2)


PRIORS = {
    "level": bd.Prior("Beta", alpha=2, beta=2),
    "scale": bd.Prior("LogNormal", mu=6.5, sigma=1),
    "shape": bd.Prior("Gamma", mu=3, sigma=1),
}
CEILING = "bayes_distance.designs.tracks.hazards.Hazard.ceiling"
BY_OBSERVER = {"hazard": bd.Curve(power, PRIORS), "formulas": {"scale": "~ observer"}}


@pytest.mark.parametrize(
    ("design", "arguments", "values"),
    [
        (bd.MMPP, {"resightings": "same"}, DIVING),
        (bd.CueHazard, POISSON | {"heterogeneity": {"cue_rate": "gamma"}}, {"cue_rate_cv": 0.5}),
    ],
)
def test_a_users_hazard_that_equals_a_built_in_one_gives_its_results(
    design, arguments, values, monkeypatch
):
    built_in = design(TRACKS, **SEARCH, **arguments)
    own = design(TRACKS, **SEARCH | arguments | BY_OBSERVER)
    values = HAZARD | values
    for name, expected in built_in.evaluate(values).items():
        assert own.evaluate(values)[name].values == pytest.approx(expected.values, rel=1e-7), name
    assert_gradient(own._survey.likelihood, theta_of(own, values), step=1e-5)
    monkeypatch.setattr(CEILING, lambda self, eta, x: np.ones(len(x)))  # as a user's hazard has
    surveys = (each.simulate(values | {"n_covered": 200}, seed=1) for each in (built_in, own))
    pd.testing.assert_frame_equal(*surveys)

    at = pd.DataFrame({"distance": [0.0, 300.0], "forward": [100.0, 0.0]})
    theirs, ours = (
        each._survey.design.predictor(at)(theta_of(each, values)) for each in (built_in, own)
    )
    assert all(ours[name] == pytest.approx(theirs[name], rel=1e-6) for name in theirs)
    again = design(varied_tracks(), **SEARCH | {"speed": None} | arguments | BY_OBSERVER)
    assert (
        again._survey.likelihood.expression._symbolic is own._survey.likelihood.expression._symbolic
    )


def test_an_accelerators_formula_survives_a_pickle():
    model = bd.MMPP(TRACKS, **SEARCH)
    copy = pickle.loads(pickle.dumps(model._survey.likelihood.expression))
    terms = copy(theta_of(model, HAZARD | DIVING))["log_likelihood"]
    assert terms.sum() == pytest.approx(-113.93163, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y, scale: 2 * pt.exp(-y / scale), "is 2 at x = 0, y = 0, but must be between"),
        (lambda x, y, scale: pt.sqrt(1 - x / scale), "is nan at x = "),
        (lambda x, y, scale: math.exp(-y / scale), "fails on arrays"),
        (lambda y, scale: pt.exp(-y / scale), "must be x, y, scale"),
    ],
)
def test_a_faulty_hazard_is_refused(function, message):
    with pytest.raises(bd.InputError, match=f"hazard: the curve 'lambda' .*{message}"):
        bd.MMPP(TRACKS, **SEARCH, hazard=bd.Curve(function, {"scale": PRIORS["scale"]}))


def test_a_hazard_must_suit_the_rest_of_the_model():
    curve = bd.Curve(lambda x, y, cue_rate: pt.exp(-y * cue_rate), {"cue_rate": 0.01})
    with pytest.raises(bd.InputError, match="parameter 'cue_rate', but the model has"):
        bd.MMPP(TRACKS, **SEARCH, hazard=curve)
    arguments = POISSON | {"hazard": bd.Curve(lambda x, y: pt.exp(-y / 300), {})}
    with pytest.raises(bd.InputError, match="needs a parameter 'level'"):
        bd.CueHazard(TRACKS, **SEARCH, **arguments, heterogeneity={"level": "two_point"})
    assert "Both observers have the same hazard" in repr(
        bd.CueHazard(TRACKS, **SEARCH, **arguments)
    )


def test_each_animals_own_effects_are_drawn_alike_with_and_without_the_accelerator():
    unequal = {"heterogeneity": {"cue_rate": "gamma", "level": "two_point"}, "trials": "outcome"}
    values, means = HAZARD | {"cue_rate_cv": 0.8, "level_sd": 1.0}, []
    for arguments in ({}, BY_OBSERVER):
        model = bd.CueHazard(TRACKS, **SEARCH | POISSON | unequal | arguments)
        thetas = np.tile(theta_of(model, values), (400, 1))
        drawn = model._survey.design.own_results(thetas, {}, np.random.default_rng(1))
        means.append(
            [drawn["animal_cue_rate"].mean(0) / 0.012, drawn["animal_level_shift"].mean(0)]
        )
    assert np.array(means[1]) == pytest.approx(np.array(means[0]), abs=0.25)


def test_aspect_stretches_the_hazard_ahead():
    model = bd.MMPP(TRACKS, **SEARCH, resightings="same", priors={"aspect": 1.5})
    result = model.evaluate(HAZARD | DIVING)
    assert float(result["log_likelihood"].sum()) == pytest.approx(-150.89632, abs=1e-3)
    assert [float(result["esw"]), float(result["g0"])] == pytest.approx(
        [725.0552, 0.614335], rel=1e-4
    )
    assert "aspect" not in bd.MMPP(TRACKS, **SEARCH)._survey.parameters.blocks


def test_aspect_and_a_blind_strip_are_simulated_as_they_are_fitted():
    priors = {"cue_rate": 0.012, "aspect": bd.Prior("LogNormal", mu=0, sigma=0.5)}
    model = bd.CueHazard(TRACKS, **SEARCH, left=100, priors=priors)
    values = {"level": 0.37, "steepness": 0.005, "half_angle": 90, "aspect": 1.8}
    values |= {"scale_coef": [6.5, -0.2]}
    assert_gradient(model._survey.likelihood, theta_of(model, values))
    assert_zero_mean_score(model, values, surveys=15, population={"n_covered": 2000})


def test_a_blind_strip_leaves_out_its_animals_and_its_width():
    tracks, left = pd.read_csv(TRACKS), 200
    model = bd.MMPP(tracks, **SEARCH, resightings="same", left=left)
    result = model.evaluate(HAZARD | DIVING)
    hazards = [direct.inverse_power(0.6, 700 * np.exp(shift), 3) for shift in (0, -0.2)]
    chain = np.array([[-1 / 0.35, 1 / 0.35], [1 / 0.65, -1 / 0.65]]) / 390 / 5, np.array([0.005, 0])
    kept = tracks[tracks["x"] >= left]
    (top, whole), (_, blind) = (
        direct.mmpp(kept, *chain, hazards, hazards, lambda x: 3000, w) for w in (2000, left)
    )
    assert len(kept) < len(tracks) and "nearer the line than `left`" in repr(model)
    assert result["log_likelihood"].values == pytest.approx(np.log(top / (whole - blind)), abs=1e-4)
    assert float(result["p_detect"]) == pytest.approx((whole - blind) / 1800, rel=1e-5)
    assert float(result["g0"]) == pytest.approx(0.505421, rel=1e-4)
    with pytest.raises(bd.InputError, match="left: 2000 is not below"):
        bd.MMPP(tracks, **SEARCH, left=2000)


@pytest.mark.parametrize(
    ("arguments", "values"),
    [
        ({"hazard": "inverse_power"}, {"shape": 3}),
        ({"hazard": "exponential_power"}, {"shape": 1.5, "aspect": 2}),
        ({"hazard": "logistic_polar"}, {"steepness": 0.005, "half_angle": 30, "aspect": 0.5}),
    ],
)
def test_simulating_only_the_cues_that_could_be_seen_loses_none(arguments, values, monkeypatch):
    priors = {"aspect": values["aspect"]} if "aspect" in values else {}
    model = bd.MMPP(TRACKS, **SEARCH, **arguments, resightings="same", priors=priors)
    values = DIVING | values | {"level": 0.6, "scale_coef": [6.5, -0.2], "n_covered": 40_000}

    def cues_by_animal():
        survey = model.simulate(values, seed=1)
        counts = survey[["seen1", "seen2"]].assign(far=survey["x"] > 800, ahead=survey["y"] > 900)
        return counts.groupby(survey["object"]).sum().assign(animals=1)

    thinned = cues_by_animal()
    monkeypatch.setattr(CEILING, lambda self, eta, x: np.ones(len(x)))
    every = cues_by_animal()
    error = np.sqrt((thinned**2).sum() + (every**2).sum())
    assert ((thinned.sum() - every.sum()).abs() < 4 * error).all()
