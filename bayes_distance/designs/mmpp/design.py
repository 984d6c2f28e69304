"""Line transects of animals that surface in bouts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import pandas as pd

from ...abundance.population import ObservationModel
from ...abundance.tally import Tally
from ...data.errors import InputError, mapping, plural, whole_number
from ...data.summary import DataSummary
from ...data.table import Source
from ...parameters.blocks import Parameter
from ...parameters.vector import Parameters, wanted_columns
from ...survey.design import Formulas, Frames
from ...survey.spec import Inputs
from ..dives.bouts import Bouts
from ..dives.model import (
    CYCLE_AND_FRACTION,
    NOTHING_KNOWN,
    OF_BOUTS,
    ONLY_AS_INTERCEPT,
    KnownSets,
    is_given_by_times,
)
from ..tagging import CueTimes, read_cue_times, review_cue_times
from ..tracks.design import TrackDesign
from ..tracks.grid import TrackSpec
from ..tracks.sample import used_cues
from ..tracks.search import check_formulas
from .availability import Availability, declare_chain, lacking, read_sets
from .lines import Following, protocol_warnings, read_following
from .process import Diving
from .simulation import DiveWatching
from .tags import Tags, as_modelled, holds_cues

_RESIGHTINGS = {
    "none": "Each observer's cues after their first sighting of an animal were not used.",
    "same": "An observer's hazard was the same before and after first seeing an animal.",
    "certain": "An observer who had seen an animal was taken to see all of its later cues.",
    "estimated": "The change in an observer's hazard after first seeing an animal was estimated.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class MMPPSpec(TrackSpec):
    """Its own arguments. `MMPP` describes them all."""

    TABLES = (*TrackSpec.TABLES, "availability")

    resightings: str = "none"
    until: str = "abeam"
    states: int = 2
    availability: Source | None = None


class MMPPDesign(TrackDesign[MMPPSpec]):
    """`likelihood.py` has its likelihood."""

    name, label, title = "mmpp", "MMPP", "survey of diving animals"
    spec_class = MMPPSpec
    summarised = ("surface_time", "dive_time", "p_full_independence")
    set_by_tags = ("dive_", "surface_", "cue_rate", "switch_rate")
    process_class: ClassVar[type[Diving]] = Diving

    process: Diving

    def read(self) -> None:
        self.following = read_following(self.spec.resightings, self.spec.until)
        self.states = whole_number("states", self.spec.states, 1, 5)
        super().read()
        self._by_times = self.states == 2 and is_given_by_times(self.spec)
        self._known = _known_sets(self.inputs, self.states, self._by_times, self.summary)

    def declare(self) -> list[Parameter]:
        chain = [
            p for p in declare_chain(self.states, self._by_times) if p.name not in self._known.eta
        ]
        scale_formula = _scale_formula(self.spec, self.search.paired, self.following)
        return self.with_field_errors([*chain, *self.search.hazard.declare(scale_formula)])

    def read_covariates(self, formulas: Formulas) -> Frames:
        table, states, summary = self.inputs.others.get("tags"), self.states, self.summary
        check_formulas(formulas, self.search, self.following.is_estimated)
        frames = self.read_animals(formulas, self.following.sets, built_in=("tag",))
        names = [parameter.name for parameter in declare_chain(states, self._by_times)]
        _check_own_terms(formulas, self.following, names)
        has_depths = self.spec.of_terms["surface_depth"] is not None
        has_cues = table is not None and not has_depths and holds_cues(table, summary)
        if states != 2 and self.spec.of_terms["bout_cv"] is not None:
            raise InputError(
                f"bout_cv: it needs states=2, not {states}. Remove it, or change `states`."
            )
        if states != 2 and table is not None and not has_cues:
            raise InputError(
                f"{table.name}: bouts at the surface and below need states=2, not {states}. Change "
                "`states`, or give the times of cues."
            )
        chain = Availability(states=states, names=names, known=self._known)
        self.availability = chain = chain.as_given(self, formulas, has_cues)
        self.dives, self.tags = chain if states == 2 else None, chain.bouts
        if table is None:
            return frames
        of_chain = {name: formulas[name] for name in names if name in formulas}
        if has_cues:
            self.tags = read_cue_times(table, wanted_columns([*of_chain.values()]))
            review_cue_times(self.tags, table.name, summary)
        _refuse_known_and_tagged(self._known, self.tags)
        return frames | {n: chain.frames(frames[n], self.tags.covariates)[n] for n in of_chain}

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        super().bind(with_priors)
        self.availability.require_connected(self.parameters)
        search, following = self.search, self.following
        usable = partial(following.usable, table=self.inputs.data)
        tracks = used_cues(search, usable(search.cues), self.summary)
        sample = self.take_sample(tracks, usable, following.until == "both_seen" or search.is_trial)
        self.process = self.process_class(sample, following, self.availability, self.tags)

    def judge(self) -> None:
        _check_identified(self.process, self.summary)
        super().judge()
        self.summary.warnings += protocol_warnings(self.search.cues, self.following)
        if self.tags is not None:
            _review_tags(self.process, self.tags, self.summary)

    def modelled(self) -> list[object]:
        protocol = self.following.resightings == "none", self.following.until
        return [*super().modelled(), *protocol, as_modelled(self.tags)]

    def observation_model(self, population: pd.DataFrame, tally: Tally) -> ObservationModel:
        return DiveWatching(self.process_of(population, tally))

    def description(self) -> str:
        chain, following = plural(self.states, "state"), self.following
        if not self.availability.phases.is_exponential:
            chain += " in phases"
        return self.described_with(
            f"{chain}, resightings {following.resightings} until {following.until}"
        )

    def full_title(self) -> str:
        return f"{self.platforms} survey of {'diving animals' if self.states > 1 else 'cues'}"

    def methods(self) -> list[str]:
        process = "a Poisson process"
        if self.states > 1:
            process = f"a Markov-modulated Poisson process with {self.states} states"
        sentences = [f"Each animal gave cues as {process} (Borchers and Langrock, 2015)."]
        if self.spec.availability is not None:
            sentences.append("Availability was a mixture over known sets of diving parameters.")
        resightings = _RESIGHTINGS[self.spec.resightings]
        return [*sentences, *self.hazard_methods(), resightings, *self.field_methods()]


def _known_sets(
    inputs: Inputs, states: int, by_times: bool, data_summary: DataSummary
) -> KnownSets:
    if "availability" not in inputs.others:
        return NOTHING_KNOWN
    if states != 2:
        raise InputError("availability: it needs states=2. Remove it, or change `states`.")
    table = inputs.others["availability"]
    known = read_sets(table)
    if by_times and set(known.eta) & set(CYCLE_AND_FRACTION):
        raise InputError(
            f"{table.name}: it describes the bouts by dive_cycle or surface_fraction, so "
            "surface_time and dive_time cannot have priors or formulas. Remove those."
        )
    if lacking(known) and not by_times:
        data_summary.notes.append(
            f"{table.name} does not give {' or '.join(lacking(known))}, so the sets share "
            "what the priors and the data say of that."
        )
    return known


def _refuse_known_and_tagged(known: KnownSets, tags: Tags) -> None:
    twice = [name for name in known.eta if name in OF_BOUTS or not isinstance(tags, Bouts)]
    if twice:
        raise InputError(
            f"availability: it gives {twice[0]} as known, and so replaces tags, which would "
            "estimate it. Remove one of them."
        )


def _scale_formula(spec: MMPPSpec, paired: bool, following: Following) -> str:
    """The default: observers differ in scale, as do resightings unless a formula places them."""
    given = mapping("formulas", spec.formulas, "{'scale': '~ observer'}")
    terms = ["observer"] if paired else []
    if following.is_estimated and not any("resighting" in str(text) for text in given.values()):
        terms.append("resighting")
    return f"~ {' + '.join(terms)}" if terms else "~ 1"


def _check_own_terms(formulas: Formulas, following: Following, of_chain: list[str]) -> None:
    """The rules for `resighting` and `tag` in formulas."""
    if following.is_estimated and not any("resighting" in f.wanted for f in formulas.values()):
        raise InputError(
            "formulas: with resightings='estimated', a formula must say what changes, as in "
            "{'scale': '~ observer + resighting'}. Or use resightings='same'."
        )
    for name, formula in formulas.items():
        if "tag" in formula.wanted and name not in of_chain:
            raise InputError(f"{formula.where}: {ONLY_AS_INTERCEPT}")


def _check_identified(process: Diving, data_summary: DataSummary) -> None:
    """Say what one observer's first sightings, and any tags, leave to the priors."""
    following, parameters = process.following, process.sample.parameters
    first_only = following.resightings == "none" or following.until == "both_seen"
    if process.sample.tracks.double.any() or not first_only or isinstance(process.tags, CueTimes):
        return
    rates = [n for n in parameters.blocks if n.startswith("cue_rate") and "_sd" not in n]
    if parameters.is_free("level") and any(map(parameters.is_free, rates)):
        data_summary.warnings.append(
            "With one observer and first sightings only, the data identify just the product "
            "level × cue_rate, and the priors decide how it is split. For animals that can be seen "
            "for as long as they are at the surface, fix both, with priors={'level': 1, "
            "'cue_rate': 1}. For those that give separate cues, such as blows, give cue_rate a "
            "published value or prior, or give tags with the times of cues."
        )
    if process.tags is None and any(map(parameters.is_free, OF_BOUTS)):
        data_summary.notes.append(
            "One observer's first sightings say little about diving, so g0 and abundance follow "
            f"the priors for {' and '.join(process.availability.names[:2])}. Take those from tags."
        )


def _review_tags(process: Diving, tags: Tags, data_summary: DataSummary) -> None:
    parameters, alone = process.sample.parameters, process.tags_alone(tags)
    remarks = process.availability.review_pooling(parameters, tags, alone)
    data_summary.notes += remarks.notes
    data_summary.warnings += remarks.warnings
    if isinstance(tags, Bouts):
        data_summary.notes.append("Bouts say nothing of cue_rate.")
        data_summary.notes += [
            f"Bouts do not show how {name} differs between animals, so that rests on the survey "
            "and the priors."
            for name in process.availability.varying
            if name not in OF_BOUTS
        ]
