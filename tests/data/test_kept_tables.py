"""Tables as people keep them. The right totals are those of R's Distance on the tidied tables."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import QUIET, ROOT, SEARCH, TRACKS, log_likelihood, long_form, seals

import bayes_distance as bd

CASES = ROOT / "tests" / "data" / "cases"
UNITS = {"distance": "m", "effort": "km", "area": "km2"}
TRACK_ARGUMENTS = {**SEARCH, "priors": {"cue_rate": 0.02}}
QUARTERS = [0, 25, 50, 75, 100]

pytestmark = pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")


def read(case):
    return pd.read_csv(CASES / f"{case}.csv")


def model(data, **arguments):
    data = CASES / f"{data}.csv" if isinstance(data, str) else data
    return bd.MRDS(data, key="half_normal", units=UNITS, **arguments)


def total(survey):
    return float(survey.mle().estimates["abundance"])


def first_remedy(data, arguments):
    """The arguments, with the first change that the model's warning or refusal spells out."""
    with pytest.raises((bd.SurveyWarning, bd.InputError)) as complaint:
        model(data, **arguments)
    for name, value in re.findall(r"(\w+)=(\{.*?\}|'.*?')", str(complaint.value)):
        if "..." not in value:
            return arguments | {name: ast.literal_eval(value)}
    raise AssertionError(f"no remedy in: {complaint.value}")


REMEDIED = [
    ("radial", {"truncation": 150}, 2824.8),
    ("split_size", {"truncation": 100}, 5185.9),
    ("fraction", {"truncation": 100}, 1998.1),
    ("fraction", {"truncation": 100, "sampled_fraction": 0.5}, 1998.1),
    ("tally", {}, 3410.0),
    ("tally", {"columns": {"size": "count"}}, 3410.0),
    ("tally_wide", {"bins": QUARTERS}, 3410.0),
    ("class_codes", {"bins": [0, 20, 40, 60, 80, 100]}, 1305.2),
    ("band_labels", {"bins": [0, 10, 25, 50], "transect": "point"}, 23998.8),
]


@pytest.mark.parametrize(("case", "arguments", "right"), REMEDIED)
def test_the_suggested_remedy_gives_the_right_total_and_reads_simulations(case, arguments, right):
    remedied = first_remedy(case, arguments)
    survey = model(case, **remedied)
    assert total(survey) == pytest.approx(right, rel=2e-4)
    simulated = survey.simulate({"key_scale": 50, "n_covered": 4000}, seed=1)
    again = model(simulated, **remedied)
    assert again.mle().estimates["n_covered"] == pytest.approx(4000, rel=0.15)
    np.testing.assert_allclose(*(m._survey.estimator.tally.region.covered for m in (survey, again)))


@pytest.mark.parametrize(
    ("case", "arguments", "right"),
    [
        ("strip", {"truncation": 100, "effort": CASES / "strip_transects.csv"}, 2691.8),
        ("open_band", {"truncation": 50, "transect": "point"}, 23998.8),
        ("open_band", {"transect": "point"}, 23998.8),
        ("detected0", {"truncation": 100}, 427.5),
        ("initials", {"truncation": 100}, 2170.4),
        ("fraction", {"truncation": 100, "multipliers": {"available": "fraction"}}, 1998.1),
    ],
)
def test_these_tables_are_read_as_they_are(case, arguments, right):
    assert total(model(case, **arguments)) == pytest.approx(right, rel=2e-4)


