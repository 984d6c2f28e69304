"""Every design with every feature and every verb: it works, or it is refused with a reason.

The table "What each can do" in docs/guides/choosing.md says which. Its second column names each
feature.
"""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import QUIET, ROOT, SEARCH, assert_gradient, theta_of

import bayes_distance as bd

rng = np.random.default_rng(0)
EFFORT = pd.DataFrame({"transect": list("abcdef"), "effort": 10.0, "cover": ["open", "wood"] * 3})
EFFORT = EFFORT.assign(area=100.0, awake=np.linspace(0.5, 1, 6))
UNITS = {"distance": "m", "effort": "km", "area": "km2"}
LOGISTIC = {"truncation": 100, "formulas": {"detection": "~ distance"}}
PAIR = {"detection_coef": [1, -0.03], "dependence_coef": [0.005], "group_density": 8}
HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [6, 0], "group_density": 0.4}
TRACKS = SEARCH | {"hazard": "inverse_power", "formulas": {"scale": "~ observer"}}
DIVES = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}

# For each design, the arguments of a plain survey and its true values.
PLAIN = {
    "MRDS": (LOGISTIC | {"independence": "point"}, PAIR),
    "MultiObserver": (
        LOGISTIC,
        {"detection_coef": [1, -0.03], "detectability_sd_coef": [0.6, 0.005], "group_density": 8},
    ),
    "Unmatched": (
        LOGISTIC | {"max_gap": 50},
        PAIR | {"position_sd": 5, "position_offset": 0, "distance_sd": 0.15},
    ),
    "LCE": (
        {"half_width": 125, "lag": 20, "speed": 50, "max_move": 250, "priors": {"dive_cycle": 110}},
        {"surface_fraction": 0.6, "movement": 8, "group_density": 5},
    ),
    "MMPP": (TRACKS | {"priors": DIVES}, HAZARD),
    "CueHazard": (TRACKS | {"priors": {"cue_rate": 0.02}}, HAZARD),
}
OF_PAIRINGS = ("Unmatched", "LCE")
TRUE = rng.uniform(0.1, 1, 30)
ERRORS = rng.lognormal(0.05, 0.15, 30)
CUES = pd.DataFrame({"tag": np.repeat(["a", "b"], 30), "time": rng.exponential(50, 60).cumsum()})
TIMES = {"surface_time": 130, "dive_time": 70}
SECONDS = 20 + rng.exponential(80, 16).astype(int)
BOUTS = pd.DataFrame({"tag": "a", "surface": [1, 0] * 8, "duration": SECONDS})
DEPTHS = pd.DataFrame(
    {"tag": "a", "time": range(SECONDS.sum()), "depth": np.repeat([0, 9] * 8, SECONDS)}
)
LOCATED = np.sqrt(rng.uniform(size=60))


