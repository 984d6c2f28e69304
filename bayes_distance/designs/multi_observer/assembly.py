"""From the arguments of `MultiObserver` to a `Survey`."""

from functools import partial

import numpy as np
import pandas as pd

from ...abundance.density.exposure import Exposure, goes_with_transects, read_exposure
from ...abundance.density.terms import declare_density
from ...abundance.tally import Tally
from ...data.arrays import Flags, Floats
from ...data.columns import SEEN
from ...data.effort import Effort
from ...data.errors import InputError, choice
from ...data.summary import DataSummary
from ...data.table import Table, column_names, single_headers
from ...parameters.vector import Values, parse_formulas
from ...survey.records import Labels
from ...survey.survey import Design, SampledLatents, Survey
from ..distances.assembly import Counts, Matched, open_inputs, placeholder_groups
from ..distances.covariates import read_group_covariates
from ..field_errors.model import require_identified_gradient
from . import accelerator
from .data import HISTORY, WatchedGroups, read_groups
from .detectability import detectability_of, is_accelerated
from .formula import figures_record, watchers_at
from .parameters import LATENT, LATENT_DIM, SD, build_parameters, check_formulas, declare
from .planning import CHOICES, redesign
from .predictions import TeamPredictions
from .review import review
from .sightings import Team, TeamSightings, with_watch
from .simulation import Observers
from .spec import MultiObserverSpec
from .teams import as_cells, disagreement, listed_teams, of_present, shown_teams
from .warnings import review_histories

_USUAL_TEAM = 3  # for a simulation that says nothing of its observers


