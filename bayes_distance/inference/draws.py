"""A posterior: its draws, diagnostics and pointwise log-likelihood, and how it was made."""

import dataclasses
import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from arviz_base import rcParams
from arviz_stats.base import array_stats
from xarray.backends import BackendArray
from xarray.core import indexing

from ..data.arrays import Floats
from ..parameters.vector import Parameters, Values
from ..survey.survey import Survey
from .variables import DRAWS, OBSERVED

# Whether the chains have converged, in numbers and in words.

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
HEADLINE = ("n_covered", "esw", "g0", "p_detect", "group_density", "density", "abundance")
# Relative. A user's curve can give a g0 of 1 that varies in its last few digits.
_ROUNDING = 1e-8
_DISAGREEMENT = (
    "The chains disagree on {}. Raise draws and tune, and if that does not help, simplify the "
    "model or tighten its priors."
)
_TOO_FEW = "There are too few effective draws of {}. Raise draws."


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and ESS, the divergences among so many draws, and what is wrong with them."""

    r_hat: float
    ess: float
    divergences: int
    draws: int
    problems: list[str]

    def verdict(self) -> str:
        """The same in a few plain sentences."""
        figures = (
            f"largest R-hat {self.r_hat:.3f} (under {MAX_RHAT} is good), "
            f"smallest ESS {self.ess:.0f} (at least {MIN_ESS}), "
            f"{self.divergences} divergences in {self.draws:,} draws (under {MAX_DIVERGENT:.1%})."
        )
        if not self.problems:
            return f"Converged: {figures}"
        return f"NOT CONVERGED, so do not use these numbers: {figures} {' '.join(self.problems)}"

    def covering(self, r_hat: pd.Series, ess: pd.Series) -> "Diagnostics":
        """The same, with further quantities judged too. Older releases judged fewer."""
        problems = list(self.problems)
        if r_hat.max() >= MAX_RHAT > self.r_hat:
            problems.append(_DISAGREEMENT.format(r_hat.idxmax()))
        if ess.min() < MIN_ESS <= self.ess:
            problems.append(_TOO_FEW.format(ess.idxmin()))
        worst = float(np.fmax(self.r_hat, r_hat.max())), float(np.fmin(self.ess, ess.min()))
        return Diagnostics(*worst, self.divergences, self.draws, problems)


def summarised_names(posterior: xr.Dataset, of_design: Sequence[str]) -> list[str]:
    """The derived quantities that a summary lists. `of_design` are the design's own."""
    multipliers = [str(name) for name in posterior if str(name).startswith("multiplier_")]
    return [*HEADLINE, "esw_observer", "availability", *of_design, "group_abundance", *multipliers]


def entries(posterior: xr.Dataset, names: Sequence[Hashable]) -> dict[str, Floats]:
    """Each scalar entry's draws by (chain, draw), under a name such as 'scale_coef[Intercept]'.

    Names that the posterior lacks are passed over.
    """
    found = {}
    for name in dict.fromkeys(names):
        if name not in posterior:
            continue
        array = posterior[name]
        axes = [array[dim].values for dim in array.dims[2:]]
        for at in np.ndindex(array.shape[2:]):
            labels = ", ".join(str(axis[k]) for axis, k in zip(axes, at, strict=True))
            found[f"{name}[{labels}]" if at else str(name)] = array.values[:, :, *at]
    return found


def mixing(draws: Floats) -> tuple[float, float]:
    """ArviZ's R-hat and bulk ESS of draws by (chain, draw).

    Both are NaN for a constant, and R-hat is NaN for one chain.
    """
    if not _varies(draws):
        return np.nan, np.nan
    with np.errstate(all="ignore"):  # chains that never moved have an infinite R-hat
        r_hat = array_stats.rhat(draws) if len(draws) > 1 else np.nan
        return float(r_hat), float(array_stats.ess(draws, method="bulk"))


def tail_ess(draws: Floats) -> float:
    """The tail ESS, at the quantiles that `arviz.summary` uses."""
    if not _varies(draws):
        return np.nan
    return float(array_stats.ess(draws, method="tail", prob=rcParams["stats.ci_prob"]))


def is_constant(draws: Floats) -> bool:
    """Whether the draws are finite, and differ by no more than rounding."""
    return bool(np.isfinite(draws).all() and np.ptp(draws) <= _ROUNDING * np.abs(draws).max())


def _varies(draws: Floats) -> bool:
    return bool(np.isfinite(draws).all()) and not is_constant(draws)


def diagnose(
    posterior: xr.Dataset, stats: xr.Dataset, parameters: Sequence[Hashable], target_accept: float
) -> Diagnostics:
    """Judge the `parameters` and the headline quantities. `stats` are the sampler's."""
    draws = entries(posterior, [*parameters, *HEADLINE])
    names, table = list(draws), np.array([mixing(array) for array in draws.values()])
    rhat, ess = np.nan_to_num(table[:, 0], nan=0), np.nan_to_num(table[:, 1], nan=np.inf)
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    divergent = int(stats["diverging"].sum()) if "diverging" in stats else 0
    problems = []
    if broken := [name for name, array in draws.items() if not np.isfinite(array).all()]:
        problems.append(f"Some draws of {broken[0]} are not finite. Use tighter priors.")
    if posterior.sizes["chain"] < 2:
        problems.append("One chain cannot show convergence. Use chains=4.")
    if rhat.max() >= MAX_RHAT:
        problems.append(_DISAGREEMENT.format(names[rhat.argmax()]))
    if ess.min() < MIN_ESS or np.isinf(ess.min()):
        problems.append(_TOO_FEW.format(names[ess.argmin()]))
    if divergent >= MAX_DIVERGENT * size:
        problems.append(
            f"Too many draws diverged. Raise target_accept to {1 - (1 - target_accept) / 5:.3g}, "
            "and if that does not help, tighten the priors."
        )
    return Diagnostics(float(rhat.max()) or np.nan, float(ess.min()), divergent, size, problems)


