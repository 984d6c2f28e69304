"""The memory for fitting and comparing 100,000 sightings: `python benchmarks/large.py`."""

import resource
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import show, simulated

import bayes_distance as bd

VALUES = {"detection_coef": [2, -0.3, -4, 0.5], "n_covered": 150_000}


def main(folder: Path) -> None:
    """Each step's time, and the process's peak memory so far."""
    rows, start = [], time.perf_counter()

    def done(step: str) -> None:
        nonlocal start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        took, start = time.perf_counter() - start, time.perf_counter()
        rows.append({"Step": step, "Time (s)": f"{took:.0f}", "Peak (MiB)": f"{peak:.0f}"})

    model = simulated(
        bd.MRDS,
        VALUES,
        covariates=pd.DataFrame({"sea": range(5)}) / 4,
        truncation=1,
        independence="full",
        formulas={"detection": "~ observer + distance + sea"},
    )
    fit = model.fit(seed=1, progressbar=False)
    done(f"Fit {fit.idata['log_likelihood'].sizes['observation']:,} sightings")
    fit.save(folder / "fit.nc")
    again = bd.load(folder / "fit.nc")
    done("Save and load")
    again.sensitivity()
    done("`sensitivity`")
    bd.compare({"fitted": fit, "loaded": again})
    done("`compare` of two fits")
    show(rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
