"""Line transects of animals that differ in how often and how visibly they give cues."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from ...abundance.population import ObservationModel
from ...abundance.tally import Tally
from ...data.arrays import Floats
from ...data.errors import InputError, choice, plural
from ...data.summary import DataSummary, listed, named
from ...data.tracks import Tracks
from ...parameters.blocks import Parameter
from ...parameters.curves import Curve
from ...parameters.vector import Effect, Parameters, Values
from ...survey.design import Formulas, Frames
from ...survey.interfaces import Labels
from ...survey.likelihood import Likelihood
from ..tracks.design import TrackDesign
from ..tracks.grid import TrackSpec
from ..tracks.sample import used_cues
from ..tracks.search import Search, check_formulas
from .heterogeneity import Heterogeneity
from .process import DIMS, PoissonCues, animal_effects, choose_sampled, resample_latents
from .simulation import CueWatching
from .tags import read_tags, review_tags, tagged_and_surveyed
from .trials import count_trials, read_outcomes, trial_warnings, unused_duplicates, usable

_VARYING = {
    "cue_rate": "the animals' cue rates",
    "level": "the level of the hazard",
    "scale": "the scale of the hazard",
    "cue": "the strength of single cues",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class CueHazardSpec(TrackSpec):
    """Its own arguments. `CueHazard` describes them all."""

    hazard: str | Curve = "logistic_polar"
    heterogeneity: Mapping[str, str] | None = None
    latent: str = "marginal"
    trials: str = "recorded"


class CueHazardDesign(TrackDesign[CueHazardSpec]):
    """`likelihood.py` has its likelihood."""

    name, label, title = "cue_hazard", "CueHazard", "cue-hazard survey"
    spec_class = CueHazardSpec
    summarised = ("esw_homogeneous",)
    set_by_tags = ("cue_rate",)
    process_class: ClassVar[type[PoissonCues]] = PoissonCues

    process: PoissonCues

    def read(self) -> None:
        self.heterogeneity = Heterogeneity.read(self.spec.heterogeneity)
        is_sampled = choice("latent", self.spec.latent, ("marginal", "sampled")) == "sampled"
        self.outcome_only = choice("trials", self.spec.trials, ("recorded", "outcome")) == "outcome"
        super().read()
        self.sampled = choose_sampled(self.heterogeneity, self.summary) if is_sampled else []
        self.latents = [Effect(name, "animal", self.search.labels) for name in self.sampled]

    def declare(self) -> list[Parameter]:
        hazard, has_tags = self.search.hazard, "tags" in self.inputs.others
        declared = hazard.declare("~ observer" if self.search.paired else "~ 1")
        declared = self.with_field_errors(
            declared + self.heterogeneity.declare(self.truncation, has_tags)
        )
        self.heterogeneity.require_parameters_of(hazard)
        return declared

    def read_covariates(self, formulas: Formulas) -> Frames:
        check_formulas(formulas, self.search, resighting=False)
        self.tags = read_tags(self.inputs, formulas, self.summary)
        frames = self.read_animals(formulas, sets=2)
        if self.tags is not None and "cue_rate" in frames:
            frames["cue_rate"] = tagged_and_surveyed(self.tags, frames["cue_rate"])
        return frames

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        super().bind(with_priors)
        read = read_outcomes if self.outcome_only else _read_trials
        sample = self.take_sample(read(self.search, self.summary), usable, stops=True)
        if sample.doubts is not None and self.sampled:
            raise InputError(
                "latent: a doubtful duplicate may be two animals, so it has no one latent variable "
                "to sample. Use latent='marginal' with `matches`."
            )
        self.process = self.process_class(
            sample, self.heterogeneity, self.outcome_only, tags=self.tags
        )

    def judge(self) -> None:
        """Say what a survey with no double-platform effort leaves to the priors."""
        if not self.sample.tracks.double.any():
            self.summary.notes.append(
                "With no double-platform effort, g0 rests on cue_rate and on the forward distances."
            )
            if self.parameters.is_free("cue_constant") and self.parameters.is_free("level"):
                self.summary.warnings.append(
                    "One platform identifies just the product level × cue_constant, and the priors "
                    "decide how it is split. Fix one of the two."
                )
        super().judge()
        if self.tags is not None:
            review_tags(self.tags, self.heterogeneity, self.parameters, self.summary)

    def given_latents(self) -> Likelihood | None:
        return (
            self.likelihood_of(replace(self.process, sampled=self.sampled))
            if self.sampled
            else None
        )

    def labels(self) -> Labels:
        return replace(super().labels(), dims=DIMS, coords={"animal": self.search.labels})

    def modelled(self) -> list[object]:
        return [*super().modelled(), self.outcome_only, self.tags and self.tags.gaps.tolist()]

    def draw_latents(self, thetas: Floats, rng: np.random.Generator) -> Values:
        """See `resample_latents`."""
        return resample_latents(self.process, thetas, rng)

    def own_results(
        self, thetas: Floats, results: Values, rng: np.random.Generator | None
    ) -> Values:
        if rng is None:
            return {}
        return animal_effects(
            self.process, thetas, self.sampled, partial(self.draw_latents, thetas, rng)
        )

    def observation_model(self, population: pd.DataFrame, tally: Tally) -> ObservationModel:
        return CueWatching(self.process_of(population, tally))

    def description(self) -> str:
        kinds = [f"{kind} {name}" for name, kind in (self.spec.heterogeneity or {}).items()]
        settings = ", ".join(kinds) or "no heterogeneity"
        return self.described_with(f"{settings}, outcomes only" if self.outcome_only else settings)

    def full_title(self) -> str:
        return f"{self.platforms} cue-hazard survey"

    def methods(self) -> list[str]:
        sentences = [
            "A hazard probability model was used, in which each animal gives cues as a Poisson "
            "process (Skaug and Schweder, 1999).",
            *self.hazard_methods(),
        ]
        if varying := self.spec.heterogeneity:
            kinds = [f"{_VARYING[name]} ({named(family)})" for name, family in varying.items()]
            sentences.append(f"Heterogeneity was modelled in {listed(kinds)}.")
        if self.outcome_only:
            sentences.append(
                "A trial recorded only whether the other observer ever saw the animal."
            )
        return sentences + self.field_methods()


def _read_trials(search: Search, data_summary: DataSummary) -> Tracks:
    """The first sightings and the trials that followed them."""
    tracks = used_cues(search, usable(search.cues), data_summary)
    if not search.paired:
        return tracks
    trials = count_trials(search.cues)
    data_summary.counts |= {"trials": trials.count, "successful trials": trials.successes}
    if trials.missed:
        data_summary.notes.append(
            f"The tracking observer missed {plural(trials.missed, 'cue')} that the other saw. "
            "Such a cue is no trial, and ends that animal's trials."
        )
    data_summary.warnings += trial_warnings(trials) + unused_duplicates(search)
    return tracks
