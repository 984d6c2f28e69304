"""Surveys from a density model, and the statistics of their counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...data.columns import SPELLINGS
from ...data.effort import Effort, transect_rows
from ...data.errors import InputError
from ...survey.interfaces import Replicate
from ...survey.spec import under_their_names
from ..population import MOST_SIMULATED, StripSimulator, donors_of_their_own
from ..strata import Region
from .likelihood import Counts, Observations
from .surface import SizeLikelihood, draw_sizes, mean_size

_FEWEST_NEIGHBOURS = 10
_MOST_ROUNDS = 200
_LARGEST_MEAN = 1e12  # NumPy cannot draw from a Poisson far beyond this


def _draw_counts(mean: Floats, dispersion: float, rng: np.random.Generator) -> Integers:
    if np.isfinite(dispersion):
        mean = mean * rng.gamma(dispersion, 1 / dispersion, mean.shape)
    return rng.poisson(np.minimum(mean, _LARGEST_MEAN))


def count_statistics(count: Integers, covered: Floats, neighbours: Integers) -> dict[str, float]:
    """What checks compare. Residuals are from one encounter rate, so they need no parameters."""
    even = covered * max(int(count.sum()), 1) / covered.sum()
    residual = np.sqrt(count + 0.375) - np.sqrt(even + 0.375)
    correlation = np.nan
    if len(neighbours) >= _FEWEST_NEIGHBOURS and np.ptp(residual[neighbours], axis=0).all():
        correlation = np.corrcoef(residual[neighbours].T)[0, 1]
    return {
        "share of transects with zero counts": float(np.mean(count == 0)),
        "spread of counts (variance over mean)": float(np.mean((count - even) ** 2 / even)),
        "largest count": float(count.max()),
        "correlation of counts between neighbours": float(correlation),
    }


def size_statistics(sizes: Floats) -> dict[str, float]:
    """What checks compare, if sizes are modelled."""
    return {
        "mean group size": float(sizes.mean()),
        "share of groups with one animal": float(np.mean(sizes == 1)),
        "largest group": float(sizes.max()),
    }


@dataclass(frozen=True, kw_only=True)
class CountSimulator:
    """A `Simulator` (see `survey/interfaces.py`). `columns` are those that describe transects.

    `written` has further columns for a simulated table, with a cell for each transect.
    """

    strip: StripSimulator
    counts: Counts
    observations: Observations
    columns: list[str]
    written: Mapping[str, Sequence[str]]
    neighbours: Callable[[], Integers]
    relative: Floats | float = 1.0  # multiplies the density on each transect

    def scaled(self, theta: Floats, relative: Floats, rng: np.random.Generator) -> pd.DataFrame:
        """See `ScalesDensity`."""
        return replace(self, relative=relative).simulate(theta, rng, {})

    def observed(self) -> Replicate:
        sizes = self.counts.graph.sizes
        return self._with_counts(
            self.strip.observed(), self.counts.by_species, sizes and sizes.size
        )

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        """New counts, and new records of the groups that were detected."""
        terms, sightings = self.counts.at(theta), self.strip.replicate(theta, rng)
        if sightings is None or not (terms.mean < _LARGEST_MEAN).all():
            return None
        count = _draw_counts(terms.by_species, terms.dispersion, rng)
        sizes = self.counts.graph.sizes and self._detected_sizes(theta, terms.p, rng)
        return self._with_counts(sightings, count, sizes)

    def _sizes_in(self, cell: Integers, theta: Floats, rng: np.random.Generator) -> Floats:
        """The size of a group of the population in each `cell` of the counts' graph."""
        sizes = cast(SizeLikelihood, self.counts.graph.sizes)
        dispersion = float(np.exp(sizes.log_dispersion(theta)[0]))
        return draw_sizes(mean_size(sizes.linear(theta))[cell], dispersion, rng)

    def _detected_sizes(self, theta: Floats, p: Floats, rng: np.random.Generator) -> Floats:
        """New sizes for the detected groups. Each is drawn again until it is detected."""
        modelled = cast(SizeLikelihood, self.counts.graph.sizes)
        cell, bias = modelled.cell, modelled.bias
        sizes, kind = self._sizes_in(cell, theta, rng), self.counts.graph.kind.ravel()[cell]
        if bias is None:
            return sizes
        p, waiting = p / p.max(axis=1, keepdims=True), np.arange(len(sizes))
        for _ in range(_MOST_ROUNDS):
            node = np.searchsorted(bias.nodes[:-1], sizes[waiting])
            waiting = waiting[rng.uniform(size=len(node)) > p[kind[waiting], node]]
            if not len(waiting):
                break
            sizes[waiting] = self._sizes_in(cell[waiting], theta, rng)
        return sizes

    def _with_counts(
        self, sightings: Replicate, by_species: Integers, sizes: Floats | None
    ) -> Replicate:
        region, count = cast(Region, self.strip.tally.region), by_species.sum(axis=1)
        statistics = count_statistics(count, region.covered, self.neighbours())
        if sizes is not None:
            statistics |= size_statistics(sizes)
        return Replicate(
            sightings.arrays | {"count": count},
            sightings.statistics | statistics,
            self.observations.followed_by_others(count.astype(float), sightings.by_observation),
            sightings.sightings,
            by_species,
        )

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        if population:
            raise InputError(
                f"values['{next(iter(population))}']: with a formula for group_density, its "
                "parameters set the population. Remove it."
            )
        tally, exposure, graph = self.strip.tally, self.counts.exposure, self.counts.graph
        assert tally.effort is not None
        cell, count = self._place_groups(theta, rng), graph.kind.shape[1]
        transect, species = np.divmod(cell, count)
        weight = np.ones(len(tally.sizes))
        if not self.strip.inputs.placeholders:
            weight = self.strip.design.probabilities(theta).weight
        donors = rng.choice(len(weight), len(transect), p=weight / weight.sum())
        if count > 1:
            donors = donors_of_their_own(donors, species, tally.species_of(tally.rows), weight, rng)
        parts = exposure.of_transects.iloc[cell], exposure.of_sightings.iloc[donors]
        groups = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        sizes = tally.sizes[donors]
        if graph.sizes is not None:
            sizes = self._sizes_in(count * graph.place[transect] + species, theta, rng)
        groups = groups.assign(**dict.fromkeys(exposure.size_columns, sizes))
        watching = self.strip.design.observation_model(
            groups[list(exposure.rows)], replace(tally, sizes=sizes)
        )
        everyone = np.arange(len(groups))
        frame = watching.as_table(watching.observe(theta, everyone, rng), everyone)
        animal = frame["object"].to_numpy()
        frame["object"] = np.unique(animal, return_inverse=True)[1] + 1
        if graph.sizes is not None:
            frame["size"] = sizes[animal]
        if tally.species is not None:
            of_group = species if count > 1 else tally.species.of_row[tally.rows[donors]]
            frame[tally.species.name] = tally.species.column(of_group[animal])
        return under_their_names(
            self._flat(frame, transect[animal], tally.effort), self.strip.inputs
        )

    def _place_groups(self, theta: Floats, rng: np.random.Generator) -> Integers:
        """Each group in the covered strip, by its place in the flattened (transect, species)."""
        with np.errstate(over="ignore"):
            expected = np.exp(self.counts.graph.log_groups(theta))[self.counts.graph.place]
        each = self.strip.design.extent(theta) * self.strip.crowding(theta).mean()
        count = _draw_counts(
            each * np.reshape(self.relative, (-1, 1)) * expected, self.counts.dispersion(theta), rng
        ).ravel()
        if count.sum() > MOST_SIMULATED:
            raise InputError(
                f"values: they imply {expected.sum():.3g} groups in the strip, and at most "
                f"{MOST_SIMULATED:,} can be simulated. Check them, and the unit of area."
            )
        return np.repeat(np.arange(len(count)), count)

    def _flat(self, sightings: pd.DataFrame, transect: Integers, effort: Effort) -> pd.DataFrame:
        """A flat file in which every transect has its covariates, empty ones included."""
        frame, data = effort.flat(sightings, transect), self.strip.tally.data
        of_row = np.concatenate([transect, np.setdiff1d(np.arange(len(effort)), transect)])
        for name in self.columns:
            found = transect_rows(name, data, effort)
            if found is None or name in ("stratum", "transect", "effort", "area"):
                continue
            table, rows = found
            # A design may read a name such as x from the sightings, and mean something else by it.
            if table is data or name not in SPELLINGS or name in self.counts.exposure.columns:
                frame[name] = table.typed()[table.require(name)].array[rows[of_row]]
        return frame.assign(**{k: np.array(cells)[of_row] for k, cells in self.written.items()})
