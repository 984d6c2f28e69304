"""What a total is made from, apart from detection: the sightings, the area and the divisors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..data.arrays import Floats, Integers
from ..data.effort import Effort
from ..data.summary import DataSummary
from ..data.table import Table
from ..parameters.priors import Bounded, Prior, as_prior
from ..parameters.vector import Values
from ..survey.inputs import Inputs
from ..survey.spec import Spec
from . import coverage, multipliers
from .counted import Counted, Sightings, count, counting_notes, sparse_strata_notes, transects_of
from .strata import Region, read_strata, region_terms
from .systematic import read_encounter_variance, review_spacing


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightedSpec(Spec):
    """The further arguments of a design whose abundance comes from weighting its sightings."""

    multipliers: Mapping[str, object] | None
    sampled_fraction: float | str | Mapping[str, float]
    counts: str | None = None
    encounter_variance: str = "R2"
    overdispersion: float | str | None = None

    def __post_init__(self) -> None:
        for name in ("multipliers", "sampled_fraction"):
            object.__setattr__(self, name, multipliers.with_text_keys(getattr(self, name)))

    def arguments(self) -> dict[str, Any]:
        """The fields by name. Those of the defaults here are left out unless they were given."""
        arguments = super().arguments()
        for name in ("counts", "encounter_variance", "overdispersion"):
            if arguments[name] == getattr(WeightedSpec, name):
                del arguments[name]
        return arguments


@dataclass(frozen=True, kw_only=True)
class Tally:
    """`sizes`, `rows` and `transect` are of the *modelled* groups, each with its probability p.

    Those that are `counted` leave out any that lie on no transect, and add those with no distance.
    """

    data: Table
    sizes: Floats
    rows: Integers
    transect: Integers
    counted: Counted
    region: Region | None  # None if the survey has no effort
    fraction: Floats  # the share of the strip that was searched, by stratum
    share: Floats  # the same by transect, with what its own columns say
    multipliers: multipliers.Multipliers[Bounded]
    models_sizes: bool = False  # whether there is a formula for `group_size`

    @property
    def effort(self) -> Effort | None:
        """The transects, if there are any."""
        return None if self.region is None else self.region.effort

    @cached_property
    def mean_multipliers(self) -> Values:
        """The means of the multipliers that have priors."""
        return multipliers.mean_multipliers(self.multipliers)

    @property
    def mean_divisor(self) -> Floats:
        """The product of the multipliers' means, by stratum."""
        return multipliers.divisors(self.multipliers, self.mean_multipliers, 1)[0]

    def divisor(
        self, draws: int, rng: np.random.Generator | None, given: Values | None = None
    ) -> tuple[Floats, Values]:
        """The multipliers' product by (draw, stratum), and the values of any that were drawn."""
        if rng is None:
            return multipliers.divisors(self.multipliers, self.mean_multipliers, draws), {}
        drawn = multipliers.draw_multipliers(self.multipliers, draws, rng) | (given or {})
        return multipliers.divisors(self.multipliers, drawn, draws), drawn

    def total_in_words(self, models_counts: bool) -> str:
        """How the total follows from the sightings."""
        divided = " It is divided by the multipliers." if self.multipliers.priors else ""
        if models_counts:
            return (
                f"Density is fitted to the counts, given the area covered and detection.{divided}"
            )
        weighted = "the sum of the groups' sizes, each over its probability of detection"
        if self.region is None:
            return (
                f"With no effort, the total is that of the covered area alone: {weighted}.{divided}"
            )
        return f"Density is {weighted}, over the area covered.{divided}"

    def terms(self) -> object:
        """What the total is of, as plain values."""
        divisors = {name: repr(prior) for name, prior in self.multipliers.priors.items()}
        region = None if self.region is None else region_terms(self.region)
        return [region, sorted(self.counted.sizes), self.fraction.tolist(), divisors]


@runtime_checkable
class HasTally(Protocol):
    """An estimator whose totals are divided by multipliers and a sampled fraction."""

    @property
    def tally(self) -> Tally: ...


def positive_prior(given: object, where: str) -> Bounded | float:
    """A multiplier's prior or value."""
    prior = as_prior(given, where)
    return Bounded(prior, 0, np.inf, where) if isinstance(prior, Prior) else prior


def read_tally(
    spec: WeightedSpec,
    inputs: Inputs,
    effort: Effort | None,
    strip: float,
    modelled: Sightings,
    unmeasured: Sightings,
    data_summary: DataSummary,
    widened: float = 1.0,
) -> Tally:
    """`strip` is the area searched for each unit of effort, in the distance unit.

    It is `widened` times the one that the arguments give, and so that any covered areas are of.
    `unmeasured` sightings have no distance, and count at the mean 1/p of the `modelled` ones.
    """
    counted = count(
        modelled.sizes, modelled.rows, unmeasured.sizes, unmeasured.rows, effort, unmeasured.inside
    )
    notes = counting_notes(counted, len(modelled.rows), effort)
    if modelled.counts is not None:
        counted = counted.among(modelled.counts)
    combination, strata_notes, warnings = read_strata(spec.strata, effort)
    strata = [] if effort is None else effort.strata
    in_columns, of_multipliers = (
        coverage.column_divisors(named, inputs.data, effort, data_summary)
        for named in (
            {"sampled_fraction": spec.sampled_fraction},
            coverage.by_place(spec.multipliers),
        )
    )
    by_stratum = 1.0 if isinstance(spec.sampled_fraction, str) else spec.sampled_fraction
    fraction, fraction_notes = multipliers.read_fraction(by_stratum, strata)
    priors = coverage.without_columns(spec.multipliers)
    divisors = multipliers.read_multipliers(priors, strata, positive_prior)
    data_summary.notes += notes
    if effort is not None and not spec.models_counts:
        data_summary.notes += sparse_strata_notes(counted, effort)
    data_summary.notes += strata_notes + divisors.notes + fraction_notes
    data_summary.warnings += warnings
    variance = read_encounter_variance(spec.encounter_variance, effort, spec.models_counts)
    region, share = None, fraction
    if effort is not None:
        whole = effort.length * strip / inputs.units.area_factor()
        covered = widened * coverage.covered_areas(whole / widened, inputs, effort, data_summary)
        if spec.sampled_fraction != 1 and (covered < 0.95 * whole).any():
            data_summary.warnings.append(
                "The covered areas are less than the whole strips, and `sampled_fraction` reduces "
                "them further. If they already allow for it, remove `sampled_fraction`."
            )
        share = covered / whole * fraction[effort.stratum] * in_columns
        searched = covered * fraction[effort.stratum] * (in_columns * of_multipliers)
        region = Region(effort, searched, combination, variance, spec.overdispersion is not None)
        if not spec.models_counts:
            remarks = review_spacing(region, counted.transect, inputs.data)
            data_summary.notes += remarks.notes
            data_summary.warnings += remarks.warnings
    return Tally(
        data=inputs.data,
        sizes=modelled.sizes,
        rows=modelled.rows,
        transect=transects_of(modelled.rows, effort),
        counted=counted,
        region=region,
        fraction=fraction,
        share=share,
        multipliers=divisors,
        models_sizes=spec.models_counts and "group_size" in (spec.formulas or {}),
    )
