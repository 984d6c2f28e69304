"""Lay tracks out as the blocks of lines and cues that the accelerator of CueHazard reads.

The hazards are integrated along *lines*: down each column of each grid, and down each animal's
track. `kernels/cue_lines.py` says what a block is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels.cue_tracks import ABSENT, MISSED, SAW
from ...kernels.hazards import geometry
from ...parameters.predictors import patterns
from ..tracks.grid import END, WATCH, Grid
from ..tracks.sample import Batch
from .heterogeneity import LATENTS, SCALE_Z, Heterogeneity
from .lines import down_lines, first_cues_and_outcomes, nodes_on_a_line

_LINES_AT_ONCE = 128  # over all scales, so that a block's hazards stay in the processor's cache


class Layout(NamedTuple):
    """The kernel's arrays, in its order. `cue_log_likelihood` says what each holds."""

    settings: Integers
    pull: Floats
    areas: Integers
    blocks: Integers
    across: Floats
    rate_rule: Floats
    level_rule: Floats
    scale_rule: Floats
    points: Floats
    cues: Integers
    bounds: Integers
    outcomes: Integers


class _Points(NamedTuple):
    """Places where the hazards are needed, with their weights in ∫ dy. A cue has no weight."""

    block: Integers
    x: Floats
    y: Floats
    length: Floats


def lay_out(
    batch: Batch,
    grid: Grid,
    hazard_kind: int,
    heterogeneity: Heterogeneity,
    outcome_only: bool,
    sampled: Sequence[str],
    tags: int,
) -> Layout:
    """The arrays for a batch. `sampled` names the latent variables that are given."""
    tracks, outcomes = batch.tracks, np.full((len(batch.pattern), 2), ABSENT)
    if outcome_only:
        tracks, missed_first, saw_later = first_cues_and_outcomes(tracks)
        outcomes = np.where(missed_first, np.where(saw_later, SAW, MISSED), ABSENT)
    nodes, lines = nodes_on_a_line(grid), 2 if outcome_only else 1
    rate_rule, level_rule, scale_rule = heterogeneity.rules(grid.resolution)
    at_once = 1 if SCALE_Z in sampled else max(_LINES_AT_ONCE // scale_rule.shape[1] // lines, 1)
    block_bounds = batch.runs(batch.pattern, at_once)
    block = np.repeat(np.arange(len(block_bounds) - 1), np.diff(block_bounds))  # by animal

    # The grids' blocks follow the animals'. Patterns that are searched alike share one.
    searches, search = patterns(batch.patterns[[*WATCH, END]])
    grid_block = len(block_bounds) - 1 + np.arange(len(searches))
    x, end = np.tile(grid.x, len(searches)), np.repeat(searches[END].to_numpy(), len(grid.x))
    of_grids = _down_lines(grid, np.repeat(grid_block, len(grid.x)), x, grid.start(x), end)
    stops = np.column_stack([grid.start(tracks.x), tracks.y[tracks.first], 0 * tracks.x])
    far, near = stops[:, :lines].ravel(), stops[:, 1 : lines + 1].ravel()
    of_tracks = _down_lines(grid, block.repeat(lines), tracks.x.repeat(lines), far, near)
    of_cues = _Points(block[tracks.animal], tracks.x[tracks.animal], tracks.y, 0 * tracks.y)
    points = _Points._make(map(np.concatenate, zip(of_grids, of_tracks, of_cues, strict=True)))
    order = np.argsort(points.block, kind="stable")
    starts = np.searchsorted(points.block[order], np.arange(grid_block[-1] + 2))

    watch = batch.patterns[list(WATCH)].to_numpy(dtype=np.int64)
    first, last, own_grid = block_bounds[:-1], block_bounds[1:], grid_block[search]
    pattern, edges = batch.pattern[first], starts[: len(block_bounds)]
    is_tested = tracks.watch[tracks.animal] & ~tracks.known
    kinds = hazard_kind, heterogeneity.strength, heterogeneity.rate
    switches = *(z in sampled for z in LATENTS), True  # the last asks for the gradient
    return Layout(
        settings=np.array([*kinds, nodes, lines, tags, *switches]),
        pull=batch.pull,
        areas=np.column_stack([starts[own_grid], starts[own_grid + 1], watch]),
        blocks=np.column_stack([edges[:-1], edges[1:], watch[pattern], pattern, first, last]),
        across=grid.across,
        rate_rule=rate_rule,
        level_rule=level_rule,
        scale_rule=scale_rule,
        points=np.vstack([geometry(hazard_kind, points.x, points.y), points.length])[:, order],
        cues=np.where(is_tested, np.where(tracks.seen, SAW, MISSED), ABSENT),
        bounds=np.append(tracks.first, len(tracks.y)),
        outcomes=outcomes,
    )


def _down_lines(grid: Grid, block: Integers, x: Floats, far: Floats, near: Floats) -> _Points:
    """The quadrature nodes of each line in turn."""
    nodes = down_lines(grid, x, far, near)
    return _Points(block.repeat(nodes_on_a_line(grid)), *(array.ravel() for array in nodes))
