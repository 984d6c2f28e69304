"""The likelihood of tracks under a Markov-modulated Poisson process of cues.

α starts at the stationary distribution at the forward limit (Borchers and Langrock, 2015):

    between cues   dα/dt = α (Q - diag(λ) h),   h = 1 - (1 - h1)(1 - h2)
    at a cue       α ← α diag(λ) Π_j (h_j if observer j saw it, else 1 - h_j)

An animal contributes the sum of α where watching ends, over esw = ∫ g(x) dx. Here g(x) is 1 less
the sum of α abeam, with no cue seen. Where animals differ, both are mixed over the *parts* of a
mixture of chains.

Animals with the same covariates form a *pattern*. Until it is first seen, an animal's α depends
only on its position, so a pattern's *area* tabulates α once on a grid and its animals interpolate
it. The same table gives g(x). An area's steps are those of its grid, row by row, and then those of
its animals' tracks.

Where patterns are many, their animals are on *lines* instead, which run all the way from the limit
and need no table. `mmpp_tables` then supplies esw.
"""

import math
from typing import NamedTuple

import numpy as np

from ...backend.jit import Floats, Ints, kernel, log, logistic
from ...backend.recursion import interpolate, interpolate_back
from ...designs.tracks.codes import AGAIN, CERTAIN, ENDED, FIRST, SECONDS
from .chain_rule import through_log_p
from .hazards import (
    FAINTEST,
    HAZARD_SIZE,
    LEVEL,
    RARE,
    VALUE,
    bounded,
    hazard_shape,
    pull_back,
    rare_probability,
)
from .markov import (
    CHANGE,
    DURATION,
    MEAN,
    ON_CHANGE,
    ON_MEAN,
    Walk,
    chain_back,
    chain_of,
    fill_table,
    run_tracks,
    step_matrices,
    step_matrices_back,
    table_back,
    tag_log_likelihood,
    tracks_back,
)
from .tabulation import PatternTable, condition, from_nodes, place_nodes

SMALLEST_P = 1e-9  # below this, g = 1 - Σα is lost to rounding


class _Block(NamedTuple):
    """What one block's chains are run over. See `mmpp_log_likelihood` and `expm`."""

    size: int  # the number of states
    cells: int  # in its table. A block of lines has none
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


@kernel
def _run_chains(eta: Floats, block: _Block, pointwise: Floats) -> _Forward:
    """Add log Σα to `pointwise[animal]`, but for the cues' probabilities."""
    size, cells, steps, is_cue, bounds, stencil, weights, mixture, across = block
    parts, count, animals, width = len(mixture), steps.shape[1], len(bounds), size * size
    chains, matrices = np.empty((parts, 2 * size + 2, size)), np.empty((parts, width + 1, count))
    alpha, logs = np.empty((parts, size, cells)), np.empty((parts, size, cells))
    start, path = np.empty((parts, size, animals)), np.empty((parts, size + 1, count))
    share = np.empty((parts, animals))  # at first, the log of each part's sum

    for m in range(parts):
        chain = chains[m]
        chain_of(eta[m * width : (m + 1) * width], chain)
        step_matrices(chain, steps, count, matrices[m])
        if cells:
            fill_table(chain, matrices[m], len(across), alpha[m], logs[m])
        for k in range(size):
            # A line starts from π. An area's track starts from the table's α, times λ.
            own, factor = start[m, k], chain[size if cells else size + 1, k]
            from_table = cells > 0 and factor > 0
            if from_table:
                interpolate(logs[m, k], stencil, weights, own)
            log_factor = math.log(factor) if factor > 0 else -np.inf
            for a in range(animals):
                own[a] = own[a] + log_factor if from_table else log_factor
        run_tracks(chain, matrices[m], Walk(is_cue, bounds, start[m], path[m]), share[m])

    # Mix each animal's sums over the parts. With one part, no exponential or log is needed.
    for a in range(animals):
        top, total = -np.inf, 0.0
        for m in range(parts):
            top = max(top, share[m, a])
        for m in range(parts):
            share[m, a] = mixture[m] * math.exp(share[m, a] - top) if parts > 1 else 1.0
            total += share[m, a]
        for m in range(parts):
            share[m, a] /= total
        pointwise[a] += top + (math.log(total) if parts > 1 else 0.0)
    return _Forward(chains, matrices, alpha, logs, start, path, share)


