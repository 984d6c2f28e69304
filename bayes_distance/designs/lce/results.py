"""What follows from the parameters: probabilities of detection, density and abundance."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats
from ...kernels import cameras
from ...ops.tensors import Tensor, Tensors
from ...parameters.vector import Values
from ...survey.expression import Expression
from ..pairings.estimator import Details, LineEstimator
from ..pairings.pairs import Pairs
from .formula import cells_record
from .likelihood import NoSum, PairingSum
from .rates import Rates, in_covered_strip
from .survey import CameraSurvey


@dataclass(frozen=True)
class CameraEstimator(LineEstimator[CameraSurvey]):
    """See `LineEstimator`."""

    rates: Rates
    sum_if_possible: PairingSum | NoSum

    @property
    def pairing_sum(self) -> PairingSum:
        """The exact sum, or a refusal if the survey is too dense for it."""
        if isinstance(self.sum_if_possible, NoSum):
            self.sum_if_possible.refuse()
        return self.sum_if_possible

    @property
    def pairs(self) -> Pairs:
        return self.pairing_sum.pairs

    def details(self, theta: Floats) -> Details:
        return self.pairing_sum.details(theta)

    def _predictors(self, thetas: Floats) -> Floats:
        return np.array([self.rates.cell_predictors(theta) for theta in thetas])

    def groups_per_area(self, thetas: Floats) -> Floats:
        return np.exp(self._predictors(thetas)[..., cameras.DENSITY])

    def in_strip(self, thetas: Floats) -> Values:
        return in_covered_strip(self._predictors(thetas), self.rates.cells)

    def detection(self, theta: Floats) -> dict[str, float]:
        results = in_covered_strip(self.rates.cell_predictors(theta), self.rates.cells)
        return {name: float(results[name]) for name in ("esw", "g0", "p_detect")}

    def detection_tensors(self, theta: Tensor) -> Tensors:
        return Expression(cells_record(self.rates)).tensors(theta)

    def described(self) -> dict[str, np.ndarray]:
        across = self.survey.found.across
        return super().described() | ({} if across is None else {"across": across})
