"""The one choice between the MRDS formula and its accelerator."""

from functools import partial

import pandas as pd

from ...parameters.vector import Parameters
from ...survey.expression import Expression
from ..distances.detectability import DistanceDetectability, FormulaStrips, Strips
from . import accelerator
from .form import Form
from .formula import figures_record, likelihood_record
from .sightings import MatchedSightings


def is_accelerated(form: Form) -> bool:
    """Whether the hand-written kernel covers this model."""
    has_kernel = form.key is None or form.key.function in accelerator.KEYS
    return has_kernel and form.recording.is_plain


def strips_of(form: Form, parameters: Parameters, frame: pd.DataFrame) -> Strips:
    """The strip's figures for each row of `frame`."""
    if is_accelerated(form):
        return accelerator.Strips(form, parameters, frame)
    return FormulaStrips(partial(figures_record, form, parameters), frame)


def detectability_of(sightings: MatchedSightings, parameters: Parameters) -> DistanceDetectability:
    """The likelihood, and how detectable each counted group was."""
    strips = strips_of(sightings.form, parameters, sightings.population)
    if isinstance(strips, FormulaStrips):
        return DistanceDetectability.of_formula(likelihood_record(sightings, parameters), strips)
    terms = accelerator.Contributions(
        sightings, parameters, partial(_expression, sightings, parameters)
    )
    return DistanceDetectability(terms.likelihood, terms.pointwise, strips)


def _expression(sightings: MatchedSightings, parameters: Parameters) -> Expression:
    return Expression(likelihood_record(sightings, parameters))
