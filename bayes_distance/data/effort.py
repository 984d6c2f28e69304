"""Transects and strata, from a flat file or from linked tables."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError, plural, suggest
from .table import Table, natural_order
from .units import Units

WHOLE_REGION = "Region"
UNLINKED = -1


@dataclass
class Effort:
    """The transects of a survey, in the order of their labels.

    `length` is in the distance unit, or counts visits at points. `area` is in the area unit, and
    is None where only density can be reported. `sources` holds the tables that can give a
    transect's covariates, each with the row for every transect.

    `of_row` is the transect that each row of the data counts on: `UNLINKED` (-1) if a table of
    links leaves the row out. `seen_on` is the same, but keeps an unlinked row's transect where
    the data name one.
    """

    strata: list[str]
    labels: np.ndarray
    stratum: np.ndarray
    length: np.ndarray
    given: np.ndarray
    area: np.ndarray | None
    of_row: np.ndarray
    sources: list[tuple[Table, np.ndarray]] = field(default_factory=list)
    seen_on: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def names(self) -> np.ndarray:
        """A label for each transect that is unique even if labels restart in each stratum."""
        if len(set(self.labels)) == len(self):
            return self.labels
        pairs = zip(self.stratum, self.labels, strict=True)
        return np.array([f"{self.strata[s]}/{label}" for s, label in pairs], dtype=object)

    def flat(self, sightings: pd.DataFrame, transect: np.ndarray) -> pd.DataFrame:
        """`sightings` as a flat file, with a row of blanks for each transect that has none."""
        empty = np.setdiff1d(np.arange(len(self)), transect)
        at = np.concatenate([transect, empty]).astype(int)
        frame = sightings.reset_index(drop=True).reindex(range(len(at)))
        if self.strata != [WHOLE_REGION] or "stratum" not in frame:  # it may be a covariate
            frame["stratum"] = np.array(self.strata, dtype=object)[self.stratum[at]]
        frame["transect"] = self.labels[at]
        frame["effort"] = self.given[at]
        if self.area is not None:
            frame["area"] = self.area[self.stratum[at]]
        return frame


def _labels(table: Table, name: str, default: str) -> np.ndarray:
    return table.labels(name) if table.has(name) else np.full(len(table), default, dtype=object)


def _keys(*labels: np.ndarray) -> pd.Index:
    return pd.Index(list(zip(*labels, strict=True)), tupleize_cols=False, dtype=object)


def constant_within(
    table: Table, name: str, values: Any, group: np.ndarray, rows: np.ndarray, what: str, fix: str
) -> None:
    """Refuse a column whose `values` (at `rows`) differ within a group."""
    codes = pd.factorize(values)[0]
    _, first, inverse = np.unique(group, return_index=True, return_inverse=True)
    bad = codes != codes[first][inverse]
    if bad.any():
        at = int(np.argmax(bad))
        other = first[inverse[at]]
        for row in (at, other):
            if pd.isna(values[row]) or values[row] == "":
                raise InputError(
                    f"{table.place(rows[row], name)}: the cell is empty, but another row of the "
                    f"same {what} has a value. {fix}"
                )
        raise InputError(
            f"{table.place(rows[at], name)}: {values[at]} differs from {values[other]} in row "
            f"{table.cells.index[rows[other]]}, which is the same {what}. {fix}"
        )


def is_links(table: Table) -> bool:
    """Whether a table of `effort` links objects to transects."""
    return table.has("object") and table.has("transect") and not table.has("effort")


def _links_another_survey(links: Table, data: Table) -> bool:
    """Whether `data` is a whole flat file, as a simulated survey is, that `links` contradicts."""
    if not all(map(data.has, ("object", "transect", "effort"))):
        return False
    names = ["object", *(n for n in ("stratum", "transect") if data.has(n) and links.has(n))]
    own = _keys(*(data.labels(name, optional=True) for name in names))
    listed = _keys(*(links.labels(name) for name in names))
    is_listed = pd.Index(data.labels("object", optional=True)).isin(links.labels("object"))
    return bool(not is_listed.any() or (is_listed & ~own.isin(listed)).any())


def _sort_tables(tables: Sequence[Table]) -> dict[str, Table]:
    """Tell the linked tables apart by their columns."""
    found: dict[str, Table] = {}
    for table in tables:
        if table.has("effort"):
            kind = "transects"
        elif is_links(table):
            kind = "links"
        elif table.has("transect"):
            kind = table.require("effort")
        elif table.has("stratum") or table.has("area"):
            kind = "strata"
        else:
            raise InputError(
                f"{table.name}: this table of `effort` has no column that links it to the survey. "
                "It needs transect and effort, or stratum and area, or object and transect."
            )
        if kind in found:
            raise InputError(
                f"effort: {found[kind].name} and {table.name} both list {kind}. Join them into one."
            )
        found[kind] = table
    return found


def _lookup(source: Table, name: str, keys: pd.Index, wanted: pd.Index, user: Table) -> np.ndarray:
    """For each of `user`'s rows, its row in `source`."""
    at = keys.get_indexer(wanted)
    if (at < 0).any():
        row = int(np.argmax(at < 0))
        raise InputError(
            f"{user.place(row)}: {name} '{'/'.join(wanted[row])}' is not in {source.name}. "
            "Correct the label, or add it there."
        )
    return np.asarray(at)


