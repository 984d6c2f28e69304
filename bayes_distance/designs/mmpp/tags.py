"""The records of tagged animals, which join the likelihood: cue times, or bouts."""

from collections.abc import Mapping

import numpy as np

from ...data.arrays import Floats
from ...data.errors import InputError
from ...data.formatting import number
from ...data.summary import DataSummary
from ...data.table import Table
from ...data.units import Units
from ...kernels.bouts import bouts_log_likelihood
from ...kernels.chains import tag_log_likelihood
from ..tracks.breaks import break_warnings
from ..tracks.tagging import CueTimes, read_cue_times, review_cue_times, tag_of_entry, time_warnings
from .bouts import Bouts, read_bouts

type Tags = CueTimes | Bouts

OF_BOUTS = ("dive_cycle", "surface_fraction", "surface_time", "dive_time")  # what bouts inform
_BOUT_COLUMNS = ("surface", "duration")


def read_tags(
    table: Table, wanted: Mapping[str, bool], units: Units, states: int, data_summary: DataSummary
) -> Tags:
    """The tags in whichever form the table has, and the `wanted` covariates (True for a factor)."""
    if not _holds_bouts(table):
        if all(map(table.has, _BOUT_COLUMNS)):
            data_summary.warnings.append(
                f"{table.name}: each row is read as a cue at its 'time', though 'surface' and "
                "'duration' suggest bouts. If they are bouts, add columns={'time': None}. If "
                "not, add columns={'surface': None}."
            )
        cues = read_cue_times(table, wanted)
        review_cue_times(cues, table.name, data_summary)
        return cues
    if states != 2:
        raise InputError(
            f"{table.name}: bouts at the surface and below need states=2, not {states}. Change "
            "`states`, or give the times of cues."
        )
    bouts = read_bouts(table, wanted, units)
    data_summary.counts |= {"tags": len(bouts.labels), "tagged bouts": len(bouts.duration)}
    up, down = map(number, bouts.pooled_means)
    data_summary.notes.append(
        f"Tagged bouts average {up} s at the surface and {down} s below. Each tag's last bout is "
        "taken as cut short. Bouts say nothing of cue_rate."
    )
    data_summary.warnings += time_warnings(table.name, bouts.duration, "bouts")
    for state, what in ((bouts.surface, "bout at the surface"), (~bouts.surface, "dive")):
        tag, seconds = tag_of_entry(bouts.bounds)[state], bouts.duration[state]
        data_summary.warnings += break_warnings(table.name, bouts.labels, tag, seconds, what)
    return bouts


def _holds_bouts(table: Table) -> bool:
    """Columns that the user named decide it. Otherwise times of cues come first."""
    if any(name in table.columns and table.has(name) for name in _BOUT_COLUMNS):
        return True
    if table.has("time") or "time" in table.columns:
        return False
    if not any(map(table.has, _BOUT_COLUMNS)):
        raise InputError(
            f"{table.name}: there is no column 'time' for cues, nor 'surface' and 'duration' for "
            "bouts. Add them, or name yours, as in columns={'time': ...}. The columns are: "
            f"{', '.join(table.cells.columns[:30])}."
        )
    return True


def as_modelled(tags: Tags | None) -> object:
    """What the tags' likelihood is of, as plain values."""
    if isinstance(tags, Bouts):
        return [tags.surface.tolist(), tags.duration.tolist(), tags.bounds.tolist()]
    return None if tags is None else tags.gaps.tolist()


def tags_alone(tags: Tags, eta: Floats, states: int) -> tuple[float, Floats]:
    """The tags' log-likelihood and its gradient, given their chains by (tag, parameter)."""
    value, gradient = 0.0, np.zeros(eta.shape)
    for tag in range(len(eta)):
        if isinstance(tags, Bouts):
            value += bouts_log_likelihood(eta[tag], tags.totals[tag], gradient[tag])
        else:
            gaps = tags.gaps[tags.bounds[tag] : tags.bounds[tag + 1]]
            value += tag_log_likelihood(eta[tag], states, gaps, gradient[tag])
    return value, gradient
