"""Lay tracks out as the steps and points that the MMPP kernel reads."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ...kernels import mmpp_hazards as kernel
from ...kernels.chains import STENCIL
from ...kernels.hazards import geometry
from ...parameters.predictors import patterns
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
_ON_APPROACH = 1.4  # times as many before the first cue, to be as accurate as the grid there
_PATTERNS_AT_ONCE = 32  # in a block, so that its hazards stay in the processor's cache
_GAUSS = 0.5 / math.sqrt(3)  # a step's two Gauss points lie this share of it from its middle


class Layout(NamedTuple):
    """The kernel's arrays, in its order. `mmpp_log_likelihood` says what each holds."""

    areas: Integers
    lines: Integers
    blocks: Integers
    across: Floats
    mixture: Floats
    points: Floats
    status: Integers
    length: Floats
    is_cue: Integers
    cues: Integers
    bounds: Integers
    stencil: Integers
    weights: Floats
    constant: Floats
    tags: Integers
    gaps: Floats
    bouts: Floats


class _Steps(NamedTuple):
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


def lay_out(
    batch: Batch,
    grid: Grid,
    hazard_kind: int,
    following: Following,
    mixture: Floats,
    chain: Integers | None = None,
) -> Layout:
    """The arrays for a batch, with no tags.

    Given `chain`, which has one label for patterns with the same chains, the animals are on lines.
    Patterns that are searched alike then share a grid, whose span follows those of the lines.
    """
    tracks, count = batch.tracks, len(batch.patterns)
    followed = _track_steps(tracks, grid, following)
    searches, search, first_grid = batch.patterns, np.arange(count), 0
    if chain is not None:
        followed = _by_owner(_approaches(tracks, grid, following), followed)
        (searches, search), first_grid = patterns(batch.patterns[[*WATCH, END]]), count
    in_spans = followed._replace(owner=batch.pattern[followed.owner])
    steps = _by_owner(_grid_steps(searches, grid, first_grid), in_spans)
    cue_pattern = batch.pattern[tracks.animal]
    cue_status = _status(tracks, tracks.known, following)

    # The hazards are needed at each step's two Gauss points, and at each cue.
    middle, length = (steps.far + steps.near) / 2, np.maximum(steps.far - steps.near, 0)
    x = np.concatenate([steps.x, steps.x, tracks.x[tracks.animal]])
    y = np.concatenate([middle + _GAUSS * length, middle - _GAUSS * length, tracks.y])
    status = np.concatenate([steps.status, steps.status, cue_status])
    point_owner = np.concatenate([steps.owner, steps.owner, cue_pattern])
    order = np.argsort(point_owner, kind="stable")

    owners = steps.owner, point_owner[order], cue_pattern, batch.pattern
    every_span = np.arange(first_grid + len(searches) + 1)
    starts = np.column_stack([np.searchsorted(owner, every_span) for owner in owners])
    spans = np.hstack([starts[:-1], starts[1:]])
    if chain is None:  # an area's tracks follow its grid
        blocks, run, before = np.zeros((0, 2), np.int64), batch.pattern, grid_size(grid)
    else:
        edges = batch.runs(chain, _PATTERNS_AT_ONCE)
        blocks = np.column_stack([edges[:-1], edges[1:]])
        blocks = blocks[starts[edges[1:], kernel.ANIMAL] > starts[edges[:-1], kernel.ANIMAL]]
        run, before = np.searchsorted(edges, batch.pattern, side="right"), 0

    stencil, weights = _interpolation(tracks, grid)
    cues_of_animal = np.bincount(tracks.animal, minlength=len(tracks.x))
    return Layout(
        areas=spans[first_grid + search],
        lines=spans[:first_grid],
        blocks=blocks,
        across=grid.across / grid.across.sum(),
        mixture=mixture,
        points=geometry(hazard_kind, x[order], y[order])[:2],
        status=status[order].T,
        length=length,
        is_cue=steps.is_cue,
        cues=np.column_stack([tracks.animal, tracks.seen & (cue_status != kernel.OFF)]),
        bounds=before + _bounds_within_runs(followed.owner, run),
        stencil=stencil,
        weights=weights,
        # Rates are per second and p is a share of the strip, but the density is in distance.
        constant=-np.log(batch.speed[batch.pattern]) * cues_of_animal - np.log(grid.across.sum()),
        tags=np.zeros((0, 2), dtype=np.int64),
        gaps=np.zeros(0),
        bouts=np.zeros((0, 2, 2)),
    )


def with_tags(layout: Layout, tags: Tags) -> Layout:
    """Cue times need their gaps, and bouts only their totals."""
    layout = layout._replace(constant=np.append(layout.constant, np.zeros(len(tags.labels))))
    if isinstance(tags, Bouts):
        return layout._replace(bouts=tags.totals)
    bounds = np.column_stack([tags.bounds[:-1], tags.bounds[1:]])
    return layout._replace(tags=bounds, gaps=tags.gaps)


def _bounds_within_runs(animal: Integers, run: Integers) -> Integers:
    """[animal, 2]: bounds on its steps, from the first of its `run`. `animal` is by step."""
    edges = np.searchsorted(animal, np.arange(len(run) + 1))
    origin = edges[np.searchsorted(run, run)]
    return np.column_stack([edges[:-1] - origin, edges[1:] - origin])