def features(design):
    """By the name in the manual's table, the arguments that ask for each and its true values."""
    arguments, values = PLAIN[design]
    width, density = arguments.get("truncation", 100), values["group_density"]
    gradient = {"gradient_ratio": 0.5, "gradient_scale": width / 3}
    counts = {"group_density_coef": [np.log(density), 0.3], "group_density": None}
    if design not in OF_PAIRINGS:  # whose counts are Poisson
        counts["dispersion"] = 20
    by_cover = {"group_density": "~ cover"}
    by_species = {"group_density": "~ species"}
    of_species = counts | {"group_density_coef": [np.log(density / 4), 0.7, 0]}
    key = {"key_scale": width / 2, "dependence_coef": None}

    def diving(**given):
        if design in ("MRDS", "MultiObserver", "Unmatched"):
            given |= {"time_in_view": 6, "priors": TIMES}
        return given, {}

    return {
        "transect": (
            {"transect": "point", "effort": EFFORT.assign(effort=10)},
            {"group_density": 50},
        ),
        "bins": ({"bins": [0, width / 4, width / 2, width]}, {}),
        "key": ({"key": "half_normal"}, key),
        "adjustment": (
            {"key": "half_normal", "adjustment": {"cosine": [2]}},
            key | {"adjustment_coef": [0.1]},
        ),
        "rounding": ({"rounding": width / 20}, {}),
        "calibration": (
            {"calibration": pd.DataFrame({"true": TRUE, "recorded": TRUE * ERRORS}) * width},
            {"distance_sd": 0.15, "distance_bias": 1.05},
        ),
        "gradient": ({"gradient": "movement", "priors": gradient}, gradient),
        "locations": (
            {
                "gradient": "habitat",
                "locations": pd.DataFrame({"tag": range(60), "distance": LOCATED * width}),
            },
            gradient,
        ),
        "matches": ({"matches": {"likely": 0.9}}, {}),
        "tags": ({"tags": CUES}, {}) if design == "CueHazard" else diving(tags=BOUTS),
        "bout_cv": diving(bout_cv=0.5),
        "surface_depth": diving(tags=DEPTHS, surface_depth=2),
        "time_in_view": ({"time_in_view": 6, "priors": TIMES}, {}),
        "intervals": (
            {"intervals": [0, 3, 5, 10], "transect": "point", "effort": EFFORT.assign(effort=10)},
            {"group_density": 50, "availability_rate": 0.3},
        ),
        "multipliers": ({"multipliers": {"awake": "awake"}}, as_coefficient(design, density)),
        "group_density": ({"formulas": by_cover}, counts),
        "group_size": (
            {"formulas": by_cover | {"group_size": "~ cover"}},
            counts | {"group_size_coef": [0.5, 0.3], "size_dispersion": 3},
        ),
        "species": ({"formulas": by_species}, of_species),
        "unidentified": (
            {"formulas": by_species, "unidentified": {"either": ["fin", "sei"]}},
            of_species,
        ),
        "overdispersion": ({"overdispersion": 1.5}, {}),
    }


def parameters_among(values, design):
    """Where sightings are weighted, density is a result, and only a simulation takes it."""
    return {k: v for k, v in values.items() if k != "group_density" or design in OF_PAIRINGS}


def as_coefficient(design, density):
    """Where density is a parameter, a multiplier makes it differ from the result of that name."""
    if design not in OF_PAIRINGS:
        return {}
    return {"group_density": None, "group_density_coef": [np.log(density)]}


def manual():
    """Whether the manual says that it works, by design and feature."""
    page = (ROOT / "docs" / "guides" / "choosing.md").read_text(encoding="utf-8")
    table = re.findall(r"^\|(.*)\|$", page.split("## What each can do")[1], re.MULTILINE)
    (_, _, *designs), _, *rows = ([cell.strip() for cell in row.split("|")] for row in table)
    return {
        (design, re.match(r".*?`(\w+)", argument)[1]): cell == "Yes"
        for _, argument, *cells in rows
        for design, cell in zip(designs, cells, strict=True)
    }


WORKING = [pair for pair, works in manual().items() if works]
REFUSED = [pair for pair, works in manual().items() if not works]


def arguments_and_values(design, feature):
    (plain, values), (own, more) = PLAIN[design], features(design).get(feature, ({}, {}))
    arguments = {"effort": EFFORT, "units": UNITS} | plain | own
    for name in ("formulas", "priors"):
        arguments[name] = plain.get(name, {}) | own.get(name, {})
    return arguments, {name: value for name, value in (values | more).items() if value is not None}


@cache
def surveyed(design, feature):
    """A simulated table, the arguments that read it, and the truth."""
    arguments, values = arguments_and_values(design, feature)
    sizes = pd.DataFrame({"size": [1, 2, 3]})
    if "species" in arguments["formulas"].get("group_density", ""):
        sizes["species"] = ["either", "fin", "sei"]
    table = bd.simulate(getattr(bd, design), values, covariates=sizes, seed=1, **arguments)
    return table, arguments, values


def model_of(design, feature):
    table, arguments, values = surveyed(design, feature)
    return getattr(bd, design)(table, **arguments), values


def test_the_table_has_every_design_feature_and_term():
    designs = {name for name in bd.__all__ if hasattr(getattr(bd, name), "_design")} - {"Joint"}
    assert set(manual()) == {(each, name) for each in designs for name in features(each)}
    for design in designs:
        of_terms = set(model_of(design, "")[0]._survey.spec.of_terms)
        assert of_terms - {"counts"} <= set(features(design))


