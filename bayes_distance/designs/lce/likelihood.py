"""The two-camera likelihood from its accelerator, and its parts. `formula.py` defines it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels import camera_images, cameras
from ...survey.expression import Expression
from ...survey.likelihood import Kernel, Likelihood, kernel_data
from .formula import likelihood_record
from .pairs import Pairs, TooDenseError, candidate_pairs
from .rates import Rates
from .stretches import Stretches
from .survey import CameraSurvey


@dataclass(frozen=True)
class Details:
    """The parts of the likelihood at one theta."""

    pointwise: Floats  # by stretch
    rates: Floats  # by (cell, one of a1, a2 and ΛB)
    log_weight: Floats  # by pair, and then for any that only fill the plan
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
        _, _, log_weight, pair_chance, cluster_log_z, *own_rates = self.likelihood.run(theta)
        log_rates = cameras.log_cell_rates(self.rates.cell_predictors(theta), self.rates.cells)[0]
        log_single = own_rates[0] if own_rates else log_rates[self.cell, self.camera]
        rates, stretches = np.exp(log_rates), self.stretches
        expected = stretches.piece_length * rates.sum(axis=1)[stretches.piece_cell]
        count = len(stretches.labels)
        pointwise = (
            np.bincount(stretches.of_detection, log_single, count)
            + np.bincount(self.cluster_stretch, cluster_log_z, count)
            - np.bincount(stretches.of_piece, expected, count)
        )
        return Details(pointwise, rates, log_weight, pair_chance[: len(self.pairs)])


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
        by_detection = bounds, found.camera, found.across
        data = kernel_data(*by_cell, *by_detection, first, second, cell[first], delay, *pairs.plan)
    cluster_starts = pairs.plan[2][:-1]
    cluster_stretch = stretches.of_detection[pairs.row_detection[cluster_starts]]

    def expression() -> Expression:
        return Expression(
            likelihood_record(survey, rates, stretches, pairs, delay, cluster_stretch)
        )

    likelihood = Likelihood(kernel, rates.predictors, data, expression=expression)
    return likelihood, PairingSum(
        likelihood, rates, pairs, stretches, cell, found.camera, cluster_stretch
    )
