"""A PyTensor graph with its data, as a program for `machine.py`.

Whatever depends on the data alone, as all shapes do, is worked out here in NumPy. Each other node
becomes instructions, or else a call to its own code (`calls.py`).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, elemwise, subtensor
from pytensor.tensor.math import Max, Sum
from pytensor.tensor.shape import Reshape, Shape_i, SpecifyShape
from pytensor.tensor.shape import Shape as ShapeOf

from ..data.arrays import Floats, Integers
from . import machine
from .assembly import Assembler, Operand, Shape, Stored, broadcast, common_shape, without_repeats
from .calls import Call, call_to
from .graphs import Ordered, in_numpy
from .machine import Do

type Rule = Callable[..., Operand]  # from an assembler's `compute` and the arguments

_ZERO, _ONE, _TWO = np.array(0.0), np.array(1.0), np.array(2.0)


def _is(array: Operand, number: float) -> bool:
    return isinstance(array, np.ndarray) and bool(np.all(without_repeats(array) == number))


def _combined(do: Do, compute: Rule, *arrays: Operand) -> Operand:
    """A sum or a product. The known terms come first, and then the others from the smallest up."""
    function, neutral = (np.add, _ZERO) if do == Do.ADD else (np.multiply, _ONE)
    terms = [without_repeats(each) for each in arrays]
    known = reduce(function, [each for each in terms if isinstance(each, np.ndarray)], neutral)
    terms = [each for each in terms if isinstance(each, Stored)]
    terms += [] if _is(np.asarray(known), float(neutral)) else [np.asarray(known)]
    return reduce(partial(compute, do), sorted(terms, key=lambda each: math.prod(each.shape)))


def _power(compute: Rule, base: Operand, exponent: Operand) -> Operand:
    if _is(exponent, 1):
        return base
    if _is(exponent, 2):
        return compute(Do.MULTIPLY, base, base)
    return compute(Do.POWER, base, exponent)


def _log1mexp(compute: Rule, x: Operand) -> Operand:
    near_zero = compute(Do.LOG, compute(Do.NEGATE, compute(Do.EXPM1, x)))
    far = compute(Do.LOG1P, compute(Do.NEGATE, compute(Do.EXP, x)))
    return compute(Do.WHERE, compute(Do.LESS, x, -_ONE), far, near_zero)


# The rule for each scalar Op that gives a number, and for each that gives true or false.
_NUMBERS: dict[scalar.ScalarOp, Do | Rule] = {
    scalar.add: partial(_combined, Do.ADD),
    scalar.mul: partial(_combined, Do.MULTIPLY),
    scalar.sub: Do.SUBTRACT,
    scalar.true_div: Do.DIVIDE,
    scalar.neg: Do.NEGATE,
    scalar.maximum: Do.MAXIMUM,
    scalar.minimum: Do.MINIMUM,
    scalar.switch: Do.WHERE,
    scalar.exp: Do.EXP,
    scalar.log: Do.LOG,
    scalar.sigmoid: Do.SIGMOID,
    scalar.expm1: Do.EXPM1,
    scalar.log1p: Do.LOG1P,
    scalar.softplus: Do.SOFTPLUS,
    scalar.sqrt: Do.SQRT,
    scalar.abs: Do.ABS,
    scalar.sign: Do.SIGN,
    scalar.floor: Do.FLOOR,
    scalar.erfc: Do.ERFC,
    scalar.gammaln: Do.LOG_GAMMA,
    scalar.psi: Do.DIGAMMA,
    scalar.cos: Do.COS,
    scalar.sin: Do.SIN,
    scalar.arcsinh: Do.ARCSINH,
    scalar.arctan2: Do.ARCTAN2,
    scalar.pow: _power,
    scalar.log1mexp: _log1mexp,
    scalar.sqr: lambda compute, x: compute(Do.MULTIPLY, x, x),
    scalar.reciprocal: lambda compute, x: compute(Do.DIVIDE, _ONE, x),
    scalar.erf: lambda compute, x: compute(Do.SUBTRACT, _ONE, compute(Do.ERFC, x)),
    scalar.arctan: lambda compute, x: compute(Do.ARCTAN2, x, _ONE),
    scalar.tanh: lambda compute, x: compute(
        Do.SUBTRACT, compute(Do.MULTIPLY, compute(Do.SIGMOID, compute(Do.ADD, x, x)), _TWO), _ONE
    ),
    scalar.clip: lambda compute, x, low, high: compute(
        Do.MINIMUM, compute(Do.MAXIMUM, x, low), high
    ),
    scalar.second: lambda compute, like, x: x,
    scalar.identity: lambda compute, x: x,
    scalar.convert_to_float64: lambda compute, x: x,
    scalar.convert_to_int64: Do.TRUNCATE,
}
_TRUTHS: dict[scalar.ScalarOp, Do | Rule] = {
    scalar.lt: Do.LESS,
    scalar.le: Do.AT_MOST,
    scalar.eq: Do.EQUAL,
    scalar.neq: Do.UNEQUAL,
    scalar.and_: Do.MULTIPLY,
    scalar.or_: Do.MAXIMUM,
    scalar.gt: lambda compute, x, y: compute(Do.LESS, y, x),
    scalar.ge: lambda compute, x, y: compute(Do.AT_MOST, y, x),
    scalar.isnan: lambda compute, x: compute(Do.UNEQUAL, x, x),
    scalar.isinf: lambda compute, x: compute(Do.EQUAL, compute(Do.ABS, x), np.array(np.inf)),
    scalar.invert: lambda compute, x: compute(Do.EQUAL, x, _ZERO),
}

# Ops that pass on their first input, that read only its shape, and that only rearrange it. A
# graph's shapes are right by construction, so they are not checked.
_PASSING = TypeCastingOp, CheckAndRaise, SpecifyShape
_MEASURING = ShapeOf, Shape_i
_TAKING = subtensor.Subtensor, subtensor.AdvancedSubtensor
_REARRANGING = elemwise.DimShuffle, Reshape, basic.Split, *_TAKING
_WRITING = subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor


class Program:
    """A `graph` whose inputs are predictors of these `shapes`, and then the `data`."""

    def __init__(self, graph: Ordered, shapes: Sequence[Shape], data: Sequence[np.ndarray]) -> None:
        self._assembler = Assembler(sum(map(math.prod, shapes)))
        self._calls: list[Call] = []  # the code holds their addresses, so they are kept alive here
        inputs: list[Operand] = [*self._assembler.predictors(shapes), *data]
        with np.errstate(all="ignore"):
            results = graph.apply(self._translate, inputs)
        self.shapes = [each.shape for each in results]
        self.arrays = self._assembler.finish(results)
        del self._assembler

    def __call__(self, thetas: Floats, index: Integers, weight: Floats) -> list[Floats]:
        """Each output for each row of `thetas`. `index` and `weight` are those of `Predictors`."""
        results = machine.run_each(thetas, index, weight, *self.arrays)
        self.raise_any_error()
        outputs, start = [], 0
        for each in self.shapes:
            end = start + math.prod(each)
            outputs.append(results[:, start:end].reshape(len(thetas), *each))
            start = end
        return outputs

    @property
    def is_portable(self) -> bool:
        """Whether its arrays hold no addresses, and so mean the same in another process."""
        return not self._calls

    def raise_any_error(self) -> None:
        """Compiled code cannot pass on an error in Python, such as Ctrl-C, so a call keeps it."""
        for call in self._calls:
            if call.errors:
                raise call.errors.pop()

    def _translate(self, node: Apply, inputs: list[Any]) -> Sequence[Operand]:
        op, stored = node.op, [isinstance(each, Stored) for each in inputs]
        if not any(stored):
            return in_numpy(node, inputs)
        if isinstance(op, _PASSING):
            return inputs[:1]
        if isinstance(op, _MEASURING):
            return in_numpy(node, [inputs[0].positions])
        if isinstance(op, _REARRANGING) and not any(stored[1:]):
            rearranged = in_numpy(node, [inputs[0].positions, *inputs[1:]])
            return [Stored(inputs[0].vector, each) for each in rearranged]
        if (result := self._instructions_for(node, inputs)) is not None:
            return [result]
        self._calls.append(call := call_to(node, inputs))
        own = [each for each in inputs if isinstance(each, Stored)]
        return self._assembler.call(call.address, call.table.ctypes.data, own, call.shapes)

    def _instructions_for(self, node: Apply, inputs: list[Any]) -> Operand | None:
        """The node's one output, or None if the machine has no operation for it."""
        op, first = node.op, inputs[0]
        if isinstance(op, elemwise.Elemwise):
            _check_broadcasting(node, inputs)
            return self._by_element(op.scalar_op, node.outputs[0], inputs)
        if isinstance(op, basic.Alloc):
            return broadcast(first, tuple(map(int, inputs[1:])))
        if isinstance(op, Sum):
            return self._reduced(Do.ADD_INTO, 0.0, first, op.axis)
        if isinstance(op, Max):
            return self._reduced(Do.MAXIMUM_INTO, -np.inf, first, op.axis)
        if isinstance(op, basic.Join | basic.MakeVector):
            return self._joined(node, inputs)
        if isinstance(op, _WRITING):
            return self._written(op, *inputs)
        if isinstance(op, _TAKING) and _is_plain_lookup(op, first):
            return self._assembler.take(first, inputs[1])
        return None

    def _by_element(
        self, op: scalar.ScalarOp, output: Any, arrays: list[Operand]
    ) -> Operand | None:
        rule, compute = (
            (_TRUTHS if output.dtype == "bool" else _NUMBERS).get(op),
            self._assembler.compute,
        )
        if rule is None:
            return None
        result = compute(rule, *arrays) if isinstance(rule, Do) else rule(compute, *arrays)
        return broadcast(result, common_shape(arrays))

    def _reduced(self, do: Do, start: float, array: Stored, axes: Shape | None) -> Stored:
        axes = tuple(range(len(array.shape))) if axes is None else axes
        if all(array.shape[axis] == 1 for axis in axes):
            return Stored(array.vector, array.positions.squeeze(axes))
        kept = [length for axis, length in enumerate(array.shape) if axis not in axes]
        result = self._assembler.copy(np.broadcast_to(start, kept))
        places = np.broadcast_to(np.expand_dims(result.positions, axes), array.shape)
        self._assembler.write(do, Stored(result.vector, places), array)
        return result

    def _joined(self, node: Apply, inputs: list[Any]) -> Stored:
        """Joining arrays that hold their own numbers shows where each one goes."""
        first = len(inputs) - sum(each.ndim == node.inputs[-1].ndim for each in node.inputs)
        numbered = [np.full(each.shape, k) for k, each in enumerate(inputs[first:])]
        (source,) = in_numpy(node, [*inputs[:first], *numbered])
        result = self._assembler.copy(np.broadcast_to(0.0, source.shape))
        for k, part in enumerate(inputs[first:]):
            places = result.positions[source == k].reshape(part.shape)
            self._assembler.write(Do.PUT, Stored(result.vector, places), part)
        return result

    def _written(self, op: Any, array: Operand, change: Operand, *index: Any) -> Stored | None:
        """A copy of the array, with the `change` added or set at the `index`."""
        is_computed = any(isinstance(each, Stored) for each in index)
        if getattr(op, "ignore_duplicates", False):
            return None
        if is_computed and (op.set_instead_of_inc or not _is_plain_lookup(op, array)):
            return None
        result = self._assembler.copy(array)
        if is_computed:
            self._assembler.add_at(result, index[0], change)
        else:
            places = result.positions[subtensor.indices_from_subtensor(index, op.idx_list)]
            do = Do.PUT if op.set_instead_of_inc else Do.ADD_INTO
            self._assembler.write(do, Stored(result.vector, np.asarray(places)), change)
        return result


def _check_broadcasting(node: Apply, arrays: list[Operand]) -> None:
    """PyTensor's gradients are right only if the graph says which axes broadcast."""
    shape = common_shape(arrays)
    for variable, array in zip(node.inputs, arrays, strict=True):
        for declared, length, whole in zip(variable.type.shape, array.shape, shape, strict=True):
            if declared != 1 and length != whole:
                raise ValueError(f"{node} broadcasts an axis that was not added, as in x[:, None].")


def _is_plain_lookup(op: Any, array: Operand) -> bool:
    """Whether the Op indexes a vector by whole numbers, and not by a slice."""
    return len(array.shape) == 1 and not isinstance(op.idx_list[0], slice)
