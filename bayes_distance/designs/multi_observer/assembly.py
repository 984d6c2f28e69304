"""From the arguments of `MultiObserver` to a `Survey`."""

from functools import partial

import numpy as np
import pandas as pd

from ...abundance.density.exposure import Exposure, goes_with_transects, read_exposure
from ...abundance.density.joining import Counting, with_counts
from ...abundance.density.terms import declare_density
from ...abundance.population import StripSimulator
from ...abundance.tally import Sightings, Tally, read_tally
from ...abundance.weighting import Weighting
from ...data.arrays import Flags, Floats
from ...data.columns import SEEN
from ...data.effort import Effort, read_effort
from ...data.errors import InputError, choice
from ...data.table import Table, column_names, single_headers
from ...data.units import Units
from ...parameters.vector import Values, parse_formulas
from ...survey.inputs import Inputs, check_columns, column_lines, object_labels, read_inputs
from ...survey.records import Account, Labels
from ...survey.survey import Design, SampledLatents, Survey
from ..distances.covariates import read_group_covariates
from ..distances.integrals import effective_radius
from ..distances.selection import (
    Selection,
    require_one_transect,
    select,
    unmeasured_sightings,
    with_distance_truncation,
)
from ..distances.window import read_window
from .cautions import review_histories
from .counts import team_with_counts
from .data import HISTORY, WatchedGroups, read_groups
from .likelihood import Contributions, TeamDetectability, contributions, log_chances
from .parameters import LATENT, LATENT_DIM, build_parameters, check_formulas, declare
from .predictions import TeamPredictions
from .review import review
from .sightings import Team, TeamSightings, with_watch
from .simulation import Observers
from .spec import MultiObserverSpec
from .teams import as_cells, disagreement, listed_teams, of_present, shown_teams

_USUAL_TEAM = 3  # for a simulation that says nothing of its observers


def assemble(spec: MultiObserverSpec, placeholders: bool) -> Survey:
    """Read the data, declare the parameters, and join the parts."""
    inputs, account = read_inputs(spec), Account()
    table = inputs.data
    is_sampled = choice("latent", spec.latent, ("marginal", "sampled")) == "sampled"
    if not placeholders:
        account.cautions += check_columns(spec, inputs)
    groups = read_groups(table, account.cautions)
    effort = read_effort(
        table,
        inputs.effort_tables,
        inputs.units,
        not spec.radial,
        account.cautions,
        subset=True,
        teams=True,
    )
    chosen = select(spec, inputs, groups, None, account, placeholders)
    present = _present_observers(groups, chosen, table.name, account)
    team = Team(np.array(groups.observers)[present].tolist(), chosen.window, spec.radial)
    seen, on_watch = chosen.seen[:, present], groups.on_watch[chosen.positions][:, present]
    if not placeholders:
        review_histories(team.observers, seen, on_watch, table.name, account)
    tally = _tally(spec, inputs, effort, groups, chosen, account)

    declared, density = declare(spec.priors), declare_density(spec, tally)
    formulas = parse_formulas(declared, density.other_formulas)
    check_formulas(formulas)
    covariates = read_group_covariates(formulas, table, chosen.rows[:, present], effort, HISTORY)
    teams = _teams(spec, table, groups, present, effort, account, placeholders)
    ever_off = ~(on_watch if teams is None else np.vstack([on_watch, teams])).all(axis=0)
    covariates = with_watch(covariates, on_watch, ever_off)
    sightings = TeamSightings(team, chosen.distance, seen, covariates)
    exposure = _exposure(sightings, teams, ever_off, tally, account) if density.declared else None
    observations = object_labels(table, chosen.rows[:, 0])
    parameters = build_parameters(
        sightings,
        declared,
        formulas,
        density,
        sightings.covariates.iloc[:0] if exposure is None else exposure.unsighted,
        spec.priors,
        inputs.units,
        sampled=observations if is_sampled else None,
        check=not placeholders,
    )

    detectability, latents = TeamDetectability(sightings, parameters), None
    marginal = detectability.marginal
    if is_sampled:
        given = contributions(sightings, parameters, sampled=True)
        latents = SampledLatents(given.likelihood, given.pointwise)
    own_results = partial(_own_results, team, None if is_sampled else marginal)
    long_form = groups.long or (placeholders and bool({"observer", "detected"} & {*inputs.columns}))
    observers = Observers(sightings, sightings.covariates, parameters, tally, long_form)
    account.columns += column_lines(inputs)
    survey = Survey(
        design=DESIGN,
        spec=with_distance_truncation(spec, chosen.window),
        inputs=inputs,
        effort=effort,
        description=_describe(team, is_sampled, inputs.units),
        account=account,
        labels=Labels(
            observations, team.observers, {LATENT: (LATENT_DIM,)}, {LATENT_DIM: observations}
        ),
        parameters=parameters,
        likelihood=marginal.likelihood,
        latents=latents,
        estimator=Weighting(tally, detectability, own_results),
        simulator=StripSimulator(
            inputs=inputs,
            tally=tally,
            covariates=sightings.covariates,
            detectability=detectability,
            watching=observers,
            placeholders=placeholders,
        ),
        predictions=TeamPredictions(sightings, parameters, inputs.units.distance),
        review=partial(review, sightings, parameters, marginal),
        modelled=partial(_modelled, sightings, observations),
    )
    if exposure is None:
        return survey
    counting = Counting(
        exposure=exposure,
        chances=log_chances(team, parameters, exposure.rows),
        kernel=team_with_counts,
        rows=chosen.rows[:, 0],
        watching_of=observers.of,
        latents_kernel=team_with_counts,
        written={} if teams is None else {"on_watch": as_cells(teams, team.observers)},
    )
    return with_counts(survey, density, counting)


