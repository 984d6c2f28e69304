"""The grid of cells over which density is summed, and the places that it is compared with."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ...data import limits
from ...data.arrays import Floats, Integers
from ...data.effort import Effort, transect_rows
from ...data.errors import InputError, choice, suggest
from ...data.occasions import Occasions, combined
from ...data.table import Source, Table, read_table
from ...parameters.formula import Formula
from ...parameters.vector import wanted_columns
from ...survey.survey import Survey
from ..levels import MOST_LEVELS, column_labels, refuse_too_many
from ..species import SPECIES
from .surface import DENSITY, SIZE

# The shapes in a GeoDataFrame, read through `__geo_interface__`, so GeoPandas is not imported.

type Outline = list[Floats]  # rings of corners by (corner, axis). A point is one ring of one corner


@dataclass(frozen=True)
class Shapes:
    """A `geometry` for each row of a table."""

    geometry: Any  # a GeoSeries
    in_degrees: bool

    def square_metres(self) -> Floats:
        """Each shape's area on the ellipsoid."""
        crs = self.geometry.crs
        rings = Shapes(self.geometry.to_crs(crs.geodetic_crs), True).outlines
        area_of = crs.get_geod().polygon_area_perimeter
        return np.array([sum(area_of(*ring.T)[0] for ring in own) for own in rings], dtype=float)

    def beside(self, table: pd.DataFrame, rows: Integers) -> pd.DataFrame:
        """A GeoDataFrame of `table`, with the shapes at these `rows`."""
        shapes = self.geometry.iloc[rows].set_axis(table.index).to_frame("geometry")
        return shapes.assign(**table)[[*table, "geometry"]]

    @cached_property
    def outlines(self) -> list[Outline]:
        """Each shape's rings, which run anticlockwise, or clockwise around a hole."""
        return [_outline(getattr(shape, "__geo_interface__", {})) for shape in self.geometry]

    @cached_property
    def bounds(self) -> Floats:
        """West, south, east and north, by row. They are NaN for a row with no polygon or point."""
        bounds = np.full((len(self.outlines), 4), np.nan)
        for row, rings in enumerate(self.outlines):
            if rings:
                corners = np.concatenate(rings)
                bounds[row] = *corners.min(axis=0), *corners.max(axis=0)
        return bounds


def split_shapes[S](source: S) -> tuple[S | pd.DataFrame, Shapes | None]:
    """A GeoDataFrame as a plain frame and its shapes. Anything else has no shapes."""
    if not isinstance(source, pd.DataFrame):
        return source, None
    geometry = getattr(source, "geometry", None)
    if geometry is None or not any(hasattr(shape, "__geo_interface__") for shape in geometry):
        return source, None
    in_degrees = bool(getattr(getattr(geometry, "crs", None), "is_geographic", False))
    return pd.DataFrame(source.drop(columns=geometry.name)), Shapes(geometry, in_degrees)


def with_areas(table: Table, shapes: Shapes | None, survey: Survey) -> Table:
    """Where a model of density is given polygons with no `area`, they have their own."""
    units = survey.inputs.units
    if shapes is None or table.has("area") or not models_density(survey):
        return table
    if getattr(shapes.geometry, "crs", None) is None or units.metres is None:
        return table
    area = shapes.square_metres() / units.area_factor() / units.metres**2
    cells = table.cells.assign(area=area)
    return table.with_cells(cells, area="area") if area.any() else table


def _outline(shape: dict) -> Outline:
    """The rings of a GeoJSON geometry. Clipping to a coast can leave lines, which have none."""
    kind, coordinates = shape.get("type"), shape.get("coordinates")
    if kind == "GeometryCollection":
        return [ring for part in shape["geometries"] for ring in _outline(part)]
    if not coordinates or kind not in ("Point", "Polygon", "MultiPolygon"):
        return []
    if kind == "Point":
        return [np.array([coordinates[:2]], dtype=float)]
    polygons = [coordinates] if kind == "Polygon" else coordinates
    return [
        _turning(np.array(ring, dtype=float)[:, :2], anticlockwise=position == 0)
        for polygon in polygons
        for position, ring in enumerate(polygon)
    ]


