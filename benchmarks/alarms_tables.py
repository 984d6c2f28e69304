"""How often the statistical warnings about distances go off: on clean surveys, and on faulty ones.

Run as `python benchmarks/alarms_tables.py`. It fits nothing, and takes about a minute.
"""

import itertools

import numpy as np
from common import show

from bayes_distance.data.units import Units
from bayes_distance.designs.distances.rounding import edge_cautions, heap_cautions
from bayes_distance.designs.distances.window import Distances, Window, read_window, review_limits

SURVEYS = 25  # for each of 12 combinations of sample size, key and kind of transect
EDGES = np.array([0.0, 25, 50, 75, 100])


def sightings(count: int, key: str, radial: bool, rng: np.random.Generator) -> np.ndarray:
    """Exact distances within 100 m, from a key whose scale and shape vary between surveys."""
    distance = 100 * rng.uniform(size=40 * count) ** (0.5 if radial else 1)
    z = distance / rng.uniform(30, 60)
    chance = np.exp(-(z**2) / 2) if key == "half_normal" else -np.expm1(-(z ** -rng.uniform(2, 5)))
    return distance[rng.uniform(size=len(z)) < chance][:count]


def rounded(distance: np.ndarray, step: float) -> np.ndarray:
    """Distances to the nearest `step`."""
    return np.round(distance / step) * step


def empty_band_cautions(distance: np.ndarray) -> list[str]:
    """The cautions for a table of bands, with both limits given."""
    band = np.searchsorted(EDGES, distance) - 1
    found = Distances(distance, EDGES[band], EDGES[band + 1])
    arguments = {"left": 0, "truncation": 100, "bins": None, "closed": None}
    return review_limits(arguments, read_window(arguments, Units(None), found), found)[1]


def alarms(distance: np.ndarray, key: str, radial: bool) -> dict[tuple[str, str], list[str]]:
    """Each warning's cautions, for each way of writing one survey down."""
    exact, binned = Window(0, 100, None), Window(0, 100, EDGES)
    found = {}
    for step in (0.1, 1, 5, 10):
        data, how = rounded(distance, step), f"rounded to {step:g} m"
        found["Heap at zero", how] = heap_cautions(data, exact, radial, key)
        found["Distances on edges", how] = edge_cautions(data, binned, radial)
    heaped = np.where(distance < 15, 0, rounded(distance, 0.1))
    found["Heap at zero", "within 15 m written as 0"] = heap_cautions(heaped, exact, radial, key)
    ends = np.ceil(distance / 25) * 25
    found["Distances on edges", "far ends of bands"] = edge_cautions(ends, binned, radial)
    found["Empty outer band", "all bands searched"] = empty_band_cautions(distance)
    found["Empty outer band", "first band blind"] = empty_band_cautions(distance[distance > 25])
    return found


def main() -> None:
    """Print the share of surveys that get each warning."""
    rng = np.random.default_rng(0)
    kinds = itertools.product((40, 100, 400), ("half_normal", "hazard_rate"), (False, True))
    results = [
        alarms(sightings(count, key, radial, rng), key, radial)
        for count, key, radial in kinds
        for _ in range(SURVEYS)
    ]
    rows = []
    for warning, data in sorted(results[0], key=lambda pair: pair[0]):
        share = np.mean([bool(result[warning, data]) for result in results])
        rows.append({"Warning": warning, "Distances": data, "Warned": f"{share:.1%}"})
    show(rows)


if __name__ == "__main__":
    main()