def test_variants_of_those_tables():
    blank_end = read("open_band").replace(np.inf, np.nan)
    assert total(model(blank_end, transect="point")) == pytest.approx(23998.8, rel=2e-4)
    two_people = read("initials").replace("CC", "AA")
    for table in (two_people, two_people.drop(columns="object")):
        assert total(model(table, truncation=100)) == pytest.approx(2170.4, rel=2e-4)
    for table in (read("detected0").fillna(0), read("detected0").assign(observer="AA")):
        assert total(model(table, truncation=100)) == pytest.approx(427.5, rel=2e-4)
    polar = read("radial").rename(columns={"distance": "r"})
    assert total(model(polar, truncation=150)) == pytest.approx(2824.8, rel=2e-4)
    polar = polar.rename(columns={"r": "radial_dist"})
    remedied = first_remedy(polar, {"truncation": 150})
    assert total(model(polar, **remedied)) == pytest.approx(2824.8, rel=2e-4)
    segments = read("strip_transects").rename(columns={"CoveredArea": "segment.area"})
    flat = segments.merge(read("strip"), how="left")
    assert total(model(flat, truncation=100)) == pytest.approx(2691.8, rel=2e-4)


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (read("strip"), {"truncation": 60, "effort": read("strip_transects")}, "this truncation"),
        (
            read("split_size"),
            {"truncation": 100, "columns": {"size": "Number Mature In Group"}},
            "left out",
        ),
        (read("class_codes"), {"truncation": 100}, "numbers of distance classes"),
        (read("class_codes"), {"bins": {1: (0, 20), 2: (20, 40)}}, "'4' is not in `bins`"),
        (read("class_codes"), {"bins": {1: (0, 20), 2: (21, 40)}}, "ends at 20, but"),
        (read("open_band"), {"truncation": 80}, "outside the bins"),
        (read("open_band").replace({"distend": {25: np.nan}}), {}, "only the last band"),
        (read("tally").assign(count=1.5), {"columns": {"frequency": "count"}}, "whole number"),
        (read("tally_wide"), {"columns": {"frequency": ["dc25", "dc50"]}}, "the 3 edges"),
        (read("fraction"), {"truncation": 100, "sampled_fraction": "Effort"}, "not a share"),
        (read("fraction"), {"truncation": 100, "sampled_fraction": "distance"}, "one value"),
        (
            read("radial").assign(Angle=lambda t: np.radians(t["Angle"])),
            {"truncation": 150, "columns": {"angle": "Angle"}},
            "radians",
        ),
    ],
)
def test_doubtful_tables_are_warned_of_or_refused(data, arguments, message):
    with pytest.raises((bd.SurveyWarning, bd.InputError), match=message):
        model(data, **arguments)


def test_predictions_are_at_perpendicular_distances_when_the_survey_has_radial_ones():
    survey = model("radial", truncation=150, columns={"r": "distance", "angle": "Angle"})
    with pytest.warns(bd.SurveyWarning, match="NOT CONVERGED"):
        fit = survey.fit(20, tune=50, chains=1, **QUIET)
    table = fit.predict({"distance": [0, 100]})
    assert table.loc[(1, "p_team"), "median"] < table.loc[(0, "p_team"), "median"]


def test_availability_that_varies_is_not_covered_by_one_number():
    table = read("fraction").rename(columns={"fraction": "availability"})
    remedied = first_remedy(table, {"truncation": 100, "multipliers": {"availability": 0.8}})
    assert total(model(table, **remedied)) == pytest.approx(1998.1, rel=2e-4)


def test_omitted_empty_transects_are_warned_of():
    table = read("omitted")
    with pytest.warns(bd.SurveyWarning, match="have 7 gaps, so empty ones may have been left out"):
        model(table, truncation=100)
    lines = pd.DataFrame(
        {"Region.Label": "A", "Area": 50, "Sample.Label": range(1, 31), "Effort": 2}
    )
    assert total(model(lines.merge(table, how="left"), truncation=100)) == pytest.approx(
        373.3, abs=0.1
    )
    model(table, truncation=100, effort=table.iloc[:, :4].drop_duplicates())


def test_a_row_of_totals_is_not_counted():
    table = read("tally_wide")
    table.loc[len(table)] = [99, 30, 50, *table.iloc[:, 3:].sum()]
    with pytest.raises(bd.InputError, match="row of totals"):
        model(table, bins=QUARTERS, columns={"frequency": list(table.columns[3:])})


def test_a_band_with_a_count_of_zero_was_searched():
    table = read("tally").assign(count=lambda t: t["count"] * (t["distend"] < 100))
    assert "0 to 100" in str(model(table, columns={"frequency": "count"}))


