"""A whole design, as it would stand in `bayes_distance/designs/passes.py`.

One observer searches each strip three times, and the column `times` says in how many of those
passes each group was seen. The passes are independent, and share one logistic detection function.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ..abundance.density.likelihood import with_unsighted
from ..abundance.population import Records, rows_of, with_covariates
from ..abundance.tally import Tally
from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats, Integers
from ..parameters.blocks import Parameter
from ..parameters.curves import predictors_of
from ..parameters.vector import Values
from ..survey.design import Formulas, Frames
from ..survey.expression import Array, Expression, Graph
from ..survey.interfaces import Curves, Predictor, Replicate
from .distances.covariates import detection_parameter, read_group_covariates
from .distances.design import MatchedDesign
from .distances.groups import Groups, sighting_rows
from .distances.integrals import Places
from .distances.likelihood import Along, DistanceLikelihood, Lost
from .distances.pair import logit_of
from .distances.recording import Recording
from .distances.simulation import distance_statistics
from .distances.window import DistanceSpec

PASSES = 3


class Searcher(NamedTuple):
    """The mathematics. These are the `Observers` of `distances/likelihood.py`."""

    logit: Along

    def history(self, y: Tensor, seen: tuple[Tensor, ...], lost: Lost) -> Tensor:
        p, times = pt.sigmoid(self.logit(y)), seen[0]
        return p**times * (1 - p) ** (PASSES - times)

    def counted(self, y: Tensor, lost: Lost) -> Tensor:
        return 1 - pt.sigmoid(-self.logit(y)) ** PASSES

    def each(self, y: Tensor, lost: Lost) -> list[Tensor]:
        return [self.counted(y, lost)]


class SeenAtAll(NamedTuple):
    """The graph of the detection function, for plots and predictions."""

    searcher: Searcher
    distance: Array

    def tensors(self) -> Tensors:
        return {"p_team": self.searcher.counted(self.distance, None)[:, 0]}


class PassesDesign(MatchedDesign[DistanceSpec]):
    """Bins, field errors, effort, totals and density models all come from its base class."""

    name, label, title = "passes", "Passes", "survey in three passes"
    spec_class = DistanceSpec

    def read(self) -> None:
        table, self.observers = self.inputs.data, ["1"]
        rows = sighting_rows(table, self.summary.warnings)
        self.groups = Groups(rows[:, None], np.ones((len(rows), 1), bool), self.observers, False)
        self.select()
        self.record_with(self.read_recording(has_key=False))
        self.tally = self.read_tally(self.groups.seen[:, 0])
        self.observed, self.times = self.chosen.distance, table.numbers("times", self.rows)
        is_wrong = ~np.isin(self.times, range(1, PASSES + 1))
        table.refuse(is_wrong, "times", "{cell} is not 1, 2 or 3. Correct it.", self.rows)

    def declare(self) -> list[Parameter]:
        return [detection_parameter("~ distance"), *self.field.declared]

    def read_covariates(self, formulas: Formulas) -> Frames:
        self.check_field_formulas(formulas)
        table, rows = self.inputs.data, self.chosen.rows
        self.population = read_group_covariates(formulas, table, rows, self.effort, ["times"])
        sighted = self.population.assign(distance=self.observed)
        everywhere = with_unsighted(sighted, self.unsighted.assign(distance=0.0))
        return {"detection": everywhere} | self.field_frames(everywhere.drop(columns="distance"))

    def observers_at(self, places: Places) -> Searcher:
        return Searcher(logit_of(self.parameters, places, self.observers, 0, self.truncation))

    def graph(self, recording: Recording | None = None) -> Graph:
        recording, parameters, groups = (
            recording or self.recording,
            self.parameters,
            self.population,
        )
        own, at = recording.of_groups(parameters, groups, self.observed[:, None])
        strip = recording.integrals(parameters, groups, self.observers, self.observers_at)
        each = np.arange(len(groups))
        return DistanceLikelihood(own, self.observers_at(at), (self.times,), strip, each)

    def functions(self, frame: pd.DataFrame, distance: Floats) -> Predictor:
        nodes, places = self.recording.at(frame, distance)
        return Expression(SeenAtAll(self.observers_at(places), nodes.distance))

    def curves(self) -> dict[str, Curves]:
        return self.with_field_curves({"detection": self.detection_curves({"p_team": "Fitted"})})

    def watching(self, population: pd.DataFrame, tally: Tally) -> "Searching":
        return Searching(self, population, tally)

    def modelled(self) -> object:
        return self.as_modelled(self.name, self.times)

    def description(self) -> str:
        return ", ".join(["three passes", *self.describe_distances()])

    @classmethod
    def placeholders(cls, spec: DistanceSpec, covariates: pd.DataFrame) -> pd.DataFrame:
        return super().placeholders(spec, covariates).assign(times=1)


@dataclass(frozen=True)
class Searching:
    """The simulator, which is an `ObservationModel`. It does not use the graph that it checks."""

    design: PassesDesign
    population: pd.DataFrame
    tally: Tally

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> Records:
        placed = self.design.placement.place(theta, self.population, donors, rng)
        groups = self.population.iloc[donors[placed.animal]].assign(distance=placed.distance)
        logit = predictors_of(self.design.parameters, "detection", groups)(theta)
        times = (rng.logistic(size=(PASSES, len(logit))) < logit).sum(axis=0)
        columns: Values = {"animal": placed.animal, "distance": placed.recorded[:, 0]}
        return rows_of(columns | {"times": times, "counted": times > 0}, times > 0)

    def as_table(self, records: Records, donors: Integers) -> pd.DataFrame:
        animal, times = records["animal"], records["times"]
        distances = self.design.window.as_columns(records["distance"])
        frame = pd.DataFrame({"object": animal, **distances, "times": times})
        return with_covariates(frame, donors[animal], self.population, self.tally)

    def summarise(self, records: Records, theta: Floats, rng: np.random.Generator) -> Replicate:
        return self._summary(records["distance"], records["times"])

    def observed(self) -> Replicate:
        return self._summary(self.design.observed, self.design.times)

    def _summary(self, distance: Floats, times: Floats) -> Replicate:
        statistics = distance_statistics(distance, self.design.observed)
        statistics["share seen only once"] = float(np.mean(times == 1))
        return Replicate({"distance": distance, "times": times}, statistics, distance)
