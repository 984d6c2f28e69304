"""A two-camera survey, once it has been read. Lengths are in the distance unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...abundance.strata import Region, stratum_weights
from ...data.effort import Effort
from .places import places, stretch_of


@dataclass(frozen=True)
class Detections:
    """Detections in order of transect and position. `camera` is 0 or 1, and `across` signed."""

    transect: np.ndarray
    position: np.ndarray
    camera: np.ndarray
    size: np.ndarray
    across: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.position)

    def take(self, which: np.ndarray) -> "Detections":
        """Some of them, or all in another order."""
        across = None if self.across is None else self.across[which]
        return Detections(
            self.transect[which], self.position[which], self.camera[which], self.size[which], across
        )

    def by_camera(self) -> tuple[np.ndarray, np.ndarray]:
        """Which are by camera 1, and which by camera 2."""
        return np.flatnonzero(self.camera == 0), np.flatnonzero(self.camera == 1)

    @property
    def order(self) -> np.ndarray:
        """The order that sorts them."""
        across = self.size if self.across is None else self.across
        return np.lexsort((across, self.size, self.camera, self.position, self.transect))


@dataclass(frozen=True)
class Flight:
    """How each transect was flown."""

    lag: np.ndarray
    speed: np.ndarray
    half_width: np.ndarray

    def take(self, transect: np.ndarray) -> "Flight":
        """The settings for each entry of `transect`."""
        return Flight(self.lag[transect], self.speed[transect], self.half_width[transect])


@dataclass(frozen=True)
class Cells:
    """Stretches of line on which the covariates are constant, in order.

    They are the sections, with `rows` for their rows in that table, or else the whole transects.
    """

    transect: np.ndarray
    start: np.ndarray
    end: np.ndarray
    rows: np.ndarray
    covariates: pd.DataFrame

    def __len__(self) -> int:
        return len(self.transect)

    @property
    def length(self) -> np.ndarray:
        """Each cell's length."""
        return self.end - self.start

    def of(self, transect: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The cell that holds each position."""
        return stretch_of(places(self.transect, self.start), places(transect, position))


@dataclass(frozen=True)
class CameraSurvey:
    """The detections, with their `rows` in the data, and the line that they lie on.

    `cameras` holds the two labels, in the order of passing.
    """

    found: Detections
    rows: np.ndarray
    cameras: list[str]
    region: Region
    flight: Flight
    cells: Cells
    max_move: float

    @property
    def effort(self) -> Effort:
        """The transects and strata."""
        return self.region.effort

    @property
    def cell_stratum(self) -> np.ndarray:
        """Each cell's stratum."""
        return self.effort.stratum[self.cells.transect]

    @property
    def cell_area(self) -> np.ndarray:
        """Each cell's covered area, in squared distance units."""
        return 2 * self.flight.half_width[self.cells.transect] * self.cells.length

    @property
    def detection_cell(self) -> np.ndarray:
        """Each detection's cell."""
        return self.cells.of(self.found.transect, self.found.position)

    @property
    def stratum_weight(self) -> np.ndarray:
        """Each stratum's weight in the region's density."""
        return stratum_weights(self.region)["density"]

    @property
    def stratum_counts(self) -> np.ndarray:
        """The number of detections in each stratum, by both cameras."""
        stratum = self.effort.stratum[self.found.transect]
        return np.bincount(stratum, minlength=len(self.effort.strata))
