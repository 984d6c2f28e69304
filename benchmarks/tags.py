"""How often pooled tags are warned of, when animals are alike and when they are not.

Run it with `python benchmarks/tags.py`. docs/validation/false-alarms.md gives the results.
"""

import warnings

import numpy as np
import pandas as pd
from common import SEARCH

import bayes_distance as bd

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


def main() -> None:
    warnings.simplefilter("ignore", bd.SurveyWarning)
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


if __name__ == "__main__":
    main()
