"""Diving animals and silent birds. The simulators share no code with the package."""

import itertools
import time
from functools import partial

import numpy as np
import pandas as pd
from common import (
    KM,
    SEARCH,
    scored,
    show,
    study,
)

import bayes_distance as bd
from bayes_distance.inference.optimiser import Problem

MOVEMENT, HALF_WIDTH = 0.002, 0.125  # km per √s, and km
LINES = pd.DataFrame({"transect": range(40), "effort": 10.0})
POINTS = pd.DataFrame({"transect": range(400), "effort": 1})


def bout_ends(means: np.ndarray, cv: float, cycles: int, rng) -> np.ndarray:
    """By (animal, bout), from its mean times at the surface and below. The first is up."""
    return np.cumsum(rng.gamma(cv**-2, np.tile(means, cycles) * cv**2), axis=1)


def bouts_ended(means: np.ndarray, cv: float, later: float, rng) -> np.ndarray:
    """By (moment, animal): at a moment after a long run-in, and so many seconds `later`."""
    ends, first = bout_ends(means, cv, 80, rng), rng.uniform(15, 25, len(means)) * means.sum(1)
    return np.array([(ends < moment[:, None]).sum(axis=1) for moment in (first, first + later)])


def tagged(means: np.ndarray, cv: float, rng) -> pd.DataFrame:
    """An hour and a half of each animal's bouts."""
    ends = np.minimum(bout_ends(means, cv, 300, rng), 5400)
    duration = np.diff(ends, prepend=0)
    tag, bout = np.nonzero(duration)
    return pd.DataFrame({"tag": tag, "surface": bout % 2 == 0, "duration": duration[tag, bout]})


def cameras(lag, fraction, cv, length, analysis, rng) -> tuple[bd.Model, float]:
    """Two cameras see every animal at the surface in the strip. The dive cycle is 110 s."""
    move, means = MOVEMENT * lag**0.5, 110 * np.array([[fraction, 1 - fraction]])
    reach = HALF_WIDTH + 5 * move
    start = rng.uniform([0, -reach], [length, reach], (rng.poisson(length * 2 * reach), 2))
    along, across = np.array([start, start + rng.normal(0, move, start.shape)]).transpose(2, 0, 1)
    is_up = bouts_ended(means.repeat(len(start), 0), cv, lag, rng) % 2 == 0
    seen = is_up & (abs(across) <= HALF_WIDTH) & (along >= 0) & (along <= length)
    data = pd.DataFrame({"position": along[seen], "camera": np.nonzero(seen)[0] + 1})
    flight = {"half_width": HALF_WIDTH, "lag": lag, "speed": "100 knots", "max_move": 5 * move}
    given = {"bout_cv": cv if analysis == "given" else None, "priors": {"dive_cycle": 110}}
    if analysis == "tags":
        given = {"bout_cv": "tags", "tags": tagged(means.repeat(4, 0), cv, rng)}
    return bd.LCE(data, length, units=KM, **flight, **given), 1.0


def aerial(window, cv, spread, analysis, rng) -> tuple[bd.Model, float]:
    """Two observers look at once. An animal's mean dive has this `spread` on the log scale."""

    def animals(count: int) -> np.ndarray:
        return np.array([54, 154]) * rng.lognormal(0, [0, spread], (count, 2))

    count = rng.poisson(3 * LINES["effort"].sum())
    before, after = bouts_ended(animals(count), cv, window, rng)
    distance = rng.uniform(0, 0.5, count)
    seen = (rng.logistic(size=(2, count)) < 2 - 8 * distance) & (
        (before % 2 == 0) | (after > before)
    )
    data = pd.DataFrame({"distance": distance, "seen1": seen[0], "seen2": seen[1]})
    data = data.assign(transect=rng.choice(len(LINES), count))[seen.any(axis=0)]
    formulas = {"detection": "~ distance"} | ({"dive_time": "~ (1 | tag)"} if spread else {})
    given = {"priors": {"surface_time": 54, "dive_time": 154}}
    if analysis != "published":
        given = {"tags": tagged(animals(20), cv, rng), "bout_cv": "tags"}
    given |= {} if analysis == "none" else {"time_in_view": window}
    given = {} if analysis == "none" else given
    arguments = {"effort": LINES, "units": KM, "independence": "full", "formulas": formulas}
    return bd.MRDS(data, 0.5, **arguments, **given), 3.0


