"""From the arguments of `MRDS` to a `Survey`."""

from functools import partial

import pandas as pd

from ...abundance.density.exposure import read_exposure
from ...abundance.density.joining import Counting, with_counts
from ...abundance.density.terms import declare_density
from ...abundance.population import StripSimulator
from ...abundance.tally import Sightings, Tally, read_tally
from ...abundance.weighting import Weighting
from ...data.effort import Effort, read_effort
from ...data.errors import InputError, choice
from ...data.units import Units
from ...kernels.detection_counts import detection_with_counts
from ...parameters.vector import parse_formulas
from ...survey.inputs import Inputs, check_columns, column_lines, object_labels, read_inputs
from ...survey.records import Account, Labels
from ...survey.survey import Design, Survey
from ..distances.covariates import read_group_covariates
from ..distances.groups import Groups, is_measured
from ..distances.integrals import effective_radius
from ..distances.rows import HISTORY
from ..distances.selection import (
    Selection,
    require_one_transect,
    select,
    unmeasured_sightings,
    with_distance_truncation,
)
from ..distances.window import Window, read_window
from .data import read_groups
from .detection import Form
from .parameters import build_parameters, check_formulas, choose_form, declare
from .predictions import MRDSPredictions
from .review import intercept_and_alpha, review_dependence
from .sightings import MatchedSightings
from .simulation import Observers
from .spec import MRDSSpec
from .terms import MRDSDetectability, log_chances


