"""The hazards along a block's steps and at its cues, for the MMPP likelihood.

A *span* is one pattern's steps, with their points, cues and animals. Its points are every step's
first Gauss point, then every second one, then its cues. A *block* is a run of spans that share
their chains, so that α can be carried along all of their steps at once.

Set s of hazard parameters belongs to observer s % 2, and is for resightings if s > 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .expm import CHANGE, DURATION, MEAN, ON_CHANGE, ON_MEAN
from .hazards import HAZARD_SIZE, LEVEL, RARE, VALUE, hazard_shape, pull_back, rare_probability
from .jit import Floats, Ints, kernel, log, logistic

HAZARD, STATES, SETS, COLUMNS, ROWS, WITH_GRADIENT = range(6)  # the entries of `spec`
STEP, POINT, CUE, ANIMAL, STEP_END, POINT_END, CUE_END, ANIMAL_END = range(8)  # a span's bounds
OWNER, SEEN1, SEEN2 = range(3)  # the columns of `cues`
OFF, FIRST, AGAIN, CERTAIN = range(4)  # what an observer's hazard is at a point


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
