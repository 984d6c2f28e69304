"""Plan the interpolation of p between patterns. `kernels/tabulation.py` carries it out."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels.hazards import HAZARD_SIZE, LEVEL, SCALE
from ...kernels.tabulation import Table
from ...survey.likelihood import Kernel, Likelihood, VectorKernel, kernel_data
from .hazards import Hazard
from .sample import Batch

# About how far log p is smooth in a predictor: that of a rate, level or speed, and that of a
# hazard's form or a cue's strength. In the scale, it bends more the sharper the hazard's edge.
REACH_OF_RATE, REACH_OF_FORM = 5.0, 1.0
REACH_OF_SCALE = {"inverse_power": 2.0, "exponential_power": 1.5, "logistic_polar": 0.7}
LEAST_SAVING = 30  # of grids in each evaluation, for interpolation to be worth its own cost
_USUAL_POINTS = 6  # on each axis
_FEW_VALUES = 4  # a predictor with no more than these makes groups, and not an axis
_PROBES = 3  # values of theta at which the predictors are compared


@dataclass(frozen=True)
class Tabulated(Likelihood):
    """A likelihood whose p is interpolated between patterns.

    Its `data` are the design's settings, the pull on each pattern's log p, the design's other
    arrays, the `Table`, and each animal's pattern.
    """

    log_p_kernel: Kernel
    cost: float  # of the work that only this form does, in grids

    @classmethod
    def from_plain(
        cls,
        plain: Likelihood,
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
    def table(self) -> Table:
        """How the patterns differ."""
        return Table(*self.data[-6:-1])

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

    def log_probabilities(self) -> VectorKernel:
        """log p by pattern, with its gradient under any pull."""
        settings, _, *arrays, _ = self.data
        return VectorKernel(self.log_p_kernel, self.predictors, (settings, *arrays))


def hazard_reach(hazard: Hazard, sets: int) -> Floats:
    """The reach of each predictor of each set in turn."""
    reach = np.full(HAZARD_SIZE, REACH_OF_FORM)
    reach[LEVEL] = REACH_OF_RATE
    reach[SCALE] = REACH_OF_SCALE[hazard.name]
    return np.tile(reach, sets)


def _probed(likelihood: Likelihood, shape: tuple[int, int]) -> Floats:
    """The predictors by (probe, pattern, slot) at arbitrary thetas. An infinite one is given as 0.

    They are linear in theta, so two that move together at these do so at every theta.
    """
    size = likelihood.predictors.index.max() + 1
    thetas = np.random.default_rng(0).normal(size=(_PROBES, size))
    etas = np.array([likelihood.predictors(theta)[: shape[0] * shape[1]] for theta in thetas])
    return np.where(np.isfinite(etas), etas, 0.0).reshape(_PROBES, *shape)


def plan_table(probed: Floats, areas: Integers, reach: Floats) -> Table:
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
    return Table(order, bounds, np.array(slots, dtype=np.int64), directions, reach_of_axis)
