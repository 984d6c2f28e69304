"""How a design understood its tables, and what in their values speaks against that."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from . import spare_columns
from .arrays import Floats, Integers
from .columns import words
from .effort import Effort
from .errors import plural
from .forms import looks_tallied
from .spare_columns import (
    ANGLE,
    FREQUENCY,
    NOT_ANGLES,
    NOT_ANIMALS,
    OF_SIGHTINGS,
    PART_OF_SIZE,
    SIZE,
    Spare,
)
from .summary import number
from .table import Table

_MOST_BANDS = 12
_SURPRISE = 0.005  # the probability, in a sound survey, of the evidence for one of these warnings
_POINT = re.compile(r"\b(point|station|camera|site|plot)")
_GAP_IN_EFFORT = 2.5  # the ratio between two transects that are next in length
_UNLIKE_RATES = 4.0  # the ratio of the encounter rates on the two sides of such a gap
_AMONG_FEW = 6.0  # both ratios, in a stratum of under four transects
_BETWEEN_STRATA = 50.0  # and over the whole survey, since strata do differ


@dataclass(frozen=True, kw_only=True)
class Fieldwork:
    """`rows` has the row in `data` of each sighting that is used.

    The texts are whole sentences. `distance` is given where the table has one for each sighting,
    and is measured from the near edge of the strip.
    """

    data: Table
    effort: Effort | None
    rows: Integers
    on_points: bool = False
    distance: Floats | None = None
    is_binned: bool = False
    may_rise: bool = False  # whether the model lets distances grow more common away from the line
    share: Floats  # by transect: how much of its strip or circle was searched
    covered: Floats | None = None  # by transect, in the unit of area
    of_rows: str  # what one row counts as
    of_distances: str
    of_total: str

    @property
    def transect(self) -> Integers:
        """Each sighting's, which is -1 if it is on none."""
        return (
            np.zeros(len(self.rows), int) if self.effort is None else self.effort.of_row[self.rows]
        )

    def recorded(self, spare: Spare) -> tuple[Floats, np.ndarray]:
        """A column's numbers for the sightings that have one, and which those are.

        There are none unless most sightings do.
        """
        values = spare.at(self.rows)
        has_one = np.isfinite(values) & (np.isfinite(values).sum() > 0.8 * len(values))
        return values[has_one], has_one

    def are_counts(self, spare: Spare) -> bool:
        """Whether a column that no formula uses is like counts of animals."""
        if spare.is_named(NOT_ANIMALS) or spare.header in self.data.read_as:
            return False
        values = self.as_counts(spare)
        has_one = np.isfinite(values)
        return spare_columns.are_counts(values[has_one], self.transect[has_one])

    def as_counts(self, spare: Spare) -> Floats:
        """A column's numbers by sighting. Many blanks stand for a 0 or a 1 that it never writes."""
        values = spare.at(self.rows)
        if len(self.recorded(spare)[0]):
            return values
        written = values[np.isfinite(values)]
        if len(written) < spare_columns.FEWEST / 2 or written.min() not in (1, 2):
            return np.full(len(values), np.nan)
        return np.nan_to_num(values, nan=written.min() - 1)


def size_in_words(data: Table) -> str:
    """How many animals a group is taken to have, to follow the word 'group'."""
    header = data.header("size")
    return "of one animal" if header is None else f"with the size in '{header}'"


def count_warnings(fieldwork: Fieldwork, spares: Sequence[Spare]) -> list[str]:
    """A warning if spare columns of the sightings may count sightings, or else animals."""
    sizes = [spare for spare in spares if _is_named_as_sizes(spare) or fieldwork.are_counts(spare)]
    return [*_tally_warnings(fieldwork, spares, sizes)] or [
        *_size_warnings(fieldwork, spares, sizes)
    ]


def _is_named_as_sizes(spare: Spare) -> bool:
    """Sizes repeat and come in no order, unlike the numbers that label groups."""
    is_other = spare.is_named(NOT_ANIMALS) or spare.is_named(OF_SIGHTINGS)
    if not spare.is_named(SIZE) or is_other or not spare.is_factor:
        return False
    distinct = len(np.unique(spare.numbers))
    counts_up = distinct > 5 and np.isin(np.diff(spare.numbers), (0, 1)).all()
    one_to_a_row = distinct == len(spare.numbers) > 5 and np.ptp(spare.numbers) < 2 * distinct
    return bool(spare.numbers.max() > 1 and not counts_up and not one_to_a_row)


def _has_bands(fieldwork: Fieldwork) -> bool:
    """Whether distances are in bands, or take as few values as the middles of bands do."""
    distance = fieldwork.distance
    return distance is not None and (fieldwork.is_binned or len(set(distance)) <= _MOST_BANDS)


