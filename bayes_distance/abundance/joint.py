"""Totals over several surveys.

The surveys' transects are pooled into one *region survey*, a strip transect whose own likelihood
is never used. It knows the strata, occasions and places, and evaluates any shared surface.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast
from warnings import warn

import numpy as np
import pandas as pd

from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..data.effort import Effort, transect_rows
from ..data.errors import InputError, SurveyWarning
from ..parameters.vector import Values
from ..survey.interfaces import TotalInputs
from ..survey.joint import Members
from ..survey.survey import Member
from .density.estimator import ModelledDensity
from .density.grid import Surveyed
from .species import MEAN_SIZE, SPECIES
from .strata import Region, regional, stratum_weights
from .tally import Tally
from .unidentified import totals_by

_BY_STRATUM = "group_density_stratum", "density_stratum"


@dataclass(frozen=True)
class _OwnInputs:
    """A member's `TotalInputs`. `strata` gives its own among the joint ones."""

    joint: TotalInputs
    member: Member
    strata: Any
    theta: Tensor
    variables: Tensors
    detection: Tensors

    @property
    def plausible(self) -> Floats:
        return self.member.thetas(self.joint.plausible)

    def normal(self, name: str, by_stratum: bool) -> Tensor:
        normal = self.joint.normal(self.member.named(name), by_stratum)
        return normal[self.strata] if by_stratum else normal


@dataclass(frozen=True)
class JointEstimator(ABC):
    """Each member's results under its own name, and the totals of the `pooled` region survey."""

    members: Members
    pooled: Member
    known_truths = ()

    @property
    def tally(self) -> Tally:
        return self.pooled.survey.estimator.tally

    @property
    def _region(self) -> Region:
        return cast(Region, self.tally.region)

    @property
    def _sightings(self) -> list[int]:
        return [len(each.survey.estimator.tally.counted.rows) for each in self.members.values()]

    def _strata_of(self, member: Member) -> Any:
        own = cast(Effort, member.survey.effort).strata
        return pd.Index(self._region.effort.strata).get_indexer(own)

    @abstractmethod
    def _totals(self, thetas: Floats, own: Sequence[Values]) -> Values:
        """From the members' `own` results."""

    @abstractmethod
    def _total_tensors(self, inputs: TotalInputs, own: Sequence[Tensors]) -> Tensors:
        """The same in a PyMC model."""

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        results: Values = {}
        own, terms = [], []
        for each in self.members.values():
            multipliers = {name: np.exp(thetas[:, at]) for name, at in each.multipliers.items()}
            found = each.survey.estimator.derive(each.thetas(thetas), rng, multipliers)
            terms.append(found.pop("log_likelihood")[:, each.counts])
            results |= {each.named(k): v for k, v in found.items() if k not in multipliers}
            own.append(found)
        results |= {"log_likelihood": np.hstack(terms), "p_detect": self._overall_p(own)}
        results["n_covered"] = np.sum([each["n_covered"] for each in own], axis=0)
        return results | self._totals(thetas, own)

    def _overall_p(self, own: Sequence[Any]) -> Any:
        """The probability of detection in all of the covered areas together."""
        present = (n / each["p_detect"] for n, each in zip(self._sightings, own, strict=True))
        return sum(self._sightings) / sum(present)

    def pointwise(self, theta: Floats) -> Floats:
        members = self.members.values()
        return np.concatenate(
            [m.survey.estimator.pointwise(m.theta(theta))[m.counts] for m in members]
        )

    def detection(self, theta: Floats) -> dict[str, float]:
        own = [each.survey.estimator.detection(each.theta(theta)) for each in self.members.values()]
        return {"p_detect": self._overall_p(own)}

    def detection_tensors(self, theta: Tensor) -> Tensors:
        members = self.members.values()
        own = [
            each.survey.estimator.detection_tensors(each.theta.tensor(theta)) for each in members
        ]
        return {"p_detect": self._overall_p(own)}

    def _own_tensors(self, member: Member, inputs: TotalInputs) -> Tensors:
        theta, estimator = member.theta.tensor(inputs.theta), member.survey.estimator
        variables = {name: inputs.theta[at].exp() for name, at in member.multipliers.items()}
        detection = estimator.detection_tensors(theta)
        own = _OwnInputs(inputs, member, self._strata_of(member), theta, variables, detection)
        return estimator.total_tensors(cast(TotalInputs, own))

    def total_tensors(self, inputs: TotalInputs) -> Tensors:
        own = [self._own_tensors(each, inputs) for each in self.members.values()]
        return self._total_tensors(inputs, own)

    def stands_for(self, thetas: Floats) -> Floats:
        members = self.members.values()
        return np.concatenate([m.survey.estimator.stands_for(m.thetas(thetas)) for m in members])

    def region(self) -> object:
        return self.pooled.survey.estimator.region()


