"""Simulated two-camera surveys, and their statistics for predictive checks."""

import numpy as np
from scipy.special import expit

from ...survey.distributions import share
from ...survey.interfaces import Replicate
from ..pairings.line import Detections, end_to_end, is_first, is_last
from ..pairings.pairs import Stretches
from ..pairings.simulation import median_of, summarise_line
from .data import CameraLine
from .likelihood import CYCLE, LOG_DENSITY, MOVEMENT, PERCEPTION1, PERCEPTION2, SURFACE

# Fly two cameras over animals that move and dive. No formula of the likelihood is used.

_BUFFER = 6.0  # standard deviations of movement, beyond which an animal cannot reach the strip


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
    up: np.ndarray,
    wait: np.ndarray,
    fraction: np.ndarray,
    cycle: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Alternate exponential spells at the surface and below until `wait` is over."""
    forgotten = (wait > 40 * cycle * fraction * (1 - fraction)) | (cycle == 0)
    up = np.where(forgotten, rng.uniform(size=len(up)) < fraction, up)
    left, going = wait.copy(), np.flatnonzero(~forgotten)
    while len(going):
        mean = cycle[going] * np.where(up[going], fraction[going], 1 - fraction[going])
        left[going] -= rng.exponential(mean)
        going = going[left[going] > 0]
        up[going] = ~up[going]
    return up


def fly(
    line: CameraLine, eta: np.ndarray, rng: np.random.Generator, most: float
) -> tuple[Detections, np.ndarray] | None:
    """The detections and the animal behind each, or None if there would be over `most` animals.

    `eta` has a row of link-scale parameters for each cell. Group sizes are the survey's own.
    """
    # Scatter animals over each cell, and over a margin from which they could reach the strip.
    cells = line.cells
    flown = line.flight.take(cells.transect)
    margin = _BUFFER * np.exp(eta[:, MOVEMENT]) * np.sqrt(flown.lag)
    start = cells.start - np.where(is_first(cells.transect), margin, 0)
    end = cells.end + np.where(is_last(cells.transect), margin, 0)
    reach = flown.half_width + margin
    expected = np.exp(eta[:, LOG_DENSITY]) * (end - start) * 2 * reach
    if not expected.sum() <= most:
        return None
    cell = np.repeat(np.arange(len(cells)), rng.poisson(expected))

    # From here on, arrays have an entry for each animal.
    count, transect = len(cell), cells.transect[cell]
    flown, length = line.flight.take(transect), line.effort.length[transect]
    sigma, cycle = np.exp(eta[cell, MOVEMENT]), np.exp(eta[cell, CYCLE])
    fraction = expit(eta[cell, SURFACE])
    along1 = rng.uniform(start[cell], end[cell])
    across1 = rng.uniform(-1, 1, count) * reach[cell]
    up1 = rng.uniform(size=count) < fraction

    wait = _second_pass(flown.lag, flown.speed, sigma, rng)
    along2 = along1 + flown.speed * (wait - flown.lag)
    across2 = across1 + sigma * np.sqrt(wait) * rng.normal(size=count)
    up2 = _up_later(up1, wait, fraction, cycle, rng)

    def seen(along: np.ndarray, across: np.ndarray, up: np.ndarray, column: int) -> np.ndarray:
        in_strip = (abs(across) <= flown.half_width) & (along >= 0) & (along <= length)
        noticed = rng.uniform(size=count) < expit(eta[cell, column])
        return np.flatnonzero(up & in_strip & noticed)

    seen1 = seen(along1, across1, up1, PERCEPTION1)
    seen2 = seen(along2, across2, up2, PERCEPTION2)
    size = rng.choice(line.found.size if len(line.found) else np.ones(1), count)
    animal = np.concatenate([seen1, seen2])
    across = np.concatenate([across1[seen1], across2[seen2]])
    found = Detections(
        transect=transect[animal],
        position=np.concatenate([along1[seen1], along2[seen2]]),
        observer=np.repeat([0, 1], [len(seen1), len(seen2)]),
        size=size[animal],
        across=None if line.found.across is None else across,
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
