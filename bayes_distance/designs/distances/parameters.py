"""The logistic detection function that designs with matched sightings share."""

from ...parameters.blocks import Parameter
from ...parameters.priors import Prior


def detection_parameter(formula: str) -> Parameter:
    """`detection`, with this default formula. docs/mrds.md explains the priors."""
    return Parameter(
        "detection",
        "logit",
        Prior("Normal", mu=0, sigma=2),
        formula,
        vector=True,
        effect_sd=1.5,
        distance_mean=-3,
        distance_sd=4,
    )
