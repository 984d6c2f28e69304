"""The likelihood of tracks under a Markov-modulated Poisson process of cues.

α starts at the stationary distribution at the forward limit (Borchers and Langrock, 2015):

    between cues   dα/dt = α (Q - diag(λ) h),   h = 1 - (1 - h1)(1 - h2)
    at a cue       α ← α diag(λ) Π_j (h_j if observer j saw it, else 1 - h_j)

An animal contributes the sum of α where watching ends, over esw = ∫ g(x) dx. Here g(x) is 1 less
the sum of α abeam, with no cue seen. Where animals differ, both are mixed over the *parts* of a
mixture of chains.

Animals with the same covariates form a *pattern*. Until it is first seen, an animal's α depends
only on its position, so each pattern tabulates α once on a grid and its animals interpolate it.
The same table gives g(x).

A pattern's steps are those of its grid, row by row, and then those of its animals' tracks. Its
points are every step's first Gauss point, then every second one, then its cues.
"""

import math
from typing import NamedTuple

import numpy as np

from .bouts import bouts_log_likelihood
from .chains import (
    Walk,
    fill_table,
    interpolate,
    interpolate_back,
    run_tracks,
    table_back,
    tag_log_likelihood,
    tracks_back,
)
from .expm import CHANGE, DURATION, MEAN, ON_CHANGE, ON_MEAN, step_matrices, step_matrices_back
from .hazards import HAZARD_SIZE, LEVEL, VALUE, hazard_shape, pull_back
from .jit import Floats, Ints, kernel, log, logistic
from .markov import chain_back, chain_of

HAZARD, STATES, SETS, COLUMNS, ROWS, WITH_GRADIENT = range(6)  # the entries of `spec`
STEP, POINT, CUE, ANIMAL = range(4)  # the columns of `starts`
OWNER, SEEN1, SEEN2 = range(3)  # the columns of `cues`
OFF, FIRST, AGAIN, CERTAIN = range(4)  # what an observer's hazard is at a point
SMALLEST_P = 1e-9  # below this, g = 1 - Σα is lost to rounding


class _Pattern(NamedTuple):
    """What one pattern's chains are run over. See `mmpp_log_likelihood` and `expm`."""

    steps: Floats
    is_cue: Ints
    bounds: Ints
    stencil: Ints
    weights: Floats
    mixture: Floats
    across: Floats


class _Forward(NamedTuple):
    """What the forward pass keeps for the way back. Each array's first axis is the part."""

    chains: Floats  # [part, 2n + 2, state], for n states
    matrices: Floats  # [part, n² + 1, step]
    alpha: Floats  # [part, state, cell]
    logs: Floats  # [part, state, cell]
    start: Floats  # [part, state, animal]
    path: Floats  # [part, n + 1, step]
    share: Floats  # [part, animal]: the part's share of the animal's likelihood
    esw: float


@kernel
def _hazards(
    spec: Ints, eta: Floats, points: Floats, status: Ints, at: int, count: int
) -> tuple[Floats, Floats]:
    """`hazard[observer, point]` and `shapes[set, 4, point]`, at `count` points from `at`.

    Set s of hazard parameters belongs to observer s % 2, and is for resightings if s > 1. Its
    shape's value includes the level, and is 0 where the set does not apply.
    """
    hazard, shapes = np.empty((2, count)), np.empty((spec[SETS], HAZARD_SIZE, count))
    for j in range(2):
        own, code = hazard[j], status[j, at : at + count]
        for i in range(count):
            own[i] = 1.0 if code[i] == CERTAIN else 0.0
    first, second = points[0, at : at + count], points[1, at : at + count]
    for s in range(spec[SETS]):
        observer, applies = s % 2, FIRST if s < 2 else AGAIN
        own_eta = eta[HAZARD_SIZE * s : HAZARD_SIZE * (s + 1)]
        hazard_shape(spec[HAZARD], own_eta, first, second, shapes[s])
        own, code, value = hazard[observer], status[observer, at : at + count], shapes[s, VALUE]
        level = logistic(own_eta[LEVEL])[0]
        for i in range(count):
            value[i] = level * value[i] if code[i] == applies else 0.0
            own[i] += value[i]
    return hazard, shapes


@kernel
def _steps(hazard: Floats, duration: Floats) -> Floats:
    """`expm`'s steps, from h = h1 + h2 - h1 h2 at each one's two Gauss points."""
    count = len(duration)
    steps = np.empty((3, count))
    h1, h2, h1_later, h2_later = hazard[0], hazard[1], hazard[0, count:], hazard[1, count:]
    times, mean, change = steps[DURATION], steps[MEAN], steps[CHANGE]
    for i in range(count):
        early = h1[i] + h2[i] - h1[i] * h2[i]
        late = h1_later[i] + h2_later[i] - h1_later[i] * h2_later[i]
        times[i], mean[i], change[i] = duration[i], 0.5 * (early + late), early - late
    return steps


