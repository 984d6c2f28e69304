"""A log-likelihood as a function of theta, with its gradient and its terms."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray

from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..parameters.predictors import Predictors
from ..parameters.vector import Values
from .expression import LOG_LIKELIHOOD, Array, Expression, Graph

# It takes the linear predictors and then arrays of data, and returns the log-likelihood, its
# gradient in the predictors, and then any details.
type Kernel = Callable[..., tuple[Any, ...]]


def kernel_data(*arrays: ArrayLike) -> tuple[NDArray[Any], ...]:
    """Copies in the one memory layout that kernels are compiled for."""
    return tuple(np.array(array, order="C") for array in arrays)


class Tempered(NamedTuple):
    """A graph whose log-likelihood has each term multiplied by a weight."""

    graph: Graph
    weights: Array

    @classmethod
    def of(cls, graph: Graph, weights: Floats) -> "Tempered":
        """The `weights` replace any that the graph had."""
        return cls(graph.graph if isinstance(graph, Tempered) else graph, weights)

    def tensors(self) -> Tensors:
        outputs = self.graph.tensors()
        return outputs | {LOG_LIKELIHOOD: outputs[LOG_LIKELIHOOD] * self.weights}


class Joined(NamedTuple):
    """A graph whose observations are its parts', in turn. Its other outputs are the first one's."""

    parts: tuple[Graph, ...]

    def tensors(self) -> Tensors:
        outputs = [part.tensors() for part in self.parts]
        terms = pt.concatenate([each[LOG_LIKELIHOOD] for each in outputs])
        return outputs[0] | {LOG_LIKELIHOOD: terms}


def followed_by(graph: Graph, further: Sequence[Callable[[], Graph]]) -> Graph:
    """A `graph`, joined to any that the `further` functions make."""
    return Joined((graph, *(make() for make in further))) if further else graph


class Likelihood:
    """That of a graph whose output `log_likelihood` has a term for each observation.

    A fit evaluates the `companions` at every draw, and so compiles them along with it. The sampler
    calls `compiled()(predictors(theta), *data)`, and multiplies the result by `power`.
    """

    power = 1.0
    is_opaque = False  # whether `tensor` is one Op, which is quicker than `pointwise_tensor`
    is_interpolated = False  # whether it interpolates p between rows of covariates

    def __init__(
        self, graph: Graph | Callable[[], Graph], companions: Sequence[Expression] = ()
    ) -> None:
        self.expression, self.companions = Expression(graph), companions

    @property
    def predictors(self) -> Predictors:
        """The linear predictors that it reads."""
        return self.expression.predictors

    @property
    def data(self) -> Sequence[NDArray[Any]]:
        """The arrays that it reads."""
        return self.expression.data

    def run(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient in the predictors."""
        return self.expression.kernel(self.predictors(theta), *self.data)[:2]

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient in theta."""
        value, gradient = self.run(theta)
        return value, self.predictors.pull_back(gradient, theta)

    def outputs(self, theta: Floats) -> Values:
        """The graph's outputs by name."""
        return self.expression(theta)

    def pointwise(self, theta: Floats) -> Floats:
        """Each observation's term."""
        return self.outputs(theta)[LOG_LIKELIHOOD]

    def tempered(self, weights: Floats) -> "Likelihood":
        """The same with each observation's term times its weight."""
        return Likelihood(lambda: Tempered.of(self.expression.graph, weights), self.companions)

    def exact(self) -> "Likelihood":
        """The same with no interpolation."""
        return self

    def compiled(self) -> Kernel:
        """Its kernel as a Numba function."""
        for companion in self.companions:
            companion.kernel.compiled()
        return self.expression.kernel.compiled()

    def check_compiled(self, theta: Floats) -> None:
        """Stop unless each kernel that was compiled from a graph agrees with it at `theta`."""
        for each in [self.expression, *self.companions]:
            each.kernel.check_compiled(each.predictors(theta), *each.data)

    def pointwise_tensor(self, theta: Tensor) -> Tensor:
        """Each observation's term, for a PyMC model."""
        return self.expression.tensors(theta)[LOG_LIKELIHOOD]

    def tensor(self, theta: Tensor) -> Tensor:
        """Their sum."""
        return self.pointwise_tensor(theta).sum()
