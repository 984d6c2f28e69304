"""Distances from the line of tracked animals. Each contributes the density π(y), with its gradient.

One animal's locations are alike, so they hold less information than their number suggests. Their
log-likelihood is divided by a design effect, which the differences between animals measure.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...data.arrays import Floats, Integers
from ...data.effort import gather_covariates
from ...data.errors import InputError, plural
from ...data.summary import DataSummary
from ...data.table import Table
from ...ops.tensors import Tensors, pt
from ...parameters.curves import CurveAt
from ...parameters.formula import Formula
from ...parameters.predictors import patterns
from ...parameters.vector import Parameters, wanted_columns
from ...survey.expression import LOG_LIKELIHOOD, Array
from ...survey.records import Replicate
from .outside import unit_warnings
from .spread import MeanGradient, Spread

FEWEST_TAGS = 5  # with fewer, their differences cannot measure the design effect
_SCALES = (0.125, 0.25, 0.5)  # of the window: the reaches at which nearness to the line is compared


class _Locations(NamedTuple):
    gradient: CurveAt  # by location
    distance: Array  # by (location, 1)
    log_even_density: Array
    mean_gradient: MeanGradient  # by kind of covariates
    kind: Array
    weight: Array
    animal: Array
    zeros: Array  # one for each animal

    def tensors(self) -> Tensors:
        log_gradient = pt.log(pt.flatten(self.gradient(self.distance)))
        terms = self.log_even_density + log_gradient - pt.log(self.mean_gradient())[self.kind]
        return {LOG_LIKELIHOOD: self.zeros[self.animal].inc(self.weight * terms)}


@dataclass(frozen=True)
class Locations:
    """`OutsideData` (see `outside.py`). An animal with all of its locations is one observation."""

    spread: Spread
    distance: Floats
    animal: Integers
    labels: list[str]
    design_effect: float
    frame: pd.DataFrame

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        return {parameter.name: self.frame for parameter in self.spread.gradient.declared}

    def record(self, parameters: Parameters) -> _Locations:
        spread, (kinds, kind) = self.spread, patterns(self.frame)
        distance = np.maximum(self.distance, 1e-9 * spread.right)
        return _Locations(
            gradient=spread.gradient.at(parameters, self.frame),
            distance=distance[:, None],
            log_even_density=np.log(spread.even_density(distance)),
            mean_gradient=spread.mean_gradient(parameters, kinds),
            kind=kind,
            weight=1 / self.design_effect,
            animal=self.animal,
            zeros=np.zeros(len(self.labels)),
        )

    def observed(self) -> Replicate:
        return self._summary(self.distance)

    def replicate(
        self, parameters: Parameters, theta: Floats, rng: np.random.Generator
    ) -> Replicate:
        """Locations are repeated in runs as long as the design effect, which gives that effect."""
        run = (np.arange(len(self.distance)) / self.design_effect).astype(int)
        first = np.unique(run, return_index=True)[1]
        return self._summary(self.spread.draw(parameters, theta, self.frame.iloc[first], rng)[run])

    def _summary(self, distance: Floats) -> Replicate:
        edges = np.linspace(self.spread.left, self.spread.right, 5)
        shares = np.histogram(distance, edges)[0] / len(distance)
        statistics = {
            "locations: share in the nearest quarter": shares[0],
            "locations: share in the second quarter": shares[1],
            "locations: share in the farthest quarter": shares[3],
        }
        means = np.bincount(self.animal, distance) / np.bincount(self.animal)
        return Replicate({"locations": distance}, statistics, means)


def design_effect(nearness: Floats, animal: Integers) -> float:
    """How many times the variance of a mean exceeds that for independent locations.

    `nearness` runs from 0 at the near end of the window to 1. The effect is the mean over three
    measures of being near the line, enlarged by Student's t for being estimated from few animals.
    """
    counts = np.bincount(animal)
    if counts.max() == 1:
        return 1.0
    if len(counts) < FEWEST_TAGS:  # each animal then counts as about one location
        return float(counts @ counts / counts.sum())
    effects = []
    for scale in _SCALES:
        residual = np.exp(-((nearness / scale) ** 2) / 2)
        residual -= residual.mean()
        by_animal = np.bincount(animal, residual)
        # Each animal's sum is shrunk by its own share in the mean, and this undoes that.
        between = (by_animal**2 / (1 - counts / counts.sum())).sum()
        effects.append(between / max(float(residual @ residual), 1e-300))
    student = special.stdtrit(len(counts) - 1, 0.975) / special.ndtri(0.975)
    return max(float(np.mean(effects) * student**2), 1.0)


def read_locations(
    table: Table, spread: Spread, formulas: Mapping[str, Formula], data_summary: DataSummary
) -> Locations:
    """The locations that lie in the window."""
    if not table.has("distance") and "distance" in table.columns:  # that header is the sightings'
        table = table.with_cells(table.cells, distance="distance")
    distance = np.abs(table.numbers("distance")).astype(float)
    rows = np.flatnonzero((spread.left <= distance) & (distance <= spread.right))
    if not len(rows):
        raise InputError(
            f"{table.name}: no location lies between {spread.left:g} and {spread.right:g}. Check "
            "that its distances are in the unit of the sightings."
        )
    data_summary.warnings += unit_warnings(table.name, distance, spread.right)
    if table.has("tag"):
        tags, animal = np.unique(table.labels("tag", rows).astype(str), return_inverse=True)
        labels = [f"tracked animal {tag}" for tag in tags]
    else:
        animal, labels = np.arange(len(rows)), [f"location {row + 1}" for row in rows]
        data_summary.warnings.append(
            f"{table.name}: with no column 'tag', every location is taken to be another animal's. "
            "If an animal has several, the intervals are too narrow. Add that column."
        )
    order = np.argsort(animal, kind="stable")
    rows, animal = rows[order], animal[order]
    effect = design_effect((distance[rows] - spread.left) / (spread.right - spread.left), animal)
    data_summary.counts["locations used"] = len(rows)
    data_summary.leave_out(len(table) - len(rows), "location", "outside the strip")
    _describe(table.name, len(rows), len(labels), effect, data_summary)
    own = [formulas[each.name] for each in spread.gradient.declared if each.name in formulas]
    frame = gather_covariates(wanted_columns(own), [(table, rows)], None, None)
    return Locations(spread, distance[rows], animal, labels, effect, frame)


def _describe(
    source: str, locations: int, animals: int, effect: float, data_summary: DataSummary
) -> None:
    if animals == locations:
        return
    data_summary.notes.append(
        f"The {locations:,} locations of {plural(animals, 'tracked animal')} count as "
        f"{locations / effect:,.0f} independent ones, since one animal's locations are alike."
    )
    if animals < FEWEST_TAGS:
        data_summary.warnings.append(
            f"{source}: {plural(animals, 'animal')} cannot show how much animals differ, so each "
            "counts as about one location, and the gradient rests on its priors. Track at least "
            f"{FEWEST_TAGS}, or give priors from other studies."
        )