def _turning(ring: Floats, anticlockwise: bool) -> Floats:
    east, north = (ring - ring[0]).T
    is_anticlockwise = east[:-1] @ north[1:] > east[1:] @ north[:-1]  # the shoelace formula
    return ring if is_anticlockwise == anticlockwise else ring[::-1]


# Where the effort was, if its tables say.

type Names = tuple[str, str]  # the columns that hold east and north

GEOGRAPHIC = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"))
_USUAL = (("east", "north"), ("easting", "northing"), ("x", "y"), *GEOGRAPHIC)
_NAME = r"\s*(?:`([^`]+)`|([\w.]+))\s*"
_SMOOTH_OF_TWO = re.compile(rf"(?<![\w.])s\({_NAME},{_NAME}[,)]")


@dataclass(frozen=True, kw_only=True)
class Surveyed:
    """The pieces of effort that each have one density: transects, or `sections` of them."""

    data: Table
    effort: Effort
    transect: Integers
    covered: Floats
    sightings: Integers
    by_species: Integers | None = None  # the same by (piece, species), if those are modelled
    sections: tuple[Table, Integers] | None = None  # their table, and each one's row in it

    def places(self, names: Names) -> Floats | None:
        """Coordinates by (piece, axis), or None unless every piece has them."""
        try:
            east, north = self._numbers(names[0]), self._numbers(names[1])
        except InputError:  # nothing asked for these columns, so they need not be usable
            return None
        return None if east is None or north is None else np.column_stack([east, north])

    def _numbers(self, name: str) -> Floats | None:
        if self.sections is not None and self.sections[0].has(name):
            return self.sections[0].unrecorded().numbers(name, self.sections[1])
        found = transect_rows(name, self.data.unrecorded(), self.effort)
        if found is None:
            return None
        return found[0].unrecorded().numbers(name, found[1][self.transect])


@runtime_checkable
class HasSurveyed(Protocol):
    """An estimator whose density is a parameter, and so can be given anywhere."""

    def surveyed(self) -> Surveyed: ...


def coordinate_names(formula: Formula | None) -> list[Names]:
    """Pairs of columns that may be east and north, with the likeliest first.

    A smooth of two columns is usually of place, unless the table has usual names for place too.
    """
    found = [] if formula is None else _SMOOTH_OF_TWO.findall(formula.text)
    smoothed = [(a or b, c or d) for a, b, c, d in found]
    folded = [{name.casefold() for name in pair} for pair in smoothed]
    return [*sorted(_USUAL, key=lambda pair: set(pair) not in folded), *smoothed]


def nearest(places: Floats, sought: Floats, count: int = 1) -> tuple[Floats, Integers]:
    """How far the `count` nearest of `places` are from each one `sought`, and which they are."""
    from scipy.spatial import KDTree  # slow to import, and a fit does not need it

    return KDTree(places).query(sought, k=count)


def neighbours(formula: Formula | None, surveyed: Surveyed) -> Integers:
    """Pairs of transects: each with its nearest, or with no coordinates, the next by label."""
    for names in coordinate_names(formula):
        places = surveyed.places(names)
        if places is not None and len(places) > 1:
            itself = np.arange(len(places))
            first, second = nearest(places, places, 2)[1].T
            return np.column_stack([itself, np.where(second == itself, first, second)])
    followed = np.flatnonzero(np.diff(surveyed.effort.stratum) == 0)
    return np.column_stack([followed, followed + 1])


# A table of cells, each with its area and the covariates of density.

REPEATED = 0.25  # of the cells, that lie where another does, before a grid is taken to repeat
_FEW_TIMES = 50  # combinations of times, at which a grid is repeated even if few were surveyed


