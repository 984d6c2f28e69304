"""What follows from the parameters: detection, density and abundance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...abundance import total_tensors
from ...abundance.tally import Tally
from ...abundance.weighting import DETECTION
from ...data.arrays import Floats
from ...kernels import pairing
from ...ops.tensors import Tensor, Tensors
from ...parameters.priors import Bounded
from ...parameters.vector import Values
from ...survey.expression import LOG_LIKELIHOOD, Expression
from ...survey.interfaces import TotalInputs
from ..pairings.estimator import Details, LineEstimator
from ..pairings.formula import GROUPS_PER_AREA
from ..pairings.pairs import Pairs
from .formula import AVERAGES, density_record, population_record
from .survey import ObserverSurvey


@dataclass(frozen=True)
class ObserverEstimator(LineEstimator[ObserverSurvey]):
    """See `LineEstimator`. `expression` is the likelihood's, and `tally` has the multipliers."""

    candidates: Pairs
    expression: Expression
    tally: Tally

    @property
    def pairs(self) -> Pairs:
        return self.candidates

    @cached_property
    def population(self) -> Expression:
        """The groups in the strip and their detection, without the sum over pairings."""
        return Expression(population_record(self.survey, self.parameters))

    @cached_property
    def _density(self) -> Expression:
        return Expression(density_record(self.survey, self.parameters))

    def details(self, theta: Floats) -> Details:
        survey, found = self.survey, self.expression(theta)
        log_weight = np.array(found["log_weight"])
        probability = pairing.log_pairing_sum(log_weight, *self.pairs.plan)[1][: len(self.pairs)]
        p_seen = found["p"][survey.conditions.class_of_cell[survey.detection_cell], survey.kind]
        results = {name: found[name] for name in ("n_covered", *AVERAGES)}
        return Details(found[LOG_LIKELIHOOD], log_weight, probability, p_seen, results)

    def groups_per_area(self, thetas: Floats) -> Floats:
        return np.array([self._density(theta)[GROUPS_PER_AREA] for theta in thetas])

    def size_weights(self, shares: Floats, details: Details) -> Floats:
        weight = shares / details.p_seen
        return weight * shares.sum() / weight.sum()

    def detection(self, theta: Floats) -> dict[str, float]:
        averages = self.population(theta)
        return {name: float(averages[name]) for name in DETECTION}

    def detection_tensors(self, theta: Tensor) -> Tensors:
        found = self.population.tensors(theta)
        return {name: found[name] for name in (*DETECTION, GROUPS_PER_AREA)}

    @property
    def multipliers(self) -> Mapping[str, Bounded | float]:
        return self.tally.multipliers.priors

    def divisor(
        self, draws: int, rng: np.random.Generator | None, given: Values | None
    ) -> tuple[Floats, Values]:
        return self.tally.divisor(draws, rng, given)

    def divisor_tensor(self, inputs: TotalInputs) -> Tensor:
        return total_tensors.divisors(self.tally.multipliers, inputs.variables)

    def region(self) -> object:
        return [super().region(), self.tally.terms()]

    def described(self) -> dict[str, np.ndarray]:
        side = np.array(["left", "", "right"])[self.survey.side.astype(int) + 1]
        sides = {"side": side} if self.survey.sides_watched == 2 else {}
        return super().described() | sides | {"distance": self.survey.distance}
