"""The groups of an MRDS survey, from its table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.columns import SEEN
from ...data.errors import InputError
from ...data.occasions import combined, transect_headers
from ...data.table import Table
from ..distances.detection import DetectionModel
from ..distances.groups import Groups, alone_on_transect, has_no_distance, sighting_rows
from ..distances.window import Window

# From a long, wide or single-observer table to one record for each group.


def read_groups(table: Table, removal: bool, warnings: list[str]) -> Groups:
    """Who saw each group."""
    rows = sighting_rows(table, warnings)
    if table.has("seen1") or table.has("seen2"):
        if table.has("detected"):
            raise InputError(
                f"{table.name}: it has both 'detected' and 'seen1' or 'seen2'. Keep one form."
            )
        warnings += _further_observers(table)
        first = table.flags("seen1", rows)
        table.flags("seen2", rows[~first] if removal else rows)
        seen = np.column_stack([first, table.flags("seen2", rows, optional=True)])
        groups = Groups(np.column_stack([rows, rows]), seen, ["1", "2"], False)
    elif table.has("detected"):
        missed = ~table.flags("detected", optional=True)
        is_empty = missed & alone_on_transect(table)
        if _is_in_long_form(table, rows[~is_empty[rows]], warnings):
            rows = rows[~is_empty[rows] | ~has_no_distance(table)[rows]]
            labels = table.labels("observer", rows)
            return _pair_rows(table, rows, labels, table.levels("observer", labels))
        rows = rows[~(is_empty | (missed & has_no_distance(table)))[rows]]
        seen = table.flags("detected", rows)
        if not table.has("observer"):
            problem = (
                "one observer cannot know the distance of a group that they missed. For two "
                "observers, add a column 'observer', or name yours with columns={'observer': ...}. "
                "If this row only records a transect, clear its distance."
            )
            table.refuse(~seen, "detected", problem, rows)
        groups = Groups(rows[:, None], seen[:, None], ["1"], False)
    else:
        groups = Groups(rows[:, None], np.ones((len(rows), 1), dtype=bool), ["1"], False)
    if table.has("object"):
        objects = pd.Index(table.labels("object", rows, optional=True))
        problem = (
            "object {cell} has two rows. Give each group one row and its own label. For two "
            "observers in long form, add the columns 'observer' and 'detected'."
        )
        table.refuse(objects.duplicated() & (objects != ""), "object", problem, rows)
    return groups


def _is_in_long_form(table: Table, rows: np.ndarray, warnings: list[str]) -> bool:
    """Whether `observer` tells platforms apart. Otherwise it is at most who was on duty."""
    if not table.has("observer"):
        return False
    quiet = table.unrecorded()
    observer = quiet.labels("observer", rows, optional=True)
    if len(set(observer) - {""}) < 2:
        return False
    if not quiet.flags("detected", rows, optional=True)[observer != ""].all():
        return True
    place = quiet.labels("distbegin" if quiet.has("distbegin") else "distance", rows, True)
    if quiet.has("object"):
        objects = pd.Index(quiet.labels("object", rows, optional=True))
        if objects[objects != ""].has_duplicates:
            return True
    elif len(rows) % 2 == 0 and (place[::2] == place[1::2]).all():
        return True
    transects = [quiet.labels(name, rows, optional=True) for name in transect_headers(quiet)]
    spot = combined(place, *transects)
    between = len(set(combined(spot, observer))) - len(set(spot))
    within = len(rows) - len(set(spot)) - between
    if between > max(len(rows) / 10, 3 * (within + 1) * (len(set(observer)) - 1)):
        warnings.append(
            f"{table.name}: 'observer' is taken to be who was on duty, but {between:,} sightings "
            "repeat another observer's distance on their transect. If they are duplicates, they "
            "are counted twice: give each group one 'object' label, and a row for each observer."
        )
    return False


def _further_observers(table: Table) -> list[str]:
    """A warning for the columns seen3 and so on. Naming one in `columns` is refused."""
    further = [name for name in SEEN[2:] if table.candidates(name)]
    for name in further:
        if name in table.columns:
            raise InputError(
                f"columns: '{name}' is given, and MRDS has two observers. Remove it, or fit "
                "bd.MultiObserver, which uses them all."
            )
    if not further:
        return []
    return [
        f"{table.name}: MRDS uses two observers, so it leaves out {', '.join(further)}. "
        "bd.MultiObserver uses them all, and is less sensitive to the prior for dependence. To "
        f"keep to two, remove the other columns, or give columns={dict.fromkeys(further)}."
    ]


def _pair_rows(table: Table, rows: np.ndarray, labels: np.ndarray, observers: list[str]) -> Groups:
    if len(observers) > 2:
        rarest = pd.Series(labels).value_counts().index[-1]
        problem = (
            f"there are {len(observers)} observers ({', '.join(observers[:6])}), and the model has "
            "two. Correct '{cell}' if it is a slip, or put people's names in another column. To "
            "use more than two observers, fit bd.MultiObserver."
        )
        table.refuse(labels == rarest, "observer", problem, rows)
    second = (labels == observers[1]).astype(int)
    if table.has("object"):
        group = pd.factorize(table.labels("object", rows))[0]
    else:  # R's mrds needs the column too, but neighbouring rows leave no doubt if they agree
        group = np.arange(len(rows)) // 2
        place = table.labels("distance" if table.has("distance") else "distbegin", rows, True)
        if (
            len(rows) % 2
            or (second[::2] == second[1::2]).any()
            or (place[::2] != place[1::2]).any()
        ):
            table.require("object")
    repeated = pd.Index(2 * group + second).duplicated()
    name = "object" if table.has("object") else None
    problem = "object {cell} has two rows for one observer. Remove one, or give it its own label."
    table.refuse(repeated, name, problem, rows)
    problem = (
        "object {cell} has no row for the other observer. Add one, with detected = 0 if missed."
    )
    table.refuse(np.bincount(group)[group] < 2, name, problem, rows)
    paired = np.empty((len(rows) // 2, 2), dtype=int)
    paired[group, second] = rows
    seen = table.flags("detected", paired.ravel()).reshape(-1, 2)
    return Groups(paired, seen, observers, True)


# The groups that an MRDS likelihood is of, with their covariates.


@dataclass(frozen=True)
class MatchedSightings:
    """Each group's distance, its covariates, and `seen` by (group, observer)."""

    form: DetectionModel
    distance: Floats
    seen: Flags
    covariates: pd.DataFrame
    own: Floats | None = None

    @property
    def window(self) -> Window:
        """The distances that are analysed."""
        return self.form.recording.window

    @property
    def recorded(self) -> Floats:
        """The distances by (group, observer) if each gives their own, or else by (group, 1)."""
        return self.distance[:, None] if self.own is None else self.own

    def with_pairs_apart(self, pairs: Integers) -> "MatchedSightings":
        """These groups, and then the `pairs` as observer 1's alone, and as observer 2's alone."""
        at = np.concatenate([np.arange(len(self.distance)), pairs, pairs])
        seen = np.vstack([self.seen, np.repeat(np.eye(2, dtype=bool), len(pairs), axis=0)])
        own = None if self.own is None else np.where(seen, self.own[at], np.nan)
        covariates = self.covariates.iloc[at].reset_index(drop=True)
        return MatchedSightings(self.form, self.distance[at], seen, covariates, own)

    @property
    def counted(self) -> Flags:
        """Which groups abundance rests on."""
        return self.form.counts(self.seen)

    @cached_property
    def population(self) -> pd.DataFrame:
        """The counted groups' covariates."""
        return self.covariates[self.counted].reset_index(drop=True)

    def for_observer(self, observer: int) -> pd.DataFrame:
        """The covariates of one observer's detection function, at each group's distance."""
        return self.form.for_observer(self.covariates, observer, self.distance)
