"""The likelihood of a team of observers, its quadrature and its simulator."""

import numpy as np
import pandas as pd
import pytest
from habitats import UNITS, tables
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from support import (
    QUIET,
    assert_gradient,
    assert_within_monte_carlo_error,
    assert_zero_mean_score,
    log_likelihood,
    seals,
    theta_of,
)
from teams import SEEN, VALUES, direct, herds, log_history, stake_team, usual_logit, usual_sd

import bayes_distance as bd
from bayes_distance.accelerators.kernels import team as kernel

BINS = [0, 3, 8, 20]


@pytest.mark.parametrize(
    ("deviation", "expected", "p_detect"),
    [([0, 0], -535.02978, 0.723292), ([0.3, 0.03], -537.01521, 0.704549)],
)
def test_the_stakes_reference_values(deviation, expected, p_detect):
    values = {"detection_coef": [2, 0.4, -0.5, 0.2, -0.25], "detectability_sd_coef": deviation}
    found = stake_team([1, 2, 3, 4]).evaluate(values)
    assert found["log_likelihood"].size == 98
    assert float(found["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-4)
    assert float(found["p_detect"]) == pytest.approx(p_detect, abs=1e-6)


@pytest.mark.parametrize("transect", ["line", "point"])
@pytest.mark.parametrize("window", [{}, {"left": 2}, {"bins": BINS}], ids=str)
def test_the_likelihood_and_its_gradient(transect, window):
    data = herds().query("distance > 2").head(25)
    model = bd.MultiObserver(data, 20, transect=transect, **window)
    expected, p = direct(data, usual_logit, usual_sd, point=transect == "point", **window)
    found, theta = model.evaluate(VALUES), theta_of(model, VALUES)
    np.testing.assert_allclose(found["log_likelihood"], expected, atol=1e-5)
    assert float(found["n_covered"]) == pytest.approx((1 / p).sum(), rel=1e-5)
    total = model._survey.likelihood.value_and_gradient(theta)[0]
    assert total == pytest.approx(expected.sum(), abs=1e-4)
    assert_gradient(model._survey.likelihood, theta)


@pytest.mark.parametrize("window", [{}, {"bins": BINS, "transect": "point"}], ids=str)
def test_curves_covariates_and_random_intercepts_on_both_parameters(window):
    data = herds().head(24).assign(crew=list("abc") * 8)
    formulas = {
        "detection": "~ observer + distance + I(distance**2) + size + (1 | crew)",
        "detectability_sd": "~ size + (1 | crew)",
    }
    shift, spread = {"a": 0.3, "b": -0.2, "c": 0.1}, {"a": -0.1, "b": 0.4, "c": 0.0}
    values = {
        "detection_coef": [*VALUES["detection_coef"], -0.004, 0.3],
        "detectability_sd_coef": [0.1, -0.2],
        "detection_crew": list(shift.values()),
        "detectability_sd_crew": list(spread.values()),
        "detection_crew_sd": 0.5,
        "detectability_sd_crew_sd": 0.5,
    }
    expected, _ = direct(
        data,
        lambda y, row: usual_logit(y) - 0.004 * y[:, None] ** 2 + 0.3 * row.size + shift[row.crew],
        lambda y, row: np.exp(0.1 - 0.2 * row.size + spread[row.crew] + 0 * y),
        bins=window.get("bins"),
        point=bool(window),
    )
    model = bd.MultiObserver(data, 20, formulas=formulas, **window)
    np.testing.assert_allclose(model.evaluate(values)["log_likelihood"], expected, atol=1e-5)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@pytest.mark.parametrize("window", [{}, {"bins": BINS, "closed": "left", "transect": "point"}])
def test_two_observers_with_no_deviation_are_mrds_under_full_independence(window):
    arguments = {"formulas": {"detection": "~ observer + distance + size"}, **window}
    team = bd.MultiObserver(seals(), 20, priors={"detectability_sd": 0}, **arguments)
    pair = bd.MRDS(seals(), 20, independence="full", **arguments)
    values = {"detection_coef": [2, -0.4, -0.2, 0.3]}
    ours, theirs = team.evaluate(values), pair.evaluate(values)
    assert set(theirs) <= set(ours)
    for name in theirs:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-7, err_msg=name)
    assert team.mle().aic == pytest.approx(pair.mle().aic, abs=1e-5)
    for line in repr(pair).split("Priors:")[1].strip().splitlines():
        assert line.split() in [own.split() for own in repr(team).splitlines()]


def one_site(logit, sd, seen, anyone=False):
    """The kernel's log probability at one distance, and its gradient in the logits and
    in log sd.
    """
    count = len(logit)
    return kernel.team_terms(
        np.append(logit, np.log(sd)),
        np.array([[0, anyone, 0, count, -1]]),
        np.arange(count)[None],
        np.array([seen], dtype=float),
        np.array([[0.0, 0.0, 1.0]]),
        np.ones(1),
        np.array([0.0, 0.0, 1.0]),
    )[:2]


@given(
    observers=st.integers(2, 20),
    sd=st.sampled_from([0.01, 0.5, 2.0, 5.0, 15.0, 60.0]),
    middle=st.floats(-25, 15),
    spread=st.sampled_from([0, 1, 5]),
    seed=st.integers(0, 1000),
)
def test_quadrature_holds_for_large_deviations_and_many_observers(
    observers, sd, middle, spread, seed
):
    rng = np.random.default_rng(seed)
    logit = middle + spread * rng.normal(size=observers)
    seen = (rng.permutation(observers) <= rng.integers(observers)).astype(float)
    dense = {"nodes": 20_001, "reach": 30}
    value, gradient = one_site(logit, sd, seen)
    expected = log_history(logit[None], np.array([sd]), seen, **dense)[0]
    assert value == pytest.approx(expected, abs=1e-4)

    direction = 1e-5 * rng.normal(size=observers + 1)
    up, down = (
        one_site(logit + d[:-1], sd * np.exp(d[-1]), seen)[0] for d in (direction, -direction)
    )
    assert gradient @ direction == pytest.approx((up - down) / 2, abs=1e-8, rel=1e-3)

    epsilon = np.linspace(-30, 30, 20_001)
    anyone = -np.expm1(-np.logaddexp(0, logit + sd * epsilon[:, None]).sum(axis=1))
    expected = np.log(np.average(anyone, weights=stats.norm.pdf(epsilon)))
    assert one_site(logit, sd, 0 * seen, anyone=True)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("slope", "deviation"), [(-3, [-1, 0]), (-0.5, [2.3, -0.2])])