@kernel
def _strip(block: _Block, forward: _Forward, g: Floats) -> tuple[float, float]:
    """Add to `g[column]`, which starts at 0. Returns p, and the mean cue rate if g was made of it.

    Where almost nothing is seen, g is the expected number of sightings: that rate times ∫ h dt.
    """
    size, across, steps = block.size, block.across, block.steps
    columns, p, mean_rate = len(across), 0.0, 0.0
    abeam = block.cells - columns  # the first cell of the table's last row
    for m in range(len(block.mixture)):
        for k in range(size):
            weight, stationary = block.mixture[m], forward.chains[m, size + 1, k]
            mean_rate += weight * stationary * forward.chains[m, size, k]
            for c in range(columns):
                seen = weight * (stationary - math.exp(forward.logs[m, k, abeam + c]))
                g[c] += seen
                p += across[c] * seen
    if p > SMALLEST_P:
        return p, 0.0
    p = 0.0
    for c in range(columns):
        g[c] = FAINTEST
        for i in range(c, abeam, columns):
            g[c] += mean_rate * steps[DURATION, i] * steps[MEAN, i]
        p += across[c] * g[c]
    return p, max(mean_rate, 1e-300)


@kernel
def _chains_back(
    eta: Floats, block: _Block, forward: _Forward, on_p: float, mean_rate: float, gradient: Floats
) -> Floats:
    """Add to the `gradient` in the chains' `eta`. Returns `expm`'s pull on the steps.

    `mean_rate` is what `_strip` returned.
    """
    size, cells, steps, is_cue, bounds, stencil, weights, mixture, across = block
    chains, matrices, alpha, logs, start, path, share = forward
    columns, count, width = len(across), steps.shape[1], size * size
    abeam, step_pull, on_matrices = cells - columns, np.zeros((2, count)), np.empty((width, count))
    on_mean_rate = 0.0
    for i in range(abeam if mean_rate > 0 else 0):
        on_exposure = on_p * across[i % columns] * steps[DURATION, i]
        step_pull[ON_MEAN, i] = on_exposure * mean_rate
        on_mean_rate += on_exposure * steps[MEAN, i]

    for m in range(len(mixture)):
        chain, chain_pull, on_logs = chains[m], np.zeros((size + 2, size)), np.zeros((size, cells))
        walk = Walk(is_cue, bounds, start[m], path[m])
        tracks_back(chain, matrices[m], walk, (share[m], on_matrices, chain_pull))
        for k in range(size):
            rate, stationary, on_start = chain[size, k], chain[size + 1, k], 0.0
            for a in range(len(bounds)):
                on_start += start[m, k, a]
            if not cells:
                chain_pull[size + 1, k] += on_start / max(stationary, 1e-300)
                continue
            # The table is pulled by the first sightings, and abeam by p.
            chain_pull[size, k] += on_start + on_mean_rate * mixture[m] * stationary * rate
            chain_pull[size + 1, k] += on_mean_rate * mixture[m] * rate
            if rate > 0:
                interpolate_back(on_logs[k], stencil, weights, start[m, k])
            for c in range(0 if mean_rate > 0 else columns):
                unseen = mixture[m] * math.exp(logs[m, k, abeam + c])
                on_logs[k, abeam + c] -= on_p * across[c] * unseen
        if cells:
            table_back(matrices[m], columns, alpha[m], on_logs, on_matrices, chain_pull)

        step_matrices_back(chain, steps, count, on_matrices, chain_pull, step_pull)
        at = m * width
        chain_back(eta[at : at + width], chain, chain_pull, gradient[at : at + width])
    return step_pull