@dataclass(frozen=True, kw_only=True)
class Grid:
    """`rows` gives each cell's row of `table`, and `covariates` has a row for each cell.

    A table with no column for the year may be repeated for each one. Those are the `added` columns.
    """

    table: Table
    rows: Integers
    covariates: pd.DataFrame
    formula: Formula | None
    occasions: Occasions
    added: Sequence[str] = ()
    shapes: Shapes | None = None  # by row of `table`
    species: Integers | None = None  # by cell, if each is of one species and not of their sum

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def area(self) -> Floats:
        """Each cell's area, in the survey's unit."""
        if not self.table.has("area"):
            raise InputError(
                f"{self.table.name}: there is no column 'area'. Add each cell's area, in the unit "
                "that `units` gives for area, or give polygons that have a coordinate system. "
                f"{suggest('area', self.table.cells.columns)}"
            )
        area = self.table.numbers("area")
        self.table.refuse(area < 0, "area", "{cell} is negative. Give the cell's area.")
        if not area.any():
            raise InputError(f"{self.table.name}: every area is 0. Give each cell's area.")
        return area[self.rows]

    @property
    def area_once(self) -> float:
        """That of the region, though it may be listed again for each time and species."""
        species = 1 if self.species is None else len(set(self.species))
        return float(self.area.sum()) / len(self.levels(self.times)[1]) / species

    @cached_property
    def coordinates(self) -> list[Names]:
        """The pairs of its columns that may be east and north, with the likeliest first."""
        return [names for names in coordinate_names(self.formula) if self._are_numbers(names)]

    def _are_numbers(self, names: Names) -> bool:
        try:
            self.places(names)
        except InputError:
            return False
        return True

    def places(self, names: Names) -> Floats:
        """Coordinates by (cell, axis)."""
        return np.column_stack([self.table.numbers(name, self.rows) for name in names])

    def levels(self, columns: Sequence[str]) -> tuple[Integers, list[str]]:
        """Each cell's combination of the `columns`' values, and the labels of those that occur."""
        if not columns:
            return np.zeros(len(self), dtype=np.int64), [""]
        codes, orders = zip(*map(self._column_levels, columns), strict=True)
        found, level = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        refuse_too_many(len(found), columns)
        labels = [" / ".join(o[k] for o, k in zip(orders, each, strict=True)) for each in found]
        return level.ravel(), labels

    def _column_levels(self, name: str) -> tuple[Integers, list[str]]:
        table, rows = self.table, self.rows
        if name in self.added:
            table, rows = read_table(self.covariates[[name]], table.name), np.arange(len(self))
        elif not table.has(name):
            raise InputError(
                f"by: there is no column '{name}' in {table.name}. With a grid, `by` names its "
                f"columns. {suggest(name, table.cells.columns)}"
            )
        labels, order = column_labels(table, name, rows, self.occasions.is_time(name))
        return pd.Index(order).get_indexer(labels), order

    @cached_property
    def place(self) -> Integers | None:
        """A number that cells share if they lie in one place, where their places are known."""
        if self.coordinates:
            return combined(*self.places(self.coordinates[0]).T)
        return None if self.shapes is None else combined(*self.shapes.bounds[self.rows].T)

    @property
    def share_repeated(self) -> float | None:
        """The share of the cells that lie where an earlier one does on the same occasion."""
        if self.place is None:
            return None
        species = [] if self.species is None else [self.species]
        return 1 - len(set(combined(self.place, self.levels(self.times)[0], *species))) / len(self)

    @cached_property
    def times(self) -> list[str]:
        """The survey's columns of occasions, if they list the region again at each of their values.

        Those of the formula come first. A further one counts only if it tells more cells apart.
        """
        distinct = self.table.cells.loc[:, ~self.table.cells.columns.duplicated(keep=False)]
        headers = filter(self.occasions.is_time, distinct.columns)
        counts = {header: distinct[header].nunique() for header in headers}
        own: list[str] = []
        for header in sorted(counts, key=lambda h: (not self._is_covariate(h), counts[h])):
            if 1 < counts[header] <= MOST_LEVELS and self._repeats_region(header, own):
                own.append(header)
        return [*own, *self.added]

    def _is_covariate(self, header: str) -> bool:
        return any(self.table.header(name) == header for name in self.covariates)

    def _repeats_region(self, header: str, known: Sequence[str]) -> bool:
        """Whether `header` lists cells again, beyond what the `known` times do."""
        level, time = self.levels([header])[0], self.levels([*known, *self.added])[0]
        if self.place is not None:
            before = combined(self.place, time)
            told_apart = len(set(combined(before, level))) - len(set(before))
            return bool(told_apart >= REPEATED * np.bincount(level).min())
        finer = combined(time, level)
        sizes = np.bincount(finer, self.area if self.table.has("area") else None)
        if len(sizes) == len(set(time)) or not np.allclose(sizes, sizes[0], rtol=0.01):
            return False
        if self._is_covariate(header) or self.occasions.declared:
            return True
        # Equal halves of a region have equal areas too, but they do not have the same cells.
        kind = combined(time, *(values.to_numpy() for _, values in self.covariates.items()))
        return len(set(combined(kind, level))) > 1.5 * len(set(kind))

    def of_species(self, survey: Survey, label: str) -> "Grid":
        """The same cells, for one of the survey's species."""
        if (species := survey.estimator.tally.modelled_species) is None:
            raise InputError(
                f"species: the model gives them one density. Add species to the formula for "
                f"{DENSITY}, and fit it again."
            )
        choice("species", label, [species.labels[k] for k in species.named])
        own = species.labels.index(label)
        if self.species is not None:
            raise InputError(
                f"species: {self.table.name} has a column of them. Remove that column."
            )
        return replace(self, species=np.full(len(self), own))

    def part(self, cells: Integers) -> "Grid":
        """Some of the cells."""
        covariates = self.covariates.iloc[cells].reset_index(drop=True)
        species = None if self.species is None else self.species[cells]
        return replace(self, rows=self.rows[cells], covariates=covariates, species=species)


