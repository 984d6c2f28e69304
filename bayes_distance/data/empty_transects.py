"""Transects on which nothing was seen, which must not be lost from a table."""

import re

import numpy as np
import pandas as pd
from scipy import special

from .arrays import Flags, Integers
from .columns import SEEN
from .errors import plural
from .forms import stands_for_nothing
from .occasions import combined, transect_headers
from .table import Table

# Signs that a flat file leaves out the transects on which nothing was seen.

FEWEST_TRANSECTS = 8
SURPRISING = 4.0  # empty transects that Poisson counts imply. None are seen in under 2% of surveys
_PLACES = ("distance", "distbegin", "x", "r", "position")
_NUMBERED = re.compile(r"(\D*)(\d{1,6})")


def omission_warnings(
    data: Table, transect: Integers, labels: np.ndarray, stratum: Integers
) -> list[str]:
    """A warning if no transect is empty, though the counts or gaps in the labels say some were.

    `transect` is by row of `data`, and `labels` and `stratum` are by transect.
    """
    counts = _sightings(data.unrecorded(), transect, len(labels))
    if len(counts) < FEWEST_TRANSECTS or not counts.all():
        return []
    singles, gaps = int((counts == 1).sum()), _gaps(labels, stratum)
    # Turing's estimate of the number of zeros, which also suits counts that are clumped.
    implied = len(counts) * singles / max(int(counts.sum()) - singles, 1)
    if 2 <= gaps <= min(len(counts), 3 * implied + 2) and implied >= 1:
        evidence = f"the transects' numbers have {plural(gaps, 'gap')}"
    elif _poisson_zeros(counts) >= SURPRISING:
        evidence = f"{singles:,} of the {len(counts):,} have only one"
    else:
        return []
    return [
        f"{data.name}: every transect has a sighting, but {evidence}, so empty ones may have been "
        "left out. If so, abundance is too high: add a row for each, with its effort and no "
        "sighting. If the list is complete, also give it as the table `effort`."
    ]


def _sightings(data: Table, transect: Integers, transects: int) -> Integers:
    """The number of groups on each transect, at any distance."""
    headers = [header for name in _PLACES for header in data.candidates(name)]
    if not headers or data.cells.columns.has_duplicates:
        return np.zeros(transects, dtype=np.int64)
    is_sighting = (data.text(headers[0]) != "") & ~stands_for_nothing(data) & (transect >= 0)
    if data.has("detected"):
        is_sighting &= data.says_yes("detected")
    rows = np.flatnonzero(is_sighting)
    if data.has("object") and not data.blank("object")[rows].any():
        group = combined(transect[rows], data.labels("object", rows))
        rows = rows[np.unique(group, return_index=True)[1]]
    return np.bincount(transect[rows], minlength=transects)


def _gaps(labels: np.ndarray, stratum: Integers) -> int:
    """How many numbers are missing from the runs of labels such as 1, 2, 4 or T1, T2, T4."""
    runs: dict[tuple[int, str], set[int]] = {}
    restart = len(set(labels)) < len(labels)
    for label, s in zip(labels, stratum, strict=True):
        if match := _NUMBERED.fullmatch(label):
            runs.setdefault((s if restart else 0, match[1]), set()).add(int(match[2]))
    return sum(max(run) - min(run) + 1 - len(run) for run in runs.values())


def _poisson_zeros(counts: Integers) -> float:
    """The number of zeros that a zero-truncated Poisson distribution of `counts` implies."""
    mean = counts.mean()
    if mean < 1.001:
        return np.inf
    rate = mean + special.lambertw(-mean * np.exp(-mean)).real
    return float(len(counts) * np.exp(-rate) / -np.expm1(-rate))


# Take sightings out of a table without losing any of its effort.

_OF_SIGHTINGS = (
    *("object", "size", "observer", "detected", "duplicate", "match", *SEEN),
    *("distance", "distbegin", "distend", "x", "y", "forward", "r", "angle"),
)


def with_all_effort(frame: pd.DataFrame, keep: Flags, table: Table) -> pd.DataFrame:
    """The rows of `frame` to `keep`, and an empty row for each transect that would lose them all.

    `table` has the same rows, and says which column is which.
    """
    if not table.has("effort"):
        return frame[keep]
    names = [*transect_headers(table), "effort"]
    line = combined(*(table.labels(name, optional=True) for name in names))
    is_emptied = ~np.isin(line, line[keep]) & ~pd.Index(line).duplicated()
    if not is_emptied.any():
        return frame[keep]
    cleared = [header for name in _OF_SIGHTINGS for header in table.candidates(name)]
    cleared += [header for name in ("size", "cue") for header in table.lists.get(name, ())]
    return pd.concat([frame[keep], frame[is_emptied].drop(columns=cleared, errors="ignore")])
