"""A model's mathematics as PyTensor expressions.

A *graph* is a `NamedTuple` of inputs, whose method `tensors` gives PyTensor outputs by name. A
design fills its fields with:

- `Predictors`, for parameters at given covariates. `tensors` sees them on the link scale.
- Arrays and floats, for data. `tensors` sees them with any length, so it must add the axes along
  which it broadcasts, as in `scale[:, None]`.
- Other graphs, and tuples and dicts of any of these.
- Anything else, such as a flag, a name or a function, which is passed as it is. These make up the
  graph's *structure*, and each structure is compiled once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pytensor.tensor as pt

from ..backend.graphs import GraphKernel, layout_of
from ..backend.kernel_op import Tensor, Tensors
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


@lru_cache(maxsize=256)
def _kernel_of(structure: Hashable, differentiate: bool) -> tuple[list[str], GraphKernel]:
    """The names of a structure's outputs, and its kernel."""
    inputs: dict[_Slot, Tensor] = {}

    def fill(slot: _Slot) -> Tensor:
        shape = (None,) * slot.ndim or (1,)  # a kernel takes a number as a vector of length 1
        tensor = inputs.setdefault(slot, pt.tensor(dtype=slot.dtype, shape=shape))
        return tensor if slot.ndim else tensor.squeeze()

    outputs = _put_together(structure, fill).tensors()
    predictors = [tensor for slot, tensor in inputs.items() if slot.is_predictor]
    data = [tensor for slot, tensor in inputs.items() if not slot.is_predictor]
    has_objective = differentiate and LOG_LIKELIHOOD in outputs
    objective = outputs[LOG_LIKELIHOOD].sum() if has_objective else None
    return list(outputs), GraphKernel(predictors, data, list(outputs.values()), objective)


class Expression:
    """A graph as a function of theta: in NumPy, for the sampler, or as tensors.

    In place of the graph it takes a function that makes it, which is called when it is needed. If
    it is not to `differentiate` its log-likelihood, it is quicker to compile and to run.
    """

    def __init__(self, graph: Graph | Callable[[], Graph], differentiate: bool = True) -> None:
        self._given, self._differentiate = graph, differentiate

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
    def data(self) -> tuple[np.ndarray, ...]:
        """The arguments of `kernel` after the predictors."""
        layout = layout_of([a.shape for a in self._parts[1] if isinstance(a, Predictors)])
        arrays = [a for a in self._parts[1] if not isinstance(a, Predictors)]
        return layout, *(np.array(a, order="C", ndmin=1) for a in arrays)

    @cached_property
    def _names_and_kernel(self) -> tuple[list[str], GraphKernel]:
        return _kernel_of(self._parts[0], self._differentiate)

    @property
    def kernel(self) -> GraphKernel:
        """`(predictors(theta), *data) -> (log-likelihood, gradient, *outputs)`."""
        return self._names_and_kernel[1]

    def __call__(self, theta: Floats) -> Values:
        """The outputs by name."""
        names, kernel = self._names_and_kernel
        return dict(zip(names, kernel.outputs(self.predictors(theta), *self.data), strict=True))

    def tensors(self, theta: Tensor) -> Tensors:
        """The outputs as functions of a tensor, for a PyMC model."""
        structure, given = self._parts
        arrays = [
            a.tensor(theta) if isinstance(a, Predictors) else pt.constant(np.asarray(a))
            for a in given
        ]
        return _put_together(structure, lambda slot: arrays[slot.number]).tensors()

    def __reduce__(self) -> tuple[object, ...]:
        return Expression, (self.graph, self._differentiate)  # a graph holds no closures
