"""Transects and strata, from a flat file or from linked tables."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .columns import MEASURED
from .empty_transects import omission_warnings
from .errors import InputError, suggest
from .links import (
    UNLINKED,
    WHOLE_REGION,
    is_links,
    label_keys,
    link_of_rows,
    links_another_survey,
    look_up,
    place_rows,
    require_same_effort,
    take_linked,
)
from .occasions import Occasions, combined
from .repeats import (
    by_transect,
    describe_occasions,
    identifying_labels,
    missing_row_warnings,
    occasion_remedy,
    undeclared_warnings,
)
from .table import Table, natural_order
from .units import Units, unit_size


@dataclass
class Effort:
    """The transects of a survey, in the order of their labels.

    `length` is in the distance unit, or counts visits at points. `area` is in the area unit, and
    is None where only density can be reported. `sources` holds the tables that can give a
    transect's covariates, each with the row for every transect.

    `of_row` is the transect that each row of the data counts on: `UNLINKED` (-1) if a table of
    links leaves the row out. `seen_on` is the same, but keeps an unlinked row's transect where
    the data name one.

    A line that was searched on several `occasions` counts as a transect on each of them. `carried`
    holds further columns that describe transects, which a simulated flat file must repeat.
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
    occasions: Occasions = field(default_factory=Occasions)
    carried: dict[str, np.ndarray] = field(default_factory=dict)
    first_row: np.ndarray | None = None  # where each transect is first listed in its table

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def table_order(self) -> np.ndarray:
        """For each transect, a number that rises in the order in which they were listed."""
        return np.arange(len(self)) if self.first_row is None else self.first_row

    @property
    def visits(self) -> Mapping[str, np.ndarray]:
        """The columns that tell a line's occasions apart, each with a label for every transect."""
        return self.occasions.columns if self.occasions.identify else {}

    @cached_property
    def line(self) -> np.ndarray:
        """For each transect, a number that the visits to one line or point share."""
        return combined(self.stratum, self.labels)

    def lines_by_stratum(self, chosen: np.ndarray | None = None) -> np.ndarray:
        """How many different lines or points the `chosen` transects are, in each stratum."""
        at = np.arange(len(self)) if chosen is None else np.flatnonzero(chosen)
        first = at[np.unique(self.line[at], return_index=True)[1]]
        return np.bincount(self.stratum[first], minlength=len(self.strata))

    @property
    def names(self) -> np.ndarray:
        """A label for each transect that is unique even if labels restart in each stratum."""
        parts = zip(self.places, *self.visits.values(), strict=True)
        return np.array(["/".join(each) for each in parts], dtype=object)

    @property
    def places(self) -> np.ndarray:
        """As `names`, but the `visits` to one transect share a label."""
        if len(set(self.labels)) == len(set(zip(self.stratum, self.labels, strict=True))):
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
        frame = frame.assign(**{k: v[at] for k, v in {**self.visits, **self.carried}.items()})
        if self.visits and not self.occasions.declared:
            return frame  # a flat file would pool the visits, so the table of transects is needed
        frame["effort"] = self.given[at]
        if self.area is not None:
            frame["area"] = self.area[self.stratum[at]]
        return frame


def _labels(table: Table, name: str, default: str) -> np.ndarray:
    return table.labels(name) if table.has(name) else np.full(len(table), default, dtype=object)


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
            f"{table.row_label(rows[other])}, which is the same {what}. {fix}"
        )


