"""A sighting whose size was not recorded is counted at the mean size, in every design."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import DESIGNS, ROOT, SEARCH, long_form, seals

import bayes_distance as bd
from bayes_distance.analysis import parse_analysis

DETECTION = {"detection_coef": [2, -0.4, -0.2, 0.3]}
MODEL = {"formulas": {"detection": "~ observer + distance + size"}, "independence": "full"}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_blank_size_counts_as_the_mean(design):
    analysis = parse_analysis(ROOT / "models" / f"{design}.toml")
    data = pd.read_csv(analysis.arguments["data"])
    group = pd.factorize(data["object"])[0] if "object" in data else np.arange(len(data))
    is_blank = group < 2 + (group.max() + 1) % 2  # the rest are as often 1 as 4
    sizes = 1.0 + 3 * (group % 2)
    has_density = design in ("lce", "unmatched")
    values = {k: v for k, v in analysis.values.items() if k != "group_density" or has_density}
    with pytest.warns(bd.SurveyWarning, match="size is blank .[23] sightings.*others, 2.5"):
        model = bd.example(design, data=data.assign(size=np.where(is_blank, np.nan, sizes)))
    filled = bd.example(design, data=data.assign(size=np.where(is_blank, 2.5, sizes)))
    totals = [float(each.evaluate(values)["abundance"]) for each in (model, filled)]
    assert totals[0] == pytest.approx(totals[1])


def test_the_mean_is_that_of_the_groups_used_and_serves_as_a_covariate():
    data = seals().astype({"size": float})
    blank = data["distance"].idxmin()
    mean = data.drop(blank).query("distance <= 10")["size"].mean()

    def total(size, form=lambda table: table):
        data.loc[blank, "size"] = size
        return float(bd.MRDS(form(data), 10, **MODEL).evaluate(DETECTION)["abundance"])

    with pytest.warns(bd.SurveyWarning, match=f"row {blank}, column 'size'"):
        assert total(np.nan) == pytest.approx(total(mean))
    with pytest.warns(bd.SurveyWarning, match="1 sighting in all"):
        assert total(np.nan, long_form) == pytest.approx(total(mean))


def test_a_size_from_another_row_of_the_group_needs_no_warning():
    cues = pd.DataFrame({"object": [1, 1, 2], "x": [90, 90, 300], "y": [800, 500, 100]})
    long = long_form(seals()).astype({"size": float})
    long.loc[::2, "size"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error", bd.SurveyWarning)
        tracks = bd.CueHazard(cues.assign(size=[None, 7, 1]), **SEARCH, priors={"cue_rate": 0.01})
        totals = [bd.MRDS(t, 20, **MODEL).evaluate(DETECTION)["abundance"] for t in (long, seals())]
    assert tracks._survey.estimator.tally.sizes.tolist() == [7, 1]
    assert float(totals[0]) == pytest.approx(float(totals[1]))


def test_a_column_with_no_sizes_is_refused():
    with pytest.raises(bd.InputError, match="no sighting that is used has a size"):
        bd.MRDS(seals().assign(size=np.nan), 20)
