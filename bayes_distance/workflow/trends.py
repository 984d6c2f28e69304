"""Changes between occasions, and reasons to doubt them."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..abundance.change import Changes, JointDraws, lines_over_time, over_all_lines, paired_lines
from ..abundance.clustering import influences
from ..abundance.density.estimator import ModelledDensity
from ..abundance.density.grid import Grid, models_density, surveyed_times
from ..abundance.density.surface import DENSITY, SIZE
from ..abundance.joint import OneSurface
from ..abundance.levels import Level, transect_labels
from ..abundance.overdispersion import weighting_of
from ..abundance.review import equal_levels_warnings
from ..abundance.tables import describe, headline
from ..abundance.unidentified import totals_by
from ..abundance.weighting import Weighting
from ..data.arrays import Floats, Integers
from ..data.columns import fold
from ..data.effort import Effort
from ..data.errors import InputError, choice, is_number
from ..data.occasions import as_times, chronological, combined, declaration, is_constant_within
from ..inference.draws import Draws
from ..parameters.vector import Values
from ..survey.interfaces import Remarks
from ..survey.survey import Survey
from .predictions import GridTotals, grid_totals
from .results import Result

if TYPE_CHECKING:  # Matplotlib is slow to import, so it waits until something is drawn
    from matplotlib.axes import Axes


SURPRISE = 0.001  # the false-alarm rate of the test of detection
NOTABLE = 0.1  # a difference in detection between occasions, or in a stratum's share of the effort
_LEAST_SHARED = 0.5  # of each occasion's effort, that is on lines which the other has too
_FEWEST_FOR_RANDOM = 5  # levels, to estimate the spread of their trends
_SAME_SEASON = 2 / 12  # of a year, between the mean dates of two years' surveys
_SAME_AREA = 0.99  # the smallest occasion's area over the largest's


def review_effort(survey: Survey, occasion: Integers, labels: Sequence[str]) -> Remarks:
    """Whether each occasion's transects stand for the same region. `occasion` is by transect."""
    effort = survey.effort
    assert effort is not None
    length = np.zeros((len(labels), len(effort.strata)))
    np.add.at(length, (occasion, effort.stratum), effort.length)
    is_one_area = survey.spec.strata == "replicates"
    are_surveys = is_one_area or is_constant_within(occasion, effort.stratum)
    share, warnings = length / length.sum(axis=1, keepdims=True), []
    if effort.area is not None:
        area = (share if is_one_area else length > 0) @ effort.area
        is_uneven = not are_surveys and not (length > 0).all()
        if is_uneven or area.min() < _SAME_AREA * area.max():
            least = labels[int(np.argmin(area))]
            warnings.append(
                f"The occasions do not cover the same region: {least} covers {area.min():g} "
                f"{survey.inputs.units.area}, and the largest covers {area.max():g}, in other "
                "strata. The change then mixes place with time. Keep only the strata that were "
                "always surveyed, or with a density model give a grid."
            )
    elif not are_surveys and np.ptp(share, axis=0).max() > NOTABLE:
        warnings.append(
            "The strata's shares of the effort differ between occasions, and with no areas they "
            "are weighted by it. The change then mixes place with time. Give the strata's areas."
        )
    return Remarks(warnings=warnings)


def review_places(
    survey: Survey, occasion: Integers, labels: Sequence[str], is_modelled: bool
) -> Remarks:
    """A warning if the first and last occasions were mostly of different lines.

    If density `is_modelled`, every line counts on every occasion, and a few shared ones will do.
    """
    effort = survey.effort
    assert effort is not None
    line = lines_over_time(effort, occasion, survey.spec.strata)
    first, last = (np.bincount(line, effort.length * (occasion == k)) for k in (0, len(labels) - 1))
    shared = min(first[last > 0].sum() / first.sum(), last[first > 0].sum() / last.sum())
    is_linked = len(set(combined(line, occasion))) > len(set(line))
    if shared >= _LEAST_SHARED or (is_modelled and is_linked):
        return Remarks()
    finding = f"share only {shared:.0%} of their effort" if shared else "share no transect"
    warning = (
        f"The occasions {labels[0]} and {labels[-1]} {finding}, so they may be of different "
        "places, and a difference between places would pass for a change. It is a change only if "
        "each one's transects represent the whole region. If they are parts of one survey, give "
        "columns={'occasion': None}. If a transect was searched again, give it the same label."
    )
    return Remarks(warnings=[warning])


