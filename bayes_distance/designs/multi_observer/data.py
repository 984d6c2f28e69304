"""The groups of a survey by a team: who was on watch for each, and who saw it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.arrays import Flags, Floats, Integers
from ...data.columns import MOST_OBSERVERS, SEEN, fold
from ...data.effort import Effort, transect_rows
from ...data.errors import InputError, plural
from ...data.summary import DataSummary
from ...data.table import Table
from ..distances.covariates import for_observer
from ..distances.groups import Groups, is_measured, sighting_rows
from ..distances.recording import Recording
from ..distances.window import Window

# From a long or wide table to who was on watch for each group, and who saw it.

HISTORY = ("detected", *SEEN)


@dataclass
class WatchedGroups(Groups):
    """`on_watch` is by (group, observer). One who is off watch has another's entry in `rows`."""

    on_watch: Flags


def read_groups(table: Table, warnings: list[str]) -> WatchedGroups:
    """Who was on watch for each group, and who saw it."""
    columns = [name for name in SEEN if table.has(name)]
    _refuse_unread_observers(table, columns)
    if columns and table.has("detected"):
        raise InputError(f"{table.name}: it has both 'detected' and '{columns[0]}'. Keep one form.")
    if not columns and not table.has("detected"):
        raise InputError(
            f"{table.name}: nothing says who saw each group. Add the columns 'seen1', 'seen2' and "
            "so on, or 'object', 'observer' and 'detected', or name yours with `columns`."
        )
    rows = sighting_rows(table, warnings, HISTORY)
    groups = _read_wide(table, rows, columns) if columns else _read_long(table, rows)
    if len(groups.observers) < 2:
        raise InputError(
            f"{table.name}: the model needs at least two observers, and the table has "
            f"{len(groups.observers)}. Add the others, or use MRDS with a key."
        )
    problem = "nobody is marked as seeing or missing this group. Write 1 or 0 for those on watch."
    unwatched = ~groups.on_watch.any(axis=1) & is_measured(table, groups)
    table.refuse(unwatched, None, problem, groups.rows[:, 0])
    return groups


def _refuse_unread_observers(table: Table, columns: list[str]) -> None:
    """A column such as seen0 or seen21 would otherwise lose an observer in silence."""
    if not columns or any(name in table.columns for name in SEEN):
        return
    for header in table.cells.columns:
        if re.fullmatch(r"seen[0-9]+", fold(header)) and fold(header) not in SEEN:
            raise InputError(
                f"{table.name}: the column '{header}' cannot be read, as observers run from seen1 "
                f"to seen{MOST_OBSERVERS}. Rename or remove it."
            )


def _read_wide(table: Table, rows: Integers, columns: list[str]) -> WatchedGroups:
    headers = [table.require(name) for name in columns]
    for name, header in zip(columns, headers, strict=True):
        if headers.count(header) > 1:
            raise InputError(
                f"columns: '{header}' is given for '{name}' and for another observer. Give each "
                "observer a column of their own."
            )
    if table.has("object"):
        objects = pd.Index(table.labels("object", rows, optional=True))
        problem = "object {cell} has two rows. Give each group one row and its own label."
        table.refuse(objects.duplicated() & (objects != ""), "object", problem, rows)
    return WatchedGroups(
        rows=np.repeat(rows[:, None], len(columns), axis=1),
        seen=np.column_stack([table.flags(name, rows, optional=True) for name in columns]),
        observers=[name.removeprefix("seen") for name in columns],
        long=False,
        on_watch=np.column_stack([~table.blank(name)[rows] for name in columns]),
    )


def _read_long(table: Table, rows: Integers) -> WatchedGroups:
    """An observer is off watch for a group if they have no row for it, or a blank `detected`."""
    labels = table.labels("observer", rows)
    observers = table.levels("observer", labels)
    if len(observers) > MOST_OBSERVERS:
        raise InputError(
            f"{table.name}: there are {len(observers)} observers, and the most is "
            f"{MOST_OBSERVERS}. Let 'observer' be the seat or platform, and put people's names in "
            "another column, for a random intercept."
        )
    problem = "an observer cannot be called '{cell}', since p_{cell} is a result. Rename them."
    table.refuse(np.isin(labels, ("team", "detect")), "observer", problem, rows)
    observer = pd.Index(observers).get_indexer(labels)
    group, objects = pd.factorize(table.labels("object", rows))
    repeated = pd.Index(group * len(observers) + observer).duplicated()
    problem = "object {cell} has two rows for one observer. Remove one, or give it its own label."
    table.refuse(repeated, "object", problem, rows)

    own_row = np.full((len(objects), len(observers)), -1)
    own_row[group, observer] = rows
    on_watch = (own_row >= 0) & ~table.blank("detected")[own_row]
    seen = on_watch & table.flags("detected", optional=True)[own_row]
    stand_in = np.where(on_watch, own_row, -1).max(axis=1, initial=-1)
    stand_in = np.where(stand_in >= 0, stand_in, own_row.max(axis=1, initial=-1))
    filled = np.where(on_watch, own_row, stand_in[:, None])
    return WatchedGroups(filled, seen, observers, True, on_watch)


_FEWEST_TO_DOUBT = 10  # sightings with no miss, by an observer who has as many blanks


