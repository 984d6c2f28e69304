"""Planned surveys with one observer in place of two."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...data.errors import InputError
from ...data.table import Columns, column_names, read_table
from ...data.thinning import with_all_effort
from ...survey.redesign import Redesign, without_observer
from ...survey.survey import Survey

CHOICES = ("observers",)
_OF_TWO = ("detection", "dependence")  # how the names of their parameters begin
_WHO_SAW = ("seen1", "seen2", "observer", "detected", "match")


def redesign(survey: Survey, changes: Mapping[str, Any]) -> Redesign:
    """Observer 1 alone is analysed with a key, as if nothing on the line were missed."""
    simulated = {name: value for name, value in changes.items() if name not in CHOICES}
    team = survey.labels.observers
    observers = changes.get("observers", len(team))
    if observers == len(team):
        return Redesign(simulated)
    if observers != 1:
        raise InputError(
            f"vary['observers']: {observers!r} cannot be planned from this MRDS model, which has "
            f"{len(team)}. Plan a larger team from a model of two observers or of MultiObserver."
        )

    def of_one[T](by_parameter: Mapping[str, T] | None) -> dict[str, T]:
        return {k: v for k, v in (by_parameter or {}).items() if not k.startswith(_OF_TWO)}

    columns = column_names(survey.spec.columns)
    analysed = {
        "independence": None,
        "configuration": "independent",
        "matches": None,
        "formulas": without_observer(of_one(survey.spec.formulas)),
        "priors": of_one(survey.spec.priors),
        "columns": {name: header for name, header in columns.items() if name not in _WHO_SAW},
    }
    return Redesign(simulated, analysed, partial(_of_first_observer, team[0], columns))


def _of_first_observer(
    first: str, columns: Columns, frame: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    table = read_table(frame, "data", columns)
    if table.has("seen1"):
        keep = table.flags("seen1", optional=True)
    else:
        is_first = table.labels("observer", optional=True) == first
        keep = is_first & table.flags("detected", optional=True)
    who = [header for name in _WHO_SAW for header in table.candidates(name)]
    return with_all_effort(frame, keep, table).drop(columns=who)
