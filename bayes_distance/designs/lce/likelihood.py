"""The two-camera likelihood from its accelerator, and its parts. `formula.py` defines it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels import camera_images, cameras
from ...survey.expression import Expression
from ...survey.likelihood import Kernel, Likelihood, kernel_data
from ..pairings.estimator import Details
from ..pairings.pairs import Pairs, TooDenseError
from ..pairings.stretches import Stretches
from .formula import likelihood_record
from .pairs import candidate_pairs
from .rates import Rates
from .survey import CameraSurvey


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
        _, _, log_weight, pair_probability, cluster_log_z, *own_rates = self.likelihood.run(theta)
        eta, cells = self.rates.cell_predictors(theta), self.rates.cells
        log_rates = cameras.log_cell_rates(eta, cells)[0]
        log_single = own_rates[0] if own_rates else log_rates[self.cell, self.camera]
        rates, stretches = np.exp(log_rates), self.stretches
        expected = stretches.piece_length * rates.sum(axis=1)[stretches.piece_cell]
        count = len(stretches.labels)
        pointwise = (
            np.bincount(stretches.of_detection, log_single, count)
            + np.bincount(self.cluster_stretch, cluster_log_z, count)
            - np.bincount(stretches.of_piece, expected, count)
        )
        groups_per_length = 2 * cells[:, cameras.HALF_WIDTH] * np.exp(eta[:, cameras.DENSITY])
        p_seen = (rates.sum(axis=1) / groups_per_length)[self.cell]
        return Details(pointwise, log_weight, pair_probability[: len(self.pairs)], p_seen)


@dataclass(frozen=True)
class NoSum(Sequence[Floats]):
    """Stands for the sum of a survey that is too dense, and for its data. Reading those refuses."""

    refusal: str

    def refuse(self) -> NoReturn:
        """Say where the survey is too dense, and what to do."""
        raise TooDenseError(self.refusal)

    def __len__(self) -> NoReturn:
        self.refuse()

    def __getitem__(self, at: object) -> NoReturn:
        self.refuse()


def build_likelihood(
    survey: CameraSurvey, rates: Rates, stretches: Stretches
) -> tuple[Likelihood, PairingSum | NoSum]:
    """List the candidate pairs, and gather the kernel's data."""
    try:
        pairs = candidate_pairs(survey)
    except TooDenseError as error:
        missing = NoSum(str(error))
        return Likelihood(cameras.log_likelihood, rates.predictors, missing), missing
    found, cell, first, second = survey.found, survey.detection_cell, pairs.first, pairs.second
    flown = survey.flight.take(found.transect[first])
    delay = flown.lag + (found.position[second] - found.position[first]) / flown.speed
    by_cell = rates.stratum, rates.weights, rates.cells
    kernel: Kernel
    if found.across is None:
        kernel = cameras.log_likelihood
        data = kernel_data(*by_cell, cell[first], cell[second], delay, *pairs.plan)
    else:
        kernel = camera_images.log_likelihood
        bounds = np.searchsorted(cell, np.arange(len(survey.cells) + 1))
        by_detection = bounds, found.observer, found.across
        data = kernel_data(*by_cell, *by_detection, first, second, cell[first], delay, *pairs.plan)
    cluster_stretch = stretches.of_detection[pairs.cluster_detection]

    def expression() -> Expression:
        return Expression(likelihood_record(survey, rates, stretches, pairs, delay))

    likelihood = Likelihood(kernel, rates.predictors, data, expression=expression)
    return likelihood, PairingSum(
        likelihood, rates, pairs, stretches, cell, found.observer, cluster_stretch
    )
