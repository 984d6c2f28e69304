"""Density over time, on transects that are searched again."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from habitats import patchy, tables
from support import KM, QUIET, ROOT, log_likelihood

import bayes_distance as bd
from bayes_distance.analysis import parse_analysis
from bayes_distance.cli import main
from bayes_distance.workflow.summaries import kept_grid

FILE = ROOT / "models" / "density.toml"
ANALYSIS = parse_analysis(FILE)
SHORT = {"draws": 200, "tune": 200, "chains": 2, **QUIET}


def shelf(density, **changes):
    formulas = ANALYSIS.arguments["formulas"] | {"group_density": density}
    return bd.example("density", formulas=formulas, **changes)


@cache
def shelf_fit(trend):
    return shelf(f"~ depth + I((depth - 50)**2) + {trend}").fit(**SHORT)


@pytest.mark.parametrize("trend", ["year", "s(year)", "(1 | year)"])
def test_each_kind_of_trend_finds_the_change_between_two_years(trend):
    fit = shelf_fit(trend)
    over_grid = fit.abundance_draws("year", ANALYSIS.grid)["abundance"]
    along_lines = fit.abundance_draws("year")["group_density"]
    change = over_grid.sel(level="2024") / over_grid.sel(level="2016")
    lower, upper = np.quantile(change, [0.025, 0.975])
    assert lower < 0.95**8 < upper < 1.02
    np.testing.assert_allclose(
        along_lines.sel(level="2024") / along_lines.sel(level="2016"), change
    )
    np.testing.assert_allclose(over_grid[..., :3].mean("level"), over_grid.sel(level="Total"))


def test_a_grid_that_lists_each_year_is_not_added_up_over_them():
    fit, cells = shelf_fit("year"), pd.read_csv(ANALYSIS.grid)
    stacked = pd.concat([cells.assign(year=year) for year in (2016, 2020, 2024)])
    with pytest.warns(bd.SurveyWarning, match="the mean of the 3"):
        total = fit.abundance(grid=stacked)["median"].iloc[0]
    by_year = fit.abundance(grid=cells, by="year")
    assert total == pytest.approx(by_year.loc[("abundance", "Total"), "median"])
    with pytest.raises(bd.InputError, match="by='year'"):
        fit.abundance(grid=cells)


def test_visits_count_as_transects_with_labels_of_their_own():
    def relabelled(name):
        table = pd.read_csv(ANALYSIS.arguments[name])
        return table.assign(transect=table["transect"] + "-" + table["year"].astype(str))

    apart = bd.example("density", data=relabelled("data"), effort=relabelled("effort"))
    expected = log_likelihood(apart, ANALYSIS.values)
    assert log_likelihood(bd.example("density"), ANALYSIS.values) == pytest.approx(expected)
    places = pd.read_csv(ANALYSIS.arguments["effort"])["transect"].nunique()
    assert len(shelf("~ (1 | transect)")._survey.parameters.effects[0].levels) == places


def test_a_simulated_survey_keeps_its_visits():
    survey = bd.example("density").simulate(ANALYSIS.values, seed=1)
    observed = bd.example("density", data=survey)._survey.estimator.counts.observed
    by_year = survey.dropna().groupby("year").size()
    assert observed.reshape(3, -1).sum(axis=1).tolist() == by_year.tolist()


def test_visits_that_cannot_be_told_apart_are_not_guessed():
    with pytest.raises(bd.InputError, match="Add a column 'year'"):
        shelf("~ 1", data=pd.read_csv(ANALYSIS.arguments["data"]).drop(columns="year"))
    with pytest.raises(bd.InputError, match="listed twice.*'occasion': 'year'"):
        bd.example("density", columns={"occasion": None})
    sightings, segments = tables()
    flat = segments.merge(sightings.assign(year=2020 + sightings.index % 2), how="left")
    flat = flat.fillna({"year": 2020})
    with pytest.raises(bd.InputError, match="a row for each transect and year"):
        patchy(data=flat, effort=None, formulas={"group_density": "~ year"})
    with pytest.warns(bd.SurveyWarning, match="'year' looks like repeat surveys"):
        patchy(data=flat, effort=None, formulas={"group_density": "~ depth"})


def test_with_two_cameras_each_year_stands_for_the_whole_region():
    transects = pd.read_csv(ROOT / "models" / "data" / "simulated_porpoises_transects.csv")
    transects = transects.assign(year=[2019, 2024] * 5)
    fit = bd.example("lce", effort=transects, formulas={"group_density": "~ year"}).fit(**SHORT)
    by_year = fit.abundance_draws("year")["abundance"]
    over_grid = fit.abundance_draws("year", pd.DataFrame({"area": [1000, 2000]}))["abundance"]
    np.testing.assert_allclose(by_year[..., :2], over_grid[..., :2])
    assert np.isfinite(fit.plot_effect("year").lines[0].get_ydata()).all()


def test_with_two_cameras_a_stratum_that_was_skipped_in_one_year_is_warned_of():
    transects = pd.read_csv(ROOT / "models" / "data" / "simulated_porpoises_transects.csv")
    transects = transects.assign(year=[2019] * 9 + [2024], stratum=["A"] * 5 + ["B"] * 5)
    model = bd.example("lce", effort=transects, formulas={"group_density": "~ year"})
    fit = model.fit(20, tune=50, chains=1, seed=1, progressbar=False)
    with pytest.warns(bd.SurveyWarning, match="was not surveyed in 2024"):
        fit.abundance(by="year")


def test_models_with_counts_are_compared_only_with_each_other():
    result = bd.compare({"habitat": shelf_fit("year"), "even": shelf("~ 1").fit(**SHORT)})
    assert list(result.table.index) == ["habitat", "even"]
    plain, counted = (
        patchy(independence="full", formulas=formulas).fit(**SHORT)
        for formulas in (None, {"group_density": "~ 1"})
    )
    with pytest.raises(bd.InputError, match="'plain' does not model the counts"):
        bd.compare({"plain": plain, "counted": counted})


def test_the_command_writes_cells_and_maps_and_the_fit_keeps_its_grid(tmp_path, capsys):
    short = ["--draws", "100", "--tune", "150", "--chains", "2", "--quiet"]
    assert main(["fit", str(FILE), "--out", str(tmp_path), *short]) == 0
    printed = capsys.readouterr().out
    assert "From 2016 to 2024, abundance changed by -" in printed
    assert printed.count("97.5%") == 1 and "R-hat" in printed  # one table of totals
    cells, totals = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("predictions", "abundance"))
    by_year = cells.groupby("year")["abundance_mean"].sum()
    np.testing.assert_allclose(by_year, totals["mean"][:3])
    assert 'alt="Maps of density' in (tmp_path / "report.html").read_text(encoding="utf-8")
    saved = bd.load(tmp_path / "fit.nc")
    assert len(kept_grid(saved.idata)) == len(cells) / 3
    again = saved.abundance(by="year", grid=ANALYSIS.grid)
    np.testing.assert_allclose(again["median"], totals["median"])


def test_two_cameras_may_fly_the_same_transects_again():
    lines = pd.DataFrame({"transect": ["a", "b"] * 2, "year": [2019, 2019, 2024, 2024]})
    found = lines.merge(pd.DataFrame({"position": [1, 1.01, 5], "camera": [1, 2, 1]}), how="cross")
    halves = pd.DataFrame({"start": [0, 4], "end": [4, 10], "depth": [1, 2]})
    given = {"data": found[1:], "effort": lines.assign(effort=10)}
    given["sections"] = lines.merge(halves, how="cross")
    values = {"group_density_coef": [0, -0.1, 0.2], "surface_fraction": 0.7, "movement": 0.008}

    def flown(**tables):
        flight = {"half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.3, "units": KM}
        formulas = {"group_density": "~ I(year - 2019) + depth"}
        return bd.LCE(**given | tables, **flight, formulas=formulas, priors={"dive_cycle": 110})

    apart = {k: t.assign(transect=t["transect"] + t["year"].astype(str)) for k, t in given.items()}
    assert log_likelihood(flown(), values) == pytest.approx(log_likelihood(flown(**apart), values))
    assert np.isfinite(log_likelihood(flown(data=flown().simulate(values, seed=1)), values))
    with pytest.raises(bd.InputError, match="Add a column 'year'"):
        flown(sections=given["sections"].drop(columns="year"))


def yearly(fit, grid=None, by="year"):
    return fit.abundance(by=by, grid=grid).loc["abundance", "median"].to_numpy()


@pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")
@pytest.mark.parametrize("name", ["charted", "survey"])
def test_an_unused_column_of_a_grid_changes_nothing(name):
    fit, cells = shelf_fit("year"), pd.read_csv(ANALYSIS.grid)
    marked = cells.assign(**{name: np.where(cells["east"] < cells["east"].median(), 1998, 2011)})
    stacked = pd.concat([marked.assign(year=year) for year in (2016, 2020, 2024)])
    for grid in (marked, stacked, marked.drop(columns=["east", "north"])):
        np.testing.assert_allclose(yearly(fit, grid), yearly(fit, cells))


def test_a_grid_with_cells_twice_or_missing_in_one_year_is_warned_of():
    fit, cells = shelf_fit("year"), pd.read_csv(ANALYSIS.grid)
    with pytest.warns(bd.SurveyWarning, match="50% of the cells lie where another does"):
        yearly(fit, pd.concat([cells, cells]))
    for share in (0.7, 0.1):
        last = cells.sample(frac=share, random_state=1).assign(year=2024)
        with pytest.warns(bd.SurveyWarning, match=f"2024 have {1 - share:.0%} less area"):
            yearly(fit, pd.concat([cells.assign(year=2016), last]))


def test_levels_that_the_model_holds_equal_are_warned_of():
    fit, cells = shelf("~ depth").fit(**SHORT), pd.read_csv(ANALYSIS.grid)
    for grid in (None, pd.concat([cells.assign(year=year) for year in (2016, 2024)])):
        with pytest.warns(bd.SurveyWarning, match=r"holds its levels equal.*C\(year\)"):
            fit.abundance(by="year", grid=grid)


def test_stands_labelled_by_year_divide_the_area():
    segments = pd.read_csv(ANALYSIS.arguments["effort"])
    planted = np.array([1975, 1990, 2005])[pd.factorize(segments["transect"])[0] % 3]
    fit = shelf("~ depth", effort=segments.assign(planted=planted, area=3000)).fit(**SHORT)
    draws = fit.abundance_draws("planted")
    assert draws.attrs["read_as"] == "planted as kind of transect"
    np.testing.assert_allclose(draws["abundance"][..., :3].sum("level"), draws["abundance"][..., 3])


@pytest.mark.parametrize("name", ["cruise", "leg"])
def test_repeat_surveys_under_another_name_are_warned_of_until_declared(name):
    def renamed(argument):
        table = pd.read_csv(ANALYSIS.arguments[argument])
        table[name] = table.pop("year").map({2016: "A", 2020: "B", 2024: "C"})
        return table.assign(transect=table["transect"] + table[name], area=3000)

    given = {"data": renamed("data"), "effort": renamed("effort")}
    with pytest.warns(bd.SurveyWarning, match=f"divide the area.*'occasion': '{name}'"):
        yearly(shelf(f"~ {name}", **given).fit(**SHORT), by=name)
    fit = shelf(f"~ {name}", **given, columns={"occasion": name}).fit(**SHORT)
    over_grid = yearly(fit, pd.DataFrame({"area": [3000]}), name)
    np.testing.assert_allclose(yearly(fit, by=name)[:3], over_grid[:3])
