"""The likelihood of two observers' unmatched records.

Groups are a Poisson process with density D. At the true distance y they have the histories c10, c01
and c11 of `distances/pair.py`. Observer j writes down r with the density K_j(r | y), and it is
inside the window with the probability A_j. The intensities of what is written down are

    observer 1 alone    D ∫ K1 (c10 + c11 (1 - A2)) dy
    both                D φ(gap along the line) ∫ K1 K2 c11 P(their sides | y) dy

and `pairings/formula.py` sums over the pairings. The classes are records: see
`survey/expression.py`.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.curves import predictors_of
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters
from ...survey.expression import LOG_LIKELIHOOD, Array
from ..distances.along import Places
from ..distances.formula import Quadrature, StripFigures, distinct_records
from ..distances.pair import Pair, pair_at
from ..pairings.formula import GROUPS_PER_AREA, Pairings, Strata, log_normal_density
from ..pairings.pairs import Pairs
from ..pairings.strata import EFFECT
from ..pairings.stretches import Stretches
from .parameters import DENSITY, OFFSET, SIDE, SPREAD
from .survey import ObserverSurvey

AVERAGES = ("p_detect", "g0", "esw", "esw_observer")


class Density(NamedTuple):
    """D by cell."""

    log_density: Array
    strata: Strata

    def tensors(self) -> Tensors:
        return {GROUPS_PER_AREA: pt.exp(self.log_density) * self.strata.relative()}


class Population(NamedTuple):
    """The groups in the strip, and how detectable they are. See `Conditions` for the indices."""

    density: Density
    area: Array  # by cell
    figures: StripFigures  # by row of conditions
    row: Array
    class_of_cell: Array
    records: Array | None  # how many are of each kind, if there are several kinds

    def tensors(self) -> Tensors:
        """Averages over the strip, each kind's share `mix`, and `p` by (class of cell, kind)."""
        density, figures = self.density.tensors(), self.figures.tensors()
        groups = self.area * density[GROUPS_PER_AREA]
        share = pt.zeros((self.row.shape[0],))[self.class_of_cell].inc(groups / groups.sum())
        mix = pt.ones(1)
        if self.records is not None:  # the shares that would give each kind its number of records
            records_each = figures["esw_observer"].sum(axis=1)[self.row]
            mix = self.records / (share[:, None] * records_each).sum(axis=0)
            mix /= mix.sum()
        weight = pt.zeros_like(figures["g0"])[self.row].inc(share[:, None] * mix[None, :])
        averages = {name: (figures[name].T * weight).sum(axis=-1) for name in AVERAGES}
        by_kind = {"mix": mix, "p": figures["p_detect"][self.row]}
        return density | averages | by_kind | {"n_covered": groups.sum()}


class Singles(NamedTuple):
    """The records, each as its group's only one. Those that are alike share a row."""

    quadrature: Quadrature
    observers: Pair
    by_first: Array  # 1 or 0, by row
    row: Array  # by record

    def log_density(self) -> Tensor:
        """log ∫ K1 (c10 + c11 (1 - A2)) π dy, or the same for observer 2."""
        nodes = self.quadrature.nodes()
        first_only, second_only, _ = self.observers.as_recorded(nodes.distance, nodes.lost)
        alone = pt.where(self.by_first[:, None], first_only, second_only)
        return pt.log(nodes.integral(alone))[self.row]


class Duplicates(NamedTuple):
    """The candidate pairs, each as the two records of one group."""

    quadrature: Quadrature
    observers: Pair
    sides: Array  # by row: 1 if they agree, -1 if they do not, and 0 if one is not known
    log_side_sd: Array | None
    row: Array  # by pair, as are the rest
    gap: Array
    offset: Array
    log_position_sd: Array

    def log_density(self) -> Tensor:
        """log φ(gap) ∫ K1 K2 c11 P(their sides | y) π dy."""
        nodes = self.quadrature.nodes()
        agreement = self.sides[:, None]
        if self.log_side_sd is not None:  # each gives the wrong side with probability Φ(-y / sd)
            sd = pt.exp(self.log_side_sd)[:, None]
            agreement *= pt.erf(nodes.distance / (sd * math.sqrt(2))) ** 2
        both = self.observers.histories(nodes.distance).both * (1 + agreement) / 2
        spread = pt.exp(self.log_position_sd) * math.sqrt(2)
        along = log_normal_density(self.gap - self.offset, spread)
        return along + pt.log(nodes.integral(both) + 1e-300)[self.row]


