"""What a total is made from, apart from detection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..data.arrays import Floats, Integers
from ..data.effort import Effort
from ..data.errors import InputError, plural
from ..data.occasions import combined
from ..data.summary import DataSummary
from ..data.table import Table
from ..parameters.priors import Bounded, Prior, as_prior
from ..parameters.vector import Values
from ..survey.spec import Inputs, Spec
from . import multipliers
from . import multipliers as coverage
from .encounter import read_encounter_variance, review_spacing
from .levels import Level, read_levels
from .species import SPECIES, Species, read_species
from .strata import Region, read_strata, region_terms, stratum_weights

# The groups that abundance rests on, and how many each one stands for.

UNMEASURED = -1
_BETWEEN_SPECIES = 2.0  # two species of one survey often differ tenfold, and seldom 1,000-fold


@dataclass(frozen=True)
class Sightings:
    """Groups by their sizes, and their rows in the data. `counts` flags any subset that counts.

    `inside` is the probability that a group with no distance was in the strip.
    """

    sizes: np.ndarray
    rows: np.ndarray
    counts: np.ndarray | None = None
    inside: np.ndarray | float = 1.0


@dataclass(frozen=True)
class Counted:
    """Each counted group's size, its transect, and its row in the data.

    `modelled` is its position among the groups that the detection model gives a probability p. It
    is `UNMEASURED` for a sighting with no distance, which is `inside` the strip with a probability.
    """

    sizes: np.ndarray
    transect: np.ndarray
    rows: np.ndarray
    modelled: np.ndarray
    inside: np.ndarray = field(default_factory=lambda: np.ones(1))

    def among(self, counts: np.ndarray) -> "Counted":
        """Without the modelled groups that `counts` does not flag."""
        keep = (self.modelled == UNMEASURED) | counts[self.modelled]
        if not keep.any():
            raise InputError("data: observer 1 saw nothing, so there is nothing to count.")
        return self.only(keep)

    def only(self, keep: np.ndarray) -> "Counted":
        """The flagged groups."""
        return Counted(**{name: values[keep] for name, values in vars(self).items()})


def transects_of(rows: np.ndarray, effort: Effort | None) -> np.ndarray:
    """Each row's transect, which is -1 if the links leave it out, and 0 if there is no effort."""
    return np.zeros(len(rows), dtype=int) if effort is None else effort.of_row[rows]


def count(
    sizes: np.ndarray,
    rows: np.ndarray,
    unmeasured_sizes: np.ndarray | None,
    unmeasured_rows: np.ndarray | None,
    effort: Effort | None,
    share_inside: np.ndarray | float = 1.0,
) -> Counted:
    """The sightings that lie on a transect, with or without a distance."""
    position, inside = np.arange(len(rows)), np.ones(len(rows))
    if unmeasured_rows is not None:
        extra = len(unmeasured_rows)
        sizes = np.append(sizes, np.ones(extra) if unmeasured_sizes is None else unmeasured_sizes)
        rows = np.append(rows, unmeasured_rows).astype(int)
        position = np.append(position, np.full(extra, UNMEASURED))
        inside = np.append(inside, np.broadcast_to(share_inside, extra))
    transect = transects_of(rows, effort)
    linked = transect >= 0
    if not linked.any():
        raise InputError(
            "effort: the table of links names none of the sightings that are used, so there is "
            "nothing to count. Check its object labels, and `truncation`."
        )
    return Counted(sizes, transect, rows, position, inside).only(linked)


def counting_notes(counted: Counted, modelled: int, effort: Effort | None) -> list[str]:
    """What a reader should know of the count, when `modelled` groups shape detection."""
    notes = []
    inside = counted.inside[counted.modelled == UNMEASURED]
    unmeasured = len(inside)
    linked = len(counted.rows) - unmeasured
    if linked < modelled:
        notes.append(
            f"The table of links leaves out {modelled - linked:,} of {modelled:,} sightings. All "
            f"of them shape detection, but only the {linked:,} that are linked are counted."
        )
    if unmeasured:
        notes.append(
            f"The count includes {plural(unmeasured, 'sighting')} with no distance. As with the "
            f"measured ones, {inside.mean():.0%} are taken to be inside the strip, and each of "
            "those stands for the mean 1/p of the others."
        )
    if effort is None:
        return [*notes, "No effort was given, so abundance is that of the covered strip."]
    if effort.area is None:
        notes.append("No areas were given, so there is density but no abundance.")
    return notes


