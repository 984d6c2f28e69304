"""The two-camera likelihood.

    log L = Σ over cells (n1 log a1 + n2 log a2 - length (a1 + a2 + ΛB)) + log Z

a1, a2 and ΛB are the rates of groups seen by camera 1 alone, by camera 2 alone and by both. Z sums,
over every pairing of the detections, the product of its pairs' weights.
"""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels import cameras
from ...survey.likelihood import Likelihood, kernel_data
from .pairs import Pairs, candidate_pairs
from .rates import Rates
from .stretches import Stretches
from .survey import CameraSurvey


@dataclass(frozen=True)
class Details:
    """The parts of the likelihood at one theta."""

    pointwise: Floats  # by stretch
    rates: Floats  # by (cell, one of a1, a2 and ΛB)
    log_weight: Floats  # by pair
    pair_chance: Floats  # by pair: the chance that it is one animal


@dataclass(frozen=True)
class PairingSum:
    """The likelihood, with what it takes to split it by stretch and by pair."""

    likelihood: Likelihood
    rates: Rates
    pairs: Pairs
    stretches: Stretches
    cell: Integers  # by detection
    camera: Integers  # by detection
    cluster_stretch: Integers

    def details(self, theta: Floats) -> Details:
        """The likelihood stretch by stretch, and what it is made of."""
        _, _, log_weight, pair_chance, cluster_log_z = self.likelihood.run(theta)
        log_rates = cameras.log_cell_rates(self.rates.cell_predictors(theta), self.rates.cells)[0]
        rates, stretches = np.exp(log_rates), self.stretches
        expected = stretches.piece_length * rates.sum(axis=1)[stretches.piece_cell]
        count = len(stretches.labels)
        pointwise = (
            np.bincount(stretches.of_detection, log_rates[self.cell, self.camera], count)
            + np.bincount(self.cluster_stretch, cluster_log_z, count)
            - np.bincount(stretches.of_piece, expected, count)
        )
        return Details(pointwise, rates, log_weight, pair_chance)


def build_pairing_sum(survey: CameraSurvey, rates: Rates, stretches: Stretches) -> PairingSum:
    """List the candidate pairs, and gather the kernel's data."""
    found, cell, pairs = survey.found, survey.detection_cell, candidate_pairs(survey)
    moved = found.position[pairs.second] - found.position[pairs.first]
    flown = survey.flight.take(found.transect[pairs.first])
    delay = flown.lag + moved / flown.speed
    by_cell = rates.stratum, rates.weights, rates.cells
    data = kernel_data(*by_cell, cell[pairs.first], cell[pairs.second], delay, *pairs.plan)
    likelihood = Likelihood(cameras.log_likelihood, rates.predictors, data)
    cluster_starts = pairs.plan[2][:-1]
    cluster_stretch = stretches.of_detection[pairs.row_detection[cluster_starts]]
    return PairingSum(likelihood, rates, pairs, stretches, cell, found.camera, cluster_stretch)
