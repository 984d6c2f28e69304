"""The grid of cells over a region, and the values of rasters at cells and segments."""

import numpy as np
import pyproj
import shapely
import xarray as xr

from ..abundance.density.grid import GEOGRAPHIC
from ..data import limits
from ..data.arrays import Floats, Integers
from ..data.errors import InputError
from .places import DEGREES, centre_of, projected

_SLIVER = 1e-9  # of a cell


def clipped_cells(polygons: np.ndarray, side: float, name: str) -> tuple[np.ndarray, Integers]:
    """The parts of a lattice of squares that lie in each polygon, and each part's polygon."""
    area = shapely.area(polygons).sum()
    if shapely.union_all(polygons).area < 0.999 * area:
        raise InputError(
            f"{name}: its polygons overlap, so some places would count twice. Make them disjoint."
        )
    parts, owners = [], []
    for row, polygon in enumerate(polygons):
        low, high = np.reshape(polygon.bounds, (2, 2)) / side
        if max(np.prod(high - low) / 10, area / side**2) > limits.MAX_ROWS:
            raise InputError(f"cell: it gives over {limits.MAX_ROWS:,} cells. Make it larger.")
        east, north = np.meshgrid(*map(np.arange, np.floor(low), np.ceil(high)))
        squares = shapely.box(*side * np.array([east, north, east + 1, north + 1]).reshape(4, -1))
        shapely.prepare(polygon)
        squares = squares[shapely.intersects(polygon, squares)]
        is_cut = ~shapely.contains(polygon, squares)
        squares[is_cut] = shapely.buffer(shapely.intersection(squares[is_cut], polygon), 0)
        parts.append(squares[shapely.area(squares) > _SLIVER * side**2])
        owners.append(np.full(len(parts[-1]), row))
    return np.concatenate(parts), np.concatenate(owners)


def middles_of(cells: np.ndarray) -> np.ndarray:
    """Each one's centroid, or another point inside it if that lies outside."""
    centroids = shapely.centroid(cells)
    return np.where(shapely.contains(cells, centroids), centroids, shapely.point_on_surface(cells))


def read_raster(raster: object, points: np.ndarray, where: str, crs: pyproj.CRS | None) -> Floats:
    """Its values at `points`, which are in degrees. They are NaN where it has none.

    Fractions are interpolated. Whole numbers, labels and edges take the nearest pixel.
    """
    if not isinstance(raster, xr.DataArray):
        raise InputError(f"{where}: give an xarray DataArray, as in dataset['depth'].")
    raster = raster.squeeze()
    dims = {str(dim).casefold(): dim for dim in raster.dims if dim in raster.coords}
    names = next((pair for pair in (*GEOGRAPHIC, ("x", "y")) if set(pair) == set(dims)), None)
    if names is None or raster.ndim != 2:
        raise InputError(
            f"{where}: its dimensions are {raster.dims}. Give one with the coordinates longitude "
            "and latitude, or x and y. Select or average over any others."
        )
    own = DEGREES if names in GEOGRAPHIC else _crs_of(raster, where, crs)
    raster = raster.reset_coords(drop=True).rename({dims[names[0]]: "x", dims[names[1]]: "y"})
    x, y = shapely.get_coordinates(projected(points, own)).T
    if own.is_geographic:  # so that the seam of the longitudes is on the far side of the Earth
        seam = centre_of(points)[0] - 180
        raster, x = raster.assign_coords(x=(raster["x"] - seam) % 360), (x - seam) % 360
    raster = raster.drop_duplicates("x").sortby(["x", "y"])
    at = {"x": xr.DataArray(x), "y": xr.DataArray(y)}
    nearest = raster.sel(at, method="nearest")
    pixel = {name: np.median(np.diff(raster[name])) for name in at}
    is_inside = np.all(
        [abs(nearest[name].values - at[name]) <= pixel[name] / 1.99 for name in at], 0
    )
    if raster.dtype.kind == "f":
        nearest = raster.interp(at).drop_vars(list(at)).fillna(nearest.drop_vars(list(at)))
    return (nearest if is_inside.all() else nearest.where(is_inside)).values


def _crs_of(raster: xr.DataArray, where: str, crs: pyproj.CRS | None) -> pyproj.CRS:
    """From its attributes, as rioxarray or the CF conventions keep it."""
    stated = [each.attrs.get("crs_wkt") for each in raster.coords.values()]
    if not (found := next(filter(None, [raster.attrs.get("crs"), *stated, crs]), None)):
        raise InputError(
            f"{where}: it has x and y but no coordinate system. Name it in attrs['crs']."
        )
    return pyproj.CRS(found)
