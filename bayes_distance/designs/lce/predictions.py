"""Predictions at given covariates, and the curves that are plotted from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.errors import InputError, suggest
from ...kernels import cameras
from ...parameters.vector import Parameters, Values
from ...survey.distributions import DistanceDistribution
from ...survey.interfaces import Predictor
from ...survey.records import Curves
from .parameters import linear_predictors
from .rates import Rates, detection_probabilities
from .survey import CameraSurvey

_SETTINGS = {"lag": cameras.LAG, "speed": cameras.SPEED, "half_width": cameras.HALF_WIDTH}


@dataclass(frozen=True)
class CameraPredictions:
    """See `Predictions`."""

    survey: CameraSurvey
    parameters: Parameters
    rates: Rates
    settings = tuple(_SETTINGS)

    @property
    def population(self) -> pd.DataFrame:
        covariates, survey = self.survey.cells.covariates, self.survey
        if not len(self.rates.weights) or "stratum" in covariates:
            return covariates
        stratum = pd.Categorical.from_codes(survey.cell_stratum, pd.Index(survey.effort.strata))
        return covariates.assign(stratum=stratum)

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        return _predictor(self.survey, self.parameters, self.rates, frame)

    def distributions(self) -> dict[str, DistanceDistribution]:
        """None, since a camera's detection does not depend on distance."""
        return {}

    def curves(self) -> dict[str, Curves]:
        return _curves(self.survey.flight.lag.max())


def _predictor(
    survey: CameraSurvey, parameters: Parameters, rates: Rates, frame: pd.DataFrame
) -> Predictor:
    """Predictions for each row of `frame`. A setting that it lacks is the survey's median."""
    predictors = linear_predictors(parameters, frame, survey.observers)
    cells = np.tile(np.median(rates.cells, axis=0), (len(frame), 1))
    for name, column in _SETTINGS.items():
        if name in frame:
            cells[:, column] = frame[name]
    stratum = _strata_of(frame, survey.effort.strata)
    weights = rates.weights
    if stratum is None:  # with no effects, density is the region's
        stratum, weights = np.zeros(len(frame), dtype=np.int64), np.zeros(0)
    # The correlation is over the animals that could be seen: those within max_move of the strip.
    half_width = cells[:, cameras.HALF_WIDTH]
    in_strip = half_width / (half_width + survey.max_move)

    def predict(theta: np.ndarray) -> Values:
        eta = cameras.with_strata(predictors(theta), stratum, weights)
        probabilities = detection_probabilities(eta, cells)
        p1, p2, both = (in_strip * probabilities[name] for name in ("p_1", "p_2", "p_both"))
        return probabilities | {
            "group_density": np.exp(eta[:, cameras.DENSITY]) * parameters.units.area_factor(),
            "surface_fraction": expit(eta[:, cameras.SURFACE]),
            "movement": np.exp(eta[:, cameras.MOVEMENT]),
            "p_2_given_1": both / p1,
            "correlation": (both - p1 * p2) / np.sqrt(p1 * (1 - p1) * p2 * (1 - p2)),
        }

    return predict


def _strata_of(frame: pd.DataFrame, strata: list[str]) -> np.ndarray | None:
    """Each row's stratum, if `frame` names them."""
    if "stratum" not in frame:
        return None
    labels = np.asarray(frame["stratum"], dtype=object)
    stratum = pd.Index(strata).get_indexer(labels)
    if (stratum < 0).any():
        label = labels[np.argmin(stratum)]
        raise InputError(f"covariates: '{label}' is not a stratum. {suggest(label, strata)}")
    return stratum


def _curves(longest_lag: float) -> dict[str, Curves]:
    """Recapture and correlation against the lag."""
    lags = np.linspace(0.1, 1.25, 60) ** 2 * longest_lag
    x_label = "Lag between the cameras (s)"
    return {
        "detection": Curves(
            "lag",
            lags,
            x_label,
            "Probability that camera 2 sees an animal",
            {"p_2_given_1": "Given that camera 1 saw it", "p_2": "Any animal in the strip"},
        ),
        "dependence": Curves(
            "lag",
            lags,
            x_label,
            "Correlation between the cameras",
            {"correlation": "Correlation"},
            reference=0,
        ),
    }
