"""What divides a count, apart from detection: multipliers, and the area that was covered."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..data.arrays import Floats
from ..data.effort import Effort, transect_rows
from ..data.errors import InputError, is_number, mapping, suggest
from ..data.summary import DataSummary
from ..data.table import Table
from ..survey.spec import Inputs

# Numbers that divide density: multipliers, and the share of the strip that was searched.

_MEAN_SHARES = (np.arange(20_000) + 0.5) / 20_000


class Uncertain(Protocol):
    """A positive quantity with a prior."""

    def quantile(self, share: np.ndarray) -> np.ndarray:
        """The value with this share of the prior below it."""


@dataclass(frozen=True)
class Multipliers[Prior: Uncertain]:
    """Each multiplier's prior or fixed value, under its name in the posterior.

    `stratum` gives the stratum of those that apply to only one, out of `strata` in all.
    """

    priors: dict[str, Prior | float]
    stratum: dict[str, int]
    strata: int
    notes: list[str]


def _is_by_stratum(given: object) -> bool:
    return isinstance(given, Mapping) and "distribution" not in given


def from_rate_and_error(given: object, where: str) -> object:
    """A multiplier as R's dht2 takes it, as the lognormal prior with that mean and deviation."""
    parts = {str(k).casefold(): v for k, v in given.items()} if isinstance(given, Mapping) else {}
    if "rate" not in parts or not parts.keys() <= {"rate", "se", "df"}:
        return given
    rate, error = parts["rate"], parts.get("se", 0)
    if not (is_number(rate) and is_number(error) and rate > 0 and error >= 0):
        raise InputError(f"{where}: give a rate above zero, and its standard error as 'SE'.")
    if parts.get("df", np.inf) not in (0, np.inf):
        raise InputError(
            f"{where}: a prior has no degrees of freedom. Remove 'df', and raise 'SE' if the "
            "rate comes from few observations."
        )
    variance = math.log1p((error / rate) ** 2)
    prior = {"distribution": "LogNormal", "mu": math.log(rate) - variance / 2}
    return prior | {"sigma": math.sqrt(variance)} if error else rate


def with_text_keys(given: object) -> object:
    """An argument with strata such as 2021 written as text, as tables and saved fits have them."""
    if not isinstance(given, Mapping) or not _is_by_stratum(given):
        return given
    plain = {
        str(key) if isinstance(key, numbers.Integral) else key: with_text_keys(value)
        for key, value in given.items()
    }
    return plain if len(plain) == len(given) else given


def _for_each_stratum(where: str, given: object, strata: Sequence[str]) -> list[object]:
    """The values of a table that must name every stratum, in the strata's order."""
    values = mapping(where, given, "{'North': 0.5, 'South': 1}")
    if not strata:
        raise InputError(
            f"{where}: {given!r} is by stratum, but the survey has no effort and so no strata. "
            "Give one value. A prior written as a table needs the key 'distribution'."
        )
    for label in values:
        if label not in strata:
            raise InputError(f"{where}: there is no stratum '{label}'. {suggest(label, strata)}")
    for label in strata:
        if label not in values:
            raise InputError(
                f"{where}: stratum '{label}' has no value. Give one for each stratum, and 1 "
                "where nothing is to be corrected."
            )
    return [values[label] for label in strata]


