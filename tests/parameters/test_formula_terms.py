"""A formula's terms are those that were written."""

import numpy as np
import pandas as pd
import pytest
from support import seals

import bayes_distance as bd
from bayes_distance.parameters.coefficients import term_named
from bayes_distance.parameters.formula import Formula

FRAME = pd.DataFrame(
    {
        "date": [20240530.0, 20240610, 20240620],
        "a": [1.0, 2, 4],
        "b": [3.0, 1, 2],
        **{name: [7.0, 8, 9] for name in ("a-b", "a:b", "area_km^2", "a~b", "x1e3")},
    }
)
DATES = "I(date > 20240601) + I(date > 20240615)"


def learned(text):
    formula = Formula(text, "formula")
    formula.learn(FRAME)
    return formula


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (DATES, {"I(date>20240601)": [0, 1, 1], "I(date>20240615)": [0, 0, 1]}),
        (
            "I(a > 1.9999999) + I(a > 2.0000001)",
            {"I(a>1.9999999)": [0, 1, 1], "I(a>2.0000001)": [0, 0, 1]},
        ),
        ("`area_km^2` + I(a^2)", {"area_km^2": [7, 8, 9], "I(a**2)": [1, 4, 16]}),
        ("I(a / 1e3) + I(a / 1000.) + x1e3", {"I(a/1000)": [1e-3, 2e-3, 4e-3], "x1e3": [7, 8, 9]}),
        ("I(a * 2.5E-1)", {"I(a*0.25)": [0.25, 0.5, 1]}),
        ("I(a * 1000000)", {"I(a*1e+06)": [1e6, 2e6, 4e6]}),
        ("I(`a-b`) + I(a-b)", {"I(`a-b`)": [7, 8, 9], "I(a-b)": [-2, 1, 2]}),
        ("`a~b`", {"a~b": [7, 8, 9]}),
        ("a + `a` + b + -b", {"a": [1, 2, 4]}),
    ],
)
def test_columns(text, columns):
    formula = learned(text)
    assert [column.label for column in formula.columns] == ["Intercept", *columns]
    np.testing.assert_allclose(formula.matrix(FRAME)[:, 1:].T, list(columns.values()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I(1 < a < 3)", "cannot be chained"),
        ("I(log(a - 2) > 0)", "not a finite number where a = 1"),
        ("(1 | I(a > 1))", "must be columns"),
        ("a - (1 | b)", "cannot be subtracted"),
        ("(a + b)^0.5", "whole power"),
        ("a:b + `a:b`", "two coefficients"),
    ],
)
def test_what_would_be_misread_is_refused(text, message):
    with pytest.raises(bd.InputError, match=message):
        learned(text).matrix(FRAME)


def test_a_prior_finds_its_one_term():
    columns = learned(f"{DATES} + I(a / 1000) + `area_km^2`").columns
    assert term_named("I(date > 20240615)", columns, "priors") == "I(date>20240615)"
    assert term_named("I(a / 1e3)", columns, "priors") == "I(a/1000)"
    assert term_named("`area_km^2`", columns, "priors") == "area_km^2"
    rounded = "I(date>2.02406e+07)"
    assert term_named(rounded, columns[:2], "priors") == "I(date>20240601)"
    with pytest.raises(bd.InputError, match="could be"):
        term_named(rounded, columns, "priors")


def test_random_intercepts_cannot_share_a_name():
    data = seals().assign(a="u", b="v", a_b="w")
    with pytest.raises(bd.InputError, match="clashes"):
        bd.MRDS(data, 20, formulas={"detection": "~ (1 | a:b) + (1 | a_b)"})
