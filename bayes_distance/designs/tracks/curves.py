"""The curves that are plotted for tracks, and the data that are drawn under them."""

import numpy as np

from ...data.arrays import Floats
from ...data.tracks import Tracks
from ...survey.records import Curves
from ...survey.statistics import distance_bins, shares_by_bin
from ..field_errors.curves import with_field_curves
from .sample import Sample


def track_curves(sample: Sample) -> dict[str, Curves]:
    """g(x), the forward distance at first sighting, and for two observers their dependence."""
    search, tracks = sample.search, sample.tracks
    grid, unit, y = search.grid, search.inputs.units.distance, tracks.y[tracks.first]
    across = f"Perpendicular distance ({unit})"
    lines = {"p_team": "Fitted"}
    if search.paired:
        lines = {"p_team": "Either observer", "p_1": "Observer 1", "p_2": "Observer 2"}
    # The curves are the team's, so they are drawn over the team's sightings if there are any.
    shown = tracks.double if tracks.double.any() else np.ones(len(y), dtype=bool)
    far = min(grid.limit, 1.2 * y.max() or grid.limit)
    found = {
        "detection": Curves(
            covariate="distance",
            grid=np.linspace(grid.left, grid.truncation, 61),
            x_label=across,
            y_label="Probability of detection",
            lines=lines,
            data=tracks.x[shown],
            bins=distance_bins(grid.left, grid.truncation, int(shown.sum())),
        ),
        "forward": Curves(
            covariate="forward",
            grid=far * np.linspace(0, 1, 31) ** 1.5,
            x_label=f"Forward distance at first sighting ({unit})",
            y_label=f"Probability density (per {unit})",
            lines={"first_sighting_density": "Fitted"},
            data=y[shown],
            bins=distance_bins(0, far, int(shown.sum())),
        ),
        "trackline": _on_trackline(search.paired, far, unit),
    }
    if search.paired:
        x = np.linspace(grid.left, tracks.x.max() or grid.truncation, 61)
        found["conditional"] = _conditional(tracks, x, across)
        y_label = "δ: duplicates, relative to independence"
        found["dependence"] = Curves("distance", x, across, y_label, {"delta": "δ"}, reference=1)
    if not search.field.declared:
        return found
    locations = sample.outside.locations
    return with_field_curves(
        found, search.spread, None if locations is None else locations.distance
    )


def _on_trackline(paired: bool, far: float, unit: str) -> Curves:
    who = {"": "Fitted"}
    if paired:
        who = {"": "Either observer", "_1": "Observer 1 alone", "_2": "Observer 2 alone"}
    return Curves(
        covariate="forward",
        grid=far * np.linspace(0, 1, 31) ** 1.5,
        x_label=f"Forward distance at first sighting, on the trackline ({unit})",
        y_label=f"Probability density (per {unit})",
        lines={f"trackline_density{suffix}": label for suffix, label in who.items()},
        given={f"trackline_density{suffix}": f"g0{suffix}" for suffix in who},
        caption=(
            "How far ahead animals on the line are first seen. A curve that is still high at zero "
            "means that some pass unseen."
        ),
    )


def _conditional(tracks: Tracks, x: Floats, x_label: str) -> Curves:
    lines = {"p_1_given_2": "Observer 1", "p_2_given_1": "Observer 2"}
    curves = Curves("distance", x, x_label, "Probability of detection, given the other's", lines)
    ever = tracks.ever_seen
    for j, name in enumerate(lines):
        by_other = tracks.double & ever[:, 1 - j]
        curves.points[name] = shares_by_bin(tracks.x[by_other], ever[by_other, j], x[::10])
    return curves
