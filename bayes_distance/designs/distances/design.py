"""What the designs share whose sightings each have one distance."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...abundance.population import ObservationModel, Records, WhenAvailable
from ...abundance.tally import Sightings, Tally, read_tally
from ...abundance.weighting import Probabilities
from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Flags, Floats, Integers
from ...data.effort import read_covariates, read_effort
from ...data.errors import InputError
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.units import Units
from ...inference.draws import thinned
from ...parameters.predictors import patterns
from ...parameters.vector import Values, wanted_columns
from ...survey.design import Formulas, Frames
from ...survey.distributions import DistanceDistribution
from ...survey.expression import Array, Expression, Graph
from ...survey.interfaces import Curves, Labels, Predictor
from ...survey.likelihood import Likelihood
from ...survey.spec import object_labels
from ..distance_errors import BIAS, SD, read_field_errors
from ..weighted import RECORDED, WeightedDesign, WithDistances
from .groups import (
    Groups,
    Selection,
    require_one_transect,
    select,
    unmeasured_sightings,
    with_distance_truncation,
)
from .integrals import Places
from .likelihood import Observers, Strip, StripFigures
from .recording import Recording
from .simulation import Placement, distance_distribution
from .window import DistanceSpec, Window, read_window

_LARGEST_ERROR = 0.005  # in the average observation's log-likelihood, and so in log p
_LARGEST_IN_TOTAL = 0.01  # the error that interpolation may add to the whole log-likelihood
_DRAWS_CHECKED = 20
PROBABILITY = "Probability of detection"


class FiguresByRow:
    """A function from theta to `p_detect`, `g0` and the effective strip widths, by row.

    If theta has a row for each draw, the results are by (draw, row).
    """

    def __init__(self, design: "DistanceDesign[Any]", frame: pd.DataFrame) -> None:
        self.kinds, self.kind = patterns(frame)
        self.expression = Expression(partial(design.strip_graph, self.kinds))

    def __call__(self, theta: Floats) -> Values:
        found = self.expression(theta)
        return {name: each.take(self.kind, theta.ndim - 1) for name, each in found.items()}

    def figure_tensor(self, name: str, theta: Tensor) -> Tensor:
        """One of those that are vectors, for a PyMC model."""
        return self.expression.vector(name, theta)[self.kind]


class _Records(NamedTuple):
    """The density of the distances as they were written down.

    Under field errors it is not the detection function: the gradient weights it, and errors blur
    it. If observers give their own distances, a group's is that of the first who gave one, unless
    `all_count`. It is then the mean over the observers.
    """

    by_observer: tuple[Strip, ...]
    figures: StripFigures
    even_density: Array
    all_count: bool

    def _first_is(self, j: int) -> Tensor:
        nodes, observers = self.by_observer[j].quadrature.nodes(), self.by_observer[j].observers
        if nodes.lost is None:
            return nodes.integral(observers.counted(nodes.distance, None))
        if self.all_count:
            return nodes.integral(observers.each(nodes.distance, None)[j]) / len(self.by_observer)
        never = tuple(0 * each + 1 for each in nodes.lost)
        without = (*nodes.lost[:j], *never[j:])
        with_own = (*nodes.lost[:j], 0 * never[j], *never[j + 1 :])
        counted = [observers.counted(nodes.distance, lost) for lost in (with_own, without)]
        return nodes.integral(counted[0] - counted[1])

    def tensors(self) -> Tensors:
        density = sum(map(self._first_is, range(len(self.by_observer))))
        return {RECORDED: self.figures.level() * density / self.even_density}


class AvailabilityModel(Protocol):
    """A term's factor on p: the probability that a group is there to be detected at all."""

    def available(self, frame: pd.DataFrame) -> Graph:
        """By row of covariates, it gives `availability` and any other derived quantities."""

    def draw(
        self, theta: Floats, frame: pd.DataFrame, rows: Integers, rng: np.random.Generator
    ) -> tuple[Flags, Records]:
        """Whether a simulated group like each of the `rows` is available, and columns for it."""


