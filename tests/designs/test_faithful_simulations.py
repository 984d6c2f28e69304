"""In every design and with every feature, simulated surveys follow the likelihood.

Each has covariates of sightings (`sex`), of transects (`cover`, `wind`) and of occasions (`year`).
"""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from support import QUIET, SEARCH, assert_zero_mean_score, warnings_of

import bayes_distance as bd

UNITS = {"distance": "m", "effort": "km", "area": "km2"}
LINES = pd.DataFrame({"transect": list("abcdef"), "cover": ["open", "wood"] * 3})
EFFORT = LINES.merge(pd.DataFrame({"year": [2020, 2024]}), how="cross").assign(
    effort=10.0, wind=np.linspace(-1, 1, 12).round(2)[[3, 9, 0, 6, 11, 2, 7, 4, 10, 1, 8, 5]]
)
KINDS = pd.DataFrame({"sex": ["f", "m"], "size": [1, 3]})
OF_LINES = "cover + wind + C(year)"
ALL, EFFECTS = f"~ sex + {OF_LINES}", [0.3, -0.4, 0.2, 0.6]
BY_YEAR = {"effort": EFFORT, "units": UNITS, "columns": {"occasion": "year"}}


def one_observer(values=None, formulas=None, key="half_normal", **arguments):
    arguments |= {"truncation": 100, "key": key, "formulas": {"key_scale": ALL} | (formulas or {})}
    return "mrds", arguments, {"key_scale_coef": [3.3, *EFFECTS]} | (values or {})


def team(design, values, **arguments):
    arguments |= {"truncation": 100, "formulas": {"detection": f"{ALL} + distance"}}
    return design, arguments, {"detection_coef": [1, *EFFECTS, -0.03]} | values


def tracks(design, values, **arguments):
    arguments |= SEARCH | {"formulas": {"scale": ALL}, "hazard": "inverse_power"}
    values |= {"scale_coef": [6, *EFFECTS], "level": 0.6, "shape": 3, "group_density": 0.4}
    return design, arguments, values


OWN_KEY = bd.Curve(
    lambda y, key_scale: pt.exp(-((y / key_scale) ** 1.5)),
    {"key_scale": bd.Prior("LogNormal", mu=4, sigma=1)},
)
DIVES = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
RATE = {"priors": {"cue_rate": 0.02}}
GRADIENT = {"gradient_ratio": 0.4, "gradient_scale": 30}
QUICK = {
    "one observer": one_observer(),
    "points in bins": one_observer({"group_density": 60}, transect="point", bins=[0, 30, 60, 100]),
    "counts": one_observer(
        {"group_density_coef": [2, 0.4, -0.3], "dispersion": 5},
        {"group_density": "~ cover + C(year)"},
    ),
    "two observers": team("mrds", {"dependence_coef": [0.01]}, independence="point"),
    "trials": team("mrds", {}, independence="full", configuration="trial"),
    "a team": team("multi_observer", {"detectability_sd_coef": [0.6, 0.005]}),
    "cues": tracks("cue_hazard", {}, **RATE),
    "dives": tracks("mmpp", {}, priors=DIVES),
    "cameras": (
        "lce",
        {"half_width": 125, "lag": 20, "speed": 50, "max_move": 250}
        | {"formulas": {"surface_fraction": f"~ {OF_LINES}"}, "priors": {"dive_cycle": 110}},
        {"surface_fraction_coef": [0.5, *EFFECTS[1:]], "movement": 8, "group_density": 4},
    ),
}
FORMULAS = {
    "rounding": one_observer(rounding=10, left=10),
    "own key": one_observer(key=OWN_KEY),
    "adjustment": one_observer({"adjustment_coef": [0.1]}, adjustment={"cosine": [2]}),
    "errors": one_observer(
        {"distance_sd": 0.2}, errors="lognormal", priors={"distance_sd": 0.2}, rounding=2
    ),
    "gradient": one_observer(
        {"gradient_ratio_coef": [-0.9, 0.8], "gradient_scale": 30},
        {"gradient_ratio": "~ cover"},
        gradient="habitat",
        priors={"gradient_ratio_coef": [-0.9, 0.8], "gradient_scale": 30},
    ),
    "sizes": one_observer(
        {"dispersion": 5} | {"group_size_coef": [0.5, 0.4], "size_dispersion": 3},
        {"group_density": "~ 1", "group_size": "~ C(year)"},
    ),
    "cues with a gradient": tracks(
        "cue_hazard",
        {},
        gradient="movement",
        priors=RATE["priors"] | {"gradient_ratio": 0.4, "gradient_scale": 500},
    ),
    "unmatched": team(
        "unmatched",
        {"group_density_coef": [1.8], "position_sd": 5, "position_offset": 0, "distance_sd": 0.15},
        independence="full",
        max_gap=50,
        same=["sex"],
        multipliers={"available": "up"},
        effort=EFFORT.assign(up=np.linspace(0.4, 1, 12)),
    ),
}
CASES = QUICK | FORMULAS


def pilot(case, **changes):
    """A model of a simulated survey whose covariates of transects are in `effort` alone."""
    design, arguments, values = CASES[case]
    if "group_density_coef" not in values:
        values = {"group_density": 8} | values
    kinds = None if design == "lce" else KINDS
    arguments = BY_YEAR | arguments | changes
    table = bd.simulate(design, values, covariates=kinds, seed=1, **arguments)
    table = table.drop(columns=["cover", "wind"], errors="ignore")
    return type(bd.example(design))(table, **arguments), values