def test_integrals_over_distance_hold_where_detection_falls_steeply(slope, deviation):
    data = herds().query("distance < 4").head(6)
    values = {"detection_coef": [6, -0.6, 0.4, slope], "detectability_sd_coef": deviation}
    model = bd.MultiObserver(data, 20)
    expected, _ = direct(
        data,
        lambda y, row: 6 + slope * y[:, None] + [0, -0.6, 0.4],
        lambda y, row: np.exp(deviation[0] + deviation[1] * y),
        nodes=1001,
    )
    np.testing.assert_allclose(model.evaluate(values)["log_likelihood"], expected, atol=2e-4)


def test_integrals_that_fail_give_a_warning():
    model = bd.MultiObserver(herds(), 20, formulas={"detection": "~ I(distance**2)"})

    def warnings(coefficients):
        theta = theta_of(model, {"detection_coef": coefficients, "detectability_sd_coef": [-1, 0]})
        return model._survey.review(np.tile(theta, (4, 1)), {"n_covered": np.ones(4)}).warnings

    assert warnings([2, -0.02]) == []
    assert "numerical integrals are off" in warnings([60, -80])[0]


@pytest.mark.parametrize("window", [{}, {"bins": BINS, "transect": "point"}], ids=str)
def test_simulated_surveys_have_no_mean_score(window):
    model = bd.MultiObserver(herds(), 20, **window)
    assert_zero_mean_score(model, VALUES, surveys=15, population={"n_covered": 1500})


def test_a_simulation_takes_its_observers_and_watches_from_the_covariates():
    watches = pd.DataFrame({"seen1": 1, "seen2": 1, "seen3": 1, "seen4": [1, np.nan]})
    values = VALUES | {"detection_coef": [1, 0, 0, 0, -0.2], "n_covered": 200}
    survey = bd.simulate("multi_observer", values, covariates=watches, truncation=20, seed=1)
    assert survey[SEEN].notna().all().all() and 0.3 < survey["seen4"].isna().mean() < 0.6


