"""Field tables that once gave wrong numbers. The right ones are from a direct half-normal fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import KM, ROOT, long_form, seals, shared

import bayes_distance as bd

CASES = ROOT / "tests" / "data" / "cases"
USUAL = {"key": "half_normal", "units": KM | {"distance": "m"}}
BINS = [0, 25, 50, 75, 100]
LINKED = [CASES / f"links_subset_{name}.csv" for name in ("strata", "links", "transects")]


def case(name):
    return pd.read_csv(CASES / f"{name}.csv")


def build(data, truncation=100, **arguments):
    """A model, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = bd.MRDS(data, truncation, **USUAL | arguments)
    return model, " ".join(str(warning.message) for warning in caught)


def total(model):
    return float(model.mle().estimates["abundance"])


def at_scale(model):
    return float(model.evaluate({"key_scale": 40})["abundance"])


def test_a_heap_at_zero_warns_and_bins_cure_it():
    assert "Give `bins`" in build(case("heaped_at_zero"), key="hazard_rate")[1]
    model, said = build(case("heaped_at_zero"), key="hazard_rate", bins=[0, 20, 40, 60, 80, 100])
    assert not said
    assert total(model) == pytest.approx(3126, rel=0.15)


def test_zeros_from_plain_rounding_are_no_heap():
    distance = abs(np.random.default_rng(0).normal(0, 40, 400)) / 10
    assert not build(pd.DataFrame({"distance": 10 * distance.round()}))[1]


def test_published_surveys_raise_no_doubts():
    minke, tees = shared("data/minke_flatfile.csv"), shared("data/tees_flatfile.csv")
    assert not build(minke, 1.5, key="hazard_rate", units=KM)[1]
    assert not build(tees, 4, units=KM)[1]


def test_band_ends():
    assert "closed='right'" in build(case("band_ends"), bins=BINS)[1]
    right, said = build(case("band_ends"), bins=BINS, closed="right")
    assert (total(right), said) == (pytest.approx(3327.92, rel=1e-4), "")
    starts = case("band_ends").assign(distance=lambda d: d["distance"] - 25)
    left, said = build(starts, bins=BINS, closed="left")
    assert (total(left), said) == (pytest.approx(3327.92, rel=1e-4), "")


@pytest.mark.parametrize(("closed", "shift"), [("right", 0), ("left", -25)])
def test_a_bin_that_is_cut_off_takes_its_edge_with_it(closed, shift):
    ends = case("band_ends")
    limits = {"truncation": 75, "left": 25, "bins": BINS}
    middles = build(ends.assign(distance=ends["distance"] - 12), **limits)[0]
    edges = build(ends.assign(distance=ends["distance"] + shift), closed=closed, **limits)[0]
    assert at_scale(edges) == pytest.approx(at_scale(middles))


@pytest.mark.parametrize("truncation", [100, None])
def test_limits_follow_from_the_bands(truncation):
    model, said = build(case("blind_strip"), truncation)
    assert (total(model), said) == (pytest.approx(3029.28, rel=1e-4), "")
    assert "`left` is 25" in repr(model)


def test_limits_beyond_the_bands_warn():
    assert "raise `left`" in build(case("blind_strip"), left=0)[1]
    assert "lower `truncation`" in build(case("blind_strip").query("distend < 100"))[1]


def test_a_sighting_with_no_distance_counts():
    data = case("distance_not_recorded")
    model, said = build(data)
    assert total(model) == pytest.approx(8457.17, rel=1e-4)
    assert f"{data['distance'].isna().sum()} sightings" in said


@pytest.mark.parametrize("form", [lambda wide: wide, long_form])
def test_two_observers_with_no_distance(form):
    wide = seals()
    wide.loc[:9, "distance"] = np.nan
    values = {"detection_coef": [2, 0, -0.2]}
    whole, measured = (
        bd.MRDS(form(data), 20, independence="full").evaluate(values)["n_covered"]
        for data in (wide, wide[10:])
    )
    assert float(whole / measured) == pytest.approx(len(wide) / (len(wide) - 10))


def test_a_row_that_could_be_an_empty_transect():
    data = case("heaped_at_zero").query("distance > 0")
    lone = data[:1].assign(**{"Sample.Label": 99, "distance": np.nan, "object": 999})
    with pytest.raises(bd.InputError, match="or a transect with no sightings"):
        build(pd.concat([data, lone]))
    empty = build(pd.concat([data, lone.assign(object=np.nan)]))[0]
    sighting = build(pd.concat([data, lone]).assign(detected=1))[0]
    assert at_scale(sighting) / at_scale(empty) == pytest.approx(1 + 1 / len(data))
    bare = case("distance_not_recorded").drop(columns="size")
    assert "could be sightings" in build(bare)[1]


@pytest.mark.parametrize("dropped", [[], ["Region.Label", "Sample.Label"]])
def test_only_linked_sightings_are_counted(dropped):
    model, said = build(case("links_subset").drop(columns=dropped), effort=LINKED)
    assert total(model) == pytest.approx(674.49, rel=1e-4)
    assert "only the linked ones are counted" in said


def test_an_unlinked_sighting_takes_covariates_from_its_own_transect_or_none():
    data, lines = case("links_subset"), case("links_subset_transects")
    lines["wind"] = lines["Sample.Label"] % 3
    arguments = {"effort": [*LINKED[:2], lines], "formulas": {"key_scale": "~ wind"}}
    joined = data.assign(wind=data["Sample.Label"] % 3)
    assert total(build(data, **arguments)[0]) == pytest.approx(total(build(joined, **arguments)[0]))
    with pytest.raises(bd.InputError, match="linked to no transect, so its 'wind' is unknown"):
        build(data.drop(columns=["Region.Label", "Sample.Label"]), **arguments)


def test_links_must_agree_with_the_sightings():
    with pytest.raises(bd.InputError, match="on another transect"):
        build(case("links_subset").assign(**{"Sample.Label": 1}), effort=LINKED)


def test_a_simulated_survey_is_not_thinned_by_the_real_ones_links():
    values = {"key_scale": 40, "n_covered": 2000}
    from_model = build(case("links_subset"), effort=LINKED)[0].simulate(values, seed=1)
    from_nothing = bd.simulate("mrds", values, truncation=100, effort=LINKED, seed=1, **USUAL)
    for data in (from_model, from_nothing):
        model, said = build(data, effort=LINKED)
        assert "every sighting is counted" in said
        assert at_scale(model) == pytest.approx(at_scale(build(data)[0]))


def test_truncation_in_percent():
    data = case("two_species")
    model = build(data, "5%")[0]
    assert at_scale(model) == at_scale(build(data, data["distance"].quantile(0.95))[0])
    with pytest.raises(bd.InputError, match="bins end at their edges"):
        build(data, "5%", bins=BINS)
    with pytest.raises(bd.InputError, match="not a share from 0% to 50%"):
        build(data, "95%")
