"""Lay tracks out as the blocks of lines and cues that the cue-hazard kernel reads.

The hazards are integrated along *lines*: down each column of each grid, and down each animal's
track. `kernels/cue_lines.py` says what a block is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats, Integers
from ...data.tracks import Tracks
from ...kernels import cue_rates
from ...kernels.cue_tracks import ABSENT, MISSED, SAW
from ...kernels.hazards import geometry
from ...parameters.predictors import patterns
from ..tracks.grid import END, WATCH, Grid
from ..tracks.sample import Batch
from .heterogeneity import LATENTS, SCALE_Z, Heterogeneity, rule

_NODES_PER_UNIT = 6.0  # of the graded coordinate
_RATE_NODES, _LEVEL_NODES, _SCALE_NODES = 24, 14, 21  # for averaging, at a resolution of 1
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
        tracks, outcomes = _first_cues_and_outcomes(tracks)
    nodes, lines = grid.count(grid.depth, _NODES_PER_UNIT, multiple=4), 2 if outcome_only else 1
    scale_rule = _scale_rule(heterogeneity.scale, grid.resolution)
    at_once = 1 if SCALE_Z in sampled else max(_LINES_AT_ONCE // scale_rule.shape[1] // lines, 1)
    block_bounds = batch.runs(batch.pattern, at_once)
    block = np.repeat(np.arange(len(block_bounds) - 1), np.diff(block_bounds))  # by animal

    # The grids' blocks follow the animals'. Patterns that are searched alike share one.
    searches, search = patterns(batch.patterns[[*WATCH, END]])
    grid_block = len(block_bounds) - 1 + np.arange(len(searches))
    x, end = np.tile(grid.x, len(searches)), np.repeat(searches[END].to_numpy(), len(grid.x))
    of_grids = _down_lines(grid, np.repeat(grid_block, len(grid.x)), x, grid.start(x), end, nodes)
    stops = np.column_stack([grid.start(tracks.x), tracks.y[tracks.first], 0 * tracks.x])
    far, near = stops[:, :lines].ravel(), stops[:, 1 : lines + 1].ravel()
    of_tracks = _down_lines(grid, block.repeat(lines), tracks.x.repeat(lines), far, near, nodes)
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
        rate_rule=_rate_rule(heterogeneity.rate, grid.resolution),
        level_rule=rule(heterogeneity.level, round(_LEVEL_NODES * grid.resolution)),
        scale_rule=scale_rule,
        points=np.vstack([geometry(hazard_kind, points.x, points.y), points.length])[:, order],
        cues=np.where(is_tested, np.where(tracks.seen, SAW, MISSED), ABSENT),
        bounds=np.append(tracks.first, len(tracks.y)),
        outcomes=outcomes,
    )


def _rate_rule(kind: int, resolution: float) -> Floats:
    """A gamma rate has a closed form."""
    if kind == cue_rates.GAMMA:
        return rule(cue_rates.EQUAL, 1)
    return rule(kind, round(_RATE_NODES * resolution))


def _scale_rule(kind: int, resolution: float) -> Floats:
    """Even steps. A hazard's edge is sharp in the scale, where they beat Gauss-Hermite nodes."""
    if kind == cue_rates.EQUAL:
        return rule(kind, 1)
    farthest = 5 * resolution**0.25  # in standard deviations
    z = np.linspace(-farthest, farthest, round(_SCALE_NODES * resolution))
    density = np.exp(-(z**2) / 2)
    return np.array([z, density / density.sum()])


def _first_cues_and_outcomes(tracks: Tracks) -> tuple[Tracks, Integers]:
    """The first sightings, and by (animal, observer) whether one who missed that saw it later."""
    missed_first = tracks.watch & ~tracks.seen[tracks.first]
    outcomes = np.where(missed_first, np.where(tracks.ever_seen, SAW, MISSED), ABSENT)
    return tracks.cues(~tracks.known.any(axis=1)), outcomes


def _down_lines(
    grid: Grid, block: Integers, x: Floats, far: Floats, near: Floats, count: int
) -> _Points:
    """`count` nodes on each line in turn, for ∫ dy from `near` to `far`.

    The rule is Gauss-Legendre in the graded coordinate u, where y = hypot(x, core) sinh(u).
    """
    top = grid.grade(x, far)[:, None]
    span = np.maximum(top - grid.grade(x, near)[:, None], 0)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    u = top - span * (nodes + 1) / 2
    y = grid.ungrade(x[:, None], u)
    length = span * weights / 2 * np.hypot(x[:, None], grid.core) * np.cosh(u)
    return _Points(block.repeat(count), x.repeat(count), y.ravel(), length.ravel())
