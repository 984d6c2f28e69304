"""Speeds are read in their declared unit, and doubted when they have none."""

import numpy as np
import pandas as pd
import pytest

import bayes_distance as bd
from bayes_distance.data.settings import describe_speeds, read_setting, speed_warnings
from bayes_distance.data.table import read_table
from bayes_distance.data.units import Units

METRES, KM = {"distance": "m"}, {"distance": "km"}


def column(cells):
    if cells is None:
        return None
    return read_table(pd.DataFrame({"speed": cells}), "data"), np.arange(len(cells))


@pytest.mark.parametrize(
    ("given", "cells"),
    [(10, None), ("10", None), (None, [10, 10]), (None, ["10", "18.52 km/h"]), ("10 kn", [10, 10])],
)
def test_bare_speeds_are_in_the_declared_unit(given, cells):
    units = Units(KM | {"speed": "knots"})
    speeds = read_setting("speed", "speed", given, column(cells), 2, units)
    assert speeds == pytest.approx([18.52 / 3600] * 2)
    assert describe_speeds(speeds, units) == "5.14 m/s (10 knots)"


def test_an_argument_must_agree_with_its_column():
    with pytest.raises(bd.InputError, match="10 is not the argument speed='10 knots'"):
        read_setting("speed", "speed", "10 knots", column([10]), 1, Units(METRES))


@pytest.mark.parametrize(
    ("given", "cells", "declared", "platform", "doubt"),
    [
        (None, [10, 10], METRES, "vessel", "could as well be in knots"),
        (None, ["10 knots", "10"], METRES, "vessel", "could as well be in knots"),
        (None, [10, 10], {}, "vessel", "could as well be in knots"),
        (None, [10, 10], KM, "vessel", "implausible"),
        (100, None, METRES, "aircraft", "implausible"),
        (0.005, None, KM | {"speed": "knots"}, "vessel", "implausible"),
        (5, None, METRES, "vessel", None),
        (5, None, {}, "vessel", None),
        (None, [0.05, 0.05], KM, "aircraft", None),
        (None, [10, 10], METRES | {"speed": "m/s"}, "vessel", None),
        ("100 knots", None, METRES, "vessel", None),
    ],
)
def test_doubtful_speeds_are_cautioned(given, cells, declared, platform, doubt):
    units, source = Units(declared), column(cells)
    speeds = read_setting("speed", "speed", given, source, 2, units)
    warnings = speed_warnings(given, source, speeds, units, platform)
    assert [doubt in warning for warning in warnings] == ([True] if doubt else [])
