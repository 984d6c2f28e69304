"""A log-likelihood as a function of theta, with its gradient and its terms."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray

from ..backend import machine
from ..backend.cache import cache_folder
from ..backend.kernel_op import Tensor, Tensors
from ..backend.theta_op import KernelOfTheta
from ..data.arrays import Floats
from ..parameters.predictors import Predictors
from ..parameters.vector import Values
from .expression import LOG_LIKELIHOOD, Array, Expression, Graph, Output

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


class Summed(NamedTuple):
    """A graph whose parts are all of the same observations."""

    parts: tuple[Graph, ...]

    def tensors(self) -> Tensors:
        outputs = [part.tensors() for part in self.parts]
        return outputs[0] | {LOG_LIKELIHOOD: pt.add(*(each[LOG_LIKELIHOOD] for each in outputs))}


def followed_by(graph: Graph, further: Sequence[Callable[[], Graph]]) -> Graph:
    """A `graph`, joined to any that the `further` functions make."""
    return Joined((graph, *(make() for make in further))) if further else graph


class Likelihood:
    """That of a graph whose output `log_likelihood` has a term for each observation.

    The sampler calls `compiled()(predictors(theta), *data)`, and multiplies the result by `power`.
    That sums the terms of `for_total`, if a quicker graph with the same sum is given.
    """

    power = 1.0
    is_interpolated = False  # whether it interpolates p between rows of covariates

    def __init__(
        self, graph: Graph | Callable[[], Graph], for_total: Callable[[], Graph] | None = None
    ) -> None:
        self.expression = Expression(graph)
        self._total = self.expression if for_total is None else Expression(for_total)

    @property
    def parts(self) -> "Sequence[tuple[Likelihood, Predictors | None]]":
        """What the sampler adds up, each with its own theta if that is another."""
        return [(self, None)]

    @property
    def is_opaque(self) -> bool:
        """Whether `tensor` is one Op, which compiles sooner than `pointwise_tensor`."""
        return self._total.with_gradient.is_portable

    @property
    def predictors(self) -> Predictors:
        """The linear predictors that it reads."""
        return self._total.predictors

    @property
    def data(self) -> Sequence[NDArray[Any]]:
        """The arrays that it reads."""
        return self._total.with_gradient.arrays

    def run(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient in the predictors."""
        found = machine.value_and_gradient(self.predictors(theta), *self.data)
        self._total.with_gradient.raise_any_error()
        return found

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient in theta."""
        value, gradient = self.run(theta)
        return value, self.predictors.pull_back(gradient, theta)

    def outputs(self, theta: Floats) -> Values:
        """The graph's outputs by name. Here and in `pointwise`, `theta` may be by draw."""
        return self.expression(theta)

    def pointwise(self, theta: Floats) -> Floats:
        """Each observation's term."""
        return self.outputs(theta)[LOG_LIKELIHOOD]

    def tempered(self, weights: Floats) -> "Likelihood":
        """The same with each observation's term times its weight."""
        return Likelihood(lambda: Tempered.of(self.expression.graph, weights))

    def exact(self) -> "Likelihood":
        """The same with no interpolation."""
        return self

    def compiled(self) -> Kernel:
        """Its kernel as a Numba function."""
        return machine.value_and_gradient

    def check_compiled(self, theta: Floats) -> None:
        """Stop unless the compiled code agrees at `theta` with the graph itself, run in NumPy."""
        found, wanted = self.run(theta)[0], self.expression.in_numpy(theta)[LOG_LIKELIHOOD].sum()
        if not np.isclose(found, wanted, rtol=1e-9, atol=1e-6):
            raise RuntimeError(
                f"The compiled likelihood differs from its graph by {abs(found - wanted):.3g}, so "
                f"it is not used. Delete the folder {cache_folder()} and start Python again. If "
                "this recurs, please report it."
            )

    def pointwise_tensor(self, theta: Tensor) -> Tensor:
        """Each observation's term, for a PyMC model."""
        return self.expression.tensors(theta)[LOG_LIKELIHOOD]

    def tensor(self, theta: Tensor) -> Tensor:
        """Their sum."""
        if not self.is_opaque:
            return self.pointwise_tensor(theta).sum()
        op = KernelOfTheta(self.compiled(), False, Output(self.expression, LOG_LIKELIHOOD, pt.sum))
        return op(theta, self.predictors.index, self.predictors.weight, *self.data)[0]
