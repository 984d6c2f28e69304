"""Duplicates that are graded by how sure the match is."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import KM, log_likelihood, long_form, seals

import bayes_distance as bd

GRADES = {"D": 1, "P": 0.8, "R": 0.3}
VALUES = {"detection_coef": [1.5, -0.3, -0.15], "dependence_coef": [0.3, 0.05]}


def graded():
    table = seals().assign(transect=lambda t: np.arange(len(t)) % 10, effort=2.0, area=900.0)
    both = (table["seen1"] == 1) & (table["seen2"] == 1)
    return table.assign(match=pd.Series(np.resize(["D", "P", "R"], len(table))).where(both))


def apart(table, grades):
    """The pairs with these grades as two sightings each."""
    pairs = table[table["match"].isin(grades)]
    halves = [pairs.assign(seen2=0), pairs.assign(seen1=0, object=pairs["object"] + 1000)]
    return pd.concat([table.drop(pairs.index), *halves]).drop(columns="match")


@pytest.mark.parametrize(
    ("arguments", "values"),
    [
        ({}, VALUES),
        (
            {"configuration": "trial", "key": "half_normal"},
            {"detection_coef": [1, -0.1], "key_scale": 9},
        ),
    ],
)
def test_a_doubtful_pair_is_the_weighted_mean_of_its_two_readings(arguments, values):
    table, arguments = graded(), {"truncation": 20, "units": KM, **arguments}
    found = bd.MRDS(table, matches=GRADES, **arguments).evaluate(values)
    readings = [
        bd.MRDS(apart(table, g), **arguments).evaluate(values) for g in ([], ["R"], ["P", "R"])
    ]
    for name in ("log_likelihood", "n_covered", "abundance"):
        expected = np.dot([0.3, 0.5, 0.2], [float(each[name].sum()) for each in readings])
        assert float(found[name].sum()) == pytest.approx(expected, rel=1e-6), name


def test_probabilities_and_long_form_give_the_same():
    table = graded()
    expected = log_likelihood(bd.MRDS(table, 20, units=KM, matches=GRADES), VALUES)
    numbers = long_form(table.assign(match=table["match"].map(GRADES)))
    assert log_likelihood(bd.MRDS(numbers, 20, units=KM, matches=True), VALUES) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("counts", ["poisson", "negative_binomial"])
def test_a_density_model_counts_the_expected_groups(counts):
    table, arguments = (
        graded(),
        {"formulas": {"group_density": "~ 1"}, "counts": counts, "units": KM},
    )
    values = VALUES | {"group_density": 0.3} | ({} if counts == "poisson" else {"dispersion": 5})
    model = bd.MRDS(table, 20, matches={"D": 1, "P": 1, "R": 0}, **arguments)
    expected = log_likelihood(bd.MRDS(apart(table, ["R"]), 20, **arguments), values)
    assert log_likelihood(model, values) == pytest.approx(expected)
    theta = model._survey.parameters.theta(values)
    assert model._survey.likelihood.run(theta)[0] == pytest.approx(expected)


def test_a_simulated_survey_can_be_read_with_the_same_arguments():
    table = bd.simulate("mrds", VALUES | {"n_covered": 80}, truncation=20, matches=GRADES, seed=1)
    assert set(table["match"].dropna()) == {"D"}
    assert "Doubtful duplicates: 0" in repr(bd.MRDS(table, 20, matches=GRADES))


@pytest.mark.parametrize("header", ["match", "DupClass", "duplicate"])
def test_unread_grades_get_a_warning(header):
    table = graded().rename(columns={"match": header})
    with pytest.warns(bd.SurveyWarning, match=f"'{header}' looks like a grade.*`matches`"):
        bd.MRDS(table, 20, units=KM)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*looks like a grade")
        bd.MRDS(table, 20, units=KM, columns={"match": header}, matches=GRADES)
        bd.MRDS(table.assign(**{header: table["object"]}), 20, units=KM)


@pytest.mark.parametrize(
    ("cell", "matches", "message"),
    [
        (None, GRADES, "column 'match': this duplicate has no grade"),
        ("X", GRADES, "'X' is not a grade"),
        ("D", {"D": 1.2}, r"matches\['D'\]"),
        (80, True, "80 is not a probability"),
    ],
)
def test_refusals(cell, matches, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(graded().assign(match=cell), 20, units=KM, matches=matches)
