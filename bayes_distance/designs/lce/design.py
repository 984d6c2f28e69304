"""The two-camera design: it reads the arguments, and hands each job to the file that does it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.strata import Region, read_strata
from ...core.design import Curves, Design, Predictor, Replicate
from ...data.effort import Effort
from ...data.errors import InputError, choice
from ...data.speeds import describe_speeds
from ...kernels import cameras
from ...parameters.vector import Values, wanted_columns
from . import cautions, data, predictions, results, simulation, totals
from .checks import summarise_for_checks
from .likelihood import CameraLikelihood, build_likelihood
from .parameters import (
    ABSENT,
    CAMERA_COLUMNS,
    build_parameters,
    declare,
    local_effects,
    read_formulas,
)
from .pooling import pooling_cautions
from .strata import EFFECT, has_stratum_intercepts
from .survey import CameraSurvey, Detections

_DRAWS_FOR_REVIEW = 400


class LCEDesign(Design):
    """See `LCE`."""

    name = "lce"
    title = "two-camera survey"
    settings = tuple(data.FLIGHT)
    effort: Effort
    likelihood: CameraLikelihood

    def __init__(self, arguments: Mapping[str, Any], template: bool = False) -> None:
        super().__init__(arguments, template)
        self.diving = choice("diving", arguments["diving"], tuple(ABSENT))
        self.sections = None if arguments["sections"] is None else self.table("sections")
        self.check_columns(*([] if self.sections is None else [self.sections]))
        table, units = self.data, self.units

        effort, effort_cautions = data.read_transects(
            table, self.effort_tables, arguments["length"], units
        )
        combination, strata_notes, strata_cautions = read_strata(arguments.get("strata"), effort)
        found, rows, camera_labels = data.read_detections(table, effort, template)
        flight, speed_cautions = data.read_flight(table, effort, arguments, units)
        max_move = units.quantity(arguments["max_move"], "length", "max_move")
        covered = 2 * flight.half_width * effort.length / units.area_factor()
        self.notes += strata_notes
        self.cautions += effort_cautions + strata_cautions + speed_cautions

        declared = declare(self.diving, covered.sum(), max_move, flight.lag.max())
        formulas = read_formulas(declared, arguments["formulas"])
        wanted = wanted_columns([*formulas.values()], CAMERA_COLUMNS)
        cells = data.read_cells(table, effort, self.sections, wanted)
        region = Region(effort, covered, combination)
        self.survey = CameraSurvey(found, rows, camera_labels, region, flight, cells, max_move)
        self.parameters = build_parameters(
            self.survey,
            declared,
            formulas,
            arguments["priors"],
            units,
            density_formula_given="group_density" in (arguments["formulas"] or {}),
            check=not template,
        )
        self.likelihood = build_likelihood(self.parameters, self.survey)
        self._local = local_effects(self.parameters, self.survey)

        self.effort, self.observers = effort, camera_labels
        self.observations = self.likelihood.stretches.labels
        self.population = cells.covariates
        if EFFECT in self.parameters.blocks and "stratum" not in self.population:
            stratum = pd.Categorical.from_codes(self.survey.cell_stratum, pd.Index(effort.strata))
            self.population = self.population.assign(stratum=stratum)
        self._describe_data()
        if not template:
            self.cautions += self._cautions_before_fitting()

    def _describe_data(self) -> None:
        found = self.survey.found
        for j, label in enumerate(self.observers):
            self.counts[f"detections by camera {label}"] = int((found.camera == j).sum())
        self.counts["candidate pairs"] = len(self.likelihood.pairs)
        unlinked = data.is_detection(self.data).sum() - len(found)
        self.leave_out(unlinked, "detection", "not linked to a transect")
        if self.observers != data.NUMBERED_CAMERAS:
            self.notes.append(f"Camera '{self.observers[0]}' is taken to pass first.")
        if self.effort.area is None:
            self.notes.append("No areas were given, so there is density but no abundance.")
        if len(self.effort) == 1 and not self._local:
            self.notes.append(
                "With one transect, counts are assumed to be Poisson. check() tests that."
            )

    def _cautions_before_fitting(self) -> list[str]:
        survey, parameters, pairs = self.survey, self.parameters, self.likelihood.pairs
        found = cautions.no_pairs(pairs) + cautions.rounded_positions(survey, pairs)
        found += cautions.unidentified(parameters, self.likelihood)
        formula = parameters.blocks["group_density"].formula
        if EFFECT not in parameters.blocks and not has_stratum_intercepts(formula, survey):
            found += pooling_cautions(survey, parameters)
        return found

    def review(self, thetas: np.ndarray, posterior: Values) -> tuple[list[str], list[str]]:
        survey, cells, blocks = self.survey, self.likelihood.cells, self.parameters.blocks
        thinned = thetas[:: 1 + len(thetas) // _DRAWS_FOR_REVIEW]
        etas = np.array([self.likelihood.cell_predictors(theta) for theta in thinned])
        found = cautions.small_max_move(etas, cells[:, cameras.LAG], survey.max_move)
        if not self._local:
            densities = len(self.effort.strata) if EFFECT in blocks else 1
            found += cautions.clumping(etas, cells, survey.cells.transect, densities)
        if EFFECT in blocks:
            found += cautions.empty_strata(survey, posterior["group_density_stratum"])
        return [], found

    def describe(self) -> str:
        lags = ", ".join(f"{lag:g}" for lag in np.unique(self.survey.flight.lag)[:6])
        length = self.units.length(self.effort.length.sum())
        return f"two cameras, lag {lags} s, {self.diving} diving, {length} of line"

    def summary_lines(self) -> list[str]:
        speeds = describe_speeds(self.survey.flight.speed, self.units)
        return [*super().summary_lines(), f"Speed: {speeds}"]

    def likelihood_terms(self) -> list[object]:
        found, flight = self.survey.found, self.survey.flight
        detections = [array.tolist() for array in (found.transect, found.position, found.camera)]
        # To ten digits, so that '125 m' and 0.125 km are the same strip.
        settings = [
            [f"{value:.10g}" for value in array]
            for array in (self.effort.length, flight.half_width, flight.lag, flight.speed)
        ]
        return [self.name, self.observations, detections, settings]

    def region(self) -> list[object]:
        sizes, combination = self.survey.found.size.tolist(), self.survey.region.combination
        return [super().region(), self.effort.stratum.tolist(), sizes, combination]

    def known_truths(self) -> Sequence[str]:
        return *super().known_truths(), "n_covered", "group_density", "density", "abundance"

    def derive(self, thetas: np.ndarray, rng: np.random.Generator | None) -> Values:
        survey, parameters = self.survey, self.parameters
        return results.derive(survey, parameters, self.likelihood, self._local, thetas, rng)

    def totals_by(
        self, by: list[str], thetas: np.ndarray, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        """The levels of the `by` columns, and their density and abundance by (draw, level)."""
        parts = totals.read_parts(by, self.survey, self.data, self.sections)
        draws = totals.totals_by(parts, self.survey, self.likelihood, thetas, posterior, rng)
        return [part.name for part in parts], draws

    def pairings(self, thetas: np.ndarray) -> pd.DataFrame:
        return results.pairing_table(self.survey, self.likelihood, self.data.cells.index, thetas)

    def detections(self) -> pd.DataFrame:
        found = self.survey.found
        labels = {"transect": self.effort.names[found.transect], "camera": found.camera}
        return pd.DataFrame(labels).assign(position=found.position)

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        return predictions.predictor(self.survey, self.parameters, self.likelihood.cells, frame)

    def curves(self) -> dict[str, Curves]:
        return predictions.curves(self.survey.flight.lag.max())

    def fly(
        self, theta: np.ndarray, rng: np.random.Generator, most: float
    ) -> tuple[Detections, np.ndarray] | None:
        """Simulated detections and the animal behind each, or None if there are too many."""
        return simulation.fly(self.survey, self.likelihood.cell_predictors(theta), rng, most)

    def simulate(
        self, theta: np.ndarray, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        if population:
            raise InputError("values: for two cameras, the density parameter sets the population.")
        flown = self.fly(theta, rng, simulation.MOST_ANIMALS)
        if flown is None:
            raise InputError(
                f"values: they imply over {simulation.MOST_ANIMALS:,} animals near the line. "
                "Check the units of group_density and movement."
            )
        return self.their_names(self._as_table(flown[0]))

    def _as_table(self, found: Detections) -> pd.DataFrame:
        """Simulated detections, with every column that this model's arguments will look for."""
        frame = pd.DataFrame({"position": found.position, "camera": found.camera + 1})
        if self.observers != data.NUMBERED_CAMERAS:
            frame["camera"] = pd.Categorical.from_codes(found.camera, pd.Index(self.observers))
        if self.data.has("size"):
            frame["size"] = found.size
        transect = found.transect
        if self.arguments["length"] is None:
            frame = self.effort.flat(frame, transect)
            without_detections = np.setdiff1d(np.arange(len(self.effort)), transect)
            transect = np.concatenate([transect, without_detections])
        flown = self.survey.flight.take(transect)
        for name, kind in data.FLIGHT.items():
            if self.arguments[name] is None or name in self.columns:
                frame[name] = getattr(flown, name) / self.units.bare_factor(kind)
        cells = self.survey.cells
        first_cell = np.searchsorted(cells.transect, transect)
        for name, covariate in cells.covariates.items():
            in_sections = self.sections is not None and self.sections.has(str(name))
            if name not in frame and not in_sections:
                frame[name] = covariate.array[first_cell]
        return frame

    def observed(self) -> Replicate:
        return summarise_for_checks(self.survey.found, self.effort.length, self.survey.max_move)

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate | None:
        flown = self.fly(theta, rng, 100_000 + 100 * len(self.survey.found))
        if flown is None:
            return None
        return summarise_for_checks(flown[0], self.effort.length, self.survey.max_move)

    @classmethod
    def template(cls, arguments: dict[str, Any], covariates: pd.DataFrame) -> pd.DataFrame:
        if set(covariates.columns) - {"size"}:
            raise InputError("covariates: for two cameras, give them in `effort` or `sections`.")
        # Sizes need detections to carry them, and detections by one camera make no pairs.
        return covariates.assign(position=0.0, camera=1, object=covariates.index)
