"""How often the warnings are given, on clean surveys and on faulty ones."""

import dataclasses
import itertools
import warnings

import numpy as np
import pandas as pd
from common import (
    show,
    study,
)

import bayes_distance as bd
from bayes_distance.data.units import Units
from bayes_distance.designs.distances.rounding import edge_warnings, heap_warnings
from bayes_distance.designs.distances.window import (
    Distances,
    DistanceSpec,
    Window,
    read_window,
    review_limits,
)

OF_EACH_KEY = 25  # for each of 12 combinations of sample size, key and kind of transect
FLAT_FILES = 10  # for each of 24 combinations of lines, sightings and clumping
CLEAN_SURVEYS = 600
EDGES = np.array([0.0, 25, 50, 75, 100])


def sightings(count: int, key: str, radial: bool, rng: np.random.Generator) -> np.ndarray:
    """Exact distances within 100 m, from a key whose scale and shape vary between surveys."""
    distance = 100 * rng.uniform(size=40 * count) ** (0.5 if radial else 1)
    z = distance / rng.uniform(30, 60)
    probability = (
        np.exp(-(z**2) / 2) if key == "half_normal" else -np.expm1(-(z ** -rng.uniform(2, 5)))
    )
    return distance[rng.uniform(size=len(z)) < probability][:count]


def rounded(distance: np.ndarray, step: float) -> np.ndarray:
    """Distances to the nearest `step`."""
    return np.round(distance / step) * step


def empty_band_warnings(distance: np.ndarray) -> list[str]:
    """The warnings for a table of bands, with both limits given."""
    band = np.searchsorted(EDGES, distance) - 1
    found = Distances(distance, EDGES[band], EDGES[band + 1])
    unset = dict.fromkeys(field.name for field in dataclasses.fields(DistanceSpec))
    spec = DistanceSpec(**unset | {"left": 0, "truncation": 100})
    return review_limits(spec, read_window(spec, Units(None), found, None), found)[1]


def distance_alarms(
    distance: np.ndarray, key: str, radial: bool
) -> dict[tuple[str, str], list[str]]:
    """Each warning's warnings, for each way of writing one survey down."""
    exact, binned = Window(0, 100, None), Window(0, 100, EDGES)
    found = {}
    for step in (0.1, 1, 5, 10):
        data, how = rounded(distance, step), f"rounded to {step:g} m"
        found["Heap at zero", how] = heap_warnings(data, exact, radial, key)
        found["Distances on edges", how] = edge_warnings(data, binned, radial)
    heaped = np.where(distance < 15, 0, rounded(distance, 0.1))
    found["Heap at zero", "within 15 m written as 0"] = heap_warnings(heaped, exact, radial, key)
    ends = np.ceil(distance / 25) * 25
    found["Distances on edges", "far ends of bands"] = edge_warnings(ends, binned, radial)
    found["Empty outer band", "all bands searched"] = empty_band_warnings(distance)
    found["Empty outer band", "first band blind"] = empty_band_warnings(distance[distance > 25])
    return found


def flat_file(lines: int, mean: float, dispersion: float, rng: np.random.Generator) -> pd.DataFrame:
    """A survey with negative binomial counts, and a row for each empty line."""
    counts = rng.poisson(mean * rng.gamma(dispersion, 1 / dispersion, lines))
    counts[0] = max(counts[0], 3)
    seen = pd.DataFrame({"transect": np.repeat(np.arange(1, lines + 1), counts)})
    seen["distance"] = rounded(sightings(len(seen) + 20, "half_normal", False, rng), 0.1)[
        : len(seen)
    ]
    listed = pd.DataFrame({"transect": np.arange(1, lines + 1), "effort": 2.0, "area": 50.0})
    return listed.merge(seen, how="left")


