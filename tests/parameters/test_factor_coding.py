"""Factors and logicals get R's columns, and saved fits keep the ones that they had."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import ROOT, seals

import bayes_distance as bd
from bayes_distance.parameters.formula import Formula

FRAME = pd.DataFrame(
    {
        "x": [1.0, 2, 3, 6],
        "z": [5.0, 3, 4, 1],
        "a": pd.Categorical(list("pqpq")),
        "b": pd.Categorical(list("uuvv")),
        "c": pd.Categorical(list("mnnm")),
        "wet": [True, False, False, True],
    }
)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("I(x > 2):z", "Intercept I(x>2)[FALSE]:z I(x>2)[TRUE]:z"),
        ("0 + I(x > 2) + z + a", "I(x>2)[FALSE] I(x>2)[TRUE] z a[q]"),
        ("I(x > 2) * z", "Intercept I(x>2) z I(x>2):z"),
        ("0 + a + wet", "a[p] a[q] wet"),
        ("wet / z", "Intercept wet wet[FALSE]:z wet[TRUE]:z"),
        ("I(1 * (x > 2)):z", "Intercept I(1*(x>2)):z"),
        ("a/x + b/x", "Intercept a[q] a[p]:x a[q]:x b[v] b[v]:x"),
        ("(a + b):x", "Intercept a[p]:x a[q]:x b[v]:x"),
        ("0 + (a + b):x", "a[p]:x a[q]:x b[v]:x"),
        ("a:x + x", "Intercept a[q]:x x"),
        ("a:b:x + c:x", "Intercept a[p]:b[u]:x a[q]:b[u]:x a[p]:b[v]:x a[q]:b[v]:x c[m]:x c[n]:x"),
        ("a/b + b:c", "Intercept a[q] a[p]:b[v] a[q]:b[v] b[u]:c[n] b[v]:c[n]"),
        ("0 + x:z + x:a", "x:z x:a[p] x:a[q]"),
    ],
)
def test_columns_are_those_of_r(text, labels):
    formula = Formula(text, "formula")
    formula.learn(FRAME)
    assert [column.label for column in formula.columns] == labels.split()


@pytest.mark.parametrize(
    ("text", "total"),
    [("~ I(beaufort > 1):distance", 3022), ("~ 0 + I(beaufort > 1) + distance", 3021)],
)
def test_a_comparison_gives_the_total_of_a_factor(text, total):
    best = bd.example("mrds", formulas={"detection": text}, independence="full").mle()
    assert float(best.estimates["abundance"]) == pytest.approx(total, abs=1)


def test_a_logical_column_is_a_factor_in_files_and_simulations(tmp_path):
    data = seals().assign(calm=lambda d: np.where(d["sea"] == "calm", "TRUE", "FALSE"))
    data.to_csv(tmp_path / "seen.csv", index=False)

    def fitted(source, text):
        return bd.MRDS(source, 20, formulas={"detection": text}, independence="full")

    model = fitted(tmp_path / "seen.csv", "~ calm:distance")
    best, expected = model.mle(), fitted(data, "~ C(calm):distance").mle()
    assert best.log_likelihood == pytest.approx(expected.log_likelihood)
    again = fitted(model.simulate(best.estimates, seed=1), "~ calm:distance")
    assert "calm[FALSE]:distance" in repr(again)


def test_flags_that_two_tables_spell_differently_stay_one_variable():
    formula = Formula("~ wet", "formula")
    formula.learn(pd.concat([FRAME, FRAME.astype({"wet": float})]))
    assert [column.label for column in formula.columns] == ["Intercept", "wet"]


def test_a_product_of_comparisons_is_refused_with_a_remedy_that_works():
    with pytest.raises(bd.InputError, match=r"write I\(1 \* I\(size>1\)\)"):
        bd.MRDS(seals(), 20, formulas={"detection": "~ I(size > 1):I(wind > 9)"})
    model = bd.MRDS(seals(), 20, formulas={"detection": "~ I(1 * I(size>1)):I(1 * I(wind>9))"})
    assert len(model._survey.parameters.blocks["detection"].labels) == 2


def test_a_saved_fit_keeps_its_earlier_coding(tmp_path):
    bd.load(ROOT / "tests" / "data" / "format_2" / "logical.nc").save(tmp_path / "again.nc")
    fit = bd.load(tmp_path / "again.nc")
    assert "detection_coef[I(beaufort>1):distance]" in fit.summary().index
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=0)
    saved = fit.idata["log_likelihood"]["survey"].values[0, 0]
    assert fit.model.evaluate(draw)["log_likelihood"].values == pytest.approx(saved, abs=1e-6)
    assert [each for each in fit.warnings[1:] if "keeps the columns" in each] == fit.warnings[1:2]


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("2024-05-01", periods=3),
        pd.date_range("2024-05-01 06:30", periods=3, tz="UTC"),
        pd.to_timedelta([10, 20, 1500], "min"),
        [datetime.timedelta(hours=k) for k in (1, 2, 30)],
        [datetime.date(2024, 5, k) for k in (1, 2, 3)],
        ["1/5/2024", "2/5/2024", "13/5/2024"],
        ["01-May-24", "02-May-24", "03-Jun-24"],
        ["06:30", "12:00", "17:45"],
    ],
)
def test_a_date_or_duration_that_is_a_factor_has_a_note(values):
    data = seals()
    data["when"] = pd.Series(values).iloc[data.index % 3].array
    for text, is_noted in (("~ when", True), ("~ C(when) + sea", False), ("~ (1 | when)", False)):
        shown = repr(bd.MRDS(data, 20, formulas={"detection": text}))
        assert ("is read as a factor with 3 levels" in shown) == is_noted
