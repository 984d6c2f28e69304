"""Surveys that record only outcomes, and animals that differ in the hazard's scale."""

import itertools

import direct
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import QUIET, SEARCH, TRACKS, assert_gradient, log_likelihood, theta_of

import bayes_distance as bd

KNOWN = SEARCH | {"priors": {"cue_rate": 0.012}, "hazard": "inverse_power"}
HAZARD = {"level": 0.5, "shape": 3, "scale_coef": [np.log(900), -0.2]}
SPREADS = {"cue_rate": {"cue_rate_cv": 0.5}, "level": {"level_sd": 0.8}, "scale": {"scale_sd": 0.3}}
STRENGTHS = {
    None: ({}, lambda r: 1.0),
    "constant": ({"cue_constant": 0.6}, lambda r: 0.6),
    "exponential": ({"cue_decay": 5e-4}, lambda r: np.exp(-5e-4 * r)),
    "gaussian": ({"cue_decay": 5e-7}, lambda r: np.exp(-5e-7 * r**2)),
}
SCALE = {"scale": "lognormal"}


def rule(distribution):
    z = np.linspace(-6, 6, 25)
    return list(zip(distribution.ppf(special.ndtr(z)), stats.norm.pdf(z) / 2, strict=True))


RATES = {
    None: [(1, 1)],
    "gamma": rule(stats.gamma(4, scale=0.25)),
    "lognormal": rule(stats.lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5)),
    "two_point": [(0.5, 0.5), (1.5, 0.5)],
}
LEVELS = {
    None: [(0, 1)],
    "logit_normal": rule(stats.norm(0, 0.8)),
    "two_point": [(-0.8, 0.5), (0.8, 0.5)],
}
SCALES = {None: [(0, 1)], "lognormal": rule(stats.norm(0, 0.3))}


def unequal_model(unequal, data=TRACKS, **arguments):
    values = HAZARD | STRENGTHS[unequal.get("cue")][0]
    for name in unequal:
        values |= SPREADS.get(name, {})
    return bd.CueHazard(data, **KNOWN, heterogeneity=unequal, **arguments), values


@pytest.mark.parametrize(
    ("unequal", "trials"),
    [
        ({"cue_rate": "gamma", "cue": "constant"}, "outcome"),
        ({"cue_rate": "lognormal", "level": "two_point", "cue": "gaussian"}, "outcome"),
        ({"cue_rate": "two_point", "level": "logit_normal"}, "outcome"),
        (SCALE | {"cue": "exponential"}, "outcome"),
        (SCALE | {"cue_rate": "gamma", "level": "two_point", "cue": "exponential"}, "recorded"),
    ],
)
def test_the_likelihood_matches_dense_quadrature(unequal, trials):
    model, values = unequal_model(unequal, trials=trials)
    pairs = itertools.product(LEVELS[unequal.get("level")], SCALES[unequal.get("scale")])
    expected, esw = direct.cue_hazard(
        pd.read_csv(TRACKS),
        [(0.012 / 5 * u, weight) for u, weight in RATES[unequal.get("cue_rate")]],
        [((level, scale), a * b) for (level, a), (scale, b) in pairs],
        lambda shift: [
            direct.inverse_power(special.expit(shift[0]), 900 * np.exp(b + shift[1]), 3)
            for b in (0, -0.2)
        ],
        STRENGTHS[unequal.get("cue")][1],
        3000,
        2000,
        outcome=trials == "outcome",
    )
    result = model.evaluate(values)
    assert result["log_likelihood"].values == pytest.approx(expected, abs=1e-5)
    assert float(result["esw"]) == pytest.approx(esw, rel=1e-5)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@pytest.mark.parametrize("trials", ["recorded", "outcome"])
def test_gradients_with_every_latent_sampled(trials):
    unequal = SCALE | {"cue_rate": "gamma", "level": "logit_normal"}
    model, values = unequal_model(unequal, trials=trials, latent="sampled")
    theta, parameters = theta_of(model, values), model._survey.parameters
    for effect in parameters.effects:
        theta[parameters.slices[effect.name]] = np.linspace(-1.5, 1.2, 6)
    assert_gradient(model._survey.sampled_likelihood, theta)


