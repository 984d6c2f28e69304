"""From the arguments of `CueHazard` to a `Survey`."""

from dataclasses import replace

from ...abundance.density.terms import declare_density
from ...data.errors import InputError, choice, plural
from ...data.summary import DataSummary
from ...data.tracks import Tracks
from ...kernels.cue_counts import cues_with_counts
from ...parameters.vector import Effect, Parameters, parse_formulas
from ...survey.records import Labels
from ...survey.survey import Design, Survey
from ..tracks.assembly import placeholder_tracks, track_survey
from ..tracks.counting import TrackCounts, track_exposure, with_track_counts
from ..tracks.covariates import check_formulas, learning_frames, read_population
from ..tracks.detection import TrackDetectability
from ..tracks.field import doubtful_pairs, read_grades, read_outside, review_field
from ..tracks.planning import CHOICES, redesign
from ..tracks.sample import Sample, used_cues
from ..tracks.search import Search, read_search
from .heterogeneity import Heterogeneity
from .latents import DIMS, AnimalEffects, choose_sampled, given_latents
from .outcomes import read_outcomes, unused_duplicates
from .process import PoissonCues
from .simulation import CueWatching
from .spec import CueHazardSpec
from .tags import read_tags, review_tags, tagged_and_surveyed
from .trials import count_trials, trial_warnings, usable


def assemble(spec: CueHazardSpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    heterogeneity = Heterogeneity.read(spec.heterogeneity)
    latent = choice("latent", spec.latent, ("marginal", "sampled"))
    outcome_only = choice("trials", spec.trials, ("recorded", "outcome")) == "outcome"
    data_summary = DataSummary()
    search = read_search(spec, data_summary, placeholders)
    sampled = choose_sampled(heterogeneity, data_summary) if latent == "sampled" else []

    truncation = search.grid.truncation
    declared = search.hazard.declare("~ observer" if search.paired else "~ 1")
    declared += heterogeneity.declare(truncation, has_tags=spec.tags is not None)
    declared += search.field.declared
    density = declare_density(spec, search.tally)
    search.hazard.refuse_clashes(declared + density.declared)
    heterogeneity.require_parameters_of(search.hazard)
    formulas = parse_formulas(declared, density.other_formulas)
    check_formulas(formulas, search, resighting=False)
    tags = read_tags(search.inputs, formulas, data_summary)
    population = read_population(formulas, search, data_summary)
    exposure = track_exposure(density, search, population, data_summary)
    frames = learning_frames(formulas, search, population, 2, exposure)
    if tags is not None and "cue_rate" in frames:
        frames["cue_rate"] = tagged_and_surveyed(tags, frames["cue_rate"])
    outside = read_outside(search, formulas, data_summary)
    parameters = Parameters(
        declared + density.declared,
        formulas | density.formulas,
        outside.frames(frames) | density.frames,
        spec.priors,
        search.inputs.units,
        latents=[Effect(name, "animal", search.labels) for name in sampled],
        check=not placeholders,
    )

    tracks = (
        read_outcomes(search, data_summary) if outcome_only else _read_trials(search, data_summary)
    )
    matches = read_grades(search, tracks, data_summary)
    doubts = doubtful_pairs(search, matches, usable, stops=True)
    if doubts is not None and sampled:
        raise InputError(
            "latent: a doubtful duplicate may be two animals, so it has no one latent variable to "
            "sample. Use latent='marginal' with `matches`."
        )
    everyone = None if exposure is None else exposure.rows
    sample = Sample(search, tracks, population, parameters, outside, matches, doubts, everyone)
    if not placeholders:
        _check_identified(sample, data_summary)
        review_field(search, parameters, outside, tags is not None, data_summary)
    observations = list(search.labels)
    also_modelled: list[object] = ["outcomes"] if outcome_only else []
    if tags is not None:
        review_tags(tags, heterogeneity, parameters, data_summary)
        observations += [f"tag {label}" for label in tags.labels]
        also_modelled.append(tags.gaps.tolist())
    process = PoissonCues(sample, heterogeneity, outcome_only, tags=tags)
    detectability = TrackDetectability(sample, process)
    kinds = [f"{kind} {name}" for name, kind in (spec.heterogeneity or {}).items()]
    settings = ", ".join(kinds) or "no heterogeneity"
    survey = track_survey(
        DESIGN,
        sample,
        data_summary,
        process=process,
        detectability=detectability,
        watching=lambda donors: CueWatching(replace(process, sample=donors)),
        labels=Labels(observations, list(search.observers), DIMS, {"animal": search.labels}),
        settings=f"{settings}, outcomes only" if outcome_only else settings,
        also_modelled=tuple(also_modelled),
        cue_times=tags,
        own_results=AnimalEffects(process, detectability.likelihood, sampled),
        latents=given_latents(process, sampled) if sampled else None,
    )
    if exposure is None:
        return survey
    counts = TrackCounts(
        density=density,
        exposure=exposure,
        kernel=cues_with_counts,
        given_latents=replace(process, sampled=sampled),
    )
    return with_track_counts(survey, sample, process, counts)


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


def _check_identified(sample: Sample, data_summary: DataSummary) -> None:
    """Say what a survey with no double-platform effort leaves to the priors."""
    if sample.tracks.double.any():
        return
    data_summary.notes.append(
        "With no double-platform effort, g0 rests on cue_rate and on the forward distances."
    )
    if sample.parameters.is_free("cue_constant") and sample.parameters.is_free("level"):
        data_summary.warnings.append(
            "One platform identifies just the product level × cue_constant, and the priors "
            "decide how it is split. Fix one of the two."
        )


DESIGN = Design(
    name="cue_hazard",
    label="CueHazard",
    title="cue-hazard survey",
    spec=CueHazardSpec,
    assemble=assemble,
    placeholders=placeholder_tracks,
    summarised=("esw_homogeneous",),
    set_by_tags=("cue_rate",),
    choices=CHOICES,
    redesign=redesign,
)
