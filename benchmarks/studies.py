"""The studies of docs/validation/validation.md: `python benchmarks/studies.py NAME...`.

Finished runs are kept in .studies/, so a study that is stopped goes on where it left off.
"""

import argparse
import itertools
import math
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from common import BOUTS, KM, POLAR, ROOT, SEARCH, show, simulated, stakes

import bayes_distance as bd
from bayes_distance.abundance.strata import Region
from bayes_distance.abundance.tally import Counted
from bayes_distance.abundance.totals import region_totals
from bayes_distance.data.effort import Effort

warnings.simplefilter("ignore", bd.SurveyWarning)
SHORT = {"draws": 400, "tune": 300, "chains": 2}


def run(pool, name, model, values=None, sampler=SHORT, **arguments):
    """One resumable study. A failed run stops it, so that no table leaves any out."""
    path = ROOT / ".studies" / name
    result = bd.study(
        model,
        values,
        seed=1,
        sampler=sampler,
        executor=pool,
        path=path,
        progressbar=False,
        **arguments,
    )
    if result.failures:
        raise SystemExit(f"{name}: {result.failures}")
    return result


def percent(row, name: str) -> str:
    """A column of a study's table with its Monte Carlo error."""
    error = row[f"{name}_se"] if name != "cv" else row["cv"] / math.sqrt(2 * row["runs"])
    return f"{100 * row[name]:.1f} ± {100 * error:.1f}"


def scores(row) -> dict[str, str]:
    """Bias, CV and coverage."""
    return {f"{label} %": percent(row, label.lower()) for label in ("Bias", "CV", "Coverage")}


def around(median: float, sigma: float) -> bd.Prior:
    """A lognormal prior."""
    return bd.Prior("LogNormal", mu=math.log(median), sigma=sigma)