@kernel
def mmpp_log_likelihood(
    eta: Floats,
    spec: Ints,
    pull: Floats,
    areas: Ints,
    lines: Ints,
    blocks: Ints,
    across: Floats,
    mixture: Floats,
    points: Floats,
    status: Ints,
    length: Floats,
    is_cue: Ints,
    cues: Ints,
    bounds: Ints,
    stencil: Ints,
    weights: Floats,
    constant: Floats,
    tags: Ints,
    gaps: Floats,
    bouts: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log-likelihood, its gradient, its terms, `g[pattern, column]` and log p by pattern.

    The terms of animals on lines are not divided by p. The tags' terms follow the animals'.

    eta                        for each pattern, each set's hazard, the log speed and each part's
                               chain; after the patterns, each tag's chain
    pull[pattern]              on its log p: minus the number of its animals
    areas[pattern, 8]          its span (see `mmpp_hazards`), which starts with a grid
    lines[pattern, 8]          its span, if its animals are on lines
    blocks[block, 2]           bounds on the patterns whose lines are run together
    across[column]             weights for averaging over x
    mixture[part]              the parts' weights
    points[2, point]           from `hazards.geometry`
    status[observer, point]    which hazard applies
    length[step]               the distance that it covers
    is_cue[step]               whether a cue ends it
    cues[cue, 3]               its animal, and whether each observer saw it
    bounds[animal, 2]          bounds on its steps, within its area or block
    stencil[animal], weights   its first sighting's place in the table: see `interpolate`
    constant[animal + tag]     the part of each term that has no parameter
    tags[tag, 2]               bounds on each tag's `gaps` between cues
    bouts[tag, 2, state]       or else, the totals of each tag's bouts: see `bouts`
    """
    eta, watch, size = bounded(eta), Watch(points, status, length, cues), spec[STATES]
    chains_at, chain_width = HAZARD_SIZE * spec[SETS] + 1, size * size
    stride = chains_at + chain_width * len(mixture)
    gradient, pointwise = np.zeros(len(eta)), np.zeros(len(constant))
    g, log_p = np.zeros((len(areas), spec[COLUMNS])), np.zeros(len(areas))

    for b in range(len(areas) + len(blocks)):
        if b < len(areas):
            spans, low, high, cells = areas, b, b + 1, (spec[ROWS] + 1) * spec[COLUMNS]
        else:
            spans, low, high, cells = lines, blocks[b - len(areas), 0], blocks[b - len(areas), 1], 0
        made = empty_hazards(spec[SETS], spans[low], spans[high - 1])
        for k in range(low, high):
            fill_hazards(spec, eta[k * stride :], watch, spans[k], made)
            add_cue_probabilities(spec, eta[k * stride :], watch, spans[k], made, pointwise)

        first, last, at = spans[low, ANIMAL], spans[high - 1, ANIMAL_END], low * stride + chains_at
        ends_in_cue = is_cue[spans[low, STEP] : spans[high - 1, STEP_END]]
        animals = bounds[first:last], stencil[first:last], weights[first:last]
        block = _Block(size, cells, made.steps, ends_in_cue, *animals, mixture, across)
        forward = _run_chains(eta[at:], block, pointwise[first:last])
        on_p, mean_rate = 0.0, 0.0
        if cells:
            p, mean_rate = _strip(block, forward, g[b])
            log_p[b], on_p = math.log(p), pull[b] / p
            for a in range(first, last):
                pointwise[a] -= log_p[b]

        if spec[WITH_GRADIENT]:
            on_steps = _chains_back(eta[at:], block, forward, on_p, mean_rate, gradient[at:])
            room = np.empty(made.hazard.shape[1])
            for k in range(low, high):
                pulls = on_steps, room, gradient[k * stride :]
                hazards_back(spec, eta[k * stride :], watch, spans[k], made, pulls)

    tagged = len(tags) + len(bouts)
    for t in range(tagged):
        at = len(eta) - (tagged - t) * chain_width
        own_eta, own_gradient = eta[at : at + chain_width], gradient[at : at + chain_width]
        if len(bouts):
            term = bouts_log_likelihood(own_eta, bouts[t], own_gradient)
        else:
            term = tag_log_likelihood(own_eta, size, gaps[tags[t, 0] : tags[t, 1]], own_gradient)
        pointwise[len(bounds) + t] = term

    total = 0.0
    for a in range(len(pointwise)):
        pointwise[a] += constant[a]
        total += pointwise[a]
    return total, gradient, pointwise, g, log_p


# The hazards along a block's steps and at its cues, for the MMPP likelihood.
#
# A *span* is one pattern's steps, with their points, cues and animals. Its points are every step's
# first Gauss point, then every second one, then its cues. A *block* is a run of spans that share
# their chains, so that α can be carried along all of their steps at once.
#
# Set s of hazard parameters belongs to observer s % 2, and is for resightings if s > 1.

HAZARD, STATES, SETS, COLUMNS, ROWS, WITH_GRADIENT = range(6)  # the entries of `spec`
STEP, POINT, CUE, ANIMAL, STEP_END, POINT_END, CUE_END, ANIMAL_END = range(8)  # a span's bounds
OWNER, SEEN1, SEEN2 = range(3)  # the columns of `cues`


class Watch(NamedTuple):
    """Where the observers looked, and what they saw. See `mmpp_log_likelihood`."""

    points: Floats
    status: Ints
    length: Floats
    cues: Ints


class Hazards(NamedTuple):
    """What is worked out at a block's points, steps and cues, counted from its `origin`."""

    origin: Ints  # its first span
    hazard: Floats  # [observer, point]
    shapes: Floats  # [set, 4, point]: the value includes the level, and is 0 if it does not apply
    steps: Floats  # [3, step]: see `expm`
    slopes: Floats  # [cue, observer]: of the log of that cue's probability, in the log hazard


@kernel
def fill_hazards(spec: Ints, eta: Floats, watch: Watch, span: Ints, made: Hazards) -> None:
    """Fill a span's hazards, shapes and steps. `eta` has each set's hazard, then the log speed."""
    begin, end = span[POINT], span[POINT_END]
    at, hazard = begin - made.origin[POINT], made.hazard
    first, second = watch.points[0, begin:end], watch.points[1, begin:end]
    for j in range(2):
        own, code = hazard[j, at:], watch.status[j, begin:end]
        for i in range(end - begin):
            own[i] = 1.0 if code[i] == CERTAIN else 0.0
    for s in range(spec[SETS]):
        own_eta, applies = eta[HAZARD_SIZE * s :], FIRST if s < 2 else AGAIN
        hazard_shape(spec[HAZARD], own_eta, first, second, made.shapes[s], at)
        own, code = hazard[s % 2, at:], watch.status[s % 2, begin:end]
        value, level = made.shapes[s, VALUE, at:], logistic(own_eta[LEVEL])[0]
        for i in range(end - begin):
            value[i] = level * value[i] if code[i] == applies else 0.0
            own[i] += value[i]

    # The team's h = h1 + h2 - h1 h2, at each step's two Gauss points.
    length, step = watch.length[span[STEP] : span[STEP_END]], span[STEP] - made.origin[STEP]
    h1, h2, steps = hazard[0, at:], hazard[1, at:], made.steps
    h1_later, h2_later = h1[len(length) :], h2[len(length) :]
    duration, mean, change = steps[DURATION, step:], steps[MEAN, step:], steps[CHANGE, step:]
    slowness = math.exp(-eta[HAZARD_SIZE * spec[SETS]])
    for i in range(len(length)):
        early = h1[i] + h2[i] - h1[i] * h2[i]
        late = h1_later[i] + h2_later[i] - h1_later[i] * h2_later[i]
        duration[i], mean[i], change[i] = length[i] * slowness, 0.5 * (early + late), early - late


@kernel
def add_cue_probabilities(
    spec: Ints, eta: Floats, watch: Watch, span: Ints, made: Hazards, pointwise: Floats
) -> None:
    """Add each cue's log Π_j (h_j or 1 - h_j) to `pointwise[animal]`, and fill its slopes."""
    points, status, _, cues = watch
    hazard, slopes = made.hazard, made.slopes
    for c in range(span[CUE], span[CUE_END]):
        point, own, product = span[POINT_END] - (span[CUE_END] - c), c - made.origin[CUE], 1.0
        for j in range(2):
            h, seen = hazard[j, point - made.origin[POINT]], cues[c, SEEN1 + j] != 0
            probability = h if seen else 1.0 - h
            if probability > RARE:
                product *= probability
                slopes[own, j] = 1.0 if seen else -h / probability
            else:
                of_set = eta[HAZARD_SIZE * (j + 2 if status[j, point] == AGAIN else j) :]
                place = points[0, point], points[1, point]
                log_probability, slopes[own, j] = rare_probability(
                    spec[HAZARD], of_set, place, of_set[LEVEL], 0.0, seen
                )
                pointwise[cues[c, OWNER]] += log_probability
        pointwise[cues[c, OWNER]] += log(product)


@kernel
def hazards_back(
    spec: Ints,
    eta: Floats,
    watch: Watch,
    span: Ints,
    made: Hazards,
    pulls: tuple[Floats, Floats, Floats],
) -> None:
    """Through a span's steps and its cues' probabilities. The speed is data, and gets no slope.

    Of the three `pulls`, `expm`'s on the block's steps is read, the second is room for one set's
    on the log hazard at each point, and the gradient in `eta` is added to.
    """
    step_pull, room, gradient = pulls
    at, step = span[POINT] - made.origin[POINT], span[STEP] - made.origin[STEP]
    count, slopes = span[STEP_END] - span[STEP], made.slopes[span[CUE] - made.origin[CUE] :]
    on_mean, on_change = step_pull[ON_MEAN, step:], step_pull[ON_CHANGE, step:]
    pull = room[: span[POINT_END] - span[POINT]]
    later, at_cues = pull[count:], pull[2 * count :]
    for s in range(spec[SETS]):
        observer, own_gradient = s % 2, gradient[HAZARD_SIZE * s :]
        value, other = made.shapes[s, VALUE, at:], made.hazard[1 - observer, at:]
        value_later, other_later = value[count:], other[count:]
        for i in range(count):
            pull[i] = (0.5 * on_mean[i] + on_change[i]) * (1.0 - other[i]) * value[i]
            later[i] = (0.5 * on_mean[i] - on_change[i]) * (1.0 - other_later[i]) * value_later[i]
        code = watch.status[observer, span[POINT] + 2 * count :]
        for c in range(len(at_cues)):
            at_cues[c] = slopes[c, observer] if code[c] == (FIRST if s < 2 else AGAIN) else 0.0
        on_log_level, _ = pull_back(spec[HAZARD], pull, made.shapes[s], at, own_gradient)
        own_gradient[LEVEL] += on_log_level * logistic(eta[HAZARD_SIZE * s + LEVEL])[1]


@kernel
def empty_hazards(sets: int, first: Ints, last: Ints) -> Hazards:
    """Room for the block that runs from the `first` span to the `last`."""
    points = last[POINT_END] - first[POINT]
    hazard, shapes = np.empty((2, points)), np.empty((sets, HAZARD_SIZE, points))
    steps = np.empty((3, last[STEP_END] - first[STEP]))
    return Hazards(first, hazard, shapes, steps, np.empty((last[CUE_END] - first[CUE], 2)))


# The likelihood of a tag's bouts at the surface and below, as exponential dwell times.
#
# With dive cycle τ and surface fraction γ, the mean bouts are m = τγ and τ(1 - γ). If n bouts in a
# state ended, and T seconds were spent in it, that state contributes -n log m - T / m. The last
# bout of a record adds to T and not to n, as it was cut short.


@kernel
def bouts_log_likelihood(eta: Floats, totals: Floats, gradient: Floats) -> float:
    """`eta` starts with log τ and logit γ. `totals[2, state]` has n and T. Adds to `gradient`."""
    up, down = logistic(eta[1])
    value = 0.0
    for state in range(2):
        log_mean = eta[0] + math.log(up if state == 0 else down)
        ended, expected = totals[ENDED, state], totals[SECONDS, state] * math.exp(-log_mean)
        value -= ended * log_mean + expected
        on_log_mean = expected - ended
        gradient[0] += on_log_mean
        gradient[1] += on_log_mean * (down if state == 0 else -up)
    return value


# The MMPP likelihood with p interpolated between patterns: see `tabulation`.
#
# The arrays are those of `mmpp.mmpp_log_likelihood`, with every animal on a line, and then the five
# of a `PatternTable`.


@kernel
def mmpp_log_p(
    eta: Floats,
    pull: Floats,
    spec: Ints,
    areas: Ints,
    lines: Ints,
    blocks: Ints,
    across: Floats,
    mixture: Floats,
    points: Floats,
    status: Ints,
    length: Floats,
    is_cue: Ints,
    cues: Ints,
    bounds: Ints,
    stencil: Ints,
    weights: Floats,
    constant: Floats,
    tags: Ints,
    gaps: Floats,
    bouts: Floats,
    order: Ints,
    groups: Ints,
    slots: Ints,
    directions: Floats,
    reach: Floats,
) -> tuple[Floats, Floats, Floats]:
    """log p by pattern, and the gradient of Σ pull × log p. With an empty `pull`, g instead."""
    table, spec = PatternTable(order, groups, slots, directions, reach), spec.copy()
    spec[WITH_GRADIENT] = len(pull) > 0
    nodes = place_nodes(eta, areas, table)
    grids = np.ones(len(nodes.areas)), nodes.areas, lines, blocks[:0]
    shared = across, mixture, points, status, length, is_cue, cues, bounds, stencil, weights
    _, gradient, _, g, log_p = mmpp_log_likelihood(
        nodes.eta, spec, *grids, *shared, constant[:0], tags[:0], gaps, bouts[:0]
    )
    return from_nodes(eta, pull, table, nodes, (log_p, gradient, g))


@kernel
def tabulated_mmpp_log_likelihood(
    eta: Floats,
    spec: Ints,
    pull: Floats,
    areas: Ints,
    lines: Ints,
    blocks: Ints,
    across: Floats,
    mixture: Floats,
    points: Floats,
    status: Ints,
    length: Floats,
    is_cue: Ints,
    cues: Ints,
    bounds: Ints,
    stencil: Ints,
    weights: Floats,
    constant: Floats,
    tags: Ints,
    gaps: Floats,
    bouts: Floats,
    order: Ints,
    groups: Ints,
    slots: Ints,
    directions: Floats,
    reach: Floats,
    pattern: Ints,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """What `mmpp_log_likelihood` returns. `pattern` is by animal."""
    steps = lines, blocks, across, mixture, points, status, length, is_cue
    records = cues, bounds, stencil, weights, constant, tags, gaps, bouts
    on_log_p = pull if spec[WITH_GRADIENT] else pull[:0]
    log_p, through_p, g = mmpp_log_p(
        eta, on_log_p, spec, areas, *steps, *records, order, groups, slots, directions, reach
    )
    _, gradient, pointwise, _, _ = mmpp_log_likelihood(eta, spec, pull, areas[:0], *steps, *records)
    total = condition(pointwise, gradient, pattern, (log_p, through_p))
    return total, gradient, pointwise, g, log_p


with_counts = through_log_p(tabulated_mmpp_log_likelihood, mmpp_log_p)