@pytest.mark.parametrize("trials", ["recorded", "outcome"])
def test_sampled_scales_average_to_the_marginal_and_to_the_drawn_ones(trials):
    model, values = unequal_model(SCALE | {"cue": "exponential"}, trials=trials, latent="sampled")
    survey, theta = model._survey, theta_of(model, values)
    shift, weight = np.transpose(SCALES["lognormal"])
    given = []
    for z in shift / 0.3:
        theta[survey.parameters.slices["scale_z"]] = z
        given.append(np.exp(survey.latents.pointwise(theta)))
    marginal = weight @ given
    assert np.log(marginal) == pytest.approx(model.evaluate(values)["log_likelihood"], abs=1e-5)

    other, _ = unequal_model(SCALE | {"cue": "exponential"}, trials=trials)
    thetas = np.tile(theta_of(other, values), (1500, 1))
    drawn = other._survey.design.own_results(thetas, {}, np.random.default_rng(0))
    expected = (weight * shift) @ given / marginal
    assert drawn["animal_scale_shift"].mean(axis=0) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize(
    ("unequal", "trials"),
    [
        ({"cue_rate": "gamma", "cue": "exponential"}, "outcome"),
        (SCALE | {"level": "two_point"}, "outcome"),
        (SCALE, "recorded"),
    ],
)
def test_the_simulator_agrees_with_the_likelihood(unequal, trials):
    """In one large survey, each slope at the truth is within four of its standard errors of 0."""
    model, values = unequal_model(unequal, trials=trials)
    data = model.simulate(values | {"n_covered": 30_000}, seed=0)
    again, _ = unequal_model(unequal, data, trials=trials)
    theta, pointwise = theta_of(again, values), again._survey.estimator.detectability.pointwise
    at_truth = pointwise(theta)
    for step in 1e-6 * np.eye(len(theta))[1:]:
        scores = pointwise(theta + step) - at_truth
        assert abs(scores.sum()) <= 4 * np.sqrt(scores @ scores)
    assert float(again.evaluate(values)["n_covered"]) == pytest.approx(30_000, rel=0.03)


def first_sightings():
    tracks = pd.read_csv(TRACKS)
    by_both = tracks.groupby("object")[["seen1", "seen2"]].max().min(axis=1)
    return tracks.drop_duplicates("object").assign(duplicate=by_both.to_numpy())


def test_a_column_of_duplicates_stands_for_the_later_rows():
    rows = bd.CueHazard(TRACKS, **KNOWN, trials="outcome")
    data = first_sightings().rename(columns={"duplicate": "Dup"})
    column = bd.CueHazard(data, **KNOWN, trials="outcome", columns={"duplicate": "Dup"})
    assert log_likelihood(column, HAZARD) == log_likelihood(rows, HAZARD)
    assert "Dup" in column.simulate(HAZARD, seed=1)


def test_outcomes_that_cannot_be_used_are_named():
    with pytest.warns(bd.SurveyWarning, match="give trials='outcome'"):
        bd.CueHazard(first_sightings(), **KNOWN)
    many = pd.DataFrame({"x": np.linspace(0, 900, 40), "y": 500, "seen1": 1, "seen2": 0})
    with pytest.warns(bd.SurveyWarning, match="None of the 40 animals"):
        bd.CueHazard(many, **KNOWN, trials="outcome", columns={"object": None})
    for data, problem in [
        (first_sightings().assign(duplicate=[None, None, None, 1, 1, 1]), "it is blank"),
        (pd.read_csv(TRACKS).assign(duplicate=0), "a later row has"),
        (first_sightings().assign(y=0), "first seen abeam"),
    ]:
        with pytest.raises(bd.InputError, match=problem):
            bd.CueHazard(data, **KNOWN, trials="outcome")


def test_both_work_in_a_file_a_saved_fit_and_the_report(tmp_path):
    model, values = unequal_model(SCALE, trials="outcome")
    model.simulate(values | {"n_covered": 120}, seed=1).to_csv(tmp_path / "w.csv", index=False)
    (tmp_path / "a.toml").write_text(
        "design = 'cue_hazard'\ndata = 'w.csv'\ntruncation = 2000\nforward_limit = 3000\n"
        "speed = 5\nhazard = 'inverse_power'\ntrials = 'outcome'\nresolution = 0.6\n"
        "heterogeneity = { scale = 'lognormal' }\npriors = { cue_rate = 0.012 }"
    )
    made = bd.read_analysis(tmp_path / "a.toml").fit(60, tune=100, chains=2, **QUIET)
    made.save(tmp_path / "f")
    fit = bd.load(tmp_path / "f")
    assert fit.summary().equals(made.summary()) and "animal_scale_shift" in fit.idata["posterior"]
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("outcomes only", "scale_sd", "seen later by the other"):
        assert text in page