@pytest.mark.parametrize("design", [bd.MRDS, bd.MultiObserver])
@pytest.mark.parametrize("shape", [lambda table: table, long_form])
def test_the_forms_work_together_for_several_observers(design, shape):
    once = seals()[["object", "distance", "seen1", "seen2", "size"]]
    twice = pd.concat([once, once.assign(object=once["object"] + 1000)], ignore_index=True)
    kept = once.assign(distance=2 * once["distance"], ang=-30, cows=once["size"] - 1, bulls=1, k=2)
    columns = {"r": "distance", "angle": "ang", "size": ["cows", "bulls"], "frequency": "k"}
    given = {"truncation": 20, "formulas": {"detection": "~ distance + size"}}
    values = {"detection_coef": [2, -0.2, 0.3]}
    values["dependence_coef" if design is bd.MRDS else "detectability_sd_coef"] = [0.5, 0.01]
    expected = design(shape(twice), **given).evaluate(values)
    found = design(shape(kept.drop(columns="size")), **given, columns=columns).evaluate(values)
    assert found["abundance"] == pytest.approx(expected["abundance"])
    assert found["log_likelihood"].sum() == pytest.approx(expected["log_likelihood"].sum())
    simulated = bd.simulate(
        design,
        values | {"n_covered": 99},
        **given,
        columns=columns,
        seed=1,
        covariates=once[["size"]],
    )
    assert np.isfinite(log_likelihood(design(simulated, **given, columns=columns), values))


def test_an_analysis_file_and_a_saved_fit_keep_the_forms(tmp_path):
    table = read("band_labels").assign(males=1, females=1, seen=0.5, n=1)
    table.to_csv(tmp_path / "birds.csv", index=False)
    (tmp_path / "birds.toml").write_text("""
        design = "mrds"
        data = "birds.csv"
        key = "half_normal"
        transect = "point"
        sampled_fraction = "seen"
        units = { distance = "m", area = "km2" }
        columns = { size = ["males", "females"], frequency = "n", occasion = false }
        [bins]
        "0-10 m" = [0, 10]
        "11-25 m" = [10, 25]
        "25-50 m" = [25, 50]
        ">50 m" = [50, inf]
    """)
    survey = bd.read_analysis(tmp_path / "birds.toml")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.SurveyWarning)  # so few draws do not converge
        survey.fit(20, tune=50, chains=1, **QUIET).save(tmp_path / "fit.nc")
    assert total(bd.load(tmp_path / "fit.nc").model) == pytest.approx(4 * 23998.8, rel=2e-4)


def test_tracks_take_sizes_in_parts_and_coverage_by_transect_but_no_frequency():
    cues = pd.read_csv(TRACKS).assign(transect="a", effort=100, area=500, cows=2, bulls=1, part=0.5)
    given = {**TRACK_ARGUMENTS, "units": UNITS, "sampled_fraction": "part"}
    tally = bd.CueHazard(cues, **given, columns={"size": ["cows", "bulls"]})._survey.estimator.tally
    assert set(tally.sizes) == {3} and tally.region.covered.tolist() == [200]
    with pytest.raises(bd.InputError, match="cannot have a 'frequency'"):
        bd.CueHazard(cues, **given, columns={"frequency": "cows"})


@pytest.mark.parametrize("name", ["platform", "observer"])
def test_tracks_with_a_row_for_each_platform_are_refused(name):
    cues = pd.read_csv(TRACKS)
    parts = [cues[cues[f"seen{j}"] == 1].assign(**{name: j}) for j in (1, 2)]
    long = pd.concat(parts, ignore_index=True).drop(columns=["seen1", "seen2"])
    with pytest.raises(bd.InputError, match=f"different values of '{name}'.*'seen1' and 'seen2'"):
        bd.CueHazard(long, **TRACK_ARGUMENTS)
    on_duty = parts[0].drop(columns=["seen1", "seen2", name])
    bd.CueHazard(on_duty.assign(observer=pd.factorize(on_duty["object"])[0] % 3), **TRACK_ARGUMENTS)
