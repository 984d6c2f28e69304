"""Table 2 of Buckland, Laake and Borchers (2010): nine MLEs for each pair of stake observers.

Run it with `python benchmarks/stakes_aic.py path/to/stake77.csv`. docs/validation/ has the results.
"""

import itertools
import sys
import warnings

import numpy as np

import bayes_distance as bd

TRUTH = 150
FORMULAS = (
    "~ observer + distance",
    "~ observer * distance",
    "~ observer * (distance + I(distance^2))",
)
PUBLISHED = np.array(  # the model averages, for the pairs in order
    [
        *(134, 185, 172, 136, 133, 126, 140, 150, 133, 135, 162, 131, 132, 163),
        *(181, 155, 193, 153, 160, 144, 140, 148, 171, 144, 151, 164, 137, 212),
    ]
)


def averaged(path: str, first: int, second: int) -> tuple[float, float]:
    """One pair's model-averaged estimate, and its standard error."""
    columns = {"distance": "PD", "seen1": f"Obs{first}", "seen2": f"Obs{second}"}
    results = {
        f"{kind} {formula}": bd.MRDS(
            path, 20, columns=columns, independence=kind, formulas={"detection": formula}
        ).mle()
        for kind, formula in itertools.product(("full", "point", "limiting"), FORMULAS)
    }
    result = bd.compare(results)
    return float(result.estimates["n_covered"]), float(result.standard_errors["n_covered"])


def main() -> None:
    warnings.simplefilter("ignore", bd.SurveyWarning)
    pairs = list(itertools.combinations(range(1, 9), 2))
    estimate, error = np.array([averaged(sys.argv[1], *pair) for pair in pairs]).T
    for pair, ours, se, theirs in zip(pairs, estimate, error, PUBLISHED, strict=True):
        print(f"{pair}: {ours:.0f} (se {se:.0f}), published {theirs}")
    print(f"Mean {estimate.mean():.0f}, RMSE {np.sqrt(np.mean((estimate - TRUTH) ** 2)):.0f}")
    print(f"Within 5% of the published value: {(abs(estimate / PUBLISHED - 1) < 0.05).sum()}")
    print(f"Within 1.96 errors of the truth: {(abs(estimate - TRUTH) < 1.96 * error).sum()}")


if __name__ == "__main__":
    main()
