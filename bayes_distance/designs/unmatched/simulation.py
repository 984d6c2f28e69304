"""Scatter groups along the line, let two observers write them down, and summarise the lists."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.population import donors_of_their_own
from ...data.arrays import Floats, Integers
from ...parameters.curves import predictors_of
from ...parameters.predictors import Predictors
from ...survey.distributions import share
from ...survey.interfaces import Replicate
from ..distances.detection import draw_histories
from ..distances.simulation import AtAnyDistances, Placement, distance_statistics, shares_by_third
from ..pairings.likelihood import GROUPS_PER_AREA
from ..pairings.line import NUMBERED, Detections
from ..pairings.simulation import (
    LineSimulator,
    median_of,
    on_transects,
    summarise_line,
    with_species,
    with_transect_covariates,
)
from .data import OFFSET, SIDE, SPREAD, ObserverLine

type Searched = tuple[ObserverLine, Integers]  # the records, and the group behind each


class ObserverSimulator(LineSimulator[Any, Searched]):
    """A simulated group copies the kind and the size of a record, which is its donor."""

    too_many = "groups near the line. Check the unit of group_density, and distance_sd"

    @property
    def line(self) -> ObserverLine:
        """The survey's own."""
        return self.design.line

    @cached_property
    def _functions(self) -> AtAnyDistances:
        design = self.design
        return AtAnyDistances(design.functions_at, design.parameters, self.line.conditions.frame)

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self.line.recording, self.design.parameters, self.line.conditions.frame)

    @cached_property
    def _of_positions(self) -> list[Predictors]:
        covariates = self.line.cells.covariates
        return [predictors_of(self.design.parameters, n, covariates) for n in (SPREAD, OFFSET)]

    def observed(self) -> Replicate:
        return self.summarise((self.line, self.line.rows))

    def search(
        self, theta: Floats, relative: Floats, rng: np.random.Generator, most: float
    ) -> Searched | None:
        line, placement, groups = self.line, self._placement, self.design.of_strip(theta)
        cells, conditions = line.cells, line.conditions
        expected = line.cell_area * groups[GROUPS_PER_AREA] * placement.extent(theta)
        crowding = self.design.crowding(theta, conditions.frame)
        expected *= relative[cells.transect] * crowding.max()
        if not (expected.sum() <= most and np.isfinite(groups["mix"]).all()):
            return None
        cell = np.repeat(np.arange(len(cells)), rng.poisson(expected))
        weight = (
            None
            if self.design.inputs.placeholders
            else (groups["mix"] / np.bincount(line.kind))[line.kind]
        )
        donor = rng.choice(len(line.found), len(cell), p=weight)
        if cells.species > 1:
            of_records, each = np.asarray(line.found.species), np.ones(len(line.found))
            donor = donors_of_their_own(
                donor, cell % cells.species, of_records, each if weight is None else weight, rng
            )
        row = conditions.of(cell, line.kind[donor])
        if np.ptp(crowding):
            is_kept = rng.uniform(0, crowding.max(), len(row)) < crowding[row]
            cell, donor, row = cell[is_kept], donor[is_kept], row[is_kept]
        if self.design.availability is not None:
            is_kept = self.design.availability.draw(theta, conditions.frame, row, rng)[0]
            cell, donor, row = cell[is_kept], donor[is_kept], row[is_kept]
        placed = placement.place(theta, conditions.frame, row, rng)
        cell, donor, row = cell[placed.animal], donor[placed.animal], row[placed.animal]
        p = self._functions(theta, row, placed.distance)
        seen = draw_histories(rng.uniform(size=len(row)), p)
        group, observer = np.nonzero(placed.kept(seen))

        spread, offset = (each(theta)[cell[group]] for each in self._of_positions)
        transect, distance = cells.transect[cell[group]], placed.recorded[group, observer]
        position = rng.uniform(cells.start[cell], cells.end[cell])[group]
        position += rng.normal((observer - 0.5) * offset, np.exp(spread))
        position = np.clip(position, 0, line.effort.length[transect])
        side = self._sides(theta, placed.distance, group, rng)
        size = line.found.size[donor[group]]
        across, species = np.where(side < 0, -1, 1) * distance, cell[group] % cells.species
        found = Detections(transect, position, observer, size, across, species)
        order = found.order
        made = replace(
            line,
            found=found.take(order),
            distance=distance[order],
            side=side[order],
            kind=line.kind[donor[group]][order],
        )
        return made, group[order]

    def _sides(
        self, theta: Floats, distance: Floats, group: Integers, rng: np.random.Generator
    ) -> Floats:
        line, parameters = self.line, self.design.parameters
        if line.sides_watched == 1:
            return np.ones(len(group))
        across = (distance * rng.choice([-1, 1], len(distance)))[group]
        if SIDE in parameters.blocks:
            across = rng.normal(across, np.exp(theta[parameters.slices[SIDE].start]))
        return np.sign(across) * line.side.any()

    def as_table(self, searched: Searched) -> pd.DataFrame:
        made, group = searched
        inputs, found, clock = self.design.inputs, made.found, made.clock
        observer = pd.Categorical.from_codes(found.observer, pd.Index(made.observers))
        frame = pd.DataFrame(
            {"observer": found.observer + 1 if made.observers == NUMBERED else observer}
        )
        if clock is None:
            frame["position"] = found.position
        else:
            frame["time"] = (
                clock.start[found.transect] + found.position / clock.speed[found.transect]
            )
        frame = frame.assign(**made.recording.window.as_columns(made.distance))
        if inputs.data.has("side"):
            frame["side"] = np.array(["left", None, "right"])[made.side.astype(int) + 1]
        elif "distbegin" not in frame:
            frame["distance"] = found.across
        elif made.sides_watched == 2:
            frame["side"] = np.where(made.side < 0, "left", "right")
        frame = frame.assign(**{name: made.kinds[name].array[made.kind] for name in made.kinds})
        if inputs.data.has("size"):
            frame["size"] = found.size
        frame["true_group"] = pd.factorize(group)[0] + 1
        frame = with_species(frame, found, self.design.tally.modelled_species)
        frame, transect = on_transects(frame, found.transect, made, self.design.spec.length)
        if clock is not None and (self.design.spec.speed is None or "speed" in inputs.columns):
            frame["speed"] = clock.speed[transect] / inputs.units.bare_factor("speed")
        if clock is not None and inputs.data.has("start"):
            frame["start"] = clock.start[transect]
        return with_transect_covariates(frame, transect, made, inputs)

    def summarise(self, searched: Searched) -> Replicate:
        """The statistics of positions, of distances, and of each record's closest candidate."""
        made = searched[0]
        summary, observed = (
            summarise_line(made.found, made, self.design.stretches),
            self.line.distance,
        )
        summary.sightings |= {"distance": made.distance, "side": made.side}
        first, second = made.pairs_within(made.reach / 2)
        is_possible = made.side[first] * made.side[second] >= 0
        first, second = first[is_possible], second[is_possible]
        gap = made.found.position[second] - made.found.position[first]
        by_gap = np.argsort(abs(gap), kind="stable")
        closest = by_gap[np.unique(first[by_gap], return_index=True)[1]]
        has_partner = np.isin(np.arange(len(made.found)), np.append(first, second))
        one, other = made.distance[first[closest]], made.distance[second[closest]]
        apart = abs(one - other) / np.maximum(one + other, 1e-300) * 2
        label = "share with a close record by the other observer"
        with np.errstate(invalid="ignore"):
            distance = made.distance if len(made.distance) else np.array([np.nan])
            summary.statistics |= distance_statistics(distance, observed)
        summary.statistics |= shares_by_third(label, has_partner, made.distance, observed) | {
            "relative difference of close records' distances, median": median_of(apart),
            "share of close records in which observer 2's is farther": share(other > one),
        }
        return summary
