"""Counts on transects in the designs for tracks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from habitats import UNITS
from scipy import stats
from support import QUIET, assert_gradient, assert_zero_mean_score, log_likelihood, theta_of

import bayes_distance as bd

pytestmark = pytest.mark.compiles

SEARCH = {"truncation": 2000, "forward_limit": 3000, "units": UNITS}
DENSITY = {"group_density_coef": [-1.5, -0.01], "dispersion": 3.0}
SCALE = {"scale_coef": [6.3, -0.2, -0.3, 0.1]}
DESIGNS = {
    "cue_hazard": (
        bd.CueHazard,
        {"priors": {"cue_rate": 0.012}},
        {"level": 0.37, "steepness": 0.005, "half_angle": 92.0, **SCALE},
    ),
    "mmpp": (
        bd.MMPP,
        {"resightings": "certain", "priors": {"dive_cycle": 390}},
        {"surface_fraction": 0.35, "cue_rate": 0.025, "level": 0.6, "shape": 3.0, **SCALE},
    ),
}
DETECTION = {"scale": "~ observer + sea + size"}
FORMULAS = DETECTION | {"group_density": "~ depth"}


def segments():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"transect": np.arange(1, 41), "effort": rng.integers(20, 40, 40)})
    return frame.assign(
        depth=rng.integers(10, 120, 40),
        sea=rng.choice(["calm", "rough"], 40),
        speed=rng.choice([4, 6], 40),
        on_watch=rng.choice(["both", "both", "1", "2"], 40),
    )


@cache
def flat_file(design):
    model, arguments, values = DESIGNS[design]
    given = {"formulas": FORMULAS, "effort": segments(), **SEARCH, **arguments}
    sizes = pd.DataFrame({"size": [1, 2, 4]})
    return bd.simulate(model, values | DENSITY, seed=1, covariates=sizes, **given)


def cues(design):
    columns = ["object", "x", "y", "seen1", "seen2", "size", "transect"]
    return flat_file(design)[columns].dropna()


def counted(design, **changes):
    model, arguments, _ = DESIGNS[design]
    given = {"data": cues(design), "formulas": FORMULAS, "effort": segments()}
    return model(**SEARCH | arguments | given | changes)


@pytest.mark.parametrize("design", DESIGNS)
def test_counts_add_a_negative_binomial_at_the_p_of_those_on_watch(design):
    values, transects = DESIGNS[design][2], segments()
    plain = counted(design, data=flat_file(design), effort=None, formulas=DETECTION)
    theta = theta_of(plain, values)

    def p_detect(frame):
        """From the predicted detection function of the team, or of one observer alone."""
        nodes, weights = np.polynomial.legendre.leggauss(48)
        at = frame[["sea", "size", "speed"]].merge(
            pd.DataFrame({"distance": 1000 * (nodes + 1)}), how="cross"
        )
        at["sea"] = pd.Categorical(at["sea"], ["calm", "rough"])
        curves = plain._survey.design.predictor(at)(theta)
        watch = frame["on_watch"].to_numpy().repeat(48)
        g = np.select(
            [watch == "1", watch == "2"], [curves["p_1"], curves["p_2"]], curves["p_team"]
        )
        return g.reshape(-1, 48) @ weights / 2

    animals = cues(design).groupby("object").first().astype({"transect": int}).merge(transects)
    weight = pd.Series(1 / p_detect(animals)).groupby(animals["size"]).sum()
    p = sum(w * p_detect(transects.assign(size=size)) for size, w in weight.items()) / weight.sum()
    mean = np.exp(-1.5 - 0.01 * transects["depth"]) * 4 * transects["effort"] * p
    count = animals["transect"].value_counts().reindex(transects["transect"], fill_value=0)
    direct = stats.nbinom.logpmf(count, 3, 3 / (3 + mean)).sum() + log_likelihood(plain, values)

    for model in counted(design), counted(design, data=flat_file(design), effort=None):
        likelihood, at = model._survey.likelihood, theta_of(model, values | DENSITY)
        assert log_likelihood(model, values | DENSITY) == pytest.approx(direct, abs=2e-3)
        assert likelihood.value_and_gradient(at)[0] == pytest.approx(direct, abs=2e-3)
    assert_gradient(likelihood, at)


@pytest.mark.parametrize("design", DESIGNS)
def test_simulated_surveys_have_no_mean_score(design):
    assert_zero_mean_score(counted(design), DESIGNS[design][2] | DENSITY, surveys=15)


def test_sampled_latents_have_the_same_counts():
    arguments = {"heterogeneity": {"cue_rate": "lognormal"}, "latent": "sampled"}
    model = counted("cue_hazard", **arguments)
    survey = model._survey
    theta = theta_of(model, DESIGNS["cue_hazard"][2] | DENSITY | {"cue_rate_cv": 0.5})
    theta[survey.parameters.slices["cue_rate_z"]] = np.linspace(
        -1, 1, len(survey.estimator.tally.sizes)
    )
    value = survey.latents.value_and_gradient(theta)[0]
    assert value == pytest.approx(survey.latents.pointwise(theta).sum(), abs=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_tags_stay_apart_and_each_transect_may_have_its_own_speed_and_place(design):
    rng = np.random.default_rng(0)
    tags = pd.DataFrame({"tag": np.repeat([1, 2], 20), "time": rng.exponential(80, 40).cumsum()})
    effort = segments().assign(speed=rng.uniform(4, 6, 40), x=rng.random(40), y=rng.random(40))
    formulas = DETECTION | {"group_density": "~ x + y"}
    model = counted(design, tags=tags, effort=effort, formulas=formulas, counts="poisson")
    values = DESIGNS[design][2] | {"group_density_coef": [-2, 0.3, -0.2]}
    pointwise, theta = model.evaluate(values)["log_likelihood"], theta_of(model, values)
    value = model._survey.likelihood.value_and_gradient(theta)[0]
    assert pointwise.size == 42 and value == pytest.approx(float(pointwise.sum()), abs=1e-3)
    assert_gradient(model._survey.likelihood, theta)
    again = counted(design, data=model.simulate(values, seed=1), effort=effort, formulas=formulas)
    assert again._survey.estimator.covariates["x"].equals(effort["x"])


def test_a_watch_that_contradicts_its_transect_is_refused():
    with pytest.raises(bd.InputError, match="is not what .* gives for its transect"):
        counted("cue_hazard", data=cues("cue_hazard").assign(on_watch="both"))


def test_a_watch_that_empty_transects_lack_warns():
    data = flat_file("cue_hazard").copy()
    data.loc[data["object"].isna(), "on_watch"] = None
    with pytest.warns(bd.SurveyWarning, match="'on_watch' never varies within a transect"):
        counted("cue_hazard", data=data, effort=None)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_a_fit_is_checked_saved_and_added_up(design, tmp_path):
    fit = counted(design).fit(300, tune=300, chains=2, **QUIET)
    grid = pd.DataFrame({"depth": np.arange(15, 115, 10), "area": 1000})
    total = fit.abundance(grid=grid).loc[("group_abundance", "Total")]
    assert total["lower"] < 1000 * np.exp(-1.5 - 0.01 * grid["depth"]).sum() < total["upper"]
    assert not fit.check().table.loc["largest count", "flagged"]
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").abundance(grid=grid).equals(fit.abundance(grid=grid))


def test_speeds_that_the_two_tables_give_differently():
    model, arguments, _ = DESIGNS["cue_hazard"]
    cues = flat_file("cue_hazard")
    given = {"formulas": FORMULAS, "effort": segments(), **SEARCH, **arguments}
    with pytest.warns(bd.SurveyWarning, match="about 1.9 times their transect's"):
        model(cues.assign(speed=1.94 * cues["speed"]), **given)
