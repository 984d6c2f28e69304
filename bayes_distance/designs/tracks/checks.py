"""What predictive checks of tracks compare."""

import numpy as np

from ...data.arrays import Flags, Floats
from ...data.tracks import Tracks
from ...parameters.vector import Values
from ...survey.records import Replicate
from ...survey.statistics import share


def summarise_for_checks(tracks: Tracks, observed: Tracks) -> Replicate:
    """First sightings, who made them, and the other observer's later successes.

    What counts as near or far is set by the `observed` tracks, so all replicates share it.
    """
    summary = summarise_first_sightings(tracks, observed)
    summary.sightings["cues"] = np.bincount(tracks.animal)
    if tracks.double.any():
        summary.statistics |= _later_cues(tracks, observed)
    return summary


def summarise_first_sightings(tracks: Tracks, observed: Tracks) -> Replicate:
    """Where they were, and who made them."""
    x, y = tracks.x, tracks.y[tracks.first]
    observed_y = observed.y[observed.first]
    arrays: Values = {"distance": x, "forward": y}
    columns: Values = {}
    statistics = {
        "mean perpendicular distance": float(x.mean()),
        "share of sightings close to the line": share(x <= np.quantile(observed.x, 0.15)),
        "mean forward distance": float(y.mean()),
        "share first seen nearly abeam": share(y <= np.quantile(observed_y, 0.15)),
        "share first seen far ahead": share(y >= np.quantile(observed_y, 0.9)),
    }
    if tracks.double.any():
        arrays["first_seen_by"] = tracks.seen[tracks.first] @ [1, 2]  # 3 is both
        statistics |= _first_cues(tracks, observed)
        columns = {f"seen{j + 1}": tracks.ever_seen[:, j].astype(int) for j in (0, 1)}
    return Replicate(arrays, statistics, x, arrays | columns)


def _first_cues(tracks: Tracks, observed: Tracks) -> dict[str, float]:
    seen, double = tracks.seen[tracks.first], tracks.double
    by_both = seen.all(axis=1)
    near = tracks.radius[tracks.first] <= np.median(observed.radius[observed.first])
    return {
        "first cue seen by both, near half": share(by_both[double & near]),
        "first cue seen by both, far half": share(by_both[double & ~near]),
        "observer 1's share of first cues seen by one": share(seen[double & ~by_both, 0]),
    }


def _later_cues(tracks: Tracks, observed: Tracks) -> dict[str, float]:
    observed_radius, _ = _trials(observed)
    if not len(observed_radius):
        return {}
    radius, success = _trials(tracks)
    near = radius <= np.median(observed_radius)
    return {
        "trial successes, near half": share(success[near]),
        "trial successes, far half": share(success[~near]),
    }


def _trials(tracks: Tracks) -> tuple[Floats, Flags]:
    """The radial distance and outcome of each cue at which just one observer knew the animal."""
    known = tracks.known
    is_trial = (known.sum(axis=1) == 1) & tracks.double[tracks.animal]
    success = (tracks.seen & ~known).any(axis=1)
    return tracks.radius[is_trial], success[is_trial]
