"""Lay a batch out as the lines and positions that `formula.py` reads.

There is a line for each column of each pattern's grid, for each animal from its first cue on, and
for each tag. Each starts with a step of no length, which holds the first cue if there is one.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Flags, Floats, Integers
from ...kernels import mmpp_hazards as status
from ...kernels.recursion import BLIND, CERTAIN, GIVEN
from ..tracks.formula import Mixture, Packed, Positions
from ..tracks.grid import Grid
from ..tracks.sample import Batch
from ..tracks.tagging import CueTimes
from .availability import Availability
from .formula import Lines, TagCues, Tracked
from .protocol import Following
from .steps import gauss_points, grid_rows, grid_steps, hazard_status, interpolation, track_steps

_NODES = 64  # in a row of positions
_LANES, _ENTRIES = 64, 256  # the most lines in a bundle, and states in all of them together
_FILLED = 0.7  # the least share of a bundle's steps that a line must have to join it
_COLUMN, _TAG, _ANIMAL = range(3)  # the sorts of line, in the order in which they are run


class Laid(NamedTuple):
    """The arrays of `DivingCues`, and whose hazard each row of `positions` needs."""

    positions: Positions
    pattern: Integers
    hazard_set: Integers
    lines: Lines
    columns: Integers
    tracked: Tracked | None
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
    grid: Grid,
    following: Following,
    kinds: Mixture,
    availability: Availability,
    tags: CueTimes | None,
) -> Laid:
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

    order, bundles, step, of_line, rank = _bundled(steps, source, sort, availability.size)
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
    return Laid(
        positions=positions,
        pattern=row_pattern,
        hazard_set=row_set,
        lines=lines,
        columns=kinds.arranged(of_columns.reshape(patterns, columns, count)),
        tracked=Tracked(kinds.arranged(of_animals), *parts) if len(tracks.x) else None,
        tags=None if tags is None else TagCues(*number[surveyed:].reshape(2, -1)),
    )


def _hazard_places(
    pattern: Integers, x: Floats, y: Floats, applies: Integers
) -> tuple[Positions, Integers, Integers, Integers]:
    """Positions, each row's pattern and set, and the hazard's place by (point, observer)."""
    point, observer = np.nonzero((applies == status.FIRST) | (applies == status.AGAIN))
    hazard_set = observer + 2 * (applies[point, observer] == status.AGAIN)
    packed = Packed.of(4 * pattern[point] + hazard_set, _NODES)
    place = np.where(applies == status.CERTAIN, CERTAIN, BLIND)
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
    order, bundles, step, _, rank = _bundled(steps, line, 0 * line, availability.size)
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
    steps: _Steps, source: Integers, sort: Integers, states: int
) -> tuple[Integers, Integers, Integers, Integers, Integers]:
    """Gather lines of one sort and of like length into bundles.

    `sort` is by line, and `source` lists the lines that are to be run. Returns their
    order, the bundles, and by place in the bundles: its step or -1, its line and its row.
    """
    line, most = steps.line, min(max(_ENTRIES // states, 4), _LANES)
    counts, longest = np.bincount(line, minlength=len(sort)), np.zeros(len(sort))
    np.maximum.at(longest, line, steps.length)  # a row takes as long as its longest step
    order = np.lexsort((longest[source], -counts[source], sort[source]))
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
