"""Simulated distances, and their statistics for predictive checks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...parameters.curves import predictors_of
from ...parameters.vector import Parameters
from ...survey.distributions import (
    DistanceDistribution,
    graded_grid,
    integrate,
    integration_nodes,
    share,
)
from ..distance_errors import BIAS, SD
from .integrals import repeated
from .recording import Recording
from .window import Window

# Where simulated groups are, and the distances that are written down for them.

_REACH = 4.0  # standard deviations of error, beyond which no group is brought into the window
_GRID = 200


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


@dataclass(frozen=True)
class Placement:
    """`everyone` has all the covariates that simulated groups can have."""

    recording: Recording
    parameters: Parameters
    everyone: pd.DataFrame

    def _errors(self, theta: Floats, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """The log bias and the standard deviation, by (row, distance of a group)."""
        frames = self.recording.error_covariates(frame)

        def of(name: str) -> Floats:
            return np.column_stack([predictors_of(self.parameters, name, f)(theta) for f in frames])

        log_bias = of(BIAS)
        is_noisy = self.recording.field.are_noisy
        return log_bias, np.exp(of(SD)) if is_noisy else np.zeros_like(log_bias)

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
        return bands, shares, spread.relative(self.parameters, kinds, grid)(theta)["gradient"].max()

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
        self, records: pd.DataFrame, observers: list[str], long_form: bool
    ) -> dict[str, Floats]:
        """The distances of `records` as a table has them. In long form, see `own_columns` too."""
        if long_form or not self.recording.own_observers:
            return self.recording.window.as_columns(records["distance"].to_numpy())
        return {f"distance{name}": records[f"distance{name}"].to_numpy() for name in observers}

    def own_columns(self, records: pd.DataFrame, observer: str) -> dict[str, Floats]:
        """In long form, what replaces the group's distance in one observer's rows."""
        if not self.recording.own_observers:
            return {}
        own = records[f"distance{observer}"].to_numpy()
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
