"""The Op for the sum over all pairings."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorLike, TensorVariable

from ..data import limits
from ..data.arrays import Integers
from ..data.errors import InputError
from ..kernels import pairing
from .base import KernelOp, Shape, Tensors, require_float64


class LogPairingSum(KernelOp):
    """From `(log_weight, *plan_sweep(first, second))` to log Z, its gradient, and its terms.

    The gradient is each pair's share of Z, and there is a term for each cluster of pairs.
    """

    kernel = staticmethod(pairing.log_pairing_sum)
    outputs = (pt.dscalar, pt.dvector, pt.dvector)

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [(), shapes[0], (shapes[3][0] - 1,)]

    def first_pullback(
        self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable
    ) -> TensorVariable:
        return cotangent * outputs[1]

    def pullback(
        self, inputs: Tensors, outputs: Tensors, cotangents: Tensors
    ) -> list[TensorVariable]:
        of_total, of_shares, of_clusters = cotangents
        if of_clusters.type != disconnected_type:
            _, order, rows, clusters = inputs
            starts = rows[clusters[:-1], pairing.PAIR]
            cluster = pt.zeros_like(order)[starts].inc(1).cumsum() - 1  # in the sweep's order
            by_pair = pt.zeros_like(inputs[0])[order].set(of_clusters[cluster])
            of_total = by_pair if of_total.type == disconnected_type else of_total + by_pair
        return super().pullback(inputs, outputs, [of_total, of_shares])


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