@kernel
def _add_cue_chances(hazard: Floats, cues: Ints, pointwise: Floats) -> None:
    """Add each cue's log Π_j (h_j or 1 - h_j) to `pointwise[animal]`. It is free of the state."""
    first_cue = hazard.shape[1] - len(cues)
    for c in range(len(cues)):
        chance = 1.0
        for j in range(2):
            h = hazard[j, first_cue + c]
            chance *= h if cues[c, SEEN1 + j] else 1.0 - h
        pointwise[cues[c, OWNER]] += log(chance) if chance > 1e-300 else -np.inf


@kernel
def _hazards_back(
    spec: Ints,
    eta: Floats,
    hazard: Floats,
    shapes: Floats,
    step_pull: Floats,
    cues: Ints,
    gradient: Floats,
) -> None:
    """Add to the `gradient` in the hazards' `eta`, through the steps and the cues' chances."""
    count, on_mean, on_change = step_pull.shape[1], step_pull[ON_MEAN], step_pull[ON_CHANGE]
    pull = np.empty(hazard.shape[1])  # on one set's log hazard at each point
    later, at_cues = pull[count:], pull[2 * count :]
    for s in range(spec[SETS]):
        observer, at = s % 2, HAZARD_SIZE * s
        value, other = shapes[s, VALUE], hazard[1 - observer]
        value_later, other_later = value[count:], other[count:]
        for i in range(count):
            pull[i] = (0.5 * on_mean[i] + on_change[i]) * (1.0 - other[i]) * value[i]
        for i in range(count):
            later[i] = (0.5 * on_mean[i] - on_change[i]) * (1.0 - other_later[i]) * value_later[i]
        for c in range(len(cues)):
            h = value[2 * count + c]
            if h == 0:  # the set does not apply
                at_cues[c] = 0.0
            else:
                at_cues[c] = 1.0 if cues[c, SEEN1 + observer] else -h / (1.0 - h)
        on_log_level, _ = pull_back(spec[HAZARD], pull, shapes[s], gradient[at : at + HAZARD_SIZE])
        gradient[at + LEVEL] += on_log_level * logistic(eta[at + LEVEL])[1]


@kernel
def _run_chains(
    spec: Ints, eta: Floats, pattern: _Pattern, pointwise: Floats, g: Floats
) -> _Forward:
    """Add log(Σα / esw) to `pointwise[animal]`, but for the cues' chances. Fill `g[column]`."""
    steps, is_cue, bounds, stencil, weights, mixture, across = pattern
    size, columns, parts = spec[STATES], spec[COLUMNS], len(mixture)
    count, animals, width = steps.shape[1], len(stencil), size * size
    abeam = spec[ROWS] * columns  # the first cell of the table's last row
    chains = np.empty((parts, 2 * size + 2, size))
    matrices = np.empty((parts, size * size + 1, count))
    alpha, logs = np.empty((parts, size, abeam + columns)), np.empty((parts, size, abeam + columns))
    start, path = np.empty((parts, size, animals)), np.empty((parts, size + 1, count))
    log_sum, share = np.empty((parts, animals)), np.empty((parts, animals))

    for m in range(parts):
        chain = chain_of(eta[m * width : (m + 1) * width], size)
        for k in range(len(chain)):
            for j in range(size):
                chains[m, k, j] = chain[k, j]
        step_matrices(chain, steps, count, matrices[m])
        fill_table(chain, matrices[m], columns, alpha[m], logs[m])
        for k in range(size):
            # log α just after the first cue is that of the table, plus log λ.
            own, log_rate = start[m, k], np.log(chain[size, k])
            gives_cues = log_rate > -np.inf
            if gives_cues:
                interpolate(logs[m, k], stencil, weights, own)
            for a in range(animals):
                own[a] = own[a] + log_rate if gives_cues else log_rate
            for c in range(columns):
                g[c] += mixture[m] * (chain[size + 1, k] - math.exp(logs[m, k, abeam + c]))
        run_tracks(chain, matrices[m], Walk(is_cue, bounds, start[m], path[m]), log_sum[m])

    esw, strip_width = 0.0, 0.0
    for c in range(columns):
        esw += across[c] * g[c]
        strip_width += across[c]
    log_esw = math.log(esw) if esw > SMALLEST_P * strip_width else np.nan

    # Mix each animal's sums over the parts. With one part, no exponential or log is needed.
    for a in range(animals):
        top, total = -np.inf, 0.0
        for m in range(parts):
            top = max(top, log_sum[m, a])
        for m in range(parts):
            share[m, a] = mixture[m] * math.exp(log_sum[m, a] - top) if parts > 1 else 1.0
            total += share[m, a]
        for m in range(parts):
            share[m, a] /= total
        pointwise[a] += top - log_esw + (math.log(total) if parts > 1 else 0.0)
    return _Forward(chains, matrices, alpha, logs, start, path, share, esw)


