"""Two to twenty observers with matched sightings, who share each group's detectability."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.density.likelihood import (
    Exposure,
    goes_with_transects,
    read_exposure,
    with_unsighted,
)
from ...abundance.population import ObservationModel
from ...abundance.tally import Tally
from ...data.arrays import Flags, Floats, Integers
from ...data.columns import MOST_OBSERVERS, SEEN
from ...data.empty_transects import with_all_effort
from ...data.errors import InputError, choice, is_number, mapping, whole_number
from ...data.table import Table, column_names, single_headers
from ...parameters.blocks import Parameter
from ...parameters.curves import predictors_of
from ...parameters.priors import Prior
from ...parameters.vector import Effect, Parameters, Values
from ...survey.design import Formulas, Frames
from ...survey.distributions import shares_by_bin
from ...survey.expression import Expression, Graph
from ...survey.interfaces import Curves, Labels, Predictor, Redesign, Remarks
from ...survey.likelihood import Likelihood
from ..distance_errors import require_identified_gradient
from ..distances.covariates import detection_parameter, read_group_covariates
from ..distances.design import PROBABILITY, MatchedDesign
from ..distances.integrals import Places
from ..distances.recording import Recording
from ..distances.window import DistanceSpec
from .data import (
    HISTORY,
    Team,
    TeamSightings,
    WatchedGroups,
    as_cells,
    disagreement,
    listed_teams,
    of_present,
    read_groups,
    review_histories,
    shown_teams,
    with_watch,
)
from .likelihood import (
    DEVIATION,
    LATENT,
    LATENT_DIM,
    TeamFunctions,
    Watchers,
    likelihood_graph,
    watchers_at,
)
from .simulation import TeamWatching

_USUAL_TEAM = 3  # for a simulation that says nothing of its observers
_POINTS = 41  # on a plotted curve


@dataclass(frozen=True, kw_only=True, eq=False)
class MultiObserverSpec(DistanceSpec):
    """Its own argument. `MultiObserver` describes them all."""

    latent: str = "marginal"


class MultiObserverDesign(MatchedDesign[MultiObserverSpec]):
    """`likelihood.py` has its likelihood."""

    name, label, title = "multi_observer", "MultiObserver", "multi-observer distance survey"
    spec_class = MultiObserverSpec

    groups: WatchedGroups

    def read(self) -> None:
        is_sampled = choice("latent", self.spec.latent, ("marginal", "sampled")) == "sampled"
        self.groups = read_groups(self.inputs.data, self.summary.warnings)
        self.select(teams=True, may_differ=True)
        self._present = self._present_observers()
        self.observers = np.array(self.groups.observers)[self._present].tolist()
        self.record_with(self.read_recording(has_key=False))
        self.team = Team(self.observers, self.recording)
        self._seen = self.chosen.seen[:, self._present]
        self._watch = self.groups.on_watch[self.chosen.positions][:, self._present]
        self.on_watch, self.observed = self._watch.astype(float), self.chosen.distance
        if not self.inputs.placeholders:
            source = self.inputs.data.name
            review_histories(self.observers, self._seen, self._watch, source, self.summary)
        self.tally = self.read_tally(self.groups.seen.any(axis=1))
        if is_sampled:
            self.latents = [Effect(LATENT, LATENT_DIM, [*self.labels().observations])]

    def _present_observers(self) -> Flags:
        """Which observers were on watch for any of the groups that are used."""
        self.require_sightings(self.chosen.seen.any(axis=1))
        present = self.groups.on_watch[self.chosen.positions].any(axis=0)
        if present.sum() < 2:
            raise InputError(
                f"{self.inputs.data.name}: only one observer was ever on watch. Write 1 or 0 for "
                "the others, or use MRDS with a key."
            )
        for name in np.array(self.groups.observers)[~present]:
            self.summary.notes.append(f"Observer {name} was never on watch, and is left out.")
        return present

    def declare(self) -> list[Parameter]:
        """`bd.MultiObserver` explains the priors."""
        priors = mapping("priors", self.spec.priors, "{'parameter': bd.Prior(...)}")
        deviation = Parameter(
            DEVIATION,
            "log",
            Prior("LogNormal", mu=0, sigma=0.75),
            "~ 1" if is_number(priors.get(DEVIATION)) else "~ distance",
            effect_sd=0.5,
            distance_sd=0.75,
            edges=(0,),
        )
        return [detection_parameter("~ observer + distance"), deviation, *self.field.declared]

    def read_covariates(self, formulas: Formulas) -> Frames:
        if DEVIATION in formulas and "observer" in formulas[DEVIATION].wanted:
            raise InputError(
                f"{formulas[DEVIATION].where}: it cannot use observer, as all observers share a "
                "group's detectability. Remove it."
            )
        self.check_field_formulas(formulas)
        chosen, team, rows = self.chosen, self.team, self.chosen.rows[:, self._present]
        covariates = read_group_covariates(formulas, self.inputs.data, rows, self.effort, HISTORY)
        self._teams = teams = self._read_teams()
        watches = self._watch if teams is None else np.vstack([self._watch, teams])
        self._ever_off = ~watches.all(axis=0)
        covariates = with_watch(covariates, self._watch, self._ever_off)
        self.population = self.as_population(covariates, self.rows)
        own = None if chosen.own is None else chosen.own[:, self._present]
        self.sightings = TeamSightings(team, chosen.distance, self._seen, covariates, own)
        self.written = {} if teams is None else {"on_watch": as_cells(teams, self.observers)}

        unsighted, distance = self.unsighted[list(covariates)], chosen.distance
        by_observer = team.by_observer(covariates, distance), team.by_observer(unsighted, 0.0)
        by_group = covariates.assign(distance=distance), unsighted.assign(distance=0.0)
        frames = {"detection": with_unsighted(*by_observer), DEVIATION: with_unsighted(*by_group)}
        return frames | self.field_frames(with_unsighted(covariates, unsighted))

    def _read_teams(self) -> Flags | None:
        """Who was on watch by (transect, observer), if counts need that and the tables show it."""
        table, groups, effort = self.inputs.data, self.groups, self.effort
        if effort is None:
            return None
        teams, are_real = listed_teams(table, groups, effort), not self.inputs.placeholders
        if teams is None:
            teams = shown_teams(groups, effort) if are_real else None
        elif are_real and (problem := disagreement(table, groups, effort, teams)):
            if self.spec.models_counts:
                raise InputError(problem)
            self.summary.warnings.append(problem)
        if teams is None or not self.spec.models_counts:
            return None
        teams = of_present(teams, groups.observers, self._present, effort)
        return None if teams.all() else teams

    def read_exposure(self) -> Exposure:
        """With no known teams, who is on watch is averaged over."""
        if (teams := self._teams) is not None:
            self.summary.notes.append(
                "Each transect's count is modelled for the team that searched it."
            )
            known = with_watch(pd.DataFrame(index=range(len(teams))), teams, self._ever_off)
            return read_exposure(self.tally, self.population, self.summary, known=known)
        team = np.unique(self._watch, axis=0, return_inverse=True)[1].ravel()
        if goes_with_transects(team, self.tally.transect):
            self.summary.warnings.append(
                "Who is on watch differs between transects, but not every transect has one known "
                "team, so each is given the survey's mix. Where the team was small, density will "
                "seem low. Give every transect, empty ones included, a column 'on_watch' such as "
                f"{'+'.join(self.observers[:2])}, and cut it where the team changed."
            )
        return super().read_exposure()

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        super().bind(with_priors)
        if self._watch.sum(axis=1).max() < 3 and self.parameters.is_free(DEVIATION):
            other_ways = f"three or more observers, or two with {DEVIATION} fixed"
            require_identified_gradient(self.spec, self.field, self.parameters, other_ways)

    def graph(self, recording: Recording | None = None, sampled: bool = False) -> Graph:
        """With ε averaged over, or else given the `sampled` ε in theta."""
        team = replace(self.team, recording=recording or self.recording)
        return likelihood_graph(replace(self.sightings, team=team), self.parameters, sampled)

    def given_latents(self) -> Likelihood | None:
        if not self.latents:
            return None
        graph = self.with_terms(self.graph(sampled=True))
        return Likelihood(graph)

    def labels(self) -> Labels:
        labels = super().labels()
        return replace(
            labels, dims={LATENT: (LATENT_DIM,)}, coords={LATENT_DIM: labels.observations}
        )

    def modelled(self) -> object:
        """With two observers who are always on watch, this is what MRDS gives, so fits compare."""
        return self.as_modelled("independent", np.where(self._watch, self._seen, -1))

    def watching(self, population: pd.DataFrame, tally: Tally) -> ObservationModel:
        return TeamWatching(self, self.sightings, population, tally)

    def observers_at(self, places: Places) -> Watchers:
        return watchers_at(self.team, self.parameters, places)

    def observer_suffixes(self) -> Sequence[object]:
        return self.observers

    def by_subset(self, frame: pd.DataFrame, distance: Floats) -> Predictor:
        """The outputs of `TeamFunctions`."""
        nodes, places = self.recording.at(frame, distance)
        return Expression(TeamFunctions(self.observers_at(places), nodes.distance))

    def functions(self, frame: pd.DataFrame, distance: Floats) -> Predictor:
        """If anyone is off watch, it also says who is on, since averages are weighted by that."""
        by_subset, on_watch = self.by_subset(frame, distance), self.team.on_watch(frame).T

        def functions(theta: Floats) -> Values:
            found = by_subset(theta)
            own, up_to, others = found["own"], found["up_to"], found["others"] * on_watch
            shared = np.clip(own + others - up_to[-1], 0, np.minimum(own, others))
            results = {"p_team": up_to[-1]}
            for j, name in enumerate(self.observers):
                results[f"p_{name}"] = own[j]
                results[f"p_{name}_given_others"] = _ratio(shared[j], others[j])
                results[f"p_other_than_{name}"] = others[j]
                results[f"p_up_to_{name}"] = up_to[j]
            results["delta"] = _ratio(shared.sum(axis=0), (own * others).sum(axis=0))
            if not on_watch.all():
                results["several on watch"] = (on_watch.sum(axis=0) > 1).astype(float)
                for j, name in enumerate(self.observers):
                    results[f"{name} on watch"] = on_watch[j].astype(float)
            return results

        return functions

    def curves(self) -> dict[str, Curves]:
        """Each observer's detection, the team's as it grows, the conditional ones and δ."""
        names = self.observers
        lines = {"p_team": "Anyone on watch"} | {f"p_{name}": f"Observer {name}" for name in names}
        detection, dependence = (
            self.detection_curves(lines, _POINTS),
            self.dependence_curve(_POINTS),
        )
        detection.given = {f"p_{name}": f"{name} on watch" for name in names}
        dependence.given["delta"] = "several on watch"

        lines = {f"p_up_to_{name}": f"with {name} added" for name in names}
        lines[f"p_up_to_{names[0]}"] = f"Observer {names[0]}"
        team = self.over_distance("Probability that anyone detects", lines, _POINTS)
        team.caption = (
            "The team's probability of detection as observers are added, each for their own time "
            "on watch. Each adds less, since the groups that are left are the hardest to detect."
        )
        found = {"detection": detection, "team": team, "conditional": self._conditional()}
        return self.with_field_curves(found | {"dependence": dependence})

    def _conditional(self) -> Curves:
        window, curves = (
            self.window,
            self.over_distance(f"{PROBABILITY}, given another's", {}, _POINTS),
        )
        curves.caption = (
            "Each observer's probability of seeing what any other saw. The curves should follow "
            "the points."
        )
        edges = np.linspace(window.left, window.right, 6) if window.edges is None else window.edges
        for j, name in enumerate(self.observers):
            line, saw = f"p_{name}_given_others", self._seen[:, j]
            trials = self._watch[:, j] & (self._seen.sum(axis=1) > saw)
            curves.lines[line], curves.given[line] = f"Observer {name}", f"p_other_than_{name}"
            curves.points[line] = shares_by_bin(self.observed[trials], saw[trials], edges)
        return curves

    def in_order_of_deviation(self, thetas: Floats) -> Integers:
        """The draws, from the lowest mean deviation over the sightings to the highest."""
        frame = self.population.assign(distance=self.observed)
        log_sds = predictors_of(self.parameters, DEVIATION, frame.iloc[:: 1 + len(frame) // 200])
        return np.argsort(log_sds.mean(thetas), kind="stable")

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        """How much abundance rests on the deviation, and whether the integrals held."""
        warnings = self.quadrature_warnings(thetas)
        if not self.parameters.is_free(DEVIATION) or len(thetas) < 4:
            return Remarks([], warnings)
        quarters = np.array_split(posterior["n_covered"][self.in_order_of_deviation(thetas)], 4)
        note = (
            f"n_covered is {np.median(quarters[0]):,.0f} in the lowest quarter of {DEVIATION}'s "
            f"draws and {np.median(quarters[-1]):,.0f} in the highest. Detectability is taken to "
            "be normal, and no survey shows the groups that all observers are bound to miss."
        )
        if self._watch.sum(axis=1).max() <= 2:
            note += (
                f" Two observers say little about {DEVIATION}, so its prior matters: see "
                "sensitivity()."
            )
        return Remarks([note], warnings)

    def description(self) -> str:
        sampled = ["sampled detectability"] if self.latents else []
        return ", ".join([f"{len(self.observers)} observers", *sampled, *self.describe_distances()])

    def full_title(self) -> str:
        return f"{self.transects} survey by {len(self.observers)} observers"

    def methods(self) -> list[str]:
        return [
            f"A team of {len(self.observers)} observers searched independently.",
            "Each had a logistic detection function, and all shared a normal random effect for "
            "each group's detectability (Coull and Agresti, 1999).",
            *self.field_methods(),
        ]

    def redesign(self, changes: Mapping[str, Any]) -> Redesign:
        """A smaller team has the pilot's first observers. Any further one is like its first."""
        simulated = {name: value for name, value in changes.items() if name not in self.choices}
        team, table = self.observers, self.inputs.data.unrecorded()
        given = changes.get("observers", len(team))
        count = whole_number("vary['observers']", given, 2, MOST_OBSERVERS)
        if count == len(team):
            return Redesign(simulated)
        columns = column_names(changes.get("columns", self.spec.columns)) | {"on_watch": None}
        if table.has("detected"):
            data = _long_team(table, team, count)
        else:
            seen = [f"seen{name}" for name in team]
            watched = ~np.logical_and.reduce([table.blank(name) for name in seen[:count]])
            data = with_all_effort(table.cells, watched, table).copy()
            columns |= dict.fromkeys(seen[count:])
            for name in [name for name in SEEN if name not in seen][: max(count - len(team), 0)]:
                data[name] = data[table.require(seen[0])].array
                columns.pop(name, None)
        return Redesign(simulated | {"data": data, "columns": columns})

    @classmethod
    def placeholders(cls, spec: MultiObserverSpec, covariates: pd.DataFrame) -> pd.DataFrame:
        """The observers are the columns seen1, seen2, ... of `covariates` or of `columns`."""
        frame = super().placeholders(spec, covariates)
        given = single_headers(column_names(spec.columns))
        headers = {ours: theirs for ours, theirs in given.items() if ours in SEEN}
        frame = frame.rename(columns={theirs: ours for ours, theirs in headers.items()})
        for name in [n for n in SEEN if n in frame or headers.get(n)] or SEEN[:_USUAL_TEAM]:
            frame[name] = np.where(frame[name].isna(), np.nan, 1) if name in frame else 1
        return frame


def _ratio(above: Floats, below: Floats) -> Floats:
    """0 where there is nothing to condition on, as when an observer is alone on watch."""
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


def _long_team(table: Table, team: list[str], count: int) -> pd.DataFrame:
    """The pilot's table without some observers' rows, or with copies of the first one's."""
    header, who = table.require("observer"), table.labels("observer", optional=True)
    names = team[:count] + [f"{team[0]} copy {k + 1}" for k in range(count - len(team))]
    cells = table.cells.assign(**{header: who})
    copies = [cells[who == team[0]].assign(**{header: name}) for name in names[len(team) :]]
    kept = with_all_effort(cells, ~np.isin(who, team[count:]), table)
    data = pd.concat([kept, *copies], ignore_index=True)
    return data.assign(**{header: pd.Categorical(data[header].where(data[header] != ""), names)})
