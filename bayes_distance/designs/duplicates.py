"""Grades of duplicates. A pair that is one animal with probability c counts as a duplicate with
the weight c, and as two single sightings with the weight 1 - c each.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backend.kernel_op import Tensors
from ..data.arrays import Flags, Floats, Integers
from ..data.columns import words
from ..data.errors import InputError, is_number, suggest
from ..data.summary import DataSummary
from ..data.table import Table
from ..survey.expression import LOG_LIKELIHOOD, Array, Graph

type Grades = Mapping[str, float] | bool | None

_HEADER = re.compile(
    r"match(es|ed)?|(match|dup|dupl|duplicate|pair) ?(grade|class|status|code|type|quality"
    r"|certainty|confidence|prob|probability|category)|(prob|p|grade) ?(of )?(match|dup|duplicate)"
)
_DOUBTFUL = {"p", "r", "probable", "possible", "remote", "likely", "uncertain", "doubtful"}


class Weighted(NamedTuple):
    """A record (see `survey/expression.py`) that adds each of its terms to an observation."""

    terms: Graph
    weight: Array
    observation: Array
    zeros: Array  # one for each observation

    def tensors(self) -> Tensors:
        outputs = self.terms.tensors()
        weighted = self.weight * outputs[LOG_LIKELIHOOD]
        return outputs | {LOG_LIKELIHOOD: self.zeros[self.observation].inc(weighted)}


@dataclass(frozen=True)
class Matches:
    """Each group's `probability` of being one animal, which is 1 unless it is a doubtful pair.

    `by_label` gives the probability of each distinct cell, and `surest` is what a simulated
    duplicate has in its cell.
    """

    probability: Floats
    by_label: dict[str, float]
    surest: object

    @property
    def doubtful(self) -> Integers:
        """The groups that may be two."""
        return np.flatnonzero(self.probability < 1)

    def weights(self) -> tuple[Floats, Integers]:
        """Each term's weight and group: every group, and then the `doubtful` ones twice."""
        everyone, doubtful = np.arange(len(self.probability)), self.doubtful
        apart = 1 - self.probability[doubtful]
        weight = np.concatenate([self.probability, apart, apart])
        return weight, np.concatenate([everyone, doubtful, doubtful])

    def weighted(self, terms: Graph) -> Weighted:
        """`terms` has every group, and then the `doubtful` ones twice: each observer's alone."""
        return Weighted(terms, *self.weights(), np.zeros(len(self.probability)))

    def alternatives(self) -> dict[str, dict[str, object]]:
        """The arguments of the two extreme readings, for `sensitivity`."""
        if not len(self.doubtful):
            return {}
        return {
            f"doubtful pairs all {verdict}": {
                "matches": {label: c if c in (0, 1) else to for label, c in self.by_label.items()}
            }
            for verdict, to in (("accepted", 1.0), ("rejected", 0.0))
        }


def read_matches(
    given: Grades,
    table: Table,
    rows: Integers,
    is_duplicate: Flags,
    data_summary: DataSummary,
    had_two: Flags | None = None,
) -> Matches | None:
    """`rows` is by (group, any of its rows that may hold the grade).

    `had_two` also flags the pairs that have lost one record to the truncation.
    """
    if given is None or given is False:
        data_summary.warnings += _unread_grades(table, rows[is_duplicate].ravel())
        return None
    cells = table.labels("match", optional=True)[rows]
    label = np.array([next(filter(None, own), "") for own in cells], dtype=object)
    problem = "this group's rows have different grades. Give them one."
    table.refuse(
        ((cells != "") & (cells != label[:, None])).any(axis=1), "match", problem, rows[:, 0]
    )
    graded = rows[np.arange(len(rows)), (cells != "").argmax(axis=1)]
    problem = "this duplicate has no grade. Give every duplicate one, the definite ones included."
    table.refuse(is_duplicate & (label == ""), "match", problem, graded)

    if given is True:
        numbers = table.numbers("match", graded[is_duplicate])
        problem = "{cell} is not a probability. Give a number from 0 to 1."
        table.refuse((numbers < 0) | (numbers > 1), "match", problem, graded[is_duplicate])
        by_label = dict(zip(label[is_duplicate], numbers.tolist(), strict=True))
    else:
        by_label = _checked_grades(given)
        unknown = is_duplicate & ~np.isin(label, list(by_label))
        hint = suggest(label[unknown][0], by_label) if unknown.any() else ""
        table.refuse(unknown, "match", f"'{{cell}}' is not a grade in `matches`. {hint}", graded)
    probability = np.array([by_label.get(each, 1.0) for each in label])
    is_single = ~(is_duplicate if had_two is None else had_two)
    if (stray := is_single & (probability > 0) & (probability < 1)).any():
        data_summary.warnings.append(
            f"{table.place(graded[stray].min(), 'match')}: this and {stray.sum() - 1} other "
            "sightings have a doubtful grade, but only one observer, so the grade is ignored and "
            "abundance may be too high. Write each doubtful pair as one group that both saw."
        )
    probability[~is_duplicate] = 1.0
    data_summary.counts["doubtful duplicates"] = int((probability < 1).sum())
    return Matches(
        probability, by_label, 1.0 if given is True else max(by_label, key=by_label.__getitem__)
    )


def _checked_grades(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"matches: {given!r} cannot be used. Give each grade's probability, as in "
            "{'D': 1, 'P': 0.8, 'R': 0.3}, or True if the column 'match' holds probabilities."
        )
    for grade, value in given.items():
        if not is_number(value) or not 0 <= value <= 1:
            raise InputError(f"matches['{grade}']: {value!r} is not a probability from 0 to 1.")
    return {str(grade): float(value) for grade, value in given.items()}


def _unread_grades(table: Table, rows: Integers) -> list[str]:
    """A warning for a column that looks like grades, at the duplicates' `rows`."""
    if "match" in table.ignored:
        return []
    for header in table.cells.columns:
        labels = {label.casefold() for label in table.text(header)[rows] if label}
        is_named = _HEADER.fullmatch(words(header)) is not None
        has_grades = bool(labels & {"d", "definite", "certain"} and labels & _DOUBTFUL)
        is_identifier = len(labels) > 6 and not all(
            re.fullmatch(r"0?[.,]\d+|[01]", x) for x in labels
        )
        is_spelt_out = (
            has_grades and len(labels) <= 4 and re.search("dup|match|cert", words(header))
        )
        if is_spelt_out or (is_named and len(labels) > 1 and not is_identifier):
            return [
                f"{table.name}: the column '{header}' looks like a grade of the duplicates, but "
                "every duplicate is taken as certain, so abundance may be too low. Give "
                f"columns={{'match': '{header}'}} with `matches`, or columns={{'match': None}}."
            ]
    return []
