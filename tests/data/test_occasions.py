"""Repeat surveys: declared occasions, and warnings where none is declared."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import QUIET, ROOT, SEARCH, TRACKS, log_likelihood

import bayes_distance as bd
from bayes_distance.analysis import parse_analysis

CASES = ROOT / "tests" / "data" / "cases"
UNITS = {"distance": "m", "effort": "km", "area": "km2"}
PLACE = ["Region.Label", "Area", "Sample.Label", "Effort"]
BRIEF = {"draws": 300, "tune": 200, "chains": 1, **QUIET}


def model(data, occasion="unset", **arguments):
    columns = None if occasion == "unset" else {"occasion": occasion}
    return bd.MRDS(data, 100, key="half_normal", units=UNITS, columns=columns, **arguments)


def quiet(*arguments, **named):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bd.SurveyWarning)
        return model(*arguments, **named)


def total(survey):
    return float(survey.mle().estimates["abundance"])


def visits(table, name):
    return table[PLACE].drop_duplicates().merge(table[[name]].drop_duplicates(), how="cross")


def completed(case="repeats", name="Surveyno"):
    table = pd.read_csv(CASES / f"{case}.csv")
    return visits(table, name).merge(table, how="left")


@pytest.mark.parametrize("name", ["Surveyno", "VisitNumber", "cruise", "year", "Survey date"])
def test_stacked_visits_are_warned_of_and_the_remedy_gives_the_right_total(name):
    table = pd.read_csv(CASES / "repeats.csv").rename(columns={"Surveyno": name})
    with pytest.warns(bd.SurveyWarning, match=f"6 times too high.*'occasion': '{name}'"):
        model(table)
    with pytest.warns(bd.SurveyWarning, match=r"no row for the occasion '4' \(5 such gaps"):
        model(table, name)
    assert total(quiet(visits(table, name).merge(table, how="left"), name)) == pytest.approx(
        730.5, abs=0.1
    )
    assert total(quiet(table, name, effort=visits(table, name))) == pytest.approx(730.5, abs=0.1)
    assert total(quiet(table, None)) == pytest.approx(4383, abs=1)


def test_labels_alone_warn_but_never_make_an_occasion():
    table = completed().rename(columns={"Surveyno": "when"})
    table["when"] += 2015
    with pytest.warns(bd.SurveyWarning, match="'when' looks like repeat surveys"):
        model(table.dropna())
    with pytest.raises(bd.InputError, match="listed twice.*'occasion': 'when'"):
        model(table.dropna(), effort=visits(table, "when"))


def test_the_time_of_each_sighting_is_no_repeat_survey():
    table = completed().dropna().drop(columns="Surveyno")
    clock = [f"{8 + k % 9}:{k % 60:02}" for k in range(len(table))]
    stamp = "2024-05-0" + table["Sample.Label"].astype(str) + " " + clock
    quiet(table.assign(time=clock, date=stamp, sighting=20240000 + np.arange(len(table))))


def test_a_named_time_in_the_table_of_transects_needs_no_density_model():
    table = completed().rename(columns={"Surveyno": "visit"})
    survey = quiet(table.dropna(), effort=visits(table, "visit"))
    assert total(survey) == pytest.approx(730.5, abs=0.1)


def test_visits_to_one_line_are_one_sampling_unit():
    table = completed()
    summed = quiet(table.dropna().assign(Effort=9), None).mle().standard_errors["abundance"]
    assert quiet(table, "Surveyno").mle().standard_errors["abundance"] == pytest.approx(summed)


def test_each_occasion_has_its_own_effort():
    table = completed()
    table.loc[table["Surveyno"] == 1, "Effort"] = 4.5
    with pytest.raises(bd.InputError, match="'occasion': 'Surveyno'"):
        model(table.dropna())
    assert total(quiet(table, "Surveyno")) == pytest.approx(730.5 * 6 / 8, abs=0.1)


def test_each_visit_stands_for_the_whole_region(tmp_path):
    path = CASES / "by_visit.csv"
    with pytest.warns(bd.SurveyWarning, match="'VisitNumber' looks like repeat surveys"):
        model(path, transect="point")
    pooled = quiet(path, None, transect="point").fit(**BRIEF)
    with pytest.warns(bd.SurveyWarning, match="6 times too low.*'occasion': 'VisitNumber'"):
        assert "VisitNumber as kind of sighting" in str(pooled.abundance(by="VisitNumber"))
    table = completed("by_visit", "VisitNumber")
    with pytest.warns(bd.SurveyWarning, match="set the effort to 1"):
        model(table, "VisitNumber", transect="point")
    survey = quiet(table.assign(Effort=1), "VisitNumber", transect="point")
    share = (table.dropna()["VisitNumber"] == 1).mean()
    assert 6 * share * total(survey) == pytest.approx(10_079, rel=1e-3)
    survey.fit(**BRIEF).save(tmp_path / "fit.nc")
    result = bd.load(tmp_path / "fit.nc").abundance(by="VisitNumber")
    assert result.loc[("abundance", "1"), "median"] == pytest.approx(10_079, rel=0.15)
    assert result.attrs["read_as"] == "VisitNumber as occasion"


@pytest.mark.parametrize(
    ("given", "times"),
    [
        ([2, 10, 1], [1, 2, 10]),
        (["Mar", "Apr", "Jan"], None),
        (["02/07/2021", "01/01/2023", "31/12/2019"], [2020 - 1 / 365, 2021 + 182 / 365, 2023]),
        (["02/07/2021", "03/01/2023", "01/02/2019"], None),
        (["2021-07-02", "2023-01-01", "2020-01-01"], [2020, 2021 + 182 / 365, 2023]),
    ],
)
def test_occasions_are_in_order_and_have_times(given, times):
    table = completed().query("Surveyno <= 3")
    table = table.assign(when=np.array(given)[table["Surveyno"] - 1]).drop(columns="Surveyno")
    occasions = quiet(table, "when")._survey.effort.occasions
    assert occasions.labels == [str(given[k]) for k in (2, 0, 1)]
    assert occasions.of_transect.tolist().count(0) == 8
    assert occasions.times is None if times is None else np.allclose(occasions.times, times)


def test_an_occasion_may_be_several_columns_and_survives_simulation():
    table = completed()
    table = table.assign(yr=2020 + table["Surveyno"] // 4, leg=table["Surveyno"] % 3)
    survey = quiet(
        table.drop(columns="Surveyno").assign(leg=(table["Surveyno"] - 1) % 3), ["yr", "leg"]
    )
    assert survey._survey.effort.occasions.labels[:2] == ["2020 / 0", "2020 / 1"]
    assert total(survey) == pytest.approx(730.5, abs=0.1)
    again = quiet(survey.simulate({"key_scale": 40}, seed=1), ["yr", "leg"])
    assert list(again._survey.effort.names) == list(survey._survey.effort.names)


def test_a_declared_occasion_must_be_in_the_table_of_transects():
    table = completed()
    with pytest.raises(bd.InputError, match="no column 'Surveyno'.*that occasion alone"):
        model(table, "Surveyno", effort=table[PLACE].drop_duplicates())


def test_tracks_have_occasions_in_which_labels_may_restart():
    cues = pd.read_csv(TRACKS).assign(transect="a", effort=100, area=500)
    twice = pd.concat([cues.assign(cruise="A"), cues.assign(cruise="B")], ignore_index=True)
    given = {**SEARCH, "units": UNITS, "priors": {"cue_rate": 0.02}}
    once = bd.CueHazard(cues, **given)._survey
    again = bd.CueHazard(twice, **given, columns={"occasion": "cruise"})._survey
    assert again.effort.length.sum() == 2 * once.effort.length.sum()
    assert again.data_summary.counts["groups used"] == 2 * once.data_summary.counts["groups used"]


def test_two_cameras_have_occasions():
    analysis = parse_analysis(ROOT / "models" / "lce.toml")
    tables = {name: pd.read_csv(analysis.arguments[name]) for name in ("data", "effort")}
    twice = {
        name: pd.concat([table.assign(cruise=label) for label in "AB"], ignore_index=True)
        for name, table in tables.items()
    }
    repeated = bd.example("lce", **twice, columns={"occasion": "cruise"})
    once = log_likelihood(bd.example("lce"), analysis.values)
    assert log_likelihood(repeated, analysis.values) == pytest.approx(2 * once)


def test_an_old_fit_whose_occasion_was_guessed_from_its_labels_opens_whole():
    with warnings.catch_warnings():
        warnings.simplefilter("error", bd.SurveyWarning)
        fit = bd.load(ROOT / "tests" / "data" / "format_2" / "guessed_occasion.nc")
    assert "Occasions: 6 by when, from 2016 to 2021" in str(fit.model)
    by_year = fit.abundance(by="when").loc["abundance", "mean"]
    assert by_year.iloc[:6].mean() == pytest.approx(by_year["Total"])
