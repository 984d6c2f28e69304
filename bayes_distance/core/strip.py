"""Designs that model detection given the sightings, and get abundance by weighting them."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..abundance import multipliers, totals
from ..abundance.counted import count, counted_chances, counting_notes, transects_of, with_missed
from ..abundance.levels import read_levels
from ..abundance.strata import Region, read_strata
from ..data.errors import InputError
from ..parameters.priors import Bounded, Prior, as_prior
from ..parameters.vector import Values
from .design import Design, Replicate
from .likelihood import patterns

MOST_SIMULATED = 5_000_000
MOST_REPLICATED = 100_000
DRAWS_AT_ONCE = 250


def _positive_prior(given: object, where: str) -> Bounded | float:
    prior = as_prior(given, where)
    return Bounded(prior, 0, np.inf, where) if isinstance(prior, Prior) else prior


class StripDesign(Design):
    """Each *counted* group has a chance p of detection, a size, and perhaps a transect."""

    sizes: np.ndarray
    transect: np.ndarray
    strip: float  # the area searched for each unit of effort, in the distance unit

    def count_groups(
        self,
        sizes: np.ndarray,
        rows: np.ndarray,
        unmeasured_sizes: np.ndarray | None = None,
        unmeasured_rows: np.ndarray | None = None,
    ) -> None:
        """Record the groups that `chances` describes, by their sizes and rows in the data.

        Abundance rests on those that lie on a transect, and on the sightings with no distance.
        """
        effort = self.effort
        self.sizes, self.transect = sizes, transects_of(rows, effort)
        self.counted = count(sizes, rows, unmeasured_sizes, unmeasured_rows, effort)
        self.combination, notes, cautions = read_strata(self.arguments.get("strata"), effort)
        self.notes += counting_notes(self.counted, len(rows), effort) + notes
        self.cautions += cautions
        self._read_divisors([] if effort is None else effort.strata)

    def _read_divisors(self, strata: list[str]) -> None:
        """Read `sampled_fraction` and `multipliers`, either of which may be by stratum."""
        arguments = self.arguments
        for name in ("sampled_fraction", "multipliers"):
            arguments[name] = multipliers.with_text_keys(arguments[name])
        self.fraction, notes = multipliers.read_fraction(arguments["sampled_fraction"], strata)
        self._multipliers = multipliers.read_multipliers(
            arguments["multipliers"], strata, _positive_prior
        )
        self.notes += self._multipliers.notes + notes

    @property
    def multipliers(self) -> dict[str, Bounded | float]:
        """Each multiplier's prior or fixed value, under its name in the posterior."""
        return self._multipliers.priors

    def label_objects(self, rows: np.ndarray) -> list[str]:
        """The object labels at `rows`, or their row numbers if any lacks one."""
        if self.data.has("object") and not self.data.blank("object")[rows].any():
            return list(self.data.labels("object", rows))
        return [str(row + 1) for row in rows]

    def with_covariates(self, frame: pd.DataFrame, like: np.ndarray) -> pd.DataFrame:
        """`frame`, with the sizes and covariates of the counted groups `like`."""
        sizes = {"size": self.sizes[like]} if self.data.has("size") else {}
        covariates = {name: self.population[name].array[like] for name in self.population}
        return frame.assign(**(covariates | sizes))

    @cached_property
    def surveyed(self) -> Region:
        """The transects with their searched areas, in the area unit. It needs effort."""
        effort = self.effort
        assert effort is not None
        searched = effort.length * self.strip * self.fraction[effort.stratum]
        return Region(effort, searched / self.units.area_factor(), self.combination)

    @cached_property
    def _mean_multipliers(self) -> Values:
        return multipliers.mean_multipliers(self._multipliers)

    @property
    def _mean_divisor(self) -> np.ndarray:
        """The product of the multipliers' means, in each stratum."""
        return multipliers.divisors(self._multipliers, self._mean_multipliers, 1)[0]

    @abstractmethod
    def chances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, Values]:
        """The pointwise log-likelihood, each counted group's p, and quantities to average.

        The last have a row for each counted group.
        """

    def derive(self, thetas: np.ndarray, rng: np.random.Generator | None) -> Values:
        pointwise, chances, others = zip(*map(self.chances, thetas), strict=True)
        p = np.array(chances)
        with np.errstate(all="ignore"):
            weight = 1 / p / (1 / p).sum(axis=1, keepdims=True)
            results = {"log_likelihood": np.array(pointwise)}
            for name in others[0]:
                each = np.array([other[name] for other in others])
                results[name] = np.einsum("dn,dn...->d...", weight, each)
            p = counted_chances(p, self.counted)
            groups = with_missed(p, rng)
            results["n_covered"] = groups.sum(axis=1)
            values = self._mean_multipliers
            if rng is not None:
                values = multipliers.draw_multipliers(self._multipliers, len(p), rng)
                results |= values
            divisor = multipliers.divisors(self._multipliers, values, len(p))
            if self.effort is None:
                return results | totals.strip_totals(groups, self.counted, divisor * self.fraction)
            return results | totals.region_totals(p, self.counted, self.surveyed, divisor, rng)

    def totals_by(
        self, by: list[str], thetas: np.ndarray, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        """The levels of the `by` columns, and their density and abundance by (draw, level)."""
        counted = self.counted
        levels = read_levels(by, self.data, counted.rows, counted.transect, self.effort)
        divisor = multipliers.divisors(self._multipliers, posterior, len(thetas))
        results: Values = {}
        chunks = math.ceil(len(thetas) / DRAWS_AT_ONCE)
        for first in range(chunks):
            at = np.arange(first, len(thetas), chunks)  # spread over the run, as in `derive_all`
            p = counted_chances(np.array([self.chances(theta)[1] for theta in thetas[at]]), counted)
            with np.errstate(all="ignore"):
                if self.effort is None:
                    searched = divisor[at] * self.fraction
                    part = totals.strip_totals_by(p, counted, levels, searched, rng)
                else:
                    region = self.surveyed
                    part = totals.region_totals_by(p, counted, levels, region, divisor[at], rng)
            for name, draws in part.items():
                if name not in results:
                    results[name] = np.empty((len(thetas), len(levels)))
                results[name][at] = draws
        return [level.name for level in levels], results

    def region(self) -> Any:
        divisors = {name: repr(prior) for name, prior in self.multipliers.items()}
        sizes, fraction = sorted(self.counted.sizes), self.fraction.tolist()
        return [super().region(), sizes, fraction, divisors, self.combination]

    def extra_log_prior(self, posterior: Values) -> Values:
        return {
            name: prior.prior._scipy.logpdf(posterior[name])
            for name, prior in self.multipliers.items()
            if isinstance(prior, Bounded)
        }

    @abstractmethod
    def observe(
        self, theta: np.ndarray, like: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Simulate a group in the strip with the covariates of each counted group in `like`.

        Returns the records of those that are detected. `animal` is the position in `like`, and
        `counted` says whether abundance would count it.
        """

    @abstractmethod
    def as_data(self, records: pd.DataFrame, like: np.ndarray) -> pd.DataFrame:
        """`observe`'s records as the user's table. `object` is the position in `like`."""

    @abstractmethod
    def boil_down(self, records: pd.DataFrame) -> Replicate:
        """Statistics of records in which each counted group has its own position as `animal`."""

    def simulate(
        self, theta: np.ndarray, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        weight = np.ones(len(self.sizes)) if self.is_template else 1 / self.chances(theta)[1]
        effort = self.effort
        if "n_covered" in population:
            expected = population["n_covered"]
        elif "group_density" in population and effort is not None:
            exposed = self.surveyed.covered @ self._mean_divisor[effort.stratum]
            expected = population["group_density"] * exposed
            expected = rng.poisson(min(expected, 1e15))
        elif not population and not self.is_template:
            expected = (1 / counted_chances(1 / weight[None], self.counted)).sum()
        else:
            raise InputError(
                "values: say how many groups there are. Give 'n_covered', the number in the "
                "covered strip, or give effort and 'group_density'."
            )
        if not expected <= MOST_SIMULATED:
            raise InputError(
                f"values: they imply {expected:.3g} groups in the strip, and at most "
                f"{MOST_SIMULATED:,} can be simulated. Check them, or give 'n_covered'."
            )
        like = rng.choice(len(weight), round(expected), p=weight / weight.sum())
        transect = self.transect[like]
        if effort is not None:
            like, transect = self._spread(like, weight, bool(population), rng)
        frame = self.as_data(self.observe(theta, like, rng), like)
        animal = frame["object"].to_numpy()
        frame["object"] = np.unique(animal, return_inverse=True)[1] + 1
        if effort is not None:
            frame = effort.flat(frame, transect[animal])
        return self.their_names(frame.reset_index(drop=True))

    def _spread(
        self, like: np.ndarray, weight: np.ndarray, evenly: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Scatter groups over the transects, evenly within strata or over the whole region."""
        effort = self.effort
        assert effort is not None
        stratum = np.where(self.transect < 0, -1, effort.stratum[self.transect])
        if evenly:
            share = self.surveyed.covered * self._mean_divisor[effort.stratum]
        else:
            stands_for = 1 / counted_chances(1 / weight[None], self.counted)[0]
            groups = np.bincount(
                effort.stratum[self.counted.transect], stands_for, len(effort.strata)
            )
            rate = groups / np.bincount(effort.stratum, effort.length)
            share = effort.length * rate[effort.stratum]
        transect = rng.choice(len(effort), len(like), p=share / share.sum())
        # A group borrows its covariates from its own transect where the two are tied.
        tied = self._tied_to_transects()
        home, source = (transect, self.transect) if tied else (effort.stratum[transect], stratum)
        for place in np.unique(home):
            donors, own = np.flatnonzero(source == place), home == place
            if len(donors):
                like[own] = rng.choice(donors, own.sum(), p=weight[donors] / weight[donors].sum())
        return like, transect

    def _tied_to_transects(self) -> bool:
        assert self.effort is not None
        tables: Sequence[Any] = [table for table, _ in self.effort.sources]
        header = self.data.header("transect")
        return any(
            name == "transect"
            or (
                self.data.header(name) == header
                if self.data.has(name)
                else any(t.has(name) for t in tables)
            )
            for name in self.population
        )

    @cached_property
    def _exchangeable(self) -> np.ndarray:
        """A number that counted groups share if their covariates are the same."""
        return patterns(self.population)[1]

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate | None:
        """Keep each counted group's covariates, and simulate until one like it is detected."""
        p = self.chances(theta)[1]
        if not (p > 0).all() or (1 / p).sum() > MOST_REPLICATED + 50 * len(p):
            return None
        kind, parts = self._exchangeable, []
        waiting = np.argsort(kind, kind="stable")
        for _ in range(200):
            _, first, need = np.unique(kind[waiting], return_index=True, return_counts=True)
            tries = np.ceil((need + 3 * np.sqrt(need)) / p[waiting[first]]).astype(int)
            own = np.repeat(np.arange(len(need)), tries)
            records = self.observe(theta, waiting[first][own], rng)
            records = records[records["counted"].to_numpy()]
            found, inverse = np.unique(records["animal"].to_numpy(), return_inverse=True)
            rank = np.arange(len(found)) - np.searchsorted(own[found], own[found])
            used, slot = rank < need[own[found]], first[own[found]] + rank
            keep = used[inverse]
            parts.append(records[keep].assign(animal=waiting[slot[inverse][keep]]))
            waiting = np.delete(waiting, slot[used])
            if not len(waiting):
                return self.boil_down(pd.concat(parts).sort_values("animal", kind="stable"))
        return None


def share(flags: np.ndarray) -> float:
    """The mean of `flags`, or NaN if there are none."""
    return float(np.mean(flags)) if len(flags) else np.nan
