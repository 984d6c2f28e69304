import direct
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from support import (
    KM,
    QUIET,
    assert_gradient,
    assert_zero_mean_score,
    log_likelihood,
    shared,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.backend.pairing import (
    LogPairingSum,
    draw_pair_count,
    log_pairing_sum,
    plan_sweep,
)
from bayes_distance.designs.lce.simulation import fly

FLIGHT = {"half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.3}
KNOWN = {"priors": {"dive_cycle": 110}}
VALUES = {"group_density": 2.0, "surface_fraction": 0.6, "movement": 0.01}


def survey(seed=1, values=VALUES, **changes):
    return bd.simulate("lce", values, seed=seed, **{"length": 400} | FLIGHT | KNOWN | changes)


def test_porpoise_reference_values():
    flight = {"half_width": "125 m", "lag": 248, "speed": "100 knots", "max_move": 1.875}
    model = bd.LCE(shared("data/porpoise.csv"), 1100, **flight, **KNOWN, units={"distance": "km"})
    for values, expected in (((1.24, 0.73, 0.0114), -1164.82289), ((1.0, 0.9, 0.02), -1179.76132)):
        assert log_likelihood(model, dict(zip(VALUES, values, strict=True))) == pytest.approx(
            expected, abs=1e-4
        )
    best, fit = model.mle(), model.fit(**QUIET)
    assert [float(best.estimates[n]) for n in VALUES] == pytest.approx(
        [1.2443, 0.7262, 0.011377], rel=1e-3
    )
    assert fit.summary().loc[list(VALUES), "median"].values == pytest.approx(
        [1.25, 0.72, 0.0115], rel=0.03
    )
    assert fit.warnings == []
    assert fit.pairings()["probability"].sum() == pytest.approx(
        float(fit.idata["posterior"]["recaptures"].mean()), abs=0.4
    )


def full_plan(n, m):
    return plan_sweep(*np.nonzero(np.ones((n, m))))


@pytest.mark.parametrize(
    ("n", "count"),
    list(enumerate([7, 34, 209, 1546, 13327, 130922, 1441729, 17572114, 234662231], 2)),
)
def test_pairing_counts(n, count):
    assert np.exp(log_pairing_sum(np.zeros(n * n), *full_plan(n, n))[0]) == pytest.approx(
        count, rel=1e-12
    )


def random_case(seed, spread):
    rng = np.random.default_rng(seed)
    one, two = (np.sort(rng.uniform(0, 3, rng.integers(1, 7))) for _ in range(2))
    first, second = np.nonzero(abs(one[:, None] - two) < rng.uniform(0.2, 2))
    return (len(one), len(two)), first, second, rng.normal(0, spread, len(first))


@given(st.integers(0, 10**6), st.sampled_from([1, 5, 300, 900]))
def test_sum_and_gradient_match_enumeration_at_any_weights(seed, spread):
    from decimal import Decimal  # its exponent does not overflow

    shape, first, second, log_weight = random_case(seed, spread)
    weights = np.full(shape, Decimal(0))
    weights[first, second] = [Decimal(w).exp() for w in log_weight]

    def total(weights):
        if not len(weights):
            return Decimal(1)
        return total(weights[1:]) + sum(
            w * total(np.delete(weights[1:], j, 1)) for j, w in enumerate(weights[0]) if w
        )

    log_z, share, _ = log_pairing_sum(log_weight, *plan_sweep(first, second))
    z = total(weights)
    assert log_z == pytest.approx(float(z.ln()), rel=1e-12, abs=1e-12)
    expected = [
        float(weights[i, j] * total(np.delete(np.delete(weights, i, 0), j, 1)) / z)
        for i, j in zip(first, second, strict=True)
    ]
    assert share == pytest.approx(expected, abs=1e-9)


def test_random_pairings_have_the_exact_distribution():
    rng, plan = np.random.default_rng(0), full_plan(3, 3)
    counts = np.bincount([draw_pair_count(np.zeros(9), *plan, rng) for _ in range(20_000)])
    assert counts / 20_000 == pytest.approx(np.array([1, 9, 18, 6]) / 34, abs=0.012)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_op_runs_on_both_back_ends(mode, recwarn):
    x, plan, point = pt.dvector(), full_plan(3, 2), np.linspace(-1, 1, 6)
    log_z = LogPairingSum()(x, *plan)[0]
    value, gradient = pytensor.function([x], [log_z, pt.grad(2 * log_z, x)], mode=mode)(point)
    assert value == pytest.approx(np.log(direct.pairing_sum(np.exp(point).reshape(3, 2))))
    assert gradient == pytest.approx(2 * log_pairing_sum(point, *plan)[1])
    assert not [w for w in recwarn if "object mode" in str(w.message)]


def cluster(n):
    return pd.DataFrame({"position": 50 + np.linspace(0, 0.1, 2 * n), "camera": [1, 2] * n})


def test_a_window_of_twenty_is_summed():
    result = bd.LCE(cluster(20), 100, **FLIGHT, **KNOWN).evaluate(VALUES)
    assert 15 < float(result["recaptures"]) <= 20


@pytest.mark.parametrize("n", [23, 20_000])
def test_a_larger_window_is_refused_with_its_place(n):
    model = bd.LCE(cluster(n), 100, **FLIGHT, **KNOWN)
    uses = (model.fit, model.mle, model.build, lambda: model.pymc_model)
    for use in (*uses, lambda: model.evaluate(VALUES)):
        with pytest.raises(bd.InputError, match="near position 50.*across.*ccr.*Lower max_move"):
            use()


@pytest.mark.parametrize("diving", ["markov", "independent", "none"])
def test_likelihood_matches_enumeration_with_sections_and_two_lags(diving):
    one, two = [0.2, 1.9, 2.05, 3.0], [0.1, 0.3, 1.95, 2.1, 2.2]
    data = pd.DataFrame({"transect": "a", "position": one + two, "camera": [1] * 4 + [2] * 5})
    data = pd.concat([data, data.assign(transect="b")])
    effort = pd.DataFrame({"transect": ["a", "b", "c"], "effort": [4, 5, 3], "lag": [20, 5, 20]})
    sections = pd.DataFrame(
        {
            "transect": list("aabc"),
            "start": [0, 2, 0, 0],
            "end": [2, 4, 5, 3],
            "depth": [0, 1, 2, 1],
        }
    )
    diver = {
        "markov": {"surface_fraction": 0.6, "dive_cycle": 110},
        "independent": {"surface_fraction": 0.6},
        "none": {},
    }[diving]
    model = bd.LCE(
        data,
        **FLIGHT | {"lag": None},
        effort=effort,
        sections=sections,
        units=KM,
        diving=diving,
        formulas={"group_density": "~ depth", "perception": "~ camera"},
        priors=diver,
    )
    values = {"group_density_coef": [1, 0.4], "movement": 0.02, "perception_coef": [1, -0.5]}
    depths = [lambda s: float(s >= 2), lambda s: 2, lambda s: 1]
    expected = sum(
        direct.cameras(
            one if k < 2 else [], two if k < 2 else [], row.effort, 0.125, row.lag, 0.05, 0.3,
            lambda s, k=k: np.exp(1 + 0.4 * depths[k](s)),
            diver.get("surface_fraction", 1), 0.02, diver.get("dive_cycle"), expit([1, 0.5]),
        )
        for k, row in enumerate(effort.itertuples())
    )  # fmt: skip
    theta = theta_of(model, values)
    assert log_likelihood(model, values) == pytest.approx(expected, abs=1e-6)
    assert model._survey.likelihood.value_and_gradient(theta)[0] == pytest.approx(
        expected, abs=1e-6
    )
    assert_gradient(model._survey.likelihood, theta)


@pytest.mark.parametrize(
    ("fraction", "lag", "sigma", "n", "m"),
    [
        (0.2, 10, 0.65, 68.23, 44.39),
        (0.2, 80, 0.95, 68.58, 13.76),
        (0.5, 50, 0.95, 169.81, 96.64),
        (0.8, 80, 1.5, 273.18, 209.54),
    ],
)
def test_simulated_counts_match_table_1(fraction, lag, sigma, n, m):
    model = bd.LCE(cluster(1), 1100, **FLIGHT | {"lag": lag, "speed": 0.05144}, **KNOWN)
    theta = theta_of(
        model, {"group_density": 1.24, "surface_fraction": fraction, "movement": sigma / 1000}
    )
    design, rng, counts = model._survey.design, np.random.default_rng(1), []
    for _ in range(300):
        found, animal = fly(design.line, design.rates.eta(theta), rng, 1e6)
        counts.append([(found.observer == 0).sum(), len(animal) - len(set(animal))])
    error = np.std(counts, axis=0) * np.sqrt(1 / 300 + 1 / 1000)  # the paper ran 1,000
    assert (abs(np.mean(counts, axis=0) - [n, m]) < 3.5 * error).all()


@pytest.mark.parametrize("changes", [{}, {"lag": 248, "max_move": 1.5}])
def test_simulator_agrees_with_the_likelihood(changes):
    model = bd.LCE(survey(**changes), 400, **FLIGHT | KNOWN | changes)
    assert_zero_mean_score(model, VALUES | {"perception": 0.8}, surveys=150)


def test_sizes_areas_units_and_random_intercepts_scale_to_the_region():
    data = pd.DataFrame(
        {"transect": [1, 1, 2], "position": [500, 510, 900], "camera": [1, 2, 1], "size": 3}
    )
    effort = pd.DataFrame({"transect": [1, 2, 3], "effort": 2, "area": 50})
    flight = {
        "half_width": 125,
        "lag": 20,
        "speed": 50,
        "max_move": 300,
        "effort": effort,
        "units": KM | {"distance": "m"},
    }
    result = bd.LCE(data, **flight, **KNOWN).evaluate(VALUES | {"movement": 10})
    assert float(result["abundance"]) == pytest.approx(2 * 3 * 50)
    assert float(result["n_covered"]) == pytest.approx(2 * 0.25 * 6)
    clumped = bd.LCE(data, **flight, **KNOWN, formulas={"group_density": "~ (1 | transect)"})
    values = {
        "group_density_coef": [0],
        "group_density_transect_sd": 1,
        "group_density_transect": [1, 0, 0],
    }
    result = clumped.evaluate(values | {"surface_fraction": 0.5, "movement": 10})
    assert float(result["group_density"]) == pytest.approx(np.exp(0.5))


def test_a_small_max_move_is_warned_of():
    with pytest.warns(bd.SurveyWarning, match="max_move is too small"):
        bd.LCE(survey(), 400, **FLIGHT | {"max_move": 0.06}, **KNOWN).fit(**QUIET)


def test_identifiability_depends_on_the_lags():
    free = {"dive_cycle": 110, "perception": bd.Prior("Beta", alpha=2, beta=2)}
    with pytest.warns(bd.SurveyWarning, match="do not identify.*perception"):
        bd.LCE(survey(), 400, **FLIGHT, priors=free)
    effort = pd.DataFrame({"transect": [1, 2], "effort": 400, "lag": [5, 100]})
    two_lags = bd.LCE(
        survey().assign(transect=1), **FLIGHT | {"lag": None}, effort=effort, units=KM, priors=free
    )
    assert two_lags._survey.data_summary.warnings == []


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            lambda d: d.assign(position=d["position"].mask(d.index == 4, 401)),
            {},
            "row 4, column 'position'.*off the transect",
        ),
        (lambda d: d.assign(camera=d["camera"].mask(d.index == 7, 3)), {}, "row 7.*third camera"),
        (lambda d: d, {"lag": 0}, "lag: 0 is not a time above zero"),
        (lambda d: d.iloc[:0], {}, "no detections at all"),
        (lambda d: d, {"priors": None}, "'dive_cycle' is missing"),
        (lambda d: d, {"speed": "100 knots"}, "unit of distance is needed"),
    ],
)
def test_bad_input(change, arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.LCE(change(survey()), 400, **FLIGHT | KNOWN | arguments)


def test_conversions_between_measures_of_movement():
    measures = bd.LCE.convert_movement(248, movement=0.0114)
    assert measures["sigma_palm"] == pytest.approx(0.0114 * (248 / 2) ** 0.5)
    moves = np.random.default_rng(0).normal(0, 0.0114 * 248**0.5, 200_000)
    assert measures["mean_speed"] == pytest.approx(abs(moves).mean() / 248, rel=0.01)
    assert bd.LCE.convert_movement(248, mean_speed=measures["mean_speed"]) == pytest.approx(
        measures
    )