def review_seasons(
    survey: Survey, columns: Sequence[str], occasion: Integers, labels: Sequence[str]
) -> Remarks:
    """A warning if dates are gathered into years, and the first and last are of other seasons."""
    assert survey.effort is not None
    dates = survey.effort.occasions.dates.get(columns[0])
    if dates is None or len(columns) > 1:
        return Remarks()
    first, last = (np.mean(dates[occasion == k] % 1) for k in (0, len(labels) - 1))
    if abs(first - last) < _SAME_SEASON:
        return Remarks()
    warning = (
        f"The dates are gathered into calendar years, but those of {labels[0]} and {labels[-1]} "
        f"lie {12 * abs(first - last):.0f} months apart in the year, so a difference between "
        "seasons would pass for a change. If a season runs over the new year, add a column that "
        "names it, and give that as `over`."
    )
    return Remarks(warnings=[warning])


def order_warnings(columns: Sequence[str], labels: Sequence[str]) -> list[str]:
    """A warning if there are `columns` whose labels do not show which came first."""
    if not columns:
        return []
    return [
        f"The labels of '{columns[0]}' do not show their order in time, which is taken to be "
        f"{', '.join(labels[:12])}. If that is wrong, so is the change. Write dates as 2024-05-31, "
        "or number the occasions, or make the column an ordered pandas Categorical."
    ]


def review_detection(
    survey: Survey, occasion: Integers, thetas: Floats, posterior: Values
) -> Remarks:
    """A note if the occasions share their detection, or a warning if the sightings deny it."""
    assert survey.effort is not None
    others = {DENSITY, SIZE} if models_density(survey) else {DENSITY}
    formulas = [b.formula for name, b in survey.parameters.blocks.items() if name not in others]
    columns = [name for formula in formulas if formula for name in formula.wanted]
    if any(map(survey.effort.occasions.is_time, columns)):
        return Remarks()
    note = (
        "At given covariates, detection and any multipliers are taken to be the same on every "
        "occasion, so a change in them would pass for a change in numbers."
    )
    weighting = weighting_of(survey.estimator)
    if weighting is None or weighting.clusters is None:
        return Remarks([note])
    clusters, target = weighting.clusters, -np.log(posterior["p_detect"])
    placed = clusters.placed
    influence = influences(weighting.pointwise, thetas, target)
    own, when = influence[placed] - influence[placed].mean(), occasion[clusters.transect[placed]]
    count = np.bincount(when)
    mean, seen = np.bincount(when, own) / np.maximum(count, 1), count > 0
    # An analysis of variance of the sightings' influences on log(1 / p).
    within = (own - mean[when]).var() * (clusters.overdispersion or 1.0)
    if seen.sum() < 2 or not within > 0:
        return Remarks([note])
    probability = special.chdtrc(seen.sum() - 1, count @ mean**2 / within)
    if probability >= SURPRISE or np.ptp(mean[seen]) * len(own) < NOTABLE:
        return Remarks([note])
    warning = (
        "The sightings show that detection differs between the occasions, and the model takes it "
        "to be the same, so the change may be wrong. Add the occasion to a formula for detection."
    )
    return Remarks(warnings=[warning])


# The change in a total between occasions, its rate, and the probability of a decline.

_MOST_STEPS = 12  # occasions, beyond which the table leaves out the change from each to the next
_YEARS = (1900, 2100)


