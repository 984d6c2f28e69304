"""A two-camera survey, once it has been read. Lengths are in the distance unit."""

from dataclasses import dataclass

import numpy as np

from ..pairings.line import Line


@dataclass(frozen=True)
class Flight:
    """How each transect was flown."""

    lag: np.ndarray
    speed: np.ndarray
    half_width: np.ndarray

    def take(self, transect: np.ndarray) -> "Flight":
        """The settings for each entry of `transect`."""
        return Flight(self.lag[transect], self.speed[transect], self.half_width[transect])


@dataclass(frozen=True, kw_only=True)
class CameraSurvey(Line):
    """A `Line` whose observers are cameras, in the order of passing."""

    OBSERVER, REACH = "camera", "max_move"

    flight: Flight

    @property
    def half_width(self) -> np.ndarray:
        return self.flight.half_width

    @property
    def max_move(self) -> float:
        """The farthest that an animal moves between the passes."""
        return self.reach
