"""The one choice between the formula and its accelerator."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from ...parameters.vector import Parameters
from ...survey.expression import Record
from ..distances.detectability import DistanceDetectability, FormulaStrips, Strips
from ..field_errors.outside import OutsideData, joined_record
from . import accelerator
from .formula import figures_record, likelihood_record
from .sightings import Team, TeamSightings


def is_accelerated(team: Team) -> bool:
    """Whether the hand-written kernel covers this model."""
    return team.recording.is_plain


def strips_of(team: Team, parameters: Parameters, frame: pd.DataFrame) -> Strips:
    """The strip's figures for each row of `frame`."""
    if is_accelerated(team):
        return accelerator.Strips(team, parameters, frame)
    return FormulaStrips(partial(figures_record, team, parameters), frame)


def detectability_of(
    sightings: TeamSightings,
    parameters: Parameters,
    outside: Sequence[OutsideData],
    sampled: bool = False,
) -> DistanceDetectability:
    """The likelihood with ε averaged over, or else given the `sampled` ε in theta."""
    team = sightings.team

    def record_at(fineness: int) -> Record:
        finer = replace(team, recording=replace(team.recording, fineness=fineness))
        own = likelihood_record(replace(sightings, team=finer), parameters, sampled)
        return joined_record(own, outside, parameters)

    strips = strips_of(team, parameters, sightings.covariates)
    on_watch = sightings.on_watch.astype(float)
    if isinstance(strips, FormulaStrips):
        return DistanceDetectability.of_formula(record_at, strips, on_watch=on_watch)
    terms = accelerator.contributions(sightings, parameters, sampled)
    return DistanceDetectability(terms.likelihood, terms, strips, on_watch)
