"""Line transects of animals that surface in bouts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import pandas as pd

from ...abundance.population import ObservationModel
from ...abundance.tally import Tally
from ...data.errors import InputError, mapping, plural, whole_number
from ...data.summary import DataSummary, listed
from ...data.table import Source
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.vector import Parameters, wanted_columns
from ...survey.design import Formulas, Frames
from ...survey.spec import Inputs
from ..tracks.design import TrackDesign
from ..tracks.grid import TrackSpec
from ..tracks.sample import used_cues
from ..tracks.search import check_formulas
from ..tracks.tagging import CueTimes
from .availability import (
    CYCLE,
    NOTHING_KNOWN,
    Availability,
    KnownSets,
    declare_chain,
    is_given_by_times,
    read_sets,
)
from .lines import Following, protocol_warnings, read_following
from .process import Diving
from .review import choose_phases, other_shapes, review_pooling
from .simulation import DiveWatching
from .tags import OF_BOUTS, Bouts, Tags, as_modelled, read_tags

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
    bout_cv: Mapping[str, float] | float | str | None = None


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
        self._by_times = is_given_by_times(self.spec, self.states)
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
        availability = Availability.of(states, self._by_times, formulas, self._known)
        _check_own_terms(formulas, self.following, availability, table is not None)
        if table is not None:
            of_chain = {name: formulas[name] for name in availability.names if name in formulas}
            wanted = wanted_columns([*of_chain.values()])
            self.tags = read_tags(table, wanted, self.inputs.units, states, summary)
            _refuse_known_and_tagged(self._known, self.tags)
            frames |= {name: _tagged_and_surveyed(self.tags, frames[name]) for name in of_chain}
        phases = choose_phases(self.spec.bout_cv, states, self.tags, summary)
        self.availability = replace(availability, phases=phases)
        return frames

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

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        return {**super().alternatives(), **other_shapes(self.spec.bout_cv, self.states)}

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
        if (cv := self.spec.bout_cv) is not None:
            shape = "the shape of the tags' bouts" if cv == "tags" else f"a CV of {cv}"
            if isinstance(cv, Mapping):
                shape = listed([f"a CV of {value} for {bout} bouts" for bout, value in cv.items()])
            sentences.append(f"The lengths of bouts had phase-type distributions with {shape}.")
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
    if by_times and set(known.eta) & set(CYCLE):
        raise InputError(
            f"{table.name}: it describes the bouts by dive_cycle or surface_fraction, so "
            "surface_time and dive_time cannot have priors or formulas. Remove those."
        )
    if known.lacking and not by_times:
        data_summary.notes.append(
            f"{table.name} does not give {' or '.join(known.lacking)}, so the sets share "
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


def _check_own_terms(
    formulas: Mapping[str, Formula],
    following: Following,
    availability: Availability,
    has_tags: bool,
) -> None:
    """The rules for `resighting` and `tag` in formulas."""
    if following.is_estimated and not any("resighting" in f.wanted for f in formulas.values()):
        raise InputError(
            "formulas: with resightings='estimated', a formula must say what changes, as in "
            "{'scale': '~ observer + resighting'}. Or use resightings='same'."
        )
    for name, formula in formulas.items():
        is_fixed_effect = any("tag" in variable.columns for variable in formula.variables.values())
        allowed = has_tags and name in availability.varying and not is_fixed_effect
        if "tag" in formula.wanted and not allowed:
            raise InputError(
                f"{formula.where}: tag can only be used as (1 | tag), for availability, when "
                "`tags` is given. Remove it."
            )


def _tagged_and_surveyed(tags: Tags, population: pd.DataFrame) -> pd.DataFrame:
    """The chain's formulas learn from the tags as well as from the survey."""
    tagged = tags.covariates
    surveyed = population[[name for name in tagged if name != "tag"]]
    if "tag" in tagged:  # surveyed animals have no tag, and must add no level
        surveyed = surveyed.assign(tag=tagged["tag"].iloc[0])
    return pd.concat([tagged, surveyed])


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
            "level × cue_rate, and the priors decide how it is split. Fix one of the two, or "
            "give tags with the times of cues."
        )
    if process.tags is None and any(map(parameters.is_free, OF_BOUTS)):
        data_summary.notes.append(
            "One observer's first sightings say little about diving, so g0 and abundance follow "
            f"the priors for {' and '.join(process.availability.names[:2])}. Take those from tags."
        )


def _review_tags(process: Diving, tags: Tags, data_summary: DataSummary) -> None:
    remarks = review_pooling(process, tags)
    data_summary.notes += remarks.notes
    data_summary.warnings += remarks.warnings
    if isinstance(tags, Bouts):
        data_summary.notes += [
            f"Bouts do not show how {name} differs between animals, so that rests on the survey "
            "and the priors."
            for name in process.availability.varying
            if name not in OF_BOUTS
        ]