class UnmatchedLikelihood(NamedTuple):
    """The log-likelihood of each stretch of line."""

    population: Population
    singles: Singles
    duplicates: Duplicates
    pairings: Pairings
    available: Array  # by cell: the share of the groups that could be detected at all
    cell: Array  # by record
    kind: Array
    window: Array  # its width on one side, which is 1 / π
    width: Array  # of the strip that is watched

    def tensors(self) -> Tensors:
        groups, pairings = self.population.tensors(), self.pairings
        density, mix = groups[GROUPS_PER_AREA] * self.available, groups["mix"]
        log_groups = pt.log(density[self.cell] * mix[self.kind] * self.window)
        log_alone = log_groups + self.singles.log_density()
        log_twice = log_groups[pairings.first] + self.duplicates.log_density()
        log_weight = pairings.log_weights(log_alone, log_twice)
        p_detect = (groups["p"] * mix[None, :]).sum(axis=1)[self.population.class_of_cell]
        terms = pairings.log_likelihood(log_alone, log_weight, density * self.width * p_detect)
        return groups | {LOG_LIKELIHOOD: terms, "log_weight": log_weight}


def watching(survey: ObserverSurvey, parameters: Parameters, places: Places) -> Pair:
    """The two observers at given covariates."""
    return pair_at(parameters, places, survey.observers, survey.recording.window.right)


def figures_record(
    survey: ObserverSurvey, parameters: Parameters, frame: pd.DataFrame
) -> StripFigures:
    """The strip's figures for each row of `frame`."""
    return survey.recording.figures(parameters, frame, partial(watching, survey, parameters))


def density_record(survey: ObserverSurvey, parameters: Parameters) -> Density:
    """Without effects for the strata they are zero, so that the formula is the same."""
    rows, weights = Rows(parameters), survey.stratum_weight
    per_distance = -math.log(parameters.units.area_factor())
    density = rows.add(DENSITY, survey.cells.covariates, offset=per_distance)
    effects = rows.latent(EFFECT) if EFFECT in parameters.blocks else rows.constant(0 * weights)
    strata = Strata(rows.predictors(effects), weights, survey.cell_stratum.astype(np.int64))
    return Density(rows.predictors(density), strata)


def population_record(survey: ObserverSurvey, parameters: Parameters) -> Population:
    """That of the survey's own cells."""
    frame, row, class_of_cell = survey.conditions
    records = np.bincount(survey.kind).astype(float) if len(survey.kinds) > 1 else None
    density, figures = density_record(survey, parameters), figures_record(survey, parameters, frame)
    return Population(density, survey.cell_area, figures, row, class_of_cell, records)


def _distinct(
    survey: ObserverSurvey, parameters: Parameters, record: Integers, recorded: Floats, mark: Floats
) -> tuple[Quadrature, Pair, Floats, Integers]:
    """The rule, the observers and the `mark` for each distinct row, and each entry's row.

    An entry has the covariates of a `record`, and distances `recorded` by (entry, observer).
    """
    frame = survey.conditions.frame.iloc[survey.condition[record]]
    first, row = distinct_records(frame, recorded, mark)
    quadrature, places = survey.recording.of_groups(parameters, frame.iloc[first], recorded[first])
    return quadrature, watching(survey, parameters, places), mark[first], row


def likelihood_record(
    survey: ObserverSurvey, parameters: Parameters, pairs: Pairs, stretches: Stretches
) -> UnmatchedLikelihood:
    """A pair has the covariates of observer 1's record."""
    found, cell, first, second = survey.found, survey.detection_cell, pairs.first, pairs.second
    own = np.where(found.observer[:, None] == [0, 1], survey.distance[:, None], np.nan)
    singles = _distinct(survey, parameters, np.arange(len(found)), own, 1.0 - found.observer)
    both = np.column_stack([survey.distance[first], survey.distance[second]])
    agreement = survey.side[first] * survey.side[second]
    quadrature, observers, sides, row = _distinct(survey, parameters, first, both, agreement)
    side_sd = None
    if SIDE in parameters.blocks:
        side_sd = predictors_of(parameters, SIDE, pd.DataFrame(index=range(len(sides))))
    of_pairs = survey.cells.covariates.iloc[cell[first]]
    duplicates = Duplicates(
        quadrature=quadrature,
        observers=observers,
        sides=sides,
        log_side_sd=side_sd,
        row=row,
        gap=found.position[second] - found.position[first],
        offset=predictors_of(parameters, OFFSET, of_pairs),
        log_position_sd=predictors_of(parameters, SPREAD, of_pairs),
    )
    width = float(survey.width[0])
    return UnmatchedLikelihood(
        population=population_record(survey, parameters),
        singles=Singles(*singles),
        duplicates=duplicates,
        pairings=Pairings.of(pairs, stretches),
        available=survey.available[survey.cells.transect],
        cell=cell,
        kind=survey.kind,
        window=width / survey.sides_watched,
        width=width,
    )
