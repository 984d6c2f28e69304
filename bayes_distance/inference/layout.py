"""How the parameters become PyMC variables, described without importing PyMC.

Every number goes into `arrays`, and only the shape of the graph into `structure`. Two models with
the same structure share their compiled code.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.likelihood import Likelihood
from ..parameters.priors import Bounded
from ..parameters.vector import Parameters


@dataclass
class Group:
    """Free entries of one block that share a family and a kind of range: one PyMC variable."""

    name: str
    link: str | None  # that of a scalar; None for coefficients
    at: list[int]
    labels: list[str]
    priors: list[Bounded]

    @property
    def family(self) -> str:
        """The PyMC distribution."""
        return self.priors[0].prior.distribution

    @property
    def kind(self) -> tuple[Any, ...]:
        """What the compiled code depends on."""
        return _kind(self.priors[0])


def _kind(prior: Bounded) -> tuple[Any, ...]:
    """The family, the range unless the prior's own arguments set it, and those arguments' names."""
    arguments = [key for key, value in prior.prior._standard.items() if np.isfinite(value)]
    own_range = not prior.is_cut and {"lower", "upper"} & set(arguments)
    return prior.prior.distribution, None if own_range else (prior.lower, prior.upper), *arguments


class Layout:
    """The variables in the order that the sampler sees them: the groups, then the effects."""

    def __init__(self, parameters: Parameters, likelihood: Likelihood) -> None:
        self.parameters, self.likelihood = parameters, likelihood
        self.groups: list[Group] = []
        for name, block in parameters.blocks.items():
            own: dict[tuple[Any, ...], Group] = {}
            for k, prior in enumerate(block.priors):
                if isinstance(prior, Bounded):
                    label = name if block.formula is None else f"{name}_raw{len(own) or ''}"
                    link = block.parameter.link if block.formula is None else None
                    group = own.setdefault(_kind(prior), Group(label, link, [], [], []))
                    group.at.append(parameters.slices[name].start + k)
                    group.labels.append(block.labels[k])
                    group.priors.append(prior)
            self.groups += own.values()
        self.positions = {group.name: np.array(group.at) for group in self.groups}
        for effect in parameters.effects:
            name = f"{effect.name}_z" if effect.sd else effect.name
            self.positions[name] = np.r_[parameters.slices[effect.name]]
        self.order = np.concatenate([np.zeros(0, dtype=int), *self.positions.values()])
        self.arrays = self._arrays()

    def _arrays(self) -> dict[str, np.ndarray]:
        parameters = self.parameters
        arrays = {}
        for group in self.groups:
            shape = () if group.link else -1
            for key in group.kind[2:]:
                numbers = [prior.prior._standard[key] for prior in group.priors]
                arrays[f"{group.name}_{key}"] = np.reshape(numbers, shape)
        for name, at in list(self.positions.items())[len(self.groups) :]:
            arrays[f"{name}_mu"] = np.zeros(len(at))

        # The graph joins the fixed values and the variables end to end, and one sparse product
        # puts them in order and undoes the centring.
        fixed = parameters.fixed_raw()
        blocks = parameters.blocks
        scalars = {n: fixed[parameters.slices[n].start] for n, b in blocks.items() if not b.formula}
        on_link = parameters.theta(parameters.values(fixed))
        source = np.arange(parameters.size)
        source[self.order] = parameters.size + np.arange(len(self.order))
        width = max(len(block.priors) for block in blocks.values())
        index, weight = np.tile(source[:, None], width), np.zeros((parameters.size, width))
        weight[:, 0] = 1.0
        for name, block in blocks.items():
            own = parameters.slices[name]
            index[own, : len(block.mix)], weight[own, : len(block.mix)] = source[own], block.mix
            if name in scalars:
                fixed[own] = on_link[own]
        arrays |= {"fixed": fixed, "theta_index": index, "theta_weight": weight}
        for effect in parameters.effects:
            if effect.sd and blocks[effect.sd].is_fixed:
                arrays[effect.sd] = np.array(scalars[effect.sd])
        arrays |= {f"survey_{k}": array for k, array in enumerate(self.likelihood.arrays)}
        return {name: np.array(array, order="C", copy=None) for name, array in arrays.items()}

    @property
    def structure(self) -> str:
        """Everything that the compiled code depends on, and no number from data or priors."""
        names = [group.name for group in self.groups]
        return repr(
            (
                type(self.likelihood).__name__,
                self.likelihood.op.__name__,
                [(group.link, group.kind) for group in self.groups],
                [
                    names.index(e.sd) if e.sd in names else bool(e.sd)
                    for e in self.parameters.effects
                ],
                [(array.dtype.name, array.ndim) for array in self.arrays.values()],
            )
        )

    def raw(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Raw values from the sampler's unconstrained ones, and the log Jacobian."""
        raw = np.tile(self.parameters.fixed_raw(), (*free.shape[:-1], 1))
        raw[..., self.order] = free
        jacobian = np.zeros(free.shape[:-1])
        for at, prior in self.parameters.priors.items():
            raw[..., at], slope = prior.constrained(raw[..., at].copy())
            jacobian += slope
        return raw, jacobian

    def log_density(self, free: np.ndarray) -> float:
        """The sampler's target at one point, from SciPy and the kernel alone."""
        raw, jacobian = self.raw(free)
        standard = free[len(self.parameters.priors) :]
        total = jacobian - (standard @ standard + len(standard) * np.log(2 * np.pi)) / 2
        total += sum(density.sum() for density in self.parameters.log_prior(raw).values())
        return float(
            total + self.likelihood.value_and_gradient(self.parameters.theta_of_raw(raw))[0]
        )

    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors' medians on the sampler's scale, and how far chains may start from them."""
        size = self.parameters.size
        centre, reach = np.zeros(size), np.full(size, 0.5)
        for name, block in self.parameters.blocks.items():
            for k, prior in enumerate(block.priors):
                if isinstance(prior, Bounded):
                    at = self.parameters.slices[name].start + k
                    low, centre[at], high = prior.free(prior.quantile([0.25, 0.5, 0.75]))
                    linear = np.isinf([prior.lower, prior.upper]).all()
                    reach[at] = min(abs(high - low) / 2, block.unit[k] if linear else 1.0)
        return centre[self.order], reach[self.order]
