"""Abundance from effort tables, against values worked out by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import KM, QUIET

import bayes_distance as bd
from bayes_distance.abundance.encounter import draw_stratum, weigh
from bayes_distance.abundance.strata import Region
from bayes_distance.abundance.tally import with_missed

CERTAIN = {"key_scale": 1e9}  # so that p = 1


def flat(**changes):
    """North has 3 groups of 6 animals on 30 km, and South has 1 of 4 on 5 km, within W = 0.5."""
    rows = [
        ("North", 600, "a", 10, 0.1, 1),
        ("North", 600, "a", 10, 0.2, 2),
        ("North", 600, "b", 8, 0.4, 3),
        ("North", 600, "empty", 7, None, None),
        ("North", 600, "truncated", 5, 0.9, 9),
        ("South", 100, "a", 5, 0.3, 4),
        ("Void", 900, "a", 4, None, None),
    ]
    columns = ["Region.Label", "Area", "Sample.Label", "Effort", "distance", "size"]
    return pd.DataFrame(rows, columns=columns).assign(**changes)


def estimate(data, truncation=0.5, values=CERTAIN, **arguments):
    return bd.MRDS(data, truncation, key="half_normal", **{"units": KM} | arguments).evaluate(
        values
    )


def test_empty_and_emptied_transects_and_strata_keep_their_effort():
    result = estimate(flat())
    assert result["abundance_stratum"].values == pytest.approx([600 * 6 / 30, 100 * 4 / 5, 0])
    assert float(result["group_abundance"]) == pytest.approx(600 * 3 / 30 + 100 / 5)
    assert float(result["density"]) == pytest.approx(200 / 1600)


def test_linked_tables_with_restarting_labels_and_text_objects():
    data = flat().dropna().assign(object=list("vwxyz"))
    links = data[["object", "Region.Label", "Sample.Label"]]
    samples = flat()[["Region.Label", "Sample.Label", "Effort"]].drop_duplicates()
    regions = flat()[["Region.Label", "Area"]].drop_duplicates()
    sightings = data[["object", "distance", "size"]]
    assert float(
        estimate(sightings, effort=[regions, links, samples])["abundance"]
    ) == pytest.approx(200)
    with pytest.raises(bd.InputError, match="restart in each stratum"):
        estimate(sightings, effort=[regions, links.drop(columns="Region.Label"), samples])
    with pytest.raises(bd.InputError, match="transect 'North/b' is not in"):
        estimate(sightings, effort=[regions, links, samples.drop(index=2)])


def test_repeat_visits_and_fractional_effort_at_points():
    data = pd.DataFrame(
        {"transect": [1, 1, 2], "effort": [3, 3, 0.5], "area": 70, "distance": [0.1, 0.2, 0.3]}
    )
    assert float(estimate(data, transect="point")["abundance"]) == pytest.approx(
        70 * 3 / (3.5 * math.pi * 0.25)
    )


@pytest.mark.parametrize("transect", ["line", "point"])
def test_left_truncation(transect):
    result = estimate(flat(), values={"key_scale": 0.3}, left=0.15, transect=transect)
    if transect == "line":
        effective = (
            2 * 0.3 * math.sqrt(2 * math.pi) * (stats.norm.cdf(0.5 / 0.3) - stats.norm.cdf(0.5))
        )
    else:
        effective = 2 * math.pi * 0.09 * (math.exp(-0.125) - math.exp(-0.25 / 0.18))
    assert float(result["abundance"]) == pytest.approx((600 * 5 / 30 + 100 * 4 / 5) / effective)


def test_truncation_at_a_bin_edge_and_inside_a_bin():
    edges = [0, 0.25, 0.5, 1]
    begin = np.array([0, 0, 0.25, np.nan, 0.5, 0.25, np.nan])
    columns = flat(distbegin=begin, distend=np.where(begin == 0.5, 1, begin + 0.25)).drop(
        columns="distance"
    )
    near = (stats.norm.cdf(0.25 / 0.3) - 0.5) / (stats.norm.cdf(0.5 / 0.3) - 0.5)
    for data, arguments in ((flat(), {"bins": edges}), (columns, {})):
        result = estimate(data, values={"key_scale": 0.3}, **arguments)
        assert float(result["log_likelihood"].sum()) == pytest.approx(
            2 * math.log(near * (1 - near))
        )
        with pytest.raises(bd.InputError, match="truncation: 0.7 is inside a bin"):
            estimate(data, 0.7, **arguments)


def test_mixed_units_give_the_same_abundance():
    data = flat(distance=lambda d: d["distance"] * 1000, Area=lambda d: d["Area"] * 100)
    result = estimate(data, "0.5 km", units={"distance": "m", "effort": "km", "area": "ha"})
    assert float(result["abundance"]) == pytest.approx(200)
    assert float(result["density"]) == pytest.approx(200 / 160_000)
    at_sea = estimate(flat(Effort=lambda d: d["Effort"] / 1.852), units=KM | {"effort": "nm"})
    assert float(at_sea["abundance"]) == pytest.approx(200)


@pytest.mark.parametrize("data", [flat(Area=0), flat().drop(columns="Area")])
def test_no_area_gives_density_only(data):
    result = estimate(data)
    assert "abundance" not in result
    assert float(result["density"]) == pytest.approx(10 / 39)


def test_no_effort_gives_the_covered_strip():
    assert float(estimate(flat()[["distance", "size"]].dropna())["abundance"]) == pytest.approx(10)


def test_a_level_that_truncation_removes_has_no_coefficient():
    data = flat(sea=["calm", "calm", "rough", None, "awful", "rough", None])
    result = estimate(data, values={"key_scale_coef": [20, 0]}, formulas={"key_scale": "~ sea"})
    assert float(result["abundance"]) == pytest.approx(200)


def test_multipliers_and_the_sampled_fraction():
    multipliers = {"availability": bd.Prior("Beta", mu=0.4, sigma=0.04), "cues": 5}
    assert float(
        estimate(flat(), multipliers=multipliers, sampled_fraction=0.5)["abundance"]
    ) == pytest.approx(200, rel=1e-4)
    data = pd.DataFrame({"distance": np.abs(np.random.default_rng(0).normal(0, 0.3, 400))})
    plain, scaled = (
        bd.MRDS(data, 0.5, key="half_normal", multipliers=m).fit(**QUIET).abundance().iloc[0]
        for m in (None, multipliers)
    )
    assert scaled["median"] == pytest.approx(plain["median"] / 2, rel=0.02)
    assert scaled["cv"] == pytest.approx(math.hypot(plain["cv"], 0.1), rel=0.08)


def test_the_summary_names_assumptions_and_counts_what_is_left_out():
    fit = bd.MRDS(flat(), 0.5, key="half_normal", units=KM).fit(**QUIET)
    text = repr(fit.summary())
    assert "left out: beyond the truncation distance: 1" in text
    assert "'South' has one transect, so its counts are assumed to be Poisson" in text
    assert "'Void' has no sightings" in text
    assert fit.abundance().loc[("abundance", "Void"), "upper"] > 0


def test_missed_groups_are_negative_binomial():
    total = with_missed(np.full((40_000, 10), 0.3), np.random.default_rng(0)).sum(axis=1) - 10
    assert (total.mean(), total.var()) == pytest.approx(stats.nbinom(10, 0.3).stats(), rel=0.03)


def _densities(counts, draws, rng):
    data = pd.DataFrame({"transect": range(len(counts)), "effort": 1, "distance": 0.1})
    effort = bd.MRDS(data, 0.5, key="half_normal", units=KM)._survey.effort
    transect = np.repeat(np.arange(len(counts)), counts)
    p, sizes = np.ones((draws, len(transect))), np.ones(len(transect))
    densities = weigh(p, sizes, transect, Region(effort, np.ones(len(counts))), np.ones(draws))
    return draw_stratum(densities, 0, rng.normal(size=draws))


def test_the_encounter_rate_interval_is_students():
    counts = np.array([12, 30, 18, 25, 9])
    half = stats.t.ppf(0.975, 4) * stats.sem(counts) / counts.mean()
    interval = np.quantile(_densities(counts, 60_000, np.random.default_rng(0)), [0.025, 0.975])
    assert interval == pytest.approx(counts.mean() * np.exp([-half, half]), rel=0.015)


def test_one_transect_has_a_poisson_interval():
    interval = np.quantile(_densities([20], 60_000, np.random.default_rng(0)), [0.025, 0.975])
    assert interval == pytest.approx(stats.gamma(20).ppf([0.025, 0.975]), rel=0.01)
