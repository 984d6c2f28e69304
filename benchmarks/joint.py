"""Joint models, and segments from GPS fixes.

Usage: python benchmarks/joint.py surface [surveys], or fin_whales, or fixes
"""

import sys
import time
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from common import KM, SHARED, seconds, show
from scipy import special

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout

QUICK = {"draws": 400, "tune": 300, "chains": 1, "progressbar": False}
GRID = pd.DataFrame({"east": np.arange(0.5, 100), "north": 0, "area": 100})
AVAILABLE = bd.Prior("LogNormal", mu=np.log(0.4), sigma=0.15)


def density(east):
    """Groups per km², with a peak on the shelf."""
    return 0.03 + 0.12 * np.exp(-(((east - 45) / 20) ** 2))


def in_strip(rng, east, width, share=1.0):
    """The effort of 10 km segments, and the groups that were there to be seen."""
    effort = pd.DataFrame({"transect": range(len(east)), "effort": 10, "east": east, "north": 0})
    transect = np.repeat(effort["transect"], rng.poisson(density(east) * 20 * width * share))
    return effort, pd.DataFrame(
        {"transect": transect, "distance": rng.uniform(0, width, len(transect))}
    )


def two_surveys(rng, wrong=1.0):
    """A ship with three observers offshore, and an aircraft with one inshore.

    The aircraft's availability is drawn from its prior, and multiplied by `wrong`.
    """
    effort, groups = in_strip(rng, np.linspace(30, 100, 120), 2)
    logit = 1.2 - 1.2 * groups["distance"] + 0.5 * rng.normal(size=len(groups))
    seen = {f"seen{j}": rng.uniform(size=len(groups)) < special.expit(logit) for j in (1, 2, 3)}
    groups = groups.assign(**seen)[np.any([*seen.values()], axis=0)]
    formulas = {"detection": "~ distance", "detectability_sd": "~ 1"}
    ship = bd.MultiObserver(groups, 2, effort=effort, units=KM, formulas=formulas)

    available = wrong * rng.lognormal(np.log(0.4), 0.15)
    effort, groups = in_strip(rng, np.linspace(0, 60, 400), 0.8, available)
    groups = groups[rng.uniform(size=len(groups)) < np.exp(-((groups["distance"] / 0.4) ** 2) / 2)]
    arguments = {"key": "half_normal", "multipliers": {"availability": AVAILABLE}}
    plane = bd.MRDS(groups, 0.8, effort=effort, units=KM, **arguments)
    return bd.Joint({"ship": ship, "plane": plane}, {"group_density": "~ s(east)"})


def surface(surveys=100):
    """The total over a grid, from a simulator that shares no code with the package."""
    truth, rows = 100 * density(GRID["east"]).sum(), []
    for wrong, count in ((1.0, surveys), (0.5, surveys // 5)):
        found = []
        for seed in range(count):
            fit = two_surveys(np.random.default_rng(seed), wrong).fit(seed=seed, **QUICK)
            total = fit.abundance(grid=GRID).loc[("abundance", "Total")]
            disagree = fit.check(200, progressbar=False).table["flagged"].iloc[-1]
            found.append(
                [total["median"] / truth - 1, total["lower"] < truth < total["upper"], disagree]
            )
        error, covers, disagree = 100 * np.array(found, dtype=float).T
        bias = f"{error.mean():+.1f} ± {error.std(ddof=1) / count**0.5:.1f}"
        rows.append({"Wrong by": wrong, "Surveys": count, "Bias": bias})
        rows[-1] |= {"Coverage": f"{covers.mean():.0f}", "Flagged": f"{disagree.mean():.0f}"}
    show(rows)


def gradient_time(model):
    """Seconds for one gradient in the sampler."""
    layout = Layout(model._survey.parameters, model._survey.sampled_factor)
    function, point = Density(layout), layout.start()[0]
    return seconds(lambda: function(point))


def fin_whales():
    """Both platforms' groups that were named as fin whales."""
    smooths = {"group_density": "~ s(dist125, k=5) + s(depth, k=5) + s(shore, k=5) + s(sst, k=5)"}
    ship = {"truncation": 6, "independence": "point"}
    ship["formulas"] = {"key_scale": "~ beaufort + sightability", "detection": "~ distance"}
    plane = {"truncation": 0.9, "formulas": {"key_scale": "~ beaufort"}}
    plane["multipliers"] = {"availability": {"rate": 0.374, "SE": 0.34 * 0.374}}
    plane["multipliers"]["g0"] = {"rate": 0.67, "SE": 0.16 * 0.67}
    models = {}
    for name, own in {"ship": ship, "plane": plane}.items():
        table = pd.read_csv(SHARED / f"fin_{name}.csv").query("species == 'fin'")
        own = own | {"effort": SHARED / f"fin_{name}_segments.csv", "units": KM}
        models[name] = bd.MRDS(
            table, key="hazard_rate", **own | {"formulas": own["formulas"] | smooths}
        )
    joint = bd.Joint(models, smooths)
    fit = joint.fit(seed=1, progressbar=False)
    print(
        str(fit).splitlines()[-1], fit.abundance(grid=SHARED / "fin_grid.csv").iloc[:, :3], sep="\n"
    )
    ratio = gradient_time(joint) / sum(map(gradient_time, models.values()))
    print(f"A joint gradient takes {ratio:.2f} times the sum of the surveys'.")


def fixes():
    """The time against the number of fixes, which are a second apart on a zigzag."""
    region, times = gpd.GeoSeries([shapely.box(-10, 50, 0, 58)], crs="EPSG:4326"), {}
    for count in (1000, 100_000, 1_000_000):
        step = np.arange(count)
        track = pd.DataFrame({"longitude": abs(step % 200_000 / 1e4 - 10) - 10})
        track["latitude"], track["sea_state"] = 50 + step / 125_000, step // 777 % 5
        track["time"] = (pd.Timestamp("2024-05-01") + pd.to_timedelta(step, "s")).astype(str)
        start = time.perf_counter()
        bd.segment_survey(track, track.iloc[::500], region)
        times[count] = time.perf_counter() - start
    print(times, f"Ten times the fixes take {times[10**6] / times[10**5]:.1f} times as long.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    {each.__name__: each for each in (surface, fin_whales, fixes)}[sys.argv[1]](
        *map(int, sys.argv[2:])
    )
