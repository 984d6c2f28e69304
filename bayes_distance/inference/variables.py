"""The free variables of a survey, and the dimensions and labels of its arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..abundance.species import MEAN_SIZE
from ..data.arrays import Floats
from ..parameters.blocks import Block
from ..parameters.priors import Bounded
from ..parameters.vector import Effect, Parameters, Values
from ..survey.survey import Survey

# Which free variables the parameters make, for the sampler and for PyMC alike.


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


# Put a survey's dimensions and labels on arrays.

DRAWS = ("chain", "draw")
OBSERVED = "survey"  # the name of the observed variable, in PyMC and in ArviZ's groups


def axes_of(survey: Survey) -> tuple[dict[str, tuple[str, ...]], dict[str, Sequence[str]]]:
    """The dimensions of every variable that is not a scalar, and the labels along each."""
    parameters, labels = survey.parameters, survey.labels
    dims, parameter_coords = parameters.dims()
    coords: dict[str, Sequence[str]] = {**parameter_coords, **labels.coords}
    for group in all_free_groups(parameters):
        if group.dim:
            dims[group.name], coords[group.dim] = (group.dim,), group.labels
    for effect in parameters.effects:
        dims[standard_name(effect)] = (effect.dim,)
    dims |= {"log_likelihood": ("observation",), OBSERVED: ("observation",)}
    dims |= {"esw_observer": ("observer",), MEAN_SIZE: ("species_label",)}
    if (species := survey.estimator.tally.species) is not None:
        coords["species_label"] = species.labels
    for name in ("density", "abundance", "group_density", "group_abundance"):
        dims[f"{name}_stratum"] = ("stratum",)
    coords |= {"observation": labels.observations, "observer": labels.observers}
    coords["stratum"] = [] if survey.effort is None else survey.effort.strata
    return {**dims, **labels.dims}, coords


def as_dataset(survey: Survey, variables: Values, leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Label arrays whose first axes are the `leading` ones."""
    dims, coords = axes_of(survey)
    dataset = xr.Dataset(
        {name: ((*leading, *dims.get(name, ())), array) for name, array in variables.items()}
    )
    return dataset.assign_coords(
        {
            dim: np.arange(size) if dim in leading else np.array(coords[str(dim)], dtype=object)
            for dim, size in dataset.sizes.items()
        }
    )


def by_chain(survey: Survey, variables: Values, chains: int) -> xr.Dataset:
    """Label arrays whose first axis runs through each chain's draws in turn."""
    split = {name: array.reshape(chains, -1, *array.shape[1:]) for name, array in variables.items()}
    return as_dataset(survey, split, DRAWS)
