"""Lay tracks out as the blocks of lines and cues that the accelerator of CueHazard reads.

The hazards are integrated along *lines*: down each column of each grid, and down each animal's
track. `kernels/cue_lines.py` says what a block is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats, Integers
from ..designs.cue_hazard.design import CueHazardDesign
from ..designs.cue_hazard.heterogeneity import LATENTS, SCALE_Z, Heterogeneity
from ..designs.cue_hazard.likelihood import down_lines, first_cues_and_outcomes, nodes_on_a_line
from ..designs.cue_hazard.process import PoissonCues
from ..designs.cue_hazard.tags import rate_rows
from ..designs.tagging import CueTimes
from ..designs.tracks.grid import END, WATCH, SearchGrid
from ..designs.tracks.sample import Batch
from ..parameters.predictors import Rows, patterns
from ..parameters.vector import Values
from ..survey.likelihood import kernel_data
from .kernels import cue_lines
from .kernels.cue_lines import ABSENT, MISSED, SAW
from .kernels.cues import (
    cue_log_likelihood,
    cue_log_p,
    draw_latents,
    tabulated_cue_log_likelihood,
    with_counts,
)
from .kernels.hazards import geometry
from .likelihood import KernelCall
from .tracks import (
    REACH_OF_FORM,
    REACH_OF_RATE,
    FastProcess,
    FastTracks,
    Tabulated,
    hazard_kind,
    hazard_reach,
    hazard_rows,
)

_LINES_AT_ONCE = 128  # over all scales, so that a block's hazards stay in the processor's cache


class _BlockArrays(NamedTuple):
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
    grid: SearchGrid,
    kind: int,
    heterogeneity: Heterogeneity,
    outcome_only: bool,
    sampled: Sequence[str],
    tags: int,
) -> _BlockArrays:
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
    kinds = kind, heterogeneity.strength, heterogeneity.rate
    switches = *(z in sampled for z in LATENTS), True  # the last asks for the gradient
    return _BlockArrays(
        settings=np.array([*kinds, nodes, lines, tags, *switches]),
        pull=batch.pull,
        areas=np.column_stack([starts[own_grid], starts[own_grid + 1], watch]),
        blocks=np.column_stack([edges[:-1], edges[1:], watch[pattern], pattern, first, last]),
        across=grid.across,
        rate_rule=rate_rule,
        level_rule=level_rule,
        scale_rule=scale_rule,
        points=np.vstack([geometry(kind, points.x, points.y), points.length])[:, order],
        cues=np.where(is_tested, np.where(tracks.seen, SAW, MISSED), ABSENT),
        bounds=np.append(tracks.first, len(tracks.y)),
        outcomes=outcomes,
    )


def _down_lines(grid: SearchGrid, block: Integers, x: Floats, far: Floats, near: Floats) -> _Points:
    """The quadrature nodes of each line in turn."""
    nodes = down_lines(grid, x, far, near)
    return _Points(block.repeat(nodes_on_a_line(grid)), *(array.ravel() for array in nodes))


def tag_rows(tags: CueTimes, heterogeneity: Heterogeneity, rows: Rows) -> Integers:
    """Positions by (tag, predictor), as `kernels/cues.py` reads them."""
    known = [rows.constant(np.log(each)) for each in (tags.counts, tags.seconds)]
    return np.column_stack([rate_rows(tags, heterogeneity, rows), *known])


@dataclass(frozen=True)
class _FastCues(PoissonCues, FastProcess):
    def plain(self, batch: Batch, grid: SearchGrid) -> KernelCall:
        hazard, frame = self.sample.search.hazard, batch.patterns
        rows = Rows(self.sample.parameters)
        hazards = hazard_rows(hazard, rows, frame, sets=2).reshape(len(frame), -1)
        at = np.hstack([hazards, self.heterogeneity.rows(rows, frame, batch.speed)]).ravel()
        tags = 0
        if self.tags is not None and len(batch.pattern):  # g(x) alone needs no tags
            tags = len(self.tags.labels)
            at = np.append(at, tag_rows(self.tags, self.heterogeneity, rows))
        if self.sampled:
            at = np.append(at, self._latent_rows(rows)[batch.order])
        heterogeneity, sampled = self.heterogeneity, self.sampled
        layout = lay_out(
            batch, grid, hazard_kind(hazard), heterogeneity, self.outcome_only, sampled, tags
        )
        return KernelCall(cue_log_likelihood, rows.predictors(at), kernel_data(*layout))

    def tabulated(self, batch: Batch, grid: SearchGrid) -> Tabulated:
        reach = np.full(cue_lines.STRIDE, REACH_OF_FORM)
        reach[: cue_lines.LOG_RATE] = hazard_reach(self.sample.search.hazard, sets=2)
        reach[cue_lines.LOG_RATE] = REACH_OF_RATE
        kernels = tabulated_cue_log_likelihood, cue_log_p
        return Tabulated.from_plain(
            self.plain(batch, grid), batch, grid.resolution * reach, kernels
        )

    def _latent_rows(self, rows: Rows) -> Integers:
        """Positions by (animal, latent variable). One that is not sampled is 0."""
        zeros = rows.constant(np.zeros(len(self.sample.population)))
        return np.column_stack([rows.latent(z) if z in self.sampled else zeros for z in LATENTS])


class FastCueHazard(CueHazardDesign, FastTracks):
    """It covers the built-in hazards, with no field errors."""

    process_class, count_kernel = _FastCues, with_counts
    process: _FastCues

    def draw_latents(self, thetas: Floats, rng: np.random.Generator) -> Values:
        if not self.process.covers:
            return super().draw_latents(thetas, rng)
        own = _BlockArrays._make(self.marginal.data[: len(_BlockArrays._fields)])
        arrays = own.settings, own.blocks, own.points, own.cues, own.bounds, own.outcomes
        kinds = self.process.heterogeneity.level, self.process.heterogeneity.scale
        etas = map(self.marginal.predictors, thetas)
        drawn = np.array([draw_latents(eta, *arrays, kinds, rng) for eta in etas])
        place = self.process.sample.batch.place
        return {name: drawn[:, k, place] for k, name in enumerate(LATENTS)}
