"""From the arguments of `Unmatched` to a `Survey`."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...abundance.counted import count
from ...abundance.coverage import without_columns
from ...abundance.multipliers import read_multipliers
from ...abundance.tally import Tally, positive_prior
from ...data.errors import InputError
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.summary import DataSummary
from ...data.table import column_names
from ...data.truncation import is_percent
from ...parameters.vector import Parameters
from ...survey.expression import Expression
from ...survey.inputs import Inputs, check_columns, read_inputs
from ...survey.likelihood import Likelihood
from ...survey.records import Labels
from ...survey.survey import Design, Survey
from ..distances.assembly import placeholder_groups
from ..distances.covariates import for_observer
from ..distances.dependence import on_the_line
from ..distances.field import Field, read_field
from ..field_errors.outside import informed_by, joined_labels, joined_record, outside_values
from ..pairings.fit import PAIRINGS
from ..pairings.pairs import Pairs
from ..pairings.pooling import pooling_warnings
from ..pairings.reading import NUMBERED
from ..pairings.strata import local_effects
from ..pairings.stretches import cut_stretches
from ..pairings.warnings import no_pairs
from .data import read_survey, with_covariates
from .formula import likelihood_record
from .parameters import DENSITY, SIDE, build_parameters, declare, read_formulas
from .positions import along_column, span_warnings
from .predictions import ObserverPredictions
from .results import ObserverEstimator
from .simulation import ObserverSimulator
from .spec import UnmatchedSpec
from .survey import ObserverSurvey, candidate_pairs
from .warnings import copy_warnings, offset_warnings, review


def assemble(spec: UnmatchedSpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    data_summary = DataSummary()
    inputs = read_inputs(spec, data_summary)
    if not placeholders:
        check_columns(spec, inputs)
    survey = read_survey(spec, inputs, data_summary, placeholders)
    recording, observers, units = survey.recording, survey.observers, inputs.units
    declared = declare(spec, survey)
    formulas = read_formulas(spec, declared)
    survey = with_covariates(survey, inputs, formulas)
    field = read_field(spec.distances, inputs, recording, observers, formulas, data_summary)
    parameters = build_parameters(spec, survey, declared, formulas, field, units, not placeholders)
    field.note_assumptions(parameters, data_summary)

    pairs, stretches = candidate_pairs(survey, SIDE in parameters.blocks), cut_stretches(survey)
    record = likelihood_record(survey, parameters, pairs, stretches)
    expression = Expression(joined_record(record, field.outside, parameters))
    local, tally = local_effects(parameters, survey), _tally(spec, inputs, survey, data_summary)
    estimator = ObserverEstimator(inputs, survey, parameters, local, pairs, expression, tally)
    predictions = ObserverPredictions(survey, parameters, units.distance)
    first = for_observer(predictions.population, observers, 0, 0.0)
    on_line = on_the_line(spec.independence, parameters, first)

    _account_for(survey, pairs, bool(local), data_summary)
    if not placeholders:
        data_summary.warnings += _warnings(survey, inputs, parameters, pairs)
    calibration = {} if field.calibration is None else {"calibration": field.calibration.figure()}
    return Survey(
        design=DESIGN,
        spec=replace(spec, truncation=recording.window.right)
        if is_percent(spec.truncation)
        else spec,
        inputs=inputs,
        effort=survey.effort,
        fieldwork=Fieldwork(
            data=inputs.data,
            effort=survey.effort,
            rows=survey.rows,
            distance=survey.distance - recording.window.left,
            is_binned=recording.window.edges is not None,
            share=tally.share,
            covered=survey.region.covered,
            of_rows=f"Each row is one observer's record of a group {size_in_words(inputs.data)}.",
            of_distances=recording.in_words(inputs),
            of_total="Density is fitted to both observers' records, over all their pairings.",
        ),
        description=_describe(spec, survey, inputs),
        data_summary=data_summary,
        labels=Labels(joined_labels(stretches.labels, field.outside), observers),
        parameters=parameters,
        from_outside=informed_by(field.outside),
        likelihood=Likelihood.of(expression),
        estimator=estimator,
        simulator=ObserverSimulator(spec, estimator, field, stretches, placeholders),
        predictions=predictions,
        review=partial(review, estimator, on_line),
        modelled=partial(_modelled, survey, stretches.labels, field),
        figures={"pairings": PAIRINGS} | calibration,
        intercept_and_alpha=on_line,
    )


def _tally(
    spec: UnmatchedSpec, inputs: Inputs, survey: ObserverSurvey, data_summary: DataSummary
) -> Tally:
    """What divides density. A side that was not watched is already out of the covered area."""
    found, effort = survey.found, survey.effort
    multipliers = read_multipliers(without_columns(spec.multipliers), effort.strata, positive_prior)
    data_summary.notes += multipliers.notes
    return Tally(
        data=inputs.data,
        sizes=found.size,
        rows=survey.rows,
        transect=found.transect,
        counted=count(found.size, survey.rows, None, None, effort),
        share=np.full(len(effort), survey.sides_watched / 2),
        region=survey.region,
        fraction=np.ones(len(effort.strata)),
        multipliers=multipliers,
    )


def _account_for(
    survey: ObserverSurvey, pairs: Pairs, varies: bool, data_summary: DataSummary
) -> None:
    for label, own in zip(survey.observers, survey.found.by_observer(), strict=True):
        data_summary.counts[f"records by observer {label}"] = len(own)
    data_summary.counts["candidate pairs"] = len(pairs)
    if survey.observers != NUMBERED:
        first, second = survey.observers
        data_summary.notes.append(f"Observer 1 is '{first}' and observer 2 is '{second}'.")
    if len(survey.effort) == 1 and not varies:
        data_summary.notes.append(
            "With one transect, counts are assumed to be Poisson. check() tests that."
        )


def _warnings(
    survey: ObserverSurvey, inputs: Inputs, parameters: Parameters, pairs: Pairs
) -> list[str]:
    """Those that are known before fitting."""
    found, conditions = survey.found, survey.conditions
    warnings = no_pairs(survey, pairs) + offset_warnings(survey) + copy_warnings(survey)
    warnings += span_warnings(
        found.position, found.transect, survey.effort, along_column(inputs.data)
    )
    of_first_kind = conditions.frame.iloc[conditions.row[conditions.class_of_cell, 0]]
    frame = survey.cells.covariates.assign(
        **{name: of_first_kind[name].array for name in of_first_kind}
    )
    frame = for_observer(frame, survey.observers, 0, survey.distance.mean())
    return warnings + pooling_warnings(survey, parameters, (DENSITY, "detection"), frame)


def _describe(spec: UnmatchedSpec, survey: ObserverSurvey, inputs: Inputs) -> str:
    recording, units = survey.recording, inputs.units
    parts = ["two unmatched observers", f"{spec.independence} independence"]
    reach = float(f"{survey.reach:.3g}")  # a time at a speed is seldom a round length
    parts += [recording.window.describe(False, units), f"gaps up to {units.length(reach)}"]
    parts += [] if recording.rounding is None else [f"rounded to {recording.rounding:g}"]
    return ", ".join(parts + ([] if survey.sides_watched == 2 else ["one side of the line"]))


def _modelled(survey: ObserverSurvey, observations: list[str], field: Field) -> object:
    found, recording = survey.found, survey.recording
    records = (found.transect, found.position, found.observer, survey.distance, survey.side)
    lengths = [f"{length:.10g}" for length in survey.effort.length * survey.sides_watched]
    settings = [recording.window.terms(), recording.rounding, list(survey.kinds), lengths]
    listed = [array.tolist() for array in records]
    return [DESIGN.name, observations, listed, settings, outside_values(field.outside)]


def placeholders(spec: UnmatchedSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """A record for each row of `covariates`. All are by one observer, so none pair."""
    same = [spec.same] if isinstance(spec.same, str) else spec.same
    if others := [name for name in covariates if name not in ("size", *same)]:
        raise InputError(
            f"covariates: '{others[0]}' is neither the size nor in `same`. If it describes the "
            "line, give it in `effort` or `sections`."
        )
    has_times = spec.speed is not None or "time" in column_names(spec.columns)
    frame = placeholder_groups(spec.distances, covariates).assign(observer=1, side="right")
    return frame.assign(**{"time" if has_times else "position": 0.0})


DESIGN = Design(
    name="unmatched",
    label="Unmatched",
    title="survey by two unmatched observers",
    spec=UnmatchedSpec,
    assemble=assemble,
    placeholders=placeholders,
    summarised=("recaptures",),
)