def _tally_warnings(
    fieldwork: Fieldwork, spares: Sequence[Spare], sizes: Sequence[Spare]
) -> Iterator[str]:
    """Rows may stand for a count of sightings in a band, and not for one sighting."""
    data, transect = fieldwork.data, fieldwork.transect
    if "frequency" in data.ignored or "frequency" in data.lists or not _has_bands(fieldwork):
        return
    assert fieldwork.distance is not None
    whole = [spare for spare in spares if spare.is_factor and not (spare.numbers % 1).any()]
    named = [spare for spare in whole if spare.is_named(FREQUENCY)]
    with_zeros = [s for s in whole if 0 in fieldwork.recorded(s)[0] and not s.is_named(NOT_ANIMALS)]
    is_grid = spare_columns.fills_a_grid(fieldwork.distance, transect) or (
        spare_columns.have_equal_rows(transect) and any(spare in sizes for spare in with_zeros)
    )
    counts = [*named, *sizes, *(with_zeros if is_grid else ())]
    own = data.candidates("size")
    if not named and not is_grid and not ((counts or own) and looks_tallied(data)):
        return
    if counts:
        spare = counts[0]
        yield spare.warning(
            "a count of sightings", "each row is one sighting", spare.naming("frequency")
        )
    elif own and " + " not in own[0]:
        yield (
            f"{data.name}: '{own[0]}' is read as the size of one group, but the transects have a "
            "row for each distance, as in a table of counts by band. Abundance is then wrong: give "
            f"columns={{'frequency': {own[0]!r}}} in place of 'size'. If each row is one group, "
            "give columns={'frequency': None}."
        )
    elif is_grid:
        yield (
            f"{data.name}: each row is read as one sighting, but each transect has the same number "
            "of rows in every band, as in a table of counts. Name the counts with "
            "columns={'frequency': ...}. If each row is one sighting, give it None."
        )


def _size_warnings(
    fieldwork: Fieldwork, spares: Sequence[Spare], sizes: Sequence[Spare]
) -> Iterator[str]:
    data, consequence = fieldwork.data, "every group is taken to be one animal"
    if "size" in data.ignored:
        return
    parts = [spare for spare in spares if spare.is_named(PART_OF_SIZE) and spare.is_positive]
    if own := [part for header in data.candidates("size") for part in header.split(" + ")]:
        if parts and all(PART_OF_SIZE.fullmatch(words(header)) for header in own):
            remedy = f"Give columns={{'size': {[*own, *(p.header for p in parts)]}}}, or remove it."
            yield parts[0].warning("part of a group's size", "those animals are left out", remedy)
        return
    by_header = [s for s in sizes if s not in parts and _is_named_as_sizes(s)]
    counts = [spare for spare in spares if spare in parts or spare in sizes]
    values = np.nan_to_num([spare.at(fieldwork.rows) for spare in counts])
    least = {s.header: np.nan_to_num(fieldwork.as_counts(s), nan=1).min(initial=1) for s in counts}
    # A whole size is never 0, and no other count of the group exceeds it.
    wholes = [s for s, v in zip(counts, values, strict=True) if (v >= values).all() and v.any()]
    by_value = [s for s in wholes if s not in parts and least[s.header] > 0]
    could_add_up = len(counts) > 1 and (len(parts) > 1 or np.mean(values.sum(axis=0) > 0) > 0.97)
    if could_add_up and not by_header and not by_value:
        remedy = (
            f"Give columns={{'size': {[spare.header for spare in counts]}}} for their sum, or "
            "columns={'size': None} if they are something else."
        )
        yield counts[0].warning("part of a group's size", consequence, remedy)
        return
    for spare in by_header or by_value or [part for part in parts if part.numbers.max() > 1]:
        remedy = spare.naming("size")
        if _has_bands(fieldwork):
            remedy += " If it counts separate sightings in a band, name it 'frequency' instead."
        yield spare.warning("a group size", consequence, remedy)


def distance_warnings(fieldwork: Fieldwork, spares: Sequence[Spare]) -> list[str]:
    """A warning if what are taken for perpendicular distances may be radial, or from points."""
    if fieldwork.distance is None or fieldwork.on_points:
        return []
    return [*_angle_warnings(fieldwork, spares)][:1] or _rise_warnings(fieldwork)


