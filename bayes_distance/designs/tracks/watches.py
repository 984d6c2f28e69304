"""Who was on watch, when a density model's table of transects says so and the cues do not."""

import dataclasses

import numpy as np

from ...data.effort import read_effort
from ...data.table import Table
from ...data.tracks import read_watch
from ...survey.inputs import Inputs


def with_transects_watch(inputs: Inputs, placeholders: bool) -> Inputs:
    """The same inputs, with `on_watch` copied from each transect to its cues."""
    data, tables = inputs.data, inputs.effort_tables
    source = next((table for table in tables if table.has("on_watch")), None)
    if source is None or data.has("on_watch") or not source.has("effort"):
        return inputs
    header = source.require("on_watch")
    effort = read_effort(_with(data, {header: ""}), tables, inputs.units, True, [], True)
    assert effort is not None and effort.seen_on is not None
    problem = f"this row is on no transect, so its watch is unknown. Link it, or add '{header}'."
    data.refuse(effort.seen_on < 0, None, problem)
    rows = next(at for table, at in effort.sources if table is source)[effort.seen_on]
    watch = read_watch(source, rows)
    columns = {header: source.labels("on_watch", rows)}
    if placeholders:  # these stand for cues that all who were on watch saw
        columns |= {data.require(f"seen{j + 1}"): watch[:, j] for j in (0, 1)}
    return dataclasses.replace(inputs, data=_with(data, columns))


def _with(table: Table, columns: dict[str, str] | dict[str, np.ndarray]) -> Table:
    return table.with_cells(table.cells.assign(**columns))
