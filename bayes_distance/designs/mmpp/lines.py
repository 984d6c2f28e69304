"""How animals were followed, and the lines and steps that this gives to `likelihood.py`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...backend.recursion import BLIND, CERTAIN, GIVEN, STENCIL
from ...data.arrays import Flags, Floats, Integers
from ...data.errors import choice
from ...data.table import Table
from ...data.tracks import Tracks
from ..tagging import CueTimes
from ..tracks import codes
from ..tracks.grid import END, WATCH, SearchGrid, lagrange
from ..tracks.likelihood import Mixture, Packed, Positions
from ..tracks.sample import Batch
from .availability import Availability
from .likelihood import DivingAnimals, Lines, TagCues

# How animals were followed once seen, and signs that the table says otherwise.

_BANDS = 5
_FEWEST_WITHOUT_RESIGHTINGS = 20


@dataclass(frozen=True)
class Following:
    """The checked arguments `resightings` and `until`, which `MMPP` describes."""

    resightings: str
    until: str

    @property
    def is_estimated(self) -> bool:
        """Whether resightings have hazards of their own."""
        return self.resightings == "estimated"

    @property
    def sets(self) -> int:
        """The number of sets of hazard parameters (see `Hazard`)."""
        return 4 if self.is_estimated else 2

    def usable(self, cues: Tracks, table: Table) -> Flags:
        """Which cues are data. One that is impossible under this protocol is refused."""
        known, usable = cues.known, np.ones(len(cues.y), dtype=bool)
        if self.until == "both_seen":
            usable &= (cues.watch[cues.animal] & ~known).any(axis=1)
        if self.resightings == "none":
            usable &= (cues.seen & ~known).any(axis=1)
        if self.resightings == "certain":
            problem = (
                "an observer who had already seen this animal missed this cue, which "
                "resightings='certain' rules out. Use resightings='estimated', or correct the row."
            )
            table.refuse(usable & (known & ~cues.seen).any(axis=1), None, problem, cues.row)
        return usable


def read_following(resightings: object, until: object) -> Following:
    """From the user's arguments."""
    return Following(
        choice("resightings", resightings, ("none", "same", "certain", "estimated")),
        choice("until", until, ("abeam", "both_seen")),
    )


def protocol_warnings(tracks: Tracks, following: Following) -> list[str]:
    """Warn if watching seems to have stopped earlier than the model is told."""
    resightings, until = following.resightings, following.until
    if resightings == "none":
        return []
    until = "both_seen" if tracks.one_way else until  # tracks were cut short on purpose
    followed = len(tracks.x) if until == "abeam" else int(tracks.double.sum())
    if followed >= _FEWEST_WITHOUT_RESIGHTINGS and not (tracks.seen & tracks.known).any():
        return [
            f"No observer saw any of {followed} animals a second time, yet resightings="
            f"'{resightings}' reads that as diving, which biases abundance. If only first "
            "sightings were recorded, use resightings='none' (for one observer, the same as "
            "until='both_seen')."
        ]
    if until == "abeam" and _stop_once_both_have_seen(tracks):
        return [
            "Tracks seem to stop once both observers have seen the animal, but until='abeam' "
            "reads the silence afterwards as diving, which biases abundance. If watching stopped "
            "there, use until='both_seen'."
        ]
    return []


def _stop_once_both_have_seen(tracks: Tracks) -> bool:
    """Whether the cue that makes an animal known to both is the last far too often.

    Under watch to abeam, it is followed by another about as often as an earlier cue at the same
    forward distance. This is an exact test of that, within bands of forward distance.
    """
    compared = tracks.double[tracks.animal] & ~tracks.known.all(axis=1)
    closing = (tracks.known | tracks.seen).all(axis=1)[compared]
    goes_on = ~tracks.is_last[compared]
    if not closing.any():
        return False
    y = tracks.y[compared]
    band = np.searchsorted(np.quantile(y, np.arange(1, _BANDS) / _BANDS), y)
    probabilities = np.ones(1)  # of each number of closing cues that go on
    for in_band in (band == k for k in range(_BANDS)):
        counts = in_band.sum(), goes_on[in_band].sum(), closing[in_band].sum()
        probabilities = np.convolve(probabilities, _hypergeometric(*map(int, counts)))
    observed, expected = (goes_on & closing).sum(), probabilities @ np.arange(len(probabilities))
    return bool(observed <= expected / 2 and probabilities[: observed + 1].sum() < 0.01)


