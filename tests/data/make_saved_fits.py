"""Make the saved fits of the present format, which every later release must open.

    python tests/data/make_saved_fits.py

Run it just before the release that brings a new format, and never for a released one. Beside the
fits it records each one's total, which the tests compare with what a later release reads.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayes_distance as bd
from bayes_distance.inference.storage import FORMAT_VERSION

HERE = Path(__file__).parent
DATA = HERE.parents[1] / "models" / "data"


def every(step, name):
    """A small part of an example's sightings."""
    table = pd.read_csv(DATA / f"simulated_{name}.csv")
    kept = table["object"] if "object" in table else table.index // 10
    return table[kept % step == 0]


def changed():
    model = bd.example("mrds", data=every(3, "seals"), independence="full")
    with model.pymc_model:
        pm.Normal("added")
    return model


def models():
    """One of each design, with the arguments that are hardest to save."""
    by_stratum = {"North": 0.5, "South": bd.Prior("Beta", mu=0.6, sigma=0.05)}
    bouts = pd.DataFrame({"tag": "A", "surface": [1, 0] * 10, "duration": [130, 260] * 10})
    cues = pd.DataFrame({"tag": "A", "time": np.arange(20) * 80})
    return {
        "mrds": bd.example(
            "mrds",
            data=every(3, "seals"),
            formulas={"detection": "~ observer + I(beaufort > 1):distance"},
            multipliers={"availability": by_stratum},
        ),
        "multi_observer": bd.example("multi_observer", data=every(5, "caribou"), latent="sampled"),
        "lce": bd.example("lce", data=every(5, "porpoises")),
        "mmpp": bd.example("mmpp", data=every(15, "minke_tracks"), formulas=None, tags=bouts),
        "cue_hazard": bd.example(
            "cue_hazard", data=every(15, "minke_cues"), formulas=None, priors=None, tags=cues
        ),
        "density": bd.example(
            "density",
            data=every(8, "shelf_dolphins"),
            effort=pd.read_csv(DATA / "simulated_shelf_segments.csv").assign(area=5000),
            formulas={"group_density": "~ s(depth, k=5) + year"},
        ),
        "changed": changed(),
    }


def main():
    warnings.simplefilter("ignore", bd.SurveyWarning)  # so few draws never converge
    folder = HERE / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    totals = {}
    for name, model in models().items():
        fit = model.fit(10, tune=100, chains=2, seed=1, progressbar=False)
        fit.save(folder / f"{name}.nc")
        totals[name] = float(fit.abundance().loc["abundance", "median"].iloc[-1])
    (folder / "totals.json").write_text(json.dumps(totals, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main()