def test_the_likelihood_given_sampled_detectabilities():
    data = herds().head(20)
    model = bd.MultiObserver(data, 20, latent="sampled")
    epsilon, y = np.random.default_rng(0).normal(size=20), data["distance"].to_numpy()
    probability = expit(usual_logit(y) + (usual_sd(y) * epsilon)[:, None])
    history = np.nansum(stats.bernoulli.logpmf(data[SEEN], probability), axis=1)
    marginal, p = direct(data, usual_logit, usual_sd)

    latents, values = model._survey.latents, VALUES | {"detectability": epsilon}
    theta = theta_of(model, values)
    np.testing.assert_allclose(latents.pointwise(theta), history - np.log(20 * p), atol=1e-5)
    assert_gradient(latents, theta)
    assert log_likelihood(model, VALUES) == pytest.approx(marginal.sum(), abs=1e-4)


@pytest.mark.parametrize("window", [{}, pytest.param({"bins": BINS}, marks=pytest.mark.slow)])
@pytest.mark.compiles
def test_both_forms_have_one_posterior(window):
    # This prior cuts off the long tail of large deviations, where sampled latents mix slowly.
    priors = {"detectability_sd_coef": {"Intercept": bd.Prior("Normal", mu=0.2, sigma=0.2)}}
    marginal, sampled = (
        bd.MultiObserver(herds().head(40), 20, latent=latent, priors=priors, **window)
        .fit(800, chains=2, tune=400, **QUIET)
        .idata["posterior"]
        for latent in ("marginal", "sampled")
    )
    assert marginal["detectability"].dims == sampled["detectability"].dims
    for name in ("detection_coef", "detectability_sd_coef", "esw", "detectability"):
        for statistic in ("mean", "sd"):
            assert_within_monte_carlo_error(sampled[name], marginal[name], statistic)


def test_predictions_match_the_histories_probabilities():
    model, y = bd.MultiObserver(herds(), 20), np.array([0.0, 12.0])
    predict = model._survey.design.predictor(pd.DataFrame({"distance": y}))
    found, off = predict(theta_of(model, VALUES)), np.nan

    def probability(*seen):
        return np.exp(log_history(usual_logit(y), usual_sd(y), np.array(seen, dtype=float)))

    expected = {
        "p_team": 1 - probability(0, 0, 0),
        "p_2": probability(off, 1, off),
        "p_up_to_2": 1 - probability(0, 0, off),
        "p_1_given_others": (probability(1, off, off) - probability(1, 0, 0))
        / (1 - probability(off, 0, 0)),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, atol=1e-5, err_msg=name)


DENSITY = {"group_density_coef": [0.5, -0.01], "dispersion": 3.0}
AT_SEA = {"detection_coef": [1.5, -0.01, -0.5, 0.2], "detectability_sd_coef": [0.2, 0.002]}


def patchy_team(formulas, is_off=lambda sightings: sightings.index % 4 == 0, **arguments):
    sightings, segments = tables()
    third = np.random.default_rng(0).integers(2, size=len(sightings))
    sightings["seen3"] = np.where(is_off(sightings), np.nan, third)
    formulas = {"detection": "~ distance + sea + size"} | formulas
    model = bd.MultiObserver(
        sightings, 200, effort=segments, units=UNITS, formulas=formulas, **arguments
    )
    return model, sightings, segments


