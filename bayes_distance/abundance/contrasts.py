"""The estimators R2, S2 and O2 of the variance between transects (Fewster et al., 2009).

Each is a sum of squared contrasts between lines. R2 compares each line with its whole stratum, as
suits lines that were placed at random. For evenly spaced lines, S2 compares those within a pair,
and O2 compares each line with the next. The visits to one line are one sampling unit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..data.arrays import Floats, Integers
from .strata import Region


def sum_by(values: Floats, index: Integers, count: int) -> Floats:
    """Add up the columns of `values` that share an `index`, of which there are `count`."""
    columns = np.arange(len(index))
    member = sparse.csr_array((np.ones(len(index)), (columns, index)), shape=(len(index), count))
    return values @ member


@dataclass(frozen=True)
class Lines:
    """The lines that have some covered area, by stratum and then in the order of their table."""

    region: Region
    used: Integers  # the transects that have some covered area
    line: Integers  # that of each of them
    first: Integers  # each line's first transect

    @classmethod
    def of(cls, region: Region) -> "Lines":
        """Those of a region."""
        effort = region.effort
        listed = np.lexsort((effort.table_order, effort.stratum))
        used = listed[region.covered[listed] > 0]
        _, first, line = np.unique(effort.line[used], return_index=True, return_inverse=True)
        return cls(region, used, np.argsort(np.argsort(first))[line], used[np.sort(first)])

    @property
    def stratum(self) -> Integers:
        """Each line's stratum."""
        return self.region.effort.stratum[self.first]

    @property
    def count(self) -> Integers:
        """The number of lines in each stratum."""
        return np.bincount(self.stratum, minlength=len(self.region.effort.strata))

    @property
    def covered(self) -> Floats:
        """Each line's covered area."""
        return np.bincount(self.line, self.region.covered[self.used])

    @property
    def freedom(self) -> Floats:
        """The degrees of freedom of each stratum's variance."""
        count, estimator = self.count, self.region.encounter_variance
        freedom: np.ndarray
        if estimator == "S2":
            freedom = count - count // 2
        elif estimator == "O2":  # Satterthwaite's, as successive differences share a line
            freedom = 2 * (count - 1) ** 2 / (3 * count - 4)
        else:
            freedom = count - 1
        return np.where(count > 1, freedom, 0.0)

    def sums(self, by_transect: Floats) -> Floats:
        """Values by (draw, transect), as sums by (draw, line)."""
        return sum_by(by_transect[:, self.used], self.line, len(self.first))

    def contrasts(self, by_line: Floats) -> Floats:
        """By (draw, line). Their squares add up to the variance of the sum of `by_line`."""
        estimator, stratum, count = self.region.encounter_variance, self.stratum, self.count
        if estimator == "O2":
            return neighbour_contrasts(by_line, self.covered, stratum)
        if estimator == "R2":
            return group_contrasts(by_line, self.covered, stratum)
        start = np.searchsorted(stratum, stratum)
        last_pair = np.maximum(count[stratum] // 2 - 1, 0)  # which takes in an odd line
        pair = np.minimum((np.arange(len(stratum)) - start) // 2, last_pair)
        return group_contrasts(by_line, self.covered, start + pair)


def group_contrasts(by_line: Floats, covered: Floats, group: Integers) -> Floats:
    """Each line's excess over its share of its group's sum."""
    size = np.bincount(group, minlength=1)
    share = covered / np.bincount(group, covered, 1)[group]
    expected = sum_by(by_line, group, len(size))[:, group] * share
    return (by_line - expected) * np.sqrt(size / np.maximum(size - 1, 1))[group]


def neighbour_contrasts(by_line: Floats, covered: Floats, stratum: Integers) -> Floats:
    """The difference in rate between each line and the next. It is 0 for a stratum's last."""
    here = np.flatnonzero(np.diff(stratum) == 0)
    count, rate = np.bincount(stratum)[stratum[here]], by_line / covered
    weight = covered[here] * covered[here + 1] / (covered[here] + covered[here + 1])
    contrasts = np.zeros(by_line.shape)
    contrasts[:, here] = (rate[:, here] - rate[:, here + 1]) * weight
    contrasts[:, here] *= np.sqrt(2 * count / (count - 1))
    return contrasts
