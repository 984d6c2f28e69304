"""Fly two cameras over animals that move and dive. No formula of the likelihood is used."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...kernels import cameras
from ...survey.inputs import Inputs, under_their_names
from ...survey.records import Replicate
from ..pairings.line import Detections
from ..pairings.places import is_first, is_last
from ..pairings.reading import NUMBERED
from ..pairings.stretches import Stretches
from ..pairings.tables import on_transects, with_transect_covariates
from .checks import summarise_for_checks
from .data import FLIGHT
from .rates import Rates
from .spec import LCESpec
from .survey import CameraSurvey

MOST_ANIMALS = 5_000_000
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
    survey: CameraSurvey, eta: np.ndarray, rng: np.random.Generator, most: float
) -> tuple[Detections, np.ndarray] | None:
    """The detections and the animal behind each, or None if there would be over `most` animals.

    `eta` has a row of link-scale parameters for each cell. Group sizes are the survey's own.
    """
    # Scatter animals over each cell, and over a margin from which they could reach the strip.
    cells = survey.cells
    flown = survey.flight.take(cells.transect)
    margin = _BUFFER * np.exp(eta[:, cameras.MOVEMENT]) * np.sqrt(flown.lag)
    start = cells.start - np.where(is_first(cells.transect), margin, 0)
    end = cells.end + np.where(is_last(cells.transect), margin, 0)
    reach = flown.half_width + margin
    expected = np.exp(eta[:, cameras.DENSITY]) * (end - start) * 2 * reach
    if not expected.sum() <= most:
        return None
    cell = np.repeat(np.arange(len(cells)), rng.poisson(expected))

    # From here on, arrays have an entry for each animal.
    count, transect = len(cell), cells.transect[cell]
    flown, length = survey.flight.take(transect), survey.effort.length[transect]
    sigma, cycle = np.exp(eta[cell, cameras.MOVEMENT]), np.exp(eta[cell, cameras.CYCLE])
    fraction = expit(eta[cell, cameras.SURFACE])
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

    seen1 = seen(along1, across1, up1, cameras.PERCEPTION1)
    seen2 = seen(along2, across2, up2, cameras.PERCEPTION2)
    size = rng.choice(survey.found.size if len(survey.found) else np.ones(1), count)
    animal = np.concatenate([seen1, seen2])
    across = np.concatenate([across1[seen1], across2[seen2]])
    found = Detections(
        transect=transect[animal],
        position=np.concatenate([along1[seen1], along2[seen2]]),
        observer=np.repeat([0, 1], [len(seen1), len(seen2)]),
        size=size[animal],
        across=None if survey.found.across is None else across,
    )
    return found.take(found.order), animal[found.order]


@dataclass(frozen=True)
class CameraSimulator:
    """See `Simulator`."""

    spec: LCESpec
    inputs: Inputs
    survey: CameraSurvey
    rates: Rates
    stretches: Stretches
    relative: Floats | None = None  # multiplies the density on each transect

    def scaled(self, theta: Floats, relative: Floats, rng: np.random.Generator) -> pd.DataFrame:
        """See `ScalesDensity`."""
        return replace(self, relative=relative).simulate(theta, rng, {})

    def fly(
        self, theta: Floats, rng: np.random.Generator, most: float
    ) -> tuple[Detections, Integers] | None:
        """Simulated detections and the animal behind each, or None if there are too many."""
        eta = self.rates.cell_predictors(theta).copy()
        if self.relative is not None:
            with np.errstate(divide="ignore"):
                eta[:, cameras.DENSITY] += np.log(self.relative)[self.survey.cells.transect]
        return fly(self.survey, eta, rng, most)

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        if population:
            raise InputError("values: for two cameras, the density parameter sets the population.")
        flown = self.fly(theta, rng, MOST_ANIMALS)
        if flown is None:
            raise InputError(
                f"values: they imply over {MOST_ANIMALS:,} animals near the line. "
                "Check the units of group_density and movement."
            )
        return under_their_names(self._as_table(flown[0]), self.inputs)

    def _as_table(self, found: Detections) -> pd.DataFrame:
        """Simulated detections, with every column that this model's arguments will look for."""
        frame = pd.DataFrame({"position": found.position, "camera": found.observer + 1})
        if self.survey.observers != NUMBERED:
            frame["camera"] = pd.Categorical.from_codes(
                found.observer, pd.Index(self.survey.observers)
            )
        if self.spec.across is not None:
            frame[self.spec.across] = found.across
        if self.inputs.data.has("size"):
            frame["size"] = found.size
        frame, transect = on_transects(frame, found.transect, self.survey, self.spec.length)
        flown = self.survey.flight.take(transect)
        for name, kind in FLIGHT.items():
            if getattr(self.spec, name) is None or name in self.inputs.columns:
                frame[name] = getattr(flown, name) / self.inputs.units.bare_factor(kind)
        return with_transect_covariates(frame, transect, self.survey, self.inputs)

    def observed(self) -> Replicate:
        return summarise_for_checks(self.survey.found, self.survey, self.stretches)

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        flown = self.fly(theta, rng, 100_000 + 100 * len(self.survey.found))
        if flown is None:
            return None
        return summarise_for_checks(flown[0], self.survey, self.stretches)
