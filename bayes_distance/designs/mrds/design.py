"""The MRDS design: its data, likelihood, simulator and review."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.design import Curves, Predictor, Replicate
from ...core.likelihood import Rows
from ...core.strip import StripDesign
from ...data.effort import constant_within, read_covariates, read_effort
from ...data.errors import InputError, choice, plural
from ...data.truncation import is_percent
from ...data.units import Units
from ...kernels.linear import gather
from ...parameters.vector import Parameters, Values, parse_formulas, wanted_columns
from ..distances import rounding
from ..distances.window import Distances, read_bins, read_window, review_limits
from . import checks, data, parameters
from .detection import SECOND, Detection
from .terms import Records, Strips

UNRELIABLE_CORRELATION = 0.9


class MRDSDesign(StripDesign):
    """See `MRDS`."""

    name = "mrds"
    title = "mark-recapture distance survey"

    def __init__(self, arguments: Mapping[str, Any], template: bool = False) -> None:
        super().__init__(arguments, template)
        radial = choice("transect", arguments["transect"], ("line", "point")) == "point"
        kinds = ("independent", "trial", "removal")
        removal = choice("configuration", arguments["configuration"], kinds) == "removal"
        self.check_columns()
        groups = data.read_groups(self.data, removal, self.cautions)
        self.form, self.independence = parameters.choose_form(
            arguments, groups.observers, self.data.name
        )
        self.observers, self._long = groups.observers, groups.long
        if template and len(self.observers) == 2:
            self._long = bool({"observer", "detected"} & set(self.columns))
        if groups.observers not in (["1"], ["1", "2"]):
            self.notes.append(
                f"Observer 1 is '{self.observers[0]}' and observer 2 is '{self.observers[1]}'."
            )
        self.effort = read_effort(
            self.data, self.effort_tables, self.units, not radial, self.cautions, subset=True
        )
        measured = groups.seen.any(axis=1) & data.is_measured(self.data, groups)
        found = self._read_distances(groups.rows[measured], groups.seen[measured])
        window = self.window
        self.strip = (
            np.pi * (window.right**2 - window.left**2)
            if radial
            else 2 * (window.right - window.left)
        )
        rows = self._select(groups, measured, found.values)
        self._declare(rows)

        self.records = Records(
            self.form, self.parameters, window, self.frame, self.distance, self.seen
        )
        self.likelihood = self.records.likelihood
        self.population = self.frame[self._counted].reset_index(drop=True)
        self._strips = Strips(self.form, self.parameters, window, self.population)
        if self.form.configuration == "single":
            self.notes.append("One observer cannot estimate g(0), so it is taken to be 1.")
        elif not template:
            self._check_recaptures()

    def _read_distances(self, rows: np.ndarray, seen: np.ndarray) -> Distances:
        """Read the distances, and set the window that they are analysed in."""
        arguments, radial = self.arguments, self.form.radial
        bins = read_bins(arguments["bins"], self.units)
        found = data.read_distances(self.data, rows, seen, bins, radial, self.notes)
        self.window = window = read_window(arguments, self.units, found)
        if is_percent(arguments["truncation"]):  # so that refits keep this survey's strip
            arguments["truncation"] = window.right
        if self.is_template or not len(rows):
            return found
        notes, cautions = review_limits(arguments, window, found)
        self.notes += notes
        self.cautions += cautions
        analysed = found.values[window.holds(found.values)]
        self.cautions += rounding.heap_cautions(analysed, window, radial, self.form.key)
        if arguments["closed"] is None:
            self.cautions += rounding.edge_cautions(found.values, window, radial)
        return found

    def _unmeasured(
        self, groups: data.Groups, measured: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and rows of the groups that count, but have no distance."""
        trial = self.form.configuration == "trial"
        counts = groups.seen[:, 0] if trial else groups.seen.any(axis=1)
        lost = groups.seen.any(axis=1) & ~measured & ~counts
        self.leave_out(lost.sum(), "trial", "no distance")
        rows, seen = groups.rows[counts & ~measured], groups.seen[counts & ~measured]
        if len(rows):
            self.counts["groups with no distance"] = len(rows)
            self.cautions.append(
                f"{self.data.place(rows.min())}: the distance is missing, as it is for "
                f"{plural(len(rows), 'sighting')} in all. They count as typical sightings inside "
                "the strip. If they were beyond it, or are not sightings, abundance is too high: "
                "remove them."
            )
        return data.read_sizes(self.data, rows, seen), rows[:, 0]

    def _select(
        self, groups: data.Groups, measured: np.ndarray, distance: np.ndarray
    ) -> np.ndarray:
        """Keep the `measured` groups whose `distance` is in the window, and return their rows."""
        table, window = self.data, self.window
        anyone = groups.seen.any(axis=1)
        rows, seen = groups.rows[measured], groups.seen[measured]
        far, near = window.too_far(distance), window.too_near(distance)
        keep = ~far & ~near
        self.counts["groups used"] = int(keep.sum())
        self.leave_out((~anyone).sum(), "group", "seen by nobody")
        self.leave_out(far.sum(), "group", "beyond the truncation distance")
        self.leave_out(near.sum(), "group", "inside the left truncation")
        rows, self.seen, self.distance = rows[keep], seen[keep], window.recorded(distance[keep])
        self._counted = self.seen[:, 0] | (self.form.configuration != "trial")
        if not self._counted.any():
            raise InputError(
                f"{table.name}: no sighting {'by observer 1 ' * bool(keep.any())}lies between "
                f"{window.left:g} and {window.right:g}. Check `truncation`, and the "
                "distances' unit."
            )
        if len(self.observers) == 2:
            self.counts["seen by observer 1"] = int(self.seen[:, 0].sum())
            if self.form.configuration != "removal":
                self.counts["seen by observer 2"] = int(self.seen[:, 1].sum())
                self.counts["seen by both"] = int(self.seen.all(axis=1).sum())
        if self.distance.max() < window.right / 20 and len(rows) > 5:
            self.cautions.append(
                f"The farthest sighting is at {self.distance.max():g}, but `truncation` is "
                f"{window.right:g}. Check that they are in the same unit."
            )
        sizes = data.read_sizes(table, rows, self.seen)
        if self.effort is not None and self._long:
            group, transect = np.repeat(np.arange(len(rows)), 2), self.effort.of_row[rows.ravel()]
            fix = "Give both rows one transect."
            constant_within(
                table, "transect", self.effort.names[transect], group, rows.ravel(), "object", fix
            )
        unmeasured = self._unmeasured(groups, measured)
        self.count_groups(sizes[self._counted], rows[self._counted, 0], *unmeasured)
        self.observations = self.label_objects(rows[:, 0])
        return rows

    def _declare(self, rows: np.ndarray) -> None:
        """Read the covariates that the formulas name, and set up the parameters."""
        form, count = self.form, len(rows)
        declared = parameters.declare(form, self.independence, self.window.right)
        formulas = parse_formulas(declared, self.arguments["formulas"])
        parameters.check_formulas(formulas, form, self.independence)
        built_in = ["distance"] + ["observer"] * (form.configuration != "single")
        wanted = wanted_columns([*formulas.values()], built_in)
        self.refuse_aliases(
            wanted, ("distance", "distbegin", "distend"), "Write distance, which is built in."
        )
        self.refuse_aliases(wanted, ("detected", "seen1", "seen2"), "Remove it.")
        both = read_covariates(wanted, self.data, rows.T.ravel(), self.effort)
        self.frame = both.iloc[:count].copy()
        common = wanted_columns([f for name, f in formulas.items() if name != "detection"])
        for name in wanted:
            values = both[name].to_numpy()
            if (values[-count:] != values[:count]).any():
                if name in common:
                    group, fix = (
                        np.tile(np.arange(count), 2),
                        "Only `detection` can use such a column.",
                    )
                    constant_within(self.data, name, values, group, rows.T.ravel(), "object", fix)
                self.frame[SECOND + name] = both[name].array[-count:]
        frames = dict.fromkeys(formulas, self.frame[self._counted])
        if form.configuration != "single":
            each = [form.for_observer(self.frame, j, self.distance) for j in (0, 1)]
            frames["dependence"] = each[0]
            frames["detection"] = each[0] if form.configuration == "trial" else pd.concat(each)
        self.parameters = Parameters(
            declared,
            formulas,
            frames,
            self.arguments["priors"],
            self.units,
            reach=self.window.right,
            check=not self.is_template,
        )
        if "dependence" in formulas and self.independence == "point":
            parameters.check_point_independence(
                formulas["dependence"], each[0].assign(distance=0.0)
            )

    def _check_recaptures(self) -> None:
        if self.form.configuration == "trial" and not self.seen[:, 1].any():
            raise InputError(
                f"{self.data.name}: observer 2 set up no trials. Check the columns, or analyse "
                "observer 1 alone."
            )
        if self.form.configuration != "removal" and not self.seen.all(axis=1).any():
            self.cautions.append(
                "No group was seen by both observers, so only the priors keep abundance finite. "
                "Check that duplicates share one object label."
            )

    def describe(self) -> str:
        form, window = self.form, self.window
        who = {"single": "one observer", "independent": "two observers"}
        parts = [who.get(form.configuration, f"{form.configuration} configuration")]
        parts += [f"{self.independence} independence"] * (form.configuration != "single")
        parts += [f"{form.key} key"] * bool(form.key)
        parts.append(f"{'point' if form.radial else 'line'} transects")
        parts.append(f"distances {window.left:g} to {self.units.length(window.right)}")
        return ", ".join(
            parts + ([] if window.edges is None else [f"{len(window.edges) - 1} bins"])
        )

    def likelihood_terms(self) -> Any:
        window = self.window
        edges = None if window.edges is None else window.edges.tolist()
        kept = sorted(
            zip(self.observations, self.distance.tolist(), self.seen.tolist(), strict=True)
        )
        return [self.form.configuration, self.form.radial, window.left, window.right, edges, kept]

    def chances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, Values]:
        strips = self._strips(theta)
        return self.records.pointwise(theta), strips["p_detect"], strips

    def derive(self, thetas: np.ndarray, rng: np.random.Generator | None) -> Values:
        results = super().derive(thetas, rng)
        if self.form.radial:
            results["effective_radius"] = np.sqrt(results["p_detect"] * self.strip / np.pi)
        return results

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        covariates = frame.drop(columns="distance", errors="ignore")
        strips = Strips(self.form, self.parameters, self.window, covariates)
        curves = None
        if "distance" in frame:
            curves = Detection(
                self.form, self.parameters, covariates, frame["distance"].abs().to_numpy()
            )

        def predict(theta: np.ndarray) -> Values:
            results = strips(theta)
            for j, each in enumerate(results.pop("esw_observer", np.empty((0, 0))).T):
                results[f"esw_{j + 1}"] = each
            return results if curves is None else results | curves(theta)

        return predict

    def observe(
        self, theta: np.ndarray, like: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        form, window, power = self.form, self.window, 2 if self.form.radial else 1
        distance = rng.uniform(window.left**power, window.right**power, len(like)) ** (1 / power)
        frame = self.population.iloc[like]
        chances = Detection(form, self.parameters, frame, distance)(theta)
        team = chances["p_team"]
        if form.key and window.edges is not None:  # recaptures are modelled at the bins' middles
            chances = Detection(form, self.parameters, frame, window.recorded(distance))(theta)
        found, luck = rng.uniform(size=len(like)) < team, rng.uniform(size=len(like))
        first, second = found, np.zeros(len(like), dtype=bool)
        if form.configuration == "trial":
            # Observer 2's own chance is not modelled. It is set to a share of the most that is
            # possible, so that about as many of observer 1's sightings are trials as in the data.
            given = chances["p_1_given_2"]
            with np.errstate(all="ignore"):
                most = np.fmin(np.fmin(team / given, (1 - team) / (1 - given)), 1.0)
                sets_up = most * (0.7 if self.is_template else self.seen[self._counted, 1].mean())
                second = luck < sets_up * np.where(first, given / team, (1 - given) / (1 - team))
        elif form.configuration != "single":
            luck *= chances["p_team"]
            first = found & (luck < chances["p_1"])
            second = found & (luck >= chances["p_1"] - chances["p_both"])
            second |= first & (form.configuration == "removal")
        records = {"distance": window.recorded(distance), "seen1": first, "seen2": second}
        return pd.DataFrame({"animal": np.arange(len(like)), **records, "counted": found})[
            first | second
        ]

    def as_data(self, records: pd.DataFrame, like: np.ndarray) -> pd.DataFrame:
        animal = records["animal"].to_numpy()
        frame = pd.DataFrame({"object": animal, "distance": records["distance"].to_numpy()})
        if self.window.edges is not None:
            at = self.window.bin_of(frame["distance"].to_numpy())
            frame["distbegin"], frame["distend"] = self.window.edges[at], self.window.edges[at + 1]
        seen = records[["seen1", "seen2"]].to_numpy(dtype=int)
        if len(self.observers) == 2 and not self._long:
            frame[["seen1", "seen2"]] = seen
        elif not self._long and "detected" in self.columns:
            frame["detected"] = 1
        frame = self.with_covariates(frame, like[animal])
        if not self._long:
            return frame
        each = [
            self.form.for_observer(frame, j, frame["distance"]).assign(detected=seen[:, j])
            for j in (0, 1)
        ]
        long = pd.concat(each).sort_values("object", kind="stable")
        return long[[name for name in long if not name.startswith(SECOND)]]

    def boil_down(self, records: pd.DataFrame) -> Replicate:
        seen = records[["seen1", "seen2"]].to_numpy()
        observed = self.distance[self._counted]
        return checks.boil_down(self.form, records["distance"].to_numpy(), seen, observed)

    def observed(self) -> Replicate:
        counted, trials = self.distance[self._counted], self.seen[:, -1]
        survey = checks.boil_down(self.form, counted, self.seen[self._counted], counted)
        if self.form.configuration == "trial":
            checks.add_trials(survey, self.distance[trials], self.seen[trials, 0])
        return survey

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate | None:
        survey = super().replicate(theta, rng)
        if survey is not None and self.form.configuration == "trial":
            frame, distance = self.frame[self.seen[:, 1]], self.distance[self.seen[:, 1]]
            chance = Detection(self.form, self.parameters, frame, distance)(theta)["p_1_given_2"]
            checks.add_trials(survey, distance, rng.uniform(size=len(chance)) < chance)
        return survey

    def curves(self) -> dict[str, Curves]:
        return checks.curves(self.form, self.window, self.distance, self.seen, self.units.distance)

    def review(self, thetas: np.ndarray, posterior: Values) -> tuple[list[str], list[str]]:
        """Buckland et al.'s diagnostic, on the line and averaged over the covariates."""
        if (
            self.independence not in ("limiting", "constant")
            or "dependence" not in self.parameters.blocks
        ):
            return [], []
        rows = Rows(self.parameters)
        at, matrix = self.form.logistic_rows(rows, self.frame[:500], 0.0), rows.matrix()
        intercept, _, alpha = np.array([gather(t, *matrix)[at].mean(axis=0) for t in thetas]).T
        if min(np.ptp(alpha), np.ptp(intercept)) < 1e-9:
            return [], []
        correlation = np.corrcoef(alpha, intercept)[0, 1]
        order = np.array_split(np.argsort(alpha), 4)
        low, high = (
            np.median(posterior["n_covered"][quarter]) for quarter in (order[0], order[-1])
        )
        finding = f"The correlation of α with the detection intercept is {correlation:.2f}"
        note = (
            f"{finding} (beyond ±{UNRELIABLE_CORRELATION} is unreliable). n_covered is "
            f"{low:,.0f} in "
            f"the lowest quarter of α's draws and {high:,.0f} in the highest. The data say little "
            "about α, so its prior matters: see sensitivity()."
        )
        caution = (
            f"{finding}, so the data cannot tell dependence from low detection, and abundance "
            "rests on the prior for α. Justify that prior, and compare independence='point'."
        )
        return [note], [caution] * bool(abs(correlation) > UNRELIABLE_CORRELATION)

    @classmethod
    def template(cls, arguments: dict[str, Any], covariates: pd.DataFrame) -> pd.DataFrame:
        window = read_window(arguments, Units(arguments["units"]), None)
        frame = covariates.assign(
            object=covariates.index, distance=(window.left + window.right) / 2
        )
        # A key with nothing else said of a second observer is a single-observer survey.
        single = arguments["key"] and arguments["independence"] is None
        return (
            frame
            if single and arguments["configuration"] == "independent"
            else frame.assign(seen1=1, seen2=1)
        )
