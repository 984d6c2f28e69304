"""Where things were seen: sightings on the hazard surface, and pairings along the line."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from ..core.fit import Fit
from ..data.errors import InputError, choice
from . import style
from .curves import population_average


def plot_hazard(fit: Fit, ax: Any) -> Any:
    """See `Fit.plot_hazard`."""
    seen, unit = fit._design.detections(), fit._design.units.distance
    if "forward" not in seen:
        raise InputError(
            f"plot_hazard: a {fit._design.title} has no hazard. MMPP and CueHazard have."
        )
    ax, (width, depth) = style.axes(ax, (6.4, 5.0)), seen.attrs["extent"]
    depth = min(depth, 1.1 * seen["forward"].max() or depth)
    x, y = np.meshgrid(width * np.linspace(0, 1, 36) ** 2, depth * np.linspace(0, 1, 36) ** 2)
    where = pd.DataFrame({"distance": x.ravel(), "forward": y.ravel()})
    hazard = np.median(population_average(fit, where, ["hazard"], 40)["hazard"], axis=0).reshape(
        x.shape
    )
    steps = np.outer(10.0 ** np.arange(-9, 1), [1, 2, 5]).ravel()
    levels = np.append(0, steps[: np.searchsorted(steps, min(hazard.max(), 1)) + 1][-9:])
    shades = [str(shade) for shade in np.linspace(1, 0.5, len(levels) - 1)]
    filled = ax.contourf(x, y, hazard, levels, colors=shades)
    ax.figure.colorbar(filled, ax=ax, label="Chance that a cue is seen (median)", format="%g")
    for k, (who, rows) in enumerate(seen.groupby("seen_by")):
        ax.scatter(
            rows["distance"],
            rows["forward"],
            12,
            style.COLOURS[k],
            marker=style.MARKERS[k],
            linewidth=0,
            alpha=0.8,
            label=who,
        )
    ax.set(xlabel=f"Perpendicular distance ({unit})", ylabel=f"Forward distance ({unit})")
    ax.legend(title="First seen by", loc="upper right")
    return ax


def plot_pairings(fit: Fit, ax: Any, transect: str | None, span: Any) -> Any:
    """See `Fit.plot_pairings`."""
    pairs, seen = fit.pairings(), fit._design.detections()
    if transect is None:
        transect = seen["transect"].value_counts().index[0]
    transect = choice("transect", str(transect), seen["transect"].unique())
    seen, pairs = seen[seen["transect"] == transect], pairs[pairs["transect"] == transect]
    if span is None:
        place, count = seen["position"].to_numpy(), min(len(seen) - 1, 24)
        at = np.argmin(place[count:] - place[: len(place) - count])
        margin = 0.03 * (place[at + count] - place[at]) or 1.0
        span = place[at] - margin, place[at + count] + margin
    if np.shape(span) != (2,) or not span[0] < span[1]:
        raise InputError(f"span: {span!r} is not a stretch of line. Give (from, to).")
    ax = style.axes(ax, (8.0, 2.8))
    pairs = pairs[pairs["position1"].between(*span) | pairs["position2"].between(*span)]
    pairs = pairs[pairs["probability"] > 0.01].sort_values("probability")
    ends = [[(a, 1), (b, 0)] for a, b in zip(pairs["position1"], pairs["position2"], strict=True)]
    links = LineCollection(
        ends,
        array=pairs["probability"],
        cmap="viridis_r",
        clim=(0, 1),
        linewidths=0.5 + 2 * pairs["probability"],
    )
    ax.add_collection(links)
    ax.figure.colorbar(links, ax=ax, label="Chance of being one animal")
    seen = seen[seen["position"].between(*span)]
    ax.scatter(seen["position"], 1 - seen["camera"], 22, "black", zorder=3)
    ax.set_yticks([1, 0], [f"Camera {style.plain(label)}" for label in fit._design.observers])
    label = f"Position on transect {style.plain(transect)} ({fit._design.units.distance})"
    ax.set(xlim=span, ylim=(-0.15, 1.15), xlabel=label)
    return ax
