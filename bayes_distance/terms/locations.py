"""Distances from the line of tracked animals. Each contributes the density π(y), with its gradient.

One animal's locations are alike, so they hold less information than their number suggests. Their
log-likelihood is divided by a design effect, which the differences between animals measure.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ..backend.kernel_op import Tensors
from ..data.arrays import Floats, Integers
from ..data.errors import InputError, plural
from ..data.summary import DataSummary
from ..designs.distance_errors import MeanGradient, unit_warnings
from ..designs.weighted import WithDistances
from ..parameters.curves import CurveAt
from ..parameters.predictors import patterns
from ..survey.design import Formulas, Frames
from ..survey.expression import LOG_LIKELIHOOD, Array, Graph
from ..survey.interfaces import Replicate
from ..survey.survey import Term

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


class Locations(Term):
    """The table `locations`. An animal's locations within the window are one observation."""

    arguments = tables = ("locations",)
    suits, otherwise = WithDistances, "Its detections have no distances from the line."
    design: WithDistances[Any]

    def read(self, formulas: Formulas) -> Frames:
        design, table = self.design, self.design.inputs.others["locations"]
        assert design.spread is not None  # the design refuses locations with no gradient
        self.spread = spread = design.spread
        if (
            not table.has("distance") and "distance" in table.columns
        ):  # that header is the sightings'
            table = table.with_cells(table.cells, distance="distance")
        distance = np.abs(table.numbers("distance")).astype(float)
        rows = np.flatnonzero((spread.left <= distance) & (distance <= spread.right))
        if not len(rows):
            raise InputError(
                f"{table.name}: no location lies between {spread.left:g} and {spread.right:g}. "
                "Check that its distances are in the unit of the sightings."
            )
        design.summary.warnings += unit_warnings(table.name, distance, spread.right)
        if table.has("tag"):
            tags, animal = np.unique(table.labels("tag", rows).astype(str), return_inverse=True)
            labels = [f"tracked animal {tag}" for tag in tags]
        else:
            animal, labels = np.arange(len(rows)), [f"location {row + 1}" for row in rows]
            design.summary.warnings.append(
                f"{table.name}: with no column 'tag', every location is taken to be another "
                "animal's. If an animal has several, the intervals are too narrow. Add that column."
            )
        order = np.argsort(animal, kind="stable")
        rows, animal = rows[order], animal[order]
        effect = design_effect(
            (distance[rows] - spread.left) / (spread.right - spread.left), animal
        )
        design.summary.counts["locations used"] = len(rows)
        design.summary.leave_out(len(table) - len(rows), "location", "outside the strip")
        _describe(table.name, len(rows), len(labels), effect, design.summary)
        frame = self.covariates_in(table, rows, formulas)
        self.distance = design.located = distance[rows]
        self.animal, self.animals, self.design_effect, self.frame = animal, labels, effect, frame
        return dict.fromkeys(self.informs(), frame)

    def labels(self) -> list[str]:
        return self.animals

    def informs(self) -> list[str]:
        return [parameter.name for parameter in self.spread.gradient.declared]

    def graph(self) -> Graph:
        parameters, spread, (kinds, kind) = (
            self.design.parameters,
            self.spread,
            patterns(self.frame),
        )
        distance = np.maximum(self.distance, 1e-9 * spread.right)
        return _Locations(
            gradient=spread.gradient.at(parameters, self.frame),
            distance=distance[:, None],
            log_even_density=np.log(spread.even_density(distance)),
            mean_gradient=spread.mean_gradient(parameters, kinds),
            kind=kind,
            weight=1 / self.design_effect,
            animal=self.animal,
            zeros=np.zeros(len(self.animals)),
        )

    def summarise(self, theta: Floats | None, rng: np.random.Generator | None) -> Replicate:
        """Simulated ones are repeated in runs as long as the design effect, which gives it."""
        if theta is None or rng is None:
            return self._summary(self.distance)
        run = (np.arange(len(self.distance)) / self.design_effect).astype(int)
        first = self.frame.iloc[np.unique(run, return_index=True)[1]]
        return self._summary(self.spread.draw(self.design.parameters, theta, first, rng)[run])

    def methods(self) -> list[str]:
        return ["The gradient was informed by the locations of tracked animals."]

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
