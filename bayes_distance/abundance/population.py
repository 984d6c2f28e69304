"""Simulated populations, for the designs that weight their sightings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from ..data.arrays import Flags, Floats, Integers
from ..data.effort import Effort, gather_covariates, transect_rows
from ..data.errors import InputError
from ..data.occasions import combined, is_constant_within
from ..data.table import Table
from ..parameters.predictors import patterns
from ..survey.interfaces import Replicate
from ..survey.spec import Inputs, under_their_names
from .encounter import in_table_order
from .levels import follows_transects
from .strata import Region
from .tally import Tally, counted_probabilities
from .weighting import Detectability

# The covariates of detection that describe transects, and so stay with them in a simulation.


def covariates_of_transects(population: pd.DataFrame, tally: Tally) -> pd.DataFrame:
    """By transect, each column of the modelled groups' `population` that goes with transects.

    A transect whose value is not recorded, or is a level that no sighting has, takes that of the
    transect before it.
    """
    effort = tally.effort
    assert effort is not None
    transect, frame = tally.transect[tally.transect >= 0], pd.DataFrame(index=range(len(effort)))
    for name, column in population[tally.transect >= 0].items():
        values = column.to_numpy()
        if not is_constant_within(values, transect):
            continue
        sighted = column.groupby(transect).first()
        listed = _as_listed(str(name), column, tally.data.unrecorded(), effort)
        if listed is not None and (listed[transect].to_numpy() == values).all():
            frame[name] = listed.ffill().bfill().astype(column.dtype)
        elif sighted.nunique() > 1 and follows_transects(values, transect):
            frame[name] = sighted.reindex(frame.index).ffill().bfill().astype(column.dtype)
    return frame


def _as_listed(name: str, column: pd.Series, data: Table, effort: Effort) -> pd.Series | None:
    """Each transect's value in the tables, if they give it in the form of the groups' `column`."""
    is_factor, everyone = isinstance(column.dtype, pd.CategoricalDtype), np.arange(len(effort))
    source = transect_rows(name, data, effort)
    if source is None and name not in ("stratum", "transect"):
        return None
    try:
        listed = gather_covariates(
            {name: is_factor}, [source or (data, everyone)], effort, everyone
        )
    except InputError:  # nothing else reads the cells of the transects with no sightings
        return None
    return listed[name].cat.set_categories(column.cat.categories) if is_factor else listed[name]


# The simulator of designs that weight their sightings: make a population, and let them watch it.
#
# A simulated group copies the covariates and size of a modelled one, called its *donor*. Those
# covariates that describe transects are its own transect's instead.

MOST_SIMULATED = 5_000_000
MOST_REPLICATED = 100_000
_MOST_ROUNDS = 200
_DRAWN = "drawn with availability: "  # how the names of those columns begin

type Records = dict[str, np.ndarray]  # columns. A DataFrame would take most of a replicate's time


def rows_of(records: Records, rows: Flags | Integers) -> Records:
    """Some of the records."""
    return {name: column[rows] for name, column in records.items()}


class ObservationModel(Protocol):
    """How a design's observers watch simulated groups, and what checks compare."""

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> Records:
        """Put a group in the strip for each donor, and return the records of those detected.

        The column `animal` is the position in `donors`, and `counted` says whether abundance
        would count it. The other columns are the design's own.
        """

    def as_table(self, records: Records, donors: Integers) -> pd.DataFrame:
        """Those records under our column names, with `object` as the position in `donors`."""

    def summarise(self, records: Records, theta: Floats, rng: np.random.Generator) -> Replicate:
        """Summarise records that hold each modelled group once, with its position as `animal`."""

    def observed(self) -> Replicate:
        """The same summary of the survey itself."""


