"""The likelihood of two observers' unmatched records.

Groups are a Poisson process with density D. At the true distance y they have the histories c10, c01
and c11 of `distances/pair.py`. Observer j writes down r with the density K_j(r | y), and it is
inside the window with the probability A_j. The intensities of what is written down are

    observer 1 alone    D ∫ K1 (c10 + c11 (1 - A2)) dy
    both                D φ(gap along the line) ∫ K1 K2 c11 P(their sides | y) dy

and `pairings/likelihood.py` sums over the pairings. A gradient multiplies each integrand.
"""

import math
from typing import NamedTuple

import pytensor.tensor as pt

from ...backend.kernel_op import Tensor, Tensors
from ...survey.expression import LOG_LIKELIHOOD, Array
from ..distances.likelihood import Quadrature, StripFigures
from ..distances.pair import Pair
from ..pairings.likelihood import (
    AVERAGES,
    GROUPS_PER_AREA,
    GroupDensity,
    Pairings,
    log_normal_density,
)


class GroupsInStrip(NamedTuple):
    """The groups in the strip, and how detectable they are. See `Conditions` for the indices."""

    density: GroupDensity
    area: Array  # by cell
    figures: StripFigures  # by row of conditions
    row: Array
    class_of_cell: Array
    records: Array | None  # how many are of each kind, if there are several kinds

    def tensors(self) -> Tensors:
        """Averages over the strip, each kind's share `mix`, and `p` by (class of cell, kind)."""
        figures, groups = self.figures.tensors(), self.area * self.density()
        p = figures.get("p", figures["p_detect"])
        # Under a habitat gradient, the strip's density is not the region's.
        crowding = (p / figures["p_detect"])[self.row] if "p" in figures else 1.0
        share = pt.zeros((self.row.shape[0],))[self.class_of_cell].inc(groups / groups.sum())
        mix = pt.ones(1)
        if self.records is not None:  # the shares that would give each kind its number of records
            records_each = figures["esw_observer"].sum(axis=1)[self.row] * crowding
            mix = self.records / (share[:, None] * records_each).sum(axis=0)
            mix /= mix.sum()
        by_kind = share[:, None] * mix[None, :]
        weight = pt.zeros_like(figures["g0"])[self.row].inc(by_kind)
        averages = {
            name: (figures[name].T * weight).sum(axis=-1) for name in AVERAGES if name in figures
        }
        n_covered = groups.sum() * (by_kind * crowding).sum()
        found = {"mix": mix, "p": p[self.row], "n_covered": n_covered}
        return averages | found | {GROUPS_PER_AREA: self.density()}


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

    population: GroupsInStrip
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
        of_record = self.population.class_of_cell[self.cell], self.kind
        # The integrals below are relative to a key's peak, and hold any gradient as it stands.
        level = pt.as_tensor(self.population.figures.level_of_counts())
        level = level[self.population.row[of_record]] if level.ndim else level
        log_groups = pt.log(density[self.cell] * mix[self.kind] * self.window * level)
        log_alone = log_groups + self.singles.log_density()
        log_twice = log_groups[pairings.first] + self.duplicates.log_density()
        log_weight = pairings.log_weights(log_alone, log_twice)
        p_detect = (groups["p"] * mix[None, :]).sum(axis=1)[self.population.class_of_cell]
        terms = pairings.log_likelihood(log_alone, log_weight, density * self.width * p_detect)
        return groups | {
            LOG_LIKELIHOOD: terms,
            "log_weight": log_weight,
            "p_seen": groups["p"][of_record],
        }