@pytest.mark.parametrize(("design", "feature"), REFUSED)
def test_what_does_not_suit_is_refused_by_name(design, feature):
    table, arguments = surveyed(design, "")[0], arguments_and_values(design, feature)[0]
    name = "key" if feature == "adjustment" else "gradient" if feature == "locations" else feature
    name = "(intervals|transect)" if feature == "intervals" else name
    with pytest.raises(bd.InputError, match=rf"{name}.*\. [A-Z].*\.$"):
        getattr(bd, design)(table, **arguments)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


@pytest.mark.compiles
@pytest.mark.parametrize(("design", "feature"), WORKING)
def test_a_model_has_every_verb(design, feature, tmp_path):
    model, values = model_of(design, feature)
    at_truth = model.evaluate(parameters_among(values, design))
    log_likelihood = float(at_truth["log_likelihood"].sum())
    assert np.isfinite(log_likelihood) and 0 < at_truth["p_detect"] < 1

    table, arguments, _ = surveyed(design, feature)
    simulated, values = model.simulate(values, seed=2), parameters_among(values, design)
    again = type(model)(simulated, **arguments).evaluate(values)
    assert float(again["abundance"]) == pytest.approx(float(at_truth["abundance"]), rel=0.6)

    lines = [f'design = "{model._design.name}"']
    for name, value in (arguments | {"data": table}).items():
        if isinstance(value, pd.DataFrame):
            value.to_csv(tmp_path / f"{name}.csv", index=False)
        lines.append(f"{name} = {as_toml(f'{name}.csv' if hasattr(value, 'to_csv') else value)}")
    (tmp_path / "analysis.toml").write_text("\n".join(lines))
    from_file = bd.read_analysis(tmp_path / "analysis.toml").evaluate(values)
    assert float(from_file["log_likelihood"].sum()) == pytest.approx(log_likelihood)


def assert_every_verb(fit, folder, has_species=False):
    totals = fit.abundance()
    assert (totals["median"] > 0).all()
    by_cover = fit.abundance(by="cover").loc["density", "median"]  # each has its own error
    assert by_cover[:2].mean() == pytest.approx(by_cover["Total"], rel=0.4)
    assert len(fit.predict({"cover": "open"} | ({"species": "fin"} if has_species else {})))
    if has_species:
        by_species = fit.abundance(by="species").loc["abundance", "mean"]
        assert by_species[:-1].sum() == pytest.approx(by_species["Total"])
        assert list(fit.species_table().index) == list(by_species.index[:-1])
    assert len(fit.check(draws=10).table)
    fit.save(folder / "fit.nc")
    assert bd.load(folder / "fit.nc").abundance().equals(totals)
    assert "Methods" in fit.report(folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(("design", "feature"), WORKING)
def test_a_fit_has_every_verb(design, feature, tmp_path):
    model, values = model_of(design, feature)
    assert_gradient(model._survey.likelihood, theta_of(model, parameters_among(values, design)))
    fit = model.fit(60, tune=100, chains=1, **QUIET)
    assert_every_verb(fit, tmp_path, feature in ("species", "unidentified"))
    assert np.isfinite(model.mle().log_likelihood)
    assert len(model.prior_check(draws=10).implied)
    clumping = None if "dispersion" in values else 0
    assert len(bd.plan(model, values, runs=2, clumping=clumping, **QUIET).table) == 1
    with pm.Model():
        assert model.build()["abundance"].ndim == 0


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["group_density", "species"])
@pytest.mark.parametrize("design", PLAIN)
def test_every_design_can_be_joined_to_another(design, feature, tmp_path):
    surveys = {"first": model_of(design, feature)[0], "second": model_of("MRDS", feature)[0]}
    formula = surveyed(design, feature)[1]["formulas"]["group_density"]
    fit = bd.Joint(surveys, {"group_density": formula}).fit(60, tune=100, chains=1, **QUIET)
    by = "species" if feature == "species" else "cover"
    assert (fit.abundance(by=by)["median"] > 0).all()
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").abundance().equals(fit.abundance())
    assert "Methods" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
