"""Observers watch simulated animals give Poisson cues."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...abundance.population import Records
from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...data.tracks import Tracks
from ...parameters.vector import Values
from ...survey.interfaces import Replicate
from ..tagging import CueTimes
from ..tracks.simulation import as_records, as_table, as_tracks, place, summarise_for_checks
from .heterogeneity import LOG_CV, LOG_LEVEL_SD, LOG_RATE, LOG_SCALE_SD, STRENGTH
from .process import PoissonCues
from .tags import tags_like
from .trials import one_row_each, summarise_outcomes, while_unseen_by_one

MOST_CUES = 50_000_000


@dataclass(frozen=True)
class CueWatching:
    """The design's `ObservationModel` (see `abundance/population.py`)."""

    process: PoissonCues

    @cached_property
    def _hazards(self) -> Callable[[Floats], Values]:
        sample = self.process.sample
        return sample.search.hazard.predictors(sample.parameters, sample.population, sets=2)

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> Records:
        sample, heterogeneity = self.process.sample, self.process.heterogeneity
        placed = place(sample, theta, donors, rng)
        x, start, speed, watch, _ = placed
        of_cues = self.process.cue_parameters(theta)[donors]
        cv, level_sd = np.exp(of_cues[:, LOG_CV]), np.exp(of_cues[:, LOG_LEVEL_SD])
        relative_rate, shift = heterogeneity.draw(cv, level_sd, rng)
        cue_rate = relative_rate * np.exp(of_cues[:, LOG_RATE])
        animal, y = _cues(cue_rate * start / speed, start, rng)
        true_x, true_y = placed.true(animal, y)

        eta = {name: each[donors[animal]] for name, each in self._hazards(theta).items()}
        scale_shift = heterogeneity.draw_scale_shift(np.exp(of_cues[:, LOG_SCALE_SD]), rng)
        for name, own in (("level", shift), ("scale", scale_shift)):
            if name in eta:
                eta[name] += own[animal, None]
        strength = heterogeneity.probability(of_cues[animal, STRENGTH], np.hypot(true_x, true_y))
        hazards = sample.search.hazard.probability(eta, true_x[:, None], true_y[:, None])
        is_strong = rng.uniform(size=len(y)) < strength
        noticed = (rng.uniform(size=(len(y), 2)) < hazards) & is_strong[:, None] & watch[animal]

        # Once an observer has found an animal it follows it, and so records every later cue.
        tracks = Tracks(animal, y, noticed, np.arange(len(y)), x, watch)
        seen = noticed | tracks.known
        recorded = while_unseen_by_one(tracks) & seen.any(axis=1)
        return as_records(sample, animal[recorded], x, y[recorded], seen[recorded])

    def as_table(self, records: Records, donors: Integers) -> pd.DataFrame:
        sample = self.process.sample
        table = as_table(sample, records, donors)
        return one_row_each(table, sample.search.paired) if self.process.outcome_only else table

    def summarise(self, records: Records, theta: Floats, rng: np.random.Generator) -> Replicate:
        sample, tags = self.process.sample, self.process.tags
        if tags is not None:
            tags = tags_like(tags, self.process.heterogeneity, sample.parameters, theta, rng)
        return self._summary(as_tracks(sample, records), tags)

    def observed(self) -> Replicate:
        return self._summary(self.process.sample.tracks, self.process.tags)

    def _summary(self, tracks: Tracks, tags: CueTimes | None) -> Replicate:
        summarise = summarise_outcomes if self.process.outcome_only else summarise_for_checks
        summary = summarise(tracks, self.process.sample.tracks)
        if tags is not None and self.process.tags is not None:
            summary.by_observation = np.append(summary.by_observation, tags.mean_gaps)
            summary.statistics |= tags.statistics(self.process.tags)
        return summary


def _cues(expected: Floats, start: Floats, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """The animal and forward distance of each cue, in order, uniform from `start` to abeam."""
    if not expected.sum() < MOST_CUES:
        raise InputError("values: they imply too many cues to simulate. cue_rate is per second.")
    animal = np.repeat(np.arange(len(expected)), rng.poisson(expected))
    travelled = rng.uniform(size=len(animal))  # as a share of the way to abeam
    # One key sorts faster than two: its whole part is the animal, and its fraction half that share.
    key = np.sort(animal + travelled / 2)
    travelled_in_order = 2 * (key - animal)
    return animal, start[animal] * (1 - travelled_in_order)
