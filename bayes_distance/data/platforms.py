"""The signs that tracks have a row for each platform's sighting, if `columns` does not say so."""

import re

import numpy as np

from .animals import Labelled
from .columns import words
from .occasions import combined, is_constant_within, transect_headers
from .table import Table

_PLATFORM = re.compile(r"(obs(erver)? )?(platform|team|station|deck)( ?(id|no|code|name))?")
_OBSERVER = re.compile(r"(observer|obs|seen by|sighted by)( ?(id|code|name))?")


def _remedy(header: str) -> str:
    return (
        f"If these are two platforms, give columns={{'observer': '{header}'}}, or give each cue "
        "one row, with the columns 'seen1' and 'seen2'. If they are all one team, give "
        "columns={'observer': None}."
    )


def check_platform_rows(table: Table, cues: Labelled, warnings: list[str]) -> None:
    """Refuse one observer's tracks if an animal or a cue has rows from different platforms."""
    if table.has("seen2") or "observer" in table.ignored or not len(cues.row):
        return
    quiet = table.unrecorded()
    places = [quiet.labels(name, cues.row, optional=True) for name in transect_headers(quiet)]
    transect = combined(np.zeros(len(cues.row)), *places)
    for header in table.cells.columns.drop_duplicates(keep=False):
        is_platform = _PLATFORM.fullmatch(words(header)) is not None
        is_observer = _OBSERVER.fullmatch(words(header)) or header in table.candidates("observer")
        if not is_platform and not is_observer:
            continue
        who = table.text(header)[cues.row]
        known = who != ""
        group = cues.animal
        if len(set(group)) == len(group):  # with no tracks, a duplicate is a cue's position again
            group = combined(transect, cues.x, cues.y)
        pairs = np.unique(combined(group, who)[known], return_index=True)[1]
        shared = np.bincount(group[known][pairs], minlength=group.max() + 1)[group] > 1
        problem = (
            f"this animal has rows with different values of '{header}', as if each platform's "
            f"sighting had its own row. They would be fitted as one observer's. {_remedy(header)}"
        )
        table.refuse(shared, None, problem, cues.row)
        if is_platform and not is_constant_within(who[known], transect[known]):
            warnings.append(
                f"{table.name}: '{header}' differs within a transect, but all rows are fitted as "
                f"one observer's. An animal that two platforms saw is counted twice. "
                f"{_remedy(header)}"
            )
