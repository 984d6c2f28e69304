"""R-style formulas, and the columns that they give to a design matrix."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd
from formulae import expr
from formulae.parser import ParseError
from formulae.scanner import ScanError

from ..data import limits
from ..data.errors import InputError
from ..data.table import natural_order
from .expressions import Node, Variable, across_distances, parse
from .smooths import Smooth, is_smooth

# How the factors of a formula are coded: by contrasts, or with a column for every level.

type Product = tuple[str, ...]
type FullyCoded = set[tuple[Product, str]]  # a term, and a factor that keeps every level in it

# It ends the formulas of fits saved before format 3, whose coefficients must keep their meaning.
EARLIER_CODING = " # coded_as_in_0.2"

_DAY = r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-\d\d|\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{2,4})"
_WORDED_DAY = r"[a-z]{3,9}\.? \d{1,2},? \d{4}"
_CLOCK = r"\d{1,3}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?"
_DURATION = rf"(-?\d+ days?,? ?\+?({_CLOCK})?|{_CLOCK})"
_TIME = re.compile(rf"({_DAY}|{_WORDED_DAY})([ t]{_CLOCK})?|{_DURATION}", re.IGNORECASE)


def fully_coded(terms: Sequence[Product], factors: Collection[str], intercept: bool) -> FullyCoded:
    """R's rule: a factor drops its first level if an earlier term contains the rest of its own.

    Terms count as earlier if they have fewer variables, and then in the order written.
    """
    ordered = sorted(terms, key=len)
    full: FullyCoded = set()
    lacks_baseline = not intercept
    for k, term in enumerate(ordered):
        for factor in (label for label in term if label in factors):
            rest = set(term) - {factor}
            beyond = [set(earlier) - rest for earlier in ordered[:k] if rest <= set(earlier)]
            if rest and not beyond:
                full.add((term, factor))
            elif lacks_baseline and not any(extra <= set(factors) for extra in beyond):
                # With no intercept, the first factor whose first level is not yet spanned keeps it.
                full.add((term, factor))
                lacks_baseline = False
    return full


def fully_coded_earlier(
    terms: Sequence[Product], factors: Collection[str], intercept: bool
) -> FullyCoded:
    """The rule of `EARLIER_CODING`: the rest of the term must itself be a term."""
    present = {frozenset(term) for term in terms}
    full = {
        (term, label)
        for term in terms
        for label in term
        if label in factors and len(term) > 1 and frozenset(term) - {label} not in present
    }
    alone = [(term, term[0]) for term in terms if len(term) == 1 and term[0] in factors]
    return full if intercept else full.union(alone[:1])


def are_times(levels: Sequence[str]) -> bool:
    """Whether a factor's levels are all dates, times of day or durations."""
    return all(map(_TIME.fullmatch, levels))


# R-style formulas: terms, treatment contrasts, smooths and random effects.

INTERCEPT = "Intercept"
_TRUTHS = ["FALSE", "TRUE"]  # the levels of a logical variable, whose values are 0 and 1


@dataclass(frozen=True)
class Column:
    """One coefficient's column: a product of variables, each with a level if it is a factor."""

    parts: tuple[tuple[str, str | None], ...]

    @property
    def term(self) -> str:
        """The term that it belongs to, such as 'observer:distance'."""
        return ":".join(label for label, _ in self.parts) or INTERCEPT

    @property
    def label(self) -> str:
        """Its own name, such as 'observer[2]:distance'."""
        named = (label if level is None else f"{label}[{level}]" for label, level in self.parts)
        return ":".join(named) or INTERCEPT


@dataclass
class RandomTerm:
    """Effects with one standard deviation: random intercepts or slopes, or a smooth's weights.

    Each level of the `group`, if there is one, has an effect for each of the `entries`.
    """

    group: str = ""
    product: Product = ()  # what has the slopes
    smooth: Smooth | None = None

    # Set by `Formula.learn`.
    levels: Sequence[str] = ("",)
    entries: Sequence[str] = ()
    columns: Sequence[Column] = ()  # of the slopes, which are measured from the `centre`
    centre: np.ndarray | float = 0.0
    spread: float = 1.0  # a sizeable change in those columns

    @property
    def is_intercept(self) -> bool:
        """Whether it is (1 | group)."""
        return not self.product and self.smooth is None

    @property
    def label(self) -> str:
        """Such as 'team', 'forest|species' or 's(depth)'."""
        if self.smooth is not None:
            return self.smooth.label
        return f"{':'.join(self.product)}|{self.group}" if self.product else self.group

    @property
    def effects(self) -> list[str]:
        """A label for each effect."""
        entries = self.entries if len(self.entries) > 1 or not self.group else [""]
        return [":".join(filter(None, each)) for each in itertools.product(self.levels, entries)]


