import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import QUIET, SEARCH, TRACKS, assert_gradient, assert_zero_mean_score, shared, theta_of

import bayes_distance as bd
from bayes_distance.data.table import read_table
from bayes_distance.designs.tagging import read_cue_times

HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [np.log(700), -0.2]}
DIVING = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
BY_TAG = {"dive_cycle": "~ (1 | tag)", "surface_fraction": "~ (1 | tag)"}
BOUTS = pd.DataFrame(
    {
        "tag": list("abababac"),
        "surface": [1, 0, 0, 1, 1, 0, 0, 1],
        "duration": [100, 310, 250, 90, 170, 200, 30, 45],
    }
)


def bouts_of(means, count, seed=0):
    """`count` cycles of exponential bouts, for each tag's mean times at the surface and below."""
    rng = np.random.default_rng(seed)
    durations = rng.exponential(np.tile(means, count)).ravel()
    tag = np.repeat(np.arange(len(means)), 2 * count)
    return pd.DataFrame({"tag": tag, "surface": np.resize([1, 0], len(tag)), "duration": durations})


def slow_bouts(bouts, cycle, fraction):
    stay = stats.expon(scale=cycle * np.where(bouts["surface"], fraction, 1 - fraction))
    return stay.logpdf(bouts["duration"])[:-1].sum() + stay.logsf(bouts["duration"])[-1]


def bowheads(**arguments):
    columns = {"tag": "whale", "surface": "available", "duration": "seconds"}
    tags = shared("data/bowhead_bouts.csv")
    return bd.MMPP(TRACKS, **SEARCH, tags=tags, columns=columns, **arguments)


def test_bouts_are_exponential_stays_with_the_last_cut_short():
    model = bd.MMPP(TRACKS, **SEARCH, tags=BOUTS, formulas={"dive_cycle": "~ (1 | tag)"})
    shifts = [0.3, -0.2, 0.1]
    values = HAZARD | {"surface_fraction": 0.35, "cue_rate": 0.025, "dive_cycle_coef": [6]}
    values |= {"dive_cycle_tag_sd": 0.4, "dive_cycle_tag": shifts}
    expected = [
        slow_bouts(own, np.exp(6 + shift), 0.35)
        for (_, own), shift in zip(BOUTS.groupby("tag"), shifts, strict=True)
    ]
    assert model.evaluate(values)["log_likelihood"].values[-3:] == pytest.approx(expected)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@pytest.mark.parametrize(
    "table", [BOUTS, pd.DataFrame({"tag": [1] * 6 + [2] * 3, "time": np.arange(9) * 70})]
)
def test_simulated_tags_agree_with_their_likelihood(table):
    model = bd.MMPP(TRACKS, **SEARCH, tags=table)
    watching, theta = model._survey.simulator.watching, theta_of(model, HAZARD | DIVING)
    tags, rng = watching.process.tags, np.random.default_rng(1)
    alone = watching.process.tags_alone
    eta = np.tile([np.log(390), np.log(0.35 / 0.65), np.log(0.025), -np.inf], (len(tags.labels), 1))
    scores = np.array([alone(watching.tags_like(tags, theta, rng))(eta)[1] for _ in range(800)])
    assert scores[..., :2].std(axis=0).min() > 0.1
    assert (abs(scores.mean(axis=0)) <= 4 * scores.std(axis=0) / np.sqrt(800)).all()


def test_pooled_bowheads_reach_the_reference_values_and_are_warned_of():
    fixed = {"level": 0.6, "shape": 3, "scale": 700, "cue_rate": 0.025}
    with pytest.warns(bd.SurveyWarning, match=r"8 tags are pooled.*dive_cycle and.*\(1 \| tag\)"):
        model = bowheads(priors=fixed, formulas={"scale": "~ 1"})
    tags = model._survey.simulator.watching.process.tags
    assert tags.pooled_means == pytest.approx([53.847, 153.767], abs=1e-3)
    best = model.mle().estimates
    assert [best["surface_time"], best["dive_time"]] == pytest.approx([53.847, 153.767], rel=5e-3)


def test_bowheads_that_differ_are_fitted_checked_and_saved(tmp_path):
    model = bowheads(formulas=BY_TAG, resolution=0.5)
    assert "pooled" not in repr(model)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.SurveyWarning)  # the run is short
        fit = model.fit(100, tune=150, chains=1, **QUIET)
    fit.save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert 0.4 < float(fit.idata["posterior"]["dive_cycle_tag_sd"].median()) < 1
    flagged = fit.check(draws=100, seed=1).flagged
    assert "tags: CV of dives" in flagged and "tags: spread of dive cycles" not in flagged


