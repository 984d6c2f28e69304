"""An Op that runs a kernel as a function of theta, in a PyMC model.

The kernel stands in for a graph, which gives what it cannot: second derivatives, and code for JAX.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from .cache import stamp_of
from .compiler import IS_STOCK
from .density import gather, scatter
from .kernel_op import Tensor, link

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
