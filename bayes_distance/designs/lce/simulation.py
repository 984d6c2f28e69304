"""Simulated two-camera surveys, and their statistics for predictive checks."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ...abundance.population import donors_of_their_own
from ...data.arrays import Flags, Floats, Integers
from ...survey.distributions import share
from ...survey.interfaces import Replicate
from ..dives.phases import Phases
from ..pairings.line import Detections, end_to_end, is_first, is_last
from ..pairings.pairs import Stretches
from ..pairings.simulation import median_of, summarise_line
from .data import CameraLine
from .likelihood import CYCLE, LOG_DENSITY, MOVEMENT, PERCEPTION1, PERCEPTION2, SURFACE

# Fly two cameras over animals that move and dive. No formula of the likelihood is used.

_BUFFER = 6.0  # standard deviations of movement, beyond which an animal cannot reach the strip
_MOST_CYCLES = 200  # after which even regular bouts have forgotten their start


def _second_pass(
    lag: np.ndarray, speed: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Walk each animal along the line, in ever shorter steps, until camera 2 draws level."""
    gap, time = speed * lag, np.zeros(len(lag))
    close_enough = 1e-3 * sigma * np.sqrt(lag)
    chasing = np.arange(len(lag))
    for _ in range(200):
        # A step is too short for either the aircraft or the animal to close the gap.
        half_way = gap[chasing] / speed[chasing] / 2
        step = np.minimum(half_way, (gap[chasing] / sigma[chasing] / 3) ** 2)
        walked = sigma[chasing] * np.sqrt(step) * rng.normal(size=len(step))
        time[chasing] += step
        gap[chasing] += walked - speed[chasing] * step
        chasing = chasing[gap[chasing] > close_enough[chasing]]
        if not len(chasing):
            break
    return np.maximum(time + gap / speed, 1e-9)


def _up_later(
    up: Flags, wait: Floats, means: Floats, phases: Phases, rng: np.random.Generator
) -> Flags:
    """Alternate bouts until `wait` is over. Their `means` are by (animal, kind of bout)."""
    cycle = means.sum(axis=1)
    memory = 40 * means.prod(axis=1) / cycle if phases.is_exponential else _MOST_CYCLES * cycle
    up = np.where(wait > memory, rng.uniform(size=len(up)) < means[:, 0] / cycle, up)
    left, going, is_first_bout = wait.copy(), np.flatnonzero(wait <= memory), True
    while len(going):
        kind = np.where(up[going], 0, 1)
        left[going] -= means[going, kind] * phases.lengths(kind, rng, is_met=is_first_bout)
        going, is_first_bout = going[left[going] > 0], False
        up[going] = ~up[going]
    return up


def fly(
    line: CameraLine,
    eta: np.ndarray,
    rng: np.random.Generator,
    most: float,
    bouts_in: Callable[[Integers], tuple[Floats, Floats]] | None = None,
) -> tuple[Detections, np.ndarray] | None:
    """The detections and the animal behind each, or None if there would be over `most` animals.

    `eta` has a row of link-scale parameters for each cell. If animals differ, `bouts_in` draws the
    mean bouts of one in each of the given cells. Group sizes are the survey's own.
    """
    # Scatter animals over each cell, and over a margin from which they could reach the strip.
    cells = line.cells
    flown = line.flight.take(cells.transect)
    margin = _BUFFER * np.exp(eta[:, MOVEMENT]) * np.sqrt(flown.lag)
    start = cells.start - np.where(
        is_first(cells.transect[:: cells.species]).repeat(cells.species), margin, 0
    )
    end = cells.end + np.where(
        is_last(cells.transect[:: cells.species]).repeat(cells.species), margin, 0
    )
    reach = flown.half_width + margin
    expected = np.exp(eta[:, LOG_DENSITY]) * (end - start) * 2 * reach
    if not expected.sum() <= most:
        return None
    cell = np.repeat(np.arange(len(cells)), rng.poisson(expected))

    # From here on, arrays have an entry for each animal.
    count, transect = len(cell), cells.transect[cell]
    flown, length = line.flight.take(transect), line.effort.length[transect]
    sigma, cycle = np.exp(eta[cell, MOVEMENT]), np.exp(eta[cell, CYCLE])
    means = cycle[:, None] * expit(eta[cell, SURFACE, None] * [1, -1])
    means = means if bouts_in is None else np.column_stack(bouts_in(cell))
    along1 = rng.uniform(start[cell], end[cell])
    across1 = rng.uniform(-1, 1, count) * reach[cell]
    up1 = rng.uniform(size=count) < means[:, 0] / means.sum(axis=1)

    wait = _second_pass(flown.lag, flown.speed, sigma, rng)
    along2 = along1 + flown.speed * (wait - flown.lag)
    across2 = across1 + sigma * np.sqrt(wait) * rng.normal(size=count)
    up2 = _up_later(up1, wait, means, line.phases, rng)

    def seen(along: np.ndarray, across: np.ndarray, up: np.ndarray, column: int) -> np.ndarray:
        in_strip = (abs(across) <= flown.half_width) & (along >= 0) & (along <= length)
        noticed = rng.uniform(size=count) < expit(eta[cell, column])
        return np.flatnonzero(up & in_strip & noticed)

    seen1 = seen(along1, across1, up1, PERCEPTION1)
    seen2 = seen(along2, across2, up2, PERCEPTION2)
    sizes, species = line.found.size if len(line.found) else np.ones(1), cell % cells.species
    donors = rng.choice(len(sizes), count)
    if cells.species > 1:
        donors = donors_of_their_own(
            donors, species, np.asarray(line.found.species), 0 * sizes + 1, rng
        )
    size = sizes[donors]
    animal = np.concatenate([seen1, seen2])
    across = np.concatenate([across1[seen1], across2[seen2]])
    found = Detections(
        transect=transect[animal],
        position=np.concatenate([along1[seen1], along2[seen2]]),
        observer=np.repeat([0, 1], [len(seen1), len(seen2)]),
        size=size[animal],
        across=None if line.found.across is None else across,
        species=species[animal],
    )
    return found.take(found.order), animal[found.order]


# The statistics that predictive checks compare between a survey and its replicates.


def summarise_for_checks(found: Detections, line: CameraLine, stretches: Stretches) -> Replicate:
    """Counts and gaps along the line, and across the strip if those are known."""
    summary = summarise_line(found, line, stretches)
    if found.across is not None:
        place = end_to_end(found.transect, found.position, line.effort.length, 0.0)
        summary.statistics |= _across_statistics(found, found.across, place, line)
    return summary


def _across_statistics(
    found: Detections, across: np.ndarray, place: np.ndarray, line: CameraLine
) -> dict[str, float]:
    outwards = abs(across) / line.flight.half_width[found.transect]
    may_pair = (np.diff(found.observer) != 0) & (np.diff(place) <= line.max_move)
    sideways = abs(np.diff(across))[may_pair]
    return {
        "share in the outer half of the strip": share(outwards > 0.5),
        "gap across the strip between neighbours in the two cameras, median": median_of(sideways),
    }
