"""Observers watch simulated animals dive and give cues."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ...parameters.predictors import Predictors, Rows
from ...survey.records import Replicate
from ...survey.statistics import share
from ..tracks.checks import summarise_for_checks
from ..tracks.simulation import as_records, as_table, as_tracks, place
from .events import Chains, cue_times, time_to_give_cues
from .process import Diving
from .protocol import Following


@dataclass(frozen=True)
class DiveWatching:
    """The design's `Watching` (see `abundance/population.py`)."""

    process: Diving

    @cached_property
    def _hazards(self) -> Predictors:
        sample, sets = self.process.sample, self.process.following.sets
        return sample.search.hazard.predictors(sample.parameters, sample.population, sets)

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> pd.DataFrame:
        sample, availability = self.process.sample, self.process.availability
        x, start, watch = place(sample, donors, rng)
        rows = Rows(sample.parameters)
        at = availability.drawn_rows(rows, sample.population.iloc[donors], rng)
        chains = Chains.of(rows.predictors(at)(theta), availability.states)
        speed = sample.search.speed[donors]
        animal, time = cue_times(chains, start / speed, rng)
        y = np.maximum(start[animal] - speed[animal] * time, 0)
        eta = self._hazards(theta)[donors[animal]]
        hazards = sample.search.hazard.chance(eta, x[animal, None], y[:, None])
        seen = _who_sees(animal, hazards, watch, self.process.following, rng)
        sighted = seen.any(axis=1)
        return as_records(animal[sighted], x, y[sighted], seen[sighted])

    def as_table(self, records: pd.DataFrame, donors: Integers) -> pd.DataFrame:
        return as_table(self.process.sample, records, donors)

    def summarise(
        self, records: pd.DataFrame, theta: Floats, rng: np.random.Generator
    ) -> Replicate:
        """Each tag is simulated too, for as many cues as it recorded."""
        process, tags, mean_gaps = self.process, self.process.tags, np.zeros(0)
        if tags is not None:
            rows = Rows(process.sample.parameters)
            eta = rows.predictors(process.tag_rows(rows, tags))(theta)
            chains = Chains.of(eta, process.availability.states)
            mean_gaps = time_to_give_cues(chains, tags.counts, rng) / tags.counts
        return self._summary(as_tracks(process.sample, records), mean_gaps)

    def observed(self) -> Replicate:
        tags = self.process.tags
        mean_gaps = np.zeros(0) if tags is None else tags.mean_gaps
        return self._summary(self.process.sample.tracks, mean_gaps)

    def _summary(self, tracks: Tracks, tags_mean_gaps: Floats) -> Replicate:
        """The checks of any tracks, and those of resightings if the survey has some."""
        observed = self.process.sample.tracks
        summary = summarise_for_checks(tracks, observed)
        summary.by_observation = np.append(summary.by_observation, tags_mean_gaps)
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
        return summary

    def _gaps(self, tracks: Tracks) -> Floats:
        """The seconds between an animal's sighted cues."""
        seconds = -np.diff(tracks.y) / self.process.sample.search.speed[tracks.animal[1:]]
        return seconds[np.diff(tracks.animal) == 0]


def _who_sees(
    animal: Integers, hazards: Floats, watch: Flags, following: Following, rng: np.random.Generator
) -> Flags:
    """By (cue, observer). `hazards` has a column for each observer, then for their resightings."""
    luck, cue = rng.uniform(size=(len(animal), 2)), np.arange(len(animal))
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
