"""The species of the sightings, and the labels that stand for one of several species."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.arrays import Floats, Integers
from ..data.effort import Effort, transect_rows
from ..data.errors import InputError, mapping, suggest
from ..data.lookalikes import formula_names
from ..data.table import Table, as_text, filled_rows
from ..survey.spec import Spec

SPECIES = "species"
MEAN_SIZE = "mean_size_species"  # in the posterior, by label, where group size has no formula
_MOST_SPECIES = 1000


@dataclass(frozen=True, kw_only=True)
class Species:
    """An array "by label" has the `labels` on its last axis, the unidentified ones included."""

    name: str  # as the formulas spell it
    labels: list[str]
    of_row: Integers  # each row's label, or -1 if it is not a sighting that is used
    unidentified: Mapping[int, Sequence[int]]  # the labels that each may be
    are_modelled: bool  # whether each has its own counts and density

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def named(self) -> list[int]:
        """The labels that are species."""
        return [k for k in range(len(self)) if k not in self.unidentified]

    def column(self, codes: Integers) -> pd.Categorical:
        """These labels as a factor that has all of them."""
        return pd.Categorical.from_codes(codes, pd.Index(self.labels))

    def crossed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each row of `frame` once for each label in turn."""
        row, label = np.divmod(np.arange(len(frame) * len(self)), len(self))
        return frame.iloc[row].reset_index(drop=True).assign(**{self.name: self.column(label)})

    def shared_out(self, totals: Floats, named: Floats | None = None) -> Floats:
        """`totals` by label, with each unidentified one's shared among the species that it may be.

        The shares are in proportion to those species' own totals, or to those in `named`.
        """
        if not self.unidentified:
            return totals
        named, shared = totals if named is None else named, totals.copy()
        for label, candidates in self.unidentified.items():
            weight = named[..., candidates] + 1e-300
            shared[..., candidates] += totals[..., [label]] * weight / weight.sum(-1, keepdims=True)
            shared[..., label] = 0
        return shared

    def mean_sizes(self, rows: Integers, sizes: Floats, weight: Floats) -> Floats:
        """By (draw, label), from groups with a `weight` by draw. One never seen has the mean."""
        label = np.eye(len(self))[self.of_row[rows]]
        groups, overall = weight @ label, weight @ sizes / weight.sum(axis=1)
        typical = np.tile(overall[:, None], len(self))
        return np.divide((weight * sizes) @ label, groups, out=typical, where=groups > 0)


def read_species(spec: Spec, data: Table, effort: Effort | None, rows: Integers) -> Species | None:
    """Those of the sightings at `rows`, if a formula uses them or some are `unidentified`."""
    given, header = spec.of_terms.get("unidentified"), data.candidates(SPECIES)
    formulas = spec.formulas if isinstance(spec.formulas, Mapping) else {}
    spelt = {
        parameter: name
        for parameter, text in formulas.items()
        for name in formula_names({parameter: text})
        if header and data.candidates(name) == header
    }
    if given is None and (not spelt or _describes_transects(data, effort)):
        return None
    if "group_size" in spelt and "group_density" not in spelt:
        raise InputError(
            "formulas['group_size']: it lets species differ in size, so the total needs each one's "
            f"density too. Add {spelt['group_size']} to the formula for group_density."
        )
    filled = filled_rows(data, SPECIES, rows, None if effort is None else effort.of_row)
    problem = "the species is missing. Fill it in, or give it a label that `unidentified` declares."
    data.refuse(data.blank(SPECIES)[filled], SPECIES, problem, filled)
    labels, of_row = _all_labels(data), np.full(len(data), -1)
    of_row[rows] = pd.Index(labels).get_indexer(data.labels(SPECIES, filled))
    return Species(
        name=spelt.get("group_density", next(iter(spelt.values()), SPECIES)),
        labels=labels,
        of_row=of_row,
        unidentified=_read_unidentified(given, labels, data),
        are_modelled="group_density" in spelt,
    )


def _describes_transects(data: Table, effort: Effort | None) -> bool:
    """Whether each transect has a species of its own, as a stand of trees has."""
    return effort is not None and transect_rows(SPECIES, data.unrecorded(), effort) is not None


def _all_labels(data: Table) -> list[str]:
    """Those of any row, and a categorical column's unused levels, since all were searched for."""
    labels = list(data.factor(SPECIES, np.flatnonzero(~data.blank(SPECIES))).categories)
    column = data.cells[data.require(SPECIES)]
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = data.with_cells(pd.DataFrame({column.name: column.cat.categories}))
        labels = list(dict.fromkeys(filter(None, levels.labels(SPECIES, optional=True))))
    if len(labels) > _MOST_SPECIES:
        raise InputError(
            f"{data.name}: '{column.name}' has {len(labels):,} labels, and the limit is "
            f"{_MOST_SPECIES:,} species. Check that it is the column of species."
        )
    return labels


def _read_unidentified(given: object, labels: list[str], data: Table) -> dict[int, list[int]]:
    declared = mapping("unidentified", given, "{'fin or sei': ['fin', 'sei']}")
    found = {}
    for label, listed in declared.items():
        where = f"unidentified['{label}']"
        names = [*map(as_text, listed)] if isinstance(listed, list | tuple) else []
        if not names or len(set(names)) < len(names) or declared.keys() & names:
            raise InputError(
                f"{where}: {listed!r} is not a list of different species. List the named species "
                "that such a group may be, as in ['fin', 'sei']."
            )
        for name in (name for name in (label, *names) if name not in labels):
            raise InputError(
                f"{where}: '{name}' is not in the column '{data.header(SPECIES)}' of {data.name}. "
                f"{suggest(name, labels)} For a label that was never recorded, remove it, or make "
                "the column a pandas Categorical that has it as a level."
            )
        found[labels.index(label)] = [labels.index(name) for name in names]
    return found
