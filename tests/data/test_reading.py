import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import KM, SEARCH, TRACKS, log_likelihood, long_form, seals

import bayes_distance as bd
from bayes_distance.data import limits

VALUES = {"detection_coef": [2, -0.5, -0.2, 0.02], "dependence_coef": [0.5, 0.1]}
ARGUMENTS = {
    "truncation": 20,
    "formulas": {"detection": "~ observer + distance + wind"},
    "units": KM,
}


def clean():
    data = long_form(seals().head(30))
    data = data.assign(
        stratum=np.where(data["object"] % 2, "Sør", "Île"),
        transect=data["object"] % 3,
        effort=2.5,
        area=40,
    )
    return pd.concat(
        [data, pd.DataFrame([{"stratum": "Sør", "transect": 9, "effort": 1.5, "area": 40}])],
        ignore_index=True,
    )


def text(frame=None, **options):
    return (clean() if frame is None else frame).to_csv(**{"index": False} | options)


def words(frame):
    return frame.assign(
        observer=frame["observer"].map({1: "front", 2: "rear"}),
        detected=frame["detected"].map({0: "No", 1: "YES"}),
    )


VARIANTS = {
    "bom": lambda: text().encode("utf-8-sig"),
    "utf-16": lambda: text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda: text().encode("utf-16-be"),
    "windows-1252": lambda: text(lineterminator="\r\n").encode("cp1252"),
    "old mac": lambda: text(lineterminator="\r").encode(),
    "semicolons": lambda: text(sep=";", decimal=",").encode(),
    "tabs and commas": lambda: text(sep="\t", decimal=",").encode(),
    "headers": lambda: text(clean().rename(columns=lambda name: f" {name.upper()} ")).encode(),
    "title and blanks": lambda: (
        "Seal survey, 2024\n\n" + text().replace("\n", "\n,,,\n\n", 3)
    ).encode(),
    "write.csv": lambda: text(index=True, na_rep="NA").encode(),
    "write.table": lambda: text(index=True, index_label=False, sep="\t").encode(),
    "logical": lambda: text(
        clean().assign(detected=lambda d: d["detected"].map({0: "FALSE", 1: "TRUE"}))
    ).encode(),
    "words": lambda: text(words(clean())).encode(),
    "letters": lambda: text(
        clean().assign(observer=lambda d: d["observer"].map({1: "A", 2: "B"}))
    ).encode(),
    "signed": lambda: text(
        clean().assign(distance=lambda d: d["distance"] * (-1) ** (d["object"] % 2))
    ).encode(),
}


def assert_same_as_clean(path):
    found, expected = (bd.MRDS(data, **ARGUMENTS).evaluate(VALUES) for data in (path, clean()))
    assert found["log_likelihood"].values == pytest.approx(
        expected["log_likelihood"].values, rel=1e-12
    )
    assert found["abundance_stratum"].to_series().to_dict() == pytest.approx(
        expected["abundance_stratum"].to_series().to_dict()
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_files_read_like_a_clean_table(variant, tmp_path):
    (tmp_path / "survey.csv").write_bytes(VARIANTS[variant]())
    assert_same_as_clean(tmp_path / "survey.csv")


def test_workbooks(tmp_path):
    path = tmp_path / "survey.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Seals"]}).to_excel(book, sheet_name="Notes")
        clean().to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    assert_same_as_clean(path)
    with pd.ExcelWriter(path, mode="a") as book:
        clean().to_excel(book, sheet_name="Copy")
    with pytest.raises(bd.InputError, match="'Data', 'Copy' all look like survey tables"):
        bd.MRDS(path, **ARGUMENTS)


def test_the_callers_frame_is_neither_changed_nor_watched():
    data = clean()
    model = bd.MRDS(data, **ARGUMENTS)
    assert data.equals(clean())
    before = log_likelihood(model, VALUES)
    data["distance"] = 1.0
    assert log_likelihood(model._of(model._survey.changed()), VALUES) == before


