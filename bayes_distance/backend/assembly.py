"""Write a program for `machine.py`, one operation on arrays at a time.

While it is written, an array is either *known*, as data are, or `Stored`: it will be computed, and
all that is known is where each of its elements will lie. Reshaping, broadcasting and indexing only
rearrange those positions, and so cost nothing until the elements are read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..data.arrays import Integers
from .machine import STARTS, Do
from .scheduling import PREDICTORS, Instruction, Place, schedule

type Shape = tuple[int, ...]


class Stored(NamedTuple):
    """An array whose elements are at these `positions` in one of the program's vectors."""

    vector: int
    positions: Integers

    @property
    def shape(self) -> Shape:
        """That of the array."""
        return self.positions.shape


type Operand = Stored | np.ndarray


def broadcast(array: Operand, shape: Shape) -> Operand:
    """As in NumPy."""
    if array.shape == shape:
        return array
    if isinstance(array, Stored):
        return Stored(array.vector, np.broadcast_to(array.positions, shape))
    return np.broadcast_to(array, shape)


def common_shape(arrays: Sequence[Operand]) -> Shape:
    """The one that they broadcast to."""
    shapes = {each.shape for each in arrays}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def without_repeats(array: Operand) -> Operand:
    """The inverse of `broadcast`, with a length of 1 on each axis that was broadcast."""
    if isinstance(array, Stored):
        return Stored(array.vector, _without_repeats(array.positions))
    return _without_repeats(array)


def _without_repeats(array: np.ndarray) -> np.ndarray:
    if all(array.strides):
        return array
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def _runs_of(positions: Integers) -> Integers:
    """The table of runs that visits these positions in order, in runs that are long."""
    positions = np.atleast_1d(positions.squeeze())
    distinct, length, step = _without_repeats(positions), 1, 0
    for axes in range(1, positions.ndim + 1 if positions.size else 0):  # as many as a run can take
        whole, own = math.prod(positions.shape[-axes:]), math.prod(distinct.shape[-axes:])
        if own > 1 and (own < whole or (np.diff(distinct.reshape(-1, own)) != 1).any()):
            break
        length, step = whole, int(own > 1)
    return np.concatenate([[length, step], positions.flat[::length]])


@dataclass
class _Pool[T: np.generic]:
    """Arrays end to end, with each distinct one only once."""

    dtype: type[T]
    starts: dict[bytes, int] = field(default_factory=dict)
    size: int = 0

    def start_of(self, array: np.ndarray) -> int:
        content = array.astype(self.dtype, copy=False).tobytes()
        if content not in self.starts:
            self.starts[content], self.size = self.size, self.size + array.size
        return self.starts[content]

    def joined(self) -> np.ndarray:
        return np.frombuffer(b"".join(self.starts), self.dtype).copy()


