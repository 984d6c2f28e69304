"""The plots that show detection, the gradient and the recorded distances apart."""

import numpy as np

from ...data.arrays import Floats
from ...survey.records import Curves
from .spread import Spread

RECORDED = "p_recorded"  # the density of records, on the scale of a detection function


def with_field_curves(
    curves: dict[str, Curves], spread: Spread | None, locations: Floats | None
) -> dict[str, Curves]:
    """A design's `curves`, whose predictions give `RECORDED` and, with a `spread`, "gradient"."""
    detection = curves["detection"]
    detection.lines = {RECORDED: "Expected sightings, scaled"} | detection.lines
    detection.caption = (
        "Detection at each true distance, over a histogram of the recorded distances. The "
        "histogram should follow the expected sightings, which allow for the field errors."
    )
    if spread is not None:
        curves["gradient"] = Curves(
            "distance",
            detection.grid,
            detection.x_label,
            "Density, relative to the strip's mean",
            {"gradient": "Fitted gradient"},
            data=locations,
            bins=np.linspace(spread.left, spread.right, 13),
            radial=spread.radial,
            data_label="Locations, scaled",
            caption="How the density of animals changes with distance, apart from detection.",
        )
    return curves
