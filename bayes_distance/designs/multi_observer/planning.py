"""Planned surveys with a smaller or a larger team."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...data.columns import MOST_OBSERVERS, SEEN
from ...data.errors import whole_number
from ...data.table import Table, column_names
from ...data.thinning import with_all_effort
from ...survey.redesign import Redesign
from ...survey.survey import Survey

CHOICES = ("observers",)


def redesign(survey: Survey, changes: Mapping[str, Any]) -> Redesign:
    """A smaller team has the pilot's first observers. Any further observer is like its first."""
    simulated = {name: value for name, value in changes.items() if name not in CHOICES}
    team, table = list(survey.labels.observers), survey.inputs.data.unrecorded()
    given = changes.get("observers", len(team))
    count = whole_number("vary['observers']", given, 2, MOST_OBSERVERS)
    if count == len(team):
        return Redesign(simulated)
    columns = column_names(changes.get("columns", survey.spec.columns)) | {"on_watch": None}
    if table.has("detected"):
        data = _long_team(table, team, count)
    else:
        seen = [f"seen{name}" for name in team]
        watched = ~np.logical_and.reduce([table.blank(name) for name in seen[:count]])
        data = with_all_effort(table.cells, watched, table).copy()
        columns |= dict.fromkeys(seen[count:])
        for name in [name for name in SEEN if name not in seen][: max(count - len(team), 0)]:
            data[name] = data[table.require(seen[0])].array
            columns.pop(name, None)
    return Redesign(simulated | {"data": data, "columns": columns})


def _long_team(table: Table, team: list[str], count: int) -> pd.DataFrame:
    """The pilot's table without some observers' rows, or with copies of the first one's."""
    header, who = table.require("observer"), table.labels("observer", optional=True)
    names = team[:count] + [f"{team[0]} copy {k + 1}" for k in range(count - len(team))]
    cells = table.cells.assign(**{header: who})
    copies = [cells[who == team[0]].assign(**{header: name}) for name in names[len(team) :]]
    kept = with_all_effort(cells, ~np.isin(who, team[count:]), table)
    data = pd.concat([kept, *copies], ignore_index=True)
    return data.assign(**{header: pd.Categorical(data[header].where(data[header] != ""), names)})
