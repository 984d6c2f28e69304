"""From the arguments of `MRDS` to a `Survey`."""

from functools import partial

import pandas as pd

from ...abundance.density.exposure import read_exposure
from ...abundance.density.terms import declare_density
from ...data.errors import InputError, choice
from ...data.summary import DataSummary
from ...parameters.vector import parse_formulas
from ...survey.records import Labels
from ...survey.survey import Design, Survey
from ..distances.adjustments import monotone_restriction
from ..distances.assembly import Counts, Matched, open_inputs, placeholder_groups
from ..distances.covariates import read_group_covariates
from ..distances.dependence import on_the_line, review_dependence
from ..distances.groups import is_measured
from ..distances.rows import HISTORY
from ..field_errors.matches import Matches, read_matches
from ..field_errors.model import require_identified_gradient
from . import accelerator
from .data import read_groups
from .detectability import detectability_of
from .form import Form
from .formula import figures_record
from .parameters import build_parameters, check_formulas, choose_form, declare, with_default_key
from .planning import CHOICES, redesign
from .predictions import MRDSPredictions
from .review import key_checks, zero_warnings
from .sightings import MatchedSightings
from .simulation import Observers
from .spec import MRDSSpec


def assemble(spec: MRDSSpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    choice("configuration", spec.configuration, ("independent", "trial", "removal"))
    inputs, data_summary = open_inputs(spec, placeholders)
    table = inputs.data
    groups = read_groups(table, spec.configuration == "removal", data_summary.warnings)
    if groups.observers not in (["1"], ["1", "2"]):
        first, second = groups.observers
        data_summary.notes.append(f"Observer 1 is '{first}' and observer 2 is '{second}'.")
    spec = with_default_key(spec, groups.observers)
    key_name = spec.key if isinstance(spec.key, str) else None
    may_differ = spec.configuration == "independent" and len(groups.observers) == 2
    matched = Matched.read(
        spec, inputs, data_summary, groups, placeholders, key=key_name, may_differ=may_differ
    )
    chosen = matched.chosen
    form = choose_form(spec, matched)
    _count_histories(form, matched)
    tally = matched.tally(form.counts(groups.seen))

    declared, density = declare(form), declare_density(spec, tally)
    formulas = parse_formulas(declared, density.other_formulas)
    check_formulas(formulas, form)
    field = matched.field(form.recording, groups.observers, formulas)
    covariates = read_group_covariates(formulas, table, chosen.rows, matched.effort, HISTORY)
    sightings = MatchedSightings(form, chosen.distance, chosen.seen, covariates, chosen.own)
    exposure = (
        read_exposure(tally, sightings.population, data_summary) if density.declared else None
    )
    unsighted = covariates.iloc[:0] if exposure is None else exposure.unsighted
    parameters = build_parameters(
        sightings,
        declared,
        formulas,
        density,
        field,
        unsighted,
        spec.priors,
        inputs.units,
        check=not placeholders,
    )
    if form.configuration == "single":
        peak = "detection at the key's mode" if form.peaks_off_the_line else "g(0)"
        data_summary.notes.append(f"One observer cannot estimate {peak}, so it is taken to be 1.")
    elif not placeholders:
        _check_recaptures(sightings, table.name, data_summary)
    matches = _matches(spec, form, matched)
    if form.configuration == "single" or form.independence != "full":
        other_ways = "two observers under independence='full'"
        require_identified_gradient(spec, form.recording.field, parameters, other_ways)
    doubtful = matches if matches is not None and len(matches.doubtful) else None
    detectability = detectability_of(sightings, parameters, field.outside, doubtful)
    data_summary.warnings += zero_warnings(sightings)
    shaping = form.shaping(parameters, sightings.population)
    if restriction := monotone_restriction(form.key, parameters, shaping):
        parameters.allows = restriction.allows

    counts = None
    if exposure is not None:
        kernels = partial(accelerator.with_counts, form, parameters)
        counts = Counts(
            density=density,
            exposure=exposure,
            accelerator=None if detectability.likelihood.is_generated else kernels,
            written={},
        )
    on_line = on_the_line(form.independence, parameters, sightings.for_observer(0))
    observations, long_form = matched.observations, matched.wants_long_form()
    return matched.survey(
        DESIGN,
        settings=_settings(form),
        field=field,
        labels=Labels(observations, groups.observers),
        parameters=parameters,
        tally=tally,
        population=sightings.population,
        detectability=detectability,
        observers_at=partial(form.watching, parameters),
        figures_of=partial(figures_record, form, parameters),
        observation_model_of=partial(
            Observers, sightings, parameters, inputs, long_form, placeholders, matches
        ),
        counts=counts,
        predictions=MRDSPredictions(sightings, parameters, inputs.units.distance),
        review=partial(review_dependence, on_line),
        modelled=partial(_modelled, sightings, observations),
        alternatives={} if matches is None else matches.alternatives(),
        curve_checks=key_checks(sightings, parameters),
        restriction=restriction,
        intercept_and_alpha=on_line,
    )


def _count_histories(form: Form, matched: Matched) -> None:
    seen, groups, data_summary = matched.chosen.seen, matched.groups, matched.data_summary
    matched.require_sightings(form.counts(seen), "by observer 1 " if len(seen) else "")
    if form.configuration != "single":
        data_summary.counts["seen by observer 1"] = int(seen[:, 0].sum())
    if form.configuration in ("independent", "trial"):
        data_summary.counts["seen by observer 2"] = int(seen[:, 1].sum())
        data_summary.counts["seen by both"] = int(seen.all(axis=1).sum())
    only_trials = groups.seen.any(axis=1) & ~form.counts(groups.seen)
    unmeasured = only_trials & ~is_measured(matched.inputs.data, groups)
    data_summary.leave_out(unmeasured.sum(), "trial", "no distance")


def _matches(spec: MRDSSpec, form: Form, matched: Matched) -> Matches | None:
    """The grades of the duplicates, where the model has duplicates that can be in doubt."""
    if form.configuration in ("single", "removal"):
        if spec.matches:
            raise InputError(
                "matches: this survey has no duplicates to grade, as it has one observer or a "
                "second who knew what the first saw. Remove it."
            )
        return None
    chosen, table = matched.chosen, matched.inputs.data
    is_duplicate, had_two = (
        chosen.seen.all(axis=1),
        matched.groups.seen[chosen.positions].all(axis=1),
    )
    return read_matches(
        spec.matches, table, chosen.rows, is_duplicate, matched.data_summary, had_two
    )


def _check_recaptures(sightings: MatchedSightings, source: str, data_summary: DataSummary) -> None:
    configuration, seen = sightings.form.configuration, sightings.seen
    if configuration == "trial" and not seen[:, 1].any():
        raise InputError(
            f"{source}: observer 2 set up no trials. Check the columns, or analyse "
            "observer 1 alone."
        )
    if configuration != "removal" and not seen.all(axis=1).any():
        data_summary.warnings.append(
            "No group was seen by both observers, so only the priors keep abundance finite. "
            "Check that duplicates share one object label."
        )


def _settings(form: Form) -> list[str]:
    who = {"single": "one observer", "independent": "two observers"}
    parts = [who.get(form.configuration, f"{form.configuration} configuration")]
    if form.configuration != "single":
        parts.append(f"{form.independence} independence")
    if form.key:
        parts.append(f"{form.key.name} key")
    return parts


def _modelled(sightings: MatchedSightings, observations: list[str]) -> list[object]:
    form, distance, seen = sightings.form, sightings.distance.tolist(), sightings.seen.tolist()
    groups = sorted(zip(observations, distance, seen, strict=True))
    return [form.configuration, form.radial, sightings.window.terms(), groups]


def placeholders(spec: MRDSSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """A sighting in the middle of the window for each row of `covariates`."""
    frame = placeholder_groups(spec, covariates)
    # A key with nothing else said of a second observer is a single-observer survey.
    if spec.key and spec.independence is None and spec.configuration == "independent":
        return frame
    graded = (
        {} if not spec.matches else {"match": 1 if spec.matches is True else [*spec.matches][0]}
    )
    return frame.assign(seen1=1, seen2=1, **graded)


DESIGN = Design(
    name="mrds",
    label="MRDS",
    title="distance sampling survey",
    spec=MRDSSpec,
    assemble=assemble,
    placeholders=placeholders,
    summarised=("effective_radius",),
    choices=CHOICES,
    redesign=redesign,
)
