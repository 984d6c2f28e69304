"""Lay tracks out as the steps and points that the MMPP kernel reads."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.tracks import Tracks
from ...kernels import mmpp as kernel
from ...kernels.chains import STENCIL
from ...kernels.hazards import geometry
from ..tracks.grid import END, WATCH, Grid, lagrange

_AFTERWARDS = {
    "none": kernel.OFF,
    "same": kernel.FIRST,
    "certain": kernel.CERTAIN,
    "estimated": kernel.AGAIN,
}
_STEPS_PER_UNIT = 6.0  # of the graded coordinate
_GAUSS = 0.5 / math.sqrt(3)


@dataclass
class Steps:
    """Stretches of track, each with its pattern, its ends, and each observer's status."""

    pattern: np.ndarray
    x: np.ndarray
    far: np.ndarray
    near: np.ndarray
    status: np.ndarray
    is_cue: np.ndarray


def _grid_steps(frame: pd.DataFrame, grid: Grid, rows: int) -> Steps:
    top = grid.grade(grid.x, grid.start(grid.x))
    bottom = np.minimum(grid.grade(grid.x, frame[END].to_numpy()[:, None, None]), top)
    edges = grid.ungrade(grid.x, top + (bottom - top) * np.linspace(0, 1, rows + 1)[:, None])
    pattern = np.repeat(np.arange(len(frame)), rows * len(grid.x))
    status = np.where(frame[list(WATCH)].to_numpy(dtype=bool), kernel.FIRST, kernel.OFF)[pattern]
    far, near = edges[:, :-1].ravel(), np.maximum(edges[:, 1:].ravel(), 0)
    return Steps(
        pattern, np.resize(grid.x, len(pattern)), far, near, status, np.zeros(len(pattern), int)
    )


def _status(tracks: Tracks, known: np.ndarray, resightings: str) -> np.ndarray:
    return np.where(
        tracks.watch[tracks.animal],
        np.where(known, _AFTERWARDS[resightings], kernel.FIRST),
        kernel.OFF,
    )


def _track_steps(
    tracks: Tracks, pattern: np.ndarray, grid: Grid, resightings: str, until: str
) -> tuple[Steps, np.ndarray]:
    """The steps from each cue to the next or to abeam, and how many each animal has."""
    known = tracks.known | tracks.seen
    status, x = _status(tracks, known, resightings), tracks.x[tracks.animal]
    last = np.diff(tracks.animal, append=len(tracks.x)) > 0
    top, bottom = grid.grade(x, tracks.y), grid.grade(x, np.where(last, 0.0, np.roll(tracks.y, -1)))
    count = np.maximum(np.ceil((top - bottom) * _STEPS_PER_UNIT * grid.resolution), 1).astype(int)
    count[(status == kernel.CERTAIN).any(axis=1)] = 1  # the hazard is constant
    done = (known | ~tracks.watch[tracks.animal]).all(axis=1) & (until == "both_seen")
    count[last & (done | (status == kernel.OFF).all(axis=1))] = 0
    cue = np.repeat(np.arange(len(count)), count)
    k = np.arange(len(cue)) - (np.cumsum(count) - count)[cue]
    far, near = (
        np.maximum(grid.ungrade(x[cue], top[cue] + (bottom - top)[cue] * edge / count[cue]), 0)
        for edge in (k, k + 1)
    )
    is_cue = (k + 1 == count[cue]) & ~last[cue]
    steps = Steps(pattern[tracks.animal[cue]], x[cue], far, near, status[cue], is_cue.astype(int))
    return steps, np.bincount(tracks.animal[cue], minlength=len(tracks.x))


def _interpolation(tracks: Tracks, grid: Grid, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each first sighting's stencil starts in the table, and its weights."""
    top = np.maximum(grid.grade(tracks.x, grid.start(tracks.x)), 1e-300)
    row = rows * np.clip(1 - grid.grade(tracks.x, tracks.y[tracks.first]) / top, 0, 1)
    first = np.clip(np.floor(row).astype(np.int64) + 1 - STENCIL // 2, 0, rows + 1 - STENCIL)
    down = lagrange(np.arange(float(STENCIL)), row - first)
    return first * len(grid.x), np.hstack([down, grid.between_columns(tracks.x)])


def lay_out(
    frame: pd.DataFrame,
    tracks: Tracks,
    pattern: np.ndarray,
    grid: Grid,
    hazard: int,
    resightings: str,
    until: str,
) -> tuple[int, dict[str, np.ndarray]]:
    """The number of rows in the grid, and the kernel's arrays by name."""
    rows, patterns = (
        max(grid.count(grid.depth, _STEPS_PER_UNIT), STENCIL),
        np.arange(len(frame) + 1),
    )
    own, each = _track_steps(tracks, pattern, grid, resightings, until)
    shared = _grid_steps(frame, grid, rows)
    joined = {name: np.concatenate([vars(shared)[name], vars(own)[name]]) for name in vars(own)}
    order = np.argsort(joined["pattern"], kind="stable")
    steps = Steps(**{name: array[order] for name, array in joined.items()})
    speed, cue_pattern = frame["speed"].to_numpy(), pattern[tracks.animal]

    middle, length = (steps.far + steps.near) / 2, np.maximum(steps.far - steps.near, 0)
    x = np.concatenate([steps.x, steps.x, tracks.x[tracks.animal]])
    y = np.concatenate([middle + _GAUSS * length, middle - _GAUSS * length, tracks.y])
    cue_status = _status(tracks, tracks.known, resightings)
    status = np.concatenate([steps.status, steps.status, cue_status])
    point_pattern = np.concatenate([steps.pattern, steps.pattern, cue_pattern])
    order = np.argsort(point_pattern, kind="stable")
    owners = steps.pattern, point_pattern[order], cue_pattern, pattern
    starts = np.column_stack([np.searchsorted(owner, patterns) for owner in owners])

    first = starts[:, kernel.ANIMAL]
    bounds = [
        np.cumsum([rows * len(grid.x), *each[a:b]])
        for a, b in zip(first[:-1], first[1:], strict=True)
    ]
    stencil, weights = _interpolation(tracks, grid, rows)
    return rows, {
        "starts": starts,
        "points": geometry(hazard, x[order], y[order])[:2],
        "status": status[order].T,
        "duration": length / speed[steps.pattern],
        "is_cue": steps.is_cue,
        "cues": np.column_stack(
            [tracks.animal - first[cue_pattern], tracks.seen & (cue_status != kernel.OFF)]
        ),
        "bounds": np.concatenate(bounds),
        "stencil": stencil,
        "weights": weights,
        # Rates are per second, and the likelihood is a density in distance.
        "constant": -np.bincount(tracks.animal, minlength=len(pattern)) * np.log(speed[pattern]),
    }
