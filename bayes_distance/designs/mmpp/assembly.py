"""From the arguments of `MMPP` to a `Survey`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from ...abundance.density.terms import declare_density
from ...data.errors import InputError, mapping, whole_number
from ...data.summary import DataSummary
from ...kernels.mmpp_counts import mmpp_with_counts
from ...parameters.formula import Formula
from ...parameters.vector import Parameters, parse_formulas, wanted_columns
from ...survey.inputs import Inputs
from ...survey.records import Labels
from ...survey.survey import Design, Survey
from ..tracks.assembly import placeholder_tracks, track_survey
from ..tracks.counting import TrackCounts, track_exposure, with_track_counts
from ..tracks.covariates import check_formulas, learning_frames, read_population
from ..tracks.detection import TrackDetectability
from ..tracks.field import doubtful_pairs, read_grades, read_outside, review_field
from ..tracks.planning import CHOICES, redesign
from ..tracks.sample import Sample, used_cues
from ..tracks.search import read_search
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
from .bouts import Bouts
from .pooling import review_pooling
from .process import Diving
from .protocol import Following, protocol_warnings, read_following
from .regularity import choose_phases, other_shapes
from .simulation import DiveWatching
from .spec import MMPPSpec
from .tags import OF_BOUTS, Tags, as_modelled, read_tags


def assemble(spec: MMPPSpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    following = read_following(spec.resightings, spec.until)
    states = whole_number("states", spec.states, 1, 5)
    data_summary = DataSummary()
    search = read_search(spec, data_summary, placeholders)
    inputs = search.inputs
    by_times = is_given_by_times(spec, states)
    known = _known_sets(inputs, states, by_times, data_summary)

    declared = [each for each in declare_chain(states, by_times) if each.name not in known.eta]
    scale_formula = _scale_formula(spec, search.paired, following)
    declared += search.hazard.declare(scale_formula)
    declared += search.field.declared
    density = declare_density(spec, search.tally)
    search.hazard.refuse_clashes(declared + density.declared)
    formulas = parse_formulas(declared, density.other_formulas)
    check_formulas(formulas, search, following.is_estimated)
    population = read_population(formulas, search, data_summary, built_in=("tag",))
    availability = Availability.of(states, by_times, formulas, known)
    _check_own_terms(formulas, following, availability, "tags" in inputs.others)

    exposure = track_exposure(density, search, population, data_summary)
    frames, tags = learning_frames(formulas, search, population, following.sets, exposure), None
    if "tags" in inputs.others:
        of_chain = {name: formulas[name] for name in availability.names if name in formulas}
        wanted = wanted_columns([*of_chain.values()])
        tags = read_tags(inputs.others["tags"], wanted, inputs.units, states, data_summary)
        _refuse_known_and_tagged(known, tags)
        frames |= {name: _tagged_and_surveyed(tags, frames[name]) for name in of_chain}
    availability = replace(
        availability, phases=choose_phases(spec.bout_cv, states, tags, data_summary)
    )
    outside = read_outside(search, formulas, data_summary)
    parameters = Parameters(
        declared + density.declared,
        formulas | density.formulas,
        outside.frames(frames) | density.frames,
        spec.priors,
        inputs.units,
        check=not placeholders,
    )
    availability.require_connected(parameters)

    tracks = used_cues(search, following.usable(search.cues, inputs.data), data_summary)
    matches = read_grades(search, tracks, data_summary)
    stops = following.until == "both_seen" or search.is_trial
    doubts = doubtful_pairs(search, matches, partial(following.usable, table=inputs.data), stops)
    everyone = None if exposure is None else exposure.rows
    sample = Sample(search, tracks, population, parameters, outside, matches, doubts, everyone)
    process = Diving(sample, following, availability, tags)
    observations = list(search.labels)
    if tags is not None:
        observations += [f"tag {label}" for label in tags.labels]
    if not placeholders:
        _check_identified(process, data_summary)
        review_field(search, parameters, outside, isinstance(tags, CueTimes), data_summary)
        data_summary.warnings += protocol_warnings(search.cues, following)
        if tags is not None:
            _review_tags(process, tags, data_summary)
    chain = "1 state" if states == 1 else f"{states} states"
    if not availability.phases.is_exponential:
        chain += " in phases"
    survey = track_survey(
        DESIGN,
        sample,
        data_summary,
        process=process,
        detectability=TrackDetectability(sample, process),
        watching=lambda donors: DiveWatching(replace(process, sample=donors)),
        labels=Labels(observations, list(search.observers)),
        settings=f"{chain}, resightings {following.resightings} until {following.until}",
        also_modelled=(following.resightings == "none", following.until, as_modelled(tags)),
        cue_times=tags if isinstance(tags, CueTimes) else None,
    )
    alternatives = {**survey.alternatives, **other_shapes(spec.bout_cv, states)}
    survey = replace(survey, alternatives=alternatives)
    if exposure is None:
        return survey
    counts = TrackCounts(
        density=density,
        exposure=exposure,
        kernel=mmpp_with_counts,
    )
    return with_track_counts(survey, sample, process, counts)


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


DESIGN = Design(
    name="mmpp",
    label="MMPP",
    title="survey of diving animals",
    spec=MMPPSpec,
    assemble=assemble,
    placeholders=placeholder_tracks,
    summarised=("surface_time", "dive_time", "p_full_independence"),
    set_by_tags=("dive_", "surface_", "cue_rate", "switch_rate"),
    choices=CHOICES,
    redesign=redesign,
)
