"""Detection at given covariates, and the curves that are plotted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...parameters.vector import Parameters, Values
from ...survey.distributions import DistanceDistribution
from ...survey.interfaces import Predictor
from ...survey.records import Curves
from ...survey.statistics import shares_by_bin
from ..distances.checks import distance_distribution
from .detectability import strips_of
from .sightings import Team, TeamSightings
from .terms import Terms, probabilities_of


class Functions:
    """A function from theta to the detection functions, for each row of `frame` at its distance.

    If anyone is off watch, it also says who is on, since averages over groups are weighted by that.
    """

    def __init__(
        self, team: Team, parameters: Parameters, frame: pd.DataFrame, distance: Floats
    ) -> None:
        self.observers = team.observers
        self._on_watch = team.on_watch(frame).T
        alone, together = Terms(team, parameters), Terms(team, parameters)
        self._own = alone.each(alone.at(frame, distance)).T
        places, order = together.at(frame, distance), np.arange(len(team.observers))
        self._up_to = np.array([together.anyone(places, order <= j) for j in order])
        self._others = np.array([together.anyone(places, order != j) for j in order])
        self._alone, self._together = alone.likelihood(), together.likelihood()

    def __call__(self, theta: Floats) -> Values:
        probabilities, own = (
            probabilities_of(self._together, theta),
            probabilities_of(self._alone, theta)[self._own],
        )
        up_to, others = probabilities[self._up_to], probabilities[self._others] * self._on_watch
        shared = np.clip(own + others - up_to[-1], 0, np.minimum(own, others))
        if_independent = (own * others).sum(axis=0)
        results = {"p_team": up_to[-1]}
        for j, name in enumerate(self.observers):
            results[f"p_{name}"] = own[j]
            results[f"p_{name}_given_others"] = _ratio(shared[j], others[j])
            results[f"p_other_than_{name}"] = others[j]
            results[f"p_up_to_{name}"] = up_to[j]
        results["delta"] = _ratio(shared.sum(axis=0), if_independent)
        if not self._on_watch.all():
            results["several on watch"] = (self._on_watch.sum(axis=0) > 1).astype(float)
            for j, name in enumerate(self.observers):
                results[f"{name} on watch"] = self._on_watch[j].astype(float)
        return results


def _ratio(above: Floats, below: Floats) -> Floats:
    """0 where there is nothing to condition on, as when an observer is alone on watch."""
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


@dataclass(frozen=True)
class TeamPredictions:
    """The design's `Predictions`. `unit` is that of distance."""

    sightings: TeamSightings
    parameters: Parameters
    unit: str
    settings: tuple[str, ...] = ()

    @property
    def population(self) -> pd.DataFrame:
        return self.sightings.covariates

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """The strip's figures. A column `distance` adds the detection functions there."""
        team, covariates = self.sightings.team, frame.drop(columns="distance", errors="ignore")
        strips, functions = strips_of(team, self.parameters, covariates), None
        if "distance" in frame:
            distance = frame["distance"].abs().to_numpy()
            functions = Functions(team, self.parameters, covariates, distance)

        def predict(theta: Floats) -> Values:
            results = strips(theta)
            if "esw_observer" in results:
                widths = results.pop("esw_observer").T
                results |= {f"esw_{name}": widths[j] for j, name in enumerate(team.observers)}
            return results if functions is None else results | functions(theta)

        return predict

    def distributions(self) -> dict[str, DistanceDistribution]:
        team, observed = self.sightings.team, self.sightings.distance
        return {
            "distance": distance_distribution(
                team.window, team.radial, observed, self.population, self._team_predictor
            )
        }

    def _team_predictor(self, frame: pd.DataFrame) -> Predictor:
        """Just `p_team`, which is much quicker than every observer's curves."""
        terms = Terms(self.sightings.team, self.parameters)
        anyone = terms.anyone(terms.at(frame.drop(columns="distance"), frame["distance"]))
        likelihood = terms.likelihood()
        return lambda theta: {"p_team": probabilities_of(likelihood, theta)[anyone]}

    def curves(self) -> dict[str, Curves]:
        """Each observer's detection, the team's as it grows, the conditional ones and δ."""
        team = self.sightings.team
        grid = np.linspace(0, team.window.right, 41)
        label = team.window.label(team.radial, self.unit)
        y_label = "δ: duplicates, relative to independence"
        dependence = Curves("distance", grid, label, y_label, {"delta": "δ"}, reference=1)
        dependence.given["delta"] = "several on watch"
        return {
            "detection": self._detection(grid, label),
            "team": self._growing_team(grid, label),
            "conditional": self._conditional(grid, label),
            "dependence": dependence,
        }

    def _detection(self, grid: Floats, label: str) -> Curves:
        team, distance = self.sightings.team, self.sightings.distance
        lines = {"p_team": "Anyone on watch"}
        lines |= {f"p_{name}": f"Observer {name}" for name in team.observers}
        edges = team.window.histogram_edges(len(distance))
        given = {f"p_{name}": f"{name} on watch" for name in team.observers}
        y_label = "Probability of detection"
        return Curves(
            "distance", grid, label, y_label, lines, distance, edges, team.radial, given=given
        )

    def _growing_team(self, grid: Floats, label: str) -> Curves:
        first, *rest = self.sightings.team.observers
        lines = {f"p_up_to_{first}": f"Observer {first}"}
        lines |= {f"p_up_to_{name}": f"with {name} added" for name in rest}
        caption = (
            "The team's probability of detection as observers are added, each for their own time "
            "on watch. Each adds less, since the groups that are left are the hardest to detect."
        )
        return Curves(
            "distance", grid, label, "Probability that anyone detects", lines, caption=caption
        )

    def _conditional(self, grid: Floats, label: str) -> Curves:
        sightings, window = self.sightings, self.sightings.team.window
        curves = Curves("distance", grid, label, "Probability of detection, given another's", {})
        curves.caption = (
            "Each observer's probability of seeing what any other saw. The curves should follow "
            "the points."
        )
        edges = np.linspace(window.left, window.right, 6) if window.edges is None else window.edges
        for j, name in enumerate(sightings.team.observers):
            line, saw = f"p_{name}_given_others", sightings.seen[:, j]
            trials = sightings.on_watch[:, j] & (sightings.seen.sum(axis=1) > saw)
            curves.lines[line], curves.given[line] = f"Observer {name}", f"p_other_than_{name}"
            curves.points[line] = shares_by_bin(sightings.distance[trials], saw[trials], edges)
        return curves
