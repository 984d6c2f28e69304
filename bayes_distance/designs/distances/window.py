"""The distances that are analysed: their limits, and their bins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.errors import InputError, choice, plural
from ...data.truncation import is_percent, percent_truncation
from ...data.units import Units

SLACK = 1e-12  # an edge may have been converted from another unit
# An empty outer band is a surprise when the band beside it holds this many sightings.
MANY_BESIDE = 10


@dataclass(frozen=True)
class Distances:
    """Each group's distance. For bands in the table, that is the middle of `begin` and `end`."""

    values: np.ndarray
    begin: np.ndarray | None = None
    end: np.ndarray | None = None

    def splits_a_band(self, limit: float) -> bool:
        """Whether `limit` lies strictly inside some group's band."""
        if self.begin is None or self.end is None:
            return False
        return bool(((self.begin < limit) & (limit < self.end)).any())


@dataclass(frozen=True)
class Window:
    """The distances that are analysed, and the edges of their bins if they are binned.

    `closed` is the end of a bin that holds a distance on its edge. The limits themselves are
    inside, unless the bin that holds them was cut off: `cut_left` and `cut_right` say if any were.
    """

    left: float
    right: float
    edges: np.ndarray | None
    closed: str = "left"
    cut_left: bool = False
    cut_right: bool = False

    def too_near(self, distance: np.ndarray) -> np.ndarray:
        """Which distances the left truncation leaves out."""
        if self.closed == "right" and self.cut_left:
            return distance <= self.left * (1 + SLACK)
        return distance < self.left * (1 - SLACK)

    def too_far(self, distance: np.ndarray) -> np.ndarray:
        """Which distances the truncation leaves out."""
        if self.closed == "left" and self.cut_right:
            return distance >= self.right * (1 - SLACK)
        return distance > self.right * (1 + SLACK)

    def holds(self, distance: np.ndarray) -> np.ndarray:
        """Which distances are analysed."""
        return ~self.too_near(distance) & ~self.too_far(distance)

    def bin_of(self, distance: np.ndarray) -> np.ndarray:
        """The bin of each distance that is analysed."""
        assert self.edges is not None
        nudged = distance * (1 + SLACK if self.closed == "left" else 1 - SLACK)
        found = np.searchsorted(self.edges, nudged, side="right") - 1
        return np.clip(found, 0, len(self.edges) - 2)

    def recorded(self, distance: np.ndarray) -> np.ndarray:
        """The distance that the analysis uses: itself, or the middle of its bin."""
        if self.edges is None:
            return distance
        return (self.edges[:-1] + self.edges[1:])[self.bin_of(distance)] / 2


def read_bins(bins: Any, units: Units) -> np.ndarray | None:
    """The edges that the `bins` argument gives."""
    if bins is None:
        return None
    listed = list(bins) if np.iterable(bins) and not isinstance(bins, str | dict) else []
    edges = np.array([units.quantity(edge, "length", "bins", zero=True) for edge in listed])
    if len(edges) < 3 or (np.diff(edges) <= 0).any():
        raise InputError("bins: give the edges of at least two bins, in rising order.")
    return edges


def read_window(arguments: Mapping[str, Any], units: Units, found: Distances | None) -> Window:
    """The window that the arguments ask for. Limits that they leave open follow from the bins.

    `found` is None when there are no data yet.
    """
    edges = given_edges = read_bins(arguments["bins"], units)
    if edges is None and found is not None and found.begin is not None and found.end is not None:
        edges = np.union1d(found.begin, found.end) if len(found.values) else None
    closed = "left" if arguments["closed"] is None else arguments["closed"]
    choice("closed", closed, ("left", "right"))
    if edges is None and arguments["closed"] is not None:
        raise InputError("closed: it says how to bin distances. Give `bins` too, or remove it.")

    right = _right_limit(arguments["truncation"], units, edges, found)
    if arguments["left"] is not None:
        left = units.quantity(arguments["left"], "length", "left", zero=True)
    else:
        left = 0.0 if edges is None else float(edges[0])
    if left >= right:
        raise InputError(
            f"left: {left:g} is not below the truncation distance {right:g}. Lower it."
        )
    if edges is None:
        return Window(left, right, None)
    if given_edges is None and found is not None:  # bands with no sightings are not in the table
        edges = np.union1d(edges, [x for x in (left, right) if not found.splits_a_band(x)])
    cut_left, cut_right = edges[0] < left * (1 - 1e-9), edges[-1] > right * (1 + 1e-9)
    return Window(left, right, _cut(edges, left, right), closed, bool(cut_left), bool(cut_right))


def _right_limit(
    given: object, units: Units, edges: np.ndarray | None, found: Distances | None
) -> float:
    if is_percent(given):
        if edges is not None or found is None:
            cause = "there are no distances yet" if edges is None else "bins end at their edges"
            raise InputError(f"truncation: it cannot be {given!r}, as {cause}. Give a distance.")
        limit = percent_truncation(given, found.values)
        assert limit is not None
        return limit
    if given is not None:
        return units.quantity(given, "length", "truncation")
    if edges is None:
        raise InputError("truncation: it is missing. Give the largest distance to analyse.")
    return float(edges[-1])


def _cut(edges: np.ndarray, left: float, right: float) -> np.ndarray:
    for name, limit in (("left", left), ("truncation", right)):
        if not np.isclose(edges, limit, rtol=1e-9, atol=0).any():
            inside = "inside a bin" if edges[0] < limit < edges[-1] else "outside the bins"
            raise InputError(
                f"{name}: {limit:g} is {inside}, so the search there cannot be accounted for. "
                f"Use one of the edges: {', '.join(f'{edge:g}' for edge in edges[:30])}."
            )
    inner = edges[(edges > left * (1 + 1e-9)) & (edges < right * (1 - 1e-9))]
    if not len(inner):
        raise InputError("truncation: it leaves one bin, which says nothing of shape. Keep two.")
    return np.concatenate([[left], inner, [right]])


def review_limits(
    arguments: Mapping[str, Any], window: Window, found: Distances
) -> tuple[list[str], list[str]]:
    """Notes and cautions on limits that follow from the bins, or lie beyond the table's bands."""
    notes: list[str] = []
    cautions: list[str] = []
    if arguments["left"] is None and window.left > 0:
        notes.append(
            f"The bins start at {window.left:g}, so `left` is {window.left:g}: nearer than that, "
            "nobody is taken to have looked."
        )
    if found.begin is None or found.end is None or arguments["bins"] is not None:
        return notes, cautions
    first, last = found.begin.min(), found.end.max()
    if arguments["truncation"] is None:
        notes.append(f"The bands end at {last:g}, so that is the truncation distance.")
    gaps = []
    if window.left < first * (1 - 1e-9):
        gaps.append((f"nearer than {first:g}", int((found.begin == first).sum()), "raise `left`"))
    if window.right > last * (1 + 1e-9):
        gaps.append((f"beyond {last:g}", int((found.end == last).sum()), "lower `truncation`"))
    for where, beside, remedy in gaps:
        message = (
            f"No sighting is {where}, though the next band has {plural(beside, 'sighting')}. If "
            f"nobody looked there, {remedy}. If they did, give every edge in `bins`."
        )
        (cautions if beside >= MANY_BESIDE else notes).append(message)
    return notes, cautions
