"""The groups that the likelihood is of, and who was on watch for each.

A frame of covariates has a row for each group (see `distances/covariates.py`). Here it also has a
column for each observer who was ever off watch. Without those, all are on watch.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.arrays import Flags, Floats
from ..distances.covariates import for_observer
from ..distances.recording import Recording
from ..distances.window import Window


def _watch_column(j: int) -> str:
    return f"observer {j + 1}'s watch is on"


def with_watch(frame: pd.DataFrame, on_watch: Flags, ever_off: Flags) -> pd.DataFrame:
    """`frame`, with who was `on_watch` by (row, observer), for those who were `ever_off` watch."""
    return frame.assign(
        **{_watch_column(j): on_watch[:, j] for j in ever_off.nonzero()[0].tolist()}
    )


@dataclass(frozen=True)
class Team:
    """The observers, and where they search."""

    observers: list[str]
    recording: Recording

    @property
    def window(self) -> Window:
        """The distances that are analysed."""
        return self.recording.window

    @property
    def radial(self) -> bool:
        """Whether distances are from points."""
        return self.recording.radial

    def on_watch(self, frame: pd.DataFrame) -> Flags:
        """Who is on watch, by (row, observer)."""
        flags = np.ones((len(frame), len(self.observers)), dtype=bool)
        for j in range(len(self.observers)):
            if _watch_column(j) in frame:
                flags[:, j] = frame[_watch_column(j)]
        return flags

    def without_watch(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame without who is on watch."""
        columns = [_watch_column(j) for j in range(len(self.observers))]
        present = [name for name in columns if name in frame]
        return frame.drop(columns=present) if present else frame

    def for_observer(self, frame: pd.DataFrame, j: int, distance: ArrayLike) -> pd.DataFrame:
        """The covariates of observer j's detection function, in the rows where j is on watch."""
        own = for_observer(self.without_watch(frame), self.observers, j, distance)
        return own[frame[_watch_column(j)].to_numpy(bool)] if _watch_column(j) in frame else own

    def by_observer(self, frame: pd.DataFrame, distance: ArrayLike) -> pd.DataFrame:
        """The same for all of them, with each row's observers together."""
        parts = [self.for_observer(frame, j, distance) for j in range(len(self.observers))]
        return pd.concat(parts).sort_index(kind="stable")


@dataclass(frozen=True)
class TeamSightings:
    """Each group's distance, its covariates, and `seen` by (group, observer)."""

    team: Team
    distance: Floats
    seen: Flags
    covariates: pd.DataFrame
    own: Floats | None = None

    @property
    def recorded(self) -> Floats:
        """The distances by (group, observer) if each gives their own, or else by (group, 1)."""
        return self.distance[:, None] if self.own is None else self.own

    @property
    def on_watch(self) -> Flags:
        """Who was on watch, by (group, observer)."""
        return self.team.on_watch(self.covariates)
