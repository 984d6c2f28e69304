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


def test_the_three_forms_agree_and_other_data_share_one_kernel():
    theta, kernels = np.array([1.0, 0.3, -0.7]), set()
    for count, sd in ((5, 2.0), (1, 0.5)):
        x, y, expression = regression(count, sd)
        likelihood, residual = Likelihood.of(expression), y - 0.3 + 0.7 * x
        expected = stats.norm.logpdf(residual, scale=sd)
        slopes = np.array([residual.sum(), residual @ x]) / sd**2
        for _ in ("in NumPy", "compiled"):
            value, gradient = likelihood.value_and_gradient(theta)
            assert value == pytest.approx(expected.sum()) and gradient[1:] == pytest.approx(slopes)
            assert expression(theta)["log_likelihood"] == pytest.approx(expected)
            kernels.add(likelihood.compiled())
        symbolic = pt.dvector()
        total = pytensor.function([symbolic], likelihood.tensor(symbolic), mode="FAST_COMPILE")
        assert total(theta) == pytest.approx(expected.sum())
    assert len(kernels) == 1


def test_an_accelerator_gives_its_kernels_gradient_and_says_that_it_has_no_second():
    survey = bd.example("lce")._survey
    theta, symbolic = survey.parameters.theta_of_raw(survey.parameters.median_raw()), pt.dvector()
    total = survey.likelihood.tensor(symbolic)
    gradient = pytensor.grad(2 * total, symbolic)
    value, slopes = survey.likelihood.value_and_gradient(theta)
    for mode in ("FAST_COMPILE", "NUMBA"):
        found = pytensor.function([symbolic], [total, gradient], mode=mode)(theta)
        assert found[0] == pytest.approx(value) and found[1] == pytest.approx(2 * slopes)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        pytensor.grad(gradient[1], symbolic)
