"""Lay tracks out as the lines and cues that the cue-hazard kernel reads.

The hazards are integrated along *lines*: down each column of each pattern's grid, and down each
animal's track as far as its first sighting.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels import cues as kernel
from ...kernels.hazards import geometry
from ..tracks.grid import END, WATCH, Grid
from ..tracks.sample import Batch
from .heterogeneity import Heterogeneity, rule

_NODES_PER_UNIT = 6.0  # of the graded coordinate
_LEVEL_NODES, _RATE_NODES = 14, 24  # for averaging over animals, at a resolution of 1


class Layout(NamedTuple):
    """The kernel's arrays, in its order. `cue_log_likelihood` says what each holds."""

    settings: Integers
    starts: Integers
    across: Floats
    level_rule: Floats
    rate_rule: Floats
    points: Floats
    cues: Integers
    bounds: Integers
    constant: Floats


def lay_out(batch: Batch, grid: Grid, hazard_kind: int, heterogeneity: Heterogeneity) -> Layout:
    """The arrays for a batch, with no latent variable sampled."""
    frame, tracks = batch.patterns, batch.tracks
    column_pattern = np.repeat(np.arange(len(frame)), len(grid.x))
    line_pattern = np.append(column_pattern, batch.pattern)
    line_x = np.append(np.resize(grid.x, len(column_pattern)), tracks.x)
    line_end = np.append(frame[END].to_numpy()[column_pattern], tracks.y[tracks.first])
    nodes = grid.count(grid.depth, _NODES_PER_UNIT, multiple=4)
    node_y, length = _down_lines(grid, line_x, line_end, nodes)

    # The hazards are needed at each line's nodes, and at each cue, which has no weight.
    cue_pattern = batch.pattern[tracks.animal]
    point_pattern = np.append(np.repeat(line_pattern, nodes), cue_pattern)
    x = np.append(np.repeat(line_x, nodes), tracks.x[tracks.animal])
    y = np.append(node_y, tracks.y)
    seconds = np.append(length / batch.speed[line_pattern, None], np.zeros(len(tracks.y)))
    order = np.argsort(point_pattern, kind="stable")

    starts = [batch.starts(owner) for owner in (point_pattern[order], cue_pattern, batch.pattern)]
    watch = np.vstack([frame[list(WATCH)].to_numpy(dtype=int), [0, 0]])  # a last row, as `starts`
    outcome = np.where(tracks.seen, kernel.SAW, kernel.MISSED)
    kinds = hazard_kind, heterogeneity.strength, heterogeneity.rate
    sampled_rate, sampled_level, with_gradient = False, False, True
    return Layout(
        settings=np.array([*kinds, len(grid.x), nodes, sampled_rate, sampled_level, with_gradient]),
        starts=np.column_stack([*starts, watch]),
        across=grid.across,
        level_rule=rule(heterogeneity.level, round(_LEVEL_NODES * grid.resolution)),
        rate_rule=rule(heterogeneity.rate, round(_RATE_NODES * grid.resolution)),
        points=np.vstack([geometry(hazard_kind, x, y), seconds])[:, order],
        cues=np.where(tracks.known, kernel.ABSENT, outcome),
        bounds=batch.bounds(np.bincount(tracks.animal, minlength=len(tracks.x)), offset=0),
        # Rates are per second, and the likelihood is a density in distance.
        constant=-np.log(batch.speed[batch.pattern]),
    )


def _down_lines(grid: Grid, x: Floats, end: Floats, count: int) -> tuple[Floats, Floats]:
    """Forward distances and weights by (line, node), for ∫ dy from `end` up to the limit.

    The rule is Gauss-Legendre in the graded coordinate u, where y = hypot(x, core) sinh(u).
    """
    x, end = x[:, None], end[:, None]
    top = grid.grade(x, grid.start(x))
    span = np.maximum(top - grid.grade(x, end), 0)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    u = top - span * (nodes + 1) / 2
    return grid.ungrade(x, u), span * weights / 2 * np.hypot(x, grid.core) * np.cosh(u)