def test_only_a_pooled_parameter_that_differs_is_named():
    cycles = np.repeat([100, 400], 4)[:, None]
    tags = bouts_of(cycles * [0.3, 0.7], 100)
    with pytest.warns(bd.SurveyWarning, match="times as large for dive_cycle\\."):
        bd.MMPP(TRACKS, **SEARCH, tags=tags)
    tracks = pd.read_csv(TRACKS).assign(calf=lambda frame: frame["object"] % 2)
    explained = [
        {"tags": tags, "formulas": {"dive_cycle": "~ (1 | tag)"}},
        {"tags": tags.assign(calf=tags["tag"] // 4), "formulas": {"dive_cycle": "~ calf"}},
        {"tags": bouts_of(np.tile([50, 150], (8, 1)), 100)},
    ]
    for arguments in explained:
        assert "pooled" not in repr(bd.MMPP(tracks, **SEARCH, **arguments))


def test_pooled_cue_times_are_warned_of_too():
    gaps = np.random.default_rng(0).exponential([[20], [30], [60], [90]], (4, 100))
    tags = pd.DataFrame({"tag": np.repeat(range(4), 100), "time": gaps.cumsum(axis=1).ravel()})
    with pytest.warns(bd.SurveyWarning, match="as large for cue_rate"):
        model = bd.MMPP(TRACKS, **SEARCH, tags=tags, states=1)
    statistics = model._survey.simulator.observed().statistics
    assert statistics["tags: CV of gaps"] == pytest.approx(1, abs=0.15)
    assert statistics["tags: variance over mean of cue counts"] == pytest.approx(1, abs=0.2)


@given(st.lists(st.integers(1, 200), min_size=5, max_size=40), st.sampled_from([1.0, 2.5]))
def test_the_moments_of_counts_in_windows(gaps, window):
    times = np.cumsum([0, *gaps])
    tags = read_cue_times(read_table(pd.DataFrame({"tag": 1, "time": times}), "tags"), {})
    edges = np.arange(times[-1] // window + 1) * window
    counts = np.diff(np.searchsorted(times, edges, side="right"))
    expected = [len(counts), counts.mean(), counts.var(ddof=1)]
    assert np.ravel(tags.window_moments(window)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tags": BOUTS.sort_values("surface")}, "take turns"),
        ({"tags": BOUTS.assign(duration=0)}, "not above zero"),
        ({"tags": BOUTS.drop(columns="duration")}, "no column 'duration'"),
        ({"tags": BOUTS[["tag"]]}, "nor 'surface' and 'duration'"),
        ({"tags": BOUTS, "states": 3}, "need states=2"),
        ({"tags": BOUTS, "availability": pd.DataFrame({"dive_cycle": [9]})}, "replaces tags"),
        ({"availability": pd.DataFrame({"weight": [1]})}, "at least one"),
        ({"availability": pd.DataFrame({"cue_rate": [1], "dive_cycles": [9]})}, "is like it"),
    ],
)
def test_bad_tags_and_sets_are_refused(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MMPP(TRACKS, **SEARCH, **arguments)


def test_bouts_with_a_time_are_cues_until_the_user_says_otherwise():
    tags = BOUTS[:-1].assign(time=np.arange(7) * 100)
    with pytest.warns(bd.SurveyWarning, match="suggest bouts"):
        assert "between tagged cues: 5" in repr(bd.MMPP(TRACKS, **SEARCH, tags=tags))
    assert "bouts: 7" in repr(bd.MMPP(TRACKS, **SEARCH, tags=tags, columns={"time": None}))


def test_bouts_leave_one_observers_cue_rate_unidentified():
    with pytest.warns(bd.SurveyWarning, match="level × cue_rate"):
        bd.MMPP(pd.read_csv(TRACKS)[["object", "x", "y"]], **SEARCH, tags=BOUTS)


SETS = pd.DataFrame(
    {"dive_cycle": [390, 900], "surface_fraction": [0.35, 0.1], "cue_rate": [0.025, 0.05]}
).assign(weight=[3, 1])


@pytest.mark.parametrize(
    "free", [*itertools.combinations(DIVING, 1), *itertools.combinations(DIVING, 2)]
)
def test_what_the_sets_do_not_give_is_estimated(free):
    own = {name: DIVING[name] for name in free}
    model = bd.MMPP(TRACKS, **SEARCH, availability=SETS.drop(columns=list(free)))
    whole = bd.MMPP(TRACKS, **SEARCH, availability=SETS.assign(**own))
    assert all(map(model._survey.parameters.is_free, free))
    expected = whole.evaluate(HAZARD)["log_likelihood"].values
    assert model.evaluate(HAZARD | own)["log_likelihood"].values == pytest.approx(expected)
    assert_gradient(model._survey.likelihood, theta_of(model, HAZARD | own))


def test_known_cue_rates_go_with_bouts_and_with_their_simulator():
    sets = SETS[["cue_rate", "weight"]]
    values = HAZARD | {"dive_cycle": 390, "surface_fraction": 0.35}
    alone = bd.MMPP(TRACKS, **SEARCH, availability=sets, resightings="same")
    tagged = bd.MMPP(TRACKS, **SEARCH, availability=sets, resightings="same", tags=BOUTS)
    expected = [slow_bouts(own, 390, 0.35) for _, own in BOUTS.groupby("tag")]
    assert tagged.evaluate(values)["log_likelihood"].values == pytest.approx(
        [*alone.evaluate(values)["log_likelihood"].values, *expected]
    )
    assert_zero_mean_score(alone, values, surveys=20, population={"n_covered": 2500})
