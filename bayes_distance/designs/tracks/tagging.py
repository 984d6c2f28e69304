"""The cue times of tagged animals: reading them, and how regular and how alike the animals are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...data.effort import gather_covariates
from ...data.errors import InputError, is_number
from ...data.formatting import number
from ...data.summary import DataSummary
from ...data.table import Table, natural_order
from .breaks import break_warnings

WINDOWS = (30, 60, 120, 300)  # seconds, about as long as an animal is in view
_LIKE_A_CLOCK = 0.9  # the share of the gaps that are equal
_SHORTEST, _LONGEST = 10.0, 3600.0  # seconds, for the long intervals and for the usual ones
_CUES_IN_A_WINDOW = 2  # on average, in the windows that checks count cues in


@dataclass(frozen=True)
class CueTimes:
    """The seconds between cues, for one tag after another."""

    labels: list[str]
    gaps: Floats
    bounds: Integers  # each tag's first gap, and the end of the last
    covariates: pd.DataFrame  # by tag, from the row of its first cue

    @property
    def counts(self) -> Integers:
        """Each tag's number of gaps, which is that of its cues after the first."""
        return np.diff(self.bounds)

    @property
    def seconds(self) -> Floats:
        """By tag, from its first cue to its last."""
        return np.add.reduceat(self.gaps, self.bounds[:-1])

    @property
    def mean_gaps(self) -> Floats:
        """By tag."""
        return self.seconds / self.counts

    def window_moments(self, window: float) -> tuple[Floats, Floats, Floats]:
        """By tag: its whole windows of this many seconds, and the mean and variance of their cues.

        The mean and variance are NaN for a tag with fewer than two windows.
        """
        windows = np.floor(self.seconds / window)
        mean, variance = np.full((2, len(windows)), np.nan)
        for tag in np.flatnonzero(windows >= 2):
            times = np.cumsum(self.gaps[self.bounds[tag] : self.bounds[tag + 1]])
            window_of_cue = np.ceil(times / window)
            cues = np.unique(window_of_cue[window_of_cue <= windows[tag]], return_counts=True)[1]
            mean[tag] = cues.sum() / windows[tag]
            variance[tag] = ((cues**2).sum() - windows[tag] * mean[tag] ** 2) / (windows[tag] - 1)
        return windows, mean, variance

    def variance_over_mean(self, window: float) -> float:
        """Of the cues in a window, within tags. It is 1 for Poisson cues, and more for bouts."""
        windows, mean, variance = self.window_moments(window)
        expected = np.nansum((windows - 1) * mean)
        return float(np.nansum((windows - 1) * variance) / expected) if expected else np.nan

    def rates(self, windows: float | Sequence[float] = WINDOWS) -> pd.DataFrame:
        """See `TrackModel.tag_rates`."""
        lengths = np.atleast_1d(np.array(windows, dtype=object)).tolist()
        if not all(is_number(length) and 0 < length < np.inf for length in lengths):
            raise InputError(f"windows: {windows!r} are not lengths in seconds, as in [60, 120].")
        cues, seconds = (np.append(each, each.sum()) for each in (self.counts, self.seconds))
        columns = {"cues after the first": cues, "seconds": seconds, "cue_rate": cues / seconds}
        for window in lengths:
            _, mean, variance = self.window_moments(window)
            by_tag = np.divide(variance, mean, out=np.full(len(mean), np.nan), where=mean > 0)
            pooled = self.variance_over_mean(window)
            columns[f"variance/mean, {window:g} s"] = np.append(by_tag, pooled)
        return pd.DataFrame(columns, index=pd.Index([*self.labels, "All tags"], name="tag"))

    def describe(self) -> str:
        """The rates in a sentence, so that a wrong unit of time shows."""
        rate, by_tag = 1 / self.gaps.mean(), 1 / self.mean_gaps
        ends = f", from {number(by_tag.min())} to {number(by_tag.max())} by tag"
        return (
            f"Tagged animals give {number(rate)} cues a second ({number(3600 * rate)} an hour)"
            f"{ends if len(by_tag) > 1 else ''}. See tag_rates()."
        )

    def statistics(self, observed: "CueTimes") -> dict[str, float]:
        """What checks compare. The `observed` tags set the window, so all replicates share it."""
        window = _CUES_IN_A_WINDOW * float(observed.gaps.mean())
        return {
            "tags: mean gap between cues": float(self.gaps.mean()),
            "tags: CV of gaps": cv_within(self.gaps, tag_of_entry(self.bounds)),
            "tags: variance over mean of cue counts": self.variance_over_mean(window),
            "tags: spread of cue rates": spread(np.log(self.mean_gaps)),
        }


