"""The two-camera likelihood: candidate pairs, their sweep, and independent stretches of line."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.likelihood import Likelihood, Rows
from ...core.parameters import Parameters
from ...data.effort import Effort
from ...data.errors import InputError
from ...kernels import cameras, pairing
from ...kernels.linear import scatter
from ...ops.pairing import LogPairingSum, PairWeights
from .data import Cells, Detections

MAX_WINDOW = 22
MAX_STATES = 2**28  # 2 GiB for each chain


def cell_rows(
    parameters: Parameters, frame: pd.DataFrame, labels: Sequence[str], per_distance: float
) -> tuple[Any, Any]:
    """The six predictors for each row of `frame`, in the order that the kernels read them.

    `per_distance` is the log of the factor that puts density in the distance unit.
    """
    rows = Rows(parameters)
    # With no diving an animal is always up, and with no dive cycle it has no memory of having been.
    absent = {"surface_fraction": np.inf, "dive_cycle": -np.inf}
    at = [rows.add("group_density", frame, offset=per_distance)]
    for name in ("surface_fraction", "movement", "dive_cycle"):
        present = name in parameters.blocks
        at.append(rows.add(name, frame) if present else rows.constant([absent[name]] * len(frame)))
    for j in (0, 1):
        camera = pd.Categorical.from_codes(np.full(len(frame), j), labels)
        at.append(rows.add("perception", frame.assign(observer=camera, camera=camera)))
    return rows.matrix(np.column_stack(at).ravel())


def _too_dense(effort: Effort, found: Detections, at: int, cause: str) -> InputError:
    return InputError(
        f"max_move: on transect '{effort.names[found.transect[at]]}' near position "
        f"{found.position[at]:g}, {cause}. Lower max_move if animals cannot move that far in the "
        "lag, or record animals that travel together as one group with a size."
    )


def candidate_pairs(
    found: Detections, effort: Effort, reach: np.ndarray, max_move: float
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
    """The two detections of each candidate pair, and the plan of their sweep.

    `reach` is how far the aircraft flies in each transect's lag. An animal farther back than that
    would have met camera 2 first.
    """
    one, two = np.flatnonzero(found.camera == 0), np.flatnonzero(found.camera == 1)
    place = found.transect + 1j * found.position  # sorts by transect, then by position
    behind = np.minimum(max_move, reach * (1 - 1e-9))[found.transect[one]]
    low = np.searchsorted(place[two], place[one] - 1j * behind)
    count = np.searchsorted(place[two], place[one] + 1j * max_move, side="right") - low
    limit = f"and the exact sum can handle a window of {MAX_WINDOW}"
    if count.sum() > MAX_WINDOW * len(found.camera):  # too many even to list
        raise _too_dense(
            effort, found, one[count.argmax()], f"a detection has {count.max()} candidates, {limit}"
        )
    first = np.repeat(np.arange(len(one)), count)
    second = np.arange(len(first)) - np.repeat(np.cumsum(count) - count - low, count)
    order, rows, clusters = plan = pairing.plan_sweep(first, second)
    width, place_of_row = rows[:, pairing.WIDTH], one[first[order[rows[:, pairing.PAIR]]]]
    if width.max(initial=0) > MAX_WINDOW:
        cause = f"a detection has {width.max()} candidates, {limit}"
        raise _too_dense(effort, found, place_of_row[width.argmax()], cause)
    states = np.add.reduceat(2**width, clusters[:-1]) if len(rows) else np.zeros(1)
    if states.max() > MAX_STATES:
        start, end = clusters[states.argmax() :][:2]
        cause = f"an unbroken run of detections would need over {MAX_STATES * 8 >> 30} GiB to sum"
        raise _too_dense(effort, found, place_of_row[start + width[start:end].argmax()], cause)
    return one[first], two[second], plan


class CameraLikelihood(Likelihood):
    """The cells' terms, plus log Z of the pairs' weights."""

    def __init__(
        self,
        matrix: tuple[np.ndarray, np.ndarray],
        found: Detections,
        cells: Cells,
        effort: Effort,
        flight: Mapping[str, np.ndarray],
        max_move: float,
    ) -> None:
        lag, speed = flight["lag"], flight["speed"]
        self.first, self.second, self.plan = candidate_pairs(found, effort, lag * speed, max_move)
        self.cell = cells.of(found.transect, found.position)
        counts = [
            np.bincount(self.cell[found.camera == j], minlength=len(cells.start)) for j in (0, 1)
        ]
        constants = [flight[name][cells.transect] for name in ("lag", "speed", "half_width")]
        self.cells = np.column_stack([cells.end - cells.start, *constants, *counts]).astype(float)
        line = found.transect[self.first]
        delay = lag[line] + (found.position[self.second] - found.position[self.first]) / speed[line]
        pairs = np.column_stack([self.cell[self.first], self.cell[self.second]]).astype(np.int64)
        super().__init__(LogPairingSum, matrix, (self.cells, pairs, delay, *self.plan))
        self._camera = found.camera
        self._cut(found, cells, effort, max_move)

    def _cut(self, found: Detections, cells: Cells, effort: Effort, max_move: float) -> None:
        """Cut the line in the middle of every gap that no pair can cross."""
        gap = (np.diff(found.position) > max_move) & (np.diff(found.transect) == 0)
        middles = found.transect[1:][gap] + 1j * (found.position[1:] + found.position[:-1])[gap] / 2
        starts = np.sort(np.concatenate([np.arange(len(effort)) + 0j, middles]))
        self.stretches = [f"{effort.names[int(s.real)]}: from {s.imag:.10g}" for s in starts]
        self._stretch = np.searchsorted(starts, found.transect + 1j * found.position, "right") - 1
        order, rows, clusters = self.plan
        self._cluster_stretch = self._stretch[self.first[order[rows[clusters[:-1], pairing.PAIR]]]]
        pieces = np.union1d(starts, cells.transect + 1j * cells.start)
        line = pieces.real.astype(int)
        last = np.diff(line, append=len(effort)) > 0
        self._piece_cell = cells.of(line, pieces.imag)
        self._piece_length = (
            np.where(last, effort.length[line], np.roll(pieces.imag, -1)) - pieces.imag
        )
        self._piece_stretch = np.maximum(
            np.searchsorted(starts, pieces, "right") - 1, np.searchsorted(starts.real, line)
        )

    def weights(self, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """The pairs' log weights and the cells' terms, with their Jacobian."""
        return cameras.pair_weights(self.predictors(theta), *self.data[:3])

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        values, index, jacobian = self.weights(theta)
        count = len(self.first)
        log_z, share, _ = pairing.log_pairing_sum(values[:count], *self.plan)
        pull = np.concatenate([share, np.ones(len(self.cells))])
        gradient = scatter(pull, index, jacobian, np.empty(len(self.index)))
        return log_z + values[count:].sum(), scatter(gradient, self.index, self.weight, theta)

    def _kernels(self) -> list[tuple[Any, Sequence[np.ndarray]]]:
        return [(PairWeights.kernel, self.data[:3]), (LogPairingSum.kernel, self.data[3:])]

    def graph(self, eta: Any, data: Sequence[Any]) -> Any:
        values, count = PairWeights()(eta, *data[:3])[0], data[2].shape[0]
        return LogPairingSum()(values[:count], *data[3:])[0] + values[count:].sum()

    def details(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The stretches' log-likelihoods, the cells' rates, and the pairs' weights and shares."""
        log_weight = self.weights(theta)[0][: len(self.first)]
        _, share, log_z = pairing.log_pairing_sum(log_weight, *self.plan)
        rates, size = cameras.cell_rates(self.predictors(theta), self.cells)[0], len(self.stretches)
        expected = self._piece_length * rates.sum(axis=1)[self._piece_cell]
        pointwise = np.bincount(self._stretch, np.log(rates[self.cell, self._camera]), size)
        pointwise = pointwise + np.bincount(self._cluster_stretch, log_z, size)
        return (
            pointwise - np.bincount(self._piece_stretch, expected, size),
            rates,
            log_weight,
            share,
        )
