"""Simulated detections, and their statistics for predictive checks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...abundance.population import MOST_REPLICATED, MOST_SIMULATED
from ...abundance.species import Species
from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...survey.distributions import share
from ...survey.interfaces import Replicate
from ...survey.spec import Inputs, under_their_names
from .estimator import PairedDesign
from .line import Detections, Line, end_to_end
from .pairs import Stretches

BINS = 40


def summarise_line(found: Detections, line: Line, stretches: Stretches) -> Replicate:
    """Counts and gaps, with the transects laid end to end."""
    length, each = line.effort.length, line.OBSERVER
    place = end_to_end(found.transect, found.position, length, 0.0)
    one, two = (np.sort(place[own]) for own in found.by_observer())
    edges = np.linspace(0, length.sum(), BINS + 1)
    count1, count2 = np.histogram(one, edges)[0], np.histogram(two, edges)[0]
    total = count1 + count2
    within = np.concatenate([_gap_to_neighbour(one), _gap_to_neighbour(two)])
    across = np.concatenate([_gap_to_nearest(one, two), _gap_to_nearest(two, one)])
    is_near = across <= line.reach
    spacing = length.sum() / max(len(place) / 2, 1)
    statistics = {
        f"count, {each} 1": float(len(one)),
        f"count, {each} 2": float(len(two)),
        f"{each} 1's share of detections": share(found.observer == 0),
        "variance of counts along the line, over their mean": total.var() / max(total.mean(), 1e-9),
        f"gap to the nearest by one {each}, over the mean spacing": median_of(within) / spacing,
        f"gap to the nearest by the other {each}, median": median_of(across),
        f"share with a detection by the other {each} within {line.REACH}": share(is_near),
    }
    arrays = {f"count_{each}1": count1, f"count_{each}2": count2}
    by_species = np.zeros((len(length), line.cells.species), dtype=int)
    np.add.at(by_species, (found.transect, np.asarray(found.species)), 1)
    return Replicate(arrays, statistics, stretches.counts(found), _columns(found, line), by_species)


def _columns(found: Detections, line: Line) -> dict[str, np.ndarray]:
    """The detections as the columns of a table."""
    effort = line.effort
    columns = {
        "stratum": np.array(effort.strata)[effort.stratum[found.transect]],
        "transect": effort.names[found.transect],
        "position": found.position,
        line.OBSERVER: found.observer + 1,
        "size": found.size,
    }
    return columns if found.across is None else columns | {"across": found.across}


def _gap_to_neighbour(place: np.ndarray) -> np.ndarray:
    """The gap from each of the sorted `place` to the nearest other one."""
    gaps = np.diff(place, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def _gap_to_nearest(place: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The gap from each of `place` to the nearest of the sorted `others`."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    before = np.searchsorted(others, place)
    return np.minimum(place - padded[before], padded[before + 1] - place)


def median_of(values: np.ndarray) -> float:
    """The median, or NaN if there are no values."""
    return float(np.median(values)) if len(values) else np.nan


# Simulated detections, as a table that the same arguments can read.


class LineSimulator[D: PairedDesign[Any], T](ABC):
    """A `Simulator` (see `survey/interfaces.py`). `T` is what one simulated search gives."""

    too_many: ClassVar[str]  # what to check if the values imply too many groups

    def __init__(self, design: D) -> None:
        self.design = design

    @abstractmethod
    def search(
        self, theta: Floats, relative: Floats, rng: np.random.Generator, most: float
    ) -> T | None:
        """None if there are over `most` groups. `relative` multiplies each transect's density."""

    @abstractmethod
    def as_table(self, made: T) -> pd.DataFrame:
        """The detections, with every column that this model's arguments will look for."""

    @abstractmethod
    def summarise(self, made: T) -> Replicate:
        """What predictive checks compare."""

    def scaled(self, theta: Floats, relative: Floats, rng: np.random.Generator) -> pd.DataFrame:
        """See `ScalesDensity`."""
        made = self.search(theta, relative, rng, MOST_SIMULATED)
        if made is None:
            raise InputError(f"values: they imply over {MOST_SIMULATED:,} {self.too_many}.")
        return under_their_names(self.as_table(made), self.design.inputs)

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        if population:
            raise InputError("values: in this design, the density parameter sets the population.")
        return self.scaled(theta, np.ones(len(self.design.line.effort)), rng)

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        line = self.design.line
        most = MOST_REPLICATED + 100 * len(line.found)
        made = self.search(theta, np.ones(len(line.effort)), rng, most)
        return None if made is None else self.summarise(made)


def with_species(frame: pd.DataFrame, found: Detections, species: Species | None) -> pd.DataFrame:
    """`frame`, with each detection's species if those are modelled."""
    if species is None:
        return frame
    return frame.assign(**{species.name: species.column(np.asarray(found.species))})


def on_transects(
    frame: pd.DataFrame, transect: Integers, line: Line, length: object
) -> tuple[pd.DataFrame, Integers]:
    """A flat file and each row's transect. With the argument `length`, nothing is added."""
    if length is not None:
        return frame, transect
    without_detections = np.setdiff1d(np.arange(len(line.effort)), transect)
    return line.effort.flat(frame, transect), np.concatenate([transect, without_detections])


def with_transect_covariates(
    frame: pd.DataFrame, transect: Integers, line: Line, inputs: Inputs
) -> pd.DataFrame:
    """`frame`, with the covariates that the table of sections does not give."""
    cells, sections = line.cells, inputs.others.get("sections")
    first_cell = np.searchsorted(cells.transect, transect)
    for name, covariate in cells.covariates.items():
        in_sections = sections is not None and sections.has(str(name))
        if name not in frame and not in_sections:
            frame[name] = covariate.array[first_cell]
    return frame
