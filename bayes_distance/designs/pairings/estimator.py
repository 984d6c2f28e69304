"""What follows from the parameters, where density is one of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ...abundance.density.places import Surveyed
from ...abundance.strata import region_terms, regional
from ...abundance.total_tensors import SIZE_ERROR
from ...data.arrays import Floats
from ...kernels import pairing
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.priors import Bounded
from ...parameters.vector import Effect, Parameters, Values
from ...survey.inputs import Inputs
from ...survey.interfaces import TotalInputs
from . import totals
from .formula import GROUPS_PER_AREA
from .line import Line
from .pairs import Pairs

_CELLS_AT_ONCE = 50_000  # draws × cells
_DRAWS_FOR_PAIRING = 50


@dataclass(frozen=True)
class Details:
    """The parts of the likelihood at one theta."""

    pointwise: Floats  # by stretch
    log_weight: Floats  # by pair, and then for any that only fill the plan
    pair_probability: Floats  # by pair: the probability that it is one group
    p_seen: Floats  # by detection: the groups like it that are detected, over those in the strip
    results: Values = field(default_factory=dict)  # any for the posterior that come with these


@dataclass(frozen=True)
class LineEstimator[L: Line](ABC):
    """An `Estimator` (see `survey/interfaces.py`), once a design has added its detection.

    `local` are the random intercepts that unsurveyed lines have afresh.
    """

    inputs: Inputs
    survey: L
    parameters: Parameters
    local: list[Effect]
    known_truths = ("esw", "g0", "p_detect", "n_covered", "group_density", "density", "abundance")

    @property
    @abstractmethod
    def pairs(self) -> Pairs:
        """The candidates."""

    @abstractmethod
    def details(self, theta: Floats) -> Details:
        """The likelihood stretch by stretch, and what it is made of."""

    @abstractmethod
    def groups_per_area(self, thetas: Floats) -> Floats:
        """Density by (draw, cell), in squared distance units."""

    @abstractmethod
    def detection_tensors(self, theta: Tensor) -> Tensors:
        """See `Estimator`. It also gives `GROUPS_PER_AREA`."""

    def in_strip(self, thetas: Floats) -> Values:
        """`n_covered` and the averages of detection by draw, unless `details` gives them."""
        return {}

    def size_weights(self, shares: Floats, details: Details) -> Floats:
        """Each detection's weight in mean group size. They sum to the groups detected."""
        return shares

    @property
    def multipliers(self) -> Mapping[str, Bounded | float]:
        return {}

    def divisor(
        self, draws: int, rng: np.random.Generator | None, given: Values | None
    ) -> tuple[Floats, Values]:
        """The multipliers' product by (draw, stratum), and the values of any that were drawn."""
        return np.ones((draws, 1)), {}

    def divisor_tensor(self, inputs: TotalInputs) -> Tensor:
        """The same by stratum, for a PyMC model."""
        return pt.ones(1)

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        at_once = max(_CELLS_AT_ONCE // len(self.survey.cells), 1)
        firsts = range(0, len(thetas), at_once)
        parts = [self._derive_some(thetas[first : first + at_once], rng) for first in firsts]
        results = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        divisor, drawn = self.divisor(len(thetas), rng, given)
        groups, mean_size = results.pop("groups") / divisor, results.pop("mean_size")
        return results | drawn | regional([groups, groups * mean_size], self.survey.region)

    def _derive_some(self, thetas: Floats, rng: np.random.Generator | None) -> Values:
        survey, groups = self.survey, stratum_densities(self.survey, self._typical_density(thetas))
        sizes = np.unique(survey.found.size)
        mean_size = np.full(groups.shape, sizes[0] if len(sizes) else 1.0, dtype=float)
        by_draw = []
        for d, theta in enumerate(thetas):
            if d == 0 or (theta != thetas[d - 1]).any():
                details = self.details(theta)
            own = {"log_likelihood": details.pointwise} | details.results
            by_draw.append(own | {"recaptures": self._recaptures(details, rng)})
            if len(sizes) > 1:
                shares = self.pairs.group_shares(details.pair_probability, len(survey.found))
                weight = self.size_weights(shares, details)
                mean_size[d] = mean_sizes(survey, weight, survey.stratum_weight * groups[d], rng)
        results = {name: np.array([each[name] for each in by_draw]) for name in by_draw[0]}
        return results | self.in_strip(thetas) | {"groups": groups, "mean_size": mean_size}

    def _typical_density(self, thetas: Floats) -> Floats:
        typical = [_on_new_transects(theta, self.parameters, self.local) for theta in thetas]
        return self.groups_per_area(np.array(typical))

    def _recaptures(self, details: Details, rng: np.random.Generator | None) -> Floats:
        if rng is None:
            return np.array(details.pair_probability.sum())
        return np.array(pairing.draw_pair_count(details.log_weight, *self.pairs.plan, rng))

    def pointwise(self, theta: Floats) -> Floats:
        return self.details(theta).pointwise

    def total_tensors(self, inputs: TotalInputs) -> Tensors:
        survey, theta = self.survey, inputs.theta
        for effect in self.local:  # as in `_on_new_transects`
            spread = theta[self.parameters.slices[str(effect.sd)].start]
            theta = theta[self.parameters.slices[effect.name]].set(spread**2 / 2)
        by_cell = survey.cell_area * self.detection_tensors(theta)[GROUPS_PER_AREA]
        covered = np.bincount(survey.effort.stratum, survey.region.covered)
        groups = pt.zeros(len(covered))[survey.cell_stratum].inc(by_cell) / covered

        sizes = np.unique(survey.found.size)
        mean_size = sizes[0] if len(sizes) else 1.0
        if len(sizes) > 1:  # it is lognormal, and hardly depends on the parameters
            drawn = self.derive(np.tile(inputs.plausible, (5, 1)), np.random.default_rng(0))
            logs = np.log(drawn["density_stratum"] / drawn["group_density_stratum"])
            error = inputs.normal(SIZE_ERROR, by_stratum=True)
            mean_size = pt.exp(logs.mean(axis=0) + logs.std(axis=0) * error)
        groups /= self.divisor_tensor(inputs)
        return regional((groups, groups * mean_size), survey.region)

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        sections = self.inputs.others.get("sections")
        parts = totals.read_parts(by, self.survey, self.inputs.data, sections)
        formula, modelled = self.parameters.blocks["group_density"].formula, None
        covariates = set() if formula is None else set(formula.wanted)
        parts = totals.at_their_times(parts, by, self.survey, self.inputs.data, sections)
        if covariates & set(by) and covariates | {"stratum"} >= set(by):
            modelled = self._modelled_groups(parts, thetas)
        detected, in_strip = self._groups_per_detection(thetas)
        draws = totals.totals_by(parts, self.survey, detected, in_strip, posterior, rng, modelled)
        return [part.name for part in parts], draws

    def _groups_per_detection(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The detected groups, and the groups in the strip, that each detection stands for."""
        some = [self.details(t) for t in thetas[:: max(len(thetas) // _DRAWS_FOR_PAIRING, 1)]]
        probability = np.mean([details.pair_probability for details in some], axis=0)
        detected = self.pairs.group_shares(probability, len(self.survey.found))
        return detected, detected / np.mean([details.p_seen for details in some], axis=0)

    def _modelled_groups(self, parts: list[totals.Part], thetas: Floats) -> Floats:
        """The fitted groups in the strip by (draw, stratum, part), for parts that share no cell."""
        survey, strata = self.survey, len(self.survey.effort.strata)
        part = np.argmax([part.cells for part in parts], axis=0)
        pair = survey.cell_stratum * len(parts) + part
        groups = np.empty((len(thetas), strata * len(parts)))
        for d, theta in enumerate(thetas):
            by_cell = survey.cell_area * self._typical_density(theta[None])[0]
            groups[d] = np.bincount(pair, by_cell, groups.shape[1])
        return groups.reshape(len(thetas), strata, len(parts))

    def surveyed(self) -> Surveyed:
        """See `HasSurveyed`."""
        survey, sections = self.survey, self.inputs.others.get("sections")
        return Surveyed(
            data=self.inputs.data,
            effort=survey.effort,
            transect=survey.cells.transect,
            covered=survey.cell_area,
            sightings=np.bincount(survey.detection_cell, minlength=len(survey.cells)),
            sections=None if sections is None else (sections, survey.cells.rows),
        )

    def region(self) -> object:
        area_factor = self.inputs.units.area_factor()
        return [region_terms(self.survey.region), area_factor, self.survey.found.size.tolist()]

    def pair_probabilities(self, thetas: Floats) -> Floats:
        """Each candidate's posterior probability of being one group."""
        return np.clip(
            sum(self.details(theta).pair_probability for theta in thetas) / len(thetas), 0, 1
        )

    def described(self) -> dict[str, np.ndarray]:
        """What the table of `pairings` says of each detection, by column."""
        found, labels = self.survey.found, self.inputs.data.cells.index
        columns = {"row": np.asarray(labels[self.survey.rows].astype(str))}
        return columns | {"position": found.position}

    def pairings(self, thetas: Floats) -> pd.DataFrame:
        """See `Fit.pairings`."""
        survey, pairs = self.survey, self.pairs
        table = pd.DataFrame({"transect": survey.effort.names[survey.found.transect[pairs.first]]})
        for observer, detection in ((1, pairs.first), (2, pairs.second)):
            for name, values in self.described().items():
                table[f"{name}{observer}"] = values[detection]
        return table.assign(probability=self.pair_probabilities(thetas))


def stratum_densities(survey: Line, groups_per_area: Floats) -> Floats:
    """Each stratum's groups per area unit, from each cell's per squared distance unit."""
    groups = survey.cell_area * groups_per_area
    covered = np.bincount(survey.effort.stratum, survey.region.covered)
    return np.apply_along_axis(partial(np.bincount, survey.cell_stratum), -1, groups) / covered


def _on_new_transects(theta: np.ndarray, parameters: Parameters, local: list[Effect]) -> np.ndarray:
    """`theta`, with the `local` intercepts at the log of their lognormal's mean."""
    typical = theta.copy()
    for effect in local:
        assert effect.sd is not None
        typical[parameters.slices[effect.name]] = theta[parameters.slices[effect.sd]] ** 2 / 2
    return typical


def mean_sizes(
    survey: Line,
    weight: np.ndarray,
    part_of_total: np.ndarray,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Each stratum's mean group size, where each detection stands for `weight` of a group.

    A stratum with no detections takes the survey's. With `rng`, sampling error is added.
    """
    size, strata = survey.found.size, len(part_of_total)
    if not len(size) or np.ptp(size) == 0:
        return np.full(strata, size[0] if len(size) else 1.0)
    stratum = survey.effort.stratum[survey.found.transect]
    groups = np.bincount(stratum, weight, strata)
    individuals = np.bincount(stratum, weight * size, strata)
    overall = individuals.sum() / groups.sum()
    mean = np.divide(individuals, groups, out=np.full(strata, overall), where=groups > 0)
    if rng is None:
        return mean
    squared_cv = weight @ (size / overall - 1) ** 2 / max(groups.sum() - 1, 1)
    variance = squared_cv / np.where(groups > 0, groups, groups.sum())
    # exp(error) has a mean above 1, and the means of many strata would add up. So each is given
    # the mean of the total's own, smaller error, which leaves the total's median in place.
    share = part_of_total * mean / (part_of_total @ mean)
    centre = (share**2 @ variance - variance) / 2
    return mean * np.exp(centre + np.sqrt(variance) * rng.normal(size=strata))
