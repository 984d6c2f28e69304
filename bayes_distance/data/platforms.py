"""Tracks that have a row for each platform's sighting of a cue."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .animals import Labelled, label_cues
from .arrays import Flags, Floats, Integers
from .columns import words
from .errors import InputError, plural, suggest
from .occasions import combined, is_constant_within, transect_headers
from .positions import blank_positions, read_positions
from .table import TRUTHS, Table

_PLATFORM = re.compile(r"(obs(erver)? )?(platform|team|station|deck)( ?(id|no|code|name))?")
_OBSERVER = re.compile(r"(observer|obs|seen by|sighted by)( ?(id|code|name))?")


def _remedy(header: str) -> str:
    return (
        f"If these are two platforms, give columns={{'observer': '{header}'}}, or give each cue "
        "one row, with the columns 'seen1' and 'seen2'. If they are all one team, give "
        "columns={'observer': None}."
    )


def check_platform_rows(table: Table, cues: Labelled, warnings: list[str]) -> None:
    """Refuse one observer's tracks if an animal or a cue has rows from different platforms."""
    if table.has("seen2") or "observer" in table.ignored or not len(cues.row):
        return
    quiet = table.unrecorded()
    places = [quiet.labels(name, cues.row, optional=True) for name in transect_headers(quiet)]
    transect = combined(np.zeros(len(cues.row)), *places)
    for header in table.cells.columns.drop_duplicates(keep=False):
        is_platform = _PLATFORM.fullmatch(words(header)) is not None
        is_observer = _OBSERVER.fullmatch(words(header)) or header in table.candidates("observer")
        if not is_platform and not is_observer:
            continue
        who = table.text(header)[cues.row]
        known = who != ""
        group = cues.animal
        if len(set(group)) == len(group):  # with no tracks, a duplicate is a cue's position again
            group = combined(transect, cues.x, cues.y)
        pairs = np.unique(combined(group, who)[known], return_index=True)[1]
        shared = np.bincount(group[known][pairs], minlength=group.max() + 1)[group] > 1
        problem = (
            f"this animal has rows with different values of '{header}', as if each platform's "
            f"sighting had its own row. They would be fitted as one observer's. {_remedy(header)}"
        )
        table.refuse(shared, None, problem, cues.row)
        if is_platform and not is_constant_within(who[known], transect[known]):
            warnings.append(
                f"{table.name}: '{header}' differs within a transect, but all rows are fitted as "
                f"one observer's. An animal that two platforms saw is counted twice. "
                f"{_remedy(header)}"
            )


# Tracks with a row for each platform's sighting, gathered into a row for each cue, and back.
#
# Rows are first gathered into animals, by their labels or by the column `duplicate`. An animal's
# rows from different platforms are then paired into cues, by the column `cue` or by their
# positions.

SEEN = ("seen1", "seen2")
# Rows are one cue if their forward distances differ by less than a share of the radial distance.
_LEAST_TOLERANCE, _USUAL_TOLERANCE, _MOST_TOLERANCE = 0.02, 0.05, 0.4
_UNRELATED = 0.5  # a relative difference in x that is too large for one animal


def is_by_platform(table: Table) -> bool:
    """Whether `columns` names the platform's column, and no other says who saw each cue."""
    return "observer" in table.columns and not any(map(table.has, SEEN))


