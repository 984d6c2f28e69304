"""Time removal at points: when each group was first detected shows how many never gave a cue.

With the rate of cues φ, and the share c that give one at once, a group is still silent at t > 0
with the probability S(t) = (1 - c) exp(-φt), and S(0) = 1. In a count of T minutes,

    availability = 1 - S(T),

and a sighting contributes (S(start) - S(end)) / availability, or the density at an exact minute.
"""

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ..abundance.density.likelihood import with_unsighted
from ..abundance.population import Records
from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Flags, Floats, Integers
from ..data.columns import words
from ..data.effort import read_covariates
from ..data.errors import InputError, is_number, plural
from ..designs.distances.design import MatchedDesign
from ..designs.distances.likelihood import distinct_records
from ..inference.draws import thinned
from ..parameters.blocks import Parameter
from ..parameters.curves import predictors_of
from ..parameters.priors import Prior, around
from ..parameters.vector import Values
from ..survey.design import Design, Formulas, Frames
from ..survey.expression import LOG_LIKELIHOOD, Array, Graph
from ..survey.interfaces import Figure, Remarks, Replicate
from .availability import AvailabilityTerm

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes

RATE, PROMPT = "availability_rate", "prompt_fraction"
_PROMPT_PRIOR = Prior("LogitNormal", mu=-1, sigma=1.25)
_LONGEST = 60  # minutes. A longer count suggests edges in seconds
_EVEN_BINS = 5  # in which exact minutes are checked and drawn, if `intervals` gives fewer
_LEAST_AVAILABLE, _WIDEST = 0.5, 2.0  # its median, and the ratio of the ends of its 95% interval
_LIKE_INTERVALS = re.compile(
    r"((time|count|removal|first|detection) ?)*(interval|period|minute|min|time ?bin)"
    r"( ?(no|id|code|first|of|detect\w*|heard))*"
)


class _Silence(NamedTuple):
    """S(t) by row. As a graph, it gives the availability in a count of these `minutes`."""

    log_rate: Array
    logit_prompt: Array
    minutes: Array

    def log_silent(self, t: Tensor) -> Tensor:
        """log S(t)."""
        log_not_prompt = pt.where(t > 0, -pt.softplus(self.logit_prompt), 0)
        return log_not_prompt - pt.exp(self.log_rate) * t

    def tensors(self) -> Tensors:
        return {"availability": -pt.expm1(self.log_silent(self.minutes))}


class _FirstCues(NamedTuple):
    """The sightings' times. Those that are alike in time and in covariates share a row."""

    silence: _Silence
    start: Array
    end: Array  # for an exact time, any later one
    is_exact: Array
    row: Array  # by sighting

    def tensors(self) -> Tensors:
        before, after = self.silence.log_silent(self.start), self.silence.log_silent(self.end)
        since = pt.where(self.is_exact, self.silence.log_rate, pt.log1mexp(after - before))
        terms = before + since - pt.log(self.silence.tensors()["availability"])
        return {LOG_LIKELIHOOD: terms[self.row]}


