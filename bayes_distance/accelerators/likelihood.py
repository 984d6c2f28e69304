"""A hand-written kernel in the place of a graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from ..abundance.density.likelihood import Counts
from ..backend.kernel_op import KernelOp, Tensor, Tensors
from ..backend.theta_op import KernelOfTheta
from ..data.arrays import Floats
from ..parameters.predictors import Predictors
from ..parameters.vector import Values
from ..survey.expression import LOG_LIKELIHOOD, Array, Expression, Graph, Output, at_each_draw
from ..survey.interfaces import Predictor
from ..survey.likelihood import Kernel, Likelihood, Tempered


@dataclass(frozen=True)
class KernelCall:
    """`kernel(predictors(theta), *data)`, which returns a value, its gradient and any details."""

    kernel: Kernel
    predictors: Predictors
    data: Sequence[NDArray[Any]]

    def run(self, theta: Floats) -> tuple[Any, ...]:
        """Everything that the kernel returns."""
        return self.kernel(self.predictors(theta).ravel(), *self.data)


class Accelerated(Likelihood):
    """`power` times the value of a `call`, which stands for the log-likelihood of a `graph`."""

    def __init__(
        self, call: KernelCall, graph: Callable[[], Graph], outputs: Predictor, power: float = 1.0
    ) -> None:
        super().__init__(graph)
        self.call, self._outputs, self.power = call, outputs, power

    @property
    def is_opaque(self) -> bool:
        return True

    @property
    def predictors(self) -> Predictors:
        return self.call.predictors

    @property
    def data(self) -> Sequence[NDArray[Any]]:
        return self.call.data

    def run(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self.call.run(theta)[:2]
        return self.power * value, self.power * gradient

    def outputs(self, theta: Floats) -> Values:
        found = at_each_draw(self._outputs, theta)
        return found | {LOG_LIKELIHOOD: self.power * found[LOG_LIKELIHOOD]}

    def tempered(self, weights: Floats) -> Likelihood:
        """Equal weights keep the kernel."""
        by_graph = super().tempered(weights)
        if np.ptp(weights):
            return by_graph
        return Accelerated(
            self.call, lambda: by_graph.expression.graph, self._outputs, float(weights[0])
        )

    def compiled(self) -> Kernel:
        return self.call.kernel

    def check_compiled(self, theta: Floats) -> None:
        """The tests compare each kernel with its graph."""

    def tensor(self, theta: Tensor) -> Tensor:
        untempered = self.expression
        if self.power != 1:
            untempered = Expression(lambda: cast(Tempered, self.expression.graph).graph)
        op = KernelOfTheta(self.call.kernel, False, Output(untempered, LOG_LIKELIHOOD, pt.sum))
        return self.power * op(theta, self.predictors.index, self.predictors.weight, *self.data)[0]


class _TotalOp(KernelOp):
    """A kernel's value, and its gradient in the predictors."""

    __props__ = ("kernel",)
    outputs = (pt.dscalar, pt.dvector)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def first_pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor
    ) -> Tensor:
        return cotangent * outputs[1]


class KernelTotal(NamedTuple):
    """A kernel as a graph with one observation, so that other graphs can be joined to it."""

    kernel: Kernel
    predictors: Array
    data: tuple[Array, ...]

    def tensors(self) -> Tensors:
        return {LOG_LIKELIHOOD: _TotalOp(self.kernel)(self.predictors, *self.data)[0][None]}


class PartlyAccelerated(Likelihood):
    """One whose total holds a `KernelTotal`."""

    def check_compiled(self, theta: Floats) -> None:
        """The tests compare each kernel with its graph."""


@dataclass(frozen=True)
class LogFigure(KernelCall):
    """The log of the output `name` of an `expression`, such as p for each row of a table.

    The kernel takes weights before its `data`, and its gradient is that of the weighted sum.
    """

    expression: Expression
    name: str = "p_detect"

    def __call__(self, theta: Floats) -> Floats:
        return self.kernel(self.predictors(theta).ravel(), np.empty(0), *self.data)[0]

    def figure_tensor(self, theta: Tensor) -> Tensor:
        """The figure itself, with its exact gradient, for a PyMC model."""
        op, sparse = (
            KernelOfTheta(self.kernel, True, Output(self.expression, self.name, pt.log)),
            self.predictors,
        )
        return pt.exp(op(theta, sparse.index, sparse.weight, np.empty(0), *self.data)[0])


def with_count_kernel(
    sightings: Likelihood,
    counts: Counts,
    by_graph: Likelihood,
    terms: Predictor,
    kernel: Kernel,
    log_p: LogFigure | None,
) -> Likelihood:
    """`WeightedDesign.with_counts` by a `kernel` from `through_log_p`, where that can serve.

    With no `log_p`, the sightings' own arrays give p.
    """
    if not isinstance(sightings, Accelerated) or sightings.power != 1:
        return by_graph
    if (of_counts := counts.for_kernel()) is None:
        return by_graph
    of_p, p_data = ([], ()) if log_p is None else ([log_p.predictors], log_p.data)
    lengths = [len(sightings.predictors.index), sum(len(part.index) for part in of_p)]
    data = (*sightings.data, *p_data, np.array(lengths, dtype=np.int64), *of_counts[1])
    predictors = Predictors.joined([sightings.predictors, *of_p, of_counts[0]])
    return Accelerated(
        KernelCall(kernel, predictors, data), lambda: by_graph.expression.graph, terms
    )
