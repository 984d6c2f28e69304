"""Cluster capture-recapture, by the Palm likelihood of `palm.py`."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ...abundance.population import MOST_SIMULATED
from ...abundance.strata import regional
from ...abundance.tables import QUANTITIES
from ...data.arrays import Floats
from ...data.errors import InputError
from ...data.summary import as_text
from ...inference.variables import as_dataset
from ...parameters.priors import Bounded
from ...parameters.vector import Parameters, Values
from ...survey.survey import Survey
from ...workflow.jobs import run_all
from ..dives.model import TIMES
from ..pairings.estimator import mean_sizes, stratum_densities
from ..pairings.line import pairs_within
from ..pairings.review import clumping
from ..pairings.strata import COEFFICIENTS, EFFECT
from . import palm, simulation
from .data import CameraLine
from .design import LCEDesign
from .likelihood import (
    CYCLE,
    LOG_DENSITY,
    MOVEMENT,
    PERCEPTION1,
    PERCEPTION2,
    SURFACE,
    cell_rates,
    in_covered_strip,
)
from .review import flock_warnings, patch_warnings


@dataclass(frozen=True, repr=False)
class CCR:
    """The result of `LCE.ccr()`.

    Attributes
    ----------
    estimates : xarray.Dataset
        The parameters and derived quantities, under the names that `mle` gives them.
    intervals : xarray.Dataset
        Their 95% percentile intervals, along `bound`: "lower" and "upper". NaN with no resamples.
    converged : bool
        Whether a peak was found. `message` says more.
    radius : float
        In the distance unit. A line shorter than twice this used half its own length.
    area_unit : str
        The unit of area that densities are per.
    warnings : list of str
        Every reason to doubt the estimate that it knows of.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> result = bd.example("lce").ccr(resamples=20, seed=1, progressbar=False)
    >>> result.intervals["density"].sel(bound="lower").item() < result.estimates["density"].item()
    True
    >>> list(result.table.columns)
    ['estimate', 'lower', 'upper', 'unit']
    """

    estimates: xr.Dataset
    intervals: xr.Dataset
    converged: bool
    message: str
    radius: float
    area_unit: str
    warnings: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """The totals, each stratum's, and the main parameters, with their intervals."""
        names = [*QUANTITIES]
        if np.allclose(self.estimates["density"], self.estimates["group_density"], 1e-9, 0):
            names = names[:2]  # every group is one animal
        rows = {}
        for name in names:
            if name not in self.estimates:  # without areas there is no abundance
                continue
            unit = "groups" if name.startswith("group") else "individuals"
            unit += f" per {self.area_unit}" if name.endswith("density") else ""
            rows[name] = [*self._with_bounds(name), unit]
            if self.estimates.sizes.get("stratum", 1) > 1:
                by_stratum = self._with_bounds(f"{name}_stratum").T
                for label, own in zip(self.estimates["stratum"].values, by_stratum, strict=True):
                    rows[f"{name}_stratum[{label}]"] = [*own, unit]
        for name in ("surface_fraction", "movement", "recaptures"):
            if name in self.estimates:
                rows[name] = [*self._with_bounds(name), ""]
        columns = ["estimate", "lower", "upper", "unit"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")

    def _with_bounds(self, name: str) -> np.ndarray:
        """The estimate, the lower bound and the upper, along the first axis."""
        return np.array([self.estimates[name].values, *self.intervals[name].values])

    def __repr__(self) -> str:
        head = f"Cluster capture-recapture, radius {self.radius:g}, with 95% bootstrap intervals"
        tail = [self.message, *(f"Warning: {warning}" for warning in self.warnings)]
        return "\n".join([head, "", as_text(self.table), "", *tail])


# Cluster capture-recapture: what it can do, its bootstrap and its warnings. See palm.py.

SHORTEST_RADIUS = 20.0  # in displacement SDs; docs/validation/designs.md has the study
MOST_FROM_COUNT = 0.05  # how far density may be from what the count of detections implies
MOST_FAILURES = 0.1  # the share of resamples that may lack a peak
WIDEST_INTERVAL = 4.0  # its upper end over its lower; a wider one goes with a high estimate
FEWEST_RESAMPLES = 40  # with fewer, none lies beyond each end of a 95% interval
FEWEST_IN_STRATUM = 15  # detections; with fewer, its density is often 0 or far too low
MOST_IN_SPARSE = 0.1  # the share of the total that such strata may hold
_NO_ANIMALS = 1e-100  # the density of a stratum with no pairs, so that it has a log
_BATCH = 5  # resamples in one job


def estimate(
    survey: Survey,
    design: LCEDesign,
    radius: float | str | None,
    resamples: int,
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> CCR:
    """See `LCE.ccr`."""
    flown, parameters = design.line, design.parameters
    _refuse_unsupported(parameters)
    middle = parameters.theta_of_raw(parameters.median_raw())
    known = design.rates.eta(middle)
    setting, *settings = _with_outside(design, _setting(design, known, radius), resamples, rng)
    peak = palm.maximise(flown, flown.found, setting)
    eta = _predictors(flown, known, setting, peak)
    best = _results(design, eta, peak, None)

    peaks = [] if peak.problem else _bootstrap(flown, eta, settings, rng, executor, progressbar)
    draws = [
        _results(design, _predictors(flown, known, own, again), again, rng)
        for own, again in zip(settings, peaks, strict=False)
    ]

    message = f"Not converged: {peak.problem}." if peak.problem else "Converged."
    doubts = [f"ccr: {message}"] if peak.problem else []
    doubts += _short_radius(flown, setting, peak) + _uneven(design, setting, eta, peak)
    doubts += _sparse_strata(flown, setting)
    doubts += flock_warnings(flown, eta) or patch_warnings(flown, eta)
    if (failures := sum(bool(again.problem) for again in peaks)) > MOST_FAILURES * resamples:
        doubts.append(
            f"{failures} of {resamples} resamples had no peak, so the intervals mean little. There "
            "are too few recaptures to tell from chance. Use fit, or a shorter lag."
        )
    intervals = _intervals(survey, best, draws)
    if failures <= MOST_FAILURES * resamples:
        doubts += _imprecise(intervals)
    return CCR(
        estimates=as_dataset(survey, best),
        intervals=intervals,
        converged=not peak.problem,
        message=" ".join([message, *_notes(survey, flown, resamples)]),
        radius=float(setting.radius.max()),
        area_unit=survey.inputs.units.area,
        warnings=[*survey.data_summary.warnings, *doubts],
    )


def _notes(survey: Survey, flown: CameraLine, resamples: int) -> list[str]:
    """What the estimate made of the model's arguments, where that is not what `fit` would."""
    notes, is_free, given = [], survey.parameters.is_free, survey.spec.priors or {}
    if survey.spec.of_terms["tags"] is not None:
        notes.append("The tags give the mean bouts, and each resample simulates the tags afresh.")
    else:
        notes += [
            f"{name} is at its prior's median, and each resample draws it afresh."
            for name in filter(is_free, ("dive_cycle", *TIMES))
        ]
    estimated = ("group_density", "surface_fraction", "movement")
    if unused := [name for name in estimated if name in given and is_free(name)]:
        notes.append(f"Your priors do not weigh on {' or '.join(unused)}.")
    if flown.found.across is not None:
        notes.append("Positions across the strip were not used.")
    if 0 < resamples < FEWEST_RESAMPLES:
        notes.append(f"With only {resamples} resamples, the intervals are too narrow.")
    return notes


def _refuse_unsupported(parameters: Parameters) -> None:
    for name, block in parameters.blocks.items():
        formula = block.formula
        if formula is None or name == EFFECT:
            continue
        is_by_camera = set(formula.wanted) <= {"camera", "observer"} and not formula.groups
        if name != "perception" or not is_by_camera:
            raise InputError(
                f"ccr: it cannot use the formula '{formula.text}' for {name}. It gives each "
                "stratum a density, and all else is constant. Remove the formula, or use fit."
            )
    if parameters.is_free("perception"):
        raise InputError("ccr: it cannot estimate perception. Fix that in `priors`, or use fit.")
    if not parameters.is_free("group_density"):
        raise InputError("ccr: it cannot hold group_density fixed. Remove that from `priors`.")


def _range(parameters: Parameters, name: str) -> tuple[float, float]:
    if name not in parameters.blocks:  # animals that do not dive are always up
        return 1.0, 1.0
    prior = parameters.blocks[name].priors[0]
    return (prior.lower, prior.upper) if isinstance(prior, Bounded) else (prior, prior)


def _setting(design: LCEDesign, known: Floats, radius: float | str | None) -> palm.PalmSetting:
    effort, parameters = design.line.effort, design.parameters
    radii = effort.length / 2
    if radius is not None:
        given = design.inputs.units.quantity(radius, "length", "radius")
        if given > radii.max() * (1 + 1e-9):
            raise InputError(
                f"radius: {given:g} is over half of the longest line, which is wrapped into a "
                f"circle. Give at most {radii.max():g}, or leave it out."
            )
        radii = np.minimum(radii, given)
    logit = known[0, [PERCEPTION1, PERCEPTION2]]
    return palm.PalmSetting(
        radius=radii,
        block=effort.stratum if EFFECT in parameters.blocks else np.zeros_like(effort.stratum),
        perception=1 / (1 + np.exp(-logit)),
        dive_cycle=float(np.exp(known[0, CYCLE])),
        phases=design.line.phases,
        surface_range=_range(parameters, "surface_fraction"),
        movement_range=_range(parameters, "movement"),
    )


def _with_outside(
    design: LCEDesign, setting: palm.PalmSetting, resamples: int, rng: np.random.Generator
) -> list[palm.PalmSetting]:
    """The `setting` with what tags or priors say of the dives, and a draw for each resample."""
    blocks, tags = design.parameters.blocks, design.diving.bouts

    def from_prior(name: str) -> Floats:
        if isinstance(prior := blocks[name].priors[0], Bounded):
            return prior.quantile(np.append(0.5, rng.uniform(size=resamples)))
        return np.full(1 + resamples, prior)

    if tags is not None:
        pooled = np.outer(tags.pooled_means, np.ones(len(tags.labels)))
        if np.isnan(pooled).any():
            raise InputError("ccr: the tags have too few bouts. Give longer records, or use fit.")
        again = (
            tags.simulated((pooled[0], pooled[1]), design.line.phases, rng)
            for _ in range(resamples)
        )
        up, down = np.transpose([each.pooled_means for each in (tags, *again)])
        up, down = design.fixed(TIMES[0]) or up, design.fixed(TIMES[1]) or down
    elif design.diving.by_times:
        if not all(map(design.spec.has_prior, TIMES)):
            raise InputError(
                "ccr: it needs both surface_time and dive_time. Give both, or use fit."
            )
        up, down = map(from_prior, TIMES)
    elif "dive_cycle" in blocks:
        return [replace(setting, dive_cycle=float(each)) for each in from_prior("dive_cycle")]
    else:
        return [setting] * (1 + resamples)
    cycles = np.broadcast_to(design.fixed("dive_cycle") or up + down, 1 + resamples)
    fractions = np.broadcast_to(design.fixed("surface_fraction") or up / (up + down), 1 + resamples)
    return [
        replace(setting, dive_cycle=cycle, surface_range=(fraction, fraction))
        for cycle, fraction in zip(cycles, fractions, strict=True)
    ]


def _predictors(
    survey: CameraLine, known: Floats, setting: palm.PalmSetting, peak: palm.PalmPeak
) -> Floats:
    """The estimates by (cell, predictor). `known` holds the perception."""
    eta, up = known.copy(), np.float64(peak.surface_fraction)
    density = peak.density[setting.block[survey.cells.transect]]
    eta[:, LOG_DENSITY] = np.log(np.maximum(density, _NO_ANIMALS))
    eta[:, MOVEMENT] = np.log(peak.movement)
    with np.errstate(divide="ignore"):
        eta[:, SURFACE] = np.log(up / (1 - up))
        eta[:, CYCLE] = np.log(setting.dive_cycle)
    return eta


def _results(
    design: LCEDesign, eta: Floats, peak: palm.PalmPeak, rng: np.random.Generator | None
) -> Values:
    """Everything that `mle` names. With `rng`, the mean group sizes get their sampling error."""
    survey, parameters = design.line, design.parameters
    only1, only2, both = survey.cells.length @ cell_rates(eta, survey)
    groups_each = np.full(len(survey.found), (only1 + only2 + both) / (only1 + only2 + 2 * both))
    groups = stratum_densities(survey, np.exp(eta[:, LOG_DENSITY]))
    size = mean_sizes(survey, groups_each, survey.stratum_weight * groups, rng)
    reported = np.where(groups > 2 * _NO_ANIMALS, groups, 0.0)
    totals = regional(np.stack([reported, reported * size])[:, None], survey.region)

    fitted = {
        "surface_fraction": peak.surface_fraction,
        "movement": peak.movement,
        "dive_cycle": (cycle := np.exp(eta[0, CYCLE])),
        "surface_time": cycle * peak.surface_fraction,
        "dive_time": cycle * (1 - peak.surface_fraction),
        COEFFICIENTS: np.log(groups) - np.log(groups).mean(),
    }
    values = parameters.values(parameters.fixed_raw())
    values |= {name: np.asarray(value) for name, value in fitted.items() if name in values}
    values |= {name: array[0] for name, array in totals.items()}
    return values | in_covered_strip(eta, survey) | {"recaptures": both}


def _resample(
    survey: CameraLine, eta: Floats, settings: list[palm.PalmSetting], rng: np.random.Generator
) -> list[palm.PalmPeak]:
    peaks = []
    for setting in settings:
        flown = simulation.fly(survey, eta, rng, MOST_SIMULATED)
        if flown is None:
            raise InputError(
                f"ccr: a resample would need over {MOST_SIMULATED:,} animals. Give "
                "resamples=0 for the estimate alone."
            )
        peaks.append(palm.maximise(survey, flown[0], setting))
    return peaks


def _bootstrap(
    survey: CameraLine,
    eta: Floats,
    settings: list[palm.PalmSetting],
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> list[palm.PalmPeak]:
    """For each setting, the estimates from a survey that is simulated at `eta`."""
    batches = [settings[start : start + _BATCH] for start in range(0, len(settings), _BATCH)]
    streams = rng.spawn(len(batches))
    jobs = [(survey, eta, *job) for job in zip(batches, streams, strict=True)]
    label = "Resampling" if progressbar and jobs else None
    finished = {}
    for position, result in run_all(_resample, jobs, executor, label):
        if isinstance(result, BaseException):
            raise result
        finished[position] = result
    return [peak for position in sorted(finished) for peak in finished[position]]


def _intervals(survey: Survey, best: Values, draws: list[Values]) -> xr.Dataset:
    bounds = {name: np.full((2, *np.shape(value)), np.nan) for name, value in best.items()}
    if draws:
        bounds = {
            name: np.quantile([draw[name] for draw in draws], [0.025, 0.975], axis=0)
            for name in best
        }
    return as_dataset(survey, bounds, ("bound",)).assign_coords(bound=["lower", "upper"])


def _imprecise(intervals: xr.Dataset) -> list[str]:
    """Density is a count over the surface fraction, so it is skewed when that is barely known."""
    lower, upper = intervals["group_density"].values
    if not upper > WIDEST_INTERVAL * lower:
        return []
    return [
        f"The interval for density spans more than a factor of {WIDEST_INTERVAL:g}, as recaptures "
        "are few beside chance neighbours. Such estimates tend to be too high, so quote the "
        "interval. Use fit if it runs, or more line, or fix surface_fraction from other studies."
    ]


def _short_radius(survey: CameraLine, setting: palm.PalmSetting, peak: palm.PalmPeak) -> list[str]:
    needed = SHORTEST_RADIUS * peak.movement * np.sqrt(survey.flight.lag)
    is_short = setting.radius < needed
    if is_short[survey.found.transect].mean() <= 0.25:
        return []
    return [
        f"The radius is too short: it should be {SHORTEST_RADIUS:g} times as far as animals move "
        f"in the lag, or {needed.max():.3g}. Recaptures are hard to tell from neighbours, so "
        "density may be far out. Raise radius, or use fit if the lines are too short for that."
    ]


def _sparse_strata(survey: CameraLine, setting: palm.PalmSetting) -> list[str]:
    """A stratum's density comes from its own pairs, and a few detections may make none."""
    if not setting.block.any():  # one density serves the whole survey
        return []
    counts = survey.stratum_counts
    covered = np.bincount(survey.effort.stratum, survey.region.covered)
    # By its count, and as if an empty one had given one detection.
    part_of_total = survey.stratum_weight * np.maximum(counts, 1) / covered
    is_sparse = counts < FEWEST_IN_STRATUM
    share = part_of_total[is_sparse].sum() / part_of_total.sum()
    if share <= MOST_IN_SPARSE:
        return []
    largest = survey.effort.strata[np.argmax(part_of_total * is_sparse)]
    return [
        f"Strata with under {FEWEST_IN_STRATUM} detections, such as '{largest}', may hold "
        f"{share:.0%} of the total. ccr takes each one's density from its pairs, so that and its "
        "interval are often far too low, or zero. Merge those strata with others, or use fit."
    ]


def _uneven(
    design: LCEDesign, setting: palm.PalmSetting, eta: Floats, peak: palm.PalmPeak
) -> list[str]:
    """Warnings if density, which comes from the count of pairs, does not explain the counts."""
    survey, block = design.line, setting.block
    cell_block = block[survey.cells.transect]
    count = np.bincount(block[survey.found.transect], minlength=len(peak.density))
    seen_area = np.bincount(cell_block, survey.cell_area) * setting.perception.sum()
    from_count = count / (seen_area * peak.surface_fraction)
    weight = survey.stratum_weight
    if len(count) == 1:
        weight = np.ones(1)
    ratio = (weight @ peak.density) / (weight @ from_count)

    # Given the counts, the number of pairs varies only as far as some are beyond the radius.
    seen, length = survey.found, survey.effort.length
    pairs = np.bincount(block, pairs_within(seen.transect, seen.position, length, setting.radius))
    left_out = 1 - pairs / np.maximum(count * (count - 1) / 2, 1)
    share = weight * from_count / (weight @ from_count)
    deviation = np.sqrt(share**2 @ (3 * left_out / np.maximum(pairs, 1)))
    found = []
    if abs(ratio - 1) > max(MOST_FROM_COUNT, 3 * deviation):
        cause = "the strata have few detections, or animals keep apart"
        found.append(
            f"Density is {ratio:.2f} times what the number of detections implies, and is probably "
            f"too {'high' if ratio > 1 else 'low'}. ccr takes it from the number of pairs, which "
            f"misleads when {'density varies along the lines' if ratio > 1 else cause}. Use the "
            "default radius and strata that are even and well filled, or use fit."
        )
    as_counted = _predictors(survey, eta, setting, replace(peak, density=from_count))
    remedy = "Divide the region into more even strata, or use fit with (1 | transect)."
    only1, only2, both = cell_rates(as_counted, survey).T * survey.cells.length
    return found + clumping(survey, only1 + only2, both, len(count), remedy)