def models_density(survey: Survey) -> bool:
    """Whether the user gave a formula for density."""
    return DENSITY in (survey.spec.formulas or {})


def surface_formulas(survey: Survey) -> list[Formula]:
    """The formulas that are evaluated in each cell: those of density and of group size."""
    blocks = [survey.parameters.blocks.get(name) for name in (DENSITY, SIZE)]
    return [block.formula for block in blocks if block and block.formula]


def surveyed_covariates(survey: Survey) -> pd.DataFrame:
    """The columns that those formulas read, apart from the species, as the survey has them."""
    blocks, tally = survey.parameters.blocks, survey.estimator.tally
    wanted = wanted_columns(surface_formulas(survey), [*tally.between_species])
    frame = blocks[SIZE if SIZE in blocks else DENSITY].frame[list(wanted)]
    return frame.iloc[:: len(tally.modelled_species or [1])].reset_index(drop=True)


def needed_columns(survey: Survey) -> list[str]:
    """The covariates that a cell cannot do without. Most random intercepts can be averaged."""
    formulas, data = surface_formulas(survey), survey.inputs.data
    names = [name for each in formulas for v in each.variables.values() for name in v.columns]
    for name in wanted_columns(formulas):  # each cell lies in one stratum, so a mean will not do
        if name == "stratum" or (data.has(name) and data.header(name) == data.header("stratum")):
            names.append(name)
    return [n for n in dict.fromkeys(names) if n not in survey.estimator.tally.between_species]


def surveyed_times(survey: Survey) -> dict[str, pd.Series]:
    """The covariates of density that tell repeat surveys apart, each with its values in order."""
    surveyed = surveyed_covariates(survey)
    times = filter(_occasions(survey).is_time, surveyed.columns)
    return {name: surveyed[name].drop_duplicates().sort_values() for name in times}


def _occasions(survey: Survey) -> Occasions:
    assert survey.effort is not None
    return survey.effort.occasions


def read_grid(source: Source, survey: Survey, by: Sequence[str] = ()) -> Grid:
    """The cells. If `by` names a time that the table lacks, they are repeated at each one."""
    _require_a_surface(survey)
    source, shapes = split_shapes(source)
    table = with_areas(_as_table(source, survey), shapes, survey)
    block, surveyed = survey.parameters.blocks[DENSITY], surveyed_covariates(survey)
    lacking = {name: v for name, v in surveyed_times(survey).items() if not table.has(name)}
    times = {name: values for name, values in lacking.items() if name in by}
    covariates = pd.DataFrame(index=range(len(table)))
    needed = needed_columns(survey)
    repeated_over = [name for name in lacking if name in needed or name in times]
    _refuse_too_many_times(table, surveyed[repeated_over] if repeated_over else pd.DataFrame())
    for name in surveyed.columns:
        if name not in times and (name in needed or table.has(name)):
            covariates[name] = _covariate(table, name, survey)
    rows = np.arange(len(table))
    if times:
        each = pd.DataFrame(list(itertools.product(*times.values())), columns=list(times))
        covariates = each.merge(covariates, how="cross")
        rows = np.tile(rows, len(each))
    return Grid(
        table=table,
        rows=rows,
        covariates=covariates,
        formula=block.formula,
        occasions=_occasions(survey),
        added=list(times),
        shapes=shapes,
        species=_species_of(table, survey, rows),
    )


