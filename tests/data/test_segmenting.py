"""From tracks, sightings and a polygon to the tables of a density model."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from support import KM, QUIET, warnings_of

import bayes_distance as bd

EARTH = pyproj.Geod(ellps="WGS84")
START = pd.Timestamp("2024-06-01 08:00")
pytestmark = pytest.mark.filterwarnings("error:^(?!NOT CONVERGED):bayes_distance.SurveyWarning")


def wrapped(longitude):
    return (np.asarray(longitude) + 180) % 360 - 180


def shapes(*geometry, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(geometry), crs="EPSG:4326")


def fieldwork(west=-8.0, south=55.0):
    """Three lines of fixes to the east, on three days. The middle fifth of each is off effort."""
    step = np.tile(np.arange(501), 3)
    line = np.repeat([0, 1, 2], 501)
    track = pd.DataFrame(
        {"longitude": wrapped(west + step / 250), "latitude": south + 0.3 * line + 0.2}
    )
    track["time"] = START + pd.to_timedelta(line, "D") + pd.to_timedelta(30 * step, "s")
    track = track.assign(transect=line, on_effort=(step <= 200) | (step >= 300))
    track["sea_state"] = 1 + step // 150
    seen = track[track["on_effort"]].iloc[5::9][["time", "longitude", "latitude"]]
    seen = seen.assign(distance=np.abs(np.random.default_rng(0).normal(size=len(seen))))
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    zones = [
        shapely.Polygon([(wrapped(west + k + x), south + y) for x, y in corners]) for k in (0, 1)
    ]
    return track, seen.reset_index(drop=True), shapes(*zones, zone=["west", "east"])


@pytest.mark.parametrize(("west", "south"), [(-8, 55), (179.5, -45), (178.4, 84), (10, -0.5)])
def test_effort_and_area_are_those_on_the_ellipsoid(west, south):
    track, seen, region = fieldwork(west, south)
    sightings, segments, grid = bd.segment_survey(track, seen, region, "2 km", "3 km")
    runs = (
        track.assign(half=track.index % 501 > 250).query("on_effort").groupby(["transect", "half"])
    )
    length = sum(EARTH.line_length(run["longitude"], run["latitude"]) for _, run in runs)
    assert segments["effort"].sum() == pytest.approx(length / 1000)
    assert segments.length.sum() == pytest.approx(length, rel=1e-3)
    assert segments["effort"].between(1.7, 2.3).all()
    outline = shapely.box(west, south, west + 1, south + 1).segmentize(0.01)
    area = EARTH.geometry_area_perimeter(outline)[0] / 1e6
    assert grid.groupby("zone")["area"].sum().to_numpy() == pytest.approx(area, rel=1e-4)
    assert len(sightings) == len(seen) and not sightings.attrs["left_out"]
    own = segments.set_index("transect").geometry[sightings["transect"]]
    assert shapely.distance(own.to_numpy(), sightings.geometry.to_numpy()).max() < 1
    untimed = seen.drop(columns="time").set_axis(seen.index // 2)
    by_place = bd.segment_survey(track, untimed, region, "2 km")[0]
    assert (by_place["transect"] - sightings["transect"]).abs().mean() < 0.1


def test_gaps_and_occasions_end_a_segment_and_columns_go_with_it():
    track, seen, region = fieldwork()
    track = track.drop(columns=["transect", "on_effort"])[track["on_effort"]]
    whole = bd.segment_survey(*fieldwork())[1]
    track["visit"] = np.where(track.index < 100, "first", "second")
    segments = bd.segment_survey(track.sample(frac=1, random_state=0), seen, region)[1]
    assert segments["effort"].sum() == pytest.approx(whole["effort"].sum() - 0.255, abs=0.01)
    assert segments.groupby("visit")["effort"].sum()["first"] == pytest.approx(25.2, abs=0.1)
    assert segments["sea_state"].between(1, 4).all() and segments["sea_state"].nunique() > 4
    assert set(segments["zone"]) == {"west", "east"} and "transect_given" in whole


def test_lines_in_a_file_are_matched_within_their_own_year(tmp_path):
    line = shapely.LineString([(-8, 55.5), (-7, 55.5), (-6, 55.6)])
    shapes(line, line, year=[2020, 2021]).to_crs("EPSG:32629").to_file(tmp_path / "track.gpkg")
    seen = pd.DataFrame({"lon": [-7.5, -7.5], "lat": [55.51, 55.51], "year": [2021, 2020]})
    region = fieldwork()[2]
    sightings, segments, _ = bd.segment_survey(tmp_path / "track.gpkg", seen, region)
    assert segments["effort"].to_numpy() == pytest.approx(EARTH.geometry_length(line) / 25_000)
    assert list(sightings["transect"]) == [7, 7] and list(sightings["year"]) == [2021, 2020]
    assert list(segments["transect"]) == [*range(1, 26)] * 2
    model = bd.MRDS(sightings.assign(distance=[0.2, 0.5]), 1, effort=segments, units=KM)
    assert "Occasions: 2 by year" in str(model)
    with pytest.raises(bd.InputError, match="several values of 'year'"):
        bd.segment_survey(tmp_path / "track.gpkg", seen.drop(columns="year"), region)


@pytest.mark.parametrize("dropped", [[], ["time"]])
def test_sightings_off_effort_or_far_away_are_reported(dropped):
    track, seen, region = fieldwork()
    seen.loc[0, ["time", "longitude", "latitude"]] = track.loc[
        210, ["time", "longitude", "latitude"]
    ]
    seen.loc[1, "latitude"] -= 0.15
    with pytest.warns(bd.SurveyWarning) as caught:
        sightings = bd.segment_survey(track, seen.drop(columns=dropped), region)[0]
    assert sightings.attrs["left_out"] == {0: "off effort", 1: "far from the track"}
    assert len(caught) == 2 and len(sightings) == len(seen) - 2


def test_a_wild_fix_adds_no_effort():
    track, seen, region = fieldwork()
    clean = bd.segment_survey(track, seen, region)[1]["effort"].sum()
    track.loc[20, "latitude"] = 0
    with pytest.warns(bd.SurveyWarning, match="2 steps are over 10 times"):
        assert 0 < clean - bd.segment_survey(track, seen, region)[1]["effort"].sum() < 0.6


def test_rasters_are_read_across_the_meridian_and_gaps_are_reported():
    lon, lat = np.arange(-180, 180, 0.25), np.arange(-40, -50, -0.25)
    depth = xr.DataArray(lon % 360 + lat[:, None], {"lat": lat, "lon": lon})
    _, segments, grid = bd.segment_survey(*fieldwork(179.5, -45), covariates={"depth": depth})
    for table in (segments, grid):
        at = gpd.points_from_xy(table["east"] * 1000, table["north"] * 1000, crs=table.crs)
        at = at.to_crs("EPSG:4326")
        assert table["depth"].to_numpy() == pytest.approx(at.x % 360 + at.y)
    partial = {"depth": depth.sel(lon=slice(170, 180))}
    found = warnings_of(bd.segment_survey, *fieldwork(179.5, -45), covariates=partial)
    assert len(found) == 2 and all("it has no value at" in each for each in found)


def swap(table):
    return table.rename(columns={"longitude": "latitude", "latitude": "longitude"})


BOW_TIE = shapely.Polygon([(-8, 55), (-6, 56), (-6, 55), (-8, 56)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, s, r: (swap(t), s, r), "track: .* swapped"),
        (lambda t, s, r: (t, swap(s), r), "sightings: .* swapped"),
        (lambda t, s, r: (t.assign(latitude=120.0), s, r), "beyond latitude 90"),
        (lambda t, s, r: (t, s, r.set_crs(None, allow_override=True)), "no coordinate system"),
        (lambda t, s, r: (t, s, shapes(BOW_TIE)), "polygon is invalid"),
        (lambda t, s, r: (t, s, pd.concat([r, r])), "polygons overlap"),
        (lambda t, s, r: (t.assign(longitude=-t["longitude"]), s, r), "none of it lies"),
        (lambda t, s, r: (t.assign(on_effort=False), s, r), "no part of it is on effort"),
        (lambda t, s, r: (t.assign(time="1/6/2024"), s, r), "not a date and time"),
        (lambda t, s, r: (t, s.assign(time=s["time"].dt.tz_localize("UTC")), r), "with a zone"),
        (lambda t, s, r: (t, s[["distance"]], r), "neither a position nor a time"),
        (lambda t, s, r: (t, s, r, 5), "segment: 5 has no unit"),
        (lambda t, s, r: (t, s, "nowhere.shp"), "there is no file"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(bd.InputError, match=message):
        bd.segment_survey(*change(*fieldwork()))


def test_the_tables_make_a_model_whose_predictions_a_gis_can_read(tmp_path):
    sightings, segments, grid = bd.segment_survey(*fieldwork())
    formulas = {"group_density": "~ east"}
    model = bd.MRDS(sightings, 3, effort=segments, key="half_normal", units=KM, formulas=formulas)
    fit = model.fit(100, tune=100, chains=1, **QUIET)
    totals = fit.abundance(grid=grid, by="zone").loc["abundance", "median"]
    assert totals["Total"] == pytest.approx(134 / 303 / 2.5 * 14_000, rel=0.3)
    bare = grid.drop(columns="area").to_crs("EPSG:4326")
    again = fit.abundance(grid=bare, by="zone").loc["abundance", "median"]
    assert again.to_numpy() == pytest.approx(totals, rel=1e-4)
    fit.predict(bare).to_file(tmp_path / "cells.gpkg")
    saved = gpd.read_file(tmp_path / "cells.gpkg").query("quantity == 'abundance'")
    assert saved.geometry.geom_equals(bare.geometry, align=False).all()
    assert fit.plot_density(grid)[0].get_xlabel() == "east"
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").abundance().equals(fit.abundance())


@pytest.mark.parametrize(
    ("factor", "unit", "warned"),
    [(1, "km", 0), (1, "m", 1), (1, "nmi", 1), (1000, "m", 0), (2, "km", 0)],
)
def test_effort_is_compared_with_the_lengths_of_its_lines(factor, unit, warned):
    sightings, segments, _ = bd.segment_survey(*fieldwork())
    effort = segments.assign(effort=factor * segments["effort"])
    found = warnings_of(bd.MRDS, sightings, 3, effort=effort, units=KM | {"effort": unit})
    assert sum("lines' lengths in km" in each for each in found) == warned
