"""What follows from the parameters, where density is one of them."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import sparse

from ...abundance import total_tensors
from ...abundance.density.estimator import modelled_totals, weighted
from ...abundance.density.grid import Surveyed
from ...abundance.multipliers import Multipliers
from ...abundance.species import MEAN_SIZE, read_species
from ...abundance.strata import regional
from ...abundance.tally import Counted, Tally
from ...abundance.total_tensors import SIZE_ERROR
from ...abundance.weighting import DETECTION
from ...backend import pairing
from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats
from ...inference.draws import thinned
from ...parameters.priors import Bounded
from ...parameters.vector import Effect, Parameters, Values
from ...survey.design import Design
from ...survey.expression import LOG_LIKELIHOOD, Expression, Graph
from ...survey.interfaces import Figure, Labels, TotalInputs
from ...survey.likelihood import Likelihood
from ...survey.spec import Spec
from . import strata as totals
from .likelihood import AVERAGES, GROUPS_PER_AREA, GroupDensity
from .line import Line
from .pairs import Pairs, cut_stretches
from .strata import EFFECT, local_effects, with_strata

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes

_CELLS_AT_ONCE = 50_000  # draws × cells
_DRAWS_FOR_PAIRING, _DRAWS_FOR_TABLE = 50, 1000


class PairedDesign[S: Spec](Design[S]):
    """Two lists of detections along a line, which nobody has matched. Density is a parameter.

    Its `graph` also gives the outputs of `in_strip`, the `log_weight` of each pair, and by
    detection `p_seen`: the groups like it that are detected, over those in the strip.
    """

    summarised = ("recaptures", "surface_time", "dive_time")
    sizes_follow_detection: ClassVar[bool] = False  # whether mean size weights each group by 1/p

    line: Line
    tally: Tally

    @property
    @abstractmethod
    def pairs(self) -> Pairs:
        """The candidates."""

    @abstractmethod
    def in_strip(self) -> Graph:
        """It gives `n_covered`, the `AVERAGES` and `GROUPS_PER_AREA`."""

    @abstractmethod
    def described(self) -> dict[str, np.ndarray]:
        """What the table of `pairings` says of each detection, besides its row and position."""

    @abstractmethod
    def warnings_at(self, theta: Floats) -> list[str]:
        """Those of a fit's warnings that a single estimate can give."""

    def count_line(self, multipliers: Multipliers[Bounded], share: float = 1.0) -> None:
        """Set the `tally` of the `line`, whose covered areas already allow for the `share`."""
        found, effort = self.line.found, self.line.effort
        self.effort, self.observers = effort, self.line.observers
        self.summary.notes += multipliers.notes
        self.tally = Tally(
            data=self.inputs.data,
            sizes=found.size,
            rows=self.line.rows,
            transect=found.transect,
            counted=Counted(
                found.size,
                found.transect,
                self.line.rows,
                np.arange(len(found)),
                np.ones(len(found)),
            ),
            share=np.full(len(effort), share),
            region=self.line.region,
            fraction=np.ones(len(effort.strata)),
            multipliers=multipliers,
            are_matched=False,
            species=read_species(self.spec, self.inputs.data, effort, self.line.rows),
        )

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        line, spec = self.line, self.spec
        super().bind(lambda priors: with_strata(with_priors, priors, line, spec.models_counts))
        self.density = GroupDensity.of(
            self.parameters, line, line.cells.covariates, line.cell_stratum
        )
        # The random intercepts that unsurveyed lines have afresh.
        self.local, self.stretches = local_effects(self.parameters, line), cut_stretches(line)

    def judge(self) -> None:
        super().judge()
        if self.line.effort.area is None:
            self.summary.notes.append("No areas were given, so there is density but no abundance.")
        if len(self.line.effort) == 1 and not self.local:
            self.summary.notes.append(
                "With one transect, counts are assumed to be Poisson. check() tests that."
            )

    @cached_property
    def of_strip(self) -> Expression:
        """`in_strip` as a function of theta. It needs no sum over pairings."""
        return Expression(self.in_strip)

    @cached_property
    def summed(self) -> Likelihood:
        """The `likelihood`."""
        return super().likelihood()

    def likelihood(self) -> Likelihood:
        return self.summed

    def labels(self) -> Labels:
        return Labels(self.stretches.labels, self.observers)

    def estimator(self) -> "LineEstimator":
        return LineEstimator(self)

    def probabilities_of_pairs(self, outputs: Values) -> Floats:
        """Each candidate's probability of being one group, from the likelihood's `outputs`."""
        shares = pairing.log_pairing_sum(np.array(outputs["log_weight"]), *self.pairs.plan)[1]
        return shares[: len(self.pairs)]

    def _posterior_of_pairs(self, thetas: Floats) -> Floats:
        some = thinned(thetas, _DRAWS_FOR_TABLE)
        total = sum(self.probabilities_of_pairs(self.summed.outputs(theta)) for theta in some)
        return np.clip(total / len(some), 0, 1)

    def pairings(self, thetas: Floats) -> pd.DataFrame:
        """See `Fit.pairings`."""
        line, pairs = self.line, self.pairs
        columns = {"row": np.asarray(self.inputs.data.cells.index[line.rows].astype(str))}
        columns |= {"position": line.found.position} | self.described()
        table = pd.DataFrame({"transect": line.effort.names[line.found.transect[pairs.first]]})
        for observer, detection in ((1, pairs.first), (2, pairs.second)):
            for name, values in columns.items():
                table[f"{name}{observer}"] = values[detection]
        return table.assign(probability=self._posterior_of_pairs(thetas))

    def draw_pairings(
        self,
        thetas: Floats,
        ax: "Axes | None",
        transect: str | None = None,
        span: tuple[float, float] | None = None,
    ) -> "Axes":
        """See `Fit.plot_pairings`."""
        from .plots import plot_pairings  # Matplotlib is slow to import

        probability, unit = self._posterior_of_pairs(thetas), self.inputs.units.distance
        return plot_pairings(self.line, self.pairs, probability, unit, ax, transect, span)

    def figures(self) -> dict[str, Figure]:
        caption = "The busiest stretch of line. Links join detections that may be one animal."
        return {"pairings": Figure(caption, self.draw_pairings)}

    def density_methods(self) -> list[str]:
        """The sentences on density."""
        sentences = ["The density of groups was a parameter of the likelihood."]
        if EFFECT in self.parameters.blocks:
            sentences.append("Each stratum had its own density, about the region's mean.")
        return sentences