class Time(NamedTuple):
    """A column of occasions: each transect's or cell's `code`, which is its place in `order`."""

    code: Integers
    order: list[str]
    is_ordered: bool = True  # if not, the labels do not show that order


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
    yearly : Trend or None
        Where years hold several occasions, the trend over years. It is what is printed, and gives
        the `findings`, the `rate`, and any `change` that does not name the occasions.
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
    yearly: "Trend | None" = None

    def change(self, first: object = None, last: object = None) -> Floats:
        """Draws of the relative change between two occasions, by default the first and last."""
        labels = self._timeline.labels
        if self.yearly is not None and not {str(first), str(last)} & set(labels):
            return self.yearly.change(first, last)
        start = 0 if first is None else labels.index(choice("first", str(first), labels))
        end = len(labels) - 1 if last is None else labels.index(choice("last", str(last), labels))
        if start == end:
            raise InputError(f"first: '{labels[start]}' is also the last. Give two occasions.")
        return np.expm1(self._changes.log_change(self._timeline.between(start, end)))

    def rate(self) -> Floats:
        """Draws of the relative change in a year, from the least-squares line of the log totals."""
        if self.yearly is not None:
            return self.yearly.rate()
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
        from ..plots.results import plot_trend

        timeline = self._timeline
        rate = None if timeline.times is None else self.rate()
        return plot_trend(
            self.totals, timeline.times, timeline.unit, rate, self._label, self._prob, ax
        )

    def _tables(self) -> list[pd.DataFrame]:
        shown = self.yearly or self
        return [shown.totals, shown.in_percent()]

    def in_percent(self) -> pd.DataFrame:
        """The `table` as text, as it is printed."""
        return _in_percent(self.table)


@dataclass(repr=False)
class Trends(Result):
    """The result of `fit.trend(by=...)`. Index it by a level for that level's own `Trend`.

    Attributes
    ----------
    table, totals : DataFrame
        Those of each level's `Trend`, with the level as the first part of the index.
    findings, warnings : list of str

    Examples
    --------
    >>> full = {"independence": "full", "formulas": None}
    >>> repeated = bd.example("density", **full).fit(200, seed=1, progressbar=False)
    >>> list(repeated.trend(by="size")["1"].totals.index)
    ['2016', '2020', '2024']
    """

    totals: pd.DataFrame
    warnings: list[str]
    levels: dict[str, Trend]

    @classmethod
    def of(cls, levels: dict[str, Trend], by: str) -> "Trends":
        """From each level's own."""
        first, *others = levels.values()
        warnings = list(first.warnings)
        if others and all(np.allclose(first.change(), each.change()) for each in others):
            term = f"year * {by}" if len(levels) < _FEWEST_FOR_RANDOM else f"(1 + year | {by})"
            warnings.append(
                f"The model gives every level of '{by}' the same trend, whatever was seen of each. "
                f"Let them differ in the formula for {DENSITY}, as in {term}."
            )
        declines = np.array([each.probability_of_decline() for each in levels.values()])
        findings = [
            f"Of {len(levels)} levels of '{by}', {np.sum(declines > 0.975)} fell and "
            f"{np.sum(declines < 0.025)} rose, each with a probability over 97.5%.",
            *(each for each in first.findings[2:] if not each.startswith("WARNING")),
            *(f"WARNING: {warning}" for warning in warnings),
        ]
        table = pd.concat({k: each.table for k, each in levels.items()}, names=[by])
        totals = pd.concat({k: each.totals for k, each in levels.items()}, names=[by])
        return cls(table, findings, totals, warnings, levels)

    def __getitem__(self, level: object) -> Trend:
        return self.levels[choice("level", str(level), self.levels)]

    @property
    def conclusions(self) -> pd.DataFrame:
        """Each level's yearly rate, or its change from first to last if there is no rate."""
        last = {k: (each.yearly or each).table.iloc[-1] for k, each in self.levels.items()}
        table = pd.DataFrame(last).T.rename_axis(self.table.index.names[0])
        return table.rename_axis(columns=next(iter(last.values())).name)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the `conclusions` side by side, with their mean."""
        from ..plots.results import plot_levels

        shown = (each.yearly or each for each in self.levels.values())
        ratios = [1 + (k.change() if k._timeline.times is None else k.rate()) for k in shown]
        label = f"Change {self.conclusions.columns.name}"
        return plot_levels(list(self.levels), np.transpose(ratios), label, ax, as_change=True)

    def _tables(self) -> list[pd.DataFrame]:
        return [_in_percent(self.conclusions)]


def _in_percent(table: pd.DataFrame) -> pd.DataFrame:
    changes = table[["median", "lower", "upper"]].map("{:+.1%}".format)
    return changes.assign(
        probability_of_decline=table["probability_of_decline"].map(_as_probability)
    )


_NO_TIMES = "There is no yearly rate, as the occasions are not one column of numbers or dates."


def _as_probability(value: float) -> str:
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def has_occasions(survey: Survey) -> bool:
    """Whether the survey was made more than once."""
    return survey.effort is not None and len(survey.effort.occasions.labels) > 1


def trend(
    survey: Survey,
    draws: Draws,
    grid: Grid | None,
    prob: float,
    over: object = None,
    by: Sequence[str] = (),
) -> "Trend | Trends":
    """See `Fit.trend`."""
    if grid is not None:
        if not grid.times:
            raise InputError(_held_equal(survey) if has_occasions(survey) else _NO_OCCASIONS)
        _refuse_times(by, grid.times)
        totals = grid_totals(survey, draws, grid, [*by, *grid.times])
        found = over_grid(survey, draws, grid, totals, prob, over)
    else:
        times = _times_of_transects(survey)
        assert survey.effort is not None
        _refuse_times(by, list(times))
        every = list(survey.effort.occasions.columns if has_occasions(survey) else times)
        compare = partial(_along_transects, survey, draws, times, prob, by)
        found = _with_years(compare, _read_over(over, list(times), every), times)
    return Trends.of(found, " / ".join(by)) if by else found[""]


def _refuse_times(by: Sequence[str], times: Sequence[str]) -> None:
    for name in (name for name in by if fold(name) in map(fold, times)):
        raise InputError(
            f"by: '{name}' tells the occasions apart. To compare them, give over='{name}'."
        )


def _by_level(names: Sequence[str], totals: Floats, occasions: Sequence[str]) -> dict[str, Floats]:
    """Each level's totals by occasion, from those whose names end in their occasion."""
    ends = [
        (name, next(k for k in occasions if f" / {name}".endswith(f" / {k}"))) for name in names
    ]
    position = {
        (name.removesuffix(k).removesuffix(" / "), k): at for at, (name, k) in enumerate(ends)
    }
    found = {}
    for level in dict.fromkeys(level for level, _ in position):
        for missed in (k for k in occasions if (level, k) not in position):
            raise InputError(
                f"by: '{level}' has no effort in {missed}, so it has no trend over these "
                "occasions. Leave it out, or compare wider occasions with `over`."
            )
        found[level] = totals[:, [position[level, k] for k in occasions]]
    return found


