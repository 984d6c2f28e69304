"""The likelihood of two unmatched lists, as records (see `survey/expression.py`).

    log L = Σ log a + log Z - the expected number of groups detected

A detection's a is the intensity of groups that are recorded as it, and by its observer alone. Z
sums, over every pairing, the product of its pairs' weights. A pair's weight is the intensity of
groups that are recorded as both of its detections, over the product of their a.
"""

import math
from typing import NamedTuple

import numpy as np

from ...ops.tensors import Tensor, pt
from ...survey.expression import Array
from .pairs import Pairs
from .stretches import Stretches

GROUPS_PER_AREA = "groups_per_area"  # an output by cell, in squared distance units


def log_normal_density(x: Tensor, sd: Tensor) -> Tensor:
    """That of a normal variable with a mean of zero."""
    return -((x / sd) ** 2) / 2 - pt.log(sd * math.sqrt(2 * math.pi))


class Strata(NamedTuple):
    """The strata's effects on density, their weights in the region, and each cell's stratum."""

    effects: Array
    weights: Array
    of_cell: Array

    def relative(self) -> Tensor:
        """What multiplies each cell's density. It leaves the region's density as it is."""
        relative = pt.exp(self.effects)
        return (relative / (self.weights * relative).sum())[self.of_cell]


class Pairings(NamedTuple):
    """The candidate pairs and the plan of their sum. All are data, so one graph serves any survey.

    The likelihood has a term for each stretch, and a piece is the part of a stretch in one cell.
    """

    first: Array
    second: Array
    fillers: Array
    plan: tuple[Array, ...]
    stretch_of_detection: Array
    stretch_of_cluster: Array
    stretch_of_piece: Array
    piece_cell: Array
    piece_length: Array
    zeros: Array  # by stretch

    @classmethod
    def of(cls, pairs: Pairs, stretches: Stretches) -> "Pairings":
        """Those of one survey."""
        return cls(
            first=pairs.first,
            second=pairs.second,
            fillers=pairs.fillers,
            plan=tuple(pairs.plan),
            stretch_of_detection=stretches.of_detection,
            stretch_of_cluster=stretches.of_detection[pairs.cluster_detection],
            stretch_of_piece=stretches.of_piece,
            piece_cell=stretches.piece_cell,
            piece_length=stretches.piece_length,
            zeros=np.zeros(len(stretches.labels)),
        )

    def log_weights(self, log_alone: Tensor, log_twice: Tensor) -> Tensor:
        """Those of the plan's pairs, from the log intensities of detections and of candidates."""
        log_weight = log_twice - log_alone[self.first] - log_alone[self.second]
        return pt.concatenate([log_weight, self.fillers])

    def log_likelihood(self, log_alone: Tensor, log_weight: Tensor, detected: Tensor) -> Tensor:
        """By stretch. `detected` is the groups that are detected per unit of length, by cell."""
        from ...ops.pairing_sum import LogPairingSum  # PyTensor is slow to import

        log_z = LogPairingSum()(log_weight, *self.plan)[2]
        terms = self.zeros[self.stretch_of_detection].inc(log_alone)
        terms = terms[self.stretch_of_cluster].inc(log_z)
        return terms[self.stretch_of_piece].inc(-self.piece_length * detected[self.piece_cell])
