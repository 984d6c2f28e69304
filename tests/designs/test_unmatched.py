"""Unmatched observers: the likelihood, its simulator, and what a fit gives."""

import direct
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit
from support import (
    ROOT,
    assert_gradient,
    assert_zero_mean_score,
    example_fit,
    log_likelihood,
    theta_of,
)

import bayes_distance as bd

SMALL = ROOT / "tests" / "data" / "unmatched_small.csv"  # made up
LINE = {"truncation": 400, "max_gap": 700, "length": 40_000, "independence": "full"}
VALUES = {"group_density": 3.75e-6, "detection_coef": [1, 0, -0.009]}
VALUES |= {"position_sd": 100, "distance_sd": 0.2}
pytestmark = [
    pytest.mark.compiles,
    pytest.mark.filterwarnings("ignore::bayes_distance.SurveyWarning"),
]


def test_reference_log_likelihoods():
    model = bd.Unmatched(SMALL, **LINE)
    other = {"group_density": 5e-6, "detection_coef": [0.5, -0.3, -0.007]}
    other |= {"position_sd": 150, "distance_sd": 0.3}
    assert log_likelihood(model, VALUES) == pytest.approx(-822.42624, abs=5e-5)
    assert log_likelihood(model, other) == pytest.approx(-830.38925, abs=5e-5)


def test_order_and_roles_do_not_matter():
    frame = pd.read_csv(SMALL)
    expected = log_likelihood(bd.Unmatched(frame, **LINE), VALUES | {"position_offset": 40})
    swapped = frame.sample(frac=1, random_state=0).assign(observer=lambda f: 3 - f["observer"])
    found = log_likelihood(bd.Unmatched(swapped, **LINE), VALUES | {"position_offset": -40})
    assert found == pytest.approx(expected)


def test_surveys_share_one_graph_however_many_pairs_they_have():
    frame = pd.read_csv(SMALL)
    lone = frame[frame["observer"] == 1]
    models = [bd.Unmatched(each, **LINE) for each in (frame, frame[:9], lone)]
    assert len({id(model._survey.likelihood.expression._symbolic) for model in models}) == 1
    assert models[2].evaluate(VALUES)["recaptures"] == 0


# Ten records on 3 km: sides that disagree or are unknown, two species, and two sections.
RECORDS = pd.DataFrame(
    [
        (1, 100, "left", 20, "a"),
        (1, 350, "left", 150, "a"),
        (1, 420, "right", 90, "b"),
        (1, 1480, "right", 380, "a"),
        (1, 2600, None, 60, "b"),
        (2, 190, "right", 30, "a"),
        (2, 300, "left", 120, "a"),
        (2, 500, "right", 80, "b"),
        (2, 1600, "right", 330, "a"),
        (2, 2700, "left", 70, "b"),
    ],
    columns=["observer", "position", "side", "distance", "species"],
)
SECTIONS = pd.DataFrame({"start": [0, 1500], "end": [1500, 3000], "depth": [0.0, 1.0]})
FORMULAS = {"detection": "~ observer + distance + species", "group_density": "~ depth"}
RICH = {"truncation": 400, "max_gap": 600, "sections": SECTIONS, "same": ["species"]}
RICH |= {"formulas": FORMULAS, "priors": {"side_sd": bd.Prior("HalfNormal", sigma=20)}}
TRUTH = {"group_density_coef": [-12.0, 0.4], "detection_coef": [1.2, -0.4, -0.008, -0.5]}
TRUTH |= {"dependence_coef": [0.002], "position_sd": 90, "position_offset": 30}
TRUTH |= {"distance_sd": 0.2, "side_sd": 25}


