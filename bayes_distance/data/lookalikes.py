"""Which columns were read as what, and doubts about that."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .columns import DECLARED_ONLY, IF_ASKED_FOR, SPELLINGS, fold, words
from .errors import InputError, is_number
from .fieldwork import Fieldwork, count_warnings, distance_warnings, effort_warnings
from .spare_columns import (
    ANGLE,
    AREA,
    EFFORT,
    FRACTION,
    MULTIPLIER,
    ON_EFFORT,
    STRATUM,
    VISITS,
    Spare,
    spare_columns,
)
from .summary import number
from .table import Table

MOST_LISTED = 30
ACROSS = "positions across the strip"  # a column that only an argument can name
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")


def _listed(entries: Sequence[str]) -> str:
    more = len(entries) - MOST_LISTED
    return ", ".join(entries[:MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def describe_columns(tables: Iterable[Table], in_formulas: set[str]) -> list[str]:
    """For each table, a line of the columns that were read, and a line of any that were not."""
    lines = []
    for table in tables:
        read, unused = [], []
        for header in table.cells.columns:
            name = table.read_as.get(header)
            if name is None:
                unused.append(header)
            elif name.startswith(("sampled_fraction", "multipliers[")):
                read.append(f"{header} as {name}")
            elif name not in (*SPELLINGS, *DECLARED_ONLY, *set(IF_ASKED_FOR) - in_formulas, ACROSS):
                read.append(f"{header} as a covariate")
            else:
                read.append(header if header == name else f"{header} as {name}")
        lines.append(f"Columns read from {table.name}: {_listed(read) or 'none'}")
        if unused:
            lines.append(f"Columns not used in {table.name}: {_listed(unused)}")
    return lines


def formula_names(formulas: object) -> set[str]:
    """Every name that the user's formulas mention. Their syntax is checked elsewhere."""
    texts = formulas.values() if isinstance(formulas, Mapping) else ()
    return {
        quoted or bare
        for text in texts
        if isinstance(text, str)
        for quoted, bare in _NAME.findall(text)
    }


def refuse_ambiguous_names(names: set[str], tables: Sequence[Table]) -> None:
    """Refuse a formula's name that is both built in and the header of some other column.

    The first of `tables` holds the sightings.
    """
    data = tables[0]
    meanings = {name: f"which is read from '{theirs}'" for name, theirs in data.columns.items()}
    if data.has("seen2") or data.has("camera"):
        meanings["observer"] = "which tells the two platforms apart"
    for name in sorted(names & set(meanings)):
        source = "camera" if name == "observer" and data.has("camera") else name
        if fold(data.columns.get(source, "")) == fold(name):
            continue  # the built-in is read from the very column that has its name
        if name == "distance" and fold(data.columns.get("r", "")) == name:
            continue  # the radial distance, from which the built-in is worked out
        for table in tables:
            for header in table.cells.columns:
                if fold(header) == fold(name):
                    raise InputError(
                        f"formulas: '{name}' is ambiguous. It could be the built-in {name}, "
                        f"{meanings[name]}, or the column '{header}' of {table.name}. Rename that "
                        "column, and use its new name if it is the one you mean."
                    )


# Doubts about how a survey's tables were read, and about columns that were left unused.

SNAPSHOTS = 2000  # nobody visits a point so often, so this much effort is a camera's
_WIDEST_VIEW = 120  # degrees


@dataclass(frozen=True)
class KnownArguments:
    """What the arguments already say. None is for an argument that the design does not have."""

    in_formulas: frozenset[str]
    with_priors: frozenset[str]
    has_length: bool
    fraction: object
    multipliers: Mapping[str, object] | None


def read_settings(arguments: Mapping[str, object], in_formulas: set[str]) -> KnownArguments:
    """The `KnownArguments` of a model's arguments, which are checked elsewhere."""
    priors, fraction = arguments.get("priors"), arguments.get("sampled_fraction")
    given = arguments.get("multipliers")
    multipliers = given if isinstance(given, Mapping) else {}
    return KnownArguments(
        in_formulas=frozenset(map(fold, in_formulas)),
        with_priors=frozenset(map(fold, priors) if isinstance(priors, Mapping) else ()),
        has_length=arguments.get("length") is not None,
        fraction=fraction,
        multipliers=multipliers if "multipliers" in arguments else None,
    )


def _unread_names(
    spares: Sequence[Spare], tables: Sequence[Table], settings: KnownArguments
) -> Iterator[str]:
    """Warnings for columns that could fill one of our names that no table has."""

    def lacks(name: str) -> bool:
        return not any(table.candidates(name) or name in table.ignored for table in tables)

    has_effort = any(table.candidates("effort") for table in tables)
    for spare in spares:
        is_covariate = fold(spare.header) in settings.in_formulas
        if is_covariate:
            continue
        elif spare.is_named(ON_EFFORT):
            if len(set(spare.labels)) > 1:
                remedy = "Remove the rows that were off effort, or else the column."
                yield spare.warning("a record of being on effort", "every row counts", remedy)
        elif lacks("effort") and (spare.is_named(EFFORT) or spare.is_named(VISITS)):
            if spare.is_positive and not settings.has_length:
                consequence = "abundance is that of the covered strip alone"
                yield spare.warning("effort", consequence, spare.naming("effort"))
        elif has_effort and spare.is_named(VISITS):
            if spare.is_factor and not _repeats_effort(spare):
                remedy = "Multiply the effort by it, if that is not yet done, and remove it."
                yield spare.warning("a number of visits", "effort is taken as it stands", remedy)
        elif lacks("area") and spare.is_named(AREA):
            if spare.is_positive:
                consequence = "there is no abundance for the region"
                yield spare.warning("an area", consequence, spare.naming("area"))
        elif lacks("stratum") and has_effort and _holds_strata(spare):
            consequence = "all transects are pooled in one area"
            yield spare.warning("a stratum", consequence, spare.naming("stratum"))


