"""The MRDS likelihood, as a case of the shared one in `distances/likelihood.py`.

Each function here says which observers watch, and at which covariates and distances. The
probabilities of their histories are in `distances/pair.py`, and the keys in `distances/keys.py`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensors
from ...data.arrays import Flags, Floats
from ...parameters.vector import Parameters
from ...survey.expression import LOG_LIKELIHOOD, Array, Graph
from ..distances.detection import DetectionModel
from ..distances.integrals import is_straight
from ..distances.keys import exponential, half_normal, uniform
from ..distances.likelihood import (
    DistanceLikelihood,
    Observers,
    OneObserver,
    Strip,
    distinct_records,
)
from ..distances.pair import Logistic
from ..distances.recording import RecordsBetweenKnots, Rule, chebyshev_weights, through_knots
from .data import MatchedSightings

_KNOTS = 48  # they give a logistic curve that falls by 15 logits to about 1e-9
_FEW_RECORDS = 100  # distinct ones, for which a rule with more nodes costs little


class WithTrials(NamedTuple):
    """A trial survey. Observer 1's distances, and the outcome of each trial that observer 2 set up.

    A trial's outcome is averaged over the true distances that its record allows.
    """

    distances: Graph
    counted: Array  # the positions of observer 1's groups among all
    trials: Array  # and those of the trials
    success: Array  # 1 or 0, by trial
    allowed: Strip  # the trials' true distances, and what weights them
    recapture: Logistic
    zeros: Array  # one for each group

    def tensors(self) -> Tensors:
        nodes = self.allowed.quadrature.nodes()
        weight = self.allowed.observers.counted(nodes.distance, None)
        logit = self.recapture.logit(nodes.distance)
        outcome = pt.sigmoid(pt.where(self.success[:, None], logit, -logit))
        of_trials = pt.log(nodes.integral(weight * outcome) / nodes.integral(weight))
        of_distances = self.distances.tensors()[LOG_LIKELIHOOD]
        return {
            LOG_LIKELIHOOD: self.zeros[self.counted].inc(of_distances)[self.trials].inc(of_trials)
        }


def _strip(form: DetectionModel, parameters: Parameters, rule: Rule) -> Strip:
    quadrature, places = rule
    return Strip(quadrature, form.watching(parameters, places))


def _distances(
    form: DetectionModel, parameters: Parameters, frame: pd.DataFrame, recorded: Floats, seen: Flags
) -> DistanceLikelihood:
    """The likelihood of counted groups with these covariates, distances and histories."""
    first, row = distinct_records(frame, recorded, seen)
    quadrature, places = form.recording.of_groups(
        parameters, frame.iloc[first], recorded[first], form.dependent_pair(parameters)
    )
    if form.key and form.recording.is_binned:  # as in R's mrds, recaptures are at the bins' middles
        places = places.standing_in(recorded[first, 0])
        if len(first) <= _FEW_RECORDS:
            quadrature = form.around_shoulder(parameters, (quadrature, places))[0]
    columns = tuple(seen[first].T.astype(float)) if form.is_paired else ()
    strip = form.counted(parameters, frame).at(first)
    if form.key is None or not form.recording.is_exact:
        return DistanceLikelihood(
            quadrature, form.watching(parameters, places), columns, strip, row
        )
    observers: Observers = OneObserver(uniform)
    if form.is_paired:
        observers = form.pair(parameters, places)._replace(key=uniform)
    key = form.key.at(parameters, places.frame)
    return DistanceLikelihood(quadrature, observers, columns, strip, row, key)


def likelihood_graph(sightings: MatchedSightings, parameters: Parameters) -> Graph:
    """Its output has a term for each group."""
    form, counted = sightings.form, sightings.counted
    groups = sightings.population, sightings.recorded[counted], sightings.seen[counted]
    distances = through_knots(form.recording, partial(_distances, form, parameters), *groups)
    if form.configuration != "trial":
        return distances

    trials = np.flatnonzero(sightings.seen[:, 1])
    frame, distance = sightings.covariates.iloc[trials], sightings.recorded[trials]
    quadrature, places = form.recording.of_groups(parameters, frame, distance)
    at_middles = places.standing_in(distance[:, 0]) if form.recording.is_binned else places
    return WithTrials(
        distances=distances,
        counted=np.flatnonzero(counted),
        trials=trials,
        success=sightings.seen[trials, 0].astype(float),
        allowed=_strip(form, parameters, (quadrature, places)),
        recapture=Logistic(form.logit(parameters, at_middles, 0)),
        zeros=np.zeros(len(counted)),
    )


def summed_at_knots(sightings: MatchedSightings, parameters: Parameters) -> Graph | None:
    """For a large survey, one term that is the sum of all, from a few distances for each history.

    It is None unless a group's term is so smooth in its distance that a polynomial gives it.
    """
    form, distance = sightings.form, sightings.distance
    recording, key = form.recording, form.key
    is_smooth = key is None or key.function in (half_normal, exponential, uniform)
    is_smooth &= "dependence" not in parameters.blocks and is_straight(parameters)
    if not (is_smooth and recording.is_exact and recording.is_plain and np.ptp(distance)):
        return None
    first, kind = distinct_records(sightings.covariates, 0 * distance, sightings.seen)
    if len(np.unique(distance)) < 4 * _KNOTS * len(first):
        return None
    knots, weights = chebyshev_weights(distance, _KNOTS)
    summed = np.column_stack([np.bincount(kind, column) for column in weights.T]).ravel()
    at = np.repeat(first, _KNOTS)
    covariates = sightings.covariates.iloc[at].reset_index(drop=True)
    fewer = MatchedSightings(form, np.tile(knots, len(first)), sightings.seen[at], covariates)

    def log_densities(groups: MatchedSightings) -> Floats:
        """At points this is not smooth at 0, so it is put in exactly."""
        logs, counted = np.zeros(len(groups.distance)), groups.counted
        logs[counted] = recording.window.log_density(groups.distance[counted], form.radial)
        return logs

    offset = log_densities(sightings).sum() - summed @ log_densities(fewer)
    terms = likelihood_graph(fewer, parameters)
    return RecordsBetweenKnots(terms, np.arange(len(at))[None], summed[None], np.array([offset]))
