"""The distribution of the distances as they were written down, for plots and goodness of fit.

Under field errors it is not the detection function: the gradient weights it, and errors blur it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...ops.tensors import Tensor, Tensors
from ...parameters.vector import Parameters, Values
from ...survey.distributions import DistanceDistribution
from ...survey.expression import Array, Expression
from ...survey.interfaces import Predictions, Predictor
from ...survey.records import Curves
from ..field_errors.curves import RECORDED, with_field_curves
from .checks import distance_distribution
from .formula import Strip, StripFigures
from .recording import ObserversAt, Recording


class _Records(NamedTuple):
    """If observers give their own distances, a group's is that of the first who gave one."""

    by_observer: tuple[Strip, ...]
    figures: StripFigures
    even_density: Array

    def _first_is(self, j: int) -> Tensor:
        nodes, observers = self.by_observer[j].quadrature.nodes(), self.by_observer[j].observers
        if nodes.lost is None:
            return nodes.integral(observers.counted(nodes.distance, None))
        never = tuple(0 * each + 1 for each in nodes.lost)
        without = (*nodes.lost[:j], *never[j:])
        with_own = (*nodes.lost[:j], 0 * never[j], *never[j + 1 :])
        counted = [observers.counted(nodes.distance, lost) for lost in (with_own, without)]
        return nodes.integral(counted[0] - counted[1])

    def tensors(self) -> Tensors:
        density = sum(map(self._first_is, range(len(self.by_observer))))
        return {RECORDED: self.figures.level() * density / self.even_density}


@dataclass(frozen=True)
class WithFieldErrors:
    """A design's `Predictions`, with the gradient and the density of records added."""

    predictions: Predictions
    recording: Recording
    parameters: Parameters
    watching: ObserversAt
    figures_of: Callable[[pd.DataFrame], StripFigures]
    locations: Floats | None  # the distances of tracked animals

    @property
    def population(self) -> pd.DataFrame:
        return self.predictions.population

    @property
    def settings(self) -> Sequence[str]:
        return self.predictions.settings

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        own = self.predictions.predictor(frame)
        if "distance" not in frame:
            return own
        covariates, distance = frame.drop(columns="distance"), frame["distance"].abs().to_numpy()
        further = [self._records(covariates, distance)]
        if (spread := self.recording.spread) is not None:
            further.append(spread.relative(self.parameters, covariates, distance[:, None]))

        def predict(theta: Floats) -> Values:
            found = {name: array.ravel() for each in further for name, array in each(theta).items()}
            return own(theta) | found

        return predict

    def _records(self, frame: pd.DataFrame, distance: Floats) -> Expression:
        window = replace(self.recording.window, edges=None)
        exact = replace(self.recording, window=window, rounding=None)
        distance = np.maximum(distance, 1e-6 * window.right)
        givers = np.eye(len(exact.own_observers) or 1, dtype=bool)
        strips = []
        for giver in givers:
            recorded = np.where(giver, distance[:, None], np.nan)
            quadrature, places = exact.of_groups(self.parameters, frame, recorded)
            strips.append(Strip(quadrature, self.watching(places)))
        even = (2 * np.pi * distance if exact.radial else 2.0 + 0 * distance) / window.area(
            exact.radial
        )
        return Expression(_Records(tuple(strips), self.figures_of(frame), even))

    def distributions(self) -> dict[str, DistanceDistribution]:
        plain = self.predictions.distributions()["distance"]

        def of_records(frame: pd.DataFrame) -> Predictor:
            records = self._records(frame.drop(columns="distance"), frame["distance"].to_numpy())
            return lambda theta: {"p_team": records(theta)[RECORDED]}

        window, radial = self.recording.window, self.recording.radial
        fitted = distance_distribution(window, radial, plain.observed, plain.covariates, of_records)
        return {"distance": fitted}

    def curves(self) -> dict[str, Curves]:
        return with_field_curves(self.predictions.curves(), self.recording.spread, self.locations)
