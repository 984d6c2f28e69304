"""Maps of density and of its CV, with the effort and the sightings on top."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.path import Path
from numpy.typing import NDArray

from ..abundance.density.grid import (
    GEOGRAPHIC,
    Grid,
    HasSurveyed,
    Names,
    Outline,
    coordinate_names,
    nearest,
)
from ..data.arrays import Floats, Integers
from ..data.errors import InputError, suggest
from ..data.units import readable_area
from ..survey.survey import Survey
from . import style

_PIXELS = 700  # along the longer side, for cells that are not in rows and columns
_MOST_LATTICE = 4_000_000
_TOP_SHARE = 0.99  # of the cells, that the colours span


@dataclass(frozen=True)
class CellShapes:
    """Where a grid's cells are: their `centres`, and their `polygons` if they have any."""

    names: Names
    centres: Floats
    polygons: list[Outline] | None
    effort: Floats | None  # the transects' places, if they are known

    @property
    def aspect(self) -> float:
        """What makes a step east as long on the page as the same step north on the ground."""
        in_degrees = tuple(name.casefold() for name in self.names) in GEOGRAPHIC
        latitude = self.centres[:, 1].mean()
        return 1 / np.cos(np.radians(latitude)) if in_degrees and abs(latitude) < 89 else 1.0


def lay_out(survey: Survey, grid: Grid, x: str | None, y: str | None) -> CellShapes:
    """Find the coordinates, or refuse. `x` and `y` are the user's names for them."""
    assert isinstance(survey.estimator, HasSurveyed)
    surveyed = survey.estimator.surveyed()
    if (x is None) != (y is None):
        raise InputError("x, y: give both of the coordinates' columns, or neither.")
    given = [] if x is None or y is None else [(x, y)]
    if grid.shapes is not None:
        outlines = [grid.shapes.outlines[row] for row in grid.rows]
        bounds = grid.shapes.bounds[grid.rows]
        grid.table.refuse(np.isnan(bounds[:, 0]), None, "it has no polygon. Remove it.", grid.rows)
        centres = (bounds[:, :2] + bounds[:, 2:]) / 2
        polygons = outlines if (bounds[:, :2] < bounds[:, 2:]).any() else None
        low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
        for names in given or coordinate_names(grid.formula):
            places = surveyed.places(names)
            scale = _scale_of(grid, names, centres)
            if places is not None and (
                ((low * scale <= places) & (places <= high * scale)).all(axis=1).any()
            ):
                scaled = polygons and [[scale * ring for ring in rings] for rings in polygons]
                return CellShapes(names, scale * centres, scaled, places)
        names = GEOGRAPHIC[0] if grid.shapes.in_degrees else ("x", "y")
        return CellShapes(names, centres, polygons, None)
    for name in given[0] if given else ():
        if not grid.table.has(name):
            raise InputError(
                f"x, y: there is no column '{name}' in {grid.table.name}. "
                f"{suggest(name, grid.table.cells.columns)}"
            )
    if not (candidates := given or grid.coordinates):
        raise InputError(
            f"{grid.table.name}: a map needs each cell's coordinates. Name their columns with "
            "x=... and y=..., or call them east and north, or longitude and latitude."
        )
    names = next((n for n in candidates if surveyed.places(n) is not None), candidates[0])
    return CellShapes(names, grid.places(names), None, surveyed.places(names))


def _scale_of(grid: Grid, names: Names, centres: Floats) -> float:
    """What turns the shapes' metres into kilometres, if the grid's own columns are in those."""
    if names not in grid.coordinates:
        return 1.0
    apart = {scale: np.abs(scale * centres - grid.places(names)).max() for scale in (1.0, 1e-3)}
    return min(apart, key=apart.__getitem__)


def last_cells(grid: Grid) -> tuple[Integers, str]:
    """The cells at the last time, if the grid repeats, and a title that says which that is."""
    if not grid.times:
        return np.arange(len(grid)), ""
    time, labels = grid.levels(grid.times)
    last = np.flatnonzero(time == len(labels) - 1)
    return last, f"{' / '.join(grid.times)} {labels[-1]}"


def plot_density(
    survey: Survey, layout: CellShapes, grid: Grid, density: pd.DataFrame, title: str, ax: object
) -> "Axes | NDArray[np.object_]":
    """See `Fit.plot_density`. `density` has the summaries of each cell."""
    axes = _new_axes(layout) if ax is None else np.array(ax, dtype=object).ravel()
    if len(axes) not in (1, 2) or not all(isinstance(each, Axes) for each in axes):
        raise InputError("ax: give one Matplotlib axes for density, or two for its CV as well.")
    median = density["median"].to_numpy()
    unit, factor = readable_area(survey.inputs.units.area, _top(median))
    maps = [
        (median * factor, "viridis", f"Density (individuals per {style.plain(unit)})"),
        (density["cv"].to_numpy(), "magma", "CV of density"),
    ]
    for own, (values, colours, label) in zip(axes, maps, strict=False):
        _draw_map(own, layout, values, colours, label)
        _draw_survey(own, survey, layout, grid)
    axes[0].set_title(style.plain(title), loc="left", fontsize="medium")
    if layout.effort is not None and (len(axes) == 2 or grid.species is None):
        labels = ["Effort", "Sightings, at all times" if grid.times else "Sightings"]
        marks = axes[0].collections[-2:]
        # With a title and a second map, the key goes above that one.
        axes[-1 if title else 0].legend(
            marks, labels, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False
        )
    return ax if isinstance(ax, Axes) else axes


