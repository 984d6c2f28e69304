"""The tables, plots and words that a reviewer looks for. Most tests use saved fits."""

import dataclasses
import html
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import QUIET, ROOT, example_fit

import bayes_distance as bd
from bayes_distance.cli import main
from bayes_distance.data.output_names import TABLES
from bayes_distance.data.units import readable_area
from bayes_distance.inference.draws import RECORD_KEY
from bayes_distance.plots.curves import histogram_edges
from bayes_distance.report.methods import title_of

SAVED = ROOT / "tests" / "data" / "format_3"
UNITS = {"distance": "m", "effort": "km", "area": "km2"}
SCALE = 30.0


@cache
def saved(name):
    return bd.load(SAVED / f"{name}.nc")


@cache
def birds(transect="line"):
    """Half-normal distances on 12 transects in two strata, with a column that no model uses."""
    rng = np.random.default_rng(5)
    line = np.repeat(np.arange(12), rng.poisson(rng.gamma(6, 3, 12)) + 1)
    offsets = rng.normal(0, SCALE, (len(line), 1 if transect == "line" else 2))
    table = pd.DataFrame({"transect": line, "distance": np.linalg.norm(offsets, axis=1)})
    return table.assign(
        stratum=np.where(line < 5, "A", "B"),
        area=np.where(line < 5, 40, 90),
        effort=1 + line % 3,
        size=rng.geometric(0.3, len(line)),
        loud=table["distance"] > 35,
    )


@cache
def bird_fit(transect="line"):
    decay = {"decay": bd.Prior("LogNormal", mu=0, sigma=0.1)}
    model = bd.MRDS(
        birds(transect), 150, key="half_normal", transect=transect, units=UNITS, multipliers=decay
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.SurveyWarning)
        return model.fit(500, tune=300, **QUIET)


def test_the_survey_table_has_the_textbook_figures():
    table, variances = bird_fit().survey_table(), []
    for name, rows in birds().groupby("stratum"):
        lines = rows.groupby("transect")["effort"]
        n, length, k = lines.size(), lines.first(), lines.ngroups
        rate = n.sum() / length.sum()
        r2 = k / (k - 1) / length.sum() ** 2 * (length**2 * (n / length - rate) ** 2).sum()
        variances.append(r2 * length.sum() ** 2)
        size = rows["size"].mean()
        expected = [rows["area"].iloc[0], 0.3 * length.sum(), length.sum(), k, n.sum(), rate]
        expected += [np.sqrt(r2) / rate, size, rows["size"].sem() / size]
        assert list(table.loc[name]) == pytest.approx(expected)
    total = table.loc["Total"]
    assert (total["area"], total["transects"], total["sightings"]) == (130, 12, len(birds()))
    assert total["encounter_rate_cv"] == pytest.approx(np.sqrt(sum(variances)) / len(birds()))


def test_the_components_are_those_of_their_sources_and_add_up():
    fit = bird_fit()
    table, p = fit.variance_components(), fit.idata["posterior"]["p_detect"].values
    cv = table["cv"]
    assert cv["detection"] == pytest.approx((1 / p).std(ddof=1) / (1 / p).mean())
    drawn = 1 / fit.idata["posterior"]["multiplier_decay"].values
    assert cv["multipliers"] == pytest.approx(drawn.std(ddof=1) / drawn.mean())
    assert cv["total"] == pytest.approx(fit.abundance().loc[("abundance", "Total"), "cv"])
    assert np.linalg.norm(cv[:4]) == pytest.approx(cv["total"], rel=0.1)
    assert table["share"][:4].sum() == pytest.approx(1)


def test_the_20th_percentile_is_that_of_the_draws():
    fit = saved("mrds")
    draws = fit.abundance_draws()["abundance"].sel(stratum="North")
    assert fit.abundance().loc[("abundance", "North"), "percentile_20"] == np.quantile(draws, 0.2)


@pytest.mark.parametrize("name", ["multi_observer", "lce", "mmpp", "cue_hazard", "density"])
def test_every_design_has_the_tables_and_takes_statistics(name):
    fit, tables = saved(name), []
    assert fit.variance_components()["share"][:4].sum() == pytest.approx(1)
    column = "position" if name == "lce" else "distance"

    def mean(sightings):
        tables.append(sightings)
        return sightings[column].mean()

    check = fit.check(10, statistics={"own": mean})
    assert check.table.loc["own", "observed"] == tables[0][column].mean()
    assert check.replicates["own"].nunique() == 10
    assert len(tables[0]) == fit.survey_table()["sightings"].iloc[-1]
    assert {"size", "transect"} <= set(tables[0]) and list(tables[0]) == list(tables[1])


