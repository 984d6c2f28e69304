"""Cut the grid's columns and the animals' tracks into the steps of the Markov recursion."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ...kernels import mmpp_hazards as kernel
from ...kernels.chains import STENCIL
from ..tracks.grid import END, WATCH, Grid, lagrange
from .protocol import Following

_ONCE_KNOWN = {
    "none": kernel.OFF,
    "same": kernel.FIRST,
    "certain": kernel.CERTAIN,
    "estimated": kernel.AGAIN,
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


def grid_rows(grid: Grid) -> int:
    """The number of steps from the limit to abeam, down each column of the grid."""
    return max(grid.count(grid.depth, _STEPS_PER_UNIT), STENCIL)


def grid_size(grid: Grid) -> int:
    """The number of steps in the whole grid."""
    return grid_rows(grid) * len(grid.x)


def gauss_points(far: Floats, near: Floats) -> tuple[Floats, Floats, Floats]:
    """Each step's length, and the two forward distances at which it needs the hazard."""
    middle, length = (far + near) / 2, np.maximum(far - near, 0)
    return length, middle + _GAUSS * length, middle - _GAUSS * length


def grid_steps(searches: pd.DataFrame, grid: Grid, first_span: int) -> Steps:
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
        status=np.where(on_watch, kernel.FIRST, kernel.OFF)[search],
        is_cue=np.zeros(len(search), dtype=np.int64),
    )


def hazard_status(tracks: Tracks, known: Flags, following: Following) -> Integers:
    """Which hazard applies, by (cue, observer), given who has `known` the animal."""
    if_on_watch = np.where(known, _ONCE_KNOWN[following.resightings], kernel.FIRST)
    return np.where(tracks.watch[tracks.animal], if_on_watch, kernel.OFF)


def approaches(tracks: Tracks, grid: Grid, following: Following) -> Steps:
    """Each animal's steps from the limit to its first cue."""
    animal, status = np.arange(len(tracks.x)), hazard_status(tracks, tracks.known, following)
    far, near = grid.start(tracks.x), tracks.y[tracks.first]
    whole = Steps(animal, tracks.x, far, near, status[tracks.first], np.ones_like(animal))
    return _divided(whole, _step_counts(whole, grid, _ON_APPROACH), grid)


def track_steps(
    tracks: Tracks, grid: Grid, following: Following, end: Floats | float = 0.0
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
    count[(status == kernel.CERTAIN).any(axis=1)] = 1  # the hazard is constant
    unwatched = (status == kernel.OFF).all(axis=1)
    if following.until == "both_seen":
        unwatched |= (known | ~tracks.watch[tracks.animal]).all(axis=1)
    if tracks.one_way:
        unwatched |= known[:, 0]
    count[is_last & unwatched] = 0
    return _divided(whole, count, grid)


def _step_counts(whole: Steps, grid: Grid, times: float = 1.0) -> Integers:
    """How many steps each stretch needs, where the hazard changes along it."""
    span = grid.grade(whole.x, whole.far) - grid.grade(whole.x, whole.near)
    count = np.ceil(span * _STEPS_PER_UNIT * grid.resolution * times)
    return np.maximum(count, 1).astype(np.int64)


def _divided(whole: Steps, count: Integers, grid: Grid) -> Steps:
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


def interpolation(tracks: Tracks, grid: Grid) -> tuple[Integers, Floats]:
    """Where each first sighting's stencil starts in the table, and its weights down and across."""
    rows = grid_rows(grid)
    top = np.maximum(grid.grade(tracks.x, grid.start(tracks.x)), 1e-300)
    row = rows * np.clip(1 - grid.grade(tracks.x, tracks.y[tracks.first]) / top, 0, 1)
    centred = np.floor(row).astype(np.int64) + 1 - STENCIL // 2
    first_row = np.clip(centred, 0, rows + 1 - STENCIL)
    down = lagrange(np.arange(float(STENCIL)), row - first_row)
    return first_row * len(grid.x), np.hstack([down, grid.between_columns(tracks.x)])
