"""A log-likelihood, and other functions of theta, as kernels on linear predictors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data.arrays import Floats
from ..ops.tensors import Tensor, Tensors
from ..parameters.predictors import Predictors
from .expression import LOG_LIKELIHOOD, Array, Expression, Record

# It takes the linear predictors and then arrays of data, and returns the log-likelihood, its
# gradient in the predictors, and then any details that its design wants.
type Kernel = Callable[..., tuple[Any, ...]]


def kernel_data(*arrays: ArrayLike) -> tuple[NDArray[Any], ...]:
    """Copies in the one memory layout that kernels are compiled for."""
    return tuple(np.array(array, order="C") for array in arrays)


class Tempered(NamedTuple):
    """A record whose log-likelihood has each term multiplied by a weight."""

    record: Record
    weights: Array

    @classmethod
    def of(cls, record: Record, weights: Floats) -> "Tempered":
        """The `weights` replace any that the record had."""
        return cls(record.record if isinstance(record, Tempered) else record, weights)

    def tensors(self) -> Tensors:
        outputs = self.record.tensors()
        return outputs | {LOG_LIKELIHOOD: outputs[LOG_LIKELIHOOD] * self.weights}


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood as a function of theta: `kernel(predictors(theta), *data)`.

    `Likelihood.of(expression)` generates the kernel. An accelerator gives a hand-written one, with
    `data` from `kernel_data`, and a function that makes the `expression` for which it stands.
    """

    kernel: Kernel
    predictors: Predictors
    data: Sequence[NDArray[Any]]
    expression: Callable[[], Expression] | None = field(default=None, kw_only=True)
    is_generated: bool = field(default=False, kw_only=True)
    # Expressions that a fit evaluates at every draw, and so compiles along with the likelihood.
    companions: Sequence[Expression] = field(default=(), kw_only=True)
    power: float = field(default=1.0, kw_only=True)  # on an accelerator. Its expression includes it

    @staticmethod
    def of(expression: Expression, companions: Sequence[Expression] = ()) -> "Likelihood":
        """That of a formula whose output `log_likelihood` has a term for each observation."""
        parts = expression.kernel, expression.predictors, expression.data
        return Likelihood(
            *parts, expression=lambda: expression, is_generated=True, companions=companions
        )

    def tempered(self, weights: Floats) -> "Likelihood":
        """Each observation's term times its weight. Equal weights keep an accelerator."""
        assert self.expression is not None
        expression = partial(_tempered, self.expression, weights)
        if self.is_generated or np.ptp(weights):
            return Likelihood.of(expression(), self.companions)
        return replace(self, power=float(weights[0]), expression=expression)

    def run(self, theta: Floats) -> tuple[Any, ...]:
        """Everything that the kernel returns."""
        value, gradient, *details = self.kernel(self.predictors(theta).ravel(), *self.data)
        return self.power * value, self.power * gradient, *details

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient in theta."""
        value, gradient = self.run(theta)[:2]
        return value, self.predictors.pull_back(gradient, theta)

    def compiled(self) -> Kernel:
        """The kernel as a Numba function, for the sampler."""
        for companion in self.companions:
            companion.kernel.compiled()
        if self.is_generated and self.expression is not None:
            return self.expression().kernel.compiled()
        return self.kernel

    def check_compiled(self, theta: Floats) -> None:
        """Stop unless each kernel that was compiled from a graph agrees with it at `theta`."""
        own = [self.expression()] if self.is_generated and self.expression is not None else []
        for expression in [*own, *self.companions]:
            expression.check_compiled(theta)

    def pointwise_tensor(self, theta: Tensor) -> Tensor:
        """Each observation's term, from the expression."""
        assert self.expression is not None
        return self.expression().tensors(theta)[LOG_LIKELIHOOD]

    def tensor(self, theta: Tensor) -> Tensor:
        """The log-likelihood, for a PyMC model."""
        from ..ops.accelerator import Accelerator  # PyTensor is slow to import

        if self.is_generated:
            return self.pointwise_tensor(theta).sum()
        formula = None if self.expression is None else _Total(self.expression, self.power)
        sparse = self.predictors.index, self.predictors.weight
        return self.power * Accelerator(self.kernel, False, formula)(theta, *sparse, *self.data)[0]


def _tempered(expression: Callable[[], Expression], weights: Floats) -> Expression:
    return Expression(Tempered.of(expression().record, weights))


@dataclass(frozen=True)
class _Total:
    """The formula for what an accelerator returns, which is before its `power`."""

    expression: Callable[[], Expression]
    power: float

    def __call__(self, theta: Tensor) -> Tensor:
        return self.expression().tensors(theta)[LOG_LIKELIHOOD].sum() / self.power


@dataclass(frozen=True)
class VectorKernel:
    """A vector function of theta, such as log p for each row of a table, from an accelerator.

    `kernel(predictors(theta), weights, *data)` returns the vector, and the gradient in the
    predictors of its weighted sum. With empty `weights`, the gradient is not read. `formula` gives
    the same vector from an expression, if there is one.
    """

    kernel: Kernel
    predictors: Predictors
    data: Sequence[NDArray[np.generic]]
    formula: Callable[[Tensor], Tensor] | None = None

    def __call__(self, theta: Floats) -> Floats:
        return self.kernel(self.predictors(theta).ravel(), np.empty(0), *self.data)[0]

    def tensor(self, theta: Tensor) -> Tensor:
        """The vector with its exact gradient, for a PyMC model."""
        from ..ops.accelerator import Accelerator  # PyTensor is slow to import

        sparse = self.predictors.index, self.predictors.weight
        op = Accelerator(self.kernel, True, self.formula)
        return op(theta, *sparse, np.empty(0), *self.data)[0]
