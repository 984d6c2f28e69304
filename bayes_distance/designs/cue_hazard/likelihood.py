"""Lay tracks out as the lines and cues that the cue-hazard kernel reads."""

import numpy as np
import pandas as pd

from ...data.tracks import Tracks
from ...kernels import cues as kernel
from ...kernels.hazards import geometry
from ..tracks.grid import END, WATCH, Grid

_NODES_PER_UNIT = 6.0  # of the graded coordinate


def lay_out(
    frame: pd.DataFrame, tracks: Tracks, pattern: np.ndarray, grid: Grid, hazard: int
) -> tuple[int, dict[str, np.ndarray]]:
    """The number of nodes on a line, and the kernel's arrays by name."""
    count, speed = grid.count(grid.depth, _NODES_PER_UNIT, 4), frame["speed"].to_numpy()
    columns = np.repeat(np.arange(len(frame)), len(grid.x))
    owner = np.concatenate([columns, pattern])
    x = np.concatenate([np.resize(grid.x, len(columns)), tracks.x])[:, None]
    end = np.concatenate([frame[END].to_numpy()[columns], tracks.y[tracks.first]])[:, None]
    top = grid.grade(x, grid.start(x))
    span = np.maximum(top - grid.grade(x, end), 0)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    coordinate = top - span * (nodes + 1) / 2
    seconds = span * weights / 2 * np.hypot(x, grid.core) * np.cosh(coordinate) / speed[owner, None]

    cue_pattern, patterns = pattern[tracks.animal], np.arange(len(frame) + 1)
    point_pattern = np.concatenate([np.repeat(owner, count), cue_pattern])
    order = np.argsort(point_pattern, kind="stable")
    across = np.concatenate([np.repeat(x, count), tracks.x[tracks.animal]])
    along = np.concatenate([grid.ungrade(x, coordinate).ravel(), tracks.y])
    weight = np.concatenate([seconds.ravel(), np.zeros(len(tracks.y))])
    starts = [
        np.searchsorted(each, patterns) for each in (point_pattern[order], cue_pattern, pattern)
    ]
    watch = np.vstack([frame[list(WATCH)].to_numpy(dtype=int), [0, 0]])
    first, each = starts[kernel.ANIMAL], np.bincount(tracks.animal, minlength=len(pattern))
    outcome = np.where(tracks.seen, kernel.SAW, kernel.MISSED)
    return count, {
        "starts": np.column_stack([*starts, watch]),
        "points": np.vstack([geometry(hazard, across, along), weight])[:, order],
        "cues": np.where(tracks.known, kernel.ABSENT, outcome),
        "bounds": np.concatenate(
            [np.cumsum([0, *each[a:b]]) for a, b in zip(first[:-1], first[1:], strict=True)]
        ),
        "constant": -np.log(speed[pattern]),  # the likelihood is a density in distance, not time
    }
