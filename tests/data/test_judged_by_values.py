"""Tables whose meaning shows in their values. The right densities are those of R's Distance."""

import numpy as np
import pandas as pd
import pytest
from support import DESIGNS, QUIET, ROOT, SEARCH, TRACKS, example_fit, shared, warnings_of

import bayes_distance as bd

CASES = ROOT / "tests" / "data" / "cases"
UNITS = {"distance": "m", "effort": "km", "area": "km2"}
POINTS = {"transect": "point"}
BANDS = {"A": (0, 10), "B": (10, 25), "C": (25, 50), "D": (50, None)}
BY_BAND = {
    "bins": [0, 20, 40, 70, 100],
    "columns": {"occasion": "visit", "frequency": ["b1", "b2", "b3", "b4"]},
}
TWO_BANDS = {"bins": [0, 50, np.inf], "columns": {"frequency": ["inside", "beyond"]}, **POINTS}
LINKED = [CASES / f"links_with_effort_{part}.csv" for part in ("segments", "links")]
CAMERA = {"transect": "deploymentID", "distance": "individualPositionRadius"}


def read(case):
    return pd.read_csv(CASES / f"{case}.csv")


def model(data, truncation=None, **arguments):
    data = CASES / f"{data}.csv" if isinstance(data, str) else data
    return bd.MRDS(data, truncation, **{"key": "half_normal", "units": UNITS} | arguments)


def density(data, **arguments):
    return float(model(data, **arguments).mle().estimates["density"])


def doubts(data, **arguments):
    return " ".join(warnings_of(model, data, **arguments))


def in_degrees(table, header):
    return table.assign(**{header: 30 * table[header]})


# The case, its arguments, words of its warning, the mended table and arguments, and its density.
WARNED = {
    "effort_outlier": (
        {"truncation": 100},
        "'L6' had an effort of 6,810.*lost decimal point",
        lambda table: table.replace(6810, 6.81),
        {},
        10.99,
    ),
    "size_header": (
        {"truncation": 120},
        r"'size': \['M', 'F'\]",
        None,
        {"columns": {"size": ["M", "F"]}},
        61.12,
    ),
    "radial_direction": (
        {"truncation": 100},
        "beside 'clock_direction' it may be radial.*30 times",
        lambda table: in_degrees(table, "clock_direction"),
        {"columns": {"r": "distance", "angle": "clock_direction"}},
        29.76,
    ),
    "clock_angle": (
        {"truncation": 100, "columns": {"r": "range_m", "angle": "oclock"}},
        "clock positions",
        lambda table: in_degrees(table, "oclock"),
        {},
        29.76,
    ),
    "class_numbers": (
        {"truncation": 5, "columns": {"distance": "distance class"}},
        "take only 5 values",
        None,
        {"bins": {k: (k - 1, k) for k in range(1, 6)}},
        107_500,
    ),
    "time_of_day_passes": (
        {"truncation": 90},
        "'occasion': 'Survey_Time'",
        None,
        {"columns": {"occasion": "Survey_Time"}},
        21.05,
    ),
    "points_as_lines": (
        {"truncation": 80, "columns": {"transect": "point"}},
        "give transect='point'",
        None,
        POINTS,
        530.6,
    ),
    "camera_sector": (
        {"truncation": 12, "columns": CAMERA, **POINTS},
        "Give `sampled_fraction`",
        None,
        {"sampled_fraction": 40 / 360},
        3.775,
    ),
    "count_grid": (
        {"bins": {1: (0, 50), 2: (50, 100), 3: (100, 150)}, **POINTS},
        "'frequency': 'WREN'",
        None,
        {"columns": {"frequency": "WREN"}},
        47.5,
    ),
}


@pytest.mark.parametrize("case", WARNED)
def test_a_misread_table_is_warned_of_and_the_remedy_gives_the_right_density(case):
    arguments, words, mend, remedy, right = WARNED[case]
    with pytest.warns(bd.SurveyWarning, match=words):
        model(case, **arguments)
    mended = read(case) if mend is None else mend(read(case))
    assert not doubts(mended, **arguments | remedy)
    assert density(mended, **arguments | remedy) == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "headers"),
    [
        ("size_header", {"M": "q1", "F": "q2"}),
        ("radial_direction", {"clock_direction": "q1"}),
        ("time_of_day_passes", {"Survey_Time": "q1"}),
        ("count_grid", {"WREN": "q1"}),
    ],
)
def test_the_header_does_not_matter(case, headers):
    table = read(case).rename(columns=headers).replace({"Morning": "x", "Evening": "y"})
    assert "'q1'" in doubts(table, **WARNED[case][0])


