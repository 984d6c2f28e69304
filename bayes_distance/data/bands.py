"""Bands of distance that a table gives by label or code, and a last band with no end."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .arrays import Floats
from .errors import InputError, suggest
from .forms import with_bands
from .table import COMMA, POINT, Table, as_text, natural_order
from .units import Units

_NUMBER = r"([0-9]+(?:\.[0-9]+)?) ?[a-z]*"
_BETWEEN = re.compile(rf"[(\[]?{_NUMBER} ?(?:-|–|—|to|_|,|;) ?<?{_NUMBER}[)\]]?")
_BELOW = re.compile(rf"(?:<=?|≤|under|less than|up to) ?{_NUMBER}")
_BEYOND = re.compile(rf"(?:>=?|≥|over|beyond|more than) ?{_NUMBER}|{_NUMBER} ?\+ ?[a-z]*")
_INFINITE = ("inf", "+inf", "infinity", "∞")


def read_bands(bins: object, units: Units) -> dict[str, tuple[float, float]]:
    """Each band's limits by its label, from the nearest out. Bands given by edges are numbered.

    Labels may share a band. One whose limits are None, or false in an analysis file, has none.
    """
    if not isinstance(bins, Mapping):
        listed = list(bins) if np.iterable(bins) and not isinstance(bins, str) else []
        bins = {str(k): listed[k - 1 : k + 1] for k in range(1, len(listed))}
    bands = {
        as_text(label): _limits(label, given, units)
        for label, given in bins.items()
        if given is not None and given is not False
    }
    if len({*bands.values()}) < 2 or any(begin >= end for begin, end in bands.values()):
        raise InputError("bins: give the edges of at least two bins, in rising order.")
    labels = sorted(bands, key=bands.__getitem__)
    for near, far in zip(labels, labels[1:], strict=False):
        follows = math.isclose(bands[near][1], bands[far][0], rel_tol=1e-9)
        if not follows and bands[near] != bands[far]:
            raise InputError(
                f"bins: '{near}' ends at {bands[near][1]:g}, but '{far}' starts at "
                f"{bands[far][0]:g}. Let each band start where the one before it ends, and list "
                "those with no sightings too."
            )
    return {label: bands[label] for label in labels}


def _limits(label: object, given: object, units: Units) -> tuple[float, float]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(
            f"bins: {label!r} is given {given!r}. Give its two limits, such as (0, 10), with None "
            "or inf for a last band that has no end. To leave a label out, give None alone."
        )
    begin, end = given
    is_open = end is None or as_text(end).casefold() in _INFINITE
    return (
        units.quantity(begin, "length", "bins", zero=True),
        math.inf if is_open else units.quantity(end, "length", "bins", zero=True),
    )


def with_labelled_bands(table: Table, bins: Mapping[str, object], units: Units) -> Table:
    """The table with the limits of the band that each row's `distance` names."""
    labels, bands = table.labels("distance", optional=True), read_bands(bins, units)
    band = pd.Index(list(bands)).get_indexer(labels)
    unknown = ~pd.Index(labels).isin(["", *map(as_text, bins)])
    if unknown.any():
        problem = "'{cell}' is not in `bins`. Correct it, or add it there: None leaves it out. "
        table.refuse(unknown, "distance", problem + suggest(labels[unknown][0], bands))
    return with_bands(table, np.array([*bands.values(), (np.nan, np.nan)])[band])


def band_of(frame: pd.DataFrame, bands: Floats) -> np.ndarray:
    """For each row of a simulated table, its position in `bands`, or -1 if it is no sighting."""
    distance = frame["distance"].to_numpy(dtype=float)
    return np.where(np.isnan(distance), -1, np.searchsorted(bands[:, 0], distance, "right") - 1)


def with_open_ends_blank(table: Table) -> Table:
    """The table with any `distend` of Inf left blank, which is how an open band is held."""
    header = table.unrecorded().require("distend")
    ends = table.text(header)
    is_open = np.isin([end.casefold() for end in ends], _INFINITE)
    if not is_open.any():
        return table
    blanked = table.with_cells(table.cells.assign(**{header: np.where(is_open, "", ends)}))
    blanked.read_as = table.read_as
    return blanked


def refuse_unlisted_labels(table: Table, edges: Floats | None) -> None:
    """Refuse a `distance` that names bands, and show the `bins` that would read it."""
    header = table.unrecorded().require("distance")
    if table.cells[header].dtype.kind in "fiu":
        return
    texts = [text for text in pd.unique(table.text(header)) if text]
    if any(POINT.fullmatch(text) or COMMA.fullmatch(text) for text in texts) or not texts:
        return
    labels = natural_order(texts)
    bands = _written_limits(labels)
    if bands is None and edges is None:
        return
    example = "{'A': (0, 10), 'B': (10, 25), ...}" if bands is None else repr(bands)
    raise InputError(
        f"{table.name}, column '{header}': it holds labels such as '{labels[0]}', and not numbers. "
        f"If they are bands, give each one's limits in the distance unit, as in bins={example}."
    )


def _written_limits(labels: list[str]) -> dict[str, tuple[float, float | None]] | None:
    """The limits that labels such as '11-25 m' and '>50' spell out, if they all do."""
    found: dict[str, tuple[float, float]] = {}
    for label in labels:
        if match := _BETWEEN.fullmatch(label.casefold()):
            found[label] = float(match[1]), float(match[2])
        elif match := _BELOW.fullmatch(label.casefold()):
            found[label] = 0, float(match[1])
        elif match := _BEYOND.fullmatch(label.casefold()):
            found[label] = float(match[1] or match[2]), math.inf
        else:
            return None
    bands: dict[str, tuple[float, float | None]] = {}
    previous = -math.inf
    for label, (begin, end) in sorted(found.items(), key=lambda item: item[1]):
        begin = previous if 0 < begin - previous <= 1 else begin  # as in 0-10, 11-25
        bands[label], previous = (_tidy(begin), None if end == math.inf else _tidy(end)), end
    return bands


def _tidy(number: float) -> float:
    return int(number) if number == int(number) else number
