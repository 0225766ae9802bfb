"""Reads the statements of a MATPOWER .m file. Each one is applied, or harmless, or refused."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...model.errors import InputError, quoted
from .expressions import MOST_VALUES, Expression, Matrix, scalar

_CONTINUED = "\x01"
_HIDDEN = re.compile(
    r"^[ \t]*%\{[ \t]*\n(?:.*\n)*?[ \t]*%\}[ \t]*$|^(?P<numbers>[-+\d.eE \t;\n]*\n)"
    r"|[%#].*|\.\.\..*\n?|(?<![\w\])}.'])'(?:[^'\n]|'')*'|\"[^\"\n]*\"",
    re.MULTILINE,
)
_ASSIGNMENT = re.compile(r"(\[[\w\s,~]*\]|[A-Za-z]\w*(?:\.\w+)*)\s*([({].*?[)}])?\s*=(?!=)(.*)", re.DOTALL | re.ASCII)
_PLAIN_ROW = re.compile(r"[-+\d.eE \tInf]*", re.ASCII)
_NUMERALS, _SECOND_ROW = b"0123456789+-.eE \t;\n", re.compile(r";[ \t]*[^ \t\n]")  # a plain table has a row to a line
RUNNING, WAITING, DONE = "running", "waiting for a true branch", "past its true branch, or inside a skipped one"


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's idx_bus, idx_gen and idx_brch return, in their order.
INDEXES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        *range(1, 5),
        *range(1, 18),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *range(1, 11),
        *range(22, 26),
        *range(11, 22),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *range(1, 12),
        *range(14, 20),
        *(12, 13, 20, 21),
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", 1, 2, 1, 2, 3, 4, 5),
}


@dataclass
class CaseFields:
    """The wanted fields of the case's struct."""

    matrices: dict[str, Matrix] = field(default_factory=dict)
    texts: dict[str, list[list[str]]] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)  # of each row, where known
    held: list[str] = field(default_factory=list)  # every field that is not empty


def _statements(text: str) -> Iterator[tuple[int, str]]:
    depth, start, line = 0, 0, 1
    for mark in re.finditer(r"\[[^\[\](){}]*\]|[\[\](){};,\n]", text + "\n"):  # a plain matrix is one mark
        if len(sign := mark.group()) > 1:
            continue
        depth += (sign in "[({") - (sign in "])}")
        if depth < 0 or depth > 50:
            raise InputError("the brackets do not match, or nest too deeply.", place=f"line {line}")
        if depth == 0 and sign in ";,\n":
            statement = text[start : mark.start()]
            if statement.strip():
                yield line, statement.strip()
            line += statement.count("\n") + statement.count(_CONTINUED) + (sign == "\n")
            start = mark.end()
    if depth:
        raise InputError("a bracket opened here is never closed. Is the file cut short?", place=f"line {line}")


