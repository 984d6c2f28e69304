"""Surveys from a density model, and the statistics of their counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...data.columns import SPELLINGS
from ...data.effort import Effort, transect_rows
from ...data.errors import InputError
from ...survey.inputs import under_their_names
from ...survey.records import Replicate
from ..population import MOST_SIMULATED, StripSimulator, Watching
from ..tally import Tally
from .exposure import Exposure
from .likelihood import Counts, Observations

_FEWEST_NEIGHBOURS = 10
_LARGEST_MEAN = 1e12  # NumPy cannot draw from a Poisson far beyond this

# The design's `Watching` when its donors are the rows of this frame, with this tally's `sizes`.
type WatchingOf = Callable[[pd.DataFrame, Tally], Watching]


def _draw_counts(mean: Floats, dispersion: float, rng: np.random.Generator) -> Integers:
    if np.isfinite(dispersion):
        mean = mean * rng.gamma(dispersion, 1 / dispersion, len(mean))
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


@dataclass(frozen=True, kw_only=True)
class CountSimulator:
    """A `Simulator` (see `survey/interfaces.py`). `columns` are those that describe transects.

    `written` has further columns for a simulated table, with a cell for each transect.
    """

    strip: StripSimulator
    counts: Counts
    observations: Observations
    exposure: Exposure
    watching_of: WatchingOf
    columns: list[str]
    written: Mapping[str, Sequence[str]]
    neighbours: Callable[[], Integers]

    def observed(self) -> Replicate:
        return self._with_counts(self.strip.observed(), self.counts.observed)

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        """New counts, and new records of the groups that were detected."""
        terms, sightings = self.counts.at(theta), self.strip.replicate(theta, rng)
        if sightings is None or not (terms.mean < _LARGEST_MEAN).all():
            return None
        return self._with_counts(sightings, _draw_counts(terms.mean, terms.dispersion, rng))

    def _with_counts(self, sightings: Replicate, count: Integers) -> Replicate:
        region = self.strip.tally.region
        assert region is not None
        return Replicate(
            sightings.arrays | {"count": count},
            sightings.statistics | count_statistics(count, region.covered, self.neighbours()),
            self.observations.followed_by_others(count.astype(float), sightings.by_observation),
            sightings.sightings,
        )

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        if population:
            raise InputError(
                f"values['{next(iter(population))}']: with a formula for group_density, its "
                "parameters set the population. Remove it."
            )
        tally, exposure = self.strip.tally, self.exposure
        assert tally.effort is not None
        transect = self._place_groups(theta, rng)
        weight = np.ones(len(tally.sizes))
        if not self.strip.placeholders:
            weight = self.strip.detectability.chances(theta).weight
        donors = rng.choice(len(weight), len(transect), p=weight / weight.sum())
        parts = exposure.of_transects.iloc[transect], exposure.of_sightings.iloc[donors]
        groups = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        watching = self.watching_of(
            groups[list(exposure.rows)], replace(tally, sizes=tally.sizes[donors])
        )
        everyone = np.arange(len(groups))
        frame = watching.as_table(watching.observe(theta, everyone, rng), everyone)
        animal = frame["object"].to_numpy()
        frame["object"] = np.unique(animal, return_inverse=True)[1] + 1
        return under_their_names(
            self._flat(frame, transect[animal], tally.effort), self.strip.inputs
        )

    def _place_groups(self, theta: Floats, rng: np.random.Generator) -> Integers:
        """The transect of each group in the covered strip."""
        with np.errstate(over="ignore"):
            *expected, dispersion = np.exp(self.counts.predictors(theta))
        each = self.strip.extent(theta) * self.strip.crowding(theta).mean()
        count = _draw_counts(each * np.array(expected), dispersion, rng)
        if count.sum() > MOST_SIMULATED:
            raise InputError(
                f"values: they imply {sum(expected):.3g} groups in the strip, and at most "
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
            if table is data or name not in SPELLINGS or name in self.exposure.columns:
                frame[name] = table.typed()[table.require(name)].array[rows[of_row]]
        return frame.assign(**{k: np.array(cells)[of_row] for k, cells in self.written.items()})