class OneSurface(JointEstimator):
    """Without a formula for group size, the members' mean sizes are averaged by their sightings."""

    @property
    def _surface(self) -> ModelledDensity:
        return cast(ModelledDensity, self.pooled.survey.estimator)

    @property
    def covariates(self) -> pd.DataFrame:
        """Those of density, by transect."""
        return self._surface.covariates

    def surveyed(self) -> Surveyed:
        """See `HasSurveyed`."""
        return self._surface.surveyed()

    def _mean_size(self, own: Sequence[Any]) -> Any:
        sizes = (each["density"] / each["group_density"] for each in own)
        return sum(n * size for n, size in zip(self._sightings, sizes, strict=True)) / sum(
            self._sightings
        )

    def _totals(self, thetas: Floats, own: Sequence[Values]) -> Values:
        mean_size, results = self._mean_size(own)[:, None], {}
        if self.tally.modelled_species and not self.tally.models_sizes:
            surveys = (each.survey.estimator for each in self.members.values())
            seen = np.array([cast(Any, each).surveyed().by_species.sum(axis=0) for each in surveys])
            sizes = [each[MEAN_SIZE] for each in own]
            weights = np.broadcast_to(seen[:, None] + 1e-9, np.shape(sizes))
            results[MEAN_SIZE] = mean_size = np.average(sizes, axis=0, weights=weights)
        with np.errstate(all="ignore"):
            sums = self._surface.sums(
                self.pooled.thetas(thetas), self._surface.to_strata, mean_size
            )
            return results | regional(sums.sum(axis=3), self._region)

    def _total_tensors(self, inputs: TotalInputs, own: Sequence[Tensors]) -> Tensors:
        totals = self._own_tensors(self.pooled, inputs)
        if self.tally.modelled_species or self.tally.models_sizes:
            return totals
        groups = totals[_BY_STRATUM[0]]
        return regional([groups, groups * self._mean_size(own)], self._region)

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        tally, effort = self.tally, self._region.effort
        for name in by:
            if tally.data.header(name) == "size" or not (
                tally.data.has(name) or transect_rows(name, tally.data, effort)
            ):
                raise InputError(
                    f"by: the shared surface does not use '{name}'. Put it in the formula, or give "
                    "a grid that has it, or use one survey, as in fit['ship']."
                )
        return self._surface.totals_by(by, self.pooled.thetas(thetas), posterior, rng)


class SideBySide(JointEstimator):
    """Each stratum on each occasion belongs to one member. A stratum has its occasions' mean."""

    def _weights(self, member: Member) -> Floats:
        """By (own stratum, joint stratum), what the member's density is multiplied by."""
        effort, strata = self._region.effort, self._strata_of(member)
        is_own = effort.sources[0][0].labels("survey", effort.sources[0][1]) == member.name
        share = np.bincount(effort.stratum, effort.length * is_own)
        share /= np.bincount(effort.stratum, effort.length)
        return np.diag(share / member.unit_area)[strata]

    def _totals(self, thetas: Any, own: Sequence[Any]) -> Any:
        weights = list(zip(own, map(self._weights, self.members.values()), strict=True))
        by_stratum = [sum(each[name] @ weight for each, weight in weights) for name in _BY_STRATUM]
        return regional(by_stratum, self._region)

    def _total_tensors(self, inputs: TotalInputs, own: Sequence[Tensors]) -> Tensors:
        return self._totals(None, own)

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        tally, region, effort = self.tally, self._region, self._region.effort
        by_species = any(tally.data.header(name) == SPECIES for name in by)
        density = self._finest(by_species, thetas, posterior, rng)
        times = effort.occasions.columns.values()
        block = np.transpose([np.array(effort.strata)[effort.stratum], *times])
        names, found, unseen = [], [], []
        for level in tally.levels(by):
            rows = tally.counted.rows[level.kind][:1]
            species = [*tally.data.labels(SPECIES, rows)] if by_species else []
            length = effort.length * level.transects
            share = length / np.maximum(np.bincount(effort.stratum, length), 1e-300)[effort.stratum]
            weights = stratum_weights(region, level.transects, level.among)
            by_block = pd.DataFrame({k: w[effort.stratum] * share for k, w in weights.items()})
            by_block = by_block.groupby([" / ".join([*each, *species]) for each in block]).sum()
            searched = by_block.index[by_block.any(axis=1)]
            # An unidentified label has no estimate anywhere, since it is shared out.
            if species and any(name.endswith(f" / {species[0]}") for name in density):
                unseen += [name for name in searched if name not in density]
            if present := [name for name in searched if name in density]:
                names.append(level.name)
                totals = np.stack([density[name] for name in present], axis=2)
                found.append(totals @ by_block.loc[present].to_numpy())
        if unseen:
            where = "; ".join(unseen[:5]) + ("; and others" if len(unseen) > 5 else "")
            warning = (
                f"by: there is no estimate for {where}, since that survey never "
                "recorded the species. Its totals count none there, and are too low if it was "
                "present. Use a shared formula for group_density if all searched for it."
            )
            warn(warning, SurveyWarning, stacklevel=6)
        by_level = np.stack(found, axis=2)  # by (groups or individuals, draw, level, quantity)
        return names, {
            prefix + name: by_level[k, ..., j]
            for k, prefix in enumerate(("group_", ""))
            for j, name in enumerate(weights)
        }

    def _finest(
        self, by_species: bool, thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> Values:
        """Densities by (groups or individuals, draw), under names such as 'North / 2024 / hare'."""
        density = {}
        for member in self.members.values():
            strata = cast(Effort, member.survey.effort).strata
            by = [*["stratum"] * (len(strata) > 1), *self._region.effort.occasions.columns]
            by, own = [*by, *[SPECIES] * by_species], member.own_draws(posterior, thetas)
            names, found = [""], {name: own[name][:, None] for name in ("group_density", "density")}
            if by:
                names, found = totals_by(
                    member.survey.estimator, by, member.thetas(thetas), own, rng
                )
            both = np.array([found["group_density"], found["density"]]) / member.unit_area
            for k, name in enumerate(names):
                parts = [*strata[:1] * (len(strata) == 1), name]
                density[" / ".join(filter(None, parts))] = both[..., k]
        return density
