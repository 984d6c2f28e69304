"""Two differentiable functions of tensors, for models of your own."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike
from pytensor.tensor.variable import TensorVariable

from .backend import pairing
from .backend.kernel_op import Tensor, require_float64
from .backend.pairing import LogPairingSum
from .data import limits
from .data.arrays import Integers
from .data.errors import InputError

__all__ = ["expm_product", "log_pairings"]


def expm_product(start: TensorLike, steps: TensorLike) -> TensorVariable:
    """The row vector `start` × exp(`steps[0]`) × exp(`steps[1]`) × ..., differentiable in both.

    Parameters
    ----------
    start : tensor of shape (k,)
    steps : tensor of shape (n, k, k)
        Any real matrices, such as a Markov chain's generator times each step's duration.

    Examples
    --------
    >>> from bayes_distance.ops import expm_product
    >>> expm_product([1.0, 0.0], [[[-1.0, 1.0], [0.0, 0.0]]]).eval().round(4)
    array([0.3679, 0.6321])
    """
    require_float64("expm_product")
    start, steps = pt.as_tensor_variable(start), pt.as_tensor_variable(steps)
    sizes = {*start.type.shape, *steps.type.shape[1:]} - {None}
    if start.ndim != 1 or steps.ndim != 3 or len(sizes) > 1 or 0 in sizes:
        raise InputError(
            f"expm_product: start has the shape {start.type.shape} and steps {steps.type.shape}. "
            "Give the shapes (k,) and (n, k, k)."
        )
    if "complex" in start.dtype + steps.dtype:
        raise InputError("expm_product: it takes no complex numbers. Give real ones.")
    size = start.shape[0]
    steps = pt.specify_shape(steps, (None, size, size))  # for shapes that are known only when run
    start, steps = start.astype("float64"), steps.astype("float64")
    # A step of zeros comes first, since a scan needs at least one.
    factors = pt.linalg.expm(pt.concatenate([pt.zeros((1, size, size)), steps]))
    path = pytensor.scan(_times, factors, [start], return_updates=False)
    return pt.specify_shape(path[-1], start.type.shape)


def _times(matrix: Tensor, row: Tensor) -> Tensor:
    return pt.specify_shape((row[:, None] * matrix).sum(axis=0), row.type.shape)


def log_pairings(log_weight: TensorLike, first: ArrayLike, second: ArrayLike) -> TensorVariable:
    """log Z, where Z sums over every pairing the product of its pairs' weights.

    A pairing uses each detection at most once, and the empty one counts as 1. The gradient in
    `log_weight[k]` is the probability that pair k is in the pairing.

    Parameters
    ----------
    log_weight : tensor of shape (pairs,)
    first, second : arrays of whole numbers
        Candidate k joins detection `first[k]` of one set with `second[k]` of the other. The pairs
        may come in any order, but each set must be numbered along the line: the cost doubles with
        each detection that lies between a detection's first and last candidates.

    Examples
    --------
    >>> import numpy as np
    >>> from bayes_distance.ops import log_pairings
    >>> float(np.exp(log_pairings(np.zeros(4), [0, 0, 1, 1], [0, 1, 0, 1]).eval()).round(9))
    7.0
    """
    require_float64("log_pairings")
    weights = pt.as_tensor_variable(log_weight)
    rows, columns = _ranks(first, "first"), _ranks(second, "second")
    count = len(rows)
    if len(columns) != count or weights.ndim != 1 or weights.type.shape[0] not in (None, count):
        raise InputError(
            f"log_pairings: first has {count} entries, second {len(columns)}, and log_weight the "
            f"shape {weights.type.shape}. Give three vectors with an entry for each pair."
        )
    if len(set(zip(rows, columns, strict=True))) < count:
        raise InputError("log_pairings: a pair is listed twice. Keep one, with the summed weight.")
    weights = pt.specify_shape(weights.astype("float64"), count)
    if not count:
        return weights.sum()
    band_rows, band_columns, position = _band(rows, columns)
    plan = pairing.plan_sweep(band_rows, band_columns)
    _refuse_wide(plan[1][:, pairing.WIDTH], plan[2])
    # Pairs that only fill the band have a weight of zero.
    filled = pt.constant(np.full(len(band_rows), -np.inf))[position].set(weights)
    return LogPairingSum()(filled, *plan)[0]


def _ranks(given: ArrayLike, name: str) -> Integers:
    """The detections numbered 0, 1, ... in their order."""
    if isinstance(given, Variable):
        if not hasattr(given, "data"):
            raise InputError(f"{name}: the pairs cannot be symbolic. Give a NumPy array.")
        given = given.data
    numbers = np.asarray(given)
    is_whole = numbers.dtype.kind in "iuf" and bool(np.all(numbers % 1 == 0))
    if numbers.ndim != 1 or not is_whole or (numbers < 0).any():
        raise InputError(f"{name}: give a vector of whole numbers from 0, one for each pair.")
    return np.unique(numbers, return_inverse=True)[1].astype(np.int64)


def _band(rows: Integers, columns: Integers) -> tuple[Integers, Integers, Integers]:
    """The fewest pairs that hold these, in runs that only move forwards, and each one's place."""
    lowest, beyond = pairing.enclosing_runs(rows, columns)
    width = beyond - lowest
    if width.sum() > limits.MAX_WINDOW * (len(width) + columns.max() + 1):  # too many even to list
        raise _too_wide()
    start = np.cumsum(width) - width
    band_rows = np.repeat(np.arange(len(width)), width)
    band_columns = np.arange(width.sum()) - (start - lowest)[band_rows]
    return band_rows, band_columns, start[rows] + columns - lowest[rows]


def _refuse_wide(width: Integers, clusters: Integers) -> None:
    if width.max() > limits.MAX_WINDOW:
        raise _too_wide()
    if np.add.reduceat(2**width, clusters[:-1]).max() > limits.MAX_STATES:
        raise _too_wide()


def _too_wide() -> InputError:
    return InputError(
        f"log_pairings: the exact sum can handle a window of {limits.MAX_WINDOW} detections, and "
        f"{limits.MAX_STATES * 8 >> 30} GiB for an unbroken run, and these pairs need more. Number "
        "the detections along the line, or leave out the pairs that are far apart."
    )
