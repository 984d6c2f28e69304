"""Put each row of the data on its transect, by its own labels or through a table of links."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .errors import InputError, plural
from .table import Table

WHOLE_REGION = "Region"
UNLINKED = -1


def is_links(table: Table, tables: Sequence[Table]) -> bool:
    """Whether one of the `tables` of `effort` links objects to transects.

    It may repeat their effort, if another table lists them.
    """
    if not (table.has("object") and table.has("transect")):
        return False
    return not table.has("effort") or any(t.has("effort") and not t.has("object") for t in tables)


def without_links(tables: Sequence[Table]) -> list[Table] | None:
    """`effort` for another set of sightings, since links name those of one survey."""
    return [table for table in tables if not is_links(table, tables)] or None


def links_another_survey(links: Table, data: Table) -> bool:
    """Whether `data` is a whole flat file, as a simulated survey is, that `links` contradicts."""
    if not all(map(data.has, ("object", "transect", "effort"))):
        return False
    names = ["object", *(n for n in ("stratum", "transect") if data.has(n) and links.has(n))]
    own = label_keys(*(data.labels(name, optional=True) for name in names))
    listed = label_keys(*(links.labels(name) for name in names))
    is_listed = pd.Index(data.labels("object", optional=True)).isin(links.labels("object"))
    return bool(not is_listed.any() or (is_listed & ~own.isin(listed)).any())


def label_keys(*labels: np.ndarray) -> pd.Index:
    """An index with a tuple of labels for each row."""
    return pd.Index(list(zip(*labels, strict=True)), tupleize_cols=False, dtype=object)


def look_up(source: Table, name: str, keys: pd.Index, wanted: pd.Index, user: Table) -> np.ndarray:
    """For each of `user`'s rows, its row in `source`."""
    at = keys.get_indexer(wanted)
    if (at < 0).any():
        row = int(np.argmax(at < 0))
        raise InputError(
            f"{user.place(row)}: {name} '{'/'.join(wanted[row])}' is not in {source.name}. "
            "Correct the label, or add it there."
        )
    return np.asarray(at)


def take_linked(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`values[at]`, with `UNLINKED` kept as it is."""
    taken = np.full(len(at), UNLINKED)
    taken[at != UNLINKED] = values[at[at != UNLINKED]]
    return taken


def _transect_of_rows(
    user: Table,
    transects: Table,
    strata: np.ndarray,
    labels: np.ndarray,
    visits: Mapping[str, np.ndarray],
    optional: bool = False,
) -> np.ndarray:
    """For each row of `user`, its row in the table of transects, or -1 if that is `optional`."""
    if not user.has("transect") and transects.has("transect") and len(transects) > 1:
        user.require("transect")
    parts = [(labels, user.labels("transect", optional=optional))] if user.has("transect") else []
    if user.has("stratum") and len(set(strata) - {WHOLE_REGION}) > 0:
        parts.insert(0, (strata, user.labels("stratum", optional=optional)))
    for name, ours in visits.items():
        if user.has(name):
            parts.append((ours, user.labels(name, optional=optional)))
            user.read_as[user.require(name)] = "occasion"
        elif not optional and label_keys(strata, labels).has_duplicates:
            raise InputError(
                f"{user.name}: {transects.name} lists a transect for each '{name}', so its label "
                f"alone does not say which visit is meant. Add a column '{name}'."
            )
    if not parts and len(transects) == 1:
        return np.zeros(len(user), dtype=int)
    keys = label_keys(*(ours for ours, _ in parts))
    if not parts or keys.has_duplicates:
        if optional:
            return np.full(len(user), UNLINKED)
        raise InputError(
            f"{user.name}: the transect labels in {transects.name} restart in each stratum, so a "
            "label alone does not say which is meant. Add a stratum column."
        )
    wanted = label_keys(*(theirs for _, theirs in parts))
    if optional:
        return np.asarray(keys.get_indexer(wanted))
    return look_up(transects, "transect", keys, wanted, user)


def link_of_rows(data: Table, links: Table, subset: bool, warnings: list[str]) -> np.ndarray:
    """For each row of `data`, its row in the table of links, or `UNLINKED`."""
    listed = pd.Index(links.labels("object"))
    links.refuse(listed.duplicated(), "object", "object {cell} is listed twice. Keep one row.")
    # A row that only records a transect has no object, and needs no link.
    objects = data.labels("object", optional=data.has("transect"))
    at = np.asarray(listed.get_indexer(objects))
    unlinked = (at == UNLINKED) & (objects != "")
    left_out = pd.unique(objects[unlinked])
    if not len(left_out):
        return at
    if not subset or (at == UNLINKED).all():
        problem = f"object '{{cell}}' is not in {links.name}. Correct the label, or add it there."
        data.refuse(unlinked, "object", problem)
    warning = (
        f"{links.name} does not link {plural(len(left_out), 'object')} of {data.name}, such as "
        f"'{left_out[0]}'. They shape detection, but only the linked ones are counted. To count "
        "them all, add them to the links."
    )
    strays = listed.difference(pd.Index(objects))
    if len(strays):
        warning += f" It also lists '{strays[0]}', which is not in the data: check the labels."
    warnings.append(warning)
    return at


def require_same_effort(table: Table, transects: Table, row_of: np.ndarray) -> None:
    """Refuse a table that repeats the effort of `transects` wrongly. `row_of` is by its row."""
    if table.has("effort"):
        own = table.numbers("effort", optional=True)
        differs = ~np.isclose(own, transects.numbers("effort")[row_of], rtol=1e-9, atol=0)
        problem = (
            f"{{cell}} differs from {transects.name}. Give each transect one effort, which is "
            "that of one occasion, or else the sum over its visits."
        )
        table.refuse(differs & ~np.isnan(own) & (row_of != UNLINKED), "effort", problem)


def place_rows(
    data: Table,
    linked: Mapping[str, Table],
    strata: np.ndarray,
    labels: np.ndarray,
    visits: Mapping[str, np.ndarray],
    subset: bool,
    warnings: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The row in the table of transects that each row of `data` counts on, and was seen on."""
    transects, links = linked["transects"], linked.get("links")
    if links is None:
        at = _transect_of_rows(data, transects, strata, labels, visits)
        return at, at
    link = link_of_rows(data, links, subset, warnings)
    of_link = _transect_of_rows(links, transects, strata, labels, visits)
    require_same_effort(links, transects, of_link)
    counts_on = take_linked(of_link, link)
    if not data.has("transect"):
        return counts_on, counts_on
    own = _transect_of_rows(data, transects, strata, labels, visits, optional=True)
    differs = (counts_on != UNLINKED) & (own != UNLINKED) & (own != counts_on)
    problem = f"{links.name} puts this object on another transect. Correct one of the two."
    data.refuse(differs, "transect", problem)
    nameless = data.blank("object")  # these cannot be linked, so their own labels must do
    problem = f"this row has no object, and no transect of {transects.name}. Give it one of them."
    data.refuse(nameless & (own == UNLINKED), None, problem)
    seen_on = np.where(counts_on == UNLINKED, own, counts_on)
    return np.where(nameless, own, counts_on), seen_on
