from functools import cache, reduce

import direct
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import bayes_distance as bd
from bayes_distance.ops import expm_product, log_pairings


def differences(function, point, step=1e-6):
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [(function(point + shift) - function(point - shift)) / (2 * step) for shift in shifts]
    return np.reshape(slopes, point.shape)


def listed(log_weight, first, second):
    weights = np.zeros((first.max() + 1, second.max() + 1))
    weights[first, second] = np.exp(log_weight)
    return np.log(direct.pairing_sum(weights))


def assert_pairings(seed, mode, spread=2):
    """On candidates in any order, with gaps in their runs and in their numbers."""
    rng = np.random.default_rng(seed)
    cells = rng.choice(30, rng.integers(1, 12), replace=False)
    first, second, point = cells // 6, cells % 6, rng.normal(0, spread, len(cells))
    x = pt.dvector()
    log_z = log_pairings(x, 3 * first + 1, second)
    value, gradient = pytensor.function([x], [log_z, pt.grad(log_z, x)], mode=mode)(point)
    assert value == pytest.approx(listed(point, first, second), rel=1e-10)
    assert gradient == pytest.approx(
        differences(lambda w: listed(w, first, second), point), abs=1e-6
    )


@given(st.integers(0, 10**6), st.sampled_from([2, 60]))
def test_log_pairings_matches_a_listing(seed, spread):
    assert_pairings(seed, "FAST_COMPILE", spread)


def test_log_pairings_is_compiled_by_numba(recwarn):
    assert_pairings(1, "NUMBA")
    assert not [w for w in recwarn if "object mode" in str(w.message)]


def test_no_pairs_leave_the_empty_pairing():
    assert log_pairings(np.zeros(0), [], []).eval(mode="FAST_COMPILE") == 0


@pytest.mark.parametrize(
    ("weights", "first", "second", "message"),
    [
        (np.zeros(2), [0, 0], [1, 1], "listed twice"),
        (np.zeros(3), [0, 1], [0, 1], "an entry for each pair"),
        (np.zeros(2), [0, -1], [0, 1], "first: give a vector of whole numbers"),
        (np.zeros(2), [0, 1], [0, 0.5], "second: give a vector of whole numbers"),
        (np.zeros(2), pt.lvector(), [0, 1], "cannot be symbolic"),
        (np.zeros(900), *np.nonzero(np.ones((30, 30))), "window of 22"),
    ],
)
def test_bad_pairs(weights, first, second, message):
    with pytest.raises(bd.InputError, match=message):
        log_pairings(weights, first, second)


@cache
def product_function(mode):
    start, steps, pull = pt.dvector(), pt.dtensor3(), pt.dvector()
    result = expm_product(start, steps)
    slopes = pt.grad((result * pull).sum(), [start, steps])
    return pytensor.function([start, steps, pull], [result, *slopes], mode=mode)


def assert_product(seed, mode, count, size):
    rng = np.random.default_rng(seed)
    start, steps, pull = (rng.normal(size=shape) for shape in (size, (count, size, size), size))

    def plain(start, steps):
        return reduce(np.matmul, map(linalg.expm, steps), start)

    value, on_start, on_steps = product_function(mode)(start, steps, pull)
    close = {"rel": 1e-5, "abs": 1e-6}
    assert value == pytest.approx(plain(start, steps), rel=1e-9, abs=1e-10)
    assert on_start == pytest.approx(differences(lambda x: plain(x, steps) @ pull, start), **close)
    if count:
        expected = differences(lambda x: plain(start, x) @ pull, steps)
        assert on_steps == pytest.approx(expected, **close)


@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(1, 4))
def test_expm_product_matches_scipy(seed, count, size):
    assert_product(seed, "FAST_COMPILE", count, size)


@pytest.mark.compiles
def test_expm_product_is_compiled_by_numba(recwarn):
    assert_product(1, "NUMBA", 3, 3)
    assert not [w for w in recwarn if "object mode" in str(w.message)]


def test_a_stiff_chain_keeps_its_total():
    generator = np.array([[-1e6, 1e6], [1e-3, -1e-3]])
    result = expm_product([0.5, 0.5], generator[None])
    assert result.type.shape == (2,)
    assert result.eval(mode="FAST_COMPILE") == pytest.approx([1e-9, 1], rel=1e-6)


def test_bad_shapes_and_single_precision():
    with pytest.raises(bd.InputError, match=r"Give the shapes \(k,\) and \(n, k, k\)"):
        expm_product(np.ones(2), np.ones((1, 3, 3)))
    with pytest.raises(AssertionError, match="SpecifyShape"):
        product_function("FAST_COMPILE")(np.ones(2), np.ones((1, 3, 3)), np.ones(2))
    with pytensor.config.change_flags(floatX="float32"):
        with pytest.raises(bd.InputError, match="floatX is float32"):
            expm_product(np.ones(2), np.ones((1, 2, 2)))
        with pytest.raises(bd.InputError, match="floatX is float32"):
            _ = bd.example("mrds").pymc_model
