"""Lay a batch out as the rows of positions that `formula.py` reads.

A row is a line's quadrature nodes, or some cues. There is a line for each column of each pattern's
grid, and one or two for each animal. Every row is repeated for each kind of animal.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ..tracks.formula import Mixture, Packed, Positions
from ..tracks.grid import END, WATCH, Grid
from ..tracks.sample import Batch
from .formula import Tracked

_NODES_PER_UNIT = 6.0  # of the graded coordinate


class Laid(NamedTuple):
    """The arrays of `UnequalCues`, and by row: its pattern, who is watching, and its kind.

    The kinds of the columns are numbered first. Those of the animals follow, and if each has kinds
    of its own, they follow animal by animal.
    """

    positions: Positions
    length: Floats
    pattern: Integers
    watching: Flags
    kind: Integers
    columns: Integers
    tracked: Tracked | None


class _Rows(NamedTuple):
    x: Floats  # [row, node], as are the next two
    y: Floats
    length: Floats
    pattern: Integers
    watching: Flags  # [row, observer]
    kind: Integers

    def for_each_kind(self, count: int) -> "_Rows":
        repeated = _Rows._make(np.repeat(array, count, axis=0) for array in self)
        return repeated._replace(kind=repeated.kind + np.tile(np.arange(count), len(self.kind)))


def nodes_on_a_line(grid: Grid) -> int:
    """The number of quadrature nodes."""
    return grid.count(grid.depth, _NODES_PER_UNIT, multiple=4)


def down_lines(grid: Grid, x: Floats, far: Floats, near: Floats) -> tuple[Floats, Floats, Floats]:
    """x, y and weights by (line, node), for ∫ dy from `near` to `far`.

    The rule is Gauss-Legendre in the graded coordinate u, where y = hypot(x, core) sinh(u).
    """
    top = grid.grade(x, far)[:, None]
    span = np.maximum(top - grid.grade(x, near)[:, None], 0)
    nodes, weights = np.polynomial.legendre.leggauss(nodes_on_a_line(grid))
    u = top - span * (nodes + 1) / 2
    length = span * weights / 2 * np.hypot(x[:, None], grid.core) * np.cosh(u)
    return np.broadcast_to(x[:, None], u.shape), grid.ungrade(x[:, None], u), length


def first_cues_and_outcomes(tracks: Tracks) -> tuple[Tracks, Flags, Flags]:
    """The first sightings, and by (animal, observer): who missed that, and who saw it later."""
    on_trial = tracks.on_trial
    return tracks.cues(~tracks.known.any(axis=1)), on_trial, on_trial & tracks.ever_seen


def lay_out_rows(
    batch: Batch,
    grid: Grid,
    observers: list[int],
    outcome_only: bool,
    kinds: tuple[Mixture, Mixture],
    own_kinds: bool,
) -> Laid:
    """`kinds` are those of the population, and those that an animal is averaged over."""
    frame, columns = batch.patterns, len(grid.x)
    of_population, of_animal = (1 if k.weights is None else len(k.weights) for k in kinds)
    pattern, x = np.repeat(np.arange(len(frame)), columns), np.tile(grid.x, len(frame))
    nodes = down_lines(grid, x, grid.start(x), frame[END].to_numpy()[pattern])
    watch = frame[list(WATCH)].to_numpy(dtype=bool)
    parts = [_Rows(*nodes, pattern, watch[pattern], 0 * pattern).for_each_kind(of_population)]
    at_columns = np.arange(len(parts[0].x)).reshape(len(frame), columns, of_population)

    def added(rows: _Rows) -> Integers:
        """Their numbers, by (row, kind)."""
        first = sum(len(part.x) for part in parts)
        parts.append(rows.for_each_kind(of_animal))
        return first + np.arange(len(parts[-1].x)).reshape(-1, of_animal)

    def by_kind(values: np.ndarray) -> np.ndarray:
        return kinds[1].arranged(np.repeat(values[:, None], of_animal, axis=1))

    tracks, tracked = batch.tracks, None
    if len(tracks.x):
        kind = of_population + own_kinds * of_animal * np.arange(len(tracks.x))
        first_y, onward, seen_later = tracks.y[tracks.first], None, None
        nodes = down_lines(grid, tracks.x, grid.start(tracks.x), first_y)
        approach = added(_Rows(*nodes, batch.pattern, tracks.watch, kind))
        if outcome_only:
            tracks, missed_first, saw_later = first_cues_and_outcomes(tracks)
            nodes = down_lines(grid, tracks.x, first_y, 0 * first_y)
            onward = kinds[1].arranged(added(_Rows(*nodes, batch.pattern, missed_first, kind)))
            seen_later = by_kind(saw_later.any(axis=1))

        sharing = tracks.animal if own_kinds else batch.pattern[tracks.animal]
        cue, row, node = Packed.of(sharing, nodes_on_a_line(grid))
        owner, y = tracks.animal[cue[:, 0]], tracks.y[cue]
        whose = batch.pattern[owner], tracks.watch[owner], kind[owner]
        of_cues = added(_Rows(tracks.x[tracks.animal[cue]], y, 0 * y, *whose))
        tested = tracks.watch[tracks.animal] & ~tracks.known
        tracked = Tracked(
            kinds=kinds[1],
            own_rates=None,
            approach=kinds[1].arranged(approach),
            onward=onward,
            seen_later=seen_later,
            animal=tracks.animal.astype(np.int64),
            row=kinds[1].arranged(of_cues[row]),
            node=by_kind(node),
            is_first=by_kind(~tracks.known.any(axis=1)),
            tested=tuple(by_kind(tested[:, j]) for j in observers),
            saw=tuple(by_kind(tracks.seen[:, j]) for j in observers),
        )
    rows = _Rows(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
    positions = Positions.of(rows.x, rows.y)
    return Laid(positions, *rows[2:], kinds[0].arranged(at_columns), tracked)