def _hypergeometric(total: int, marked: int, drawn: int) -> Floats:
    """The probability of each number of marked items, from 0 to `drawn`."""
    ways = [math.comb(marked, k) * math.comb(total - marked, drawn - k) for k in range(drawn + 1)]
    all_ways = sum(ways)
    return np.array([count / all_ways for count in ways])


# Cut the grid's columns and the animals' tracks into the steps of the Markov recursion.

_ONCE_KNOWN = {
    "none": codes.OFF,
    "same": codes.FIRST,
    "certain": codes.CERTAIN,
    "estimated": codes.AGAIN,
}
_STEPS_PER_UNIT = 6.0  # of the graded coordinate
_ON_APPROACH = 1.4  # times as many before the first cue, to be as accurate as the grid there
_GAUSS = 0.5 / math.sqrt(3)  # a step's two Gauss points lie this share of it from its middle


class Steps(NamedTuple):
    """Stretches of track, from the forward distance `far` down to `near`."""

    owner: Integers  # the span that it is in, or the animal that it follows
    x: Floats
    far: Floats
    near: Floats
    status: Integers  # [step, observer]: which hazard applies
    is_cue: Integers  # whether a cue ends it


def grid_rows(grid: SearchGrid) -> int:
    """The number of steps from the limit to abeam, down each column of the grid."""
    return max(grid.count(grid.depth, _STEPS_PER_UNIT), STENCIL)


def grid_size(grid: SearchGrid) -> int:
    """The number of steps in the whole grid."""
    return grid_rows(grid) * len(grid.x)


def gauss_points(far: Floats, near: Floats) -> tuple[Floats, Floats, Floats]:
    """Each step's length, and the two forward distances at which it needs the hazard."""
    middle, length = (far + near) / 2, np.maximum(far - near, 0)
    return length, middle + _GAUSS * length, middle - _GAUSS * length


def grid_steps(searches: pd.DataFrame, grid: SearchGrid, first_span: int) -> Steps:
    """The steps of an animal that nobody has seen, by search, then row, then column."""
    top = grid.grade(grid.x, grid.start(grid.x))
    bottom = np.minimum(grid.grade(grid.x, searches[END].to_numpy()[:, None, None]), top)
    way_down = np.linspace(0, 1, grid_rows(grid) + 1)[:, None]
    edges = grid.ungrade(grid.x, top + (bottom - top) * way_down)  # [search, row + 1, column]
    search = np.repeat(np.arange(len(searches)), grid_size(grid))
    on_watch = searches[list(WATCH)].to_numpy(dtype=bool)
    return Steps(
        owner=first_span + search,
        x=np.resize(grid.x, len(search)),
        far=edges[:, :-1].ravel(),
        near=np.maximum(edges[:, 1:].ravel(), 0),
        status=np.where(on_watch, codes.FIRST, codes.OFF)[search],
        is_cue=np.zeros(len(search), dtype=np.int64),
    )


def hazard_status(tracks: Tracks, known: Flags, following: Following) -> Integers:
    """Which hazard applies, by (cue, observer), given who has `known` the animal."""
    if_on_watch = np.where(known, _ONCE_KNOWN[following.resightings], codes.FIRST)
    return np.where(tracks.watch[tracks.animal], if_on_watch, codes.OFF)


def approaches(tracks: Tracks, grid: SearchGrid, following: Following) -> Steps:
    """Each animal's steps from the limit to its first cue."""
    animal, status = np.arange(len(tracks.x)), hazard_status(tracks, tracks.known, following)
    far, near = grid.start(tracks.x), tracks.y[tracks.first]
    whole = Steps(animal, tracks.x, far, near, status[tracks.first], np.ones_like(animal))
    return _divided(whole, _step_counts(whole, grid, _ON_APPROACH), grid)