def _read_over(over: object, known: Sequence[str], default: Sequence[str]) -> list[str]:
    """The checked argument. A name may be in any spelling that a header may."""
    if over is None:
        return list(default)
    spelt = {fold(name): name for name in known}
    names = list(over) if isinstance(over, list | tuple) and over else [over]
    return list(dict.fromkeys(choice("over", spelt.get(fold(n), n), known) for n in names))


def _with_years(
    compare: Callable[[list[str]], dict[str, Trend]], columns: list[str], times: Mapping[str, Time]
) -> dict[str, Trend]:
    """Each level's trend over `columns`, judged by years if they hold several occasions."""
    results, occasion = compare(columns), _crossed(columns, times)[1]
    for name, time in times.items():
        is_coarser = 1 < len(time.order) <= occasion.max()
        if (
            is_coarser
            and is_constant_within(time.code, occasion)
            and _names_years(name, time.order)
        ):
            return {k: _from_years(results[k], yearly) for k, yearly in compare([name]).items()}
    return results


def _from_years(result: Trend, yearly: Trend) -> Trend:
    note = "Years are compared, each over all of its occasions. `table` has each occasion."
    of_table = [each for each in result.warnings if each not in yearly.warnings]
    findings = [*yearly.findings, note, *(f"WARNING: {each}" for each in of_table)]
    return replace(result, findings=findings, warnings=[*yearly.warnings, *of_table], yearly=yearly)


