"""Parameter values from users, for evaluating and simulating."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Floats
from ..data.errors import InputError, is_number, mapping
from ..parameters.vector import Parameters, Values
from ..survey.survey import Survey

type GivenValues = Mapping[str, Any] | xr.Dataset | None

POPULATION = ("n_covered", "group_density")  # what sets the size of a simulated population


def checked_values(
    parameters: Parameters, given: GivenValues, rng: np.random.Generator | None = None
) -> Values:
    """Complete values in range. With `rng` they are for a simulation, and may leave effects out.

    A Dataset, such as `mle().estimates`, may hold other things besides.
    """
    if isinstance(given, xr.Dataset):
        arrays = {str(name): array.values for name, array in given.items()}
        return parameters.checked(arrays, list(arrays), rng)
    defaults = {
        name: block.parameter.if_omitted
        for name, block in parameters.blocks.items()
        if block.parameter.if_omitted is not None and block.formula is None and not block.is_fixed
    }
    given = defaults | mapping("values", given, "{'parameter': value}")
    return parameters.checked(given, () if rng is None else POPULATION, rng)


def simulate_survey(survey: Survey, given: GivenValues, rng: np.random.Generator) -> pd.DataFrame:
    """See `Model.simulate`."""
    values = checked_values(survey.parameters, given, rng)
    named = {} if given is None or isinstance(given, xr.Dataset) else given
    population = {name: named[name] for name in POPULATION if name in named and name not in values}
    for name, value in population.items():
        if not is_number(value) or value < 0 or len(population) > 1:
            raise InputError(
                f"values['{name}']: give either n_covered or group_density, as a number that "
                "is not negative."
            )
    theta = survey.parameters.theta(values)
    require_valid_curves(survey, theta)
    return survey.simulator.simulate(theta, rng, population)


def require_valid_curves(survey: Survey, theta: Floats) -> None:
    """Refuse to simulate from a curve that is invalid."""
    if faults := survey.curve_faults(theta):
        raise InputError(f"{faults[0]} No survey can be simulated from it. Give other values.")