def track_steps(
    tracks: Tracks, grid: SearchGrid, following: Following, end: Floats | float = 0.0
) -> Steps:
    """Each animal's steps from each cue to the next, or to its `end`."""
    known = tracks.known | tracks.seen  # just after each cue
    status, x, is_last = (
        hazard_status(tracks, known, following),
        tracks.x[tracks.animal],
        tracks.is_last,
    )
    near = np.where(
        is_last, np.broadcast_to(end, len(tracks.x))[tracks.animal], np.roll(tracks.y, -1)
    )
    whole = Steps(tracks.animal, x, tracks.y, near, status, (~is_last).astype(np.int64))

    count = _step_counts(whole, grid)
    count[(status == codes.CERTAIN).any(axis=1)] = 1  # the hazard is constant
    unwatched = (status == codes.OFF).all(axis=1)
    if following.until == "both_seen":
        unwatched |= (known | ~tracks.watch[tracks.animal]).all(axis=1)
    if tracks.one_way:
        unwatched |= known[:, 0]
    count[is_last & unwatched] = 0
    return _divided(whole, count, grid)


def _step_counts(whole: Steps, grid: SearchGrid, times: float = 1.0) -> Integers:
    """How many steps each stretch needs, where the hazard changes along it."""
    span = grid.grade(whole.x, whole.far) - grid.grade(whole.x, whole.near)
    count = np.ceil(span * _STEPS_PER_UNIT * grid.resolution * times)
    return np.maximum(count, 1).astype(np.int64)


def _divided(whole: Steps, count: Integers, grid: SearchGrid) -> Steps:
    """Each stretch as `count` steps that are equal in the graded coordinate."""
    stretch = np.repeat(np.arange(len(count)), count)  # by step
    rank = np.arange(len(stretch)) - (np.cumsum(count) - count)[stretch]  # within its stretch
    x = whole.x[stretch]
    top = grid.grade(x, whole.far[stretch])
    span = top - grid.grade(x, whole.near[stretch])

    def edge(k: Integers) -> Floats:
        return np.maximum(grid.ungrade(x, top - span * k / count[stretch]), 0)

    is_cue = whole.is_cue[stretch] * (rank + 1 == count[stretch])
    return Steps(whole.owner[stretch], x, edge(rank), edge(rank + 1), whole.status[stretch], is_cue)


def interpolation(tracks: Tracks, grid: SearchGrid) -> tuple[Integers, Floats]:
    """Where each first sighting's stencil starts in the table, and its weights down and across."""
    rows = grid_rows(grid)
    top = np.maximum(grid.grade(tracks.x, grid.start(tracks.x)), 1e-300)
    row = rows * np.clip(1 - grid.grade(tracks.x, tracks.y[tracks.first]) / top, 0, 1)
    centred = np.floor(row).astype(np.int64) + 1 - STENCIL // 2
    first_row = np.clip(centred, 0, rows + 1 - STENCIL)
    down = lagrange(np.arange(float(STENCIL)), row - first_row)
    return first_row * len(grid.x), np.hstack([down, grid.between_columns(tracks.x)])


# Lay a batch out as the lines and positions that `likelihood.py` reads.
#
# There is a line for each column of each pattern's grid, for each animal from its first cue on, and
# for each tag. Each starts with a step of no length, which holds the first cue if there is one.

_NODES = 64  # in a row of positions
_LANES, _ENTRIES = 64, 256  # the most lines in a bundle, and states in all of them together
_FILLED = 0.7  # the least share of a bundle's steps that a line must have to join it
_COLUMN, _TAG, _ANIMAL = range(3)  # the sorts of line, in the order in which they are run


class DiveArrays(NamedTuple):
    """The arrays of `DivingCues`, and whose hazard each row of `positions` needs."""

    positions: Positions
    pattern: Integers
    hazard_set: Integers
    lines: Lines
    columns: Integers
    tracked: DivingAnimals | None
    tags: TagCues | None


