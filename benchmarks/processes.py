"""Time whole runs of Python, from process start."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from common import ROOT, SHARED

_ANALYSES = {
    "Stakes (MRDS)": """
        design = "mrds"
        data = "SHARED/stake77.csv"
        truncation = 20
        columns = {distance = "PD", seen1 = "Obs1", seen2 = "Obs3"}
    """,
    "Golf tees, covariates (MRDS)": """
        design = "mrds"
        data = "SHARED/tees_detections.csv"
        effort = ["SHARED/tees_obs.csv", "SHARED/tees_samples.csv", "SHARED/tees_regions.csv"]
        truncation = 4
        key = "half_normal"
        units = {distance = "m", effort = "m", area = "m2"}
        [formulas]
        detection = "~ distance + size + sex + exposure"
        key_scale = "~ sex"
    """,
    "Porpoises (LCE)": """
        design = "lce"
        data = "SHARED/porpoise.csv"
        length = 1100
        half_width = 0.125
        lag = 248
        speed = 0.0514444
        max_move = 1.875
        priors = {dive_cycle = 110}
    """,
}


@dataclass(frozen=True)
class Run:
    """A process's time and standard output."""

    seconds: float
    output: str


def analysis_files(folder: Path, checkout: Path = ROOT) -> dict[str, Path]:
    """The surveys that are timed. Those on third-party data are written in `folder`."""
    files = {"README example (MRDS)": checkout / "models" / "mrds.toml"}
    for k, (label, text) in enumerate(_ANALYSES.items() if SHARED.exists() else ()):
        files[label] = folder / f"{k}.toml"
        files[label].write_text(text.replace("SHARED", SHARED.as_posix()))
    files["870 whales (MMPP)"] = checkout / "models" / "mmpp.toml"
    files["870 whales (CueHazard)"] = checkout / "models" / "cue_hazard.toml"
    return files


def fit_command(file: Path) -> list[str]:
    """Python's arguments for `bayes-distance fit`."""
    return ["-m", "bayes_distance", "fit", str(file), "--seed", "1", "--quiet"]


def run(arguments: list[str], cache: Path | None = None, checkout: Path = ROOT) -> Run:
    """Run Python on the package in `checkout`, with its compiled code in `cache` if given."""
    environment = os.environ | {"PYTHONPATH": f"{checkout}{os.pathsep}{ROOT / 'benchmarks'}"}
    if cache is not None:
        environment["NUMBA_CACHE_DIR"] = str(cache / "numba")
        environment["PYTENSOR_FLAGS"] = f"base_compiledir={cache}"
    start = time.perf_counter()
    command = [sys.executable, *arguments]
    child = subprocess.Popen(command, cwd=checkout, env=environment, stdout=subprocess.PIPE)
    output = child.stdout.read().decode()
    if child.wait():
        raise SystemExit(f"{arguments} failed")
    return Run(time.perf_counter() - start, output)
