"""Every design says which columns it read, and doubts unread ones that bear on the total."""

import numpy as np
import pandas as pd
import pytest
from support import DESIGNS, KM, ROOT

import bayes_distance as bd

CASES = ROOT / "tests" / "data" / "cases"
USUAL = {"truncation": 100, "key": "half_normal", "units": KM | {"distance": "m"}}


def case(name="size_named_cluster"):
    return pd.read_csv(CASES / f"{name}.csv")


def doubts(data, **arguments):
    return " ".join(bd.MRDS(data, **USUAL | arguments)._survey.data_summary.warnings)


def total(data, **arguments):
    return float(bd.MRDS(data, **USUAL | arguments).mle().estimates["abundance"])


@pytest.mark.parametrize(
    "header",
    ["cluster", "Count", "n", "podSize", "No. of birds", "n_whales", "grpsize", "Individuals"],
)
def test_a_size_under_another_name(header):
    data = case().rename(columns={"cluster": header})
    assert f"'{header}' looks like a group size" in doubts(data)
    assert not doubts(data, columns={"size": None})
    assert not doubts(data, columns={"size": header})


def test_the_advice_gives_the_right_totals():
    assert total(case(), columns={"size": "cluster"}) == pytest.approx(8780.08, rel=1e-4)
    half = case("sample_fraction_column")
    assert "sampled_fraction='Sample.Fraction'" in doubts(half)
    assert not doubts(half, sampled_fraction=0.5)
    assert total(half, sampled_fraction=0.5) == pytest.approx(4881.30, rel=1e-4)


@pytest.mark.parametrize(
    ("header", "looks_like"),
    [
        ("multiplier", "a multiplier"),
        ("Cue.rate", "a multiplier"),
        ("dung_decay_time", "a multiplier"),
        ("sampling fraction", "a sample fraction"),
        ("n_visits", "a number of visits"),
    ],
)
def test_factors_in_columns(header, looks_like):
    data = case().drop(columns="cluster")
    assert f"'{header}' looks like {looks_like}" in doubts(data.assign(**{header: 3}))
    assert not doubts(data.assign(**{header: 1}))


def test_effort_area_and_strata_under_other_names():
    data = case().drop(columns="cluster")
    assert "looks like an area" in doubts(data.rename(columns={"Area": "Area (km2)"}))
    lengths = data.drop(columns="Area").rename(columns={"Effort": "length_km"})
    assert "looks like effort" in doubts(lengths)
    blocks = data.drop(columns="Region.Label").assign(Block=data["Sample.Label"] % 2)
    assert "looks like a stratum" in doubts(blocks)


def test_ordinary_columns_raise_no_doubt():
    data = case().drop(columns="cluster")
    few = np.arange(len(data)) % 3 + 1
    headers = [
        "beaufort",
        "n_observers",
        "Study.Area",
        "length",
        "group_id",
        "Cue.rate.SE",
    ]
    assert not doubts(data.assign(**dict.fromkeys(headers, few), group=data["object"]))


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_lists_and_doubts_its_columns(design):
    data = bd.example(design)._survey.inputs.data.typed().drop(columns="size", errors="ignore")
    data = data.assign(pod=np.arange(len(data)) % 3 + 1, remarks="")
    with pytest.warns(bd.SurveyWarning, match="'pod' looks like a group size"):
        lines = bd.example(design, data=data)._survey.data_summary.columns
    assert "Columns not used in data: pod, remarks" in lines


def test_a_name_can_be_turned_off(tmp_path):
    data = case().rename(columns={"cluster": "effort"}).drop(columns="Effort")
    model = bd.MRDS(data, **USUAL, columns={"effort": None}, formulas={"key_scale": "~ effort"})
    assert model._survey.effort is None
    assert "effort as a covariate" in model._survey.data_summary.columns[0]
    case().to_csv(tmp_path / "seen.csv", index=False)
    text = 'design = "mrds"\ndata = "seen.csv"\ncolumns = {effort = false}'
    (tmp_path / "a.toml").write_text(text)
    assert bd.read_analysis(tmp_path / "a.toml", **USUAL)._survey.effort is None


def test_a_name_that_is_built_in_and_a_column_is_refused():
    data, columns = case("covariate_named_stratum"), {"stratum": "Region.Label"}
    with pytest.raises(bd.InputError, match="'stratum' is ambiguous"):
        doubts(data, columns=columns, formulas={"key_scale": "~ stratum"})
    renamed = data.rename(columns={"stratum": "layer"})
    assert total(renamed, formulas={"key_scale": "~ layer"}) == pytest.approx(10701.34, rel=1e-4)
    wide = data.assign(seen1=1, seen2=1, observer=data["stratum"])
    with pytest.raises(bd.InputError, match="'observer' is ambiguous"):
        doubts(wide, columns=columns, formulas={"detection": "~ observer"})


@pytest.mark.parametrize("header", ["Area", "Effort", "Sample.Label", "Region.Label"])
def test_an_empty_cell_is_called_empty(header):
    data = case()
    data[header] = data[header].mask(data.index == 3)
    with pytest.raises(bd.InputError, match=f"row 3, column '{header}'.*the cell is empty"):
        doubts(data)


def test_a_mistyped_stratum_warns():
    data = case().drop(columns="cluster")
    data.loc[3, "Region.Label"] = "Nroth"
    assert "row 3, column 'Region.Label': stratum 'Nroth' has one transect" in doubts(data)
