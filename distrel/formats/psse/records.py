"""The records of a RAW file, each with its fields by name, and the format's defaults for those left out.

Libraries for the format misread short records and quoted names in silence. The tests hold this against one of them.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ...model.errors import InputError, quoted
from ...model.network import MAX_NODES
from ..text import lines_of

SWITCHES, TWO_TERMINAL, VSC = "system switching device", "two-terminal DC", "VSC DC line"
_VERSIONS = range(29, 36)
_LATER = ("multi-terminal DC", "multi-section line", "zone", "inter-area transfer", "owner", "FACTS device")
_END = re.compile(r"\s*0\s*(/.*)?")
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/'"]*)\s*(,?)""")

# Each field is NAME or NAME=DEFAULT. The fields that follow the last one here have no bearing on a flow.
_BUS = "I NAME='' BASKV=0 IDE=1 AREA=1"
_BUS_BEFORE_31 = "I NAME='' BASKV=0 IDE=1 GL=0 BL=0 AREA=1"
_LOAD = "I ID='1' STATUS=1 AREA=1 ZONE=1 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 OWNER=1 SCALE=1 INTRPT=0 DGENP=0 DGENQ=0 DGENF=0"
_SHUNT = "I ID='1' STATUS=1 GL=0"
_GENERATOR = (
    "I ID='1' PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {} MBASE=100 ZR=0 ZX=1 RT=0 XT=0 GTAP=1 STAT=1 RMPCT=100 PT=9999"
)
_BRANCH = "I J CKT='1' R=0 X B=0 {} GI=0 BI=0 GJ=0 BJ=0 STAT=1"
_THREE_RATINGS, _TWELVE_RATINGS = (" ".join(f"RATE{n + 1}=0" for n in range(count)) for count in (3, 12))
_SWITCH = f"I J CKT='1' X=0.0001 {_TWELVE_RATINGS} STAT=1"
_TRANSFORMER = "I J K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 NAME='' STAT=1"
_IMPEDANCES = [f"R{pair}=0 X{pair} SBASE{pair}=0" for pair in ("12", "23", "31")]
_WINDING = "WINDV{0}=0 NOMV{0}=0 ANG{0}=0 RATE{0}=0 SECOND{0}=0 {1} COD{0}=0 CONT{0}=0 {2} RMA{0}=0 RMI{0}=0"
_DC_LINE, _DC_END = "NAME MDC=0 RDC=0 SETVL VSCHD=0", "IP{}"
_VSC_LINE, _CONVERTER = "NAME MDC=1", "IBUS{0} TYPE{0} MODE{0}=1 DCSET{0}=0 ACSET{0}=1 A{0}=0 B{0}=0 MIN{0}=0 SMAX{0}=0"


class TextLine(NamedTuple):
    number: int
    text: str

    def fields(self) -> list[str]:
        """Commas or blanks part them, a slash starts a comment, and a name keeps its quotation marks."""
        fields, place = [], 0
        while place < len(self.text) and self.text[place] != "/":
            found = _FIELD.match(self.text, place)
            assert found
            if found.end() == place:
                raise InputError("a quotation mark is not closed.", place=f"line {self.number}")
            fields.append(found[1])
            place = found.end()
        return fields


class RawRecord:
    def __init__(self, *parts: tuple[TextLine, str]) -> None:
        """Each part is one of its lines, with the layout of that line."""
        self.fields: dict[str, tuple[str, int]] = {}
        for line, layout in parts:
            given = line.fields()
            for position, entry in enumerate(layout.split()):
                name, _, default = entry.partition("=")
                self.fields[name] = (given[position] if position < len(given) else "") or default, line.number

    def error(self, name: str, cause: str) -> InputError:
        return InputError(cause, place=f"line {self.fields[name][1]}, field {name}")

    def text(self, name: str) -> str:
        return self.fields[name][0].strip("'\"").strip()

    def __getitem__(self, name: str) -> float:
        try:
            value = float(self.text(name).upper().replace("D", "E"))
        except ValueError:
            cause = f"{quoted(self.text(name))} is not a number." if self.text(name) else "this has no default."
            raise self.error(name, cause) from None
        if not abs(value) < 1e100:
            raise self.error(name, f"{quoted(self.text(name))} is too large.")
        return value

    def bus(self, name: str) -> str:
        """A minus sign only marks the metered end."""
        return str(abs(int(self[name])))


def _version(first: TextLine) -> int:
    """Before version 31 it stands, if anywhere, in the line's comment."""
    fields = first.fields()
    named = re.search(r"PSS\W{0,2}(?:R|tm)?\W{0,2}E\W{0,2}(\d\d)\b|RAWD?\s*(?:Rev\w*)?\s*(\d\d)\b", first.text, re.I)
    stated = fields[2] if len(fields) > 2 and fields[2] else (named[1] or named[2]) if named else ""
    if not re.fullmatch(r"[01](\.0*)?", fields[0] if fields else ""):
        raise InputError("a RAW file starts with 0, its base MVA and its version. Is this one?", place="line 1")
    if not re.fullmatch(r"\d\d(\.\d*)?", stated):
        raise InputError("the file names no version. Add it as the third field, as in `0, 100.0, 30`.", place="line 1")
    if (version := int(stated[:2])) not in _VERSIONS:
        raise InputError(
            f"this is version {version}, and distrel reads 29 to 35. Save it from PSS/E as version 33.", place="line 1"
        )
    if fields[0].startswith("1"):
        raise InputError("this file holds changes to another case. Save the whole case.", place="line 1")
    return version