class DistanceDesign[S: DistanceSpec](WithDistances[S]):
    """It says who watches, and `recording` says how true distances become records."""

    all_records_count: ClassVar[bool] = False  # see `_Records`

    availability: AvailabilityModel | None = None  # set by its term
    chosen: Selection
    recording: Recording

    def record_with(self, recording: Recording) -> None:
        """Take the `recording` of the `chosen` sightings, and what follows from it."""
        self.recording, self.field, self.spread = recording, recording.field, recording.spread
        self.reach = self.truncation = recording.window.right
        self.rounding, self.estimators = recording.rounding, self.observers
        self.spec = with_distance_truncation(self.spec, recording.window)

    @property
    def window(self) -> Window:
        """The distances that are analysed."""
        return self.recording.window

    @property
    def may_rise(self) -> bool:
        """Whether detection may grow with distance."""
        return False

    @abstractmethod
    def observers_at(self, places: Places) -> Observers:
        """Those whose sightings count, at given covariates."""

    @cached_property
    def _only_of_terms(self) -> list[str]:
        """The columns of the `population` that detection does not depend on."""
        formulas = (self.parameters.blocks[each.name].formula for each in self.declare())
        return list(self.wanted_by_terms.keys() - wanted_columns([*filter(None, formulas)]))

    def strip_graph(self, frame: pd.DataFrame, widths: bool = True) -> StripFigures:
        """The strip's figures for each row of `frame`, with or without the observers' `widths`."""
        if self.availability is None:
            return self.figures_if_available(frame, widths)
        figures = self.figures_if_available(frame, widths)
        return figures._replace(available=self.availability.available(frame))

    def figures_if_available(self, frame: pd.DataFrame, widths: bool) -> StripFigures:
        """The same for a group that is there to be detected."""
        recording, parameters = self.recording, self.parameters
        frame = frame.drop(columns=self._only_of_terms, errors="ignore")
        strip = recording.integrals(parameters, frame, self.observers, self.observers_at)
        by_observer = strip if widths and not recording.radial else None
        return recording.figures(parameters, frame, self.observers_at, strip, by_observer)

    @abstractmethod
    def functions(self, frame: pd.DataFrame, distance: Floats) -> Predictor:
        """`p_team` and the other detection functions of an available group, at true distances."""

    def strip_figures(self, frame: pd.DataFrame) -> FiguresByRow:
        """`strip_graph` as a function of theta."""
        return FiguresByRow(self, frame)

    def check_field_formulas(self, formulas: Formulas) -> None:
        """Refuse a built-in variable that a field error cannot depend on."""
        recording, observers = self.recording, len(self.observers)
        for name in (each.name for each in recording.field.declared if each.name in formulas):
            formula, is_of_errors = formulas[name], name in (BIAS, SD)
            if "distance" in formula.wanted:
                raise InputError(f"{formula.where}: it cannot use distance. Remove it.")
            if "observer" in formula.wanted and observers > 1 and not is_of_errors:
                raise InputError(
                    f"{formula.where}: the observers share one gradient. Remove observer."
                )
            if "observer" in formula.wanted and observers > 1 and not recording.own_observers:
                raise InputError(
                    f"{formula.where}: each group has one distance, so it cannot use observer. "
                    "Give each observer's own distance with errors='lognormal', or use a column "
                    "that names who measured it."
                )
        self.check_gradient_formulas(formulas)

    def field_frames(self, population: pd.DataFrame) -> Frames:
        """What the formulas of the field errors learn from, given the groups' covariates."""
        frames = {parameter.name: population for parameter in self.field.declared}
        by_distance = pd.concat(self.recording.error_covariates(population))
        return frames | {parameter.name: by_distance for parameter in self.field.of_distances}

    def judge(self) -> None:
        if self.spec.of_terms["calibration"] is not None:
            return
        names = [BIAS] if self.recording.own_observers else [BIAS, SD]
        if unknown := list(filter(self.parameters.is_free, names)):
            self.summary.notes.append(
                f"With no `calibration`, the survey says little about {' and '.join(unknown)}, so "
                "the priors decide the correction. See sensitivity()."
            )

    def observer_suffixes(self) -> Sequence[object]:
        """What tells the observers' predictions apart, as in `esw_1`."""
        return range(1, len(self.observers) + 1)

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """The strip's figures. A column `distance` adds the detection functions there."""
        covariates = frame.drop(columns="distance", errors="ignore")
        figures, curves = self.strip_figures(covariates), []
        if "distance" in frame:
            distance = frame["distance"].abs().to_numpy()
            curves.append(self.functions(covariates, distance))
            if self.field.declared:
                curves.append(self.density_of_records(covariates, distance))
            if self.spread is not None:
                curves.append(self.spread.relative(self.parameters, covariates, distance[:, None]))

        def predict(theta: Floats) -> Values:
            results = figures(theta)
            widths = results.pop("esw_observer").T if "esw_observer" in results else ()
            for suffix, width in zip(self.observer_suffixes(), widths, strict=False):
                results[f"esw_{suffix}"] = width
            for name, values in (entry for each in curves for entry in each(theta).items()):
                is_marginal = name.startswith("p_") and "_given_" not in name
                results[name] = values.ravel() * (
                    results.get("availability", 1) if is_marginal else 1
                )
            return results

        return predict

    def density_of_records(self, frame: pd.DataFrame, distance: Floats) -> Expression:
        """It gives `RECORDED`, for each row of `frame` at its recorded `distance`."""
        exact = replace(self.recording, window=replace(self.window, edges=None), rounding=None)
        distance, strips = np.maximum(distance, 1e-6 * self.window.right), []
        for giver in np.eye(len(exact.own_observers) or 1, dtype=bool):
            recorded = np.where(giver, distance[:, None], np.nan)
            quadrature, places = exact.of_groups(self.parameters, frame, recorded)
            strips.append(Strip(quadrature, self.observers_at(places)))
        length = 2 * np.pi * distance if exact.radial else np.full(len(distance), 2.0)
        even, figures = (
            length / self.window.area(exact.radial),
            self.figures_if_available(frame, widths=False),
        )
        return Expression(_Records(tuple(strips), figures, even, self.all_records_count))

    def over_distance(self, y_label: str, lines: dict[str, str], points: int = 61) -> Curves:
        """A plot of predicted `lines` across the strip."""
        label = self.window.label(self.recording.radial, self.inputs.units.distance)
        return Curves("distance", np.linspace(0, self.window.right, points), label, y_label, lines)

    def dependence_curve(self, points: int = 61) -> Curves:
        """The plot of δ."""
        label = "δ: duplicates, relative to independence"
        return replace(self.over_distance(label, {"delta": "δ"}, points), reference=1)

    def describe_distances(self) -> list[str]:
        """The field errors, the window and any rounding, for the `description`."""
        as_given = replace(self.field, is_habitat=self.spec.gradient == "habitat")
        window = self.window.describe(self.recording.radial, self.inputs.units)
        rounded = [] if self.rounding is None else [f"rounded to {self.rounding:g}"]
        return [*as_given.describe(), window, *rounded]

    @classmethod
    def placeholders(cls, spec: S, covariates: pd.DataFrame) -> pd.DataFrame:
        """A group in the middle of the window for each row of `covariates`."""
        window = read_window(spec, Units(spec.units), None, None)
        return covariates.assign(object=covariates.index, distance=(window.left + window.right) / 2)


