"""The likelihood of the counts on transects: its graph, and the arrays that fill it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from ...backend.counts import KIND, ROW, count_terms
from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats, Integers
from ...data.effort import transect_rows
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.table import Table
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
# hold the whole population's mix of the second sort.

MOST_ROWS = 200_000
_SHUFFLES = 199  # so that 1 survey in 200 raises a false alarm

# From a table and a row of it for each transect, to columns of the design's population.
type Reader = Callable[[Table, Integers], pd.DataFrame]


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """`rows` are the distinct covariates at which the design must give p.

    `of_transects` has a row for each transect, and `of_sightings` one for each modelled group.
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


# The likelihood of the counts on transects, joined to that of the sightings.
#
# Transect s has n_s ~ NegativeBinomial(mean = D_s a_s p_s, shape = dispersion). Its p_s is the mean
# over the population's kinds of sighting, in which a detected group has the weight 1 / p. The
# classes are graphs (see `survey/expression.py`), and `backend/counts.py` is their accelerator.


def log_negative_binomial(count: Tensor, log_mean: Tensor, shape: Tensor) -> Tensor:
    """The log probability of a count with the variance mean + mean² / shape."""
    log_odds = log_mean - pt.log(shape)
    ways = pt.gammaln(count + shape) - pt.gammaln(shape) - pt.gammaln(count + 1)
    return ways + count * log_odds - (count + shape) * pt.softplus(log_odds)


def log_poisson(count: Tensor, log_mean: Tensor) -> Tensor:
    """The log probability of a Poisson count."""
    return count * log_mean - pt.exp(log_mean) - pt.gammaln(count + 1)


class Population(NamedTuple):
    """Each detected group's row of covariates, and its kind of sighting."""

    row: Array
    kind: Array


class CountLikelihood(NamedTuple):
    """The log-likelihood of each transect's count, and of any modelled sizes."""

    count: Array
    log_groups: Array  # the log of density × covered area, by transect
    log_dispersion: Array | None  # None for Poisson counts
    detection: Graph  # by row of covariates, it gives `p_detect`, or `p` if that is another
    rows: Array  # by (kind of transect, [node of size,] kind of sighting)
    kind: Array  # by transect
    population: Population | None  # None if there is one kind of sighting
    sizes: SizeLikelihood | None = None
    size_weight: Array = None  # with overdispersion, what the sizes' terms are multiplied by

    def tensors(self) -> Tensors:
        figures = self.detection.tensors()
        p_detect = pt.maximum(figures.get("p", figures["p_detect"]), LEAST_P)
        by_kinds = p_detect[self.rows]
        if self.population is None:
            p_transect = by_kinds.sum(axis=-1)
        else:
            weight = 1 / p_detect[self.population.row]
            share = pt.zeros((self.rows.shape[-1],))[self.population.kind].inc(
                weight / weight.sum()
            )
            p_transect = (by_kinds * share).sum(axis=-1)
        if self.sizes is None:
            return {
                LOG_LIKELIHOOD: self._of_counts(self.log_groups + pt.log(p_transect)[self.kind])
            }
        log_p, of_sizes = self.sizes.terms(p_transect[self.kind])
        log_mean = self.log_groups + log_p
        of_counts = self._of_counts(log_mean)
        return {
            LOG_LIKELIHOOD: of_counts + self.size_weight * of_sizes,
            "of_counts": of_counts,
            "of_sizes": of_sizes,
            "log_mean": log_mean,
            "p": p_transect,
        }

    def _of_counts(self, log_mean: Tensor) -> Tensor:
        if self.log_dispersion is None:
            return log_poisson(self.count, log_mean)
        return log_negative_binomial(self.count, log_mean, pt.exp(self.log_dispersion[0]))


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
    """At one theta: each transect's log-likelihood and expected count, and the dispersion."""

    pointwise: Floats
    mean: Floats
    dispersion: float  # infinite for Poisson counts
    of_sizes: Floats | float = 0.0  # the log-likelihood of the sizes, which `pointwise` is without


