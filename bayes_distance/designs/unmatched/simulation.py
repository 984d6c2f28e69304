"""Scatter groups along the line, let two observers write them down, and summarise the lists."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...abundance.population import MOST_REPLICATED, MOST_SIMULATED
from ...data.arrays import Flags, Floats, Integers
from ...data.errors import InputError
from ...parameters.curves import predictors_of
from ...survey.inputs import under_their_names
from ...survey.records import Replicate
from ...survey.statistics import share
from ..distances.checks import distance_statistics, shares_by_third
from ..distances.field import Field
from ..distances.placement import Placement
from ..field_errors.outside import merged
from ..pairings.checks import median_of, summarise_line
from ..pairings.formula import GROUPS_PER_AREA
from ..pairings.line import Detections
from ..pairings.reading import NUMBERED
from ..pairings.stretches import Stretches
from ..pairings.tables import on_transects, with_transect_covariates
from .parameters import OFFSET, SIDE, SPREAD
from .predictions import detection_functions
from .results import ObserverEstimator
from .spec import UnmatchedSpec
from .survey import ObserverSurvey


@dataclass(frozen=True)
class ObserverSimulator:
    """See `Simulator`. A simulated group copies the kind and the size of a record, its donor."""

    spec: UnmatchedSpec
    estimator: ObserverEstimator
    field: Field
    stretches: Stretches
    placeholders: bool  # if so, the records were never made, and stand for the groups evenly
    relative: Floats | None = None  # multiplies the density on each transect

    def scaled(self, theta: Floats, relative: Floats, rng: np.random.Generator) -> pd.DataFrame:
        """See `ScalesDensity`."""
        return replace(self, relative=relative).simulate(theta, rng, {})

    def watch(
        self, theta: Floats, rng: np.random.Generator, most: float
    ) -> tuple[ObserverSurvey, Integers] | None:
        """A survey and the group behind each record, or None if there are over `most` groups."""
        survey, parameters = self.estimator.survey, self.estimator.parameters
        cells, conditions, groups = (
            survey.cells,
            survey.conditions,
            self.estimator.population(theta),
        )
        placement = Placement(survey.recording, parameters, conditions.frame)
        expected = survey.cell_area * groups[GROUPS_PER_AREA] * placement.extent(theta)
        if self.relative is not None:
            expected = expected * self.relative[cells.transect]
        if not (expected.sum() <= most and np.isfinite(groups["mix"]).all()):
            return None
        cell = np.repeat(np.arange(len(cells)), rng.poisson(expected))
        weight = (
            None if self.placeholders else (groups["mix"] / np.bincount(survey.kind))[survey.kind]
        )
        donor = rng.choice(len(survey.found), len(cell), p=weight)
        row = conditions.of(cell, survey.kind[donor])
        placed = placement.place(theta, conditions.frame, row, rng)
        cell, donor, row = cell[placed.animal], donor[placed.animal], row[placed.animal]
        seen = self._seen(theta, conditions.frame.iloc[row], placed.distance, rng)
        group, observer = np.nonzero(placed.kept(seen))

        spread, offset = (
            predictors_of(parameters, name, cells.covariates)(theta)[cell[group]]
            for name in (SPREAD, OFFSET)
        )
        transect, distance = cells.transect[cell[group]], placed.recorded[group, observer]
        position = rng.uniform(cells.start[cell], cells.end[cell])[group]
        position += rng.normal((observer - 0.5) * offset, np.exp(spread))
        position = np.clip(position, 0, survey.effort.length[transect])
        side = self._sides(theta, placed.distance, group, rng)
        size = survey.found.size[donor[group]]
        found = Detections(transect, position, observer, size, np.where(side < 0, -1, 1) * distance)
        order = found.order
        made = replace(
            survey,
            found=found.take(order),
            distance=distance[order],
            side=side[order],
            kind=survey.kind[donor[group]][order],
        )
        return made, group[order]

    def _seen(
        self, theta: Floats, frame: pd.DataFrame, distance: Floats, rng: np.random.Generator
    ) -> Flags:
        """By (group, observer). Along 0 to p_team lie observer 1 alone, both, and 2 alone."""
        p = detection_functions(self.estimator.survey, self.estimator.parameters, frame, distance)(
            theta
        )
        luck = rng.uniform(size=len(distance))
        by_second = (p["p_1"] - p["p_both"] <= luck) & (luck < p["p_team"])
        return np.column_stack([luck < p["p_1"], by_second])

    def _sides(
        self, theta: Floats, distance: Floats, group: Integers, rng: np.random.Generator
    ) -> Floats:
        survey, parameters = self.estimator.survey, self.estimator.parameters
        if survey.sides_watched == 1:
            return np.ones(len(group))
        across = (distance * rng.choice([-1, 1], len(distance)))[group]
        if SIDE in parameters.blocks:
            across = rng.normal(across, np.exp(theta[parameters.slices[SIDE].start]))
        return np.sign(across) * survey.side.any()

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        if population:
            raise InputError("values: in this design, the density parameter sets the population.")
        watched = self.watch(theta, rng, MOST_SIMULATED)
        if watched is None:
            raise InputError(
                f"values: they imply over {MOST_SIMULATED:,} groups near the line. Check the unit "
                "of group_density, and distance_sd."
            )
        return under_their_names(self._as_table(*watched), self.estimator.inputs)

    def _as_table(self, made: ObserverSurvey, group: Integers) -> pd.DataFrame:
        """The records, with every column that this model's arguments will look for."""
        inputs, found, clock = self.estimator.inputs, made.found, made.clock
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
        frame, transect = on_transects(frame, found.transect, made, self.spec.length)
        if clock is not None and (self.spec.speed is None or "speed" in inputs.columns):
            frame["speed"] = clock.speed[transect] / inputs.units.bare_factor("speed")
        if clock is not None and inputs.data.has("start"):
            frame["start"] = clock.start[transect]
        return with_transect_covariates(frame, transect, made, inputs)

    def observed(self) -> Replicate:
        outside = [part.observed() for part in self.field.outside]
        return merged([self._summarise(self.estimator.survey), *outside])

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        survey, parameters = self.estimator.survey, self.estimator.parameters
        watched = self.watch(theta, rng, MOST_REPLICATED + 100 * len(survey.found))
        if watched is None:
            return None
        outside = [part.replicate(parameters, theta, rng) for part in self.field.outside]
        return merged([self._summarise(watched[0]), *outside])

    def _summarise(self, made: ObserverSurvey) -> Replicate:
        """The statistics of positions, of distances, and of each record's closest candidate."""
        summary, observed = (
            summarise_line(made.found, made, self.stretches),
            self.estimator.survey.distance,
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
