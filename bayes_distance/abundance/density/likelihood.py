"""The likelihood of the counts on transects: its graph, and the arrays that fill it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import sparse

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats, Integers
from ...data.effort import transect_rows
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.table import Table
from ...parameters.curves import predictors_of
from ...parameters.predictors import Predictors, Rows, patterns
from ...parameters.vector import Parameters
from ...survey.expression import LEAST_P, LOG_LIKELIHOOD, Array, Expression, Graph
from ...survey.likelihood import kernel_data
from ..levels import follows_transects
from ..tally import UNMEASURED, Tally
from .surface import (
    DENSITY,
    DISPERSION,
    SIZE,
    SIZE_DISPERSION,
    SizeBias,
    SizeLikelihood,
    size_nodes,
    transect_covariate,
)

# The covariates at which a density model needs the probability of detection.
#
# Those of detection either describe transects, or belong to sightings. Each transect is taken to
# hold the whole population's mix of the second sort, or each species' own.

MOST_ROWS = 200_000
_SHUFFLES = 199  # so that 1 survey in 200 raises a false alarm

# From a table and a row of it for each transect, to columns of the design's population.
type Reader = Callable[[Table, Integers], pd.DataFrame]


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """`rows` are the distinct covariates at which the design must give p.

    `of_transects` has a row for each transect, or for each of its species if those are modelled,
    and `of_sightings` one for each modelled group. `groups` also has its species.
    `backend/counts.py` describes the arrays. If sizes are modelled and detection depends on them,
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
    columns, species = [], tally.modelled_species
    for name in dict.fromkeys([*readers, *population]):
        found = transect_rows(name, tally.data, effort)
        if species is not None and name == species.name:
            continue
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
    of_transects = tally.by_species(of_transects)
    if species is not None and species.name in population.select_dtypes(exclude="category"):
        raise InputError(
            f"formulas: '{species.name}' holds codes, which detection would read as numbers. Write "
            f"C({species.name})."
        )
    of_sightings = population.drop(columns=[*of_transects], errors="ignore").reset_index(drop=True)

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
        groups=np.column_stack(
            [
                row[len(crossed) :],
                sighting_kind[: len(own)],
                tally.species_of(tally.rows)[: len(own)],
            ]
        ),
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


# The likelihood of the counts on transects, joined to that of the sightings.
#
# Transect s has n_s ~ NegativeBinomial(mean = D_s a_s p_s, shape = dispersion). Its p_s is the mean
# over the population's kinds of sighting, in which a detected group has the weight 1 / p. The
# classes are graphs (see `survey/expression.py`), and `backend/counts.py` is their accelerator.


class Population(NamedTuple):
    """The detected groups, from which each species has its own mix of the kinds of sighting."""

    row: Array  # by group, in the covariates
    kind: Array  # by group, in the flattened `shares`
    shares: Array  # zeros, by (species, kind of sighting)
    species: Array  # by kind of transect

    def mix(self, p_detect: Tensor) -> Tensor:
        """By (kind of transect, kind of sighting). A species that was never seen has the mean."""
        weight = pt.flatten(self.shares)[self.kind].inc(1 / p_detect[self.row])
        weight = weight.reshape(self.shares.shape)
        weight += 1e-12 * weight.sum(axis=0, keepdims=True)
        return (weight / weight.sum(axis=1, keepdims=True))[self.species]


class Seen(NamedTuple):
    """The counts that are not zero."""

    count: Array
    cell: Array  # in the flattened (place, species)
    transect: Array
    values: Array  # the distinct counts
    value: Array


