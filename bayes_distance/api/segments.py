"""From GPS tracks and a polygon to the tables of a density model."""

from collections.abc import Mapping
from typing import Any

from ..data.errors import InputError, mapping
from ..data.units import Units, has_unit


def segment_survey(
    track: Any,
    sightings: Any,
    region: Any,
    segment: str = "5 km",
    cell: str = "5 km",
    covariates: Mapping[str, Any] | None = None,
    crs: Any = None,
    *,
    max_distance: str = "10 km",
    max_gap: str | None = None,
) -> tuple[Any, Any, Any]:
    """Cut a track into segments, put the sightings on them, and lay a grid over a region.

    It needs the extra `maps`.

    Parameters
    ----------
    track : GeoDataFrame, DataFrame or path
        Lines, or fixes with `time`, `longitude` and `latitude`. It may have `transect` and
        `on_effort`. Its other columns go with the segments.
    sightings : GeoDataFrame, DataFrame or path
        Each has a `time` or a position, and the columns that the design needs.
    region : GeoDataFrame or path
        One or more polygons, whose columns go with the cells and the segments.
    segment, cell : str
        The length of a segment, and the side of a cell, each with its unit.
    covariates : dict, optional
        xarray rasters by name, which are read at the middles of the segments and the cells.
    crs : optional
        A projection for the results, in place of an equal-area one about the region's centre.
        Any shapes that have no coordinate system of their own are taken to be in it.
    max_distance : str
        A sighting that is further than this from its segment is reported and left out.
    max_gap : str, optional
        Fixes that are further apart in time are not joined. By default it is five times the usual
        interval, and at least two minutes.

    Returns
    -------
    sightings, segments, grid : GeoDataFrame
        A model's `data` and `effort`, and the `grid` of its results. `effort`, `east` and `north`
        are in km, and `area` is in km².

    Examples
    --------
    >>> import bayes_distance as bd, geopandas as gpd, pandas as pd, shapely
    >>> line, box = shapely.LineString([(0, 50), (0, 50.9)]), shapely.box(-1, 50, 1, 51)
    >>> track, region = (gpd.GeoSeries([each], crs="EPSG:4326") for each in (line, box))
    >>> seen = pd.DataFrame({"longitude": [0.01], "latitude": [50.3], "distance": [0.7]})
    >>> sightings, segments, grid = bd.segment_survey(track, seen, region, "10 km")
    >>> len(segments), list(sightings["transect"])
    (10, [4])
    """
    try:
        from ..segmenting.tables import make_tables  # GeoPandas is optional
    except ModuleNotFoundError as error:
        error.add_note("segment_survey needs the extra 'maps': pip install 'bayes_distance[maps]'")
        raise
    lengths = {"segment": segment, "cell": cell, "max_distance": max_distance}
    metres = {name: _with_unit(value, "length", name) for name, value in lengths.items()}
    return make_tables(
        {"track": track, "sightings": sightings, "region": region},
        metres,
        None if max_gap is None else _with_unit(max_gap, "time", "max_gap"),
        mapping("covariates", covariates, "{'depth': raster}"),
        crs,
    )


def _with_unit(value: object, kind: str, argument: str) -> float:
    """In metres or seconds."""
    if not has_unit(value):
        example = "5 km" if kind == "length" else "10 min"
        raise InputError(f"{argument}: {value!r} has no unit. Give one, as in '{example}'.")
    return Units({"distance": "m"}).quantity(value, kind, argument)