def _holds_strata(spare: Spare) -> bool:
    return spare.is_named(STRATUM) and len(set(spare.labels)) > 1


def _repeats_effort(spare: Spare) -> bool:
    """Whether the column is a copy of the effort, as visits to points may be."""
    table = spare.table.unrecorded()
    return table.has("effort") and np.array_equal(table.labels("effort"), spare.labels)


def _unread_factors(spares: Sequence[Spare], settings: KnownArguments) -> Iterator[str]:
    """Warnings for columns that only an argument can bring into the total."""
    given = [settings.fraction, *(settings.multipliers or {}).values()]
    named = {fold(column) for column in given if isinstance(column, str)}
    elsewhere = settings.in_formulas | settings.with_priors | named
    hinted = [s for s in spares if s.is_named(FRACTION) or s.is_named(MULTIPLIER)]
    factors = [s for s in hinted if s.is_factor and fold(s.header) not in elsewhere]
    by_hand = "This design has no argument for it: correct the result yourself, and remove it."
    for spare in factors:
        counts_sides = "sides" in words(spare.header)
        shares = spare.numbers / 2 if counts_sides else spare.numbers
        if spare.is_named(FRACTION) and not _is_given(shares, settings.fraction):
            remedy = f"Give sampled_fraction={spare.header!r}, or remove the column."
            if counts_sides or shares.max() > 1:
                remedy = "Turn it into a share from 0 to 1, and name it in `sampled_fraction`."
            yield spare.warning(
                "a sample fraction",
                "it has no bearing on the area that is taken to have been searched",
                by_hand if settings.fraction is None else remedy,
            )
    multipliers = {fold(spare.header): spare for spare in factors if spare.is_named(MULTIPLIER)}
    others = [
        value for value in (settings.multipliers or {}).values() if not isinstance(value, str)
    ]
    by_stratum = any(isinstance(value, Mapping) and "distribution" not in value for value in others)
    for spare in multipliers.values():
        if len(multipliers) > len(others) or (np.ptp(spare.numbers) > 0 and not by_stratum):
            name = re.sub(r"\W+", "_", words(spare.header))
            remedy = f"Give multipliers={{{name!r}: {spare.header!r}}}, or remove the column."
            if re.search("mult|correction", name):  # such a number may be meant to multiply
                remedy = (
                    "`multipliers` divide abundance, so give it there, or its reciprocal if it "
                    "should multiply. Otherwise remove the column."
                )
            yield spare.warning(
                "a multiplier",
                "abundance may lack that correction",
                by_hand if settings.multipliers is None else remedy,
            )


def _is_given(shares: np.ndarray, fraction: object) -> bool:
    """Whether `sampled_fraction` has the values of a column of `shares`."""
    if isinstance(fraction, str):
        return True
    values = [*fraction.values()] if isinstance(fraction, Mapping) else [fraction or 1]
    given = np.array([value for value in values if is_number(value)], dtype=float)
    return bool(np.isclose(shares[:, None], given, rtol=0.02).any(axis=1).all())


def _sector_warnings(
    fieldwork: Fieldwork, spares: Sequence[Spare], settings: KnownArguments
) -> list[str]:
    """A warning if the points seem to be cameras, and are taken to see all round."""
    effort, share = fieldwork.effort, fieldwork.share
    if not fieldwork.on_points or effort is None or share.min() < 0.99:
        return []
    if any(
        is_number(each) or isinstance(each, str) for each in (settings.multipliers or {}).values()
    ):
        return []
    angles = [spare for spare in spares if spare.is_named(ANGLE) and len(spare.numbers) >= 20]
    if narrow := [spare for spare in angles if 12 < np.ptp(spare.numbers) <= _WIDEST_VIEW]:
        evidence = f"'{narrow[0].header}' spans only {np.ptp(narrow[0].numbers):.0f} degrees"
    elif np.median(effort.given) >= SNAPSHOTS:
        evidence = f"a point's effort is about {number(np.median(effort.given))}"
    else:
        return []
    return [
        f"{fieldwork.data.name}: {evidence}, as for cameras, but each point is taken to see the "
        "whole circle, so abundance may be many times too low. Give `sampled_fraction`, the field "
        "of view over 360 degrees. If the effort already allows for it, or the view is all round, "
        "give multipliers={'view': 1}."
    ]


def table_warnings(
    fieldwork: Fieldwork, tables: Sequence[Table], settings: KnownArguments
) -> list[str]:
    """A warning for each thing in the `tables` that may change the total, and was not used."""
    spares = [spare for table in tables for spare in spare_columns(table)]
    of_sightings = [spare for spare in spares if spare.table is fieldwork.data]
    unread_factors = list(_unread_factors(spares, settings))
    return [
        *count_warnings(fieldwork, of_sightings),
        *distance_warnings(fieldwork, of_sightings),
        *_unread_names(spares, tables, settings),
        *(unread_factors or _sector_warnings(fieldwork, of_sightings, settings)),
        *effort_warnings(fieldwork),
    ]
