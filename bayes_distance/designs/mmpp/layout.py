"""Lay tracks out as the steps and points that the MMPP kernel reads."""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ...kernels import mmpp as kernel
from ...kernels.chains import STENCIL
from ...kernels.hazards import geometry
from ..tracks.grid import END, WATCH, Grid, lagrange
from ..tracks.sample import Batch
from .bouts import Bouts
from .protocol import Following
from .tags import Tags

_ONCE_KNOWN = {
    "none": kernel.OFF,
    "same": kernel.FIRST,
    "certain": kernel.CERTAIN,
    "estimated": kernel.AGAIN,
}
_STEPS_PER_UNIT = 6.0  # of the graded coordinate
_GAUSS = 0.5 / math.sqrt(3)  # a step's two Gauss points lie this share of it from its middle


class Layout(NamedTuple):
    """The kernel's arrays, in its order. `mmpp_log_likelihood` says what each holds."""

    starts: Integers
    points: Floats
    status: Integers
    duration: Floats
    is_cue: Integers
    cues: Integers
    bounds: Integers
    stencil: Integers
    weights: Floats
    constant: Floats
    tags: Integers
    bouts: Floats


class _Steps(NamedTuple):
    """Stretches of track, from the forward distance `far` down to `near`."""

    pattern: Integers
    x: Floats
    far: Floats
    near: Floats
    status: Integers  # [step, observer]: which hazard applies
    is_cue: Integers  # whether a cue ends it


def grid_rows(grid: Grid) -> int:
    """The number of steps from the limit to abeam, down each column of the grid."""
    return max(grid.count(grid.depth, _STEPS_PER_UNIT), STENCIL)


def lay_out(batch: Batch, grid: Grid, hazard_kind: int, following: Following) -> Layout:
    """The arrays for a batch, with no tags."""
    tracks, speed = batch.tracks, batch.speed
    along_tracks, steps_of_animal = _track_steps(batch, grid, following)
    steps = _by_pattern(_grid_steps(batch, grid), along_tracks)
    cue_pattern = batch.pattern[tracks.animal]
    cue_status = _status(tracks, tracks.known, following)

    # The hazards are needed at each step's two Gauss points, and at each cue.
    middle, length = (steps.far + steps.near) / 2, np.maximum(steps.far - steps.near, 0)
    x = np.concatenate([steps.x, steps.x, tracks.x[tracks.animal]])
    y = np.concatenate([middle + _GAUSS * length, middle - _GAUSS * length, tracks.y])
    status = np.concatenate([steps.status, steps.status, cue_status])
    point_pattern = np.concatenate([steps.pattern, steps.pattern, cue_pattern])
    order = np.argsort(point_pattern, kind="stable")

    owners = steps.pattern, point_pattern[order], cue_pattern, batch.pattern
    starts = np.column_stack([batch.starts(owner) for owner in owners])
    animal_in_pattern = tracks.animal - starts[cue_pattern, kernel.ANIMAL]
    stencil, weights = _interpolation(tracks, grid)
    cues_of_animal = np.bincount(tracks.animal, minlength=len(tracks.x))
    return Layout(
        starts=starts,
        points=geometry(hazard_kind, x[order], y[order])[:2],
        status=status[order].T,
        duration=length / speed[steps.pattern],
        is_cue=steps.is_cue,
        cues=np.column_stack([animal_in_pattern, tracks.seen & (cue_status != kernel.OFF)]),
        bounds=batch.bounds(steps_of_animal, offset=grid_rows(grid) * len(grid.x)),
        stencil=stencil,
        weights=weights,
        # Rates are per second, and the likelihood is a density in distance.
        constant=-np.log(speed[batch.pattern]) * cues_of_animal,
        tags=np.zeros(1, dtype=np.int64),
        bouts=np.zeros((0, 2, 2)),
    )


def with_tags(layout: Layout, tags: Tags) -> Layout:
    """Each gap of a tag is one more step, which ends in a cue. Bouts need only their totals."""
    layout = layout._replace(constant=np.append(layout.constant, np.zeros(len(tags.labels))))
    if isinstance(tags, Bouts):
        return layout._replace(bouts=tags.totals)
    return layout._replace(
        duration=np.append(layout.duration, tags.gaps),
        is_cue=np.append(layout.is_cue, np.ones(len(tags.gaps), dtype=np.int64)),
        tags=len(layout.duration) + tags.bounds,
    )


