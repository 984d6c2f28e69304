"""The likelihood of two unmatched lists, as graphs (see `survey/expression.py`).

    log L = Σ log a + log Z - the expected number of groups detected

A detection's a is the intensity of groups that are recorded as it, and by its observer alone. Z
sums, over every pairing, the product of its pairs' weights. A pair's weight is the intensity of
groups that are recorded as both of its detections, over the product of their a.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensor
from ...backend.pairing import LogPairingSum
from ...data.arrays import Floats, Integers
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters
from ...survey.expression import Array
from .line import Line
from .pairs import Pairs, Stretches
from .strata import EFFECT

GROUPS_PER_AREA = "groups_per_area"  # an output by cell, in squared distance units

# Outputs over the groups in the strip. Only some models have the last three.
AVERAGES = ("p_detect", "g0", "esw", "esw_observer", "availability", "surface_time", "dive_time")


def log_normal_density(x: Tensor, sd: Tensor) -> Tensor:
    """That of a normal variable with a mean of zero."""
    return -((x / sd) ** 2) / 2 - pt.log(sd * math.sqrt(2 * math.pi))


class GroupDensity(NamedTuple):
    """D by cell. The strata's effects leave the region's density as it is: see `strata.py`."""

    log_density: Array
    effects: Array  # by stratum, as are their weights in the region
    weights: Array
    stratum: Array  # by cell

    @classmethod
    def of(
        cls, parameters: Parameters, line: Line, frame: pd.DataFrame, stratum: Integers | None
    ) -> "GroupDensity":
        """For each row of `frame`. With no `stratum`, it is that of the whole region."""
        rows, weights = Rows(parameters), line.stratum_weight
        density = rows.add("group_density", frame, offset=-math.log(parameters.units.area_factor()))
        has_effects = EFFECT in parameters.blocks and stratum is not None
        effects = rows.latent(EFFECT) if has_effects else rows.constant(0 * weights)
        of_row = np.zeros(len(frame)) if stratum is None else stratum
        return cls(
            rows.predictors(density), rows.predictors(effects), weights, of_row.astype(np.int64)
        )

    def __call__(self) -> Tensor:
        relative = pt.exp(self.effects)
        return pt.exp(self.log_density) * (relative / (self.weights * relative).sum())[self.stratum]

    def log_at(self, theta: Floats) -> Floats:
        """Its log, in NumPy."""
        effects = self.effects(theta)
        log_mean = np.logaddexp.reduce(effects + np.log(self.weights))
        return self.log_density(theta) + (effects - log_mean)[self.stratum]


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
        log_z = LogPairingSum()(log_weight, *self.plan)[2]
        terms = self.zeros[self.stretch_of_detection].inc(log_alone)
        terms = terms[self.stretch_of_cluster].inc(log_z)
        return terms[self.stretch_of_piece].inc(-self.piece_length * detected[self.piece_cell])