def with_a_row_for_each_cue(table: Table, notes: list[str], warnings: list[str]) -> Table:
    """The table with `seen1` and `seen2`. A cue that both platforms saw keeps platform 1's row."""
    across, ahead = read_positions(table, [])
    is_sighting = _is_sighting(table)
    rows = np.flatnonzero(is_sighting)
    labels = table.labels("observer", rows)
    names = _platform_names(table, labels, rows)
    platform = (labels != names[0]).astype(int)
    x, y = np.abs(across[rows]).astype(float), ahead[rows]
    if len(names) == 1:
        warnings.append(
            f"{table.name}: every sighting is by platform '{names[0]}', so the survey is fitted as "
            "one observer's. If that is so, remove 'observer' from `columns`."
        )
        return table
    notes.append(f"Platform 1 is '{names[0]}' and platform 2 is '{names[1]}'.")

    animal, objects = _animals(table, rows, platform, x, y)
    by_both = np.isin(animal, np.intersect1d(animal[platform == 0], animal[platform == 1]))
    pairs = _pairs_by_animal(animal, platform)
    warnings += _duplicate_warnings(table, x[pairs])
    if "cue" in table.lists:
        pairs, how = _pairs_by_cue(table, rows, animal, platform, pairs)
    else:
        pairs, how = _pairs_by_position(table, pairs, x, y, warnings)
    kept, dropped = rows[pairs]
    place = _places(table, np.arange(len(table)))
    problem = "the platforms put this cue on different transects. Correct one of them."
    table.refuse(place[kept] != place[dropped], None, problem, dropped)
    notes.append(
        f"An animal's rows from the two platforms are one cue if {how}. That gives "
        f"{plural(len(kept), 'cue')} seen by both, with platform 1's position, size and covariates."
    )

    seen = np.zeros((len(table), 2), dtype=int)
    seen[rows, platform], seen[kept, 1] = 1, 1
    cells = _with_blanks_filled(table, kept, dropped).assign(seen1=seen[:, 0], seen2=seen[:, 1])
    cells[table.header("object") or "object"] = _spread(objects, rows, len(table))
    if table.has("duplicate") and not _holds_flags(table):
        cells[table.require("duplicate")] = _spread(by_both.astype(int), rows, len(table))
    if table.has("on_watch"):
        watch = pd.Series(table.labels("on_watch", optional=True))
        cells[table.require("on_watch")] = watch.replace(names, ["1", "2"]).to_numpy()
    # A row that is no sighting may be all that records its transect.
    keep = is_sighting | ~np.isin(place, place[rows])
    keep[dropped] = False
    gathered = table.with_cells(cells[keep], seen1="seen1", seen2="seen2")
    gathered.read_as = table.read_as
    return gathered


def with_a_row_for_each_platform(frame: pd.DataFrame, headers: Mapping[str, str]) -> pd.DataFrame:
    """The reverse. `headers` has those of `observer`, and of `cue` and `duplicate` if wanted."""
    if "seen2" not in frame:
        return frame.assign(**{headers["observer"]: 1})
    seen = frame[list(SEEN)].fillna(0).to_numpy(dtype=bool)
    is_cue = seen.any(axis=1)
    if "cue" in headers:
        frame = frame.assign(**{headers["cue"]: np.where(is_cue, np.arange(len(frame)), np.nan)})
    if "duplicate" in headers and headers["duplicate"] not in frame:
        by_animal = pd.DataFrame(seen).groupby(frame["object"].to_numpy()).transform("any")
        frame = frame.assign(**{headers["duplicate"]: by_animal.all(axis=1).to_numpy() & is_cue})
    row, platform = np.nonzero(seen | np.column_stack([~is_cue, np.zeros_like(is_cue)]))
    observer = {headers["observer"]: np.where(is_cue[row], platform + 1, np.nan)}
    return frame.iloc[row].drop(columns=list(SEEN)).assign(**observer).reset_index(drop=True)


def _is_sighting(table: Table) -> Flags:
    """The other rows record a miss, or a transect with no sightings."""
    is_filled = ~(table.blank("observer") & blank_positions(table))
    if table.has("detected"):
        is_filled[is_filled] = table.flags("detected", np.flatnonzero(is_filled))
    elif table.has("object"):
        is_filled &= ~(table.blank("object") & blank_positions(table))
    if not is_filled.any():
        raise InputError(f"{table.name}: there are no sightings. Check the file.")
    return is_filled


def _platform_names(table: Table, labels: np.ndarray, rows: Integers) -> list[str]:
    if set(labels) == {"2"}:
        return ["1", "2"]
    names = table.levels("observer", labels)
    if len(names) > 2:
        usual = list(pd.Series(labels).value_counts().index[:2])
        problem = (
            f"'{{cell}}' is a third platform, besides '{usual[0]}' and '{usual[1]}'. Correct it. "
            "If these are members of one team, give columns={'observer': None}."
        )
        table.refuse(~np.isin(labels, usual), "observer", problem, rows)
    return names


def _places(table: Table, rows: Integers) -> Integers:
    labels = [table.labels(name, rows, optional=True) for name in transect_headers(table)]
    return combined(np.zeros(len(rows)), *labels)


