"""What the accelerators of MMPP and CueHazard share. They can interpolate p between patterns."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..abundance.density.likelihood import Counts
from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats, Integers
from ..designs.tracks.design import TrackDesign
from ..designs.tracks.detection import CueProcess, watched_by_counters
from ..designs.tracks.grid import END, SearchGrid
from ..designs.tracks.hazards import Hazard, exponential_power, inverse_power, logistic_polar
from ..designs.tracks.sample import Batch
from ..parameters.predictors import Rows
from ..parameters.vector import Values
from ..survey.expression import LOG_LIKELIHOOD, Expression, Graph
from ..survey.interfaces import Predictor
from ..survey.likelihood import Kernel, Likelihood, kernel_data
from .kernels.hazards import HAZARD_SIZE, LEVEL, SCALE
from .kernels.tabulation import PatternTable
from .likelihood import Accelerated, KernelCall, LogFigure, with_count_kernel

# About how far log p is smooth in a predictor: that of a rate, level or speed, and that of a
# hazard's form or a cue's strength. In the scale, it bends more the sharper the hazard's edge.
REACH_OF_RATE, REACH_OF_FORM = 5.0, 1.0
REACH_OF_SCALE = {"inverse_power": 2.0, "exponential_power": 1.5, "logistic_polar": 0.7}
LEAST_SAVING = 30  # of grids in each evaluation, for interpolation to be worth its own cost
_USUAL_POINTS = 6  # on each axis
_FEW_VALUES = 4  # a predictor with no more than these makes groups, and not an axis
_PROBES = 3  # values of theta at which the predictors are compared
_IN_KERNELS = (inverse_power, exponential_power, logistic_polar)  # in the order of their codes
_POINTWISE, _G = 2, 3  # what a kernel returns after the value and the gradient
_WITH_GRADIENT = -1  # the place, among its settings, of whether to find that gradient


@dataclass(frozen=True)
class Tabulated(KernelCall):
    """A likelihood whose p is interpolated between patterns.

    Its `data` are the design's settings, the pull on each pattern's log p, the design's other
    arrays, the `PatternTable`, and each animal's pattern.
    """

    log_p_kernel: Kernel
    cost: float  # of the work that only this form does, in grids

    @classmethod
    def from_plain(
        cls,
        plain: KernelCall,
        batch: Batch,
        reach: Floats,
        kernels: tuple[Kernel, Kernel],
        cost: float = 0.0,
    ) -> Self:
        """From the arrays of a `plain` likelihood, whose third says how each pattern is searched.

        `reach` is by predictor of one pattern. `kernels` give the likelihood, and log p alone.
        """
        shape = len(batch.patterns), len(reach)
        table = plan_table(_probed(plain, shape), plain.data[2], reach)
        data = (*plain.data, *kernel_data(*table, batch.pattern))
        return cls(kernels[0], plain.predictors, data, kernels[1], cost)

    @property
    def table(self) -> PatternTable:
        """How the patterns differ."""
        return PatternTable(*self.data[-6:-1])

    @property
    def saving(self) -> float:
        """About how much less work it is than a grid for each pattern, in grids."""
        rows = np.diff(self.table.bounds)
        nodes = float(_USUAL_POINTS) ** len(self.table.slots)
        return float(np.maximum(rows - nodes, 0).sum()) - self.cost

    def exact(self) -> Self:
        """The same likelihood, with a grid for every pattern."""
        table = self.table._replace(reach=np.zeros(len(self.table.reach)))
        return dataclasses.replace(self, data=(*self.data[:-6], *table, self.data[-1]))


def hazard_reach(hazard: Hazard, sets: int) -> Floats:
    """The reach of each predictor of each set in turn."""
    reach = np.full(HAZARD_SIZE, REACH_OF_FORM)
    reach[LEVEL] = REACH_OF_RATE
    reach[SCALE] = REACH_OF_SCALE[hazard.name]
    return np.tile(reach, sets)


def _probed(likelihood: KernelCall, shape: tuple[int, int]) -> Floats:
    """The predictors by (probe, pattern, slot) at arbitrary thetas. An infinite one is given as 0.

    They are linear in theta, so two that move together at these do so at every theta.
    """
    size = likelihood.predictors.index.max() + 1
    thetas = np.random.default_rng(0).normal(size=(_PROBES, size))
    etas = np.array([likelihood.predictors(theta)[: shape[0] * shape[1]] for theta in thetas])
    return np.where(np.isfinite(etas), etas, 0.0).reshape(_PROBES, *shape)


def plan_table(probed: Floats, areas: Integers, reach: Floats) -> PatternTable:
    """Group the patterns, and find the axes along which those of a group differ."""
    has_few = [len(np.unique(values)) <= _FEW_VALUES for values in probed[0].T]
    keys = np.column_stack([areas, probed[0][:, has_few]])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    group = group.ravel()
    moves = (probed - probed[:, first[group]]).reshape(-1, len(reach))  # from the group's first

    # A slot is a new axis if its moves are not made up of those of the axes before it.
    slots: list[int] = []
    directions = np.zeros((0, len(reach)))
    for slot, size in enumerate(1 + abs(probed).max(axis=(0, 1))):
        unexplained = moves[:, slot] - moves[:, slots] @ directions[:, slot]
        if abs(unexplained).max() > 1e-10 * size:
            slots.append(slot)
            directions = np.linalg.lstsq(moves[:, slots], moves)[0].round(10)
    with np.errstate(divide="ignore"):
        reach_of_axis = (reach / abs(directions)).min(axis=1)
    order = np.argsort(group, kind="stable")
    bounds = np.searchsorted(group[order], np.arange(len(first) + 1))
    return PatternTable(order, bounds, np.array(slots, dtype=np.int64), directions, reach_of_axis)


def hazard_kind(hazard: Hazard) -> int:
    """The kernels' code for a built-in hazard."""
    return _IN_KERNELS.index(hazard.shape.function)