def _if_written_once(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each group's value on all of its rows, if no group has it on more than one."""
    by_group = pd.Series(values).groupby(group)
    return by_group.transform("first").to_numpy() if by_group.count().max() == 1 else values


def _sort_tables(tables: Sequence[Table]) -> dict[str, Table]:
    """Tell the linked tables apart by their columns."""
    found: dict[str, Table] = {}
    for table in tables:
        if is_links(table, tables):
            kind = "links"
        elif table.has("effort"):
            kind = "transects"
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


def _areas(tables: list[tuple[Table, np.ndarray]], strata: list[str]) -> np.ndarray | None:
    """Each stratum's area, from whichever tables have one. They must agree.

    Each table comes with its rows' strata. Rows whose stratum is '' are passed over.
    """
    area = None
    for table, labels in tables:
        if not table.has("area") or not len(table):
            continue
        rows = np.flatnonzero(labels != "")
        values = _if_written_once(table.numbers("area", rows, optional=True), labels[rows])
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
    warnings: list[str],
    subset: bool = False,
    teams: bool = False,
) -> Effort | None:
    """The survey's effort, or None if it has none.

    With `subset`, a table of links may leave sightings out, and the caller must expect `UNLINKED`.
    With `teams`, the caller reads the column `on_watch` of the table of transects.
    """
    linked = _sort_tables(tables)
    if "links" in linked and "frequency" in data.lists:
        raise InputError(
            f"{linked['links'].name}: links name single sightings, and with a 'frequency' a row is "
            f"several. Give {data.name} a column 'transect', and leave the links out."
        )
    if "links" in linked and links_another_survey(linked["links"], data):
        warnings.append(
            f"{linked.pop('links').name} does not agree with the transects in {data.name}, so it "
            "is not used and every sighting is counted. Correct the links, or leave them out."
        )
    transects = linked.get("transects", data)
    for table, name in itertools.product(tables, ["size"] if teams else ["size", "on_watch"]):
        if table.has(name) and not data.has(name):
            raise InputError(
                f"{table.name}: '{name}' is read from {data.name} alone. Move the column "
                "there, or rename it if it is something else."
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
    warnings += _unit_warnings(transects, units) if lines else []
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
        warnings.append(
            f"{data.name} has effort but no transect column, so each stratum is taken to be one "
            "transect. If there are several of equal length, abundance is that many times too "
            "high: name their column with columns={'transect': ...}."
        )
    labels = _labels(transects, "transect", "1")
    visits = identifying_labels(transects, combined(strata, labels), transects is data)
    group = combined(strata, labels, *visits.values())
    written = transects.numbers("effort", optional=True)
    transects.read_blanks_as("effort", np.arange(len(group)), _if_written_once(written, group))
    given = transects.positive("effort")
    fix = "Give each transect one effort, summed over its visits."
    if visits:
        fix = "Give each transect one effort for each occasion."
    if transects is data:
        if len(set(combined(group, given))) > len(set(group)):
            remedy = f"{fix} {occasion_remedy(data, group)}"
            constant_within(data, "effort", given, group, np.arange(len(data)), "transect", remedy)
        row_of = seen_row = np.arange(len(data))
        if "links" in linked:
            link = link_of_rows(data, linked["links"], subset, warnings)
            row_of = np.where((link == UNLINKED) & ~data.blank("object"), UNLINKED, seen_row)
    else:
        if (repeated := pd.Index(group).duplicated()).any():
            problem = f"this transect is listed twice. {fix} {occasion_remedy(transects, group)}"
            transects.refuse(repeated, "effort", problem)
        row_of, seen_row = place_rows(data, linked, strata, labels, visits, subset, warnings)
        require_same_effort(data, transects, row_of)

    names = natural_order(strata)
    first = np.unique(group, return_index=True)[1]
    stratum = pd.Index(names).get_indexer(strata[first])
    rank = pd.Index(natural_order(labels[first])).get_indexer(labels[first])
    when = [pd.Index(natural_order(v[first])).get_indexer(v[first]) for v in visits.values()]
    order = np.lexsort((rank, *reversed(when), stratum))
    first, stratum = first[order], stratum[order]
    sources = [] if transects is data else [(transects, first)]
    with_areas = [(transects, strata)]
    if transects is not data:
        with_areas.append((data, np.where(row_of == UNLINKED, "", strata[row_of])))
    if regions is not None:
        listed = _labels(regions, "stratum", names[0])
        keys = label_keys(listed)
        regions.refuse(keys.duplicated(), None, "this stratum is listed twice. Keep one row.")
        problem = "this stratum has no transects, so nothing is known of it. Remove the row."
        regions.refuse(pd.Index(names).get_indexer(listed) < 0, None, problem)
        at = look_up(regions, "stratum", keys, label_keys(strata), transects)
        sources.append((regions, at[first]))
        with_areas.insert(0, (regions, listed))
    area = _areas(with_areas, names)
    if transects is data and area is not None:
        warnings += _stray_strata(
            data, strata, labels, given, area[pd.Index(names).get_indexer(strata)]
        )
    if area is not None:
        units.require("area", "the survey has areas")
    transect = np.argsort(order)[group]
    keys = {name: values[first] for name, values in visits.items()}
    described = sources if transects is not data else [(by_transect(data, group), first), *sources]
    effort = Effort(
        strata=names,
        labels=labels[first],
        stratum=stratum,
        length=given[first] * factor,
        given=given[first],
        area=area,
        of_row=take_linked(transect, row_of),
        sources=sources,
        seen_on=take_linked(transect, seen_row),
        occasions=describe_occasions(transects, described, keys, combined(strata, labels)[first]),
        first_row=first,
    )
    is_flat = transects is data
    warnings += undeclared_warnings(data, effort.of_row, effort.names, effort.occasions, is_flat)
    if is_flat:
        warnings += missing_row_warnings(data, effort.places, effort.occasions, effort.given, lines)
    if is_flat and len(set(effort.line)) == len(effort) and "links" not in linked:
        warnings += omission_warnings(data, effort.of_row, effort.labels, effort.stratum)
    return effort


def with_line_lengths[S](source: S) -> S | pd.DataFrame:
    """A GeoDataFrame of lines gains their lengths on the ellipsoid. Other tables are unchanged."""
    crs: Any = getattr(getattr(source, "geometry", None), "crs", None)
    if not isinstance(source, pd.DataFrame) or getattr(crs, "geodetic_crs", None) is None:
        return source
    if MEASURED in source or not source.geom_type.isin(["LineString", "MultiLineString"]).all():
        return source
    lines = source.geometry.to_crs(crs.geodetic_crs)
    return source.assign(**{MEASURED: [*map(crs.get_geod().geometry_length, lines)]})


def _unit_warnings(transects: Table, units: Units) -> list[str]:
    """A warning if the efforts are the lines' own lengths, in a unit that was not declared."""
    if not transects.has(MEASURED):
        return []
    measured, given = transects.numbers(MEASURED), transects.numbers("effort", optional=True)
    metres_in_one = np.nanmedian(measured / np.where(given > 0, given, np.nan))
    declared = units.require("effort", "the survey has effort")
    return [
        f"units: effort is declared in {units.names['effort']}, but the efforts in "
        f"{transects.name} are its lines' lengths in {unit}, so abundance may be far out. Give "
        f"units={{'effort': '{unit}'}}."
        for unit in ("m", "km", "mi", "nmi")
        if np.isclose(unit_size(unit, "length", "units"), metres_in_one, rtol=0.02)
        and not np.isclose(declared, metres_in_one, rtol=0.02)
    ]


def _stray_strata(
    data: Table, strata: np.ndarray, labels: np.ndarray, effort: np.ndarray, area: np.ndarray
) -> list[str]:
    """A warning for a stratum that is one transect of a larger stratum under another name.

    A slip in one cell makes such a stratum, and the area is then counted twice.
    """
    rows = pd.DataFrame({"stratum": strata, "transect": labels, "effort": effort, "area": area})
    transects = rows.drop_duplicates()
    count = transects.groupby("stratum")["transect"].transform("size")
    lone, others = transects[count == 1], transects[count > 1]
    twins = lone.reset_index().merge(others, on=["transect", "effort", "area"])
    return [
        f"{data.place(twin['index'], 'stratum')}: stratum '{twin['stratum_x']}' has one transect, "
        f"with the label, effort and area of one in '{twin['stratum_y']}'. If the name is a slip, "
        "correct it, or the area is counted twice."
        for twin in twins.drop_duplicates("stratum_x").head(5).to_dict("records")
    ]


def _areas_given(data: Table) -> np.ndarray:
    """The area column as numbers. A column of place names called 'area' is a covariate."""
    labels = data.unrecorded().labels("area", optional=True)
    return pd.to_numeric(labels, errors="coerce").astype(float)


def transect_rows(name: str, data: Table, effort: Effort) -> tuple[Table, np.ndarray] | None:
    """The table in which a column describes transects, and each transect's row of it, if any.

    A column of the sightings does so if it gives every transect a single value.
    """
    for table, at in effort.sources:
        if table.has(name):
            return table, at
    if not data.has(name) or data.header(name) == data.header("size"):
        return None
    filled = np.flatnonzero((effort.of_row >= 0) & ~data.blank(name))
    described, first = np.unique(effort.of_row[filled], return_index=True)
    if len(described) < len(effort):
        return None
    labels = data.labels(name, filled)
    is_constant = (labels[first][effort.of_row[filled]] == labels).all()
    return (data, filled[first]) if is_constant else None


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
            labels = (strata if role == "stratum" else effort.places)[transect]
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