def cell(column, value, row=4):
    def change(frame):
        frame = frame.astype({column: object})
        frame.loc[row, column] = value
        return frame

    return change


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            lambda d: d.rename(columns={"distance": "distnce"}),
            {},
            "no column 'distance'.*Did you mean 'distnce'",
        ),
        (cell("distance", "12 m"), {}, "row 6, column 'distance': '12 m' is not a finite number"),
        (cell("distance", "inf"), {}, "row 6, column 'distance'"),
        (cell("distance", 19.5), {}, "row 7, column 'distance'.*same object"),
        (cell("wind", None), {}, "row 6, column 'wind': the value is missing"),
        (cell("wind", "1O.5"), {}, "row 6, column 'wind': '1O.5' is not a number"),
        (cell("wind", "1,234"), {}, "row 6, column 'wind'.*decimals or thousands"),
        (
            cell("observer", 2),
            {},
            "row 7, column 'object': object 3.0 has two rows for one observer",
        ),
        (cell("observer", 3), {}, "row 6, column 'observer': there are 3 observers"),
        (cell("detected", "maybe"), {}, "row 6, column 'detected'"),
        (cell("effort", 9, 17), {}, "row 19, column 'effort'.*same transect"),
        (cell("stratum", "SØR"), {}, "row 6, column 'stratum': 'SØR' is nearly the label 'Sør'"),
        (cell("area", 41), {}, "row 6, column 'area'.*same stratum"),
        (lambda d: d.drop(index=5), {}, "row 6.*no row for the other observer"),
        (lambda d: d.assign(size=0), {}, "column 'size'.*not above zero"),
        (lambda d: d.assign(Distance=1), {}, "could both be 'distance'"),
        (lambda d: d, {"units": None}, "units: the survey has effort"),
        (lambda d: d, {"units": KM | {"area": "km"}}, "'km' is not a unit of area"),
        (lambda d: d, {"columns": {"size": "pod"}}, "no column 'pod'"),
        (
            lambda d: d,
            {"priors": {"detecton_coef": 1}},
            "'detecton_coef'.*Did you mean 'detection_coef'",
        ),
        (
            lambda d: d,
            {"priors": {"detection_coef": {"wnd": 0}}},
            "'wnd' is not a term.*Did you mean 'wind'",
        ),
        (
            lambda d: d,
            {"formulas": {"detection": "~ wind + I(2 * wind)"}},
            r"I\(2\*wind\) is collinear with wind",
        ),
        (
            lambda d: d,
            {"formulas": {"detection": "~ log(distance)"}},
            "not a finite number where distance = 0",
        ),
        (
            lambda d: d,
            {"independence": "point", "formulas": {"dependence": "~ distance"}},
            "zero at distance 0",
        ),
        (lambda d: d, {"independence": "full", "key": "half_normal"}, "implies point independence"),
        (lambda d: d, {"truncation": 0.001}, "no sighting lies between"),
    ],
)
def test_errors_name_the_place(change, arguments, message, tmp_path):
    change(clean()).to_csv(tmp_path / "survey.csv", index=False)
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(tmp_path / "survey.csv", **ARGUMENTS | arguments)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("distance,sea\n1,é\n2,é\n3,é\n".encode() + b"4,\xe9\n", "row 5.*another encoding"),
        (b"object,distance\n1,2,5\n2,3,5\n", "row 2.*decimal comma"),
        (b'distance\n"1\n2\n', "quotation mark"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0\x81\x8d", "not text"),
        (b"distance;size\n1.234;1,5\n", "the point in '1.234' is unclear"),
    ],
)
def test_unreadable_and_ambiguous_files(content, message, tmp_path):
    (tmp_path / "survey.csv").write_bytes(content)
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(tmp_path / "survey.csv", 20, key="half_normal")


def test_limits(tmp_path, monkeypatch):
    path = tmp_path / "survey.csv"
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    for content in ("distance\n" + "1\n" * 101, "distance" + ",a" * 1000 + "\n", "1" * 2**21):
        path.write_text(content)
        with pytest.raises(bd.InputError, match="over the limit"):
            bd.MRDS(path, 20, key="half_normal")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "0" * 2**21)
    with pytest.raises(bd.InputError, match="unpacked.*over the limit"):
        bd.MRDS(path, 20, key="half_normal")


def _cameras():
    return pd.DataFrame(
        {
            "transect": [1, 1, 2, 2],
            "effort": 9,
            "lag": 20,
            "position": [1, 1.1, 2, 5],
            "camera": [1, 2, 2, 1],
            "size": 2,
        }
    )


FLIGHT = {
    "half_width": 0.1,
    "speed": 0.05,
    "max_move": 0.5,
    "units": KM,
    "priors": {"dive_cycle": 100},
}
SURVEYS = {
    "mrds": (lambda: clean().head(12), lambda data: bd.MRDS(data, **ARGUMENTS)),
    "binned": (
        lambda: pd.DataFrame({"distbegin": [0, 1, 1, 2], "distend": [1, 2, 2, 3], "size": 1}),
        lambda data: bd.MRDS(data, 3, key="half_normal"),
    ),
    "lce": (_cameras, lambda data: bd.LCE(data, **FLIGHT)),
    "mmpp": (lambda: pd.read_csv(TRACKS), lambda data: bd.MMPP(data, **SEARCH, resightings="same")),
    "cue_hazard": (
        lambda: pd.read_csv(TRACKS).assign(on_watch="both", speed=5),
        lambda data: bd.CueHazard(data, **SEARCH, priors={"cue_rate": 0.01}),
    ),
}
JUNK = st.one_of(
    st.sampled_from(
        ["", "NA", "-1", "0", "2", "1e308", "1e-320", "nan", "1,5", "x", '"', "TRUE", "{cell}", "²"]
    ),
    st.text(max_size=3),
)


def assert_valid_or_refused(build, data):
    try:
        design = build(data)._survey
    except bd.InputError:
        return
    theta = design.parameters.theta_of_raw(design.parameters.median_raw())
    assert not np.isnan(design.estimator.derive(theta[None], None)["n_covered"]).any()


@pytest.mark.parametrize("design", SURVEYS)
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 99), st.integers(0, 99), st.integers(0, 7), JUNK),
        min_size=1,
        max_size=4,
    )
)
def test_a_damaged_table_is_valid_or_refused(design, damage):
    frame, build = SURVEYS[design]
    data = frame().astype(object)
    for row, column, how, junk in damage:
        if not data.size:
            break
        row, column = row % len(data), column % data.shape[1]
        if how < 4:
            data.iloc[row, column] = junk
        elif how == 4:
            data.iloc[:, column] = junk
        else:
            data = [
                data.drop(columns=data.columns[column]),
                data.iloc[:row],
                data.iloc[[row, *range(len(data))]].copy(),
            ][how - 5]
    assert_valid_or_refused(build, data)


@pytest.mark.parametrize("design", SURVEYS)
@settings(max_examples=100)
@given(st.integers(0, 999), st.integers(0, 9), st.binary(max_size=4))
def test_a_damaged_file_is_valid_or_refused(tmp_path, design, at, lost, inserted):
    frame, build = SURVEYS[design]
    content = text(frame()).encode()
    at %= len(content)
    (tmp_path / "survey.csv").write_bytes(content[:at] + inserted + content[at + lost :])
    assert_valid_or_refused(build, tmp_path / "survey.csv")