def _by_owner(first: _Steps, second: _Steps) -> _Steps:
    """Both lots, in order of owner. For each owner, `first` comes first."""
    order = np.argsort(np.append(first.owner, second.owner), kind="stable")
    return _Steps(*(np.concatenate(pair)[order] for pair in zip(first, second, strict=True)))


def _grid_steps(searches: pd.DataFrame, grid: Grid, first_span: int) -> _Steps:
    """The steps of an animal that nobody has seen, by search, then row, then column."""
    top = grid.grade(grid.x, grid.start(grid.x))
    bottom = np.minimum(grid.grade(grid.x, searches[END].to_numpy()[:, None, None]), top)
    way_down = np.linspace(0, 1, grid_rows(grid) + 1)[:, None]
    edges = grid.ungrade(grid.x, top + (bottom - top) * way_down)  # [search, row + 1, column]
    search = np.repeat(np.arange(len(searches)), grid_size(grid))
    on_watch = searches[list(WATCH)].to_numpy(dtype=bool)
    return _Steps(
        owner=first_span + search,
        x=np.resize(grid.x, len(search)),
        far=edges[:, :-1].ravel(),
        near=np.maximum(edges[:, 1:].ravel(), 0),
        status=np.where(on_watch, kernel.FIRST, kernel.OFF)[search],
        is_cue=np.zeros(len(search), dtype=np.int64),
    )


def _status(tracks: Tracks, known: Flags, following: Following) -> Integers:
    """Which hazard applies, by (cue, observer), given who has `known` the animal."""
    if_on_watch = np.where(known, _ONCE_KNOWN[following.resightings], kernel.FIRST)
    return np.where(tracks.watch[tracks.animal], if_on_watch, kernel.OFF)


def _approaches(tracks: Tracks, grid: Grid, following: Following) -> _Steps:
    """Each animal's steps from the limit to its first cue."""
    animal, status = np.arange(len(tracks.x)), _status(tracks, tracks.known, following)
    far, near = grid.start(tracks.x), tracks.y[tracks.first]
    whole = _Steps(animal, tracks.x, far, near, status[tracks.first], np.ones_like(animal))
    return _divided(whole, _step_counts(whole, grid, _ON_APPROACH), grid)


def _track_steps(tracks: Tracks, grid: Grid, following: Following) -> _Steps:
    """Each animal's steps from each cue to the next or to abeam."""
    known = tracks.known | tracks.seen  # just after each cue
    status, x, is_last = _status(tracks, known, following), tracks.x[tracks.animal], tracks.is_last
    near = np.where(is_last, 0.0, np.roll(tracks.y, -1))
    whole = _Steps(tracks.animal, x, tracks.y, near, status, (~is_last).astype(np.int64))

    count = _step_counts(whole, grid)
    count[(status == kernel.CERTAIN).any(axis=1)] = 1  # the hazard is constant
    unwatched = (status == kernel.OFF).all(axis=1)
    if following.until == "both_seen":
        unwatched |= (known | ~tracks.watch[tracks.animal]).all(axis=1)
    count[is_last & unwatched] = 0
    return _divided(whole, count, grid)


def _step_counts(whole: _Steps, grid: Grid, times: float = 1.0) -> Integers:
    """How many steps each stretch needs, where the hazard changes along it."""
    span = grid.grade(whole.x, whole.far) - grid.grade(whole.x, whole.near)
    count = np.ceil(span * _STEPS_PER_UNIT * grid.resolution * times)
    return np.maximum(count, 1).astype(np.int64)


def _divided(whole: _Steps, count: Integers, grid: Grid) -> _Steps:
    """Each stretch as `count` steps that are equal in the graded coordinate."""
    stretch = np.repeat(np.arange(len(count)), count)  # by step
    rank = np.arange(len(stretch)) - (np.cumsum(count) - count)[stretch]  # within its stretch
    x = whole.x[stretch]
    top = grid.grade(x, whole.far[stretch])
    span = top - grid.grade(x, whole.near[stretch])

    def edge(k: Integers) -> Floats:
        return np.maximum(grid.ungrade(x, top - span * k / count[stretch]), 0)

    is_cue = whole.is_cue[stretch] * (rank + 1 == count[stretch])
    return _Steps(
        whole.owner[stretch], x, edge(rank), edge(rank + 1), whole.status[stretch], is_cue
    )


def _interpolation(tracks: Tracks, grid: Grid) -> tuple[Integers, Floats]:
    """Where each first sighting's stencil starts in the table, and its weights down and across."""
    rows = grid_rows(grid)
    top = np.maximum(grid.grade(tracks.x, grid.start(tracks.x)), 1e-300)
    row = rows * np.clip(1 - grid.grade(tracks.x, tracks.y[tracks.first]) / top, 0, 1)
    centred = np.floor(row).astype(np.int64) + 1 - STENCIL // 2
    first_row = np.clip(centred, 0, rows + 1 - STENCIL)
    down = lagrange(np.arange(float(STENCIL)), row - first_row)
    return first_row * len(grid.x), np.hstack([down, grid.between_columns(tracks.x)])
