"""From draws of the parameters to a whole posterior: derive, label, review and diagnose."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import chain

import numpy as np
import xarray as xr

from ..abundance.review import default_prior_warnings
from ..abundance.tables import QUANTITIES
from ..data.arrays import Floats
from ..parameters.priors import Bounded
from ..parameters.vector import Values
from ..survey.interfaces import Estimator, Remarks
from ..survey.survey import Survey
from ..version import __version__
from .draws import (
    KEPT_ENTRIES,
    RECORD_KEY,
    TOTAL,
    Draws,
    Origin,
    Record,
    computed_on_demand,
    diagnose,
    summarised_names,
)
from .fingerprint import FINGERPRINT, MULTIPLIER_FINGERPRINT, fingerprint, multiplier_fingerprint
from .storage import keeping_draws
from .variables import DRAWS, OBSERVED, as_dataset, by_chain

_CHUNK = 250  # draws that are derived at once
_CHUNK_ENTRIES = 2_500_000  # for large surveys, it is fewer: about this many draws × observations
_LEAST_CHUNK = 25
_WORTH_THREADS = 5e-4  # seconds a draw. Quicker draws are mostly Python, which threads slow down
_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "arviz", "numpy")
_TOO_LARGE = (
    "The survey is too large to keep results for each sighting at each draw. The pointwise "
    "log-likelihood is computed when it is read."
)


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """What a sampler gave. The arrays hold the chains end to end on their first axis."""

    chains: int
    values: Values  # the parameters that vary, as users see them
    fixed: Values  # those that do not, with no axis for draws
    free: Values  # the PyMC variables behind `values`
    log_prior: Values
    stats: xr.Dataset
    settings: dict[str, float]
    origin: Origin = "own"
    multipliers: Values = field(default_factory=dict)  # those that were variables of the model
    totals: Values = field(default_factory=dict)  # likewise
    added: xr.Dataset = field(default_factory=xr.Dataset)  # draws of a user's own variables
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)  # further ones, such as `prior`
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def derive_all(
    survey: Survey,
    thetas: Floats,
    rng: np.random.Generator,
    cores: int | None,
    multipliers: Values | None = None,
) -> Values:
    """`derive` for many draws, in chunks that bound the memory and share the cores.

    A result with more than `KEPT_ENTRIES` is left out. If that is the pointwise log-likelihood,
    its sum stands in for it.
    """
    at_once = _CHUNK_ENTRIES // max(len(survey.labels.observations), 1)
    count = math.ceil(len(thetas) / np.clip(at_once, _LEAST_CHUNK, _CHUNK))

    def derive(k: int, own_rng: np.random.Generator) -> Values:
        # Each chunk takes draws from the whole run, so that it shows the posterior's spread.
        given = {name: draws[k::count] for name, draws in (multipliers or {}).items()}
        part = survey.estimator.derive(np.ascontiguousarray(thetas[k::count]), own_rng, given)
        kept = {name: a for name, a in part.items() if len(thetas) * a[0].size <= KEPT_ENTRIES}
        if "log_likelihood" not in kept:
            kept[TOTAL] = part["log_likelihood"].sum(axis=1)
        return kept

    first_rng, *other_rngs = rng.spawn(count)
    start, first = time.perf_counter(), derive(0, first_rng)
    is_slow = (time.perf_counter() - start) / len(thetas[::count]) > _WORTH_THREADS
    results: Values = {}
    with ThreadPoolExecutor((cores or min(os.cpu_count() or 1, 8)) if is_slow else 1) as pool:
        for k, part in enumerate(chain([first], pool.map(derive, range(1, count), other_rngs))):
            for name, array in part.items():
                if name not in results:
                    results[name] = np.empty((len(thetas), *array.shape[1:]))
                results[name][k::count] = array
    return results


def complete(survey: Survey, sampled: Sampled, seed: int, cores: int | None) -> Draws:
    """Add everything that follows from the parameters. Warnings are recorded, not raised."""
    with keeping_draws(lambda: _as_trace(survey, sampled)):
        return _complete(survey, sampled, seed, cores)


def _complete(survey: Survey, sampled: Sampled, seed: int, cores: int | None) -> Draws:
    count = (
        len(next(iter(sampled.values.values())))
        if sampled.values
        else sampled.stats["diverging"].size
    )
    thetas = survey.parameters.theta(sampled.fixed | sampled.values, (count,))
    rng = np.random.default_rng([seed, 1])
    derived = derive_all(survey, thetas, rng, cores, sampled.multipliers) | sampled.totals
    stats, notes = _from_zero(sampled.stats).drop_attrs(), list(sampled.notes)
    if TOTAL in derived:
        pointwise = computed_on_demand(survey, thetas, sampled.chains)
        stats = stats.assign(by_chain(survey, {TOTAL: derived.pop(TOTAL)}, sampled.chains))
        notes.append(_TOO_LARGE)
    else:
        pointwise = by_chain(survey, {OBSERVED: derived.pop("log_likelihood")}, sampled.chains)
    posterior = sampled.values | {
        name: a for name, a in derived.items() if name not in sampled.values
    }
    log_prior = sampled.log_prior | _multipliers_log_prior(survey.estimator, posterior)

    ours = by_chain(survey, posterior | sampled.free, sampled.chains)
    added, clashes = _set_apart(_from_zero(sampled.added), ours)
    groups = {
        "posterior": ours.assign(added.data_vars),
        "sample_stats": stats,
        "log_likelihood": pointwise,
        "log_prior": by_chain(survey, log_prior, sampled.chains),
        "observed_data": _observed_data(survey),
        "constant_data": _constant_data(survey, sampled),
        **sampled.groups,
    }
    remarks = _review(survey, thetas, posterior, sampled.origin)
    judged = [*sampled.values, *added, *summarised_names(ours, survey.design.summarised)]
    target_accept = sampled.settings.get("target_accept", 0.8)
    record = Record(
        settings=sampled.settings,
        versions={"bayes_distance": __version__} | {name: version(name) for name in _LIBRARIES},
        notes=[*remarks.notes, *notes],
        warnings=[*remarks.warnings, *sampled.warnings, *clashes],
        diagnostics=diagnose(groups["posterior"], sampled.stats, judged, target_accept),
        origin=sampled.origin,
    )
    idata = xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})
    idata.attrs[RECORD_KEY] = record.to_json()
    return Draws(idata)


def _as_trace(survey: Survey, sampled: Sampled) -> xr.DataTree:
    """The sampler's own output, in the form that `fit_from` takes."""
    ours = by_chain(survey, sampled.values | sampled.free | sampled.multipliers, sampled.chains)
    groups = {
        "posterior": ours.assign(_set_apart(_from_zero(sampled.added), ours)[0].data_vars),
        "sample_stats": _from_zero(sampled.stats).drop_attrs(),
        "constant_data": as_dataset(survey, sampled.fixed),
    }
    return xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})