def hazard_rows(hazard: Hazard, rows: Rows, frame: pd.DataFrame, sets: int) -> Integers:
    """Positions of its predictors, by (row of `frame`, set, parameter)."""
    at = list(hazard.rows(rows, frame, sets).values())
    spare = at[-1:] * (HAZARD_SIZE - len(at))  # a spare place must still point somewhere
    return np.stack(at + spare, axis=-1)


class _OfTracks(Accelerated):
    """The likelihood of a `batch`. Its outputs come from a call that skips the gradient."""

    def __init__(self, call: KernelCall, graph: Callable[[], Graph], batch: Batch) -> None:
        settings, *arrays = call.data
        settings = settings.copy()
        settings[_WITH_GRADIENT] = False
        quicker = dataclasses.replace(call, data=(settings, *arrays))

        def outputs(theta: Floats) -> Values:
            found = quicker.run(theta)
            return {LOG_LIKELIHOOD: batch.in_survey_order(found[_POINTWISE]), "g": found[_G]}

        super().__init__(call, graph, outputs)
        self.is_interpolated, self._batch = isinstance(call, Tabulated), batch

    def exact(self) -> Likelihood:
        if not isinstance(self.call, Tabulated):
            return self
        return _OfTracks(self.call.exact(), lambda: self.expression.graph, self._batch)


class FastProcess(CueProcess):
    """A `CueProcess` with kernels for the built-in hazards, when there are no field errors."""

    @property
    def covers(self) -> bool:
        """Whether the kernels know this model."""
        sample = self.sample
        is_plain = not (sample.search.field.declared or sample.doubts or sample.further)
        return is_plain and sample.search.hazard.shape.function in _IN_KERNELS

    @abstractmethod
    def plain(self, batch: Batch, grid: SearchGrid) -> KernelCall:
        """It returns the value, the gradient, the pointwise terms and g by (pattern, column)."""

    @abstractmethod
    def tabulated(self, batch: Batch, grid: SearchGrid) -> Tabulated:
        """The same, with p interpolated between patterns. It gives g only with no gradient."""

    def likelihood(
        self, batch: Batch, grid: SearchGrid, interpolate: bool | None = None
    ) -> Likelihood:
        if not self.covers:
            return super().likelihood(batch, grid)
        graph = partial(self.graph, batch, grid)
        if interpolate or (interpolate is None and len(batch.patterns) > LEAST_SAVING):
            tabulated = self.tabulated(batch, grid)
            if interpolate or tabulated.saving >= LEAST_SAVING:
                return _OfTracks(tabulated, graph, batch)
        return _OfTracks(self.plain(batch, grid), graph, batch)

    def log_p(self, frame: pd.DataFrame, grid: SearchGrid) -> LogFigure:
        """That for each row of `frame`, which has covariates, speed and watch."""
        batch = Batch.without_animals(frame.assign(**{END: 0.0}))
        call, graph = self.tabulated(batch, grid), Expression(partial(self.graph, batch, grid))
        settings, _, *arrays, _ = call.data
        return LogFigure(call.log_p_kernel, call.predictors, (settings, *arrays), graph)

    def figure_tensors(self, frame: pd.DataFrame, grid: SearchGrid, theta: Tensor) -> Tensors:
        if not self.covers:
            return super().figure_tensors(frame, grid, theta)
        grids = grid, grid.with_columns(np.zeros(1))
        p, g0 = (self.log_p(frame, each).figure_tensor(theta) for each in grids)
        return {"p": p, "p_detect": p, "g0": g0}


class FastTracks(TrackDesign[Any]):
    """A design whose process is a `FastProcess`."""

    count_kernel: ClassVar[Kernel]
    process: Any

    @cached_property
    def _log_p(self) -> LogFigure:
        return self.process.log_p(watched_by_counters(self.everyone, self.search), self.search.grid)

    def log_p(self, theta: Floats) -> Floats:
        return self._log_p(theta) if self.process.covers else super().log_p(theta)

    def with_counts(
        self, sightings: Likelihood, counts: Counts, joined: Likelihood, terms: Predictor
    ) -> Likelihood:
        return with_count_kernel(sightings, counts, joined, terms, type(self).count_kernel, None)
