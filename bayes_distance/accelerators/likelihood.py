"""A hand-written kernel in the place of a graph."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, cast

import numba
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile import optdb
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from ..abundance.density.likelihood import Counts
from ..backend.cache import stamp_of
from ..backend.compiler import IS_STOCK
from ..backend.density import gather, scatter
from ..backend.kernel_op import Tensor, Tensors, link
from ..data.arrays import Floats
from ..designs.distances.design import DistanceDesign, FiguresByRow, MatchedDesign
from ..parameters.predictors import Predictors
from ..parameters.vector import Values
from ..survey.expression import LOG_LIKELIHOOD, Expression, Graph
from ..survey.interfaces import Predictor
from ..survey.likelihood import Kernel, Likelihood, Tempered

# Ops that run a hand-written kernel as a function of theta.
#
# A kernel stands in for a graph, which gives what it cannot: second derivatives, and code for JAX.

type OfTheta = Callable[[Tensor], Tensor]  # from theta to the kernel's first result

_SOURCE = """\
def accelerated({inputs}):
    {inputs}, = {contiguous},
    eta = gather((theta, index, weight))
    result = kernel((eta, {rest},))
    return np.asarray(result[0]), scatter((result[1], index, weight, theta))
"""


class KernelOfTheta(Op):
    """`(theta, index, weight, *rest)` to a kernel's first result and a gradient in theta.

    The kernel takes the predictors `gather(theta, index, weight)` and then `rest`. If the result
    `is_vector`, `rest` starts with a vector of weights, and the gradient is of the weighted sum.
    """

    __props__ = ("module", "function", "is_vector", "graph")

    def __init__(self, kernel: Callable[..., object], is_vector: bool, graph: OfTheta) -> None:
        # It holds the kernel by name, so that a pickled model finds the compiled code again.
        self.module, self.function = kernel.__module__, kernel.__name__
        self.is_vector, self.graph = is_vector, graph

    @property
    def kernel(self) -> Callable[..., Any]:
        """The Numba function."""
        return getattr(import_module(self.module), self.function)

    def __str__(self) -> str:
        return self.function

    def make_node(self, *inputs: object) -> Apply:
        result = pt.dvector() if self.is_vector else pt.dscalar()
        return Apply(self, [*map(pt.as_tensor_variable, inputs)], [result, pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[Any]]) -> None:
        theta, index, weight, *rest = (np.require(a, requirements=["C", "W"]) for a in inputs)
        result, gradient = self.kernel(gather(theta, index, weight), *rest)[:2]
        storage[0][0], storage[1][0] = np.asarray(result), scatter(gradient, index, weight, theta)

    def _differentiable(self) -> list[int]:
        """The positions among the inputs of theta, and of the weights if there are any."""
        return [0, 3] if self.is_vector else [0]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k == 0, k in self._differentiable()] for k in range(len(node.inputs))]

    def by_graph(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        """Both outputs, as ordinary tensors."""
        own = {k: inputs[k].type() for k in self._differentiable()}
        result = self.graph(own[0])
        if self.is_vector and inputs[3].type.shape == (0,):  # no weights, so no gradient is read
            outputs = [result, pt.zeros_like(own[0])]
        else:
            total = (own[3] * result).sum() if self.is_vector else result
            outputs = [result, pytensor.grad(total, own[0])]
        return graph_replace(outputs, {own[k]: inputs[k] for k in own}, strict=False)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        of_result, of_gradient = cotangents
        pulled = [disconnected_type() for _ in inputs]
        pulled[0] = pt.zeros_like(inputs[0])
        if of_gradient.type != disconnected_type:
            own = [each.type() for each in inputs]
            wanted = [own[k] for k in self._differentiable()]
            second = pytensor.grad(None, wanted, known_grads={self.by_graph(own)[1]: of_gradient})
            second = graph_replace(second, dict(zip(own, inputs, strict=True)), strict=False)
            for k, part in zip(self._differentiable(), second, strict=True):
                pulled[k] = part
        if of_result.type != disconnected_type and self.is_vector:
            pulled[0] += self(*inputs[:3], of_result, *inputs[4:])[1]
        elif of_result.type != disconnected_type:
            pulled[0] += of_result * outputs[1]
        return pulled


@register_funcify_and_cache_key(KernelOfTheta)
def _for_numba(op: KernelOfTheta, node: Apply, **_: object) -> tuple[Callable[..., object], str]:
    """Numba cannot loop over arrays of mixed types, so the function is generated."""
    theta, index, weight, *rest = node.inputs
    names = ["theta", "index", "weight", *(f"rest{k}" for k in range(len(rest)))]
    source = _SOURCE.format(
        inputs=", ".join(names),
        contiguous=", ".join(f"np.ascontiguousarray({name})" for name in names),
        rest=", ".join(names[3:]),
    )
    scope = {
        "np": np,
        "gather": link(gather, [theta, index, weight]),
        "scatter": link(scatter, [theta, index, weight, theta]),
        "kernel": link(op.kernel, [theta, *rest]),
    }
    exec(source, scope)
    stamps = "_".join(stamp_of(each) for each in (op.kernel, _for_numba))
    return numba.njit(scope["accelerated"]), f"{op.function}_{len(rest)}_{stamps}_{IS_STOCK:d}"


@node_rewriter([KernelOfTheta])
def use_graph(fgraph: FunctionGraph, node: Apply) -> list[Tensor]:
    """JAX cannot call a kernel, so it is given the graph."""
    return node.op.by_graph(node.inputs)


optdb.register("bayes_distance_use_graph", in2out(use_graph), "jax", position=0.01)


# A hand-written kernel in the place of a graph: as a likelihood, or as log p.


@dataclass(frozen=True)
class KernelCall:
    """`kernel(predictors(theta), *data)`, which returns a value, its gradient and any details."""

    kernel: Kernel
    predictors: Predictors
    data: Sequence[NDArray[Any]]

    def run(self, theta: Floats) -> tuple[Any, ...]:
        """Everything that the kernel returns."""
        return self.kernel(self.predictors(theta).ravel(), *self.data)


@dataclass(frozen=True, eq=False)
class _Output:
    """A graph's summed log-likelihood, or else the log of another output, as a tensor."""

    expression: Expression
    name: str

    def __call__(self, theta: Tensor) -> Tensor:
        found = self.expression.tensors(theta)[self.name]
        return found.sum() if self.name == LOG_LIKELIHOOD else pt.log(found)