def _from_zero(group: xr.Dataset) -> xr.Dataset:
    """Number chains and draws as in our own groups, whatever ArviZ's `data.index_origin` is."""
    return group.assign_coords({d: np.arange(group.sizes[d]) for d in DRAWS if d in group.dims})


def _constant_data(survey: Survey, sampled: Sampled) -> xr.Dataset:
    fixed = as_dataset(survey, sampled.fixed)
    if survey.estimator.tally.multipliers.priors:
        fixed[MULTIPLIER_FINGERPRINT] = multiplier_fingerprint(survey)
    return fixed.assign({FINGERPRINT: (f"{FINGERPRINT}_dim_0", fingerprint(survey))})


def _review(survey: Survey, thetas: Floats, posterior: Values, origin: Origin) -> Remarks:
    """The design's remarks on a fit. The fit is whole without them, so a failure is a warning."""
    try:
        remarks = survey.review(thetas, posterior)
        of_curves = [
            each for check in survey.design.curve_checks for each in check.warnings(thetas)
        ]
        total = posterior["abundance" if "abundance" in posterior else "density"]
        of_priors = default_prior_warnings(survey, thetas, total) if origin == "own" else []
        return Remarks(remarks.notes, [*of_curves, *remarks.warnings, *of_priors])
    except Exception as error:
        warning = (
            f"The fit could not be examined for the usual problems ({error!r}), so some warnings "
            "may be missing. Its draws and totals are whole. Please report this."
        )
        return Remarks(warnings=[warning])


def _multipliers_log_prior(estimator: Estimator, posterior: Values) -> Values:
    return {
        name: prior.log_density(posterior[name])
        for name, prior in estimator.tally.multipliers.priors.items()
        if isinstance(prior, Bounded)
    }


def _observed_data(survey: Survey) -> xr.Dataset:
    observed = survey.observed()
    arrays = {name: (f"{name}_index", array) for name, array in observed.arrays.items()}
    return as_dataset(survey, {OBSERVED: observed.by_observation}).assign(arrays)


def _set_apart(added: xr.Dataset, ours: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Rename a user's variables and axes that would clash with ours, with a warning for each."""
    # Tables are made of whichever totals the posterior has, so all of their names are kept free.
    reserved = {*ours.variables, *QUANTITIES, *(f"{name}_stratum" for name in QUANTITIES)}
    clashing = [str(name) for name in added.data_vars if name in reserved]
    for dim in added.dims:
        differs = dim in ours.dims and not np.array_equal(added[dim], ours[dim])
        if differs or dim in ours.data_vars or (dim == "stratum" and dim not in ours.dims):
            clashing.append(str(dim))
    warnings = [
        f"The name '{name}' is kept for the survey's own, so yours is 'user_{name}' in the "
        "posterior. Give it another name to avoid mixing them up."
        for name in clashing
    ]
    return added.rename({name: f"user_{name}" for name in clashing}), warnings
