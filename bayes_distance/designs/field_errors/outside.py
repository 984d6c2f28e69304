"""Data from outside the survey, such as calibration trials, as further observations of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...abundance.density.exposure import with_unsighted
from ...abundance.population import ObservationModel
from ...data.arrays import Floats, Integers
from ...data.formatting import number
from ...ops.tensors import Tensors, pt
from ...parameters.vector import Parameters
from ...survey.expression import LOG_LIKELIHOOD, Record
from ...survey.records import Replicate


class OutsideData(Protocol):
    """A table whose observations follow the survey's own."""

    @property
    def labels(self) -> list[str]:
        """A name for each observation."""

    @property
    def covariates(self) -> Mapping[str, pd.DataFrame]:
        """For each parameter that it informs, what that parameter's formula reads."""

    def record(self, parameters: Parameters) -> Record:
        """Its log-likelihood, by observation."""

    def observed(self) -> Replicate:
        """Its summary for predictive checks."""

    def replicate(
        self, parameters: Parameters, theta: Floats, rng: np.random.Generator
    ) -> Replicate:
        """The same summary of a simulated table."""


class Joined(NamedTuple):
    """A record (see `survey/expression.py`) whose observations are its parts', in turn."""

    parts: tuple[Record, ...]

    def tensors(self) -> Tensors:
        outputs = [part.tensors() for part in self.parts]
        terms = pt.concatenate([each[LOG_LIKELIHOOD] for each in outputs])
        return outputs[0] | {LOG_LIKELIHOOD: terms}


def joined_record(own: Record, outside: Sequence[OutsideData], parameters: Parameters) -> Record:
    """The survey's `own` likelihood, followed by those of the `outside` data."""
    return Joined((own, *(part.record(parameters) for part in outside))) if outside else own


def joined_frames(
    frames: Mapping[str, pd.DataFrame], outside: Sequence[OutsideData]
) -> dict[str, pd.DataFrame]:
    """What each formula learns its levels and scales from: the survey, and the `outside` data."""
    joined = dict(frames)
    for part in outside:
        for name in joined.keys() & part.covariates.keys():
            own = part.covariates[name]
            if len(own.columns):
                joined[name] = with_unsighted(joined[name][list(own)], own)
    return joined


def unit_warnings(source: str, distance: Floats, truncation: float) -> list[str]:
    """A warning if a table's distances are of quite another size than the survey's strip."""
    near, far = np.quantile(distance, [0.05, 0.95])
    if len(distance) < 5 or (far > truncation / 5 and near < 2 * truncation):
        return []
    return [
        f"{source}: nearly all of its distances are from {number(near)} to {number(far)}, but the "
        f"survey's strip ends at {truncation:g}. If the two are in different units, abundance may "
        "be far out. Give every table in the unit of the sightings."
    ]


def informed_by(outside: Sequence[OutsideData]) -> list[str]:
    """The parameters that these tables inform."""
    return [name for part in outside for name in part.covariates]


def joined_labels(own: Sequence[str], outside: Sequence[OutsideData]) -> list[str]:
    """The names of all the observations."""
    return [*own, *(label for part in outside for label in part.labels)]


def outside_values(outside: Sequence[OutsideData]) -> list[list[float]]:
    """The data as plain values, by which fits are known to be of the same data."""
    return [array.tolist() for part in outside for array in part.observed().arrays.values()]


@dataclass(frozen=True)
class WithOutsideData:
    """A design's `ObservationModel` (see `abundance/population.py`), whose checks cover `outside`
    too.
    """

    watching: ObservationModel
    outside: Sequence[OutsideData]
    parameters: Parameters

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> pd.DataFrame:
        return self.watching.observe(theta, donors, rng)

    def as_table(self, records: pd.DataFrame, donors: Integers) -> pd.DataFrame:
        return self.watching.as_table(records, donors)

    def summarise(
        self, records: pd.DataFrame, theta: Floats, rng: np.random.Generator
    ) -> Replicate:
        own = self.watching.summarise(records, theta, rng)
        return merged(
            [own, *(part.replicate(self.parameters, theta, rng) for part in self.outside)]
        )

    def observed(self) -> Replicate:
        return merged([self.watching.observed(), *(part.observed() for part in self.outside)])


def merged(parts: Sequence[Replicate]) -> Replicate:
    """One summary of the survey's own data and the outside data."""
    return Replicate(
        {name: array for part in parts for name, array in part.arrays.items()},
        {name: value for part in parts for name, value in part.statistics.items()},
        np.concatenate([part.by_observation for part in parts]),
        parts[0].sightings,
    )