def _holds_flags(table: Table) -> bool:
    """Whether the column `duplicate` says yes or no, and so links nothing."""
    return {text.casefold() for text in table.labels("duplicate", optional=True)} <= {"", *TRUTHS}


def _animals(
    table: Table, rows: Integers, platform: Integers, x: Floats, y: Floats
) -> tuple[Integers, np.ndarray]:
    """Each sighting's animal, as a number and as a label that both platforms share."""
    if not table.has("duplicate") or _holds_flags(table):
        if not table.has("object"):
            raise InputError(
                f"{table.name}: nothing says which of the platforms' sightings are one animal. "
                "Give them one label in a column 'object', or name the column that links them "
                "with columns={'duplicate': ...}."
            )
        return label_cues(table, rows, x, y, [], []).animal, table.labels("object", rows)

    objects = table.labels("object", rows) if table.has("object") else (rows + 1).astype(str)
    objects, place = objects.astype(object), _places(table, rows)
    linked, target = _links(table, rows, platform, place, objects)
    # Each platform may number its own sightings, unless the links show that labels are shared.
    are_shared = len(linked) > 0 and (objects[linked] == objects[target]).all()
    track = combined(place, objects) if are_shared else combined(place, objects, platform)
    graph = sparse.coo_array(
        (np.ones(len(linked)), (track[linked], track[target])), shape=(track.max() + 1,) * 2
    )
    animal = connected_components(graph, directed=False)[1][track]
    if len(set(combined(objects, platform))) > len(set(objects)) and not are_shared:
        objects = table.labels("observer", rows) + ":" + objects
    in_order = np.argsort(platform, kind="stable")
    first = in_order[np.unique(animal[in_order], return_index=True)[1]]
    return animal, objects[first][animal]


def _links(
    table: Table, rows: Integers, platform: Integers, place: Integers, objects: np.ndarray
) -> tuple[Integers, Integers]:
    """Pairs of rows of one animal. `duplicate` is a label that they share, or the other's own."""
    links = table.labels("duplicate", rows, optional=True)
    linked = np.flatnonzero([text != "" and TRUTHS.get(text.casefold()) != 0 for text in links])

    def on_other_platform(labels: np.ndarray) -> Integers:
        """For each link, a row of the other platform with that label on its transect, or -1."""
        row_of = {key: k for k, key in enumerate(zip(place, platform, labels, strict=True))}
        return np.array([row_of.get((place[k], 1 - platform[k], links[k]), -1) for k in linked])

    shared, named = on_other_platform(links), on_other_platform(objects)
    if len(linked) == len(rows):  # every animal has a label there, duplicate or not
        return np.arange(len(rows)), _first_alike(combined(place, links))
    target = named if (named >= 0).sum() > (shared >= 0).sum() else shared
    problem = (
        "'{cell}' links to no sighting by the other platform on this transect. Give the label of "
        "that sighting, or one label to both, or leave it blank."
    )
    table.refuse(target < 0, "duplicate", problem, rows[linked])
    return linked, target


def _first_alike(codes: Integers) -> Integers:
    return np.unique(codes, return_index=True)[1][codes]


def _pairs_by_animal(animal: Integers, platform: Integers) -> Integers:
    """By (platform, pair): every two sightings of one animal by different platforms."""
    sightings = pd.DataFrame({"animal": animal, "at": np.arange(len(animal))})
    pairs = sightings[platform == 0].merge(sightings[platform == 1], on="animal")
    return pairs[["at_x", "at_y"]].to_numpy().T


def _disagreement(x: Floats) -> float:
    """The relative standard deviation between the platforms, from x by (platform, pair).

    An animal keeps its perpendicular distance, so any difference in that is an error.
    """
    x = x[:, ~np.isnan(x).any(axis=0)]
    return float(np.sqrt(np.pi / 2) * abs(x[0] - x[1]).sum() / max(x.mean(axis=0).sum(), 1e-300))


