"""Notes on what a table's labels say. They are harmless, unless they tell of something that is not modelled."""

from __future__ import annotations

import re

from ...model.errors import quoted
from ...model.phrases import listed
from .headers import key_of
from .sheet import Row, Table

_KIND = re.compile("type|carrier|fuel|technology|category|kind|group|source|primemover|class")
_REMARK = re.compile("comment|note|remark|description|label")
_STORAGE = r"batter|\bbess\b|storage|pumped|flywheel|\bcaes\b|\bli ion\b|lithium|^(ba|ps|psh|phs|mwh|es)$|speicher"
_RESPONSE = r"demand (side )?response|interruptible|^(dr|dsr)$"
_WEATHER = r"wind|solar|photovolt|\bpv\b|run of river|^(wnd|sun|wt|ror|rtpv|csp)$"
_ABSENT = r"retire|decommission|mothball|out of service|cancel|planned|proposed|under construction|not built|isolated"
_NEGATIVE = r"^[-−][0.,]*[1-9]"
_DIRECT_CURRENT = r"\b(hv)?dc\b|\bvsc\b|\blcc\b|phase shift|\bpst\b"


def _labelled(table: Table, headers: re.Pattern[str], words: str) -> tuple[str, list[Row]]:
    """The first unread column of this sort that has such words, and the rows in which it has them."""
    for position in table.unused():
        if headers.search(key_of(table.header[position])):
            texts = {
                text
                for text in set(table.texts(position))
                if re.search(words, re.sub(r"[\s_/]+|(?<=\w)-", " ", text.lower()))
            }
            if texts:
                return table.header[position], [row for row in table if row.values[position] in texts]
    return "", []


def _note(table: Table, headers: re.Pattern[str], words: str, what: str, consequence: str) -> list[str]:
    header, rows = _labelled(table, headers, words)
    names = listed([row.text("id") or f"row {row.number}" for row in rows])
    return [f"In {table.title}, {quoted(header)} marks {what}, {consequence}: {names}."] if rows else []


def absent_parts(table: Table) -> list[str]:
    either = re.compile(f"{_KIND.pattern}|{_REMARK.pattern}")
    return _note(table, either, _ABSENT, "parts that may not be in service", "which count all the same")


def limited_units(table: Table) -> list[str]:
    notes = _note(table, _KIND, _STORAGE, "storage", "which is taken as a unit with no limit on its energy")
    notes += _note(table, _KIND, _RESPONSE, "demand response", "which is taken as a unit with no limit on its use")
    return notes or _note(
        table, re.compile("^pmin|^minmw"), _NEGATIVE, "what may be storage", "which is taken as a unit"
    )


def weather_rows(table: Table) -> list[Row]:
    return _labelled(table, _KIND, _WEATHER)[1]


def controlled_branches(table: Table) -> list[str]:
    """For a DC flow."""
    header, rows = _labelled(table, _KIND, _DIRECT_CURRENT)
    if names := [row.text("id") or f"row {row.number}" for row in rows if row.text("reactance")]:
        return [
            f"In {table.title}, {quoted(header)} marks branches whose flow may be controlled, but they have a "
            f"reactance and obey the voltage law: {listed(names)}. To free a flow, leave its reactance empty."
        ]
    return []


def isolated_buses(table: Table) -> list[str]:
    header, rows = _labelled(table, re.compile("^(bus)?type$"), "^4$")
    names = listed([row.text("bus") for row in rows])
    return [f"In {table.title}, a {quoted(header)} of 4 may mean isolated, but these count: {names}."] if rows else []
