"""A break in a tag's record is warned of, and an animal's own dives are not."""

import numpy as np
import pandas as pd
import pytest
from support import SEARCH, TRACKS

import bayes_distance as bd
from bayes_distance.designs.tagging import break_warnings


def warnings(design, tags):
    model = design(TRACKS, **SEARCH, tags=tags)
    return [each for each in model._survey.data_summary.warnings if "break in the record" in each]


@pytest.mark.parametrize("design", [bd.CueHazard, bd.MMPP])
@pytest.mark.parametrize("hours", [[12], [1.5], [10, 11, 12, 13, 14, 9, 8]])
def test_breaks_between_cues(design, hours):
    gaps = np.random.default_rng(0).exponential(80, (2, 300))
    at = 20 + 30 * np.arange(len(hours))
    gaps[1, at] = 3600 * np.array(hours)
    tags = pd.DataFrame({"tag": np.repeat(["A", "B"], 300), "time": gaps.cumsum(axis=1).ravel()})
    assert f"tag 'B' has a gap between cues of {max(hours):g}" in warnings(design, tags)[0]
    part = np.searchsorted(300 + at, tags.index, side="right")
    assert not warnings(design, tags.assign(tag=tags["tag"] + part.astype(str)))


@pytest.mark.parametrize(("row", "what"), [(20, "bout at the surface"), (21, "dive")])
def test_a_break_among_bouts(row, what):
    tags = pd.DataFrame({"tag": "A", "surface": [1, 0] * 30, "duration": [130, 260] * 30})
    assert not warnings(bd.MMPP, tags)
    tags.loc[row, "duration"] = 12 * 3600
    assert f"has a {what} of 12" in warnings(bd.MMPP, tags)[0]


def whole_record(kind, cues, rng):
    """One animal's gaps between cues."""
    gaps = rng.exponential(15, cues)
    dives = rng.uniform(size=cues) < 0.15
    if kind == "varied rates":
        return gaps * 5 / rng.gamma(2, 0.5)
    if kind == "exponential dives":
        return gaps + dives * rng.exponential(600, cues)
    return gaps + dives * rng.normal(2700, 300, cues)  # as regular and long as a sperm whale's


@pytest.mark.parametrize("kind", ["varied rates", "exponential dives", "long dives"])
@pytest.mark.parametrize(("tags", "cues"), [(1, 20), (1, 60), (3, 40), (10, 300)])
def test_whole_records_seldom_give_a_warning(kind, tags, cues):
    rng, tag, labels = (
        np.random.default_rng(1),
        np.repeat(range(tags), cues),
        [*"ABCDEFGHIJ"][:tags],
    )
    records = (np.concatenate([whole_record(kind, cues, rng) for _ in labels]) for _ in range(200))
    alarms = [bool(break_warnings("tags", labels, tag, gaps, "gap")) for gaps in records]
    assert np.mean(alarms) < 0.05