class _Steps(NamedTuple):
    """The steps of some lines, but for their first."""

    line: Integers
    length: Floats
    is_cue: Integers
    place: Integers  # [step, Gauss point, observer]

    def at(self, step: Integers, is_first_cue: Flags) -> dict[str, np.ndarray]:
        """The arrays of `Lines` for these steps, of which -1 is one of no length."""
        return {
            "length": np.append(self.length, 0.0)[step],
            "is_cue": np.append(self.is_cue, 0)[step] | is_first_cue,
            "place": np.concatenate([self.place, np.full((1, 2, 2), BLIND)])[step],
        }


def lay_out_lines(
    batch: Batch,
    grid: SearchGrid,
    following: Following,
    kinds: Mixture,
    availability: Availability,
    tags: CueTimes | None,
) -> DiveArrays:
    """The chains are by (pattern, kind of animal), and then by tag."""
    tracks, patterns, columns = batch.tracks, len(batch.patterns), len(grid.x)
    unseen = grid_steps(batch.patterns, grid, 0)
    followed = track_steps(tracks, grid, following, batch.end)
    pattern = np.concatenate([unseen.owner, batch.pattern[followed.owner]])
    x, far, near, at_steps, is_cue = (
        np.concatenate(pair) for pair in zip(unseen[1:], followed[1:], strict=True)
    )

    # The hazards are needed at each step's two Gauss points, and at each cue.
    length, early, late = gauss_points(far, near)
    at_cues = hazard_status(tracks, tracks.known, following)
    positions, row_pattern, row_set, place = _hazard_places(
        np.concatenate([pattern, pattern, batch.pattern[tracks.animal]]),
        np.concatenate([x, x, tracks.x[tracks.animal]]),
        np.concatenate([early, late, tracks.y]),
        np.concatenate([at_steps, at_steps, at_cues]),
    )
    *of_steps, of_cues = np.split(place, [len(x), 2 * len(x)])

    column_line = unseen.owner * columns + np.arange(len(unseen.owner)) % columns
    line = np.concatenate([column_line, patterns * columns + followed.owner])
    steps = _Steps(line, length, is_cue, np.stack(of_steps, axis=1))
    line_pattern = np.concatenate([np.repeat(np.arange(patterns), columns), batch.pattern])
    sort = np.repeat([_COLUMN, _ANIMAL], [patterns * columns, len(tracks.x)])

    # Each of those lines is run once for each kind of animal, and each tag's two lines once.
    count = 1 if kinds.weights is None else len(kinds.weights)
    source = np.repeat(np.arange(len(sort)), count)
    chain = (line_pattern[:, None] * count + np.arange(count)).ravel()
    surveyed = len(source)
    if tags is not None:
        pairs = zip(steps, _tag_steps(tags, len(sort)), strict=True)
        steps, tag = _Steps._make(map(np.concatenate, pairs)), np.arange(2 * len(tags.labels))
        source = np.append(source, len(sort) + tag)
        chain = np.append(chain, patterns * count + tag % len(tags.labels))
        sort = np.append(sort, np.full(len(tag), _TAG))

    order, bundles, step, of_line, rank = _bundled(
        steps, source, chain % count, sort, availability.size
    )
    source, chain, number = source[order], chain[order], np.argsort(order)
    cells = (grid_rows(grid) + 1) * columns  # in each chain's table
    cell = chain[of_line] * cells + rank * columns + source[of_line] % columns
    is_animal, step_sort = sort[source] == _ANIMAL, sort[source[of_line]]
    stencil, weights = interpolation(tracks, grid)
    animal = source[is_animal] - patterns * columns
    lines = Lines(
        offsets=availability.offsets,
        bundles=bundles,
        chain=chain,
        **steps.at(step, is_first_cue=(rank == 0) & (step_sort != _COLUMN)),
        cell=np.where(step_sort == _COLUMN, cell, -1),
        stencil=chain[is_animal] * cells + stencil[animal],
        weights=weights[animal],
    )

    of_columns, of_animals = np.split(number[:surveyed].reshape(-1, count), [patterns * columns])
    cue, observer = np.nonzero(of_cues >= GIVEN)
    row, node = np.divmod(of_cues[cue, observer] - GIVEN, _NODES)
    parts = tracks.animal[cue], row, node, tracks.seen[cue, observer]
    return DiveArrays(
        positions=positions,
        pattern=row_pattern,
        hazard_set=row_set,
        lines=lines,
        columns=kinds.arranged(of_columns.reshape(patterns, columns, count)),
        tracked=DivingAnimals(kinds.arranged(of_animals), *parts) if len(tracks.x) else None,
        tags=None if tags is None else TagCues(*number[surveyed:].reshape(2, -1)),
    )


