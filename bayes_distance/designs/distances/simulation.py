"""Simulated distances, and their statistics for predictive checks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pytensor.graph.replace import graph_replace

from ...abundance.population import Records
from ...backend.kernel_op import Tensors
from ...data.arrays import Flags, Floats, Integers
from ...parameters.curves import predictors_of
from ...parameters.predictors import Predictors, patterns
from ...parameters.vector import Parameters, Values
from ...survey.distributions import (
    DistanceDistribution,
    graded_grid,
    integrate,
    integration_nodes,
    share,
)
from ...survey.expression import Array, Expression, Graph, predictors_in
from ..distance_errors import BIAS, SD
from .integrals import Places, is_straight, repeated
from .recording import Recording
from .window import Window

# Where simulated groups are, and the distances that are written down for them.

_REACH = 4.0  # standard deviations of error, beyond which no group is brought into the window
_GRID = 200
_GROUPS_AT_ONCE = 500
_NEAR_ZERO = 1e-100  # stands in for a distance of 0, where many curves are 0 / 0


@dataclass(frozen=True)
class Placed:
    """The groups that could have a record. `recorded` is NaN where it would be outside the window.

    It is by (group, observer) if each gives their own distance, and otherwise by (group, 1).
    """

    animal: Integers  # positions among those that were asked for
    distance: Floats  # the true one
    recorded: Floats

    def kept(self, seen: Flags) -> Flags:
        """Who has a record of each group, given who saw it."""
        return seen & ~np.isnan(self.recorded)

    def columns(self, seen: Flags, observers: list[str]) -> dict[str, Floats]:
        """A group's `distance` is its first record. Observers' own are named after them."""
        if self.recorded.shape[1] == 1:
            return {"distance": self.recorded[:, 0]}
        own = np.where(seen, self.recorded, np.nan)
        columns = {f"distance{name}": own[:, j] for j, name in enumerate(observers)}
        return {"distance": own[np.arange(len(own)), seen.argmax(axis=1)], **columns}


class _AtRows(NamedTuple):
    """Another graph, with its predictors taken at the given rows of covariates."""

    graph: Graph
    by_row: tuple[Array, ...]
    row: Array

    def tensors(self) -> Tensors:
        outputs, row = self.graph.tensors(), self.row.astype("int64")
        taken = graph_replace([*outputs.values()], {p: p[row] for p in self.by_row}, strict=False)
        return dict(zip(outputs, taken, strict=True))


class AtAnyDistances:
    """The outputs of a graph for simulated groups, each of which copies a row of `frame`.

    `make` takes the places and the distances by (group, 1). If the predictors are straight lines in
    distance, the graph is made only once, and its rows and distances are passed after theta.
    """

    def __init__(
        self, make: Callable[[Places, Array], Graph], parameters: Parameters, frame: pd.DataFrame
    ) -> None:
        self._make, self._parameters, (self._kinds, self._kind) = make, parameters, patterns(frame)
        self._at_once = max(len(self._kinds), _GROUPS_AT_ONCE)

    @cached_property
    def _expression(self) -> Expression:
        after_theta = self._parameters.size + np.arange(2 * self._at_once).reshape(2, -1, 1)
        row, distance = (Predictors(at, np.ones(at.shape), (len(at),)) for at in after_theta)
        graph = self._make(Places(self._kinds, None), distance.reshape(-1, 1))
        return Expression(
            _AtRows(graph, tuple(p for p in predictors_in(graph) if p.parameter), row)
        )

    def __call__(self, theta: Floats, rows: Integers, distance: Floats) -> Values:
        kind, distance = self._kind[rows], np.maximum(distance, _NEAR_ZERO)
        if not is_straight(self._parameters):
            places = Places(self._kinds.iloc[kind], distance[:, None])
            return Expression(self._make(places, distance[:, None])).in_numpy(theta)
        shape = math.ceil(len(rows) / self._at_once), self._at_once
        inputs = np.tile(theta, (shape[0], 1)), np.resize(kind, shape), np.resize(distance, shape)
        return {k: v.ravel()[: len(rows)] for k, v in self._expression(np.hstack(inputs)).items()}


@dataclass(frozen=True)
class Placement:
    """`everyone` has all the covariates that simulated groups can have."""

    recording: Recording
    parameters: Parameters
    everyone: pd.DataFrame

    def _error_predictors(self, frame: pd.DataFrame) -> dict[str, list[Predictors]]:
        frames, names = self.recording.error_covariates(frame), self.recording.field.of_distances
        return {p.name: [predictors_of(self.parameters, p.name, f) for f in frames] for p in names}

    @cached_property
    def _everyones_errors(self) -> dict[str, list[Predictors]]:
        return self._error_predictors(self.everyone)

    def _errors(self, theta: Floats, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """The log bias and the standard deviation, by (row, distance of a group)."""
        own = self._everyones_errors if frame is self.everyone else self._error_predictors(frame)
        found = {name: np.column_stack([p(theta) for p in each]) for name, each in own.items()}
        return found[BIAS], np.exp(found[SD]) if SD in found else np.zeros_like(found[BIAS])

    def _outside(self, theta: Floats) -> tuple[Floats, Floats, float]:
        """The two bands beside the window from which errors bring groups in.

        Also their areas as shares of the window's, and the most that the gradient is there.
        """
        window, power = self.recording.window, 2 if self.recording.radial else 1
        log_bias, sd = self._errors(theta, self.everyone)
        nearest = window.left * min(np.exp(-log_bias - _REACH * sd).min(), 1.0)
        farthest = window.right * max(np.exp(-log_bias + _REACH * sd).max(), 1.0)
        bands = np.array([[nearest, window.left], [window.right, farthest]])
        shares = np.diff(bands**power).ravel() / (window.right**power - window.left**power)
        if (spread := self.recording.spread) is None:
            return bands, shares, 1.0
        kinds = spread.kinds(self.parameters, self.everyone)[0]
        grid = np.tile(np.linspace(bands[:, 0], bands[:, 1], _GRID).ravel(), (len(kinds), 1))
        return (
            bands,
            shares,
            spread.relative(self.parameters, kinds, grid).in_numpy(theta)["gradient"].max(),
        )

    def extent(self, theta: Floats) -> float:
        """How many groups `place` must be given for each one that is to be in the window."""
        if not self.recording.field.of_distances:
            return 1.0
        _, shares, ceiling = self._outside(theta)
        return float(1 + ceiling * shares.sum())

    def place(
        self, theta: Floats, population: pd.DataFrame, donors: Integers, rng: np.random.Generator
    ) -> Placed:
        """A true distance and a record for a copy of each of the `population`'s `donors`."""
        recording, animal = self.recording, np.arange(len(donors))
        if not recording.field.of_distances:
            distance = self._inside(theta, population, donors, rng)
            return Placed(animal, distance, recording.written(distance)[:, None])

        inside = int(len(donors) / self.extent(theta) + rng.uniform())
        is_inside = rng.permutation(len(donors)) < inside
        distance = np.empty(len(donors))
        distance[is_inside] = self._inside(theta, population, donors[is_inside], rng)
        distance[~is_inside] = self._beside(theta, population, donors[~is_inside], rng)
        log_bias, sd = self._errors(theta, population)
        recorded = distance[:, None] * rng.lognormal(log_bias[donors], sd[donors])
        holds = (recording.window.left <= recorded) & (recorded <= recording.window.right)
        written, kept = np.full(recorded.shape, np.nan), holds.any(axis=1)
        written[holds] = recording.written(recorded[holds])
        return Placed(animal[kept], distance[kept], written[kept])

    def table_columns(
        self, records: Records, observers: list[str], long_form: bool
    ) -> dict[str, Floats]:
        """The distances of `records` as a table has them. In long form, see `own_columns` too."""
        if long_form or not self.recording.own_observers:
            return self.recording.window.as_columns(records["distance"])
        return {f"distance{name}": records[f"distance{name}"] for name in observers}

    def own_columns(self, records: Records, observer: str) -> dict[str, Floats]:
        """In long form, what replaces the group's distance in one observer's rows."""
        if not self.recording.own_observers:
            return {}
        own = records[f"distance{observer}"]
        columns = self.recording.window.as_columns(np.nan_to_num(own))
        return {name: np.where(np.isnan(own), np.nan, cells) for name, cells in columns.items()}

    def _inside(
        self, theta: Floats, population: pd.DataFrame, donors: Integers, rng: np.random.Generator
    ) -> Floats:
        recording = self.recording
        if recording.spread is None or not len(donors):
            return recording.window.draw(len(donors), recording.radial, rng)
        return recording.spread.draw(self.parameters, theta, population.iloc[donors], rng)

    def _beside(
        self, theta: Floats, population: pd.DataFrame, donors: Integers, rng: np.random.Generator
    ) -> Floats:
        """True distances outside the window. A group that the gradient thins away has NaN."""
        if not len(donors):
            return np.zeros(0)
        (bands, shares, ceiling), power = self._outside(theta), 2 if self.recording.radial else 1
        band = rng.choice(2, len(donors), p=shares / shares.sum())
        distance = rng.uniform(*(bands[band].T ** power)) ** (1 / power)
        if (spread := self.recording.spread) is None:
            return distance
        gradient = spread.at_each(self.parameters, theta, population.iloc[donors], distance)
        return np.where(ceiling * rng.uniform(size=len(donors)) < gradient, distance, np.nan)


