"""The change in a total between occasions, its rate, and the probability of a decline."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..abundance.change import Changes, JointDraws, paired_lines
from ..abundance.density.estimator import ModelledDensity
from ..abundance.density.grid import Grid, surveyed_times
from ..abundance.level_review import equal_levels_warnings
from ..abundance.levels import transect_labels
from ..abundance.tables import describe, headline
from ..abundance.weighting import Weighting
from ..data.arrays import Floats, Integers
from ..data.errors import InputError, choice, is_number
from ..data.occasions import as_times, declaration, is_constant_within
from ..inference.draws import Draws
from ..survey.records import Remarks
from ..survey.survey import Survey
from .grids import GridTotals, grid_totals
from .results import Result
from .trend_review import review_detection, review_effort

if TYPE_CHECKING:  # Matplotlib is slow to import, so it waits until something is drawn
    from matplotlib.axes import Axes

_MOST_STEPS = 12  # occasions, beyond which the table leaves out the change from each to the next
_YEARS = (1900, 2100)


@dataclass(frozen=True)
class Timeline:
    """The occasions in order. If they have `times`, those are in this `unit`."""

    labels: list[str]
    times: Floats | None
    unit: str

    @classmethod
    def of(
        cls, labels: list[str], columns: Sequence[str], years: Floats | None = None
    ) -> "Timeline":
        """From the labels of these `columns`. `years` stand in if those are not years or dates."""
        times = as_times(labels) if len(columns) == 1 else None
        if times is not None and (_are_years(times) or re.search("year|yr", columns[0].casefold())):
            return cls(labels, times if np.ptp(times) else None, "year")
        if years is not None:
            return cls(labels, years, "year")
        return cls(labels, times if times is not None and np.ptp(times) else None, columns[0])

    def between(self, first: int, last: int) -> Floats:
        """The weights of the log totals in the change from one occasion to another."""
        weights = np.zeros(len(self.labels))
        weights[first], weights[last] = -1, 1
        return weights

    def slope(self) -> Floats:
        """Their weights in the least-squares slope against time."""
        assert self.times is not None
        centred = self.times - self.times.mean()
        return centred / (centred @ centred)


def _are_years(times: Floats) -> bool:
    return bool(_YEARS[0] <= times.min() and times.max() <= _YEARS[1])


@dataclass(repr=False)
class Trend(Result):
    """The result of `fit.trend()`. A change of -0.3 is a decline of 30%.

    Attributes
    ----------
    table : DataFrame
        The change from each occasion to the next and from the first to the last, and the yearly
        rate of change. Each has its median, its interval, and the probability of a decline.
    totals : DataFrame
        Each occasion's abundance, or its density if there are no areas.
    findings, warnings : list of str

    Examples
    --------
    >>> full = {"independence": "full", "formulas": None}
    >>> trend = bd.example("density", **full).fit(200, seed=1, progressbar=False).trend()
    >>> list(trend.table.index)
    ['2016 to 2020', '2020 to 2024', '2016 to 2024', 'per year']
    >>> trend.probability_of_decline(0.3) < trend.probability_of_decline()
    True
    """

    totals: pd.DataFrame
    warnings: list[str]
    _timeline: Timeline
    _changes: Changes
    _label: str
    _prob: float

    def change(self, first: object = None, last: object = None) -> Floats:
        """Draws of the relative change between two occasions, by default the first and last."""
        labels = self._timeline.labels
        start = 0 if first is None else labels.index(choice("first", str(first), labels))
        end = len(labels) - 1 if last is None else labels.index(choice("last", str(last), labels))
        if start == end:
            raise InputError(f"first: '{labels[start]}' is also the last. Give two occasions.")
        return np.expm1(self._changes.log_change(self._timeline.between(start, end)))

    def rate(self) -> Floats:
        """Draws of the relative change in a year, from the least-squares line of the log totals."""
        if self._timeline.times is None:
            raise InputError(f"rate: {_NO_TIMES}")
        return np.expm1(self._changes.log_change(self._timeline.slope()))

    def probability_of_decline(
        self, beyond: float = 0.0, first: object = None, last: object = None
    ) -> float:
        """That the total fell by more than the share `beyond`, between `first` and `last`."""
        if not is_number(beyond) or not 0 <= beyond < 1:
            raise InputError(
                f"beyond: {beyond!r} is not a share from 0 to 1. For a decline of 30%, give 0.3."
            )
        return float(np.mean(self.change(first, last) < -beyond))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each occasion's total with its interval, and the line of the yearly rate."""
        from ..plots.trends import plot_trend

        timeline = self._timeline
        rate = None if timeline.times is None else self.rate()
        return plot_trend(
            self.totals, timeline.times, timeline.unit, rate, self._label, self._prob, ax
        )

    def _tables(self) -> list[pd.DataFrame]:
        return [self.totals, self.in_percent()]

    def in_percent(self) -> pd.DataFrame:
        """The `table` as text, as it is printed."""
        changes = self.table[["median", "lower", "upper"]].map("{:+.1%}".format)
        decline = self.table["probability_of_decline"].map(_as_probability)
        return changes.assign(probability_of_decline=decline)


