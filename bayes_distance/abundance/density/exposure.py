"""The covariates at which a density model needs the probability of detection.

Those of detection either describe transects, or belong to sightings. Each transect is taken to
hold the whole population's mix of the second sort.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Integers
from ...data.effort import transect_rows
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.table import Table
from ...parameters.predictors import patterns
from ..levels import follows_transects
from ..tally import Tally
from .group_size import size_nodes
from .terms import transect_covariate

MOST_ROWS = 200_000
_SHUFFLES = 199  # so that 1 survey in 200 raises a false alarm

# From a table and a row of it for each transect, to columns of the design's population.
type Reader = Callable[[Table, Integers], pd.DataFrame]


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """`rows` are the distinct covariates at which the design must give p.

    `of_transects` has a row for each transect, and `of_sightings` one for each modelled group.
    `kernels/counts.py` describes the arrays. If sizes are modelled and detection depends on them,
    `crossed` is by (kind of transect, node of size, kind of sighting).
    """

    rows: pd.DataFrame
    of_transects: pd.DataFrame
    of_sightings: pd.DataFrame
    columns: list[str]  # the user's columns behind `of_transects`
    unsighted: pd.DataFrame  # a row for each level of a factor that no sighting has
    kind: Integers
    crossed: Integers
    groups: Integers
    size_columns: list[str]  # those of `of_sightings` that hold a modelled size


def read_exposure(
    tally: Tally,
    population: pd.DataFrame,
    data_summary: DataSummary,
    readers: Mapping[str, Reader] | None = None,
    known: pd.DataFrame | None = None,
) -> Exposure:
    """`population` has all that p depends on, with a row for each modelled group.

    `readers` are for columns that are not plain covariates, such as `on_watch`. Each is called only
    if its column describes transects. `known` holds any of the population's columns that the design
    has itself worked out for each transect.
    """
    effort, readers = tally.effort, readers or {}
    assert effort is not None
    of_transects = pd.DataFrame(index=range(len(effort))) if known is None else known.copy()
    columns = []
    for name in dict.fromkeys([*readers, *population]):
        found = transect_rows(name, tally.data, effort)
        if name in readers and found is not None:
            of_transects = of_transects.join(readers[name](*found))
        elif name not in readers and (found is not None or name in ("stratum", "transect")):
            is_factor = isinstance(population[name].dtype, pd.CategoricalDtype)
            of_transects[name] = transect_covariate(name, is_factor, tally.data, effort)
            if found is not None and found[0] is not tally.data and tally.data.has(name):
                data_summary.warnings += _if_tables_differ(
                    population[name], of_transects[name], found[0], tally
                )
        else:
            data_summary.warnings += _if_it_follows_transects(name, tally)
            if name not in readers and _is_in_sightings(name, tally.data):
                data_summary.notes.append(
                    f"'{name}' is taken to describe sightings, so each transect has the same mix."
                )
            continue
        columns.append(name)
    of_sightings = population.drop(columns=list(of_transects)).reset_index(drop=True)

    transect_kinds, transect_kind = patterns(of_transects)
    sizes = _size_columns(of_sightings, tally)
    nodes = size_nodes(tally.counted.sizes) if sizes else np.ones(1)
    by_size = pd.DataFrame(dict.fromkeys(sizes, nodes), index=range(len(nodes)))
    sighting_kinds, sighting_kind = patterns(of_sightings.drop(columns=sizes))
    sized_kinds = by_size.merge(sighting_kinds, how="cross")
    _refuse_too_many(transect_kinds, sized_kinds)
    crossed = transect_kinds.merge(sized_kinds, how="cross")[list(population)]
    shape = len(transect_kinds), *([len(nodes)] if sizes else []), len(sighting_kinds)
    own = population.iloc[: len(population) if len(sighting_kinds) > 1 else 0]
    rows, row = patterns(_stacked(crossed, own))
    return Exposure(
        rows=rows,
        of_transects=of_transects,
        of_sightings=of_sightings,
        columns=columns,
        unsighted=_with_new_levels(rows, population),
        kind=transect_kind,
        crossed=row[: len(crossed)].reshape(shape),
        groups=np.column_stack([row[len(crossed) :], sighting_kind[: len(own)]]),
        size_columns=sizes,
    )


def _size_columns(of_sightings: pd.DataFrame, tally: Tally) -> list[str]:
    """The covariates of detection that are the group's size, if that is modelled."""
    data = tally.data
    if not tally.models_sizes or not data.has("size"):
        return []
    names = [n for n in of_sightings if data.has(n) and data.header(n) == data.header("size")]
    if len(of_sightings[names].select_dtypes("category").columns):
        raise InputError(
            "formulas: with a formula for group_size, detection is needed at sizes that were not "
            "seen, so size cannot be a factor. Write a curve, such as log(size)."
        )
    return names


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """One frame under the other. A factor stays a factor, with the levels of both."""
    frame = pd.concat([first, second], ignore_index=True)
    for name in first.select_dtypes("category").columns.intersection(
        second.select_dtypes("category").columns
    ):
        levels = dict.fromkeys([*second[name].cat.categories, *first[name].cat.categories])
        frame[name] = pd.Categorical(frame[name].astype(object), categories=list(levels))
    return frame