# The statistics of distances that predictive checks compare, and their fitted distribution.


def distance_distribution(
    window: Window,
    radial: bool,
    observed: Floats,
    covariates: pd.DataFrame,
    density: Callable[[pd.DataFrame, Floats], Callable[[Floats], Floats]],
) -> DistanceDistribution:
    """Its density is in proportion to `density`, times the distance at points."""
    grid = graded_grid(window.left, window.right, observed)
    nodes = integration_nodes(grid)
    availability = nodes if radial else 1.0

    def cumulative(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        predict = density(repeated(rows, len(nodes)), np.tile(nodes, len(rows)))
        return lambda theta: integrate(predict(theta).reshape(len(rows), -1) * availability, grid)

    return DistanceDistribution(
        label="distances",
        nearest="nearest the point" if radial else "nearest the line",
        observed=observed,
        covariates=covariates,
        edges=window.edges,
        grid=grid,
        cumulative=cumulative,
    )


def distance_statistics(distance: Floats, observed: Floats) -> dict[str, float]:
    """Near and far are set by the `observed` survey."""
    near, far = np.quantile(observed, [0.15, 0.85], method="nearest")
    return {
        "mean distance": distance.mean(),
        "share of sightings close to the observer": share(distance <= near),
        "share of sightings far out": share(distance >= far),
    }


def shares_by_third(
    label: str, outcome: Flags, distance: Floats, observed: Floats
) -> dict[str, float]:
    """The share of true outcomes in each third of the `observed` distances."""
    third = np.searchsorted(np.quantile(observed, [1 / 3, 2 / 3]), distance)
    names = ("near", "middle", "far")
    return {f"{label}, {name} third": share(outcome[third == k]) for k, name in enumerate(names)}