class _Reader:
    def __init__(self, matrices: Collection[str], texts: Collection[str]) -> None:
        self.wanted, self.wanted_texts = matrices, texts
        self.case, self.struct = CaseFields(), "mpc."
        self.names: dict[str, Matrix | InputError] = {}
        self.strings: list[str] = []
        self.budget = [MOST_VALUES]
        self.blocks: list[str] = []  # for each open `if`: RUNNING, WAITING or DONE

    def hide(self, match: re.Match[str]) -> str:
        """Drop comments, and put a numbered token in place of each string."""
        text = match.group()
        if match["numbers"]:  # which are matched only to get past them quickly
            return re.sub(r"\.\.\..*\n", f" {_CONTINUED} ", text)
        if text[0] in "'\"":
            self.strings.append(text[1:-1].replace("''", "'"))
            return f"\x02{len(self.strings) - 1}\x03"
        return f" {_CONTINUED} " if text[0] == "." else "\n" * text.count("\n")

    def evaluate(self, text: str) -> Matrix:
        return Expression(text.replace(_CONTINUED, " "), self.names, self.budget).whole()

    def table(self, name: str, body: str, line: int) -> Matrix:
        """A big literal, row by row, so that errors name their line and plain rows are quick."""
        is_numeric = body.isascii() and not body.encode().translate(None, _NUMERALS)
        if is_numeric and not _SECOND_ROW.search(body) and body.strip("; \t\n"):
            texts = body.replace(";", " ").split("\n")
            with suppress(ValueError):  # the long way names the place
                matrix = np.loadtxt(texts, ndmin=2)
                self.case.lines[name] = [number for number, text in enumerate(texts, line) if text.strip()]
                return matrix
        rows: list[list[float]] = []
        lines = []
        for text in body.split("\n"):
            for row in text.replace(_CONTINUED, " ").split(";"):
                if not row.strip():
                    continue
                try:
                    rows.append(self.row(row))
                except InputError as error:
                    raise InputError(error.cause, place=f"line {line}") from None
                if len(rows[-1]) != len(rows[0]):
                    raise InputError(
                        f"this row has {len(rows[-1])} values, and the first has {len(rows[0])}.", place=f"line {line}"
                    )
                lines.append(line)
            line += 1 + text.count(_CONTINUED)
        self.case.lines[name] = lines
        return np.array(rows, float).reshape(len(rows), -1 if rows else 0)

    def row(self, text: str) -> list[float]:
        plain = text.replace(",", " ")
        if _PLAIN_ROW.fullmatch(plain):
            try:
                return [*map(float, plain.split())]
            except ValueError:
                pass
        values = self.evaluate(f"[{text}]")
        if len(values) != 1:
            raise InputError("expected one row of numbers.")
        return values[0].tolist()

    def assign(self, target: str, subscripts: str | None, value: str, line: int) -> None:
        name = target.removeprefix(self.struct)
        if subscripts is None:
            is_table = (
                name in self.wanted
                and value[:1] + value[-1:] in ("[]", "{}")
                and not any(mark in value[1:-1] for mark in "[]:")
                and not re.search(r"\.[A-Za-z]{2}", value)
            )
            self.case.lines.pop(name, None)
            self.names[target] = self.table(name, value[1:-1], line) if is_table else self.evaluate(value)
            return
        matrix = self.evaluate(target).astype(float)
        reader = Expression(subscripts.replace(_CONTINUED, " "), self.names, self.budget)
        reader.spend(matrix.size)
        cells, values = reader.subscripts(matrix), self.evaluate(value)
        reader.take("")
        shape = matrix[cells].shape
        if values.size != 1 and np.squeeze(values).shape != np.squeeze(matrix[cells]).shape:
            raise InputError("the two sides have different sizes.")
        matrix[cells] = values if values.size == 1 else values.reshape(shape)
        self.names[target] = matrix

    def statement(self, text: str, line: int) -> None:
        if text == "define_constants":
            self.names |= {name: scalar(number) for names in INDEXES.values() for name, number in names.items()}
            return
        if not (match := _ASSIGNMENT.fullmatch(text.replace(_CONTINUED, " ") if text[0] == "[" else text)):
            raise InputError("only assignments are read.")
        target, subscripts, value = match[1], match[2], match[3].strip(f" \t{_CONTINUED}")
        name = target.removeprefix(self.struct)
        if target[0] == "[":
            if value.removesuffix("()") not in INDEXES:
                raise InputError("functions are not called.")
            numbers = INDEXES[value.removesuffix("()")].values()
            self.names |= {word: scalar(n) for word, n in zip(re.findall(r"[\w~]+", target), numbers, strict=False)}
        elif target + "." == self.struct and value not in ("struct", "struct()"):
            raise InputError("the whole case is replaced here.")
        elif name in self.wanted_texts and subscripts is None:
            rows = ([self.strings[int(n)] for n in re.findall("\x02([0-9]+)", row)] for row in re.split("[;\n]", value))
            self.case.texts[name] = [row for row in rows if row]
        elif name in self.wanted and target == self.struct + name:
            self.assign(target, subscripts, value, line)
        else:  # anything else matters only if a wanted field comes to depend on it
            try:
                if len(value) > 20_000:
                    raise InputError("it is too long.")
                self.assign(target, subscripts, value, line)
            except InputError as error:
                self.names[target] = error

    def branch(self, text: str) -> bool:
        """Follow `if`, `elseif`, `else` and `end`. Returns whether the statement was one, or is skipped by one."""
        word, rest = re.match(r"(\w*)(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
        is_skipping = bool(self.blocks) and self.blocks[-1] != RUNNING
        if word == "if" or (is_skipping and word in ("for", "while", "switch", "try")):
            self.blocks.append(DONE if is_skipping else WAITING)
        elif self.blocks and word in ("end", "endif", "endfor", "endwhile") and not rest:
            self.blocks.pop()
        elif not self.blocks or word not in ("elseif", "else"):
            return is_skipping
        elif word == "else" and rest.strip():
            raise InputError("put the statement after `else` on a line of its own.")
        if word in ("if", "elseif", "else"):
            is_true = self.blocks[-1] == WAITING and (
                word == "else" or ((value := self.evaluate(rest)).size and value.all())
            )
            self.blocks[-1] = RUNNING if is_true else WAITING if self.blocks[-1] == WAITING else DONE
        return True

    def read(self, source: str) -> CaseFields:
        for number, (line, text) in enumerate(_statements(_HIDDEN.sub(self.hide, source))):
            if re.match(r"function\b", text):
                if number:
                    break  # a helper after the case, which any call to would have been refused
                header = re.match(r"function\s+\[?\s*(\w+)\s*\]?\s*=", text)
                self.struct = f"{header[1]}." if header else ""  # version 1 returns each matrix by itself
            else:
                try:
                    with np.errstate(all="ignore"):
                        if self.branch(text):
                            continue
                        if text in ("return", "end", "endfunction"):
                            break
                        self.statement(text, line)
                except RecursionError:
                    raise InputError("the expression nests too deeply.", place=f"line {line}") from None
                except InputError as error:
                    if error.place:
                        raise
                    shown = quoted(" ".join(text[:200].split()))
                    raise InputError(
                        f"cannot apply the statement {shown}: {error.cause} Save the case from MATLAB with savecase.",
                        place=f"line {line}",
                    ) from None
        else:
            if self.blocks:
                raise InputError("an `if` is never ended. Is the file cut short?")
        self.case.held = [
            name.removeprefix(self.struct)
            for name, value in self.names.items()
            if self.struct and name.startswith(self.struct) and (isinstance(value, InputError) or value.size)
        ]
        found = {name: self.names.get(self.struct + name) for name in self.wanted}
        self.case.matrices = {name: value for name, value in found.items() if isinstance(value, np.ndarray)}
        return self.case


def read_case(source: str, matrices: Collection[str], texts: Collection[str]) -> CaseFields:
    return _Reader(matrices, texts).read(source)
