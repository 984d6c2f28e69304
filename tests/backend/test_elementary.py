"""The elementary functions of compiled formulas, against NumPy's."""

import numpy as np
import pytest
from scipy import special

from bayes_distance.backend import vectorised

EDGES = [0.0, 5e-324, 1e-310, 1e-20, 0.0999, 0.1001, 1.0, 2.0, 3.0, 709.0, 730.0, 800.0, 1e308]
SPECIAL = [*EDGES, *(-each for each in EDGES[1:]), np.inf, -np.inf, np.nan]
SCIPYS = {"erfc": special.erfc, "sigmoid": special.expit}


def arguments(count):
    rng = np.random.default_rng(0)
    return np.append(SPECIAL, rng.choice([-1, 1], count) * np.exp(rng.uniform(-30, 7, count)))


@pytest.mark.parametrize("name", ["erfc", "exp", "expm1", "log", "log1p", "sigmoid"])
def test_a_function_is_numpys_everywhere(name):
    x = arguments(3000)
    with np.errstate(all="ignore"):
        expected = (SCIPYS[name] if name in SCIPYS else getattr(np, name))(x)
    ours = [getattr(vectorised, name)(each) for each in x]
    np.testing.assert_allclose(ours, expected, rtol=3e-14, atol=1e-308)


def test_a_power_is_numpys_at_zero_infinity_and_negative_numbers():
    x, y = (each.ravel() for each in np.meshgrid(arguments(100), [0, 1, 2, -3, 0.5, -2.7, 12.3]))
    with np.errstate(all="ignore"):
        expected = x**y
    expected[(x == -np.inf) & (y % 1 > 0)] = np.nan  # C gives -inf roots, and no other x < 0
    ours = [vectorised.power(*pair) for pair in zip(x, y, strict=True)]
    np.testing.assert_allclose(ours, expected, rtol=1e-12, atol=1e-308)
