"""Simulated detections as a table that the same arguments can read."""

import numpy as np
import pandas as pd

from ...data.arrays import Integers
from ...survey.inputs import Inputs
from .line import Line


def on_transects(
    frame: pd.DataFrame, transect: Integers, survey: Line, length: object
) -> tuple[pd.DataFrame, Integers]:
    """A flat file and each row's transect. With the argument `length`, nothing is added."""
    if length is not None:
        return frame, transect
    without_detections = np.setdiff1d(np.arange(len(survey.effort)), transect)
    return survey.effort.flat(frame, transect), np.concatenate([transect, without_detections])


def with_transect_covariates(
    frame: pd.DataFrame, transect: Integers, survey: Line, inputs: Inputs
) -> pd.DataFrame:
    """`frame`, with the covariates that the table of sections does not give."""
    cells, sections = survey.cells, inputs.others.get("sections")
    first_cell = np.searchsorted(cells.transect, transect)
    for name, covariate in cells.covariates.items():
        in_sections = sections is not None and sections.has(str(name))
        if name not in frame and not in_sections:
            frame[name] = covariate.array[first_cell]
    return frame