def review_histories(
    observers: list[str], seen: Flags, on_watch: Flags, source: str, data_summary: DataSummary
) -> None:
    """Count what each observer saw, and catch misses that were recorded as being off watch."""
    has_blanks = not on_watch.all()
    if has_blanks and not (on_watch & ~seen).any():
        raise InputError(
            f"{source}: no observer ever missed a group, but some have a blank or no row, which "
            "means off watch. Record each miss by an observer on watch as 0."
        )
    for j, name in enumerate(observers):
        saw, watched = int(seen[:, j].sum()), int(on_watch[:, j].sum())
        data_summary.counts[f"seen by observer {name}"] = saw
        if watched < len(seen):
            data_summary.counts[f"with observer {name} off watch"] = len(seen) - watched
        if saw == watched and min(watched, len(seen) - watched) >= _FEWEST_TO_DOUBT:
            data_summary.warnings.append(
                f"Observer {name} never missed a group, but has a blank or no row for "
                f"{plural(len(seen) - watched, 'group')}, which means off watch. If those are "
                "misses, record them as 0, or abundance is too low."
            )
        elif saw == 0 and watched >= _FEWEST_TO_DOUBT:
            data_summary.warnings.append(
                f"Observer {name} saw none of {plural(watched, 'group')}. If they were off watch, "
                "leave their cells blank, since 0 is a miss."
            )
    several = int((seen.sum(axis=1) > 1).sum())
    data_summary.counts["seen by more than one"] = several
    if has_blanks:
        data_summary.notes.append(
            "An observer with a blank or no row for a group is taken to have been off watch."
        )
    if not several:
        data_summary.warnings.append(
            "No group was seen by more than one observer, so only the priors keep abundance "
            "finite. Check that duplicates share one object label."
        )


# The groups that the likelihood is of, and who was on watch for each.
#
# A frame of covariates has a row for each group (see `distances/covariates.py`). Here it also has a
# column for each observer who was ever off watch. Without those, all are on watch.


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


# Who was on watch on each transect, which a density model needs for the empty ones too.

_EVERYONE = ("all", "both")
_BETWEEN_NAMES = re.compile(r"[+,;]")


def listed_teams(data: Table, groups: WatchedGroups, effort: Effort) -> Flags | None:
    """Who was on watch by (transect, observer), if a column `on_watch` gives every transect's."""
    found = transect_rows("on_watch", data, effort)
    if found is None:
        return None
    table, rows = found
    names = {name.casefold(): j for j, name in enumerate(groups.observers)}
    if not groups.long:  # an observer may also go by the header of their column
        headers = [data.require(f"seen{name}") for name in groups.observers]
        names = {header.casefold(): j for j, header in enumerate(headers)} | names
    cells, cell = np.unique(table.labels("on_watch", rows), return_inverse=True)
    teams = np.array([_team(text, names, len(groups.observers)) for text in cells])[cell]
    problem = (
        f"'{{cell}}' does not say who was on watch. Write all, or name them as in "
        f"{'+'.join(groups.observers[:2])}, from {', '.join(groups.observers)}."
    )
    table.refuse(~teams.any(axis=1), "on_watch", problem, rows)
    return teams


def _team(text: str, names: dict[str, int], observers: int) -> Flags:
    """The observers whom a cell names, or nobody if it cannot be read."""
    text, team = text.casefold(), np.zeros(observers, dtype=bool)
    for parts in ([text], [part.strip() for part in _BETWEEN_NAMES.split(text)], text.split()):
        if all(part in names for part in parts):
            team[[names[part] for part in parts]] = True
            return team
    return np.full(observers, text in _EVERYONE)


def disagreement(data: Table, groups: WatchedGroups, effort: Effort, teams: Flags) -> str | None:
    """What to say of the first group whose own cells show another team than its transect's."""
    watched, transect = _on_transects(groups, effort)
    differs = np.argwhere(groups.on_watch[watched] != teams[transect])
    if not len(differs):
        return None
    k, j = differs[0]
    start = f"{data.place(groups.rows[watched[k], j])}: observer {groups.observers[j]}"
    listed = f"'on_watch' of transect '{effort.names[transect[k]]}'"
    if teams[transect[k], j]:
        return (
            f"{start} has a blank or no row, but {listed} lists them. Record a miss as 0, or "
            "cut the transect where the team changed."
        )
    return (
        f"{start} is marked as seeing or missing this group, but {listed} leaves them out. Leave "
        "the cell blank if they were off watch, since 0 is a miss, or else correct 'on_watch'."
    )


def shown_teams(groups: WatchedGroups, effort: Effort) -> Flags | None:
    """The same as `listed_teams`, if every transect has sightings and they agree on its team."""
    watched, transect = _on_transects(groups, effort)
    shown, first = np.unique(transect, return_index=True)
    if len(shown) < len(effort):
        return None
    teams = groups.on_watch[watched[first]]
    return teams if (teams[transect] == groups.on_watch[watched]).all() else None


def _on_transects(groups: WatchedGroups, effort: Effort) -> tuple[Integers, Integers]:
    """The sightings that say who was on watch and lie on a transect, and that transect."""
    transect = effort.of_row[groups.rows[:, 0]]
    watched = np.flatnonzero(groups.seen.any(axis=1) & (transect >= 0))
    return watched, transect[watched]


def of_present(teams: Flags, observers: list[str], present: Flags, effort: Effort) -> Flags:
    """`teams` for the observers who are `present` in the model. No other may have searched."""
    for transect, j in np.argwhere(teams & ~present)[:1]:
        raise InputError(
            f"on_watch: observer {observers[j]} was on watch on transect "
            f"'{effort.names[transect]}', but for no sighting that is used, so nothing is known "
            "of what they see. Take them out of 'on_watch', or leave that effort out."
        )
    return teams[:, present]


def as_cells(teams: Flags, observers: list[str]) -> list[str]:
    """Each team as it is written in the column `on_watch`."""
    return ["+".join(np.array(observers)[team]) for team in teams]