@kernel
def _chains_back(
    spec: Ints, eta: Floats, pattern: _Pattern, forward: _Forward, gradient: Floats
) -> Floats:
    """Add to the `gradient` in the chains' `eta`. Returns `expm`'s pull on the steps."""
    steps, is_cue, bounds, stencil, weights, mixture, across = pattern
    chains, matrices, alpha, logs, start, path, share, esw = forward
    size, columns = spec[STATES], spec[COLUMNS]
    count, animals, width, abeam = steps.shape[1], len(stencil), size * size, spec[ROWS] * columns
    step_pull, on_matrices = np.zeros((2, count)), np.empty((size * size, count))
    for m in range(len(mixture)):
        chain, chain_pull = chains[m], np.zeros((size + 2, size))
        walk = Walk(is_cue, bounds, start[m], path[m])
        tracks_back(chain, matrices[m], walk, (share[m], on_matrices, chain_pull))

        # The table is pulled by the first sightings, and abeam by every animal's 1 / esw.
        on_logs = np.zeros((size, abeam + columns))
        for k in range(size):
            if chain[size, k] > 0:
                interpolate_back(on_logs[k], stencil, weights, start[m, k])
            for c in range(columns):
                unseen = mixture[m] * math.exp(logs[m, k, abeam + c])
                on_logs[k, abeam + c] += animals * across[c] * unseen / esw
        table_back(matrices[m], columns, alpha[m], on_logs, on_matrices, chain_pull)

        step_matrices_back(chain, steps, count, on_matrices, chain_pull, step_pull)
        at = m * width
        chain_back(eta[at : at + width], chain, chain_pull, gradient[at : at + width])
    return step_pull


@kernel
def mmpp_log_likelihood(
    eta: Floats,
    spec: Ints,
    starts: Ints,
    across: Floats,
    mixture: Floats,
    points: Floats,
    status: Ints,
    duration: Floats,
    is_cue: Ints,
    cues: Ints,
    bounds: Ints,
    stencil: Ints,
    weights: Floats,
    constant: Floats,
    tags: Ints,
    bouts: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, its gradient, its term for each animal and tag, and `g[pattern, column]`.

    eta                        for each pattern, each set's hazard and then each part's chain;
                               after the patterns, each tag's chain
    starts[pattern + 1, 4]     each pattern's first step, point, cue and animal
    across[column]             weights for integrating over x
    mixture[part]              the parts' weights
    points[2, point]           from `hazards.geometry`
    status[observer, point]    which hazard applies
    duration[step]             in seconds; the tags' gaps follow the patterns' steps
    is_cue[step]               whether a cue ends it
    cues[cue, 3]               its animal within the pattern, and whether each observer saw it
    bounds[animal + pattern]   each animal's first step in its pattern, and each pattern's end
    stencil[animal], weights   its first sighting's place in the table: see `chains.interpolate`
    constant[animal + tag]     the part of each term that has no parameter
    tags[tag + 1]              bounds on each tag's gaps in `duration`
    bouts[tag, 2, state]       or else, the totals of each tag's bouts: see `bouts`
    """
    patterns, size = len(starts) - 1, spec[STATES]
    hazards_width, chain_width = HAZARD_SIZE * spec[SETS], size * size
    stride = hazards_width + chain_width * len(mixture)
    gradient, pointwise = np.zeros(len(eta)), constant.copy()
    g = np.zeros((patterns, spec[COLUMNS]))

    for p in range(patterns):
        here, after = starts[p], starts[p + 1]
        first, last, own_cues = here[ANIMAL], after[ANIMAL], cues[here[CUE] : after[CUE]]
        at, middle, end = p * stride, p * stride + hazards_width, (p + 1) * stride
        hazard_eta, chain_eta = eta[at:middle], eta[middle:end]

        count = after[POINT] - here[POINT]
        hazard, shapes = _hazards(spec, hazard_eta, points, status, here[POINT], count)
        _add_cue_chances(hazard, own_cues, pointwise[first:last])
        pattern = _Pattern(
            _steps(hazard, duration[here[STEP] : after[STEP]]),
            is_cue[here[STEP] : after[STEP]],
            bounds[first + p : last + p + 1],
            stencil[first:last],
            weights[first:last],
            mixture,
            across,
        )
        forward = _run_chains(spec, chain_eta, pattern, pointwise[first:last], g[p])
        if spec[WITH_GRADIENT]:
            on_steps = _chains_back(spec, chain_eta, pattern, forward, gradient[middle:end])
            _hazards_back(spec, hazard_eta, hazard, shapes, on_steps, own_cues, gradient[at:middle])

    for t in range(len(tags) - 1):
        at, first, last = patterns * stride + t * chain_width, tags[t], tags[t + 1]
        pointwise[starts[patterns, ANIMAL] + t] = tag_log_likelihood(
            eta[at : at + chain_width],
            size,
            duration[first:last],
            is_cue[first:last],
            gradient[at : at + chain_width],
        )
    for t in range(len(bouts)):
        at = patterns * stride + t * chain_width
        pointwise[starts[patterns, ANIMAL] + t] = bouts_log_likelihood(
            eta[at : at + chain_width], bouts[t], gradient[at : at + chain_width]
        )

    total = 0.0
    for a in range(len(pointwise)):
        total += pointwise[a]
    return total, gradient, pointwise, g
