"""The variables of a formula: columns, and the listed transforms of them.

The parser's tree is walked here, so a formula can reach nothing but these functions.
"""

import operator
import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from formulae import expr
from formulae.parser import ParseError, Parser
from formulae.scanner import Scanner
from formulae.token import Token

from ..data.arrays import Floats
from ..data.errors import InputError, suggest

# A node of the parser's tree.
type Node = (
    expr.Assign
    | expr.Binary
    | expr.Call
    | expr.Grouping
    | expr.Literal
    | expr.QuotedName
    | expr.Unary
    | expr.Variable
)

FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
}
FACTORS = ("C", "factor", "as.factor")
STANDARDISERS = ("scale", "center")
_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_PLAIN_NAME = re.compile(r"[^\W\d_][\w.]*")


class _RScanner(Scanner):
    """Also reads `^`, `||` and numbers such as 1e3, as R does. Back-quoted names are left alone."""

    current: int  # the position in the text

    def scan_token(self) -> None:
        if self.match("^"):
            self.tokens.append(Token("STAR_STAR", "**"))
        elif self.code.startswith("||", self.current):  # random effects are always independent
            self.current += 2
            self.tokens.append(Token("PIPE", "|"))
        elif number := NUMBER.match(self.code, self.current):
            self.current = number.end()
            self.add_token("NUMBER", float(number[0]))
        else:
            super().scan_token()


def parse(text: str) -> Node:
    """The tree of the right side of a formula."""
    parser = Parser(_RScanner(text).scan(add_intercept=False))
    tree = parser.parse()
    if not parser.at_end():
        raise ParseError(f"unexpected '{parser.peek().lexeme}'")
    return tree


def number_label(value: float) -> str:
    """A number as short text that loses none of its digits."""
    short = f"{value:g}"
    return short if float(short) == value else repr(value).removesuffix(".0")


def _is_comparison(node: Node) -> bool:
    return isinstance(node, expr.Binary) and node.operator.lexeme in _COMPARISONS


def _unwrapped(node: Node) -> Node:
    """What is inside any brackets and I()."""
    if isinstance(node, expr.Grouping):
        return _unwrapped(node.expression)
    if isinstance(node, expr.Call) and column_name(node.callee) == "I":
        return _unwrapped(node.args[0])
    return node


def column_name(node: Node) -> str | None:
    """The column that `node` names, if it is a bare or back-quoted name."""
    if isinstance(node, expr.QuotedName):
        return str(node.expression.lexeme[1:-1])
    if isinstance(node, expr.Variable) and node.level is None:
        return str(node.name.lexeme)
    return None