class CountLikelihood(NamedTuple):
    """The log-likelihood of each transect's counts, and of any modelled sizes.

    Transects that are alike in all that the model reads are one *place*. Most counts are zero, so
    each cell has the log probability of that, and those that were `seen` then have it corrected.
    """

    log_groups: Array  # the log of density × covered area, by (place, species)
    log_dispersion: Array | None  # None for Poisson counts
    detection: Graph  # by row of covariates, it gives `p_detect`, or `p` if that is another
    rows: Array  # by (kind of transect, [node of size,] kind of sighting)
    kind: Array  # by (place, species)
    place: Array  # by transect
    seen: Seen
    population: Population | None  # None if there is one kind of sighting
    sizes: SizeLikelihood | None = None
    size_weight: Array = 1.0  # with overdispersion, what the sizes' terms are multiplied by

    def p(self) -> Tensor:
        """By (kind of transect, [node of size])."""
        figures = self.detection.tensors()
        p_detect = pt.maximum(figures.get("p", figures["p_detect"]), LEAST_P)
        if self.population is None:
            return p_detect[self.rows].sum(axis=-1)
        mix = self.population.mix(p_detect)
        return (p_detect[self.rows] * (mix if self.rows.ndim == 2 else mix[:, None])).sum(axis=-1)

    def log_mean(self) -> Tensor:
        """That of each cell's count."""
        if self.sizes is None:
            return self.log_groups + pt.log(self.p())[self.kind]
        log_p = self.sizes.terms(self.p()[pt.flatten(self.kind)])[0]
        return self.log_groups + log_p.reshape(self.kind.shape)

    def tensors(self) -> Tensors:
        log_mean, seen = self.log_mean(), self.seen
        ways = -pt.gammaln(seen.values + 1)
        if self.log_dispersion is None:
            of_zero, per_group = -pt.exp(log_mean).sum(axis=1), pt.flatten(log_mean)[seen.cell]
        else:  # the variance is mean + mean² / shape
            shape, log_odds = pt.exp(self.log_dispersion[0]), log_mean - self.log_dispersion[0]
            of_zero = -shape * pt.softplus(log_odds).sum(axis=1)
            per_group = -pt.softplus(-pt.flatten(log_odds)[seen.cell])
            ways += pt.gammaln(seen.values + shape) - pt.gammaln(shape)
        terms = of_zero[self.place][seen.transect].inc(ways[seen.value] + seen.count * per_group)
        if self.sizes is not None:
            of_sizes = self.sizes.terms(self.p()[pt.flatten(self.kind)])[1]
            terms = terms[self.sizes.transect].inc(self.size_weight * of_sizes)
        return {LOG_LIKELIHOOD: terms}


class _Means(NamedTuple):
    counts: CountLikelihood

    def tensors(self) -> Tensors:
        return {"log_mean": self.counts.log_mean(), "p": self.counts.p()}


class _GivenP(NamedTuple):
    log_p: Array

    def tensors(self) -> Tensors:
        return {"p_detect": pt.exp(self.log_p)}


class WithCounts(NamedTuple):
    """A transect with its sightings is one observation. Any others, such as tags, come after."""

    sightings: Graph
    counts: CountLikelihood
    observation: Array  # for each of the sightings' terms, the joined observation that it is in
    others: Array  # a zero for each observation that is on no transect

    def tensors(self) -> Tensors:
        of_sightings = self.sightings.tensors()
        joined = pt.concatenate([self.counts.tensors()[LOG_LIKELIHOOD], self.others])
        whole = joined[self.observation].inc(of_sightings[LOG_LIKELIHOOD])
        return of_sightings | {LOG_LIKELIHOOD: whole}


# The counts' part of the likelihood, and its union with a design's own.


@dataclass(frozen=True)
class CountTerms:
    """At one theta: the expected counts by (transect, species), and their dispersion."""

    by_species: Floats
    dispersion: float  # infinite for Poisson counts
    p: Floats  # by (kind of transect, [node of size])

    @property
    def mean(self) -> Floats:
        """By transect."""
        return self.by_species.sum(axis=1)