_NO_TIMES = "There is no yearly rate, as the occasions are not one column of numbers or dates."


def _as_probability(value: float) -> str:
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def has_occasions(survey: Survey) -> bool:
    """Whether the survey was made more than once."""
    return survey.effort is not None and len(survey.effort.occasions.labels) > 1


def trend(survey: Survey, draws: Draws, grid: Grid | None, prob: float) -> Trend:
    """See `Fit.trend`."""
    if grid is None:
        return _along_transects(survey, draws, prob)
    if not grid.times:
        raise InputError(_held_equal(survey) if has_occasions(survey) else _NO_OCCASIONS)
    return over_grid(survey, draws, grid, grid_totals(survey, draws, grid, grid.times), prob)


_NO_OCCASIONS = (
    "trend: the survey was made on only one occasion. If it was repeated, give each transect a "
    f"row for each occasion, name their column as in {declaration('year')}, and fit it again."
)


def _held_equal(survey: Survey) -> str:
    assert survey.effort is not None
    name = next(iter(survey.effort.occasions.columns), "stratum")
    return (
        f"trend: the formula for group_density has no term for '{name}', so the model holds the "
        f"occasions equal, whatever was seen. Add C({name}) to it, and fit it again."
    )


def over_grid(survey: Survey, draws: Draws, grid: Grid, totals: GridTotals, prob: float) -> Trend:
    """The trend of `totals`, which are by the grid's times."""
    by_time = totals.draws["abundance"][..., :-1]
    labels, values = list(by_time["level"].values), by_time.values.reshape(-1, by_time.shape[-1])
    if len(labels) < 2:
        raise InputError(_NO_OCCASIONS)
    if not np.ptp(np.round(np.log(values[:, -1] / values[:, 0]), 12)):
        raise InputError(_held_equal(survey))
    remarks = [Remarks(warnings=totals.warnings)]
    if has_occasions(survey):
        assert survey.effort is not None
        occasion, thetas = survey.effort.occasions.of_transect, draws.thetas(survey.parameters)
        remarks.append(review_detection(survey, occasion, thetas, draws.flat()))
    timeline = Timeline.of(labels, grid.times)
    return _summarised(timeline, values, JointDraws(values), "abundance", survey, remarks, prob)


def _along_transects(survey: Survey, draws: Draws, prob: float) -> Trend:
    columns, labels, occasion = _occasions(survey)
    estimator, main = survey.estimator, headline(draws.posterior)
    thetas, posterior = draws.thetas(survey.parameters), draws.flat()
    remarks = [
        review_effort(survey, occasion, labels),
        review_detection(survey, occasion, thetas, posterior),
    ]
    if isinstance(estimator, ModelledDensity):
        assert survey.effort is not None
        held = equal_levels_warnings(columns[0], occasion, estimator.covariates, survey.effort)
        if held and not surveyed_times(survey):
            raise InputError(_held_equal(survey))
        remarks.append(Remarks(warnings=held))
    # The generator is that of `abundance(by=)`, so the totals are the same.
    rng = np.random.default_rng([int(draws.record.settings.get("seed", 0)), 2])
    if has_occasions(survey):
        found, by_level = estimator.totals_by(columns, thetas, posterior, rng)
        totals = by_level[main][:, [found.index(label) for label in labels]]
    else:
        totals = posterior[f"{main}_stratum"]
    changes: Changes = JointDraws(totals)
    if isinstance(estimator, Weighting):
        changes = paired_lines(estimator, occasion, thetas, posterior, rng)
    timeline = Timeline.of(labels, columns, _implied_years(survey, occasion))
    return _summarised(timeline, totals, changes, main, survey, remarks, prob)


