"""A model's mathematics as PyTensor expressions.

A *record* is a `NamedTuple` that holds what a formula needs, and whose method `tensors` is the
formula. A design fills its fields with:

- `Predictors`, for parameters at given covariates. The formula sees them on the link scale.
- Arrays and floats, for data. The formula sees tensors of any length, so it must add the axes along
  which it broadcasts, as in `scale[:, None]`.
- Other records, and tuples and dicts of any of these.
- Anything else, such as a flag, a name or a function, which is passed as it is. These make up the
  formula's *structure*, and each structure is compiled once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..data.arrays import Floats
from ..ops.tensors import Tensor, Tensors, pt
from ..parameters.predictors import Predictors
from ..parameters.vector import Values

if TYPE_CHECKING:  # PyTensor is slow to import, and an accelerated fit does not need it
    from ..ops.generated import GraphKernel

type Array = Any  # a field of a record: `Predictors` or numbers, and a tensor inside the formula

LOG_LIKELIHOOD = "log_likelihood"  # the output whose sum is differentiated


class Record(Protocol):
    """A formula, with all that it reads."""

    def tensors(self) -> Tensors:
        """The formula's outputs by name."""


@dataclass(frozen=True)
class _Slot:
    """The place of an array in a structure."""

    number: int
    is_predictor: bool
    dtype: str
    ndim: int


@dataclass(frozen=True)
class _Branch:
    """The place of a record, a tuple or a dict in a structure."""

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
def _kernel_of(structure: Hashable, differentiate: bool) -> tuple[list[str], "GraphKernel"]:
    """The names of a structure's outputs, and its kernel."""
    from ..ops.generated import GraphKernel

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
    """A record's formula as a function of theta: in NumPy, for the sampler, or as tensors.

    If it is not to `differentiate` its log-likelihood, it is quicker to compile and to run.
    """

    def __init__(self, record: Record, differentiate: bool = True) -> None:
        self._differentiate = differentiate
        found: dict[int, Any] = {}
        self.record, self._structure = record, _take_apart(record, found)
        self._arrays = list(found.values())

    @cached_property
    def predictors(self) -> Predictors:
        """All of the record's predictors, end to end."""
        return Predictors.joined([a for a in self._arrays if isinstance(a, Predictors)])

    @cached_property
    def data(self) -> tuple[np.ndarray, ...]:
        """The arguments of `kernel` after the predictors."""
        from ..ops.generated import layout_of

        layout = layout_of([a.shape for a in self._arrays if isinstance(a, Predictors)])
        arrays = [a for a in self._arrays if not isinstance(a, Predictors)]
        return layout, *(np.array(a, order="C", ndmin=1) for a in arrays)

    @cached_property
    def _names_and_kernel(self) -> tuple[list[str], "GraphKernel"]:
        return _kernel_of(self._structure, self._differentiate)

    @property
    def kernel(self) -> "GraphKernel":
        """`(predictors(theta), *data) -> (log-likelihood, gradient, *outputs)`."""
        return self._names_and_kernel[1]

    def __call__(self, theta: Floats) -> Values:
        """The outputs by name."""
        names, kernel = self._names_and_kernel
        return dict(zip(names, kernel(self.predictors(theta), *self.data)[2:], strict=True))

    def check_compiled(self, theta: Floats) -> None:
        """Stop unless the compiled kernel agrees with the formula at `theta`."""
        self.kernel.check_compiled(self.predictors(theta), *self.data)

    def tensors(self, theta: Tensor) -> Tensors:
        """The outputs as functions of a tensor, for a PyMC model."""
        arrays = [
            a.tensor(theta) if isinstance(a, Predictors) else pt.constant(np.asarray(a))
            for a in self._arrays
        ]
        return _put_together(self._structure, lambda slot: arrays[slot.number]).tensors()

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_names_and_kernel"}
