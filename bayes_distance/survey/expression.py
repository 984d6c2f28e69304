"""A model's mathematics as PyTensor expressions.

A *graph* is a `NamedTuple` of inputs, whose method `tensors` gives PyTensor outputs by name. A
design fills its fields with:

- `Predictors`, for parameters at given covariates. `tensors` sees them on the link scale.
- Arrays and floats, for data. `tensors` sees them with any length, so it must add the axes along
  which it broadcasts, as in `scale[:, None]`.
- Other graphs, and tuples and dicts of any of these.
- Anything else, such as a flag, a name or a function, which is passed as it is. These make up the
  graph's *structure*, and PyTensor simplifies and differentiates each structure once.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.rewriting.utils import rewrite_graph

from ..backend import machine
from ..backend.graphs import Ordered
from ..backend.kernel_op import Tensor, Tensors, require_float64
from ..backend.programs import Program
from ..backend.theta_op import KernelOfTheta
from ..data.arrays import Floats
from ..parameters.predictors import Predictors
from ..parameters.vector import Values

type Array = Any  # a field of a graph: `Predictors` or numbers, and a tensor inside `tensors`

LOG_LIKELIHOOD = "log_likelihood"  # the output whose sum is differentiated
LEAST_P = 1e-150  # so that a curve that underflows everywhere is unlikely, and not 0 / 0


@runtime_checkable
class Graph(Protocol):
    """A computation, with all that it reads."""

    def tensors(self) -> Tensors:
        """Its outputs by name."""


@dataclass(frozen=True)
class _Slot:
    """The place of an array in a structure."""

    number: int
    is_predictor: bool
    dtype: str
    ndim: int


@dataclass(frozen=True)
class _Branch:
    """The place of a graph, a tuple or a dict in a structure."""

    kind: type
    keys: tuple[Hashable, ...]
    parts: tuple[Hashable, ...]


def _take_apart(part: Any, found: dict[int, Any]) -> Hashable:
    """The structure of `part`. Its arrays are added to `found`, each only once."""
    if isinstance(part, Predictors | np.ndarray | float):
        # Equal floats may be one object by accident, which must not change the structure.
        key = -len(found) - 1 if isinstance(part, float) else id(part)
        found.setdefault(key, part)
        number = list(found).index(key)
        if isinstance(part, Predictors):
            return _Slot(number, True, "float64", len(part.shape))
        return _Slot(number, False, str(np.asarray(part).dtype), np.ndim(part))
    if isinstance(part, dict):
        return _Branch(dict, tuple(part), tuple(_take_apart(each, found) for each in part.values()))
    if isinstance(part, tuple):
        return _Branch(type(part), (), tuple(_take_apart(each, found) for each in part))
    return part


def predictors_in(graph: object) -> list[Predictors]:
    """All that a graph reads."""
    found: dict[int, Any] = {}
    _take_apart(graph, found)
    return [each for each in found.values() if isinstance(each, Predictors)]


def _put_together(structure: Hashable, fill: Callable[[_Slot], Tensor]) -> Any:
    if isinstance(structure, _Slot):
        return fill(structure)
    if not isinstance(structure, _Branch):
        return structure
    parts = [_put_together(each, fill) for each in structure.parts]
    if structure.kind is dict:
        return dict(zip(structure.keys, parts, strict=True))
    return tuple(parts) if structure.kind is tuple else structure.kind(*parts)


# A graph's shapes are right by construction, so nothing is gained by reasoning about them. The last
# rewrite would remove `disconnected_grad` before the gradient is taken.
_UNWANTED_REWRITES = ("ShapeOpt", "local_fill_to_alloc", "local_view_op")


def _simplified(outputs: Sequence[Tensor]) -> list[Tensor]:
    """In forms that are numerically stable."""
    stages = "canonicalize", "stabilize"
    return list(rewrite_graph(outputs, include=stages, exclude=_UNWANTED_REWRITES, clone=True))


class _Symbolic:
    """A structure as PyTensor variables. Its inputs are the predictors and then the data."""

    def __init__(self, structure: Hashable) -> None:
        require_float64("the model")
        inputs: dict[_Slot, Tensor] = {}

        def fill(slot: _Slot) -> Tensor:
            return inputs.setdefault(slot, pt.tensor(dtype=slot.dtype, shape=(None,) * slot.ndim))

        self._outputs: Tensors = _put_together(structure, fill).tensors()
        self.names = list(self._outputs)
        self._predictors = [tensor for slot, tensor in inputs.items() if slot.is_predictor]
        self._data = [tensor for slot, tensor in inputs.items() if not slot.is_predictor]

    @cached_property
    def outputs(self) -> Ordered:
        """Those of `names`."""
        return Ordered([*self._predictors, *self._data], _simplified([*self._outputs.values()]))

    @cached_property
    def with_gradient(self) -> Ordered:
        """The total log-likelihood, and its gradient in each predictor."""
        (total,) = _simplified([self._outputs[LOG_LIKELIHOOD].sum()])
        gradient = pytensor.grad(total, self._predictors, disconnected_inputs="ignore")
        return Ordered([*self._predictors, *self._data], [total, *gradient])

    def with_pullback(self, name: str) -> Ordered:
        """An output and the gradient of its weighted sum. The weights follow the predictors."""
        output, weights = self.outputs.outputs[self.names.index(name)], pt.dvector()
        gradient = pytensor.grad(
            (weights * output).sum(), self._predictors, disconnected_inputs="ignore"
        )
        return Ordered([*self._predictors, weights, *self._data], [output, *gradient])


_symbolic = lru_cache(maxsize=256)(_Symbolic)


class Expression:
    """A graph as a function of theta: as numbers, for the sampler, or as tensors.

    In place of the graph it takes a function that makes it, which is called when it is needed.
    """

    def __init__(self, graph: Graph | Callable[[], Graph]) -> None:
        self._given = graph

    @cached_property
    def graph(self) -> Graph:
        """What it computes."""
        return self._given if isinstance(self._given, Graph) else self._given()

    @cached_property
    def _parts(self) -> tuple[Hashable, list[Any]]:
        """The graph's structure, and its arrays."""
        found: dict[int, Any] = {}
        return _take_apart(self.graph, found), list(found.values())

    @cached_property
    def predictors(self) -> Predictors:
        """All of the graph's predictors, end to end."""
        return Predictors.joined([a for a in self._parts[1] if isinstance(a, Predictors)])

    @cached_property
    def _symbolic(self) -> _Symbolic:
        return _symbolic(self._parts[0])

    def _inputs(self) -> tuple[list[Predictors], list[np.ndarray]]:
        arrays = self._parts[1]
        data = [np.asarray(a) for a in arrays if not isinstance(a, Predictors)]
        return [a for a in arrays if isinstance(a, Predictors)], data

    def _program(self, graph: Ordered, *further: tuple[int, ...]) -> Program:
        predictors, data = self._inputs()
        return Program(graph, [*(each.shape for each in predictors), *further], data)

    @cached_property
    def _outputs(self) -> Program:
        return self._program(self._symbolic.outputs)

    @cached_property
    def with_gradient(self) -> Program:
        """Its results are the total log-likelihood, and the gradient in the `predictors`."""
        return self._program(self._symbolic.with_gradient)

    def __call__(self, theta: Floats) -> Values:
        """The outputs by name. If `theta` has a row for each draw, so does each of them."""
        thetas = np.array(theta, dtype=float, order="C", ndmin=2)
        found = self._outputs(thetas, self.predictors.index, self.predictors.weight)
        outputs = found if np.ndim(theta) == 2 else (each[0] for each in found)
        return dict(zip(self._symbolic.names, outputs, strict=True))

    def in_numpy(self, theta: Floats) -> Values:
        """The same at one theta, with no program. That is quicker for a graph that is run once."""
        predictors, data = self._inputs()
        found = self._symbolic.outputs([*(each(theta) for each in predictors), *data])
        return dict(zip(self._symbolic.names, found, strict=True))

    @property
    def names(self) -> list[str]:
        """Those of the outputs."""
        return self._symbolic.names

    def vector(self, name: str, theta: Tensor) -> Tensor:
        """One of the `tensors`, as an Op that needs no compiling if that is possible."""
        shape = self._outputs.shapes[self.names.index(name)]
        program = self._program(self._symbolic.with_pullback(name), shape)
        if not program.is_portable:
            return self.tensors(theta)[name]
        op = KernelOfTheta(machine.with_pullback, True, Output(self, name, pt.as_tensor))
        index, weight = self.predictors.index, self.predictors.weight
        return op(theta, index, weight, np.empty(0), *program.arrays)[0]

    def tensors(self, theta: Tensor) -> Tensors:
        """The outputs as functions of a tensor, for a PyMC model."""
        structure, given = self._parts
        arrays = [
            a.tensor(theta) if isinstance(a, Predictors) else pt.constant(np.asarray(a))
            for a in given
        ]
        return _put_together(structure, lambda slot: arrays[slot.number]).tensors()

    def __reduce__(self) -> tuple[object, ...]:
        return Expression, (self.graph,)  # a graph holds no closures


@dataclass(frozen=True, eq=False)
class Output:
    """A `function` of one of an expression's tensors, as `KernelOfTheta` takes it."""

    expression: Expression
    name: str
    function: Callable[[Tensor], Tensor]

    def __call__(self, theta: Tensor) -> Tensor:
        return self.function(self.expression.tensors(theta)[self.name])


def at_each_draw(function: Callable[[Floats], Values], theta: Floats) -> Values:
    """`function(theta)`. If `theta` has a row for each draw, so does each result."""
    if theta.ndim == 1:
        return function(theta)
    found = [function(each) for each in theta]
    return {name: np.array([each[name] for each in found]) for name in found[0]}