@pytest.mark.parametrize(
    "case", [*QUICK, *(pytest.param(name, marks=pytest.mark.compiles) for name in FORMULAS)]
)
def test_the_mean_score_is_zero_and_covariates_stay_where_they_are(case):
    model, values = pilot(case)
    assert_zero_mean_score(model, values, surveys=12)
    seen = model.simulate(values, seed=2).dropna(subset=["wind"]).astype({"year": int})
    assert len(seen.merge(EFFORT, on=["transect", "year", "cover", "wind"])) == len(seen) > 20


@pytest.mark.parametrize("is_filled_in", [True, False])
def test_a_flat_file_keeps_its_years_and_habitats(is_filled_in):
    model, values = pilot("one observer")
    flat = (
        model.simulate(values, seed=1)
        .dropna(subset=["distance"])
        .assign(year=lambda t: t["year"].astype(int))
    )
    empty = (
        EFFORT[:2].assign(transect="g")
        if is_filled_in
        else EFFORT[:2].assign(transect="g").drop(columns=["cover", "wind"])
    )
    arguments = CASES["one observer"][1] | BY_YEAR | {"effort": None}
    again = bd.MRDS(pd.concat([flat.drop(columns="stratum"), empty]), **arguments)
    seen = again.simulate(values | {"group_density": 100}, seed=1).query("transect != 'g'")
    assert len(seen.astype({"year": int}).merge(EFFORT, on=["transect", "year", "cover"])) == len(
        seen
    )
    by_year = seen.groupby("year")["distance"].mean()
    assert by_year.iloc[1] > 1.3 * by_year.iloc[0]


def test_rounded_records_stand_for_their_whole_intervals():
    rng = np.random.default_rng(0)
    distance = abs(rng.normal(0, 40, 40_000))
    table = pd.DataFrame({"distance": distance.round(-1), "transect": 1, "effort": 100})
    right = len(distance) / (2 * 100 * 0.04 * np.sqrt(np.pi / 2))
    for limits in ({"truncation": 50}, {"truncation": 100, "left": 10}, {"truncation": 58}):
        model = bd.MRDS(table, key="half_normal", rounding=10, units=UNITS, **limits)
        assert "So the limits are moved there" in str(model)
        assert float(model.mle().estimates["density"]) == pytest.approx(right, rel=0.02)
    covered = bd.MRDS(
        table.assign(covered_area=10), 50, key="half_normal", rounding=10, units=UNITS
    )
    assert float(covered.evaluate({"key_scale": 40})["density"]) == pytest.approx(right, rel=0.02)


def test_a_plan_does_not_keep_covered_areas_for_another_strip():
    model, values = pilot("one observer", effort=EFFORT.assign(covered_area=2.0))
    with pytest.raises(bd.InputError, match="covered areas are those of the pilot's own strip"):
        bd.plan(model, values, vary={"truncation": [50, 100]}, runs=2, clumping=0, **QUIET)


def collars(scale=1.0):
    rng = np.random.default_rng(0)
    distance = rng.uniform(0, 100, 150)
    is_kept = rng.uniform(size=150) < 1 - 0.6 * np.exp(-((distance / 30) ** 2) / 2)
    return pd.DataFrame({"tag": range(is_kept.sum()), "distance": scale * distance[is_kept]})


def with_locations(**tables):
    given = {"truncation": 100, "key": "half_normal", "effort": EFFORT, "units": UNITS}
    table = bd.simulate("mrds", {"key_scale": 50, "group_density": 8}, seed=1, **given)
    return bd.MRDS(table, **given, **tables)


@pytest.mark.compiles
def test_a_plan_takes_locations_as_outside_information():
    model = with_locations(gradient="habitat", locations=collars())
    values = {"key_scale": 50, "group_density": 8, **GRADIENT}
    plan = bd.plan(model, values, vary={"effort": [16]}, change=-0.3, clumping=0, runs=6, **QUIET)
    (row,) = plan.table.to_dict("records")
    assert row["floor"] > 0.8 * row["cv"] and row["power"] == 1


def test_outside_tables_in_another_unit_are_warned_of():
    def doubts(**tables):
        return " ".join(warnings_of(with_locations, **tables))

    assert not doubts(gradient="habitat", locations=collars())
    assert "different units" in doubts(gradient="habitat", locations=collars(1e-3))
    trials = pd.DataFrame({"true": range(10, 100, 5), "recorded": range(12, 102, 5)})
    assert not doubts(calibration=trials)
    assert "different units" in doubts(calibration=trials / 1000)


@pytest.mark.parametrize("design", ["mmpp", "cue_hazard"])
def test_tags_that_cannot_be_cues_in_seconds_are_warned_of(design):
    def doubts(**columns):
        tags = pd.DataFrame({"tag": "a", **columns})
        return " ".join(warnings_of(bd.example, design, tags=tags))

    seconds = np.random.default_rng(0).exponential(60, 200).cumsum()
    assert "as if" not in doubts(time=seconds) and "are equal" not in doubts(time=seconds)
    assert "are equal, at 15 s" in doubts(time=15 * np.arange(200), depth=np.arange(200) % 30)
    assert "minutes" in doubts(time=seconds / 60)
    assert "milliseconds" in doubts(time=seconds * 1000)
    if design == "mmpp":
        bouts = {"surface": np.arange(200) % 2, "duration": np.diff(seconds, prepend=0) / 60}
        assert "minutes" in doubts(**bouts)
