"""The shape of MMPP's bouts, and the other ways of describing its chain."""

import itertools

import direct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import (
    SEARCH,
    TRACKS,
    assert_gradient,
    assert_zero_mean_score,
    example_fit,
    log_likelihood,
    shared,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.designs.dives.phases import BoutShape, Phases

pytestmark = pytest.mark.compiles
HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [np.log(700), -0.2]}
DIVING = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
SAME = SEARCH | {"resightings": "same"}
CUE_TIMES = pd.DataFrame(
    {"tag": list("aaaaabbbb"), "time": [0, 20, 55, 400, 430, 7, 300, 310, 345]}
)


def gamma_bouts(cv, count, tags=4):
    """Bouts of 136.5 s at the surface and 253.5 s below, on average."""
    surface = np.tile([1, 0], tags * count)
    lengths = np.random.default_rng(1).gamma(cv**-2, cv**2, len(surface)) + 1e-6
    duration = lengths * np.where(surface, 136.5, 253.5)
    tag = np.repeat(np.arange(tags), 2 * count)
    return pd.DataFrame({"tag": tag, "surface": surface, "duration": duration})


@pytest.mark.parametrize(
    ("bout_cv", "expected", "esw", "g0"),
    [
        (0.5, -149.53053, 621.2904, 0.561303),
        ({"surface": 1, "dive": 0.5}, -149.47506, 597.7735, 0.531332),
        ({"surface": 1, "dive": 1}, -149.59486, 578.7592, 0.505421),
    ],
)
def test_reference_values(bout_cv, expected, esw, g0):
    result = bd.MMPP(TRACKS, **SAME, bout_cv=bout_cv).evaluate(HAZARD | DIVING)
    assert float(result["log_likelihood"].sum()) == pytest.approx(expected, abs=1e-3)
    assert [float(result["esw"]), float(result["g0"])] == pytest.approx([esw, g0], rel=1e-4)


@given(st.floats(0.15, 5), st.floats(0.15, 5))
def test_the_phases_have_the_mean_and_the_cv_that_were_asked_for(up, down):
    phases = Phases(BoutShape.of_cv(up), BoutShape.of_cv(down))
    generator = phases.switch - np.diag(phases.switch.sum(axis=1))
    assert direct.stationary(generator) == pytest.approx(phases.time_share / 2, abs=1e-9)
    for kind, cv in enumerate((up, down)):
        own = phases.kind == kind
        entry = phases.time_share[~own] @ phases.switch[~own][:, own]
        time_in = np.linalg.inv(-generator[own][:, own])
        assert (entry @ time_in).sum() == pytest.approx(1)
        assert np.sqrt(2 * (entry @ time_in @ time_in).sum() - 1) == pytest.approx(cv, rel=0.051)


def test_any_shape_matches_an_ode_solver_with_tags_and_has_its_gradient():
    model = bd.MMPP(TRACKS, **SAME, bout_cv={"surface": 0.8, "dive": 2}, tags=CUE_TIMES)
    phases = model._survey.design.process.availability.phases
    switch = phases.switch / np.array([136.5, 253.5])[phases.kind, None]
    q, rates = switch - np.diag(switch.sum(axis=1)), np.array([0.025, 0.002])[phases.kind]
    hazards = [direct.inverse_power(0.6, 700 * np.exp(shift), 3) for shift in (0, -0.2)]
    top, esw = direct.mmpp(
        pd.read_csv(TRACKS), q / 5, rates / 5, hazards, hazards, lambda x: 3000, 2000
    )
    of_tags = [direct.tag(times, q, rates) for _, times in CUE_TIMES.groupby("tag")["time"]]
    values = HAZARD | DIVING | {"dive_cue_rate": 0.002}
    found = model.evaluate(values)["log_likelihood"].values
    assert found == pytest.approx([*np.log(top / esw), *of_tags], abs=2e-4)
    assert_gradient(model._survey.likelihood, theta_of(model, values), step=1e-4)


@pytest.mark.parametrize("bout_cv", [0.4, {"surface": 0.8, "dive": 2}])
def test_the_simulator_agrees_with_the_likelihood(bout_cv):
    sets = pd.DataFrame({"surface_fraction": [0.2, 0.5]})
    model = bd.MMPP(TRACKS, **SAME, bout_cv=bout_cv, availability=sets)
    values = HAZARD | {"dive_cycle": 390, "cue_rate": 0.025}
    assert_zero_mean_score(model, values, surveys=15, population={"n_covered": 2000})


