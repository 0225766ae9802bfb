"""Evaluates the small part of MATLAB's expressions that case files use. Nothing is executed."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.errors import InputError, quoted

Matrix = NDArray[Any]
MOST_VALUES = 30_000_000
_TOKEN = re.compile(
    r"([ \t]*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
    r"|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|[=~<>]=|&&|\|\||[^ \t])",
    re.ASCII,
)
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "exp", "log", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("isinf", "isnan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "find": lambda values: np.flatnonzero(values.T)[:, None] + 1.0,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_LEVELS: list[dict[str, Any]] = [
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal},
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide, ".*": np.multiply, "./": np.divide},
]


class Token(NamedTuple):
    text: str
    spaced: bool


def scalar(value: float) -> Matrix:
    return np.array([[value]], float)


class Expression:
    """A recursive-descent reader. `budget` is a one-item list: how many more values the file may make."""

    def __init__(self, text: str, names: Mapping[str, Matrix | InputError], budget: list[int]) -> None:
        self.tokens = [Token(word, bool(gap)) for gap, word in _TOKEN.findall(text)] + [Token("", False)] * 2
        self.names, self.budget, self.at = names, budget, 0
        self.bracketed, self.end = False, 0

    def peek(self) -> str:
        return self.tokens[self.at].text

    def take(self, *expected: str) -> str:
        text = self.peek()
        if (expected and text not in expected) or (not text and not expected):
            raise InputError(f"cannot read {quoted(text)} here." if text else "the expression ends too soon.")
        self.at += bool(text)
        return text

    def spend(self, count: float) -> None:
        if not count <= self.budget[0]:
            raise InputError("the statements make too many values.")
        self.budget[0] -= int(max(count, 0))

    def whole(self) -> Matrix:
        value = self.binary(0)
        self.take("")
        return value

    def _starts_next_cell(self) -> bool:
        """In brackets, `1 -2` is two cells and `1 - 2` is one."""
        return (
            self.bracketed
            and self.peek() in ("+", "-")
            and self.tokens[self.at].spaced
            and not self.tokens[self.at + 1].spaced
        )

    def binary(self, level: int) -> Matrix:
        if level == len(_LEVELS):
            return self.signed(self.power)
        left = self.binary(level + 1)
        while self.peek() in _LEVELS[level] and not self._starts_next_cell():
            sign, right = self.take(), self.binary(level + 1)
            if sign == ":":
                step = scalar(1)
                if self.peek() == ":" and self.take():
                    step, right = right, self.binary(level + 1)
                left = self._range(left, step, right)
            elif (sign == "/" and right.size != 1) or (sign == "*" and 1 not in (left.size, right.size)):
                raise InputError("matrix algebra is not read.")
            else:
                left = self._apply(_LEVELS[level][sign], left, right)
        return left

    def _range(self, first: Matrix, step: Matrix, last: Matrix) -> Matrix:
        if first.size != 1 or step.size != 1 or last.size != 1:
            raise InputError("a range needs single numbers.")
        count = max(np.floor((last.item() - first.item()) / step.item() + 1e-10) + 1, 0) if step.item() else 0
        self.spend(count)
        return first + step * np.arange(count)

    def _apply(self, operation: Any, left: Matrix, right: Matrix) -> Matrix:
        if left.shape != right.shape and 1 not in (left.size, right.size):
            raise InputError("the two sides have different sizes.")
        self.spend(max(left.size, right.size))
        return operation(left.astype(float), right.astype(float))

    def signed(self, operand: Callable[[], Matrix]) -> Matrix:
        if self.peek() == "~" and self.take():
            return self.signed(operand) == 0
        if self.peek() in ("+", "-"):
            return self._apply(np.multiply, scalar(float(f"{self.take()}1")), self.signed(operand))
        return operand()

    def power(self) -> Matrix:
        value = self.atom()
        while self.peek() in ("^", ".^", "'"):
            sign = self.take()
            if sign == "^" and value.size != 1:
                raise InputError("matrix algebra is not read.")
            value = value.T if sign == "'" else self._apply(np.power, value, self.signed(self.atom))
        return value

    def _inside(self, bracketed: bool, read: Callable[[], Any]) -> Any:
        outer = self.bracketed, self.end
        self.bracketed = bracketed
        value = read()
        self.bracketed, self.end = outer
        return value

    def _parenthesised(self) -> Matrix:
        value = self._inside(False, lambda: self.binary(0))
        self.take(")")
        return value

    def atom(self) -> Matrix:
        text = self.take()
        if text == "(":
            return self._parenthesised()
        if text == "[":
            return self._inside(True, self.cells)
        if re.match(r"\.?[0-9]", text):
            return scalar(float(text.lower().replace("d", "e")))
        called = self.peek() == "(" and not (self.bracketed and self.tokens[self.at].spaced)
        if text in self.names:
            value = self.names[text]
            if isinstance(value, InputError):
                raise InputError(f"{text} could not be worked out: {value.cause}")
            return value[self.subscripts(value)] if called else value
        if text in _FUNCTIONS and called:
            self.take("(")
            argument = self._parenthesised()
            self.spend(argument.size)
            return _FUNCTIONS[text](argument.astype(float))
        if text in _CONSTANTS or (text == "end" and self.end):
            return scalar(_CONSTANTS.get(text, self.end))
        raise InputError(f"{quoted(text)} is not a number or a known name.")

    def cells(self) -> Matrix:
        rows: list[list[Matrix]] = [[]]
        while self.peek() != "]":
            if self.peek() in (";", "\n", ","):
                rows += [[]] if self.take() != "," else []
            elif (cell := self.binary(0)).size:
                self.spend(cell.size)
                rows[-1].append(cell)
        self.take()
        try:
            return np.vstack([np.hstack(row) for row in rows if row] or [np.zeros((0, 0))])
        except ValueError:
            raise InputError("the rows have different lengths.") from None

    def _subscript(self, size: int) -> Matrix:
        self.end = size
        if self.peek() == ":":
            self.take()
            return np.arange(size)
        chosen = self.binary(0).T.ravel()
        if chosen.dtype == bool:
            chosen = np.flatnonzero(chosen) + 1
        if not ((chosen >= 1) & (chosen <= size) & (chosen == np.floor(chosen))).all():
            raise InputError("an index is outside the matrix.")
        return chosen.astype(int) - 1

    def subscripts(self, matrix: Matrix) -> Any:
        """Read `(rows, columns)`."""
        self.take("(")
        rows = self._inside(False, lambda: self._subscript(matrix.shape[0]))
        self.take(",")
        columns = self._inside(False, lambda: self._subscript(matrix.shape[1]))
        self.take(")")
        self.spend(len(rows) * len(columns))
        return np.ix_(rows, columns)
