"""The families that are written out, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from bayes_distance.parameters.families import FAMILIES


@pytest.mark.parametrize(
    ("name", "arguments", "theirs"),
    [
        ("Normal", (2, 3), stats.norm(2, 3)),
        ("HalfNormal", (3,), stats.halfnorm(0, 3)),
        ("LogNormal", (1, 0.7), stats.lognorm(0.7, 0, np.e)),
    ],
)
def test_a_family_is_scipys_inside_and_outside_its_range(name, arguments, theirs):
    ours = FAMILIES[name][1](*arguments)
    x, q = np.array([-np.inf, -1, 0, 1e-8, 2.5, 40, np.inf]), np.array([0, 0.001, 0.5, 0.99, 1])
    assert ours.logpdf(x) == pytest.approx(theirs.logpdf(x), rel=1e-12)
    assert ours.cdf(x) == pytest.approx(theirs.cdf(x), rel=1e-12)
    assert ours.ppf(q) == pytest.approx(theirs.ppf(q), rel=1e-12)
    assert ours.support() == theirs.support()
