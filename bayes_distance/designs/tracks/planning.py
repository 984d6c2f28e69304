"""Planned surveys of tracks, with a second platform for some, all or none of the effort."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...data.errors import InputError, is_number, whole_number
from ...data.table import Columns, column_names
from ...survey.redesign import Redesign, without_observer
from ...survey.survey import Survey
from .masking import mask_table

CHOICES = ("observers", "double_platform")


def redesign(survey: Survey, changes: Mapping[str, Any]) -> Redesign:
    """Both platforms are simulated throughout, and the second is then masked."""
    simulated = {name: value for name, value in changes.items() if name not in CHOICES}
    if len(simulated) == len(changes):
        return Redesign(simulated)
    share = changes.get("double_platform", 1)
    if not is_number(share) or not 0 <= share <= 1:
        raise InputError(f"vary['double_platform']: {share!r} is not a share from 0 to 1.")
    if whole_number("vary['observers']", changes.get("observers", 2), 1, 2) == 1:
        share = 0
    if len(survey.labels.observers) < 2:
        if share:
            raise InputError(
                "the pilot has one platform, so it says nothing of a second. Plan from a model of "
                "two, with `values`."
            )
        return Redesign(simulated)

    columns = column_names(changes.get("columns", survey.spec.columns))
    simulated["columns"] = {**columns, "on_watch": None}
    columns = {name: header for name, header in columns.items() if name != "on_watch"}
    effort = [
        table.with_cells(table.cells.drop(columns=table.candidates("on_watch")))
        for table in survey.inputs.effort_tables
    ]
    analysed: dict[str, Any] = {"columns": columns, "effort": effort or None}
    trials = changes.get("trials", getattr(survey.spec, "trials", None))
    if trials == "outcome":  # a platform can be masked only if its own sightings have rows
        simulated["trials"], analysed["trials"] = "recorded", trials
        columns["duplicate"] = None
    if not share:
        analysed["formulas"] = without_observer(survey.spec.formulas)
        analysed["configuration"] = "independent"
    return Redesign(simulated, analysed, partial(_masked, 1 - share, columns))


def _masked(
    share: float, columns: Columns, frame: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    return mask_table(frame, share, "2", rng, columns, [])
