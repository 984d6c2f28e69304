"""Who was on watch on each transect, which a density model needs for the empty ones too."""

import re

import numpy as np

from ...data.arrays import Flags, Integers
from ...data.effort import Effort, transect_rows
from ...data.errors import InputError
from ...data.table import Table
from .data import WatchedGroups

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