def tag_of_entry(bounds: Integers) -> Integers:
    """The tag that each entry belongs to, given the bounds on each tag's entries."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def cv_within(times: Floats, tag: Integers) -> float:
    """The coefficient of variation of `times` about their own tag's mean. Exponentials have 1."""
    _, own, count = np.unique(tag, return_inverse=True, return_counts=True)
    freedom = len(times) - len(count)
    if freedom < 1:
        return np.nan
    relative = times / (np.bincount(own, times) / count)[own]
    return float(np.sqrt(((relative - 1) ** 2).sum() / freedom))


def spread(by_tag: Floats) -> float:
    """The standard deviation of the finite values, or NaN if there are fewer than two."""
    finite = by_tag[np.isfinite(by_tag)]
    return float(finite.std(ddof=1)) if len(finite) > 1 else np.nan


def number_tags(table: Table, row_holds: str) -> tuple[list[str], Integers]:
    """The tags' labels, and each row's position among them."""
    labels = table.labels("tag")
    if not len(labels):
        raise InputError(
            f"{table.name}: the table has no rows. Give a row for each {row_holds} of a tag."
        )
    names = natural_order(labels)
    return names, pd.Index(names).get_indexer(labels)


def time_warnings(source: str, seconds: Floats, what: str) -> list[str]:
    """A warning if intervals, such as the gaps between cues, cannot be an animal's in seconds."""
    usual, long = np.quantile(seconds, [0.5, 0.95])
    if len(seconds) >= 20 and np.isclose(seconds, usual, rtol=0.01).mean() > _LIKE_A_CLOCK:
        return [
            f"{source}: nearly all {what} are equal, at {number(usual)} s, as a recorder's "
            "readings are, and abundance may be far out. Give a row for each cue alone. For MMPP, "
            "a depth record can be cut into bouts, with the columns 'surface' and 'duration'."
        ]
    if long < _SHORTEST or usual > _LONGEST:
        other = "minutes, hours or days" if long < _SHORTEST else "milliseconds"
        return [
            f"{source}: the {what} are typically {number(usual)} s, as if they were in {other}, "
            "and abundance would then be far out. They must be in seconds."
        ]
    return []


def review_cue_times(tags: CueTimes, source: str, data_summary: DataSummary) -> None:
    """Count and describe the tags, and warn of any that are implausible."""
    data_summary.counts |= {"tags": len(tags.labels), "gaps between tagged cues": len(tags.gaps)}
    data_summary.notes.append(tags.describe())
    tag, warnings = tag_of_entry(tags.bounds), data_summary.warnings
    warnings += break_warnings(source, tags.labels, tag, tags.gaps, "gap between cues")
    warnings += time_warnings(source, tags.gaps, "gaps between cues")


def read_cue_times(table: Table, wanted: Mapping[str, bool]) -> CueTimes:
    """Cue times in seconds, in any order, and the `wanted` covariates (True for a factor)."""
    names, tag = number_tags(table, "cue")
    time, cues = table.numbers("time"), np.bincount(tag)
    table.refuse(cues[tag] < 2, "tag", "tag {cell} has one cue, and so no gaps. Remove it.")
    order = np.lexsort((time, tag))
    same_tag, gaps = np.diff(tag[order]) == 0, np.diff(time[order])
    problem = "this tag has two cues at time {cell}. Keep one."
    table.refuse(same_tag & (gaps == 0), "time", problem, order[1:])
    first_rows = order[np.cumsum(cues) - cues]
    covariates = gather_covariates(wanted, [(table, first_rows)], None, None)
    return CueTimes(names, gaps[same_tag], np.append(0, np.cumsum(cues - 1)), covariates)
