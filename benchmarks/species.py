"""Models of many species. The simulators share no code with the package."""

import resource
import time

import numpy as np
import pandas as pd
from common import (
    KM,
    QUICK,
    SHARED,
    show,
    study,
)

import bayes_distance as bd

POINTS = {"transect": "point", "key": "half_normal", "units": {"distance": "m", "area": "ha"}}
POOLED = {"key_scale": "~ (1 | species)", "group_density": "~ forest + (1 + forest | species)"}
RADIUS, SPECIES = 100, 20


def birds(rng, first=None):
    """Sightings at 80 points, the effort, and each species' mean density per ha over the points.

    `first` is the first species' density and scale, in place of random ones.
    """
    effort = pd.DataFrame({"transect": range(80), "effort": 1, "forest": rng.normal(size=80)})
    level, scale = rng.lognormal(-1.3, 1.2, SPECIES), rng.lognormal(np.log(45), 0.25, SPECIES)
    if first:
        level[0], scale[0] = first
    density = level * np.exp(np.outer(effort["forest"], rng.normal(0.2, 0.4, SPECIES)))
    present = rng.poisson(density * np.pi * RADIUS**2 / 1e4)
    point, species = np.divmod(np.repeat(np.arange(present.size), present.ravel()), SPECIES)
    distance = RADIUS * np.sqrt(rng.uniform(size=len(point)))
    is_seen = rng.uniform(size=len(point)) < np.exp(-0.5 * (distance / scale[species]) ** 2)
    names = pd.Categorical.from_codes(species, [f"s{k:02}" for k in range(SPECIES)])
    table = pd.DataFrame({"transect": point, "species": names, "distance": distance})
    return table[is_seen], effort, density.mean(axis=0)


def log_scores(totals, truth):
    """For each row of `totals`, its log error and whether its interval covers the truth."""
    covers = (totals["lower"] < truth) & (truth < totals["upper"])
    return pd.DataFrame({"error": np.log(totals["median"] / truth), "covers": covers})


def both_fits(seed, first=None, most=20):
    """By species: the pooled fit's scores, and those of a separate fit if it is rare."""
    table, effort, truth = birds(np.random.default_rng(seed), first)
    arguments = {"truncation": RADIUS, "effort": effort, "counts": "poisson", **POINTS}
    fit = bd.MRDS(table, formulas=POOLED, **arguments).fit(seed=seed, **QUICK)
    found = fit.species_table()
    found = found.join(log_scores(found, truth))
    found["alarm"] = fit.check(draws=200).table["flagged"].iloc[-1]
    for k in np.flatnonzero(found["sightings"].between(3, most))[: 1 if first else 3]:
        own = table[table["species"] == found.index[k]].drop(columns="species")
        alone = bd.MRDS(own, formulas={"group_density": "~ forest"}, **arguments)
        total = alone.fit(seed=seed, **QUICK).abundance().loc[[("density", "Total")]]
        found.loc[found.index[k], ["error alone", "covers alone"]] = [
            *log_scores(total, truth[k]).iloc[0].astype(float)
        ]
    return found


def summary(name, rows, suffix=""):
    """A row of a table, in percent."""
    error, covers = 100 * rows["error" + suffix], 100 * rows["covers" + suffix]
    return {
        "": name,
        "Cases": len(rows),
        "Bias": f"{error.mean():+.1f} ± {error.sem():.1f}",
        "Root mean square error": f"{np.sqrt(np.mean(error**2)):.0f}",
        "Coverage": f"{covers.mean():.0f}",
    }


def pooled_and_alone(name, rows):
    """The rows that have a separate fit, in both ways."""
    rare = rows.dropna(subset="error alone")
    return [summary(f"{name}, pooled", rare), summary(f"{name}, alone", rare, " alone")]


@study
def community(surveys=60):
    """Twenty species that differ as the model supposes."""
    rows = pd.concat(map(both_fits, range(surveys)))
    show([summary("All species", rows), *pooled_and_alone("3 to 20 sightings", rows)])
    print(f"False alarms about the worst species: {rows['alarm'].mean():.0%}")


@study
def unlike(surveys=40):
    """One rare species can be heard to less than half the others' distance."""
    rows = pd.concat(both_fits(seed, (0.5, 20)).iloc[:1] for seed in range(surveys))
    show(pooled_and_alone("The quiet species", rows))
    print(rows[["sightings", "own_detection"]].mean())