@pytest.mark.compiles
def test_counts_add_a_negative_binomial_at_each_transects_p():
    model, sightings, segments = patchy_team({"group_density": "~ depth"})

    def p_detect(frame):
        """`direct` runs out to 20, so its distances are a tenth of these."""
        frame = frame.assign(distance=0.0, **{name: 0 * frame[name] for name in SEEN})
        kinds = frame[[*SEEN, "distance", "sea", "size"]].drop_duplicates()
        _, p = direct(
            kinds,
            lambda y, g: (
                (1.5 - 0.1 * y - 0.5 * (g.sea == "rough") + 0.2 * g.size)[:, None] * [1, 1, 1]
            ),
            usual_sd,
        )
        return frame.merge(kinds.assign(p=p), how="left")["p"]

    weight = 1 / p_detect(sightings.merge(segments))
    p = {
        s: np.average(p_detect(sightings.assign(sea=s)), weights=weight) for s in ("calm", "rough")
    }
    mean = (
        np.exp(0.5 - 0.01 * segments["depth"]) * segments["effort"] * 0.4 * segments["sea"].map(p)
    )
    count = sightings["transect"].value_counts().reindex(segments["transect"], fill_value=0)
    expected = stats.nbinom.logpmf(count, 3, 3 / (3 + mean)).sum()
    expected += log_likelihood(patchy_team({})[0], AT_SEA)

    theta, likelihood = theta_of(model, AT_SEA | DENSITY), model._survey.likelihood
    assert log_likelihood(model, AT_SEA | DENSITY) == pytest.approx(expected, abs=1e-4)
    assert likelihood.value_and_gradient(theta)[0] == pytest.approx(expected, abs=1e-4)
    assert_gradient(likelihood, theta, step=1e-7)
    assert_zero_mean_score(model, AT_SEA | DENSITY, surveys=12)


def test_counts_with_sampled_detectabilities():
    model, sightings, _ = patchy_team({"group_density": "~ depth"}, latent="sampled")
    epsilon = np.random.default_rng(0).normal(size=len(sightings))
    theta = theta_of(model, AT_SEA | DENSITY | {"detectability": epsilon})
    latents = model._survey.latents
    total = latents.value_and_gradient(theta)[0]
    assert total == pytest.approx(latents.pointwise(theta).sum())
    assert_gradient(latents, theta, step=1e-7)


@pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")
def test_a_density_model_warns_if_watches_go_with_transects():
    patchy_team({"group_density": "~ depth"})
    with pytest.warns(bd.SurveyWarning, match="survey.s mix"):  # a camera fails within a transect
        patchy_team({"group_density": "~ depth"}, lambda sightings: sightings.index > 101)


def crews():
    """Sightings and segments. The third observer was aboard only in the west."""
    sightings, segments = tables()
    segments["on_watch"] = np.where(segments["east"] < 50, "all", "1+2")
    aboard = sightings.merge(segments)["east"] < 50
    return sightings.assign(seen3=np.where(aboard, sightings.index % 2, np.nan)), segments


def crewed(sightings, segments, density="~ depth"):
    formulas = {"detection": "~ distance"} | ({"group_density": density} if density else {})
    return bd.MultiObserver(sightings, 200, effort=segments, units=UNITS, formulas=formulas)


CREWED = {"detection_coef": [0.5, -0.01], "detectability_sd_coef": [0.2, 0.002]}


@pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")
def test_each_transects_count_is_for_its_own_team():
    sightings, segments = crews()
    teams = pd.DataFrame({"seen1": 0, "seen2": 0, "seen3": [0, np.nan], "distance": 0.0})
    _, (three, two) = direct(teams, lambda y, _: (0.5 - 0.1 * y)[:, None] * [1, 1, 1], usual_sd)
    p = np.where(segments["east"] < 50, three, two)
    mean = np.exp(0.5 - 0.01 * segments["depth"]) * segments["effort"] * 0.4 * p
    count = sightings["transect"].value_counts().reindex(segments["transect"], fill_value=0)
    terms = stats.nbinom.logpmf(count, 3, 3 / (3 + mean))
    given_seen = log_likelihood(crewed(sightings, segments, None), CREWED)
    sighted = count.to_numpy() > 0
    assert not sighted.all()
    for data, effort, counted in [
        (sightings, segments, terms),
        (segments.merge(sightings, how="left"), None, terms),
        (sightings, segments[sighted].drop(columns="on_watch"), terms[sighted]),
    ]:
        model = crewed(data, effort)
        found = log_likelihood(model, CREWED | DENSITY)
        assert found == pytest.approx(given_seen + counted.sum(), abs=1e-4)
        again = model.simulate(CREWED | DENSITY, seed=1)
        assert "for the team that searched it" in repr(crewed(again, None))


@pytest.mark.parametrize(
    ("team", "message"),
    [("all", "has a blank or no row"), ("1 2", "leaves them out"), ("12", "does not say who")],
)
def test_a_transects_team_must_agree_with_its_sightings(team, message):
    sightings, segments = crews()
    with pytest.raises(bd.InputError, match=message):
        crewed(sightings, segments.assign(on_watch=team))
