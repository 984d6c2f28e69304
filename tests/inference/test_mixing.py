"""R-hat and the effective sample sizes are those that ArviZ shows."""

import arviz as az
import numpy as np
import pytest
from support import example_fit

from bayes_distance.inference.draws import mixing


def test_the_summary_agrees_with_arvizs():
    fit = example_fit("mrds")
    columns = ["r_hat", "ess_bulk", "ess_tail"]
    theirs = az.summary(fit.idata, var_names=["esw", "abundance"], round_to="none")[columns]
    ours = fit.summary().loc[theirs.index, columns]
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(float))


def test_chains_that_never_moved_disagree_and_a_constant_is_not_judged():
    assert mixing(np.repeat([[1.0], [2.0], [4.0]], 50, axis=1))[0] > 100
    assert np.isnan(mixing(np.ones((4, 50)))).all()


def test_a_constant_with_rounding_error_is_not_judged():
    drift = np.linspace(0, 1, 400).reshape(2, 200)
    assert np.isnan(mixing(1 - 1e-11 * drift)).all()
    assert mixing(1 - 1e-6 * drift)[0] > 1.5