def test_a_statistic_finds_a_covariate_that_the_model_lacks():
    own = {
        "loud": lambda sightings: sightings.loc[sightings["loud"], "distance"].mean(),
        "size": lambda sightings: sightings["size"].mean(),
    }
    check = bird_fit().check(60, statistics=own)
    assert "loud" in check.flagged and "size" not in check.flagged
    assert any("'size' is the same in every replicate" in each for each in check.findings)


@pytest.mark.parametrize(
    ("statistics", "message"),
    [
        (len, "not a table of names"),
        ({"a": 3}, "not a function"),
        ({"a": lambda table: table["PD"].max()}, "has the columns distance, "),
        ({"a": lambda table: table["distance"]}, "returned a Series"),
        ({"a": lambda table: np.nan}, "nan for the survey itself"),
        ({"mean distance": len}, "built-in"),
    ],
)
def test_a_bad_statistic_is_refused(statistics, message):
    with pytest.raises(bd.InputError, match=message):
        saved("mrds").check(10, statistics=statistics)


def test_the_table_of_fit_agrees_with_the_check():
    fit = saved("mrds")
    table = fit.goodness_of_fit().loc["distances"]
    chi_squared = fit.check().table.loc["chi-squared of distances by bin", "observed"]
    assert table.loc["Total", "chi_squared"] == pytest.approx(chi_squared)
    assert table["observed"].iloc[:-1].sum() == pytest.approx(table.loc["Total", "expected"])
    assert saved("lce").goodness_of_fit().empty


def test_the_qq_plot_shows_the_half_normal_distribution_function():
    fit = bird_fit()
    scale = np.median(fit.idata["posterior"]["key_scale"])
    empirical, fitted = np.array(fit.plot_qq().collections[-1].get_offsets()).T
    expected = special.erf(np.sort(birds()["distance"]) / scale / np.sqrt(2))
    assert fitted == pytest.approx(expected, abs=0.025) and empirical.mean() == pytest.approx(0.5)
    with pytest.raises(bd.InputError, match="no independent distances"):
        saved("lce").plot_qq()


def test_the_density_at_points_is_rayleigh_over_a_histogram_of_area_one():
    fit = bird_fit("point")
    ax, scale = (
        fit.plot_detection(pdf=True, bins=15),
        np.median(fit.idata["posterior"]["key_scale"]),
    )
    r, density = ax.lines[0].get_data()
    assert density == pytest.approx(r / scale**2 * np.exp(-((r / scale) ** 2) / 2), abs=5e-4)
    areas = [bar.get_width() * bar.get_height() for bar in ax.patches]
    assert len(areas) == 15 and sum(areas) == pytest.approx(1)


def test_curves_by_a_covariate_are_the_predictions_there():
    fit = saved("changed")
    lines = {line.get_label(): line.get_data() for line in fit.plot_detection(by="beaufort").lines}
    distance, curve = lines["beaufort 2"]
    predicted = fit.predict({"distance": distance[30], "beaufort": 2}).loc[(0, "p_team")]
    assert curve[30] == pytest.approx(predicted["median"])
    with pytest.raises(bd.InputError, match="Did you mean 'beaufort'"):
        fit.plot_detection(by="beufort")


def test_default_bins_show_a_narrow_peak_and_respect_recorded_bins():
    data, even = np.random.default_rng(0).lognormal(5, 1, 100), np.linspace(0, 8000, 11)
    assert np.histogram(data, even)[0].max() > 90
    assert np.histogram(data, histogram_edges(data, even, None))[0].max() <= 40
    binned, edges = np.repeat([5.0, 20, 45], 30), np.array([0.0, 10, 30, 60])
    assert list(histogram_edges(binned, edges, None)) == list(edges)
    assert list(histogram_edges(binned, edges, [0, 30, 60])) == [0, 30, 60]
    for bins in (4, [0, 15, 60], [3, 1], "auto", 0):
        with pytest.raises(bd.InputError, match="bins: "):
            histogram_edges(binned, edges, bins)


@pytest.mark.parametrize(
    ("unit", "density", "expected"),
    [
        ("m²", 3e-7, ("km²", 1e6)),
        ("m2", 3e-11, ("100,000 km²", 1e11)),
        ("m²", 0.005, ("ha", 1e4)),
        ("km2", 0.3, ("km2", 1)),
        ("nmi2", 4e-4, ("10,000 nmi2", 1e4)),
        ("distance unit²", 2e-4, ("10,000 distance unit²", 1e4)),
    ],
)
def test_a_tiny_density_gets_a_larger_unit(unit, density, expected):
    assert readable_area(unit, density) == expected