class LineEstimator:
    """The `Estimator` (see `survey/interfaces.py`) of a `PairedDesign`."""

    known_truths = (*DETECTION, "n_covered", "group_density", "density", "abundance")

    def __init__(self, design: PairedDesign[Any]) -> None:
        self.design, self.line, self.tally = design, design.line, design.tally

    def pointwise(self, theta: Floats) -> Floats:
        return self.design.summed.pointwise(theta)

    def detection(self, theta: Floats) -> dict[str, float]:
        averages = self.design.of_strip(theta)
        return {name: float(averages[name]) for name in DETECTION if name in averages}

    def detection_tensors(self, theta: Tensor) -> Tensors:
        found = self.design.of_strip.tensors(theta)
        return {name: found[name] for name in (*DETECTION, GROUPS_PER_AREA) if name in found}

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        at_once = max(_CELLS_AT_ONCE // len(self.line.cells), 1)
        firsts = range(0, len(thetas), at_once)
        parts = [self._derive_some(thetas[first : first + at_once], rng) for first in firsts]
        results = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        divisor, drawn = self.tally.divisor(len(thetas), rng, given)
        groups, mean_size = results.pop("groups") / divisor, results.pop("mean_size")
        return results | drawn | regional([groups, groups * mean_size], self.line.region)

    def _typical_density(self, thetas: Floats) -> Floats:
        typical = [
            _on_new_transects(theta, self.design.parameters, self.design.local) for theta in thetas
        ]
        return np.exp([self.design.density.log_at(theta) for theta in typical])

    def total_tensors(self, inputs: TotalInputs) -> Tensors:
        line, theta = self.line, inputs.theta
        for effect in self.design.local:  # as in `_on_new_transects`
            spread = theta[self.design.parameters.slices[str(effect.sd)].start]
            theta = theta[self.design.parameters.slices[effect.name]].set(spread**2 / 2)
        by_cell = line.cell_area * self.detection_tensors(theta)[GROUPS_PER_AREA]
        covered = np.bincount(line.effort.stratum, line.region.covered)
        groups = pt.zeros(len(covered))[line.cell_stratum].inc(by_cell) / covered

        sizes = np.unique(line.found.size)
        mean_size = sizes[0] if len(sizes) else 1.0
        if len(sizes) > 1:  # it is lognormal, and hardly depends on the parameters
            drawn = self.derive(np.tile(inputs.plausible, (5, 1)), np.random.default_rng(0))
            logs = np.log(drawn["density_stratum"] / drawn["group_density_stratum"])
            error = inputs.normal(SIZE_ERROR, by_stratum=True)
            mean_size = pt.exp(logs.mean(axis=0) + logs.std(axis=0) * error)
        groups /= total_tensors.divisors(self.tally.multipliers, inputs.variables)
        return regional((groups, groups * mean_size), line.region)

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        if self.tally.modelled_species is not None and any(map(self.tally.is_species, by)):
            weight = self.stands_for(thetas)

            def resampled(some: Floats) -> Floats:
                return weight * rng.standard_exponential((len(some), len(weight)))

            return modelled_totals(by, self.tally, self._sums, resampled, thetas, posterior)
        sections = self.design.inputs.others.get("sections")
        parts = totals.read_parts(by, self.line, self.design.inputs.data, sections)
        formula, modelled = self.design.parameters.blocks["group_density"].formula, None
        covariates = (
            set() if formula is None else formula.wanted.keys() - self.tally.between_species
        )
        parts = totals.at_their_times(parts, by, self.line, self.design.inputs.data, sections)
        if covariates & set(by) and covariates | {"stratum"} >= set(by):
            modelled = self._modelled_groups(parts, thetas)
        detected, in_strip = self._groups_per_detection(thetas)
        draws = totals.totals_by(parts, self.line, detected, in_strip, posterior, rng, modelled)
        return [part.name for part in parts], draws

    def stands_for(self, thetas: Floats) -> Floats:
        return self._groups_per_detection(thetas)[1]

    def _sums(self, thetas: Floats, weights: sparse.csr_array, mean_size: Floats) -> Floats:
        """See `Sums`. A transect's density is the mean over its cells."""
        line, cells, count = self.line, self.line.cells, self.line.cells.species
        transect = cells.transect[::count]
        share = line.cell_area[::count] / line.region.covered[transect]
        groups = self._typical_density(thetas).reshape(len(thetas), -1, count)
        return weighted(groups, mean_size[:, None], weights[transect] * share[:, None])

    def _modelled_groups(self, parts: list[totals.Part], thetas: Floats) -> Floats:
        """The fitted groups in the strip by (draw, stratum, part), for parts that share no cell."""
        line, strata = self.line, len(self.line.effort.strata)
        part = np.argmax([part.cells for part in parts], axis=0)
        pair = line.cell_stratum * len(parts) + part
        groups = np.empty((len(thetas), strata * len(parts)))
        for d, theta in enumerate(thetas):
            by_cell = line.cell_area * self._typical_density(theta[None])[0]
            groups[d] = np.bincount(pair, by_cell, groups.shape[1])
        return groups.reshape(len(thetas), strata, len(parts))

    def surveyed(self) -> Surveyed:
        """See `HasSurveyed`."""
        line, sections = self.line, self.design.inputs.others.get("sections")
        count = line.cells.species
        sightings = np.bincount(line.detection_cell, minlength=len(line.cells)).reshape(-1, count)
        return Surveyed(
            data=self.design.inputs.data,
            effort=line.effort,
            transect=line.cells.transect[::count],
            covered=line.cell_area[::count],
            sightings=sightings.sum(axis=1),
            by_species=sightings,
            sections=None if sections is None else (sections, line.cells.rows[::count]),
        )

    def _derive_some(self, thetas: Floats, rng: np.random.Generator | None) -> Values:
        design, line = self.design, self.line
        by_cell, species = self._typical_density(thetas), self.tally.modelled_species
        groups, sizes = stratum_densities(line, by_cell), np.unique(line.found.size)
        mean_size = np.full(groups.shape, sizes[0] if len(sizes) else 1.0, dtype=float)
        by_draw = []
        for d, theta in enumerate(thetas):
            if d == 0 or (theta != thetas[d - 1]).any():
                found = design.summed.outputs(theta)
            own = {
                name: found[name]
                for name in (LOG_LIKELIHOOD, "n_covered", *AVERAGES)
                if name in found
            }
            by_draw.append(own | {"recaptures": self._recaptures(found, rng)})
            if species is not None:
                weight = self._size_weights(found)[None]
                weight = weight if rng is None else weight * rng.standard_exponential(weight.shape)
                by_draw[-1][MEAN_SIZE] = species.mean_sizes(line.rows, line.found.size, weight)[0]
                individuals = by_cell[d] * np.resize(by_draw[-1][MEAN_SIZE], len(line.cells))
                mean_size[d] = stratum_densities(line, individuals) / groups[d]
            elif len(sizes) > 1:
                weight = self._size_weights(found)
                mean_size[d] = mean_sizes(line, weight, line.stratum_weight * groups[d], rng)
        results = {name: np.array([each[name] for each in by_draw]) for name in by_draw[0]}
        return results | {"groups": groups, "mean_size": mean_size}

    def _recaptures(self, found: Values, rng: np.random.Generator | None) -> Floats:
        if rng is None:
            return np.array(self.design.probabilities_of_pairs(found).sum())
        log_weight = np.array(found["log_weight"])
        return np.array(pairing.draw_pair_count(log_weight, *self.design.pairs.plan, rng))

    def _size_weights(self, found: Values) -> Floats:
        """Each detection's weight in mean group size. They sum to the groups detected."""
        probability = self.design.probabilities_of_pairs(found)
        shares = self.design.pairs.group_shares(probability, len(self.line.found))
        weight = shares / found["p_seen"] if self.design.sizes_follow_detection else shares
        return weight * shares.sum() / weight.sum()

    def _groups_per_detection(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The detected groups, and the groups in the strip, that each detection stands for."""
        design, every = self.design, max(len(thetas) // _DRAWS_FOR_PAIRING, 1)
        some = [design.summed.outputs(theta) for theta in thetas[::every]]
        probability = np.mean([design.probabilities_of_pairs(found) for found in some], axis=0)
        detected = design.pairs.group_shares(probability, len(self.line.found))
        return detected, detected / np.mean([found["p_seen"] for found in some], axis=0)

    def region(self) -> object:
        return [self.tally.terms(), self.design.inputs.units.area_factor()]


def stratum_densities(line: Line, groups_per_area: Floats) -> Floats:
    """Each stratum's groups per area unit, from each cell's per squared distance unit."""
    groups = line.cell_area * groups_per_area
    covered = np.bincount(line.effort.stratum, line.region.covered)
    return np.apply_along_axis(partial(np.bincount, line.cell_stratum), -1, groups) / covered


def _on_new_transects(theta: np.ndarray, parameters: Parameters, local: list[Effect]) -> np.ndarray:
    """`theta`, with the `local` intercepts at the log of their lognormal's mean."""
    typical = theta.copy()
    for effect in local:
        assert effect.sd is not None
        typical[parameters.slices[effect.name]] = theta[parameters.slices[effect.sd]] ** 2 / 2
    return typical


def mean_sizes(
    line: Line,
    weight: np.ndarray,
    part_of_total: np.ndarray,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Each stratum's mean group size, where each detection stands for `weight` of a group.

    A stratum with no detections takes the survey's. With `rng`, sampling error is added.
    """
    size, strata = line.found.size, len(part_of_total)
    if not len(size) or np.ptp(size) == 0:
        return np.full(strata, size[0] if len(size) else 1.0)
    stratum = line.effort.stratum[line.found.transect]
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
