"""R-hat and the effective sample sizes, against ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from bayes_distance.inference.mixing import mixing, tail_ess


@given(
    seed=st.integers(0, 1000),
    chains=st.integers(1, 5),
    length=st.sampled_from([10, 11, 50, 333, 1000]),
    memory=st.sampled_from([-0.7, 0, 0.5, 0.99]),
    apart=st.sampled_from([0, 2]),
    rounded=st.booleans(),
)
def test_the_figures_are_arvizs(seed, chains, length, memory, apart, rounded):
    noise = np.random.default_rng(seed).standard_t(3, (chains, length))
    draws = lfilter([1], [1, -memory], noise) + apart * np.arange(chains)[:, None]
    draws = draws.round() if rounded else draws
    r_hat, ess = mixing(draws)
    assert ess == pytest.approx(array_stats.ess(draws, method="bulk"))
    assert tail_ess(draws) == pytest.approx(
        array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    )
    assert r_hat == pytest.approx(array_stats.rhat(draws), nan_ok=True)


def test_chains_that_never_moved_disagree_and_a_constant_is_not_judged():
    assert mixing(np.repeat([[1.0], [2.0], [4.0]], 50, axis=1))[0] > 100
    assert np.isnan(mixing(np.ones((4, 50)))).all()
