"""The encounter-rate variance of evenly spaced lines."""

import numpy as np
import pandas as pd
import pytest
from repeats import LINES, METRES, evenly_spaced
from support import QUIET, shared

import bayes_distance as bd

FIXED = {"key_scale": 1e5}  # every group is seen, so all of the variance is the encounter rate's


def cv(model, name="density"):
    result = model.mle()
    return float((result.standard_errors[name] / result.estimates[name]).sum())


def direct(estimator, n, length):
    """The variance of the encounter rate, as Fewster et al. (2009) write it."""
    k, total, rate = len(n), length.sum(), n / length
    if estimator == "R2":
        return k / (total**2 * (k - 1)) * (length**2 * (rate - n.sum() / total) ** 2).sum()
    if estimator == "O2":
        weight = length[:-1] * length[1:] / (length[:-1] + length[1:])
        return 2 * k / (total**2 * (k - 1)) * (weight**2 * np.diff(rate) ** 2).sum()
    pairs = np.split(np.arange(k), range(2, k - 1, 2))
    return sum((length[h].sum() / total) ** 2 * direct("R2", n[h], length[h]) for h in pairs)


def lines_of(n, length, **columns):
    lines = pd.DataFrame({"effort": length, "area": 50.0, **columns})
    return lines.loc[lines.index.repeat(n)].assign(distance=1.0)


@pytest.mark.parametrize("estimator", ["R2", "S2", "O2"])
@pytest.mark.parametrize("k", [2, 3, 8, 11])
def test_the_variance_is_fewsters_in_the_order_of_the_table(estimator, k):
    rng = np.random.default_rng(k)
    n, length = rng.integers(1, 30, k), rng.uniform(1, 5, k)
    data = lines_of(n, length, transect=rng.permutation(k))
    model = bd.MRDS(data, **LINES, priors=FIXED, encounter_variance=estimator)
    expected = np.sqrt(direct(estimator, n, length)) / (n.sum() / length.sum())
    assert cv(model) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("estimator", ["S2", "O2"])
def test_strata_have_their_own_neighbours_and_visits_are_one_line(estimator):
    rng = np.random.default_rng(0)
    n, length = rng.integers(1, 30, (2, 2, 5)), rng.uniform(1, 5, (2, 2, 5))
    year, stratum, transect = np.indices(n.shape).reshape(3, -1)
    data = lines_of(n.ravel(), length.ravel(), year=year, stratum=stratum, transect=transect)
    model = bd.MRDS(
        data, **LINES, priors=FIXED, encounter_variance=estimator, columns={"occasion": "year"}
    )
    n, length = n.sum(axis=0), length.sum(axis=0)
    variance = sum(direct(estimator, n[s], length[s]) for s in range(2))
    rate = (n.sum(axis=1) / length.sum(axis=1)).sum()
    assert cv(model) == pytest.approx(np.sqrt(variance) / rate, rel=1e-4)


@pytest.mark.parametrize(("estimator", "in_r"), [("R2", 0.2770), ("S2", 0.0864), ("O2", 0.0797)])
def test_the_cv_is_that_of_distance(estimator, in_r):
    data = shared("data/systematic.csv")
    model = bd.MRDS(data, 10, key="half_normal", units=METRES, encounter_variance=estimator)
    # Distance takes the variance of detection from the scores, and not from the curvature.
    assert cv(model) == pytest.approx(in_r, abs=0.0015)


def test_a_fit_uses_it_in_the_total_by_level_and_when_saved(tmp_path):
    data = evenly_spaced(np.random.default_rng(1), slope=5, groups=1500)[0]
    model = bd.MRDS(data, **LINES, encounter_variance="O2")
    model.fit(300, tune=200, **QUIET).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    table = fit.abundance(by="kind").loc["density", "cv"]
    assert table["Total"] == pytest.approx(cv(model), rel=0.25)
    assert table.max() < 0.6 * cv(bd.MRDS(data, **LINES))
    assert "variance is O2" in repr(fit) and not fit.model._survey.data_summary.warnings


def test_alike_neighbours_get_a_note():
    def has_note(slope, seed):
        data = evenly_spaced(np.random.default_rng(seed), slope=slope)[0]
        return "encounter_variance='O2'" in repr(bd.MRDS(data, **LINES))

    assert has_note(3, 0) and not any(has_note(0, seed) for seed in range(5))


@pytest.mark.parametrize(
    ("by", "sign"), [("distance", "mixed together"), ("text", "as text"), ("empty", "listed last")]
)
def test_a_table_that_was_sorted_by_something_else_is_warned_of(by, sign):
    data = evenly_spaced(np.random.default_rng(2), groups=100 if by == "empty" else 2000)[0]
    data = data.assign(text=data["transect"].astype(str), empty=data["distance"].isna())
    with pytest.warns(bd.SurveyWarning, match=sign):
        bd.MRDS(data.sort_values(by, kind="stable"), **LINES, encounter_variance="O2")


def test_a_simulated_survey_keeps_the_order():
    data = evenly_spaced(np.random.default_rng(2))[0]
    data["transect"] = (7 * data["transect"]) % 20
    model = bd.MRDS(data, **LINES, encounter_variance="S2")
    again = model.simulate({"key_scale": 50, "n_covered": 40}, seed=1)
    assert list(again["transect"].astype(int).unique()) == list(data["transect"].unique())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"encounter_variance": "o2"}, "Did you mean 'O2'"),
        ({"columns": {"effort": None}}, "has no effort"),
        ({"formulas": {"group_density": "~ 1"}}, "comes from that model"),
    ],
)
def test_it_is_refused_where_it_means_nothing(arguments, message):
    data = evenly_spaced(np.random.default_rng(2))[0]
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(data, **LINES, **{"encounter_variance": "O2"} | arguments)
