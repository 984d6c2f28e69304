"""The covariates of groups and of observers, and the logistic curve that reads them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.arrays import Integers
from ...data.effort import Effort, constant_within, read_covariates
from ...data.table import Table
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.priors import Prior
from ...parameters.vector import wanted_columns
from ...survey.spec import refuse_aliases

# Covariates with a row for each group, in which each observer may have values of their own.
#
# A column holds the first observer's values. Where another's differ, they are a column apart.

_BY_OBSERVER = ("detection", "distance_bias", "distance_sd")
_OWN = re.compile(r"observer [0-9]+'s ")


def _own_prefix(j: int) -> str:
    return f"observer {j + 1}'s "


def observers_own(frame: pd.DataFrame) -> set[str]:
    """The covariates in which the observers differ."""
    return {_OWN.sub("", name, count=1) for name in frame if _OWN.match(name)}


def read_group_covariates(
    formulas: Mapping[str, Formula],
    table: Table,
    rows: Integers,
    effort: Effort | None,
    history: Sequence[str],
) -> pd.DataFrame:
    """The frame of the groups at `rows`, by (group, observer). `history` says who saw each."""
    count, observers = rows.shape
    built_in = ["distance", "observer"] if observers > 1 else ["distance"]
    wanted = wanted_columns([*formulas.values()], built_in)
    places = ("distance", "distbegin", "distend")
    refuse_aliases(table, wanted, places, "Write distance, which is built in.")
    refuse_aliases(table, wanted, history, "Remove it.")

    by_observer = rows.T.ravel()  # all of the first observer's rows, then the second's, and so on
    stacked = read_covariates(wanted, table, by_observer, effort)
    of_the_group = wanted_columns([f for name, f in formulas.items() if name not in _BY_OBSERVER])
    own = {}
    for name in wanted:
        values = stacked[name].to_numpy()
        if (values.reshape(observers, count) == values[:count]).all():
            continue
        if name in of_the_group:
            group = np.tile(np.arange(count), observers)
            fix = "Only `detection` and the errors in distances can use such a column."
            constant_within(table, name, values, group, by_observer, "object", fix)
        for j in range(1, observers):
            own[_own_prefix(j) + name] = stacked[name].array[j * count : (j + 1) * count]
    return stacked.iloc[:count].assign(**own)


def for_observer(
    frame: pd.DataFrame, observers: list[str], j: int, distance: ArrayLike
) -> pd.DataFrame:
    """The covariates of observer j's detection function at `distance`."""
    prefix = _own_prefix(j)
    shared = {name: frame[name] for name in frame if not _OWN.match(name)}
    own = {name.removeprefix(prefix): frame[name] for name in frame if name.startswith(prefix)}
    observer = pd.Categorical.from_codes(np.full(len(frame), j), observers)
    built_in = {"observer": observer, "distance": np.broadcast_to(distance, len(frame))}
    return pd.DataFrame(shared | own | built_in, index=frame.index)


# The logistic detection function that designs with matched sightings share.


def detection_parameter(formula: str) -> Parameter:
    """`detection`, with this default formula. `bd.MRDS` explains the priors."""
    return Parameter(
        "detection",
        "logit",
        Prior("Normal", mu=0, sigma=2),
        formula,
        vector=True,
        effect_sd=1.5,
        distance_mean=-3,
        distance_sd=4,
    )
