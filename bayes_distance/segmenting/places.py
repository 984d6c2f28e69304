"""Tables and files with coordinates, and the projection in which they are put together."""

import os
from dataclasses import dataclass
from pathlib import Path
from warnings import warn

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from ..abundance.density.grid import GEOGRAPHIC
from ..data.arrays import Floats
from ..data.columns import fold
from ..data.errors import InputError, SurveyWarning
from ..data.table import Table, read_table

DEGREES = pyproj.CRS("EPSG:4326")
EARTH = pyproj.Geod(ellps="WGS84")
_TABLES = ".csv", ".tsv", ".txt", ".xlsx"
_EDGE = 0.05  # degrees. A longer edge of a polygon is cut up, since projecting bends it


@dataclass(frozen=True)
class Located:
    """A table, with each row's shape in longitude and latitude, or None if it has none."""

    table: Table
    shapes: np.ndarray

    @property
    def frame(self) -> pd.DataFrame:
        """Its columns, with numbers as numbers."""
        return self.table.typed().reset_index(drop=True)


def report(text: str) -> None:
    """Warn of something that was left out or is missing."""
    warn(text, SurveyWarning, stacklevel=5)


def read_crs(given: object) -> pyproj.CRS | None:
    """The checked argument."""
    try:
        return None if given is None else pyproj.CRS(given)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs: {given!r} is not known. Give one such as 'EPSG:3035'.") from None


def read_placed(source: object, name: str, crs: pyproj.CRS | None) -> Located:
    """From shapes, a file of them, or a table. Shapes with no coordinate system are in `crs`."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() not in _TABLES:
        if not (path := Path(source).expanduser()).exists():
            raise InputError(f"{name}: there is no file {source}. Check the path.")
        try:
            source = gpd.read_file(path)
        except RuntimeError as error:
            raise InputError(f"{name}: GeoPandas cannot read it ({error}). Check it.") from None
    if isinstance(source, shapely.Geometry | gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=gpd.GeoSeries(source))
    if isinstance(source, pd.DataFrame) and not source.index.is_unique:
        source = source.reset_index(drop=True)  # so that a row can be named
    table = read_table(source, name)
    if not len(table):
        raise InputError(f"{table.name}: it has no rows. Give at least one.")
    if not isinstance(source, gpd.GeoDataFrame):
        return _within_range(table, _points(table))
    own = source.crs or crs
    if own is None or (source.crs is None and own.is_projected and _are_degrees(source)):
        raise InputError(
            f"{name}: it has no coordinate system. Set it, as in set_crs('EPSG:4326') for "
            "longitude and latitude."
        )
    shapes = source.geometry.force_2d().set_crs(own, allow_override=True)
    if own.is_projected and shapes.geom_type.str.endswith("Polygon").all():
        shapes = shapes.segmentize(np.ptp(shapes.total_bounds.reshape(2, 2), axis=0).max() / 200)
    return _within_range(table, shapes.to_crs(DEGREES).to_numpy())


def _are_degrees(shapes: gpd.GeoDataFrame) -> bool:
    return bool((np.abs(shapes.total_bounds) <= [360, 90, 360, 90]).all())


def _points(table: Table) -> np.ndarray:
    for names in (names for names in GEOGRAPHIC if all(map(table.has, names))):
        coordinates = np.column_stack([table.numbers(name, optional=True) for name in names])
        points = np.asarray(shapely.points(coordinates))
        points[np.isnan(coordinates).any(axis=1)] = None
        return points
    return np.full(len(table), None)


def _within_range(table: Table, shapes: np.ndarray) -> Located:
    is_beyond = (np.abs(shapely.bounds(shapes)) > [360, 90, 360, 90]).any(axis=1)
    problem = (
        "it lies beyond latitude 90 or longitude 360. Check that the two are not swapped, and that "
        "its coordinate system is the right one."
    )
    table.refuse(is_beyond, None, problem)
    shapes = shapes.copy()
    shapes[shapely.is_empty(shapes)] = None
    return Located(table, shapes)


def projected(shapes: np.ndarray, crs: pyproj.CRS, source: pyproj.CRS = DEGREES) -> np.ndarray:
    """The same shapes in `crs`."""
    return gpd.GeoSeries(shapes, crs=source).to_crs(crs).to_numpy()


def swapped(shapes: np.ndarray) -> np.ndarray:
    """With longitude and latitude exchanged."""
    return shapely.transform(shapes, np.fliplr)


def read_polygons(region: Located) -> np.ndarray:
    """Its valid polygons with short edges. One across the 180th meridian runs on past it."""
    table = region.table
    is_polygon = np.isin(shapely.get_type_id(region.shapes), [3, 6])  # single or multiple
    table.refuse(~is_polygon, None, "it is not a polygon. Give the outline of the region.")
    shapes = np.array([_unwrapped(shape) for shape in region.shapes])
    for row in np.flatnonzero(~shapely.is_valid(shapes)).tolist():
        raise InputError(
            f"{table.place(row)}: the polygon is invalid ({shapely.is_valid_reason(shapes[row])}). "
            "Mend it in a GIS or with make_valid(), and look at the result."
        )
    return shapely.segmentize(shapes, _EDGE)


def _unwrapped(polygon: shapely.Geometry) -> shapely.Geometry:
    rings = shapely.get_rings(shapely.get_parts(polygon))
    steps = np.concatenate([abs(np.diff(shapely.get_coordinates(ring)[:, 0])) for ring in rings])
    if not ((steps > 180) & (steps < 360)).any():
        return polygon
    return shapely.transform(polygon, lambda at: np.column_stack([at[:, 0] % 360, at[:, 1]]))


def centre_of(shapes: np.ndarray) -> Floats:
    """The longitude and latitude of their corners' mean direction from the centre of the Earth."""
    longitude, latitude = np.radians(shapely.get_coordinates(shapes)).T
    level = np.mean(np.cos(latitude) * np.exp(1j * longitude))
    return np.degrees([np.angle(level), np.arctan2(np.sin(latitude).mean(), abs(level))])


def equal_area(shapes: np.ndarray) -> pyproj.CRS:
    """Lambert's azimuthal projection about their centre."""
    longitude, latitude = centre_of(shapes).round(2)
    return pyproj.CRS(proj="laea", lon_0=longitude, lat_0=latitude, datum="WGS84", units="m")


def metres_of(crs: pyproj.CRS) -> float:
    """The length of its unit."""
    return crs.axis_info[0].unit_conversion_factor


def with_columns(own: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """Our `own` columns, and then the user's, in which one with a name of ours ends in _given."""
    taken = {*map(fold, own), "area", "effort", "geometry", "samplelabel"}
    names = {name: f"{name}_given" for name in given if fold(name) in taken}
    return own.join(given.rename(columns=names).set_axis(own.index))