@dataclass(frozen=True)
class WhenAvailable:
    """An `ObservationModel` in which the observers can detect only the groups that `draw` flags."""

    watching: ObservationModel
    draw: Callable[[Floats, pd.DataFrame, Integers, np.random.Generator], tuple[Flags, Records]]
    population: pd.DataFrame

    def observe(self, theta: Floats, donors: Integers, rng: np.random.Generator) -> Records:
        is_available, columns = self.draw(theta, self.population, donors, rng)
        records = self.watching.observe(theta, donors[is_available], rng)
        animal = np.flatnonzero(is_available)[records["animal"]]
        return records | {"animal": animal} | {_DRAWN + k: v[animal] for k, v in columns.items()}

    def as_table(self, records: Records, donors: Integers) -> pd.DataFrame:
        frame = self.watching.as_table(records, donors)
        record = pd.Index(records["animal"]).get_indexer(frame["object"])
        drawn = (name for name in records if name.startswith(_DRAWN))
        return frame.assign(**{name.removeprefix(_DRAWN): records[name][record] for name in drawn})

    def summarise(self, records: Records, theta: Floats, rng: np.random.Generator) -> Replicate:
        return self.watching.summarise(records, theta, rng)

    def observed(self) -> Replicate:
        return self.watching.observed()


def with_covariates(
    frame: pd.DataFrame, donors: Integers, covariates: pd.DataFrame, tally: Tally
) -> pd.DataFrame:
    """`frame`, with the covariates and size of each row's donor."""
    columns = {name: covariates[name].array[donors] for name in covariates}
    if tally.data.has("size"):
        columns["size"] = tally.sizes[donors]
    return frame.assign(**columns)


def donors_of_their_own(
    donors: Integers, home: Integers, source: Integers, weight: Floats, rng: np.random.Generator
) -> Integers:
    """Draw `donors` again from those whose `source` is the group's `home`, where there are any."""
    donors = donors.copy()
    for place in np.unique(home):
        local, own = np.flatnonzero(source == place), home == place
        if len(local):
            donors[own] = rng.choice(local, own.sum(), p=weight[local] / weight[local].sum())
    return donors


class Watchable(Detectability, Protocol):
    """What the simulator needs of a design. `designs/weighted.py` describes the methods."""

    def observation_model(self, population: pd.DataFrame, tally: Tally) -> ObservationModel: ...

    def extent(self, theta: Floats) -> float: ...

    def crowding(self, theta: Floats, frame: pd.DataFrame) -> Floats: ...


