"""Trends and group sizes. docs/validation/validation-intervals.md has the results.

python benchmarks/trends.py changes|sizes|dolphins [runs]

Simulated surveys are fitted by the Laplace approximation, with totals drawn as `fit` draws them.
"""

import sys
import warnings

import numpy as np
from common import ROOT, SHARED, show
from shortcuts import approximate_fit

import bayes_distance as bd

sys.path.append(str(ROOT / "tests"))
from repeats import LINES, monitored, shrinking_groups  # noqa: E402


def covers(row, truth: float) -> bool:
    return bool(row["lower"] < truth < row["upper"])


def mean_and_error(values, scale: float = 100) -> str:
    return f"{scale * np.mean(values):.1f} ± {scale * np.std(values) / np.sqrt(len(values)):.1f}"


def changes(runs: int) -> None:
    scenarios = {
        "The same 20 lines": ({}, None),
        "The same 8 lines": ({"lines": 8}, None),
        "20 new lines each year": ({"same_lines": False}, None),
        "The same, with `~ year`": ({"same_lines": False}, {"group_density": "~ year"}),
    }
    rows = []
    for label, (scenario, formulas) in scenarios.items():
        found = []
        for k in range(runs):
            sightings, transects = monitored(np.random.default_rng(k), **scenario)
            model = bd.MRDS(sightings, effort=transects, formulas=formulas, **LINES)
            trend = approximate_fit(model, k).trend()
            rate, step = trend.table.loc["per year"], trend.table.loc["2016 to 2020"]
            seen = trend.probability_of_decline() > 0.95
            warned = bool(trend.warnings)
            found.append(
                (rate["median"], covers(rate, -0.05), covers(step, 0.95**4 - 1), seen, warned)
            )
        rate, *shares = np.array(found).T
        names = ["Coverage of the rate %", "Of one step %", "Decline found %", "Warned %"]
        percent = {
            name: f"{100 * each.mean():.0f}" for name, each in zip(names, shares, strict=True)
        }
        rows.append({"Survey": label, "Yearly rate %": mean_and_error(rate), **percent})
    show(rows)


def sizes(runs: int) -> None:
    common = {"key_scale": "~ log(size)", "group_density": "~ habitat + year"}
    rows = []
    for size in ({}, {"group_size": "~ habitat + year"}):
        found = []
        for k in range(runs):
            sightings, transects, grid, truth = shrinking_groups(np.random.default_rng(k))
            model = bd.MRDS(sightings, effort=transects, formulas=common | size, **LINES)
            trend = approximate_fit(model, k).trend(grid)
            total, rate = trend.totals.iloc[-1], trend.table.loc["per year"]
            error = total["median"] / truth[-1] - 1
            found.append((error, covers(total, truth[-1]), rate["median"], covers(rate, -0.06)))
        error, of_total, rate, of_rate = np.array(found).T
        rows.append(
            {
                "group_size": size.get("group_size", "None"),
                "Bias of the last total %": mean_and_error(error),
                "Its coverage %": f"{100 * of_total.mean():.0f}",
                "Yearly rate %": mean_and_error(rate),
                "Coverage of the rate %": f"{100 * of_rate.mean():.0f}",
            }
        )
    show(rows)


def dolphins(_: int) -> None:
    survey = {"key": "half_normal", "effort": SHARED / "dolphins_segments.csv"}
    survey["units"] = {"distance": "m", "effort": "m", "area": "m2"}
    rows = []
    for more in ({}, {"group_size": "~ s(x, y)"}):
        formulas = {"group_density": "~ s(x, y)"} | more
        model = bd.MRDS(SHARED / "dolphins_obs.csv", 8000, formulas=formulas, **survey)
        fit = model.fit(seed=1, progressbar=False)
        total = fit.abundance(grid=SHARED / "dolphins_grid.csv").iloc[0]
        limits = {name: f"{total[name]:,.0f}" for name in ("median", "lower", "upper")}
        rows.append({"Formulas": str(more), **limits, "Converged": fit.converged})
    show(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    studies = {"changes": changes, "sizes": sizes, "dolphins": dolphins}
    studies[sys.argv[1]](int([*sys.argv, 100][2]))
