"""Detection at given covariates, and the curves that are plotted."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...ops.tensors import Tensors, pt
from ...parameters.vector import Parameters, Values
from ...survey.distributions import DistanceDistribution
from ...survey.expression import Array, Expression
from ...survey.interfaces import Predictor
from ...survey.records import Curves
from ..distances.detectability import FormulaStrips
from ..distances.formula import Strip
from ..distances.pair import Pair
from ..distances.records import RECORDED
from .formula import figures_record, watching
from .survey import ObserverSurvey


class _Functions(NamedTuple):
    distance: Array  # by (row, 1)
    observers: Pair

    def tensors(self) -> Tensors:
        found = {"p_team": self.observers.counted(self.distance, None)}
        found |= self.observers.functions(self.distance)
        return {name: pt.flatten(each) for name, each in found.items()}


class _Records(NamedTuple):
    """The density of recorded distances, as the mean of the two observers' detection."""

    by_observer: tuple[Strip, ...]
    window: Array

    def tensors(self) -> Tensors:
        densities = []
        for j, (quadrature, observers) in enumerate(self.by_observer):
            nodes = quadrature.nodes()
            densities.append(nodes.integral(observers.each(nodes.distance, None)[j]))
        return {RECORDED: self.window * (densities[0] + densities[1]) / 2}


def detection_functions(
    survey: ObserverSurvey, parameters: Parameters, frame: pd.DataFrame, distance: Floats
) -> Expression:
    """`p_team`, `p_1`, `p_both` and so on, for each row of `frame` at its true `distance`."""
    nodes, places = survey.recording.at(frame, distance)
    return Expression(_Functions(nodes.distance, watching(survey, parameters, places)))


@dataclass(frozen=True)
class ObserverPredictions:
    """The design's `Predictions`. `unit` is that of distance."""

    survey: ObserverSurvey
    parameters: Parameters
    unit: str
    settings: tuple[str, ...] = ()

    @property
    def population(self) -> pd.DataFrame:
        return self.survey.conditions.frame.iloc[self.survey.condition].reset_index(drop=True)

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """The strip's figures. A column `distance` adds the detection functions there."""
        survey, parameters = self.survey, self.parameters
        covariates = frame.drop(columns="distance", errors="ignore")
        strips = FormulaStrips(lambda rows: figures_record(survey, parameters, rows), covariates)
        curves = []
        if "distance" in frame:
            distance = frame["distance"].abs().to_numpy()
            functions = detection_functions(survey, parameters, covariates, distance)
            curves = [functions, self._records(covariates, distance)]

        def predict(theta: Floats) -> Values:
            results = strips(theta)
            results["esw_1"], results["esw_2"] = results.pop("esw_observer").T
            for each in curves:
                results |= each(theta)
            return results

        return predict

    def _records(self, frame: pd.DataFrame, distance: Floats) -> Expression:
        window = replace(self.survey.recording.window, edges=None)
        exact = replace(self.survey.recording, window=window, rounding=None)
        distance, strips = np.maximum(distance, 1e-6 * window.right), []
        for giver in np.eye(2, dtype=bool):
            recorded = np.where(giver, distance[:, None], np.nan)
            quadrature, places = exact.of_groups(self.parameters, frame, recorded)
            strips.append(Strip(quadrature, watching(self.survey, self.parameters, places)))
        return Expression(_Records(tuple(strips), float(window.right - window.left)))

    def distributions(self) -> dict[str, DistanceDistribution]:
        """There are none to test, since a group's two records are not independent."""
        return {}

    def curves(self) -> dict[str, Curves]:
        """The detection functions, the conditional ones and δ."""
        survey, window = self.survey, self.survey.recording.window
        along = "distance", np.linspace(0, window.right, 61), window.label(False, self.unit)
        first, second = (f"Observer {name}" for name in survey.observers)
        lines = {RECORDED: "Expected records, scaled", "p_team": "Either observer"}
        detection = Curves(
            *along,
            "Probability of detection",
            lines | {"p_1": first, "p_2": second},
            survey.distance,
            window.histogram_edges(len(survey.distance)),
            data_label="Records, scaled",
            caption="Detection at each true distance, over a histogram of both observers' recorded "
            "distances. The histogram should follow the expected records, which allow for errors.",
        )
        conditional = Curves(
            *along,
            "Probability of detection, given the other's",
            {"p_1_given_2": first, "p_2_given_1": second},
            caption="Each observer's probability of detecting a group that the other detected.",
        )
        y_label = "δ: duplicates, relative to independence"
        is_one = "dependence" not in self.parameters.blocks
        dependence = Curves(*along, y_label, {"delta": "δ"}, reference=1, is_assumed=is_one)
        return {"detection": detection, "conditional": conditional, "dependence": dependence}
