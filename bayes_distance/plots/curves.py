"""Predicted curves with credible bands, over the data."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.arrays import Floats, Integers
from ..data.errors import InputError
from ..inference.draws import thinned
from ..parameters.predictors import patterns
from ..parameters.vector import Values
from ..survey.interfaces import Predictions
from ..survey.records import Curves
from ..survey.survey import Survey
from . import style

_MOST_PATTERNS = 24
# Quantities that are of those seen, and the chance of being among them.
_GIVEN = {"p_1_given_2": "p_2", "p_2_given_1": "p_1", "first_sighting_density": "p_detect"}


def _representatives(population: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """Distinct covariates and their counts. If they are many, those of evenly spaced groups."""
    kinds, kind = patterns(population)
    if len(kinds) > _MOST_PATTERNS:
        middles = np.linspace(0, len(kind) - 1, 2 * _MOST_PATTERNS + 1).astype(int)[1::2]
        kinds, kind = patterns(population.iloc[np.argsort(kind, kind="stable")[middles]])
    return kinds, np.bincount(kind)


def population_average(
    predictions: Predictions,
    thetas: Floats,
    where: pd.DataFrame,
    names: Sequence[str],
    given: Mapping[str, str] | None = None,
) -> Values:
    """Predictions by (draw, row of `where`), averaged over the population's covariates.

    A detected group stands for 1/p groups. Where it is only those seen that count, as for
    conditional chances and densities, the weight is that of being seen. `given` is as in `Curves`.
    """
    kinds, count = _representatives(predictions.population.drop(columns=[*where], errors="ignore"))
    predict = predictions.predictor(kinds.merge(where, how="cross"))
    found: dict[str, list[Floats]] = {name: [] for name in names}
    condition = {**_GIVEN, **(given or {})}
    for theta in thetas:
        values = {name: array.reshape(len(kinds), -1) for name, array in predict(theta).items()}
        for name in names:
            weight = count[:, None] / values["p_detect"]
            if condition.get(name) in values:
                weight = weight * values[condition[name]]
            weight = weight * ~np.isnan(values[name])  # a ratio of chances that are all but zero
            with np.errstate(invalid="ignore"):
                found[name].append(np.nansum(values[name] * weight, axis=0) / weight.sum(axis=0))
    return {name: np.array(each) for name, each in found.items()}


def plot_curves(survey: Survey, thetas: Floats, kind: str, ax: Axes | None) -> Axes:
    """One of the design's `curves`."""
    available = survey.predictions.curves()
    if kind not in available:
        options = ", ".join(f"plot_{name}" for name in available)
        raise InputError(f"plot_{kind}: this survey has no such curve. It has {options}.")
    curves, ax = available[kind], style.axes(ax)
    where = pd.DataFrame({curves.covariate: curves.grid})
    some = thinned(thetas, 200)
    draws = population_average(survey.predictions, some, where, list(curves.lines), curves.given)
    for k, (name, label) in enumerate(curves.lines.items()):
        known = np.isnan(draws[name]).mean(axis=0) < 0.5
        middle, lower, upper = bands = np.full((3, len(known)), np.nan)
        bands[:, known] = np.nanquantile(draws[name][:, known], [0.5, 0.025, 0.975], axis=0)
        if k == 0:
            _histogram(ax, curves, middle)
        colour, line, _ = style.series(k)
        ax.fill_between(curves.grid, lower, upper, color=colour, alpha=0.2, linewidth=0, zorder=2)
        ax.plot(curves.grid, middle, line, color=colour, label=style.plain(label), zorder=3)
        if name in curves.points:
            _observed_shares(ax, curves.points[name], k, label)
    if curves.reference is None:
        ax.set_ylim(bottom=0)
    else:
        _reference_line(ax, curves.reference)
    ax.set(xlabel=curves.x_label, ylabel=curves.y_label, xlim=(0, curves.grid[-1]))
    ax.legend(frameon=False, title="Median and 95% band", alignment="left")
    return ax


def _histogram(ax: Axes, curves: Curves, line: Floats) -> None:
    """The data, if there are any, scaled to have the area that is under the first curve."""
    if curves.bins is None or curves.data is None:
        return
    edges, power = curves.bins, 2 if curves.radial else 1
    fine = np.linspace(edges[0], edges[-1], 400)
    area = np.trapezoid(np.interp(fine, curves.grid, line), fine**power)
    height = np.histogram(curves.data, edges)[0] / len(curves.data) / np.diff(edges**power) * area
    look = {"color": "#E4E4E4", "edgecolor": style.GREY, "label": curves.data_label}
    ax.bar(edges[:-1], height, np.diff(edges), align="edge", **look)  # type: ignore[arg-type]


def _observed_shares(ax: Axes, points: tuple[Floats, ...], k: int, label: str) -> None:
    x, share, count = points
    colour, _, marker = style.series(k)
    ax.scatter(
        x,
        share,
        10 + 90 * count / count.max(initial=1),
        colour,
        marker=marker,
        edgecolor="white",
        zorder=4,
        clip_on=False,
        label=f"{style.plain(label)}, observed",
    )


def _reference_line(ax: Axes, level: float) -> None:
    ax.axhline(level, color="black", linewidth=0.8, linestyle=":", label="Independence")
    if ax.get_ylim()[1] > 5:  # a ratio can be huge where detection is rare
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
