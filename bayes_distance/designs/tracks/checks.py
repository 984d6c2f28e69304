"""What fits to tracks are checked and plotted against."""

import numpy as np

from ...core.design import Curves, Replicate, distance_bins, shares_by_bin
from ...core.strip import share
from ...data.tracks import Tracks
from .grid import Grid


def _trials(tracks: Tracks) -> tuple[np.ndarray, np.ndarray]:
    """The radial distance and outcome of each cue that one observer saw knowing the animal."""
    known = tracks.known
    trial = (known.sum(axis=1) == 1) & tracks.watch.all(axis=1)[tracks.animal]
    return np.hypot(tracks.x[tracks.animal], tracks.y)[trial], (tracks.seen & ~known).any(axis=1)[
        trial
    ]


def boil_down(tracks: Tracks, observed: Tracks) -> Replicate:
    """First sightings, who made them, and the other observer's later successes."""
    x, y, seen = tracks.x, tracks.y[tracks.first], tracks.seen[tracks.first]
    own_y = observed.y[observed.first]
    arrays = {"distance": x, "forward": y}
    statistics = {
        "mean perpendicular distance": x.mean(),
        "share of sightings close to the line": share(x <= np.quantile(observed.x, 0.15)),
        "mean forward distance": y.mean(),
        "share first seen nearly abeam": share(y <= np.quantile(own_y, 0.15)),
        "share first seen far ahead": share(y >= np.quantile(own_y, 0.9)),
    }
    both = tracks.watch.all(axis=1)
    if both.any():
        arrays["first_seen_by"] = seen @ [1, 2]
        duplicate, radius = seen.all(axis=1), np.hypot(x, y)
        near = radius <= np.median(np.hypot(observed.x, own_y))
        statistics["first cue seen by both, near half"] = share(duplicate[both & near])
        statistics["first cue seen by both, far half"] = share(duplicate[both & ~near])
        statistics["observer 1's share of first cues seen by one"] = share(
            seen[both & ~duplicate, 0]
        )
        radius, success = _trials(tracks)
        if len(own := _trials(observed)[0]):
            statistics["trial successes, near half"] = share(success[radius <= np.median(own)])
            statistics["trial successes, far half"] = share(success[radius > np.median(own)])
    return Replicate(arrays, statistics)


def curves(tracks: Tracks, grid: Grid, paired: bool, unit: str) -> dict[str, Curves]:
    """g(x), the forward distance at first sighting, and for two observers their dependence."""
    x, y = np.linspace(0, grid.truncation, 61), tracks.y[tracks.first]
    label = f"Perpendicular distance ({unit})"
    lines = (
        {"p_team": "Either observer", "p_1": "Observer 1", "p_2": "Observer 2"}
        if paired
        else {"p_team": "Fitted"}
    )
    both = tracks.watch.all(axis=1)
    shown = both if both.any() else np.ones(len(y), dtype=bool)
    far = min(grid.limit, 1.2 * y.max() or grid.limit)
    found = {
        "detection": Curves(
            "distance",
            x,
            label,
            "Chance of detection",
            lines,
            tracks.x[shown],
            distance_bins(0, grid.truncation, shown.sum()),
        ),
        "forward": Curves(
            "forward",
            far * np.linspace(0, 1, 31) ** 1.5,
            f"Forward distance at first sighting ({unit})",
            f"Density (per {unit})",
            {"first_sighting_density": "Fitted"},
            y[shown],
            distance_bins(0, far, shown.sum()),
        ),
    }
    if paired:
        near = np.linspace(0, tracks.x.max() or grid.truncation, 61)
        ever = np.add.reduceat(tracks.seen, tracks.first) > 0
        given = {"p_1_given_2": "Observer 1", "p_2_given_1": "Observer 2"}
        points = {
            name: shares_by_bin(
                tracks.x[both & ever[:, 1 - j]], ever[both & ever[:, 1 - j], j], near[::10]
            )
            for j, name in enumerate(given)
        }
        y_label = "Chance of detection, given the other's"
        found["conditional"] = Curves("distance", near, label, y_label, given, points=points)
        y_label = "δ: duplicates, relative to independence"
        found["dependence"] = Curves("distance", near, label, y_label, {"delta": "δ"}, reference=1)
    return found
