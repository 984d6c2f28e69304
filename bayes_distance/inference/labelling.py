"""Put a survey's dimensions and labels on arrays."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..parameters.vector import Values
from ..survey.survey import Survey
from .variables import all_free_groups, standard_name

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
    dims["esw_observer"] = ("observer",)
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
