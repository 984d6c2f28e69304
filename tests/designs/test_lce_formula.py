"""The two-camera accelerators against their formula."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from support import KM

import bayes_distance as bd

FLIGHT = {"half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.2, "units": KM}
EFFORT = pd.DataFrame(
    {"stratum": [*"aab"], "area": 50, "transect": [*"xyz"], "effort": 12, "lag": [20, 5, 20]}
)


@pytest.mark.parametrize(
    ("across", "diving", "priors"),
    [
        (None, "markov", {"dive_cycle": bd.Prior("Gamma", mu=110, sigma=15)}),
        ("u", "markov", {"dive_cycle": 110, "perception": bd.Prior("Beta", alpha=8, beta=2)}),
        (None, "independent", {}),
        ("u", "none", {"perception": bd.Prior("Beta", alpha=8, beta=2)}),
    ],
)
def test_terms_detection_and_gradients_are_the_formulas(across, diving, priors):
    values = {"group_density": 8.0, "surface_fraction": 0.6, "movement": 0.008}
    known = {"effort": EFFORT.drop(columns="lag"), "priors": {"dive_cycle": 110}, "across": "u"}
    data = bd.simulate("lce", values, seed=1, **FLIGHT | known)
    arguments = FLIGHT | {"lag": None, "effort": EFFORT, "diving": diving, "priors": priors}
    survey = bd.LCE(
        data[["transect", "position", "camera", "u"]], across=across, **arguments
    )._survey
    parameters, estimator, symbolic = survey.parameters, survey.estimator, pt.dvector()
    raw = (parameters.draw_raw(np.random.default_rng(0), 1)[0] + 3 * parameters.median_raw()) / 4
    theta = parameters.theta_of_raw(raw)

    terms, weights = survey.likelihood.pointwise_tensor(symbolic), pt.dvector()
    figures = estimator.detection_tensors(symbolic)
    outputs = [terms, pytensor.grad(terms @ weights, symbolic), figures["esw"], figures["g0"]]
    run = pytensor.function(
        [symbolic, weights], [*outputs, figures["p_detect"]], mode="FAST_COMPILE"
    )
    expected = estimator.pointwise(theta)
    found, gradient, *detection = run(theta, np.ones(len(expected)))
    assert found == pytest.approx(expected, rel=1e-7)
    assert detection == pytest.approx(list(estimator.detection(theta).values()))
    free = list(parameters.priors)
    assert gradient[free] == pytest.approx(survey.likelihood.value_and_gradient(theta)[1][free])

    uneven, step = np.linspace(0, 1, len(expected)), 1e-6 * np.isin(range(len(theta)), free)
    rise = uneven @ (estimator.pointwise(theta + step) - estimator.pointwise(theta - step))
    assert run(theta, uneven)[1][free].sum() == pytest.approx(rise / 2e-6, rel=1e-5)