def _transect_of_rows(
    user: Table, transects: Table, strata: np.ndarray, labels: np.ndarray, optional: bool = False
) -> np.ndarray:
    """For each row of `user`, its row in the table of transects, or -1 if that is `optional`."""
    if not user.has("transect") and transects.has("transect") and len(transects) > 1:
        user.require("transect")
    parts = [(labels, user.labels("transect", optional=optional))] if user.has("transect") else []
    if user.has("stratum") and len(set(strata) - {WHOLE_REGION}) > 0:
        parts.insert(0, (strata, user.labels("stratum", optional=optional)))
    if not parts and len(transects) == 1:
        return np.zeros(len(user), dtype=int)
    keys = _keys(*(ours for ours, _ in parts))
    if not parts or keys.has_duplicates:
        if optional:
            return np.full(len(user), UNLINKED)
        raise InputError(
            f"{user.name}: the transect labels in {transects.name} restart in each stratum, so a "
            "label alone does not say which is meant. Add a stratum column."
        )
    wanted = _keys(*(theirs for _, theirs in parts))
    if optional:
        return np.asarray(keys.get_indexer(wanted))
    return _lookup(transects, "transect", keys, wanted, user)


def _link_of_rows(data: Table, links: Table, subset: bool, cautions: list[str]) -> np.ndarray:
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
    caution = (
        f"{links.name} does not link {plural(len(left_out), 'object')} of {data.name}, such as "
        f"'{left_out[0]}'. They shape detection, but only the linked ones are counted. To count "
        "them all, add them to the links."
    )
    strays = listed.difference(pd.Index(objects))
    if len(strays):
        caution += f" It also lists '{strays[0]}', which is not in the data: check the labels."
    cautions.append(caution)
    return at


