"""Mark-recapture distance sampling: one or two observers, with matched detections."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.density.likelihood import with_unsighted
from ...abundance.population import ObservationModel
from ...abundance.tally import Tally
from ...data.arrays import Floats
from ...data.empty_transects import with_all_effort
from ...data.errors import InputError, choice
from ...data.table import Columns, column_names, read_table
from ...parameters.blocks import Parameter
from ...parameters.vector import Parameters, Values
from ...survey.design import Formulas, Frames
from ...survey.distributions import shares_by_bin
from ...survey.expression import Graph
from ...survey.interfaces import Curves, Redesign, Remarks, without_observer
from ...survey.likelihood import Likelihood
from ..distances.covariates import read_group_covariates
from ..distances.design import PROBABILITY, MatchedDesign
from ..distances.detection import KeyedDesign, KeyedSpec
from ..distances.groups import HISTORY, is_measured
from ..distances.keys import DEFAULT_KEY
from ..distances.pair import review_dependence
from ..distances.recording import Recording
from ..duplicates import Grades, Matches, read_matches
from ..weighted import CONFIGURATIONS
from .data import MatchedSightings, read_groups
from .likelihood import likelihood_graph, summed_at_knots
from .simulation import PairWatching

_OF_TWO = ("detection", "dependence")  # how the names of their parameters begin


_WHO_SAW = ("seen1", "seen2", "observer", "detected", "match")


@dataclass(frozen=True, kw_only=True, eq=False)
class MRDSSpec(KeyedSpec):
    """Its own arguments. `MRDS` describes them all."""

    configuration: str = "independent"
    matches: Grades = None


class MRDSDesign(KeyedDesign[MRDSSpec], MatchedDesign[MRDSSpec]):
    """`likelihood.py` has its likelihood."""

    name, label, title = "mrds", "MRDS", "distance sampling survey"
    spec_class = MRDSSpec

    def read(self) -> None:
        spec, summary = self.spec, self.summary
        choice("configuration", spec.configuration, ("independent", "trial", "removal"))
        self.groups = read_groups(
            self.inputs.data, spec.configuration == "removal", summary.warnings
        )
        self.observers = observers = self.groups.observers
        if observers not in (["1"], ["1", "2"]):
            summary.notes.append(
                f"Observer 1 is '{observers[0]}' and observer 2 is '{observers[1]}'."
            )
        if spec.key is None and len(observers) == 1 and spec.independence is None:
            self.spec = spec.changed(key=DEFAULT_KEY)  # so that a saved fit keeps it
        may_differ = spec.configuration == "independent" and len(observers) == 2
        self.select(self.key_name, may_differ=may_differ)
        self.choose_form(spec.configuration, self.read_recording(self.spec.key is not None))
        self._count_histories()
        self.tally = self.read_tally(self.form.counts(self.groups.seen))

    def _count_histories(self) -> None:
        form, seen, groups, counts = self.form, self.chosen.seen, self.groups, self.summary.counts
        self.require_sightings(form.counts(seen), "by observer 1 " if len(seen) else "")
        if form.configuration != "single":
            counts["seen by observer 1"] = int(seen[:, 0].sum())
        if form.configuration in ("independent", "trial"):
            counts["seen by observer 2"] = int(seen[:, 1].sum())
            counts["seen by both"] = int(seen.all(axis=1).sum())
        only_trials = groups.seen.any(axis=1) & ~form.counts(groups.seen)
        unmeasured = only_trials & ~is_measured(self.inputs.data, groups)
        self.summary.leave_out(unmeasured.sum(), "trial", "no distance")

    def declare(self) -> list[Parameter]:
        return [*self.declare_detection(), *self.field.declared]

    def read_covariates(self, formulas: Formulas) -> Frames:
        form, chosen, table = self.form, self.chosen, self.inputs.data
        self.check_formulas(formulas)
        covariates = read_group_covariates(formulas, table, chosen.rows, self.effort, HISTORY)
        self.sightings = MatchedSightings(
            form, chosen.distance, chosen.seen, covariates, chosen.own
        )
        counted = self.sightings.counted
        self.population = self.as_population(self.sightings.population, self.rows[counted])
        self.observed = chosen.distance[counted]

        population = with_unsighted(self.population, self.unsighted)
        frames = dict.fromkeys(formulas, population) | self.field_frames(population)
        if form.configuration != "single":
            first, second = map(self._learnt_from, (0, 1))
            frames["dependence"] = first
            frames["detection"] = pd.concat([first, second]) if form.is_paired else first
        return frames

    def _learnt_from(self, observer: int) -> pd.DataFrame:
        unsighted = self.form.for_observer(self.unsighted, observer, 0.0)
        return with_unsighted(self.sightings.for_observer(observer), unsighted)

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        super().bind(with_priors)
        self._read_matches()
        self.bind_form(self._learnt_from(0))

    def _read_matches(self) -> None:
        """The grades of the duplicates, where the model has duplicates that can be in doubt."""
        chosen, given = self.chosen, self.spec.matches
        if self.form.configuration in ("single", "removal"):
            if given:
                raise InputError(
                    "matches: this survey has no duplicates to grade, as it has one observer or a "
                    "second who knew what the first saw. Remove it."
                )
            return
        is_duplicate, had_two = (
            chosen.seen.all(axis=1),
            self.groups.seen[chosen.positions].all(axis=1),
        )
        table = self.inputs.data
        self.matches = read_matches(given, table, chosen.rows, is_duplicate, self.summary, had_two)
        # In a trial survey, observer 1's count is the same whether or not a pair is one animal.
        if self.doubts is not None and self.form.is_paired:
            self.stands_for = 2 - self.doubts.probability

    @property
    def doubts(self) -> Matches | None:
        """The grades, if any duplicate is in doubt."""
        return self.matches if self.matches is not None and len(self.matches.doubtful) else None

    def judge(self) -> None:
        super().judge()
        configuration, seen = self.form.configuration, self.chosen.seen
        if configuration == "single":
            peak = "detection at the key's mode" if self.form.peaks_off_the_line else "g(0)"
            self.summary.notes.append(
                f"One observer cannot estimate {peak}. For available animals it is taken to be 1."
            )
        elif configuration == "trial" and not seen[:, 1].any():
            raise InputError(
                f"{self.inputs.data.name}: observer 2 set up no trials. Check the columns, or "
                "analyse observer 1 alone."
            )
        elif configuration != "removal" and not seen.all(axis=1).any():
            self.summary.warnings.append(
                "No group was seen by both observers, so only the priors keep abundance finite. "
                "Check that duplicates share one object label."
            )

    def graph(self, recording: Recording | None = None) -> Graph:
        form = replace(self.form, recording=recording or self.recording)
        groups = replace(self.sightings, form=form)
        if self.doubts is None:
            return likelihood_graph(groups, self.parameters)
        apart = groups.with_pairs_apart(self.doubts.doubtful)
        return self.doubts.weighted(likelihood_graph(apart, self.parameters))

    @cached_property
    def marginal(self) -> Likelihood:
        summed = None if self.doubts else summed_at_knots(self.sightings, self.parameters)
        for_total = None if summed is None else partial(self.total_with_terms, summed)
        return Likelihood(lambda: self.with_terms(self.graph()), for_total)

    def modelled(self) -> object:
        return self.as_modelled(self.form.configuration, self.chosen.seen)

    def watching(self, population: pd.DataFrame, tally: Tally) -> ObservationModel:
        return PairWatching(self, self.functions_at, self.sightings, population, tally)

    def curves(self) -> dict[str, Curves]:
        """The detection functions, the conditional ones and δ."""
        form, names = self.form, [f"Observer {name}" for name in self.observers]
        lines = {"p_team": names[0] if form.configuration == "trial" else "Fitted"}
        if form.is_paired:
            lines = {"p_team": "Either observer", "p_1": names[0], "p_2": names[1]}
        found = {"detection": self.detection_curves(lines)}
        if form.configuration != "single":
            found["conditional"] = self._conditional(names)
        if form.is_paired:
            found["dependence"] = self.dependence_curve()
        return self.with_field_curves(found)

    def _conditional(self, names: list[str]) -> Curves:
        window, distance, seen = self.window, self.chosen.distance, self.chosen.seen
        curves = self.over_distance(f"{PROBABILITY}, given the other's", {})
        edges = np.linspace(window.left, window.right, 7) if window.edges is None else window.edges
        lines = ["p_1_given_2", "p_2_given_1"] if self.form.is_paired else ["p_1_given_2"]
        for j, line in enumerate(lines):
            curves.lines[line] = names[j]
            if self.form.configuration != "removal":
                given = seen[:, 1 - j]
                curves.points[line] = shares_by_bin(distance[given], seen[given, j], edges)
        return curves

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        remarks = review_dependence(self.intercept_and_alpha, thetas, posterior)
        return Remarks(remarks.notes, [*remarks.warnings, *self.quadrature_warnings(thetas)])

    def description(self) -> str:
        configuration = self.form.configuration
        who = {"single": "one observer", "independent": "two observers"}
        start = who.get(configuration, f"{configuration} configuration")
        return ", ".join([start, *self.describe_form(), *self.describe_distances()])

    @property
    def _is_census(self) -> bool:
        """Whether detection is taken to be certain throughout the strip."""
        return self.spec.key == "uniform" and not self.spec.adjustment and len(self.observers) == 1

    def full_title(self) -> str:
        if self._is_census:
            return "fixed-radius point count" if self.recording.radial else "strip transect survey"
        return (
            f"{'double' if len(self.observers) > 1 else 'single'}-observer {self.transects} survey"
        )

    def methods(self) -> list[str]:
        if self._is_census:
            sentences = ["Every group within the truncation distance was taken to be detected."]
        elif len(self.observers) == 1:
            where = "at the curve's mode" if self.form.peaks_off_the_line else "at distance zero"
            sentences = [
                f"The detection function was {self.key_in_words()}.",
                f"Available animals {where} were assumed to be detected (Buckland et al., 2001).",
            ]
        else:
            start = (
                "Detection was estimated by mark-recapture distance sampling with logistic "
                "detection functions (Laake and Borchers, 2004)"
            )
            sentences = [CONFIGURATIONS[self.spec.configuration], *self.pair_methods(start)]
        return sentences + self.field_methods()

    def redesign(self, changes: Mapping[str, Any]) -> Redesign:
        """Observer 1 alone is analysed with a key, as if nothing on the line were missed."""
        simulated = {name: value for name, value in changes.items() if name not in self.choices}
        team, spec = self.observers, self.spec
        observers = changes.get("observers", len(team))
        if observers == len(team):
            return Redesign(simulated)
        if observers != 1:
            raise InputError(
                f"vary['observers']: {observers!r} cannot be planned from this MRDS model, which "
                f"has {len(team)}. Plan a larger team from a model of two observers or of "
                "MultiObserver."
            )

        def of_one[T](by_parameter: Mapping[str, T] | None) -> dict[str, T]:
            return {k: v for k, v in (by_parameter or {}).items() if not k.startswith(_OF_TWO)}

        columns = column_names(spec.columns)
        analysed = {
            "independence": None,
            "configuration": "independent",
            "matches": None,
            "formulas": without_observer(of_one(spec.formulas)),
            "priors": of_one(spec.priors),
            "columns": {name: header for name, header in columns.items() if name not in _WHO_SAW},
        }
        return Redesign(simulated, analysed, partial(_of_first_observer, team[0], columns))

    @classmethod
    def placeholders(cls, spec: MRDSSpec, covariates: pd.DataFrame) -> pd.DataFrame:
        frame = super().placeholders(spec, covariates)
        # A key with nothing else said of a second observer is a single-observer survey.
        if spec.key and spec.independence is None and spec.configuration == "independent":
            return frame
        frame = frame.assign(seen1=1, seen2=1)
        if spec.matches:
            frame["match"] = 1 if spec.matches is True else [*spec.matches][0]
        return frame


def _of_first_observer(
    first: str, columns: Columns, frame: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    table = read_table(frame, "data", columns)
    if table.has("seen1"):
        keep = table.flags("seen1", optional=True)
    else:
        is_first = table.labels("observer", optional=True) == first
        keep = is_first & table.flags("detected", optional=True)
    who = [header for name in _WHO_SAW for header in table.candidates(name)]
    return with_all_effort(frame, keep, table).drop(columns=who)
