"""What the two designs for tracks of cues share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from ...abundance.density.likelihood import Exposure, read_exposure, with_unsighted
from ...abundance.tally import UNMEASURED, Tally
from ...abundance.weighting import Probabilities
from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Flags, Floats, Integers
from ...data.errors import InputError, is_number, whole_number
from ...data.fieldwork import Fieldwork
from ...data.settings import read_setting
from ...data.summary import DataSummary
from ...data.table import Columns, Table, column_names
from ...data.tracks import Tracks, read_watch
from ...data.units import Units
from ...parameters.blocks import Parameter
from ...parameters.predictors import patterns
from ...parameters.vector import Values
from ...survey.design import Formulas, Frames
from ...survey.distributions import DistanceDistribution
from ...survey.expression import LOG_LIKELIHOOD, Graph
from ...survey.interfaces import (
    Curves,
    Figure,
    Labels,
    Predictor,
    Redesign,
    Remarks,
    SlowToRefit,
    without_observer,
)
from ...survey.likelihood import Likelihood
from ...survey.spec import Inputs
from ..distance_errors import BIAS, SD
from ..tagging import CueTimes
from ..weighted import CONFIGURATIONS, WeightedDesign, curve_in_words
from .detection import (
    CueProcess,
    Strips,
    hazard_check,
    review_grid,
    watched_by_all,
    watched_by_counters,
)
from .grid import END, WATCH, TrackSpec, read_left, read_limits
from .masking import mask_table
from .predictions import (
    TrackPredictions,
    forward_distribution,
    perpendicular_distribution,
    track_curves,
)
from .reading import in_named_coordinates
from .sample import Batch, Sample
from .search import Search, doubtful_pairs, open_tracks, read_grades, read_population, read_search

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes

_HAZARD_CAPTION = "The probability that {}, by its position from the observer at the lower left."
_UNLIKE_SPEEDS = 1.12  # a ratio. Knots to miles an hour is 1.15


class TrackDesign[S: TrackSpec](WeightedDesign[S]):
    """A design supplies its `CueProcess`, and reads any tags."""

    choices = ("observers", "double_platform")
    settings = ("speed",)
    set_by_tags: ClassVar[tuple[str, ...]]  # how the names begin of the parameters that tags inform

    tags: Any = None
    process: CueProcess

    def open_tables(self, placeholders: bool) -> Inputs:
        return open_tracks(self.spec, self.summary, placeholders)

    def read(self) -> None:
        self.search = search = read_search(self.spec, self.inputs, self.summary)
        self.spec, self.tally, self.effort = cast(S, search.spec), search.tally, search.tally.effort
        self.observers, self.rows = list(search.observers), search.cues.row[search.cues.first]
        self.field, self.spread, self.truncation = (
            search.field,
            search.spread,
            search.grid.truncation,
        )

    def with_field_errors(self, declared: list[Parameter]) -> list[Parameter]:
        """The hazard's and the design's parameters, followed by those of the field errors."""
        self.search.hazard.refuse_clashes([*declared, *self.field.declared])
        return [*declared, *self.field.declared]

    def read_animals(self, formulas: Formulas, sets: int, built_in: Sequence[str] = ()) -> Frames:
        """Read the `population`. The hazard's formulas see each of its `sets`.

        Only calibration trials have `distance_sd`.
        """
        hazard = self.search.hazard
        self.check_gradient_formulas(formulas)
        self.population = read_population(formulas, self.search, self.summary, built_in)
        everyone = with_unsighted(self.population, self.unsighted)
        every_set = pd.concat([hazard.covariates(everyone, s) for s in range(sets)])
        return {n: every_set if n in hazard.names else everyone for n in formulas if n != SD}

    def read_exposure(self) -> Exposure:
        """The counts also need each transect's speed and watch."""
        search = self.search
        readers = {
            "on_watch": partial(_watches, search),
            "speed": partial(_speeds, search, self.summary),
        }
        exposure = read_exposure(self.tally, self.population, self.summary, readers)
        if not search.is_trial or not len(exposure.groups):
            return exposure
        # The population's mix of covariates comes from the groups whose p the counts use.
        counted = self.tally.counted.modelled
        return replace(exposure, groups=exposure.groups[counted[counted != UNMEASURED]])

    def take_sample(self, tracks: Tracks, usable: Callable[[Tracks], Flags], stops: bool) -> Sample:
        """The `tracks` that are data, with any doubtful pairs: see `doubtful_pairs`."""
        search = self.search
        self.matches = read_grades(search, tracks, self.summary)
        doubts = doubtful_pairs(search, self.matches, usable, stops)
        known = search, tracks, self.population, self.parameters, self.further
        self.sample = sample = Sample(*known, self.matches, doubts, self.everyone)
        self.stands_for = None if search.is_trial else sample.stands_for
        if search.hazard.is_users:
            self.check_curve(hazard_check(sample))
        return sample

    def judge(self) -> None:
        """Say which of the field errors rest on their priors, and whether observers can differ."""
        search, parameters, spec = self.search, self.parameters, self.spec
        formulas = [parameters.blocks[name].formula for name in search.hazard.names]
        differ = any(each and "observer" in each.wanted for each in formulas)
        if search.hazard.is_users and search.paired and not differ:
            self.summary.notes.append(
                "Both observers have the same hazard. To let them differ, give a parameter of the "
                f"curve '{search.hazard.name}' the formula '~ observer'."
            )
        if spec.of_terms["calibration"] is None and parameters.is_free(BIAS):
            self.summary.notes.append(
                f"With no `calibration`, the survey says little about {BIAS}, so its prior decides "
                "the correction. See sensitivity()."
            )
        gradient = self.field.gradient
        if (
            gradient is None
            or gradient.where
            or self.located is not None
            or search.cues.double.any()
        ):
            return
        names = [each.name for each in gradient.declared]
        left = [name for name in names if parameters.is_free(name) and not spec.has_prior(name)]
        is_given = isinstance(self.tags, CueTimes) or spec.has_prior("cue_rate")
        if left and "cue_rate" in parameters.blocks and not is_given:
            self.summary.warnings.append(
                "gradient: with one observer and an unknown cue_rate, only the assumed form of the "
                "hazard tells a gradient from a fall in detection, so the default priors decide "
                "much of the total. Identify it with `locations`, a second platform, or a value, a "
                f"prior or tags for cue_rate. Or give {' and '.join(left)} priors from other "
                "studies."
            )

    @cached_property
    def _batch(self) -> Batch:
        """The animals. Counts need p at much the same rows, so those are its first patterns."""
        if self.exposure is None:
            return self.sample.batch
        rows = watched_by_counters(self.exposure.rows, self.search)
        stacked = pd.concat([rows, self.population.astype(rows.dtypes)], ignore_index=True)
        _, first, kind = np.unique(patterns(stacked)[1], return_index=True, return_inverse=True)
        kept = np.union1d(np.arange(len(rows)), first)
        distinct = stacked.iloc[kept].reset_index(drop=True)
        pattern = np.searchsorted(kept, first[kind[len(rows) :]])
        return self.sample.in_patterns(distinct.assign(**{END: 0.0}), pattern)

    def likelihood_of(self, process: CueProcess) -> Likelihood:
        """That of the survey, for the sampler."""
        return process.likelihood(
            self._batch, self.search.grid, None if self.exposure is None else True
        )

    @cached_property
    def marginal(self) -> Likelihood:
        """That of the animals' own patterns."""
        return self.process.likelihood(self.sample.batch, self.search.grid)

    @cached_property
    def _with_exposure(self) -> Likelihood:
        return self.likelihood_of(self.process)

    def likelihood(self) -> Likelihood:
        return self.marginal if self.exposure is None else self._with_exposure

    def graph(self) -> Graph:
        return self.likelihood().expression.graph

    def exposed(self) -> Graph:
        """The likelihood's own graph gives the counts their p, so that the two share hazards."""
        return self.graph()

    def labels(self) -> Labels:
        tags = [] if self.tags is None else [f"tag {label}" for label in self.tags.labels]
        return Labels([*self.search.labels, *tags], self.observers)

    def modelled(self) -> list[object]:
        tracks, grid = self.sample.tracks, self.search.grid
        labels, x = np.array(self.search.labels)[tracks.animal], tracks.x[tracks.animal]
        cues = zip(
            labels.tolist(), x.tolist(), tracks.y.tolist(), tracks.seen.tolist(), strict=True
        )
        area = grid.truncation, grid.limit, grid.radial, grid.left
        return [self.name, *area, tracks.one_way, sorted(cues)]

    @cached_property
    def _for_probabilities(
        self,
    ) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats], Strips]:
        """Functions of theta: g and its weights by pattern of the sample, and the figures."""
        known, grid, interpolate = (
            self.sample.batch.patterns,
            self.search.grid,
            self.marginal.is_interpolated,
        )
        return (
            self.process.detection_functions(known, grid, interpolate),
            self.sample.spacing.weights(known, grid),
            Strips(self.search, self.process, self.population, interpolate, known),
        )

    def pointwise(self, theta: Floats) -> Floats:
        return self.marginal.pointwise(theta)

    def probabilities(self, theta: Floats) -> Probabilities:
        """An animal's p is that of whoever was on watch. Its figures are those of the team."""
        return self._probabilities(theta, self._for_probabilities[0](theta))

    def assess(self, theta: Floats) -> tuple[Floats, Probabilities]:
        """The two share the g that the likelihood finds."""
        found = self.marginal.outputs(theta)
        return found[LOG_LIKELIHOOD], self._probabilities(theta, found["g"])

    def _probabilities(self, theta: Floats, g: Floats) -> Probabilities:
        if theta.ndim == 2:
            return Probabilities.by_draw([*map(self._probabilities, theta, g)])
        sample, batch, (_, weights, strips) = (
            self.sample,
            self.sample.batch,
            self._for_probabilities,
        )
        figures = strips.figures(theta, strips.functions(theta, g))
        found = (g * weights(theta)).sum(axis=1)[
            batch.pattern[batch.place]
        ] / self.search.grid.width
        if sample.stands_for is not None:
            found /= sample.stands_for
        p, is_trial = figures["p_detect"] if self.search.is_trial else found, self.search.is_trial
        crowding, in_strip = (
            self.crowding(theta, self.population),
            p if self.field.is_habitat else None,
        )
        return Probabilities(
            crowding * p, figures, crowding * found if is_trial else None, in_strip
        )

    def figure_tensors(self, theta: Tensor) -> Tensors:
        """The figures are the team's, and `p` is by whoever was on watch."""
        search, stands_for = self.search, self.sample.stands_for
        team = watched_by_counters(watched_by_all(self.population, search), search)
        rows, row = patterns(
            pd.concat([team, self.population.assign(**{END: 0.0})], ignore_index=True)
        )
        of_team, of_own = row.reshape(2, -1)
        found = self.process.figure_tensors(rows, search.grid, theta)
        own_p = found["p"][of_own] / (1.0 if stands_for is None else stands_for)
        return {
            "p": found["p"][of_team] if search.is_trial else own_p,
            "found": own_p,
            "p_detect": found["p_detect"][of_team],
            "g0": found["g0"][of_team],
            "esw": found["p_detect"][of_team] * search.grid.width,
        }

    def process_of(self, population: pd.DataFrame, tally: Tally) -> Any:
        """The process to simulate from, whose animals have these covariates, speeds and watches."""
        search = replace(self.search, speed=population["speed"].to_numpy(), tally=tally)
        tracks = replace(self.sample.tracks, watch=population[list(WATCH)].to_numpy(dtype=bool))
        sample = replace(self.sample, search=search, tracks=tracks, population=population)
        return replace(self.process, sample=sample)

    def extent(self, theta: Floats) -> float:
        return self.sample.spacing.extent(theta)

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        return TrackPredictions(self.sample, self.process).predictor(frame)

    def curves(self) -> dict[str, Curves]:
        return self.with_field_curves(track_curves(self.sample))

    def distributions(self) -> dict[str, DistanceDistribution]:
        return {
            "distance": perpendicular_distribution(self.sample, self.process),
            "forward": forward_distribution(self.sample, self.process),
        }

    def figures(self) -> dict[str, Figure]:
        """The team's hazard, and each observer's if there are two, by the prediction's name."""
        events = {"hazard": "a single cue is seen"}
        if self.search.paired:
            events |= {f"hazard_{j}": f"observer {j} sees a single cue" for j in (1, 2)}
        return {
            name: Figure(_HAZARD_CAPTION.format(event), partial(self._draw_hazard, name))
            for name, event in events.items()
        }

    def _draw_hazard(self, name: str, thetas: Floats, ax: "Axes | None") -> "Axes":
        from .plots import plot_hazard  # Matplotlib is slow to import, and a fit does not need it

        return plot_hazard(self.sample, self, name, thetas, ax)

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        return review_grid(self.sample, self.process, self.marginal, thetas, posterior)

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        return {label: SlowToRefit(each) for label, each in super().alternatives().items()}

    def fieldwork(self) -> Fieldwork:
        return self.search.fieldwork()

    def described_with(self, settings: str) -> str:
        """The `description`, given the design's own `settings`."""
        return ", ".join([self.search.describe(), settings, *self.field.describe()])

    @property
    def platforms(self) -> str:
        """For a title."""
        return "double-platform" if self.search.paired else "single-platform"

    def hazard_methods(self) -> list[str]:
        """The sentences on the hazard and the observers."""
        sentence = (
            "The probability of seeing a cue, given its perpendicular and forward distances, "
            f"followed {curve_in_words(self.spec.hazard, 'hazard')}."
        )
        return (
            [sentence, CONFIGURATIONS[self.spec.configuration]]
            if self.search.paired
            else [sentence]
        )

    def redesign(self, changes: Mapping[str, Any]) -> Redesign:
        """Both platforms are simulated throughout, and the second is then masked."""
        simulated = {name: value for name, value in changes.items() if name not in self.choices}
        if len(simulated) == len(changes):
            return Redesign(simulated)
        share = changes.get("double_platform", 1)
        if not is_number(share) or not 0 <= share <= 1:
            raise InputError(f"vary['double_platform']: {share!r} is not a share from 0 to 1.")
        if whole_number("vary['observers']", changes.get("observers", 2), 1, 2) == 1:
            share = 0
        if len(self.observers) < 2:
            if share:
                raise InputError(
                    "the pilot has one platform, so it says nothing of a second. Plan from a model "
                    "of two, with `values`."
                )
            return Redesign(simulated)

        columns = column_names(changes.get("columns", self.spec.columns))
        simulated["columns"] = {**columns, "on_watch": None}
        columns = {name: header for name, header in columns.items() if name != "on_watch"}
        effort = [
            table.with_cells(table.cells.drop(columns=table.candidates("on_watch")))
            for table in self.inputs.effort_tables
        ]
        analysed: dict[str, Any] = {"columns": columns, "effort": effort or None}
        trials = changes.get("trials", getattr(self.spec, "trials", None))
        if trials == "outcome":  # a platform can be masked only if its own sightings have rows
            simulated["trials"], analysed["trials"] = "recorded", trials
            columns["duplicate"] = None
        if not share:
            analysed["formulas"] = without_observer(self.spec.formulas)
            analysed["configuration"] = "independent"
        return Redesign(simulated, analysed, partial(_masked, 1 - share, columns))

    @classmethod
    def placeholders(cls, spec: S, covariates: pd.DataFrame) -> pd.DataFrame:
        """For each row, one cue near the observers that all who were on watch saw."""
        truncation, limit, _ = read_limits(spec, Units(spec.units), np.zeros(0))
        left = read_left(spec, Units(spec.units), truncation)
        x = left + (truncation - left) / 10
        frame = covariates.assign(object=covariates.index, x=x, y=limit / 10)
        frame = in_named_coordinates(frame, column_names(spec.columns))
        watch = frame["on_watch"].astype(str) if "on_watch" in frame else "both"
        if spec.matches:
            frame["match"] = [*spec.matches][0] if isinstance(spec.matches, Mapping) else 1
        return frame.assign(seen1=watch != "2", seen2=watch != "1")


