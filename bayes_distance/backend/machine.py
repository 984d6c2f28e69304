"""One compiled function that runs every graph, as a list of instructions on vectors.

Numba takes a third of a second to compile each node of a graph. Here each *operation* is compiled
once, so a new model compiles nothing. `assembly.py` writes the instructions.

All the vectors lie in one array, the *memory*, which starts with the linear predictors. An
instruction is a row of `code`. It has an operation, a count of elements, and where in the memory
its result and its arguments start. Whole numbers and truth values are held as floats. A row of
`loops` gives a span of the instructions, which are carried out for one *block* of their elements
after another.

An array that is broadcast or indexed is first copied, in *runs* of equal length. The table `runs`
gives that length, the step within a run (0 or 1), and then each run's start.
"""

import math
from enum import IntEnum, auto

import numba
import numpy as np

from . import vectorised
from .density import gather
from .jit import Floats, Ints, inline, kernel, summing
from .kernel_op import call_address, pointer

BLOCK = 512  # elements
ALIGNMENT = 8  # vectors start at multiples of this, which suits vector instructions

OPERATION, COUNT, OUT, A, B, C = range(6)  # the columns of `code`
MOVES, COLUMNS = 4, 10  # this far on from a start's column is 1 if it moves on with the block
FIRST, END, ELEMENTS = range(3)  # the columns of `loops`
LENGTH, STEP, STARTS = range(3)  # the places in a table of runs
_ENDLESS = 2**56


class Do(IntEnum):
    """The operations. Each set is in the order of its function below."""

    # Arithmetic, on one, two or three vectors.
    MULTIPLY, ADD, SUBTRACT, DIVIDE, NEGATE = auto(), auto(), auto(), auto(), auto()
    MAXIMUM, MINIMUM, WHERE, TRUNCATE = auto(), auto(), auto(), auto()
    LESS, AT_MOST, EQUAL, UNEQUAL = auto(), auto(), auto(), auto()
    # Elementary functions.
    EXP, LOG, SIGMOID, EXPM1, LOG1P, SOFTPLUS = auto(), auto(), auto(), auto(), auto(), auto()
    POWER, SQRT, ABS, SIGN, FLOOR, ERFC = auto(), auto(), auto(), auto(), auto(), auto()
    LOG_GAMMA, DIGAMMA, COS, SIN, ARCSINH, ARCTAN2 = auto(), auto(), auto(), auto(), auto(), auto()
    # Copies from runs of the constants or of A, and then from A into runs. B is the table's start.
    LOAD, COPY, PUT, ADD_INTO, MAXIMUM_INTO = auto(), auto(), auto(), auto(), auto()
    # At the positions in the vector B, of an array that has C entries.
    TAKE, ADD_AT = auto(), auto()
    # The C function at the address B, on A and the table at the address C.
    CALL = auto()


@inline
def _arithmetic(do: int, out: Floats, a: Floats, b: Floats, c: Floats) -> None:
    each = range(len(out))
    if do == Do.MULTIPLY:
        for i in each:
            out[i] = a[i] * b[i]
    elif do == Do.ADD:
        for i in each:
            out[i] = a[i] + b[i]
    elif do == Do.SUBTRACT:
        for i in each:
            out[i] = a[i] - b[i]
    elif do == Do.DIVIDE:
        for i in each:
            out[i] = a[i] / b[i]
    elif do == Do.NEGATE:
        for i in each:
            out[i] = -a[i]
    elif do == Do.MAXIMUM:  # NaN in either gives NaN
        for i in each:
            x, y = a[i], b[i]
            out[i] = x if (x > y) | math.isnan(x) else y
    elif do == Do.MINIMUM:
        for i in each:
            x, y = a[i], b[i]
            out[i] = x if (x < y) | math.isnan(x) else y
    elif do == Do.WHERE:
        for i in each:
            x, y = b[i], c[i]
            out[i] = x if a[i] != 0 else y
    elif do == Do.TRUNCATE:
        for i in each:
            out[i] = np.trunc(a[i])
    elif do == Do.LESS:
        for i in each:
            out[i] = a[i] < b[i]
    elif do == Do.AT_MOST:
        for i in each:
            out[i] = a[i] <= b[i]
    elif do == Do.EQUAL:
        for i in each:
            out[i] = a[i] == b[i]
    elif do == Do.UNEQUAL:
        for i in each:
            out[i] = a[i] != b[i]


