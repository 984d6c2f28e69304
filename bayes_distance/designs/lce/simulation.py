"""Fly two cameras over animals that move and dive. No formula of the likelihood is used."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from .data import Cells, Detections

MOST_ANIMALS = 5_000_000
_BUFFER = 6.0  # standard deviations of movement, beyond which an animal cannot reach the strip


def _second_pass(
    lag: np.ndarray, speed: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Walk each animal along the line, in ever shorter steps, until camera 2 draws level."""
    gap, time = speed * lag, np.zeros(len(lag))
    chasing = np.arange(len(lag))
    for _ in range(200):
        step = gap[chasing] / speed[chasing] / 2
        step = np.minimum(step, (gap[chasing] / sigma[chasing] / 3) ** 2)
        time[chasing] += step
        gap[chasing] += (
            sigma[chasing] * np.sqrt(step) * rng.normal(size=len(step)) - speed[chasing] * step
        )
        chasing = chasing[gap[chasing] > 1e-3 * (sigma * np.sqrt(lag))[chasing]]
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
    eta: np.ndarray,
    cells: Cells,
    length: np.ndarray,
    flight: Mapping[str, np.ndarray],
    sizes: np.ndarray,
    rng: np.random.Generator,
    most: float = MOST_ANIMALS,
) -> tuple[Detections, np.ndarray] | None:
    """The detections and the animal behind each, or None if there would be over `most` animals.

    `eta` has a row of link-scale parameters for each cell.
    """
    density, sigma, cycle = np.exp(eta[:, [0, 2, 3]].T)
    fraction, first_sees, second_sees = expit(eta[:, [1, 4, 5]].T)
    lag, speed, width = (flight[name][cells.transect] for name in ("lag", "speed", "half_width"))
    margin = _BUFFER * sigma * np.sqrt(lag)
    start = cells.start - margin * (np.diff(cells.transect, prepend=-1) > 0)
    end = cells.end + margin * (np.diff(cells.transect, append=len(length)) > 0)
    expected = density * (end - start) * 2 * (width + margin)
    if not expected.sum() <= most:
        return None
    c = np.repeat(np.arange(len(eta)), rng.poisson(expected))
    count, line = len(c), cells.transect[c]
    along, across = rng.uniform(start[c], end[c]), rng.uniform(-1, 1, count) * (width + margin)[c]
    up = rng.uniform(size=count) < fraction[c]

    wait = _second_pass(lag[c], speed[c], sigma[c], rng)
    passes = [
        (along, across, up, first_sees),
        (
            along + speed[c] * (wait - lag[c]),
            across + sigma[c] * np.sqrt(wait) * rng.normal(size=count),
            _up_later(up, wait, fraction[c], cycle[c], rng),
            second_sees,
        ),
    ]
    seen = [
        np.flatnonzero(
            visible
            & (abs(y) <= width[c])
            & (x >= 0)
            & (x <= length[line])
            & (rng.uniform(size=count) < sees[c])
        )
        for x, y, visible, sees in passes
    ]
    animal = np.concatenate(seen)
    position = np.concatenate([passes[j][0][seen[j]] for j in (0, 1)])
    camera = np.repeat([0, 1], [len(seen[0]), len(seen[1])])
    found = Detections(line[animal], position, camera, rng.choice(sizes, count)[animal])
    return found.take(found.order), animal[found.order]
