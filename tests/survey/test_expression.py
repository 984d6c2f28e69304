"""Formulas as functions of theta: in NumPy, compiled, and as tensors."""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_distance as bd
from bayes_distance.parameters.predictors import Predictors
from bayes_distance.survey.expression import Expression
from bayes_distance.survey.likelihood import Likelihood


class Regression(NamedTuple):
    mean: object
    observed: object
    sd: object

    def tensors(self):
        z = (self.observed - self.mean) / self.sd
        return {"log_likelihood": -(z**2) / 2 - pt.log(self.sd * np.sqrt(2 * np.pi))}


def regression(count, sd):
    x, y = np.random.default_rng(count).normal(size=(2, count))
    index, weight = np.tile([1, 2], (count, 1)), np.column_stack([np.ones(count), x])
    return x, y, Expression(Regression(Predictors(index, weight, (count,)), y, sd))


def test_the_three_forms_agree():
    theta = np.array([1.0, 0.3, -0.7])
    for count, sd in ((5, 2.0), (1, 0.5)):
        x, y, expression = regression(count, sd)
        likelihood, residual = Likelihood(expression.graph), y - 0.3 + 0.7 * x
        expected = stats.norm.logpdf(residual, scale=sd)
        slopes = np.array([residual.sum(), residual @ x]) / sd**2
        value, gradient = likelihood.value_and_gradient(theta)
        assert value == pytest.approx(expected.sum()) and gradient[1:] == pytest.approx(slopes)
        for form in (expression, expression.in_numpy):
            assert form(theta)["log_likelihood"] == pytest.approx(expected)
        symbolic = pt.dvector()
        total = pytensor.function([symbolic], likelihood.tensor(symbolic), mode="FAST_COMPILE")
        assert total(theta) == pytest.approx(expected.sum())


class Elementary(NamedTuple):
    power: object
    x: object

    def tensors(self):
        x, power = self.x, self.power[:, None]
        functions = pt.erfc, pt.exp, pt.expm1, pt.log, pt.log1p, pt.sigmoid, pt.softplus
        return {"power": x**power} | {str(k): each(x * power) for k, each in enumerate(functions)}


def test_compiled_loops_agree_with_numpy_at_zero_infinity_and_negative_numbers():
    x = np.tile([0, 1e-300, 1e-9, 0.3, 1, 50, 1e3, np.inf, np.nan, -0.5, -2, -1e3], (4, 3))
    powers = Predictors(np.arange(1, 5)[:, None], np.ones((4, 1)), (4,))
    expression, theta = Expression(Elementary(powers, x)), np.array([1, 3, -2.5, 0.4, 1])
    in_numpy = expression.in_numpy(theta)
    for name, compiled in expression(theta).items():
        np.testing.assert_allclose(compiled, in_numpy[name], rtol=1e-12, atol=1e-308)


def test_an_accelerator_gives_its_kernels_gradient_and_says_that_it_has_no_second():
    survey = bd.example("mmpp")._survey
    theta, symbolic = survey.parameters.theta_of_raw(survey.parameters.median_raw()), pt.dvector()
    total = survey.likelihood.tensor(symbolic)
    gradient = pytensor.grad(2 * total, symbolic)
    value, slopes = survey.likelihood.value_and_gradient(theta)
    for mode in ("FAST_COMPILE", "NUMBA"):
        found = pytensor.function([symbolic], [total, gradient], mode=mode)(theta)
        assert found[0] == pytest.approx(value) and found[1] == pytest.approx(2 * slopes)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        pytensor.grad(gradient[1], symbolic)