@pytest.mark.parametrize(
    ("arguments", "title", "words"),
    [
        ({"key": "hazard_rate"}, "single-observer line transect survey", "hazard-rate key"),
        ({"key": "uniform"}, "strip transect survey", "Every group"),
        (
            {"key": "uniform", "adjustment": {"cosine": [1, 2]}, "multipliers": {"decay": 2}},
            "single-observer line transect survey, with a multiplier",
            "cosine adjustment of orders 1 and 2",
        ),
    ],
)
def test_the_title_and_methods_follow_the_settings(arguments, title, words):
    survey = bd.MRDS(birds(), 150, units=UNITS, **arguments)._survey
    text = " ".join(survey.methods())
    assert title_of(survey) == title and words in text and "recapture" not in text


def test_methods_name_only_the_field_errors_that_are_modelled():
    def words(**priors):
        model = bd.MRDS(
            birds(), 150, units=UNITS, key="half_normal", errors="lognormal", priors=priors
        )
        return " ".join(model._survey.methods())

    assert "lognormal errors" in (text := words(distance_sd=0.2)) and "bias" not in text
    assert "bias" in words(distance_sd=0.2, distance_bias=1.1)
    assert "Distances from 0 to" in bd.example("unmatched")._survey.methods()[0]


def test_a_report_of_field_errors_cites_their_method_and_draws_nothing_that_is_assumed(tmp_path):
    page = saved("field_errors").report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "(Conn and Alisauskas, 2018)" in page and "Arctic bird surveys" in page
    assert "a group that the other detected" in page
    assert "The dependence between the two detections" not in page


def test_a_constant_has_no_spread_and_a_reference_stratum_is_not_called_fixed():
    summary = bird_fit().summary()
    assert summary.loc["g0", "sd"] == 0 and "nan" not in repr(summary)
    assert "stratum_effect_coef" in saved("unmatched").idata["posterior"]
    assert "fixed at zero" not in " ".join(saved("unmatched").sensitivity().findings)


def test_the_command_writes_the_tables_and_a_page_that_agrees_with_itself(tmp_path):
    fit = bd.load(SAVED / "mrds.nc")
    record = fit._draws.record  # as if an older release had judged only the best quantities
    flattering = dataclasses.replace(record.diagnostics, r_hat=1.009, ess=500, problems=[])
    fit.idata.attrs[RECORD_KEY] = dataclasses.replace(record, diagnostics=flattering).to_json()
    fit.save(tmp_path / "fit.nc")
    assert main(["report", str(tmp_path), "--tables", str(tmp_path / "tables")]) == 0
    page = html.unescape((tmp_path / "fit.html").read_text(encoding="utf-8"))
    largest = f"{fit.summary()['r_hat'].max():.3f}"
    assert set(re.findall(r"largest R-hat (?:was )?([\d.]+)", page)) == {largest}
    assert "NOT CONVERGED" in page and "from a double-observer line transect survey" in page
    paragraph = re.search(r'id="methods">(.*)</p>', page)[1]
    references = re.findall(r"<li>(\w+),.*?\((\d{4})\)", page.split('class="references"')[1])
    cited = re.findall(r"(\w+)(?: et al\.| and \w+), (\d{4})\)", paragraph)
    assert set(cited) == set(references) and len(cited) > 4
    by_stratum, components, by_bin = (pd.read_csv(tmp_path / "tables" / name) for name in TABLES)
    assert list(by_stratum["sightings"]) == list(fit.survey_table()["sightings"])
    assert list(components["cv"]) == pytest.approx(list(fit.variance_components()["cv"]))
    assert by_bin["observed"].iloc[-1] == by_stratum["sightings"].iloc[-1]


def test_totals_print_whole_and_stay_a_frame():
    totals = example_fit("mrds").abundance()
    text, upper = str(totals), totals.loc[("abundance", "Total"), "upper"]
    assert isinstance(totals, pd.DataFrame) and f"{upper:,.0f}" in text
    assert "..." not in text and "e+" not in text


def test_a_report_with_a_grid_does_not_deny_its_own_abundance(tmp_path):
    rng = np.random.default_rng(0)
    effort = pd.DataFrame({"transect": range(30), "effort": 50_000, "east": range(30), "north": 0})
    transect = np.repeat(range(30), np.arange(30) // 2)
    table = pd.DataFrame({"transect": transect, "distance": rng.rayleigh(3, len(transect))})
    model = bd.MRDS(
        table,
        12,
        effort=effort,
        transect="point",
        key="half_normal",
        sampled_fraction=0.1,
        units={"distance": "m", "area": "km2"},
        formulas={"group_density": "~ 1"},
    )
    fit = model.fit(100, tune=100, chains=1, **QUIET)
    page = fit.report(tmp_path / "page.html", grid=pd.DataFrame({"area": [5]})).read_text("utf-8")
    assert "no abundance" not in page and "snapshots at 30 points" in page
    assert "Add a smooth of place" in str(fit.check(draws=200))
