"""The bias of MMPP's abundance when bouts are not exponential, with and without `bout_cv`.

The simulator shares nothing with the package. Each row is the MLE of one large survey, so that
its bias is measured to about 2%. The mean bouts and the cue rate are given as known. So is `level`
for one observer, whose first sightings hardly identify it. Give 1 or 2 to run only that many
observers.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import SEARCH, show

import bayes_distance as bd
from bayes_distance.inference.optimiser import Problem

UP, DOWN, CUE_RATE = 75.0, 300.0, 0.05  # seconds, and cues a second at the surface
LEVEL, SCALES, SHAPE = 0.6, (700.0, 570.0), 3.0
KNOWN = {"dive_cycle": UP + DOWN, "surface_fraction": UP / (UP + DOWN), "cue_rate": CUE_RATE}
ANIMALS, TAGS, TAGGED_DIVES = 40_000, 10, 300
LEAD_IN = 12_000.0  # seconds of diving before an animal comes into view, to forget its start
CASES = [(cv, family) for cv in (0.2, 0.5, 0.8, 1.0, 2.0) for family in ("gamma", "lognormal")]


def lengths(family: str, cv: float, shape: tuple[int, ...], rng: np.random.Generator):
    """Bouts at the surface and below in turn, along the last axis."""
    means = np.resize([UP, DOWN], shape[-1])
    if family == "gamma":
        return np.maximum(means * rng.gamma(cv**-2, cv**2, shape), 1e-6)
    variance = np.log1p(cv**2)
    return means * rng.lognormal(-variance / 2, np.sqrt(variance), shape)


def survey(family: str, cv: float, observers: int, rng: np.random.Generator) -> pd.DataFrame:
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


def tags(family: str, cv: float, rng: np.random.Generator) -> pd.DataFrame:
    duration = lengths(family, cv, (TAGS, 2 * TAGGED_DIVES), rng).ravel()
    tag = np.repeat(np.arange(TAGS), 2 * TAGGED_DIVES)
    return pd.DataFrame({"tag": tag, "surface": np.resize([1, 0], len(tag)), "duration": duration})


def bias(cues: pd.DataFrame, **arguments) -> str:
    """Of the MLE of the number in the strip, from one start."""
    known = KNOWN if "seen2" in cues else KNOWN | {"level": LEVEL}
    model = bd.MMPP(cues, **SEARCH, priors=known, **arguments)._survey
    problem = Problem(model.parameters, model.likelihood)
    theta = problem.theta(problem._descend(problem.start))
    return f"{model.estimator.derive(theta[None], None)['n_covered'][0] / ANIMALS - 1:+.0%}"


def main(observers: int) -> None:
    rows = []
    for cv, family in CASES:
        rng = np.random.default_rng([int(10 * cv), len(family), observers])
        cues = survey(family, cv, observers, rng)
        row = {"CV": cv, "Bouts": family, "Exponential": bias(cues)}
        row["`bout_cv` given"] = bias(cues, bout_cv=cv)
        if cv > 0.6:  # below this, the tags give only the CV
            row['`"tags"`'] = bias(cues, bout_cv="tags", tags=tags(family, cv, rng))
        rows.append(row)
    show(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    for count in map(int, sys.argv[1:] or "12"):
        main(count)