def assemble(spec: MRDSSpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    inputs, account = read_inputs(spec), Account()
    table = inputs.data
    choice("configuration", spec.configuration, ("independent", "trial", "removal"))
    if not placeholders:
        account.cautions += check_columns(spec, inputs)
    groups = read_groups(table, spec.configuration == "removal", account.cautions)
    form = choose_form(spec, groups.observers, table.name)
    if groups.observers not in (["1"], ["1", "2"]):
        first, second = groups.observers
        account.notes.append(f"Observer 1 is '{first}' and observer 2 is '{second}'.")
    effort = read_effort(
        table,
        inputs.effort_tables,
        inputs.units,
        not form.radial,
        account.cautions,
        subset=True,
    )
    chosen = select(spec, inputs, groups, form.key, account, placeholders)
    _count_histories(form, chosen, table.name, account)
    tally = _tally(spec, inputs, effort, form, groups, chosen, account)

    declared = declare(form, chosen.window.right)
    density = declare_density(spec, tally)
    formulas = parse_formulas(declared, density.other_formulas)
    check_formulas(formulas, form)
    covariates = read_group_covariates(formulas, table, chosen.rows, effort, HISTORY)
    sightings = MatchedSightings(form, chosen.window, chosen.distance, chosen.seen, covariates)
    exposure = read_exposure(tally, sightings.population, account) if density.declared else None
    unsighted = covariates.iloc[:0] if exposure is None else exposure.unsighted
    parameters = build_parameters(
        sightings,
        declared,
        formulas,
        density,
        unsighted,
        spec.priors,
        inputs.units,
        check=not placeholders,
    )
    if form.configuration == "single":
        account.notes.append("One observer cannot estimate g(0), so it is taken to be 1.")
    elif not placeholders:
        _check_recaptures(sightings, table.name, account)

    long_form = groups.long
    if placeholders and len(groups.observers) == 2:
        long_form = bool({"observer", "detected"} & set(inputs.columns))
    observers = Observers(
        sightings, sightings.population, parameters, tally, inputs, long_form, placeholders
    )
    detectability = MRDSDetectability(sightings, parameters)
    radius = partial(effective_radius, chosen.window) if form.radial else None
    observations = object_labels(table, chosen.rows[:, 0])
    account.columns += column_lines(inputs)
    survey = Survey(
        design=DESIGN,
        spec=with_distance_truncation(spec, chosen.window),
        inputs=inputs,
        effort=effort,
        description=_describe(form, chosen.window, inputs.units),
        account=account,
        labels=Labels(observations, groups.observers),
        parameters=parameters,
        likelihood=detectability.likelihood,
        estimator=Weighting(tally, detectability, radius),
        simulator=StripSimulator(
            inputs=inputs,
            tally=tally,
            covariates=sightings.population,
            detectability=detectability,
            watching=observers,
            placeholders=placeholders,
        ),
        predictions=MRDSPredictions(sightings, parameters, inputs.units.distance),
        review=partial(review_dependence, sightings, parameters),
        modelled=partial(_modelled, sightings, observations),
        intercept_and_alpha=intercept_and_alpha(sightings, parameters),
    )
    if exposure is None:
        return survey
    counting = Counting(
        exposure=exposure,
        chances=log_chances(form, parameters, chosen.window, exposure.rows),
        kernel=detection_with_counts,
        rows=chosen.rows[:, 0],
        watching_of=observers.of,
    )
    return with_counts(survey, density, counting)


def _count_histories(form: Form, chosen: Selection, source: str, account: Account) -> None:
    seen, window = chosen.seen, chosen.window
    if not form.counts(seen).any():
        whose = "by observer 1 " if len(seen) else ""
        raise InputError(
            f"{source}: no sighting {whose}lies between {window.left:g} and {window.right:g}. "
            "Check `truncation`, and the distances' unit."
        )
    if form.configuration != "single":
        account.counts["seen by observer 1"] = int(seen[:, 0].sum())
    if form.configuration in ("independent", "trial"):
        account.counts["seen by observer 2"] = int(seen[:, 1].sum())
        account.counts["seen by both"] = int(seen.all(axis=1).sum())


def _tally(
    spec: MRDSSpec,
    inputs: Inputs,
    effort: Effort | None,
    form: Form,
    groups: Groups,
    chosen: Selection,
    account: Account,
) -> Tally:
    """The groups that abundance rests on, with and without a distance."""
    table = inputs.data
    if groups.long:
        require_one_transect(table, chosen.rows, effort)
    counts = form.counts(groups.seen)
    only_trials = groups.seen.any(axis=1) & ~counts
    account.leave_out((only_trials & ~is_measured(table, groups)).sum(), "trial", "no distance")
    unmeasured = unmeasured_sightings(table, groups, counts, account)
    counted = form.counts(chosen.seen)
    modelled = Sightings(chosen.sizes[counted], chosen.rows[counted, 0])
    strip = chosen.window.area(form.radial)
    return read_tally(spec, inputs, effort, strip, modelled, unmeasured, account)


def _check_recaptures(sightings: MatchedSightings, source: str, account: Account) -> None:
    configuration, seen = sightings.form.configuration, sightings.seen
    if configuration == "trial" and not seen[:, 1].any():
        raise InputError(
            f"{source}: observer 2 set up no trials. Check the columns, or analyse "
            "observer 1 alone."
        )
    if configuration != "removal" and not seen.all(axis=1).any():
        account.cautions.append(
            "No group was seen by both observers, so only the priors keep abundance finite. "
            "Check that duplicates share one object label."
        )


def _describe(form: Form, window: Window, units: Units) -> str:
    who = {"single": "one observer", "independent": "two observers"}
    parts = [who.get(form.configuration, f"{form.configuration} configuration")]
    if form.configuration != "single":
        parts.append(f"{form.independence} independence")
    if form.key:
        parts.append(f"{form.key} key")
    return ", ".join([*parts, window.describe(form.radial, units)])


def _modelled(sightings: MatchedSightings, observations: list[str]) -> object:
    form, distance, seen = sightings.form, sightings.distance.tolist(), sightings.seen.tolist()
    groups = sorted(zip(observations, distance, seen, strict=True))
    return [form.configuration, form.radial, sightings.window.terms(), groups]


def placeholders(spec: MRDSSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """A sighting in the middle of the window for each row of `covariates`."""
    window = read_window(spec, Units(spec.units), None)
    frame = covariates.assign(object=covariates.index, distance=(window.left + window.right) / 2)
    # A key with nothing else said of a second observer is a single-observer survey.
    if spec.key and spec.independence is None and spec.configuration == "independent":
        return frame
    return frame.assign(seen1=1, seen2=1)


DESIGN = Design(
    name="mrds",
    label="MRDS",
    title="mark-recapture distance survey",
    spec=MRDSSpec,
    assemble=assemble,
    placeholders=placeholders,
    summarised=("effective_radius",),
)