def slow_log_likelihood(rounding=None, key=None, gradient=np.ones_like, awake=1.0):
    """The formulas of docs/reference/likelihoods.md on a fine grid, with every pairing listed.

    `key` and `gradient` are functions of the true distance, and `awake` is a multiplier.
    """
    y = np.exp(np.linspace(np.log(1e-3), np.log(2000), 3001))
    error = stats.lognorm(0.2, scale=y)
    inside = error.cdf(400 if rounding is None else 400 + rounding / 2)

    def kernel(r):
        if rounding is None:
            return error.pdf(r)
        return error.cdf(r + rounding / 2) - error.cdf(r - rounding / 2)

    def integral(values):
        return np.trapezoid(values * y, np.log(y))

    c, slope = {}, 0.002 if key is None else 0
    for species, shift in (("a", 0), ("b", -0.5)):
        logit = 1.2 - 0.008 * y + shift
        each = [
            direct.histories(eta, eta - 0.4, slope * at) for eta, at in zip(logit, y, strict=True)
        ]
        c[species] = np.array([[h[seen] for h in each] for seen in ((1, 0), (0, 1), (1, 1))])
        if key is not None:  # the observers are then independent, given that either saw it
            either = c[species].sum(axis=0)
            c[species] *= either[0] * key(y) / either
        c[species] *= awake * gradient(y)
    counts = RECORDS["species"].value_counts()
    mix = {k: counts[k] / integral((c[k][0] + c[k][1] + 2 * c[k][2]) * inside) for k in c}
    mix = {k: share / sum(mix.values()) for k, share in mix.items()}

    def density(record):
        return np.exp(-12 + 0.4 * (record.position > 1500)) * mix[record.species]

    def alone(record):
        own, both = c[record.species][record.observer - 1], c[record.species][2]
        return density(record) * integral(kernel(record.distance) * (own + both * (1 - inside)))

    def weight(one, two):
        wrong = stats.norm.cdf(-y / 25)
        disagree = 2 * wrong * (1 - wrong)
        sides = 0.5 if pd.isna(one.side) else 1 - disagree if one.side == two.side else disagree
        is_far = max(one.distance, two.distance) > 105
        is_barred = one.side != two.side and not pd.isna(one.side) and is_far
        if one.species != two.species or abs(two.position - one.position) > 600 or is_barred:
            return 0.0
        along = stats.norm.pdf(two.position - one.position, 30, 90 * np.sqrt(2))
        twice = integral(kernel(one.distance) * kernel(two.distance) * c[one.species][2] * sides)
        return density(one) * along * twice / (alone(one) * alone(two))

    records = list(RECORDS.itertuples())
    weights = np.array([[weight(one, two) for two in records[5:]] for one in records[:5]])
    lost_one = inside * (2 - inside)
    detected = sum(mix[k] * integral((c[k][0] + c[k][1]) * inside + c[k][2] * lost_one) for k in c)
    groups = 2 * 1500 * np.exp(-12) * (1 + np.exp(0.4))
    singles = sum(np.log(alone(record)) for record in records)
    return singles + np.log(direct.pairing_sum(weights)) - groups * detected


@pytest.mark.parametrize("rounding", [None, 10])
def test_likelihood_against_a_slow_one(rounding):
    model = bd.Unmatched(RECORDS, length=3000, rounding=rounding, **RICH)
    assert log_likelihood(model, TRUTH) == pytest.approx(slow_log_likelihood(rounding), abs=5e-3)
    if rounding is None:
        assert_gradient(model._survey.likelihood, theta_of(model, TRUTH))


def half_normal(y):
    return np.exp(-((y / 180) ** 2) / 2)


def with_cosine(y):
    return half_normal(y) * (1 + 0.1 * np.cos(2 * np.pi * np.minimum(y / 400, 1))) / 1.1


def avoidance(y):
    return 1 - 0.6 * np.exp(-((y / 120) ** 2) / 2)


def avoidance_within_the_strip(y):
    return avoidance(y) / avoidance(np.arange(0.5, 400)).mean()


KEY, GRADIENT = {"key_scale": 180}, {"gradient_ratio": 0.4, "gradient_scale": 120}
FEATURES = {
    "key": ({"key": "half_normal"}, KEY, {"key": half_normal}),
    "adjustment": (
        {"key": "half_normal", "adjustment": {"cosine": [2]}},
        KEY | {"adjustment_coef": [0.1]},
        {"key": with_cosine},
    ),
    "habitat": ({"gradient": "habitat"}, GRADIENT, {"gradient": avoidance}),
    "movement": ({"gradient": "movement"}, GRADIENT, {"gradient": avoidance_within_the_strip}),
    "a key and a gradient": (
        {"key": "half_normal", "gradient": "habitat"},
        KEY | GRADIENT,
        {"key": half_normal, "gradient": avoidance},
    ),
}


def with_feature(feature, **changes):
    arguments, values, _ = FEATURES[feature]
    priors = RICH["priors"] | {
        k: bd.Prior("LogNormal", mu=0, sigma=5) for k in GRADIENT if k in values
    }
    model = bd.Unmatched(RECORDS, **RICH | arguments | changes | {"priors": priors})
    unused = "dependence_coef" if "key" in arguments else None
    return model, {name: value for name, value in (TRUTH | values).items() if name != unused}


@pytest.mark.parametrize("feature", FEATURES)
def test_keys_and_gradients_against_the_slow_likelihood(feature):
    model, values = with_feature(feature, length=3000)
    expected = slow_log_likelihood(**FEATURES[feature][2])
    assert log_likelihood(model, values) == pytest.approx(expected, abs=5e-3)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