def birds(rate, prompt, spread, analysis, rng) -> tuple[bd.Model, float]:
    """Ten-minute counts within 100 m. A bird's rate of song has this `spread` on the log scale."""
    count = rng.poisson(1.5 * np.pi * len(POINTS))
    distance = 100 * np.sqrt(rng.uniform(size=count))
    wait = rng.exponential(1 / (rate * rng.lognormal(0, spread, count)))
    wait *= rng.uniform(size=count) > prompt
    seen = (wait < 10) & (rng.uniform(size=count) < np.exp(-((distance / 50) ** 2) / 2))
    data = pd.DataFrame({"distance": distance, "interval": wait // 2 + 1})
    data = data.assign(transect=rng.choice(len(POINTS), count))[seen]
    given = {} if analysis == "none" else {"intervals": [0, 2, 4, 6, 8, 10]}
    given |= {"priors": {"prompt_fraction": bd.Prior("Beta", alpha=1, beta=2)}} if prompt else {}
    arguments = {
        "transect": "point",
        "key": "half_normal",
        "units": {"distance": "m", "area": "ha"},
    }
    return bd.MRDS(data, 100, effort=POINTS, **arguments, **given), 1.5


MODELS = {
    "LCE, bouts with a CV of 0.5, which is given": partial(cameras, 20, 0.5, 0.5, 1600, "given"),
    "The same, learnt from 4 tags": partial(cameras, 20, 0.5, 0.5, 1600, "tags"),
    "The same, taken as exponential (wrong)": partial(cameras, 20, 0.5, 0.5, 1600, "none"),
    "In view for 6 s, with published times": partial(aerial, 6, 0.5, 0, "published"),
    "In view for 30 s, with 20 tags that differ": partial(aerial, 30, 0.5, 0.4, "tags"),
    "In view for 70 s, with a CV of 2 taken as 1 (wrong)": partial(aerial, 70, 2, 0, "published"),
    "Birds that sing 0.2 times a minute": partial(birds, 0.2, 0, 0, "intervals"),
    "Birds at 0.3, of which 30% sing at once": partial(birds, 0.3, 0.3, 0, "intervals"),
    "Birds whose rates differ, with an SD of 1 (wrong)": partial(birds, 0.2, 0, 1, "intervals"),
}


@study
def models(surveys: int = 100) -> None:
    """Each model with its right form, and with a wrong one."""
    for name, run in MODELS.items():
        show(
            [
                {"Survey": name}
                | scored(
                    run, surveys * (3 if "20 tags" in name else 1) // (4 if "wrong" in name else 1)
                )
            ]
        )


@study
def lags(surveys: int = 6) -> None:
    """Two cameras with the shape of bouts given, and how often density is barely identified."""
    for fraction in (0.8, 0.3):
        for cv in (0.3, 0.5, 2):
            row = {"At the surface": f"{fraction:.0%}", "CV": cv}
            for lag in (5, 20, 55, 110, 248):
                run = partial(cameras, lag, fraction, cv, 8000, "given")
                found = scored(run, surveys, "barely identified")
                warned = "" if found["Warned"] == "0%" else f", {found['Warned']} warned"
                row[f"{lag} s"] = found["Bias"] + warned
            show([row])


@study
def speed() -> None:
    """The time of a refit with each argument, over that of one without."""
    rng, rows = np.random.default_rng(0), []
    pairs = {
        "intervals": [birds(0.2, 0, 0, each, rng)[0] for each in ("intervals", "none")],
        "time_in_view": [aerial(6, 0.5, 0, each, rng)[0] for each in ("published", "none")],
        "time_in_view, tags": [aerial(6, 0.5, 0, each, rng)[0] for each in ("tags", "none")],
    }
    times = {"surface_time": bd.Prior("Normal", mu=54, sigma=5), "dive_time": 154}
    tags = tagged(np.tile([54, 154], (8, 1)), 1, rng)
    for design in ("multi_observer", "unmatched"):
        for name, given in (("priors", {"priors": times}), ("tags", {"tags": tags})):
            pairs[f"{design}, {name}"] = [
                bd.example(design, time_in_view=6, **given),
                bd.example(design),
            ]
    for name, both in pairs.items():
        seconds = np.zeros((3, 2))
        for repeat, k in np.ndindex(seconds.shape):
            start = time.perf_counter()
            both[k].fit(seed=repeat, progressbar=False)
            seconds[repeat, k] = time.perf_counter() - start
        rows.append({"With": name, "Ratio": f"{np.divide(*seconds.min(axis=0)):.2f}"})
    show(rows)


UP, DOWN, CUE_RATE = 75.0, 300.0, 0.05  # seconds, and cues a second at the surface
LEVEL, SCALES, SHAPE = 0.6, (700.0, 570.0), 3.0
KNOWN = {"dive_cycle": UP + DOWN, "surface_fraction": UP / (UP + DOWN), "cue_rate": CUE_RATE}
ANIMALS, TAGS, TAGGED_DIVES = 40_000, 10, 300
LEAD_IN = 12_000.0  # seconds of diving before an animal comes into view, to forget its start
SHAPES = [(cv, family) for cv in (0.2, 0.5, 0.8, 1.0, 2.0) for family in ("gamma", "lognormal")]


def lengths(family: str, cv: float, shape: tuple[int, ...], rng: np.random.Generator):
    """Bouts at the surface and below in turn, along the last axis."""
    means = np.resize([UP, DOWN], shape[-1])
    if family == "gamma":
        return np.maximum(means * rng.gamma(cv**-2, cv**2, shape), 1e-6)
    variance = np.log1p(cv**2)
    return means * rng.lognormal(-variance / 2, np.sqrt(variance), shape)


def first_sightings(
    family: str, cv: float, observers: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Each observer's first sighting of each animal."""
    limit, speed = SEARCH["forward_limit"], SEARCH["speed"]
    bouts = lengths(family, cv, (ANIMALS, 200), rng)
    ends = bouts.cumsum(axis=1) - LEAD_IN * rng.uniform(0.5, 1, (ANIMALS, 1))
    assert (ends[:, -1] > limit / speed).all()
    begin, end = (np.clip(t[:, ::2], 0, limit / speed).ravel() for t in (ends - bouts, ends))
    bout = np.repeat(np.arange(len(begin)), rng.poisson(CUE_RATE * (end - begin)))
    animal = bout // 100
    x = rng.uniform(0, SEARCH["truncation"], ANIMALS)[animal]
    cues = pd.DataFrame({"object": animal, "x": x})
    cues["y"] = limit - speed * rng.uniform(begin[bout], end[bout])
    cues = cues.sort_values(["object", "y"], ascending=[True, False])
    names = [f"seen{j + 1}" for j in range(observers)]
    for name, scale in zip(names, SCALES, strict=False):
        hazard = LEVEL * (1 + (cues["x"] ** 2 + cues["y"] ** 2) / scale**2) ** (-SHAPE / 2)
        saw = (rng.uniform(size=len(cues)) < hazard).astype(int)
        cues[name] = saw * (saw.groupby(cues["object"]).cumsum() == 1)
    return cues[cues[names].any(axis=1)]


def tagged_dives(family: str, cv: float, rng: np.random.Generator) -> pd.DataFrame:
    duration = lengths(family, cv, (TAGS, 2 * TAGGED_DIVES), rng).ravel()
    tag = np.repeat(np.arange(TAGS), 2 * TAGGED_DIVES)
    return pd.DataFrame({"tag": tag, "surface": np.resize([1, 0], len(tag)), "duration": duration})


def bias_of_mle(cues: pd.DataFrame, **arguments) -> str:
    """Of the MLE of the number in the strip, from one start."""
    known = KNOWN if "seen2" in cues else KNOWN | {"level": LEVEL}
    model = bd.MMPP(cues, **SEARCH, priors=known, **arguments)._survey
    problem = Problem(model.parameters, model.likelihood)
    theta = problem.theta(problem._descend(problem.start))
    return f"{model.estimator.derive(theta[None], None)['n_covered'][0] / ANIMALS - 1:+.0%}"


@study
def regular_dives() -> None:
    """MMPP's bias when bouts are not exponential, from the MLE of one large survey in each row.

    The mean bouts and the cue rate are given. So is `level` for one observer, whose first
    sightings hardly identify it.
    """
    rows = []
    for observers, (cv, family) in itertools.product((1, 2), SHAPES):
        rng = np.random.default_rng([int(10 * cv), len(family), observers])
        cues = first_sightings(family, cv, observers, rng)
        row = {"Observers": observers, "CV": cv, "Bouts": family, "Exponential": bias_of_mle(cues)}
        row["`bout_cv` given"] = bias_of_mle(cues, bout_cv=cv)
        if cv > 0.6:  # below this, the tags give only the CV
            row['`"tags"`'] = bias_of_mle(cues, bout_cv="tags", tags=tagged_dives(family, cv, rng))
        rows.append(row)
    show(rows)


SURVEYS = 200
DIVING = {"dive_cycle": 300, "surface_fraction": 0.3, "cue_rate": 0.03}
HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [6.5, -0.2]}


def bouts(tags: int, cycles: int, sd: float, cv: float, rng: np.random.Generator) -> pd.DataFrame:
    """Gamma stays with this `cv`. Animals' dive cycles differ by `sd`, and records in length."""
    tag = np.repeat(np.arange(tags), 2 * rng.integers(cycles // 2, 3 * cycles // 2 + 1, tags))
    surface = np.arange(len(tag)) % 2 == 0
    cycle = DIVING["dive_cycle"] * np.exp(sd * rng.normal(size=tags))[tag]
    mean = cycle * np.where(surface, DIVING["surface_fraction"], 1 - DIVING["surface_fraction"])
    duration = rng.gamma(1 / cv**2, mean * cv**2) + 1e-6
    duration[np.diff(tag, append=tags) > 0] *= rng.uniform(size=tags)  # the last is cut short
    return pd.DataFrame({"tag": tag, "surface": surface, "duration": duration})


def as_cue_times(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The cues that those bouts hold."""
    duration = table["duration"].to_numpy()
    bout = np.repeat(table.index, rng.poisson(DIVING["cue_rate"] * duration * table["surface"]))
    time = np.cumsum(duration)[bout] - rng.uniform(size=len(bout)) * duration[bout]
    cues = pd.DataFrame({"tag": table["tag"].to_numpy()[bout], "time": time})
    return cues[cues.duplicated("tag", keep=False)]


def poisson_cues(survey: pd.DataFrame, rng: np.random.Generator) -> None:
    """CueHazard with equal animals, when their rates have this CV."""
    for tags, cues in ((4, 30), (10, 300)):
        for cv in (0.0, 0.3):
            alarms = 0
            for _ in range(SURVEYS):
                rate = 0.012 * np.exp(cv * rng.normal(size=(tags, 1)))
                time = rng.exponential(1 / rate, (tags, cues)).cumsum(axis=1).ravel()
                table = pd.DataFrame({"tag": np.repeat(range(tags), cues), "time": time})
                alarms += "are pooled" in repr(bd.CueHazard(survey, **SEARCH, tags=table))
            print(f"CueHazard, {tags} tags of {cues} cues, cv {cv}: {100 * alarms / SURVEYS:.1f}%")


@study
def pooled_tags() -> None:
    """How often pooled tags are warned of, when animals are alike and when they are not."""
    survey = bd.simulate("mmpp", DIVING | HAZARD | {"n_covered": 60}, seed=1, **SEARCH)
    rng = np.random.default_rng(1)
    for tags, cycles in ((4, 20), (8, 200)):
        for sd, cv in ((0, 1), (0.3, 1), (0, 2)):
            alarms = np.zeros(2)
            for _ in range(SURVEYS):
                table = bouts(tags, cycles, sd, cv, rng)
                for k, form in enumerate((table, as_cue_times(table, rng))):
                    alarms[k] += "are pooled" in repr(bd.MMPP(survey, **SEARCH, tags=form))
            of_bouts, of_cues = 100 * alarms / SURVEYS
            case = f"{tags} tags of {cycles} dives, sd {sd}, cv {cv}"
            print(f"{case}: bouts {of_bouts:.1f}%, cue times {of_cues:.1f}%", flush=True)
    poisson_cues(survey, np.random.default_rng(1))
