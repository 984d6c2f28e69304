import itertools

import direct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import (
    KM,
    QUIET,
    SEARCH,
    TRACKS,
    assert_gradient,
    assert_within_monte_carlo_error,
    assert_zero_mean_score,
    log_likelihood,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.accelerators.kernels.cue_lines import gamma_correction
from bayes_distance.designs.cue_hazard.heterogeneity import lognormal_rate

KNOWN = SEARCH | {"priors": {"cue_rate": 0.012}}
POLAR = {"level": 0.37, "steepness": 0.005, "half_angle": 92.72, "scale_coef": [6.54, -0.16]}
CV, DECAY = {"cue_rate_cv": 0.5}, {"cue_decay": 0.0012}


@pytest.mark.parametrize(
    ("unequal", "extra", "expected", "widths", "g0"),
    [
        ({}, {}, -104.49433, [477.740, 331.177, 271.743], 0.64618),
        ({"cue_rate": "gamma"}, CV, -104.46927, [452.920, 318.129, 262.110], 0.60293),
        (
            {"cue": "constant"},
            {"cue_constant": 0.51},
            -105.29681,
            [284.738, 186.902, 151.354],
            0.41132,
        ),
        ({"cue": "exponential"}, DECAY, -108.36568, [264.605, 175.022, 148.596], 0.48185),
        (
            {"cue": "gaussian"},
            {"cue_decay": 1e-6},
            -110.24091,
            [327.891, 221.791, 189.403],
            0.56153,
        ),
        (
            {"cue_rate": "gamma", "cue": "exponential"},
            CV | DECAY,
            -108.30657,
            [254.456, 170.316, 144.914],
            0.45596,
        ),
    ],
)
def test_reference_values(unequal, extra, expected, widths, g0):
    result = bd.CueHazard(TRACKS, **KNOWN, heterogeneity=unequal).evaluate(POLAR | extra)
    assert float(result["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-3)
    assert [float(result["esw"]), *result["esw_observer"].values] == pytest.approx(widths, rel=1e-4)
    assert float(result["g0"]) == pytest.approx(g0, rel=1e-4)
    assert float(result["esw_homogeneous"]) == pytest.approx(477.740, rel=1e-4)


@pytest.mark.parametrize(
    ("unequal", "trials", "extra", "expected", "esw"),
    [
        ({}, "outcome", {}, -103.38629, 477.740),
        ({"cue_rate": "gamma", "cue": "exponential"}, "outcome", CV | DECAY, -106.70992, 254.456),
        ({"scale": "lognormal"}, "recorded", {"scale_sd": 0.3}, -101.27689, 515.256),
    ],
)
def test_reference_values_of_outcomes_and_scales(unequal, trials, extra, expected, esw):
    model = bd.CueHazard(TRACKS, **KNOWN, heterogeneity=unequal, trials=trials)
    result = model.evaluate(POLAR | extra)
    assert float(result["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-3)
    assert float(result["esw"]) == pytest.approx(esw, rel=1e-4)
    assert_gradient(model._survey.likelihood, theta_of(model, POLAR | extra))


def rule(distribution):
    z = np.linspace(-7, 7, 57)
    return list(zip(distribution.ppf(special.ndtr(z)), stats.norm.pdf(z) / 4, strict=True))


RATES = {
    None: [(1, 1)],
    "gamma": rule(stats.gamma(4, scale=0.25)),
    "lognormal": rule(stats.lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5)),
    "two_point": [(0.5, 0.5), (1.5, 0.5)],
}
SHIFTS = {
    None: [(0, 1)],
    "logit_normal": rule(stats.norm(0, 0.8)),
    "two_point": [(-0.8, 0.5), (0.8, 0.5)],
}


def unequal_model(rate, level, data=TRACKS, **arguments):
    unequal = {
        k: v for k, v in {"cue_rate": rate, "level": level, "cue": "exponential"}.items() if v
    }
    values = {"level": 0.5, "shape": 3, "scale_coef": [np.log(900), -0.2], "cue_decay": 0.0005}
    values |= (CV if rate else {}) | ({"level_sd": 0.8} if level else {})
    return bd.CueHazard(
        data, **KNOWN, hazard="inverse_power", heterogeneity=unequal, **arguments
    ), values


@pytest.mark.parametrize(("rate", "level"), list(itertools.product(RATES, SHIFTS)))
def test_every_mixture_matches_dense_quadrature(rate, level):
    model, values = unequal_model(rate, level)
    expected, esw = direct.cue_hazard(
        pd.read_csv(TRACKS),
        [(0.012 / 5 * u, weight) for u, weight in RATES[rate]],
        SHIFTS[level],
        lambda shift: [
            direct.inverse_power(special.expit(shift), 900 * np.exp(b), 3) for b in (0, -0.2)
        ],
        lambda r: np.exp(-0.0005 * r),
        3000,
        2000,
    )
    result = model.evaluate(values)
    assert result["log_likelihood"].values == pytest.approx(expected, abs=1e-5)
    assert float(result["esw"]) == pytest.approx(esw, rel=1e-5)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@pytest.mark.parametrize(
    ("rate", "level"),
    [
        ("gamma", None),
        ("lognormal", "two_point"),
        ("two_point", "logit_normal"),
        ("gamma", "logit_normal"),
    ],
)
def test_gradients_with_sampled_latents(rate, level):
    model, values = unequal_model(rate, level, latent="sampled")
    theta = theta_of(model, values)
    for effect in model._survey.parameters.effects:
        theta[model._survey.parameters.slices[effect.name]] = np.linspace(-1.5, 1.2, 6)
    assert_gradient(model._survey.sampled_likelihood, theta)
    total = model._survey.sampled_likelihood.value_and_gradient(theta)[0]
    assert model._survey.latents.pointwise(theta).sum() == pytest.approx(total)


@pytest.mark.parametrize("strength", [{"cue_constant": 0.6}, {"cue_decay": 1e-6}])
def test_gradients_of_the_other_cue_strengths(strength):
    model = bd.CueHazard(
        TRACKS,
        **KNOWN,
        heterogeneity={"cue": "constant" if "cue_constant" in strength else "gaussian"},
    )
    assert_gradient(model._survey.likelihood, theta_of(model, POLAR | strength))


@given(st.floats(0.01, 3), st.floats(-4, 4))
def test_a_corrected_normal_latent_is_gamma(cv, z):
    spread = np.log1p(cv**2) ** 0.5
    u = np.exp(spread * z - spread**2 / 2)
    expected = (
        stats.gamma.logpdf(u, cv**-2, scale=cv**2) + np.log(u * spread) - stats.norm.logpdf(z)
    )
    assert gamma_correction(cv, z)[0] == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    ("rate", "level"),
    [
        (None, None),
        ("gamma", None),
        ("two_point", None),
        ("lognormal", None),
        (None, "logit_normal"),
        (None, "two_point"),
    ],
)
def test_simulator_agrees_with_the_likelihood_on_mixed_effort(rate, level):
    tracks = pd.read_csv(TRACKS)
    tracks["on_watch"] = tracks["object"].map({2: "2", 6: "1"}).fillna("both")
    model, values = unequal_model(rate, level, tracks)
    assert_zero_mean_score(model, values, population={"n_covered": 3000})
    again, _ = unequal_model(rate, level, model.simulate(values | {"n_covered": 40_000}, seed=0))
    assert float(again.evaluate(values)["n_covered"]) == pytest.approx(40_000, rel=0.04)


def test_one_observer_without_heterogeneity_is_a_one_state_mmpp():
    tracks, values = (
        pd.read_csv(TRACKS)[["object", "x", "y"]],
        {"level": 0.5, "shape": 3, "scale": 700},
    )
    ours = bd.CueHazard(tracks, **KNOWN, hazard="inverse_power").evaluate(values)
    theirs = bd.MMPP(tracks, **KNOWN, states=1).evaluate(values)
    for name in ("log_likelihood", "esw", "g0"):
        assert ours[name].values == pytest.approx(theirs[name].values, rel=1e-5)


@given(
    st.sampled_from(["gamma", "lognormal", "two_point"]),
    st.floats(0, 0.9),
    st.floats(0.01, 0.09),
    st.floats(0.05, 0.95),
)
def test_more_spread_in_cue_rate_narrows_the_strip(kind, cv, more, level):
    model = bd.CueHazard(TRACKS, **KNOWN, heterogeneity={"cue_rate": kind})
    narrow, wide = (
        model.evaluate(POLAR | {"level": level, "cue_rate_cv": c})["esw"] for c in (cv + more, cv)
    )
    assert narrow < wide


def both_forms(n_covered):
    model, values = unequal_model("gamma", "logit_normal")
    data = model.simulate(values | {"n_covered": n_covered}, seed=1)
    forms = ("marginal", "sampled")
    return *(unequal_model("gamma", "logit_normal", data, latent=f)[0] for f in forms), values


def test_integrating_the_sampled_latents_gives_the_marginal_form():
    """Its likelihood, and the means of the latents that it draws afterwards."""
    marginal, sampled, values = both_forms(150)
    values |= {"cue_rate_cv": 0.8, "level_sd": 1.5}  # so that each track says much
    theta, at = theta_of(sampled, values), sampled._survey.parameters.slices
    z, weights = special.roots_hermitenorm(24)
    terms = []
    for theta[at["cue_rate_z"]], theta[at["level_z"]] in itertools.product(z, z):
        terms.append(np.exp(sampled._survey.latents.pointwise(theta)))
    joint = np.reshape(terms, (24, 24, -1)) * np.outer(weights, weights)[..., None] / (2 * np.pi)
    likelihood = joint.sum(axis=(0, 1))
    expected = marginal.evaluate(values)["log_likelihood"].values
    assert np.log(likelihood) == pytest.approx(expected, abs=1e-3)

    thetas = np.tile(theta_of(marginal, values), (1500, 1))
    drawn = marginal._survey.estimator.derive(thetas, np.random.default_rng(QUIET["seed"]))
    means = {
        "animal_cue_rate": 0.012 * lognormal_rate(0.8, z) @ joint.sum(axis=1) / likelihood,
        "animal_level_shift": 1.5 * z @ joint.sum(axis=0) / likelihood,
    }
    for name, mean in means.items():
        assert_within_monte_carlo_error(drawn[name][None], mean)
        # Too few steps from the population's own distribution would shrink every animal alike.
        contrast = mean - mean.mean()
        assert_within_monte_carlo_error((drawn[name] @ contrast)[None], mean @ contrast)


@pytest.mark.parametrize(
    ("n_covered", "draws"), [(100, 300), pytest.param(400, 2000, marks=pytest.mark.slow)]
)
def test_sampled_and_marginal_latents_give_one_posterior(n_covered, draws):
    *models, _ = both_forms(n_covered)
    fits = [model.fit(draws, tune=300, chains=2, **QUIET) for model in models]
    assert {"cue_rate_z", "level_z"} <= {rv.name for rv in fits[1].model.pymc_model.free_RVs}
    marginal, sampled = (fit.idata["posterior"] for fit in fits)
    for name in ("level", "scale_coef", "shape", "cue_decay", "cue_rate_cv", "level_sd", "esw"):
        assert_within_monte_carlo_error(sampled[name], marginal[name])
    for name in ("animal_cue_rate", "animal_level_shift"):
        assert_within_monte_carlo_error(sampled[name], marginal[name])
    draw = fits[1].idata["posterior"].to_dataset().isel(chain=0, draw=0)
    stored = fits[1].idata["log_likelihood"]["survey"].values[0, 0]
    assert stored == pytest.approx(fits[0].model.evaluate(draw)["log_likelihood"].values)


def test_each_part_of_the_effort_has_its_own_strip():
    tracks = pd.read_csv(TRACKS)
    tracks["on_watch"] = tracks["object"].map({2: "2", 6: "1"}).fillna("both")
    result = bd.CueHazard(tracks, **KNOWN).evaluate(POLAR)
    assert float(result["n_covered"]) == pytest.approx(
        2000 * (4 / 477.740 + 1 / 331.177 + 1 / 271.743), rel=1e-4
    )


def used_tracks(survey):
    return survey.design.sample.tracks


def test_the_working_papers_track():
    track = pd.DataFrame(
        {
            "object": 1,
            "x": 340,
            "y": [850, 700, 640, 350, 220],
            "seen1": [0, 1, 1, 1, 1],
            "seen2": [0, 0, 0, 1, 1],
        }
    )
    design = bd.CueHazard(track, **KNOWN)._survey
    assert used_tracks(design).y.tolist() == [700, 640, 350]
    assert (
        design.data_summary.counts["trials"],
        design.data_summary.counts["successful trials"],
    ) == (2, 1)


def skaug():
    rows = [(0, 900, 0, 1), (0, 600, 0, 1), (0, 300, 1, 1), (1, 500, 1, 1), (2, 400, 0, 1)]
    return pd.DataFrame(rows, columns=["object", "y", "seen1", "seen2"]).assign(x=100)


def test_masking_gives_the_expected_table():
    data = skaug()
    masked = bd.mask(data, platform=2)
    assert masked[["object", "y", "seen1", "seen2", "on_watch"]].values.tolist() == [
        [0, 300, 1, 0, "1"],
        [1, 500, 1, 0, "1"],
    ]
    second_alone = bd.CueHazard(bd.mask(data, platform=1), **KNOWN)._survey
    assert used_tracks(second_alone).y.tolist() == [900, 500, 400]
    assert bd.mask(data, platform="both").empty
    assert bd.mask(data, 0).drop(columns="on_watch").equals(skaug()) and data.equals(skaug())
    alone = {"level": 0.4, "scale": 700, "steepness": 0.005, "half_angle": 90}
    assert log_likelihood(bd.CueHazard(masked, **KNOWN), alone) == log_likelihood(
        bd.CueHazard(masked[["x", "y"]], **KNOWN), alone
    )


def test_masking_keeps_the_effort_of_an_emptied_transect():
    data = skaug().assign(transect=[1, 1, 1, 1, 2], effort=5)
    assert len(bd.CueHazard(bd.mask(data), **KNOWN, units=KM)._survey.effort) == 2


def test_bad_input():
    with pytest.raises(bd.InputError, match="'cue_rate' is missing.*outside the survey"):
        bd.CueHazard(TRACKS, **SEARCH)
    with pytest.raises(bd.InputError, match="row 2, column 'on_watch'.*the other saw"):
        bd.CueHazard(pd.read_csv(TRACKS).assign(on_watch=1), **KNOWN)
