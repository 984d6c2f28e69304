"""What an MRDS fit is checked and plotted against."""

import numpy as np

from ...core.design import Curves, Replicate, distance_bins, shares_by_bin
from ...core.strip import share
from ..distances.window import Window
from .detection import Form

_THIRDS = ("near", "middle", "far")


def thirds(distance: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Which third of the observed distances each distance is in."""
    return np.searchsorted(np.quantile(observed, [1 / 3, 2 / 3]), distance)


def boil_down(
    form: Form, distance: np.ndarray, seen: np.ndarray, observed: np.ndarray
) -> Replicate:
    """The counted groups' distances, and who saw them."""
    near, far = np.quantile(observed, [0.15, 0.85], method="nearest")
    arrays = {"distance": distance}
    statistics = {
        "mean distance": distance.mean(),
        "share of sightings close to the observer": share(distance <= near),
        "share of sightings far out": share(distance >= far),
    }
    if form.configuration in ("independent", "removal"):
        independent = form.configuration == "independent"
        name, label = (
            ("duplicate", "duplicates") if independent else ("seen1", "seen first by observer 1")
        )
        outcome = seen.all(axis=1) if independent else seen[:, 0]
        arrays[name] = outcome.astype(int)
        band = thirds(distance, observed)
        for k, third in enumerate(_THIRDS):
            statistics[f"share {'of ' * independent}{label}, {third} third"] = share(
                outcome[band == k]
            )
        if independent:
            statistics["observer 1's share of single sightings"] = share(seen[~outcome, 0])
    return Replicate(arrays, statistics)


def add_trials(replicate: Replicate, distance: np.ndarray, success: np.ndarray) -> Replicate:
    """Add a trial survey's outcomes, at the distances where observer 2 set them up."""
    replicate.arrays["trial_success"] = success.astype(int)
    band = thirds(distance, distance)
    for k, third in enumerate(_THIRDS):
        replicate.statistics[f"trial successes, {third} third"] = share(success[band == k])
    return replicate


def curves(
    form: Form, window: Window, distance: np.ndarray, seen: np.ndarray, unit: str
) -> dict[str, Curves]:
    """The detection functions, the conditional ones and δ."""
    grid = np.linspace(0, window.right, 61)
    label = f"{'Radial' if form.radial else 'Perpendicular'} distance ({unit})"
    edges = (
        distance_bins(window.left, window.right, len(distance))
        if window.edges is None
        else window.edges
    )
    paired, trial = form.configuration in ("independent", "removal"), form.configuration == "trial"
    names = [f"Observer {name}" for name in form.observers]
    lines = {"p_team": "Either observer", "p_1": names[0], "p_2": names[-1]}
    if not paired:
        lines = {"p_team": names[0] if trial else "Fitted"}
    counted = distance[seen[:, 0]] if trial else distance
    found = {
        "detection": Curves(
            "distance", grid, label, "Chance of detection", lines, counted, edges, form.radial
        )
    }
    if form.configuration == "single":
        return found
    conditional = Curves("distance", grid, label, "Chance of detection, given the other's", {})
    coarse = np.linspace(window.left, window.right, 7) if window.edges is None else edges
    for j, name in enumerate(("p_1_given_2",) if trial else ("p_1_given_2", "p_2_given_1")):
        conditional.lines[name] = names[j]
        if form.configuration != "removal":
            given = seen[:, 1 - j]
            conditional.points[name] = shares_by_bin(distance[given], seen[given, j], coarse)
    found["conditional"] = conditional
    if paired:
        y_label = "δ: duplicates, relative to independence"
        found["dependence"] = Curves("distance", grid, label, y_label, {"delta": "δ"}, reference=1)
    return found
