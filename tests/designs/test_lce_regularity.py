"""The note on what regular dives would do to a two-camera estimate."""

import numpy as np
import pytest
from support import example_fit

from bayes_distance.designs.lce.review import relative_bias, up_again


@pytest.mark.parametrize("cycles", [0.05, 0.2, 1.0])
def test_the_share_that_is_up_again_matches_simulated_bouts(cycles):
    rng = np.random.default_rng(0)
    ends = np.cumsum(rng.gamma(4, np.tile([0.7, 0.3], 200_000) / 4))
    times = rng.uniform(100, 190_000, 200_000)
    first, second = (np.searchsorted(ends, t) % 2 == 0 for t in (times, times + cycles))
    assert up_again(0.7, cycles, 4) == pytest.approx(second[first].mean(), abs=0.005)


def test_the_bias_vanishes_for_exponential_bouts_and_at_long_lags():
    assert relative_bias(0.6, 0.2, phases=1) == pytest.approx(0, abs=1e-6)
    assert relative_bias(0.6, 8) == pytest.approx(0, abs=1e-3)
    # The independent simulation of docs/lce.md, with a CV of 0.5 and 80% at the surface.
    assert relative_bias(0.8 / 1.21, 20 / 110, phases=4) == pytest.approx(0.21, abs=0.03)


def test_a_fit_at_a_short_lag_gives_the_size_of_the_error():
    assert "too high. A lag of several dive cycles" in " ".join(repr(example_fit("lce")).split())
