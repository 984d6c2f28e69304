"""The accelerator of MMPP: tracks as the steps and points that its kernel reads."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats, Integers
from ..designs.dives.bouts import Bouts
from ..designs.mmpp.design import MMPPDesign
from ..designs.mmpp.lines import (
    Following,
    Steps,
    approaches,
    gauss_points,
    grid_rows,
    grid_size,
    grid_steps,
    hazard_status,
    interpolation,
    track_steps,
)
from ..designs.mmpp.process import Diving
from ..designs.mmpp.tags import Tags
from ..designs.tagging import TagLikelihood
from ..designs.tracks import codes
from ..designs.tracks.grid import END, WATCH, SearchGrid
from ..designs.tracks.sample import Batch
from ..parameters.predictors import Predictors, Rows, patterns
from ..survey.likelihood import kernel_data
from .kernels import mmpp as kernel
from .kernels.hazards import geometry
from .kernels.markov import tag_log_likelihood
from .kernels.mmpp import (
    bouts_log_likelihood,
    mmpp_log_likelihood,
    mmpp_log_p,
    tabulated_mmpp_log_likelihood,
    with_counts,
)
from .likelihood import KernelCall
from .tracks import (
    REACH_OF_RATE,
    FastProcess,
    FastTracks,
    Tabulated,
    hazard_kind,
    hazard_reach,
    hazard_rows,
)

_LINES_PER_GRID = 30  # about how many animals' lines take as long as one grid
_PATTERNS_AT_ONCE = 32  # in a block, so that its hazards stay in the processor's cache


class _StepArrays(NamedTuple):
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
    grid: SearchGrid,
    kind: int,
    following: Following,
    mixture: Floats,
    chain: Integers | None = None,
) -> _StepArrays:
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
    return _StepArrays(
        areas=spans[first_grid + search],
        lines=spans[:first_grid],
        blocks=blocks,
        across=grid.across / grid.across.sum(),
        mixture=mixture,
        points=geometry(kind, x[order], y[order])[:2],
        status=status[order].T,
        length=length,
        is_cue=steps.is_cue,
        cues=np.column_stack([tracks.animal, tracks.seen & (cue_status != codes.OFF)]),
        bounds=before + _bounds_within_runs(followed.owner, run),
        stencil=stencil,
        weights=weights,
        # Rates are per second and p is a share of the strip, but the density is in distance.
        constant=-np.log(batch.speed[batch.pattern]) * cues_of_animal - np.log(grid.across.sum()),
        tags=np.zeros((0, 2), dtype=np.int64),
        gaps=np.zeros(0),
        bouts=np.zeros((0, 2, 2)),
    )


def with_tags(layout: _StepArrays, tags: Tags) -> _StepArrays:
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


def _alike(chains: Predictors) -> Integers:
    """A label for each pattern, which is its neighbour's if their `chains` are always equal."""
    terms = np.hstack([chains.index, chains.weight]).reshape(chains.shape[0], -1)
    return np.cumsum(np.append(False, (terms[1:] != terms[:-1]).any(axis=1)))


def _tags_alone(tags: Tags, eta: Floats, states: int) -> tuple[float, Floats]:
    """The tags' log-likelihood and its gradient, given their chains by (tag, parameter)."""
    value, gradient = 0.0, np.zeros(eta.shape)
    for tag in range(len(eta)):
        if isinstance(tags, Bouts):
            value += bouts_log_likelihood(eta[tag], tags.totals[tag], gradient[tag])
        else:
            gaps = tags.gaps[tags.bounds[tag] : tags.bounds[tag + 1]]
            value += tag_log_likelihood(eta[tag], states, gaps, gradient[tag])
    return value, gradient


@dataclass(frozen=True)
class _FastDiving(Diving, FastProcess):
    @property
    def _knows_chains(self) -> bool:
        return self.availability.phases.is_exponential and not self.availability.by_times

    @property
    def covers(self) -> bool:
        return super().covers and self._knows_chains

    def plain(self, batch: Batch, grid: SearchGrid) -> KernelCall:
        return self._laid_out(batch, grid, on_lines=False)[0]

    def tabulated(self, batch: Batch, grid: SearchGrid) -> Tabulated:
        on_lines, reach = self._laid_out(batch, grid, on_lines=True)
        kernels = tabulated_mmpp_log_likelihood, mmpp_log_p
        cost = len(batch.pattern) / _LINES_PER_GRID
        return Tabulated.from_plain(on_lines, batch, grid.resolution * reach, kernels, cost)

    def _laid_out(
        self, batch: Batch, grid: SearchGrid, on_lines: bool
    ) -> tuple[KernelCall, Floats]:
        """The kernel with its arrays, and how far log p is smooth in a pattern's predictors."""
        hazard, frame = self.sample.search.hazard, batch.patterns
        has_animals = len(batch.pattern) > 0  # g(x) alone needs neither resightings nor tags
        sets = 1 if hazard.observers == ("1",) else 2
        if has_animals and self.following.is_estimated:
            sets = self.following.sets

        rows = Rows(self.sample.parameters)
        chains, mixture = self.availability.mixture_rows(rows, frame, grid.resolution)
        hazards, speeds = hazard_rows(hazard, rows, frame, sets), rows.constant(np.log(batch.speed))
        at = np.hstack([part.reshape(len(frame), -1) for part in (hazards, speeds, chains)])
        reach = np.full(at.shape[1], REACH_OF_RATE)
        reach[: hazards[0].size] = hazard_reach(hazard, sets)

        chain = _alike(rows.predictors(chains)) if on_lines else None
        layout = lay_out(batch, grid, hazard_kind(hazard), self.following, mixture, chain)
        if has_animals and self.tags is not None:
            at = np.append(at, self.tag_rows(rows, self.tags))
            layout = with_tags(layout, self.tags)

        states, with_gradient = self.availability.states, True
        settings = [hazard_kind(hazard), states, sets, len(grid.x), grid_rows(grid), with_gradient]
        data = kernel_data(settings, batch.pull, *layout)
        return KernelCall(mmpp_log_likelihood, rows.predictors(at.ravel()), data), reach

    def tags_alone(self, tags: Tags) -> TagLikelihood:
        if not self._knows_chains:
            return super().tags_alone(tags)
        return partial(_tags_alone, tags, states=self.availability.states)


class FastMMPP(MMPPDesign, FastTracks):
    """It covers exponential bouts, with a built-in hazard and no field errors."""

    process_class, count_kernel = _FastDiving, with_counts
