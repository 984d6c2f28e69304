"""What a design for tracks predicts: curves, and distributions of distances."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...data.errors import InputError
from ...data.tracks import Tracks
from ...parameters.vector import Values
from ...survey.distributions import (
    DistanceDistribution,
    distance_bins,
    graded_grid,
    integrate,
    integration_nodes,
    shares_by_bin,
)
from ...survey.interfaces import Curves, Predictor
from ..weighted import RECORDED
from .detection import TEAM, CueProcess, Strips, probabilities_at, watched_by_all
from .grid import END
from .sample import Sample

# Detection functions, forward distances and hazards of the track designs, at given covariates.

_RESOLVED = 1e-13  # a smaller probability that both see an animal is lost in rounding


@dataclass(frozen=True)
class TrackPredictions:
    """What `TrackDesign.predictor` gives."""

    sample: Sample
    process: CueProcess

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
        exact = replace(self.process, sample=sample.without_field_errors())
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
            self.process.detection_functions(ends, grid),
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


# The curves that are plotted for tracks, and the data that are drawn under them.


def track_curves(sample: Sample) -> dict[str, Curves]:
    """g(x), the forward distance at first sighting, and for two observers their dependence."""
    search, tracks = sample.search, sample.tracks
    grid, unit, y = search.grid, search.inputs.units.distance, tracks.y[tracks.first]
    across = f"Perpendicular distance ({unit})"
    lines = {"p_team": "Fitted"}
    if search.paired:
        lines = {"p_team": "Either observer", "p_1": "Observer 1", "p_2": "Observer 2"}
    # The curves are the team's, so they are drawn over the team's sightings if there are any.
    shown = tracks.double if tracks.double.any() else np.ones(len(y), dtype=bool)
    far = min(grid.limit, 1.2 * y.max() or grid.limit)
    found = {
        "detection": Curves(
            covariate="distance",
            grid=np.linspace(grid.left, grid.truncation, 61),
            x_label=across,
            y_label="Probability of detection",
            lines=lines,
            data=tracks.x[shown],
            bins=distance_bins(grid.left, grid.truncation, int(shown.sum())),
        ),
        "forward": Curves(
            covariate="forward",
            grid=far * np.linspace(0, 1, 31) ** 1.5,
            x_label=f"Forward distance at first sighting ({unit})",
            y_label=f"Probability density (per {unit})",
            lines={"first_sighting_density": "Fitted"},
            data=y[shown],
            bins=distance_bins(0, far, int(shown.sum())),
        ),
        "trackline": _on_trackline(search.paired, far, unit),
    }
    if search.paired:
        x = np.linspace(grid.left, tracks.x.max() or grid.truncation, 61)
        found["conditional"] = _conditional(tracks, x, across)
        y_label = "δ: duplicates, relative to independence"
        found["dependence"] = Curves("distance", x, across, y_label, {"delta": "δ"}, reference=1)
    return found


def _on_trackline(paired: bool, far: float, unit: str) -> Curves:
    who = {"": "Fitted"}
    if paired:
        who = {"": "Either observer", "_1": "Observer 1 alone", "_2": "Observer 2 alone"}
    return Curves(
        covariate="forward",
        grid=far * np.linspace(0, 1, 31) ** 1.5,
        x_label=f"Forward distance at first sighting, on the trackline ({unit})",
        y_label=f"Probability density (per {unit})",
        lines={f"trackline_density{suffix}": label for suffix, label in who.items()},
        given={f"trackline_density{suffix}": f"g0{suffix}" for suffix in who},
        caption=(
            "How far ahead animals on the line are first seen. A curve that is still high at zero "
            "means that some pass unseen."
        ),
    )


def _conditional(tracks: Tracks, x: Floats, x_label: str) -> Curves:
    lines = {"p_1_given_2": "Observer 1", "p_2_given_1": "Observer 2"}
    curves = Curves("distance", x, x_label, "Probability of detection, given the other's", lines)
    ever = tracks.ever_seen
    for j, name in enumerate(lines):
        by_other = tracks.double & ever[:, 1 - j]
        curves.points[name] = shares_by_bin(tracks.x[by_other], ever[by_other, j], x[::10])
    return curves


# The fitted distributions of perpendicular distance, and of forward distance at first sighting.

_FORWARD_PANELS = 20  # each costs an integral over the searched area


def perpendicular_distribution(sample: Sample, process: CueProcess) -> DistanceDistribution:
    """Its density is in proportion to g(x) and any gradient, for whoever was on watch."""
    area, x = sample.search.grid, sample.tracks.x
    grid = graded_grid(area.left, area.truncation, x)
    to_nodes = area.between_columns(integration_nodes(grid)).T

    def cumulative(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        g = process.detection_functions(rows.assign(**{END: 0.0}), area)
        density = sample.spacing.density(rows, integration_nodes(grid))
        return lambda theta: integrate(g(theta) @ to_nodes * density(theta), grid)

    return DistanceDistribution(
        label="perpendicular distances",
        nearest="nearest the line",
        observed=x,
        covariates=sample.population,
        grid=grid,
        cumulative=cumulative,
    )


def forward_distribution(sample: Sample, process: CueProcess) -> DistanceDistribution:
    """Those first seen within y make up esw(0) - esw(y), where watching stops y ahead."""
    area, y = sample.search.grid, sample.tracks.y[sample.tracks.first]
    grid = graded_grid(0, area.limit, y, _FORWARD_PANELS)

    def cumulative(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        stops = pd.concat([rows.assign(**{END: end}) for end in grid[:-1]], ignore_index=True)
        g, weights = process.detection_functions(stops, area), sample.spacing.weights(stops, area)

        def seen_within(theta: Floats) -> Floats:
            esw = (g(theta) * weights(theta)).sum(axis=1).reshape(-1, len(rows)).T
            return esw[:, :1] - np.pad(esw, [(0, 0), (0, 1)])  # none is seen beyond the limit

        return seen_within

    return DistanceDistribution(
        label="forward distances",
        nearest="nearest abeam",
        observed=y,
        covariates=sample.population,
        grid=grid,
        cumulative=cumulative,
    )