def test_the_tags_bouts_are_gamma_variables_and_are_simulated_so():
    tags = gamma_bouts(0.5, 200, tags=1)
    model = bd.MMPP(TRACKS, **SAME, bout_cv=0.5, tags=tags)
    bouts = stats.gamma(4, scale=np.where(tags["surface"], 136.5, 253.5) / 4)
    expected = bouts.logpdf(tags["duration"])[:-1].sum() + bouts.logsf(tags["duration"])[-1]
    assert model.evaluate(HAZARD | DIVING)["log_likelihood"].values[-1] == pytest.approx(expected)
    theta = theta_of(model, HAZARD | DIVING)
    assert_gradient(model._survey.likelihood, theta, step=1e-4)
    replicate = model._survey.simulator.replicate(theta, np.random.default_rng(1))
    assert replicate.statistics["tags: CV of dives"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("cv", [0.3, 1, 2])
def test_tags_give_the_shape_and_contradict_a_wrong_one(cv):
    tags = gamma_bouts(cv, 500)
    learnt = bd.MMPP(TRACKS, **SAME, tags=tags, bout_cv="tags")._survey
    for shape in learnt.design.process.availability.phases.shapes:
        assert shape.cv == pytest.approx(cv, rel=0.12)
    assumed = bd.MMPP(TRACKS, **SAME, tags=tags)._survey
    for survey, is_wrong in ((learnt, False), (assumed, cv != 1)):
        assert any("bout_cv='tags'" in text for text in survey.data_summary.warnings) == is_wrong


def test_the_bowheads_bouts_pass_the_check_of_their_cv():
    model = bd.MMPP(
        TRACKS,
        **SAME,
        tags=shared("data/bowhead_bouts.csv"),
        columns={"tag": "whale", "surface": "available", "duration": "seconds"},
        bout_cv="tags",
    )
    theta = theta_of(model, HAZARD | DIVING | {"dive_cycle": 207.6, "surface_fraction": 0.259})
    watching, rng = model._survey.simulator.watching, np.random.default_rng(1)
    tags = watching.process.tags
    replicates = pd.DataFrame(watching.tags_like(tags, theta, rng).statistics() for _ in range(200))
    for name in ("tags: CV of dives", "tags: CV of times at the surface"):
        assert 0.05 < (replicates[name] > tags.statistics()[name]).mean() < 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bout_cv": "tags"}, "needs the tags' bouts"),
        ({"bout_cv": "tags", "tags": CUE_TIMES}, "needs the tags' bouts"),
        ({"bout_cv": "tags", "tags": gamma_bouts(1, 3, tags=2)}, "needs at least 10"),
        ({"bout_cv": "regular"}, "neither 'tags' nor"),
        ({"bout_cv": {"dives": 0.5}}, "dive"),
        ({"bout_cv": {"dive": 0}}, r"bout_cv\['dive'\]: 0 is not from"),
        ({"bout_cv": 0.5, "states": 3}, "needs states=2"),
        ({"priors": {"dive_time": 250, "dive_cycle": 390}}, "both have a prior"),
        (
            {"priors": {"dive_time": 250}, "availability": pd.DataFrame({"dive_cycle": [390]})},
            "cannot have priors",
        ),
        ({"states": 3, "priors": {"switch_rate_13": 0, "switch_rate_23": 0}}, "states 1 and 3"),
    ],
)
def test_bad_descriptions_of_the_bouts_are_refused(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MMPP(TRACKS, **SEARCH, **arguments)


def test_sensitivity_gives_the_estimate_under_other_shapes():
    table = example_fit("mmpp").sensitivity().by_assumption
    assert list(table.index) == [
        "more regular bouts (CVs 0.5 and 0.5)",
        "less regular bouts (CVs 2 and 2)",
    ]
    assert table["change"].iloc[0] < 0 < table["change"].iloc[1]
    learnt = bd.MMPP(TRACKS, **SAME, tags=gamma_bouts(1, 20), bout_cv="tags")
    assert not learnt._survey.design.alternatives()


def test_the_mean_bouts_may_be_the_parameters():
    priors = {"surface_time": bd.Prior("Normal", mu=136, sigma=10), "dive_time": "4.225 min"}
    tags = gamma_bouts(1, 20)
    by_times, by_cycle = (bd.MMPP(TRACKS, **SAME, tags=tags, priors=p) for p in (priors, None))
    values = HAZARD | {"surface_time": 136.5, "cue_rate": 0.025}
    expected = log_likelihood(by_cycle, HAZARD | DIVING)
    assert log_likelihood(by_times, values) == pytest.approx(expected, abs=1e-6)
    assert_gradient(by_times._survey.likelihood, theta_of(by_times, values), step=1e-4)
    pd.testing.assert_frame_equal(
        by_times.simulate(values | {"n_covered": 100}, seed=1),
        by_cycle.simulate(HAZARD | DIVING | {"n_covered": 100}, seed=1),
    )


def test_a_general_chain_with_rates_of_zero_is_a_dive_in_two_phases():
    rates = {f"switch_rate_{k}{j}": 0 for k, j in itertools.permutations("123", 2)}
    rates |= {"switch_rate_12": 1 / 136.5, "switch_rate_23": 2 / 253.5, "switch_rate_31": 2 / 253.5}
    general = bd.MMPP(TRACKS, **SAME, states=3, priors=rates | {"cue_rate_2": 0})
    phased = bd.MMPP(TRACKS, **SAME, bout_cv={"dive": 0.5**0.5})
    values = HAZARD | {"cue_rate_1": 0.025}
    assert log_likelihood(general, values) == pytest.approx(log_likelihood(phased, HAZARD | DIVING))
    assert_gradient(general._survey.likelihood, theta_of(general, values))
