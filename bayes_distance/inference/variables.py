"""Which free variables the parameters make, for the sampler and for PyMC alike."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..data.arrays import Floats
from ..parameters.blocks import Block
from ..parameters.priors import Bounded
from ..parameters.vector import Effect, Parameters, Values


@dataclass(frozen=True)
class FreeGroup:
    """The free entries of one block whose priors are of one kind. They are one PyMC variable."""

    name: str
    block: Block
    entries: list[int]  # positions within the block
    priors: list[Bounded]

    @property
    def dim(self) -> str | None:
        """The name of its axis, or None for a scalar."""
        return None if self.block.formula is None else f"{self.name}_term"

    @property
    def link(self) -> str:
        """The link between these values and theta. Coefficients are on the link scale already."""
        return "identity" if self.dim else self.block.parameter.link

    @property
    def labels(self) -> list[str]:
        """A name for each entry."""
        return [self.block.labels[k] for k in self.entries]


def _kind(prior: Bounded) -> tuple[object, ...]:
    """The family, the range unless the prior's own arguments set it, and those arguments' names."""
    if prior.prior._family is None:
        return prior.prior, prior.lower, prior.upper
    arguments = [key for key, value in prior.prior._standard.items() if np.isfinite(value)]
    has_own_range = not prior.is_cut and bool({"lower", "upper"} & set(arguments))
    span = None if has_own_range else (prior.lower, prior.upper)
    return prior.prior.distribution, span, *arguments


def free_groups(block: Block, without: Collection[int] = ()) -> list[FreeGroup]:
    """A block's variables: `key_scale` for a scalar, or `detection_raw`, `detection_raw1`...."""
    groups: dict[tuple[object, ...], FreeGroup] = {}
    for k, prior in enumerate(block.priors):
        if not isinstance(prior, Bounded) or k in without:
            continue
        name = block.parameter.name
        if block.formula is not None:
            name += f"_raw{len(groups) or ''}"
        group = groups.setdefault(_kind(prior), FreeGroup(name, block, [], []))
        group.entries.append(k)
        group.priors.append(prior)
    return list(groups.values())


def all_free_groups(parameters: Parameters) -> list[FreeGroup]:
    """The variables of every block, in order."""
    return [group for block in parameters.blocks.values() for group in free_groups(block)]


def standard_name(effect: Effect) -> str:
    """The name of the standard normal variable behind a random effect."""
    return f"{effect.name}_z" if effect.sd else effect.name


def free_variables(parameters: Parameters, raw: Floats) -> Values:
    """The free PyMC variables, from raw values with any leading axes."""
    variables = {}
    for group in all_free_groups(parameters):
        own = raw[..., parameters.slices[group.block.parameter.name]][..., group.entries]
        variables[group.name] = own if group.dim else own[..., 0]
    for effect in parameters.effects:
        variables[standard_name(effect)] = raw[..., parameters.slices[effect.name]]
    return variables