def read_fraction(given: object, strata: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Each stratum's `sampled_fraction`, and notes. With no `strata` there is one value."""
    where = "sampled_fraction"
    if isinstance(given, Mapping):
        places = [f"{where}['{label}']" for label in strata]
        values = _for_each_stratum(where, given, strata)
    else:
        places, values = [where], [given]
    for place, value in zip(places, values, strict=True):
        if not (isinstance(value, numbers.Real) and is_number(value) and 0 < float(value) <= 1):
            raise InputError(
                f"{place}: {value!r} is not a share. Give a number above 0 and at most 1, such "
                "as 0.5 for one side of the line."
            )
    fraction = np.resize(np.array(values, dtype=float), max(len(strata), 1))
    if (fraction == 1).all():
        return fraction, []
    if (fraction == fraction[0]).all():
        return fraction, [f"A share {fraction[0]:.3g} of each strip or circle was searched."]
    shares = ", ".join(f"{f:g} in '{label}'" for f, label in zip(fraction, strata, strict=True))
    return fraction, [f"The share of each strip or circle that was searched is {shares}."]


def read_multipliers[Prior: Uncertain](
    given: object, strata: Sequence[str], read_prior: Callable[[object, str], Prior | float]
) -> Multipliers[Prior]:
    """The checked `multipliers=` argument. `read_prior` takes a value and its place."""
    priors: dict[str, Prior | float] = {}
    stratum: dict[str, int] = {}
    notes = []

    def add(key: str, value: object, where: str) -> Prior | float:
        prior = read_prior(value, where)
        if isinstance(prior, float) and prior <= 0:
            raise InputError(f"{where}: give a prior or a positive number.")
        if key in priors:
            raise InputError(f"{where}: another multiplier is also saved as {key}. Rename one.")
        priors[key] = prior
        return prior

    for name, value in mapping("multipliers", given, "{'name': 0.5}").items():
        where = f"multipliers['{name}']"
        if not name.isidentifier():
            raise InputError(f"{where}: give a one-word name, and a prior or a positive number.")
        value = from_rate_and_error(value, where)
        if not _is_by_stratum(value):
            described = repr(add(f"multiplier_{name}", value, where))
        else:
            parts = []
            for s, own in enumerate(_for_each_stratum(where, value, strata)):
                key = f"multiplier_{name}[{strata[s].replace('/', '|')}]"  # NetCDF forbids a slash
                place = f"{where}['{strata[s]}']"
                prior = add(key, from_rate_and_error(own, place), place)
                stratum[key] = s
                parts.append(f"{prior!r} in '{strata[s]}'")
            described = ", ".join(parts)
        notes.append(f"Density and abundance are divided by {name}: {described}.")
    return Multipliers(priors, stratum, max(len(strata), 1), notes)


def draw_multipliers[Prior: Uncertain](
    multipliers: Multipliers[Prior], draws: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Independent draws of the multipliers that are not fixed."""
    return {
        name: prior.quantile(rng.uniform(size=draws))
        for name, prior in multipliers.priors.items()
        if not isinstance(prior, float)
    }


def mean_multipliers[Prior: Uncertain](multipliers: Multipliers[Prior]) -> dict[str, np.ndarray]:
    """The means of the multipliers that are not fixed, as a single draw."""
    return {
        name: prior.quantile(_MEAN_SHARES).mean(keepdims=True)
        for name, prior in multipliers.priors.items()
        if not isinstance(prior, float)
    }


def require_means[Prior: Uncertain](priors: Mapping[str, Prior | float], method: str) -> None:
    """Refuse a multiplier whose upper tail is so heavy that it has no mean to stand for it."""
    for name, prior in priors.items():
        if isinstance(prior, float):
            continue
        far, farther = prior.quantile(np.array([1 - 1e-6, 1 - 1e-8]))
        if farther > 90 * far:  # the mean is finite only if this ratio falls below 100
            raise InputError(
                f"{method}: it takes each multiplier at its mean, but the prior of {name} has "
                "too heavy a tail to have one. Give a lighter one, such as a LogNormal, or use fit."
            )


def divisors[Prior: Uncertain](
    multipliers: Multipliers[Prior], values: Mapping[str, np.ndarray], draws: int
) -> np.ndarray:
    """The multipliers' product by (draw, stratum), given `values` of those that are not fixed."""
    product = np.ones((draws, multipliers.strata))
    for name, prior in multipliers.priors.items():
        value = values.get(name, prior) if isinstance(prior, float) else values[name]
        if name in multipliers.stratum:
            product[:, multipliers.stratum[name]] *= value
        else:
            product *= np.reshape(value, (-1, 1))
    return product


# The area that each transect's count stands for, where columns of the transects bear on it.

COVERED = "covered_area"
_PLAUSIBLE = (0.02, 1.05)  # a given area over that of the strip, which rounding may take above 1


def has_covered_area(inputs: Inputs) -> bool:
    """Whether a table gives each transect's covered area."""
    return any(table.has(COVERED) for table in (inputs.data, *inputs.effort_tables))


def transect_numbers(name: str, where: str, data: Table, effort: Effort | None) -> Floats:
    """A column's positive number for each transect. `where` is the argument that names it."""
    if effort is None:
        raise InputError(
            f"{where}: '{name}' is taken for a column of the transects, but the survey has no "
            "effort. Give `effort`, or one number."
        )
    found = transect_rows(name, data, effort)
    if found is None and data.has(name):
        raise InputError(
            f"{where}: '{data.header(name)}' in {data.name} does not give each transect one value. "
            "Fill it in for empty transects too, and cut a transect where the value changes."
        )
    if found is None:
        tables = [data, *(table for table, _ in effort.sources)]
        headers = dict.fromkeys(header for table in tables for header in table.cells.columns)
        raise InputError(f"{where}: there is no column '{name}'. {suggest(name, headers)}")
    table, rows = found
    values = table.positive(name, rows)
    if where == "sampled_fraction":
        problem = "{cell} is not a share. Give a number above 0 and at most 1."
        table.refuse(values > 1, name, problem, rows)
    if table is data:
        effort.carried[table.require(name)] = values
    table.read_as[table.require(name)] = where
    return values


def covered_areas(
    strip: Floats, inputs: Inputs, effort: Effort, data_summary: DataSummary
) -> Floats:
    """Each transect's `covered_area` if it is given, and otherwise the area of its `strip`."""
    if not has_covered_area(inputs):
        return strip
    inputs.units.require("area", "the transects have covered areas")
    given = transect_numbers(COVERED, COVERED, inputs.data, effort)
    data_summary.notes.append(
        "Each transect's covered area is as given, and not worked out from effort."
    )
    share = given / strip
    if share.max() > _PLAUSIBLE[1] or np.median(share) < _PLAUSIBLE[0]:
        worst = int(share.argmax() if share.max() > _PLAUSIBLE[1] else share.argmin())
        data_summary.warnings.append(
            f"The covered area of transect '{effort.names[worst]}' is {share[worst]:.3g} times "
            f"what its effort and `truncation` give. Check that it is in {inputs.units.area}, and "
            "is the area within this truncation distance. To use the effort instead, give "
            f"columns={{'{COVERED}': None}}."
        )
    return given


def by_place(multipliers: object) -> dict[str, object]:
    """Each of the `multipliers`, under the name that messages give it."""
    given = multipliers if isinstance(multipliers, Mapping) else {}
    return {f"multipliers['{name}']": value for name, value in given.items()}


def column_divisors(
    named: Mapping[str, object], data: Table, effort: Effort | None, data_summary: DataSummary
) -> Floats | float:
    """By transect, the product of those of the `named` arguments that are names of columns.

    They scale the covered area, so a transect on which half of the animals were available counts
    as half of its effort.
    """
    product: Floats | float = 1.0
    for where, column in named.items():
        if isinstance(column, str):
            values = transect_numbers(column, where, data, effort)
            product = product * values
            data_summary.notes.append(
                f"{where} is by transect, from '{column}': {values.min():g} to {values.max():g}."
            )
    return product


def without_columns(multipliers: object) -> object:
    """The `multipliers` that are numbers or priors."""
    if not isinstance(multipliers, Mapping):
        return multipliers
    return {name: given for name, given in multipliers.items() if not isinstance(given, str)}
