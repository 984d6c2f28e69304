"""Tagged animals' cue times in CueHazard."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import QUIET, SEARCH, TRACKS, assert_gradient, theta_of

import bayes_distance as bd
from bayes_distance.designs.cue_hazard.tags import tags_like

POLAR = {"level": 0.37, "steepness": 0.005, "half_angle": 92.72, "scale_coef": [6.54, -0.16]}
VALUES = POLAR | {"cue_rate": 0.012}
KINDS = ("gamma", "lognormal", "two_point")


def tags_of(rates, cues, seed=0):
    rng, cues = np.random.default_rng(seed), np.broadcast_to(cues, len(rates))
    times = [rng.exponential(1 / r, k + 1).cumsum() for r, k in zip(rates, cues, strict=True)]
    return pd.DataFrame({"tag": np.repeat(range(len(rates)), cues + 1), "time": np.hstack(times)})


TAGS = tags_of([0.012, 0.004, 0.03, 0.011], [1, 29, 31, 4000])


def build(kind, tags=TAGS, **arguments):
    unequal = {"cue_rate": kind} if kind else None
    return bd.CueHazard(TRACKS, **SEARCH, heterogeneity=unequal, tags=tags, **arguments)


def slow_tag(times, kind, mean, cv):
    """log E[λ^k exp(-λT)], as a sum over a dense grid of log λ."""
    if kind == "two_point":
        rates, log_weights = mean * np.array([1 - cv, 1 + cv]), np.log(0.5)
    else:
        logs, step = np.linspace(np.log(mean) - 40 * cv, np.log(mean) + 9 * cv, 40001, retstep=True)
        rates, sigma = np.exp(logs), np.sqrt(np.log1p(cv**2))
        population = stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
        if kind == "gamma":
            population = stats.gamma(cv**-2, scale=mean * cv**2)
        log_weights = population.logpdf(rates) + logs + np.log(step)
    return special.logsumexp(log_weights + (len(times) - 1) * np.log(rates) - rates * np.ptp(times))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cv", [0.03, 0.8])
def test_tags_are_averaged_over_the_population(kind, cv):
    model, values = build(kind), VALUES | {"cue_rate_cv": cv}
    terms = model.evaluate(values)["log_likelihood"]
    expected = [slow_tag(own["time"].values, kind, 0.012, cv) for _, own in TAGS.groupby("tag")]
    assert terms.values[-4:] == pytest.approx(expected, abs=1e-6)
    plain = build(kind, None, priors={"cue_rate": 0.012}).evaluate(values)["log_likelihood"]
    assert terms.values[:-4] == pytest.approx(plain.values)
    assert_gradient(model._survey.likelihood, theta_of(model, values), step=1e-5)


def test_equal_animals_with_a_covariate():
    cues = pd.read_csv(TRACKS).assign(night=lambda frame: frame["object"] % 2)
    tags = TAGS.assign(night=TAGS["tag"] % 2)
    model = bd.CueHazard(cues, **SEARCH, tags=tags, formulas={"cue_rate": "~ night"})
    values = POLAR | {"cue_rate_coef": [-4.4, 0.3]}
    by_tag, rate = model.tag_rates().iloc[:-1], np.exp(-4.4 + 0.3 * (np.arange(4) % 2))
    expected = by_tag["cues after the first"] * np.log(rate) - rate * by_tag["seconds"]
    assert model.evaluate(values)["log_likelihood"].values[-4:] == pytest.approx(expected.values)
    assert_gradient(model._survey.likelihood, theta_of(model, values), step=1e-5)


def test_tags_join_an_interpolated_and_a_sampled_likelihood():
    known = SEARCH | {"priors": {"cue_rate": 0.012}}
    cues = bd.simulate("cue_hazard", POLAR | {"n_covered": 400}, seed=1, **known)
    cues["wind"] = np.sin(cues["object"])
    arguments = {"heterogeneity": {"cue_rate": "gamma"}, "formulas": {"scale": "~ wind"}}
    model = bd.CueHazard(cues, **SEARCH, **arguments, tags=TAGS, latent="sampled")
    values = VALUES | {"cue_rate_cv": 0.5}
    expected = build("gamma").evaluate(values)["log_likelihood"].values[-4:]
    survey, theta = model._survey, theta_of(model, values)
    assert survey.likelihood.is_interpolated
    assert model.evaluate(values)["log_likelihood"].values[-4:] == pytest.approx(expected)
    assert survey.latents.pointwise(theta)[-4:] == pytest.approx(expected)
    assert_gradient(survey.latents, theta, step=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_simulated_tags_agree_with_their_likelihood(kind):
    model, values = build(kind, tags_of([0.012] * 1500, 4)), VALUES | {"cue_rate_cv": 0.5}
    process, parameters = model._survey.simulator.watching.process, model._survey.parameters
    theta, rng = theta_of(model, values), np.random.default_rng(1)
    new = tags_like(process.tags, process.heterogeneity, parameters, theta, rng)
    times = np.column_stack([np.zeros(1500), new.gaps.reshape(-1, 4).cumsum(axis=1)])
    again = build(kind, pd.DataFrame({"tag": np.repeat(range(1500), 5), "time": times.ravel()}))
    for name in ("cue_rate", "cue_rate_cv"):
        up, down = (again.evaluate(values | {name: values[name] * f}) for f in (1.001, 0.999))
        scores = (up["log_likelihood"] - down["log_likelihood"]).values[-1500:]
        assert abs(scores.mean()) < 4 * scores.std() / np.sqrt(1500)


def test_tags_stand_in_for_a_cue_rate_in_a_file_a_saved_fit_and_the_report(tmp_path):
    rates = 0.012 * np.random.default_rng(2).gamma(6.25, 1 / 6.25, 30)
    tags_of(rates, 150).to_csv(tmp_path / "tags.csv", index=False)
    (tmp_path / "a.toml").write_text(
        f"design = 'cue_hazard'\ndata = '{TRACKS}'\ntags = 'tags.csv'\ntruncation = 2000\n"
        "forward_limit = 3000\nspeed = 5\nheterogeneity = { cue_rate = 'gamma' }"
    )
    bd.read_analysis(tmp_path / "a.toml").fit(200, tune=200, chains=2, **QUIET).save(tmp_path / "f")
    fit = bd.load(tmp_path / "f")
    medians = fit.summary()["median"]
    assert medians["cue_rate"] == pytest.approx(rates.mean(), rel=0.08)
    assert medians["cue_rate_cv"] == pytest.approx(rates.std() / rates.mean(), rel=0.2)
    assert fit.model.tag_rates()["variance/mean, 120 s"]["All tags"] == pytest.approx(1, abs=0.1)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("variance/mean, 60 s", "tags: spread of cue rates", "observer 2 sees", "the line"):
        assert text in page


@pytest.mark.parametrize(
    ("kind", "tags", "priors", "message"),
    [
        (None, tags_of([0.006, 0.012, 0.02, 0.01], 300), None, "heterogeneity={'cue_rate'"),
        ("gamma", TAGS, {"cue_rate": 0.012}, "cue_rate is fixed"),
        ("gamma", TAGS.assign(time=TAGS["time"] / 60), None, "must be in seconds"),
    ],
)
def test_doubtful_tags_are_warned_of(kind, tags, priors, message):
    with pytest.warns(bd.SurveyWarning, match=message):
        build(kind, tags, priors=priors)


def test_what_is_refused():
    assert "are pooled" not in repr(build(None, tags_of([0.012] * 6, 300)))
    with pytest.raises(bd.InputError, match="bouts say nothing"):
        build(None, pd.DataFrame({"tag": 1, "surface": [1, 0], "duration": 9}))
    with pytest.raises(bd.InputError, match="surveyed animals have no tag"):
        build(None, formulas={"cue_rate": "~ (1 | tag)"})
    with pytest.raises(bd.InputError, match="no cue times"):
        bd.MMPP(TRACKS, **SEARCH).tag_rates()
    with pytest.raises(bd.InputError, match="windows"):
        bd.MMPP(TRACKS, **SEARCH, tags=TAGS).tag_rates([0])


def test_tags_are_observations_beside_the_counts_on_transects():
    cues = pd.read_csv(TRACKS).assign(transect=lambda frame: frame["object"] % 2, effort=10)
    arguments = {"formulas": {"group_density": "~ 1"}, "counts": "poisson", "tags": TAGS}
    units = {"distance": "m", "effort": "km", "area": "km2"}
    model = bd.CueHazard(cues, **SEARCH, **arguments, units=units)
    values = VALUES | {"group_density": 0.3}
    expected = build(None).evaluate(VALUES)["log_likelihood"].values[-4:]
    assert model.evaluate(values)["log_likelihood"].values[2:] == pytest.approx(expected)
    assert_gradient(model._survey.likelihood, theta_of(model, values), step=1e-5)
    assert "tags: CV of gaps" in model.prior_check(draws=20).table.index