class Variable:
    """One checked variable. It remembers the levels, means and deviations of its first data.

    Its `key` is its `label` with back-quotes kept, so that two variables never share one.
    """

    def __init__(self, node: Node, where: str) -> None:
        self.where = where
        self.columns: dict[str, bool] = {}  # True where the column is wanted as a factor
        self.levels: list[str] | None = None
        self._moments: dict[str, tuple[float, float]] = {}
        self.standardises = False
        self._node = node
        if isinstance(node, expr.Call) and column_name(node.callee) in FACTORS:
            name = column_name(node.args[0]) if len(node.args) == 1 else None
            if name is None:
                raise InputError(f"{where}: C() takes the name of one column, as in C(beaufort).")
            self._node = node.args[0]
            self.columns[name] = True
            self.key = f"{column_name(node.callee)}({self._check(self._node)})"
        else:
            self.key = self._check(node)
        self.label = self.key.replace("`", "")

    @property
    def column(self) -> str | None:
        """The column's name, if the variable is one column with no transform."""
        return column_name(self._node)

    def _check(self, node: Node) -> str:
        """Refuse whatever is not listed, and return the node as text."""
        if (name := column_name(node)) is not None:
            self.columns.setdefault(name, False)
            return name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"
        if isinstance(node, expr.Literal) and isinstance(node.value, float):
            return number_label(node.value)
        if isinstance(node, expr.Grouping):
            return f"({self._check(node.expression)})"
        if isinstance(node, expr.Unary):
            return f"{node.operator.lexeme}{self._check(node.right)}"
        if isinstance(node, expr.Binary) and node.operator.lexeme in _OPERATORS:
            left = node.left
            if node.operator.lexeme == "**" and isinstance(left, expr.Unary | expr.Binary):
                raise InputError(f"{self.where}: add brackets to show what is raised to the power.")
            if _is_comparison(node) and _is_comparison(left):
                raise InputError(
                    f"{self.where}: comparisons cannot be chained. For 1 < x < 3, write "
                    "I((1 < x) * (x < 3))."
                )
            return f"{self._check(left)}{node.operator.lexeme}{self._check(node.right)}"
        known = [*FUNCTIONS, *STANDARDISERS]
        if isinstance(node, expr.Call):
            name = column_name(node.callee)
            if name == "s":
                raise InputError(
                    f"{self.where}: a smooth cannot be inside a transform or another smooth. Make "
                    "it a term of its own, as in '~ s(log(x))'."
                )
            if name in known and len(node.args) == 1:
                self.standardises |= name in STANDARDISERS
                return f"{name}({self._check(node.args[0])})"
            raise InputError(
                f"{self.where}: '{name or '...'}(...)' is not a listed transform of one argument. "
                f"{suggest(name, [*known, *FACTORS, 's'])} Or add the result as a column."
            )
        raise InputError(
            f"{self.where}: it may hold only columns, numbers, arithmetic and the transforms "
            f"{', '.join([*known, *FACTORS])}. Add anything else as a column."
        )

    def _number(self, node: Node, frame: pd.DataFrame) -> Floats:
        if (name := column_name(node)) is not None:
            if not _holds_numbers(frame[name]):
                raise InputError(
                    f"{self.where}: {self.label} needs numbers, but '{name}' holds categories. "
                    "Correct the column, or use it as it is."
                )
            return frame[name].to_numpy(dtype=float)
        if isinstance(node, expr.Literal):
            return np.full(len(frame), node.value)
        if isinstance(node, expr.Grouping):
            return self._number(node.expression, frame)
        if isinstance(node, expr.Unary):
            return (-1 if node.operator.lexeme == "-" else 1) * self._number(node.right, frame)
        if isinstance(node, expr.Binary):
            left, right = self._number(node.left, frame), self._number(node.right, frame)
            undefined = np.isnan(left) | np.isnan(right)  # a comparison would hide it
            return np.where(undefined, np.nan, _OPERATORS[node.operator.lexeme](left, right))
        name, inner = column_name(node.callee), self._number(node.args[0], frame)
        if name in FUNCTIONS:
            return FUNCTIONS[name](inner)
        key = self._check(node)
        if key not in self._moments:
            self._moments[key] = inner.mean(), inner.std(ddof=min(1, len(inner) - 1))
        mean, deviation = self._moments[key]
        return (inner - mean) / (deviation if name == "scale" else 1.0)

    def learn(self, frame: pd.DataFrame) -> None:
        """Decide from the survey's own data whether this is a factor, and with which levels."""
        name = self.column
        if name is not None and (self.columns[name] or not _holds_numbers(frame[name])):
            present = pd.Categorical(frame[name]).remove_unused_categories().categories
            self.levels = [_level(value) for value in present]

    def is_logical(self, frame: pd.DataFrame) -> bool:
        """Whether it is a comparison, or a column of true and false that is not made a factor."""
        inner = _unwrapped(self._node)
        name = column_name(inner)
        is_flags = name is not None and frame[name].dtype.kind == "b"
        return self.levels is None and (is_flags or _is_comparison(inner))

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Numbers, or for a factor each row's position among the levels."""
        if self.levels is not None:
            codes, distinct = pd.factorize(frame[next(iter(self.columns))], use_na_sentinel=False)
            found = pd.Index(self.levels).get_indexer([_level(value) for value in distinct])
            if (found < 0).any():
                level = _level(distinct[np.argmax(found < 0)])
                raise InputError(
                    f"{self.where}: '{level}' is not a level of {self.label} among the sightings "
                    f"that were used. {suggest(level, self.levels)}"
                )
            return np.asarray(found[codes])
        with np.errstate(all="ignore"):
            values = self._number(self._node, frame)
        if not (np.abs(values) < 1e100).all():
            row = int(np.argmin(np.abs(values) < 1e100))
            at = ", ".join(f"{name} = {frame[name].iloc[row]:.15g}" for name in self.columns)
            raise InputError(
                f"{self.where}: {self.label} is not a finite number where {at or 'it is used'}. "
                "Use a transform that is defined there, such as log1p or sqrt."
            )
        return np.asarray(values)


def across_distances(frame: pd.DataFrame, reach: float, count: int) -> pd.DataFrame:
    """Each of the first 200 rows of `frame`, at `count` even distances from 0 to `reach`."""
    rows = np.arange(min(len(frame), 200))
    distances = np.tile(np.linspace(0, reach, count), len(rows))
    return frame.iloc[np.repeat(rows, count)].assign(distance=distances)


def _holds_numbers(column: pd.Series) -> bool:
    """Flags from one table under numbers from another make a column of objects."""
    if column.dtype == object:
        return all(isinstance(value, int | float) for value in column.unique())
    return column.dtype.kind in "fiub"


def _level(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
