"""Positions across the strip: read them, and doubt the two cameras' axes."""

import numpy as np
from scipy import special

from ...data.arrays import Flags, Floats, Integers
from ...data.errors import InputError
from ...data.table import Table
from ...data.usage import ACROSS
from ..pairings.places import end_to_end, members_of_runs
from .survey import CameraSurvey

_SURELY_UNSIGNED = 15  # so many animals are all on one side once in 16,000 surveys
_PERHAPS_UNSIGNED = 9  # and so many once in 256
_CLEAR = 3.5  # standard errors
_PERHAPS = 2.0
_MOST_PAIRS = 1_000_000
_HOW = "Measure from the strip's centre line in the distance unit, with one side negative."


def read_across(data: Table, column: object, rows: Integers) -> Floats:
    """The positions at `rows`, from the column that the argument `across` names."""
    if not isinstance(column, str):
        raise InputError(f"across: {column!r} is not the name of a column. Give one, or None.")
    header = data.header(column)
    if header is None:
        raise InputError(
            f"across: {data.name} has no column '{column}'. Its columns are "
            f"{', '.join(map(str, data.cells.columns[:30]))}."
        )
    for name in ("position", "camera", "size"):
        if header == data.header(name):
            raise InputError(f"across: '{column}' is the survey's {name}. Name another column.")
    across = data.numbers(column, rows)
    data.read_as[header] = ACROSS
    return across


def check_across(survey: CameraSurvey, data: Table, column: str) -> list[str]:
    """Refuse positions that are outside the strip or unsigned, and give warnings for the rest."""
    found, across = survey.found, survey.found.across
    assert across is not None
    half_width = survey.flight.half_width[found.transect]
    outside = abs(across) > half_width * (1 + 1e-9)
    if outside.any():
        edge = half_width[outside][survey.rows[outside].argmin()]
        problem = f"{{cell}} is outside the strip, which runs from -{edge:g} to {edge:g}. {_HOW}"
        data.refuse(outside, column, problem, survey.rows)

    warnings = []
    for label, own in zip(survey.observers, found.by_observer(), strict=True):
        if len(own) < _PERHAPS_UNSIGNED:
            continue
        where = f"{data.name}, column '{column}': all {len(own)} positions by camera {label}"
        filled = (abs(across) / half_width)[own].max()
        if across[own].min() >= 0 or across[own].max() <= 0:
            warnings.append(f"{where} are on one side, so they look unsigned. {_HOW}")
            if len(own) >= _SURELY_UNSIGNED:
                raise InputError(warnings[-1])
        elif filled < 0.95 and filled ** len(own) < 1e-4:
            warnings.append(
                f"{where} are in the middle {filled:.1%} of the strip. Density assumes that all "
                "of it was searched. Check half_width, and that these are in the distance unit."
            )
    return warnings + _misaligned(survey, across, column)


def _misaligned(survey: CameraSurvey, across: Floats, column: str) -> list[str]:
    """Recaptures are close along the line. Across it they should be close too, and to no side."""
    reach, half_width = survey.max_move / 2.5, survey.flight.half_width.max()
    first, second = _close_along(survey, reach)
    moved, moved_if_mirrored = across[second] - across[first], across[second] + across[first]
    line, names = survey.found.transect[first], survey.effort.names
    harm = "That hides recaptures, and can put density far too high."

    def scores(terms: Floats) -> tuple[float, Floats]:
        """The standard score of all the pairs, and that of each line's."""
        whole = _standard_scores(terms, first, second, np.zeros_like(line), 1)
        return float(whole[0]), _standard_scores(terms, first, second, line, len(names))

    near = min(reach, half_width / 2)
    whole, by_line = scores((abs(moved_if_mirrored) < near).astype(float) - (abs(moved) < near))
    # A sound line scores below zero, so this level for each gives far fewer false alarms than 5%.
    clear_on_one = -special.ndtri(0.05 / len(names))
    is_everywhere = whole > _CLEAR and by_line.min() > -_PERHAPS
    if is_everywhere or (len(names) > 1 and by_line.max() > clear_on_one):
        where = "" if is_everywhere else _on_lines(names, by_line > min(_PERHAPS, clear_on_one))
        return [
            f"across: the cameras' axes look mirrored{where}, since detections match better with "
            f"one camera's sign reversed. {harm} Reverse the sign of '{column}' for one "
            f"camera{' there, and check the other transects' if where else ''}."
        ]

    windows = (*(reach * 2.0 ** np.arange(4)), np.inf)
    sides = [scores(np.sign(moved) * (abs(moved) < within)) for within in windows]
    shifts = [(whole, "") for whole, _ in sides if abs(whole) > _CLEAR]
    clear_on_one = max(_CLEAR, -special.ndtri(0.002 / len(names)))
    for _, by_line in sides:
        worst = by_line[abs(by_line).argmax()]
        if abs(worst) > clear_on_one:
            shifts.append((worst, _on_lines(names, np.sign(worst) * by_line > clear_on_one)))
    return [
        f"across: the cameras' axes look shifted{where}, since camera {survey.observers[1]} puts "
        f"nearby detections at {'higher' if score > 0 else 'lower'} values of '{column}'. "
        f"{harm} Measure both from one centre line and keep the strip that both saw, or "
        "leave `across` out."
        for score, where in shifts[:1]
    ]


def _on_lines(names: np.ndarray, chosen: Flags) -> str:
    listed = ", ".join(f"'{name}'" for name in names[chosen][:10])
    more = ", ..." if chosen.sum() > 10 else ""
    return f" on transect{'s' if chosen.sum() > 1 else ''} {listed}{more}"


def _close_along(survey: CameraSurvey, reach: float) -> tuple[Integers, Integers]:
    """Pairs of the two cameras' detections within `reach`, up to the first million."""
    found = survey.found
    one, two = found.by_observer()
    place = end_to_end(found.transect, found.position, survey.effort.length, 2 * reach)
    lowest = np.searchsorted(place[two], place[one] - reach)
    beyond = np.searchsorted(place[two], place[one] + reach)
    listed = np.cumsum(beyond - lowest) <= _MOST_PAIRS
    first, second = members_of_runs(lowest[listed], beyond[listed])
    return one[first], two[second]


def _standard_scores(
    terms: Floats, first: Integers, second: Integers, part: Integers, parts: int
) -> Floats:
    """For each part, the sum of its pairs' terms over that sum's standard deviation.

    Pairs that share a detection covary, and are always in one part.
    """
    alone = np.bincount(part, terms**2, parts)
    with_others = sum(terms * (np.bincount(end, terms)[end] - terms) for end in (first, second))
    shared = np.bincount(part, with_others, parts)
    variance = np.maximum(alone + np.maximum(shared, 0), 1)
    return np.bincount(part, terms, parts) / np.sqrt(variance)
