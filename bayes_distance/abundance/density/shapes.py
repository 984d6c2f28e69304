"""The shapes in a GeoDataFrame, read through `__geo_interface__`, so GeoPandas is not imported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Floats

type Outline = list[Floats]  # rings of corners by (corner, axis). A point is one ring of one corner


@dataclass(frozen=True)
class Shapes:
    """A `geometry` for each row of a table."""

    geometry: pd.Series
    in_degrees: bool

    @cached_property
    def outlines(self) -> list[Outline]:
        """Each shape's rings, which run anticlockwise, or clockwise around a hole."""
        return [_outline(getattr(shape, "__geo_interface__", {})) for shape in self.geometry]

    @cached_property
    def bounds(self) -> Floats:
        """West, south, east and north, by row. They are NaN for a row with no polygon or point."""
        bounds = np.full((len(self.outlines), 4), np.nan)
        for row, rings in enumerate(self.outlines):
            if rings:
                corners = np.concatenate(rings)
                bounds[row] = *corners.min(axis=0), *corners.max(axis=0)
        return bounds


def split_shapes[S](source: S) -> tuple[S | pd.DataFrame, Shapes | None]:
    """A GeoDataFrame as a plain frame and its shapes. Anything else has no shapes."""
    if not isinstance(source, pd.DataFrame):
        return source, None
    geometry = getattr(source, "geometry", None)
    if geometry is None or not any(hasattr(shape, "__geo_interface__") for shape in geometry):
        return source, None
    in_degrees = bool(getattr(getattr(geometry, "crs", None), "is_geographic", False))
    return pd.DataFrame(source.drop(columns=geometry.name)), Shapes(geometry, in_degrees)


def _outline(shape: dict) -> Outline:
    """The rings of a GeoJSON geometry. Clipping to a coast can leave lines, which have none."""
    kind, coordinates = shape.get("type"), shape.get("coordinates")
    if kind == "GeometryCollection":
        return [ring for part in shape["geometries"] for ring in _outline(part)]
    if not coordinates or kind not in ("Point", "Polygon", "MultiPolygon"):
        return []
    if kind == "Point":
        return [np.array([coordinates[:2]], dtype=float)]
    polygons = [coordinates] if kind == "Polygon" else coordinates
    return [
        _turning(np.array(ring, dtype=float)[:, :2], anticlockwise=position == 0)
        for polygon in polygons
        for position, ring in enumerate(polygon)
    ]


def _turning(ring: Floats, anticlockwise: bool) -> Floats:
    east, north = (ring - ring[0]).T
    is_anticlockwise = east[:-1] @ north[1:] > east[1:] @ north[:-1]  # the shoelace formula
    return ring if is_anticlockwise == anticlockwise else ring[::-1]