def test_further_tables_of_those_kinds():
    sized = read("size_header").drop(columns=["M", "F"])
    rng = np.random.default_rng(0)
    sized["stueck"] = rng.geometric(0.4, len(sized))
    assert "'stueck' looks like a group size" in doubts(sized, truncation=120)
    radial = read("radial").rename(columns={"Angle": "winkel"})
    assert "beside 'winkel' it may be radial" in doubts(radial, truncation=150)
    compass = radial.assign(winkel=rng.integers(360, size=len(radial)))
    assert "beside 'winkel' it may be radial" in doubts(compass, truncation=150)
    assert "compass bearings" in doubts(compass, truncation=150, columns={"angle": "winkel"})
    points = read("points_as_lines").rename(columns={"point": "transect"})
    assert "transect='point'" in doubts(points, truncation=80)
    too_short = read("effort_outlier").replace(6810, 0.00681)
    assert "'L6' had an effort of 0.00681" in doubts(too_short, truncation=100)
    cameras = read("camera_sector").iloc[:, :3]
    assert "as for cameras" in doubts(cameras, **WARNED["camera_sector"][0])


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_judges_sizes_by_their_values(design):
    data = bd.example(design)._survey.inputs.data.typed().drop(columns="size", errors="ignore")
    group = pd.factorize(data["object"])[0] if "object" in data else np.arange(len(data))
    data["stueck"] = np.random.default_rng(0).geometric(0.4, len(data))[group]
    assert "'stueck' looks like a group size" in warnings_of(bd.example, design, data=data)[0]


READ = {
    "blank_visit": (BY_BAND, 42.95),
    "total_row": ({"truncation": 90}, 23.15),
    "unmeasured_distances": ({"truncation": 6, "sampled_fraction": 0.12, **POINTS}, 5.283),
    "effort_once": ({"truncation": 25, "columns": {"occasion": "visit"}}, 58.36),
    "two_bands": (TWO_BANDS, 125.3),
    "flyovers": ({"bins": BANDS | {"overhead": None}, **POINTS}, 682.2),
    "links_with_effort": ({"truncation": 80, "effort": LINKED}, 24.28),
}


@pytest.mark.parametrize("case", READ)
def test_an_ordinary_form_gives_the_right_density_and_reads_its_own_simulations(case):
    arguments, right = READ[case]
    survey = model(case, **arguments)
    estimates = survey.mle().estimates
    assert float(estimates["density"]) == pytest.approx(right, rel=1e-3)
    truth = {"key_scale": float(estimates["key_scale"]), "group_density": 30 * right}
    again = density(survey.simulate(truth, seed=1), **arguments)
    assert again == pytest.approx(30 * right, rel=0.1)


def test_those_forms_raise_no_doubt():
    for case in ("total_row", "effort_once", "two_bands", "flyovers", "links_with_effort"):
        assert not doubts(case, **READ[case][0]), case


def test_blank_counts_are_in_doubt_unless_some_row_is_all_zeros():
    table = read("blank_visit")
    assert "taken not to have been surveyed" in doubts(table, **BY_BAND)
    table.iloc[0, 3:] = 0
    assert not doubts(table, **BY_BAND)
    lines = table[["transect", "visit", "effort"]]
    assert "too low" in doubts(table.drop(columns="effort"), effort=lines, **BY_BAND)


def test_a_row_of_totals_is_found_in_any_table_and_is_refused_without_its_label():
    table = read("total_row")
    lines = table[:-1].groupby("transect", as_index=False)["effort"].first()
    lines.loc[len(lines)] = "Sum", lines["effort"].sum()
    found = density(table[:-1].drop(columns="effort"), truncation=90, effort=lines)
    assert found == pytest.approx(23.15, rel=1e-3)
    with pytest.raises(bd.InputError, match="row of totals"):
        model(table.replace("Total", "Yhteensä"), 90)


