"""Field errors among matched sightings: reading them, and adding them to a `Survey`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.population import ObservationModel
from ...abundance.tally import Tally
from ...data.arrays import Floats
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...parameters.formula import Formula
from ...parameters.vector import Parameters, Values
from ...survey.curves import CurveCheck
from ...survey.inputs import Inputs
from ...survey.interfaces import Review
from ...survey.records import Remarks
from ..field_errors.calibration import Calibration, read_calibration
from ..field_errors.locations import Locations, read_locations
from ..field_errors.lognormal import BIAS, SD
from ..field_errors.outside import OutsideData, WithOutsideData, joined_frames
from .formula import StripFigures
from .recording import ObserversAt, Recording
from .records import WithFieldErrors
from .spec import DistanceSpec


@dataclass(frozen=True)
class Field:
    """How distances were recorded, and the data from outside the survey that bear on it."""

    recording: Recording
    calibration: Calibration | None = None
    locations: Locations | None = None

    @property
    def outside(self) -> list[OutsideData]:
        """The tables whose observations follow the groups'."""
        return [part for part in (self.calibration, self.locations) if part is not None]

    def frames(self, population: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """What the formulas of the field errors learn from, given the groups' covariates."""
        field = self.recording.field
        frames = {parameter.name: population for parameter in field.declared}
        by_distance = pd.concat(self.recording.error_covariates(population))
        frames |= {parameter.name: by_distance for parameter in field.of_distances}
        return joined_frames(frames, self.outside)

    def watching(
        self,
        observation_model_of: Callable[[pd.DataFrame, Tally], ObservationModel],
        parameters: Parameters,
        population: pd.DataFrame,
        tally: Tally,
    ) -> ObservationModel:
        """The design's `ObservationModel`, with checks of the outside data."""
        own = observation_model_of(population, tally)
        return WithOutsideData(own, self.outside, parameters) if self.outside else own

    def added_to(
        self,
        parts: Mapping[str, Any],
        parameters: Parameters,
        population: pd.DataFrame,
        observers_at: ObserversAt,
        figures_of: Callable[[pd.DataFrame], StripFigures],
    ) -> dict[str, Any]:
        """The `parts` of a `Survey`, with the field errors' predictions, plots and review."""
        recording, changed = self.recording, dict(parts)
        if not recording.field.declared:
            return changed
        distances = None if self.locations is None else self.locations.distance
        changed["predictions"] = WithFieldErrors(
            parts["predictions"], recording, parameters, observers_at, figures_of, distances
        )
        if self.calibration is not None:
            changed["figures"] = {"calibration": self.calibration.figure()}
        if (spread := recording.spread) is not None and spread.gradient.where:
            positions = {"y": np.linspace(1e-9, 1, 101) * spread.right}
            check = CurveCheck(spread.gradient, parameters, population, positions, most=np.inf)
            check.require_valid_under_priors()
            changed["curve_checks"] = [*parts.get("curve_checks", ()), check]
        return changed

    def note_assumptions(self, parameters: Parameters, data_summary: DataSummary) -> None:
        """Say which of the errors only their priors can give."""
        recording = self.recording
        if self.calibration is not None or not recording.field.of_distances:
            return
        unknown = [BIAS] if parameters.is_free(BIAS) else []
        if parameters.is_free(SD) and not recording.own_observers:
            unknown.append(SD)
        if unknown:
            data_summary.notes.append(
                f"With no `calibration`, the survey says little about {' and '.join(unknown)}, so "
                "the priors decide the correction. See sensitivity()."
            )


def with_warnings(
    review: Review, warnings: Callable[[Floats], list[str]], thetas: Floats, posterior: Values
) -> Remarks:
    """A `review`, and further `warnings` from the draws."""
    remarks = review(thetas, posterior)
    return replace(remarks, warnings=[*remarks.warnings, *warnings(thetas)])


def read_field(
    spec: DistanceSpec,
    inputs: Inputs,
    recording: Recording,
    observers: list[str],
    formulas: Mapping[str, Formula],
    data_summary: DataSummary,
) -> Field:
    """Check the formulas of the field errors, and read the tables that inform them."""
    _check_formulas(spec, recording, len(observers), formulas)
    calibration, locations = inputs.others.get("calibration"), inputs.others.get("locations")
    trials = tracked = None
    if calibration is not None:
        trials = read_calibration(
            calibration,
            formulas,
            observers,
            data_summary,
            recording.window.right,
            recording.rounding,
        )
    if locations is not None and recording.spread is not None:
        tracked = read_locations(locations, recording.spread, formulas, data_summary)
    return Field(recording, trials, tracked)


def _check_formulas(
    spec: DistanceSpec, recording: Recording, observers: int, formulas: Mapping[str, Formula]
) -> None:
    for name in (each.name for each in recording.field.declared if each.name in formulas):
        formula, is_of_errors = formulas[name], name in (BIAS, SD)
        if "distance" in formula.wanted:
            raise InputError(f"{formula.where}: it cannot use distance. Remove it.")
        if "observer" in formula.wanted and observers > 1 and not is_of_errors:
            raise InputError(f"{formula.where}: the observers share one gradient. Remove observer.")
        if "observer" in formula.wanted and observers > 1 and not recording.own_observers:
            raise InputError(
                f"{formula.where}: each group has one distance, so it cannot use observer. Give "
                "each observer's own distance with errors='lognormal', or use a column that names "
                "who measured it."
            )
        if recording.field.is_habitat and spec.models_counts and not is_of_errors:
            raise InputError(
                f"{formula.where}: in a density model, a habitat gradient must be the same "
                "everywhere. Remove this formula, and put its covariates in that of group_density."
            )