def with_unsighted(frame: pd.DataFrame, unsighted: pd.DataFrame) -> pd.DataFrame:
    """Covariates for a formula to learn from, with the levels that only empty transects have."""
    return _stacked(unsighted, frame) if len(unsighted) else frame


def _with_new_levels(rows: pd.DataFrame, population: pd.DataFrame) -> pd.DataFrame:
    is_new = np.zeros(len(rows), dtype=bool)
    for name in rows.select_dtypes("category"):
        is_new |= (~rows[name].isin(set(population[name])) & ~rows[name].duplicated()).to_numpy()
    return rows[is_new].reset_index(drop=True)


def _refuse_too_many(transect_kinds: pd.DataFrame, sighting_kinds: pd.DataFrame) -> None:
    if len(sighting_kinds) > 1 and len(transect_kinds) * len(sighting_kinds) > MOST_ROWS:
        raise InputError(
            f"formulas: detection depends on {', '.join(transect_kinds)}, with "
            f"{len(transect_kinds):,} values among the transects, and on "
            f"{', '.join(sighting_kinds)}, with {len(sighting_kinds):,} among the sightings. The "
            f"counts need every combination, and the limit is {MOST_ROWS:,}. Round these columns."
        )


def _if_tables_differ(own: pd.Series, listed: pd.Series, table: Table, tally: Tally) -> list[str]:
    """A warning if the sightings' `own` values are far from those `listed` for their transects."""
    linked = tally.transect >= 0
    ours, theirs = own.to_numpy()[linked], listed.to_numpy()[tally.transect[linked]]
    if ours.dtype.kind in "fiub" and theirs.dtype.kind in "fiub":
        ours, theirs = ours.astype(float), theirs.astype(float)
        spread = min(np.var(ours), np.var(theirs))
        # Conditions change along a transect, so some sightings may differ, but not on average.
        often_equal = np.isclose(ours, theirs).mean() > 0.5
        difference = np.mean(ours - theirs) ** 2 if often_equal else np.mean((ours - theirs) ** 2)
        are_alike = np.allclose(ours, theirs) or difference <= spread / (8 if often_equal else 2)
    else:
        are_alike = np.mean(ours.astype(str) != theirs.astype(str)) < 0.5
    if are_alike:
        return []
    return [
        f"{tally.data.name}: the sightings' '{own.name}' is often far from their transect's in "
        f"{table.name}. Detection is learnt from the first and applied to the counts at the "
        "second, so density may be far out. Give both in one unit or coding, or remove it from "
        "the sightings."
    ]


def _is_in_sightings(name: str, data: Table) -> bool:
    """Whether the sightings have this column, and it is not their size."""
    return data.has(name) and data.header(name) != data.header("size")


def _if_it_follows_transects(name: str, tally: Tally) -> list[str]:
    """A warning for a column that seems to describe transects, but does not give each a value."""
    data, counted = tally.data, tally.counted
    if not _is_in_sightings(name, data):
        return []
    labels = data.labels(name, counted.rows, optional=True)
    if len(set(labels)) > 1 and follows_transects(labels, counted.transect):
        evidence = "never varies within a transect, but some transects have no value"
    elif goes_with_transects(_classes(labels), counted.transect):
        evidence = "differs between transects, but does not give each of them one value"
    else:
        return []
    return [
        f"{data.name}: '{name}' {evidence}. So detection is averaged over it, and where it made "
        "animals hard to see, density will seem low. Give it for every transect, empty ones "
        "included."
    ]


def _classes(labels: np.ndarray) -> Integers:
    """A code for each label. Numbers with many values are cut into quarters."""
    numbers = pd.Series(pd.to_numeric(labels, errors="coerce"))
    if numbers.nunique() > 10:
        return pd.factorize(pd.qcut(numbers, 4, duplicates="drop"), use_na_sentinel=False)[0]
    return pd.factorize(labels)[0]


def goes_with_transects(kind: Integers, transect: Integers) -> bool:
    """Whether more pairs of groups share both a transect and a `kind` than in any shuffle."""
    kinds = kind.max() + 1

    def pairs_alike(labels: Integers) -> int:
        counts = np.unique(transect * kinds + labels, return_counts=True)[1]
        return int(counts @ (counts - 1))

    rng, observed = np.random.default_rng(0), pairs_alike(kind)
    return all(pairs_alike(rng.permutation(kind)) < observed for _ in range(_SHUFFLES))