def _occasions(survey: Survey) -> tuple[list[str], list[str], Integers]:
    """The columns that give the occasions, their labels, and each transect's."""
    effort = survey.effort
    if effort is not None and has_occasions(survey):
        return list(effort.occasions.columns), effort.occasions.labels, effort.occasions.of_transect
    if effort is not None and survey.spec.strata == "replicates" and len(effort.strata) > 1:
        return ["stratum"], effort.strata, effort.stratum
    raise InputError(_NO_OCCASIONS)


def _implied_years(survey: Survey, occasion: Integers) -> Floats | None:
    """Each occasion's time from a column that describes it, such as the year of each cruise."""
    assert survey.effort is not None
    first = np.unique(occasion, return_index=True)[1]
    for name in survey.effort.occasions.implied:
        found = transect_labels(name, survey.inputs.data, survey.effort)
        if found is not None and is_constant_within(found[0], occasion):
            times = as_times(list(found[0][first]))
            if times is not None and _are_years(times) and np.ptp(times):
                return times
    return None


def _summarised(
    timeline: Timeline,
    totals: Floats,
    changes: Changes,
    main: str,
    survey: Survey,
    remarks: Sequence[Remarks],
    prob: float,
) -> Trend:
    labels, last = timeline.labels, len(timeline.labels) - 1
    steps = list(itertools.pairwise(range(len(labels)))) if len(labels) <= _MOST_STEPS else []
    weights = {
        f"{labels[a]} to {labels[b]}": timeline.between(a, b) for a, b in [*steps, (0, last)]
    }
    if timeline.times is not None:
        weights[f"per {timeline.unit}"] = timeline.slope()
    changed = np.column_stack([np.expm1(changes.log_change(each)) for each in weights.values()])
    limits = ["median", "lower", "upper"]
    table = pd.DataFrame(describe(changed, prob), pd.Index(weights, name="change"))[limits]
    table["probability_of_decline"] = (changed < 0).mean(axis=0)
    by_occasion = pd.DataFrame(describe(totals, prob), pd.Index(labels, name="occasion"))
    by_occasion = by_occasion[limits].assign(cv=by_occasion["sd"] / by_occasion["mean"])
    warnings = [warning for each in remarks for warning in each.warnings]
    findings = _findings(table, timeline, main, prob)
    findings += [note for each in remarks for note in each.notes]
    findings += [f"WARNING: {warning}" for warning in warnings]
    unit = "individuals" + (f" per {survey.inputs.units.area}" if main == "density" else "")
    label = f"{main.capitalize()} ({unit})"
    return Trend(
        table,
        findings,
        by_occasion.rename_axis(columns=main),
        warnings,
        timeline,
        changes,
        label,
        prob,
    )


def _findings(table: pd.DataFrame, timeline: Timeline, main: str, prob: float) -> list[str]:
    span = f"{timeline.labels[0]} to {timeline.labels[-1]}"
    whole = table.loc[span]
    findings = [
        f"From {span}, {main} changed by {whole['median']:+.0%} ({100 * prob:g}% interval "
        f"{whole['lower']:+.0%} to {whole['upper']:+.0%}). The probability that it fell is "
        f"{_as_probability(whole['probability_of_decline'])}."
    ]
    if timeline.times is None:
        return [*findings, _NO_TIMES]
    rate = table.iloc[-1]
    return [
        *findings,
        f"The rate of change is {rate['median']:+.1%} {rate.name} ({rate['lower']:+.1%} to "
        f"{rate['upper']:+.1%}). It describes these occasions, and is not a forecast.",
    ]