class Assembler:
    """Its methods add instructions and return their result. Equal ones are added once."""

    def __init__(self, predictors: int) -> None:
        self._sizes = [predictors]  # by vector
        self._instructions: list[Instruction] = []
        self._copies: dict[int, Instruction] = {}  # see `schedule`
        self._made: dict[object, Place] = {}
        self._constants, self._runs = _Pool(np.float64), _Pool(np.int64)
        self._counting = np.arange(max(predictors, 2**14))

    def predictors(self, shapes: Sequence[Shape]) -> list[Stored]:
        """The program's input, as arrays that lie end to end."""
        return self._split(PREDICTORS, shapes)

    def compute(self, do: Do, *arrays: Operand) -> Operand:
        """An operation on each element. What all of its arguments repeat is computed once."""
        distinct = [without_repeats(each) for each in arrays]
        shape = common_shape(distinct)
        places = [self._in_order(broadcast(each, shape)) for each in distinct]
        if (key := (do, shape, *places)) not in self._made:
            self._made[key] = Place(self._vector(math.prod(shape)))
            self._add(do, math.prod(shape), self._made[key], *places)
        return broadcast(
            Stored(self._made[key].vector, self._positions(shape)), common_shape(arrays)
        )

    def copy(self, array: Operand) -> Stored:
        """A new array, which the next two methods may then change."""
        return Stored(self._joined([array]), self._positions(array.shape))

    def write(self, do: Do, target: Stored, array: Operand) -> None:
        """Put or add each element of `array` in its place in `target`, which may have repeats."""
        source = self._in_order(broadcast(array, target.shape))
        runs = self._runs.start_of(_runs_of(target.positions))
        self._add(do, target.positions.size, _at_will(target.vector), source, runs)

    def add_at(self, target: Stored, positions: Stored, array: Operand) -> None:
        """Add to a vector at `positions` that are computed."""
        read = self._in_order(broadcast(array, positions.shape)), self._in_order(positions)
        count, size = positions.positions.size, target.positions.size
        self._add(Do.ADD_AT, count, _at_will(target.vector), *read, size)

    def take(self, array: Operand, positions: Stored) -> Stored:
        """The elements of a vector at `positions` that are computed."""
        count, source = positions.positions.size, _at_will(self._joined([array]))
        out = Place(self._vector(count))
        self._add(Do.TAKE, count, out, source, self._in_order(positions), array.shape[0])
        return Stored(out.vector, self._positions(positions.shape))

    def call(
        self, function: int, table: int, arrays: Sequence[Stored], shapes: Sequence[Shape]
    ) -> list[Stored]:
        """Arrays of these `shapes` from a C function. It reads and writes arrays end to end."""
        source, vector = self._joined(arrays), self._vector(sum(map(math.prod, shapes)))
        self._add(Do.CALL, 1, _at_will(vector), _at_will(source), function, table)
        return self._split(vector, shapes)

    def finish(self, results: Sequence[Operand]) -> tuple[np.ndarray, ...]:
        """The arguments of `machine.run` after the predictors."""
        vector = self._joined(results)
        scheduled = schedule(self._instructions, self._copies, self._sizes, vector)
        return *scheduled, self._runs.joined(), self._constants.joined()

    def _positions(self, shape: Shape, start: int = 0) -> Integers:
        """Positions that follow each other. They are all views of one array."""
        end = start + math.prod(shape)
        if end > len(self._counting):
            self._counting = np.arange(2 * end)
        return self._counting[start:end].reshape(shape)

    def _split(self, vector: int, shapes: Sequence[Shape]) -> list[Stored]:
        starts = np.cumsum([0, *map(math.prod, shapes)])
        return [
            Stored(vector, self._positions(s, at)) for s, at in zip(shapes, starts, strict=False)
        ]

    def _joined(self, arrays: Sequence[Operand]) -> int:
        """A new vector that holds the `arrays` end to end."""
        vector, start = self._vector(sum(math.prod(each.shape) for each in arrays)), 0
        for array in arrays:
            do, elements, *read = self._reading(array)
            self._add(do, elements, Place(vector, start), *read)
            start += elements
        return vector

    def _in_order(self, array: Operand) -> Place:
        """The array's elements one after another, from a copy if they are not so already."""
        if isinstance(array, Stored):
            positions = array.positions
            if positions.base is self._counting and positions.flags.c_contiguous and positions.size:
                return Place(array.vector, positions.item(0))
        do, elements, *read = key = self._reading(array)
        if key not in self._made:
            self._made[key] = out = Place(self._vector(elements))
            self._copies[out.vector] = Instruction(do, elements, (out, *read))
        return self._made[key]

    def _reading(self, array: Operand) -> tuple[Do, int, Place | int, int]:
        """The operation, the count and the arguments that copy an array's elements in order."""
        if isinstance(array, Stored):
            runs = self._runs.start_of(_runs_of(array.positions))
            return Do.COPY, array.positions.size, _at_will(array.vector), runs
        distinct = _without_repeats(array)
        table = _runs_of(np.broadcast_to(self._positions(distinct.shape), array.shape))
        table[STARTS:] += self._constants.start_of(distinct)
        return Do.LOAD, array.size, 0, self._runs.start_of(table)

    def _vector(self, size: int) -> int:
        self._sizes.append(size)
        return len(self._sizes) - 1

    def _add(self, do: Do, elements: int, *arguments: Place | int) -> None:
        self._instructions.append(Instruction(do, elements, arguments))


def _at_will(vector: int) -> Place:
    return Place(vector, in_order=False)
