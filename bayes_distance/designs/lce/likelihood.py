"""The two-camera likelihood.

    log L = Σ over cells (n1 log a1 + n2 log a2 - length (a1 + a2 + ΛB)) + log Z

a1, a2 and ΛB are the rates of groups seen by camera 1 alone, by camera 2 alone and by both. Z sums,
over every pairing of the detections, the product of its pairs' weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from ...core.likelihood import Likelihood
from ...kernels import cameras, pairing
from ...kernels.linear import gather, scatter
from ...ops.pairing import LogPairingSum, PairWeights
from ...parameters.vector import Parameters
from .pairs import candidate_pairs, cut_stretches
from .parameters import PREDICTORS, predictor_matrix
from .strata import EFFECT, StratifiedParameters, log_mean_effect
from .survey import CameraSurvey


@dataclass(frozen=True)
class Details:
    """The parts of the likelihood at one theta."""

    pointwise: np.ndarray  # by stretch
    rates: np.ndarray  # by (cell, one of a1, a2 and ΛB)
    log_weight: np.ndarray  # by pair
    pair_chance: np.ndarray  # by pair: the chance that it is one animal


class CameraLikelihood(Likelihood):
    """The cells' terms, plus log Z of the pairs' weights."""

    def __init__(self, parameters: Parameters, survey: CameraSurvey) -> None:
        found, cells = survey.found, survey.cells
        self.pairs = pairs = candidate_pairs(survey)
        self.stretches = cut_stretches(survey, pairs)
        self._cell, self._camera = survey.detection_cell, found.camera

        flown = survey.flight.take(cells.transect)
        counts = [np.bincount(self._cell[found.camera == j], minlength=len(cells)) for j in (0, 1)]
        columns = [cells.length, flown.lag, flown.speed, flown.half_width, *counts]
        self.cells = np.column_stack(columns).astype(float)  # as kernels/cameras.py reads them

        pair_cells = np.column_stack([self._cell[pairs.first], self._cell[pairs.second]])
        moved = found.position[pairs.second] - found.position[pairs.first]
        flown = survey.flight.take(found.transect[pairs.first])
        delay = flown.lag + moved / flown.speed
        data = (self.cells, pair_cells.astype(np.int64), delay, *pairs.plan)
        matrix = predictor_matrix(parameters, cells.covariates, survey.cameras)
        super().__init__(LogPairingSum, matrix, data)
        self._weights_data, self._plan = self.data[:3], self.data[3:]

    def cell_predictors(self, theta: np.ndarray) -> np.ndarray:
        """The predictors by (cell, parameter)."""
        return self.predictors(theta).reshape(-1, PREDICTORS)

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        eta = self.predictors(theta)
        terms, index, jacobian = cameras.pair_weights(eta, *self._weights_data)
        log_weight, cell_terms = terms[: len(self.pairs)], terms[len(self.pairs) :]
        log_z, pair_chance, _ = pairing.log_pairing_sum(log_weight, *self._plan)
        slope_in_terms = np.concatenate([pair_chance, np.ones(len(cell_terms))])
        slope_in_eta = scatter(slope_in_terms, index, jacobian, eta)
        return log_z + cell_terms.sum(), self._slope_in_theta(slope_in_eta, theta)

    def _slope_in_theta(self, slope_in_eta: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return scatter(slope_in_eta, self.index, self.weight, theta)

    def _kernels(self) -> list[tuple[Any, Sequence[np.ndarray]]]:
        return [(PairWeights.kernel, self._weights_data), (LogPairingSum.kernel, self._plan)]

    def graph(self, eta: TensorVariable, data: Sequence[TensorVariable]) -> TensorVariable:
        cells, pair_cells, delay, *plan = data
        terms = PairWeights()(eta, cells, pair_cells, delay)[0]
        pair_count = delay.shape[0]
        return LogPairingSum()(terms[:pair_count], *plan)[0] + terms[pair_count:].sum()

    def details(self, theta: np.ndarray) -> Details:
        """The likelihood stretch by stretch, and what it is made of."""
        eta, stretches = self.predictors(theta), self.stretches
        log_weight = cameras.pair_weights(eta, *self._weights_data)[0][: len(self.pairs)]
        _, pair_chance, cluster_log_z = pairing.log_pairing_sum(log_weight, *self._plan)
        rates = cameras.cell_rates(eta, self.cells)[0]
        log_single_rate = np.log(rates[self._cell, self._camera])
        expected = stretches.piece_length * rates.sum(axis=1)[stretches.piece_cell]
        count = len(stretches.labels)
        pointwise = (
            np.bincount(stretches.of_detection, log_single_rate, count)
            + np.bincount(stretches.of_cluster, cluster_log_z, count)
            - np.bincount(stretches.of_piece, expected, count)
        )
        return Details(pointwise, rates, log_weight, pair_chance)


class StratifiedLikelihood(CameraLikelihood):
    """The same, with u_s - log Σ w_k exp(u_k) added to each cell's log density. See strata.py."""

    def __init__(self, parameters: StratifiedParameters, survey: CameraSurvey) -> None:
        super().__init__(parameters, survey)
        self._effects, self._stratum_weights = parameters.slices[EFFECT], parameters.weights
        self._predictor_count = len(self.index)
        self._is_density = np.zeros(len(self.index))
        self._is_density[cameras.DENSITY :: PREDICTORS] = 1.0

        # Each density row of the sparse matrix gains its stratum's effect.
        own_effect = np.repeat(self._effects.start + survey.cell_stratum, PREDICTORS)
        index = np.column_stack([self.index, own_effect])
        weight = np.column_stack([self.weight, self._is_density])
        # The graph sees theta only through this matrix, so further rows hand it the effects.
        shape = len(self._stratum_weights), index.shape[1]
        effect_index, effect_weight = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        effect_index[:, 0] = np.arange(self._effects.start, self._effects.stop)
        effect_weight[:, 0] = 1.0
        self.index = np.vstack([index, effect_index])
        self.weight = np.vstack([weight, effect_weight])

    @property
    def arrays(self) -> list[np.ndarray]:
        return [*super().arrays, self._is_density, self._stratum_weights]

    def predictors(self, theta: np.ndarray) -> np.ndarray:
        eta = gather(theta, self.index, self.weight)[: self._predictor_count]
        eta[cameras.DENSITY :: PREDICTORS] -= log_mean_effect(
            theta[self._effects], self._stratum_weights
        )
        return eta

    def _slope_in_theta(self, slope_in_eta: np.ndarray, theta: np.ndarray) -> np.ndarray:
        effects, weights = theta[self._effects], self._stratum_weights
        share_of_total = weights * np.exp(effects - log_mean_effect(effects, weights))
        slope_in_effects = -share_of_total * (slope_in_eta @ self._is_density)
        return super()._slope_in_theta(np.concatenate([slope_in_eta, slope_in_effects]), theta)

    def graph(self, eta: TensorVariable, data: Sequence[TensorVariable]) -> TensorVariable:
        *pooled_data, is_density, weights = data
        count = is_density.shape[0]
        predictors, effects = eta[:count], eta[count:]
        log_mean = (weights * effects.exp()).sum().log()
        return super().graph(predictors - is_density * log_mean, pooled_data)


def build_likelihood(parameters: Parameters, survey: CameraSurvey) -> CameraLikelihood:
    """The likelihood that suits these parameters."""
    if isinstance(parameters, StratifiedParameters):
        return StratifiedLikelihood(parameters, survey)
    return CameraLikelihood(parameters, survey)