def test_a_multiplier_by_transect_against_the_slow_likelihood():
    effort = pd.DataFrame({"transect": ["a"], "effort": 3000, "awake": 0.6})
    records, sections = RECORDS.assign(transect="a"), SECTIONS.assign(transect="a")
    arguments = RICH | {"sections": sections, "effort": effort, "multipliers": {"awake": "awake"}}
    units = {"distance": "m", "effort": "m", "area": "m2"}
    found = log_likelihood(bd.Unmatched(records, units=units, **arguments), TRUTH)
    assert found == pytest.approx(slow_log_likelihood(awake=0.6), abs=5e-3)


@pytest.mark.parametrize("feature", ["adjustment", "movement", "a key and a gradient"])
def test_keys_and_gradients_are_simulated_as_they_are_modelled(feature):
    sections = SECTIONS.assign(start=SECTIONS["start"] * 100, end=SECTIONS["end"] * 100)
    assert_zero_mean_score(*with_feature(feature, length=300_000, sections=sections), surveys=15)


def test_the_strip_holds_fewer_groups_than_the_region_only_under_a_habitat_gradient():
    in_strip = {
        cause: bd.Unmatched(SMALL, gradient=cause, **LINE).evaluate(VALUES | GRADIENT)["n_covered"]
        for cause in ("movement", "habitat")
    }
    even = 3.75e-6 * 800 * 40_000
    assert in_strip["movement"] == pytest.approx(even)
    assert in_strip["habitat"] == pytest.approx(even * avoidance(np.arange(0.5, 400)).mean(), 1e-4)


def test_simulator_has_a_mean_score_of_zero():
    sections = SECTIONS.assign(start=SECTIONS["start"] * 100, end=SECTIONS["end"] * 100)
    model = bd.Unmatched(RECORDS, length=300_000, **RICH | {"sections": sections})
    assert_zero_mean_score(model, TRUTH, surveys=15)


def test_one_side_is_half_of_two():
    frame = pd.read_csv(SMALL)
    sides = [frame[frame["side"] == side].drop(columns="side") for side in ("left", "right")]
    halves = [bd.Unmatched(side, sampled_fraction=0.5, **LINE) for side in sides]
    whole = log_likelihood(bd.Unmatched(frame, **LINE), VALUES)
    assert sum(log_likelihood(half, VALUES) for half in halves) == pytest.approx(whole)


def test_a_group_is_counted_once_at_the_mean_of_its_sizes():
    rows = [(1, 5000, 100, 2), (2, 5010, 102, 4), (1, 20_000, 100, 9)]
    frame = pd.DataFrame(rows, columns=["observer", "position", "distance", "size"])
    sparse = VALUES | {"group_density": 1e-9}
    found = bd.Unmatched(frame, sampled_fraction=0.5, **LINE).evaluate(sparse)
    assert found["density"] / found["group_density"] == pytest.approx((3 + 9) / 2, rel=1e-3)


def test_multipliers_divide_density():
    values = {name: value for name, value in VALUES.items() if name != "group_density"}
    model = bd.Unmatched(SMALL, multipliers={"available": 0.25}, **LINE)
    found = model.evaluate(values | {"group_density_coef": [np.log(3.75e-6)]})
    assert found["density"] == pytest.approx(4 * 3.75e-6)
    assert found["log_likelihood"].sum() == pytest.approx(-822.42624, abs=5e-5)


def test_g0_is_that_of_either_observer():
    found = bd.Unmatched(SMALL, **LINE).evaluate(VALUES)
    assert found["g0"] == pytest.approx(1 - expit(-1) ** 2)
    assert found["n_covered"] == pytest.approx(3.75e-6 * 800 * 40_000)


def test_a_fit_gives_pairings_and_totals(tmp_path):
    fit = example_fit("unmatched")
    pairs = fit.pairings()
    assert (pairs["side1"] == pairs["side2"]).all()
    assert pairs.groupby("row1")["probability"].sum().max() <= 1 + 1e-9
    recaptures = fit.idata["posterior"]["recaptures"]
    assert pairs["probability"].sum() == pytest.approx(float(recaptures.mean()), abs=1)
    assert len(fit.plot_pairings().collections) >= 3
    by_size = fit.abundance(by="size").loc["abundance"]
    assert by_size["mean"][:-1].sum() == pytest.approx(by_size["mean"].iloc[-1], rel=0.01)
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").abundance().equals(fit.abundance())


def test_the_pymc_graph_has_the_likelihood_and_the_totals():
    model = bd.Unmatched(SMALL, **LINE)
    with pm.Model() as graph:
        built = model.build(values=VALUES | {"position_offset": 0.0})
        assert float(built["density"].eval(mode="FAST_COMPILE")) == pytest.approx(3.75e-6)
    assert float(graph.logp().eval(mode="FAST_COMPILE")) == pytest.approx(-822.42624, abs=5e-5)