@inline
def _elementary(do: int, out: Floats, a: Floats, b: Floats) -> None:
    each = range(len(out))
    if do == Do.EXP:
        for i in each:
            out[i] = vectorised.exp(a[i])
    elif do == Do.LOG:
        for i in each:
            out[i] = vectorised.log(a[i])
    elif do == Do.SIGMOID:
        for i in each:
            out[i] = vectorised.sigmoid(a[i])
    elif do == Do.EXPM1:
        for i in each:
            out[i] = vectorised.expm1(a[i])
    elif do == Do.LOG1P:
        for i in each:
            out[i] = vectorised.log1p(a[i])
    elif do == Do.SOFTPLUS:
        for i in each:
            out[i] = vectorised.softplus(a[i])
    elif do == Do.POWER:
        for i in each:
            out[i] = vectorised.power(a[i], b[i])
    elif do == Do.SQRT:
        for i in each:
            out[i] = math.sqrt(a[i])
    elif do == Do.ABS:
        for i in each:
            out[i] = abs(a[i])
    elif do == Do.SIGN:
        for i in each:
            out[i] = np.sign(a[i])
    elif do == Do.FLOOR:
        for i in each:
            out[i] = np.floor(a[i])
    elif do == Do.ERFC:
        for i in each:
            out[i] = vectorised.erfc(a[i])
    elif do == Do.LOG_GAMMA:
        for i in each:
            out[i] = math.lgamma(a[i])
    elif do == Do.DIGAMMA:
        for i in each:
            out[i] = vectorised.digamma(a[i])
    elif do == Do.COS:
        for i in each:
            out[i] = math.cos(a[i])
    elif do == Do.SIN:
        for i in each:
            out[i] = math.sin(a[i])
    elif do == Do.ARCSINH:
        for i in each:
            out[i] = math.asinh(a[i])
    elif do == Do.ARCTAN2:
        for i in each:
            out[i] = math.atan2(a[i], b[i])


@inline
def _vector(address: int) -> Floats:
    """The floats from an address on. Unlike a slice, it costs nothing to make."""
    return numba.carray(pointer(address), _ENDLESS, numba.float64)


@inline
def _copy_from_runs(out: Floats, source: Floats, runs: Ints, begin: int) -> None:
    """`begin` counts the elements of earlier blocks."""
    length, step, starts = runs[LENGTH], runs[STEP], runs[STARTS:]
    if length == 1:
        for i in range(len(out)):
            out[i] = source[np.uint64(starts[np.uint64(begin + i)])]
        return
    (k, skipped), done = divmod(begin, length), 0
    while done < len(out):
        own, run = out[done : done + length - skipped], source[starts[k] + step * skipped :]
        if step:
            for i in range(len(own)):
                own[i] = run[i]
        else:
            value = run[0]
            for i in range(len(own)):
                own[i] = value
        k, skipped, done = k + 1, 0, done + len(own)


@summing
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@inline
def _write_into_runs(do: int, target: Floats, a: Floats, runs: Ints, begin: int) -> None:
    length, step, starts = runs[LENGTH], runs[STEP], runs[STARTS:]
    if do == Do.ADD_INTO and length == 1:
        for i in range(len(a)):
            target[np.uint64(starts[np.uint64(begin + i)])] += a[i]
        return
    (k, skipped), done = divmod(begin, length), 0
    while done < len(a):
        own, run = a[done : done + length - skipped], target[starts[k] + step * skipped :]
        if do == Do.ADD_INTO and step:
            for i in range(len(own)):
                run[i] += own[i]
        elif do == Do.ADD_INTO:
            run[0] += _sum(own)
        else:
            for i in range(len(own)):
                if do == Do.PUT or own[i] > run[i * step] or math.isnan(own[i]):
                    run[i * step] = own[i]
        k, skipped, done = k + 1, 0, done + len(own)


@inline
def _at_positions(do: int, out: Floats, a: Floats, positions: Floats, size: int) -> None:
    """A position that is not in the array, as NaN is not, gives NaN."""
    for i in range(len(positions)):
        position = positions[i] + size if positions[i] < 0 else positions[i]
        is_inside = 0 <= position < size
        at = np.uint64(np.int64(position) if is_inside else 0)
        if do == Do.TAKE:
            out[i] = a[at] if is_inside else math.nan
        else:
            out[at] += a[i] if is_inside else math.nan


