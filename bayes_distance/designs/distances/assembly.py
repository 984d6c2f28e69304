"""The steps from arguments to a `Survey` that the designs with matched sightings share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from ...abundance.counted import Sightings
from ...abundance.density.exposure import Exposure
from ...abundance.density.joining import Accelerated, Counting, with_counts
from ...abundance.density.terms import DensityTerms
from ...abundance.population import ObservationModel, StripSimulator
from ...abundance.tally import Tally, read_tally
from ...abundance.weighting import OwnResults, Weighting
from ...data.arrays import Flags
from ...data.effort import Effort, read_effort
from ...data.errors import InputError
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.summary import DataSummary
from ...data.units import Units
from ...inference.overdispersion import with_clusters
from ...parameters.curves import Curve
from ...parameters.formula import Formula
from ...parameters.vector import Parameters
from ...survey.expression import Expression
from ...survey.inputs import Inputs, check_columns, object_labels, read_inputs
from ...survey.records import Labels
from ...survey.survey import Design, Survey
from ..field_errors.model import read_field_errors
from ..field_errors.outside import informed_by, joined_labels, outside_values
from .detectability import DistanceDetectability, FiguresOf
from .field import Field, read_field, with_warnings
from .groups import Groups
from .integrals import effective_radius
from .placement import Placement
from .recording import ObserversAt, Recording
from .selection import (
    Selection,
    require_one_transect,
    select,
    unmeasured_sightings,
    with_distance_truncation,
)
from .spec import DistanceSpec
from .window import read_window


def open_inputs(spec: DistanceSpec, placeholders: bool) -> tuple[Inputs, DataSummary]:
    """The tables, with their columns checked."""
    data_summary = DataSummary()
    inputs = read_inputs(spec, data_summary)
    if not placeholders:
        check_columns(spec, inputs)
    return inputs, data_summary


@dataclass(frozen=True, kw_only=True)
class Counts:
    """What a density model needs. `accelerator` makes its kernels, if the design has them."""

    density: DensityTerms
    exposure: Exposure
    accelerator: Callable[[pd.DataFrame], Accelerated] | None
    written: Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Matched:
    """A survey's effort and the groups that lie in its window, before a model is chosen."""

    spec: DistanceSpec
    inputs: Inputs
    data_summary: DataSummary
    groups: Groups
    effort: Effort | None
    chosen: Selection
    placeholders: bool

    @classmethod
    def read(
        cls,
        spec: DistanceSpec,
        inputs: Inputs,
        data_summary: DataSummary,
        groups: Groups,
        placeholders: bool,
        key: str | None = None,
        teams: bool = False,
        may_differ: bool = False,
    ) -> "Matched":
        """With `teams`, a transect may be cut where the observers on watch change. See `select`."""
        tables, units, is_line = inputs.effort_tables, inputs.units, not spec.radial
        effort = read_effort(
            inputs.data, tables, units, is_line, data_summary.warnings, subset=True, teams=teams
        )
        chosen = select(spec, inputs, groups, key, data_summary, placeholders, may_differ)
        return cls(spec, inputs, data_summary, groups, effort, chosen, placeholders)

    @property
    def observations(self) -> list[str]:
        """The labels of the groups in the window."""
        return object_labels(self.inputs.data, self.chosen.rows[:, 0])

    def recording(self, has_key: bool, observers: list[str]) -> Recording:
        """How the distances of these `observers` were recorded."""
        chosen = self.chosen
        field = read_field_errors(self.spec, chosen.window.right, self.spec.is_noisy)
        if self.effort is None:  # the total is then the covered strip's, whatever lies around it
            field = replace(field, is_habitat=False)
        own_observers = () if chosen.own is None else tuple(observers)
        radial = self.spec.radial
        return Recording(chosen.window, radial, has_key, field, chosen.rounding, own_observers)

    def field(
        self, recording: Recording, observers: list[str], formulas: Mapping[str, Formula]
    ) -> Field:
        """The field errors, with the data from outside the survey."""
        return read_field(self.spec, self.inputs, recording, observers, formulas, self.data_summary)

    def require_sightings(self, counted: Flags, whose: str = "") -> None:
        """Refuse a window that holds none of the groups that abundance rests on."""
        if not counted.any():
            window = self.chosen.window
            raise InputError(
                f"{self.inputs.data.name}: no sighting {whose}lies between {window.left:g} and "
                f"{window.right:g}. Check `truncation`, and the distances' unit."
            )

    def tally(self, counts: Flags) -> Tally:
        """The groups that abundance rests on, with and without a distance. `counts` flags them."""
        table, chosen = self.inputs.data, self.chosen
        if self.groups.long:
            require_one_transect(table, chosen.rows, self.effort)
        unmeasured = unmeasured_sightings(table, self.groups, counts, chosen, self.data_summary)
        counted = counts[chosen.positions]
        modelled = Sightings(chosen.sizes[counted], chosen.rows[counted, 0])
        strip = chosen.window.area(self.spec.radial)
        return read_tally(
            self.spec,
            self.inputs,
            self.effort,
            strip,
            modelled,
            unmeasured,
            self.data_summary,
            chosen.widened,
        )

    def fieldwork(self, recording: Recording, tally: Tally) -> Fieldwork:
        """How the tables were understood."""
        data, window, key = self.inputs.data, self.chosen.window, getattr(self.spec, "key", None)
        row = "is one group"
        if "frequency" in data.lists:
            row = (
                f"stands for as many groups as it has in {', '.join(data.lists['frequency'])}, each"
            )
        elif self.groups.long:
            row = "is one observer's record of a group"
        return Fieldwork(
            data=data,
            effort=self.effort,
            rows=self.chosen.rows[:, 0],
            on_points=recording.radial,
            distance=self.chosen.distance - window.left,
            is_binned=window.edges is not None,
            may_rise=key == "gamma" or isinstance(key, Curve) or recording.spread is not None,
            share=tally.share,
            covered=None if tally.region is None else tally.region.covered,
            of_rows=f"Each row {row} {size_in_words(data)}.",
            of_distances=recording.in_words(self.inputs),
            of_total=tally.total_in_words(self.spec.models_counts),
        )

    def wants_long_form(self) -> bool:
        """Whether a simulated table should have a row for each observer."""
        named = bool({"observer", "detected"} & set(self.inputs.columns))
        return self.groups.long or (self.placeholders and named and len(self.groups.observers) > 1)

    def survey(
        self,
        design: Design[Any],
        *,
        settings: Sequence[str],
        field: Field,
        labels: Labels,
        parameters: Parameters,
        tally: Tally,
        population: pd.DataFrame,
        detectability: DistanceDetectability,
        observers_at: ObserversAt,
        figures_of: FiguresOf,
        observation_model_of: Callable[[Placement, pd.DataFrame, Tally], ObservationModel],
        modelled: Callable[[], list[object]],
        counts: Counts | None,
        own_results: OwnResults | None = None,
        **parts: Any,
    ) -> Survey:
        """Join the parts. `population` has the counted groups' covariates.

        The further `parts` are fields of `Survey`.
        """
        inputs, window, radial = self.inputs, self.chosen.window, self.spec.radial
        recording = field.recording
        field.note_assumptions(parameters, self.data_summary)
        parts = field.added_to(parts, parameters, population, observers_at, figures_of)
        parts["review"] = partial(with_warnings, parts["review"], detectability.quadrature_warnings)
        everyone = population if counts is None else counts.exposure.rows
        placement = Placement(recording, parameters, everyone)
        watching = partial(field.watching, partial(observation_model_of, placement), parameters)
        rounded = [] if recording.rounding is None else [f"rounded to {recording.rounding:g}"]
        as_given = replace(recording.field, is_habitat=self.spec.gradient == "habitat")
        settings = [*settings, *as_given.describe()]
        results: list[OwnResults] = [partial(effective_radius, window)] if radial else []
        if recording.field.is_habitat:
            results.append(partial(detectability.in_strip, tally.counted))
        survey = Survey(
            design=design,
            spec=with_distance_truncation(self.spec, window),
            inputs=inputs,
            effort=self.effort,
            fieldwork=self.fieldwork(recording, tally),
            description=", ".join([*settings, window.describe(radial, inputs.units), *rounded]),
            data_summary=self.data_summary,
            labels=replace(labels, observations=joined_labels(labels.observations, field.outside)),
            modelled=partial(_modelled, modelled, field),
            parameters=parameters,
            from_outside=informed_by(field.outside),
            likelihood=detectability.likelihood,
            estimator=Weighting(tally, detectability, partial(_all_of, [*results, own_results])),
            simulator=StripSimulator(
                inputs=inputs,
                tally=tally,
                covariates=population,
                detectability=detectability,
                watching=watching(population, tally),
                observation_model_of=watching,
                placeholders=self.placeholders,
                surroundings=placement,
            ),
            **parts,
        )
        survey = with_clusters(survey, self.chosen.rows[:, 0], self.placeholders)
        if counts is None:
            return survey
        rows = counts.exposure.rows
        counting = Counting(
            exposure=counts.exposure,
            expression=partial(_expression, figures_of, rows),
            accelerated=None if counts.accelerator is None else counts.accelerator(rows),
            rows=self.chosen.rows[:, 0],
            stands_for=detectability.stands_for,
            written=counts.written,
        )
        return with_counts(survey, counts.density, counting)


def _modelled(own: Callable[[], list[object]], field: Field) -> list[object]:
    """A rounded distance is another kind of data than an exact one, as are observers' own."""
    recording = field.recording
    if recording.rounding is None and not recording.own_observers and not field.outside:
        return own()
    return [*own(), recording.rounding, recording.own_observers, outside_values(field.outside)]


def _expression(figures_of: FiguresOf, rows: pd.DataFrame) -> Expression:
    return Expression(figures_of(rows))


def _all_of(functions: Sequence[OwnResults | None], *arguments: Any) -> dict[str, Any]:
    found = [function(*arguments) for function in functions if function is not None]
    return {name: array for results in found for name, array in results.items()}


def placeholder_groups(spec: DistanceSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """A group in the middle of the window for each row of `covariates`."""
    window = read_window(spec, Units(spec.units), None, None)
    return covariates.assign(object=covariates.index, distance=(window.left + window.right) / 2)