def _hazard_places(
    pattern: Integers, x: Floats, y: Floats, applies: Integers
) -> tuple[Positions, Integers, Integers, Integers]:
    """Positions, each row's pattern and set, and the hazard's place by (point, observer)."""
    point, observer = np.nonzero((applies == codes.FIRST) | (applies == codes.AGAIN))
    hazard_set = observer + 2 * (applies[point, observer] == codes.AGAIN)
    packed = Packed.of(4 * pattern[point] + hazard_set, _NODES)
    place = np.where(applies == codes.CERTAIN, CERTAIN, BLIND)
    place[point, observer] = GIVEN + _NODES * packed.row + packed.node
    at, first = point[packed.point], packed.point[:, 0]
    return Positions.of(x[at], y[at]), pattern[point[first]], hazard_set[first], place


def _tag_steps(tags: CueTimes, first_line: int) -> _Steps:
    """A step for each gap between a tag's cues, in which no cue can be missed."""
    line = first_line + np.repeat(np.arange(len(tags.labels)), tags.counts)
    return _Steps(line, tags.gaps, np.ones_like(line), np.full((len(line), 2, 2), CERTAIN))


def lay_out_tags(tags: CueTimes, availability: Availability) -> tuple[Lines, TagCues]:
    """The lines of the tags alone, whose chains are by tag."""
    steps, line = _tag_steps(tags, 0), np.arange(2 * len(tags.labels))
    order, bundles, step, _, rank = _bundled(steps, line, 0 * line, 0 * line, availability.size)
    lines = Lines(
        offsets=availability.offsets,
        bundles=bundles,
        chain=order % len(tags.labels),
        **steps.at(step, is_first_cue=rank == 0),
        cell=np.full(len(step), -1),
        stencil=np.zeros(0, dtype=np.int64),
        weights=np.zeros((0, 0)),
    )
    return lines, TagCues(*np.argsort(order).reshape(2, -1))


def _bundled(
    steps: _Steps, source: Integers, kind: Integers, sort: Integers, states: int
) -> tuple[Integers, Integers, Integers, Integers, Integers]:
    """Gather lines of one sort, of like length and of like rates into bundles.

    `sort` is by line. `source` lists the lines that are run, each for a `kind`. Returns their
    order, the bundles, and by place in the bundles: its step or -1, its line and its row.
    """
    line, most = steps.line, min(max(_ENTRIES // states, 4), _LANES)
    counts, longest = np.bincount(line, minlength=len(sort)), np.zeros(len(sort))
    np.maximum.at(longest, line, steps.length)  # a row takes as long as its longest step
    order = np.lexsort((longest[source], kind, -counts[source], sort[source]))
    rows, sorts = counts[source[order]] + 1, sort[source[order]]
    bundles, at, start = [], 0, 0
    while at < len(order):
        ahead = slice(at, at + most)
        lanes = int(((sorts[ahead] == sorts[at]) & (rows[ahead] >= _FILLED * rows[at])).sum())
        bundles.append((at, lanes, start, rows[at]))
        at, start = at + lanes, start + lanes * rows[at]

    table = np.array(bundles, dtype=np.int64)
    first_line, lanes_of, first_step, _ = np.repeat(table, table[:, 1] * table[:, 3], axis=0).T
    rank, lane = np.divmod(np.arange(start) - first_step, lanes_of)
    of_line = first_line + lane
    in_order = np.append(np.argsort(line, kind="stable"), -1)
    position = (np.cumsum(counts) - counts)[source[order][of_line]] + rank - 1
    step = in_order[np.where((rank > 0) & (rank < rows[of_line]), position, -1)]
    return order, table, step, of_line, rank
