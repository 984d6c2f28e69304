"""Units are read as people in the field spell them."""

import subprocess
import sys

import pytest

import bayes_distance as bd
from bayes_distance.data.units import unit_size

SPELLINGS = [
    ("length", 1852, "nmile, nmiles, nm, NM, Nm, nms, NMI, n.mi., n mile, Nautical Miles"),
    ("length", 1000, "km, Km, KM, kms, kilometres, Kilometer"),
    ("length", 1609.344, "mi, miles, statute miles, international_mile"),
    ("length", 1.8288, "fm, fathoms"),
    ("length", 1e-3, "mm, millimetres"),
    ("length", 1e-9, "nanometer"),
    ("length", 1e6, "Mm"),
    ("length", 100, "hm, hectometre"),
    ("length", 0.0254, "in, inches"),
    ("length", 914.4, "kyd"),
    ("area", 1e6, "km2, km^2, km**2, km², sq km, sq. km, sqkm, km sq, square kilometres"),
    ("area", 1852**2, "nm2, nmile2, sq nm, square nautical miles"),
    ("area", 1e4, "ha, Ha, hectares, hm2"),
    ("area", 1e7, "kha"),
    ("area", 4840 * 0.9144**2, "acre, acres"),
    ("speed", 1 / 3.6, "kmph, kph, kmh, km/h, km/hr, km per hour, km h-1, kilometer_per_hour"),
    ("speed", 1852 / 3600, "kt, kts, Knots, kn, nm/h, nmile/hr, nmph"),
    ("speed", 1, "m/s, mps, m s^-1, m.s-1, metres / second"),
    ("time", 60, "min, mins, minutes"),
    ("time", 1e-3, "ms, milliseconds"),
]


@pytest.mark.parametrize(("kind", "size", "spellings"), SPELLINGS)
def test_spellings(kind, size, spellings):
    for spelling in spellings.split(", "):
        assert unit_size(spelling, kind, "units") == pytest.approx(size, rel=1e-8, abs=0), spelling


@pytest.mark.parametrize(
    ("kind", "spellings"),
    [
        ("length", "kmi, mmile, kmile, mft, pm, am, M, min, ms, km2, kt"),
        ("area", "nha, kacre, kmi2, km, ha2"),
        ("speed", "kknot, mmph, kkph, ms, kms, ac, knots/h"),
        ("time", "hs, ds, mh, kmin, m"),
    ],
)
def test_prefixes_that_nobody_uses_are_refused(kind, spellings):
    for spelling in spellings.split(", "):
        with pytest.raises(bd.InputError, match=f"is not a unit of {kind}"):
            unit_size(spelling, kind, "units")


def test_usual_units_do_not_load_pint():
    code = (
        "import sys; from bayes_distance.data.units import Units;"
        "Units({'distance': 'm', 'effort': 'nmi', 'area': 'km2', 'speed': 'km/h'});"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
