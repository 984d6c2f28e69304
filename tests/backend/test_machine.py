"""Programs for the machine, against PyTensor's own Python code and finite differences."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_distance.backend.graphs import Ordered
from bayes_distance.backend.machine import BLOCK
from bayes_distance.parameters.predictors import Predictors
from bayes_distance.survey.expression import Expression
from bayes_distance.survey.likelihood import Likelihood

# Each takes two matrices by (row, column), a vector by row and positions among the rows. All are
# smooth for almost every value, and keep it of a moderate size.
STEPS = {
    "product": lambda a, b, v, at: pt.tanh(1.0) * a * b / (1 + a**2),
    "by row": lambda a, b, v, at: pt.sin(a) + v[:, None],
    "row sums": lambda a, b, v, at: a - pt.sigmoid(b.sum(axis=1, keepdims=True)),
    "column sums": lambda a, b, v, at: pt.cos(a) * pt.softplus(b.mean(axis=0)),
    "total": lambda a, b, v, at: a + pt.arcsinh(b.sum()),
    "largest": lambda a, b, v, at: a - (b + v[:, None]).max(axis=0) / 2,
    "indexed": lambda a, b, v, at: a[at] + b[::-1] / 2,
    "added to": lambda a, b, v, at: a[at].inc(pt.erfc(b)) / 2,
    "set": lambda a, b, v, at: a[:1].set(pt.expm1(-(b[-1:] ** 2))),
    "joined": lambda a, b, v, at: pt.concatenate([a[:, 1:], b[:, :1]], axis=1),
    "reshaped": lambda a, b, v, at: a.T.reshape(a.shape) + pt.log1p(b**2),
    "outer": lambda a, b, v, at: (pt.sigmoid(a)[:, :, None] * pt.sin(v[:2])).sum(axis=2),
    "chosen": lambda a, b, v, at: pt.where((v[:, None] > 0.3) | (v[:, None] < -1), a, -b),
    "limited": lambda a, b, v, at: pt.clip(a, -0.71, 0.93) + pt.maximum(b, v[:, None] + 0.1),
    "looked up": lambda a, b, v, at: a + v[pt.floor(pt.sigmoid(b) * v.shape[0]).astype("int64")],
    "special": lambda a, b, v, at: pt.arctan2(pt.gammaln(1 + pt.sigmoid(a)), 1 + b**2),
    "powers": lambda a, b, v, at: pt.sqrt(1 + a**2) ** pt.sigmoid(b) + pt.log1mexp(-1 - b**2),
    "bounded": lambda a, b, v, at: pt.tanh(a) + pt.arctan(b),
    "in Python": lambda a, b, v, at: pt.tanh(a).cumsum(axis=1) / a.shape[1] + pt.arctan(b),
}


class Steps(NamedTuple):
    names: tuple
    matrix: object
    vector: object
    data: object
    at: object

    def tensors(self):
        a, b = self.matrix, self.data
        for name in self.names:
            a, b = STEPS[name](a, b, self.vector, self.at), a
        return {"log_likelihood": (a * self.data).sum(axis=1), "before": b}


def likelihood_of(names, rows, columns):
    rng, size = np.random.default_rng(rows), rows * (columns + 1)
    at = np.arange(size)[:, None]
    matrix, vector = (
        Predictors(own, np.ones(own.shape), shape)
        for own, shape in ((at[rows:], (rows, columns)), (at[:rows], (rows,)))
    )
    data, positions = rng.normal(size=(rows, columns)), rng.integers(rows, size=rows)
    return Likelihood(Steps(tuple(names), matrix, vector, data, positions)), rng.normal(size=size)


@given(
    st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=6),
    st.sampled_from([1, 2, 37, BLOCK, BLOCK + 1, 3 * BLOCK - 5]),
    st.sampled_from([1, 3, 40]),
)
def test_any_graph_gives_what_pytensor_gives(names, rows, columns):
    likelihood, theta = likelihood_of(names, rows, columns)
    symbolic = pt.dvector()
    outputs = likelihood.expression.tensors(symbolic)
    gradient = pytensor.grad(
        outputs["log_likelihood"].sum(), symbolic, disconnected_inputs="ignore"
    )
    *expected, slopes = Ordered([symbolic], [*outputs.values(), gradient])([theta])
    for found, wanted in zip(likelihood.outputs(theta).values(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-8)
    value, found = likelihood.value_and_gradient(theta)
    assert value == pytest.approx(expected[0].sum(), rel=1e-9, abs=1e-8)
    np.testing.assert_allclose(found, slopes, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", STEPS)
def test_each_gradient_matches_finite_differences_and_only_unusual_ops_need_python(name):
    likelihood, theta = likelihood_of(["by row", name], 200, 7)
    step = 1e-7 * np.random.default_rng(0).normal(size=len(theta))
    up, down = (likelihood.pointwise(theta + sign * step).sum() for sign in (1, -1))
    assert likelihood.value_and_gradient(theta)[1] @ step == pytest.approx(
        (up - down) / 2, rel=1e-4
    )
    assert likelihood.is_opaque == (name != "in Python")


def test_many_draws_threads_and_copies_give_the_same_as_one():
    likelihood, theta = likelihood_of(["indexed", "in Python", "row sums"], 300, 5)
    thetas = theta * np.linspace(0.5, 1, 8)[:, None]
    with ThreadPoolExecutor(4) as pool:
        by_thread = list(pool.map(likelihood.pointwise, thetas))
    assert np.array_equal(likelihood.pointwise(thetas), by_thread)
    copy = pickle.loads(pickle.dumps(likelihood.expression))
    assert np.array_equal(copy(thetas)["log_likelihood"], by_thread)


class StopsAboveOne(Op):
    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, storage):
        if (inputs[0] > 1).any():
            raise KeyboardInterrupt
        storage[0][0] = inputs[0].copy()


class Stopping(NamedTuple):
    x: object

    def tensors(self):
        return {"x": StopsAboveOne()(self.x)}


def test_an_error_in_an_ops_python_code_reaches_the_caller():
    expression = Expression(Stopping(Predictors(np.zeros((1, 1), int), np.ones((1, 1)), (1,))))
    with pytest.raises(KeyboardInterrupt):
        expression(np.array([2.0]))
    assert expression(np.array([0.25]))["x"] == 0.25
