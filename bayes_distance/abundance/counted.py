"""The groups that abundance rests on, and how many each one stands for."""

from dataclasses import dataclass, field

import numpy as np

from ..data.effort import Effort
from ..data.errors import InputError, plural

UNMEASURED = -1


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