@dataclass(frozen=True)
class Counts:
    """The counts by (transect, species), and their model. With no species, there is one column.

    The `graph` takes p from after the end of theta, where `log_p` is put, so that it can come from
    an accelerator.
    """

    by_species: Integers
    graph: CountLikelihood
    log_p: Callable[[Floats], Floats]  # from theta, for each of the exposure's rows
    exposure: Exposure

    @property
    def observed(self) -> Integers:
        """By transect."""
        return self.by_species.sum(axis=1)

    @cached_property
    def _expressions(self) -> tuple[Expression, Expression]:
        return Expression(self.graph), Expression(_Means(self.graph))

    def pointwise(self, thetas: Floats) -> Floats:
        """The log-likelihood by (draw, transect)."""
        with_p = np.hstack([thetas, [*map(self.log_p, thetas)]])
        return self._expressions[0](with_p)[LOG_LIKELIHOOD]

    def dispersion(self, theta: Floats) -> float:
        """It is infinite for Poisson counts."""
        log_dispersion = self.graph.log_dispersion
        with np.errstate(over="ignore"):
            return np.inf if log_dispersion is None else float(np.exp(log_dispersion(theta)[0]))

    def at(self, theta: Floats) -> CountTerms:
        """The model's terms."""
        found = self._expressions[1](np.append(theta, self.log_p(theta)))
        with np.errstate(over="ignore"):
            mean = np.exp(found["log_mean"])[self.graph.place]
        return CountTerms(mean, self.dispersion(theta), found["p"])

    def for_kernel(self) -> tuple[Predictors, Sequence[NDArray[np.generic]]] | None:
        """The arguments of `backend/counts.py`, which knows neither species nor sizes."""
        graph, exposure = self.graph, self.exposure
        if graph.sizes is not None or self.by_species.shape[1] > 1:
            return None
        groups, place = graph.log_groups, graph.place
        by_transect = Predictors(groups.index[place], groups.weight[place], place.shape)
        poisson = Predictors(np.zeros((1, 1), np.int64), np.full((1, 1), np.inf), (1,))
        arrays = np.column_stack([self.observed, exposure.kind]), exposure.crossed, exposure.groups
        return (
            Predictors.joined([by_transect, graph.log_dispersion or poisson]),
            kernel_data(*(array.astype(np.int64) for array in arrays)),
        )


def model_counts(
    parameters: Parameters,
    covariates: pd.DataFrame,
    tally: Tally,
    exposure: Exposure,
    log_p: Callable[[Floats], Floats],
    stands_for: Floats | None = None,
) -> Counts:
    """`covariates` are those of density and of group size, with a row for each transect."""
    assert tally.region is not None
    counted, kind = tally.counted, exposure.kind.reshape(len(covariates), -1)
    alike = [patterns(covariates)[1], tally.region.covered, kind[:, 0]]
    _, first, place = np.unique(alike, axis=1, return_index=True, return_inverse=True)
    cells, count = tally.by_species(covariates.iloc[first]), kind.shape[1]
    rows = Rows(parameters)
    groups = rows.add(DENSITY, cells, offset=np.log(tally.region.covered[first]).repeat(count))

    def by_cell(weights: Floats) -> Floats:
        cell = count * counted.transect + tally.species_of(counted.rows)
        return np.bincount(cell, weights, kind.size).reshape(kind.shape)

    # Sightings with no distance count in part. Counts are whole, so their running sum is rounded.
    whole = np.round(by_cell(counted.inside).cumsum(axis=0))
    observed = np.diff(whole, axis=0, prepend=0).astype(np.int64)
    modelled = observed.astype(float)
    if stands_for is not None:  # doubtful duplicates make the counts fractions
        is_unmeasured = counted.modelled == UNMEASURED
        modelled = by_cell(np.where(is_unmeasured, counted.inside, stands_for[counted.modelled]))
    transect, species = np.nonzero(modelled)
    seen = modelled[transect, species]
    values, value = np.unique(seen, return_inverse=True)

    population, (row, of_sighting, of_species) = None, exposure.groups.T
    if len(row):
        shares = np.zeros((count, exposure.crossed.shape[-1]))
        of_kind = np.unique(kind, return_index=True)[1] % count
        population = Population(row, of_species * shares.shape[1] + of_sighting, shares, of_kind)
    after_theta, one = parameters.size + np.arange(len(exposure.rows))[:, None], cells.iloc[:1]
    is_poisson = DISPERSION not in parameters.blocks
    graph = CountLikelihood(
        log_groups=rows.predictors(groups.reshape(-1, count)),
        log_dispersion=None if is_poisson else predictors_of(parameters, DISPERSION, one),
        detection=_GivenP(Predictors(after_theta, np.ones(after_theta.shape), (len(after_theta),))),
        rows=exposure.crossed,
        kind=kind[first],
        place=place.ravel(),
        seen=Seen(seen, count * place.ravel()[transect] + species, transect, values, value),
        population=population,
    )
    if tally.models_sizes:
        graph = graph._replace(sizes=_model_sizes(parameters, cells, graph.place, tally, exposure))
    return Counts(observed, graph, log_p, exposure)


