"""The likelihood, as a case of the shared one in `distances/likelihood.py`.

Given a group's standard normal detectability ε, the observers on watch are independent:

    p_j(y, ε) = logistic(detection_j(y) + detectability_sd(y) ε).
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Flags, Floats, Integers
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters
from ...survey.expression import Array, Graph
from ..distances.integrals import Places
from ..distances.likelihood import Along, DistanceLikelihood, Lost, distinct_records
from ..distances.pair import logit_of
from ..distances.recording import through_knots
from .data import Team, TeamSightings

DEVIATION, LATENT, LATENT_DIM = "detectability_sd", "detectability", "animal"
NOBODY = -1  # in place of a position, for an observer off watch
_REACH, _STEPS = 5.5, 32  # of the trapezoid rule for ε


class Watchers(NamedTuple):
    """The `Observers` of a team. Inside, arrays are by (row, node, value of ε)."""

    logits: tuple[Along, ...]
    on_watch: tuple[Array, ...]  # 1 or 0, by row
    log_sd: Along
    epsilon: Array  # by (row, value): a quadrature rule, or the one value that was sampled
    weight: Array  # by value

    def given_epsilon(self, y: Tensor, seen: Sequence[Tensor] | None, lost: Lost) -> list[Tensor]:
        """For each observer, the probability of a sighting if `seen`, and otherwise of no record.

        With no `seen`, nobody has a record.
        """
        shift = pt.exp(self.log_sd(y))[:, :, None] * self.epsilon[:, None, :]
        outcomes = []
        for j, (logit, watching) in enumerate(zip(self.logits, self.on_watch, strict=True)):
            saw = pt.zeros((1, 1)) if seen is None else seen[j]
            sees_or_misses = pt.sigmoid((2 * saw - 1)[:, :, None] * (logit(y)[:, :, None] + shift))
            # Even an observer who would have seen it has no record if off watch, or if it is lost.
            kept = watching[:, None] if lost is None else watching[:, None] * (1 - lost[j])
            regardless = ((1 - saw) * (1 - kept))[:, :, None]
            outcomes.append(regardless + (1 - regardless) * sees_or_misses)
        return outcomes

    def _mean(self, given_epsilon: Tensor) -> Tensor:
        return (given_epsilon * self.weight).sum(axis=2)

    def history(self, y: Tensor, seen: tuple[Tensor, ...], lost: Lost) -> Tensor:
        return self._mean(pt.mul(*self.given_epsilon(y, seen, lost)))

    def counted(self, y: Tensor, lost: Lost) -> Tensor:
        return self._mean(1 - pt.mul(*self.given_epsilon(y, None, lost)))

    def each(self, y: Tensor, lost: Lost) -> list[Tensor]:
        return [self._mean(1 - none) for none in self.given_epsilon(y, None, lost)]


def watchers_at(team: Team, parameters: Parameters, places: Places) -> Watchers:
    """With ε averaged over."""
    frame, limit = places.frame, team.window.right
    on_watch = team.on_watch(frame)
    values = np.linspace(-_REACH, _REACH, team.recording.fineness * _STEPS + 1)
    density = np.exp(-(values**2) / 2)

    watched = places._replace(frame=team.without_watch(frame))
    logits = (
        logit_of(parameters, watched, team.observers, j, limit) for j in range(len(team.observers))
    )
    return Watchers(
        logits=tuple(logits),
        on_watch=tuple(on_watch.T.astype(float)),
        log_sd=places.along(parameters, DEVIATION, lambda rows, y: rows.assign(distance=y), limit),
        epsilon=np.tile(values, (len(frame), 1)),
        weight=density / density.sum(),
    )


def likelihood_graph(
    sightings: TeamSightings, parameters: Parameters, sampled: bool = False
) -> Graph:
    """The likelihood with ε averaged over, or else given the `sampled` ε in theta."""
    team, groups = sightings.team, (sightings.covariates, sightings.recorded, sightings.seen)
    of_groups = partial(_distances, team, parameters, sampled)
    return of_groups(*groups) if sampled else through_knots(team.recording, of_groups, *groups)


def _distances(
    team: Team,
    parameters: Parameters,
    sampled: bool,
    frame: pd.DataFrame,
    distance: Floats,
    seen: Flags,
) -> DistanceLikelihood:
    first, row = distinct_records(frame, distance, seen)
    if sampled:
        first = row = np.arange(len(frame))
    quadrature, places = team.recording.of_groups(parameters, frame.iloc[first], distance[first])
    watchers = watchers_at(team, parameters, places)
    if sampled:
        rows = Rows(parameters)
        epsilon = rows.predictors(rows.latent(LATENT)[:, None])
        watchers = watchers._replace(epsilon=epsilon, weight=np.ones(1))
    watching = partial(watchers_at, team, parameters)
    strip = team.recording.integrals(parameters, frame, team.observers, watching).at(first)
    columns = tuple(seen[first].T.astype(float))
    return DistanceLikelihood(quadrature, watchers, columns, strip, row)


class TeamFunctions(NamedTuple):
    """The probabilities that some of the observers detect a group, for each row at its distance."""

    watchers: Watchers
    distance: Array  # by (row, 1)

    def tensors(self) -> Tensors:
        """By (observer j, row): that j does, that any up to j do, and that any but j do."""
        watchers = self.watchers
        missed = pt.stack(watchers.given_epsilon(self.distance, None, None))[:, :, 0]
        others = [missed[np.arange(len(watchers.logits)) != j] for j in range(len(watchers.logits))]
        return {
            "own": pt.stack(watchers.each(self.distance, None))[:, :, 0],
            "up_to": ((1 - missed.cumprod(axis=0)) * watchers.weight).sum(axis=2),
            "others": ((1 - pt.stack([m.prod(axis=0) for m in others])) * watchers.weight).sum(
                axis=2
            ),
        }


def predictor_rows(
    team: Team, rows: Rows, frame: pd.DataFrame, distance: Floats
) -> tuple[Integers, Integers]:
    """Positions of the logits by (row, observer), or `NOBODY`, and of each row's log deviation."""
    on_watch = team.on_watch(frame)
    logits = np.full(on_watch.shape, NOBODY)
    for j, watching in enumerate(on_watch.T):
        if watching.any():
            logits[watching, j] = rows.add("detection", team.for_observer(frame, j, distance))
    return logits, rows.add(DEVIATION, frame.assign(distance=distance))