def _names_years(name: str, labels: Sequence[str]) -> bool:
    times = as_times(labels)
    return (
        times is not None
        and not (times % 1).any()
        and Timeline.of([*labels], [name]).unit == "year"
    )


def _crossed(columns: Sequence[str], times: Mapping[str, Time]) -> tuple[list[str], Integers]:
    """The combinations of the `columns` that occur, in order, and each entry's place among them."""
    codes = np.column_stack([times[name].code for name in columns])
    found, occasion = np.unique(codes, axis=0, return_inverse=True)
    if len(found) < 2:
        raise InputError(f"over: '{columns[0]}' has one value, so there is nothing to compare.")
    orders = [times[name].order for name in columns]
    labels = [" / ".join(o[k] for o, k in zip(orders, each, strict=True)) for each in found]
    return labels, occasion.ravel()


def _means(totals: Floats, fine: Integers, occasion: Integers) -> Floats:
    """From `totals` by (draw, fine occasion) to their means. Both codes are by the same entries."""
    parts = [np.unique(fine[occasion == k]) for k in range(occasion.max() + 1)]
    return np.column_stack([totals[:, own].mean(axis=1) for own in parts])


_NO_OCCASIONS = (
    "trend: the survey was made on only one occasion. If it was repeated, give each transect a "
    f"row for each occasion, name their column as in {declaration('year')}, and fit it again."
)


def _held_equal(survey: Survey, columns: Sequence[str] = ()) -> str:
    assert survey.effort is not None
    name = next(iter([*columns, *survey.effort.occasions.columns]), "stratum")
    return (
        f"trend: the formula for group_density has no term for '{name}', so the model holds the "
        f"occasions equal, whatever was seen. Add C({name}) to it, and fit it again."
    )


def over_grid(
    survey: Survey, draws: Draws, grid: Grid, totals: GridTotals, prob: float, over: object = None
) -> dict[str, Trend]:
    """Each level's trend, from `totals` by any other columns and then by the grid's times."""
    (fine, occasions), abundance = grid.levels(grid.times), totals.draws["abundance"][..., :-1]
    if len(occasions) < 2:
        raise InputError(_NO_OCCASIONS)
    names = list(abundance["level"].values)
    by_level = _by_level(names, abundance.values.reshape(-1, len(names)), occasions)
    times = {name: Time(*grid.levels([name])) for name in grid.times}
    remarks = [Remarks(warnings=totals.warnings)]
    assert survey.effort is not None
    if has_occasions(survey):
        occasion, thetas = survey.effort.occasions.of_transect, draws.thetas(survey.parameters)
        remarks.append(review_detection(survey, occasion, thetas, draws.flat()))

    def compare(columns: list[str]) -> dict[str, Trend]:
        labels, occasion = _crossed(columns, times)
        values = {level: _means(each, fine, occasion) for level, each in by_level.items()}
        if not any(np.ptp(np.round(np.log(v[:, -1] / v[:, 0]), 12)) for v in values.values()):
            raise InputError(_held_equal(survey, columns))
        in_doubt = [name for name in columns if name in grid.occasions.in_doubt]
        own = [*remarks, Remarks(warnings=order_warnings(in_doubt, labels))]
        timeline = Timeline.of(labels, columns)
        return {
            level: _summarised(timeline, each, JointDraws(each), "abundance", survey, own, prob)
            for level, each in values.items()
        }

    return _with_years(compare, _read_over(over, grid.times, grid.times), times)


