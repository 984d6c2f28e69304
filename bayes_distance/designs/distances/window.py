"""The distances that are analysed, and the arguments that choose them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...data import bands, forms
from ...data.arrays import Floats
from ...data.bands import read_bands
from ...data.errors import InputError, choice, plural
from ...data.settings import is_percent, percent_truncation
from ...data.summary import DataSummary
from ...data.table import Table, column_names
from ...data.units import Units
from ...survey.distributions import distance_bins
from ..distance_errors import FieldSpec

type Bins = Sequence[float | str] | Mapping[str, Sequence[float | str | None] | None]


@dataclass(frozen=True, kw_only=True, eq=False)
class DistanceSpec(FieldSpec):
    """`MRDS` describes each of them."""

    bins: Bins | None = None
    closed: str | None = None
    transect: str = "line"
    rounding: float | str | None = None
    errors: str | None = None

    @property
    def is_noisy(self) -> bool:
        """Whether distances have random errors. A calibration implies that they do."""
        if self.errors is not None:
            choice("errors", self.errors, ("lognormal",))
        return self.errors is not None or self.of_terms["calibration"] is not None

    @property
    def radial(self) -> bool:
        """Whether distances are from points, and not from lines."""
        return choice("transect", self.transect, ("line", "point")) == "point"

    def _bands(self) -> dict[str, tuple[float, float]]:
        return {} if self.bins is None else bands.read_bands(self.bins, Units(self.units))

    def in_standard_form(self, data: Table, summary: DataSummary) -> Table:
        """See `Spec`. Distances may also be radial, labels of bands, or counted by band."""
        listed = self._bands()
        limits = np.array([*listed.values()]) if listed else None
        if "frequency" in data.lists:
            data = forms.without_unsurveyed(data, summary)
        data = forms.with_summed_size(data, summary.warnings)
        if not self.radial and forms.is_polar(data):
            data = forms.with_perpendicular_distance(data, summary.warnings)
        elif data.has("distend"):
            data = bands.with_open_ends_blank(data)
        elif data.has("distance") and isinstance(self.bins, Mapping):
            data = bands.with_labelled_bands(data, self.bins, Units(self.units))
        elif data.has("distance"):
            bands.refuse_unlisted_labels(data, limits)
        if "frequency" in data.lists:
            data = forms.with_a_row_for_each_sighting(data, limits)
        left_out = forms.has_no_band(data).sum()
        summary.leave_out(left_out, "row", "a label that has no band in `bins`")
        return data

    def as_kept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """See `Spec`."""
        frame, columns, listed = super().as_kept(frame), column_names(self.columns), self._bands()
        frequency = columns.get("frequency")
        if isinstance(frequency, str):
            frame = frame.assign(**{frequency: frame["distance"].notna().astype(int)})
        if isinstance(frequency, list) or isinstance(self.bins, Mapping):
            band = bands.band_of(frame, np.array([*listed.values()]).reshape(-1, 2))
            frame = frame.drop(columns=["distance", "distbegin", "distend"], errors="ignore")
            if isinstance(frequency, list):
                return frame.assign(**{h: (band == k).astype(int) for k, h in enumerate(frequency)})
            return frame.assign(distance=np.array([*listed, None])[band])
        if not self.radial and (columns.get("r") or columns.get("angle")):
            polar = forms.distance_as_polar(frame)
            if not columns.get("distance"):
                return polar
            return polar.assign(distance=polar["r"])
        return frame


# The distances that are analysed: their limits, and their bins.

SLACK = 1e-12  # an edge may have been converted from another unit
# An empty outer band is a surprise when the band beside it holds this many sightings.
MANY_BESIDE = 10
_SCALES_OUT = 6  # of a half-normal, beyond which it detects next to nothing


@dataclass(frozen=True)
class Distances:
    """Each group's distance. For bands in the table, that is the middle of `begin` and `end`.

    A last band with no end has an infinite `end`, and so lies beyond any truncation.
    """

    values: np.ndarray
    begin: np.ndarray | None = None
    end: np.ndarray | None = None

    @property
    def edges(self) -> np.ndarray | None:
        """The finite limits of the groups' bands, if there are any."""
        if self.begin is None or self.end is None or not len(self.values):
            return None
        return np.union1d(self.begin, self.end[np.isfinite(self.end)])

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
    is_open: bool = False  # whether the last bin also holds every distance beyond it

    def too_near(self, distance: np.ndarray) -> np.ndarray:
        """Which distances the left truncation leaves out."""
        if self.closed == "right" and self.cut_left:
            return distance <= self.left * (1 + SLACK)
        return distance < self.left * (1 - SLACK)

    def too_far(self, distance: np.ndarray) -> np.ndarray:
        """Which distances the truncation leaves out."""
        if self.is_open:
            return np.zeros(np.shape(distance), dtype=bool)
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

    def area(self, radial: bool) -> float:
        """What is searched at one visit to a point, or along one unit of line."""
        return np.pi * (self.right**2 - self.left**2) if radial else 2 * (self.right - self.left)

    def draw(self, count: int, radial: bool, rng: np.random.Generator) -> Floats:
        """The distances of animals that are spread evenly over that area."""
        power = 2 if radial else 1
        return rng.uniform(self.left**power, self.right**power, count) ** (1 / power)

    def log_density(self, distance: Floats, radial: bool) -> Floats:
        """log π(y) for exact distances, over integrals that take the truncation distance as 1.

        A point's density is 0 at distance 0. That factor holds no parameter, so a recorded zero
        takes half of the smallest other distance there.
        """
        if self.edges is not None:
            return np.zeros(len(distance))
        if not radial:
            return np.full(len(distance), np.log(1 / self.right))
        radius = np.maximum(distance, distance[distance > 0].min(initial=self.right) / 2)
        return np.log(radius / self.right / self.right)

    def as_columns(self, distance: Floats) -> dict[str, Floats]:
        """Recorded distances as the columns of a table."""
        if self.edges is None:
            return {"distance": distance}
        at = self.bin_of(distance)
        return {"distance": distance, "distbegin": self.edges[at], "distend": self.edges[at + 1]}

    def histogram_edges(self, sightings: int) -> Floats:
        """The bins, or edges that suit this many exact distances."""
        return distance_bins(self.left, self.right, sightings) if self.edges is None else self.edges

    def label(self, radial: bool, unit: str) -> str:
        """The axis label of a plot over distance."""
        return f"{'Radial' if radial else 'Perpendicular'} distance ({unit})"

    def describe(self, radial: bool, units: Units) -> str:
        """The transects, limits and bins in words."""
        kind = "point" if radial else "line"
        bins = "" if self.edges is None else f", {len(self.edges) - 1} bins"
        return f"{kind} transects, distances {self.left:g} to {units.length(self.right)}{bins}"

    def terms(self) -> list[object]:
        """The limits and edges, as plain values that can be compared."""
        return [self.left, self.right, None if self.edges is None else self.edges.tolist()]


