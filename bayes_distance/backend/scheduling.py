"""Put a program's instructions in order, and give each of its vectors a place in the memory.

Instructions on long vectors of one length are joined in a *loop*, which the machine runs block by
block. What a loop computes only for itself then needs room for one block, and stays in the
processor's cache.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..data.arrays import Integers
from .machine import ALIGNMENT, BLOCK, COLUMNS, COUNT, MOVES, OPERATION, OUT, Do

PREDICTORS = 0  # the number of the vector that holds them


class Place(NamedTuple):
    """A vector from some `start`. An instruction goes through it `in_order`, or else at will."""

    vector: int
    start: int = 0
    in_order: bool = True


class Instruction(NamedTuple):
    """An operation on so many `elements`. Its first argument is where the result goes."""

    do: Do
    elements: int
    arguments: tuple[Place | int, ...]

    @property
    def places(self) -> list[Place]:
        """Where it writes, and then where it reads."""
        return [each for each in self.arguments if isinstance(each, Place)]

    @property
    def loop_length(self) -> int:
        """All the instructions that fit in one block can share a loop."""
        return max(self.elements, BLOCK)


type Loop = list[Instruction]


def schedule(
    instructions: Sequence[Instruction],
    copies: Mapping[int, Instruction],
    sizes: Sequence[int],
    results: int,
) -> tuple[Integers, Integers, Integers]:
    """The machine's `sizes`, `loops` and `code` for a program whose last vector is `results`.

    `copies` are by vector. They only put an array in order, and are made afresh in each loop that
    reads them, since that is quicker than keeping them.
    """
    sizes = list(sizes)
    needed = _needed_for(results, instructions, copies)
    loops = [_with_copies(loop, copies, sizes) for loop in _in_loops(needed, copies)]
    in_blocks = _in_blocks(loops) - {PREDICTORS, results}
    starts, size = _lay_out(loops, sizes, in_blocks, results)

    code = []
    for instruction in (instruction for loop in loops for instruction in loop):
        row = [0] * COLUMNS
        row[OPERATION], row[COUNT] = instruction.do, instruction.elements
        for column, each in enumerate(instruction.arguments, OUT):
            if isinstance(each, Place):
                row[column] = starts[each.vector] + each.start
                row[MOVES + column] = each.in_order and each.vector not in in_blocks
            else:
                row[column] = each
        code.append(row)
    ends = np.cumsum([len(loop) for loop in loops])
    table = [
        (end - len(loop), end, loop[0].loop_length) for loop, end in zip(loops, ends, strict=True)
    ]
    return (
        np.array([size, starts[results], sizes[results]], dtype=np.int64),
        np.array(table, dtype=np.int64).reshape(-1, 3),
        np.array(code, dtype=np.int64).reshape(-1, COLUMNS),
    )


def _sources(instruction: Instruction, copies: Mapping[int, Instruction]) -> Iterator[Place]:
    """Its places, with each copy replaced by what that is a copy of."""
    for place in instruction.places:
        yield from copies[place.vector].places[1:] if place.vector in copies else [place]


def _needed_for(
    results: int, instructions: Sequence[Instruction], copies: Mapping[int, Instruction]
) -> list[Instruction]:
    wanted, needed = {results}, []
    for instruction in reversed(instructions):
        if instruction.elements and instruction.places[0].vector in wanted:
            needed.append(instruction)
            wanted.update(place.vector for place in _sources(instruction, copies))
    return needed[::-1]


def _in_loops(instructions: list[Instruction], copies: Mapping[int, Instruction]) -> list[Loop]:
    """The shortest loop that can start is run first, so that the long ones gather more work."""
    lengths = [instruction.loop_length for instruction in instructions]
    last_writer: dict[int, int] = {}
    waits_for: list[list[tuple[int, bool]]] = []  # earlier ones, and whether a loop can hold both
    for k, instruction in enumerate(instructions):
        waits_for.append([])
        for place in _sources(instruction, copies):
            if (writer := last_writer.get(place.vector)) is not None:
                is_in_step = place.in_order and place == instructions[writer].arguments[0]
                waits_for[k].append((writer, is_in_step or lengths[k] == BLOCK))
        last_writer[instruction.places[0].vector] = k

    done: set[int] = set()
    loops, waiting = [], list(range(len(instructions)))
    while waiting:
        length = min(lengths[k] for k in waiting if all(j in done for j, _ in waits_for[k]))
        taken: dict[int, Instruction] = {}
        for k in (k for k in waiting if lengths[k] == length):
            if all(j in done or (can_share and j in taken) for j, can_share in waits_for[k]):
                taken[k] = instructions[k]
        loops.append([*taken.values()])
        done |= taken.keys()
        waiting = [k for k in waiting if k not in taken]
    return loops


def _with_copies(loop: Loop, copies: Mapping[int, Instruction], sizes: list[int]) -> Loop:
    """The loop with its own version of each copy that it reads, whose size is added to `sizes`."""
    own: dict[Place | int, Place] = {}
    whole = []
    for instruction in loop:
        for place in instruction.places:
            if place.vector in copies and place not in own:
                own[place], copy = Place(len(sizes)), copies[place.vector]
                sizes.append(copy.elements)
                whole.append(copy._replace(arguments=(own[place], *copy.arguments[1:])))
        arguments = tuple(own.get(each, each) for each in instruction.arguments)
        whole.append(instruction._replace(arguments=arguments))
    return whole


def _in_blocks(loops: list[Loop]) -> set[int]:
    """The vectors that only one long loop uses, and only in order. They need just one block."""
    users: dict[int, set[int | None]] = defaultdict(set)
    for k, loop in enumerate(loops):
        for place in (place for instruction in loop for place in instruction.places):
            suits = place == Place(place.vector) and loop[0].elements > BLOCK
            users[place.vector].add(k if suits else None)
    return {vector for vector, own in users.items() if len(own) == 1 and None not in own}


def _lay_out(
    loops: list[Loop], sizes: list[int], in_blocks: set[int], results: int
) -> tuple[dict[int, int], int]:
    """Each vector's start in the memory, and the memory's size. A free place is used again."""
    room = [ALIGNMENT * math.ceil(size / ALIGNMENT) for size in sizes]
    starts, size = {PREDICTORS: 0, results: room[PREDICTORS]}, room[PREDICTORS] + room[results]
    vectors = [[{place.vector for place in each.places} for each in loop] for loop in loops]
    last_use = {vector: own for loop in vectors for own in loop for vector in own}
    free: dict[int | None, list[int]] = defaultdict(list)  # by room, and under None for a block
    for loop, by_instruction in zip(loops, vectors, strict=True):
        until_its_end = []  # a long loop comes back to these for its next block
        for own in by_instruction:
            for vector in (each for each in own if each not in starts):
                kind = None if vector in in_blocks else room[vector]
                if not free[kind]:
                    free[kind], size = [size], size + (BLOCK if kind is None else kind)
                starts[vector] = free[kind].pop()
            for vector in (each for each in own if last_use[each] is own and each != results):
                if vector in in_blocks:
                    free[None].append(starts[vector])
                elif loop[0].elements > BLOCK:
                    until_its_end.append(vector)
                else:
                    free[room[vector]].append(starts[vector])
        for vector in until_its_end:
            free[room[vector]].append(starts[vector])
    return starts, size
