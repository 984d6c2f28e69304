"""Make the saved fits of the present format, which every later release must open.

    python tests/data/make_saved_fits.py

It makes only those that are missing, so a released one is never remade. Beside the fits it records
each one's total, which the tests compare with what a later release reads.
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


def with_field_errors():
    """Each observer's own distance, with a calibration and a gradient."""
    arguments = {"truncation": 100, "independence": "full", "errors": "lognormal"}
    values = {"detection_coef": [1.5, -0.3, -0.03], "distance_sd": 0.2, "n_covered": 120}
    rng = np.random.default_rng(0)
    true = rng.uniform(10, 100, 20)
    return bd.MRDS(
        bd.simulate("mrds", values, seed=1, **arguments).round(1),
        calibration=pd.DataFrame({"true": true, "recorded": true * rng.lognormal(0, 0.2, 20)}),
        gradient="movement",
        **arguments,
    )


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
        "field_errors": with_field_errors(),
        "unmatched": bd.example("unmatched", data=every(2, "dolphins")),
    }


def main():
    warnings.simplefilter("ignore", bd.SurveyWarning)  # so few draws never converge
    folder = HERE / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    listing = folder / "totals.json"
    totals = json.loads(listing.read_text("utf-8")) if listing.exists() else {}
    for name, model in models().items():
        if name in totals:
            continue
        fit = model.fit(10, tune=100, chains=2, seed=1, progressbar=False)
        fit.save(folder / f"{name}.nc")
        totals[name] = float(fit.abundance().loc["abundance", "median"].iloc[-1])
    listing.write_text(json.dumps(totals, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main()