def _section_names(version: int) -> list[str]:
    if version < 31:
        first = ["bus", "load", "generator", "branch", "transformer", "area", TWO_TERMINAL, VSC]
        return [*first, "switched shunt", "impedance correction", *_LATER]
    first = ["bus", "load", "fixed shunt", "generator", "branch", *([SWITCHES] if version >= 34 else [])]
    last = ["switched shunt", "GNE device", "induction machine", "substation"]
    return [*first, "transformer", "area", TWO_TERMINAL, VSC, "impedance correction", *_LATER, *last]


class RawFile:
    def __init__(self, text: str) -> None:
        lines = (
            TextLine(n, line.rstrip("\n")) for n, line in enumerate(lines_of(text), 1) if not line.startswith("@!")
        )
        first = next(lines, TextLine(1, ""))
        self.version, self.base = _version(first), RawRecord((first, "IC SBASE=100"))["SBASE"] or 100
        next(lines, None), next(lines, None)  # the title
        self.sections: dict[str, list[TextLine]] = defaultdict(list)
        self._split(line for line in lines if line.text.strip())

    def _split(self, lines: Iterator[TextLine]) -> None:
        names, name = _section_names(self.version), ""
        for line in lines:
            is_end = bool(_END.fullmatch(line.text))
            if not name:
                has_settings = self.version >= 34 and (is_end or line.text.lstrip()[0].isalpha())
                names = ["system-wide", *names] if has_settings else names
                name = names[0]
            if line.text.strip() == "Q":
                return
            if not is_end:
                self.sections[name].append(line)
                if name == "bus" and len(self.sections[name]) > MAX_NODES:
                    raise InputError(f"the case has more buses than the limit, which is {MAX_NODES:,}.")
                continue
            # Writers leave out sections, and then say in the comment which one begins.
            begins = re.search(r"BEGIN (.{4,9})", line.text.upper())
            later = names[names.index(name) + 1 :] if name in names else []
            named = (each for each in later if begins and f"{each.upper()} DATA".startswith(begins[1]))
            name = next(named, later[0] if later else "further")
        if not name or name in names[: names.index("transformer") + 1]:
            raise InputError(f"the file ends in its {name or 'bus'} data. Is it cut short?")

    def _one_a_line(self, section: str, layout: str) -> list[RawRecord]:
        return [RawRecord((line, layout)) for line in self.sections[section]]

    def _taken(self, lines: Iterator[TextLine], first: TextLine, *layouts: str) -> RawRecord:
        """A record of several lines."""
        parts = list(zip([first, *(line for _, line in zip(layouts[1:], lines, strict=False))], layouts, strict=False))
        if len(parts) < len(layouts):
            raise InputError(f"this record needs {len(layouts)} lines.", place=f"line {first.number}")
        return RawRecord(*parts)

    def buses(self) -> list[RawRecord]:
        return self._one_a_line("bus", _BUS if self.version >= 31 else _BUS_BEFORE_31)

    def loads(self) -> list[RawRecord]:
        return self._one_a_line("load", _LOAD)

    def shunts(self) -> list[RawRecord]:
        return self._one_a_line("fixed shunt", _SHUNT)

    def generators(self) -> list[RawRecord]:
        return self._one_a_line("generator", _GENERATOR.format("NREG=0" if self.version >= 35 else ""))

    def branches(self) -> list[RawRecord]:
        """From version 34 a name comes before the ratings, but some writers keep the older layout."""
        records = []
        for line in self.sections["branch"]:
            seventh = "".join(line.fields()[6:7])
            is_named = self.version >= 34 and not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", seventh)
            records.append(
                RawRecord((line, _BRANCH.format(f"NAME='' {_TWELVE_RATINGS}" if is_named else _THREE_RATINGS)))
            )
        return records

    def switches(self) -> list[RawRecord]:
        return self._one_a_line(SWITCHES, _SWITCH)

    def transformers(self) -> Iterator[RawRecord]:
        lines = iter(self.sections["transformer"])
        ratings, node = "OTHER=0 " * (10 if self.version >= 34 else 1), "NODE=0" * (self.version >= 35)
        windings = [_WINDING.format(number, ratings, node) for number in "123"]
        for first in lines:
            if RawRecord((first, _TRANSFORMER))["K"]:
                layouts = " ".join(_IMPEDANCES), *windings
            else:
                layouts = _IMPEDANCES[0], windings[0], "WINDV2=0 NOMV2=0"
            yield self._taken(lines, first, _TRANSFORMER, *layouts)

    def dc_lines(self) -> Iterator[RawRecord]:
        lines = iter(self.sections[TWO_TERMINAL])
        for first in lines:
            yield self._taken(lines, first, _DC_LINE, *map(_DC_END.format, "RI"))

    def vsc_lines(self) -> Iterator[RawRecord]:
        lines = iter(self.sections[VSC])
        for first in lines:
            yield self._taken(lines, first, _VSC_LINE, *map(_CONVERTER.format, "12"))