def sparse_strata_notes(counted: Counted, effort: Effort) -> list[str]:
    """Notes on strata whose encounter rate has no variance between transects."""
    notes = []
    found = np.bincount(effort.stratum[counted.transect], minlength=len(effort.strata))
    for name, lines, seen in zip(effort.strata, effort.lines_by_stratum(), found, strict=True):
        if not seen:
            notes.append(
                f"Stratum '{name}' has no sightings. Its point estimate is 0, and "
                "its posterior is that of a Poisson count of zero."
            )
        elif lines == 1:
            notes.append(
                f"Stratum '{name}' has one transect, so its counts are assumed to be Poisson. "
                "If animals are clumped, its interval is too narrow."
            )
    return notes


def counted_probabilities(p: np.ndarray, counted: Counted) -> np.ndarray:
    """The counted groups' p by (draw, group), from that of the modelled groups."""
    with np.errstate(divide="ignore"):
        typical = 1 / (1 / p).mean(axis=1, keepdims=True)
    return np.where(
        counted.modelled == UNMEASURED, typical / counted.inside, p[:, counted.modelled]
    )


def with_missed(p: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """The groups that each detected one stands for: 1 + Geometric(p), or its mean without `rng`.

    Errors in distances can bring groups in from outside, so that p exceeds 1. A detected group is
    then inside with the probability 1/p.
    """
    with np.errstate(divide="ignore"):
        if rng is None:
            return 1 / p
        waiting = rng.standard_exponential(p.shape)
        missed = np.floor(waiting / -np.log1p(-np.minimum(p, 1.0)))
        return np.where(p > 1, waiting > np.log(p), 1 + missed)


# What a total is made from, apart from detection: the sightings, the area and the divisors.


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightedSpec(Spec):
    """The further arguments of a design whose abundance comes from weighting its sightings."""

    multipliers: Mapping[str, object] | None = None
    sampled_fraction: float | str | Mapping[str, float] = 1.0
    encounter_variance: str = "R2"

    def __post_init__(self) -> None:
        for name in ("multipliers", "sampled_fraction"):
            object.__setattr__(self, name, multipliers.with_text_keys(getattr(self, name)))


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
    are_matched: bool = True  # if not, the rows are detections, and one group may have two
    species: Species | None = None  # if the model tells them apart

    @property
    def modelled_species(self) -> Species | None:
        """The `species`, if each has its own counts and density."""
        return self.species if self.species and self.species.are_modelled else None

    @property
    def between_species(self) -> dict[str, float]:
        """Under their column's name, how far modelled species may differ on the log scale."""
        return {species.name: _BETWEEN_SPECIES} if (species := self.modelled_species) else {}

    def by_species(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each row of `frame` for each modelled species in turn, or else once."""
        species = self.modelled_species
        return frame.reset_index(drop=True) if species is None else species.crossed(frame)

    def species_of(self, rows: Integers) -> Integers:
        """Each row's modelled species, or else 0."""
        return 0 * rows if self.modelled_species is None else self.modelled_species.of_row[rows]

    @cached_property
    def blocks(self) -> Integers:
        """By transect, a number for its stratum on its occasion. With no effort, there is one."""
        effort = self.effort
        if effort is None or not effort.occasions.columns:
            return np.zeros(1, dtype=int) if effort is None else effort.stratum
        return combined(effort.stratum, effort.occasions.of_transect)

    def expansion(self) -> Floats:
        """How much of the total each counted group's stratum stands for, per area covered."""
        if self.region is None:
            return np.ones(len(self.counted.rows))
        stratum = self.region.effort.stratum
        covered = np.bincount(stratum, self.region.covered) * self.mean_divisor
        return (stratum_weights(self.region)["density"] / covered)[stratum[self.counted.transect]]

    def is_species(self, name: str) -> bool:
        """Whether `by` means the `species` by this name."""
        return self.species is not None and self.data.candidates(name) == self.data.candidates(
            SPECIES
        )

    def levels(self, by: Sequence[str]) -> list[Level]:
        """Those of the counted groups. Modelled species come with the unidentified shared out."""
        counted, species, known = self.counted, self.species, {}
        for name in filter(self.is_species, by):
            assert species is not None
            everywhere = np.ones(len(self.effort or [1]), dtype=bool)
            known[name] = [
                Level(species.labels[k], own, everywhere, own | species.are_modelled, species=k)
                for k in (species.named if species.are_modelled else range(len(species)))
                for own in [species.of_row[counted.rows] == k]
            ]
        return read_levels(by, self.data, counted.rows, counted.transect, self.effort, known)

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
        is_overdispersed = spec.of_terms.get("overdispersion") is not None
        region = Region(effort, searched, combination, variance, is_overdispersed)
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
        species=read_species(spec, inputs.data, effort, np.union1d(modelled.rows, counted.rows)),
    )