def _along_transects(
    survey: Survey,
    draws: Draws,
    times: Mapping[str, Time],
    prob: float,
    by: Sequence[str],
    columns: list[str],
) -> dict[str, Trend]:
    effort, estimator, main = survey.effort, survey.estimator, headline(draws.posterior)
    assert effort is not None
    labels, occasion = _crossed(columns, times)
    thetas, posterior = draws.thetas(survey.parameters), draws.flat()
    is_modelled = models_density(survey) and bool(surveyed_times(survey))
    is_modelled = is_modelled and "stratum_effect" not in survey.parameters.blocks
    remarks = [
        Remarks(warnings=order_warnings([n for n in columns if not times[n].is_ordered], labels)),
        review_effort(survey, occasion, labels),
        review_seasons(survey, columns, occasion, labels),
        Remarks() if survey.members else review_places(survey, occasion, labels, is_modelled),
        review_detection(survey, occasion, thetas, posterior),
    ]
    if isinstance(estimator, ModelledDensity | OneSurface):
        held = equal_levels_warnings(columns[0], occasion, estimator.covariates, effort)
        if held and not surveyed_times(survey):
            raise InputError(_held_equal(survey, columns))
        remarks.append(Remarks(warnings=held))
    # The generator is that of `abundance(by=)`, so the totals are the same.
    rng = np.random.default_rng([int(draws.record.settings.get("seed", 0)), 2])
    if has_occasions(survey) or by:
        names, found = totals_by(estimator, [*by, *columns], thetas, posterior, rng)
        totals = _by_level(names, found[main], labels)
    else:
        totals = _by_level(effort.strata, posterior[f"{main}_stratum"], labels)
    changes: list[Changes] = [JointDraws(each) for each in totals.values()]
    tally, is_by_species = estimator.tally, any(map(estimator.tally.is_species, by))
    if isinstance(estimator, Weighting) and not (is_by_species and tally.species.unidentified):
        everyone = np.ones(len(tally.counted.rows), dtype=bool)
        levels = tally.levels(by) if by else [Level("", everyone, occasion >= 0, everyone)]
        changes = [*paired_lines(estimator, occasion, thetas, posterior, rng, levels)]
    elif (
        is_modelled
        and has_occasions(survey)
        and len(by) == (is_by_species and bool(tally.modelled_species))
    ):
        fine = effort.occasions.of_transect
        line = lines_over_time(effort, fine, survey.spec.strata)
        by_time = over_all_lines(survey, line, fine, thetas, posterior)
        series = [by_time[..., k] for k in tally.species.named] if by else [by_time.sum(axis=2)]
        changes = [JointDraws(_means(each, fine, occasion)) for each in series]
        if len(set(combined(line, fine))) < len(set(line)) * len(set(fine)):
            remarks.append(Remarks([_SAME_PLACES]))
    timeline = Timeline.of(labels, columns, _implied_years(times, effort, occasion))
    return {
        level: _summarised(timeline, each, own, main, survey, remarks, prob)
        for (level, each), own in zip(totals.items(), changes, strict=True)
    }


_SAME_PLACES = (
    "Each total is along that occasion's own transects, and these differ. The changes are over "
    "all of the transects, so that they compare the same places."
)


def _times_of_transects(survey: Survey) -> dict[str, Time]:
    """The columns that define the occasions, and then those that only describe them."""
    effort = survey.effort
    if effort is not None and has_occasions(survey):
        times, occasions = {}, effort.occasions
        for name in [*occasions.columns, *occasions.implied, *occasions.years]:
            with suppress(InputError):  # a column that nothing else reads need not be usable
                if found := transect_labels(name, survey.inputs.data, effort):
                    code = pd.Index(found[1]).get_indexer(found[0])
                    times[name] = Time(code, found[1], name not in occasions.in_doubt)
        return times
    if effort is not None and survey.spec.strata == "replicates" and len(effort.strata) > 1:
        order, is_ordered = chronological(effort.strata)
        code = pd.Index(order).get_indexer(effort.strata)[effort.stratum]
        return {"stratum": Time(code, order, is_ordered)}
    raise InputError(_NO_OCCASIONS)


def _implied_years(times: Mapping[str, Time], effort: Effort, occasion: Integers) -> Floats | None:
    """Each occasion's time from a column that describes it, such as the year of each cruise."""
    first = np.unique(occasion, return_index=True)[1]
    for name in filter(times.get, effort.occasions.implied):
        years = as_times(times[name].order)
        are_years = years is not None and _are_years(years) and np.ptp(years) > 0
        if are_years and is_constant_within(times[name].code, occasion):
            assert years is not None
            return years[times[name].code[first]]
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
