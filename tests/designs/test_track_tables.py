"""Field tables of tracks give the right number, or a warning that names the cause."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import KM, SEARCH, log_likelihood

import bayes_distance as bd

METRES = KM | {"distance": "m"}
VALUES = {"level": 0.6, "shape": 3, "scale_coef": [6.55, -0.2], "cue_rate": 0.025}
OWN = {
    "mmpp": {"resightings": "certain", "priors": {"dive_cycle": 390, "surface_fraction": 0.35}},
    "cue_hazard": {"hazard": "inverse_power", "priors": {"cue_rate": 0.025}},
}
MODELS = {"mmpp": bd.MMPP, "cue_hazard": bd.CueHazard}
both_designs = pytest.mark.parametrize("design", MODELS)


@cache
def _survey(design, groups, **arguments):
    given = SEARCH | OWN[design] | arguments
    return bd.simulate(design, VALUES | {"n_covered": groups}, seed=2, **given)


def survey(design, groups=400, **arguments):
    return _survey(design, groups, **arguments).copy()


def build(design, data, **arguments):
    return MODELS[design](data, **SEARCH | OWN[design] | arguments)


def quietly(design, data, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bd.SurveyWarning)
        return build(design, data, **arguments)


def total(model):
    return float(model.evaluate(VALUES)["abundance"])


def assert_same(model, reference):
    assert total(model) == pytest.approx(total(reference))
    assert log_likelihood(model, VALUES) == pytest.approx(log_likelihood(reference, VALUES))


def polar(data):
    x, y = data.pop("x"), data.pop("y")
    return data.assign(r=np.hypot(x, y), angle=np.degrees(np.arctan2(x, y)))


def on_map(data):
    return data.assign(X=np.linspace(10, 11, len(data)), Y=np.linspace(60, 61, len(data)))


def on_lines(data):
    return data.assign(transect=(data["object"] - 1) // 10, effort=50, area=4000)


@both_designs
def test_named_positions_win_over_map_coordinates(design):
    clean = quietly(design, survey(design))
    data = on_map(polar(survey(design)))
    theirs = data.rename(columns={"r": "radial", "angle": "bearing"})
    assert_same(quietly(design, theirs, columns={"r": "radial", "angle": "bearing"}), clean)
    with pytest.warns(bd.SurveyWarning, match="'r' and 'angle' are used"):
        assert_same(build(design, data), clean)
    with pytest.warns(bd.SurveyWarning, match="like map coordinates"):
        build(design, theirs.assign(Y=theirs["Y"].to_numpy()[::-1]))
    with pytest.raises(bd.InputError, match="only one of the two pairs"):
        build(design, data, columns={"r": "r", "angle": "angle", "x": "X", "y": "Y"})


def test_two_pairs_of_positions_that_agree_are_no_conflict():
    data = survey("mmpp")
    both = data.join(polar(data.copy())[["r", "angle"]].round())
    assert_same(quietly("mmpp", both), build("mmpp", data))
    with pytest.warns(bd.SurveyWarning, match="'x' and 'y' are used"):
        assert_same(build("mmpp", both.assign(r=both["r"] / 1852)), build("mmpp", data))
    with pytest.warns(bd.SurveyWarning, match="'distance' is not read from tracks"):
        build("mmpp", data.assign(PD=3), columns={"distance": "PD"})


def test_named_polar_columns_can_be_simulated_with_no_data():
    arguments = SEARCH | OWN["mmpp"] | {"columns": {"r": "RD", "angle": "Ang"}}
    data = bd.simulate("mmpp", VALUES | {"n_covered": 400}, seed=2, **arguments)
    assert_same(bd.MMPP(data, **arguments), build("mmpp", survey("mmpp")))


@pytest.mark.parametrize("turn", [lambda a: a, lambda a: 2 * np.pi - a, lambda a: -a])
def test_radians_do_not_pass_as_degrees(turn):
    data = polar(survey("mmpp"))
    data["angle"] = turn(np.radians(data["angle"]))
    with pytest.raises(bd.InputError, match="radians"):
        build("mmpp", data)
    with pytest.warns(bd.SurveyWarning, match="radians"):
        build("mmpp", data.head(5))


def test_compass_bearings_and_distances_in_another_unit_are_doubted():
    data = polar(survey("mmpp").drop_duplicates("object"))
    with pytest.warns(bd.SurveyWarning, match="compass bearings"):
        build("mmpp", data.assign(angle=(data["angle"] + data["object"] * 77) % 360))
    with pytest.warns(bd.SurveyWarning, match="in the distance unit"):
        build("mmpp", data.assign(r=data["r"] / 1000))


@both_designs
def test_a_bare_speed_takes_its_declared_unit_or_is_doubted(design):
    data = survey(design)
    knots = quietly(design, data, speed="10 knots", units=METRES)
    assert "5.14 m/s (10 knots)" in repr(knots)
    bare = data.assign(speed=10)
    declared = quietly(design, bare, speed=None, units=METRES | {"speed": "knots"})
    assert_same(declared, knots)
    assert declared.simulate(VALUES, seed=1)["speed"].to_numpy() == pytest.approx(10)
    with pytest.warns(bd.SurveyWarning, match="could as well be in knots"):
        build(design, bare, speed=None, units=METRES)


@both_designs
@pytest.mark.parametrize("header", ["whale_id", "Hval"])
def test_an_identifier_under_another_name_is_found(design, header):
    data = survey(design).rename(columns={"object": header})
    for table in (data, data.assign(object=np.arange(len(data)))):
        with pytest.warns(bd.SurveyWarning, match=f"'object': '{header}'"):
            build(design, table)
    with pytest.warns(bd.SurveyWarning, match="successive rows"):
        build(design, data.drop(columns=header))
    quietly("cue_hazard", data.drop(columns=header), columns={"object": None})
    first = data.drop_duplicates(header)
    for table in (first, first.sort_values("x").assign(band=lambda d: d["x"] // 100)):
        quietly("cue_hazard", table)


@both_designs
@pytest.mark.parametrize("dropped", [[], ["effort", "area"]])
def test_labels_may_restart_on_each_transect(design, dropped):
    data = on_lines(survey(design)).drop(columns=dropped)
    restarted = data.assign(object=(data["object"] - 1) % 10)
    model = quietly(design, restarted, units=METRES)
    assert_same(model, build(design, data, units=METRES))
    assert len(set(model._survey.labels.observations)) == data["object"].nunique()
    assert len(bd.mask(restarted, 0.5, seed=1)) == len(bd.mask(data, 0.5, seed=1))


def test_labels_that_restart_elsewhere_or_recur_by_accident_are_doubted():
    data = survey("cue_hazard")
    with pytest.warns(bd.SurveyWarning, match="animals are merged"):
        build("cue_hazard", data.assign(object=data["object"] % 10))
    lines = on_lines(data)
    nearest, farthest = (data["object"][at] for at in (data["x"].idxmin(), data["x"].idxmax()))
    slip = lines.assign(object=lines["object"].replace(farthest, nearest))
    with pytest.warns(bd.SurveyWarning, match="1 label recurred"):
        assert_same(
            build("cue_hazard", slip, units=METRES), build("cue_hazard", lines, units=METRES)
        )


def test_a_track_that_runs_into_the_next_segment_stays_one_animal():
    data = survey("mmpp")
    crossing = data.assign(transect=data.duplicated("object").astype(int))
    assert_same(quietly("mmpp", crossing), build("mmpp", data))
    with pytest.raises(bd.InputError, match="same object"):
        build("mmpp", crossing.assign(effort=5), units=METRES)


@both_designs
def test_a_sighting_with_no_position_still_counts(design):
    data = on_lines(survey(design))
    lost = data["object"] % 7 == 0
    blanked = data.assign(x=data["x"].mask(lost), y=data["y"].mask(lost))
    count, kept = data["object"].nunique(), data["object"][~lost].nunique()
    with pytest.warns(bd.SurveyWarning, match=f"{count - kept} sightings"):
        model = build(design, blanked, units=METRES)
    assert total(model) == pytest.approx(total(build(design, data, units=METRES)), rel=1e-4)
    assert len(model.evaluate(VALUES)["log_likelihood"]) == kept
    assert (bd.mask(blanked)["seen2"].dropna() == 0).all()


def test_parts_of_positions_that_are_missing():
    data = survey("mmpp")
    later = data.duplicated("object")
    assert_same(quietly("mmpp", data.assign(x=data["x"].mask(later))), build("mmpp", data))
    with pytest.warns(bd.SurveyWarning, match="left out of its track .1 cue"):
        build("mmpp", data.assign(y=data["y"].mask(data.index == later.idxmax())))
    first = on_lines(data[~later])[["object", "x", "y", "transect", "effort"]]
    unclear = pd.DataFrame({"object": [999], "transect": 99, "effort": 50})
    with pytest.raises(bd.InputError, match="If the transect had none"):
        build("cue_hazard", pd.concat([first, unclear]), units=METRES)
    quietly("cue_hazard", pd.concat([first, unclear.drop(columns="object")]), units=METRES)


@both_designs
def test_only_linked_sightings_are_counted(design):
    data = survey(design)
    links = on_lines(data).drop_duplicates("object")[["object", "transect"]]
    lines = links[["transect"]].drop_duplicates().assign(effort=50, area=4000, speed="5 m/s")
    some = links[links["object"] % 3 == 0]
    every, model = (
        build(design, data, speed=None, effort=[lines, each], units=METRES)
        for each in (links, some)
    )
    assert total(model) == pytest.approx(total(every) * len(some) / len(links))
    assert log_likelihood(model, VALUES) == pytest.approx(log_likelihood(every, VALUES))


@both_designs
def test_truncation_in_percent_leaves_out_the_farthest_animals(design):
    data = survey(design)
    width = data.groupby("object")["x"].first().quantile(0.95)
    model = quietly(design, data, truncation="5%")
    assert_same(model, build(design, data, truncation=width))
    assert f"Truncation at 5% is {width:g}" in repr(model)


def test_a_cue_that_the_tracker_missed_is_no_trial_and_ends_the_trials():
    track = pd.DataFrame(
        {
            "object": 1,
            "x": 90,
            "y": [900, 700, 500, 300],
            "seen1": [1, 1, 0, 1],
            "seen2": [0, 0, 1, 1],
        }
    )
    model = build("cue_hazard", track)
    assert_same(model, build("cue_hazard", track.head(2)))
    assert "missed 1 cue" in repr(model)


@pytest.mark.slow
def test_abundance_is_unbiased_when_the_tracker_misses_half_of_the_cues():
    data = survey("cue_hazard", 20_000)
    missed = data.duplicated("object") & (np.random.default_rng(0).uniform(size=len(data)) < 0.5)
    for name in ("seen1", "seen2"):
        data.loc[missed & (data.groupby("object")[name].transform("first") == 1), name] = 0
    estimate = quietly("cue_hazard", data).mle().estimates["abundance"]
    assert float(estimate) == pytest.approx(20_000, rel=0.03)


def test_trials_of_one_outcome_are_doubted():
    data = survey("cue_hazard")
    later, both = data.duplicated("object"), data["seen1"] + data["seen2"] == 2
    with pytest.warns(bd.SurveyWarning, match="All .* trials succeeded"):
        build("cue_hazard", data[~later | both])
    for name in ("seen1", "seen2"):
        data.loc[later & both & (data.groupby("object")[name].transform("first") == 1), name] = 0
    with pytest.warns(bd.SurveyWarning, match="mark both seen1 and seen2"):
        build("cue_hazard", data)


@pytest.mark.parametrize("resightings", ["same", "certain"])
def test_tracks_that_stop_early_are_noticed(resightings):
    stopped = survey("mmpp", 1000, resightings=resightings, until="both_seen")
    with pytest.warns(bd.SurveyWarning, match="until='both_seen'"):
        build("mmpp", stopped, resightings=resightings)
    quietly("mmpp", stopped, resightings=resightings, until="both_seen")
    quietly("mmpp", stopped, resightings="none")
    quietly("mmpp", survey("mmpp", 1000, resightings=resightings), resightings=resightings)
    with pytest.warns(bd.SurveyWarning, match="resightings='none'"):
        build("mmpp", survey("mmpp", resightings="none"), resightings="same")


def test_masking_keeps_the_resightings_of_the_platform_that_stays():
    masked = bd.mask(survey("mmpp", 8000), 0.5, seed=1)
    assert masked["seen1"].sum() == survey("mmpp", 8000)["seen1"].sum()
    estimate = quietly("mmpp", masked, priors={}).mle().estimates["abundance"]
    assert float(estimate) == pytest.approx(8000, rel=0.15)


def test_kept_resightings_do_not_change_the_cue_hazard_model():
    masked = bd.mask(survey("cue_hazard"), 0.5, seed=1)
    again = (masked["on_watch"] == "1") & masked.duplicated("object")
    assert again.any()
    assert_same(build("cue_hazard", masked), build("cue_hazard", masked[~again]))


def test_the_simulated_tracker_records_every_trial():
    data = survey("cue_hazard", 20_000)
    by_both = data.groupby("object")[["seen1", "seen2"]].max().all(axis=1).mean()
    widths = build("cue_hazard", survey("cue_hazard")).evaluate(VALUES)
    assert by_both == pytest.approx(
        float(widths["esw_observer"].sum() / widths["esw"]) - 1, abs=0.02
    )
