"""Diving animals, which are available if they are at the surface at some moment while in view.

With the mean bouts s and d, a dive's length D and the time in view w (Laake et al., 1997),

    availability = (s + E min(D, w)) / (s + d).

That is 1 less the probability of being in a dive that lasts for another w.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import gammaln

from ..abundance.density.likelihood import with_unsighted
from ..abundance.population import Records
from ..backend.kernel_op import Tensors
from ..data.arrays import Flags, Floats, Integers
from ..data.errors import InputError, suggest
from ..data.summary import number
from ..designs.distances.design import DistanceDesign
from ..designs.dives.likelihood import Surfacing
from ..designs.dives.model import Dives, declare_bouts, is_given_by_times
from ..inference.draws import thinned
from ..parameters.blocks import Parameter
from ..parameters.predictors import Predictors, Rows, patterns
from ..parameters.vector import Values
from ..survey.design import Formulas, Frames
from ..survey.expression import Array, Expression
from ..survey.interfaces import Figure, Remarks
from .availability import AvailabilityTerm

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes

_INSTANT = 1e-9  # seconds, which stand in for 0
_LONG = 0.5  # of the mean dive


class _InView(NamedTuple):
    """The phases that would end within w are Poisson, and a dive lasts if some are still left."""

    surfacing: Surfacing
    seconds: Array  # by distinct row
    row: Array
    # By phase of a dive: its rate if dives had a mean of 1, how many come before it, and the log of
    # the share of dives that have more than that many left when they are met, over the factorial.
    rate: Array
    rank: Array
    log_share: Array

    def tensors(self) -> Tensors:
        up, down = self.surfacing.bouts.mean_bouts()
        ending = (self.seconds[:, None] / down)[:, :, None] * self.rate
        lasts = pt.exp(self.log_share + self.rank * pt.log(ending) - ending).sum(axis=2)
        availability = self.surfacing.mean(1 - down / (up + down) * lasts)
        found = {"availability": availability} | self.surfacing.mean_times()
        return {name: each[self.row] for name, each in found.items()}


class TimeInView(AvailabilityTerm):
    """The argument `time_in_view`: seconds, text with a unit, or the name of a column."""

    arguments = ("time_in_view",)
    suits, otherwise = DistanceDesign, "It already models when animals can be detected."

    def __init__(self, design: Any) -> None:
        super().__init__(design)
        given = design.spec.of_terms["time_in_view"]
        is_column = isinstance(given, str) and given[:1].isalpha()
        self.column: str | None = given if is_column else None
        units = design.inputs.units
        self.seconds = 0.0 if is_column else units.quantity(given, "time", "time_in_view", True)
        self._to_draw_from: tuple[pd.DataFrame, Predictors] | None = None

    def declare(self) -> list[Parameter]:
        spec = self.design.spec
        declared = declare_bouts(is_given_by_times(spec))
        if spec.of_terms["tags"] is None and not all(spec.has_prior(p.name) for p in declared):
            raise InputError(
                "time_in_view: the sightings say nothing of how long animals dive. Give `tags`, or "
                "both mean times in seconds, as in priors={'surface_time': bd.Prior('Normal', "
                "mu=54, sigma=5), 'dive_time': bd.Prior('Normal', mu=154, sigma=20)}."
            )
        return declared

    def wanted(self, formulas: Formulas) -> dict[str, bool]:
        if self.column is None:
            return super().wanted(formulas)
        column, tables = self.column, self.design.inputs.tables
        if not any(table.has(column) for table in tables):
            headers = [header for table in tables for header in table.cells.columns]
            raise InputError(
                f"time_in_view: there is no column '{column}'. {suggest(column, headers)}"
            )
        for table in (table for table in tables if table.has(column)):
            problem = "{cell} is negative. Give the time in view in seconds."
            table.refuse(table.numbers(column, optional=True) < 0, column, problem)
        return super().wanted(formulas) | {column: False}

    def read(self, formulas: Formulas) -> Frames:
        design, population = self.design, self.design.population
        dives = Dives(names=[each.name for each in self.declare()]).as_given(design, formulas)
        typical = float(np.median(self._seconds_at(population)))
        self.dives = design.dives = replace(dives, in_view=typical)
        return dives.frames(with_unsighted(population, design.unsighted))

    def _seconds_at(self, frame: pd.DataFrame) -> Floats:
        if self.column is None:
            return np.full(len(frame), self.seconds)
        return frame[self.column].to_numpy(dtype=float)

    def available(self, frame: pd.DataFrame, seconds: Floats | None = None) -> _InView:
        """See `AvailabilityModel`. Any `seconds` in view replace the survey's own."""
        seconds = self._seconds_at(frame) if seconds is None else seconds
        own = frame[[name for name in frame if name in self.design.wanted_by_terms]]
        kinds, kind = patterns(own.assign(**{"time in view": seconds}))
        rows, dive = Rows(self.design.parameters), self.dives.phases.dive
        left = dive.phases[dive.branch] - dive.rank
        return _InView(
            surfacing=self.dives.surfacing(rows, *self.dives.mixture_rows(rows, kinds)),
            seconds=np.maximum(kinds["time in view"].to_numpy(), _INSTANT),
            row=kind,
            rate=dive.rates,
            rank=dive.rank.astype(float),
            log_share=np.log(dive.weights[dive.branch] / dive.rates * left)
            - gammaln(dive.rank + 1),
        )

    def draw(
        self, theta: Floats, frame: pd.DataFrame, rows: Integers, rng: np.random.Generator
    ) -> tuple[Flags, Records]:
        """Each group is met at a random moment of its own cycle of dives."""
        dives = self.dives
        if self._to_draw_from is None or self._to_draw_from[0] is not frame:
            self._to_draw_from = frame, dives.to_draw_from(self.design.parameters, frame)
        up, down = dives.mean_bouts(dives.drawn(self._to_draw_from[1](theta), rows, rng))
        is_up = rng.uniform(size=len(rows)) < up / (up + down)
        rest_of_dive = down * dives.phases.dive.draw_remainders(len(rows), rng)
        return is_up | (rest_of_dive < self._seconds_at(frame)[rows]), {}

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        dive = float(np.median(posterior["dive_time"]))
        if self.dives.in_view <= _LONG * dive:
            return Remarks()
        warning = (
            f"time_in_view: {number(self.dives.in_view)} s is long beside dives of {number(dive)} "
            "s. Groups that are up for more of it are easier to see, which this model leaves out, "
            "so abundance may be too low. Check the units, or use MMPP with forward distances."
        )
        return Remarks(warnings=[warning])

    def redesign(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        return {name: changes[name] for name in self.arguments if name in changes}

    def methods(self) -> list[str]:
        window = f"{self.seconds:g} s" if self.column is None else f"given by '{self.column}'"
        sentence = (
            "A group was available if it was at the surface at some moment of the time in view, "
            f"which was {window} (Laake et al., 1997)."
        )
        if self.dives.bouts is not None:
            return [sentence]
        return [sentence, "The mean times at the surface and below were given as priors."]

    def figures(self) -> dict[str, Figure]:
        caption = "The probability that a group is at the surface at some moment while in view."
        return {"availability": Figure(caption, self._draw)}

    def _draw(self, thetas: Floats, ax: "Axes | None") -> "Axes":
        from ..plots import style

        population, some = self.design.population, thinned(thetas, 200)
        own = self._seconds_at(population)
        groups = population.iloc[:: 1 + len(population) // 50]
        dive = np.median(Expression(self.available(groups))(some)["dive_time"])
        seconds = np.linspace(0, max(dive, 1.2 * own.max()), 41)
        everywhere = groups.iloc[np.repeat(np.arange(len(groups)), len(seconds))]
        found = Expression(self.available(everywhere, np.tile(seconds, len(groups))))(some)
        curves = found["availability"].reshape(len(some), len(groups), -1).mean(axis=1)
        lower, middle, upper = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
        ax, colour = style.axes(ax), style.series(0)[0]
        ax.fill_between(seconds, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.plot(seconds, middle, color=colour, label="Median and 95% band")
        ax.axvspan(own.min(), own.max(), color=style.GREY, alpha=0.5, lw=2, label="This survey")
        ax.set(xlabel="Time in view (s)", ylabel="Availability", xlim=(0, seconds[-1]), ylim=(0, 1))
        ax.legend(frameon=False)
        return ax
