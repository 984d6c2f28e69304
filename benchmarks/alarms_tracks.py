"""How often each warning about tracks is raised, on clean surveys and on faulty ones.

Run it with `python benchmarks/alarms_tracks.py`. docs/validation/false-alarms.md gives the results.
"""

from collections.abc import Callable
from warnings import simplefilter

import numpy as np
import pandas as pd
from common import BOUTS, POLAR, SEARCH, show

import bayes_distance as bd
from bayes_distance.data.table import read_table
from bayes_distance.data.tracks import Tracks, read_tracks
from bayes_distance.designs.cue_hazard.trials import count_trials, trial_warnings
from bayes_distance.designs.mmpp.lines import Following, protocol_warnings
from bayes_distance.designs.tracks.grid import SearchGrid
from bayes_distance.designs.tracks.reading import select

SURVEYS = 200
SIZES = (20, 150)
GRID = SearchGrid(SEARCH["truncation"], SEARCH["forward_limit"], False, 1.0, 1.0)

type Change = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
type Alarm = Callable[[pd.DataFrame], bool]


def pool(design: str, values: dict, **arguments: object) -> pd.DataFrame:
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


def main() -> None:
    simplefilter("ignore", bd.SurveyWarning)
    same = pool("mmpp", BOUTS, resightings="same")
    certain = pool("mmpp", BOUTS, resightings="certain")
    same_stopped = pool("mmpp", BOUTS, resightings="same", until="both_seen")
    certain_stopped = pool("mmpp", BOUTS, resightings="certain", until="both_seen")
    trials = pool("cue_hazard", POLAR | {"scale_coef": [6.54, -0.16]}, priors={"cue_rate": 0.012})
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


if __name__ == "__main__":
    main()
