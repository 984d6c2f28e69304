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

from ..backend.graphs import Ordered
from ..backend.kernel_op import Tensor, Tensors, require_float64
from ..backend.programs import Program
from ..data.arrays import Floats
from ..parameters.predictors import Predictors
from ..parameters.vector import Values

type Array = Any  # a field of a graph: `Predictors` or numbers, and a tensor inside `tensors`

LOG_LIKELIHOOD = "log_likelihood"  # the output whose sum is differentiated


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


def _put_together(structure: Hashable, fill: Callable[[_Slot], Tensor]) -> Any:
    if isinstance(structure, _Slot):
        return fill(structure)
    if not isinstance(structure, _Branch):
        return structure
    parts = [_put_together(each, fill) for each in structure.parts]
    if structure.kind is dict:
        return dict(zip(structure.keys, parts, strict=True))
    return tuple(parts) if structure.kind is tuple else structure.kind(*parts)


# A graph's shapes are right by construction, so nothing is gained by reasoning about them.
_SHAPE_REWRITES = ("ShapeOpt", "local_fill_to_alloc")


def _simplified(outputs: Sequence[Tensor]) -> list[Tensor]:
    """In forms that are numerically stable."""
    stages = "canonicalize", "stabilize"
    return list(rewrite_graph(outputs, include=stages, exclude=_SHAPE_REWRITES, clone=True))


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
        self._inputs = self._predictors + [t for slot, t in inputs.items() if not slot.is_predictor]

    @cached_property
    def outputs(self) -> Ordered:
        """Those of `names`."""
        return Ordered(self._inputs, _simplified([*self._outputs.values()]))

    @cached_property
    def with_gradient(self) -> Ordered:
        """The total log-likelihood, and its gradient in each predictor."""
        (total,) = _simplified([self._outputs[LOG_LIKELIHOOD].sum()])
        gradient = pytensor.grad(total, self._predictors, disconnected_inputs="ignore")
        return Ordered(self._inputs, [total, *gradient])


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

    def _program(self, graph: Ordered) -> Program:
        predictors, data = self._inputs()
        return Program(graph, [each.shape for each in predictors], data)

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
        """The same from PyTensor's Python code for each node, which is slow but independent."""
        predictors, data = self._inputs()
        found = self._symbolic.outputs([*(each(theta) for each in predictors), *data])
        return dict(zip(self._symbolic.names, found, strict=True))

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
