"""The detection functions at given true distances, for curves and simulation."""

from typing import NamedTuple

import pandas as pd

from ...data.arrays import Floats
from ...ops.tensors import Tensors, pt
from ...parameters.vector import Parameters, Values
from ...survey.expression import Array, Expression
from ..distances.formula import Observers, Strip
from ..distances.pair import Logistic, Pair
from .form import Form


class _Functions(NamedTuple):
    distance: Array  # by (row, 1)
    observers: Observers
    peak: Strip | None
    recapture: Logistic | None  # in a trial survey

    def tensors(self) -> Tensors:
        y, level = self.distance, 1.0 if self.peak is None else self.peak.p_detect()[:, None]
        functions = {"p_team": level * self.observers.counted(y, None)}
        if self.recapture is not None:
            functions["p_1_given_2"] = self.recapture(y)
        if isinstance(self.observers, Pair):
            functions |= self.observers.functions(y, level)
        return {name: pt.flatten(each) for name, each in functions.items()}


class Detection:
    """Probabilities of detection for each row of `frame` at its `distance`."""

    def __init__(
        self, form: Form, parameters: Parameters, frame: pd.DataFrame, distance: Floats
    ) -> None:
        quadrature, places = form.recording.at(frame, distance)
        is_trial = form.configuration == "trial"
        functions = _Functions(
            distance=quadrature.distance,
            observers=form.watching(parameters, places),
            peak=form.peak(parameters, frame),
            recapture=Logistic(form.logit(parameters, places, 0)) if is_trial else None,
        )
        self._expression = Expression(functions)

    def __call__(self, theta: Floats) -> Values:
        """`p_team`, and where they are defined `p_1`, `p_2`, the conditionals and `delta`."""
        return self._expression(theta)
