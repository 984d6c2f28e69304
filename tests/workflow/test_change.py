"""`fit.trend()`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from repeats import LINES, monitored
from scipy import stats
from support import QUIET, example_fit

import bayes_distance as bd


def fitted(sightings, transects=None, **arguments):
    model = bd.MRDS(sightings, effort=transects, **LINES, **arguments)
    return model.fit(500, tune=200, **QUIET)


@cache
def tables():
    return monitored(np.random.default_rng(0), groups=40)


@cache
def plain_fit():
    return fitted(*tables())


def test_the_change_has_the_interval_of_a_paired_comparison():
    sightings, _ = tables()
    counts = pd.crosstab(sightings["transect"], sightings["year"])
    shares = counts / counts.mean()
    trend = plain_fit().trend()
    slope = (shares[2024] - shares[2016]) / 8
    for row, span, by_line in (("2016 to 2024", 1, 8 * slope), ("per year", 8, slope)):
        centre = np.log(counts[2024].sum() / counts[2016].sum()) / span
        half = stats.t.ppf(0.975, 19) * stats.sem(by_line)
        found = np.log1p(trend.table.loc[row, ["lower", "median", "upper"]].to_numpy(float))
        assert found == pytest.approx(centre + half * np.array([-1, 0, 1]), abs=0.12 * half)
    by_year = plain_fit().abundance(by="year").loc["abundance"]
    np.testing.assert_allclose(trend.totals["median"], by_year["median"][:3])
    assert np.log1p(trend.change()).std() < 0.7 * np.hypot(*by_year["cv"][["2016", "2024"]])
    assert not trend.warnings


def test_probabilities_come_from_the_draws_of_the_change():
    trend = plain_fit().trend(prob=0.8)
    row = trend.table.loc["2020 to 2024"]
    assert trend.probability_of_decline(0, 2020, 2024) == row["probability_of_decline"]
    assert trend.probability_of_decline(-trend.table["upper"]["2016 to 2024"]) == pytest.approx(0.9)
    with pytest.raises(bd.InputError, match="give 0.3"):
        trend.probability_of_decline(30)
    with pytest.raises(bd.InputError, match="Choose from: 2016, 2020, 2024"):
        trend.change(2018)


def test_strata_that_are_repeat_surveys_give_the_same_trend():
    sightings, transects = (table.rename(columns={"year": "stratum"}) for table in tables())
    table = fitted(sightings, transects, strata="replicates").trend().table
    np.testing.assert_allclose(table, plain_fit().trend().table, atol=0.02)


def test_named_occasions_take_their_times_from_a_year_that_describes_them():
    names = {2016: "A", 2020: "B", 2024: "C"}
    sightings, transects = (table.assign(cruise=table["year"].map(names)) for table in tables())
    declared = {"columns": {"occasion": "cruise"}}
    assert fitted(sightings, transects, **declared).trend().table.index[-1] == "per year"
    trend = fitted(*(t.drop(columns="year") for t in (sightings, transects)), **declared).trend()
    assert trend.table.index[-1] == "A to C" and trend.plot().get_xlabel() == "Occasion"
    with pytest.raises(bd.InputError, match="no yearly rate"):
        trend.rate()


def test_a_year_with_no_sightings_is_a_steep_decline():
    sightings, transects = tables()
    trend = fitted(sightings[sightings["year"] < 2024], transects).trend()
    assert np.isfinite(trend.table).all(axis=None) and trend.probability_of_decline(0.95) > 0.99
    trend.plot()


def test_a_change_in_detection_or_in_the_region_is_warned_of():
    sightings, transects = tables()
    dimmer = sightings[(sightings["year"] < 2024) | (sightings["distance"] < 45)]
    with pytest.warns(bd.SurveyWarning, match="detection differs between the occasions"):
        fitted(dimmer, transects).trend()
    trend = fitted(dimmer, transects, formulas={"key_scale": "~ C(year)"}).trend()
    assert not trend.warnings
    halves = (table.assign(stratum=table["transect"] % 2) for table in tables())
    with pytest.warns(bd.SurveyWarning, match="do not cover the same region"):
        fitted(*(t[(t["year"] < 2024) | (t["stratum"] == 0)] for t in halves)).trend()


def test_a_density_model_gives_its_own_rate_with_or_without_a_grid():
    fit = fitted(*tables(), formulas={"group_density": "~ year"})
    rate = np.expm1(fit.idata["posterior"]["group_density_coef"].values[..., 1].ravel())
    for grid in (None, pd.DataFrame({"area": [60.0, 40.0]})):
        np.testing.assert_allclose(fit.trend(grid).rate(), rate, atol=1e-9)


def test_it_is_refused_with_one_occasion_or_a_model_that_holds_them_equal():
    with pytest.raises(bd.InputError, match="only one occasion"):
        example_fit("mrds").trend()
    flat = fitted(*tables(), formulas={"group_density": "~ 1"})
    for grid in (None, pd.DataFrame({"area": [100.0]})):
        with pytest.raises(bd.InputError, match=r"Add C\(year\)"):
            flat.trend(grid)


def test_the_report_of_a_saved_fit_has_the_trend(tmp_path):
    plain_fit().save(tmp_path / "fit.nc")
    page = bd.load(tmp_path / "fit.nc").report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h2>Trend</h2>" in page and plain_fit().trend().findings[0] in page
