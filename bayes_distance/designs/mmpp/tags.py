"""The records of tagged animals, which join the likelihood: cue times, or bouts."""

from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.table import Table
from ..dives.bouts import Bouts
from ..tagging import CueTimes

type Tags = CueTimes | Bouts

_BOUT_COLUMNS = ("surface", "duration")


def holds_cues(table: Table, data_summary: DataSummary) -> bool:
    """Columns that the user named decide it. Otherwise times of cues come before bouts."""
    if any(name in table.columns and table.has(name) for name in _BOUT_COLUMNS):
        return False
    if table.has("time") or "time" in table.columns:
        if all(map(table.has, _BOUT_COLUMNS)):
            data_summary.warnings.append(
                f"{table.name}: each row is read as a cue at its 'time', though 'surface' and "
                "'duration' suggest bouts. If they are bouts, add columns={'time': None}. If "
                "not, add columns={'surface': None}."
            )
        return True
    if not any(map(table.has, _BOUT_COLUMNS)):
        raise InputError(
            f"{table.name}: there is no column 'time' for cues, nor 'surface' and 'duration' for "
            "bouts. Add them, or name yours, as in columns={'time': ...}. The columns are: "
            f"{', '.join(table.cells.columns[:30])}."
        )
    return False


def as_modelled(tags: Tags | None) -> object:
    """What the tags' likelihood is of, as plain values."""
    if isinstance(tags, Bouts):
        return [tags.surface.tolist(), tags.duration.tolist(), tags.bounds.tolist()]
    return None if tags is None else tags.gaps.tolist()