def _species_of(table: Table, survey: Survey, rows: Integers) -> Integers | None:
    species = survey.estimator.tally.modelled_species
    column = next(filter(table.has, [species.name, SPECIES]), None) if species else None
    if species is None or column is None:
        return None
    named, labels = [species.labels[k] for k in species.named], table.labels(column)
    if (is_new := ~np.isin(labels, named)).any():
        problem = f"'{{cell}}' is not a species of the survey. {suggest(labels[is_new][0], named)}"
        table.refuse(is_new, column, problem)
    return pd.Index(species.labels).get_indexer(labels)[rows]


def _refuse_too_many_times(table: Table, surveyed: pd.DataFrame) -> None:
    """Refuse to repeat the cells over times, such as day and hour, that are not a few occasions."""
    count = math.prod(surveyed.nunique().tolist())
    most = min(MOST_LEVELS, max(_FEW_TIMES, 2 * len(surveyed.drop_duplicates())))
    if count > most or (count > _FEW_TIMES and count * len(table) > limits.MAX_ROWS):
        names = " and ".join(f"'{name}'" for name in surveyed)
        raise InputError(
            f"{table.name}: it lacks {names}, which the formula for {DENSITY} needs in every cell. "
            f"The survey's values give {count:,} combinations, which are too many to predict at "
            "each. Add each of those columns, with the value that you want density at."
        )


def read_grid_at_all_times(source: Source, survey: Survey) -> Grid:
    """The cells, repeated at each surveyed time if the formula has one that the table lacks."""
    _require_a_surface(survey)
    return read_grid(source, survey, list(surveyed_times(survey)))


def _require_a_surface(survey: Survey) -> None:
    if not models_density(survey):
        raise InputError(
            "grid: the model does not say how density varies. Give it a formula, as in "
            f"formulas={{'{DENSITY}': '~ depth'}}, and fit it again."
        )
    if "stratum_effect" in survey.parameters.blocks:
        raise InputError(
            f"grid: each stratum has its own density, outside the formula for {DENSITY}. Add "
            "`stratum` to that formula, with no prior for stratum_effect, and fit it again."
        )


def _as_table(source: Source, survey: Survey) -> Table:
    """The table, in which a column may have our name or the one that `columns` gives."""
    table = read_table(source, "grid")
    theirs = {k: v for k, v in survey.inputs.columns.items() if k in ("area", "stratum", SPECIES)}
    headers = {k: v for k, v in theirs.items() if table.has(v)}
    if "area" not in headers and not table.has("area") and table.has("off.set"):
        headers["area"] = "off.set"  # as R's dsm calls a cell's area
    table = read_table(table, "grid", headers)
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows. Give a row for each cell.")
    return table


def _covariate(table: Table, name: str, survey: Survey) -> Floats | pd.Categorical:
    """A column, as numbers or as a factor with no new level, whichever the survey's is."""
    if not table.has(name):
        remedy = "Add it."
        if name in surveyed_times(survey):
            lacking = [time for time in surveyed_times(survey) if not table.has(time)]
            by = name if len(lacking) == 1 else lacking
            remedy = f"Add it, or give by={by!r} for the total at each one that was surveyed."
            remedy += " `by` may list other columns too."
        of_density = survey.parameters.blocks[DENSITY].formula
        owner = DENSITY if of_density and name in of_density.wanted else SIZE
        raise InputError(
            f"{table.name}: there is no column '{name}', which the formula for {owner} needs in "
            f"every cell. {remedy} {suggest(name, table.cells.columns)}"
        )
    surveyed = surveyed_covariates(survey)[name]
    if surveyed.dtype.kind in "fiub":
        values = table.covariate(name, np.arange(len(table)))
        return values if isinstance(values, np.ndarray) else table.numbers(name)
    levels = [str(level) for level in surveyed.drop_duplicates().sort_values()]
    labels = table.labels(name)
    if (is_new := pd.Index(levels).get_indexer(labels) < 0).any():
        problem = (
            "no transect has the level '{cell}', so its density is unknown. Correct it, or leave "
            f"these cells out. {suggest(labels[is_new][0], levels)}"
        )
        table.refuse(is_new, name, problem)
    return pd.Categorical(labels, categories=levels)
