"""Dives under two cameras, the time in view, time removal, and tags that record depths."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from support import (
    KM,
    QUIET,
    ROOT,
    SEARCH,
    TRACKS,
    assert_gradient,
    assert_zero_mean_score,
    log_likelihood,
    shared,
    theta_of,
    warnings_of,
)

import bayes_distance as bd

TIMES = {"surface_time": 54, "dive_time": 154}
LINES = pd.DataFrame({"transect": range(10), "effort": 10.0, "window": [3.0, 40.0] * 5})
AERIAL = {"truncation": 0.5, "effort": LINES, "units": KM, "formulas": {"detection": "~ distance"}}
PAIR = {"detection_coef": [2, -8]}
OWN = {
    "MRDS": ({"independence": "full"}, PAIR),
    "MultiObserver": ({}, PAIR | {"detectability_sd_coef": [-1, 0]}),
    "Unmatched": (
        {"independence": "full", "max_gap": 0.05},
        PAIR | {"position_sd": 0.005, "distance_sd": 0.1, "group_density": 8},
    ),
}


def tags(spread=0.0, cv=0.5, count=6, seed=0):
    rng = np.random.default_rng(seed)
    means = np.tile([54, 154] * rng.lognormal(0, [0, spread], (count, 2)), 40).ravel()
    columns = {"tag": np.repeat(range(count), 80), "surface": np.tile([1, 0], 40 * count)}
    return pd.DataFrame(columns | {"duration": rng.gamma(cv**-2, means * cv**2)})


def aerial(design="MRDS", values=None, **arguments):
    own, truth = OWN[design]
    arguments = AERIAL | own | {"time_in_view": 30, "priors": TIMES} | arguments
    truth = truth | (values or {})
    table = bd.simulate(getattr(bd, design), {"group_density": 8} | truth, seed=1, **arguments)
    return getattr(bd, design)(table, **arguments), truth


# Two cameras.

FLIGHT = {"length": 400, "half_width": 0.125, "lag": 20, "speed": "100 knots", "max_move": 0.2}
FLIGHT |= {"units": {"distance": "km"}, "priors": {"dive_cycle": 110}}
FLOWN = {"group_density": 3, "surface_fraction": 0.5, "movement": 0.008}
REGULAR = {"surface": 1 / 2, "dive": 1 / 3}


def cameras(**arguments):
    return bd.LCE(ROOT / "tests" / "data" / "cases" / "cameras_regular.csv", **FLIGHT | arguments)


@pytest.mark.parametrize(
    ("cv", "expected"), [(None, -425.51838), ({"surface": 0.5}, -422.22948), (REGULAR, -420.01157)]
)
def test_the_cameras_reference_values(cv, expected):
    assert log_likelihood(cameras(bout_cv=cv), FLOWN) == pytest.approx(expected, abs=1e-4)
    by_times = cameras(bout_cv=cv, priors={"surface_time": 55, "dive_time": 55})
    values = {"group_density": 3, "movement": 0.008}
    assert log_likelihood(by_times, values) == pytest.approx(expected, abs=1e-4)


def test_the_shape_removes_the_cameras_bias():
    model = cameras(bout_cv=REGULAR)
    assert float(model.mle().estimates["density"]) == pytest.approx(3.1213, abs=1e-3)
    assert float(model.ccr(resamples=0).estimates["density"]) == pytest.approx(3.2, rel=0.1)
    assert float(cameras().ccr(resamples=0).estimates["density"]) > 4.3


@pytest.mark.parametrize("cv", [REGULAR, 2, {"surface": 0.8}])
def test_the_cameras_gradient_and_simulator(cv):
    model = cameras(bout_cv=cv)
    assert_gradient(model._survey.likelihood, theta_of(model, FLOWN))
    assert_zero_mean_score(model, FLOWN, surveys=15)


@pytest.mark.parametrize("cv", [None, "tags"])
def test_cameras_average_over_animals_that_differ(cv):
    formulas = {"dive_time": "~ (1 | tag)"}
    model = cameras(tags=tags(0.5), bout_cv=cv, formulas=formulas, priors=None)
    values = {"group_density": 3, "movement": 0.008, "surface_time": 54, "dive_time_coef": [5]}
    values |= {"dive_time_tag_sd": 0.6, "dive_time_tag": np.zeros(6)}
    assert_gradient(model._survey.likelihood, theta_of(model, values))
    fraction = stats.norm(5, 0.6).expect(lambda x: 54 / (54 + np.exp(x)), lb=0, ub=10)
    esw = model.evaluate(values)["esw_observer"][0]
    assert float(esw) == pytest.approx(0.125 * fraction, rel=1e-4)
    count = np.mean([len(model.simulate(values, seed=seed)) for seed in range(40)])
    assert count == pytest.approx(2 * 300 * fraction, rel=0.06)


def test_ccr_takes_the_tags_estimates_and_their_error():
    records = tags()
    found = cameras(tags=records, bout_cv="tags", priors=None).ccr(resamples=10, **QUIET)
    fraction = records["duration"][::2].sum() / records["duration"].sum()
    assert float(found.estimates["surface_fraction"]) == pytest.approx(fraction, rel=0.03)
    assert 0 < np.ptp(found.intervals["surface_fraction"].values) < 0.06


def test_a_fit_says_when_regular_dives_hide_density():
    flight = FLIGHT | {"lag": 55, "bout_cv": 0.4}
    table = bd.simulate(
        "lce", FLOWN | {"surface_fraction": 0.12, "movement": 0.004}, seed=1, **flight
    )
    found = warnings_of(bd.LCE(table, **flight).fit, 200, tune=200, chains=1, **QUIET)
    assert any("Density is barely identified" in each for each in found)


def test_sensitivity_varies_the_cameras_assumed_shape():
    change = cameras().fit(300, chains=2, **QUIET).sensitivity().by_assumption["change"]
    assert change["more regular bouts (CVs 0.5 and 0.5)"] < -0.15


# The time in view.


@pytest.mark.parametrize(
    ("seconds", "exponential", "regular"),
    [(0, 54 / 208, 54 / 208), ("6 s", 0.287907, 0.288461), ("2 min", 0.660339, 0.769511)],
)
def test_the_reference_availability(seconds, exponential, regular):
    for cv, expected in ((None, exponential), ({"dive": 0.5}, regular)):
        model, values = aerial(time_in_view=seconds, bout_cv=cv)
        assert float(model.evaluate(values)["availability"]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("design", OWN)
def test_availability_multiplies_detection(design):
    model, values = aerial(design)
    found = model.evaluate(values)
    without = type(model)(model._survey.spec.data, **AERIAL | OWN[design][0])
    if design == "Unmatched":
        values = values | {"group_density": 8 * 0.390667}
    plain = without.evaluate(values)
    for name in ("g0", "p_detect", "esw", "esw_observer"):
        np.testing.assert_allclose(found[name].values, 0.390667 * plain[name].values, rtol=2e-3)
    assert float(found["density"]) == pytest.approx(float(plain["density"]) / 0.390667, rel=2e-3)
    assert float(found["density"]) == pytest.approx(8, rel=0.25)
    np.testing.assert_allclose(found["log_likelihood"], plain["log_likelihood"], atol=1e-3)


@pytest.mark.parametrize("design", OWN)
@pytest.mark.parametrize("cv", [0.4, 2])
def test_simulated_dives_give_the_availability_of_each_transect(design, cv):
    model, values = aerial(design, time_in_view="window", bout_cv=cv)
    table = model.simulate(values | {"group_density": 300}, seed=2)
    counts = table.groupby("window").size()
    dive = stats.gamma(cv**-2, scale=154 * cv**2)
    short, long = (54 + integrate.quad(dive.sf, 0, seconds)[0] for seconds in (3, 40))
    assert counts[40] / counts[3] == pytest.approx(long / short, rel=0.1)


@pytest.mark.parametrize("design", OWN)
def test_tags_that_differ_have_a_gradient(design):
    formulas = {"detection": "~ distance", "dive_time": "~ (1 | tag)"}
    values = {"surface_time": 50, "dive_time_coef": [5], "dive_time_tag_sd": 0.5}
    values["dive_time_tag"] = np.linspace(-0.3, 0.3, 6)
    given = {"tags": tags(0.4), "bout_cv": 0.5, "priors": None, "formulas": formulas}
    model, values = aerial(design, values, **given)
    likelihood, theta = model._survey.likelihood, theta_of(model, values)
    assert_gradient(likelihood, theta)
    assert likelihood.run(theta)[0] == pytest.approx(log_likelihood(model, values), abs=0.01)

    def available(log_dive):
        dive = np.exp(log_dive)
        return (50 + integrate.quad(stats.gamma(4, scale=dive / 4).sf, 0, 30)[0]) / (50 + dive)

    expected = stats.norm(5, 0.5).expect(np.vectorize(available), lb=2, ub=8)
    assert float(model.evaluate(values)["availability"]) == pytest.approx(expected, rel=1e-3)


@cache
def uncertain_fit():
    priors = TIMES | {"surface_time": bd.Prior("LogNormal", mu=4, sigma=0.3)}
    model = aerial(values={"surface_time": 54}, time_in_view=0, priors=priors)[0]
    return model.fit(500, chains=2, **QUIET)


def test_its_uncertainty_reaches_the_total_and_the_predictions():
    fit = uncertain_fit()
    cv = fit.variance_components()["cv"]
    assert cv["availability"] == pytest.approx(0.3 * 154 / 208, rel=0.2)
    assert cv["total"] > 0.85 * cv["availability"] > cv["detection"]
    found = fit.predict({"distance": 0})["median"][0]
    assert found["p_team"] == pytest.approx(found["g0"]) and found["p_1_given_2"] > 0.7
    assert fit.plot_availability().get_xlabel() == "Time in view (s)"
    with pm.Model():
        assert fit.model.build()["availability"].ndim == 0


def test_a_plan_varies_the_window_and_the_number_of_tags():
    values = {"dive_cycle": 208, "surface_fraction": 0.26}
    model, values = aerial(values=values, tags=tags(cv=1, count=2), priors=None, time_in_view=6)
    vary = {"time_in_view": [6, 60], "tags": [1, 16]}
    table = bd.plan(model, values, vary=vary, runs=4, clumping=0, **QUIET).table
    assert table["sightings"][60, 1] > 1.4 * table["sightings"][6, 1]
    assert table["floor"][6, 16] < table["floor"][6, 1] / 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"priors": None}, "time_in_view: .* Give `tags`"),
        ({"priors": {"dive_time": 154}}, "time_in_view: .* both mean times"),
        ({"time_in_view": -1}, "time_in_view: -1"),
        ({"time_in_view": "windw"}, "no column 'windw'.*window"),
        ({"time_in_view": "window", "effort": LINES.assign(window=-1)}, "row 0, column 'window'"),
        ({"time_in_view": None, "priors": None, "tags": tags()}, "tags: .* Give `time_in_view`"),
        ({"surface_depth": 2}, "surface_depth: there are no tags"),
        ({"formulas": {"dive_time": "~ distance"}}, "cannot use distance"),
        (
            {
                "formulas": {"dive_time": "~ (1 | tag)"},
                "priors": {"dive_time_coef": [5], "surface_time": 54},
            },
            "when `tags` is given",
        ),
    ],
)
def test_a_window_refuses(given, message):
    with pytest.raises(bd.InputError, match=message):
        aerial(**given)


def test_a_second_correction_and_a_long_window_get_warnings():
    with pytest.warns(bd.SurveyWarning, match="corrected twice"):
        aerial(multipliers={"availability": 0.4})
    found = warnings_of(aerial(time_in_view=200)[0].fit, 100, chains=1, **QUIET)
    assert any("long beside dives" in each for each in found)


# Records of depths.


def depths(bouts):
    """A reading each second. Bouts of whole seconds then come back exactly."""
    frame = bouts.loc[bouts.index.repeat(bouts["duration"])]
    depth = np.where(frame["surface"], 0.5, 3 + frame.groupby(level=0).cumcount())
    return pd.DataFrame(
        {"tag": frame["tag"], "time": frame.groupby("tag").cumcount(), "depth": depth}
    )


WHOLE = tags(count=2).assign(duration=lambda each: np.ceil(each["duration"]).astype(int))
RATES = {"dive_cycle": 200, "surface_fraction": 0.3}


def of_tags(table, **arguments):
    model, values = aerial(values=RATES, tags=table, priors=None, bout_cv=0.5, **arguments)
    return model.evaluate(values)["log_likelihood"].values[-table["tag"].nunique() :]


def test_depths_give_the_bouts_and_gaps_are_breaks():
    record = depths(WHOLE).reset_index(drop=True)
    bouts = WHOLE.drop(index=[0, 80]).astype({"duration": float})
    bouts.loc[[79, 159], "duration"] -= 0.5  # the last reading is in the middle of its second
    apart = of_tags(bouts)
    assert of_tags(record.sample(frac=1, random_state=0), surface_depth=2) == pytest.approx(apart)
    as_one = record.assign(time=record["time"] + 10**6 * record["tag"], tag="a")
    assert of_tags(as_one, surface_depth=2) == pytest.approx([apart.sum()])
    dated = as_one.assign(time=pd.to_datetime(as_one["time"], unit="s"))
    assert of_tags(dated, surface_depth=2) == pytest.approx([apart.sum()])


@pytest.mark.parametrize("cv", [None, 0.5])
def test_mmpp_takes_depths_with_breaks(cv):
    record = depths(WHOLE).query("time < 3000 or time > 3500")
    values = RATES | {"cue_rate": 0.03, "level": 0.6, "shape": 3, "scale_coef": [6.5, 0]}
    with pytest.warns(bd.SurveyWarning, match="Use bout_cv") if cv is None else nullcontext():
        model = bd.MMPP(TRACKS, **SEARCH, tags=record, surface_depth=2, bout_cv=cv)
    assert "2 breaks" in str(model)
    if cv is not None:
        found = model.evaluate(values)["log_likelihood"].values[-2:]
        assert found == pytest.approx(of_tags(record, surface_depth=2))
    assert_gradient(model._survey.likelihood, theta_of(model, values))


def test_the_report_varies_the_depth(tmp_path):
    given = {"tags": depths(WHOLE), "surface_depth": 8, "priors": None, "bout_cv": "tags"}
    fit = aerial(values=RATES, **given)[0].fit(200, chains=2, **QUIET)
    fit.save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    change = fit.sensitivity().by_assumption["change"]
    assert change["a surface_depth of 16"] < -0.03 and change["a surface_depth of 4"] > 0.02
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("Availability by depth", "availability in 30 s", "Osmek", "tags: mean dive"):
        assert words in page


@pytest.mark.parametrize(
    ("change", "depth", "message"),
    [
        (lambda d: d, None, "give `surface_depth`"),
        (lambda d: d, "2 m", "surface_depth: '2 m' is not a depth"),
        (lambda d: d, 5000, "column 'tag': tag 0 never crosses"),
        (lambda d: d.assign(depth=-d["depth"]), 2, "column 'depth': the depths are negative"),
        (lambda d: d.assign(time=d["time"] // 2), 2, "column 'time': this tag has two readings"),
    ],
)
def test_depths_are_refused(change, depth, message):
    with pytest.raises(bd.InputError, match=message):
        of_tags(change(depths(WHOLE)), surface_depth=depth)


def test_sparse_readings_get_a_warning():
    found = warnings_of(of_tags, depths(WHOLE)[::40], surface_depth=2)
    assert any("40 s apart" in each for each in found)


def test_a_total_that_rests_on_a_default_prior_says_so():
    dives = {"dive_cycle": 1702.08, "surface_fraction": 121.824 / 1702.08}
    search = {"truncation": 2000, "forward_limit": 4500, "speed": 3.383901}
    table = pd.read_csv(shared("data/beaked_whales.csv"))[["x", "y"]]
    with pytest.warns(bd.SurveyWarning, match="as long as they are at the surface, fix both"):
        bd.MMPP(table, **search, priors=dives)
    for fixed, warns in (({"level": 1}, True), ({"level": 1, "cue_rate": 1}, False)):
        found = warnings_of(bd.MMPP(table, **search, priors=dives | fixed).fit, 500, **QUIET)
        assert any("default prior for cue_rate" in each for each in found) == warns


# Time removal.

EDGES = [0, 2, 4, 6, 8, 10]
POINTS = pd.DataFrame({"transect": range(100), "effort": 1, "hour": np.linspace(-1, 1, 100)})
COUNT = {"truncation": 100, "transect": "point", "effort": POINTS, "intervals": EDGES}
COUNT |= {"units": {"distance": "m", "area": "ha"}}
SUNG = {"key_scale": 50, "availability_rate": 0.2}
PROMPT = {"prompt_fraction": bd.Prior("Beta", alpha=1, beta=2)}


def counted(values=SUNG, design="MRDS", **arguments):
    arguments = COUNT | ({"key": "half_normal"} if design == "MRDS" else {}) | arguments
    table = bd.simulate(getattr(bd, design), {"group_density": 3} | values, seed=1, **arguments)
    return getattr(bd, design)(table, **arguments), table, arguments


def chickadees(**arguments):
    table = pd.read_csv(shared("data/forest_birds.csv")).query("species == 'BOCH'")
    given = {"effort": shared("data/forest_visits.csv"), "bins": {1: (0, 25), 2: (25, 50)}}
    given |= {"columns": {"distance": "band", "occasion": ["year", "visit"]}, "truncation": None}
    return bd.MRDS(table, key="half_normal", **COUNT | given | arguments)


def test_the_forest_birds_reference_values():
    model, values = chickadees(), {"key_scale": 30, "availability_rate": 0.15}
    for prompt, expected in (
        (0, [-1038.95217, 0.77687, 0.38878]),
        (0.3, [-1033.17634, 0.843809, 0.35793]),
    ):
        found = model.evaluate(values | {"prompt_fraction": prompt})
        found = [found["log_likelihood"].sum(), found["availability"], found["density"]]
        np.testing.assert_allclose(found, expected, atol=1e-4)
    assert float(model.mle().estimates["density"]) == pytest.approx(0.77375, abs=1e-4)
    assert chickadees(priors=PROMPT).mle().log_likelihood == pytest.approx(-957.59971, abs=1e-3)
    formulas = {"availability_rate": "~ hour", "group_density": "~ basal_area"}
    values = {"key_scale": 30, "availability_rate_coef": [-1.8, -0.1]}
    values["group_density_coef"] = [-0.3, 0.2]
    model = chickadees(counts="poisson", formulas=formulas)
    assert log_likelihood(model, values) == pytest.approx(-2682.40981, abs=1e-3)


def test_the_forest_birds_fail_the_check_and_are_sensitive_to_prompt_birds():
    fit = chickadees().fit(500, chains=2, **QUIET)
    assert "first detected in minutes 2 to 4" in fit.check().flagged
    assert fit.sensitivity().by_assumption["change"]["prompt_fraction estimated"] > 0.2
    assert len(fit.plot_availability().patches) == 5


@pytest.mark.parametrize("column", ["interval", "minute"])
@pytest.mark.parametrize("design", ["MRDS", "MultiObserver"])
def test_the_times_likelihood_gradient_and_simulator(design, column):
    values = {"availability_rate_coef": [-1.6, 0.5], "prompt_fraction": 0.3}
    of_team = {"detection_coef": [2, 0, 0, -0.05], "detectability_sd_coef": [-1, 0]}
    own = {"key_scale": 50} if design == "MRDS" else of_team
    given = {"formulas": {"availability_rate": "~ hour"}, "priors": PROMPT}
    model, table, arguments = counted(values | own, design, columns={column: "when"}, **given)
    plain = arguments | dict.fromkeys(["intervals", "formulas", "priors", "columns"])
    added = log_likelihood(model, values | own) - log_likelihood(type(model)(table, **plain), own)

    seen = table.dropna(subset="when")
    wait, when = stats.expon(scale=np.exp(1.6 - 0.5 * seen["hour"])), seen["when"]
    direct = 0.7 * (wait.cdf(2 * when) - wait.cdf(2 * when - 2)) + 0.3 * (when == 1)
    direct = direct if column == "interval" else np.where(when == 0, 0.3, 0.7 * wait.pdf(when))
    assert added == pytest.approx(np.log(direct / (1 - 0.7 * wait.sf(10))).sum(), abs=0.02)
    assert_gradient(model._survey.likelihood, theta_of(model, values | own))
    assert_zero_mean_score(model, values | own, surveys=15)


def test_the_counts_simulator_allows_for_silent_birds():
    formulas = {"availability_rate": "~ hour", "group_density": "~ 1"}
    values = {"key_scale": 50, "availability_rate_coef": [-2.5, 1], "group_density": 3}
    model = counted(values, formulas=formulas, counts="poisson")[0]
    assert_gradient(model._survey.likelihood, theta_of(model, values))
    assert_zero_mean_score(model, values, surveys=15)


def test_observers_give_the_earlier_interval_and_a_blank_says_nothing():
    table = pd.DataFrame({"object": [1, 1, 2, 2, 3, 3], "observer": [1, 2] * 3})
    table["distance"] = 20 * table["object"]
    table = table.assign(detected=[1, 1, 0, 1, 1, 1], interval=[3, 2, 0, 5, None, None])
    given = {"truncation": 100, "transect": "point", "independence": "full"}
    values = {"detection_coef": [1, 0, -0.01]}
    timed = bd.MRDS(table, intervals=EDGES, **given).evaluate(values | {"availability_rate": 0.2})
    plain = bd.MRDS(table, **given)
    shares = np.diff(stats.expon.cdf(EDGES, scale=5)) / stats.expon.cdf(10, scale=5)
    added = timed["log_likelihood"] - plain.evaluate(values)["log_likelihood"]
    np.testing.assert_allclose(np.exp(added), [shares[1], shares[4], 1])
    assert "The column 'interval' may say" in str(plain) and "`intervals`" in str(plain)


@pytest.mark.parametrize(
    ("cells", "given", "message"),
    [
        ({"interval": 6}, {}, r"row \d+, column 'interval': 6 is not one of the intervals"),
        ({"interval": 0}, {}, "numbered from 1 to 5"),
        ({"interval": None}, {}, "column 'interval': the value is missing"),
        ({"minute": 11}, {"columns": {"interval": None}}, "11 is not within the count"),
        ({}, {"intervals": [0, 3, 2]}, "intervals: .* are not edges that rise"),
        ({}, {"intervals": [2, 4, 6, 8, 10]}, "rise from 0"),
        ({}, {"intervals": 5}, "intervals: 5"),
        ({}, {"time_in_view": 6}, "Keep one of them"),
        ({}, {"transect": "line", "effort": None, "units": KM}, "intervals: they are for points"),
    ],
)
def test_a_count_refuses(cells, given, message):
    _, table, arguments = counted()
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(table.assign(**cells), **arguments | given)


def test_whole_minutes_and_a_short_count_get_warnings():
    _, table, arguments = counted()
    with pytest.warns(bd.SurveyWarning, match="whole numbers"):
        bd.MRDS(table.rename(columns={"interval": "minute"}), **arguments)
    for edges, warns in (([0, 0.5, 1], True), (EDGES, False)):
        found = warnings_of(counted(intervals=edges)[0].fit, 300, chains=2, **QUIET)
        assert any("too short to show" in each for each in found) == warns


def test_a_plan_varies_the_length_of_the_count():
    vary = {"intervals": [[0, 2, 4], [0, 4, 8, 12, 16]]}
    short, long = bd.plan(counted()[0], SUNG, vary=vary, runs=4, clumping=0, **QUIET).table.iloc
    assert long["sightings"] / short["sightings"] == pytest.approx(0.959 / 0.551, rel=0.25)
    assert long["cv"] < short["cv"] / 1.5
