"""The sampler's unconstrained point, and the log density of the priors there."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.sparse import eye_array

from ..backend import density as kernel
from ..backend.kernel_op import Tensors
from ..data.arrays import Floats, Integers
from ..parameters.predictors import Predictors
from ..parameters.priors import Bounded, Prior
from ..parameters.vector import Parameters
from ..survey.expression import LOG_LIKELIHOOD, Array
from ..survey.likelihood import Likelihood, kernel_data
from .variables import all_free_groups

# For the sampler, the log density of the priors that the priors' kernel does not know.


class _Term(NamedTuple):
    """The entries that share a prior."""

    description: Mapping[str, Any]
    link: str
    linked: Array


class _LogPrior(NamedTuple):
    """A record (see `survey/expression.py`) of PyMC's own log densities."""

    terms: tuple[_Term, ...]

    def tensors(self) -> Tensors:
        from ..parameters.pymc_families import log_density  # PyMC is slow to import

        inverse = {"log": pt.exp, "logit": pt.sigmoid, "identity": pt.as_tensor_variable}
        densities = [
            log_density(term.description, inverse[term.link](term.linked)) for term in self.terms
        ]
        return {LOG_LIKELIHOOD: pt.concatenate(densities)}


def pymc_log_prior(parameters: Parameters) -> Likelihood | None:
    """Their sum, if there are any, as a function of what `kernels.priors.to_parameters` gives."""
    positions: dict[tuple[Prior, str], list[int]] = defaultdict(list)
    for group in all_free_groups(parameters):
        start = parameters.slices[group.block.parameter.name].start
        for k, bounded in zip(group.entries, group.priors, strict=True):
            if bounded.prior._family is None:
                positions[bounded.prior, group.link].append(start + k)
    terms = []
    for (prior, link), own in positions.items():
        linked = Predictors(np.array(own)[:, None], np.ones((len(own), 1)), (len(own),))
        terms.append(_Term(prior._to_dict(), link, linked))
    return Likelihood(_LogPrior(tuple(terms))) if terms else None


# The sampler's unconstrained point: its order, its start, and its priors as a kernel's arrays.

_LINKS = {"identity": kernel.IDENTITY, "log": kernel.LOG, "logit": kernel.LOGIT}


def _transform(prior: Bounded) -> int:
    """The kernel's code for the map of `Bounded.constrained`."""
    if prior.knee:
        return kernel.SOFTPLUS
    if np.isfinite(prior.lower):
        return kernel.BETWEEN if np.isfinite(prior.upper) else kernel.ABOVE
    return kernel.BELOW if np.isfinite(prior.upper) else kernel.UNBOUNDED


def _numbers(prior: Bounded) -> list[float]:
    """A prior's row of `numbers`. Its constant makes the kernel's density equal SciPy's."""
    limits, family = [prior.lower, prior.upper, prior.knee or 0.0], prior.prior._family
    if family is None:  # the kernel takes it as flat, and PyMC gives its density
        return [*limits, -np.log(prior.share), 0.0, 0.0, 0.0]
    arguments = [*prior.prior._standard.values(), 0.0, 0.0][:3]
    middle = float(prior.quantile(0.5))
    shape = kernel.log_density(family.in_kernel, middle, *arguments)[0]
    constant = float(prior.log_density(middle)) - shape
    return [*limits, constant, *arguments]


