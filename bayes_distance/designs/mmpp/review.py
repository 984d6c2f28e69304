"""Whether the tags agree with the model, and with each other."""

import math

import numpy as np

from ...data.arrays import Floats
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters
from ...survey.interfaces import Remarks, SlowToRefit
from ..tracks.tagging import ONE_TAG, Tagged, overprecise, pooling_warning
from .phases import KINDS, MOST_CV, REGULAR_CV, BoutShape, Phases, read_phases
from .process import Diving
from .tags import OF_BOUTS, Bouts, Tags

# The shape of bouts: as it is given or as the tags show it, and whether the two agree.

_FEWEST_BOUTS = 10  # of each kind, to say anything of their shape
_ROUGH = 0.15  # a relative standard error of a CV that is worth a warning
_UNLIKE = 1.2  # a ratio of two CVs that moves abundance by several percent
_CRITICAL_Z = 2.81  # for a false-alarm rate of 1% over the two kinds of bout


def choose_phases(
    given: object, states: int, tags: Tags | None, data_summary: DataSummary
) -> Phases:
    """From the argument `bout_cv`."""
    if given is not None and states != 2:
        raise InputError(
            f"bout_cv: it needs states=2, not {states}. Remove it, or change `states`."
        )
    if isinstance(given, str) and given == "tags":
        phases = _from_tags(tags, data_summary)
    else:
        phases = read_phases(given)
        if isinstance(tags, Bouts):
            data_summary.warnings += _contradictions(phases, tags)
    if given is not None:
        up, down = (shape.phases.sum() for shape in phases.shapes)
        data_summary.notes.append(
            f"The lengths of bouts have a CV of {phases.describe()}, with {up} and {down} phases."
        )
    return phases


def other_shapes(given: object, states: int) -> dict[str, SlowToRefit]:
    """For `sensitivity`: bouts with half and twice the CVs, if those are assumed."""
    if states != 2 or isinstance(given, str):
        return {}
    assumed, alternatives = np.array([shape.cv for shape in read_phases(given).shapes]), {}
    for how, cvs in (
        ("more", np.minimum(assumed, np.maximum(assumed / 2, REGULAR_CV))),
        ("less", np.minimum(2 * assumed, MOST_CV)),
    ):
        if not np.allclose(cvs, assumed, rtol=0.05):
            label = f"{how} regular bouts (CVs {cvs[0]:.2g} and {cvs[1]:.2g})"
            alternatives[label] = SlowToRefit(bout_cv=dict(zip(KINDS, cvs.tolist(), strict=True)))
    return alternatives


def _from_tags(tags: Tags | None, data_summary: DataSummary) -> Phases:
    if not isinstance(tags, Bouts):
        raise InputError(
            "bout_cv: 'tags' needs the tags' bouts, with the columns 'tag', 'surface' and "
            "'duration'. Give those as `tags`, or give CVs, as in {'surface': 0.5, 'dive': 0.3}."
        )
    shapes = []
    for kind in KINDS:
        lengths, cv = tags.relative_lengths(kind == "surface")
        if len(lengths) < _FEWEST_BOUTS:
            raise InputError(
                f"bout_cv: the tags have {len(lengths)} whole {kind} bouts to compare, and their "
                f"shape needs at least {_FEWEST_BOUTS}. Give the CVs, as in {{'{kind}': 0.5}}."
            )
        shapes.append(BoutShape.fitted(lengths, cv))
        if (error := _error_of_log_cv(lengths, cv)) > _ROUGH:
            data_summary.warnings.append(
                f"bout_cv: the tags' {len(lengths)} {kind} bouts give their CV, {cv:.2g}, with a "
                f"standard error of {error:.0%}, which the intervals leave out. Refit with CVs "
                "on either side of it."
            )
    return Phases(*shapes)


def _error_of_log_cv(lengths: Floats, cv: float) -> float:
    """By the delta method, and no less than that of gamma bouts with this CV."""
    influence = ((lengths - 1) ** 2 / max(cv, 1e-6) ** 2 - 1) / 2 - (lengths - 1)
    return math.sqrt(max(float(np.var(influence)), (1 + cv**2) / 2) / len(lengths))


def _contradictions(phases: Phases, tags: Bouts) -> list[str]:
    """A warning if the tags' bouts vary clearly more, or less, than the model assumes."""
    found = []
    for kind, shape in zip(KINDS, phases.shapes, strict=True):
        lengths, cv = tags.relative_lengths(kind == "surface")
        if len(lengths) < _FEWEST_BOUTS:
            continue
        error = math.sqrt((1 + shape.cv**2) / 2 / len(lengths))  # if the assumption holds
        gap = abs(math.log(max(cv, 1e-6) / shape.cv))
        if gap > max(math.log(_UNLIKE), _CRITICAL_Z * error):
            found.append(f"{kind} bouts have a CV of {cv:.2g} where {shape.cv:.2g} is assumed")
    if not found:
        return []
    return [
        f"The tags' {' and their '.join(found)}. Abundance is too high if bouts are more regular "
        "than is assumed, and too low if they are less so, by as much as 40%. Use bout_cv='tags'."
    ]


# Warn of availability parameters that the tags share, but do not agree on.


def review_pooling(process: Diving, tags: Tags) -> Remarks:
    """`tracks/tagging.py` gives the method."""
    parameters, availability = process.sample.parameters, process.availability
    informed = [n for n in availability.names if n in OF_BOUTS or not isinstance(tags, Bouts)]
    pooled = [n for n in informed if parameters.is_free(n) and n not in availability.varying]
    if not pooled:
        return Remarks()
    if len(tags.labels) == 1:
        return Remarks(notes=[ONE_TAG])

    rows = Rows(parameters)
    chains = rows.predictors(process.tag_rows(rows, tags))
    tagged = Tagged(availability.names, chains, process.tags_alone(tags), np.diff(tags.bounds))
    ratios = overprecise(parameters, tagged, pooled)
    if not ratios:
        return Remarks()
    formulas = {name: _with_tag(parameters, name) for name in ratios}
    return Remarks(warnings=[pooling_warning(len(tags.labels), ratios, f"formulas={formulas}")])


def _with_tag(parameters: Parameters, name: str) -> str:
    formula = parameters.blocks[name].formula
    return "~ (1 | tag)" if formula is None else f"{formula.text} + (1 | tag)"