def read_bins(bins: Bins | None, units: Units) -> np.ndarray | None:
    """The edges that the `bins` argument gives."""
    if bins is None:
        return None
    limits = np.array([*read_bands(bins, units).values()])
    edges = np.append(np.unique(limits[:, 0]), limits[-1, 1])
    return edges[np.isfinite(edges)]


def read_window(
    spec: DistanceSpec, units: Units, found: Distances | None, key: str | None
) -> Window:
    """The window that the arguments ask for. Limits that they leave open follow from the bins.

    `found` is None when there are no data yet.
    """
    edges = given_edges = read_bins(spec.bins, units)
    if edges is None and found is not None:
        edges = found.edges
    closed = "left" if spec.closed is None else spec.closed
    choice("closed", closed, ("left", "right"))
    if edges is None and spec.closed is not None:
        raise InputError("closed: it says how to bin distances. Give `bins` too, or remove it.")

    if edges is not None and len(edges) == 2 and (given_edges is not None or _is_open(found)):
        return _two_bands(spec, units, edges, closed, found, key)
    right = _right_limit(spec.truncation, units, edges, found)
    if spec.left is not None:
        left = units.quantity(spec.left, "length", "left", zero=True)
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


def _is_open(found: Distances | None) -> bool:
    return found is not None and bool(np.isinf(found.values).any())


def _two_bands(
    spec: DistanceSpec,
    units: Units,
    edges: Floats,
    closed: str,
    found: Distances | None,
    key: str | None,
) -> Window:
    """An inner band, and one with no end. That is ended where nothing more would be detected."""
    left, middle = map(float, edges)
    if spec.left is not None and units.quantity(spec.left, "length", "left", zero=True) != left:
        raise InputError(f"left: with two bands it is the first edge, {left:g}. Remove it.")
    if spec.truncation is not None:
        right = _right_limit(spec.truncation, units, edges, found)
    elif key == "half_normal" and found is not None:
        inner = np.clip(np.mean(found.values < middle), 0.05, 0.95)
        scale = middle / (np.sqrt(-2 * np.log1p(-inner)) if spec.radial else ndtri(0.5 + inner / 2))
        right = float(f"{_SCALES_OUT * scale:.2g}")
    else:
        raise InputError(
            "bins: the second band has no end. Give key='half_normal', which two bands can fit, "
            "or give `truncation`, a distance beyond which nothing could be detected."
        )
    if right <= middle:
        raise InputError("truncation: it leaves one bin, which says nothing of shape. Keep two.")
    return Window(left, right, np.array([left, middle, right]), closed, is_open=True)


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
    spec: DistanceSpec, window: Window, found: Distances
) -> tuple[list[str], list[str]]:
    """Notes and warnings on limits that follow from the bins, or lie beyond the table's bands."""
    notes: list[str] = []
    warnings: list[str] = []
    if spec.left is None and window.left > 0:
        notes.append(
            f"The bins start at {window.left:g}, so `left` is {window.left:g}: nearer than that, "
            "nobody is taken to have looked."
        )
    if window.is_open:
        notes.append(
            "The second band has no end, and nothing is taken to be detected beyond "
            f"{window.right:g}. Two bands cannot test the key's shape, on which abundance rests."
        )
    if found.begin is None or found.end is None or spec.bins is not None or window.is_open:
        return notes, warnings
    first, last = found.begin.min(), found.end.max()
    if spec.truncation is None:
        notes.append(f"The bands end at {window.right:g}, so that is the truncation distance.")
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
        (warnings if beside >= MANY_BESIDE else notes).append(message)
    return notes, warnings
