"""Detection functions, forward distances and hazards of the track designs, at given covariates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...data.errors import InputError
from ...parameters.vector import Values
from ...survey.distributions import DistanceDistribution
from ...survey.interfaces import Predictor
from ...survey.records import Curves
from ..field_errors.curves import RECORDED
from .columns import probabilities_at
from .curves import track_curves
from .detection import TEAM, Strips, watched_by_all
from .distributions import forward_distribution, perpendicular_distribution
from .grid import END
from .likelihoods import CueProcess, detection_functions
from .sample import Sample

_RESOLVED = 1e-13  # a smaller probability that both see an animal is lost in rounding


@dataclass(frozen=True)
class TrackPredictions:
    """The designs' `Predictions`."""

    sample: Sample
    process: CueProcess
    settings: tuple[str, ...] = ("speed",)

    @property
    def population(self) -> pd.DataFrame:
        return self.sample.population

    def curves(self) -> dict[str, Curves]:
        return track_curves(self.sample)

    def distributions(self) -> dict[str, DistanceDistribution]:
        return {
            "distance": perpendicular_distribution(self.sample, self.process),
            "forward": forward_distribution(self.sample, self.process),
        }

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """`distance` adds g(x), `forward` the density of first sightings, and both the hazards."""
        search, frame = self.sample.search, self._with_speed(frame)
        x, y = self._positions(frame)
        covariates = frame.drop(columns=["distance", "forward"], errors="ignore")
        strips = Strips(search, self.process, covariates)
        at_x = None if x is None else self._at_distances(covariates, x)
        hazards = None if x is None or y is None else self._hazards(frame, x, y)
        gain, on_line = None, None
        if x is None and y is not None:
            gain, on_line = self._gain_in_width(frame, y), self._on_trackline(covariates, y)

        def predict(theta: Floats) -> Values:
            g = strips.functions(theta)
            results = strips.figures(theta, g)
            for name, width in zip(search.observers, results.pop("esw_observer").T, strict=True):
                results[f"esw_{name}"] = width
            if at_x is not None:
                results |= at_x(theta)
            if gain is not None and on_line is not None:
                results["first_sighting_density"] = gain(theta) / strips.team_widths(theta, g)
                results |= on_line(theta)
            return results if hazards is None else results | hazards(theta)

        return predict

    def _at_distances(self, frame: pd.DataFrame, x: Floats) -> Predictor:
        """Detection at the true distances `x`, and under field errors the density of records."""
        sample, search = self.sample, self.sample.search
        as_recorded = probabilities_at(search, self.process, frame, x)
        if not search.field.declared:
            return lambda theta: _with_dependence(as_recorded(theta))
        exact = replace(self.process, sample=sample.without_field_errors())  # type: ignore[type-var]
        at_true, density = (
            probabilities_at(search, exact, frame, x),
            sample.spacing.density(frame, x[:, None]),
        )
        gradient = search.spread and search.spread.relative(sample.parameters, frame, x[:, None])

        def predict(theta: Floats) -> Values:
            results = _with_dependence(at_true(theta))
            results[RECORDED] = as_recorded(theta)[TEAM] * density(theta)[:, 0]
            return (
                results | {"gradient": gradient(theta)["gradient"][:, 0]} if gradient else results
            )

        return predict

    def _with_speed(self, frame: pd.DataFrame) -> pd.DataFrame:
        if "speed" in frame:
            return frame
        speed = self.sample.search.speed
        if (speed != speed[0]).any():
            raise InputError(
                "covariates: the speed differs between sightings. Add a column 'speed'."
            )
        return frame.assign(speed=speed[0])

    def _positions(self, frame: pd.DataFrame) -> tuple[Floats | None, Floats | None]:
        x = frame["distance"].abs().to_numpy() if "distance" in frame else None
        y = frame["forward"].to_numpy() if "forward" in frame else None
        widest = self.sample.search.grid.truncation
        if (x is not None and (x > widest).any()) or (y is not None and (y < 0).any()):
            raise InputError(
                f"covariates: `distance` must be at most {widest:g}, and `forward` at least 0."
            )
        return x, y

    def _either_side(self, y: Floats) -> tuple[Floats, Floats]:
        """The ends of a difference, which stop at the ends of the searched area."""
        limit = self.sample.search.grid.limit
        step = limit / 400
        return np.maximum(y - step, 0), np.maximum(np.minimum(y + step, limit), y)

    def _on_trackline(self, frame: pd.DataFrame, y: Floats) -> Predictor:
        """The density of y at first sighting given x = 0, for the team and each observer alone."""
        near, far = self._either_side(y)
        ends, thrice = np.concatenate([0 * y, near, far]), pd.concat([frame] * 3, ignore_index=True)
        probabilities = probabilities_at(self.sample.search, self.process, thrice, 0 * ends, ends)

        def densities(theta: Floats) -> Values:
            results: Values = {}
            for suffix, g in zip(("", "_1", "_2"), probabilities(theta), strict=False):
                g0, down_to_near, down_to_far = g.reshape(3, -1)
                gain = (down_to_near - down_to_far) / (far - near)
                results |= {f"g0{suffix}": g0, f"trackline_density{suffix}": gain / g0}
            return results

        return densities

    def _gain_in_width(self, frame: pd.DataFrame, y: Floats) -> Callable[[Floats], Floats]:
        """-d esw(y) / dy, by a central difference, where esw(y) is that of watching down to y."""
        search, grid = self.sample.search, self.sample.search.grid
        near, far = self._either_side(y)
        team = watched_by_all(frame, search)
        ends = pd.concat([team.assign(**{END: end}) for end in (near, far)], ignore_index=True)
        g, weights = (
            detection_functions(self.process, ends, grid),
            self.sample.spacing.weights(ends, grid),
        )

        def gain(theta: Floats) -> Floats:
            down_to_near, down_to_far = (g(theta) * weights(theta)).sum(axis=1).reshape(2, -1)
            return (down_to_near - down_to_far) / (far - near)

        return gain

    def _hazards(self, frame: pd.DataFrame, x: Floats, y: Floats) -> Predictor:
        """The probability that a cue at each (x, y) is seen, by the team and by each observer."""
        search = self.sample.search
        eta = search.hazard.predictors(self.sample.parameters, frame, sets=2)
        strength = self.process.strength(frame, np.hypot(x, y))

        def hazards(theta: Floats) -> Values:
            h1, h2 = search.hazard.probability(eta(theta), x[:, None], y[:, None]).T
            c = strength(theta)
            if not search.paired:
                return {"hazard": c * h1}
            return {"hazard": c * (h1 + h2 - h1 * h2), "hazard_1": c * h1, "hazard_2": c * h2}

        return hazards


def _with_dependence(g: Floats) -> Values:
    """Probabilities of detection and their dependence, from g by (who is on watch, row)."""
    g = np.clip(g, 0, 1)
    if len(g) == 1:
        return {"p_team": g[TEAM]}
    team, first, second = g
    both = first + second - team
    both[both < _RESOLVED] = np.nan
    return {
        "p_team": team,
        "p_1": first,
        "p_2": second,
        "delta": both / (first * second),
        "p_1_given_2": both / second,
        "p_2_given_1": both / first,
    }