def _masked(
    share: float, columns: Columns, frame: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    return mask_table(frame, share, "2", rng, columns, [])


def _speeds(
    search: Search, data_summary: DataSummary, table: Table, rows: Integers
) -> pd.DataFrame:
    """Each transect's speed. That of its sightings should be much the same."""
    speed = read_setting("speed", "speed", None, (table, rows), len(rows), search.inputs.units)
    transect = search.tally.transect
    ratio = float(np.median((search.speed / speed[transect])[transect >= 0]))
    if not 1 / _UNLIKE_SPEEDS < ratio < _UNLIKE_SPEEDS:
        data_summary.warnings.append(
            f"{search.inputs.data.name}: the sightings' speed is about {ratio:.2g} times their "
            f"transect's in {table.name}, so density may be far out. Give both in one unit, or "
            "remove it from the sightings."
        )
    return pd.DataFrame({"speed": speed})


def _watches(search: Search, table: Table, rows: Integers) -> pd.DataFrame:
    """Who was on watch on each transect. Its sightings must say the same."""
    watch, cues, transect = read_watch(table, rows), search.cues, search.tally.transect
    differs = (transect >= 0) & (cues.watch != watch[transect]).any(axis=1)
    problem = f"{{cell}} is not what {table.name} gives for its transect. Correct one of the two."
    search.inputs.data.refuse(differs, "on_watch", problem, cues.row[cues.first])
    if search.is_trial:
        problem = "only the tracker was on watch, so nothing is counted. Leave this effort out."
        table.refuse(~watch[:, 0], "on_watch", problem, rows)
    problem = (
        "no sighting was made with that platform on watch, so nothing is known of what it sees. "
        "Leave this effort out."
    )
    table.refuse((watch & ~cues.watch.any(axis=0)).any(axis=1), "on_watch", problem, rows)
    return pd.DataFrame(watch, columns=list(WATCH))
