"""Planning a survey by simulation."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import KM, ROOT, SEARCH, example_fit, long_form

import bayes_distance as bd
from bayes_distance.analysis import EXAMPLES, parse_analysis
from bayes_distance.cli import main
from bayes_distance.survey.interfaces import without_observer
from bayes_distance.workflow.planning.population import pilots_clumping
from bayes_distance.workflow.planning.results import SurveyPlan
from bayes_distance.workflow.planning.scenarios import Copies

UNITS = KM | {"distance": "m"}
LINES = pd.DataFrame({"transect": range(20), "effort": 10.0, "area": 1000})
KNOWN = {"key": "half_normal", "priors": {"key_scale": 50}, "truncation": 100, "units": UNITS}
P = 0.5981  # the probability of detection under that key
VALUES = {"group_density": 10}  # so each line covers 20 groups
AVAILABILITY = {"up": bd.Prior("LogNormal", mu=-0.02, sigma=0.2)}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_distance.SurveyWarning")


def plan(source, values=None, **arguments):
    return bd.plan(source, values, progressbar=False, **arguments)


@cache
def sightings():
    return bd.simulate("mrds", VALUES, seed=1, effort=LINES, **KNOWN)


def known(**arguments):
    """With detection known, the CV is that of the counts, which has a formula."""
    return bd.MRDS(sightings(), **KNOWN, **arguments)


def test_the_cv_follows_effort_and_clumping():
    result = plan(known(), VALUES, vary={"effort": [0.75, 3]}, clumping=0.5, runs=30)
    table, lines = result.table, np.array([15, 60])
    assert table["sightings"].values == pytest.approx(20 * P * lines, rel=0.1)
    assert table["cv"].values == pytest.approx(np.sqrt((1 / (20 * P) + 0.25) / lines), rel=0.15)
    assert (abs(table["bias"]) < 4 * table["bias_se"]).all() and not table["failed"].any()
    assert result.runs["truth"].values == pytest.approx(10_000)
    assert result.effort_for(cv=0.1) == pytest.approx((1 / (20 * P) + 0.25) / 20 / 0.01, rel=0.25)


def test_a_multiplier_is_a_floor_that_cancels_in_a_change():
    result = plan(known(multipliers=AVAILABILITY), VALUES, change=-0.4, clumping=0, runs=15)
    row = result.table.iloc[0]
    assert row["floor"] == pytest.approx(0.2, rel=0.1) and row["cv"] > row["floor"]
    assert row["power"] > 0.85  # it would be 0.4 if the multiplier counted twice
    with pytest.warns(bd.SurveyWarning, match="No effort seems to give"):
        assert result.effort_for(cv=0.15) == np.inf
    assert [ax.get_ylabel()[:5] for ax in result.plot()] == ["CV of", "Power"]


def test_the_pilots_clumping_is_recovered():
    rng, lines = np.random.default_rng(0), pd.DataFrame({"transect": range(400), "effort": 10.0})
    transect = np.repeat(np.arange(400), rng.poisson(8 * rng.gamma(4, 0.25, 400)))
    data = pd.DataFrame({"transect": transect, "distance": rng.uniform(0, 60, len(transect))})
    survey = bd.MRDS(data, effort=lines, **KNOWN)._survey
    theta = survey.parameters.theta({})
    assert pilots_clumping(survey, theta[None], rng) == pytest.approx(0.5, abs=0.06)


def test_values_say_that_no_clumping_is_assumed():
    with pytest.warns(bd.SurveyWarning, match="No clumping is assumed"):
        result = plan(known(), VALUES, runs=2)
    assert "No clumping is assumed" in repr(result)


def test_failed_runs_are_counted_and_detect_nothing():
    with pytest.warns(bd.SurveyWarning, match="3 of 3 runs failed.*no sighting"):
        result = plan(known(), {"group_density": 1e-9}, change=-0.5, clumping=0, runs=3)
    assert result.table[["failed", "power"]].values.tolist() == [[3, 0]]


# Unmatched has no accelerator, and compiling its formula takes too long for every run of the tests.
@pytest.mark.parametrize(
    "design",
    [pytest.param(name, marks=[pytest.mark.slow] * (name == "unmatched")) for name in EXAMPLES],
)
def test_every_design_plans(design):
    values = parse_analysis(ROOT / "models" / f"{design}.toml").values
    result = plan(bd.example(design), values, vary={"effort": [0.3]}, runs=2)
    runs = result.runs
    assert runs["error"].tolist() == ["", ""]
    assert (abs(np.log(runs["median"] / runs["truth"])) < 4.5 * runs["cv"]).all()


def test_a_fit_gives_each_run_its_own_truth_on_any_executor():
    fit, vary = example_fit("mrds"), {"truncation": [400, 700]}
    result = plan(fit, vary=vary, runs=3)
    assert result.runs["truth"].nunique() > 2 and "Clumping is the pilot's" in repr(result)
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(plan(fit, vary=vary, runs=3, executor=pool).runs, result.runs)


def test_a_longer_lag_on_a_single_line():
    flight = {"length": 400, "half_width": 0.125, "lag": 20, "speed": "100 knots", "units": KM}
    flight |= {"max_move": 0.15, "priors": {"dive_cycle": 110}}
    values = {"group_density": 2, "surface_fraction": 0.7, "movement": 0.005}
    model = bd.LCE(bd.simulate("lce", values, seed=1, **flight), **flight)
    table = plan(model, values, vary={"effort": [0.5, 2], "lag": [300]}, runs=3).table
    assert table["sightings"].values == pytest.approx([140, 560], rel=0.25)
    assert abs(table["bias"].iloc[1]) < 0.25


def test_the_share_of_double_platform_effort():
    search = SEARCH | {"priors": {"cue_rate": 0.012}, "trials": "outcome", "resolution": 0.5}
    search["formulas"] = {"scale": "~ observer"}
    values = {"level": 0.5, "scale_coef": [6.6, 0], "steepness": 0.005, "half_angle": 90}
    values["n_covered"] = 600
    model = bd.CueHazard(bd.simulate("cue_hazard", values, seed=1, **search), **search)
    table = plan(model, values, vary={"double_platform": [0, 1]}, runs=2).table
    assert not table["failed"].any() and table["sightings"][0] < 0.85 * table["sightings"][1]


@pytest.mark.parametrize("form", [pd.DataFrame, long_form])
def test_the_number_of_observers(form):
    values = {"detection_coef": [-0.5, 0, 0], "n_covered": 400}
    arguments = {"truncation": 100, "priors": {"detectability_sd": 0}}
    pair = bd.simulate("mrds", values, seed=1, truncation=100, independence="full")
    model = bd.MultiObserver(form(pair), **arguments)
    table = plan(model, values, vary={"observers": [2, 4]}, runs=2).table
    assert table["sightings"].values == pytest.approx(400 * (1 - 0.6225**table.index), rel=0.12)

    model = bd.MRDS(form(pair), 100, key="half_normal")
    table = plan(model, values | {"key_scale": 50}, vary={"observers": [1]}, runs=2).table
    assert table["bias"][1] == pytest.approx(-0.62, abs=0.2)  # it misses 62% on the line


def test_terms_in_observer_are_dropped():
    formulas = {"a": "~ observer + I(x + 1) + observer:x", "b": "~ (1 | observer)"}
    assert without_observer(formulas) == {"a": "~ I(x + 1)", "b": "~ 1"}


def test_copies_have_the_effort_that_is_asked_for():
    effort, rng = bd.example("mrds")._survey.effort, np.random.default_rng(0)
    searched = np.array([Copies.drawn(effort, 1.37, rng).searched for _ in range(300)])
    assert searched[:, 0].all()
    assert searched.sum(axis=1).mean() == pytest.approx(1.37, abs=0.01)


def test_effort_for_interpolates_and_extrapolates():
    effort = np.array([1.0, 2, 4])
    table = pd.DataFrame({"cv": np.sqrt(0.01 + 0.08 / effort), "floor": 0.0, "effort": effort})
    table["power"] = [0.2880, 0.5079, 0.7996]  # of a change that is 1.4 √effort standard errors
    result = SurveyPlan(table.set_index("effort"), [], pd.DataFrame())
    for wanted in (0.5, 3, 16):
        assert result.effort_for(cv=np.sqrt(0.01 + 0.08 / wanted)) == pytest.approx(wanted)
    assert result.effort_for(power=0.9) == pytest.approx(5.36, abs=0.02)
    both = pd.concat({20: result.table, 60: result.table / 2}, names=["lag"])
    needed = SurveyPlan(both, [], pd.DataFrame()).effort_for(cv=0.15)
    assert needed.to_dict() == pytest.approx({20: 6.4, 60: 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": None}, "either a fit"),
        ({"vary": {"efort": [1]}}, "effort"),
        ({"vary": {"effort": 2}}, "a list"),
        ({"vary": {"effort": [0]}}, "above 0"),
        ({"vary": {"observers": [2]}}, "cannot be planned"),
        ({"vary": {"key": ["half"]}}, "with key half"),
        ({"change": -30}, "as -0.3"),
        ({"clumping": -1}, "not a CV"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        plan(known(), **{"values": VALUES} | arguments)


def test_the_command_plans_from_values_and_from_a_saved_fit(tmp_path, capsys):
    LINES.to_csv(tmp_path / "lines.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'design = "mrds"\neffort = "lines.csv"\ntruncation = 100\nkey = "half_normal"\n'
        'units = { distance = "m", effort = "km", area = "km2" }\n'
        "[values]\nkey_scale = 50\ngroup_density = 10\n"
        "[plan]\nruns = 2\nclumping = 0.4\nvary = { truncation = [60, 100] }\n"
    )
    out, options = tmp_path / "plan.csv", ["--effort", "1", "2", "--change", "-0.3", "--quiet"]
    assert main(["plan", str(tmp_path / "plan.toml"), *options, "--out", str(out)]) == 0
    table = pd.read_csv(out)
    assert len(table) == 4 and {"effort", "truncation", "cv", "power"} <= set(table)
    example_fit("mrds").save(tmp_path / "fit.nc")
    assert main(["plan", str(tmp_path / "fit.nc"), "--runs", "2", "--quiet"]) == 0
    assert "Clumping is the pilot's" in capsys.readouterr().out
