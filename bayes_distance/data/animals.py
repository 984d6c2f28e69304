"""Which cues belong to one animal, and signs that the labels say otherwise.

An animal keeps its perpendicular distance as it passes, and two animals do not share one. Every
check here compares gaps in that distance with the gap that is usual between any two cues.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .columns import KNOWN_HEADERS, fold
from .errors import plural
from .occasions import transect_headers
from .table import Table

_NAMES_AN_ANIMAL = re.compile(
    r"(id|no|nr|num|number|label|code|name)$|^id|animal|whale|indiv|sighting|track|group|pod|school"
)


@dataclass(frozen=True)
class Labelled:
    """Sighted cues in the table's order, each with its animal's number and label."""

    row: np.ndarray
    x: np.ndarray  # unsigned, and NaN if it was not recorded
    y: np.ndarray
    animal: np.ndarray
    label: np.ndarray


def label_cues(
    table: Table,
    rows: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    notes: list[str],
    warnings: list[str],
) -> Labelled:
    """Number the animals in order of appearance. A label may restart on each transect."""
    if not table.has("object"):
        return Labelled(rows, x, y, np.arange(len(rows)), (rows + 1).astype(str).astype(object))
    labels = table.labels("object", rows)
    cues = Labelled(rows, x, y, pd.factorize(labels)[0], labels)
    places = _places(table, cues)
    pieces = _pieces(cues, places)
    shared = pieces[pieces.duplicated("animal", keep=False)]
    if shared.empty:
        return cues

    # A track that runs on into the next segment keeps its x, and starts nearer than it left off.
    shared = shared.sort_values(["animal", "farthest"], ascending=[True, False])
    before = shared.shift()
    follows = shared["animal"] == before["animal"]
    same_x = abs(shared["x"] - before["x"]) <= _usual_gap(x) / 2
    runs_on = same_x & (shared["farthest"] < before["nearest"])
    restarts = len(shared) >= max(len(pieces) / 2, 3)
    if (runs_on if restarts else same_x)[follows].mean() >= 0.8:
        return cues
    reused = plural(shared["animal"].nunique(), "label")
    finding = (
        f"{table.name}, column '{table.header('object')}': {reused} recurred on another transect "
        "or in another stratum, and each use is read as a separate animal."
    )
    if restarts:
        notes.append(finding)
    else:
        warnings.append(f"{finding} If it is one animal, put its whole track on one transect.")
    labels = places + labels
    return Labelled(rows, x, y, pd.factorize(labels)[0], labels)


def label_warnings(table: Table, cues: Labelled) -> list[str]:
    """Warn if the labels seem to split one animal into many, or to merge many into one."""
    placed = ~np.isnan(cues.x) & ~np.isnan(cues.y)
    rows, x, y, animal = cues.row[placed], cues.x[placed], cues.y[placed], cues.animal[placed]
    if len(x) < 4 or not _usual_gap(x):
        return []
    if len(set(animal)) < len(animal):
        return _merged_animals(table, x, animal)
    if "object" in table.ignored:
        return []  # the user has said that there is no such column
    cause = f"Each row of {table.name} is read as its own animal, but"
    effect = "If cues are counted as animals, abundance is too high."
    if header := _other_identifier(table, rows, x, y):
        return [
            f"{cause} '{header}' seems to label tracks of several cues. {effect} "
            f"Name it with columns={{'object': '{header}'}}."
        ]
    if _rows_form_tracks(x, y):
        return [
            f"{cause} successive rows keep their perpendicular distance and draw nearer, as one "
            f"animal's cues do. {effect} Give each animal one label, in a column 'object'."
        ]
    return []


def _gaps_between_cues(x: np.ndarray) -> np.ndarray:
    """The gap in x for each pair among at most 500 evenly ranked cues."""
    ranked = np.sort(x[~np.isnan(x)])
    sample = ranked[:: len(ranked) // 500 + 1]
    first, second = np.triu_indices(len(sample), 1)
    return sample[second] - sample[first]


def _usual_gap(x: np.ndarray) -> float:
    gaps = _gaps_between_cues(x)
    return float(gaps.mean()) if len(gaps) else 0.0


def _places(table: Table, cues: Labelled) -> np.ndarray:
    """Each cue's 'stratum/transect/occasion/'. A blank is that of the label's previous row."""
    places = np.full(len(cues.row), "", dtype=object)
    for name in transect_headers(table):
        labels = pd.Series(table.labels(name, cues.row, optional=True), dtype=object)
        filled = labels.where(labels != "").groupby(cues.animal).ffill().fillna("")
        places = places + filled.to_numpy(dtype=object) + "/"
    return places


def _pieces(cues: Labelled, places: np.ndarray) -> pd.DataFrame:
    """A row for each label in each place."""
    frame = pd.DataFrame({"animal": cues.animal, "place": places, "x": cues.x, "y": cues.y})
    by_piece = frame.groupby(["animal", "place"], as_index=False)
    return by_piece.agg(x=("x", "mean"), farthest=("y", "max"), nearest=("y", "min"))


def _successive(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each pair of successive members of a group."""
    order = np.argsort(group, kind="stable")
    same = np.diff(group[order]) == 0
    return order[:-1][same], order[1:][same]