def _angle_warnings(fieldwork: Fieldwork, spares: Sequence[Spare]) -> Iterator[str]:
    data, distance = fieldwork.data, fieldwork.distance
    assert distance is not None
    header = next(iter(data.candidates("distance")), None)
    if header is None or "angle" in data.ignored or "r" in data.columns or " × " in header:
        return
    polar = [Spare(data, each) for name in ("r", "angle") for each in data.candidates(name)]
    recorded = [(spare, *fieldwork.recorded(spare)) for spare in [*spares, *polar]]
    recorded = [each for each in recorded if len(each[1])]
    has_radial = any(
        np.mean(values >= distance[at]) > 0.9
        and spare_columns.rank_correlation(values, distance[at]) > 0.3
        for spare, values, at in recorded
        if not spare.is_named(ANGLE)
    )
    if has_radial or re.search(r"perp|^pd$|^x$", words(header)):
        return
    for spare, values, at in recorded:
        is_clock = spare_columns.are_clock_positions(values)
        is_other = spare.is_named(NOT_ANIMALS) or spare.is_named(NOT_ANGLES)
        by_value = spare.header not in data.read_as and not is_other
        by_value = by_value and (is_clock or spare_columns.are_angles(values, distance[at]))
        by_value = by_value and spare_columns.belongs_to_sightings(values, fieldwork.transect[at])
        if by_value or (spare.is_named(ANGLE) and len(set(values)) > 2):
            clock = ", which is 30 times a clock position" if is_clock else ""
            yield (
                f"{data.name}: '{header}' is read as the perpendicular distance, but beside "
                f"'{spare.header}' it may be radial. Abundance is then too low: give "
                f"columns={{'r': {header!r}, 'angle': {spare.header!r}}}, with the angle in "
                f"degrees from the line{clock}. If it is perpendicular, give "
                "columns={'angle': None}."
            )


def _rise_warnings(fieldwork: Fieldwork) -> list[str]:
    """Weaker evidence will do where the effort is like visits, or the header speaks of points."""
    data, effort = fieldwork.data, fieldwork.effort
    assert fieldwork.distance is not None
    surprise = _SURPRISE
    if effort is not None and (effort.given == 1).all() and len(effort) >= 10:
        surprise *= 4
    if any(_POINT.search(words(header)) for header in data.candidates("transect")):
        surprise *= 10
    if fieldwork.may_rise or spare_columns.probability_of_rise(fieldwork.distance) > surprise:
        return []
    return [
        f"{data.name}: the distances are read as perpendicular to a line, but they grow more "
        "common away from it, so abundance may be far too low. If they are from points, give "
        "transect='point'. If they are radial, give their angles too. If the ground near the line "
        "was not seen, give `left`, and if animals avoid it, give `gradient`."
    ]


def effort_warnings(fieldwork: Fieldwork) -> list[str]:
    """A warning for each stratum in which some efforts stand apart, and the counts do not."""
    effort, transect = fieldwork.effort, fieldwork.transect
    if effort is None:
        return []
    counts = np.bincount(transect[transect >= 0], minlength=len(effort))
    warnings = []
    for stratum in range(len(effort.strata)):
        own = np.flatnonzero(effort.stratum == stratum)
        ratios = (_GAP_IN_EFFORT, _UNLIKE_RATES) if len(own) >= 4 else (_AMONG_FEW, _AMONG_FEW)
        warnings += [
            f"{finding} If the effort is right, put such transects in a stratum of their own."
            for finding in _efforts_apart(effort, counts, own, *ratios)
        ]
    everywhere = np.arange(len(effort))
    return warnings or _efforts_apart(effort, counts, everywhere, _BETWEEN_STRATA, _BETWEEN_STRATA)


def _efforts_apart(
    effort: Effort, counts: Integers, own: Integers, gap: float, unlike_rates: float
) -> list[str]:
    """The first such `gap` among the transects `own`, in words."""
    own = own[np.argsort(effort.given[own], kind="stable")]
    length, count = effort.given[own], counts[own]
    for cut in np.flatnonzero(length[1:] >= gap * length[:-1]) + 1:
        share, on_short = length[:cut].sum() / length.sum(), count[:cut].sum()
        if_alike = on_short * (1 - share) / share
        if on_short < 3 or count[cut:].sum() * unlike_rates > if_alike:
            continue
        if special.bdtrc(on_short - 1, count.sum(), share) > _SURPRISE / 100:
            continue
        are_long = cut >= len(own) / 2
        odd, usual = (own[cut:], own[:cut]) if are_long else (own[:cut], own[cut:])
        expected = effort.given[odd].sum() * counts[usual].sum() / effort.given[usual].sum()
        more = f" and {plural(len(odd) - 1, 'more transect')}" if len(odd) > 1 else ""
        typical, seen = np.median(effort.given[usual]), int(counts[odd].sum())
        return [
            f"effort: transect '{effort.names[odd[-1]]}'{more} had an effort of "
            f"{number(effort.given[odd].sum())}, where {number(typical)} is usual for one, and "
            f"{plural(seen, 'sighting')}, where the others' rate would give {number(expected)}. "
            "Check for a lost decimal point or another unit, since abundance may be far out."
        ]
    return []