@dataclass(frozen=True)
class StripSimulator:
    """A `Simulator` (see `survey/interfaces.py`). `covariates` are the modelled groups'."""

    inputs: Inputs
    tally: Tally
    covariates: pd.DataFrame
    design: Watchable

    @cached_property
    def watching(self) -> ObservationModel:
        """How the observers watch copies of the modelled groups."""
        return self.design.observation_model(self.covariates, self.tally)

    def crowding(self, theta: Floats) -> Floats:
        """The strip's density over the region's, by modelled group."""
        return self.design.crowding(theta, self.covariates)

    def observed(self) -> Replicate:
        return self.watching.observed()

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        tally = self.tally
        weight = stands_for = np.ones(len(tally.sizes))
        if not self.inputs.placeholders:
            probabilities = self.design.probabilities(theta)
            weight, stands_for = probabilities.weight, 1 / probabilities.p
        crowding = self.crowding(theta)
        if "group_density" in population:
            in_strip = population["group_density"] * np.average(crowding, weights=weight)
            population = {"group_density": in_strip}
        weight, stands_for = weight * crowding, stands_for * crowding
        count = self._population_size(stands_for, population, self.design.extent(theta), rng)
        donors = rng.choice(len(weight), count, p=weight / weight.sum())
        if tally.region is None:
            frame = self.watching.as_table(self.watching.observe(theta, donors, rng), donors)
            return self._on_transects(self._with_species(frame, donors), tally.transect[donors])
        share = self._transect_shares(tally.region, stands_for, evenly=bool(population))
        share = share * self._relative_crowding(theta)
        transect = rng.choice(len(share), count, p=share / share.sum())
        donors = self.local_donors(donors, transect, weight, rng)
        return self._on_transects(self._watched(theta, donors, transect, rng), transect)

    def surveys_at(
        self, theta: Floats, density: Floats, rng: np.random.Generator
    ) -> list[pd.DataFrame]:
        """A table for each row of `density`, which is that of groups by (survey, transect)."""
        region, crowding = self.tally.region, self.crowding(theta)
        assert region is not None
        weight = self.design.probabilities(theta).weight
        expected = density * self._transect_shares(region, weight, evenly=True)
        expected *= np.average(crowding, weights=weight) * self.design.extent(theta)
        expected *= self._relative_crowding(theta)
        if not expected.sum() <= MOST_SIMULATED:
            raise InputError(f"there are too many groups to simulate: {expected.sum():.3g}.")
        place = np.repeat(np.arange(expected.size), rng.poisson(expected.ravel()))
        survey, transect = np.divmod(place, density.shape[1])
        weight = weight * crowding
        donors = rng.choice(len(weight), len(place), p=weight / weight.sum())
        frame = self._watched(
            theta, self.local_donors(donors, transect, weight, rng), transect, rng
        )
        own = survey[frame["object"].to_numpy()]
        return [self._on_transects(frame[own == k], transect) for k in range(len(density))]

    @cached_property
    def _of_transects(self) -> pd.DataFrame:
        return covariates_of_transects(self.covariates, self.tally)

    def _groups(self, donors: Integers, transect: Integers) -> pd.DataFrame:
        """The covariates of a group on each `transect`."""
        own = {name: column.array[transect] for name, column in self._of_transects.items()}
        return self.covariates.iloc[donors].reset_index(drop=True).assign(**own)

    def _relative_crowding(self, theta: Floats) -> Floats | float:
        """By transect, `crowding` over its mean, where a gradient differs between transects."""
        region = self.tally.region
        if region is None or self._of_transects.empty:
            return 1.0
        everywhere = np.arange(len(region.effort))
        crowding = self.design.crowding(theta, self._groups(0 * everywhere, everywhere))
        return crowding / np.average(crowding, weights=region.covered)

    def _watched(
        self, theta: Floats, donors: Integers, transect: Integers, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The result of `as_table`, for a group on each `transect`."""
        watching, copied = self.watching, donors
        if not self._of_transects.empty:
            tally = replace(self.tally, sizes=self.tally.sizes[donors])
            watching = self.design.observation_model(self._groups(donors, transect), tally)
            donors = np.arange(len(donors))
        frame = watching.as_table(watching.observe(theta, donors, rng), donors)
        return self._with_species(frame, copied)

    def _with_species(self, frame: pd.DataFrame, donors: Integers) -> pd.DataFrame:
        if (species := self.tally.species) is None:
            return frame
        of_donors = species.of_row[self.tally.rows[donors[frame["object"].to_numpy()]]]
        return frame.assign(**{species.name: species.column(of_donors)})

    def _on_transects(self, frame: pd.DataFrame, transect: Integers) -> pd.DataFrame:
        """The result of `as_table`, with its effort and under the user's headers."""
        animal = frame["object"].to_numpy()
        frame = frame.assign(object=np.unique(animal, return_inverse=True)[1] + 1)
        if (region := self.tally.region) is not None:
            frame = region.effort.flat(frame, transect[animal])
            if region.encounter_variance != "R2":
                frame = in_table_order(frame, transect[animal], region.effort)
        return under_their_names(frame.reset_index(drop=True), self.inputs)

    def _stands_for(self, weight: Floats) -> Floats:
        """The groups that each counted sighting stands for."""
        return 1 / counted_probabilities(1 / weight[None], self.tally.counted)[0]

    def _population_size(
        self,
        weight: Floats,
        population: Mapping[str, float],
        extent: float,
        rng: np.random.Generator,
    ) -> int:
        region = self.tally.region
        if "n_covered" in population:
            size = population["n_covered"]
        elif "group_density" in population and region is not None:
            exposed = region.covered @ self.tally.mean_divisor[region.effort.stratum]
            size = rng.poisson(min(population["group_density"] * exposed, 1e15))
        elif not population and not self.inputs.placeholders:
            size = self._stands_for(weight).sum()
        else:
            raise InputError(
                "values: say how many groups there are. Give 'n_covered', the number in the "
                "covered strip, or give effort and 'group_density'."
            )
        size *= extent
        if not size <= MOST_SIMULATED:
            raise InputError(
                f"values: they imply {size:.3g} groups in the strip, and at most "
                f"{MOST_SIMULATED:,} can be simulated. Check them, or give 'n_covered'."
            )
        return round(size)

    def _transect_shares(self, region: Region, weight: Floats, evenly: bool) -> Floats:
        """Spread groups evenly over the region, or within each stratum at its own rate."""
        effort = region.effort
        if evenly:
            return region.covered * self.tally.mean_divisor[effort.stratum]
        stratum = effort.stratum[self.tally.counted.transect]
        groups = np.bincount(stratum, self._stands_for(weight), len(effort.strata))
        rate = groups / np.bincount(effort.stratum, region.covered)
        return region.covered * rate[effort.stratum]

    def local_donors(
        self, donors: Integers, transect: Integers, weight: Floats, rng: np.random.Generator
    ) -> Integers:
        """Draw donors again from each group's own stratum and occasion, where those have any."""
        return donors_of_their_own(donors, *self._homes(transect), weight, rng)

    def _homes(self, transect: Integers) -> tuple[Integers, Integers]:
        """The places from which groups on `transect` take donors, and those of the donors."""
        effort, source = self.tally.effort, self.tally.transect
        assert effort is not None
        home = effort.stratum
        if effort.occasions.columns:
            home = combined(home, effort.occasions.of_transect)
        return home[transect], np.where(source < 0, -1, home[source])

    def mean_sizes(self, theta: Floats) -> Floats:
        """The mean size of the groups that are simulated in each stratum."""
        tally, region = self.tally, self.tally.region
        weight = self.design.probabilities(theta).weight * self.crowding(theta)
        overall = np.average(tally.sizes, weights=weight)
        if region is None:
            return np.array([overall])
        effort = region.effort
        home, source = self._homes(np.arange(len(effort)))
        groups, animals = (
            np.bincount(source + 1, each, len(effort) + 1)[home + 1]
            for each in (weight, weight * tally.sizes)
        )
        size = np.divide(animals, groups, out=np.full(len(effort), overall), where=groups > 0)
        covered = np.bincount(effort.stratum, region.covered)
        return np.bincount(effort.stratum, region.covered * size) / covered

    @cached_property
    def _kind(self) -> Integers:
        """A number that modelled groups share if their covariates are the same."""
        return patterns(self.covariates)[1]

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        """Keep each modelled group's covariates, and simulate until one like it is detected."""
        p = self.design.probabilities(theta).p / self.crowding(theta) / self.design.extent(theta)
        if not (p > 0).all() or (1 / p).sum() > MOST_REPLICATED + 50 * len(p):
            return None
        waiting, parts = np.argsort(self._kind, kind="stable"), []
        for _ in range(_MOST_ROUNDS):
            records, waiting = self._one_round(theta, p, waiting, rng)
            parts.append(records)
            if not len(waiting):
                joined = {name: np.concatenate([part[name] for part in parts]) for name in records}
                in_order = rows_of(joined, np.argsort(joined["animal"], kind="stable"))
                return self.watching.summarise(in_order, theta, rng)
        return None

    def _one_round(
        self, theta: Floats, p: Floats, waiting: Integers, rng: np.random.Generator
    ) -> tuple[Records, Integers]:
        """Records for some of the `waiting` groups, which are in order of kind, and those left."""
        _, first, needed = np.unique(self._kind[waiting], return_index=True, return_counts=True)
        tries = np.ceil((needed + 3 * np.sqrt(needed)) / p[waiting[first]]).astype(int)
        kind_of_try = np.repeat(np.arange(len(needed)), tries)
        records = self.watching.observe(theta, waiting[first][kind_of_try], rng)
        records = rows_of(records, records["counted"])
        # The k-th detection of a kind stands in for the k-th waiting group of that kind.
        detected, of_record = np.unique(records["animal"], return_inverse=True)
        kind = kind_of_try[detected]
        rank = np.arange(len(detected)) - np.searchsorted(kind, kind)
        used, slot = rank < needed[kind], first[kind] + rank
        keep = used[of_record]
        filled = rows_of(records, keep) | {"animal": waiting[slot[of_record][keep]]}
        return filled, np.delete(waiting, slot[used])
