"""The cue times of tagged animals, and doubts about any tags."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..data.arrays import Flags, Floats, Integers
from ..data.effort import gather_covariates
from ..data.errors import InputError, is_number
from ..data.summary import DataSummary, number
from ..data.table import Table, natural_order
from ..inference.optimiser import climb
from ..parameters.predictors import Predictors
from ..parameters.vector import Parameters
from ..survey.expression import Graph
from ..survey.likelihood import Likelihood

# Breaks in the records of tags, which would be read as time spent unavailable.

_SHORTEST_BREAK = 1200.0  # seconds
_LONGEST_DIVE = 4 * 3600.0  # seconds, which is more than any whale or seal is known to stay down
_APART = 5  # times the next longest interval
_UNUSUAL = 10  # times the median interval of its own tag
_RARE = 40  # intervals for each that stands apart. In a shorter record it may be the only dive
_NOTABLE = 0.05  # of the tagged time


def break_warnings(
    source: str, labels: Sequence[str], tag: Integers, seconds: Floats, what: str
) -> list[str]:
    """A warning if some intervals look like breaks. `tag` gives each one's place in `labels`."""
    usual = pd.Series(seconds).groupby(tag).transform("median").to_numpy()
    is_unusual = (seconds > _UNUSUAL * usual) | (np.bincount(tag)[tag] < 3)
    is_break = is_unusual & (_stand_apart(seconds, 2 * len(labels)) | (seconds > _LONGEST_DIVE))
    lost = seconds[is_break].sum()
    if lost <= _NOTABLE * seconds.sum():
        return []
    longest = np.argmax(seconds * is_break)
    others = f", and {is_break.sum() - 1:,} more are like it" if is_break.sum() > 1 else ""
    return [
        f"{source}: tag '{labels[tag[longest]]}' has a {what} of {number(seconds[longest] / 3600)} "
        f"hours, which looks like a break in the record{others}. That is "
        f"{lost / seconds.sum():.0%} of the time in such intervals. It is read as the animal's own "
        "behaviour, and can put abundance far out. If the tag was not recording, give the record "
        "a new tag after each break."
    ]


