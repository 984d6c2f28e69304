"""Surveys whose density varies from place to place."""

from functools import cache

import numpy as np
import pandas as pd
from support import QUIET, shared

import bayes_distance as bd

UNITS = {"distance": "m", "effort": "km", "area": "km2"}


def jays(**arguments):
    formulas = {
        "key_scale": "~ chaparral",
        "group_density": "~ chaparral + I(chaparral**2) + elevation",
    }
    return bd.MRDS(
        shared("data/jay_sightings.csv"),
        300,
        transect="point",
        key="half_normal",
        formulas=formulas,
        effort=shared("data/jay_points.csv"),
        units={"distance": "m", "area": "km2"},
        **arguments,
    )


def tables():
    """Two observers' sightings, and 60 segments over 100 km by 60 km that deepen to the east."""
    rng = np.random.default_rng(5)
    east, north = np.tile(np.arange(5, 100, 10), 6), np.repeat(np.arange(5, 60, 10), 10)
    segments = pd.DataFrame(
        {
            "transect": np.arange(1, 61),
            "effort": rng.integers(6, 11, 60),
            "east": east,
            "north": north,
            "depth": (east + rng.uniform(0, 20, 60)).round(),
            "sea": rng.choice(["calm", "rough"], 60),
            "area": 6000,
        }
    )
    count = rng.poisson(0.6 * segments["effort"] * np.exp(-0.01 * segments["depth"]))
    history = rng.choice(3, count.sum(), p=[0.25, 0.25, 0.5])
    sightings = pd.DataFrame(
        {
            "transect": np.repeat(segments["transect"].to_numpy(), count),
            "distance": (200 * rng.beta(1, 1.6, count.sum())).round(1),
            "size": 1 + rng.poisson(1, count.sum()),
            "seen1": (history != 0).astype(int),
            "seen2": (history != 1).astype(int),
        }
    )
    return sightings, segments


def patchy(**arguments):
    sightings, segments = tables()
    return bd.MRDS(
        **{"data": sightings, "truncation": 200, "effort": segments, "units": UNITS} | arguments
    )


def cells():
    """The region of `tables`, in 60 cells."""
    segments = tables()[1]
    zone = np.where(segments["east"] < 30, "inshore", "offshore")
    return segments[["east", "north", "depth", "sea"]].assign(area=100.0, zone=zone)


@cache
def patchy_fit(formula="~ depth + sea"):
    model = patchy(formulas={"group_density": formula}, independence="full")
    return model.fit(400, tune=300, chains=2, **QUIET)


def dolphins(formula):
    return bd.MRDS(
        shared("data/dolphins_obs.csv"),
        8000,
        key="half_normal",
        formulas={"group_density": formula},
        effort=shared("data/dolphins_segments.csv"),
        units={"distance": "m", "effort": "m", "area": "m2"},
    )