class Formula:
    """A parsed formula. `learn` fixes its columns from the survey's data.

    A smooth puts its covariates among the `terms`, for its trend. What bends is in `smooths`.
    Both are among the `variables`.
    """

    def __init__(self, text: object, where: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"{where}: {text!r} is not a formula. Give text such as '~ size'.")
        self._is_coded_as_earlier = text.endswith(EARLIER_CODING)
        text = text.removesuffix(EARLIER_CODING)
        if len(text) > limits.MAX_FORMULA_CHARACTERS:
            raise InputError(
                f"{where}: it is over the limit of {limits.MAX_FORMULA_CHARACTERS:,} characters. "
                "Shorten it."
            )
        response, tilde, right = text.partition("~")
        if not tilde or response.count("`") % 2:  # a tilde inside back-quotes is part of a name
            response, right = "", text
        if response.strip():
            raise InputError(f"{where}: nothing goes to the left of '~'. Write '~{right}'.")
        self.text, self.where = f"~ {right.strip()}", where
        self.variables: dict[str, Variable] = {}
        self.groups: dict[str, list[Variable]] = {}
        self.random: list[RandomTerm] = []
        self.columns: list[Column] = []
        self.intercept = True
        self.departs_from_r = False  # whether the earlier coding gives it other columns than R's
        try:
            terms = self._expand(parse(right))
        except InputError:
            raise
        except (ScanError, ParseError, IndexError, ValueError, RecursionError) as error:
            raise InputError(
                f"{where}: {text!r} cannot be read as a formula ({error}). "
                "Write it as in R, such as '~ observer * distance + (1 | team)'."
            ) from None
        terms = self._with_trends(terms)
        slopes = [each.product for each in self.random]
        labelled, self.variables = _labelled(terms + slopes, self.variables)
        for each, product in zip(self.random, labelled[len(terms) :], strict=True):
            each.product = product
        self.smooths = {k: v for k, v in self.variables.items() if isinstance(v, Smooth)}
        self.terms = [term for term in labelled[: len(terms)] if term[0] not in self.smooths]
        for smooth in self.smooths.values():
            self.random.append(
                RandomTerm(self._group([smooth.by]) if smooth.by else "", (), smooth)
            )

    @classmethod
    def of_levels(cls, factor: str, levels: Iterable[str], where: str) -> Self:
        """A coefficient for each level. Predictions may omit the factor, as they may a group."""
        formula = cls(f"~ (1 | {factor})", where)
        formula.text, formula.random = f"~ 0 + {factor}", []
        formula.columns = [Column(((factor, level),)) for level in levels]
        return formula

    @classmethod
    def of_entries(cls, labels: Iterable[str], where: str) -> Self:
        """A coefficient for each label, with no covariates."""
        formula = cls("~ 0", where)
        formula.columns = [Column(((label, None),)) for label in labels]
        return formula

    def _with_trends(self, terms: list[Product]) -> list[Product]:
        """The terms, with each smooth's covariates before it."""
        extended: list[Product] = []
        for term in terms:
            for smooth in (self.variables[key] for key in term):
                if not isinstance(smooth, Smooth):
                    continue
                if len(term) > 1:
                    raise InputError(
                        f"{self.where}: {smooth.label} cannot be part of an interaction. Add it "
                        "with '+', or smooth two covariates together, as in s(x, y)."
                    )
                for argument in smooth.arguments:
                    self.variables.setdefault(argument.key, argument)
                    extended.append((argument.key,))
            extended.append(term)
        return self._distinct(extended)

    def _add_smooth(self, node: expr.Call) -> list[Product]:
        smooth = Smooth(node, self.where)
        earlier = self.variables.setdefault(smooth.key, smooth)
        if not isinstance(earlier, Smooth) or earlier.k != smooth.k:
            raise InputError(f"{self.where}: {smooth.label} is given with two k. Keep one.")
        return [(smooth.key,)]

    def _distinct(self, terms: Iterable[Product]) -> list[Product]:
        found: dict[frozenset[str], Product] = {}
        for term in terms:
            found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
            if len(found) > limits.MAX_FORMULA_TERMS:
                raise InputError(
                    f"{self.where}: it expands to over {limits.MAX_FORMULA_TERMS} terms, "
                    "which is the limit. Use fewer interactions."
                )
        return list(found.values())

    def _cross(self, left: list[Product], right: list[Product]) -> list[Product]:
        return self._distinct(a + b for b in right for a in left)

    def _expand(self, node: Node, adding: bool = True) -> list[Product]:
        """The terms of a part of the formula. `adding` is false beneath a minus sign."""
        if isinstance(node, expr.Grouping):
            return self._expand(node.expression, adding)
        if isinstance(node, expr.Literal) and node.value in (0, 1):
            self.intercept = adding == bool(node.value)
            return []
        if isinstance(node, expr.Unary):
            terms = self._expand(node.right, adding == (node.operator.lexeme == "+"))
            return terms if node.operator.lexeme == "+" else []
        if is_smooth(node):
            return self._add_smooth(node)
        if not isinstance(node, expr.Binary):
            variable = Variable(node, self.where)
            if not variable.columns:
                raise InputError(f"{self.where}: {variable.label} names no column. Remove it.")
            self.variables.setdefault(variable.key, variable)
            return [(variable.key,)]
        return self._combine(node, adding)

    def _combine(self, node: expr.Binary, adding: bool) -> list[Product]:
        """The terms of two parts that an operator joins, by R's rules."""
        sign = node.operator.lexeme
        if sign == "|":
            if not adding:
                raise InputError(f"{self.where}: a random effect cannot be subtracted. Omit it.")
            return self._add_groups(node)
        left = self._expand(node.left, adding)
        if sign == "**" and isinstance(node.right, expr.Literal) and len(left) > 1:
            return self._interactions(left, node.right.value)
        if sign not in ("+", "-", "*", ":", "/"):
            raise InputError(
                f"{self.where}: put arithmetic with '{sign}' inside I(), as in I(x^2)."
            )
        right = self._expand(node.right, adding == (sign != "-"))
        if sign == "+" and isinstance(node.right, expr.Unary) and node.right.operator.lexeme == "-":
            sign, right = "-", self._expand(node.right.right, not adding)  # a + -b is a - b
        if sign == "-":
            return [term for term in left if set(term) not in map(set, right)]
        if sign == "+":
            return self._distinct(left + right)
        if not left or not right:
            raise InputError(f"{self.where}: '{sign}' needs a column on each side. Correct it.")
        if sign == "/":  # the right side is nested within all of the left
            whole_left = tuple(itertools.chain(*left))
            return self._distinct(left + self._cross([whole_left], right))
        if sign == "*":
            return self._distinct(left + right + self._cross(left, right))
        return self._cross(left, right)

    def _interactions(self, terms: list[Product], order: object) -> list[Product]:
        """(a + b + c)^order: the terms, and their interactions up to that order."""
        if not isinstance(order, float) or not order.is_integer() or order < 1:
            raise InputError(
                f"{self.where}: terms can be crossed only to a whole power, as in (a + b)^2. "
                "Put arithmetic inside I()."
            )
        crossed = terms
        for _ in range(min(int(order), len(terms)) - 1):
            crossed = self._distinct(crossed + self._cross(crossed, terms))
        return crossed

    def _add_groups(self, node: expr.Binary) -> list[Product]:
        """Each term to the left of the bar differs at random between the levels to its right."""
        of_formula, self.intercept = self.intercept, True
        products = self._expand(node.left)
        products, self.intercept = [*([()] if self.intercept else []), *products], of_formula
        if not products or any(isinstance(self.variables[k], Smooth) for p in products for k in p):
            raise InputError(
                f"{self.where}: write random effects as (1 | group), (1 + x | group) or "
                "(0 + x | group), and a smooth for each level as s(x, by=group)."
            )
        for term in self._expand(node.right):
            variables = [self.variables[key] for key in term]
            names = [variable.column for variable in variables if variable.column is not None]
            if len(names) < len(variables):
                raise InputError(
                    f"{self.where}: the groups of a random intercept must be columns, and "
                    f"{':'.join(term)} is computed. Add it as a column."
                )
            group = self._group(names)
            known = [set(each.product) for each in self.random if each.group == group]
            self.random += [RandomTerm(group, each) for each in products if set(each) not in known]
        return []

    def _group(self, names: Sequence[str]) -> str:
        """The name of the group that these columns make, in whichever order they came first."""
        for group, factors in self.groups.items():
            if set(names) == {factor.column for factor in factors}:
                return group
        self.groups[":".join(names)] = [Variable(parse(f"C(`{n}`)"), self.where) for n in names]
        return ":".join(names)

    @property
    def is_constant(self) -> bool:
        """Whether this is '~ 1'."""
        return self.intercept and not self.terms and not self.groups

    @property
    def standardises(self) -> bool:
        """Whether it uses scale() or center(), which take their meaning from the data."""
        return any(variable.standardises for variable in self.variables.values())

    @property
    def wanted(self) -> dict[str, bool]:
        """The columns that it reads, with True for those that must be factors."""
        wanted: dict[str, bool] = {}
        for variable in itertools.chain(self.variables.values(), *self.groups.values()):
            for name, factor in variable.columns.items():
                wanted[name] = wanted.get(name, False) or factor
        return wanted

    def learn(self, frame: pd.DataFrame, reach: float | None = None) -> None:
        """Choose the columns. A factor drops its first level where R would drop it.

        `reach` is the truncation distance, if the formula may use distance.
        """
        for smooth in self.smooths.values():
            smooth.learn_basis(frame, reach)
        for variable in itertools.chain(self.variables.values(), *self.groups.values()):
            variable.learn(frame)
        full = self._fully_coded(frame, self.terms, self.intercept)
        self.columns = [Column(())] if self.intercept else []
        for term in self.terms:
            self.columns += self._columns_of(term, full, len(self.columns))
        for each in self.random:
            self._learn_random(each, frame, reach)
        for label, count in Counter(column.label for column in self.columns).items():
            if count > 1:
                raise InputError(
                    f"{self.where}: two coefficients would be called '{label}'. Rename a column."
                )

    def _columns_of(self, term: Product, full: FullyCoded, earlier: int = 0) -> list[Column]:
        choices = [self._parts(label, (term, label) in full) for label in term]
        if earlier + math.prod(map(len, choices)) > limits.MAX_COEFFICIENTS:
            raise InputError(
                f"{self.where}: with {':'.join(term)} it has over {limits.MAX_COEFFICIENTS:,} "
                "coefficients, which is the limit. Merge levels, or use a random intercept."
            )
        # As in R, the first variable's level changes fastest.
        return [Column(parts[::-1]) for parts in itertools.product(*choices[::-1])]

    def _learn_random(self, term: RandomTerm, frame: pd.DataFrame, reach: float | None) -> None:
        """Where the levels have intercepts too, those apply at the mean of a slope's covariate.

        The two are independent, so the model would otherwise depend on where that has its zero.
        """
        if term.group:
            term.levels = natural_order(self.group_labels(term.group, frame))
        if term.smooth is not None:
            term.entries = [str(k + 1) for k in range(term.smooth.values(frame[:1]).shape[1])]
            return
        products = [each.product for each in self.random if each.group == term.group]
        full = self._fully_coded(
            frame, list(filter(None, products)), self.has_intercept(term.group)
        )
        term.columns = self._columns_of(term.product, full)
        term.entries, values = [c.label for c in term.columns], self.matrix(frame, term.columns)
        if term.is_intercept or any(level for c in term.columns for _, level in c.parts):
            return
        if reach is not None and any("distance" in self.variables[k].columns for k in term.product):
            term.spread = np.ptp(self.matrix(across_distances(frame, reach, 9), term.columns))
        elif self.has_intercept(term.group) or (term.group,) in self.terms:
            term.centre, term.spread = values.mean(axis=0), values.std()
        else:
            term.spread = np.sqrt(np.mean(values**2))

    def has_intercept(self, group: str) -> bool:
        """Whether it holds (1 | group)."""
        return any(each.is_intercept and each.group == group for each in self.random)

    def basis(self, term: RandomTerm, frame: pd.DataFrame) -> np.ndarray:
        """What a level's effects are multiplied by, by (row, entry)."""
        if term.smooth is not None:
            return term.smooth.values(frame)
        return self.matrix(frame, term.columns) - term.centre

    def _fully_coded(
        self, frame: pd.DataFrame, terms: list[Product], intercept: bool
    ) -> FullyCoded:
        """As in R, a logical variable is coded as a factor."""
        factors = {label for label, each in self.variables.items() if each.levels is not None}
        logicals = {label for label, each in self.variables.items() if each.is_logical(frame)}
        full = fully_coded(terms, factors | logicals, intercept)
        if not self._is_coded_as_earlier or terms is not self.terms:
            return full
        earlier = fully_coded_earlier(self.terms, factors, self.intercept)
        self.departs_from_r = earlier != full
        return earlier

    def _parts(self, label: str, is_full: bool) -> list[tuple[str, str | None]]:
        """What one variable gives a term's columns. The contrast of a logical is the number."""
        levels = self.variables[label].levels
        if is_full:
            return [(label, level) for level in levels or _TRUTHS]
        if levels is None:
            return [(label, None)]
        if len(levels) < 2:
            raise InputError(
                f"{self.where}: {label} has the one level '{levels[0]}' among the sightings that "
                "are used, so it can have no effect. Remove it from the formula."
            )
        return [(label, level) for level in levels[1:]]

    def notes(self) -> list[str]:
        """A note for each date or duration, which a user may expect to be a number."""
        return [
            f"{self.where}: '{label}' holds dates or times, and is read as a factor with "
            f"{len(variable.levels):,} levels. For a trend, give it as a number, such as days "
            f"since the first. To keep the factor without this note, write C({variable.key})."
            for label, variable in self.variables.items()
            if variable.levels and not any(variable.columns.values()) and are_times(variable.levels)
        ]

    def warnings(self) -> list[str]:
        """A warning if it is from a saved fit, and would be coded otherwise in a new model."""
        if not self.departs_from_r:
            return []
        return [
            f"{self.where}: '{self.text}' keeps the columns that it had when this fit was saved. "
            "A new model would have R's columns, which differ and can give another total. To use "
            "those, build the model again from its tables."
        ]

    def is_baseline(self, column: Column) -> bool:
        """Whether the column is an intercept, or a level of the factor that stands in for one."""
        if self.intercept or not column.parts:
            return not column.parts
        factors = (c.term for c in self.columns if all(level is not None for _, level in c.parts))
        return column.term == next(factors, None)

    def matrix(self, frame: pd.DataFrame, columns: Sequence[Column] | None = None) -> np.ndarray:
        """The design matrix for `frame`, of the formula's own columns or of those given."""
        columns = self.columns if columns is None else columns
        used = dict.fromkeys(label for column in columns for label, _ in column.parts)
        values = {label: self.variables[label].values(frame) for label in used}
        matrix = np.ones((len(frame), len(columns)), order="F")
        for k, column in enumerate(columns):
            for label, level in column.parts:
                levels = self.variables[label].levels or _TRUTHS
                matrix[:, k] *= (
                    values[label] if level is None else values[label] == levels.index(level)
                )
        return matrix

    def group_labels(self, group: str, frame: pd.DataFrame) -> np.ndarray:
        """Each row's level of a group."""
        parts = (np.array(v.levels, dtype=object)[v.values(frame)] for v in self.groups[group])
        return reduce(lambda first, second: first + ":" + second, parts)


def _labelled(
    terms: list[Product], variables: dict[str, Variable]
) -> tuple[list[Product], dict[str, Variable]]:
    """The terms and the variables that they use, by label in place of key.

    Variables that would share a label, such as I(a-b) and I(`a-b`), keep their back-quotes.
    """
    used = {key: v for key, v in variables.items() if any(key in term for term in terms)}
    sharing = Counter(variable.label for variable in used.values())
    labels = {key: v.label if sharing[v.label] == 1 else key for key, v in used.items()}
    return (
        [tuple(labels[key] for key in term) for term in terms],
        {labels[key]: variable for key, variable in used.items()},
    )
