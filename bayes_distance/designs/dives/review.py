"""The shape of bouts: as it is given or as the tags show it, and whether the two agree."""

import math

import numpy as np

from ...data.arrays import Floats
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...survey.interfaces import SlowToRefit
from .bouts import Bouts
from .phases import KINDS, MOST_CV, REGULAR_CV, BoutShape, Phases, read_phases

_FEWEST_BOUTS = 10  # of each kind, to say anything of their shape
_ROUGH = 0.15  # a relative standard error of a CV that is worth a warning
_UNLIKE = 1.2  # a ratio of two CVs that moves abundance by several percent
_CRITICAL_Z = 2.81  # for a false-alarm rate of 1% over the two kinds of bout


def choose_phases(
    given: object, tags: Bouts | None, exponentials: int, data_summary: DataSummary
) -> Phases:
    """From the argument `bout_cv`."""
    if isinstance(given, str) and given == "tags":
        phases = _from_tags(tags, exponentials, data_summary)
    else:
        phases = read_phases(given, exponentials)
        if tags is not None:
            data_summary.warnings += _contradictions(phases, tags)
    if given is not None:
        up, down = (shape.phases.sum() for shape in phases.shapes)
        data_summary.notes.append(
            f"The lengths of bouts have a CV of {phases.describe()}, with {up} and {down} phases."
        )
    return phases


def other_shapes(given: object) -> dict[str, SlowToRefit]:
    """For `sensitivity`: bouts with half and twice the CVs, if those are assumed."""
    if isinstance(given, str):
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


def _from_tags(tags: Bouts | None, exponentials: int, data_summary: DataSummary) -> Phases:
    if tags is None:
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
        shapes.append(BoutShape.fitted(lengths, cv, exponentials))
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
        "than is assumed, and too low if they are less so. That is slight if each place is seen "
        "once for an instant, and can otherwise reach 40%. Use bout_cv='tags'."
    ]