def test_an_effort_that_is_written_twice_among_blanks_is_not_guessed():
    with pytest.raises(bd.InputError, match="'effort'.*the cell is empty"):
        model("effort_once", 25, columns={"occasion": None})


def test_unmeasured_sightings_count_alike_in_a_density_model_and_in_tracks():
    table, arguments = read("unmeasured_distances"), READ["unmeasured_distances"][0]
    measured = table.dropna()
    right = density(measured, **arguments) * len(table) / len(measured)
    assert density(table, **arguments) == pytest.approx(right)
    counted = {"formulas": {"group_density": "~ 1"}, "counts": "poisson"}
    assert density(table, **arguments, **counted) == pytest.approx(right, rel=0.003)

    def total(cues):
        given = SEARCH | {"truncation": 400, "priors": {"cue_rate": 0.02}}
        values = {"level": 0.4, "scale_coef": [6, 0], "steepness": 0.005, "half_angle": 90}
        return bd.CueHazard(cues, **given).evaluate(values)["n_covered"]

    cues = pd.read_csv(TRACKS)
    unmeasured = pd.DataFrame({"object": range(101, 107), "seen1": 1, "seen2": 0})
    assert (cues.groupby("object")["x"].first().abs() > 400).any()
    assert total(pd.concat([cues, unmeasured])) == pytest.approx(2 * total(cues))


def test_two_bands_need_a_half_normal_or_a_limit(tmp_path):
    with pytest.raises(bd.InputError, match="key='half_normal'"):
        model("two_bands", **TWO_BANDS, key="hazard_rate")
    assert density("two_bands", truncation=900, **TWO_BANDS) == pytest.approx(125.3, rel=1e-3)
    fit = model("two_bands", **TWO_BANDS).fit(**QUIET)
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").check(draws=20).table.size
    assert float(fit.idata["posterior"]["density"].median()) == pytest.approx(125.3, rel=0.05)


def test_labels_may_share_a_band_and_a_point_with_only_flyovers_keeps_its_effort():
    table = read("flyovers")
    split = table.assign(
        distance=table["distance"].mask(table.index % 2 & (table == "B").any(axis=1), "b")
    )
    bins = BANDS | {"overhead": False, "b": (10, 25)}
    assert density(split, bins=bins, **POINTS) == pytest.approx(682.2, rel=1e-3)
    points = table["transect"].nunique()
    table.loc[len(table)] = "new", 1, "overhead"
    expected = 682.2 * points / (points + 1)
    assert density(table, bins=bins, **POINTS) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_titles_above_unknown_headers_change_nothing(tmp_path, separator):
    text = (CASES / "title_and_unit_header.csv").read_text().replace(",", separator)
    (tmp_path / "titled.csv").write_text(text.replace(".", ",") if separator == ";" else text)
    with pytest.raises(bd.InputError, match=r"no column 'distance'.*Did you mean 'Distance\(m\)'"):
        model(tmp_path / "titled.csv", 10)


def test_links_must_repeat_the_effort_rightly():
    links = read("links_with_effort_links")
    links.loc[3, "Effort"] = 5
    with pytest.raises(bd.InputError, match="row 3, column 'Effort'.*differs"):
        model("links_with_effort", 80, effort=[LINKED[0], links])


@pytest.mark.parametrize(
    "written",
    [("1,463.5", "2,000"), ("1.463,5", "2.000"), ("1 463,5", "2 000"), ("1'463.5", "2000")],
)
def test_marks_for_thousands_are_read_where_they_are_clear(written):
    table = pd.DataFrame({"transect": [1, 1, 2], "distance": [3, 20, 9]})
    plain = density(table.assign(effort=[1463.5, 1463.5, 2000]), truncation=50)
    assert density(table.assign(effort=[written[0], *written]), truncation=50) == plain


def test_a_column_x_may_stand_beside_rs_row_numbers():
    table = read("effort_outlier").replace(6810, 6.81)
    table = table.assign(X=range(len(table)), x=table["effort"] * 2)
    given = {"truncation": 100, "formulas": {"group_density": "~ x"}}
    assert density(table, **given) == density(table.drop(columns="X"), **given)


