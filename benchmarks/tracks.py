"""MMPP and CueHazard. The simulators of trackers share no code with the package."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import (
    BOUTS,
    POLAR,
    SEARCH,
    run_study,
    scores,
    show,
    study,
)

import bayes_distance as bd
from bayes_distance.data.table import read_table
from bayes_distance.data.tracks import Tracks, read_tracks
from bayes_distance.designs.cue_hazard.trials import count_trials, trial_warnings
from bayes_distance.designs.mmpp.lines import Following, protocol_warnings
from bayes_distance.designs.tracks.grid import SearchGrid
from bayes_distance.designs.tracks.reading import select
from bayes_distance.inference.mle import maximise
from bayes_distance.workflow.values import checked_values


@study
def mmpp() -> None:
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
        table = run_study(f"mmpp-{observers}-{cues}", model, values, runs=40, fit_with=fits).table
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


@study
def masking() -> None:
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
        row = run_study(f"mask-{platform}-{share}", model, survey=survey, runs=runs).table.loc[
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


@study
def heterogeneity() -> None:
    """Fit surveys with unequal cues, with and without allowing for them."""
    model, values = model_5()
    fits = {"exponential cue strength": {}, "no heterogeneity": {"heterogeneity": None}}
    table = run_study("heterogeneity", model, values, runs=40, fit_with=fits).table
    show([{"Fitted model": label} | scores(table.loc[label, "esw"]) for label in fits])


IN_STRIP = 2500  # animals
UNEQUAL = {  # the heterogeneity, its true value, and the number of surveys
    "none": ({}, {}, 60),
    "cue": ({"cue": "exponential"}, {"cue_decay": 0.0006}, 50),
    "cue_rate": ({"cue_rate": "gamma"}, {"cue_rate_cv": 0.7}, 50),
    "level": ({"level": "logit_normal"}, {"level_sd": 1.0}, 40),
    "level, spread known": ({"level": "logit_normal"}, {"level_sd": 1.0}, 40),
    "scale": ({"scale": "lognormal"}, {"scale_sd": 0.3}, 24),
}


def trials_and_outcomes(case: str) -> dict[str, object]:
    """The mean and spread of log(estimated / true number). A fit counts even if not converged."""
    unequal, extra, surveys = UNEQUAL[case]
    known = {"cue_rate": 0.012} | (extra if case.endswith("known") else {})
    arguments = SEARCH | {"heterogeneity": unequal, "priors": known, "resolution": 0.6}
    values = POLAR | extra | {"scale_coef": [6.54, -0.16]}
    errors, unclear = np.empty((surveys, 2)), 0
    for seed in range(surveys):
        data = bd.simulate("cue_hazard", values | {"n_covered": IN_STRIP}, seed=seed, **arguments)
        for k, trials in enumerate(("recorded", "outcome")):
            survey = bd.CueHazard(data, **arguments, trials=trials)._survey
            truth = checked_values(survey.parameters, values, np.random.default_rng(0))
            result = maximise(survey, near=survey.parameters.theta(truth))
            errors[seed, k] = 100 * np.log(float(result.estimates["n_covered"]) / IN_STRIP)
            unclear += not result.converged

    row: dict[str, object] = {"Heterogeneity": case, "Surveys": surveys}
    for name, error in zip(("trials", "outcomes"), errors.T, strict=True):
        cv = error.std(ddof=1)
        row[f"Bias %, {name}"] = f"{error.mean():.1f} ± {cv / np.sqrt(surveys):.1f}"
        row[f"CV %, {name}"] = f"{cv:.1f}"
    spreads = errors[np.random.default_rng(0).integers(surveys, size=(1000, surveys))].std(axis=1)
    ratio, error = errors[:, 1].std() / errors[:, 0].std(), (spreads[:, 1] / spreads[:, 0]).std()
    return row | {"Ratio of CVs": f"{ratio:.2f} ± {error:.2f}", "Not converged": unclear}


@study
def outcomes() -> None:
    """The MLE with all trials and with their outcomes alone, from the truth on a coarse grid."""
    show([trials_and_outcomes(case) for case in UNEQUAL])


WIDTH, LIMIT, SPEED, ANIMALS = 1500, 4000, 5, 1500
DIVES = {"dive_cycle": 300, "surface_fraction": 0.4, "cue_rate": 0.03}
FORMULAS = {
    "Default": None,
    "With only the scales differing": dict.fromkeys(("level", "shape"), "~ 1"),
}


def tracked_survey(dives: bool, blind_within: float, rng: np.random.Generator) -> pd.DataFrame:
    """The tracker follows what it has found, until observer 1 sees it or it passes abeam."""
    rows = []
    for animal, x in enumerate(rng.uniform(0, WIDTH, ANIMALS)):
        y = np.sort(rng.uniform(0, LIMIT, rng.poisson(DIVES["cue_rate"] * LIMIT / SPEED)))[::-1]
        if dives:
            ends = np.cumsum(rng.exponential([120, 180], (40, 2)))
            y = y[np.searchsorted(ends, 2000 + (LIMIT - y) / SPEED) % 2 == 0]
        else:
            y = y[rng.uniform(size=len(y)) < DIVES["surface_fraction"]]
        r = np.hypot(x, y)
        first = rng.uniform(size=len(r)) < 0.6 * np.exp(-((x / 500) ** 2) - (y / 500) ** 2)
        far = 0.4 * np.exp(-((x / 1500) ** 2) - (y / 1500) ** 2) * (r > blind_within)
        tracked = np.cumsum(rng.uniform(size=len(r)) < far) > 0
        for k in np.flatnonzero((first | tracked) & (np.cumsum(first) - first == 0)):
            rows.append((animal, x, y[k], int(first[k]), int(tracked[k])))
    return pd.DataFrame(rows, columns=["object", "x", "y", "seen1", "seen2"])


def tracker_bias(dives: bool, blind_within: float, formulas: dict | None, surveys: int) -> str:
    """That of the MLE of abundance in percent, with its standard error. Diving is known."""
    search = {"truncation": WIDTH, "forward_limit": LIMIT, "speed": SPEED, "formulas": formulas}
    search |= {"hazard": "exponential_power", "configuration": "trial"}
    errors = []
    for seed in range(surveys):
        data = tracked_survey(dives, blind_within, np.random.default_rng(seed))
        if dives:
            model = bd.MMPP(data, **search, resightings="certain", priors=DIVES)
        else:
            model = bd.CueHazard(data, **search, priors={"cue_rate": 0.012})
        errors.append(float(model.mle().estimates["abundance"]) / ANIMALS - 1)
    return f"{100 * np.mean(errors):+.0f} ± {100 * np.std(errors, ddof=1) / surveys**0.5:.0f}"


@study
def trackers(surveys: int = 8) -> None:
    """The bias when observer 2 is a tracker, who may never look near the ship."""
    for dives, near in itertools.product((False, True), (0, 500)):
        row = {"Design": "MMPP" if dives else "CueHazard", "Blind within": f"{near} m"}
        show([row | {k: tracker_bias(dives, near, own, surveys) for k, own in FORMULAS.items()}])


SURVEYS = 200
SIZES = (20, 150)
GRID = SearchGrid(SEARCH["truncation"], SEARCH["forward_limit"], False, 1.0, 1.0)

type Change = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
type Alarm = Callable[[pd.DataFrame], bool]


def many_animals(design: str, values: dict, **arguments: object) -> pd.DataFrame:
    """So many animals that surveys can be cut from them without overlap."""
    return bd.simulate(design, values | {"n_covered": 200_000}, seed=1, **SEARCH, **arguments)


def rate(animals: pd.DataFrame, size: int, change: Change, alarm: Alarm) -> str:
    """The percentage of surveys of `size` animals that raise the alarm."""
    rng = np.random.default_rng(size)
    assert animals["object"].max() >= SURVEYS * size
    bounds = np.searchsorted(animals["object"], 1 + size * np.arange(SURVEYS + 1))
    surveys = (animals.iloc[a:b] for a, b in zip(bounds[:-1], bounds[1:], strict=True))
    return f"{100 * np.mean([alarm(change(survey, rng)) for survey in surveys]):.1f}"


def unchanged(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return survey


def measured(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Each cue's x with an error of 15% and 30 m, rounded to 10 m, and two unrelated columns."""
    error = rng.normal(size=(2, len(survey)))
    x = abs(survey["x"] * np.exp(0.15 * error[0]) + 30 * error[1]).round(-1)
    return survey.assign(x=x, day_no=survey["object"] // 8, sea=survey["object"] // 5 % 4)


def first_cues(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return measured(survey, rng).drop_duplicates("object").drop(columns="object")


def renamed(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return measured(survey, rng).rename(columns={"object": "whale_id"})


def unlabelled(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return measured(survey, rng).drop(columns="object")


def restarted(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return measured(survey, rng).assign(object=survey["object"] % 8)


def successes_only(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return survey[~survey.duplicated("object") | (survey["seen1"] + survey["seen2"] == 2)]


def tracker_misses_half(survey: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    missed = survey.duplicated("object") & (rng.uniform(size=len(survey)) < 0.5)
    trackers = survey.groupby("object")[["seen1", "seen2"]].transform("first")
    return survey.assign(
        **{name: survey[name].mask(missed & (trackers[name] == 1), 0) for name in trackers}
    )


def tracks_of(survey: pd.DataFrame) -> Tracks:
    return read_tracks(read_table(survey, "data"), [], []).tracks


def reading_alarm(survey: pd.DataFrame) -> bool:
    """Any warning about labels or positions."""
    table, warnings = read_table(survey, "data"), []
    sightings = read_tracks(table, [], warnings)
    return bool(warnings or select(table, sightings, GRID, None).warnings)


def protocol_alarm(survey: pd.DataFrame) -> bool:
    return bool(protocol_warnings(tracks_of(survey), Following("same", "abeam")))


def trial_alarm(survey: pd.DataFrame) -> bool:
    return bool(trial_warnings(count_trials(tracks_of(survey))))


@study
def alarms() -> None:
    """How often the warnings about tracks are given, on clean surveys and on faulty ones."""
    same = many_animals("mmpp", BOUTS, resightings="same")
    certain = many_animals("mmpp", BOUTS, resightings="certain")
    same_stopped = many_animals("mmpp", BOUTS, resightings="same", until="both_seen")
    certain_stopped = many_animals("mmpp", BOUTS, resightings="certain", until="both_seen")
    trials = many_animals(
        "cue_hazard", POLAR | {"scale_coef": [6.54, -0.16]}, priors={"cue_rate": 0.012}
    )
    cases: dict[str, tuple[pd.DataFrame, Change, Alarm]] = {
        "Clean tracks": (certain, measured, reading_alarm),
        "Clean first sightings, no labels": (certain, first_cues, reading_alarm),
        "Labels under another name": (certain, renamed, reading_alarm),
        "Tracks with no labels": (certain, unlabelled, reading_alarm),
        "Labels that restart": (certain, restarted, reading_alarm),
        "Clean, to abeam, same": (same, unchanged, protocol_alarm),
        "Clean, to abeam, certain": (certain, unchanged, protocol_alarm),
        "Stopped, same": (same_stopped, unchanged, protocol_alarm),
        "Stopped, certain": (certain_stopped, unchanged, protocol_alarm),
        "Clean trials": (trials, unchanged, trial_alarm),
        "Clean trials, tracker misses half": (trials, tracker_misses_half, trial_alarm),
        "Failed trials not recorded": (trials, successes_only, trial_alarm),
    }
    show(
        [
            {"Survey": name} | {f"{n} animals": rate(animals, n, change, alarm) for n in SIZES}
            for name, (animals, change, alarm) in cases.items()
        ]
    )