def _model_sizes(
    parameters: Parameters, cells: pd.DataFrame, place: Integers, tally: Tally, exposure: Exposure
) -> SizeLikelihood:
    """The formula of the counted groups' sizes. Any that was not recorded is left out."""
    data, counted = tally.data, tally.counted
    recorded = np.ones(len(counted.rows), dtype=bool)
    if data.has("size"):
        problem = f"{{cell}} is below 1, and the formula for {SIZE} is of counts. Correct it."
        data.refuse(counted.sizes < 1, "size", problem, counted.rows)
        recorded = ~data.blank("size")[counted.rows]
    transect, species = counted.transect[recorded], tally.species_of(counted.rows[recorded])
    return SizeLikelihood(
        linear=predictors_of(parameters, SIZE, cells),
        log_dispersion=predictors_of(parameters, SIZE_DISPERSION, cells.iloc[:1]),
        size=counted.sizes[recorded].astype(float),
        transect=transect.astype(np.int64),
        cell=len(cells) // (place.max() + 1) * place[transect] + species,
        bias=SizeBias.of(counted.sizes, recorded) if exposure.size_columns else None,
    )


@dataclass(frozen=True)
class Observations:
    """A transect with its sightings is one observation. Any others, such as tags, come after.

    `transect` has an entry for each of the design's own observations, and is -1 for those others.
    """

    transect: Integers

    def labels(self, transects: Sequence[str], own: Sequence[str]) -> list[str]:
        """The names of the joined observations."""
        apart = np.flatnonzero(self.transect < 0).tolist()
        return [*map(str, transects), *(f"{own[k]} (on no transect)" for k in apart)]

    def followed_by_others(self, by_transect: Floats, own: Floats) -> Floats:
        """A value for each transect, and then the `own` values of observations on none."""
        return np.concatenate([by_transect, own[self.transect[: len(own)] < 0]])

    def pointwise(self, of_counts: Floats, own: Floats) -> Floats:
        """The joined log-likelihood by draw, from those of the counts and of the design's own."""
        on_one = np.flatnonzero(self.transect >= 0)
        shape = len(self.transect), of_counts.shape[1]
        summing = sparse.csr_array((np.ones(len(on_one)), (on_one, self.transect[on_one])), shape)
        return np.hstack([of_counts + own @ summing, own[:, self.transect < 0]])

    def graph(self, sightings: Graph, counts: CountLikelihood) -> WithCounts:
        """The same joining, as a graph."""
        is_apart = self.transect < 0
        after = len(counts.place) + np.cumsum(is_apart) - 1
        observation = np.where(is_apart, after, self.transect)
        return WithCounts(sightings, counts, observation, np.zeros(is_apart.sum()))
