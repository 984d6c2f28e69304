"""Warn of availability parameters that the tags share, but do not agree on."""

from functools import partial

import numpy as np

from ...parameters.predictors import Rows
from ...parameters.vector import Parameters
from ...survey.records import Remarks
from ..tracks.pooling import ONE_TAG, Tagged, overprecise, pooling_caution
from .bouts import Bouts
from .process import Diving
from .tags import OF_BOUTS, Tags, tags_alone


def review_pooling(process: Diving, tags: Tags) -> Remarks:
    """`tracks/pooling.py` gives the method."""
    parameters, availability = process.sample.parameters, process.availability
    informed = OF_BOUTS if isinstance(tags, Bouts) else availability.names
    pooled = [n for n in informed if parameters.is_free(n) and n not in availability.varying]
    if not pooled:
        return Remarks()
    if len(tags.labels) == 1:
        return Remarks(notes=[ONE_TAG])

    rows = Rows(parameters)
    chains = rows.predictors(process.tag_rows(rows, tags))
    likelihood = partial(tags_alone, tags, states=availability.states)
    tagged = Tagged(availability.names, chains, likelihood, np.diff(tags.bounds))
    ratios = overprecise(parameters, tagged, pooled)
    if not ratios:
        return Remarks()
    formulas = {name: _with_tag(parameters, name) for name in ratios}
    return Remarks(cautions=[pooling_caution(len(tags.labels), ratios, f"formulas={formulas}")])


def _with_tag(parameters: Parameters, name: str) -> str:
    formula = parameters.blocks[name].formula
    return "~ (1 | tag)" if formula is None else f"{formula.text} + (1 | tag)"
