"""The three tables of a density model, from what the field team brings back."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from ..data.arrays import Integers
from ..data.columns import fold
from ..data.errors import InputError
from ..data.occasions import is_time_name
from .cells import clipped_cells, middles_of, read_raster
from .places import (
    DEGREES,
    equal_area,
    metres_of,
    projected,
    read_crs,
    read_placed,
    read_polygons,
    report,
    swapped,
    with_columns,
)
from .sightings import assign
from .track import Segments, occasion_columns, read_legs

_SAME_PLACE = 0.25  # of a segment's length, between the middles of two


def make_tables(
    sources: Mapping[str, object],
    metres: Mapping[str, float],
    max_gap: float | None,
    covariates: Mapping[str, object],
    given_crs: object,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """See `bd.segment_survey`. `sources` are its tables, and `metres` its lengths."""
    declared = read_crs(given_crs)
    track, sightings, region = (read_placed(each, k, declared) for k, each in sources.items())
    outlines = read_polygons(region)
    local = equal_area(outlines)
    crs = declared if declared is not None and declared.is_projected else local
    # Parts that met at the 180th meridian now touch, and a buffer of nothing joins them.
    polygons = shapely.buffer(shapely.make_valid(projected(outlines, crs), method="structure"), 0)

    cut = Segments.cut(read_legs(track, max_gap), metres["segment"], track.table.name)
    described, middles = cut.columns(track.frame), cut.middles
    _require_in_region(middles, polygons, crs)
    segment, reason = assign(sightings, track.table, cut, described, local, metres["max_distance"])

    labels = _labels(projected(middles, local), described, _SAME_PLACE * metres["segment"])
    own = pd.DataFrame({"transect": labels, "effort": np.diff(cut.cuts) / 1000})
    zone = shapely.STRtree(polygons).nearest(projected(middles, crs))
    of_region = [name for name in region.frame if fold(name) not in {*map(fold, described), "area"}]
    given = described.join(region.frame[of_region].iloc[zone].reset_index(drop=True))
    own = _at(own, middles, "segments", covariates, crs, declared)
    segments = gpd.GeoDataFrame(
        with_columns(own, given), geometry=projected(cut.lines, crs), crs=crs
    )

    cells, zone = clipped_cells(polygons, metres["cell"] / metres_of(crs), region.table.name)
    own = pd.DataFrame({"area": shapely.area(projected(cells, local, crs)) / 1e6})
    own = _at(own, projected(middles_of(cells), DEGREES, crs), "cells", covariates, crs, declared)
    grid = gpd.GeoDataFrame(with_columns(own, region.frame.iloc[zone]), geometry=cells, crs=crs)

    kept = reason == ""
    times = [name for name in occasion_columns(track.table) if not sightings.table.has(name)]
    own = (
        segments[["transect", *times]]
        .iloc[segment[kept]]
        .set_axis(sightings.table.cells.index[kept])
    )
    seen = gpd.GeoDataFrame(
        with_columns(own, sightings.frame[kept]),
        geometry=projected(sightings.shapes[kept], crs),
        crs=crs,
    )
    rows = sightings.table.cells.index[~kept]
    seen.attrs["left_out"] = dict(zip(rows, reason[~kept].tolist(), strict=True))
    return seen, segments, grid


def _labels(middles: np.ndarray, described: pd.DataFrame, reach: float) -> Integers:
    """A number for each segment, which it shares with one in its place on an earlier occasion."""
    labels, times = np.zeros(len(middles), dtype=np.int64), list(filter(is_time_name, described))
    occasion = described.groupby(times, dropna=False).ngroup() if times else pd.Series(labels)
    for own in occasion.groupby(occasion).indices.values():
        earlier = np.flatnonzero(labels)
        tree = shapely.STRtree(middles[earlier])
        mine, theirs = tree.query_nearest(middles[own], reach, all_matches=False)
        found, first = np.unique(labels[earlier[theirs]], return_index=True)
        labels[own[mine[first]]] = found
        new = own[labels[own] == 0]
        labels[new] = labels.max() + 1 + np.arange(len(new))
    return labels


def _require_in_region(middles: np.ndarray, polygons: np.ndarray, crs: pyproj.CRS) -> None:
    outline = shapely.union_all(polygons).convex_hull
    inside, if_swapped = (
        shapely.intersects(outline, projected(each, crs)).mean()
        for each in (middles, swapped(middles))
    )
    if inside < 0.5 < if_swapped:
        raise InputError(
            "track: it lies in the region only if longitude and latitude are swapped. Exchange "
            "them in the track or in the region, whichever has them the wrong way round."
        )
    if not inside:
        raise InputError(
            "track: none of it lies in the region. Check the coordinate systems of both, and the "
            "signs of the longitudes."
        )


def _at(
    own: pd.DataFrame,
    points: np.ndarray,
    noun: str,
    covariates: Mapping[str, object],
    crs: pyproj.CRS,
    declared: pyproj.CRS | None,
) -> pd.DataFrame:
    """With the `points` in km, and each raster's value there."""
    east, north = shapely.get_coordinates(projected(points, crs)).T * metres_of(crs) / 1000
    own = own.assign(east=east, north=north)
    for name, raster in covariates.items():
        where = f"covariates['{name}']"
        if fold(name) in ("transect", "effort", "area", "east", "north"):
            raise InputError(f"{where}: the tables have their own '{name}'. Rename it.")
        own[name] = read_raster(raster, points, where, declared)
        if missing := own[name].isna().sum():
            report(
                f"{where}: it has no value at {missing:,} of the {len(own):,} {noun}, which are "
                "left blank. A formula cannot use it until you fill those in or remove them."
            )
    return own
