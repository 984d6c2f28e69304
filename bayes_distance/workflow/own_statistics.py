"""A user's own statistics of the sightings, for posterior predictive checks."""

import numbers
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..abundance.survey_table import HasUnmatchedRecords
from ..abundance.tally import HasTally
from ..data.columns import SPELLINGS
from ..data.errors import InputError, mapping
from ..survey.records import Replicate
from ..survey.survey import Survey
from .distance_checks import Statistic

type Function = Callable[[pd.DataFrame], float]

_EXAMPLE = "{'farthest': lambda sightings: sightings['distance'].max()}"


class OwnStatistics:
    """The argument `statistics`. It is tried on the survey at once, before any simulation."""

    def __init__(self, survey: Survey, given: object, observed: Replicate) -> None:
        self._functions: Mapping[str, Function] = mapping("statistics", given, _EXAMPLE)
        for name, function in self._functions.items():
            if not callable(function):
                raise InputError(
                    f"statistics['{name}']: {function!r} is not a function. Give one that takes a "
                    f"table of sightings and returns a number, as in {_EXAMPLE}."
                )
        self._shared = _shared_columns(survey) if self._functions else None
        self._observed = self._values(observed)
        for name, value in self._observed.items():
            if not np.isfinite(value):
                raise InputError(
                    f"statistics['{name}']: it is {value} for the survey itself, so it cannot be "
                    "compared with the replicates. Make it return a finite number."
                )

    def of(self, replicates: Sequence[Replicate]) -> dict[str, Statistic]:
        """Each statistic in the survey and in these replicates."""
        values = [self._values(replicate) for replicate in replicates]
        return {
            name: Statistic(observed, np.array([each[name] for each in values]))
            for name, observed in self._observed.items()
        }

    def _values(self, replicate: Replicate) -> dict[str, float]:
        if not self._functions:
            return {}
        table = pd.DataFrame(replicate.sightings)
        if self._shared is not None:
            table = table.join(self._shared.drop(columns=[*table], errors="ignore"))
        return {name: _value(name, function, table) for name, function in self._functions.items()}


def _value(name: str, function: Function, table: pd.DataFrame) -> float:
    try:
        value = function(table.copy())
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"statistics['{name}']: it raised {error!r}. The table of sightings has the columns "
            f"{', '.join(map(str, table))}."
        ) from error
    if not isinstance(value, numbers.Real | np.bool_):
        raise InputError(
            f"statistics['{name}']: it returned a {type(value).__name__}. Make it return one "
            "number, and give each further number a statistic of its own."
        )
    return float(value)


def _shared_columns(survey: Survey) -> pd.DataFrame | None:
    """What every replicate keeps of each modelled group. Unmatched records keep nothing."""
    estimator = survey.estimator
    if isinstance(estimator, HasUnmatchedRecords):
        return None
    assert isinstance(estimator, HasTally)
    tally = estimator.tally
    # A column that the package reads, such as the distance, may be one that replicates draw anew.
    data = tally.data.unrecorded()
    read = [header for name in SPELLINGS if name != "object" for header in data.candidates(name)]
    others = data.typed().drop(columns=read)
    table = others.iloc[tally.rows].reset_index(drop=True)
    for name, covariate in survey.predictions.population.items():
        table[name] = covariate.array
    table["size"] = tally.sizes
    if (effort := tally.effort) is not None:
        labels = {"stratum": np.array(effort.strata)[effort.stratum], "transect": effort.names}
        for name, by_transect in labels.items():
            table[name] = pd.Series(by_transect).reindex(tally.transect).array
    return table


def own_findings(statistics: Mapping[str, Statistic]) -> list[str]:
    """A sentence on each statistic that could not have been flagged."""
    findings = []
    for name, statistic in statistics.items():
        if np.isfinite(statistic.replicated).sum() < 5:
            findings.append(f"'{name}' is not a number in most replicates, so it was not tested.")
        elif np.allclose(statistic.replicated, statistic.observed, rtol=1e-9, atol=0):
            findings.append(
                f"'{name}' is the same in every replicate, so it tests nothing. Replicates keep "
                "whatever the model takes as given, such as the covariates of the sightings."
            )
    return findings
