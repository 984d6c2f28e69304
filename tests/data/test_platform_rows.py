"""Tracks with a row for each platform's sighting are read as those with a row for each cue."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import KM, SEARCH, log_likelihood

import bayes_distance as bd

VALUES = {"level": 0.5, "scale_coef": [6.6, -0.2], "steepness": 0.005, "half_angle": 90}
ARGUMENTS = {**SEARCH, "priors": {"cue_rate": 0.012}}
BY_PLATFORM = {"observer": "platform"}

pytestmark = pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")


@cache
def wide():
    return bd.simulate("cue_hazard", VALUES | {"n_covered": 500}, seed=1, **ARGUMENTS)


def long(cues, error=0.0):
    """The second platform's radial distance to a cue that both saw has this relative error."""
    cues = cues.assign(moment=np.arange(len(cues)))
    first, second = (cues[cues[f"seen{j}"] == 1].assign(platform="AB"[j - 1]) for j in (1, 2))
    factor = 1 + error * np.random.default_rng(0).normal(size=len(second)) * second["seen1"]
    second = second.assign(x=second["x"] * factor, y=second["y"] * factor)
    return pd.concat([second, first], ignore_index=True).drop(columns=["seen1", "seen2"])


def model(data, **columns):
    return bd.CueHazard(data, **ARGUMENTS, columns=columns)


def assert_same_survey(read, cues=None):
    expected = model(wide() if cues is None else cues)
    assert read._survey.data_summary.counts == expected._survey.data_summary.counts
    assert log_likelihood(read, VALUES) == pytest.approx(log_likelihood(expected, VALUES))


def test_copied_positions_match_exactly():
    read = model(long(wide()), **BY_PLATFORM)
    assert_same_survey(read)
    assert "Platform 1 is 'A' and platform 2 is 'B'" in repr(read)
    assert "platform 1's position" in " ".join(read._survey.data_summary.notes)


def test_a_column_can_identify_the_cue():
    assert_same_survey(model(long(wide(), 0.03), **BY_PLATFORM, cue="moment"))


def test_positions_that_differ_a_little_are_matched():
    counts = model(long(wide(), 0.01), **BY_PLATFORM)._survey.data_summary.counts
    expected = model(wide())._survey.data_summary.counts
    for name in ("groups used", "groups seen by both"):
        assert counts[name] == expected[name]
    assert counts["successful trials"] == pytest.approx(expected["successful trials"], abs=2)


def test_doubtful_matches_are_warned_of():
    by_both = wide().groupby("object").filter(lambda cues: cues["seen1"].any())
    rows = long(by_both).drop_duplicates(["object", "platform"])
    noise = np.random.default_rng(0).normal(size=(2, len(rows)))
    rows = rows.assign(x=rows["x"] * (1 + 0.02 * noise[0]), y=rows["y"] * (1 + 0.1 * noise[1]))
    with pytest.warns(bd.SurveyWarning, match="columns={'cue'"):
        model(rows, **BY_PLATFORM)


@pytest.mark.parametrize("link", ["shared label", "other's label", "one side", "every animal"])
def test_a_column_can_link_sightings_that_each_platform_numbers(link):
    rows = long(wide())
    own = rows.groupby("platform")["object"].transform(lambda labels: pd.factorize(labels)[0] + 1)
    number = dict(zip(zip(rows["object"], rows["platform"], strict=True), own, strict=True))
    other = rows["platform"].map({"A": "B", "B": "A"})
    named = pd.Series([number.get(key) for key in zip(rows["object"], other, strict=True)])
    links = {
        "shared label": rows["object"].where(named.notna()),
        "other's label": named,
        "one side": named.where(other == "A"),
        "every animal": rows["object"],
    }
    rows = rows.assign(object=own, pair=links[link])
    assert_same_survey(model(rows, **BY_PLATFORM, duplicate="pair"))
    with pytest.warns(bd.SurveyWarning) as caught:
        model(rows.drop(columns="pair"), **BY_PLATFORM)
    assert any("numbers its own sightings" in str(each.message) for each in caught)


def test_rows_of_misses_are_passed_over():
    parts = [wide().assign(platform=j, detected=wide()[f"seen{j}"]) for j in (1, 2)]
    rows = pd.concat(parts).drop(columns=["seen1", "seen2"])
    assert_same_survey(model(rows, **BY_PLATFORM))


def test_simulating_and_masking_keep_the_form():
    lines = pd.DataFrame({"transect": range(30), "effort": 20.0, "area": 1e4})
    arguments = {**ARGUMENTS, "units": KM | {"distance": "m"}}
    columns = {**BY_PLATFORM, "cue": "moment", "duplicate": "pair"}
    values = VALUES | {"group_density": 0.1}
    rows = bd.simulate("cue_hazard", values, seed=2, effort=lines, columns=columns, **arguments)
    cues = bd.simulate("cue_hazard", values, seed=2, effort=lines, **arguments)
    assert {"platform", "moment", "pair"} <= set(rows) and "seen1" not in rows

    def total(data, **columns):
        read = bd.CueHazard(data, columns=columns, **arguments)
        assert len(read._survey.effort) == 30
        return float(read.evaluate(VALUES)["abundance"])

    assert total(rows, **columns) == pytest.approx(total(cues))
    again = bd.CueHazard(rows, columns=columns, **arguments).simulate(VALUES, seed=1)
    assert total(again, **columns) > 0
    masked = bd.mask(rows, 0.5, seed=1, columns=columns)
    assert total(masked, **columns) == pytest.approx(total(bd.mask(cues, 0.5, seed=1)))


def test_tables_that_cannot_be_matched_are_refused():
    rows = long(wide())
    with pytest.raises(bd.InputError, match="columns={'observer': 'platform'}"):
        model(rows)
    with pytest.raises(bd.InputError, match="nothing says which"):
        model(rows.drop(columns="object"), **BY_PLATFORM)
    with pytest.raises(bd.InputError, match="row 0.*third platform"):
        model(rows.assign(platform=["C", *rows["platform"][1:]]), **BY_PLATFORM)
    with pytest.raises(bd.InputError, match="row 0.*links to no sighting"):
        model(rows.assign(duplicate=["z9"] + [None] * (len(rows) - 1)), **BY_PLATFORM)
    with pytest.raises(bd.InputError, match="Write observer"):
        bd.CueHazard(rows, **ARGUMENTS, columns=BY_PLATFORM, formulas={"scale": "~ platform"})