# The pointwise log-likelihood of a survey that is too large to keep it for every draw.
#
# Its group in `idata` has the usual shape, but holds no values: a part is computed when it is read.

KEPT_ENTRIES = 50_000_000  # 400 MB, or 12,500 observations at the default draws
TOTAL = "survey_log_likelihood"  # each draw's sum, which such a fit keeps in `sample_stats`


class _Computed(BackendArray):
    """An array by (chain, draw, observation), in the form that xarray takes for lazy ones."""

    def __init__(self, survey: Survey, thetas: Floats) -> None:
        self.survey, self.thetas = survey, thetas
        self.shape = (*thetas.shape[:2], len(survey.labels.observations))
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)

    def _compute(self, key: tuple[int | slice | np.ndarray, ...]) -> Floats:
        chains, draws, observations = (
            np.arange(n)[k] for n, k in zip(self.shape, key, strict=True)
        )
        values = np.empty((chains.size, draws.size, observations.size))
        for i, chain in enumerate(chains.flat):
            for j, draw in enumerate(draws.flat):
                pointwise = self.survey.estimator.pointwise(self.thetas[chain, draw])
                values[i, j] = pointwise[observations]
        return values.reshape(chains.shape + draws.shape + observations.shape)

    def __deepcopy__(self, memo: object) -> "_Computed":
        return self  # it never changes


def computed_on_demand(survey: Survey, thetas: Floats, chains: int) -> xr.Dataset:
    """The `log_likelihood` group, for `thetas` with the chains end to end."""
    array = _Computed(survey, thetas.reshape(chains, -1, thetas.shape[1]))
    variable = xr.Variable((*DRAWS, "observation"), indexing.LazilyIndexedArray(array))
    coords = {dim: np.arange(size) for dim, size in zip(DRAWS, array.shape, strict=False)}
    observations = np.array(survey.labels.observations, dtype=object)
    return xr.Dataset({OBSERVED: variable}, coords | {"observation": observations})


# A posterior, and the record of how it was made.

_SAVED_WARNINGS = "cautions"  # their key in every saved format
RECORD_KEY = "bayes_distance"

# The survey's own model, that model after a user changed its PyMC graph, or anyone's draws.
type Origin = Literal["own", "changed", "foreign"]


@dataclass(frozen=True)
class Record:
    """What is kept beside the draws, as JSON in their attributes."""

    settings: dict[str, float]  # the arguments of `fit`, except `cores`
    versions: dict[str, str]
    notes: list[str]
    warnings: list[str]
    diagnostics: Diagnostics
    origin: Origin = "own"

    def to_json(self) -> str:
        """The form that is saved."""
        fields = dataclasses.asdict(self)
        fields[_SAVED_WARNINGS] = fields.pop("warnings")
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> "Record":
        """The inverse of `to_json`."""
        fields = json.loads(text)
        fields["warnings"] = fields.pop(_SAVED_WARNINGS)
        return cls(**fields | {"diagnostics": Diagnostics(**fields["diagnostics"])})


class Draws:
    """ArviZ's groups, with the ways in which the package reads them."""

    def __init__(self, idata: xr.DataTree) -> None:
        self.idata = idata
        self.record = Record.from_json(idata.attrs[RECORD_KEY])

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior group."""
        return self.idata["posterior"].to_dataset()

    @property
    def log_likelihood(self) -> xr.DataArray:
        """The survey's log-likelihood by (chain, draw, observation)."""
        return self.idata["log_likelihood"].to_dataset()[OBSERVED]

    @property
    def is_too_large(self) -> bool:
        """Whether `log_likelihood` is computed when it is read."""
        return "sample_stats" in self.idata.children and TOTAL in self.idata["sample_stats"]

    def total_log_likelihood(self) -> Floats:
        """The survey's log-likelihood at each draw, with the chains end to end."""
        if self.is_too_large:
            return self.idata["sample_stats"].to_dataset()[TOTAL].values.ravel()
        return self.log_likelihood.values.sum(axis=2).ravel()

    @property
    def converged(self) -> bool:
        """Whether the diagnostics found no problem."""
        return not self.record.diagnostics.problems

    def flat(self) -> Values:
        """The posterior's arrays, with the chains end to end on the first axis."""
        return {
            str(name): array.values.reshape(-1, *array.shape[2:])
            for name, array in self.posterior.items()
        }

    def thetas(self, parameters: Parameters, most: int | None = None) -> Floats:
        """The likelihood's argument at each draw, or at `most` evenly spaced draws."""
        values = self.flat()
        if "constant_data" in self.idata.children:
            fixed = self.idata["constant_data"].to_dataset()
            values = {str(name): array.values for name, array in fixed.items()} | values
        count = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        return thinned(parameters.theta(values, (count,)), most)


def thinned(thetas: Floats, most: int | None) -> Floats:
    """At most this many rows, evenly spaced."""
    if most is None or most >= len(thetas):
        return thetas
    return thetas[np.linspace(0, len(thetas) - 1, most).astype(int)]
