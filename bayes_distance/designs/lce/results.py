"""What follows from the parameters: chances of detection, density and abundance."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ...abundance.density.places import Surveyed
from ...abundance.strata import region_terms, regional
from ...abundance.total_tensors import SIZE_ERROR
from ...data.arrays import Floats
from ...kernels import cameras, pairing
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.vector import Effect, Parameters, Values
from ...survey.expression import Expression
from ...survey.inputs import Inputs
from ...survey.interfaces import TotalInputs
from . import totals
from .formula import GROUPS_PER_AREA, cells_record
from .likelihood import Details, NoSum, PairingSum
from .rates import Rates, in_covered_strip
from .survey import CameraSurvey

_CELLS_AT_ONCE = 50_000  # draws × cells


@dataclass(frozen=True)
class CameraEstimator:
    """See `Estimator`. `local` are the random intercepts that unsurveyed lines have afresh."""

    inputs: Inputs
    survey: CameraSurvey
    parameters: Parameters
    rates: Rates
    sum_if_possible: PairingSum | NoSum
    local: list[Effect]
    multipliers: Mapping[str, float] = field(default_factory=dict)
    known_truths = ("esw", "g0", "p_detect", "n_covered", "group_density", "density", "abundance")

    @property
    def pairing_sum(self) -> PairingSum:
        """The exact sum, or a refusal if the survey is too dense for it."""
        if isinstance(self.sum_if_possible, NoSum):
            self.sum_if_possible.refuse()
        return self.sum_if_possible

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        at_once = max(_CELLS_AT_ONCE // len(self.survey.cells), 1)
        firsts = range(0, len(thetas), at_once)
        parts = [self._derive_some(thetas[first : first + at_once], rng) for first in firsts]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _derive_some(self, thetas: Floats, rng: np.random.Generator | None) -> Values:
        survey, rates, pairs = self.survey, self.rates, self.pairing_sum.pairs
        etas = np.array([rates.cell_predictors(theta) for theta in thetas])
        in_strip = in_covered_strip(etas, rates.cells)
        if self.local:
            typical = (_on_new_transects(theta, self.parameters, self.local) for theta in thetas)
            etas = np.array([rates.cell_predictors(theta) for theta in typical])
        group_density = stratum_densities(survey, etas)

        sizes = np.unique(survey.found.size)
        mean_size = np.full(group_density.shape, sizes[0] if len(sizes) else 1.0, dtype=float)
        terms, recaptures = [], np.empty(len(thetas))
        for d, theta in enumerate(thetas):
            details = self.pairing_sum.details(theta)
            terms.append(details.pointwise)
            recaptures[d] = self._recaptures(details, rng)
            if len(sizes) > 1:
                shares = pairs.group_shares(details.pair_chance, len(survey.found))
                part_of_total = survey.stratum_weight * group_density[d]
                mean_size[d] = mean_sizes(survey, shares, part_of_total, rng)
        densities = np.stack([group_density, group_density * mean_size])
        results = {"log_likelihood": np.array(terms)} | in_strip | {"recaptures": recaptures}
        return results | regional(densities, survey.region)

    def _recaptures(self, details: Details, rng: np.random.Generator | None) -> Floats:
        if rng is None:
            return np.array(details.pair_chance.sum())
        plan = self.pairing_sum.pairs.plan
        return np.array(pairing.draw_pair_count(details.log_weight, *plan, rng))

    def pointwise(self, theta: Floats) -> Floats:
        return self.pairing_sum.details(theta).pointwise

    def detection(self, theta: Floats) -> dict[str, float]:
        results = in_covered_strip(self.rates.cell_predictors(theta), self.rates.cells)
        return {name: float(results[name]) for name in ("esw", "g0", "p_detect")}

    def detection_tensors(self, theta: Tensor) -> Tensors:
        return Expression(cells_record(self.rates)).tensors(theta)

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
        draws = totals.totals_by(
            parts, self.survey, self.pairing_sum, thetas, posterior, rng, modelled
        )
        return [part.name for part in parts], draws

    def _modelled_groups(self, parts: list[totals.Part], thetas: Floats) -> Floats:
        """The fitted groups in the strip by (draw, stratum, part), for parts that share no cell."""
        survey, strata = self.survey, len(self.survey.effort.strata)
        part = np.argmax([part.cells for part in parts], axis=0)
        pair = survey.cell_stratum * len(parts) + part
        groups = np.empty((len(thetas), strata * len(parts)))
        for d, theta in enumerate(thetas):
            eta = self.rates.cell_predictors(_on_new_transects(theta, self.parameters, self.local))
            by_cell = survey.cell_area * np.exp(eta[:, cameras.DENSITY])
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

    def pairings(self, thetas: Floats) -> pd.DataFrame:
        """Each candidate pair, with its posterior chance of being one animal."""
        survey, found, pairs = self.survey, self.survey.found, self.pairing_sum.pairs
        chance = sum(self.pairing_sum.details(theta).pair_chance for theta in thetas) / len(thetas)
        row_labels = self.inputs.data.cells.index
        table = pd.DataFrame({"transect": survey.effort.names[found.transect[pairs.first]]})
        for camera, detection in ((1, pairs.first), (2, pairs.second)):
            table[f"row{camera}"] = row_labels[survey.rows[detection]].astype(str)
            table[f"position{camera}"] = found.position[detection]
            if found.across is not None:
                table[f"across{camera}"] = found.across[detection]
        return table.assign(probability=np.clip(chance, 0, 1))


def stratum_densities(survey: CameraSurvey, eta: Floats) -> Floats:
    """Each stratum's groups per area unit, from the predictors by ([draw,] cell, parameter)."""
    groups = survey.cell_area * np.exp(eta[..., cameras.DENSITY])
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
    survey: CameraSurvey,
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