@dataclass(frozen=True)
class Counts:
    """The `observed` count on each transect, and its model."""

    observed: Integers
    log_p: Callable[[Floats], Floats]  # from theta, for each of the exposure's rows
    predictors: Predictors  # each transect's log groups, detected or not, then the log dispersion
    data: Sequence[NDArray[np.generic]]
    expected: Floats | None = None  # the counts, where doubtful duplicates make them fractions
    with_sizes: Expression | None = None  # of `record`, if sizes are modelled. No kernel has them

    def at(self, theta: Floats) -> CountTerms:
        """The model's terms."""
        eta = self.predictors(theta)
        if self.with_sizes is not None:
            with np.errstate(all="ignore"):
                found = self.with_sizes(theta)
                mean, dispersion = np.exp(found["log_mean"]), float(np.exp(eta[-1]))
            return CountTerms(found["of_counts"], mean, dispersion, found["of_sizes"])
        pointwise, log_mean = count_terms(eta, self.log_p(theta), *self.data)[3:]
        with np.errstate(over="ignore"):
            mean, dispersion = np.exp(log_mean), float(np.exp(eta[-1]))
        if self.expected is not None:
            pointwise = _log_probability(self.expected, mean, dispersion)
        return CountTerms(pointwise, mean, dispersion)

    def graph(self, detection: Graph, is_poisson: bool) -> CountLikelihood:
        """That of the counts, given that of p."""
        transects, crossed, groups = self.data
        index, weight = self.predictors.index, self.predictors.weight
        return CountLikelihood(
            count=self.observed.astype(float) if self.expected is None else self.expected,
            log_groups=Predictors(index[:-1], weight[:-1], (len(index) - 1,)),
            log_dispersion=None if is_poisson else Predictors(index[-1:], weight[-1:], (1,)),
            detection=detection,
            rows=crossed,
            kind=transects[:, KIND],
            population=Population(groups[:, ROW], groups[:, KIND]) if len(groups) else None,
        )


def model_counts(
    parameters: Parameters,
    covariates: pd.DataFrame,
    tally: Tally,
    exposure: Exposure,
    log_p: Callable[[Floats], Floats],
    stands_for: Floats | None = None,
) -> Counts:
    """`covariates` are those of density, with a row for each transect."""
    assert tally.region is not None
    rows = Rows(parameters)
    rows.add(DENSITY, covariates, offset=np.log(tally.region.covered))
    if DISPERSION in parameters.blocks:
        rows.add(DISPERSION, covariates.iloc[:1])
    else:
        rows.constant([np.inf])
    # Sightings with no distance count in part. Counts are whole, so their running sum is rounded.
    inside = np.bincount(tally.counted.transect, tally.counted.inside, len(covariates))
    observed = np.diff(np.round(inside.cumsum()), prepend=0).astype(np.int64)
    arrays = np.column_stack([observed, exposure.kind]), exposure.crossed, exposure.groups
    data = kernel_data(*(array.astype(np.int64) for array in arrays))
    expected = None
    if stands_for is not None:
        counted = tally.counted
        is_unmeasured = counted.modelled == UNMEASURED
        weights = np.where(is_unmeasured, counted.inside, stands_for[counted.modelled])
        expected = np.bincount(counted.transect, weights, len(covariates))
    return Counts(observed, log_p, rows.predictors(), data, expected)


def model_sizes(
    parameters: Parameters, covariates: pd.DataFrame, tally: Tally, exposure: Exposure, check: bool
) -> SizeLikelihood:
    """The formula of the counted groups' sizes. Any that was not recorded is left out."""
    data, counted = tally.data, tally.counted
    if check and (counted.sizes == 1).all():
        raise InputError(
            f"formulas['{SIZE}']: every group in {data.name} has the size 1. Name the column of "
            "sizes with columns={'size': ...}, or remove this formula."
        )
    recorded = np.ones(len(counted.rows), dtype=bool)
    if data.has("size"):
        problem = f"{{cell}} is below 1, and the formula for {SIZE} is of counts. Correct it."
        data.refuse(counted.sizes < 1, "size", problem, counted.rows)
        recorded = ~data.blank("size")[counted.rows]
    rows, sizes = Rows(parameters), counted.sizes[recorded].astype(float)
    linear, dispersion = rows.add(SIZE, covariates), rows.add(SIZE_DISPERSION, covariates.iloc[:1])
    return SizeLikelihood(
        linear=rows.predictors(linear),
        log_dispersion=rows.predictors(dispersion),
        size=sizes,
        transect=counted.transect[recorded].astype(np.int64),
        bias=SizeBias.of(counted.sizes, recorded) if exposure.size_columns else None,
    )


def _log_probability(count: Floats, mean: Floats, dispersion: float) -> Floats:
    """The graph, for counts that the accelerator cannot take."""
    common = special.xlogy(count, mean) - special.gammaln(count + 1)
    if np.isinf(dispersion):
        return common - mean
    ways = special.gammaln(count + dispersion) - special.gammaln(dispersion)
    shrinking = count * np.log(dispersion) + (count + dispersion) * np.log1p(mean / dispersion)
    return common + ways - shrinking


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
        """The joined log-likelihood, from those of the counts and of the design's observations."""
        on_one = self.transect >= 0
        of_sightings = np.bincount(self.transect[on_one], own[on_one], len(of_counts))
        return self.followed_by_others(of_counts + of_sightings, own)

    def graph(self, sightings: Graph, counts: CountLikelihood) -> WithCounts:
        """The same joining, as a graph."""
        is_apart = self.transect < 0
        after = len(counts.count) + np.cumsum(is_apart) - 1
        observation = np.where(is_apart, after, self.transect)
        return WithCounts(sightings, counts, observation, np.zeros(is_apart.sum()))
