"""A trend compares occasions in their true order, by year, and over the same places."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import QUIET, ROOT, shared, warnings_of

import bayes_distance as bd

UNITS = {"distance": "m", "effort": "km", "area": "km2"}
DATES = pd.read_csv(ROOT / "tests" / "data" / "cases" / "date_order.csv")


def fitted(data, **arguments):
    given = {"truncation": 80, "key": "half_normal", "units": UNITS} | arguments
    return bd.MRDS(data, **given).fit(300, tune=300, **QUIET)


def relabelled(first, last, **arguments):
    dates = DATES["date"].map({"10/3/2021": first, "1/9/2024": last})
    table = DATES.assign(date=dates).dropna(subset="date")
    return fitted(table, **{"columns": {"occasion": "date"}} | arguments)


@pytest.mark.parametrize(
    "labels",
    [
        ("10/3/2021", "1/9/2024"),
        ("10/3/21", "1/9/24"),
        ("spring 2021", "autumn 2024"),
        ("May 2021 survey", "August 2021 survey"),
        ("visit 9", "visit 10"),
        ("11.2021", "3.2024"),
        ("15032021", "14022024"),
    ],
)
def test_occasions_are_in_order_of_time(labels):
    fit = relabelled(*labels)
    assert not warnings_of(fit.trend)
    assert tuple(fit.trend().totals.index) == labels
    assert np.median(fit.trend().change()) == pytest.approx(-0.75, abs=0.02)


@pytest.mark.parametrize(
    "labels",
    [
        ("before", "after"),
        ("3/10/2021", "9/4/2021"),
        ("Mar 2021", "Okt 2021"),
        ("Nov", "Jan"),
        ("99", "1"),
        ("2021-05-01 10:00 AM", "2021-05-01 6:00 PM"),
    ],
)
def test_an_order_that_the_labels_do_not_show_is_warned_of(labels):
    assert "do not show their order" in warnings_of(relabelled(*labels).trend)[0]


def test_only_a_categorical_whose_order_was_chosen_gives_the_order(tmp_path):
    when = DATES["date"].map({"10/3/2021": "visit 9", "1/9/2024": "visit 10"}).fillna("visit 9")
    given = {"columns": {"occasion": "date"}}
    trend = fitted(DATES.assign(date=when.astype("category")), **given).trend()
    assert list(trend.totals.index) == ["visit 9", "visit 10"]
    ordered = pd.Categorical(when, ["visit 10", "visit 9"], ordered=True)
    fitted(DATES.assign(date=ordered), **given).save(tmp_path / "fit.nc")
    assert list(bd.load(tmp_path / "fit.nc").trend().totals.index) == ["visit 10", "visit 9"]


def test_strata_that_are_surveys_are_in_order_too():
    fit = fitted(DATES.rename(columns={"date": "stratum"}), strata="replicates")
    assert np.median(fit.trend().change()) == pytest.approx(-0.75, abs=0.02)


def test_occasions_that_share_no_place_are_warned_of():
    ships = DATES.assign(transect=DATES["transect"] + DATES["date"], Survey=DATES["date"].str[-4:])
    assert "share no transect" in warnings_of(fitted(ships.drop(columns="date")).trend)[0]


@cache
def visits():
    """Two years of two visits. The first visits favour rich lines, and numbers double in a year."""
    rng = np.random.default_rng(0)
    lines = pd.DataFrame({"transect": range(30), "rich": np.linspace(-1, 1, 30)})
    times = pd.DataFrame({"year": [2020, 2020, 2021, 2021], "visit": [1, 2, 1, 2]})
    effort = lines.merge(times, how="cross").assign(effort=1.0)
    effort = effort[np.where(effort["visit"] == 1, effort["rich"] > -0.6, effort["rich"] < 0.6)]
    counts = rng.poisson(8 * np.exp(effort["rich"]) * 2.0 ** (effort["year"] - 2020))
    seen = effort.loc[effort.index.repeat(counts), ["transect", "year", "visit"]]
    return seen.assign(distance=abs(rng.normal(0, 30, len(seen)))), effort


def by_visit(formula=None):
    seen, effort = visits()
    formulas = None if formula is None else {"group_density": formula}
    return fitted(seen, effort=effort, formulas=formulas, columns={"occasion": ["year", "visit"]})


@pytest.mark.parametrize("formula", [None, "~ rich + year", "~ rich + C(year) + C(visit)"])
def test_years_with_several_visits_are_compared_as_years(formula, tmp_path):
    fit = by_visit(formula)
    trend, yearly = fit.trend(), fit.trend(over="year")
    assert list(trend.totals.index) == ["2020 / 1", "2020 / 2", "2021 / 1", "2021 / 2"]
    assert list(yearly.table.index) == ["2020 to 2021", "per year"]
    assert np.median(yearly.rate()) == pytest.approx(1, abs=0.2)
    assert np.array_equal(trend.rate(), yearly.rate())
    assert np.array_equal(trend.change(2020, 2021), trend.change())
    assert np.median(trend.change("2020 / 1", "2021 / 1")) == pytest.approx(1, abs=0.3)
    assert list(fit.trend(over="visit").totals.index) == ["1", "2"]
    for text in (str(trend), fit.report(tmp_path / "report.html").read_text("utf-8")):
        assert "From 2020 to 2021, density changed by +" in text and "% per year" in text
    with pytest.raises(bd.InputError, match="over: 'yaer' is not an option. Did you mean 'year'"):
        fit.trend(over="yaer")


def test_a_density_models_changes_compare_the_same_places():
    fit = by_visit("~ rich + year")
    totals, grid = fit.trend().totals["median"], pd.DataFrame({"rich": [0, 0.5], "area": 1})
    assert totals["2020 / 2"] < 0.8 * totals["2020 / 1"]
    assert not fit.trend().change("2020 / 1", "2020 / 2").any()
    np.testing.assert_allclose(fit.trend().change(), fit.trend(grid).change())
    both = by_visit("~ rich + C(year) + C(visit)")
    np.testing.assert_allclose(both.trend().rate(), both.trend(grid).rate())
    assert list(both.trend(grid, over="visit").totals.index) == ["1", "2"]


def test_dates_are_gathered_into_years():
    seen, effort = (
        table.assign(
            date=table["year"].astype(str) + "-0" + (table["visit"] + 4).astype(str) + "-15"
        ).drop(columns=["year", "visit"])
        for table in visits()
    )
    trend = fitted(seen, effort=effort, columns={"occasion": "date"}).trend()
    assert trend.findings[0].startswith("From 2020 to 2021") and len(trend.totals) == 4


def test_seasons_that_run_over_the_new_year_are_warned_of():
    winters = {2021: "2020-11-15", 2022: "2021-02-15", 2023: "2021-11-15", 2024: "2022-02-15"}
    seen, effort = (
        table.assign(date=(2 * table["year"] + table["visit"] - 2020).map(winters)).drop(
            columns=["year", "visit"]
        )
        for table in visits()
    )
    fit = fitted(seen, effort=effort, columns={"occasion": "date"})
    assert "9 months apart in the year" in " ".join(warnings_of(fit.trend))


def test_the_forest_birds_are_compared_by_year():
    birds = pd.read_csv(shared("data/forest_birds.csv")).query("species == 'BOCH'")
    given = {"bins": {1: (0, 25), 2: (25, 50)}, "transect": "point", "truncation": None}
    given["columns"] = {"distance": "band", "occasion": ["year", "visit"]}
    trend = fitted(birds, effort=shared("data/forest_visits.csv"), **given).trend()
    assert trend.findings[0].startswith("From 2013 to 2015")
    assert np.median(trend.change()) == pytest.approx(0.09, abs=0.04)