class Accelerated(Likelihood):
    """`power` times the value of a `call`, which stands for the log-likelihood of a `graph`."""

    is_opaque = True

    def __init__(
        self, call: KernelCall, graph: Callable[[], Graph], outputs: Predictor, power: float = 1.0
    ) -> None:
        super().__init__(graph)
        self.call, self._outputs, self.power = call, outputs, power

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
        found = self._outputs(theta)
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
        op = KernelOfTheta(self.call.kernel, False, _Output(untempered, LOG_LIKELIHOOD))
        return self.power * op(theta, self.predictors.index, self.predictors.weight, *self.data)[0]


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
            KernelOfTheta(self.kernel, True, _Output(self.expression, self.name)),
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
    if not isinstance(sightings, Accelerated) or sightings.power != 1 or counts.with_sizes:
        return by_graph
    of_p, p_data = ([], ()) if log_p is None else ([log_p.predictors], log_p.data)
    lengths = [len(sightings.predictors.index), sum(len(part.index) for part in of_p)]
    data = (*sightings.data, *p_data, np.array(lengths, dtype=np.int64), *counts.data)
    predictors = Predictors.joined([sightings.predictors, *of_p, counts.predictors])
    return Accelerated(
        KernelCall(kernel, predictors, data), lambda: by_graph.expression.graph, terms
    )


# What the accelerators of MRDS and MultiObserver share.


class FastFigures(FiguresByRow):
    """The strip's figures from kernels. A subclass gives `__call__` and `log_figure`."""

    def __init__(self, design: DistanceDesign[Any], frame: pd.DataFrame) -> None:
        super().__init__(design, frame)
        self.parameters, self.recording = design.parameters, design.recording

    @abstractmethod
    def log_figure(self, name: str) -> LogFigure | None:
        """The log of `p_detect` or of `g0` by kind of row, or None if it is 1."""

    def tensors(self, theta: Tensor) -> Tensors:
        window, logs = self.recording.window, map(self.log_figure, ("p_detect", "g0"))
        p_detect, g0 = (
            pt.ones(len(self.kinds)) if each is None else each.figure_tensor(theta) for each in logs
        )
        figures = {"p_detect": p_detect, "g0": g0}
        if not self.recording.radial:
            figures["esw"] = p_detect * (window.right - window.left)
        return {name: each[self.kind] for name, each in figures.items()}


class FastMatched(MatchedDesign[Any]):
    """A subclass says what it covers, and gives the `likelihood`."""

    figures_class: ClassVar[type[FastFigures]]
    count_kernel: ClassVar[Kernel]

    @property
    def covers(self) -> bool:
        """Whether the kernels know this model."""
        return self.recording.is_plain and not self.further

    def strip_figures(self, frame: pd.DataFrame) -> FiguresByRow:
        return self.figures_class(self, frame) if self.covers else super().strip_figures(frame)

    @cached_property
    def _log_p(self) -> LogFigure:
        """The rows of `everyone` are already distinct and sorted."""
        return cast(LogFigure, self.figures_class(self, self.everyone).log_figure("p_detect"))

    def log_p(self, theta: Floats) -> Floats:
        return self._log_p(theta) if self.covers else super().log_p(theta)

    def with_counts(
        self, sightings: Likelihood, counts: Counts, joined: Likelihood, terms: Predictor
    ) -> Likelihood:
        if not self.covers:
            return joined
        return with_count_kernel(
            sightings, counts, joined, terms, type(self).count_kernel, self._log_p
        )