def test_the_model_the_fit_and_the_report_say_how_the_tables_were_read(tmp_path):
    arguments = {"columns": {"occasion": "visit"}, "sampled_fraction": 0.5}
    survey = model("effort_once", 25, **arguments)
    fit = survey.fit(100, tune=100, **QUIET)
    for text in (str(survey), str(fit), fit.report(tmp_path / "report.html").read_text("utf-8")):
        assert "The transects are lines. Each row is one group of one animal." in text
        assert "Distances are perpendicular and exact. Those from 0 to 25 m are used." in text
        assert "occasions, each with its own effort, over 50% of its strip." in text
        assert "The shortest is " in text and "over the area covered" in text


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_says_so(design):
    text = str(example_fit(design))
    assert "The transects are lines. Each row is one" in text and "was searched" in text


def test_a_warning_from_building_is_listed_by_the_fit_but_not_raised_again():
    survey, fits = model("effort_outlier", 100), []
    assert "decimal" not in " ".join(warnings_of(lambda: fits.append(survey.fit(**QUIET))))
    assert "lost decimal point" in " ".join(fits[0].warnings)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("amakihi", {"truncation": 82.5, **POINTS}),
        ("sparrows", {"truncation": 55, **POINTS}),
        ("wren_points", {"truncation": 110, **POINTS}),
        ("minke_flatfile", {"truncation": 1.5, "units": UNITS | {"distance": "km"}}),
        ("systematic", {"truncation": 30}),
    ],
)
def test_real_surveys_raise_no_doubt(name, arguments):
    assert not doubts(shared(f"data/{name}.csv"), **arguments)


def six_lines(**columns):
    """A sound flat file, with 90 sightings on lines of equal length."""
    rng = np.random.default_rng(1)
    seen = {"transect": np.sort(rng.integers(6, size=90)), "distance": abs(rng.normal(0, 30, 90))}
    return pd.DataFrame(seen | {"effort": 2.0} | columns)


def test_an_ordinary_row_is_not_taken_for_totals():
    seen = six_lines().drop(columns="effort")
    lines = pd.DataFrame({"transect": [*range(6), "Summit"], "effort": [2.0] * 6 + [12]})
    for table in (lines, lines[::-1], lines.assign(transect=range(7), season="summer")):
        with pytest.warns(bd.SurveyWarning, match="had an effort of 12"):
            found = density(seen, truncation=100, effort=table)
        assert found == pytest.approx(density(six_lines(), truncation=100) / 2)
    assert not doubts(six_lines(size=[89] + [1] * 89), truncation=100)


RNG = np.random.default_rng(2)
SIZES, MALES = RNG.geometric(0.4, 90), RNG.poisson(1, 90)
LINE = six_lines()["transect"]
HALVES = LINE.groupby(LINE).rank(method="first", pct=True) > 0.5
SUSPECT = {
    "sizes per sighting": ({"animals_per_sighting": SIZES}, "looks like a group size"),
    "blank for one": ({"q": np.where(SIZES > 1, SIZES, np.nan)}, "'q' looks like a group size"),
    "blank for none": (
        {
            "M": np.where(MALES, MALES, np.nan),
            "F": np.where(SIZES > 1, SIZES - 1, 1.0 * (MALES == 0)),
        },
        "['M', 'F']",
    ),
    "start times": ({"began": np.where(HALVES, "18:00", "06:00")}, "looks like repeat surveys"),
    "small strata": ({"stratum": LINE // 3, "effort": np.where(LINE, 2, 200)}, "effort of 200"),
    "a stratum in metres": (
        {"stratum": LINE // 3, "effort": 2 + 1998 * (LINE > 2)},
        "another unit",
    ),
    "ten classes": ({"distance": np.arange(90) % 10 + 1}, "take only 10 values"),
}


@pytest.mark.parametrize("case", SUSPECT)
def test_other_columns_that_would_change_the_total_are_warned_of(case):
    columns, words = SUSPECT[case]
    assert words in doubts(six_lines(**columns), truncation=10 if "distance" in columns else 100)


def test_harmless_columns_are_not():
    rng = np.random.default_rng(3)
    harmless = {"aspect": rng.integers(360, size=90), "canopy": rng.integers(91, size=90)}
    harmless |= {"detected_by": np.where(HALVES, "song", "sight"), "photos": [[1, 2]] * 90}
    assert not doubts(six_lines(**harmless), truncation=100)
    by_size = six_lines(q=SIZES).sort_values(["transect", "q"])
    assert "repeat surveys" not in doubts(by_size, truncation=100)
