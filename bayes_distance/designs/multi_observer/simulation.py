"""A team watches simulated groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...abundance.population import with_covariates
from ...abundance.tally import Tally
from ...data.arrays import Flags, Floats, Integers
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters
from ...survey.records import Replicate
from ..distances.placement import Placement
from .checks import summarise_for_checks
from .sightings import TeamSightings
from .terms import NOBODY, predictor_rows


@dataclass(frozen=True)
class Observers:
    """The design's `ObservationModel` (see `abundance/population.py`)."""

    sightings: TeamSightings
    parameters: Parameters
    long_form: bool
    placement: Placement
    population: pd.DataFrame  # the covariates of the donors, whom simulated groups copy
    tally: Tally

    @property
    def _seen_columns(self) -> list[str]:
        return [f"seen{name}" for name in self.sightings.team.observers]

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> pd.DataFrame:
        placed = self.placement.place(theta, self.population, donors, rng)
        covariates = self.population.iloc[donors[placed.animal]]
        seen = placed.kept(self._sightings(theta, covariates, placed.distance, rng))
        distances = placed.columns(seen, self.sightings.team.observers)
        records = pd.DataFrame(seen, columns=self._seen_columns).assign(
            animal=placed.animal, **distances, counted=True
        )
        return records[seen.any(axis=1)]

    def _sightings(
        self, theta: Floats, frame: pd.DataFrame, distance: Floats, rng: np.random.Generator
    ) -> Flags:
        """Who sees each group, by (group, observer). Every group gets a new detectability."""
        rows = Rows(self.parameters)
        logits, log_sd = predictor_rows(self.sightings.team, rows, frame, distance)
        eta = rows.predictors()(theta)
        shift = np.exp(eta[log_sd]) * rng.normal(size=len(frame))
        luck = rng.logistic(size=logits.shape)
        return (logits != NOBODY) & (luck < eta[logits] + shift[:, None])

    def as_table(self, records: pd.DataFrame, donors: Integers) -> pd.DataFrame:
        team, animal = self.sightings.team, records["animal"].to_numpy()
        places = self.placement.table_columns(records, team.observers, self.long_form)
        frame = pd.DataFrame({"object": animal, **places})
        seen = records[self._seen_columns].to_numpy(dtype=int)
        on_watch = team.on_watch(self.population)[donors[animal]]
        if not self.long_form:
            frame[self._seen_columns] = seen if on_watch.all() else np.where(on_watch, seen, np.nan)
        frame = with_covariates(frame, donors[animal], self.population, self.tally)
        if not self.long_form:
            return team.without_watch(frame)
        parts = [
            team.for_observer(frame, j, frame["distance"]).assign(
                detected=seen[watching, j],
                **self.placement.own_columns(records[watching], team.observers[j]),
            )
            for j, watching in enumerate(on_watch.T)
        ]
        return pd.concat(parts).sort_values("object", kind="stable")

    def summarise(
        self, records: pd.DataFrame, theta: Floats, rng: np.random.Generator
    ) -> Replicate:
        seen = records[self._seen_columns].to_numpy()
        return summarise_for_checks(self.sightings, records["distance"].to_numpy(), seen)

    def observed(self) -> Replicate:
        return summarise_for_checks(self.sightings, self.sightings.distance, self.sightings.seen)
