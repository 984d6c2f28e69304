"""From the arguments of `LCE` to a `Survey`."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from ...abundance.coverage import has_covered_area
from ...abundance.strata import Region, read_strata
from ...data.errors import InputError, choice
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.speeds import describe_speeds
from ...data.summary import DataSummary
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.vector import Parameters, wanted_columns
from ...survey.inputs import Inputs, check_columns, read_inputs
from ...survey.records import Labels
from ...survey.survey import Design, Survey
from ..pairings.fit import PAIRINGS
from ..pairings.pooling import pooling_warnings
from ..pairings.reading import NUMBERED, read_cells, read_transects
from ..pairings.strata import local_effects
from ..pairings.stretches import cut_stretches
from ..pairings.warnings import no_pairs
from . import data, warnings
from .across import check_across
from .likelihood import NoSum, PairingSum, build_likelihood
from .pairs import nearest_pairs
from .parameters import (
    ABSENT,
    CAMERA_COLUMNS,
    build_parameters,
    declare,
    for_camera,
    pooled_in_format_1,
    read_formulas,
)
from .planning import redesign
from .predictions import CameraPredictions
from .rates import Rates, build_rates
from .results import CameraEstimator
from .simulation import CameraSimulator
from .spec import LCESpec
from .survey import CameraSurvey


def assemble(spec: LCESpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    data_summary = DataSummary()
    inputs = read_inputs(spec, data_summary)
    choice("diving", spec.diving, tuple(ABSENT))
    if not placeholders:
        check_columns(spec, inputs)
    survey, declared, formulas = _read(spec, inputs, data_summary, placeholders)
    parameters = build_parameters(
        survey,
        declared,
        formulas,
        spec.priors,
        inputs.units,
        density_formula_given="group_density" in (spec.formulas or {}),
        check=not placeholders,
    )
    local = local_effects(parameters, survey)
    rates, stretches = build_rates(parameters, survey), cut_stretches(survey)
    likelihood, pairing_sum = build_likelihood(survey, rates, stretches)

    _account_for(survey, inputs, pairing_sum, data_summary)
    if len(survey.effort) == 1 and not local:
        data_summary.notes.append(
            "With one transect, counts are assumed to be Poisson. check() tests that."
        )
    if not placeholders:
        data_summary.warnings += _warnings(survey, parameters, rates, pairing_sum)
    return Survey(
        design=DESIGN,
        spec=spec,
        inputs=inputs,
        effort=survey.effort,
        fieldwork=Fieldwork(
            data=inputs.data,
            effort=survey.effort,
            rows=survey.rows,
            share=np.ones(len(survey.effort)),
            covered=survey.region.covered,
            of_rows=f"Each row is one camera's detection of a group {size_in_words(inputs.data)}.",
            of_distances="Positions are along the line, and are taken as exact.",
            of_total="Density is fitted to both cameras' detections, over all their pairings.",
        ),
        description=_describe(spec, survey, inputs),
        data_summary=data_summary,
        labels=Labels(stretches.labels, survey.observers),
        parameters=parameters,
        likelihood=likelihood,
        estimator=CameraEstimator(inputs, survey, parameters, local, rates, pairing_sum),
        simulator=CameraSimulator(spec, inputs, survey, rates, stretches),
        predictions=CameraPredictions(survey, parameters, rates),
        review=partial(warnings.review, survey, rates, bool(local)),
        modelled=partial(_modelled, survey, stretches.labels),
        figures={"pairings": PAIRINGS},
    )


def _read(
    spec: LCESpec, inputs: Inputs, data_summary: DataSummary, placeholders: bool
) -> tuple[CameraSurvey, list[Parameter], Mapping[str, Formula]]:
    """The survey, with the parameters and formulas that decide which covariates it reads."""
    table, units = inputs.data, inputs.units
    effort, effort_warnings = read_transects(table, inputs.effort_tables, spec.length, units)
    combination, strata_notes, strata_warnings = read_strata(spec.strata, effort)
    found, rows, camera_labels = data.read_detections(
        table, effort, spec.across, placeholders, data_summary.warnings
    )
    flight, speed_warnings = data.read_flight(table, effort, spec.arguments(), units)
    max_move = units.quantity(spec.max_move, "length", "max_move")
    covered = 2 * flight.half_width * effort.length / units.area_factor()
    if has_covered_area(inputs):
        data_summary.warnings.append(
            "The column of covered areas is not used: for two cameras they are 2 × half_width × "
            "effort. Give each transect its `half_width`, and columns={'covered_area': None}."
        )
    data_summary.notes += strata_notes
    data_summary.warnings += effort_warnings + strata_warnings + speed_warnings

    declared = declare(spec.diving, covered.sum(), max_move, flight.lag.max())
    formulas = read_formulas(declared, spec.formulas)
    wanted = wanted_columns([*formulas.values()], CAMERA_COLUMNS)
    cells = read_cells(table, effort, inputs.others.get("sections"), wanted, data.FLIGHT)
    region = Region(effort, covered, combination)
    survey = CameraSurvey(
        found=found,
        rows=rows,
        observers=camera_labels,
        region=region,
        cells=cells,
        reach=max_move,
        flight=flight,
    )
    if spec.across is not None and not placeholders:
        data_summary.warnings += check_across(survey, table, spec.across)
    return survey, declared, formulas


def _account_for(
    survey: CameraSurvey, inputs: Inputs, pairing_sum: PairingSum | NoSum, data_summary: DataSummary
) -> None:
    for j, label in enumerate(survey.observers):
        data_summary.counts[f"detections by camera {label}"] = int(
            (survey.found.observer == j).sum()
        )
    if isinstance(pairing_sum, NoSum):
        data_summary.notes.append(f"The survey is too dense for fit or mle. {pairing_sum.refusal}")
    else:
        data_summary.counts["candidate pairs"] = len(pairing_sum.pairs)
    unlinked = data.is_detection(inputs.data).sum() - len(survey.found)
    data_summary.leave_out(unlinked, "detection", "not linked to a transect")
    data_summary.notes.append(f"The speed is {describe_speeds(survey.flight.speed, inputs.units)}.")
    if survey.observers != NUMBERED:
        data_summary.notes.append(f"Camera '{survey.observers[0]}' is taken to pass first.")
    if survey.effort.area is None:
        data_summary.notes.append("No areas were given, so there is density but no abundance.")


def _warnings(
    survey: CameraSurvey, parameters: Parameters, rates: Rates, pairing_sum: PairingSum | NoSum
) -> list[str]:
    """Those that are known before fitting."""
    if isinstance(pairing_sum, NoSum):
        found = warnings.rounded_positions(survey, *nearest_pairs(survey))
    else:
        pairs = pairing_sum.pairs
        found = no_pairs(survey, pairs) + warnings.never_missed(survey, parameters, pairs)
        found += warnings.rounded_positions(survey, pairs.first, pairs.second)
    found += warnings.unidentified(parameters, rates)
    frame = for_camera(survey.cells.covariates, survey.observers, 0)
    names = "group_density", "surface_fraction", "perception"
    return found + pooling_warnings(survey, parameters, names, frame)


def _describe(spec: LCESpec, survey: CameraSurvey, inputs: Inputs) -> str:
    lags = ", ".join(f"{lag:g}" for lag in np.unique(survey.flight.lag)[:6])
    length = inputs.units.length(survey.effort.length.sum())
    axes = "" if spec.across is None else ", with positions across the strip"
    return f"two cameras, lag {lags} s, {spec.diving} diving, {length} of line{axes}"


def _modelled(survey: CameraSurvey, observations: list[str]) -> object:
    found, flight = survey.found, survey.flight
    detections = [array.tolist() for array in (found.transect, found.position, found.observer)]
    if found.across is not None:
        detections.append(found.across.tolist())
    # To ten digits, so that '125 m' and 0.125 km are the same strip.
    settings = [
        [f"{value:.10g}" for value in array]
        for array in (survey.effort.length, flight.half_width, flight.lag, flight.speed)
    ]
    return [DESIGN.name, observations, detections, settings]


def placeholders(spec: LCESpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """Detections to carry the sizes in `covariates`. All are by one camera, so none pair."""
    if set(covariates.columns) - {"size"}:
        raise InputError("covariates: for two cameras, give them in `effort` or `sections`.")
    if isinstance(spec.across, str):
        covariates = covariates.assign(**{spec.across: 0.0})
    return covariates.assign(position=0.0, camera=1, object=covariates.index)


DESIGN = Design(
    name="lce",
    label="LCE",
    title="two-camera survey",
    spec=LCESpec,
    assemble=assemble,
    placeholders=placeholders,
    summarised=("recaptures",),
    migrate=pooled_in_format_1,
    redesign=redesign,
)
