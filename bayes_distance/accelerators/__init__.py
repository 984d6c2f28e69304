"""Hand-written code that stands in for the commonest graphs. Only the builder imports it.

Each accelerator is a subclass of a design. Where it covers the model, its methods give the same
outputs as the design's graphs, sooner. Elsewhere they are the design's own.
"""

import os
from typing import Any

from ..survey.design import Design
from .cue_hazard import FastCueHazard
from .mmpp import FastMMPP
from .multi_observer import FastMultiObserver

SWITCH = "BAYES_DISTANCE_ACCELERATORS"  # the environment variable that, at 0, turns them off
_ACCELERATORS = (FastMultiObserver, FastMMPP, FastCueHazard)


def accelerated(design: type[Design[Any]]) -> type[Design[Any]]:
    """The design's accelerator if it has one, and otherwise the design."""
    if os.environ.get(SWITCH) == "0":
        return design
    return next((each for each in _ACCELERATORS if design in each.__bases__), design)
