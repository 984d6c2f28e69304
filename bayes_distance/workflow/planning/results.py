"""A plan's runs, summed up for each survey that was tried."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import optimize, special

from ...data.arrays import Floats
from ...data.errors import InputError, SurveyWarning, is_number
from ..results import Result
from .scenarios import EFFORT, described

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TAIL = 0.025  # a change is detected if its 95% interval excludes zero
_UNDERSTATED = 1.2  # the actual CV over the reported one


@dataclass(repr=False)
class SurveyPlan(Result):
    """The result of `bd.plan`.

    Attributes
    ----------
    table : DataFrame
        A row for each combination that was varied. `sightings` is their mean number, and `cv` the
        mean CV that the fit would report for the total. `floor` is the part of that which comes
        from outside the survey, and `actual_cv` is the spread of the estimates about the truth.
        `bias` is that of the posterior median, `coverage` that of the 95% interval, and `power`
        the share of runs that detect the change. Each `_se` is a Monte Carlo error. `failed`
        counts the runs that gave no estimate, which miss the change and are in no other column.
    runs : DataFrame
        Each run's truth and estimate, or its error.
    findings : list of str

    Examples
    --------
    >>> result = bd.plan(fit, vary={"effort": [1, 3]}, runs=2, progressbar=False)
    >>> result.table.index.tolist()
    [1, 3]
    """

    runs: pd.DataFrame

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """The CV, and the power if there is a change, against the first thing that was varied.

        Examples
        --------
        >>> (cv,) = bd.plan(fit, vary={"effort": [1, 3]}, runs=2, progressbar=False).plot()
        """
        from ...plots.results import plot_plan  # Matplotlib is slow to import

        return plot_plan(self.table, axes)

    def effort_for(self, cv: float | None = None, power: float | None = None) -> float | pd.Series:
        """The multiple of the pilot's effort that gives this CV, or this power.

        It interpolates between the levels that were tried, and beyond them takes the variance to
        be a + b / effort. It is infinite, with a warning, if no effort would do. If anything else
        was varied, there is an answer for each of its values.

        Examples
        --------
        >>> result = bd.plan(fit, vary={"effort": [1, 3]}, runs=2, progressbar=False)
        >>> result.effort_for(cv=0.5) < 1
        True
        """
        name, target = ("cv", cv) if power is None else ("power", power)
        if (cv is None) == (power is None) or target is None or not is_number(target):
            raise InputError("effort_for: give either cv or power, as in effort_for(cv=0.2).")
        if not (0 if name == "cv" else 2 * TAIL) < target < 1:
            raise InputError(f"{name}: {target!r} is out of range. Write 20% as 0.2.")
        if name not in self.table:
            raise InputError("effort_for: this plan has no power. Give bd.plan a `change`.")
        rows = self.table.reset_index()
        rows[EFFORT] = rows.get(EFFORT, 1.0)
        others = [str(each) for each in self.table.index.names if each != EFFORT]
        if others:
            needed = rows.groupby(others, sort=False).apply(_effort_for, name, target)
        else:
            needed = pd.Series([_effort_for(rows, name, target)])
        if np.isinf(needed).any():
            warnings.warn(
                f"No effort seems to give a {name} of {target:g}, as some uncertainty does not "
                "fall with effort. Try higher levels of effort, or reduce that uncertainty.",
                SurveyWarning,
                stacklevel=2,
            )
        return needed.rename(EFFORT) if others else float(needed.iloc[0])


def _variance(name: str, value: Floats | float) -> Floats:
    """A CV or a power, as something in proportion to the variance of the estimate."""
    if name == "cv":
        return np.square(value)
    return (special.ndtri(np.clip(value, 2 * TAIL, 0.999)) - special.ndtri(TAIL)) ** -2.0


def _effort_for(rows: pd.DataFrame, name: str, target: float) -> float:
    rows = rows.dropna(subset="cv").sort_values(EFFORT)
    if rows.empty:
        return np.nan
    inverse, variance = 1 / rows[EFFORT].to_numpy(float), _variance(name, rows[name].to_numpy())
    wanted = float(_variance(name, target))
    crossings = np.flatnonzero((variance[:-1] > wanted) & (variance[1:] <= wanted))
    if len(crossings):
        ends = [crossings[0] + 1, crossings[0]]
        return float(1 / np.interp(wanted, variance[ends], inverse[ends]))

    # Beyond the levels tried, the curve goes through the nearest one.
    nearest = -1 if wanted < variance[-1] else 0
    floor = float(rows["floor"].iloc[nearest]) ** 2 if name == "cv" else 0.0
    if len(rows) > 1 and name == "cv":
        terms = np.column_stack([np.ones(len(rows)), inverse]) / variance[:, None]
        floor = max(floor, optimize.nnls(terms, np.ones(len(rows)))[0][0])
    floor = min(floor, 0.99 * variance[nearest])
    if wanted <= floor:
        return np.inf
    return float((variance[nearest] - floor) / inverse[nearest] / (wanted - floor))


def summarise(runs: pd.DataFrame, change: float | None) -> dict[str, float]:
    """A row of `SurveyPlan.table`, from the runs of one scenario."""
    done = runs[runs["error"] == ""]
    count, error = max(len(done), 1), done["median"] / done["truth"] - 1
    coverage = ((done["lower"] <= done["truth"]) & (done["truth"] <= done["upper"])).mean()
    row = {
        "sightings": done["sightings"].mean(),
        "cv": done["cv"].mean(),
        "cv_se": done["cv"].std() / np.sqrt(count),
        "floor": done["floor"].mean(),
        "actual_cv": error.std() / (1 + error.mean()),
        "bias": error.mean(),
        "bias_se": error.std() / np.sqrt(count),
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage) / count),
    }
    if change is not None:  # a run that failed detected nothing
        fell, rose = runs["p_decline"] > 1 - TAIL, runs["p_decline"] < TAIL
        power = (fell if change < 0 else rose if change > 0 else fell | rose).mean()
        row |= {"power": power, "power_se": np.sqrt(power * (1 - power) / len(runs))}
    return row | {"failed": len(runs) - len(done)}


def doubts(labels: Mapping[str, object], row: Mapping[str, float], runs: pd.DataFrame) -> list[str]:
    """Why one scenario's CV or power should not be taken at face value."""
    found, where, done = [], f"With {described(labels)}", len(runs) - row["failed"]
    if row["failed"]:
        found.append(
            f"{where}, {row['failed']} of {len(runs)} runs failed. They count as missing any "
            "change, and are left out of the other figures, which flatters those. The first error "
            f"was: {runs['error'][runs['error'] != ''].iloc[0]}"
        )
    if done > 1 and special.bdtr(round(row["coverage"] * done), int(done), 0.9) < 0.025:
        cause = f"The estimate has a bias of {row['bias']:+.0%}."
        if row["actual_cv"] > _UNDERSTATED * row["cv"]:
            cause += (
                f" Its actual CV is {row['actual_cv']:.0%}, where the fit reports {row['cv']:.0%}. "
                "If animals are clumped, let the model's density vary with (1 | transect)."
            )
        found.append(f"{where}, only {row['coverage']:.0%} of intervals hold the truth. {cause}")
    return found
