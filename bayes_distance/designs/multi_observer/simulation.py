"""Simulated surveys by a team, and their statistics for predictive checks."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...abundance.population import Records, rows_of, with_covariates
from ...abundance.tally import Tally
from ...backend.kernel_op import Tensors
from ...data.arrays import Flags, Floats, Integers
from ...survey.distributions import share
from ...survey.expression import Array
from ...survey.interfaces import Replicate
from ..distances.design import MatchedDesign
from ..distances.integrals import Places
from ..distances.likelihood import Along
from ..distances.simulation import AtAnyDistances, distance_statistics, shares_by_third
from .data import TeamSightings
from .likelihood import DEVIATION, watchers_at

# What a fit is checked against: the distances, how many saw each group, and who agrees.

_MOST_PAIRS_NAMED = 6
_FEWEST_SHARED = 10  # groups for which a pair was on watch together


def summarise_for_checks(sightings: TeamSightings, distance: Floats, seen: Flags) -> Replicate:
    """A survey of the same groups and watches as `sightings`, with these distances and `seen`."""
    count, watching = seen.sum(axis=1), sightings.on_watch.sum(axis=1)
    several, observed = watching > 1, sightings.distance
    statistics = distance_statistics(distance, observed)
    statistics["share seen by one observer only"] = share(count[several] == 1)
    if watching.max() > 2:
        statistics["share seen by exactly two observers"] = share(count[several] == 2)
        statistics["share seen by every observer on watch"] = share((count == watching)[several])
        statistics["mean number of observers who saw a group"] = count.mean()
    statistics |= shares_by_third(
        "share seen by more than one", count[several] > 1, distance[several], observed
    )
    statistics |= _agreement(sightings.team.observers, seen, sightings.on_watch)
    arrays, histories = (
        {"distance": distance, "seen_by": count},
        np.where(sightings.on_watch, seen, np.nan),
    )
    columns = {f"seen{name}": histories[:, j] for j, name in enumerate(sightings.team.observers)}
    return Replicate(arrays, statistics, distance, arrays | columns)


def _agreement(observers: list[str], seen: Flags, on_watch: Flags) -> dict[str, float]:
    """Whether some pairs go together more than one shared detectability allows.

    Each pair's agreement is the share of groups that both saw or both missed. Many pairs would
    raise false alarms, so a large team has only the extremes of the pairs' log odds ratios.
    """
    hit, miss = seen.astype(float), (on_watch & ~seen).astype(float)
    both, neither, first_only = hit.T @ hit, miss.T @ miss, hit.T @ miss
    shared = both + neither + first_only + first_only.T
    pairs = [
        pair
        for pair in itertools.combinations(range(len(observers)), 2)
        if shared[pair] >= _FEWEST_SHARED
    ]
    if len(pairs) <= _MOST_PAIRS_NAMED:
        agreed = (both + neither) / np.maximum(shared, 1)
        return {
            f"agreement of observers {observers[j]} and {observers[k]}": agreed[j, k]
            for j, k in pairs
        }
    odds_ratio = (both + 0.5) * (neither + 0.5) / (first_only + 0.5) / (first_only.T + 0.5)
    logs = np.log([odds_ratio[pair] for pair in pairs])
    return {
        "highest agreement of a pair (log odds ratio)": logs.max(),
        "lowest agreement of a pair (log odds ratio)": logs.min(),
    }


# A team watches simulated groups.


class _Logits(NamedTuple):
    """Each observer's logit under their number, and the log of the deviation."""

    logits: tuple[Along, ...]
    log_sd: Along
    distance: Array

    def tensors(self) -> Tensors:
        predictors = {str(j): logit for j, logit in enumerate(self.logits)} | {
            DEVIATION: self.log_sd
        }
        return {name: each(self.distance).ravel() for name, each in predictors.items()}


@dataclass(frozen=True)
class TeamWatching:
    """The design's `ObservationModel` (see `abundance/population.py`)."""

    design: MatchedDesign[Any]
    sightings: TeamSightings
    population: pd.DataFrame  # the covariates of the donors, whom simulated groups copy
    tally: Tally

    @property
    def _seen_columns(self) -> list[str]:
        return [f"seen{name}" for name in self.sightings.team.observers]

    def _seen(self, records: Records) -> Flags:
        return np.column_stack([records[name] for name in self._seen_columns])

    @cached_property
    def _logits(self) -> AtAnyDistances:
        def graph(places: Places, distance: Array) -> _Logits:
            watchers = watchers_at(self.sightings.team, self.design.parameters, places)
            return _Logits(watchers.logits, watchers.log_sd, distance)

        return AtAnyDistances(graph, self.design.parameters, self.population)

    @cached_property
    def _on_watch(self) -> Flags:
        return self.sightings.team.on_watch(self.population)

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> Records:
        placed = self.design.placement.place(theta, self.population, donors, rng)
        seen = placed.kept(self._sightings(theta, donors[placed.animal], placed.distance, rng))
        records = dict(zip(self._seen_columns, seen.T, strict=True)) | {"animal": placed.animal}
        records |= placed.columns(seen, self.sightings.team.observers)
        return rows_of(records | {"counted": seen.any(axis=1)}, seen.any(axis=1))

    def _sightings(
        self, theta: Floats, donors: Integers, distance: Floats, rng: np.random.Generator
    ) -> Flags:
        """Who sees each group, by (group, observer). Every group gets a new detectability."""
        *by_observer, log_sd = self._logits(theta, donors, distance).values()
        logits = (
            np.column_stack(by_observer) + (np.exp(log_sd) * rng.normal(size=len(donors)))[:, None]
        )
        return self._on_watch[donors] & (rng.logistic(size=logits.shape) < logits)

    def as_table(self, records: Records, donors: Integers) -> pd.DataFrame:
        team, animal = self.sightings.team, records["animal"]
        places = self.design.placement.table_columns(records, team.observers, self.design.long_form)
        frame = pd.DataFrame({"object": animal, **places})
        seen = self._seen(records).astype(int)
        on_watch = self._on_watch[donors[animal]]
        if not self.design.long_form:
            frame[self._seen_columns] = seen if on_watch.all() else np.where(on_watch, seen, np.nan)
        frame = with_covariates(frame, donors[animal], self.population, self.tally)
        if not self.design.long_form:
            return team.without_watch(frame)
        parts = [
            team.for_observer(frame, j, frame["distance"]).assign(
                detected=seen[watching, j],
                **self.design.placement.own_columns(rows_of(records, watching), team.observers[j]),
            )
            for j, watching in enumerate(on_watch.T)
        ]
        return pd.concat(parts).sort_values("object", kind="stable")

    def summarise(self, records: Records, theta: Floats, rng: np.random.Generator) -> Replicate:
        return summarise_for_checks(self.sightings, records["distance"], self._seen(records))

    def observed(self) -> Replicate:
        return summarise_for_checks(self.sightings, self.sightings.distance, self.sightings.seen)