def assemble(spec: MultiObserverSpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    is_sampled = choice("latent", spec.latent, ("marginal", "sampled")) == "sampled"
    inputs, data_summary = open_inputs(spec, placeholders)
    table = inputs.data
    groups = read_groups(table, data_summary.warnings)
    matched = Matched.read(
        spec, inputs, data_summary, groups, placeholders, teams=True, may_differ=True
    )
    chosen, effort = matched.chosen, matched.effort
    present = _present_observers(groups, matched)
    observers = np.array(groups.observers)[present].tolist()
    team = Team(observers, matched.recording(False, observers))
    seen, on_watch = chosen.seen[:, present], groups.on_watch[chosen.positions][:, present]
    if not placeholders:
        review_histories(team.observers, seen, on_watch, table.name, data_summary)
    tally = matched.tally(groups.seen.any(axis=1))

    declared, density = (
        [*declare(spec.priors), *team.recording.field.declared],
        declare_density(spec, tally),
    )
    formulas = parse_formulas(declared, density.other_formulas)
    check_formulas(formulas)
    field = matched.field(team.recording, observers, formulas)
    covariates = read_group_covariates(formulas, table, chosen.rows[:, present], effort, HISTORY)
    teams = _teams(spec, table, groups, present, effort, data_summary, placeholders)
    ever_off = ~(on_watch if teams is None else np.vstack([on_watch, teams])).all(axis=0)
    covariates = with_watch(covariates, on_watch, ever_off)
    own = None if chosen.own is None else chosen.own[:, present]
    sightings = TeamSightings(team, chosen.distance, seen, covariates, own)
    exposure = (
        _exposure(sightings, teams, ever_off, tally, data_summary) if density.declared else None
    )
    observations = matched.observations
    parameters = build_parameters(
        sightings,
        declared,
        formulas,
        density,
        field,
        sightings.covariates.iloc[:0] if exposure is None else exposure.unsighted,
        spec.priors,
        inputs.units,
        sampled=observations if is_sampled else None,
        check=not placeholders,
    )

    if on_watch.sum(axis=1).max() < 3 and parameters.is_free(SD):
        other_ways = f"three or more observers, or two with {SD} fixed"
        require_identified_gradient(spec, team.recording.field, parameters, other_ways)

    detectability, latents = detectability_of(sightings, parameters, field.outside), None
    marginal = accelerator.contributions(sightings, parameters) if is_accelerated(team) else None
    if is_sampled:
        given = detectability_of(sightings, parameters, field.outside, sampled=True)
        latents = SampledLatents(given.likelihood, given.pointwise)
    counts = None
    if exposure is not None:
        kernels = partial(accelerator.with_counts, team, parameters)
        counts = Counts(
            density=density,
            exposure=exposure,
            accelerator=kernels if is_accelerated(team) else None,
            written={} if teams is None else {"on_watch": as_cells(teams, team.observers)},
        )
    settings = [f"{len(team.observers)} observers"] + ["sampled detectability"] * is_sampled
    return matched.survey(
        DESIGN,
        settings=settings,
        field=field,
        labels=Labels(
            observations, team.observers, {LATENT: (LATENT_DIM,)}, {LATENT_DIM: observations}
        ),
        parameters=parameters,
        tally=tally,
        population=sightings.covariates,
        detectability=detectability,
        observers_at=partial(watchers_at, team, parameters),
        figures_of=partial(figures_record, team, parameters),
        observation_model_of=partial(Observers, sightings, parameters, matched.wants_long_form()),
        counts=counts,
        own_results=None if is_sampled or marginal is None else partial(_detectabilities, marginal),
        latents=latents,
        predictions=TeamPredictions(sightings, parameters, inputs.units.distance),
        review=partial(review, sightings, parameters, marginal),
        modelled=partial(_modelled, sightings, observations),
    )


def _teams(
    spec: MultiObserverSpec,
    table: Table,
    groups: WatchedGroups,
    present: Flags,
    effort: Effort | None,
    data_summary: DataSummary,
    placeholders: bool,
) -> Flags | None:
    """Who was on watch by (transect, observer), if the counts need that and the tables show it."""
    if effort is None:
        return None
    teams = listed_teams(table, groups, effort)
    if teams is None:
        teams = None if placeholders else shown_teams(groups, effort)
    elif not placeholders and (problem := disagreement(table, groups, effort, teams)):
        if spec.models_counts:
            raise InputError(problem)
        data_summary.warnings.append(problem)
    if teams is None or not spec.models_counts:
        return None
    teams = of_present(teams, groups.observers, present, effort)
    return None if teams.all() else teams


def _exposure(
    sightings: TeamSightings,
    teams: Flags | None,
    ever_off: Flags,
    tally: Tally,
    data_summary: DataSummary,
) -> Exposure:
    """What the counts need p at. With no `teams`, who is on watch is averaged over."""
    if teams is not None:
        data_summary.notes.append(
            "Each transect's count is modelled for the team that searched it."
        )
        known = with_watch(pd.DataFrame(index=range(len(teams))), teams, ever_off)
        return read_exposure(tally, sightings.covariates, data_summary, known=known)
    team = np.unique(sightings.on_watch, axis=0, return_inverse=True)[1].ravel()
    if goes_with_transects(team, tally.transect):
        data_summary.warnings.append(
            "Who is on watch differs between transects, but not every transect has one known "
            "team, so each is given the survey's mix. Where the team was small, density will seem "
            "low. Give every transect, empty ones included, a column 'on_watch' such as "
            f"{'+'.join(sightings.team.observers[:2])}, and cut it where the team changed."
        )
    return read_exposure(tally, sightings.covariates, data_summary)


def _present_observers(groups: WatchedGroups, matched: Matched) -> Flags:
    """Which observers were on watch for any of the groups that are used."""
    chosen, source, data_summary = matched.chosen, matched.inputs.data.name, matched.data_summary
    matched.require_sightings(chosen.seen.any(axis=1))
    present = groups.on_watch[chosen.positions].any(axis=0)
    if present.sum() < 2:
        raise InputError(
            f"{source}: only one observer was ever on watch. Write 1 or 0 for the others, or use "
            "MRDS with a key."
        )
    for name in np.array(groups.observers)[~present]:
        data_summary.notes.append(f"Observer {name} was never on watch, and is left out.")
    return present


def _detectabilities(
    marginal: accelerator.Contributions,
    thetas: Floats,
    results: Values,
    rng: np.random.Generator | None,
) -> Values:
    """The design's `OwnResults`, where detectability was not sampled."""
    return marginal.detectabilities(thetas, rng)


def _modelled(sightings: TeamSightings, observations: list[str]) -> list[object]:
    """With two observers who are always on watch, this is what MRDS gives, so fits compare."""
    team, histories = sightings.team, np.where(sightings.on_watch, sightings.seen, -1)
    groups = sorted(zip(observations, sightings.distance.tolist(), histories.tolist(), strict=True))
    return ["independent", team.radial, team.window.terms(), groups]


def placeholders(spec: MultiObserverSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """A sighting in the middle of the window for each row of `covariates`.

    The observers are the columns seen1, seen2, ... of `covariates`, or those that `columns` names.
    """
    frame = placeholder_groups(spec, covariates)
    named = single_headers(column_names(spec.columns))
    headers = {ours: theirs for ours, theirs in named.items() if ours in SEEN}
    frame = frame.rename(columns={theirs: ours for ours, theirs in headers.items()})
    for name in [n for n in SEEN if n in frame or headers.get(n)] or SEEN[:_USUAL_TEAM]:
        frame[name] = np.where(frame[name].isna(), np.nan, 1) if name in frame else 1
    return frame


DESIGN = Design(
    name="multi_observer",
    label="MultiObserver",
    title="multi-observer distance survey",
    spec=MultiObserverSpec,
    assemble=assemble,
    placeholders=placeholders,
    summarised=("effective_radius",),
    choices=CHOICES,
    redesign=redesign,
)
