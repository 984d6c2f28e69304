"""Simulated MRDS surveys, and their statistics for predictive checks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.population import Records, rows_of, with_covariates
from ...abundance.tally import Tally
from ...data.arrays import Flags, Floats, Integers
from ...survey.distributions import share
from ...survey.expression import Array, Graph
from ...survey.interfaces import Predictor, Replicate
from ..distances.design import MatchedDesign
from ..distances.detection import draw_histories
from ..distances.integrals import Places
from ..distances.simulation import AtAnyDistances, distance_statistics, shares_by_third
from .data import MatchedSightings

# What an MRDS fit is checked against.


def summarise_for_checks(
    sightings: MatchedSightings, distance: Floats, seen: Flags, successes: Flags | None
) -> Replicate:
    """The counted groups' distances and who saw them, and a trial survey's `successes`."""
    observed, configuration = sightings.distance[sightings.counted], sightings.form.configuration
    arrays, statistics = {"distance": distance}, distance_statistics(distance, observed)
    columns = {"distance": distance}
    if configuration == "independent":
        columns |= {"seen1": seen[:, 0].astype(int), "seen2": seen[:, 1].astype(int)}
        both = seen.all(axis=1)
        arrays["duplicate"] = both.astype(int)
        statistics |= shares_by_third("share of duplicates", both, distance, observed)
        statistics["observer 1's share of single sightings"] = share(seen[~both, 0])
    elif configuration == "removal":
        arrays["seen1"] = columns["seen1"] = seen[:, 0].astype(int)
        statistics |= shares_by_third(
            "share seen first by observer 1", seen[:, 0], distance, observed
        )
    elif successes is not None:
        of_trials = sightings.distance[sightings.seen[:, 1]]
        arrays["trial_success"] = successes.astype(int)
        statistics |= shares_by_third("trial successes", successes, of_trials, of_trials)
    # A failed trial is an observation too, but its distance is given and not modelled.
    by_observation = sightings.distance.copy()
    by_observation[sightings.counted] = distance
    return Replicate(arrays, statistics, by_observation, columns)


# One or two observers watch simulated groups.

_USUAL_TRIAL_SHARE = 0.7  # of observer 1's sightings, where there are no data to go by


@dataclass(frozen=True)
class PairWatching:
    """The design's `ObservationModel` (see `abundance/population.py`)."""

    design: MatchedDesign[Any]
    functions_at: Callable[[Places, Array], Graph]
    sightings: MatchedSightings
    population: pd.DataFrame  # the covariates of the donors, whom simulated groups copy
    tally: Tally

    @cached_property
    def _functions(self) -> AtAnyDistances:
        return AtAnyDistances(self.functions_at, self.design.parameters, self.population)

    @cached_property
    def _of_trials(self) -> Predictor:
        trials = self.sightings.seen[:, 1]
        return self.design.functions(
            self.sightings.covariates[trials], self.sightings.distance[trials]
        )

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> Records:
        form = self.sightings.form
        placed = self.design.placement.place(theta, self.population, donors, rng)
        donors, count = donors[placed.animal], len(placed.animal)
        probabilities = self._functions(theta, donors, placed.distance)
        team = probabilities["p_team"]
        if form.key and form.recording.is_binned:  # recaptures are modelled at the bins' middles
            probabilities = self._functions(theta, donors, placed.recorded[:, 0])
        found, luck = rng.uniform(size=count) < team, rng.uniform(size=count)
        first, second = found, np.zeros(count, dtype=bool)
        if form.configuration == "trial":
            second = luck < self._probability_of_trial(found, team, probabilities["p_1_given_2"])
        elif form.is_paired:
            first, second = found & draw_histories(luck * probabilities["p_team"], probabilities).T
            second |= first & (form.configuration == "removal")
        seen = placed.kept(np.column_stack([first, second]))
        columns = {"seen1": seen[:, 0], "seen2": seen[:, 1], "counted": found}
        records = {"animal": placed.animal, **placed.columns(seen, ["1", "2"]), **columns}
        return rows_of(records, seen.any(axis=1))

    def _probability_of_trial(self, found: Flags, p_1: Floats, p_1_given_2: Floats) -> Floats:
        """The probability that observer 2 saw each group, given whether observer 1 `found` it.

        Observer 2's own probability is not modelled. It is set to a share of the most that is
        possible, so that about as many of observer 1's sightings are trials as in the data.
        """
        share = float(self.sightings.seen[self.sightings.counted, 1].mean())
        if self.design.inputs.placeholders:
            share = _USUAL_TRIAL_SHARE
        with np.errstate(all="ignore"):
            most = np.fmin(np.fmin(p_1 / p_1_given_2, (1 - p_1) / (1 - p_1_given_2)), 1.0)
            return most * share * np.where(found, p_1_given_2 / p_1, (1 - p_1_given_2) / (1 - p_1))

    def as_table(self, records: Records, donors: Integers) -> pd.DataFrame:
        form, animal = self.sightings.form, records["animal"]
        places = self.design.placement.table_columns(records, ["1", "2"], self.design.long_form)
        frame = pd.DataFrame({"object": animal, **places})
        seen = np.column_stack([records["seen1"], records["seen2"]]).astype(int)
        if self.design.matches is not None:
            frame["match"] = pd.Series(self.design.matches.surest, frame.index).where(
                seen.all(axis=1)
            )
        if not self.design.long_form and form.configuration != "single":
            frame[["seen1", "seen2"]] = seen
        elif not self.design.long_form and "detected" in self.design.inputs.columns:
            frame["detected"] = 1
        frame = with_covariates(frame, donors[animal], self.population, self.tally)
        if not self.design.long_form:
            return frame
        halves = [
            form.for_observer(frame, j, frame["distance"]).assign(
                detected=seen[:, j], **self.design.placement.own_columns(records, str(j + 1))
            )
            for j in (0, 1)
        ]
        return pd.concat(halves).sort_values("object", kind="stable")

    def summarise(self, records: Records, theta: Floats, rng: np.random.Generator) -> Replicate:
        sightings, successes = self.sightings, None
        if sightings.form.configuration == "trial":  # the same trials, with new outcomes
            p = self._of_trials(theta)["p_1_given_2"]
            successes = rng.uniform(size=len(p)) < p
        seen = np.column_stack([records["seen1"], records["seen2"]])
        return summarise_for_checks(sightings, records["distance"], seen, successes)

    def observed(self) -> Replicate:
        sightings, counted, seen = self.sightings, self.sightings.counted, self.sightings.seen
        successes = seen[seen[:, 1], 0] if sightings.form.configuration == "trial" else None
        return summarise_for_checks(
            sightings, sightings.distance[counted], seen[counted], successes
        )
