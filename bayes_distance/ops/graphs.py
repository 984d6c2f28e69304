"""What a PyTensor graph is, what it reads, and its value with nothing compiled."""

import hashlib
import uuid
from collections.abc import Iterable, Sequence

import numpy as np
import pytensor
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import ancestors

from ..data.arrays import Floats
from ..kernels.sources import stamp_of
from .base import KernelOp
from .tensors import Tensor

_KNOWN_LIBRARIES = ("pytensor", "pymc", "bayes_distance")
# The code behind anyone else's Op cannot be seen, so its name holds for this process only.
_names_of_other_ops: dict[Op, str] = {}


def digest_of(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> str:
    """A hash that is equal only for graphs that compute the same, in any process."""
    variables = list(dict.fromkeys([*inputs, *ancestors(outputs)]))
    number = {variable: k for k, variable in enumerate(variables)}
    described: list[object] = [[number[output] for output in outputs]]
    for variable in variables:
        described.append(str(variable.type))
        if isinstance(variable, Constant):
            described.append(_describe(variable.data))
        elif (node := variable.owner) is not None:
            described += [_describe(node.op), variable.index]
            described.append([number[each] for each in node.inputs])
    return hashlib.sha256(repr(described).encode()).hexdigest()[:32]


def _describe(part: object) -> object:
    """An Op, one of its settings or a constant, as plain values. Ops may hold Ops and graphs."""
    if isinstance(part, np.ndarray):
        return part.shape, part.tobytes()
    if isinstance(part, tuple | list):
        return [_describe(each) for each in part]
    if not isinstance(part, Op):
        return str(part)
    if type(part).__module__.partition(".")[0] not in _KNOWN_LIBRARIES:
        return _names_of_other_ops.setdefault(part, uuid.uuid4().hex)
    described: list[object] = [type(part).__name__, str(part)]
    if isinstance(part, KernelOp):
        return [*described, stamp_of(part.kernel)]
    if isinstance(part, HasInnerGraph):
        described.append(digest_of(part.inner_inputs, part.inner_outputs))
    settings = [*getattr(part, "__props__", ()), "info"]  # a scan keeps its lags in `info`
    return [*described, *(_describe(getattr(part, name, None)) for name in settings)]


def free_inputs(outputs: Sequence[Variable]) -> list[Variable]:
    """What a graph reads, other than constants."""
    roots = (variable for variable in ancestors(outputs) if variable.owner is None)
    return [variable for variable in roots if not isinstance(variable, Constant)]


def evaluate_once(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], values: Iterable[Floats]
) -> list[Floats]:
    """The `outputs` at given `values` of the inputs, with nothing compiled."""
    function = pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return function(*values)
