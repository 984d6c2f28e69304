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
from .detection import Detection
from .sightings import MatchedSightings


@dataclass(frozen=True)
class MRDSPredictions:
    """The design's `Predictions`. `unit` is that of distance."""

    sightings: MatchedSightings
    parameters: Parameters
    unit: str
    settings: tuple[str, ...] = ()

    @property
    def population(self) -> pd.DataFrame:
        return self.sightings.population

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """The strip's figures. A column `distance` adds the detection functions there."""
        form, covariates = self.sightings.form, frame.drop(columns="distance", errors="ignore")
        strips = strips_of(form, self.parameters, covariates)
        functions = None
        if "distance" in frame:
            distance = frame["distance"].abs().to_numpy()
            functions = Detection(form, self.parameters, covariates, distance)

        def predict(theta: Floats) -> Values:
            results = strips(theta)
            if "esw_observer" in results:
                for j, width in enumerate(results.pop("esw_observer").T):
                    results[f"esw_{j + 1}"] = width
            return results if functions is None else results | functions(theta)

        return predict

    def distributions(self) -> dict[str, DistanceDistribution]:
        sightings = self.sightings
        observed = sightings.distance[sightings.counted]
        return {
            "distance": distance_distribution(
                sightings.window, sightings.form.radial, observed, self.population, self.predictor
            )
        }

    def curves(self) -> dict[str, Curves]:
        """The detection functions, the conditional ones and δ."""
        form, window = self.sightings.form, self.sightings.window
        grid, label = np.linspace(0, window.right, 61), window.label(form.radial, self.unit)
        found = {"detection": self._detection(grid, label)}
        if form.configuration != "single":
            found["conditional"] = self._conditional(grid, label)
        if form.is_paired:
            y_label = "δ: duplicates, relative to independence"
            is_one = form.key is None and "dependence" not in self.parameters.blocks
            found["dependence"] = Curves(
                "distance", grid, label, y_label, {"delta": "δ"}, reference=1, is_assumed=is_one
            )
        return found

    def _detection(self, grid: Floats, label: str) -> Curves:
        sightings, form = self.sightings, self.sightings.form
        names = [f"Observer {name}" for name in form.observers]
        lines = {"p_team": names[0] if form.configuration == "trial" else "Fitted"}
        if form.is_paired:
            lines = {"p_team": "Either observer", "p_1": names[0], "p_2": names[1]}
        data = sightings.distance[sightings.counted]
        edges = sightings.window.histogram_edges(len(sightings.distance))
        return Curves(
            "distance", grid, label, "Probability of detection", lines, data, edges, form.radial
        )

    def _conditional(self, grid: Floats, label: str) -> Curves:
        form, window = self.sightings.form, self.sightings.window
        distance, seen = self.sightings.distance, self.sightings.seen
        curves = Curves("distance", grid, label, "Probability of detection, given the other's", {})
        edges = np.linspace(window.left, window.right, 7) if window.edges is None else window.edges
        for j, name in enumerate(
            ["p_1_given_2", "p_2_given_1"] if form.is_paired else ["p_1_given_2"]
        ):
            curves.lines[name] = f"Observer {form.observers[j]}"
            if form.configuration != "removal":
                given = seen[:, 1 - j]
                curves.points[name] = shares_by_bin(distance[given], seen[given, j], edges)
        return curves