class MatchedDesign[S: DistanceSpec](DistanceDesign[S], WeightedDesign[S]):
    """One whose duplicates are matched, so that it has a row for each group."""

    summarised = ("effective_radius", "surface_time", "dive_time")
    choices = ("observers",)

    groups: Groups  # all of the table's
    observed: Floats  # the distances of the groups in `population`
    on_watch: Floats | None = None  # by (group, observer), where observers may be off watch

    def select(self, key: str | None = None, teams: bool = False, may_differ: bool = False) -> None:
        """Read the effort, and choose the `groups` that lie in the window.

        With `teams`, a transect may be cut where the observers on watch change.
        """
        inputs, warnings, is_line = self.inputs, self.summary.warnings, not self.spec.radial
        tables = inputs.data, inputs.effort_tables
        self.effort = read_effort(
            *tables, inputs.units, is_line, warnings, subset=True, teams=teams
        )
        self.chosen = select(self.spec, inputs, self.groups, key, self.summary, may_differ)
        self.rows = self.chosen.rows[:, 0]

    def read_recording(self, has_key: bool) -> Recording:
        """How the `observers` recorded their distances."""
        chosen = self.chosen
        field = read_field_errors(self.spec, chosen.window.right, self.spec.is_noisy)
        if self.effort is None:  # the total is then the covered strip's, whatever lies around it
            field = replace(field, is_habitat=False)
        own = () if chosen.own is None else tuple(self.observers)
        return Recording(
            chosen.window, self.spec.radial, has_key, field, chosen.rounding, own, interpolation=1
        )

    def as_population(self, covariates: pd.DataFrame, rows: Integers) -> pd.DataFrame:
        """The groups' `covariates` of detection, with those that terms need, from these `rows`."""
        wanted = {k: factor for k, factor in self.wanted_by_terms.items() if k not in covariates}
        found = read_covariates(wanted, self.inputs.data, rows, self.effort)
        return covariates.assign(**{name: found[name].array for name in found})

    def require_sightings(self, counted: Flags, whose: str = "") -> None:
        """Refuse a window that holds none of the groups that abundance rests on."""
        if not counted.any():
            window = self.chosen.window
            raise InputError(
                f"{self.inputs.data.name}: no sighting {whose}lies between {window.left:g} and "
                f"{window.right:g}. Check `truncation`, and the distances' unit."
            )

    def read_tally(self, counts: Flags) -> Tally:
        """The groups that abundance rests on, with and without a distance. `counts` flags them."""
        table, chosen = self.inputs.data, self.chosen
        if self.groups.long:
            require_one_transect(table, chosen.rows, self.effort)
        unmeasured = unmeasured_sightings(table, self.groups, counts, chosen, self.summary)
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
            self.summary,
            chosen.widened,
        )

    @abstractmethod
    def graph(self, recording: Recording | None = None) -> Graph:
        """A `recording` takes the place of the design's own, to test the numerical integrals."""

    @cached_property
    def of_groups(self) -> FiguresByRow:
        """The strip's figures for each modelled group."""
        return self.strip_figures(self.population)

    @cached_property
    def marginal(self) -> Likelihood:
        """The `likelihood`."""
        return Likelihood(lambda: self.with_terms(self.graph()))

    def likelihood(self) -> Likelihood:
        return self.marginal

    def pointwise(self, theta: Floats) -> Floats:
        return self.marginal.pointwise(theta)

    def probabilities(self, theta: Floats) -> Probabilities:
        figures = self.of_groups(theta)
        if self.on_watch is not None and "esw_observer" in figures:
            weight = 1 / np.maximum(figures["p_detect"], 1e-300)
            # Each observer's average is then over their own time on watch.
            watched = weight @ self.on_watch / weight.sum(axis=-1, keepdims=True)
            figures["esw_observer"] /= watched[..., None, :]
        stands_for = 1.0 if self.stands_for is None else self.stands_for
        p = figures["p_detect"] / stands_for
        if "p" in figures:
            return Probabilities(figures.pop("p") / stands_for, figures, in_strip=p)
        return Probabilities(p, figures)

    def figure_tensors(self, theta: Tensor) -> Tensors:
        names = [name for name in self.of_groups.expression.names if name != "esw_observer"]
        figures = {name: self.of_groups.figure_tensor(name, theta) for name in names}
        if self.stands_for is not None:
            figures["p"] = figures.get("p", figures["p_detect"]) / self.stands_for
        return figures

    def own_results(
        self, thetas: Floats, results: Values, rng: np.random.Generator | None
    ) -> Values:
        if not self.recording.radial:
            return {}
        return {"effective_radius": np.sqrt(results["p_detect"] * self.window.area(True) / np.pi)}

    def exposed(self) -> Graph:
        return self.strip_graph(self.everyone, widths=False)

    @cached_property
    def placement(self) -> Placement:
        """Where simulated groups are."""
        return Placement(self.recording, self.parameters, self.everyone)

    @abstractmethod
    def watching(self, population: pd.DataFrame, tally: Tally) -> ObservationModel:
        """The `observation_model` of groups that are available."""

    def observation_model(self, population: pd.DataFrame, tally: Tally) -> ObservationModel:
        watching = self.watching(population, tally)
        if self.availability is None:
            return watching
        return WhenAvailable(watching, self.availability.draw, population)

    def extent(self, theta: Floats) -> float:
        return self.placement.extent(theta)

    @property
    def long_form(self) -> bool:
        """Whether a simulated table should have a row for each observer."""
        is_named = bool({"observer", "detected"} & set(self.inputs.columns))
        is_asked_for = self.inputs.placeholders and is_named and len(self.groups.observers) > 1
        return self.groups.long or is_asked_for

    def team_function(self, frame: pd.DataFrame, distance: Floats) -> Callable[[Floats], Floats]:
        """Just `p_team`, or under field errors the density of records."""
        if self.field.declared:
            records = self.density_of_records(frame, distance)
            return lambda theta: records(theta)[RECORDED]
        functions = self.functions(frame, distance)
        return lambda theta: functions(theta)["p_team"]

    def distributions(self) -> dict[str, DistanceDistribution]:
        given = self.window, self.recording.radial, self.observed, self.population
        return {"distance": distance_distribution(*given, self.team_function)}

    def detection_curves(self, lines: dict[str, str], points: int = 61) -> Curves:
        """The plot of these `lines` over the sightings."""
        edges = self.window.histogram_edges(len(self.rows))
        curves = self.over_distance(PROBABILITY, lines, points)
        return replace(curves, data=self.observed, bins=edges, radial=self.recording.radial)

    def quadrature_warnings(self, thetas: Floats) -> list[str]:
        """Warnings if more nodes or more knots would change the likelihood at some of the draws."""
        some, warnings = thinned(thetas, _DRAWS_CHECKED), []
        usual = self.pointwise(some)

        def change_with(**settings: Any) -> Floats:
            better = self.with_terms(self.graph(replace(self.recording, **settings)))
            return Likelihood(better).pointwise(some) - usual

        if not (error := abs(change_with(fineness=2)).mean()) <= _LARGEST_ERROR:
            warnings.append(
                f"The numerical integrals are off by about {error:.1%}, as detection changes very "
                "sharply with distance, and abundance may be off by more. Lower `truncation`, use "
                "a smoother curve, or narrow the priors."
            )
        if not any(each.formula for each in self.parameters.blocks.values()):
            return warnings
        if (error := abs(change_with(interpolation=4).sum(axis=1)).max()) > _LARGEST_IN_TOTAL:
            warnings.append(
                f"Interpolating p between the sightings' covariates changes the log-likelihood by "
                f"up to {error:.2g}, as their effects span a very wide range. Correct any outlying "
                "values, put a covariate on a log scale, or round it to a few dozen values."
            )
        return warnings

    def labels(self) -> Labels:
        return Labels(object_labels(self.inputs.data, self.rows), self.observers)

    def as_modelled(self, configuration: str, histories: np.ndarray) -> object:
        """A rounded distance is another kind of data than an exact one, as are observers' own."""
        recording, distance = self.recording, self.chosen.distance.tolist()
        groups = sorted(zip(self.labels().observations, distance, histories.tolist(), strict=True))
        how = recording.radial, self.window.terms(), recording.rounding, recording.own_observers
        return [configuration, *how, groups]

    def fieldwork(self) -> Fieldwork:
        data, tally, row = self.inputs.data, self.tally, "is one group"
        if "frequency" in data.lists:
            counts = ", ".join(data.lists["frequency"])
            row = f"stands for as many groups as it has in {counts}, each"
        elif self.groups.long:
            row = "is one observer's record of a group"
        return Fieldwork(
            data=data,
            effort=self.effort,
            rows=self.rows,
            on_points=self.recording.radial,
            distance=self.chosen.distance - self.window.left,
            is_binned=self.window.edges is not None,
            may_rise=self.may_rise or self.spread is not None,
            share=tally.share,
            covered=None if tally.region is None else tally.region.covered,
            of_rows=f"Each row {row} {size_in_words(data)}.",
            of_distances=self.recording.in_words(self.inputs),
            of_total=tally.total_in_words(self.spec.models_counts),
        )

    @property
    def transects(self) -> str:
        """Their kind, in words."""
        return "point transect" if self.recording.radial else "line transect"