def sbc(pool) -> None:
    """Simulation-based calibration on small surveys."""
    share = bd.Prior("Beta", alpha=4, beta=4)
    seen = {"level": share, "scale": around(700, 0.4)}
    one_scale = {"formulas": {"scale": "~ 1"}, **SEARCH}
    diving = {
        "dive_cycle": around(300, 0.4),
        "surface_fraction": share,
        "cue_rate": around(0.03, 0.4),
    }
    flight = {"length": 200, "half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.4}
    moving = {
        "group_density": around(1.5, 0.4),
        "movement": around(0.006, 0.3),
        "dive_cycle": around(110, 0.2),
    }
    models = {
        "MRDS": simulated(
            bd.MRDS,
            {"detection_coef": [1, 0, -2], "dependence_coef": [1, 1], "n_covered": 130},
            truncation=1,
        ),
        "LCE": simulated(
            bd.LCE,
            {"group_density": 1.5, "surface_fraction": 0.5, "movement": 0.006, "dive_cycle": 110},
            **flight,
            priors=moving | {"surface_fraction": share},
        ),
        "MMPP": simulated(
            bd.MMPP,
            {k: v for k, v in BOUTS.items() if k != "scale_coef"}
            | {"scale": 700, "n_covered": 250},
            resightings="same",
            priors=seen | diving | {"shape": around(3, 0.25)},
            **one_scale,
        ),
        "CueHazard": simulated(
            bd.CueHazard,
            POLAR | {"scale": 700, "cue_rate_cv": 0.5, "cue_decay": 0.0006, "n_covered": 400},
            heterogeneity={"cue_rate": "gamma", "cue": "exponential"},
            priors=seen | {"cue_rate": 0.012, "cue_decay": around(0.0006, 0.5)},
            **one_scale,
        ),
    }
    rows = []
    for name, model in models.items():
        table = run(pool, f"sbc-{name}", model, runs=200).table.loc["model"].dropna()
        main = "group_density" if name == "LCE" else "esw"
        table = table[[q == main or q in repr(model).split("Priors:")[1] for q in table.index]]
        rows.append(
            {
                "Design": name,
                "Quantities": len(table),
                "Smallest p": f"{table['rank_p'].min():.3f} (`{table['rank_p'].idxmin()}`)",
                "p for `esw` or density": f"{table.loc[main, 'rank_p']:.2f}",
                "Its coverage %": percent(table.loc[main], "coverage"),
            }
        )
    show(rows)


def stake_pair(pair) -> dict[str, float]:
    """One pair of observers, with default priors."""
    fit, full = (
        stakes(*pair, independence=kind).fit(seed=1, progressbar=False)
        for kind in ("limiting", "full")
    )
    summary = fit.summary()
    return {
        **summary.loc["n_covered"],
        "r_hat": summary["r_hat"].max(),
        "divergent": float(fit.idata["sample_stats"]["diverging"].mean()),
        "alpha": "dependence_coef[Intercept]" in fit.sensitivity().leans_on,
        "full": bool(full.sensitivity().leans_on),
    }


def stake_pairs(pool) -> None:
    """Limiting independence with default priors on all 28 pairs of observers."""
    table = pd.DataFrame(pool.map(stake_pair, itertools.combinations(range(1, 9), 2)))
    figures = {
        "95% intervals that hold 150": f"{len(table.query('lower <= 150 <= upper'))} of 28",
        "Mean of the medians": f"{table['median'].mean():.0f}",
        "Their root mean square error": f"{math.sqrt(((table['median'] - 150) ** 2).mean()):.0f}",
        "Largest R-hat": f"{table['r_hat'].max():.3f}",
        "Smallest bulk ESS of `n_covered`": f"{table['ess_bulk'].min():.0f}",
        "Most divergences": f"{table['divergent'].max():.2%}",
        "Said to are sensitive to the prior for α": f"{table['alpha'].sum()} of 28",
        "Full independence, said to are sensitive to any prior": f"{table['full'].sum()} of 28",
    }
    show([{"Figure": label, "Value": value} for label, value in figures.items()])


def mrds(pool) -> None:
    """Scenarios 1 to 4 of Buckland, Laake and Borchers (2010), Table 1."""
    paper = {1: (819, 1074, 95), 2: (692, 1037, 97), 3: (616, 971, 60), 4: (454, 963, 63)}
    rows = []
    for k, (point, limiting, kept) in paper.items():
        values = {
            "detection_coef": [1.1 if k < 3 else 0, -3],
            "dependence_coef": [2 - k % 2] * 2,
            "n_covered": 1000,
        }
        model = simulated(bd.MRDS, values, truncation=1, formulas={"detection": "~ distance"})
        fits = {"limiting": {}, "point": {"independence": "point"}}
        wide = {"dependence_coef": {"Intercept": bd.Prior("HalfNormal", sigma=2)}}
        fits |= {"wide": {"priors": wide}} if k == 4 else {}
        table = run(pool, f"mrds-{k}", model, values, runs=100, fit_with=fits).table
        rows.append(
            {
                "Scenario": k,
                **scores(table.loc["limiting", "n_covered"]),
                "Point: bias %": percent(table.loc["point", "n_covered"], "bias"),
                "Paper, limiting: bias % (runs kept)": f"{limiting / 10 - 100:.1f} ({kept})",
                "Paper, point: bias %": f"{point / 10 - 100:.1f}",
            }
        )
    rows.append({"Scenario": "4, with HalfNormal(2) on α"} | scores(table.loc["wide", "n_covered"]))
    show(rows)


# Surface fraction, lag and σ in m/√s, with the bias and CV of Borchers et al.'s Table 1.
LCE_ROWS = [
    (0.2, 10, 0.65, 0.94, 16.61),
    (0.2, 80, 0.95, 6.49, 27.11),
    (0.5, 20, 0.95, 0.15, 10.36),
    (0.5, 50, 0.95, 0.30, 8.22),
    (0.8, 10, 0.95, 1.10, 8.83),
    (0.8, 80, 1.5, 0.20, 5.29),
]


def mle_error(model, values, run_number) -> float:
    """The relative error of the MLE of density, on the survey of one run."""
    data = model.simulate(values, seed=np.random.default_rng([1, run_number]))
    again = model._of(model._survey.changed(data=data))
    return float(again.mle().estimates["group_density"]) / values["group_density"] - 1


def lce(pool) -> None:
    """Six rows of Table 1 of Borchers, Nightingale, Stevenson and Fewster."""
    rows = []
    for fraction, lag, sigma, bias, cv in LCE_ROWS:
        values = {"group_density": 1.24, "surface_fraction": fraction, "movement": sigma / 1000}
        flight = {"length": 1100, "half_width": 0.125, "lag": lag, "speed": "100 knots"}
        reach = 8 * values["movement"] * math.sqrt(lag)
        model = simulated(
            bd.LCE, values, **flight, max_move=reach, units=KM, priors={"dive_cycle": 110}
        )
        table = run(pool, f"lce-{fraction}-{lag}", model, values, runs=200).table
        errors = list(pool.map(partial(mle_error, model, values), range(200), chunksize=25))
        design = {"Surface fraction": fraction, "Lag (s)": lag, "σ (m/√s)": sigma}
        rows.append(
            design
            | scores(table.loc["model", "group_density"])
            | {
                "Our MLE: bias %": f"{100 * np.mean(errors):.1f}",
                "Paper: bias %": bias,
                "Paper: CV %": cv,
            }
        )
    show(rows)


def mmpp(pool) -> None:
    """Scenario I of Borchers and Langrock (2015), at 3 m/s, with about 300 animals seen."""
    diving = {"dive_cycle": 500, "surface_fraction": 1 / 3, "cue_rate": 0.03}
    values = diving | {"level": 0.7, "scale": 1200, "shape": 3}
    search = {"truncation": 3000, "forward_limit": 3000, "speed": 3, "formulas": {"scale": "~ 1"}}
    fits = {"known": {"priors": diving}, "dive cycle known": {"priors": {"dive_cycle": 500}}}
    rows = []
    for observers, (cues, mode) in itertools.product(
        (1, 2), {"first": "none", "all": "same"}.items()
    ):
        watch = pd.DataFrame({"on_watch": ["1" if observers == 1 else "both"]})
        data = bd.simulate(
            "mmpp",
            values | {"n_covered": 2000},
            seed=0,
            covariates=watch,
            resightings=mode,
            **search,
        )
        model = bd.MMPP(data[data["object"] <= 300], resightings=mode, **search)
        table = run(pool, f"mmpp-{observers}-{cues}", model, values, runs=40, fit_with=fits).table
        for label in fits:
            rows.append(
                {"Availability": label, "Observers": observers, "Sightings": cues}
                | scores(table.loc[label, "esw"])
            )
    show(sorted(rows, key=lambda row: row["Availability"] != "known"))


def masked_survey(model, values, share, platform, rng):
    """A survey with some of its sightings masked."""
    truth = {"esw_observer[1]": float(model.evaluate(values)["esw_observer"][0])}
    return bd.mask(model.simulate(values, seed=rng), share, platform=platform, seed=rng), truth


def masking(pool) -> None:
    """Platform 1's strip width as platform 2, or both, are masked."""
    values = POLAR | {"scale": 700}
    arguments = {
        "radial_limit": 2000,
        "speed": 5,
        "formulas": {"scale": "~ 1"},
        "priors": {"cue_rate": 0.012},
    }
    data = bd.simulate("cue_hazard", values | {"n_covered": 5000}, seed=0, **arguments)
    model, rows = bd.CueHazard(data[data["object"] <= 870], **arguments), []
    for platform, share in [(2, q) for q in (0, 0.25, 0.5, 0.75, 0.9, 1)] + [
        ("both", 0.5),
        ("both", 0.75),
    ]:
        survey, runs = partial(masked_survey, model, values, share, platform), 30 if share else 150
        row = run(pool, f"mask-{platform}-{share}", model, survey=survey, runs=runs).table.loc[
            "model", "esw_observer[1]"
        ]
        rows.append(
            {
                "Masked": platform,
                "Share": share,
                "Surveys": runs,
                "Posterior CV %": f"{100 * row['posterior_cv']:.1f}",
            }
            | scores(row)
        )
    show(rows)


def model_5(seed=0, **changes):
    """870 whales whose cues fade with distance, with the truth."""
    values = POLAR | {"scale_coef": [7.3, -0.19], "cue_decay": 0.0012}
    arguments = {
        "radial_limit": 2000,
        "speed": 5,
        "priors": {"cue_rate": 0.012},
        "heterogeneity": {"cue": "exponential"},
    }
    data = bd.simulate("cue_hazard", values | {"n_covered": 5000}, seed=seed, **arguments)
    return bd.CueHazard(data[data["object"] <= 870], **arguments | changes), values


def heterogeneity(pool) -> None:
    """Fit surveys with unequal cues, with and without allowing for them."""
    model, values = model_5()
    fits = {"exponential cue strength": {}, "no heterogeneity": {"heterogeneity": None}}
    table = run(pool, "heterogeneity", model, values, runs=40, fit_with=fits).table
    show([{"Fitted model": label} | scores(table.loc[label, "esw"]) for label in fits])


def clumped_survey(transects, cv, rng):
    """About 20 sightings a transect, from a region whose transects have gamma densities."""
    plan = pd.DataFrame(
        {"transect": range(transects), "effort": rng.uniform(7, 13, transects), "area": 1000}
    )
    groups = rng.poisson(2 * 0.1 * plan["effort"] * 16 * rng.gamma(cv**-2, cv**2, transects))
    line = np.repeat(plan["transect"], groups)
    distance = rng.uniform(0, 0.1, len(line))
    seen = rng.uniform(size=(2, len(line))) < 1 / (1 + np.exp(-1.5 + 40 * distance))
    data = pd.DataFrame(
        {"transect": line, "distance": distance, "seen1": seen[0], "seen2": seen[1]}
    )
    return plan.merge(data[seen.any(axis=0)], how="left"), {"abundance": 16 * 1000}


def regional(pool) -> None:
    """Regional abundance of clumped populations."""
    rows = []
    for cv, transects in itertools.product((0.5, 1.0), (5, 10, 40)):
        survey = partial(clumped_survey, transects, cv)
        arguments = {"independence": "full", "formulas": {"detection": "~ distance"}, "units": KM}
        model = bd.MRDS(survey(np.random.default_rng(0))[0], 0.1, **arguments)
        sampler = {"draws": 800, "tune": 200, "chains": 1}
        table = run(
            pool, f"regional-{cv}-{transects}", model, survey=survey, runs=400, sampler=sampler
        ).table
        rows.append(
            {"CV of density between transects": cv, "Transects": transects}
            | scores(table.loc["model", "abundance"])
        )
    show(rows)


def stratified_errors(strata, lines, sightings, cv, seed) -> tuple[float, bool, float]:
    """One survey's relative error and coverage of the total, and its coverage of the strata.

    Half of the animals are seen. In place of a sampler, p has the lognormal error that a
    half-normal fit to that many sightings would have.
    """
    rng = np.random.default_rng([2, seed])
    area, density = rng.lognormal(0, 0.4, (2, strata))
    density *= 2 * sightings / lines / density.mean()
    stratum, length = np.repeat(np.arange(strata), lines), np.ones(strata * lines)
    transect = np.empty(0, dtype=int)
    while not len(transect):  # a survey with no sightings cannot be fitted
        local = density[stratum] * rng.gamma(cv**-2, cv**2, len(stratum))
        transect = np.repeat(np.arange(len(stratum)), rng.poisson(local / 2))
    draws, count = 400, len(transect)
    sd = min(math.sqrt(0.6 / count), 0.3)
    probability = np.minimum(0.5 * np.exp(sd * (rng.normal() + rng.normal(size=(draws, 1)))), 1)
    names, labels = [*map(str, range(strata))], np.arange(len(stratum))
    region = Region(Effort(names, labels, stratum, length, length, area, transect), length)
    counted = Counted(np.ones(count), transect, np.arange(count), np.arange(count))
    p, divisor = np.tile(probability, count), np.ones((draws, strata))
    results = region_totals(p, counted, region, divisor, rng)
    lower, median, upper = np.quantile(results["abundance"], [0.025, 0.5, 0.975])
    low, high = np.quantile(results["density_stratum"], [0.025, 0.975], axis=0)
    truth = area @ density
    return median / truth - 1, lower <= truth <= upper, np.mean((low < density) & (density < high))


def strata(pool) -> None:
    """The total over 1 to 50 strata, from the abundance step alone."""
    rows, runs = [], 400
    cases = [(s, k, 3, 0.5) for s, k in itertools.product((1, 6, 50), (2, 10))]
    cases += [(36, 2, 3, 0.5), (20, 2, 1, 0.5), (6, 2, 20, 1.0), (1, 2, 20, 1.0)]
    for count, lines, sightings, cv in cases:
        survey = partial(stratified_errors, count, lines, sightings, cv)
        error, held, each = np.array(list(pool.map(survey, range(runs), chunksize=50))).T
        design = {"Strata": count, "Lines in each": lines, "Sightings in each": sightings, "CV": cv}
        figures = {"Bias %": error, "Coverage %": held, "Strata's coverage %": each}
        rows.append(
            design
            | {
                label: f"{100 * values.mean():.1f} ± {100 * values.std() / math.sqrt(runs):.1f}"
                for label, values in figures.items()
            }
        )
    show(rows)


def dependent_observers(seed):
    """250 groups seen by observers whose dependence grows with distance."""
    values = {"detection_coef": [2, -0.3, -5], "dependence_coef": [0.5, 3], "n_covered": 550}
    data = bd.simulate("mrds", values, truncation=1, seed=seed)
    return bd.MRDS(data, 1, independence="full"), bd.MRDS(data, 1)


def bouts(seed):
    """300 animals that surface in bouts."""
    data = bd.simulate(
        "mmpp", BOUTS | {"n_covered": 1300}, resightings="certain", seed=seed, **SEARCH
    )
    return tuple(bd.MMPP(data, resightings="certain", states=states, **SEARCH) for states in (1, 2))


def clumps(seed):
    """450 camera detections on 20 transects whose log densities have a deviation of 0.7."""
    values = {
        "group_density_coef": [0],
        "group_density_transect_sd": 0.7,
        "surface_fraction": 0.7,
        "movement": 0.005,
    }
    effort = pd.DataFrame({"transect": range(20), "effort": 50})
    flight = {
        "half_width": 0.125,
        "lag": 20,
        "speed": 0.05,
        "max_move": 0.2,
        "units": KM,
        "priors": {"dive_cycle": 110},
    }
    formulas = {"group_density": "~ (1 | transect)"}
    data = bd.simulate("lce", values, effort=effort, formulas=formulas, seed=seed, **flight)
    return bd.LCE(data, **flight), bd.LCE(data, formulas=formulas, **flight)


def unequal_cues(seed):
    """870 animals whose cues fade with distance."""
    return model_5(seed, heterogeneity=None)[0], model_5(seed)[0]


def flags(case, seed) -> list[bool]:
    """Whether the wrong and the right model are flagged."""
    fits = (model.fit(**SHORT, seed=seed, progressbar=False, cores=1) for model in case(seed))
    return [bool(fit.check().flagged) for fit in fits]


def checks(pool) -> None:
    """How often predictive checks flag a wrong model, and the right one."""
    cases = {
        "Full independence, for dependent observers": dependent_observers,
        "Poisson cues, for surfacing in bouts": bouts,
        "Uniform density, for clumped camera data": clumps,
        "No heterogeneity, for unequal cues": unequal_cues,
    }
    rows = []
    for label, case in cases.items():
        wrong, right = np.sum(list(pool.map(partial(flags, case), range(10))), axis=0)
        rows.append(
            {
                "Wrong model": label,
                "Flagged": f"{wrong} of 10",
                "Right model flagged": f"{right} of 10",
            }
        )
    show(rows)


STUDIES = {
    f.__name__: f
    for f in (sbc, stake_pairs, mrds, lce, mmpp, masking, heterogeneity, regional, strata, checks)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=STUDIES)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as executor:
        for study in options.names:
            print(f"{study}: {STUDIES[study].__doc__}\n", flush=True)
            STUDIES[study](executor)