def _place_rows(
    data: Table,
    linked: Mapping[str, Table],
    strata: np.ndarray,
    labels: np.ndarray,
    subset: bool,
    cautions: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The row in the table of transects that each row of `data` counts on, and was seen on."""
    transects, links = linked["transects"], linked.get("links")
    if links is None:
        at = _transect_of_rows(data, transects, strata, labels)
        return at, at
    link = _link_of_rows(data, links, subset, cautions)
    counts_on = _take(_transect_of_rows(links, transects, strata, labels), link)
    if not data.has("transect"):
        return counts_on, counts_on
    own = _transect_of_rows(data, transects, strata, labels, optional=True)
    differs = (counts_on != UNLINKED) & (own != UNLINKED) & (own != counts_on)
    problem = f"{links.name} puts this object on another transect. Correct one of the two."
    data.refuse(differs, "transect", problem)
    nameless = data.blank("object")  # these cannot be linked, so their own labels must do
    problem = f"this row has no object, and no transect of {transects.name}. Give it one of them."
    data.refuse(nameless & (own == UNLINKED), None, problem)
    seen_on = np.where(counts_on == UNLINKED, own, counts_on)
    return np.where(nameless, own, counts_on), seen_on


def _take(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`values[at]`, with `UNLINKED` kept as it is."""
    taken = np.full(len(at), UNLINKED)
    taken[at != UNLINKED] = values[at[at != UNLINKED]]
    return taken


def _areas(tables: list[tuple[Table, np.ndarray]], strata: list[str]) -> np.ndarray | None:
    """Each stratum's area, from whichever tables have one. They must agree.

    Each table comes with its rows' strata. Rows whose stratum is '' are passed over.
    """
    area = None
    for table, labels in tables:
        if not table.has("area") or not len(table):
            continue
        rows = np.flatnonzero(labels != "")
        values = table.numbers("area", rows, optional=True)
        if np.isnan(values).all():
            continue
        table.refuse(values < 0, "area", "{cell} is negative. Give the stratum's area.", rows)
        if (values > 0).any():
            problem = "the cell is empty, though others give areas. Fill in the stratum's area."
            table.refuse(np.isnan(values), "area", problem, rows)
        values = np.nan_to_num(values)
        index = pd.Index(strata).get_indexer(labels[rows])
        fix = "Give each stratum one area, and a stratum column if there are several."
        constant_within(table, "area", values, index, rows, "stratum", fix)
        if values.any():
            problem = "this stratum has no area, though others do. Give all of the areas, or none."
            table.refuse(values == 0, "area", problem, rows)
        if area is None:
            area = np.zeros(len(strata))
            area[index] = values
        problem = "{cell} is not the area that another table gives this stratum. Keep one of them."
        table.refuse(~np.isclose(area[index], values, rtol=1e-9, atol=0), "area", problem, rows)
    return area if area is not None and area.all() else None


def read_effort(
    data: Table,
    tables: Sequence[Table],
    units: Units,
    lines: bool,
    cautions: list[str],
    subset: bool = False,
) -> Effort | None:
    """The survey's effort, or None if it has none.

    With `subset`, a table of links may leave sightings out, and the caller must expect `UNLINKED`.
    """
    linked = _sort_tables(tables)
    if "links" in linked and _links_another_survey(linked["links"], data):
        cautions.append(
            f"{linked.pop('links').name} does not agree with the transects in {data.name}, so it "
            "is not used and every sighting is counted. Correct the links, or leave them out."
        )
    transects = linked.get("transects", data)
    for table, name in itertools.product(tables, ("size", "on_watch")):
        if table.has(name) and not data.has(name):
            raise InputError(
                f"{table.name}: '{name}' is read from {data.name} alone. Move the column there."
            )
    if "effort" in data.ignored and not tables:
        return None
    if not transects.has("effort"):
        for table in [data, *tables]:
            if table is not data or (data.has("area") and np.nansum(_areas_given(data)) > 0):
                raise InputError(
                    f"{table.name}: there are areas or transects, but no column 'effort'. Add it "
                    "(line length, or visits to a point), name yours with columns={'effort': ...}, "
                    "or remove the areas to estimate for the covered strip alone."
                )
        return None
    if not len(transects):
        raise InputError(f"{transects.name}: the table has no rows. List the transects.")
    units.require("distance", "the survey has effort")
    factor = units.effort_factor() if lines else 1.0
    regions = linked.get("strata")
    strata = _labels(transects, "stratum", WHOLE_REGION)
    if not transects.has("stratum"):
        for table in [data, *tables]:
            named = set(table.labels("stratum")) if table.has("stratum") else set()
            if len(named) > 1:
                raise InputError(
                    f"{transects.name}: {table.name} has several strata, but this table does not "
                    "say which one each transect is in. Add a stratum column."
                )
            strata[:] = named.pop() if named else strata
    if transects is data and not data.has("transect"):
        if not lines:
            data.require("transect")
        cautions.append(
            f"{data.name} has effort but no transect column, so each stratum is taken to be one "
            "transect. If there are several of equal length, abundance is that many times too "
            "high: name their column with columns={'transect': ...}."
        )
    labels = _labels(transects, "transect", "1")
    given = transects.positive("effort")
    group = pd.factorize(_keys(strata, labels))[0]
    fix = "Give each transect one effort, summed over its visits."
    if transects is data:
        constant_within(data, "effort", given, group, np.arange(len(data)), "transect", fix)
        row_of = seen_row = np.arange(len(data))
        if "links" in linked:
            link = _link_of_rows(data, linked["links"], subset, cautions)
            row_of = np.where((link == UNLINKED) & ~data.blank("object"), UNLINKED, seen_row)
    else:
        repeated = pd.Index(group).duplicated()
        transects.refuse(repeated, "effort", f"this transect is listed twice. {fix}")
        row_of, seen_row = _place_rows(data, linked, strata, labels, subset, cautions)
        if data.has("effort"):
            rows = np.flatnonzero(row_of != UNLINKED)
            own = data.numbers("effort", rows)
            differs = ~np.isclose(own, given[row_of[rows]], rtol=1e-9, atol=0)
            data.refuse(differs, "effort", f"{{cell}} differs from {transects.name}. {fix}", rows)

    names = natural_order(strata)
    first = np.unique(group, return_index=True)[1]
    stratum = pd.Index(names).get_indexer(strata[first])
    rank = pd.Index(natural_order(labels[first])).get_indexer(labels[first])
    order = np.lexsort((rank, stratum))
    first, stratum = first[order], stratum[order]
    sources = [] if transects is data else [(transects, first)]
    with_areas = [(transects, strata)]
    if transects is not data:
        with_areas.append((data, np.where(row_of == UNLINKED, "", strata[row_of])))
    if regions is not None:
        listed = _labels(regions, "stratum", names[0])
        keys = _keys(listed)
        regions.refuse(keys.duplicated(), None, "this stratum is listed twice. Keep one row.")
        problem = "this stratum has no transects, so nothing is known of it. Remove the row."
        regions.refuse(pd.Index(names).get_indexer(listed) < 0, None, problem)
        at = _lookup(regions, "stratum", keys, _keys(strata), transects)
        sources.append((regions, at[first]))
        with_areas.insert(0, (regions, listed))
    area = _areas(with_areas, names)
    if area is not None:
        units.require("area", "the survey has areas")
    transect = np.argsort(order)[group]
    return Effort(
        strata=names,
        labels=labels[first],
        stratum=stratum,
        length=given[first] * factor,
        given=given[first],
        area=area,
        of_row=_take(transect, row_of),
        sources=sources,
        seen_on=_take(transect, seen_row),
    )


def _areas_given(data: Table) -> np.ndarray:
    """The area column as numbers. A column of place names called 'area' is a covariate."""
    labels = data.unrecorded().labels("area", optional=True)
    return pd.to_numeric(labels, errors="coerce").astype(float)


def read_covariates(
    wanted: Mapping[str, bool], data: Table, rows: np.ndarray, effort: Effort | None
) -> pd.DataFrame:
    """The `wanted` columns (True for a factor) at `rows`, from the data or its effort tables."""
    sources = [(data, rows)]
    if effort is None:
        return gather_covariates(wanted, sources, None, None)
    transect = (effort.of_row if effort.seen_on is None else effort.seen_on)[rows]
    sources += [(table, at[transect]) for table, at in effort.sources]
    if not (transect == UNLINKED).any():
        return gather_covariates(wanted, sources, effort, transect)
    for name in wanted:
        of_transect = name in ("stratum", "transect") or any(t.has(name) for t, _ in sources)
        if of_transect and not data.has(name):
            problem = (
                f"this sighting is linked to no transect, so its '{name}' is unknown. Link it, or "
                f"add '{name}' to this table."
            )
            data.refuse(transect == UNLINKED, None, problem, rows)
    return gather_covariates(wanted, sources, None, None)


def gather_covariates(
    wanted: Mapping[str, bool],
    sources: Sequence[tuple[Table, np.ndarray]],
    effort: Effort | None,
    transect: np.ndarray | None,
) -> pd.DataFrame:
    """Each `wanted` column from the first of `sources` that has it."""
    frame = pd.DataFrame(index=range(len(sources[0][1] if transect is None else transect)))
    for name, factor in wanted.items():
        # A name that `columns` turns off is an ordinary header, which is found in any letter case.
        sought = name.upper() if name in sources[0][0].ignored else name
        table, rows = next(((t, at) for t, at in sources if t.has(sought)), (None, None))
        role = next(
            (
                ours
                for ours in ("stratum", "transect")
                if sought == ours
                or (table is not None and table.header(ours) == table.header(sought))
            ),
            None,
        )
        if role and effort is not None:
            strata = np.array(effort.strata, dtype=object)[effort.stratum]
            labels = (strata if role == "stratum" else effort.names)[transect]
            frame[name] = pd.Categorical(labels, categories=natural_order(labels))
        elif table is not None and rows is not None:
            frame[name] = table.covariate(sought, rows, factor or role is not None)
        else:
            headers = [header for table, _ in sources for header in table.cells.columns]
            places = " or ".join(table.name for table, _ in sources)
            raise InputError(
                f"formulas: there is no column '{name}' in {places}. {suggest(name, headers)}"
            )
    return frame
