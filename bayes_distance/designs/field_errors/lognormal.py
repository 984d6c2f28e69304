"""A group at the true distance y is recorded at r, with log r ~ Normal(log(bias × y), sd)."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...ops.tensors import Tensor, pt
from ...parameters.curves import predictors_of
from ...parameters.vector import Parameters
from ...survey.expression import Array

BIAS, SD = "distance_bias", "distance_sd"
_NEGLIGIBLE = 1e-7  # of an interval's far end: a near end of 0 has no log


class Lognormal(NamedTuple):
    """A record (see `survey/expression.py`) by row. Its methods take logs by (row, node)."""

    log_bias: Array
    log_sd: Array

    @classmethod
    def at(cls, parameters: Parameters, frame: pd.DataFrame) -> "Lognormal":
        """The errors for each row of covariates."""
        return cls(predictors_of(parameters, BIAS, frame), predictors_of(parameters, SD, frame))

    def standardised(self, log_recorded: Tensor, log_true: Tensor) -> Tensor:
        """The error in standard deviations."""
        return (log_recorded - self.log_bias[:, None] - log_true) * pt.exp(-self.log_sd)[:, None]

    def log_density(self, log_recorded: Tensor, log_true: Tensor) -> Tensor:
        """log K(r | y) for an exact record."""
        z = self.standardised(log_recorded, log_true)
        return -(z**2) / 2 - (self.log_sd[:, None] + log_recorded + math.log(2 * math.pi) / 2)

    def below(self, log_limit: Tensor, log_true: Tensor) -> Tensor:
        """The probability of a record under a limit."""
        return pt.erfc(-self.standardised(log_limit, log_true) / math.sqrt(2)) / 2

    def above(self, log_limit: Tensor, log_true: Tensor) -> Tensor:
        """The probability of a record over a limit."""
        return pt.erfc(self.standardised(log_limit, log_true) / math.sqrt(2)) / 2

    def probability(self, log_lower: Tensor, log_upper: Tensor, log_true: Tensor) -> Tensor:
        """K for a record between two limits. It is taken from the nearer tail, to stay accurate."""
        lower, upper = (self.standardised(end, log_true) for end in (log_lower, log_upper))
        near, far = pt.maximum(lower, -upper), pt.maximum(upper, -lower)
        return (pt.erfc(near / math.sqrt(2)) - pt.erfc(far / math.sqrt(2))) / 2


def log_limits(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The logs of the ends of intervals that may start at 0."""
    return np.log(np.maximum(lower, _NEGLIGIBLE * upper)), np.log(upper)