def whales(rng):
    """On 30 lines in two strata, 30% of the fin and sei whales seen are not named."""
    effort = pd.DataFrame({"transect": range(30), "stratum": ["north", "south"] * 15})
    density = np.array([[0.04, 0.01, 0.02], [0.01, 0.03, 0.02]])
    present = rng.poisson(np.tile(density, (15, 1)) * 2 * 3 * 60)
    line, species = np.divmod(np.repeat(np.arange(present.size), present.ravel()), 3)
    distance = rng.uniform(0, 3, len(line))
    is_seen = rng.uniform(size=len(line)) < np.exp(-0.5 * (distance / 1.3) ** 2)
    species[(species < 2) & (rng.uniform(size=len(line)) < 0.3)] = 3
    names = np.array(["fin", "sei", "sperm", "fin or sei"])[species]
    table = pd.DataFrame({"transect": line, "species": names, "distance": distance})
    return table[is_seen], effort.assign(effort=60, area=5000), 5000 * density.sum(axis=0)


@study
def unidentified(surveys=150):
    """The totals of the two species that share the unidentified groups."""
    arguments = {"key": "half_normal", "units": KM, "unidentified": {"fin or sei": ["fin", "sei"]}}
    modelled = {"formulas": {"group_density": "~ species * stratum"}, "counts": "poisson"}
    for name, more in {"Weighting": {}, "A density model": modelled}.items():
        rows = []
        for seed in range(surveys):
            table, effort, truth = whales(np.random.default_rng(seed))
            fit = bd.MRDS(table, 3, effort=effort, **arguments, **more).fit(seed=seed, **QUICK)
            rows.append(log_scores(fit.species_table().loc[["fin", "sei"]], truth[:2]))
        show([summary(name, pd.concat(rows))])


def timed(model):
    """A fit at the default settings, and its seconds on the clock and of CPU."""
    clock, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(seed=1, progressbar=False)
    return fit, time.perf_counter() - clock, time.process_time() - cpu


@study
def florida():
    """Random slopes against fixed ones, on the birds of spAbundance's example."""
    bands = {
        "bins": [0, 25, 50, 100, 250],
        "columns": {"frequency": ["to25", "to50", "to100", "to250"]},
    }
    fixed = {"key_scale": "~ wind * species", "group_density": "~ (forest + grass) * species"}
    random = {
        "key_scale": "~ wind + (1 + wind | species)",
        "group_density": "~ forest + grass + (1 + forest + grass | species)",
    }
    for name, formulas in {"Warm-up": fixed, "Fixed": fixed, "Random": random}.items():
        arguments = {"formulas": formulas, "counts": "poisson", **bands, **POINTS}
        fit, _, cpu = timed(bd.MRDS(SHARED / "florida_birds.csv", 250, **arguments))
        print(f"{name}: {cpu:.1f} s of CPU. {str(fit).splitlines()[-1]}")
    print(fit.species_table(SHARED / "florida_grid.csv"))


@study
def forest():
    """One model of 52 species against a model for each."""
    table = pd.read_csv(SHARED / "forest_birds.csv")
    arguments = {"effort": SHARED / "forest_visits.csv", "bins": {1: (0, 25), 2: (25, 50)}}
    arguments |= {"columns": {"distance": "band", "occasion": ["year", "visit"]}, **POINTS}
    arguments |= {"truncation": 50, "intervals": [0, 2, 4, 6, 8, 10]}
    formulas = dict.fromkeys(["key_scale", "availability_rate"], "~ (1 | species)")
    formulas["group_density"] = "~ year + basal_area + (1 + year + basal_area | species)"
    fit, together, _ = timed(bd.MRDS(table, formulas=formulas, **arguments))
    fit.trend(by="species", over="year")
    print(str(fit).splitlines()[-1])
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MiB")
    alone = {"group_density": "~ year + basal_area"}
    apart = sum(
        timed(bd.MRDS(own, formulas=alone, **arguments))[1] for _, own in table.groupby("species")
    )
    print(f"Together {together:.0f} s, apart {apart:.0f} s: a ratio of {together / apart:.2f}")
