"""The trial configuration of tracks, in which only observer 1's sightings are counted."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import KM, SEARCH, assert_gradient, assert_zero_mean_score, log_likelihood, theta_of

import bayes_distance as bd

HAZARD = {"level": 0.5, "scale_coef": [6.2, 0.7], "shape": 3.5}
RATE = {"hazard": "inverse_power", "priors": {"cue_rate": 0.012}}
DIVES = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
CASES = {
    "recorded": (bd.CueHazard, HAZARD, RATE),
    "outcome": (bd.CueHazard, HAZARD, RATE | {"trials": "outcome"}),
    "diving": (bd.MMPP, HAZARD | DIVES, {"resightings": "certain"}),
}
TRIAL = {**SEARCH, "configuration": "trial"}

pytestmark = pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")


def simulated(case, population=None, **arguments):
    design, values, own = CASES[case]
    arguments = TRIAL | own | arguments
    data = bd.simulate(design, values | (population or {"n_covered": 400}), seed=1, **arguments)
    return design(data, **arguments), values, data


@pytest.mark.parametrize("case", CASES)
def test_only_observer_1_is_counted_with_its_own_strip(case):
    model, values, data = simulated(case)
    seen = data["seen1"] | data.get("duplicate", 0)
    found = model.evaluate(values)
    width = float(found["esw_observer"].sel(observer="1"))
    assert float(found["esw"]) == pytest.approx(width)
    assert float(found["abundance"]) == pytest.approx(seen.sum() * 2000 / width)
    assert seen.sum() < data["object"].nunique()
    assert_gradient(model._survey.likelihood, theta_of(model, values))
    formula = model._survey.likelihood.expression(theta_of(model, values))["log_likelihood"]
    assert formula == pytest.approx(found["log_likelihood"].values, abs=1e-3)
    assert_zero_mean_score(model, values, surveys=15, population={"n_covered": 400})


@pytest.mark.parametrize("design", [bd.CueHazard, bd.MMPP])
def test_the_likelihood_of_outcomes_matches_a_direct_one(design):
    """With Poisson cues. The third animal's sighting by the tracker comes too late to be data."""
    cues = pd.DataFrame(
        [(1, 300, 1500, 0, 1), (1, 300, 400, 1, 0), (2, 800, 1200, 0, 1), (3, 100, 600, 1, 0)]
        + [(3, 100, 200, 0, 1)],
        columns=["object", "x", "y", "seen1", "seen2"],
    )
    own = {"trials": "outcome"} if design is bd.CueHazard else {"states": 1}
    rate = 0.012 / 5

    def h(j, x, y):
        return 0.5 * (1 + (x**2 + y**2) / np.exp(6.2 + 0.7 * j) ** 2) ** -1.75

    def team(x, y):
        return 1 - (1 - h(0, x, y)) * (1 - h(1, x, y))

    def missed(hazard, near, far):
        return np.exp(-rate * integrate.quad(hazard, near, far)[0])

    def first(j, x, y):
        return missed(lambda v: team(x, v), y, 3000) * rate * h(j, x, y) * (1 - h(1 - j, x, y))

    later = 1 - missed(lambda v: h(0, 300, v), 0, 1500)
    if design is bd.MMPP:  # where observer 1 saw it is data too
        later = missed(lambda v: h(0, 300, v), 400, 1500) * rate * h(0, 300, 400)
    never = missed(lambda v: h(0, 800, v), 0, 1200)
    esw = integrate.quad(lambda x: 1 - missed(lambda v: team(x, v), 0, 3000), 0, 2000)[0]
    terms = [first(1, 300, 1500) * later, first(1, 800, 1200) * never, first(0, 100, 600)]
    model = design(cues, **TRIAL, **RATE, **own)
    assert log_likelihood(model, HAZARD) == pytest.approx(
        np.log(np.array(terms) / esw).sum(), abs=1e-3
    )


def test_an_animal_that_the_tracker_found_beyond_the_limit_is_still_counted():
    model, values, data = simulated("recorded")
    far = pd.DataFrame({"object": 0, "x": 50, "y": [3500, 300], "seen1": [0, 1], "seen2": 1})
    more = bd.CueHazard(pd.concat([data, far], ignore_index=True), **TRIAL, **RATE)
    before, after = model.evaluate(values), more.evaluate(values)
    gained = float(after["abundance"] - before["abundance"])
    assert gained == pytest.approx(1 / float(before["p_detect"]))


def test_a_density_model_has_observer_1s_counts():
    lines = pd.DataFrame({"transect": range(20), "effort": 25.0, "area": 1e4})
    lines["on_watch"] = ["both", "both", "both", "1"] * 5
    arguments = {"effort": lines, "units": KM | {"distance": "m"}, "counts": "poisson"}
    arguments["formulas"] = {"group_density": "~ 1"}
    model, values, data = simulated("recorded", {"group_density": 0.3}, **arguments)
    theta = theta_of(model, values | {"group_density": 0.3})
    counts = model._survey.estimator.counts
    p = float(model.evaluate(values | {"group_density": 0.3})["p_detect"])
    assert counts.observed.sum() == data["seen1"].sum()
    assert counts.at(theta).mean == pytest.approx(np.full(20, 0.3 * 100 * p), rel=1e-3)
    total = model._survey.likelihood.value_and_gradient(theta)[0]
    assert total == pytest.approx(log_likelihood(model, values | {"group_density": 0.3}), abs=0.01)


def test_surveys_that_are_no_trials_are_refused_or_doubted():
    data = simulated("diving", {"n_covered": 1000}, configuration="independent")[2]
    for priors, shared in (({}, set()), ({"level": 1}, {"level"})):
        blocks = bd.MMPP(data, **TRIAL, priors=priors)._survey.parameters.blocks
        assert {name for name in ("level", "scale", "shape") if not blocks[name].formula} == shared
    with pytest.raises(bd.InputError, match="observer 2 set up no trials"):
        bd.MMPP(data[data["seen1"] == 1].drop(columns="seen2"), **TRIAL)
    with pytest.warns(bd.SurveyWarning, match="other way round"):
        bd.MMPP(data, **TRIAL, columns={"seen1": "seen2", "seen2": "seen1"})
    with pytest.raises(bd.InputError, match="configuration"):
        bd.MMPP(data, **SEARCH, configuration="removal")


def test_outcomes_are_masked_on_a_simulated_survey():
    model = simulated("outcome", {"n_covered": 1000}, configuration="independent")[0]
    sweep = model.masking_sweep([0.6], repeats=2, progressbar=False)
    assert "simulated at the MLE" in sweep.findings[0]
    assert sweep.table["fits"].tolist() == [1, 2, 2]
    assert sweep.table.loc[("both", 0.6), "cv"] > sweep.table.loc[("none", 0), "cv"]
