"""Observers watch simulated animals dive and give cues."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...abundance.population import Records
from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ...parameters.predictors import Predictors
from ...parameters.vector import Values
from ...survey.distributions import share
from ...survey.interfaces import Replicate
from ..dives.bouts import Bouts
from ..tagging import CueTimes
from ..tracks.simulation import as_records, as_table, as_tracks, place, summarise_for_checks
from .chains import cue_times, gaps_between_cues
from .lines import Following
from .process import Diving
from .tags import Tags


@dataclass(frozen=True)
class DiveWatching:
    """The design's `ObservationModel` (see `abundance/population.py`)."""

    process: Diving

    @cached_property
    def _hazards(self) -> Callable[[Floats], Values]:
        sample, sets = self.process.sample, self.process.following.sets
        return sample.search.hazard.predictors(sample.parameters, sample.population, sets)

    @cached_property
    def _chains(self) -> Predictors:
        sample = self.process.sample
        return self.process.availability.to_draw_from(sample.parameters, sample.population)

    @cached_property
    def _chains_of_tags(self) -> Predictors:
        assert self.process.tags is not None
        return self.process.availability.of_tags(
            self.process.sample.parameters, self.process.tags.covariates
        )

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> Records:
        """Only the cues that could be seen are simulated: see `_luck`."""
        sample, availability = self.process.sample, self.process.availability
        hazard, following = sample.search.hazard, self.process.following
        placed = place(sample, theta, donors, rng)
        x, start, speed, watch, bias = placed
        eta = {name: each[donors] for name, each in self._hazards(theta).items()}
        ceiling = (
            np.ones(len(x)) if following.resightings == "certain" else hazard.ceiling(eta, x / bias)
        )

        chains = availability.chains(availability.drawn(self._chains(theta), donors, rng))
        chains = replace(chains, cue_rate=chains.cue_rate * (1 - (1 - ceiling[:, None]) ** 2))
        animal, time = cue_times(chains.in_phases(availability.phases), start / speed, rng)
        y = np.maximum(start[animal] - speed[animal] * time, 0)
        true_x, true_y = placed.true(animal, y)
        of_cues = {name: each[animal] for name, each in eta.items()}
        hazards = hazard.probability(of_cues, true_x[:, None], true_y[:, None])
        seen = _who_sees(animal, _luck(ceiling[animal], rng), hazards, watch, following)
        sighted = seen.any(axis=1)
        return as_records(sample, animal[sighted], x, y[sighted], seen[sighted])

    def as_table(self, records: Records, donors: Integers) -> pd.DataFrame:
        return as_table(self.process.sample, records, donors)

    def summarise(self, records: Records, theta: Floats, rng: np.random.Generator) -> Replicate:
        tags = self.process.tags
        simulated = None if tags is None else self.tags_like(tags, theta, rng)
        return self._summary(as_tracks(self.process.sample, records), simulated)

    def tags_like(self, tags: Tags, theta: Floats, rng: np.random.Generator) -> Tags:
        """New records of the same animals: as many cues as each gave, or bouts for as long."""
        availability, eta = self.process.availability, self._chains_of_tags(theta)
        if isinstance(tags, Bouts):
            return tags.simulated(availability.mean_bouts(eta), availability.phases, rng)
        chains = availability.chains(eta).in_phases(availability.phases)
        return replace(tags, gaps=gaps_between_cues(chains, tags.counts, rng))

    def observed(self) -> Replicate:
        return self._summary(self.process.sample.tracks, self.process.tags)

    def _summary(self, tracks: Tracks, tags: Tags | None) -> Replicate:
        """The checks of any tracks, and those of resightings and tags if the survey has some."""
        observed = self.process.sample.tracks
        summary = summarise_for_checks(tracks, observed)
        gaps, observed_gaps = self._gaps(tracks), self._gaps(observed)
        if len(observed_gaps):
            cues = summary.arrays["cues"] = np.bincount(tracks.animal)
            short, long = np.quantile(observed_gaps, [0.4, 0.9])
            summary.statistics |= {
                "cues seen of each animal, mean": float(cues.mean()),
                "cues seen of each animal, variance": float(cues.var()),
                "share of short gaps between cues": share(gaps <= short),
                "share of long gaps between cues": share(gaps >= long),
            }
        if isinstance(tags, Bouts):
            summary.by_observation = np.append(summary.by_observation, tags.mean_bouts)
            summary.statistics |= tags.statistics()
        elif tags is not None:
            assert isinstance(self.process.tags, CueTimes)
            summary.by_observation = np.append(summary.by_observation, tags.mean_gaps)
            summary.statistics |= tags.statistics(self.process.tags)
        return summary

    def _gaps(self, tracks: Tracks) -> Floats:
        """The seconds between an animal's sighted cues."""
        seconds = -np.diff(tracks.y) / self.process.sample.search.speed[tracks.animal[1:]]
        return seconds[np.diff(tracks.animal) == 0]


def _luck(ceiling: Floats, rng: np.random.Generator) -> Floats:
    """By (cue, observer), uniform variables, given that one of the two is below the `ceiling`.

    An observer sees a cue if theirs is below the hazard, so nobody could see any other cue.
    """
    first, second = rng.uniform(size=(2, len(ceiling)))
    first *= 1 - (1 - ceiling) ** 2
    is_below = first < ceiling
    return np.column_stack(
        [np.where(is_below, first, 1.0), np.where(is_below, 1.0, ceiling) * second]
    )


def _who_sees(
    animal: Integers, luck: Floats, hazards: Floats, watch: Flags, following: Following
) -> Flags:
    """By (cue, observer). `hazards` has a column for each observer, then for their resightings."""
    cue = np.arange(len(animal))
    if_unknown = (luck < hazards[:, :2]) & watch[animal]
    if_known = luck < hazards[:, -2:]
    if following.resightings in ("none", "certain"):
        if_known[:] = following.resightings == "certain"

    never = len(animal)
    first = np.full((len(watch), 2), never)  # by (animal, observer): the cue that made it known
    for j in (0, 1):
        np.minimum.at(first[:, j], animal[if_unknown[:, j]], cue[if_unknown[:, j]])
    seen = np.where(cue[:, None] > first[animal], if_known, if_unknown)
    if following.until == "both_seen":
        last = np.where(watch, first, 0).max(axis=1)
        seen[cue > last[animal]] = False
    return seen
