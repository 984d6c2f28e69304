"""Times at which something was seen: seconds, times of day, or dates with times."""

import re

import numpy as np
import pandas as pd

from .arrays import Floats, Integers
from .table import Table

DAY = 86_400.0
_CLOCK = r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)"
_TIME_OF_DAY = re.compile(rf"(?:0 days )?{_CLOCK} ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_DATED = re.compile(rf"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}[T ]{_CLOCK}(Z|[+-][0-9:]+)?")


def is_time_of_day(table: Table, name: str, rows: Integers) -> bool:
    """Whether the column holds times with no date, which start again at midnight."""
    return any(_TIME_OF_DAY.fullmatch(text) for text in table.labels(name, rows[:1]))


def read_times(table: Table, name: str, rows: Integers) -> Floats:
    """A column in seconds: as it stands, since midnight, or since 1970. It must have one form."""
    texts = table.labels(name, rows)
    if not any(":" in text for text in texts):
        return table.numbers(name, rows)
    if is_time_of_day(table, name, rows):
        seconds = np.array([_since_midnight(text) for text in texts])
    else:
        dated = pd.Series([text if _DATED.fullmatch(text) else None for text in texts])
        moments = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
        seconds = (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    problem = (
        "'{cell}' cannot be read as a time like the column's others. Write them all as 14:05:09, "
        "or as 2024-06-30 14:05:09, or as seconds."
    )
    table.refuse(np.isnan(seconds), name, problem, rows)
    return seconds


def _since_midnight(text: str) -> float:
    match = _TIME_OF_DAY.fullmatch(text)
    if match is None or int(match[1]) > (12 if match[4] else 23):
        return np.nan
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))
