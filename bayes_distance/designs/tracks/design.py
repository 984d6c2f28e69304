"""What the two designs for tracks of cues share, apart from their likelihoods and simulators."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.design import Curves, Predictor, Replicate
from ...core.likelihood import Likelihood, Rows, patterns
from ...core.strip import StripDesign
from ...data.effort import read_covariates, read_effort
from ...data.errors import InputError, is_number
from ...data.speeds import describe_speeds, read_setting, speed_cautions
from ...data.table import column_names
from ...data.tracks import NO_TRACKS, Tracks, read_tracks
from ...data.truncation import is_percent
from ...data.units import Units
from ...kernels.linear import gather
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.vector import Values, parse_formulas, wanted_columns
from . import checks as track_checks
from .grid import END, WATCH, Grid, read_limits
from .hazards import Hazard
from .predictions import track_predictor
from .reading import group_sizes, in_named_coordinates, select, speed_source, unread_names


class TrackDesign(StripDesign):
    """Animals pass the observers on straight tracks, and can be seen only when they give a cue.

    A subclass calls `read_covariates`, sets `parameters`, and then calls `finish`.
    """

    settings = ("speed",)

    def __init__(self, arguments: Mapping[str, Any], template: bool = False) -> None:
        super().__init__(arguments, template)
        sightings = read_tracks(self.data, self.notes, [] if template else self.cautions)
        self.cautions += unread_names(self.data)
        truncation, limit, radial = read_limits(arguments, self.units, sightings.tracks.x)
        if is_percent(arguments["truncation"]):
            self.notes.append(
                f"Truncation at {arguments['truncation']} is {self.units.length(truncation)}."
            )
            self.arguments["truncation"] = truncation  # simulated surveys share this strip
        resolution = arguments["resolution"]
        if not is_number(resolution) or not 0.4 <= resolution <= 16:
            raise InputError(f"resolution: {resolution!r} is not from 0.4 to 16. The default is 1.")
        self.effort = read_effort(
            self.data, self.effort_tables, self.units, True, self.cautions, subset=True
        )
        self.strip = 2 * truncation
        grid = Grid(truncation, limit, radial, 1.0, float(resolution))
        selection = select(self.data, sightings, grid, self.effort)
        self.counts["groups used"] = len(selection.tracks.x)
        for (noun, reason), count in selection.left_out.items():
            self.leave_out(count, noun, reason)
        self.cautions += selection.cautions
        self.all_cues = tracks = selection.tracks
        self.paired = bool(tracks.watch[:, 1].any())
        self.observers = ["1", "2"] if self.paired else ["1"]
        if not tracks.watch[:, 0].any():  # platform 2 alone is a single observer too
            self.paired, self.observers = False, ["2"]
        self.hazard = Hazard(arguments["hazard"], self.observers)
        # The nearest sighting shows how small a hazard's scale can be.
        nearest = np.hypot(tracks.x, tracks.y[tracks.first]).min()
        reach = min(truncation, limit)
        self.grid = dataclasses.replace(
            grid, core=float(np.clip(nearest / 2, reach / 80, reach / 10))
        )
        self.rows = tracks.row[tracks.first]
        unmeasured = selection.unmeasured_rows
        self.count_groups(
            group_sizes(self.data, self.rows),
            self.rows,
            group_sizes(self.data, unmeasured),
            unmeasured,
        )
        self.observations = [sightings.labels[row] for row in self.rows]

    def _speeds(self) -> np.ndarray:
        """Each animal's speed of approach, from the argument or from a column."""
        given = self.arguments["speed"]
        tables = [self.data, *self.effort_tables]
        if isinstance(given, str) and any(each.has(given) for each in tables):
            if self.columns.get("speed", given) != given:
                raise InputError(
                    f"speed: it names the column {given!r}, but `columns` names "
                    f"{self.columns['speed']!r}. Keep one of them."
                )
            self.columns["speed"] = given
            for each in tables:
                each.columns["speed"] = given
            given = None
        source = speed_source(self.data, self.rows, self.effort)
        self._has_speeds = source is not None
        speeds = read_setting("speed", "speed", given, source, len(self.rows), self.units)
        self.notes.append(f"The speed is {describe_speeds(speeds, self.units)}.")
        self.cautions += speed_cautions(given, source, speeds, self.units, "vessel")
        return speeds

    def read_covariates(
        self, declared: Sequence[Parameter], resighting: bool = False, built_in: Sequence[str] = ()
    ) -> tuple[dict[str, Formula], dict[str, pd.DataFrame]]:
        """The formulas, and the covariates that each one learns from."""
        formulas = parse_formulas(declared, self.arguments["formulas"])
        for name, formula in formulas.items():
            allowed = {"observer": self.paired, "resighting": resighting}
            for variable, present in allowed.items():
                if variable in formula.wanted and not (present and name in self.hazard.names):
                    needs = "two observers" if variable == "observer" else "resightings='estimated'"
                    raise InputError(
                        f"{formula.where}: {variable} needs {needs}, and applies only to "
                        f"{', '.join(self.hazard.names)}. Remove it."
                    )
            if {"distance", "forward"} & set(formula.wanted):
                raise InputError(f"{formula.where}: the hazard already holds position. Remove it.")
        wanted = wanted_columns([*formulas.values()], ("observer", "resighting", *built_in))
        self.refuse_aliases(wanted, ("x", "y", "r", "angle", "seen1", "seen2"), "Remove it.")
        frame = read_covariates(wanted, self.data, self.rows, self.effort)
        watch = dict(zip(WATCH, self.all_cues.watch.T, strict=True))
        self.population = frame.assign(speed=self._speeds(), **watch)
        for name in (*wanted, "size", "speed"):
            if self.data.has(name):
                labels = self.data.labels(name, self.all_cues.row, optional=True)
                if (
                    (labels != labels[self.all_cues.first][self.all_cues.animal]) & (labels != "")
                ).any():
                    self.notes.append(
                        f"'{name}' changes within tracks. Its value at the first sighting is used."
                    )
        sets = range(4 if resighting else 2)
        each = pd.concat([self.hazard.covariates(self.population, s % 2, s > 1) for s in sets])
        return formulas, {n: each if n in self.hazard.names else self.population for n in formulas}

    @abstractmethod
    def build(
        self, frame: pd.DataFrame, tracks: Tracks, pattern: np.ndarray, grid: Grid, gradient: bool
    ) -> Likelihood:
        """The likelihood of `tracks`, with animals sorted by `pattern`, a row of `frame`.

        Its kernel returns the value, the gradient, the pointwise terms and each pattern's g(x).
        """

    @abstractmethod
    def usable(self, tracks: Tracks) -> np.ndarray:
        """Which cues are data for this model."""

    def finish(self) -> None:
        """Choose the cues that are data, and build the likelihood."""
        usable = self.usable(self.all_cues)
        self.counts["cues used"] = int(usable.sum())
        self.leave_out((~usable).sum(), "cue", "later ones that this model does not use")
        self.tracks = tracks = self.all_cues.cues(usable)
        self.kinds, self.kind = patterns(self.population.assign(**{END: 0.0}))
        self.order = np.argsort(self.kind, kind="stable")
        rank = np.argsort(self.order)
        cues = np.argsort(rank[tracks.animal], kind="stable")
        self.sorted_tracks = Tracks(
            rank[tracks.animal][cues],
            tracks.y[cues],
            tracks.seen[cues],
            tracks.row[cues],
            tracks.x[self.order],
            tracks.watch[self.order],
        )
        self._rank = rank
        self._hazard_rows: dict[int, Any] = {}
        self.likelihood = self.on_grid(self.grid, gradient=True)
        self._value = self.on_grid(self.grid, gradient=False)
        self._strips = self.strips(self.kinds)
        if not self.paired or self.is_template:
            return
        both = tracks.watch.all(axis=1)
        ever = np.add.reduceat(self.all_cues.seen, self.all_cues.first) > 0
        self.counts["groups seen by both"] = int(ever.all(axis=1).sum())
        if not both.all():
            self.counts["groups seen with one platform on watch"] = int((~both).sum())

    def on_grid(self, grid: Grid, gradient: bool) -> Likelihood:
        """The survey's likelihood."""
        return self.build(self.kinds, self.sorted_tracks, self.kind[self.order], grid, gradient)

    def detection_functions(self, frame: pd.DataFrame) -> Likelihood:
        """A likelihood with no animals, for each row's g(x)."""
        return self.build(frame, NO_TRACKS, np.zeros(0, dtype=int), self.grid, False)

    def everyone(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` with every observer on watch down to abeam."""
        watch = {name: str(j + 1) in self.observers for j, name in enumerate(WATCH)}
        return frame.assign(**watch, **{END: 0.0})

    def strips(self, frame: pd.DataFrame) -> Predictor:
        """Widths and chances for each row. `g` is g(x) for the team and for each observer."""
        team = self.everyone(frame)
        alone = [team.assign(**{WATCH[1 - j]: False}) for j in (0, 1)] if self.paired else []
        functions = self.detection_functions(pd.concat([team, *alone], ignore_index=True))
        across, truncation = self.grid.across, self.grid.truncation

        def strips(theta: np.ndarray) -> Values:
            g = functions.run(theta)[3].reshape(1 + len(alone), len(frame), -1)
            esw = g @ across
            results = {"g": g, "esw": esw[0], "p_detect": esw[0] / truncation, "g0": g[0, :, 0]}
            return results | {"esw_observer": esw[-len(self.observers) :].T}

        return strips

    def chances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, Values]:
        pointwise, g = self._value.run(theta)[2:]
        count = len(self._rank)
        pointwise[:count] = pointwise[self._rank]
        strips = self._strips(theta)
        del strips["g"]
        p = g @ self.grid.across / self.grid.truncation
        return pointwise, p[self.kind], {name: array[self.kind] for name, array in strips.items()}

    def hazard_rows(self, frame: pd.DataFrame, sets: int = 2) -> Any:
        """A function from theta to the hazard's parameters, by row of `frame` and by set."""
        rows = Rows(self.parameters)
        at, matrix = self.hazard.rows(rows, frame, sets), rows.matrix()
        return lambda theta: gather(theta, *matrix)[at].reshape(len(frame), sets, 4)

    def hazard_parameters(self, theta: np.ndarray, sets: int) -> np.ndarray:
        """The hazard's parameters for each counted group."""
        if sets not in self._hazard_rows:
            self._hazard_rows[sets] = self.hazard_rows(self.population, sets)
        return self._hazard_rows[sets](theta)

    def cue_hazards(self, frame: pd.DataFrame, x: np.ndarray, y: np.ndarray) -> Predictor:
        """The chance that a cue at each (x, y) is seen, by the team and by each observer."""
        parameters = self.hazard_rows(frame)

        def hazards(theta: np.ndarray) -> Values:
            h1, h2 = self.hazard.chance(parameters(theta), x[:, None], y[:, None]).T
            return (
                {"hazard": h1 + h2 - h1 * h2, "hazard_1": h1, "hazard_2": h2}
                if self.paired
                else {"hazard": h1}
            )

        return hazards

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        return track_predictor(self, frame)

    def place(self, like: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Simulated animals' x, the forward distance where they come into view, and their watch."""
        x = rng.uniform(0, self.grid.truncation, len(like))
        return x, self.grid.start(x), self.tracks.watch[like]

    def as_records(
        self, animal: np.ndarray, x: np.ndarray, y: np.ndarray, seen: np.ndarray
    ) -> pd.DataFrame:
        """Simulated cues, in the form that `observe` returns."""
        return pd.DataFrame(
            {
                "animal": animal,
                "x": x,
                "y": y,
                "seen1": seen[:, 0],
                "seen2": seen[:, 1],
                "counted": True,
            }
        )

    def as_data(self, records: pd.DataFrame, like: np.ndarray) -> pd.DataFrame:
        frame = records.drop(columns="counted").rename(columns={"animal": "object"})
        frame = frame.astype({"seen1": int, "seen2": int}).reset_index(drop=True)
        frame = self.with_covariates(frame, like[frame["object"].to_numpy()])
        if self.data.has("on_watch"):
            first, second = (frame[name].to_numpy() for name in WATCH)
            frame["on_watch"] = np.where(first & second, "both", np.where(first, "1", "2"))
        frame = in_named_coordinates(frame, self.columns)
        frame["speed"] /= self.units.bare_factor("speed")
        unused = [*WATCH] if self._has_speeds else [*WATCH, "speed"]
        if self.observers == ["1"]:
            unused += [name for name in ("seen1", "seen2") if name not in self.columns]
        return frame.drop(columns=unused)

    def boil_down(self, records: pd.DataFrame) -> Replicate:
        animal, y = records["animal"].to_numpy(), records["y"].to_numpy()
        x = records["x"].to_numpy()[np.searchsorted(animal, np.arange(len(self.tracks.x)))]
        seen = records[["seen1", "seen2"]].to_numpy()
        return self.statistics(Tracks(animal, y, seen, animal, x, self.tracks.watch))

    def statistics(self, tracks: Tracks) -> Replicate:
        """What predictive checks compare."""
        return track_checks.boil_down(tracks, self.tracks)

    def observed(self) -> Replicate:
        return self.statistics(self.tracks)

    def curves(self) -> dict[str, Curves]:
        return track_checks.curves(self.tracks, self.grid, self.paired, self.units.distance)

    def detections(self) -> pd.DataFrame:
        tracks = self.tracks
        seen = tracks.seen[tracks.first]
        who = np.where(seen.all(axis=1), "Both", np.where(seen[:, 0], "Observer 1", "Observer 2"))
        frame = pd.DataFrame(
            {"distance": tracks.x, "forward": tracks.y[tracks.first], "seen_by": who}
        )
        frame.attrs["extent"] = self.grid.truncation, self.grid.limit
        return frame

    def describe_search(self) -> str:
        """The observers, the hazard and the limits."""
        across, limit = map(self.units.length, (self.grid.truncation, self.grid.limit))
        limits = f"{across} across and {limit} {'radially' if self.grid.radial else 'ahead'}"
        who = "two observers" if self.paired else "one observer"
        return f"{who}, {self.hazard.name} hazard, within {limits}"

    def likelihood_terms(self) -> Any:
        tracks, grid = self.tracks, self.grid
        labels = np.array(self.observations)[tracks.animal].tolist()
        cues = sorted(
            zip(
                labels,
                tracks.x[tracks.animal].tolist(),
                tracks.y.tolist(),
                tracks.seen.tolist(),
                strict=True,
            )
        )
        return [self.name, grid.truncation, grid.limit, grid.radial, cues]

    def review(self, thetas: np.ndarray, posterior: Values) -> tuple[list[str], list[str]]:
        """Compare a few draws with a grid that is twice as fine."""
        fine_grid = dataclasses.replace(self.grid, resolution=2 * self.grid.resolution)
        fine = self.on_grid(fine_grid, gradient=False)
        shifts, widths = [], []
        for theta in thetas[
            np.argsort(posterior["esw"])[np.linspace(0, len(thetas) - 1, 9).astype(int)[1:-1]]
        ]:
            (value, _, _, g), (better, _, _, better_g) = self._value.run(theta), fine.run(theta)
            shifts.append(better - value)
            widths.append(abs((g @ self.grid.across) / (better_g @ fine_grid.across) - 1).max())
        finding = (
            f"On a grid twice as fine, esw changes by up to {np.max(widths):.1e} of "
            f"itself, and the log-likelihood's shape by {np.ptp(shifts):.1e}."
        )
        if np.max(widths) < 2e-3 and np.ptp(shifts) < 0.1:
            return [f"{finding} That is too little to matter."], []
        return [], [
            f"{finding} The grid is too coarse: raise `resolution` to {fine_grid.resolution:g}."
        ]

    @classmethod
    def template(cls, arguments: dict[str, Any], covariates: pd.DataFrame) -> pd.DataFrame:
        truncation, limit, _ = read_limits(arguments, Units(arguments["units"]), np.zeros(0))
        frame = covariates.assign(object=covariates.index, x=truncation / 10, y=limit / 10)
        frame = in_named_coordinates(frame, column_names(arguments["columns"]))
        watch = frame["on_watch"].astype(str) if "on_watch" in frame else "both"
        return frame.assign(seen1=watch != "2", seen2=watch != "1")