def panels(layout: CellShapes, count: int, ax: object) -> NDArray[np.object_]:
    """An axes for each of several maps: those given, or else up to three in a row."""
    if ax is not None or not count:
        axes = np.array(ax, dtype=object).ravel()
        if len(axes) != count or not count:
            raise InputError(f"ax: {count} species are listed. Give a Matplotlib axes for each.")
        return axes
    width, height = np.ptp(layout.centres, axis=0) * [1, layout.aspect]
    columns, rows = min(count, 3), -(-count // 3)
    size = 4.4 * columns, rows * (3 * float(np.clip(height / (width or 1), 0.3, 2)) + 0.8)
    figure = plt.figure(figsize=size, layout="compressed")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)], dtype=object)


def _new_axes(layout: CellShapes) -> NDArray[np.object_]:
    """Wide regions go one above the other, and tall ones side by side."""
    width, height = np.ptp(layout.centres, axis=0) * [1, layout.aspect]
    shape = float(np.clip(height / width, 0.3, 2.0)) if width else 2.0
    if shape < 0.75:
        return plt.subplots(2, 1, figsize=(8, 2 * (6 * shape + 0.8)), layout="compressed")[1]
    return plt.subplots(1, 2, figsize=(11, 3.8 * shape + 1), layout="compressed")[1]


def _top(values: Floats) -> float:
    """The value at which the colours end."""
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, _TOP_SHARE, method="higher")) if len(finite) else 1.0


def _draw_map(ax: Axes, layout: CellShapes, values: Floats, colours: str, label: str) -> None:
    top = _top(values)
    scale = Normalize(0, top or 1.0)
    if layout.polygons is not None:
        paths = [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            for rings in layout.polygons
        ]
        # An edge in each polygon's own colour hides the seams between them.
        shapes = PathCollection(paths, array=values, cmap=colours, norm=scale, edgecolors="face")
        shapes.set_linewidth(0.4)
        ax.add_collection(shapes)
        ax.autoscale_view()
    else:
        east, north, cell = _lattice(layout.centres) or _pixels(layout.centres)
        shown = np.ma.masked_array(values[cell], cell < 0)
        ax.pcolormesh(east, north, shown, cmap=colours, norm=scale, rasterized=True)
    extend = "max" if (values > top).any() else "neither"
    ax.figure.colorbar(ScalarMappable(scale, colours), ax=ax, label=label, extend=extend, pad=0.02)
    ax.set(xlabel=style.plain(layout.names[0]), ylabel=style.plain(layout.names[1]))
    ax.set_aspect(layout.aspect)
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=5)


# The edges of a mesh to the east and north, and the cell in each (row, column), or -1 for none.
type Mesh = tuple[Floats, Floats, NDArray[np.int64]]


def _lattice(centres: Floats) -> Mesh | None:
    """The cells themselves, if they lie in even rows and columns."""
    edges, positions = [], []
    for along in centres.T:
        gaps = np.diff(np.unique(along))
        if not len(gaps):
            return None
        step = np.ptp(along) / round(np.ptp(along) / np.median(gaps[gaps < 1.5 * gaps.min()]))
        position = (along - along.min()) / step
        if np.abs(position - position.round()).max() > 0.05 or position.max() > _MOST_LATTICE:
            return None
        positions.append(position.round().astype(int))
        edges.append(along.min() + step * (np.arange(positions[-1].max() + 2) - 0.5))
    shape = len(edges[1]) - 1, len(edges[0]) - 1
    if shape[0] * shape[1] > min(_MOST_LATTICE, 20 * len(centres)):
        return None
    cell = np.full(shape, -1)
    cell[positions[1], positions[0]] = np.arange(len(centres))
    return edges[0], edges[1], cell


def _pixels(centres: Floats) -> Mesh:
    """Small pixels, each of which takes the nearest cell if one is close."""
    distinct = np.unique(centres, axis=0)
    spacing = np.median(nearest(distinct, distinct, 2)[0][:, 1]) if len(distinct) > 1 else 1.0
    low, high = centres.min(axis=0) - spacing, centres.max(axis=0) + spacing
    step = (high - low).max() / _PIXELS
    east, north = (np.arange(a, b + 2 * step, step) for a, b in zip(low, high, strict=True))
    middles = np.stack(np.meshgrid(east[:-1] + step / 2, north[:-1] + step / 2), axis=-1)
    distance, cell = nearest(centres, middles)
    return east, north, np.where(distance < max(0.8 * spacing, step), cell, -1)


def _draw_survey(ax: Axes, survey: Survey, layout: CellShapes, grid: Grid) -> None:
    """A dot for each transect, and a ring whose area shows the sightings there."""
    if layout.effort is None:
        return
    assert isinstance(survey.estimator, HasSurveyed)
    places, at = np.unique(layout.effort, axis=0, return_inverse=True)
    surveyed = survey.estimator.surveyed()
    sightings = surveyed.sightings
    if grid.species is not None and surveyed.by_species is not None:
        sightings = surveyed.by_species[:, np.unique(grid.species)].sum(axis=1)
    count = np.bincount(at.ravel(), sightings)
    east, north = places.T
    # Many marks are smaller, so that the map shows between them.
    size = float(np.clip(700 / len(places), 0.8, 7))
    ax.scatter(east, north, s=size, color="white", edgecolors="black", linewidths=0.15 + size / 28)
    seen = count > 0
    ax.scatter(
        east[seen],
        north[seen],
        s=count[seen] * min(30, 200 / max(count.max(), 1), 3000 / max(count.sum(), 1)),
        facecolors="none",
        edgecolors=style.COLOURS[1],
        linewidths=1.1 if seen.sum() < 100 else 0.6,
    )
