"""Made-up surveys with evenly spaced lines, cameras or several years. None uses the package."""

import numpy as np
import pandas as pd

METRES = {"distance": "m", "effort": "km", "area": "km2"}
LINES = {"truncation": 100, "key": "half_normal", "units": METRES}
CAMERAS = {"truncation": 12, "transect": "point", "units": METRES}
SNAPSHOTS = 20_000


def flat_file(transect, distance, effort, **columns):
    """A row for each sighting, and one for each empty transect, in the transects' order."""
    sightings = pd.DataFrame({"transect": transect, "distance": distance, **columns})
    lines = pd.DataFrame({"transect": range(len(effort)), "effort": effort, "area": 100.0})
    return lines.merge(sightings, how="left")


def evenly_spaced(rng, lines=20, slope=3.0, groups=400):
    """Lines with a random start, across a region whose density rises by the factor exp(`slope`).

    It returns the table, with two kinds of sighting, and the region's true density.
    """
    place = (np.arange(lines) + rng.uniform()) / lines
    relative = np.exp(slope * place) * (slope / np.expm1(slope) if slope else 1)
    density = groups / (lines * 5 * 0.2)
    transect = np.repeat(np.arange(lines), rng.poisson(density * relative * 5 * 0.2))
    distance = rng.uniform(0, 100, len(transect))
    seen = rng.uniform(size=len(transect)) < np.exp(-(distance**2) / (2 * 50**2))
    kind = rng.choice(["a", "b"], seen.sum())
    return flat_file(transect[seen], distance[seen], np.full(lines, 5.0), kind=kind), density


def camera_traps(rng, cameras=25, passes=25, linger=6.0, unlike=0.2, patchy=0.3):
    """Each pass by an animal gives a mean of `linger` records, at nearly one distance.

    Cameras' half-normal scales have the log standard deviation `unlike`, and their densities
    `patchy`. A camera records about `passes`. It returns the table and the true density.
    """
    scale = 5 * np.exp(rng.normal(0, unlike, cameras))
    local = np.exp(rng.normal(-(patchy**2) / 2, patchy, cameras))
    camera = np.repeat(np.arange(cameras), rng.poisson(3 * passes * local))
    distance = 12 * np.sqrt(rng.uniform(size=len(camera)))
    seen = rng.uniform(size=len(camera)) < np.exp(-(distance**2) / (2 * scale[camera] ** 2))
    record = np.repeat(np.flatnonzero(seen), rng.geometric(1 / linger, seen.sum()))
    recorded = np.minimum(distance[record] * np.exp(rng.normal(0, 0.02, len(record))), 11.99)
    density = 3 * passes * linger / (SNAPSHOTS * np.pi * 0.012**2)
    return flat_file(camera[record], recorded, np.full(cameras, SNAPSHOTS)), density


YEARS = np.array([2016, 2020, 2024])


def monitored(rng, lines=20, rate=-0.05, groups=12, same_lines=True, lasting=0.6, passing=0.15):
    """Lines in three years, over which density changes by `rate` a year.

    Each has about `groups` in its strip. The log of its density has a `lasting` standard deviation,
    and a `passing` one that is drawn again each year. It returns the sightings and the transects.
    """
    year, line = (
        np.repeat(YEARS, lines),
        np.arange(3 * lines) % (lines if same_lines else 3 * lines),
    )
    local = rng.normal(0, lasting, 3 * lines)[line] + rng.normal(0, passing, 3 * lines)
    mean = groups * (1 + rate) ** (year - 2020) * np.exp(local - (lasting**2 + passing**2) / 2)
    visit = np.repeat(np.arange(len(year)), rng.poisson(mean))
    distance = rng.uniform(0, 100, len(visit))
    seen = rng.uniform(size=len(visit)) < np.exp(-(distance**2) / (2 * 50**2))
    sightings = pd.DataFrame({"transect": line[visit], "year": year[visit], "distance": distance})
    transects = pd.DataFrame({"transect": line, "year": year, "effort": 5.0, "area": 100.0})
    return sightings[seen].reset_index(drop=True), transects


def shrinking_groups(rng, lines=30, groups=10):
    """Groups that are as many each year, but shrink by 6% a year and are larger in the open.

    Large ones are easier to see. It returns the sightings, the transects, a grid, and the grid's
    true abundance by year. Half of the lines are in the open, and a fifth of the grid.
    """

    def mean_size(year, is_open):
        return 4 * 0.94 ** (year - 2020) * np.where(is_open, 2.5, 1.0)

    year, line = np.repeat(YEARS, lines), np.tile(np.arange(lines), 3)
    is_open = line % 2 == 0
    visit = np.repeat(np.arange(len(year)), rng.poisson(groups * rng.gamma(8, 1 / 8, len(year))))
    excess = mean_size(year, is_open)[visit] - 1
    size, distance = 1 + rng.negative_binomial(2, 2 / (2 + excess)), rng.uniform(0, 100, len(visit))
    seen = rng.uniform(size=len(visit)) < np.exp(-(distance**2) / (2 * (22 * size**0.4) ** 2))
    place = {"transect": line, "year": year}
    sightings = pd.DataFrame(place).iloc[visit].assign(distance=distance, size=size)[seen]
    habitat = np.where(is_open, "open", "wood")
    transects = pd.DataFrame(place | {"habitat": habitat, "effort": 5.0, "area": 100.0})
    grid = pd.DataFrame({"habitat": ["open", "wood"], "area": [20.0, 80.0]})
    truth = groups * (20 * mean_size(YEARS, True) + 80 * mean_size(YEARS, False))
    return sightings.reset_index(drop=True), transects, grid, truth
