"""Lay tracks out as the steps and points that the accelerator of MMPP reads."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels import mmpp_hazards as kernel
from ...kernels.hazards import geometry
from ...parameters.predictors import patterns
from ..tracks.grid import END, WATCH, Grid
from ..tracks.sample import Batch
from .bouts import Bouts
from .protocol import Following
from .steps import (
    Steps,
    approaches,
    gauss_points,
    grid_size,
    grid_steps,
    hazard_status,
    interpolation,
    track_steps,
)
from .tags import Tags

_PATTERNS_AT_ONCE = 32  # in a block, so that its hazards stay in the processor's cache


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
    followed = track_steps(tracks, grid, following)
    searches, search, first_grid = batch.patterns, np.arange(count), 0
    if chain is not None:
        followed = _by_owner(approaches(tracks, grid, following), followed)
        (searches, search), first_grid = patterns(batch.patterns[[*WATCH, END]]), count
    in_spans = followed._replace(owner=batch.pattern[followed.owner])
    steps = _by_owner(grid_steps(searches, grid, first_grid), in_spans)
    cue_pattern = batch.pattern[tracks.animal]
    cue_status = hazard_status(tracks, tracks.known, following)

    # The hazards are needed at each step's two Gauss points, and at each cue.
    length, early, late = gauss_points(steps.far, steps.near)
    x = np.concatenate([steps.x, steps.x, tracks.x[tracks.animal]])
    y = np.concatenate([early, late, tracks.y])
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

    stencil, weights = interpolation(tracks, grid)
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


def _by_owner(first: Steps, second: Steps) -> Steps:
    """Both lots, in order of owner. For each owner, `first` comes first."""
    order = np.argsort(np.append(first.owner, second.owner), kind="stable")
    return Steps(*(np.concatenate(pair)[order] for pair in zip(first, second, strict=True)))
