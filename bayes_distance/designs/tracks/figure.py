"""First sightings on the hazard surface."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...data.arrays import Floats
from ...inference.draws import thinned
from ...plots import style
from ...plots.curves import population_average
from ...survey.interfaces import Predictions
from .sample import Sample


def plot_hazard(sample: Sample, predictions: Predictions, thetas: Floats, ax: Axes | None) -> Axes:
    """See `Fit.plot_hazard`."""
    tracks, grid = sample.tracks, sample.search.grid
    forward, seen = tracks.y[tracks.first], tracks.seen[tracks.first]
    depth = min(grid.limit, 1.1 * forward.max() or grid.limit)
    graded = np.linspace(0, 1, 36) ** 2
    x, y = np.meshgrid(grid.truncation * graded, depth * graded)
    where = pd.DataFrame({"distance": x.ravel(), "forward": y.ravel()})
    draws = population_average(predictions, thinned(thetas, 40), where, ["hazard"])["hazard"]
    hazard = np.median(draws, axis=0).reshape(x.shape)

    ax, levels = style.axes(ax, (6.4, 5.0)), _contour_levels(hazard.max())
    greys = [str(shade) for shade in np.linspace(1, 0.5, len(levels) - 1)]
    filled = ax.contourf(x, y, hazard, levels, colors=greys)
    ax.figure.colorbar(filled, ax=ax, label="Chance that a cue is seen (median)", format="%g")
    seen_by = np.where(seen.all(axis=1), "Both", np.where(seen[:, 0], "Observer 1", "Observer 2"))
    for k, who in enumerate(np.unique(seen_by)):
        colour, _, marker = style.series(k)
        across, ahead = tracks.x[seen_by == who], forward[seen_by == who]
        ax.scatter(across, ahead, 12, colour, marker=marker, linewidth=0, alpha=0.8, label=who)
    unit = sample.search.inputs.units.distance
    ax.set(xlabel=f"Perpendicular distance ({unit})", ylabel=f"Forward distance ({unit})")
    ax.legend(title="First seen by", loc="upper right")
    return ax


def _contour_levels(highest: float) -> Floats:
    """Zero, and nine steps of the series 1, 2, 5, 10, ... that end just above `highest`."""
    series = np.outer(10.0 ** np.arange(-9, 1), [1, 2, 5]).ravel()
    top = np.searchsorted(series, min(highest, 1))
    return np.append(0, series[: top + 1][-9:])
