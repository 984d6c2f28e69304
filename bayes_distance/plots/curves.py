"""Predicted curves with credible bands, over the data."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.design import Curves
from ..core.fit import Fit
from ..core.likelihood import patterns
from ..data.errors import InputError
from . import style

_MOST_PATTERNS = 24


def population_average(
    fit: Fit, where: pd.DataFrame, names: list[str], draws: int
) -> dict[str, np.ndarray]:
    """Draws of predictions at each row of `where`, averaged over the population's covariates.

    A detected group stands for 1/p groups. Where it is only those seen that count, as for
    conditional chances and densities, the weight is that of being seen.
    """
    design = fit._design
    frame = design.population.drop(columns=[name for name in where if name in design.population])
    kinds, kind = patterns(frame)
    if len(kinds) > _MOST_PATTERNS:  # evenly spaced groups, in order of their covariates
        picks = np.argsort(kind, kind="stable")[
            np.linspace(0, len(kind) - 1, 2 * _MOST_PATTERNS + 1).astype(int)[1::2]
        ]
        kinds, kind = patterns(frame.iloc[picks])
    predict, count = design.predictor(kinds.merge(where, how="cross")), np.bincount(kind)[:, None]
    found: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for theta in fit._thetas(draws):
        values = {name: array.reshape(len(kinds), -1) for name, array in predict(theta).items()}
        for name in names:
            given = {
                "p_1_given_2": "p_2",
                "p_2_given_1": "p_1",
                "first_sighting_density": "p_detect",
            }
            weight = count / values["p_detect"] * values.get(given.get(name, ""), 1.0)
            found[name].append((values[name] * weight).sum(axis=0) / weight.sum(axis=0))
    return {name: np.array(each) for name, each in found.items()}


def _histogram(ax: Any, curves: Curves, line: np.ndarray) -> None:
    """The data, scaled to have the area that is under the first curve."""
    assert curves.bins is not None and curves.data is not None
    edges, power = curves.bins, 2 if curves.radial else 1
    fine = np.linspace(edges[0], edges[-1], 400)
    area = np.trapezoid(np.interp(fine, curves.grid, line), fine**power)
    height = np.histogram(curves.data, edges)[0] / len(curves.data) / np.diff(edges**power) * area
    ax.bar(
        edges[:-1],
        height,
        np.diff(edges),
        align="edge",
        color="#E4E4E4",
        edgecolor=style.GREY,
        label="Sightings, scaled",
    )


def plot_curves(fit: Fit, kind: str, ax: Any) -> Any:
    """One of the design's `curves`."""
    available = fit._design.curves()
    if kind not in available:
        options = ", ".join(f"plot_{name}" for name in available)
        raise InputError(f"plot_{kind}: this survey has no such curve. It has {options}.")
    curves, ax = available[kind], style.axes(ax)
    draws = population_average(
        fit, pd.DataFrame({curves.covariate: curves.grid}), list(curves.lines), 200
    )
    for k, (name, label) in enumerate(curves.lines.items()):
        middle, lower, upper = np.nanquantile(draws[name], [0.5, 0.025, 0.975], axis=0)
        if k == 0 and curves.data is not None:
            _histogram(ax, curves, middle)
        colour = style.COLOURS[k]
        ax.fill_between(curves.grid, lower, upper, color=colour, alpha=0.2, linewidth=0, zorder=2)
        ax.plot(
            curves.grid, middle, style.LINES[k], color=colour, label=style.plain(label), zorder=3
        )
        if name in curves.points:
            x, share, count = curves.points[name]
            size = 10 + 90 * count / count.max(initial=1)
            ax.scatter(
                x,
                share,
                size,
                colour,
                marker=style.MARKERS[k],
                edgecolor="white",
                zorder=4,
                clip_on=False,
                label=f"{style.plain(label)}, observed",
            )
    if curves.reference is None:
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(
            curves.reference, color="black", linewidth=0.8, linestyle=":", label="Independence"
        )
        if ax.get_ylim()[1] > 5:  # a ratio can be huge where detection is rare
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
    ax.set(xlabel=curves.x_label, ylabel=curves.y_label, xlim=(0, curves.grid[-1]))
    ax.legend(frameon=False, title="Median and 95% band", alignment="left")
    return ax
