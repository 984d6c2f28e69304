"""Several surveys as one model."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import KM, QUIET, SEARCH, assert_gradient, log_likelihood, theta_of

import bayes_distance as bd
from bayes_distance.cli import main
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore:NOT CONVERGED")

SHORT = {"draws": 200, "tune": 200, "chains": 1, **QUIET}
SURFACE = {"group_density": "~ east"}
METRES = {"distance": "m", "effort": "km", "area": "ha"}
GRID = pd.DataFrame({"east": np.linspace(0.05, 1.45, 15), "north": 0.0, "area": 100.0})
TOTAL = 100 * np.exp(-1 + GRID["east"]).sum()
SEEN = bd.Prior("LogNormal", mu=np.log(0.5), sigma=0.1)


def tables(seed, east, width, seen=1.0, **columns):
    """Sightings and effort, where density is exp(east - 1) per km² and σ is half the width."""
    rng = np.random.default_rng(seed)
    effort = pd.DataFrame({"transect": range(40), "effort": 10.0, "east": np.linspace(*east, 40)})
    present = rng.poisson(np.exp(effort["east"] - 1) * 20 * width * seen)
    table = pd.DataFrame({"transect": effort["transect"].repeat(present)})
    table["distance"] = rng.uniform(0, width, len(table))
    is_seen = rng.uniform(size=len(table)) < np.exp(-2 * (table["distance"] / width) ** 2)
    return table[is_seen], effort.assign(north=0.0, **columns)


def ship(more=None, **columns):
    table, effort = tables(1, (0, 1), 2, **columns)
    arguments = {"key": "half_normal", "units": KM} | (more or {})
    return bd.MRDS(table.assign(**effort.filter(["year"]).iloc[0]), 2, effort=effort, **arguments)


def plane(more=None, seen=0.5, east=(0.5, 1.5), **columns):
    """In other units. It sees half of the animals."""
    table, effort = tables(2, east, 1, seen, **columns)
    table = table.assign(distance=1000 * table["distance"], **effort.filter(["year"]).iloc[0])
    arguments = {"key": "half_normal", "units": METRES, "multipliers": {"up": SEEN}} | (more or {})
    return bd.MRDS(table, 1000, effort=effort, **arguments)


@cache
def joint_fit():
    return bd.Joint({"ship": ship(), "plane": plane()}, SURFACE).fit(**SHORT)


def test_the_likelihood_is_the_sum_of_the_surveys():
    model = bd.Joint({"ship": ship(), "plane": plane()}, SURFACE)
    values = {"group_density_coef": [-1, 0.9], "plane::multiplier_up": 0.45}
    values |= {"ship::key_scale": 1.1, "ship::dispersion": 9}
    values |= {"plane::key_scale": 480, "plane::dispersion": 4}
    of_ship = {"group_density_coef": [-1, 0.9], "key_scale": 1.1, "dispersion": 9}
    of_plane = {"group_density_coef": [np.log(0.45 / 100) - 1, 0.9], "key_scale": 480}
    expected = log_likelihood(ship({"formulas": SURFACE}), of_ship)
    expected += log_likelihood(plane({"formulas": SURFACE}), of_plane | {"dispersion": 4})
    assert log_likelihood(model, values) == pytest.approx(expected)
    survey = model._survey
    assert_gradient(survey.likelihood, theta_of(model, values))
    layout = Layout(survey.parameters, survey.likelihood)
    point, density = layout.start()[0], Density(layout)
    assert density(point)[0] == pytest.approx(layout.log_density(point))
    steps = 1e-6 * np.eye(len(point))
    slopes = [(layout.log_density(point + h) - layout.log_density(point - h)) / 2e-6 for h in steps]
    assert density(point)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-4)
    simulated = model.simulate(values, seed=1)
    assert len(simulated["plane"]) == pytest.approx(195, rel=0.3)
    assert len(simulated["ship"]) == pytest.approx(600, rel=0.3)


def test_a_shared_smooth_gives_one_map():
    fit = bd.Joint({"ship": ship(), "plane": plane()}, {"group_density": "~ s(east)"}).fit(**SHORT)
    cells = GRID[["east"]]
    whole, of_ship, of_plane = (
        each.predict(cells)["median"].unstack()["density"]
        for each in (fit, fit["ship"], fit["plane"])
    )
    assert of_ship.to_numpy() == pytest.approx(whole)
    assert 100 * of_plane.to_numpy() == pytest.approx(whole)


def test_a_joint_fit_has_the_usual_verbs(tmp_path):
    fit = joint_fit()
    total = fit.abundance(grid=GRID).loc[("abundance", "Total")]
    assert total["median"] == pytest.approx(TOTAL, rel=0.15)
    assert "per km2, the unit of 'ship'" in str(fit)
    assert len(fit.plot_density(GRID)) == 2 and fit["plane"].plot_detection().lines
    assert list(fit.survey_table().index.unique("survey")) == ["ship", "plane"]
    assert fit.variance_components(GRID)["share"]["multipliers"] > 0
    assert "plane::multiplier_up" in fit.sensitivity(grid=GRID).by_prior.index
    vague = {"vague": {"ship::key_scale": bd.Prior("LogNormal", mu=0, sigma=2)}}
    assert len(fit.sensitivity(vague).table) == 2
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    assert again.abundance(grid=GRID).equals(fit.abundance(grid=GRID))
    assert again["plane"].abundance().equals(fit["plane"].abundance())
    page = again.report(tmp_path / "report.html", grid=GRID).read_text(encoding="utf-8")
    assert "plane: The fitted probability" in page and "where they overlap" in page
    flat = bd.Joint({"ship": ship(), "plane": plane()}, {"group_density": "~ 1"}).fit(**SHORT)
    assert bd.compare({"flat": flat, "east": fit}).table.index[0] == "east"
    assert len(fit.model.prior_check(draws=20).implied)
    for refused in (fit.plot_detection, lambda: bd.plan(fit)):
        with pytest.raises(bd.InputError, match=r"fit\['ship'\]"):
            refused()


def test_the_mle_allows_for_the_error_of_a_multiplier():
    best = joint_fit().model.mle(progressbar=False)
    assert best.converged
    assert best.estimates["group_density_coef"].values == pytest.approx([-1, 1], abs=0.25)
    assert 0.01 < best.standard_errors["plane::multiplier_up"] < 0.05


@pytest.mark.compiles
@pytest.mark.parametrize("has_surface", [True, False])
def test_it_can_be_built_into_a_pymc_model(has_surface):
    surveys = {"ship": ship(stratum="out", area=900), "plane": plane(stratum="in", area=50_000)}
    model = bd.Joint(surveys, SURFACE if has_surface else None)
    fit = model.fit(**SHORT)
    with pm.Model():
        model.build("both")["abundance"]
        trace = pm.sample(200, tune=200, chains=1, random_seed=1, progressbar=False)
    ours, theirs = (each.abundance()["median"] for each in (fit, model.fit_from(trace, "both")))
    assert theirs.to_numpy() == pytest.approx(ours, rel=0.1)


def test_overlapping_surveys_test_a_multiplier():
    name = "sightings of ship over those of plane, where they overlap"
    assert joint_fit().check(draws=100).table["tail_probability"][name] > 0.02
    wrong = bd.Joint({"ship": ship(), "plane": plane(seen=1.5)}, SURFACE).fit(**SHORT)
    assert name in wrong.check(draws=100).flagged
    apart = bd.Joint({"ship": ship(), "plane": plane(east=(2, 3))}, SURFACE).fit(**SHORT)
    assert "do not overlap" in str(apart.check(draws=20))


def test_lines_that_are_repeated_each_year_overlap():
    surveys = {}
    for seed, name in enumerate(["ship", "plane"]):
        years = [tables(seed + 2 * k, (0.01 * seed, 1), 1, year=2020 + k) for k in (0, 1)]
        table = pd.concat(own.assign(year=effort["year"][0]) for own, effort in years)
        effort = pd.concat(
            effort.assign(east=effort["east"] + 1e-9 * k) for k, (_, effort) in enumerate(years)
        )
        surveys[name] = bd.MRDS(table, 1, effort=effort, key="half_normal", units=KM)
    check = bd.Joint(surveys, SURFACE).fit(**SHORT).check(draws=20)
    assert "where they overlap" in check.table.index[-1]


def test_the_totals_of_different_strata_are_added():
    surveys = {"ship": ship(stratum="out", area=900), "plane": plane(stratum="in", area=50_000)}
    fit = bd.Joint(surveys).fit(**SHORT)
    own = {name: fit[name].abundance_draws()["abundance"].values[..., -1] for name in surveys}
    both = fit.abundance_draws()
    assert both["abundance"].sel(stratum="in").values == pytest.approx(own["plane"])
    assert both["abundance"].sel(stratum="Total").values == pytest.approx(sum(own.values()))
    assert both["density"].sel(stratum="Total").values == pytest.approx(sum(own.values()) / 1400)
    error = fit.model.mle(progressbar=False).standard_errors["abundance"]
    assert float(error) == pytest.approx(sum(own.values()).std(), rel=0.3)


def test_a_trend_runs_over_surveys_of_different_years():
    by_year = {"columns": {"occasion": "year"}}
    surveys = {"ship": ship(by_year, year=2020, area=500)}
    surveys["plane"] = plane(by_year, seen=0.25, east=(0, 1), year=2024, area=50_000)
    fit = bd.Joint(surveys).fit(**SHORT)
    trend, by_year = fit.trend(), fit.abundance(by="year").loc["abundance", "mean"]
    assert np.median(trend.change()) == pytest.approx(-0.5, abs=0.15) and not trend.warnings
    for name, year in (("ship", "2020"), ("plane", "2024")):
        own = fit[name].abundance().loc[("abundance", "Total"), "mean"]
        assert by_year[year] == pytest.approx(own, rel=0.06)
    assert by_year["Total"] == pytest.approx(by_year[:2].mean(), rel=0.05)


def test_a_parameter_or_a_multiplier_can_be_shared():
    other = ship({"multipliers": {"up": SEEN}}, stratum="b")
    surveys = {"a": ship({"multipliers": {"up": SEEN}}, stratum="a"), "b": other}
    prior = bd.Prior("LogNormal", mu=0, sigma=0.3)
    model = bd.Joint(surveys, priors={"key_scale": prior}, shared=["key_scale", "up"])
    assert f"\n  key_scale: {prior!r}" in str(model)
    values = {"key_scale": 1.2, "multiplier_up": 0.5}
    assert log_likelihood(model, values) == pytest.approx(
        2 * log_likelihood(other, {"key_scale": 1.2})
    )


@pytest.mark.parametrize("second", ["MRDS", pytest.param("MMPP", marks=pytest.mark.compiles)])
def test_tags_of_two_surveys_count_once(second):
    seconds = 20 + np.random.default_rng(0).exponential(80, 40).round()
    tags = pd.DataFrame({"tag": "a", "surface": [1, 0] * 20, "duration": seconds})
    times = {"dive_cycle": bd.Prior("LogNormal", mu=5, sigma=1)}
    more = {"tags": tags, "time_in_view": 6, "priors": times}
    surveys = {"a": ship(more, stratum="a"), "b": ship(more, stratum="b")}
    if second == "MMPP":
        effort = pd.DataFrame({"transect": range(4), "effort": 30.0, "stratum": "b"})
        arguments = SEARCH | {"effort": effort, "units": METRES, "hazard": "inverse_power"}
        truth = {"level": 0.6, "shape": 3, "scale_coef": [6, 0], "group_density": 0.004}
        truth |= {"dive_cycle": 200, "surface_fraction": 0.5, "cue_rate": 0.03}
        table = bd.simulate(bd.MMPP, truth, seed=1, tags=tags, **arguments)
        surveys["b"] = bd.MMPP(table, tags=tags, **arguments)
    model = bd.Joint(surveys)
    assert "count once" in str(model)
    fit = model.fit(20, tune=50, chains=1, **QUIET)
    terms = fit.idata["log_likelihood"]["survey"]
    assert sum("tag a" in label for label in terms["observation"].values) == 1
    theta = fit._thetas()[0]
    total = model._survey.likelihood.value_and_gradient(theta)[0]
    assert total == pytest.approx(float(terms[0, 0].sum()))
    assert np.array_equal(*(fit[k].idata["posterior"]["dive_cycle"] for k in "ab"))


def test_observers_and_cameras_share_a_surface():
    effort = pd.DataFrame({"transect": range(10), "effort": 100.0, "east": np.linspace(0, 1, 10)})
    flight = {"half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.25, "units": KM}
    flight |= {"effort": effort, "priors": {"dive_cycle": 110}}
    truth = {"surface_fraction": 0.8, "movement": 0.005, "group_density_coef": [-1, 1]}
    cameras = bd.LCE(bd.simulate(bd.LCE, truth, seed=1, formulas=SURFACE, **flight), **flight)
    fit = bd.Joint({"ship": ship(), "cameras": cameras}, SURFACE).fit(**SHORT)
    total = fit.abundance(grid=GRID).loc[("abundance", "Total"), "median"]
    assert total == pytest.approx(TOTAL, rel=0.2)
    assert fit["cameras"].pairings()["probability"].between(0, 1).all()
    assert len(fit.check(draws=10).table)


def test_an_analysis_file_has_a_table_for_each_survey(tmp_path, capsys):
    lines = ['design = "joint"', 'grid = "grid.csv"', 'formulas = {group_density = "~ east"}']
    lines.append("fit = {draws = 50, tune = 100, chains = 1, seed = 1}")
    GRID.to_csv(tmp_path / "grid.csv", index=False)
    for seed, name in enumerate(["ship", "plane"]):
        for kind, table in zip(("data", "effort"), tables(seed, (0, 1.5), 1), strict=True):
            table.to_csv(tmp_path / f"{name}_{kind}.csv", index=False)
        lines += [f"[surveys.{name}]", 'design = "mrds"', "truncation = 1", 'key = "half_normal"']
        lines += [f'data = "{name}_data.csv"', f'effort = "{name}_effort.csv"']
        lines.append('units = {distance = "km", effort = "km", area = "km2"}')
    (tmp_path / "both.toml").write_text("\n".join(lines))
    main(["fit", str(tmp_path / "both.toml"), "--out", str(tmp_path / "out"), "--quiet"])
    assert "Over the 15 cells" in capsys.readouterr().out
    main(["simulate", str(tmp_path / "out"), "--out", str(tmp_path / "new.csv")])
    assert len(pd.read_csv(tmp_path / "new_plane.csv")) > 50


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "both cover Region, so their totals cannot be added"),
        ({"formulas": SURFACE, "shared": ["key_scale"]}, "does not mean the same"),
        ({"formulas": SURFACE, "shared": ["key_scal"]}, "not a parameter.*key_scale"),
        ({"formulas": {"key_scale": "~ 1"}}, "formulas: 'key_scale' is not an option"),
        ({"formulas": {"group_density": "~ depth"}}, r"surveys\['ship'\].*'depth'"),
        ({"formulas": SURFACE, "priors": {"key_scale": 1}}, "as in 'ship::key_scale'"),
        ({"formulas": SURFACE, "priors": {"boat::key_scale": 1}}, "not a parameter"),
    ],
)
def test_what_cannot_be_joined_is_refused(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.Joint({"ship": ship(), "plane": plane()}, **arguments)


def test_a_parameter_that_one_survey_fixes_cannot_be_shared():
    with pytest.raises(bd.InputError, match="same formula and fixed values"):
        bd.Joint(
            {"a": ship(), "b": ship({"priors": {"key_scale": 1}})}, SURFACE, shared="key_scale"
        )


def test_one_stratum_cannot_have_two_areas():
    with pytest.raises(bd.InputError, match="has the area 500 in one survey and 900"):
        bd.Joint({"ship": ship(area=900), "plane": plane(area=50_000)}, SURFACE)


def test_a_species_that_one_survey_never_recorded_has_no_estimate_there(tmp_path):
    def survey(seed, stratum, species, **more):
        table, effort = tables(seed, (0, 1), 1, stratum=stratum, area=100)
        table["species"] = np.resize(species, len(table))
        return bd.MRDS(table, 1, effort=effort, key="half_normal", units=KM, **more)

    north = survey(1, "N", ["fin", "sei", "either"], unidentified={"either": ["fin", "sei"]})
    surveys = {"north": north, "south": survey(2, "S", ["fin"])}
    fit = bd.Joint(surveys).fit(**SHORT)
    with pytest.warns(bd.SurveyWarning, match="no estimate for S / sei, since") as caught:
        totals = fit.abundance(by=["stratum", "species"]).loc["abundance"]
    assert list(totals.index) == ["N / fin", "N / sei", "S / fin", "Total"]
    assert caught[0].filename == __file__

    fit.check(20)
    assert "posterior_predictive" in fit["south"].idata.children
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("Horvitz-Thompson-like estimator") == 1
