"""Two observers' detections, and the line that they lie on. Lengths are in the distance unit."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ...abundance.strata import Region, stratum_weights
from ...data.effort import Effort
from .places import places, stretch_of


@dataclass(frozen=True)
class Detections:
    """Detections in order of transect and position. `observer` is 0 or 1, and `across` signed."""

    transect: np.ndarray
    position: np.ndarray
    observer: np.ndarray
    size: np.ndarray
    across: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.position)

    def take(self, which: np.ndarray) -> "Detections":
        """Some of them, or all in another order."""
        across = None if self.across is None else self.across[which]
        return Detections(
            self.transect[which],
            self.position[which],
            self.observer[which],
            self.size[which],
            across,
        )

    def by_observer(self) -> tuple[np.ndarray, np.ndarray]:
        """Which are by the first observer, and which by the second."""
        return np.flatnonzero(self.observer == 0), np.flatnonzero(self.observer == 1)

    @property
    def order(self) -> np.ndarray:
        """The order that sorts them."""
        across = self.size if self.across is None else self.across
        return np.lexsort((across, self.size, self.observer, self.position, self.transect))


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


@dataclass(frozen=True, kw_only=True)
class Line:
    """The detections, with their `rows` in the data, and the labels of the two `observers`.

    Detections that are more than `reach` apart cannot be one group.
    """

    OBSERVER: ClassVar[str]  # the design's word for an observer, which is also its column
    REACH: ClassVar[str]  # the argument that gives `reach`

    found: Detections
    rows: np.ndarray
    observers: list[str]
    region: Region
    cells: Cells
    reach: float

    @property
    def half_width(self) -> np.ndarray:
        """How far from each transect the strip extends."""
        raise NotImplementedError

    @property
    def width(self) -> np.ndarray:
        """The width that is searched on each transect."""
        return 2 * self.half_width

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
        return self.width[self.cells.transect] * self.cells.length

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
        """The number of detections in each stratum, by both observers."""
        stratum = self.effort.stratum[self.found.transect]
        return np.bincount(stratum, minlength=len(self.effort.strata))