@kernel
def _execute(memory: Floats, loops: Ints, code: Ints, all_runs: Ints, constants: Floats) -> bool:
    """Carry out the instructions. Returns whether every call succeeded."""
    base, loaded = np.int64(memory.ctypes.data), _vector(constants.ctypes.data)
    runs = numba.carray(pointer(all_runs.ctypes.data), len(all_runs), numba.int64)

    def start(k: int, column: int, begin: int) -> Floats:
        return _vector(base + 8 * (code[k, column] + begin * code[k, MOVES + column]))

    for loop in range(len(loops)):
        for begin in range(0, loops[loop, ELEMENTS], BLOCK):
            for k in range(np.uint64(loops[loop, FIRST]), np.uint64(loops[loop, END])):
                do, count = code[k, OPERATION], min(code[k, COUNT] - begin, BLOCK)
                out, a, b = start(k, OUT, begin), start(k, A, begin), start(k, B, begin)
                if do < Do.EXP:
                    _arithmetic(do, out[:count], a, b, start(k, C, begin))
                elif do < Do.LOAD:
                    _elementary(do, out[:count], a, b)
                elif do < Do.PUT:
                    source = loaded if do == Do.LOAD else a
                    _copy_from_runs(out[:count], source, runs[code[k, B] :], begin)
                elif do < Do.TAKE:
                    _write_into_runs(do, out, a[:count], runs[code[k, B] :], begin)
                elif do < Do.CALL:
                    _at_positions(do, out, a, b[:count], code[k, C])
                elif call_address(code[k, B], (a.ctypes.data, out.ctypes.data, code[k, C])):
                    return False
    return True


SIZE, FIRST_RESULT, RESULTS = range(3)  # in `sizes`: of the memory, and where its results are


@kernel
def run(eta: Floats, sizes: Ints, loops: Ints, code: Ints, runs: Ints, constants: Floats) -> Floats:
    """A program's results, end to end. They are NaN if a call failed."""
    room, results = np.empty(sizes[SIZE] + ALIGNMENT), np.empty(sizes[RESULTS])
    memory = room[-np.int64(room.ctypes.data) // 8 % ALIGNMENT :]
    for i in range(len(eta)):
        memory[i] = eta[i]
    succeeded = _execute(memory, loops, code, runs, constants)
    found = memory[sizes[FIRST_RESULT] :]
    for i in range(len(results)):
        results[i] = found[i] if succeeded else math.nan
    return results


@kernel
def value_and_gradient(
    eta: Floats, sizes: Ints, loops: Ints, code: Ints, runs: Ints, constants: Floats
) -> tuple[float, Floats]:
    """The sampler's kernel, for a program whose results are those two."""
    results = run(eta, sizes, loops, code, runs, constants)
    return results[0], results[1:]


@kernel
def with_pullback(
    eta: Floats,
    weights: Floats,
    sizes: Ints,
    loops: Ints,
    code: Ints,
    runs: Ints,
    constants: Floats,
) -> tuple[Floats, Floats]:
    """For a program that gives a vector, and then the gradient of its sum with these `weights`."""
    count = sizes[RESULTS] - len(eta)
    inputs = np.zeros(sizes[RESULTS])
    for i in range(len(eta) + len(weights)):
        inputs[i] = eta[i] if i < len(eta) else weights[i - len(eta)]
    results = run(inputs, sizes, loops, code, runs, constants)
    return results[:count], results[count:]


@kernel
def run_each(
    thetas: Floats,
    index: Ints,
    weight: Floats,
    sizes: Ints,
    loops: Ints,
    code: Ints,
    runs: Ints,
    constants: Floats,
) -> Floats:
    """The results by (draw, entry). `index` and `weight` give the predictors from theta."""
    results = np.empty((len(thetas), sizes[RESULTS]))
    for draw in range(len(thetas)):
        found = run(gather(thetas[draw], index, weight), sizes, loops, code, runs, constants)
        for i in range(len(found)):
            results[draw, i] = found[i]
    return results