def _merged_animals(table: Table, x: np.ndarray, animal: np.ndarray) -> list[str]:
    earlier, later = _successive(animal)
    apart = later - earlier > 1
    resumed_gaps = abs(x[later] - x[earlier])[apart]
    tracks = pd.Series(x).groupby(animal)
    end_to_end_gaps = abs(tracks.last() - tracks.first())[tracks.size() > 1].to_numpy()
    limit = 0.6 * _usual_gap(x)
    if not any(len(gaps) >= 8 and gaps.mean() > limit for gaps in (resumed_gaps, end_to_end_gaps)):
        return []
    return [
        f"{table.name}, column '{table.header('object')}': cues with one label differ in "
        "perpendicular distance about as much as different animals do. If labels restart, as on "
        "each day or line, animals are merged and abundance is too low. Give each animal its own "
        "label, or name the column in which they restart with columns={'transect': ...}."
    ]


def _other_identifier(table: Table, rows: np.ndarray, x: np.ndarray, y: np.ndarray) -> str | None:
    """The header whose repeated labels best gather the cues into tracks, if any does."""
    ours = KNOWN_HEADERS | {fold(header) for header in table.columns.values()}
    own_labels = Labelled(rows, x, y, np.zeros(len(rows), dtype=int), rows)
    places, usual = _places(table, own_labels), _usual_gap(x)
    repeats: dict[str, int] = {}
    for position, header in enumerate(table.cells.columns):
        if fold(header) in ours:
            continue
        cells = table.cells.iloc[rows, position]
        filled = np.flatnonzero(cells.notna() & (cells.astype(str).str.strip() != ""))
        group = pd.factorize(places[filled] + cells.iloc[filled].astype(str).to_numpy(object))[0]
        earlier, later = (filled[at] for at in _successive(group))
        if len(earlier) < 3 or group.max() < 2:
            continue
        gap = abs(x[later] - x[earlier]).mean()
        if _NAMES_AN_ANIMAL.search(fold(header)):
            convincing = gap < usual * (0.5 if len(earlier) >= 15 else 0.15)
        else:  # it could be a band of distance, so the rows must be in order as well
            in_order = (later - earlier == 1) & (y[later] < y[earlier])
            convincing = len(earlier) >= 6 and gap < usual / 2 and in_order.mean() > 0.8
        if convincing:
            repeats[header] = len(earlier)
    return max(repeats, key=repeats.__getitem__, default=None)


def _rows_form_tracks(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether successive rows are alike in x, and nearer in y, more often than by chance."""
    steps = np.diff(x)
    moves = steps[steps != 0]
    if len(moves) >= 10 and not 0.2 < (moves > 0).mean() < 0.8:
        return False  # the table is sorted by x
    gaps = _gaps_between_cues(x)
    for close in (0.0, float(np.quantile(gaps, 0.2))):  # x as copied down, and as measured again
        probability = max((gaps <= close).mean(), 1 / len(gaps)) / 2
        count = int(((abs(steps) <= close) & (np.diff(y) < 0)).sum())
        if (
            count > 2 * probability * len(steps)
            and bdtrc(count - 1, len(steps), probability) < 1e-4
        ):
            return True
    return False
