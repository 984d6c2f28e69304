"""`bd.plan` beside studies with full fits. docs/validation/validation-designs.md holds the results.

python benchmarks/planning.py accuracy [runs] [design ...]
python benchmarks/planning.py speed [runs]
"""

import resource
import subprocess
import sys
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from common import ROOT, show

import bayes_distance as bd
from bayes_distance.analysis import EXAMPLES, parse_analysis
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.sampler import SamplerSettings, sample_layout
from bayes_distance.workflow.planning import runs as planned

EFFORT = {"mmpp": 0.2, "cue_hazard": 0.2, "density": 0.3}  # so that full fits are affordable
FULL_DRAWS = 400


def full_fit(survey, count: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """The sampler of `fit`, with one chain."""
    layout = Layout(survey.parameters, survey.likelihood)
    settings = SamplerSettings(count, 300, 1, int(rng.integers(2**31)), 0.85, 1)
    points = sample_layout(layout, settings, False)[0][0]
    return survey.parameters.theta_of_raw(layout.raw(points)[0]), True


def both_ways(design: str, runs: int) -> dict[str, object]:
    """Each simulated survey is analysed quickly, and again with a full fit."""
    values = parse_analysis(ROOT / "models" / f"{design}.toml").values
    quickly, found = planned._analyse, []

    def analyse(survey, rng):
        quick = quickly(survey, rng)
        with mock.patch.multiple(planned, approximate_draws=full_fit, DRAWS=FULL_DRAWS):
            found.append((quick, quickly(survey, rng)))
        return quick

    vary = {"effort": [EFFORT.get(design, 1)]}
    with mock.patch.object(planned, "_analyse", analyse):
        bd.plan(bd.example(design), values, vary, runs=runs, progressbar=False)
    quick, full = zip(*found, strict=True)
    cv = [np.array([each.total.std() / each.total.mean() for each in way]) for way in (quick, full)]
    error = (cv[0] - cv[1]).std(ddof=1) / np.sqrt(len(found)) / cv[1].mean()
    shift = np.mean([np.log(np.median(a.total) / np.median(b.total)) for a, b in found])
    decline = np.exp(-2.8 * cv[1].mean())  # so that the power is near a half, where errors show
    return {
        "Example": design,
        "Surveys": len(found),
        "CV, plan": f"{cv[0].mean():.3f}",
        "CV, full fits": f"{cv[1].mean():.3f}",
        "Ratio": f"{cv[0].mean() / cv[1].mean():.2f} ± {error:.2f}",
        "Shift in the median": f"{shift:+.1%}",
        "Power, plan": f"{power(quick, decline):.2f}",
        "Power, full fits": f"{power(full, decline):.2f}",
        "Needed the sampler": f"{np.mean([each.is_sampled for each in quick]):.0%}",
    }


def power(estimates: tuple[planned.Estimate, ...], ratio: float) -> float:
    """Over every pair of surveys, with the second one's total multiplied by `ratio`."""
    later = [planned.Estimate(each.total * ratio, each.outside, 0, False) for each in estimates]
    return np.mean(
        [
            planned.probability_of_decline(first, second) > 0.975
            for i, first in enumerate(estimates)
            for j, second in enumerate(later)
            if i != j
        ]
    )


def speed(runs: int) -> None:
    """Processor time for three levels of effort, over that of the README's command."""

    def of_children() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command = [sys.executable, "-m", "bayes_distance", "fit", ROOT / "models/mrds.toml", "--quiet"]
    fit = bd.example("mrds").fit(seed=1, progressbar=False)  # this also fills the cache
    before = of_children()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    of_command, start = of_children() - before, time.process_time()
    result = bd.plan(fit, vary={"effort": [1, 2, 4]}, runs=runs, progressbar=False)
    of_plan = (time.process_time() - start) * 200 / runs
    with pd.option_context("display.width", 120):
        print(result)
    print(f"The command: {of_command:.1f} s. 3 × 200 runs: {of_plan:.0f} s, from 3 × {runs}.")
    print(f"The ratio is {of_plan / of_command:.1f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    if sys.argv[1] == "speed":
        speed(count)
    else:
        show([both_ways(design, count) for design in sys.argv[3:] or EXAMPLES])