def _duplicate_warnings(table: Table, x: Floats) -> list[str]:
    if not x.size:
        return [
            f"{table.name}: no animal was seen by both platforms, so abundance may be far too "
            "high. Give a duplicate's rows one label in 'object', or name the column that links "
            "them with columns={'duplicate': ...}."
        ]
    if x.shape[1] < 8 or _disagreement(x) < _UNRELATED:
        return []
    return [
        f"{table.name}: the platforms' sightings of one animal differ in perpendicular distance "
        "about as much as different animals do. If each platform numbers its own sightings, these "
        "are false duplicates, and abundance is too low. Name the column that links the true ones "
        "with columns={'duplicate': ...}."
    ]


def _pairs_by_cue(
    table: Table, rows: Integers, animal: Integers, platform: Integers, pairs: Integers
) -> tuple[Integers, str]:
    header = table.lists["cue"][0]
    own = Table(table.cells, table.name, {"x": header}, table.separator)
    if not own.has("x"):
        raise InputError(
            f"{table.name}: there is no column '{header}', which `columns` gives for 'cue'. "
            f"{suggest(header, table.cells.columns)}"
        )
    cue = own.labels("x", rows, optional=True)
    table.read_as[own.require("x")] = "cue"
    is_repeat = pd.Series(combined(animal, platform, cue)).duplicated().to_numpy() & (cue != "")
    problem = "one platform has two rows for the cue '{cell}' of this animal. Correct one of them."
    own.refuse(is_repeat, "x", problem, rows)
    is_same = (cue[pairs[0]] == cue[pairs[1]]) & (cue[pairs[0]] != "")
    return pairs[:, is_same], f"they agree in '{header}'"


def _pairs_by_position(
    table: Table, pairs: Integers, x: Floats, y: Floats, warnings: list[str]
) -> tuple[Integers, str]:
    """Pair the nearest in forward distance, if they are within the platforms' usual error."""
    error, radius = _disagreement(x[pairs]), np.hypot(np.nan_to_num(x), y)
    pairs = pairs[:, ~np.isnan(y[pairs]).any(axis=0)]
    # Near the observer, errors do not shrink in proportion.
    scale = np.maximum(radius[pairs].mean(axis=0), max(np.nanmedian(radius), 1e-300))
    gap = abs(y[pairs[0]] - y[pairs[1]]) / scale
    nearest = _nearest_first(pairs, gap)
    pairs, gap = pairs[:, nearest], gap[nearest]
    if error == 0 and (gap == 0).sum() >= max(0.1 * len(gap), 1):
        return pairs[:, gap == 0], "they have the same position"

    tolerance = np.clip(3 * error, _LEAST_TOLERANCE, _MOST_TOLERANCE) if error else _USUAL_TOLERANCE
    is_same = gap <= tolerance
    # About as many different cues lie inside the tolerance by chance as lie just outside it.
    doubtful = int((~is_same & (gap <= 2 * tolerance)).sum())
    if doubtful > 0.1 * is_same.sum() + 1:
        warnings.append(
            f"{table.name}: positions do not show clearly which of the platforms' sightings are "
            f"one cue. About {doubtful} of {is_same.sum()} matches may be wrong, which biases "
            "abundance. Name a column that identifies the cue, such as its time, with "
            "columns={'cue': ...}."
        )
    how = f"their forward distances differ by under {tolerance:.0%} of the radial distance"
    return pairs[:, is_same], how


def _nearest_first(pairs: Integers, gap: Floats) -> Integers:
    """Which pairs are taken, if they are taken in order of `gap` and no row is used twice."""
    used, taken = set[int](), []
    for k in np.argsort(gap, kind="stable"):
        if used.isdisjoint(pairs[:, k]):
            used.update(pairs[:, k])
            taken.append(k)
    return np.array(taken, dtype=int)


def _with_blanks_filled(table: Table, kept: Integers, dropped: Integers) -> pd.DataFrame:
    """The cells, with whatever the `kept` rows leave blank taken from the `dropped` ones."""
    cells = table.cells.copy()
    for header in cells.columns.drop_duplicates(keep=False):
        source, is_blank = np.arange(len(cells)), table.text(header)[kept] == ""
        source[kept[is_blank]] = dropped[is_blank]
        cells[header] = cells[header].array[source]
    return cells


def _spread(values: np.ndarray, rows: Integers, length: int) -> np.ndarray:
    """A column with `values` at `rows`, and blanks elsewhere."""
    column = np.full(length, None, dtype=object)
    column[rows] = values
    return column
