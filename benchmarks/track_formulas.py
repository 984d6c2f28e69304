"""The cost of the formulas of tracks, beside their accelerators. Times are CPU times.

Point NUMBA_CACHE_DIR at an empty folder to include the compiling of the recursion itself.
"""

import time
from collections.abc import Callable

import pytensor
import pytensor.tensor as pt
from common import show

import bayes_distance as bd


def power(x, y, level, scale, shape):
    return level * (1 + (x**2 + y**2) / scale**2) ** (-shape / 2)


PRIORS = {
    "level": bd.Prior("Beta", alpha=2, beta=2),
    "scale": bd.Prior("LogNormal", mu=6.5, sigma=1),
    "shape": bd.Prior("Gamma", mu=3, sigma=1),
}
OWN = {"hazard": bd.Curve(power, PRIORS)}
EIGHT_PHASES = {"bout_cv": 8**-0.5}
FOLLOWED = {"resightings": "same", "until": "abeam"}
POWER = {"hazard": "inverse_power"}
CASES = {  # the example, its arguments, and the change that calls for the formula
    "MMPP, a user's hazard": ("mmpp", {}, OWN),
    "The same, watched to abeam": ("mmpp", FOLLOWED, OWN),
    "MMPP, 8 phases each": ("mmpp", {}, EIGHT_PHASES),
    "The same, watched to abeam ": ("mmpp", FOLLOWED, EIGHT_PHASES),
    "MMPP, 25 phases each": ("mmpp", {}, {"bout_cv": 0.2}),
    "CueHazard, a user's hazard": ("cue_hazard", POWER, OWN),
}


def cpu_seconds(function: Callable[[], object], calls: int = 30) -> float:
    """The best of seven timings."""
    timings = []
    for _ in range(7):
        start = time.process_time()
        for _ in range(calls):
            function()
        timings.append((time.process_time() - start) / calls)
    return min(timings)


def middle(model: bd.Model):
    parameters = model._survey.parameters
    return parameters.theta_of_raw(parameters.median_raw())


def gradient(model: bd.Model) -> tuple[float, float]:
    """The seconds to compile, and those of one gradient."""
    likelihood, theta, start = model._survey.likelihood, middle(model), time.process_time()
    likelihood.compiled()
    likelihood.value_and_gradient(theta)
    return time.process_time() - start, cpu_seconds(lambda: likelihood.value_and_gradient(theta))


def cost_of_esw(design: str) -> float:
    """A gradient with a term in esw, over one without."""
    model, theta = bd.example(design), pt.dvector()
    survey, at = model._survey, middle(model)
    plain = survey.likelihood.tensor(theta)
    term = pt.log(survey.estimator.detectability.figure_tensors(theta)["esw"].sum())
    functions = [
        pytensor.function([theta], [total, pytensor.grad(total, theta)], mode="NUMBA")
        for total in (plain + term, plain)
    ]
    with_term, without = (cpu_seconds(lambda each=each: each(at)) for each in functions)
    return with_term / without


def main() -> None:
    rows = []
    for name, (design, arguments, change) in CASES.items():
        fast = gradient(bd.example(design, **arguments))[1]
        compiling, slow = gradient(bd.example(design, **arguments | change))
        rows.append(
            {
                "Model": name,
                "Built in (µs)": f"{1e6 * fast:.0f}",
                "Formula (µs)": f"{1e6 * slow:.0f}",
                "Ratio": f"{slow / fast:.1f}",
                "Compiling (s)": f"{compiling:.0f}",
            }
        )
    show(rows)
    designs = ("mmpp", "cue_hazard")
    show([{"Design": name, "With a term in esw": f"{cost_of_esw(name):.1f}"} for name in designs])


if __name__ == "__main__":
    main()
