"""The one choice between the MRDS formula and its accelerator."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from ...parameters.vector import Parameters
from ...survey.expression import Expression, Record
from ..distances.detectability import DistanceDetectability, FormulaStrips, Strips
from ..field_errors.matches import Matches
from ..field_errors.outside import OutsideData, joined_record
from . import accelerator
from .form import Form
from .formula import figures_record, likelihood_record
from .sightings import MatchedSightings


def is_accelerated(form: Form) -> bool:
    """Whether the hand-written kernel covers this model."""
    has_kernel = form.key is None or form.key.function in list(accelerator.KEYS)
    return has_kernel and form.recording.is_plain


def strips_of(form: Form, parameters: Parameters, frame: pd.DataFrame) -> Strips:
    """The strip's figures for each row of `frame`."""
    if is_accelerated(form):
        return accelerator.Strips(form, parameters, frame)
    return FormulaStrips(partial(figures_record, form, parameters), frame)


def detectability_of(
    sightings: MatchedSightings,
    parameters: Parameters,
    outside: Sequence[OutsideData],
    matches: Matches | None,
) -> DistanceDetectability:
    """The likelihood, and how detectable each counted group was."""
    form = sightings.form

    def record_at(fineness: int) -> Record:
        finer = replace(form, recording=replace(form.recording, fineness=fineness))
        groups = replace(sightings, form=finer)
        if matches is None:
            return joined_record(likelihood_record(groups, parameters), outside, parameters)
        terms = likelihood_record(groups.with_pairs_apart(matches.doubtful), parameters)
        return joined_record(matches.weighted(terms), outside, parameters)

    if matches is not None or not is_accelerated(form):
        # In a trial survey, observer 1's count is the same whether or not a pair is one animal.
        stands_for = 2 - matches.probability if matches and form.is_paired else None
        formula = FormulaStrips(partial(figures_record, form, parameters), sightings.population)
        return DistanceDetectability.of_formula(record_at, formula, stands_for=stands_for)
    strips = strips_of(form, parameters, sightings.population)
    terms = accelerator.Contributions(
        sightings, parameters, partial(_expression, sightings, parameters)
    )
    return DistanceDetectability(terms.likelihood, terms.pointwise, strips)


def _expression(sightings: MatchedSightings, parameters: Parameters) -> Expression:
    return Expression(likelihood_record(sightings, parameters))