class Intervals(AvailabilityTerm):
    """The argument `intervals`, and the sightings' column `interval` or `minute`."""

    arguments = ("intervals",)
    suits, otherwise = MatchedDesign, "Timed counts at points need MRDS or MultiObserver."
    design: MatchedDesign[Any]

    @classmethod
    def of(cls, design: Design[Any]) -> Self | None:
        term, data = super().of(design), design.inputs.data
        if term is None and design.spec.radial and not {"interval", "minute"} & data.ignored:
            alike = (each for each in data.cells if _LIKE_INTERVALS.fullmatch(words(str(each))))
            for header in (each for each in alike if data.cells[each].nunique() > 1):
                design.summary.notes.append(
                    f"The column '{header}' may say when each group was first detected. If so, "
                    "give the edges in minutes as `intervals`, to allow for groups that gave no "
                    "cue. Without that, abundance is of those that did."
                )
        return term

    def __init__(self, design: Any) -> None:
        super().__init__(design)
        self.edges = _read_edges(design.spec.of_terms["intervals"])
        if not design.spec.radial:
            raise InputError(
                "intervals: they are for points. Give transect='point', or remove them."
            )
        data = design.inputs.data
        is_exact = "minute" in data.columns or (data.has("minute") and not data.has("interval"))
        self.column = "minute" if is_exact and "interval" not in data.columns else "interval"

    def declare(self) -> list[Parameter]:
        """`bd.MRDS` explains the priors."""
        prompt = _PROMPT_PRIOR if self.design.spec.asks_for(PROMPT) else 0.0
        return [
            Parameter(RATE, "log", around(0.3, 1), effect_sd=0.5),
            Parameter(PROMPT, "logit", prompt, edges=(0,)),
        ]

    def read(self, formulas: Formulas) -> Frames:
        design = self.design
        self.frame = read_covariates(
            self.wanted(formulas), design.inputs.data, design.rows, design.effort
        )
        self.recorded = np.full(len(self.frame), np.nan)
        if not design.inputs.placeholders:
            self.recorded = self._read_times()
        learnt_from = with_unsighted(self.frame, design.unsighted[list(self.frame)])
        return dict.fromkeys((RATE, PROMPT), learnt_from)

    def _read_times(self) -> Floats:
        """Each group's earliest interval or minute, among the observers who detected it."""
        table, chosen, edges = self.design.inputs.data, self.design.chosen, self.edges
        values, rows = table.numbers(self.column, optional=True), chosen.rows[chosen.seen]
        if self.column == "interval":
            is_wrong = ~np.isin(values, np.arange(1, len(edges)))
            allowed = f"one of the intervals, which are numbered from 1 to {len(edges) - 1}"
        else:
            is_wrong = (values < 0) | (values > edges[-1])
            allowed = f"within the count, which runs from 0 to {edges[-1]:g} minutes"
        problem = f"{{cell}} is not {allowed}. Correct it, or `intervals`."
        table.refuse((is_wrong & ~np.isnan(values))[rows], self.column, problem, rows)
        first = np.fmin.reduce(np.where(chosen.seen, values[chosen.rows], np.nan), axis=1)
        if np.isnan(first).all():
            table.numbers(self.column, rows)  # this refuses the blank cells
        return first

    def judge(self) -> None:
        super().judge()
        summary, name = self.design.summary, self.design.inputs.data.name
        if untimed := int(np.isnan(self.recorded).sum()):
            summary.notes.append(
                f"The count includes {plural(untimed, 'sighting')} with no {self.column}, which "
                f"say nothing of {RATE}."
            )
        timed = self.recorded[self._is_timed]
        if self.column == "minute" and len(timed) >= 10 and not (timed % 1).any():
            summary.warnings.append(
                f"{name}: the minutes are whole numbers, but are read as exact times, which biases "
                "availability. Number them from 1 in a column 'interval', and give `intervals` an "
                "edge at each minute."
            )
        if self.edges[-1] > _LONGEST:
            summary.warnings.append(
                f"intervals: the count lasts {self.edges[-1]:g} minutes, which the default prior "
                f"for {RATE} does not suit. If the edges are in seconds, give them in minutes."
            )

    @cached_property
    def _is_timed(self) -> Flags:
        return ~np.isnan(self.recorded)

    def available(self, frame: pd.DataFrame) -> _Silence:
        """See `AvailabilityModel`."""
        predictors = (predictors_of(self.design.parameters, name, frame) for name in (RATE, PROMPT))
        return _Silence(next(predictors), next(predictors), float(self.edges[-1]))

    def of_sightings(self) -> Callable[[], Graph]:
        return self._first_cues

    def _first_cues(self) -> _FirstCues:
        """A sighting with no time came at some time in the count, which is certain."""
        first, row = distinct_records(self.frame, self.recorded, self._is_timed)
        recorded, is_timed, edges = self.recorded[first], self._is_timed[first], self.edges
        if self.column == "interval":
            interval = np.nan_to_num(recorded, nan=1).astype(int)
            start, end, is_exact = edges[interval - 1], edges[interval], np.zeros_like(is_timed)
        else:  # the prompt groups are a point mass at 0
            start = np.nan_to_num(recorded)
            is_prompt = (start == 0) & (self.design.parameters.blocks[PROMPT].priors != [0.0])
            end, is_exact = np.where(is_prompt, 1e-12, start + 1), is_timed & ~is_prompt
        end = np.where(is_timed, end, edges[-1])
        return _FirstCues(self.available(self.frame.iloc[first]), start, end, is_exact, row)

    def _as_recorded(self, minute: Floats) -> np.ndarray:
        return minute if self.column == "minute" else np.searchsorted(self.edges[1:-1], minute) + 1

    def draw(
        self, theta: Floats, frame: pd.DataFrame, rows: Integers, rng: np.random.Generator
    ) -> tuple[Flags, Records]:
        """Each group gives its first cue at once, or after an exponential wait."""
        log_rate, logit_prompt = (each(theta)[rows] for each in self.available(frame)[:2])
        is_prompt = rng.logistic(size=len(rows)) < logit_prompt
        minute = np.where(is_prompt, 0, rng.exponential(np.exp(-log_rate)))
        return minute <= self.edges[-1], {self.column: self._as_recorded(minute)}

    def _redrawn(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """New times for the same sightings, given that each gave a cue in the count."""
        log_rate, logit_prompt = (each(theta) for each in self._of_sightings)
        rate, later = np.exp(log_rate), 1 / (1 + np.exp(logit_prompt))
        silent = rng.uniform(later * np.exp(-rate * self.edges[-1]), 1)
        minute = np.maximum(np.log(later / silent), 0) / rate
        return np.where(self._is_timed, self._as_recorded(minute), np.nan)

    @cached_property
    def _of_sightings(self) -> tuple[Array, ...]:
        return self.available(self.frame)[:2]

    @cached_property
    def _bins(self) -> Floats:
        is_coarse = self.column == "minute" and len(self.edges) <= _EVEN_BINS
        return np.linspace(0, self.edges[-1], _EVEN_BINS + 1) if is_coarse else self.edges

    def _counts(self, recorded: Floats) -> Integers:
        bins = self._bins if self.column == "minute" else np.arange(len(self.edges)) + 0.5
        return np.histogram(recorded[self._is_timed], bins)[0]

    def summarise(self, theta: Floats | None, rng: np.random.Generator | None) -> Replicate:
        recorded = self.recorded if theta is None or rng is None else self._redrawn(theta, rng)
        counts, bins = self._counts(recorded), self._bins
        names = (
            f"first detected in minutes {a:g} to {b:g}"
            for a, b in zip(bins, bins[1:], strict=False)
        )
        statistics = dict(zip(names, counts.astype(float), strict=True))
        is_of_all = len(recorded) == len(self.design.population)  # failed trials are not replicated
        sightings = {self.column: recorded} if is_of_all else {}
        return Replicate({"count_by_interval": counts}, statistics, np.zeros(0), sightings)

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        lower, median, upper = np.quantile(posterior["availability"], [0.025, 0.5, 0.975])
        is_shown = median >= _LEAST_AVAILABLE and upper <= _WIDEST * lower
        if is_shown or self.design.spec.has_prior(RATE):
            return Remarks()
        warning = (
            f"intervals: the count is too short to show {RATE}, as new detections hardly fall off "
            f"in its {self.edges[-1]:g} minutes. Availability may be from {lower:.2g} to "
            f"{upper:.2g}, so the total rests on the priors and on a constant rate. Count for "
            "longer, or give the rate a prior from other studies."
        )
        return Remarks(warnings=[warning])

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        if self.design.spec.asks_for(PROMPT):
            return {}
        priors = {**(self.design.spec.priors or {}), PROMPT: _PROMPT_PRIOR}
        return {f"{PROMPT} estimated": {"priors": priors}}

    def redesign(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The pilot's own times may lie outside another count, so they are put at its start."""
        if "intervals" not in changes:
            return {}
        data = self.design.spec.data
        start = 1 if self.column == "interval" else _read_edges(changes["intervals"])[1] / np.e
        cells = data.cells.assign(**{data.require(self.column): start})
        return {"intervals": changes["intervals"], "data": data.with_cells(cells)}

    def methods(self) -> list[str]:
        prompt = ", and a share gave one at once" if self.design.spec.asks_for(PROMPT) else ""
        when = "time" if self.column == "minute" else f"interval, of {len(self.edges) - 1},"
        return [
            f"Availability in the {self.edges[-1]:g}-minute count was estimated by time removal, "
            f"from the {when} at which each group was first detected (Farnsworth et al., 2002).",
            f"Groups gave cues at a constant rate{prompt}, whatever their distance (Amundson et "
            "al., 2014).",
        ]

    def figures(self) -> dict[str, Figure]:
        caption = "When groups were first detected. The bars should end within the fitted ranges."
        return {"availability": Figure(caption, self._draw)}

    def _draw(self, thetas: Floats, ax: "Axes | None") -> "Axes":
        from ..plots import style

        rng, bins, width = np.random.default_rng(0), self._bins, np.diff(self._bins)
        again = [self._counts(self._redrawn(theta, rng)) for theta in thinned(thetas, 400)]
        lower, middle, upper = np.quantile(again, [0.025, 0.5, 0.975], axis=0) / width
        ax, observed = style.axes(ax), self._counts(self.recorded) / width
        ax.bar(
            bins[:-1], observed, width, align="edge", fc="#E4E4E4", ec=style.GREY, label="Sightings"
        )
        errors, label = [middle - lower, upper - middle], "Fitted median and 95% range"
        ax.errorbar(
            bins[:-1] + width / 2, middle, errors, fmt="o", c=style.series(0)[0], label=label
        )
        ax.set(xlabel="Minutes into the count", ylabel="New groups a minute", xlim=(0, bins[-1]))
        ax.legend(frameon=False)
        return ax


def _read_edges(given: Any) -> Floats:
    are_numbers = isinstance(given, list | tuple | range | np.ndarray) and all(
        map(is_number, given)
    )
    edges = np.array(given if are_numbers else [], dtype=float)
    if len(edges) < 2 or edges[0] != 0 or not (np.diff(edges) > 0).all() or np.isinf(edges[-1]):
        raise InputError(
            f"intervals: {given!r} are not edges that rise from 0. Give the minutes at which the "
            "intervals start and end, as in [0, 2, 4, 6, 8, 10]."
        )
    return edges