def is_warned(words: str, data: pd.DataFrame, **arguments: object) -> bool:
    """Whether a model of `data` gives a warning with these `words`."""
    units = {"distance": "m", "effort": "km", "area": "km2"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bd.MRDS(data, 100, key="half_normal", units=units, **arguments)
    return any(words in str(warning.message) for warning in caught)


def table_alarms(data: pd.DataFrame, rng: np.random.Generator) -> dict[tuple[str, str], bool]:
    """Whether each warning is given, for clean and faulty ways of keeping one survey."""
    found, seen = {}, data["distance"].notna()
    line, rows = data["transect"].to_numpy(), len(data)

    name, words = "Empty transects left out", "may have been left out"
    drawn = np.sort(rng.choice(round(1.3 * line.max()), line.max(), replace=False))
    found[name, "clean"] = is_warned(words, data)
    found[name, "clean, numbers with gaps"] = is_warned(
        words, data.assign(transect=drawn[line - 1])
    )
    if (~seen).sum() >= 0.1 * line.max():
        found[name, "fault: a tenth or more left out"] = is_warned(words, data[seen])

    name, words = "Repeat surveys", "looks like repeat surveys"
    spans_midnight = (rng.uniform(size=line.max()) < 0.15)[line - 1]
    day = line + spans_midnight * rng.integers(2, size=rows)
    dates = pd.Timestamp("2024-05-01") + pd.to_timedelta(day, "D")
    found[name, "clean, 15% of lines take two days"] = is_warned(words, data.assign(date=dates))
    visit = rng.integers(1, 4, rows)
    found[name, "fault: three numbered visits"] = is_warned(words, data.assign(visit=visit))
    dates = pd.Timestamp("2024-05-01") + pd.to_timedelta(line % 5 + 30 * visit, "D")
    found[name, "fault: three dated visits"] = is_warned(words, data.assign(date=dates))

    name, words = "Counts read as sizes", "table of counts by band"
    band = data["distance"].clip(upper=99) // 25
    banded = data.assign(distance=25 * band + 12.5, size=seen * (1 + rng.poisson(1, rows)))
    tally = banded[seen].groupby(["transect", "effort", "area", "distance"], as_index=False).size()
    found[name, "clean"] = is_warned(words, banded, bins=EDGES)
    found[name, "fault"] = is_warned(words, tally, bins=EDGES)

    name, words = "Class numbers", "numbers of distance classes"
    found[name, "clean, rounded to 1 m"] = is_warned(words, data.round(), bins=EDGES)
    found[name, "fault"] = is_warned(words, data.assign(distance=band + 1), bins=EDGES)

    name, words = "Duplicates read as observers on duty", "who was on duty"
    on_duty = banded[seen].assign(observer=rng.choice(["A", "B"], seen.sum()), detected=1)
    on_duty["object"] = np.arange(len(on_duty))
    found[name, "clean, in bands"] = is_warned(words, on_duty, bins=EDGES)
    first = data[seen].assign(observer="A", detected=1)
    both = pd.concat([first, first.sample(frac=0.5, random_state=rng).assign(observer="B")])
    found[name, "fault"] = is_warned(words, both.assign(object=np.arange(len(both))))
    return found


def clean_survey(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, object]]:
    """A sound flat file of any size and kind, with unused columns whose headers say nothing."""
    lines, is_point = rng.choice([8, 15, 30, 60]), rng.uniform() < 0.3
    effort = np.full(lines, 1.0) if is_point else rng.lognormal(1, rng.choice([0, 0.3, 0.8]), lines)
    dispersion = rng.choice([1, 3, 1000])
    mean = rng.choice([50, 120, 400]) * effort / effort.sum()
    counts = rng.poisson(mean * rng.gamma(dispersion, 1 / dispersion, lines))
    line = np.repeat(np.arange(lines), counts)
    rows, key = len(line), rng.choice(["half_normal", "hazard_rate"])
    distance = sightings(rows + 20, key, is_point, rng)[:rows]
    seen = pd.DataFrame({"transect": line, "distance": rounded(distance, rng.choice([0.1, 1]))})
    seen = seen.assign(
        c1=rng.poisson(2, lines)[line],  # a condition of the transect
        c2=np.clip(np.cumsum(rng.normal(0, 0.4, rows)) % 6, 0, 5).astype(int),  # one that drifts
        c3=rng.integers(1, 4, rows),  # who saw it
        c4=rng.choice(["a", "b", "c"], rows, p=[0.6, 0.3, 0.1]),  # its species
        c5=rng.normal(15, 4, rows).round(),  # a measurement
        c6=rng.integers(0, 101, rows),  # a percentage
        c7=np.arange(rows) - np.searchsorted(line, line) + 1,  # its number on the transect
    )
    listed = pd.DataFrame({"transect": range(lines), "effort": effort.round(2), "area": 50.0})
    return listed.merge(seen, how="left"), {"transect": "point" if is_point else "line"}


def value_alarms(rng: np.random.Generator) -> dict[tuple[str, str], bool]:
    """Whether any warning is given for a clean survey, and the right one for each fault in it."""
    data, given = clean_survey(rng)
    found, rows = {("Any", "clean"): is_warned("", data, **given)}, len(data)
    sized = data.assign(q=(1 + rng.poisson(rng.uniform(0.5, 3), rows)) + 0 * data["distance"])
    found["Group sizes", "fault"] = is_warned("'q' looks like a group size", sized, **given)
    passes = data.assign(q=rng.choice(["x", "y"], rows)).sort_values(["transect", "q"])
    found["Passes", "fault"] = is_warned("'q' looks like repeat surveys", passes, **given)
    classes = data.assign(distance=data["distance"] // 20 * 20 + 10)
    found["Five values", "fault"] = is_warned("but are fitted as exact", classes, **given)
    if given["transect"] == "point":
        found["Points read as lines", "fault"] = is_warned("transect='point'", data)
        return found
    slip = data["effort"].where(data["transect"] != 1, 100 * data["effort"])
    found["One effort 100 times too long", "fault"] = is_warned("decimal", data.assign(effort=slip))
    angle = rng.uniform(5, 90, rows).round()
    radial = data.assign(distance=data["distance"] / np.sin(np.radians(angle)), q=angle)
    found["Radial distances", "fault"] = is_warned("it may be radial", radial)
    return found


def show_table_alarms(rng: np.random.Generator) -> None:
    """Print the rates for 15 to 60 lines, with 1 to 8 sightings on each, even or clumped."""
    kinds = itertools.product((15, 30, 60), (1, 2, 4, 8), (2, 1000))
    by_form = [
        table_alarms(flat_file(*kind, rng), rng) for kind in kinds for _ in range(FLAT_FILES)
    ]
    results = pd.DataFrame([*by_form, *(value_alarms(rng) for _ in range(CLEAN_SURVEYS))])
    show(
        [
            {"Warning": name, "Table": how, "Surveys": own.count(), "Warned": f"{own.mean():.1%}"}
            for (name, how), own in results.astype(float).items()
        ]
    )


@study
def tables() -> None:
    """The share of surveys that get each warning about tables and distances."""
    rng = np.random.default_rng(0)
    kinds = itertools.product((40, 100, 400), ("half_normal", "hazard_rate"), (False, True))
    results = [
        distance_alarms(sightings(count, key, radial, rng), key, radial)
        for count, key, radial in kinds
        for _ in range(OF_EACH_KEY)
    ]
    rows = []
    for warning, data in sorted(results[0], key=lambda pair: pair[0]):
        share = np.mean([bool(result[warning, data]) for result in results])
        rows.append({"Warning": warning, "Distances": data, "Warned": f"{share:.1%}"})
    show(rows)
    show_table_alarms(rng)
