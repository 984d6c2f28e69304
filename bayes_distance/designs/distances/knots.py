"""The likelihood of many exact records under errors, by interpolation between a few.

Errors make a record's log-likelihood a smooth function of its distance. So for groups that share
their covariates and history, it is worked out at Chebyshev knots and interpolated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from ...data.arrays import Flags, Floats
from ...ops.tensors import Tensors
from ...survey.expression import LOG_LIKELIHOOD, Array, Record
from .formula import distinct_records
from .recording import Recording

_KNOTS = 32

type RecordOf = Callable[[pd.DataFrame, Floats, Flags], Record]  # covariates, distances, histories


class BetweenKnots(NamedTuple):
    """A record (see `survey/expression.py`) whose terms are weighted sums of another's."""

    at_knots: Record
    knots: Array  # by (group, knot)
    weights: Array
    offset: Array

    def tensors(self) -> Tensors:
        terms = self.at_knots.tensors()[LOG_LIKELIHOOD]
        return {LOG_LIKELIHOOD: (terms[self.knots] * self.weights).sum(axis=1) + self.offset}


def chebyshev_weights(x: Floats, count: int) -> tuple[Floats, Floats]:
    """Knots that span `x`, and the weights by (x, knot) that interpolate a polynomial there."""
    middle, half, points = (x.max() + x.min()) / 2, np.ptp(x) / 2, chebyshev.chebpts2(count)
    to_series = np.linalg.inv(chebyshev.chebvander(points, count - 1))
    weights = chebyshev.chebvander((x - middle) / half, count - 1) @ to_series
    return np.clip(middle + half * points, x.min(), x.max()), weights


def through_knots(
    recording: Recording, record_of: RecordOf, frame: pd.DataFrame, recorded: Floats, seen: Flags
) -> Record:
    """`record_of` these groups, interpolated where that applies and saves time."""
    is_exact = recording.rounding is None and recording.window.edges is None
    if not (recording.field.are_noisy and is_exact) or recording.own_observers:
        return record_of(frame, recorded, seen)
    groups, count = len(frame), _KNOTS * recording.fineness
    first, kind = distinct_records(frame, np.zeros((groups, 1)), seen)
    if len(distinct_records(frame, recorded, seen)[0]) < 2 * count * len(first):
        itself = np.arange(groups)[:, None]  # so that the structure is the same for any data
        whole = record_of(frame, recorded, seen)
        return BetweenKnots(whole, itself, np.ones(itself.shape), np.zeros(groups))

    # Square roots space the knots more closely near the line.
    roots, weights = chebyshev_weights(np.sqrt(recorded[:, 0]), count)
    knots, at = roots**2, np.repeat(first, count)
    at_knots = record_of(frame.iloc[at], np.tile(knots, len(first))[:, None], seen[at])
    # At points the density has the factor r, whose log is not smooth at 0, so it is put in exactly.
    offset = np.log(recorded[:, 0]) - weights @ np.log(knots)
    positions = count * kind[:, None] + np.arange(count)
    return BetweenKnots(at_knots, positions, weights, offset if recording.radial else 0 * offset)
