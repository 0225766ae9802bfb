"""Finds rows that only add up others: by their name, or by their sum under any name."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

from ...model.errors import InputError, quoted
from ...model.network import Link, Node
from ...model.quantity import as_float, as_level
from .headers import key_of
from .sheet import Row, Table
from .units import words_of

TOTALS = {"total", "totals", "subtotal", "sum", "grandtotal", "gesamt", "summe", "totale", "somme", "totaal", "totalt"}
_HINT = re.compile("|".join(sorted(TOTALS)), re.IGNORECASE)
_ROUNDED = 1e-3  # a total may have been added up before its parts were rounded
_BY_CHANCE = 4  # a unit is often as large as a few others together, but seldom as large as this many


def may_be_total(text: str) -> bool:
    return not text.isdigit() and (not text.isascii() or bool(_HINT.search(text)))


def _sums_of_others(amounts: Sequence[float], suspects: Sequence[int]) -> list[int]:
    """Those suspects that equal all the other rows, or the two or more that lie between them and the next suspect."""
    running, counted = [0.0, *itertools.accumulate(amounts)], [0, *itertools.accumulate(map(bool, amounts))]
    apart = sum(amounts[number] for number in suspects)
    found, ends = [], [-1, *suspects, len(amounts)]
    for before, number, after in zip(ends, ends[1:], ends[2:], strict=False):
        spans = (before + 1, number), (number + 1, after)
        sums = [running[end] - running[start] for start, end in spans if counted[end] - counted[start] > 1]
        if counted[-1] > 2:
            sums += [running[-1] - amounts[number], running[-1] - apart]
        if amounts[number] and any(math.isclose(amounts[number], total, rel_tol=_ROUNDED) for total in sums):
            found.append(number)
    return found


def _amounts(table: Table, field: str) -> list[float]:
    def amount(row: Row) -> float:
        try:
            return value if math.isfinite(value := as_float(row.level(field, as_level))) else 0.0
        except InputError:  # the table's own reader says what is wrong
            return 0.0

    return [*map(table.once(amount, field), table)]


def check_totals(table: Table, field: str, own_fields: Sequence[str]) -> list[str]:
    """Refuse a row of totals in the `field`, or return a note on one that may be.

    A total has nothing in the `own_fields`, such as an outage rate. A plant may belong to a company called Total.
    """
    for name in (name for name in ("id", "bus", "from") if name in table.columns):
        for row in (row for row in table if may_be_total(row.text(name))):
            words = set(words_of(row.text(name)))
            if "subtotal" in words or (words & TOTALS and words <= TOTALS | {"system", "grand", "all"}):
                raise row.error(f"{quoted(row.text(name))} is a row of totals. Remove it.", name)
    amounts, given = _amounts(table, field), [name for name in own_fields if name in table.columns]
    bare = [number for number, row in enumerate(table) if given and not any(map(row.text, given))]
    bare = bare if len(bare) < len(amounts) / 2 else []
    whole, ends = sum(amounts), (0, len(amounts) - 1) if len(amounts) > 2 else ()
    of_all = [n for n in ends if amounts[n] and math.isclose(2 * amounts[n], whole, rel_tol=_ROUNDED / 2)]
    if of_all and of_all[0] in bare and len(amounts) > _BY_CHANCE:
        raise table.rows[of_all[0]].error(
            "this is the sum of the other rows, and has no outage data. If it is a row of totals, remove it. "
            "If not, give it its outage data, even if that is 0.",
            field,
        )
    is_usual = len(set(amounts)) == 2 and len(amounts) <= _BY_CHANCE  # such as two halves and a whole
    if found := _sums_of_others(amounts, bare) or ([] if is_usual else of_all):
        place = f"Row {table.rows[found[0]].number} of {table.title}"
        return [f"{place} is as large as other rows together. If it is a row of totals, remove it."]
    return []


def refuse_total_buses(table: Table, nodes: dict[str, Node], links: list[Link]) -> None:
    """A load that nothing is connected to, and is called a total or equals a sum of others."""
    linked, listed = {link.start for link in links} | {link.end for link in links}, [*nodes.values()]
    if len(linked) == len(nodes) or len(nodes) == 1:
        return
    alone = [n for n, node in enumerate(listed) if node.id not in linked and not node.units and node.demand.top]
    named = [n for n in alone if TOTALS.intersection(words_of(f"{listed[n].id} {listed[n].name}"))]
    if found := named or _sums_of_others([as_float(node.demand.top) for node in listed], alone):
        cause = f"{quoted(listed[found[0]].id)} looks like a row of totals, and nothing is connected to it. Remove it."
        raise table.rows[found[0]].error(cause, "bus")


def refuse_total_steps(table: Table, clock: Sequence[str], series: Sequence[str]) -> None:
    """For a profile whose clock is not checked: a first or last row whose time is a word, or that sums the others."""
    values = {table.columns[field].position for field in series}
    for position in set(range(len(table.header))) - values:
        texts = table.texts(position)
        if totals := [text for text in set(texts) if text[:1].isalpha() and key_of(text) in TOTALS]:
            raise table.rows[texts.index(min(totals))].error("this is a row of totals. Remove it.")
    if len(table.rows) <= 2:
        return
    for field in clock:
        has_digits = [bool(re.search(r"\d", text)) for text in table.texts(table.columns[field].position)]
        if has_digits.count(False) <= 2 < has_digits.count(True) and not all(has_digits):
            raise table.rows[has_digits.index(False)].error("this is no time like the others. Is it a summary?", field)
    for number in (0, -1) if len(table.rows) > 2 * _BY_CHANCE and series else ():
        columns = (_amounts(table, field) for field in series)
        if all(each[number] and math.isclose(2 * each[number], sum(each), rel_tol=_ROUNDED / 2) for each in columns):
            raise table.rows[number].error("this row is the sum of all the others. Remove it.")
