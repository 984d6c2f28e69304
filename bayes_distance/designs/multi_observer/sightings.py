"""The groups that the likelihood is of, and the frames of covariates that describe groups.

Such a frame has a row for each group. Besides the formulas' columns it may say who was on watch,
and hold each observer's own value of a covariate. Without those, all are on watch and alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import Effort, constant_within, read_covariates
from ...data.table import Table
from ...parameters.formula import Formula
from ...parameters.vector import wanted_columns
from ...survey.inputs import refuse_aliases
from ..distances.window import Window
from .data import HISTORY

# The leading spaces keep these names apart from any covariate's.
_WATCH, _OWN = " {} is on watch", " {}'s own "


@dataclass(frozen=True)
class Team:
    """The observers, and where they search."""

    observers: list[str]
    window: Window
    radial: bool

    def on_watch(self, frame: pd.DataFrame) -> Flags:
        """Who is on watch, by (row, observer)."""
        flags = np.ones((len(frame), len(self.observers)), dtype=bool)
        for j in range(len(self.observers)):
            if _WATCH.format(j) in frame:
                flags[:, j] = frame[_WATCH.format(j)]
        return flags

    def for_observer(self, frame: pd.DataFrame, j: int, distance: ArrayLike) -> pd.DataFrame:
        """The covariates of observer j's detection function at `distance`."""
        prefix = _OWN.format(j)
        own = {name.removeprefix(prefix): frame[name] for name in frame if name.startswith(prefix)}
        observer = pd.Categorical.from_codes(np.full(len(frame), j), self.observers)
        return self.without_marks(frame).assign(**own, observer=observer, distance=distance)

    def without_marks(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame without who is on watch, and without the observers' own values."""
        return frame[[name for name in frame if not name.startswith(" ")]]


@dataclass(frozen=True)
class TeamSightings:
    """Each group's distance, its covariates, and `seen` by (group, observer)."""

    team: Team
    distance: Floats
    seen: Flags
    covariates: pd.DataFrame

    @property
    def on_watch(self) -> Flags:
        """Who was on watch, by (group, observer)."""
        return self.team.on_watch(self.covariates)

    def by_observer(self) -> pd.DataFrame:
        """The covariates of `detection`, with a row for each group and observer on watch."""
        parts = [
            self.team.for_observer(self.covariates, j, self.distance)[watching]
            for j, watching in enumerate(self.on_watch.T)
        ]
        return pd.concat(parts).sort_index(kind="stable")


def read_group_covariates(
    formulas: Mapping[str, Formula],
    table: Table,
    rows: Integers,
    on_watch: Flags,
    effort: Effort | None,
) -> pd.DataFrame:
    """The groups' frame, from their `rows` and who was `on_watch`, both by (group, observer)."""
    wanted = wanted_columns([*formulas.values()], ["distance", "observer"])
    places = ("distance", "distbegin", "distend")
    refuse_aliases(table, wanted, places, "Write distance, which is built in.")
    refuse_aliases(table, wanted, HISTORY, "Remove it.")

    count, observers = rows.shape
    by_observer = rows.T.ravel()  # all of the first observer's rows, then the second's, and so on
    stacked = read_covariates(wanted, table, by_observer, effort)
    columns = {name: stacked[name].array[:count] for name in wanted}
    of_the_group = wanted_columns([f for name, f in formulas.items() if name != "detection"])
    for name in wanted:
        values = stacked[name].to_numpy()
        if (values.reshape(observers, count) == values[:count]).all():
            continue
        if name in of_the_group:
            group = np.tile(np.arange(count), observers)
            fix = "Only `detection` can use such a column."
            constant_within(table, name, values, group, by_observer, "object", fix)
        for j in range(1, observers):
            columns[_OWN.format(j) + name] = stacked[name].array[j * count : (j + 1) * count]
    for j in np.flatnonzero(~on_watch.all(axis=0)).tolist():
        columns[_WATCH.format(j)] = on_watch[:, j]
    return pd.DataFrame(columns, index=range(count))
