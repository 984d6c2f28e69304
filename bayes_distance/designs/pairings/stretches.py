"""The stretches of line that no candidate pair crosses."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats
from .line import Detections, Line
from .places import is_last, places, stretch_of


@dataclass(frozen=True)
class Stretches:
    """Independent stretches of line, which are the observations of the pointwise likelihood.

    A *piece* is the part of one stretch that lies in one cell.
    """

    labels: list[str]
    starts: np.ndarray  # places
    of_detection: np.ndarray
    of_piece: np.ndarray
    piece_cell: np.ndarray
    piece_length: np.ndarray

    def counts(self, found: Detections) -> Floats:
        """The number of detections, real or simulated, in each stretch."""
        stretch = stretch_of(self.starts, places(found.transect, found.position))
        return np.bincount(stretch, minlength=len(self.labels)).astype(float)


def cut_stretches(survey: Line) -> Stretches:
    """Cut the line in the middle of every gap that no pair can cross."""
    found, effort, cells = survey.found, survey.effort, survey.cells
    is_gap = (np.diff(found.position) > survey.reach) & (np.diff(found.transect) == 0)
    middle = (found.position[1:] + found.position[:-1]) / 2
    is_gap &= (middle > 0) & (middle < effort.length[found.transect[1:]])
    transect_starts = places(np.arange(len(effort)), np.zeros(len(effort)))
    cuts = places(found.transect[1:][is_gap], middle[is_gap])
    starts = np.sort(np.concatenate([transect_starts, cuts]))
    of_detection = stretch_of(starts, places(found.transect, found.position))

    pieces = np.union1d(starts, places(cells.transect, cells.start))
    transect, start = pieces["transect"], pieces["position"]
    end = np.where(is_last(transect), effort.length[transect], np.roll(start, -1))
    names = effort.names
    return Stretches(
        labels=[f"{names[line]}: from {position:.10g}" for line, position in starts.tolist()],
        starts=starts,
        of_detection=of_detection,
        of_piece=stretch_of(starts, pieces),
        piece_cell=cells.of(transect, start),
        piece_length=end - start,
    )