def _stand_apart(seconds: Floats, most: int) -> Flags:
    """The few longest intervals, if even the shortest of them is far longer than all the rest."""
    top = np.sort(seconds)[::-1][: min(most, len(seconds) // _RARE) + 1]
    is_jump = (top[:-1] > _APART * top[1:]) & (top[:-1] > _SHORTEST_BREAK)
    return seconds >= top[:-1][is_jump].min(initial=np.inf)


# The cue times of tagged animals: reading them, and how regular and how alike the animals are.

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
            "readings are, and abundance may be far out. Give a row for each cue alone. For a "
            "record of depths, give `surface_depth`, which every design but CueHazard takes."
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


# Whether pooled tags claim more precision than the spread between them allows.
#
# The tags are fitted alone, with the model's own formulas. The curvature then gives the variance
# that the likelihood claims for a parameter's mean over the tags. Each tag's *influence* is how far
# its score moves that mean, and their sum of squares is the variance that the spread between tags
# shows (the sandwich estimate). The two agree if the animals are alike and their bouts exponential.

ONE_TAG = "One tag cannot show how animals differ, so the intervals leave that out."
_FALSE_ALARMS = 0.01  # over all of the parameters
_LEAST_RATIO = 1.25  # of the two standard errors, to be worth a warning
_RIDGE = 1 / 10**2  # a faint pull towards the priors' medians, so that there is always a peak
_STEP = 1e-4  # on the link scale, for the curvature

type TagLikelihood = Callable[[Floats], tuple[float, Floats]]  # with its gradient


def entries(at: Integers) -> Predictors:
    """The predictors that are these entries of a vector itself."""
    return Predictors(at.reshape(-1, 1), np.ones((at.size, 1)), at.shape)


def of_entries(graph: Graph) -> TagLikelihood:
    """The likelihood of a graph whose predictors are `entries` of an array by (tag, parameter)."""
    likelihood = Likelihood(graph)

    def with_gradient(eta: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(eta.ravel())
        return value, gradient.reshape(eta.shape)

    return with_gradient


@dataclass(frozen=True)
class Tagged:
    """The tags alone. `predictors` are by (tag, one of `names`), and `likelihood` takes them."""

    names: Sequence[str]
    predictors: Predictors
    likelihood: TagLikelihood
    size: Integers  # each tag's number of records


def overprecise(parameters: Parameters, tagged: Tagged, pooled: list[str]) -> dict[str, float]:
    """The `pooled` parameters that tags disagree on, with the ratio of the two errors."""
    return {
        name: ratio
        for name, (ratio, tail) in _compare_errors(parameters, tagged, pooled).items()
        if tail < _FALSE_ALARMS / len(pooled) and ratio > _LEAST_RATIO
    }


def pooling_warning(tags: int, ratios: Mapping[str, float], remedy: str) -> str:
    """The warning of what `overprecise` found."""
    found = " and ".join(f"{ratio:.1f} times as large for {name}" for name, ratio in ratios.items())
    return (
        f"The {tags} tags are pooled, and claim more precision than the spread between them "
        f"allows: it gives a standard error {found}. So the interval of abundance is too narrow, "
        f"and long records dominate it. Let animals differ, with {remedy}."
    )


def _compare_errors(
    parameters: Parameters, tagged: Tagged, pooled: list[str]
) -> dict[str, tuple[float, float]]:
    """By parameter: the sandwich error over the claimed one, and a χ² tail for the spread."""
    likelihood, size = tagged.likelihood, tagged.size
    start = tagged.predictors(parameters.theta_of_raw(parameters.median_raw()))
    basis = _free_directions(parameters, tagged.predictors)  # [tag, parameter, direction]
    eta = _peak(likelihood, start, basis, int(size.sum()))
    by_tag = _information(likelihood, eta)
    information = np.einsum("tpa,tpq,tqb->ab", basis, by_tag, basis, optimize=True)
    information += _RIDGE * np.eye(len(information))
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= 0:
        return {}
    scores = np.einsum("tpa,tp->ta", basis, likelihood(eta)[1])

    results = {}
    for name in pooled:
        own = basis[:, tagged.names.index(name)]
        freedom = len(size) - np.linalg.matrix_rank(own, tol=1e-8)
        if freedom < 1:
            continue
        mean = np.average(own, axis=0, weights=size)
        response = np.linalg.solve(information, mean)
        squares = (scores @ response) ** 2 / (mean @ response)  # influences, over the claim
        chi_square = (squares / (size / size.sum())).sum()
        ratio = np.sqrt(squares.sum() * len(size) / freedom)
        results[name] = float(ratio), float(special.chdtrc(freedom, chi_square))
    return results


def _free_directions(parameters: Parameters, predictors: Predictors) -> Floats:
    """An orthonormal basis of the ways in which the free parameters can move the predictors."""
    free = list(parameters.priors)
    for effect in parameters.effects:
        if effect.sd is not None and parameters.is_free(effect.sd):
            free += range(parameters.size)[parameters.slices[effect.name]]
    slopes = [np.where(predictors.index == k, predictors.weight, 0.0).sum(axis=1) for k in free]
    return linalg.orth(np.column_stack(slopes)).reshape(*predictors.shape, -1)


def _peak(likelihood: TagLikelihood, start: Floats, basis: Floats, records: int) -> Floats:
    """The predictors that fit the tags best."""

    def for_each_record(x: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(start + basis @ x)
        slope = np.tensordot(gradient, basis) - _RIDGE * x
        return float(value - _RIDGE * x @ x / 2) / records, slope / records

    best, _ = climb(for_each_record, np.zeros(basis.shape[-1]), ftol=1e-14, gtol=1e-8)
    return start + basis @ best


def _information(likelihood: TagLikelihood, eta: Floats) -> Floats:
    """Minus each tag's second derivatives, by (tag, parameter, parameter)."""
    steps = _STEP * np.eye(eta.shape[1])
    changes = [likelihood(eta - step)[1] - likelihood(eta + step)[1] for step in steps]
    return np.stack(changes, axis=1) / (2 * _STEP)