def _by_pattern(first: _Steps, second: _Steps) -> _Steps:
    """Both lots, in order of pattern. Within a pattern, `first` comes first."""
    order = np.argsort(np.append(first.pattern, second.pattern), kind="stable")
    return _Steps(*(np.concatenate(pair)[order] for pair in zip(first, second, strict=True)))


def _grid_steps(batch: Batch, grid: Grid) -> _Steps:
    """The steps of an animal that nobody has seen, by pattern, then row, then column."""
    frame, rows = batch.patterns, grid_rows(grid)
    top = grid.grade(grid.x, grid.start(grid.x))
    bottom = np.minimum(grid.grade(grid.x, frame[END].to_numpy()[:, None, None]), top)
    way_down = np.linspace(0, 1, rows + 1)[:, None]
    edges = grid.ungrade(grid.x, top + (bottom - top) * way_down)  # [pattern, row + 1, column]
    pattern = np.repeat(np.arange(len(frame)), rows * len(grid.x))
    on_watch = frame[list(WATCH)].to_numpy(dtype=bool)
    return _Steps(
        pattern=pattern,
        x=np.resize(grid.x, len(pattern)),
        far=edges[:, :-1].ravel(),
        near=np.maximum(edges[:, 1:].ravel(), 0),
        status=np.where(on_watch, kernel.FIRST, kernel.OFF)[pattern],
        is_cue=np.zeros(len(pattern), dtype=np.int64),
    )


def _status(tracks: Tracks, known: Flags, following: Following) -> Integers:
    """Which hazard applies, by (cue, observer), given who has `known` the animal."""
    if_on_watch = np.where(known, _ONCE_KNOWN[following.resightings], kernel.FIRST)
    return np.where(tracks.watch[tracks.animal], if_on_watch, kernel.OFF)


def _track_steps(batch: Batch, grid: Grid, following: Following) -> tuple[_Steps, Integers]:
    """The steps from each cue to the next or to abeam, and how many each animal has."""
    tracks = batch.tracks
    known = tracks.known | tracks.seen  # just after each cue
    status, x, is_last = _status(tracks, known, following), tracks.x[tracks.animal], tracks.is_last
    top = grid.grade(x, tracks.y)
    span = top - grid.grade(x, np.where(is_last, 0.0, np.roll(tracks.y, -1)))

    count = np.maximum(np.ceil(span * _STEPS_PER_UNIT * grid.resolution), 1).astype(int)
    count[(status == kernel.CERTAIN).any(axis=1)] = 1  # the hazard is constant
    unwatched = (status == kernel.OFF).all(axis=1)
    if following.until == "both_seen":
        unwatched |= (known | ~tracks.watch[tracks.animal]).all(axis=1)
    count[is_last & unwatched] = 0

    cue = np.repeat(np.arange(len(count)), count)  # by step: the cue that it follows
    rank = np.arange(len(cue)) - (np.cumsum(count) - count)[cue]  # among that cue's steps

    def edge(k: Integers) -> Floats:
        return np.maximum(grid.ungrade(x[cue], top[cue] - span[cue] * k / count[cue]), 0)

    steps = _Steps(
        pattern=batch.pattern[tracks.animal[cue]],
        x=x[cue],
        far=edge(rank),
        near=edge(rank + 1),
        status=status[cue],
        is_cue=((rank + 1 == count[cue]) & ~is_last[cue]).astype(np.int64),
    )
    return steps, np.bincount(tracks.animal[cue], minlength=len(tracks.x))


def _interpolation(tracks: Tracks, grid: Grid) -> tuple[Integers, Floats]:
    """Where each first sighting's stencil starts in the table, and its weights down and across."""
    rows = grid_rows(grid)
    top = np.maximum(grid.grade(tracks.x, grid.start(tracks.x)), 1e-300)
    row = rows * np.clip(1 - grid.grade(tracks.x, tracks.y[tracks.first]) / top, 0, 1)
    centred = np.floor(row).astype(np.int64) + 1 - STENCIL // 2
    first_row = np.clip(centred, 0, rows + 1 - STENCIL)
    down = lagrange(np.arange(float(STENCIL)), row - first_row)
    return first_row * len(grid.x), np.hstack([down, grid.between_columns(tracks.x)])
