"""The sampler's change of variables for random effects leaves the posterior as it is."""

import numpy as np
import pytest
from support import seals

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.optimiser import jacobian
from bayes_distance.inference.reparametrising import decouple


def layout_of(formula, **priors):
    data = seals()[["distance", "wind", "sea", "size"]]
    model = bd.MRDS(data, 20, key="half_normal", formulas={"key_scale": formula}, priors=priors)
    return Layout(model._survey.parameters, model._survey.likelihood)


def test_the_jacobian_and_the_gradient_match_differences():
    layout = layout_of("~ size + s(wind, k=5) + (1 | sea)")
    decoupled = decouple(layout, Density(layout))
    centre, reach = layout.start()
    point = centre + reach * np.random.default_rng(0).uniform(-1, 1, len(centre))
    steps = np.eye(len(point))
    value, gradient = decoupled(point)
    log_jacobian = np.linalg.slogdet(jacobian(decoupled.to_layout, point, steps, 1e-6))[1]
    assert value == pytest.approx(layout.log_density(decoupled.to_layout(point)) + log_jacobian)
    slopes = jacobian(lambda x: np.array([decoupled(x)[0]]), point, steps, 1e-6)[0]
    assert gradient == pytest.approx(slopes, rel=1e-5, abs=1e-5)


def test_weak_effects_keep_their_own_variables():
    layout = layout_of("~ (1 | sea)", key_scale_sea_sd=bd.Prior("HalfNormal", sigma=0.01))
    assert decouple(layout, Density(layout)) is None