def _teams(
    spec: MultiObserverSpec,
    table: Table,
    groups: WatchedGroups,
    present: Flags,
    effort: Effort | None,
    account: Account,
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
        account.cautions.append(problem)
    if teams is None or not spec.models_counts:
        return None
    teams = of_present(teams, groups.observers, present, effort)
    return None if teams.all() else teams


def _exposure(
    sightings: TeamSightings, teams: Flags | None, ever_off: Flags, tally: Tally, account: Account
) -> Exposure:
    """What the counts need p at. With no `teams`, who is on watch is averaged over."""
    if teams is not None:
        account.notes.append("Each transect's count is modelled for the team that searched it.")
        known = with_watch(pd.DataFrame(index=range(len(teams))), teams, ever_off)
        return read_exposure(tally, sightings.covariates, account, known=known)
    team = np.unique(sightings.on_watch, axis=0, return_inverse=True)[1].ravel()
    if goes_with_transects(team, tally.transect):
        account.cautions.append(
            "Who is on watch differs between transects, but not every transect has one known "
            "team, so each is given the survey's mix. Where the team was small, density will seem "
            "low. Give every transect, empty ones included, a column 'on_watch' such as "
            f"{'+'.join(sightings.team.observers[:2])}, and cut it where the team changed."
        )
    return read_exposure(tally, sightings.covariates, account)


def _present_observers(
    groups: WatchedGroups, chosen: Selection, source: str, account: Account
) -> Flags:
    """Which observers were on watch for any of the groups that are used."""
    if not len(chosen.rows):
        raise InputError(
            f"{source}: no sighting lies between {chosen.window.left:g} and "
            f"{chosen.window.right:g}. Check `truncation`, and the distances' unit."
        )
    present = groups.on_watch[chosen.positions].any(axis=0)
    if present.sum() < 2:
        raise InputError(
            f"{source}: only one observer was ever on watch. Write 1 or 0 for the others, or use "
            "MRDS with a key."
        )
    for name in np.array(groups.observers)[~present]:
        account.notes.append(f"Observer {name} was never on watch, and is left out.")
    return present


def _tally(
    spec: MultiObserverSpec,
    inputs: Inputs,
    effort: Effort | None,
    groups: WatchedGroups,
    chosen: Selection,
    account: Account,
) -> Tally:
    """The groups that abundance rests on, with and without a distance."""
    if groups.long:
        require_one_transect(inputs.data, chosen.rows, effort)
    unmeasured = unmeasured_sightings(inputs.data, groups, groups.seen.any(axis=1), account)
    modelled = Sightings(chosen.sizes, chosen.rows[:, 0])
    strip = chosen.window.area(spec.radial)
    return read_tally(spec, inputs, effort, strip, modelled, unmeasured, account)


def _own_results(
    team: Team,
    marginal: Contributions | None,
    thetas: Floats,
    results: Values,
    rng: np.random.Generator | None,
) -> Values:
    """The effective radius at points, and each group's detectability unless it was sampled."""
    own = effective_radius(team.window, thetas, results, rng) if team.radial else {}
    return own if marginal is None else own | marginal.detectabilities(thetas, rng)


def _describe(team: Team, is_sampled: bool, units: Units) -> str:
    sampled = ", sampled detectability" if is_sampled else ""
    return f"{len(team.observers)} observers{sampled}, {team.window.describe(team.radial, units)}"


def _modelled(sightings: TeamSightings, observations: list[str]) -> object:
    """With two observers who are always on watch, this is what MRDS gives, so fits compare."""
    team, histories = sightings.team, np.where(sightings.on_watch, sightings.seen, -1)
    groups = sorted(zip(observations, sightings.distance.tolist(), histories.tolist(), strict=True))
    return ["independent", team.radial, team.window.terms(), groups]


def placeholders(spec: MultiObserverSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """A sighting in the middle of the window for each row of `covariates`.

    The observers are the columns seen1, seen2, ... of `covariates`, or those that `columns` names.
    """
    window = read_window(spec, Units(spec.units), None)
    frame = covariates.assign(object=covariates.index, distance=(window.left + window.right) / 2)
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
)
