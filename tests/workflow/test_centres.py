"""Sensitivity to the priors' centres and to fixed values."""

import numpy as np
import pytest
from support import QUIET, example_fit, seals

import bayes_distance as bd
from bayes_distance.workflow.centres import centre_table

SHORT = {"draws": 400, "tune": 300, "chains": 2, **QUIET}


def test_divisors_are_leaned_on():
    multipliers = {"decay": bd.Prior("LogNormal", mu=np.log(30), sigma=0.001), "rate": 2}
    model = bd.MRDS(
        seals(), 20, independence="full", multipliers=multipliers, sampled_fraction=0.95
    )
    result = model.fit(**SHORT).sensitivity()
    names = ["multiplier_decay", "multiplier_rate", "sampled_fraction"]
    assert set(names) <= set(result.leans_on)
    table = result.by_centre.loc[names]
    assert list(table["to"]) == pytest.approx([33, 2.2, 0.855])
    assert list(table["change"]) == pytest.approx([1 / 1.1 - 1, 1 / 1.1 - 1, 1 / 0.9 - 1])
    assert "the data decide" not in repr(result) and "fixed value of multiplier_rate" in repr(
        result
    )


def test_a_divisor_by_stratum_moves_only_its_own_part():
    by_stratum = {
        "multipliers": {"decay": {"North": 3, "South": 1}},
        "sampled_fraction": {"North": 1, "South": 0.5},
    }
    fit = bd.example("mrds", **by_stratum).fit(**SHORT)
    north, south, _ = fit.abundance().loc["abundance", "median"]
    change = fit.sensitivity().by_centre["change"] / (1 / 1.1 - 1)
    assert change["multiplier_decay[North]"] == pytest.approx(north / (north + south), abs=0.03)
    assert change["sampled_fraction[South]"] == pytest.approx(south / (north + south), abs=0.03)
    assert "sampled_fraction[North]" not in change


def test_the_cue_rate_is_leaned_on():
    result = example_fit("cue_hazard").sensitivity()
    assert "cue_rate" in result.leans_on and "the data decide" not in repr(result)
    assert -0.1 < result.by_centre.loc["cue_rate", "change"] < -0.02


def exact_posterior(model, centre, slope):
    """Draws from a grid over the intercept, and the posterior mean of log abundance."""
    design = model._survey
    rng = np.random.default_rng(0)
    intercept = np.linspace(-1.5, 3.5, 161)
    raw = np.tile(design.parameters.fixed_raw(), (len(intercept), 1))
    raw[:, 1], raw[:, 2] = intercept, slope
    thetas = design.parameters.theta_of_raw(raw)
    derived = design.estimator.derive(thetas, None)
    log_weight = derived["log_likelihood"].sum(axis=1) - (intercept - centre) ** 2 / (2 * 0.1**2)
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    return thetas[rng.choice(len(weight), 2000, p=weight)], weight @ np.log(derived["abundance"])


def test_changes_match_the_exact_posterior():
    """With one free parameter, the posterior under each moved value can be summed on a grid."""
    centre, slope = 0.5, -0.2
    priors = {"Intercept": bd.Prior("Normal", mu=centre, sigma=0.1), "distance": slope}
    model = bd.MRDS(
        seals(),
        20,
        independence="full",
        formulas={"detection": "~ distance"},
        priors={"detection_coef": priors},
    )
    thetas, base = exact_posterior(model, centre, slope)
    table = centre_table(model._survey, thetas, "abundance", 1.0, own_model=True)
    probability = table.loc["detection_coef[Intercept]", "to"]
    assert probability == pytest.approx(1.1 / (1 + np.exp(-centre)))
    moved = [(np.log(probability / (1 - probability)), slope), (centre, 1.1 * slope)]
    exact = [np.expm1(exact_posterior(model, *values)[1] - base) for values in moved]
    assert min(np.abs(exact)) > 0.02
    assert list(table["change"]) == pytest.approx(exact, abs=0.01)


def test_raw_values_and_their_gradient():
    formulas = {"detection": "~ observer + wind + (1 | sea)"}
    design = bd.MRDS(seals(), 20, independence="point", formulas=formulas)._survey
    parameters = design.parameters
    raw = parameters.draw_raw(np.random.default_rng(1), 1)
    thetas = parameters.theta_of_raw(raw)
    np.testing.assert_allclose(parameters.raw_of_theta(thetas), raw)
    gradient = design.likelihood.value_and_gradient(thetas[0])[1]
    for k, slope in list(enumerate(parameters.raw_gradient(raw, gradient[None])[0]))[1:]:
        step = 1e-6 * np.eye(parameters.size)[k]
        up, down = (
            design.likelihood.run(parameters.theta_of_raw(raw[0] + s))[0] for s in (step, -step)
        )
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-4)
