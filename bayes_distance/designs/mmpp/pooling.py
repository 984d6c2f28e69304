"""Warn of availability parameters that the tags share, but do not agree on."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats, Integers
from ...ops.tensors import Tensors, pt
from ...parameters.predictors import Predictors, Rows
from ...parameters.vector import Parameters
from ...survey.expression import LOG_LIKELIHOOD, Expression
from ...survey.likelihood import Likelihood
from ...survey.records import Remarks
from ..tracks.pooling import ONE_TAG, Tagged, TagLikelihood, overprecise, pooling_warning
from .availability import Availability
from .bouts import Bouts
from .formula import Chains, Lines, TagBouts, TagCues
from .lines import lay_out_tags
from .process import Diving
from .tags import OF_BOUTS, Tags, tags_alone


def review_pooling(process: Diving, tags: Tags) -> Remarks:
    """`tracks/pooling.py` gives the method."""
    parameters, availability = process.sample.parameters, process.availability
    informed = [n for n in availability.names if n in OF_BOUTS or not isinstance(tags, Bouts)]
    pooled = [n for n in informed if parameters.is_free(n) and n not in availability.varying]
    if not pooled:
        return Remarks()
    if len(tags.labels) == 1:
        return Remarks(notes=[ONE_TAG])

    rows = Rows(parameters)
    chains = rows.predictors(process.tag_rows(rows, tags))
    likelihood: TagLikelihood = partial(tags_alone, tags, states=availability.states)
    if not availability.has_kernel:
        likelihood = _by_formula(availability, tags)
    tagged = Tagged(availability.names, chains, likelihood, np.diff(tags.bounds))
    ratios = overprecise(parameters, tagged, pooled)
    if not ratios:
        return Remarks()
    formulas = {name: _with_tag(parameters, name) for name in ratios}
    return Remarks(warnings=[pooling_warning(len(tags.labels), ratios, f"formulas={formulas}")])


class _TagsAlone(NamedTuple):
    tags: TagCues | TagBouts
    chains: Chains
    lines: Lines | None

    def tensors(self) -> Tensors:
        if isinstance(self.tags, TagBouts):
            return {LOG_LIKELIHOOD: self.tags.log_likelihood()}
        assert self.lines is not None
        log_sum = self.lines.log_sums(pt.zeros((1, 1)), self.chains, pt.zeros((1,)))
        return {LOG_LIKELIHOOD: self.tags.log_likelihood(log_sum)}


def _by_formula(availability: Availability, tags: Tags) -> TagLikelihood:
    """`tags_alone`, for chains that have no accelerator."""
    at = np.arange(len(tags.labels) * len(availability.names)).reshape(len(tags.labels), -1)

    def entries(at: Integers) -> Predictors:
        """The predictors that are these entries of the vector itself."""
        return Predictors(at.reshape(-1, 1), np.ones((at.size, 1)), at.shape)

    chains = availability.two_states(entries, at)
    if isinstance(tags, Bouts):
        record = _TagsAlone(tags.formula(chains.bouts, availability.phases), chains, None)
    else:
        lines, cues = lay_out_tags(tags, availability)
        record = _TagsAlone(cues, chains, lines)
    likelihood = Likelihood.of(Expression(record))

    def with_gradient(eta: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(eta.ravel())
        return value, gradient.reshape(eta.shape)

    return with_gradient


def _with_tag(parameters: Parameters, name: str) -> str:
    formula = parameters.blocks[name].formula
    return "~ (1 | tag)" if formula is None else f"{formula.text} + (1 | tag)"