class Layout:
    """A point holds each free variable of `variables.py` in turn, and then the random effects."""

    def __init__(self, parameters: Parameters, likelihood: Likelihood) -> None:
        self.parameters, self.likelihood = parameters, likelihood
        kinds, numbers = [], []
        for group in all_free_groups(parameters):
            start = parameters.slices[group.block.parameter.name].start
            for k, prior in zip(group.entries, group.priors, strict=True):
                family = prior.prior._family
                code = kernel.UNIFORM if family is None else family.in_kernel
                kinds.append([code, _transform(prior), _LINKS[group.link], start + k])
                numbers.append(_numbers(prior))
        self.kinds = np.array(kinds, dtype=np.int64).reshape(-1, 4)
        self.numbers = np.array(numbers, dtype=float).reshape(-1, kernel.ARGUMENTS + 3)
        self.pymc_priors = pymc_log_prior(parameters)
        self.effects = _effect_positions(parameters)
        # Where each entry of the point belongs in a raw vector.
        self.order = np.append(self.kinds[:, kernel.POSITION], self.effects[:, kernel.EFFECT])

    def prior_arrays(self) -> tuple[NDArray[np.generic], ...]:
        """The arguments of `kernel.to_parameters` after the point."""
        parameters = self.parameters
        fixed = parameters.fixed_raw()
        on_link = parameters.theta_of_raw(fixed)
        for name, block in parameters.blocks.items():
            if block.formula is None:
                fixed[parameters.slices[name]] = on_link[parameters.slices[name]]
        return kernel_data(fixed, self.kinds, self.numbers, self.effects)

    def prior_arrays_of(self, positions: list[int]) -> tuple[NDArray[np.generic], ...]:
        """`prior_arrays` for a point that holds only the parameters at these positions."""
        rows = [self.order.tolist().index(position) for position in positions]
        kinds = self.kinds[rows]
        kinds[:, kernel.POSITION] = range(len(rows))
        return kernel_data(np.zeros(len(rows)), kinds, self.numbers[rows], self.effects[:0])

    def centring(self) -> tuple[Integers, Floats]:
        """The sparse matrix that undoes the centring of covariates, and so gives theta."""
        parameters = self.parameters
        sparse = eye_array(parameters.size, format="lil")
        for name, block in parameters.blocks.items():
            sparse[parameters.slices[name], parameters.slices[name]] = block.mix
        shape = parameters.size, max(map(len, sparse.rows))
        index, weight = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        for k, (columns, values) in enumerate(zip(sparse.rows, sparse.data, strict=True)):
            index[k, : len(columns)], weight[k, : len(columns)] = columns, values
        return index, weight

    def raw(self, free: Floats) -> tuple[Floats, Floats]:
        """Raw values from the sampler's unconstrained ones, and the log Jacobian."""
        raw = np.tile(self.parameters.fixed_raw(), (*free.shape[:-1], 1))
        raw[..., self.order] = free
        jacobian = np.zeros(free.shape[:-1])
        for at, prior in self.parameters.priors.items():
            raw[..., at], slope = prior.constrained(raw[..., at].copy())
            jacobian += slope
        return raw, jacobian

    def log_density(self, free: Floats) -> float:
        """The sampler's target at one point, from SciPy and the likelihood's kernel alone."""
        raw, jacobian = self.raw(free)
        standard = free[len(self.kinds) :]
        effects = -(standard @ standard + len(standard) * np.log(2 * np.pi)) / 2
        priors = sum(density.sum() for density in self.parameters.log_prior(raw).values())
        likelihood = self.likelihood.run(self.parameters.theta_of_raw(raw))[0]
        return float(jacobian + effects + priors + likelihood)

    def start(self) -> tuple[Floats, Floats]:
        """The priors' medians on the sampler's scale, and how far chains may start from them."""
        size = self.parameters.size
        centre, reach = np.zeros(size), np.full(size, 0.5)
        for name, block in self.parameters.blocks.items():
            for k, prior in enumerate(block.priors):
                if isinstance(prior, Bounded):
                    at = self.parameters.slices[name].start + k
                    low, centre[at], high = prior.free(prior.quantile(np.array([0.25, 0.5, 0.75])))
                    linear = np.isinf([prior.lower, prior.upper]).all()
                    reach[at] = min(abs(high - low) / 2, block.unit[k] if linear else 1.0)
        return centre[self.order], reach[self.order]


def _effect_positions(parameters: Parameters) -> Integers:
    """A row for each level of each effect. One with no deviation is scaled by the constant 1."""
    rows = []
    for effect in parameters.effects:
        deviation = parameters.slices[effect.sd].start if effect.sd else 0
        own = parameters.slices[effect.name]
        rows += [[position, deviation] for position in range(own.start, own.stop)]
    return np.array(rows, dtype=np.int64).reshape(-1, 2)
